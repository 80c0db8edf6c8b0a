"""The ways to propagate sound. All Numba and FFTW live here."""
