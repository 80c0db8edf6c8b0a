"""The base of every stage: a `LinearOperator` between shaped arrays."""

import math
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Protocol, runtime_checkable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy.sparse.linalg import LinearOperator

from patops.model import checks
from patops.model.checks import Array

# As many as a vector of the kernels holds.
FRAMES_AT_ONCE = 8
_ROWS_AT_ONCE = 32
# Starting threads takes about as long as filtering this many values.
_VALUES_WORTH_THREADS = 600_000

# What the even and the odd channels each add to a transpose.
Halves = tuple[Array, Array]


class LinearMap(LinearOperator):
    """A real linear map. Subclasses give `_apply` and `_apply_transpose`, on checked C-ordered arrays."""

    # What a message calls the input.
    _input_name = "image"

    def __init__(self, input_shape: tuple[int, ...], output_shape: tuple[int, ...], dtype: DTypeLike) -> None:
        super().__init__(np.dtype(dtype), (math.prod(output_shape), math.prod(input_shape)))
        self.input_shape = input_shape
        self.output_shape = output_shape

    def _apply(self, values: Array) -> Array:
        raise NotImplementedError

    def _apply_transpose(self, values: Array) -> Array:
        raise NotImplementedError

    def forward(self, image: ArrayLike) -> Array:
        """Apply the map to a shaped array: for the operator, from an image to its traces.

        Args:
            image: Of `input_shape`. For the operator it is the initial pressure, in Pa.

        Returns:
            An array of `output_shape` and `dtype`. For the operator it is (channels, samples), in Pa or Pa/m.

        Raises:
            ValueError: If the shape is wrong, or a value is not finite.
        """
        return self._run(self._apply, self._input_name, image, self.input_shape)

    def backward(self, data: ArrayLike) -> Array:
        """Apply the exact transpose to a shaped array: from traces back to their source.

        Args:
            data: Of `output_shape`.

        Returns:
            An array of `input_shape` and `dtype`. It is no inverse: for an image, use `reconstruct`.

        Raises:
            ValueError: If the shape is wrong, or a value is not finite.
        """
        return self._run(self._apply_transpose, "data", data, self.output_shape)

    def _apply_many(self, stack: Array) -> Array:
        """Map up to `FRAMES_AT_ONCE` arrays along the first axis, each exactly as `_apply` does."""
        return np.stack([self._apply(values) for values in stack])

    def _apply_transpose_many(self, stack: Array) -> Array:
        return np.stack([self._apply_transpose(values) for values in stack])

    def _matvec(self, x: Array) -> Array:
        return self._flat(np.asarray(x), transposed=False)

    def _rmatvec(self, x: Array) -> Array:
        return self._flat(np.asarray(x), transposed=True)

    def _matmat(self, columns: Array) -> Array:
        return self._stacked(np.asarray(columns).swapaxes(-1, -2), transposed=False).swapaxes(-1, -2)

    def _rmatmat(self, columns: Array) -> Array:
        return self._stacked(np.asarray(columns).swapaxes(-1, -2), transposed=True).swapaxes(-1, -2)

    def _transpose(self) -> LinearOperator:
        # SciPy's own would conjugate what goes in and what comes out, which copies real arrays for nothing.
        return self._adjoint()

    def _flat(self, x: Array, *, transposed: bool) -> Array:
        """Map one vector, or a stack of them along leading axes, as SciPy gives from 1.18 on."""
        if x.size != self.shape[not transposed]:
            return self._stacked(x, transposed=transposed)
        if transposed:
            result = self.backward(x.reshape(self.output_shape))
        else:
            result = self._run(self._apply, self._input_name, x.reshape(self.input_shape), self.input_shape)
        return result.reshape(*x.shape[:-1], -1) if x.shape[-1] == x.size else result.ravel()

    def _stacked(self, vectors: Array, *, transposed: bool) -> Array:
        action = self._apply_transpose_many if transposed else self._apply_many
        name, shape = ("data", self.output_shape) if transposed else (self._input_name, self.input_shape)
        rows = vectors.reshape(-1, vectors.shape[-1])
        kind = np.result_type(self.dtype, np.complex64) if rows.dtype.kind == "c" else self.dtype
        results = np.empty((len(rows), self.shape[transposed]), kind)
        for first in range(0, len(rows), FRAMES_AT_ONCE):
            some = rows[first : first + FRAMES_AT_ONCE].reshape(-1, *shape)
            results[first : first + len(some)] = self._run(action, name, some, some.shape).reshape(len(some), -1)
        return results.reshape(*vectors.shape[:-1], self.shape[transposed])

    def _run(self, action: Callable[[Array], Array], name: str, given: ArrayLike, shape: tuple[int, ...]) -> Array:
        values = checks.shaped(name, given, shape, kinds="biufc")
        if values.dtype.kind == "c":
            return self._run(action, name, values.real, shape) + 1j * self._run(action, name, values.imag, shape)
        with np.errstate(over="ignore"):
            ready = np.require(values, self.dtype, ["C", "W", "A"])
        if ready.itemsize < values.itemsize and not np.isfinite(ready).all():
            raise ValueError(f"{name} is too large for {self.dtype}; scale it, or use dtype=np.float64")
        result = action(ready)
        return result.copy() if np.may_share_memory(result, values) else result


@runtime_checkable
class Splitting(Protocol):
    """A map to channels whose transpose can keep two sets of them apart, for less than two applications."""

    def transposed_halves(self, values: Array, odd: Array) -> Halves:
        """Return the transpose of the unmarked channels' values, and that of the marked ones'."""


class Chain(LinearMap):
    """Maps applied one after another, in the order given."""

    def __init__(self, *links: LinearMap) -> None:
        super().__init__(links[0].input_shape, links[-1].output_shape, links[0].dtype)
        self._links = links

    def _apply(self, values: Array) -> Array:
        for link in self._links:
            values = link._apply(values)
        return values

    def _apply_transpose(self, values: Array) -> Array:
        for link in reversed(self._links):
            values = link._apply_transpose(values)
        return values

    def _apply_many(self, stack: Array) -> Array:
        for link in self._links:
            stack = link._apply_many(stack)
        return stack

    def _apply_transpose_many(self, stack: Array) -> Array:
        for link in reversed(self._links):
            stack = link._apply_transpose_many(stack)
        return stack


class Transposed(LinearMap):
    """The transpose of a map."""

    def __init__(self, original: LinearMap) -> None:
        super().__init__(original.output_shape, original.input_shape, original.dtype)
        self._original = original

    def _apply(self, values: Array) -> Array:
        return self._original._apply_transpose(values)

    def _apply_transpose(self, values: Array) -> Array:
        return self._original._apply(values)


class Reshape(LinearMap):
    """Gives the same values another shape."""

    def _apply(self, values: Array) -> Array:
        return values.reshape(self.output_shape)

    def _apply_transpose(self, values: Array) -> Array:
        return values.reshape(self.input_shape)


class Mask(LinearMap):
    """Zeroes the cells that are not marked."""

    def __init__(self, kept: Array, dtype: DTypeLike) -> None:
        super().__init__(kept.shape, kept.shape, dtype)
        self._kept = kept

    def _apply(self, values: Array) -> Array:
        return values * self._kept

    _apply_transpose = _apply


class Window(LinearMap):
    """Copies the input into an output that starts `offset` cells later, with zeros where they do not overlap."""

    def __init__(
        self, input_shape: tuple[int, ...], output_shape: tuple[int, ...], offset: tuple[int, ...], dtype: DTypeLike
    ) -> None:
        super().__init__(input_shape, output_shape, dtype)
        starts = np.maximum(offset, 0)
        stops = np.maximum(np.minimum(input_shape, np.add(offset, output_shape)), starts)
        self._in_input = tuple(map(slice, starts, stops))
        self._in_output = tuple(map(slice, starts - offset, stops - offset))

    def _apply(self, values: Array) -> Array:
        return self._copy(values, self._in_input, self.output_shape, self._in_output)

    def _apply_transpose(self, values: Array) -> Array:
        return self._copy(values, self._in_output, self.input_shape, self._in_input)

    def _apply_many(self, stack: Array) -> Array:
        return stack if self._is_identity() else super()._apply_many(stack)

    def _apply_transpose_many(self, stack: Array) -> Array:
        return stack if self._is_identity() else super()._apply_transpose_many(stack)

    def _is_identity(self) -> bool:
        return self.input_shape == self.output_shape and self._in_input == self._in_output

    def _copy(self, values: Array, source: Any, shape: tuple[int, ...], target: Any) -> Array:
        if self._is_identity():
            return values
        result = np.zeros(shape, self.dtype)
        result[target] = values[source]
        return result


def by_rows(action: Callable[[Array, slice], Array], values: Array, width: int, threads: int) -> Array:
    """Run `action` on blocks of rows that fit in cache, in parallel; SciPy releases the GIL."""
    result = np.empty((len(values), width), values.dtype)

    def run(first: int) -> None:
        rows = slice(first, first + _ROWS_AT_ONCE)
        result[rows] = action(values[rows], rows)

    firsts = range(0, len(values), _ROWS_AT_ONCE)
    if threads == 1 or len(firsts) == 1 or values.size + result.size < _VALUES_WORTH_THREADS:
        for first in firsts:
            run(first)
    else:
        with ThreadPoolExecutor(threads) as pool:
            list(pool.map(run, firsts))
    return result
