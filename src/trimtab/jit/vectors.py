"""The vector and small-matrix primitives that kernels call, in the manner of the BLAS.

Each takes first the *width* of the rows that it works on, in one of three ways:

| Width | Rows | Compiled |
|---|---|---|
| `size_of(n)` | n values | for each n, with a whole row in registers: the fastest |
| an `int`, or `range(first, stop)` | padded to whole vectors: see `padded_zeros` | once |
| `()` | as long as those of the first operand, or of B in a product | once |

A padded width is rounded up to a multiple of `VECTOR`, and `first` must be one already. A "row" may
then be any contiguous array, which is taken as flat. Nothing is checked against an array's shape.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import numpy as np
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array
from numpy.typing import NDArray

from trimtab.arrays import Floats
from trimtab.jit import staging
from trimtab.jit.compile import helper, summation
from trimtab.jit.staging import Accumulator, Array, Index, Integer, Number, Strip, loop, staged

VECTOR = 8  # float64 values in the widest vector register, and in a cache line
_WIDEST_ROW = 32  # that fits in the registers

# A tuple's length is part of its type, so a kernel that takes one is compiled for each length.
Size = tuple[int, ...]
Width = tuple[Integer, ...] | Integer | slice  # as a staged function sees it
_Scalar = TypeVar("_Scalar", bound=np.generic)


def size_of(states: int) -> Size:
    """The width for a model's rows. Those too wide for the registers share one kernel, with ()."""
    return (0,) * states if states <= _WIDEST_ROW else ()


def aligned_zeros(*shape: int, allocate: Callable[[int], Floats] = np.zeros) -> Floats:
    """An array that starts on a cache line. `allocate=np.empty` leaves it uninitialised."""
    block = allocate(math.prod(shape) + VECTOR)
    return block[-block.ctypes.data // 8 % VECTOR :][: math.prod(shape)].reshape(shape)


def padded_length(count: int) -> int:
    return count + -count % VECTOR


def padded_zeros(*shape: int) -> Floats:
    """Aligned zeros, with the last axis lengthened to a whole number of vectors."""
    return aligned_zeros(*shape[:-1], padded_length(shape[-1]))


def strips(width: Width, operand: Array, *, overlap: bool = False) -> Iterator[Strip]:
    """Cover the columns, with compiled loops unless the width is a `Size`.

    A `Size` is one vector, so that a later load is forwarded from one store. With `overlap` it is
    whole vectors instead, of which the last overlaps the one before, because a ragged end is slow.
    """
    if isinstance(width, Integer):
        width = slice(0, width)
    if isinstance(width, slice):
        yield from (Strip(j, [(0, VECTOR)]) for j in loop(width.start, width.stop, VECTOR))
    elif n := len(width):
        lanes = min(n, VECTOR) if overlap else n
        yield Strip(0, [(min(j, n - lanes), lanes) for j in range(0, n, lanes)])
    else:
        length, start = operand.shape[-1], Integer(staging.raw(0))
        for lanes in (VECTOR, VECTOR // 2, 1):
            stop = Integer(staging.raw(length - length % lanes))  # type: ignore[operator]
            yield from (Strip(j, [(0, lanes)]) for j in loop(start, stop, lanes))
            start = stop


@staged
def short() -> None:
    """Keep the loop around this call as written.

    For a loop of a few turns, such as one over the sensors, the checks that come with unrolling and
    vectorising cost more than the work itself.
    """
    staging.keep_rolled()


@staged
def dot(width: Width, a: Array, b: Array) -> Number:
    """a·b, added in any order."""
    if isinstance(width, tuple) and width:
        return (a[0, (whole := next(strips(width, a)))] * b[0, whole]).total()
    widths = (VECTOR, VECTOR // 2, 1) if isinstance(width, tuple) else (VECTOR,)
    sums = {lanes: Accumulator(Strip(0, [(0, lanes)]).zeros()) for lanes in widths}
    for s in strips(width, a):
        sums[s.pieces[0][1]].add(a[0, s] * b[0, s])
    return staging.Row([one.row.pieces[0] for one in sums.values()]).total()


@staged
def scale_row(width: Width, out: Array, factor: Number, a: Array) -> None:
    """out = factor * a."""
    for s in strips(width, a):
        out[0, s] = a[0, s] * factor


@staged
def add_row(width: Width, out: Array, factor: Number, a: Array) -> None:
    """out += factor * a."""
    for s in strips(width, a, overlap=True):
        out[0, s] += a[0, s] * factor


@staged
def copy_row(width: Width, out: Array, a: Array) -> None:
    for s in strips(width, a):
        out[0, s] = a[0, s]


@staged
def copy_rows(width: Width, out: Array, A: Array, rows: Index | None = None) -> None:
    """out = A, or only its first `rows`."""
    for s in strips(width, A):
        for i in loop(0, rows or A.shape[0]):
            out[i, s] = A[i, s]


@staged
def add_rows(width: Width, out: Array, A: Array, rows: Index | None = None) -> None:
    """out += A, or only its first `rows`."""
    for s in strips(width, A):
        for i in loop(0, rows or A.shape[0]):
            out[i, s] += A[i, s]


@staged
def add_products(width: Width, out: Array, A: Array, B: Array, rows: Index) -> None:
    """out += diag(Aᵀ B), over the first `rows` of both."""
    for s in strips(width, A):
        total = Accumulator(out[0, s])
        for k in loop(0, rows):
            total.add(A[k, s] * B[k, s])
        out[0, s] = total.row


def _multiply(
    width: Width, out: Array, keep: Number, sign: Number, A: Array, B: Array, *counts: Index
) -> None:
    """out = keep * out + sign * A @ B, where `keep` is 0.0 or 1.0.

    With the `counts` rows and depth, A[:rows, :depth] stands for A.
    """
    rows, depth = [*counts, *[A.shape[0], A.shape[-1]][len(counts) :]]

    def fill(s: Strip, first: Index, count: int) -> None:
        sums = [Accumulator(s.zeros()) for _ in range(count)]
        for k in loop(0, depth):
            row = B[k, s]
            for i, total in enumerate(sums):
                total.add(row * A[first + i, k])
        for i, total in enumerate(sums):
            # Unlike 0.0, −0.0 changes no sum, so LLVM drops the addition where `keep` is constant.
            old = out[first + i, s].where(keep.like(0.0) < keep, -0.0)
            out[first + i, s] = old + total.row * sign

    for s in strips(width, B, overlap=True):
        if rows == 1:
            fill(s, 0, 1)
            continue
        # Several rows at once hide the latency of each sum, as far as the registers hold them.
        size, count = len(width) if isinstance(width, tuple) else 0, Integer(staging.raw(rows))
        together = min(size, 3 if len(s.pieces) <= 2 else 2) or 4
        for first in loop(0, blocked := count - count % together, together):
            fill(s, first, together)
        for first in loop(blocked, count):
            fill(s, first, 1)


multiply = staged(_multiply)


@staged
def multiply_transposed(
    width: Width, out: Array, keep: Number, sign: Number, A: Array, B: Array, *counts: Index
) -> None:
    """`multiply` with Aᵀ for A. `counts` are of the transpose."""
    _multiply(width, out, keep, sign, A.T, B, *counts)


@staged
def combine(
    width: Width, out: Array, keep: Number, sign: Number, a: Array, B: Array, *depth: Index
) -> None:
    """`multiply` for one row: out = keep * out + sign * a @ B, or with a[:depth] for a."""
    _multiply(width, out, keep, sign, a, B, 1, *depth)


@helper
def dot_of_first(a: Floats, b: Floats, count: int) -> float:
    """a[:count]·b[:count], added in order. For a few terms it is quicker than `dot`."""
    total = 0.0
    for j in range(count):
        short()
        total += a[j] * b[j]
    return total


@summation
def weighted_dot(size: Size, weights: Floats, a: Floats, b: Floats) -> float:
    """aᵀ diag(weights) b."""
    total = 0.0
    for j in range(len(size) or len(weights)):
        total += weights[j] * a[j] * b[j]
    return total


@helper
def symmetrise(size: Size, A: Floats) -> None:
    """Copy the lower triangle over the upper."""
    for i in range(len(size) or len(A)):
        for j in range(i):
            A[j, i] = A[i, j]


def _at(_: Any, stack: Any, k: Any) -> Any:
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


# at(stack, k) is stack[k], or stack[0] if k is past the end, as for a matrix that is constant in
# time. The view holds no reference, which spares an atomic count, so it must not outlive `stack`.
at: Callable[[NDArray[_Scalar], int], NDArray[_Scalar]] = intrinsic(_at)
