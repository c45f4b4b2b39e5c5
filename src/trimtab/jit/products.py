"""Small matrix products, specialised to the number of states.

A `Size` is a tuple whose length is that number. The length is part of its type, so a kernel that
takes one is compiled, and cached, for each size, with a whole row held in vector registers.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from trimtab.arrays import Floats
from trimtab.jit.compile import helper, routine, summation

Size = tuple[int, ...]

_WIDEST_ROW = 32
_LANES = 8


def size_of(states: int) -> Size:
    """The size for a model. Rows too wide for the registers share one kernel, with size ()."""
    return (0,) * states if states <= _WIDEST_ROW else ()


def aligned_zeros(*shape: int) -> Floats:
    """Zeros that start on a line of the cache."""
    block = np.zeros(math.prod(shape) + _LANES)
    return block[-block.ctypes.data // 8 % _LANES :][: math.prod(shape)].reshape(shape)


def spread_over(builder: Any, vector: Any, value: Any) -> Any:
    """A vector with the value in every lane."""
    first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def mark_short(builder: Any) -> None:
    """An empty instruction that LLVM may neither drop, nor copy into a remainder loop."""
    nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
    builder.call(nothing, [], attrs=["convergent", "nounwind"])


def _short(_: Any) -> Any:
    def build(context: Any, builder: Any, *_: Any) -> Any:
        mark_short(builder)
        return context.get_dummy_value()

    return types.none(), build


# short(): keeps the loop around it as written. For a loop of a few turns, such as one over the
# sensors, the checks that come with unrolling and vectorising cost more than the work itself.
short: Callable[[], None] = intrinsic(_short)


@intrinsic  # type: ignore[untyped-decorator]
def _product(_: Any, size: Any, out: Any, keep: Any, sign: Any, A: Any, B: Any) -> Any:
    """out = (out if keep else 0) + sign * A @ B, where `out` and `A` are rows or matrices."""
    if out.layout != "C" or B.layout != "C":
        return None
    width = max(len(size), 1)
    vector = ir.VectorType(ir.DoubleType(), min(width, _LANES))
    # The last piece of a row overlaps the one before it, because a ragged end is slow.
    pieces = [min(offset, width - vector.count) for offset in range(0, width, _LANES)]
    # Several rows at once hide the latency of each sum, as far as the registers hold them.
    together = min(width, 3 if len(pieces) <= 2 else 2)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        whole = ir.IntType(context.address_size)
        shape = cgutils.unpack_tuple(
            builder, context.make_array(A)(context, builder, arguments[4]).shape
        )

        def item(kind: Any, value: Any, row: Any, column: Any) -> Any:
            array = context.make_array(kind)(context, builder, value)
            index = [row, column][-kind.ndim :]
            return cgutils.get_item_pointer(context, builder, kind, array, index)

        def vectors(kind: Any, value: Any, row: Any) -> list[Any]:
            starts = [item(kind, value, row, whole(offset)) for offset in pieces]
            return [builder.bitcast(start, vector.as_pointer()) for start in starts]

        def add_product(total: Any, a: Any, b: Any) -> Any:
            return builder.fadd(total, builder.fmul(a, b, flags=["contract"]), flags=["contract"])

        def fill(first: Any, count: int) -> None:
            rows = [builder.add(first, whole(i)) for i in range(count)]
            sums = [
                [cgutils.alloca_once_value(builder, vector(None)) for _ in pieces] for _ in rows
            ]
            with cgutils.for_range(builder, shape[-1]) as loop:
                mark_short(builder)
                parts = [builder.load(one, align=8) for one in vectors(B, arguments[5], loop.index)]
                for row, totals in zip(rows, sums, strict=True):
                    weight = spread_over(
                        builder, vector, builder.load(item(A, arguments[4], row, loop.index))
                    )
                    for total, part in zip(totals, parts, strict=True):
                        builder.store(add_product(builder.load(total), weight, part), total)
            for row, totals in zip(rows, sums, strict=True):
                targets = vectors(out, arguments[1], row)
                # The pieces overlap, so all are read before any is written.
                old = [builder.load(target, align=8) for target in targets]
                for target, total, value in zip(targets, totals, old, strict=True):
                    start = builder.select(arguments[2], value, vector(None))
                    new = add_product(
                        start, spread_over(builder, vector, arguments[3]), builder.load(total)
                    )
                    builder.store(new, target, align=8)

        if A.ndim == 1:
            fill(whole(0), 1)
            return context.get_dummy_value()
        blocked = builder.sub(shape[0], builder.urem(shape[0], whole(together)))
        with cgutils.for_range_slice(builder, whole(0), blocked, whole(together)) as (row, _):
            fill(row, together)
        with cgutils.for_range_slice(builder, blocked, shape[0], whole(1)) as (row, _):
            fill(row, 1)
        return context.get_dummy_value()

    return types.none(size, out, types.boolean, types.float64, A, B), build


@intrinsic  # type: ignore[untyped-decorator]
def _scale(_: Any, size: Any, out: Any, factor: Any, a: Any) -> Any:
    """out = factor * a as one vector: a row stored in scalars stalls the product that loads it."""
    if out.layout != "C" or a.layout != "C":
        return None
    vector = ir.VectorType(ir.DoubleType(), max(len(size), 1))

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        target, source = (
            builder.bitcast(
                context.make_array(kind)(context, builder, row).data, vector.as_pointer()
            )
            for kind, row in ((out, arguments[1]), (a, arguments[3]))
        )
        row = builder.fmul(
            spread_over(builder, vector, arguments[2]), builder.load(source, align=8)
        )
        builder.store(row, target, align=8)
        return context.get_dummy_value()

    return types.none(size, out, types.float64, a), build


@routine
def _combine_wide(out: Floats, keep: float, sign: float, a: Floats, B: Floats) -> None:
    for j in range(len(out)):
        out[j] = out[j] if keep else 0.0
    for k in range(len(a)):
        weight = sign * a[k]
        for j in range(len(out)):
            out[j] += weight * B[k, j]


@routine
def _multiply_wide(out: Floats, keep: float, sign: float, A: Floats, B: Floats) -> None:
    for i in range(len(A)):
        _combine_wide(out[i], keep, sign, A[i], B)


@helper
def combine(size: Size, out: Floats, keep: float, sign: float, a: Floats, B: Floats) -> None:
    """out = keep * out + sign * a @ B, for a row `out` of n values. `keep` is 0 or 1."""
    if len(size):
        _product(size, out, keep != 0.0, sign, a, B)
    else:
        _combine_wide(out, keep, sign, a, B)


@helper
def multiply(size: Size, out: Floats, keep: float, sign: float, A: Floats, B: Floats) -> None:
    """out = keep * out + sign * A @ B, where `out` and `B` have rows of n values."""
    if len(size):
        _product(size, out, keep != 0.0, sign, A, B)
    else:
        _multiply_wide(out, keep, sign, A, B)


@helper
def multiply_transposed(
    size: Size, out: Floats, keep: float, sign: float, A: Floats, B: Floats
) -> None:
    """out = keep * out + sign * Aᵀ @ B, where `out` and `B` have rows of n values."""
    multiply(size, out, keep, sign, A.T, B)


@summation
def dot(size: Size, a: Floats, b: Floats) -> float:
    """The scalar product of two rows of n values."""
    total = 0.0
    for j in range(len(size) or len(a)):
        total += a[j] * b[j]
    return total


@helper
def dot_of_first(a: Floats, b: Floats, count: int) -> float:
    """The scalar product of the first few values of two rows, added in order."""
    total = 0.0
    for j in range(count):
        short()
        total += a[j] * b[j]
    return total


@summation
def weighted_dot(weights: Floats, a: Floats, b: Floats) -> float:
    total = 0.0
    for j in range(len(weights)):
        total += weights[j] * a[j] * b[j]
    return total


@helper
def scale_row(size: Size, out: Floats, factor: float, a: Floats) -> None:
    if len(size):
        _scale(size, out, factor, a)
        return
    for j in range(len(a)):
        out[j] = factor * a[j]


@helper
def copy_row(size: Size, out: Floats, a: Floats) -> None:
    scale_row(size, out, 1.0, a)


@helper
def copy_rows(size: Size, out: Floats, A: Floats) -> None:
    for i in range(len(A)):
        short()
        copy_row(size, out[i], A[i])


@helper
def symmetrise(size: Size, A: Floats) -> None:
    """Copy the lower triangle over the upper."""
    for i in range(len(size) or len(A)):
        for j in range(i):
            A[j, i] = A[i, j]


def _entry(_: Any, stack: Any, k: Any) -> Any:
    if stack.layout != "C":
        return None
    entry = stack.copy(ndim=stack.ndim - 1)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        whole = context.make_array(stack)(context, builder, arguments[0])
        length, *shape = cgutils.unpack_tuple(builder, whole.shape)
        stride, *strides = cgutils.unpack_tuple(builder, whole.strides)
        inside = builder.icmp_signed("<", arguments[1], length)
        offset = builder.select(inside, builder.mul(arguments[1], stride), stride.type(0))
        view = context.make_array(entry)(context, builder)
        start = builder.gep(builder.bitcast(whole.data, cgutils.voidptr_t), [offset])
        data = builder.bitcast(start, whole.data.type)
        populate_array(view, data, shape, strides, whole.itemsize, meminfo=None)
        return view._getvalue()

    return entry(stack, types.intp), build


# at(stack, k): entry k of a stack over time, or its only entry where it does not vary. The view
# holds no reference, which spares an atomic count, so it must not outlive the kernel's loop.
at: Callable[[Floats, int], Floats] = intrinsic(_entry)
