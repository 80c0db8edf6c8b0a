"""The operator as a `deepinv.physics.LinearPhysics`."""

import copy
import functools
from typing import Any

from scipy.sparse.linalg import svds

from patops.model.grid import thin_axis
from patops.operator import PhotoacousticOperator

try:
    import torch
    from deepinv.physics import LinearPhysics
except ImportError as error:
    raise ImportError('patops.deepinv needs deepinv: run pip install ".[deepinv]" in the patops folder') from error

from patops.adapters import autograd


class PhotoacousticPhysics(LinearPhysics):
    """Maps (batch, channels, *grid.shape) images to (batch, channels, receivers, samples) data.

    A slice's axis of length one may be left out of the images, as networks for 2D expect, and the adjoint's images have
    the form of the last that `A` was given; at first, without it.
    deepinv's channels, such as wavelengths, all go through the same operator.

    Args:
        operator: The scan.
        normalize: Scale the operator to a norm of one, as many of deepinv's solvers assume. Multiply measured
            data by `scale` to match.
        **options: Passed to `LinearPhysics`, such as `noise_model`.
    """

    def __init__(self, operator: PhotoacousticOperator, *, normalize: bool = False, **options: Any) -> None:
        super().__init__(**options)
        self.operator = operator
        self.scale = 1.0
        thin = thin_axis(operator.grid)
        self._flat_shape = tuple(n for axis, n in enumerate(operator.input_shape) if axis != thin)
        self._image_shape = self._flat_shape
        if normalize:
            self.scale = 1 / self._norm

    @functools.cached_property
    def _norm(self) -> float:
        return float(svds(self.operator, 1, tol=1e-2, return_singular_vectors=False, random_state=0)[0])

    def A(self, x: torch.Tensor, **_: Any) -> torch.Tensor:
        """Apply the operator."""
        is_flat = tuple(x.shape[2:]) == self._flat_shape
        self._image_shape = self._flat_shape if is_flat else self.operator.input_shape
        return self.scale * autograd.forward(
            self.operator, x.reshape(*x.shape[:2], *self.operator.input_shape) if is_flat else x
        )

    def A_adjoint(self, y: torch.Tensor, **_: Any) -> torch.Tensor:
        """Apply its exact transpose."""
        return self.scale * autograd.backward(self.operator, y).reshape(*y.shape[:-2], *self._image_shape)

    def A_dagger(self, y: torch.Tensor, *arguments: Any, **options: Any) -> torch.Tensor:
        """Solve y = A x by deepinv's least squares. Its tolerances are absolute, so it gets both at a size of one."""
        unit = copy.copy(self)
        unit.scale = 1 / self._norm
        size = float(y.detach().abs().max()) or 1.0
        return LinearPhysics.A_dagger(unit, y / size, *arguments, **options) * (size * unit.scale / self.scale)
