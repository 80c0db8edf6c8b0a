"""Isotropic total variation and its proximal map, in any number of dimensions."""

import math
from collections.abc import Callable

import numpy as np

from patops.model.checks import Array
from patops.solvers.problem import inner

_DUAL_ITERATIONS = 12


class TotalVariation:
    """`weight * Σ |∇x|`, with forward differences."""

    def __init__(self, relative_weight: float, backprojected: Array) -> None:
        self._axes = [axis for axis, n in enumerate(backprojected.shape) if n > 1]
        slopes = self._gradient(backprojected)
        # The size of the image's features, in cells, keeps the weight's meaning on a finer grid.
        feature = math.sqrt(inner(backprojected, backprojected) / (inner(slopes, slopes) or math.inf))
        self.weight = relative_weight * float(abs(backprojected).max()) * feature
        self._dual = np.zeros_like(slopes)

    def __call__(self, image: Array) -> float:
        """Return the weighted total variation."""
        return self.weight * float(_lengths(self._gradient(image)).sum(dtype=float))

    def proximal(self, image: Array, step: float, feasible: Callable[[Array], Array]) -> Array:
        """Denoise under the constraints, by Beck and Teboulle's (2009) dual method, from the last call's dual."""
        strength = step * self.weight
        if not strength:
            return feasible(image)
        ahead = self._dual
        for iteration in range(_DUAL_ITERATIONS):
            dual = self._gradient(feasible(image + strength * self._divergence(ahead)))
            dual *= 1 / (4 * len(self._axes) * strength)
            dual += ahead
            dual /= np.maximum(_lengths(dual), 1)
            ahead = dual + iteration / (iteration + 3) * (dual - self._dual)
            self._dual = dual
        return feasible(image + strength * self._divergence(self._dual))

    def _gradient(self, image: Array) -> Array:
        slopes = np.zeros((len(self._axes), *image.shape), image.dtype)
        for slope, axis in zip(slopes, self._axes, strict=True):
            values = image.swapaxes(0, axis)
            np.subtract(values[1:], values[:-1], out=slope.swapaxes(0, axis)[:-1])
        return slopes

    def _divergence(self, slopes: Array) -> Array:
        total = slopes.sum(axis=0)
        for slope, axis in zip(slopes, self._axes, strict=True):
            total.swapaxes(0, axis)[1:] -= slope.swapaxes(0, axis)[:-1]
        return total


def _lengths(vectors: Array) -> Array:
    return np.sqrt(np.einsum("i...,i...->...", vectors, vectors))
