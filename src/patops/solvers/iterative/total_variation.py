"""Isotropic total variation and its proximal map, in any number of dimensions."""

import math

import numpy as np

from patops.engines.kernels.jit import serial_kernel
from patops.model.checks import Array
from patops.solvers.iterative.problem import inner

# Each call starts from the last one's dual, so few are needed; Beck and Teboulle use 10 to 20.
_DUAL_ITERATIONS = 12


class TotalVariation:
    """`weight * Σ |∇x|`, with forward differences. The kernels see an image as rows, with each axis a stride."""

    def __init__(self, relative_weight: float, backprojected: Array) -> None:
        self._lengths = np.array([n for n in backprojected.shape if n > 1] or [1], np.int64)
        self._strides = np.array([math.prod(self._lengths[axis + 1 :]) for axis in range(len(self._lengths))], np.int64)
        slopes = self._gradient(backprojected)
        # The size of the image's features, in cells, keeps the weight's meaning on a finer grid.
        feature = math.sqrt(inner(backprojected, backprojected) / (inner(slopes, slopes) or math.inf))
        self.weight = relative_weight * float(abs(backprojected).max()) * feature
        self._dual = np.zeros_like(slopes)

    def __call__(self, image: Array) -> float:
        """Return the weighted total variation."""
        slopes = self._gradient(image)
        return self.weight * float(np.sqrt(np.einsum("ij,ij->j", slopes, slopes)).sum(dtype=float))

    def proximal(self, image: Array, step: float, nonnegative: bool, support: Array | None) -> Array:
        """Denoise under the constraints, by Beck and Teboulle's (2009) dual method, from the last call's dual."""
        real = self._dual.dtype.type
        noisy = np.ascontiguousarray(image, self._dual.dtype).ravel()
        strength = real(step * self.weight)
        floor = real(0 if nonnegative else -np.inf)
        ahead = self._dual.copy()
        clean = np.empty_like(noisy)
        axes = (self._lengths, self._strides)

        def denoise(dual: Array) -> None:
            _add_divergence(noisy, dual, strength, floor, *axes, clean)
            if support is not None:
                np.multiply(clean, support.ravel(), out=clean)

        for iteration in range(_DUAL_ITERATIONS if strength else 0):
            denoise(ahead)
            _add_gradient(clean, real(1 / (4 * len(self._lengths) * strength)), *axes, ahead)
            _project(ahead, self._dual, real(iteration / (iteration + 3)), self._lengths[-1])
        denoise(self._dual)
        return clean.reshape(image.shape)

    def _gradient(self, image: Array) -> Array:
        slopes = np.zeros((len(self._lengths), image.size), image.dtype)
        _add_gradient(np.ascontiguousarray(image).ravel(), image.dtype.type(1), self._lengths, self._strides, slopes)
        return slopes


@serial_kernel
def _add_gradient(image: Array, gain: float, lengths: Array, strides: Array, slopes: Array) -> None:
    width = lengths[-1]
    for first in range(0, len(image), width):
        for axis in range(len(lengths)):
            if first // strides[axis] % lengths[axis] < lengths[axis] - 1:
                count = width - (strides[axis] == 1)
                here = image[first:]
                ahead = image[first + strides[axis] :]
                slope = slopes[axis, first:]
                for k in range(count):
                    slope[k] += gain * (ahead[k] - here[k])


@serial_kernel
def _add_divergence(
    image: Array, slopes: Array, gain: float, floor: float, lengths: Array, strides: Array, result: Array
) -> None:
    width = lengths[-1]
    for first in range(0, len(image), width):
        row = result[first:]
        given = image[first:]
        for k in range(width):
            row[k] = given[k]
        for axis in range(len(lengths)):
            here = slopes[axis, first:]
            for k in range(width):
                row[k] += gain * here[k]
            # The last slope along each axis is zero, so the cell before a line's start adds nothing.
            skipped = max(min(strides[axis] - first, width), 0)
            target = row[skipped:]
            behind = slopes[axis, max(first - strides[axis], 0) :]
            for k in range(width - skipped):
                target[k] -= gain * behind[k]
        for k in range(width):
            row[k] = max(row[k], floor)


@serial_kernel
def _project(ahead: Array, dual: Array, push: float, width: int) -> None:
    """Put `ahead`, shortened to at most one, in `dual`; then move `ahead` on past it."""
    scale = np.empty(width, dual.dtype)
    one = dual.dtype.type(1)
    for first in range(0, dual.shape[1], width):
        scale[:] = 0
        for axis in range(len(dual)):
            trial = ahead[axis, first:]
            for k in range(width):
                scale[k] += trial[k] * trial[k]
        for k in range(width):
            scale[k] = one / np.sqrt(max(scale[k], one))
        for axis in range(len(dual)):
            trial = ahead[axis, first:]
            kept = dual[axis, first:]
            for k in range(width):
                value = trial[k] * scale[k]
                trial[k] = value + push * (value - kept[k])
                kept[k] = value
