"""Vectors of eight numbers and raw pointers, for Numba kernels.

Numba's own loops vectorise only when LLVM can rule out aliasing and negative indices, and never
shuffle well. These map straight to portable LLVM vector instructions. None checks its bounds.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike

from patops.model.checks import Array

LANES = 8
_ALIGNMENT = 64
_INT32 = ir.IntType(32)
_BYTES = ir.IntType(8).as_pointer()


def aligned_zeros(size: int, dtype: DTypeLike) -> Array:
    """Return zeros that start on a cache line, as FFTW's vector code needs."""
    raw = np.zeros(size * np.dtype(dtype).itemsize + _ALIGNMENT, np.uint8)
    first = -raw.ctypes.data % _ALIGNMENT
    return raw[first : first + len(raw) - _ALIGNMENT].view(dtype)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Vector({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), LANES))


def compiled_inline(typer: Callable[..., Any]) -> Any:
    """Make a Numba intrinsic, whose calls take other arguments than its typing function."""
    return intrinsic(typer)


@compiled_inline
def pointer(_: Any, base: Any, offset: Any) -> Any:
    """Return the address `offset` items into an array or past another pointer."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = context.make_array(base)(context, builder, args[0]).data if isinstance(base, types.Array) else args[0]
        return builder.gep(start, [args[1]])

    return types.CPointer(base.dtype)(base, types.intp), emit


def _vector_address(context: Any, builder: Any, base: Any, args: Any, lanes: int = LANES) -> Any:
    kind = ir.VectorType(context.get_value_type(base.dtype), lanes)
    return builder.bitcast(builder.gep(args[0], [args[1]]), kind.as_pointer())


@compiled_inline
def load(_: Any, base: Any, offset: Any) -> Any:
    """Read a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_address(context, builder, base, args), align=4)

    return _Vector(base.dtype)(base, types.intp), emit


@compiled_inline
def store(_: Any, base: Any, offset: Any, vector: Any) -> Any:
    """Write a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _vector_address(context, builder, base, args), align=4)

    return types.void(base, types.intp, _Vector(base.dtype)), emit


@compiled_inline
def add_pair(_: Any, target: Any, target_offset: Any, source: Any, source_offset: Any) -> Any:
    """Add two neighbouring items to two others, in one read and one write."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _vector_address(context, builder, target, args, 2)
        pair = builder.load(_vector_address(context, builder, source, args[2:], 2), align=4)
        builder.store(builder.fadd(builder.load(address, align=4), pair), address, align=4)

    return types.void(target, types.intp, source, types.intp), emit


@compiled_inline
def accumulate(_: Any, base: Any, offset: Any, vector: Any) -> Any:
    """Add a vector to memory. It is never fused with a product, so it rounds as `add_pair` does."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        address = _vector_address(context, builder, base, args)
        # Numba would let an instruction with no flags be fused.
        builder.store(builder.fadd(builder.load(address, align=4), args[2], flags=("nsz",)), address, align=4)

    return types.void(base, types.intp, _Vector(base.dtype)), emit


@compiled_inline
def copy_pair(_: Any, target: Any, target_offset: Any, source: Any, source_offset: Any) -> Any:
    """Copy two neighbouring items, in one read and one write."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pair = builder.load(_vector_address(context, builder, source, args[2:], 2), align=4)
        builder.store(pair, _vector_address(context, builder, target, args, 2), align=4)

    return types.void(target, types.intp, source, types.intp), emit


@compiled_inline
def splat(_: Any, like: Any, value: Any) -> Any:
    """Repeat a number in a vector of the type that the pointer `like` holds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        empty = ir.Constant(context.get_value_type(signature.return_type), None)
        first = builder.insert_element(empty, args[1], _INT32(0))
        return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, LANES), None))

    return _Vector(like.dtype)(like, like.dtype), emit


@compiled_inline
def prefetch(_: Any, base: Any, offset: Any) -> Any:
    """Start fetching a cache line. Any address is safe."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        kind = ir.FunctionType(ir.VoidType(), [_BYTES, _INT32, _INT32, _INT32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(
            function, [builder.bitcast(builder.gep(args[0], [args[1]]), _BYTES), _INT32(0), _INT32(2), _INT32(1)]
        )

    return types.void(base, types.intp), emit


@compiled_inline
def transform(_: Any, function: Any, plan: Any, source: Any, target: Any) -> Any:
    """Call `function(plan, source, target)`. Addresses arrive as integers, so kernels stay cacheable."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        callee = builder.inttoptr(args[0], ir.FunctionType(ir.VoidType(), [_BYTES] * 3).as_pointer())
        builder.call(callee, [builder.inttoptr(args[1], _BYTES), *(builder.bitcast(a, _BYTES) for a in args[2:])])

    return types.void(types.intp, types.intp, source, target), emit


def _shuffle(order: Sequence[int]) -> Any:
    """Make a function that picks these lanes from two vectors laid end to end."""

    def shuffle(_: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.shuffle_vector(*args, ir.Constant(ir.VectorType(_INT32, LANES), list(order)))

        return first(first, second), emit

    return compiled_inline(shuffle)


swap_neighbours = _shuffle((1, 0, 3, 2, 5, 4, 7, 6))
zip_low = _shuffle((0, 8, 1, 9, 2, 10, 3, 11))
zip_high = _shuffle((4, 12, 5, 13, 6, 14, 7, 15))
evens = _shuffle(range(0, 16, 2))
odds = _shuffle(range(1, 16, 2))
even_pairs = _shuffle((0, 1, 8, 9, 4, 5, 12, 13))
odd_pairs = _shuffle((2, 3, 10, 11, 6, 7, 14, 15))
low_halves = _shuffle((0, 1, 2, 3, 8, 9, 10, 11))
high_halves = _shuffle((4, 5, 6, 7, 12, 13, 14, 15))


def _define(symbol: Any, instruction: str) -> None:
    @compiled_inline
    def combine(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return getattr(builder, instruction)(*args, flags=("contract",))

        return left(left, right), emit

    def implementation(left: Any, right: Any) -> Any:
        return combine(left, right)

    def select(left: Any, right: Any) -> Any:
        return implementation if isinstance(left, _Vector) and left == right else None

    overload(symbol)(select)


for _symbol, _instruction in ((operator.add, "fadd"), (operator.sub, "fsub"), (operator.mul, "fmul")):
    _define(_symbol, _instruction)
