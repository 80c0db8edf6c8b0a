"""The operator inside PyTorch's autograd."""

import math
import weakref
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from patops.model.checks import Array
from patops.operator import PhotoacousticOperator, varied

try:
    import torch
except ImportError as error:
    raise ImportError('patops.torch needs PyTorch: run pip install ".[torch]" in the patops folder') from error


def forward(A: PhotoacousticOperator, images: torch.Tensor, sound_speed: torch.Tensor | None = None) -> torch.Tensor:
    """Apply `A` to (..., *grid.shape) images. The work is done on the CPU; the result keeps their device and type.

    `sound_speed`, one number or a map in m/s, takes the place of the medium's own. The stepping engine is then used,
    and the result can be differentiated once in the speed too.

    Args:
        A: The operator.
        images: Initial pressures, with any leading axes.
        sound_speed: A tensor of no axes, or of the grid's shape.

    Returns:
        (..., channels, samples) traces.

    Raises:
        ValueError: If a shape does not fit, or the images are not floats.
    """
    _check_shape("images", images, A.input_shape)
    if sound_speed is None:
        return _Apply.apply(images, A, False)
    if not isinstance(sound_speed, torch.Tensor) or tuple(sound_speed.shape) not in ((), A.input_shape):
        raise ValueError(f"sound_speed must be a tensor of one number, or of the shape {A.input_shape}")
    if A.medium.body is not None:
        raise ValueError("sound_speed cannot replace the speed of a medium with a body; put the body in the map")
    return _ApplyAtSpeed.apply(images, sound_speed.expand(A.input_shape), _Rebuilt(A))


def backward(A: PhotoacousticOperator, data: torch.Tensor) -> torch.Tensor:
    """Apply the transpose of `A` to (..., channels, samples) data.

    Args:
        A: The operator.
        data: Traces, with any leading axes.

    Returns:
        (..., *grid.shape) images.

    Raises:
        ValueError: If the shape does not fit, or the data are not floats.
    """
    _check_shape("data", data, A.output_shape)
    return _Apply.apply(data, A, True)


def _check_shape(name: str, batch: torch.Tensor, shape: tuple[int, ...]) -> None:
    if tuple(batch.shape[-len(shape) :]) != shape or not batch.is_floating_point():
        raise ValueError(f"{name} must be floats whose shape ends in {shape}, not {batch.dtype} {tuple(batch.shape)}")


def _items(batch: torch.Tensor, shape: tuple[int, ...]) -> Array:
    values = batch.detach().cpu()
    return (values if values.dtype == torch.float32 else values.double()).numpy().reshape(-1, *shape)


def _key(operator: PhotoacousticOperator) -> int:
    _operators[id(operator)] = operator
    return id(operator)


def _applied(batch: torch.Tensor, key: int, transposed: bool) -> torch.Tensor:
    """As through `matmul`, an item with an infinity or a NaN gives NaN, and spares the others."""
    operator = _operators[key]
    given, made = (operator.input_shape, operator.output_shape)[:: -1 if transposed else 1]
    with np.errstate(over="ignore"):
        rows = _items(batch, (math.prod(given),)).astype(operator.dtype, copy=False)
    finite = np.isfinite(rows).all(axis=1)
    results = np.full((len(rows), math.prod(made)), np.nan, operator.dtype)
    if finite.any():
        results[finite] = (operator.rmatmat if transposed else operator.matmat)(rows[finite].T).T
    return torch.from_numpy(results.reshape(*batch.shape[: -len(given)], *made)).to(batch)


def _speed_gradient(images: torch.Tensor, weights: torch.Tensor, key: int) -> torch.Tensor:
    operator = _operators[key]
    total = np.zeros(operator.input_shape)
    for pair in zip(_items(images, operator.input_shape), _items(weights, operator.output_shape), strict=True):
        total += operator.sound_speed_gradient(*pair) if all(np.isfinite(each).all() for each in pair) else np.nan
    return torch.from_numpy(total)


# A vectorised Jacobian hands over tensors that NumPy cannot see. PyTorch unpacks them only for a registered operation,
# which takes no Python object, and so finds its operator by a key.
_operators: weakref.WeakValueDictionary[int, PhotoacousticOperator] = weakref.WeakValueDictionary()
torch.library.define("patops::apply", "(Tensor batch, int key, bool transposed) -> Tensor")
torch.library.impl("patops::apply", "default", _applied)
torch.library.define("patops::speed_gradient", "(Tensor images, Tensor weights, int key) -> Tensor")
torch.library.impl("patops::speed_gradient", "default", _speed_gradient)


class _Apply(torch.autograd.Function):
    @staticmethod
    def forward(batch: torch.Tensor, operator: PhotoacousticOperator, transposed: bool) -> torch.Tensor:
        return torch.ops.patops.apply(batch, _key(operator), transposed)

    @staticmethod
    def setup_context(context: Any, inputs: Any, _: Any) -> None:
        _, context.operator, context.transposed = inputs

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor, None, None]:
        return _Apply.apply(gradient, context.operator, not context.transposed), None, None

    @staticmethod
    def jvp(context: Any, tangent: torch.Tensor, *_: Any) -> torch.Tensor:
        return _Apply.apply(tangent, context.operator, context.transposed)

    @staticmethod
    def vmap(_: Any, axes: Any, batch: torch.Tensor, *rest: Any) -> tuple[torch.Tensor, int]:
        return _Apply.apply(batch.movedim(axes[0], 0), *rest), 0


@dataclass
class _Rebuilt:
    """Holds the operator at a tensor's speed, which can be read only inside a function's `forward`."""

    operator: PhotoacousticOperator


class _ApplyAtSpeed(torch.autograd.Function):
    @staticmethod
    def forward(images: torch.Tensor, speed: torch.Tensor, held: _Rebuilt) -> torch.Tensor:
        medium = replace(held.operator.medium, sound_speed=_items(speed, tuple(speed.shape))[0])
        held.operator = varied(held.operator, medium=medium, engine="stepping")
        return _Apply.forward(images, held.operator, False)

    @staticmethod
    def setup_context(context: Any, inputs: Any, _: Any) -> None:
        context.save_for_backward(*inputs[:2])
        context.operator = inputs[2].operator

    @staticmethod
    def backward(context: Any, gradient: torch.Tensor) -> tuple[torch.Tensor | None, torch.Tensor | None, None]:
        images, speed = context.saved_tensors
        operator = context.operator
        wanted = context.needs_input_grad
        in_images = _Apply.apply(gradient, operator, True) if wanted[0] else None
        return in_images, _SpeedGradient.apply(images, gradient, speed, operator) if wanted[1] else None, None

    @staticmethod
    def vmap(_: Any, axes: Any, images: torch.Tensor, speed: torch.Tensor, held: _Rebuilt) -> tuple[torch.Tensor, int]:
        if axes[1] is not None:
            raise ValueError("vmap cannot run over sound_speed, as each map needs its own operator; use a loop")
        return _ApplyAtSpeed.apply(images.movedim(axes[0], 0), speed, held), 0


class _SpeedGradient(torch.autograd.Function):
    @staticmethod
    def forward(
        images: torch.Tensor, weights: torch.Tensor, speed: torch.Tensor, operator: PhotoacousticOperator
    ) -> torch.Tensor:
        return torch.ops.patops.speed_gradient(images, weights, _key(operator)).to(speed.device, speed.dtype)

    @staticmethod
    def setup_context(context: Any, inputs: Any, output: Any) -> None:
        """There is no second derivative to prepare for."""

    @staticmethod
    def backward(context: Any, *_: Any) -> None:
        raise NotImplementedError("patops has no second derivative in sound_speed")
