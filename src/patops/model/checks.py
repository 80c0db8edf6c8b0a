"""Argument checks whose errors name the argument."""

import math
import numbers
from collections.abc import Collection
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]


def finite(name: str, value: Any) -> float:
    """Return `value` as a finite float."""
    if np.ndim(value) != 0 or np.asarray(value).dtype.kind not in "iuf" or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value!r}")
    return float(value)


def positive(name: str, value: Any) -> float:
    """Return `value` as a float above zero."""
    if finite(name, value) <= 0:
        raise ValueError(f"{name} must be positive, not {value}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Return `value` as a float of zero or more."""
    if finite(name, value) < 0:
        raise ValueError(f"{name} must be zero or positive, not {value}")
    return float(value)


def whole(name: str, value: Any, minimum: int = 1) -> int:
    """Return `value` as an int of at least `minimum`."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise ValueError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)


def one_of(name: str, value: Any, options: Collection[Any]) -> Any:
    """Return `value` if it is among `options`."""
    if not isinstance(value, str | None) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, options))}, not {value!r}")
    return value


def real_array(name: str, value: ArrayLike, kinds: str = "biuf") -> Array:
    """Return `value` as an array of numbers, without a copy where it already is one. What is masked becomes NaN."""
    try:
        has_masks = isinstance(value, list | tuple) and any(map(np.ma.is_masked, value))
        masked: Any = np.ma.array(value) if has_masks else value
        array = np.asarray(masked)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array of numbers") from error
    if array.dtype.kind not in kinds:
        raise ValueError(f"{name} must hold real numbers, not values of type {array.dtype}")
    return np.where(masked.mask, np.nan, array) if np.ma.is_masked(masked) else array


def finite_array(name: str, value: ArrayLike, kinds: str = "biuf") -> Array:
    """Return `value` as an array of finite numbers, without a copy where it already is one."""
    array = real_array(name, value, kinds)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} contains NaN or infinity, or is masked; replace or remove those values")
    return array


def shaped(name: str, value: ArrayLike, shape: tuple[int, ...], kinds: str = "biuf") -> Array:
    """Return `value` as a finite array of exactly this shape."""
    array = finite_array(name, value, kinds)
    check_shape(name, array, shape)
    return array


def check_shape(name: str, array: Array, shape: tuple[int, ...]) -> None:
    """Raise unless the array has exactly this shape."""
    if array.shape != shape:
        hint = "; transpose it" if array.shape[::-1] == shape else ""
        raise ValueError(f"{name} has shape {array.shape}, but {shape} is needed{hint}")


def frozen(array: ArrayLike, dtype: Any = np.float64) -> Array:
    """Return a read-only copy, so that the caller's later edits change nothing."""
    copy = np.array(array, dtype=dtype, order="C")
    copy.flags.writeable = False
    return copy


def coordinates(name: str, value: ArrayLike) -> Array:
    """Return a read-only (count, 2) or (count, 3) array."""
    array = finite_array(name, value)
    if array.ndim != 2 or array.shape[1] not in (2, 3) or not len(array):
        raise ValueError(f"{name} must have shape (count, 2) or (count, 3), not {array.shape}")
    return frozen(array)


def directions(name: str, value: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return one unit vector a row; a single vector serves every row."""
    array = finite_array(name, value).astype(float)
    if array.shape not in (shape, shape[1:]):
        raise ValueError(f"{name} has shape {array.shape}, but {shape} or {shape[1:]} is needed")
    lengths = np.linalg.norm(array, axis=-1, keepdims=True)
    if not lengths.all():
        raise ValueError(f"{name} contains a vector of length zero; give each one a direction")
    return frozen(np.broadcast_to(array / lengths, shape))


def settle(instance: object, **fields: Any) -> None:
    """Store checked values on a frozen dataclass."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
