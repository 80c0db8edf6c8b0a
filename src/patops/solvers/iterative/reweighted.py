"""Reweighted least squares, for measured scans, whose clutter no image explains.

A few conjugate-gradient steps give an image much like delay-and-sum's. The fit is then made again for `x = w u`, with
`w` large where the last image is livelier than its surroundings. That moves energy out of arcs and side lobes into
their sources. The comparison is local, so a faint source in a quiet place keeps its level.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from patops.model.checks import Array
from patops.solvers.iterative.fit import Fit
from patops.solvers.iterative.problem import LeastSquares, inner

# The steps of each pass. More begin to fit the clutter.
PASSES = (3, 4, 4)
# In the band's shortest wavelengths: the widths over which liveliness is judged after each pass, and the surroundings'.
# These and the powers were tried on the scans that benchmarks/measured.py lists as tuned on.
_WIDTHS = (8.0, 2.4)
_SURROUNDINGS = 16.0
# The weight is this power of the ratio of variances. A view from one side leaves stronger arcs, and needs the larger.
_POWER = 0.25
_ONE_SIDED_POWER = 0.5


@dataclass(frozen=True, eq=False)
class Reweighting:
    """The last pass's weights, with its step lengths α and momenta β. Under these an image is linear in the traces."""

    weights: Array
    steps: list[tuple[float, float]]


def find_reweighting(
    fit: Fit, wavelength: float, *, one_sided: bool, tick: Callable[[], object]
) -> tuple[Reweighting, Array]:
    """Make all the passes, and return the last one's weights and its image. `wavelength` is in cells."""
    power = _ONE_SIDED_POWER if one_sided else _POWER
    weights: Array = np.ones(fit.shape, np.float32)
    for iterations, width in zip(PASSES, (*_WIDTHS, None), strict=True):
        image, steps = _conjugate_gradients(fit, weights, [None] * iterations, tick)
        if width is not None and image.any():
            variance = _smoothed((image / abs(image).max()) ** 2, width * wavelength) + 1e-12
            weights = (variance / _smoothed(variance, _SURROUNDINGS * wavelength)) ** power
    return Reweighting(weights, steps), image


def reweighted(fit: Fit, reweighting: Reweighting, tick: Callable[[], object]) -> Array:
    """Return the image under weights and steps that other traces gave, such as a frame's mean."""
    return _conjugate_gradients(fit, reweighting.weights, reweighting.steps, tick)[0]


def _conjugate_gradients(
    fit: Fit, weights: Array, given: Sequence[tuple[float, float] | None], tick: Callable[[], object]
) -> tuple[Array, list[tuple[float, float]]]:
    """Take CGLS steps on `‖B w u - y‖²` from zero: `d = g + β d`, `u += α d`. (α, β) is given, or else the best."""
    scale = weights if fit.scale is None else weights * fit.scale
    problem = LeastSquares(fit.operator, fit.data, fit.weights, fit.shape, fit.support, False, None, scale)
    residual = problem.target
    unknowns = direction = np.zeros(fit.shape, problem.dtype)
    previous = math.inf
    steps = []
    for step in given:
        gradient = problem.backward(residual)
        size = inner(gradient, gradient)
        momentum = size / previous if step is None else step[1]
        direction = gradient + momentum * direction
        change = problem.forward(direction)
        length = size / (inner(change, change) or math.inf) if step is None else step[0]
        unknowns = unknowns + length * direction
        residual = residual - length * change
        previous = size or math.inf
        steps.append((length, momentum))
        tick()
    return problem.scaled(unknowns) * problem.amplitude, steps


def _smoothed(values: Array, width: float) -> Array:
    """Three running means make a Gaussian of this standard deviation, at a cost that does not grow with it."""
    size = [1 if n == 1 else 2 * round(width) + 1 for n in values.shape]
    for _ in range(3):
        values = ndimage.uniform_filter(values, size)
    return np.maximum(values, 1e-12)
