"""A vector type for kernels: four doubles or sixteen singles at a time.

The solver's loops are a few dozen numbers long, where the set-up and the scalar tail of an automatically
vectorised loop cost more than its body. Loops on this type have neither, because every array is padded. LLVM
maps it to whatever the processor offers. Nothing here checks bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, models, register_model
from numpy.typing import DTypeLike, NDArray

Singles = NDArray[np.float32]

_INDEX, _WORD, _FUSED = ir.IntType(32), ir.IntType(64), ("contract",)


def padded(length: int) -> int:
    """The length of a row that holds this many numbers."""
    return -(-length // 16) * 16


def aligned(*shape: int, dtype: DTypeLike = np.float64, zero: bool = True) -> NDArray[Any]:
    """A new array that starts on a cache line, so that no vector straddles two."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    memory = (np.zeros if zero else np.empty)(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


class _Lanes(types.Type):
    def __init__(self, bits: int) -> None:
        self.bits = bits
        super().__init__(f"backdate.lanes{bits}")


def _vector(bits: int) -> Any:
    return ir.VectorType(ir.DoubleType(), 4) if bits == 64 else ir.VectorType(ir.FloatType(), 16)


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _vector(kind.bits))


def _operation(define: Callable[..., Any]) -> Callable[..., Any]:
    return cast("Callable[..., Any]", intrinsic(define))  # callers do not pass the first argument


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(builder.gep(data, [start]), _vector(kind.dtype.bitwidth).as_pointer())


def _shuffle(builder: Any, a: Any, b: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INDEX, len(picks)), picks))


@_operation
def load(typing: Any, array: Any, start: Any) -> Any:
    """The next numbers of a contiguous array, counting `start` through its rows."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, *args), align=4)

    return _Lanes(array.dtype.bitwidth)(array, types.intp), build


@_operation
def store(typing: Any, array: Any, start: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        builder.store(args[2], _address(context, builder, array, *args[:2]), align=4)
        return context.get_dummy_value()

    return types.none(array, types.intp, _Lanes(array.dtype.bitwidth)), build


@_operation
def prefetch(typing: Any, array: Any, start: Any) -> Any:
    """Ask for the numbers at `start` ahead of their use. It may lie beyond the array."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = builder.bitcast(_address(context, builder, array, *args), ir.IntType(8).as_pointer())
        kind = ir.FunctionType(ir.VoidType(), [address.type, _INDEX, _INDEX, _INDEX])
        function = builder.module.declare_intrinsic("llvm.prefetch", fnty=kind)
        builder.call(function, [address, _INDEX(0), _INDEX(3), _INDEX(1)])
        return context.get_dummy_value()

    return types.none(array, types.intp), build


@_operation
def splat(typing: Any, value: Any) -> Any:
    """One number in all lanes."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        vector = _vector(value.bitwidth)
        first = builder.insert_element(ir.Constant(vector, None), args[0], _INDEX(0))
        return _shuffle(builder, first, first, [0] * vector.count)

    return _Lanes(value.bitwidth)(value), build


@_operation
def minus(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, args: builder.fsub(*args)


@_operation
def times(typing: Any, a: Any, b: Any) -> Any:
    return a(a, a), lambda context, builder, signature, args: builder.fmul(*args)


@_operation
def smaller(typing: Any, a: Any, b: Any) -> Any:
    """a where it is below b, else b."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *args), *args)

    return a(a, a), build


@_operation
def fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    """a * b + c."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.fadd(builder.fmul(args[0], args[1], flags=_FUSED), args[2], flags=_FUSED)

    return a(a, a, a), build


@_operation
def totals(typing: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """The sums of four vectors of doubles, as one vector."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        def fold(x: Any, y: Any, left: list[int], right: list[int]) -> Any:
            return builder.fadd(_shuffle(builder, x, y, left), _shuffle(builder, x, y, right))

        pairs = [fold(x, y, [0, 4, 2, 6], [1, 5, 3, 7]) for x, y in (args[:2], args[2:])]
        return fold(pairs[0], pairs[1], [0, 1, 4, 5], [2, 3, 6, 7])

    return a(a, a, a, a), build


@_operation
def not_above(typing: Any, a: Any, b: Any) -> Any:
    """An integer with a bit for each lane, set unless a > b there."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_unordered("<=", *args), ir.IntType(args[0].type.count))
        return builder.zext(bits, _WORD)

    return types.int64(a, a), build


@_operation
def lowest_bit(typing: Any, bits: Any) -> Any:
    """The position of the lowest set bit of a non-zero integer."""

    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), build
