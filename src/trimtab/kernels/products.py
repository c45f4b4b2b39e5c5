"""Small matrix products, specialised to the number of states.

A `Size` is a tuple whose length is that number. The length is part of its type, so a kernel that
takes one is compiled, and cached, for each size, with a whole row held in vector registers.
"""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from trimtab.arrays import Floats
from trimtab.kernels.compile import helper

Size = tuple[int, ...]

_WIDEST_ROW = 32


def size_of(states: int) -> Size:
    """The size for a model. Rows too wide for the registers share one kernel, with size ()."""
    return (0,) * states if states <= _WIDEST_ROW else ()


@intrinsic  # type: ignore[untyped-decorator]
def _combine(_: Any, size: Any, out: Any, keep: Any, sign: Any, weights: Any, rows: Any) -> Any:
    """out = (out if keep else 0) + sign * weights @ rows, with `out` as one LLVM vector."""
    if out.layout != "C" or rows.layout != "C":
        return None
    width = max(len(size), 1)
    vector = ir.VectorType(ir.DoubleType(), width)

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        def item(kind: Any, value: Any, *index: Any) -> Any:
            array = context.make_array(kind)(context, builder, value)
            return cgutils.get_item_pointer(context, builder, kind, array, index)

        def spread(value: Any) -> Any:
            first = builder.insert_element(vector(None), value, ir.IntType(32)(0))
            return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), width)(None))

        zero = context.get_constant(types.intp, 0)
        target = builder.bitcast(item(out, arguments[1], zero), vector.as_pointer())
        start = builder.select(arguments[2], builder.load(target, align=8), vector(None))
        total = cgutils.alloca_once_value(builder, start)
        count = context.make_array(weights)(context, builder, arguments[4]).nitems
        with cgutils.for_range(builder, count) as loop:
            weight = builder.load(item(weights, arguments[4], loop.index))
            row = builder.bitcast(item(rows, arguments[5], loop.index, zero), vector.as_pointer())
            factor = spread(builder.fmul(weight, arguments[3]))
            term = builder.fmul(factor, builder.load(row, align=8), flags=["contract"])
            builder.store(builder.fadd(builder.load(total), term, flags=["contract"]), total)
        builder.store(builder.load(total), target, align=8)
        return context.get_dummy_value()

    return types.none(size, out, types.boolean, types.float64, weights, rows), build


@helper
def combine(size: Size, out: Floats, keep: float, sign: float, a: Floats, B: Floats) -> None:
    """out = keep * out + sign * a @ B, for a row `out` of n values. `keep` is 0 or 1."""
    if len(size):
        _combine(size, out, keep != 0.0, sign, a, B)
        return
    for j in range(len(out)):
        out[j] = out[j] if keep else 0.0
    for k in range(len(a)):
        weight = sign * a[k]
        for j in range(len(out)):
            out[j] += weight * B[k, j]


@helper
def multiply(size: Size, out: Floats, keep: float, sign: float, A: Floats, B: Floats) -> None:
    """out = keep * out + sign * A @ B, where `out` and `B` have rows of n values."""
    for i in range(len(A)):
        combine(size, out[i], keep, sign, A[i], B)


@helper
def multiply_transposed(
    size: Size, out: Floats, keep: float, sign: float, A: Floats, B: Floats
) -> None:
    """out = keep * out + sign * Aᵀ @ B, where `out` and `B` have rows of n values."""
    for i in range(A.shape[1]):
        combine(size, out[i], keep, sign, A[:, i], B)


@helper
def dot(size: Size, a: Floats, b: Floats) -> float:
    """The scalar product of two rows of n values."""
    total = 0.0
    for j in range(len(size) or len(a)):
        total += a[j] * b[j]
    return total


@helper
def copy_row(size: Size, out: Floats, a: Floats) -> None:
    for j in range(len(size) or len(a)):
        out[j] = a[j]


@helper
def copy_rows(size: Size, out: Floats, A: Floats) -> None:
    for i in range(len(A)):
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
