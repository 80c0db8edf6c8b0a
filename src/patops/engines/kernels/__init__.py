"""What Numba kernels share: compilation, vectors, threads and FFTW."""
