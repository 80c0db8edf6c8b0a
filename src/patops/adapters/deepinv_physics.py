"""The operator as a `deepinv.physics.LinearPhysics`."""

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

    A slice's axis of length one may be left out of the images, as networks for 2D expect, and it is left out of the
    adjoint's. deepinv's channels, such as wavelengths, all go through the same operator.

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
        self._image_shape = tuple(n for axis, n in enumerate(operator.input_shape) if axis != thin)
        if normalize:
            self.scale = 1 / float(svds(operator, 1, tol=1e-2, return_singular_vectors=False, random_state=0)[0])

    def A(self, x: torch.Tensor, **_: Any) -> torch.Tensor:
        """Apply the operator."""
        is_flat = tuple(x.shape[2:]) == self._image_shape
        return self.scale * autograd.forward(
            self.operator, x.reshape(*x.shape[:2], *self.operator.input_shape) if is_flat else x
        )

    def A_adjoint(self, y: torch.Tensor, **_: Any) -> torch.Tensor:
        """Apply its exact transpose."""
        return self.scale * autograd.backward(self.operator, y).reshape(*y.shape[:-2], *self._image_shape)
