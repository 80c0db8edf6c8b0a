"""The operator inside PyTorch's autograd. Needs the `torch` extra; the core never imports this."""

from typing import Any

import numpy as np

from patops.operator import PhotoacousticOperator

try:
    import torch
except ImportError as error:
    raise ImportError('patops.torch needs PyTorch: run pip install ".[torch]" in the patops folder') from error

__all__ = ["backward", "forward"]


def forward(A: PhotoacousticOperator, images: torch.Tensor) -> torch.Tensor:
    """Apply `A` to (..., *grid.shape) images. The work is done on the CPU; the result keeps their device and type."""
    return _Apply.apply(images, A, False)


def backward(A: PhotoacousticOperator, data: torch.Tensor) -> torch.Tensor:
    """Apply the transpose of `A` to (..., channels, samples) data."""
    return _Apply.apply(data, A, True)


class _Apply(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, batch: torch.Tensor, operator: PhotoacousticOperator, transposed: bool) -> torch.Tensor:
        context.operator, context.transposed = operator, transposed
        given, made = (operator.input_shape, operator.output_shape)[:: -1 if transposed else 1]
        if tuple(batch.shape[-len(given) :]) != given or not batch.is_floating_point():
            name = "data" if transposed else "images"
            raise ValueError(
                f"{name} must be floats whose shape ends in {given}, not {batch.dtype} {tuple(batch.shape)}"
            )
        items = batch.detach().cpu().double().numpy().reshape(-1, *given)
        results = np.array([operator.backward(item) if transposed else operator.forward(item) for item in items])
        return torch.from_numpy(results.reshape(*batch.shape[: -len(given)], *made)).to(batch)

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _Apply.apply(gradient, context.operator, not context.transposed), None, None
