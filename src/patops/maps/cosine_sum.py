"""Sums of cosines of any frequencies at evenly spaced times: a non-uniform FFT."""

import numpy as np
from numpy.typing import DTypeLike
from scipy import fft, sparse, special

from patops.model.checks import Array
from patops.model.time_axis import TimeAxis


class CosineSum:
    """Evaluates `y(t) = Σ gain * amplitude * cos(ωt)` for each row of amplitudes, in N log N operations.

    A complex gain turns its cosine's phase.

    Each mode is spread onto a twice-oversampled frequency grid by a Kaiser-Bessel kernel; one FFT and a
    division by the kernel's transform finish the sum, to about 1e-6 (1e-9 in double precision).
    """

    def __init__(self, frequencies: Array, gains: Array, time: TimeAxis, dtype: DTypeLike) -> None:
        width = 7 if np.dtype(dtype) == np.float32 else 10
        beta = np.pi * np.sqrt((0.75 * width) ** 2 - 0.8)
        self._length = length = 2 * fft.next_fast_len(max(time.samples, width), real=True)
        self._middle = middle = time.samples // 2

        places = frequencies * time.dt * length / (2 * np.pi)
        bins = np.ceil(places - width / 2)[:, None] + np.arange(width)
        kernel = special.i0(beta * np.sqrt(np.maximum(1 - (2 * (bins - places[:, None]) / width) ** 2, 0)))
        weights = (
            kernel / special.i0(beta) * (gains * np.exp(1j * frequencies * (time.start + middle * time.dt)))[:, None]
        )
        wrapped = bins.astype(np.int64) % length
        mirrored = wrapped > length // 2
        rows = np.where(mirrored, length - wrapped, wrapped).ravel()
        weights = np.where(mirrored, weights.conj(), weights).ravel()
        index = (rows, np.repeat(np.arange(len(frequencies)), width))
        self._bins = int(rows.max()) + 1
        self._real, self._imag = (
            sparse.csr_array((part.astype(dtype), index), shape=(self._bins, len(frequencies)))
            for part in (weights.real, weights.imag)
        )
        # An inverse real FFT counts every bin but the first and the last twice.
        self._halves = np.where(np.arange(self._bins) % (length // 2) == 0, 1.0, 0.5).astype(dtype)[:, None]

        root = np.sqrt(beta**2 - (np.pi * width * (np.arange(time.samples) - middle) / length) ** 2)
        self._deconvolution = (special.i0(beta) * root / (width * np.sinh(root))).astype(dtype)

    def apply(self, amplitudes: Array) -> Array:
        """Map (rows, modes) to (rows, samples)."""
        columns = np.ascontiguousarray(amplitudes.T)
        spectrum = np.zeros((len(amplitudes), self._length // 2 + 1), np.result_type(columns, np.complex64))
        spectrum.real[:, : self._bins] = (self._real @ columns * self._halves).T
        spectrum.imag[:, : self._bins] = (self._imag @ columns * self._halves).T
        periodic = fft.irfft(spectrum, self._length, norm="forward", overwrite_x=True)
        later = len(self._deconvolution) - self._middle
        return np.hstack([periodic[:, self._length - self._middle :], periodic[:, :later]]) * self._deconvolution

    def apply_transpose(self, traces: Array) -> Array:
        """Map (rows, samples) to (rows, modes)."""
        scaled = traces * self._deconvolution
        periodic = np.zeros((len(traces), self._length), traces.dtype)
        periodic[:, self._length - self._middle :] = scaled[:, : self._middle]
        periodic[:, : scaled.shape[1] - self._middle] = scaled[:, self._middle :]
        spectrum = fft.rfft(periodic, overwrite_x=True)[:, : self._bins].T
        return (self._real.T @ spectrum.real + self._imag.T @ spectrum.imag).T
