"""Measurement noise."""

import numpy as np

from patops.model.checks import Array


def with_noise(data: Array, snr: float, seed: int = 0) -> Array:
    """Add white Gaussian noise `snr` dB below the peak of each trace."""
    levels = abs(data).max(axis=1, keepdims=True) * 10 ** (-snr / 20)
    return (data + levels * np.random.default_rng(seed).standard_normal(data.shape)).astype(data.dtype)
