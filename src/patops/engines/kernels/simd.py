"""Vectors as wide as the processor's, and raw pointers, for Numba kernels.

Numba's own loops vectorise only when LLVM can rule out aliasing and negative indices, and never
shuffle well. These map straight to portable LLVM vector instructions. None checks its bounds.
"""

import math
import operator
import os
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model
from numpy.typing import DTypeLike

from patops.model.checks import Array


def _lanes() -> int:
    """Return how many singles a register holds: 16 with AVX-512. PATOPS_LANES overrides that, on any processor."""
    given = os.environ.get("PATOPS_LANES")
    if given not in (None, "", "8", "16"):
        raise ValueError(f"PATOPS_LANES must be 8 or 16, not {given!r}")
    features = config.CPU_FEATURES  # type: ignore[attr-defined]
    return int(given or (16 if "+avx512f" in (get_host_cpu_features() if features is None else features) else 8))


LANES = _lanes()
_ALIGNMENT = 64
_INT32 = ir.IntType(32)
_BYTES = ir.IntType(8).as_pointer()


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return zeros that start on a cache line, as FFTW's vector code needs."""
    size = math.prod(shape) if isinstance(shape, tuple) else shape
    return _aligned(np.zeros(size * np.dtype(dtype).itemsize + _ALIGNMENT, np.uint8), dtype).reshape(shape)


def aligned_empty(size: int, dtype: DTypeLike) -> Array:
    """Return such an array with nothing written to it."""
    return _aligned(np.empty(size * np.dtype(dtype).itemsize + _ALIGNMENT, np.uint8), dtype)


def _aligned(raw: Array, dtype: DTypeLike) -> Array:
    first = -raw.ctypes.data % _ALIGNMENT
    return raw[first : first + len(raw) - _ALIGNMENT].view(dtype)


class _Vector(types.Type):
    def __init__(self, dtype: Any, lanes: int) -> None:
        self.dtype = dtype
        self.lanes = lanes
        super().__init__(f"Vector({dtype}, {lanes})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.lanes))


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


@compiled_inline
def moved(_: Any, base: Any, offset: Any) -> Any:
    """Do what `pointer` does, unseen by the optimiser.

    It would otherwise give each address in an unrolled loop a counter of its own, and run out of registers.
    """

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        return builder.asm(kind, "", "=r,0", [builder.gep(args[0], [args[1]])], side_effect=False)

    return base(base, types.intp), emit


def _vector_address(context: Any, builder: Any, base: Any, args: Any, lanes: int) -> Any:
    kind = ir.VectorType(context.get_value_type(base.dtype), lanes)
    return builder.bitcast(builder.gep(args[0], [args[1]]), kind.as_pointer())


def loader(lanes: int) -> Any:
    """Make `load(pointer, offset)`, which reads a vector of this width."""

    def load(_: Any, base: Any, offset: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.load(_vector_address(context, builder, base, args, lanes), align=4)

        return _Vector(base.dtype, lanes)(base, types.intp), emit

    return compiled_inline(load)


@compiled_inline
def load_like(_: Any, like: Any, base: Any, offset: Any) -> Any:
    """Read a vector as wide as another."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_vector_address(context, builder, base, args[1:], like.lanes), align=4)

    return like(like, base, types.intp), emit


@compiled_inline
def splat_like(_: Any, like: Any, value: Any) -> Any:
    """Repeat a number in a vector of another's type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _repeated(builder, context.get_value_type(like), args[1])

    return like(like, like.dtype), emit


@compiled_inline
def converted(_: Any, like: Any, vector: Any) -> Any:
    """Return a vector in the precision that the pointer `like` holds."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        change = builder.fpext if like.dtype.bitwidth > vector.dtype.bitwidth else builder.fptrunc
        return change(args[1], context.get_value_type(signature.return_type))

    return _Vector(like.dtype, vector.lanes)(like, vector), emit


@compiled_inline
def store(_: Any, base: Any, offset: Any, vector: Any) -> Any:
    """Write a vector."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        builder.store(args[2], _vector_address(context, builder, base, args, vector.lanes), align=4)

    return types.void(base, types.intp, _Vector(base.dtype, vector.lanes)), emit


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
        address = _vector_address(context, builder, base, args, vector.lanes)
        # Numba would let an instruction with no flags be fused.
        builder.store(builder.fadd(builder.load(address, align=4), args[2], flags=("nsz",)), address, align=4)

    return types.void(base, types.intp, _Vector(base.dtype, vector.lanes)), emit


@compiled_inline
def copy_pair(_: Any, target: Any, target_offset: Any, source: Any, source_offset: Any) -> Any:
    """Copy two neighbouring items, in one read and one write."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        pair = builder.load(_vector_address(context, builder, source, args[2:], 2), align=4)
        builder.store(pair, _vector_address(context, builder, target, args, 2), align=4)

    return types.void(target, types.intp, source, types.intp), emit


def _repeated(builder: Any, kind: Any, value: Any) -> Any:
    empty = ir.Constant(kind, None)
    first = builder.insert_element(empty, value, _INT32(0))
    return builder.shuffle_vector(first, empty, ir.Constant(ir.VectorType(_INT32, kind.count), None))


def splatter(lanes: int) -> Any:
    """Make `splat(like, value)`, which repeats a number in a vector of the type that the pointer `like` holds."""

    def splat(_: Any, like: Any, value: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return _repeated(builder, context.get_value_type(signature.return_type), args[1])

        return _Vector(like.dtype, lanes)(like, like.dtype), emit

    return compiled_inline(splat)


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


def shuffler(order: Sequence[int]) -> Any:
    """Make a function that picks these lanes from two vectors laid end to end."""

    def shuffle(_: Any, first: Any, second: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            return builder.shuffle_vector(*args, ir.Constant(ir.VectorType(_INT32, len(order)), list(order)))

        return _Vector(first.dtype, len(order))(first, second), emit

    return compiled_inline(shuffle)


load = loader(LANES)
splat = splatter(LANES)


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
