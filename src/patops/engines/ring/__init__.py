"""The ring engine: a Fourier-Hankel series, for receivers on a circle."""
