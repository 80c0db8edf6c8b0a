"""Derivatives by FFT, for any medium: the engine that is called "stepping"."""
