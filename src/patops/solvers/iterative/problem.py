"""The weighted least-squares problem that every iterative method solves, and the record of its progress."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
from scipy.sparse.linalg import LinearOperator

from patops.model.checks import Array


def inner(a: Array, b: Array) -> float:
    """Return ⟨a, b⟩ in double precision, without waking BLAS's threads."""
    return float(np.einsum("i,i", a.ravel(), b.ravel(), dtype=float))


class LeastSquares:
    """`‖B x - target‖²`, where B is the operator with its weights and the support folded in.

    The target is scaled to a peak of one. `amplitude` and `objective_scale` lead back to the user's units.
    Channels marked in `left_out` take no part in the fit, and `prediction_error` judges an image on them.
    With `scale`, the unknowns are the image divided by it.
    """

    def __init__(
        self,
        operator: LinearOperator,
        data: Array,
        weights: Array,
        shape: tuple[int, ...],
        support: Array | None,
        nonnegative: bool,
        left_out: Array | None = None,
        scale: Array | None = None,
    ) -> None:
        self._scale = scale
        self._operator = operator
        self.shape = shape
        self.support = support
        self.nonnegative = nonnegative
        self.dtype = np.result_type(operator.dtype, np.float32)
        self.rounding = float(np.finfo(self.dtype).eps)
        self.typical_weight = float(weights.mean())
        self._roots = np.sqrt(weights / self.typical_weight).astype(self.dtype)[:, None]
        self.amplitude = float(abs(data.astype(float)).max()) or 1.0
        self.objective_scale = self.amplitude**2 * self.typical_weight
        scaled = (data / self.amplitude).astype(self.dtype).reshape(len(weights), -1)
        self._left_out = left_out
        self._predicted = (np.empty(0), np.empty(0))
        if left_out is not None:
            self._judged_roots = self._roots[left_out]
            self._judged = scaled[left_out] * self._roots[left_out]
            self._roots = self._roots * ~left_out[:, None]
        self.target = self._weighted(scaled)

    def forward(self, image: Array) -> Array:
        """Return B x, for an image that is zero outside the support."""
        traces = self._operator.matvec(self.scaled(image).ravel()) if image.any() else np.zeros_like(self.target)
        if self._left_out is not None:
            self._predicted = image, traces.reshape(len(self._roots), -1)[self._left_out] * self._judged_roots
        return self._weighted(traces)

    def prediction_error(self, image: Array) -> float:
        """Return the relative error on the channels left out; at no cost for the image last sent forward."""
        if self._predicted[0] is not image:
            self.forward(image)
        residual = self._predicted[1] - self._judged
        return math.sqrt(inner(residual, residual) / (inner(self._judged, self._judged) or 1))

    def backward(self, residual: Array) -> Array:
        """Return Bᵀ r."""
        image = self.scaled(self._operator.rmatvec(self._weighted(residual)).reshape(self.shape))
        return image if self.support is None else image * self.support

    def scaled(self, unknowns: Array) -> Array:
        """Return the image that the unknowns stand for."""
        return unknowns if self._scale is None else unknowns * self._scale

    def feasible(self, image: Array) -> Array:
        """Return the nearest image that keeps the constraints."""
        image = np.maximum(image, 0) if self.nonnegative else image
        return image if self.support is None else image * self.support

    def curvature(self, direction: Array) -> float:
        """Return ‖B d‖² / ‖d‖², a lower bound on ‖B‖²."""
        traces = self.forward(direction / (abs(direction).max() or 1))
        return (
            inner(traces, traces) * float(abs(direction).max()) ** 2 / inner(direction, direction)
            if traces.any()
            else 1.0
        )

    def _weighted(self, traces: Array) -> Array:
        return (traces.reshape(len(self._roots), -1) * self._roots).ravel()


class FinishedError(Exception):
    """Unwinds a method, SciPy's included, when its iterations are over."""


@dataclass
class Progress:
    """Keeps the latest image, and applies the stopping rule `‖xⁿ - xⁿ⁻¹‖ < tolerance ‖xⁿ⁻¹‖`."""

    problem: LeastSquares
    image: Array
    iterations: int
    tolerance: float
    callback: Callable[["Progress"], object] | None
    objective: list[float] = field(default_factory=list)
    converged: bool = False

    def record(self, image: Array, objective: float) -> None:
        """Note an iteration, and raise `FinishedError` after the last."""
        change = image - self.image
        self.converged = math.sqrt(inner(change, change)) <= self.tolerance * math.sqrt(inner(self.image, self.image))
        self.converged &= self.tolerance > 0
        self.image = image
        self.objective.append(objective * self.problem.objective_scale)
        if self.callback is not None:
            try:
                self.callback(self)
            except StopIteration:
                raise FinishedError from None
        if self.converged or len(self.objective) == self.iterations:
            raise FinishedError

    def result(self) -> Array:
        """Return the latest image in the user's units."""
        return (self.problem.scaled(self.image) * self.problem.amplitude).astype(self.problem.dtype, copy=False)
