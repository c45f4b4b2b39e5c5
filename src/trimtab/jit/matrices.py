"""Staged matrices of sizes fixed at compile time, whose products are unrolled in full.

Where `vectors.multiply` loops over rows and reads and writes memory, a whole filter step written
with these becomes one run of vector instructions, most of it in registers. The price is a kernel
for each pair of sizes.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import reduce

from llvmlite import ir
from numba.core import cgutils

from trimtab.jit.processors import register_lanes
from trimtab.jit.staging import (
    DOUBLE,
    Accumulator,
    Array,
    Flag,
    Index,
    Integer,
    Number,
    Row,
    builder,
    loop,
    raw,
)

_UNROLLED = 8  # The most terms of a sum that are written out, and not looped over

# The sums that a product keeps in registers, by their lanes: AVX2 has 16 and AVX-512 has 32.
_SUMS = {4: 10, 8: 16}


def _pieces(width: int) -> list[tuple[int, int]]:
    """Each piece's first entry and its lanes. The last is halved while it holds the rest."""
    lanes = register_lanes()
    return [(j, min(lanes, 1 << (width - j - 1).bit_length())) for j in range(0, width, lanes)]


def row_of(numbers: Sequence[Number]) -> Row:
    return Row([Number.packed(numbers[j : j + lanes], lanes) for j, lanes in _pieces(len(numbers))])


def anywhere_below(row: Row, *limits: Row) -> Flag:
    """Whether some entry is below all of its limits."""
    pieces = zip(row.pieces, *(limit.pieces for limit in limits), strict=True)
    flags: list[Flag] = [
        reduce(Flag.__and__, (own < one for one in rest)).any() for own, *rest in pieces
    ]
    return reduce(Flag.__or__, flags)


def weighted_sum(weights: Iterable[Number], rows: Iterable[Row], start: Row | None = None) -> Row:
    for weight, row in zip(weights, rows, strict=True):
        start = row * weight if start is None else start + row * weight
    assert start is not None
    return start


@dataclass(frozen=True)
class Matrix(Array):
    """Rows of `width` numbers, `stride` apart. Each is read padded with zeros to whole pieces."""

    width: int
    stride: int

    @staticmethod
    def of(array: Array, width: int) -> "Matrix":
        if array.strides[1] != 1:
            raise TypeError("a matrix of fixed size must be contiguous")
        return Matrix(array.data, array.shape, (width, 1), width, width)

    @staticmethod
    def at(stack: Array, k: Integer, rows: int, width: int) -> "Matrix":
        """stack[k], or stack[0] if that is its only entry."""
        stride = Integer(raw(0)).where(Integer(raw(stack.shape[0])) < 2, rows * width)
        start = Matrix.of(stack, width).offset(0, k * stride)
        return Matrix(start.data, (rows, width), (width, 1), width, width)

    @staticmethod
    def blank(rows: int, width: int) -> "Matrix":
        """Room on the stack for padded rows. LLVM keeps it in registers if it can."""
        lanes = _pieces(width)[0][1]
        stride = width + -width % lanes
        room = cgutils.alloca_once(builder(), ir.ArrayType(DOUBLE, rows * stride))
        room.align = 8 * lanes
        data = builder().bitcast(room, DOUBLE.as_pointer())
        return Matrix(data, (rows, width), (stride, 1), width, stride)

    def after(self, rows: Index) -> "Matrix":
        """The rows that follow these first ones."""
        return replace(self, data=self.offset(rows, 0).data)

    def columns(self, first: Index, width: int) -> "Matrix":
        return replace(self, data=self.offset(0, first).data, width=width)

    def spill(self) -> None:
        """Have what was stored read again, or LLVM would try to keep it all in registers."""
        if self.width > register_lanes():
            kind = ir.FunctionType(ir.VoidType(), [self.data.type])
            builder().asm(kind, "", "r,~{memory}", [self.data], side_effect=True)

    def numbers(self, i: int) -> Iterator[Number]:
        """Row i as scalars. Each is loaded as it is used, so as not to wait in a register."""
        return (self[i, j] for j in range(self.width))

    def diagonal(self) -> Row:
        return row_of([self[j, j] for j in range(self.width)])

    def _piece(self, i: Index, first: int, lanes: int) -> Number:
        held = self.pointer(i, first, min(lanes, self.stride - first))
        return Number(builder().load(held, align=8)).resized(lanes)

    def row(self, i: Index, length: int | None = None) -> Row:
        """Row i, or as many of its pieces as hold the first `length` entries."""
        pieces = [piece for piece in _pieces(self.width) if piece[0] < (length or self.width)]
        return Row([self._piece(i, *piece) for piece in pieces])

    def put_row(self, i: Index, row: Row) -> None:
        for (first, lanes), piece in zip(_pieces(self.width), row.pieces, strict=False):
            held = min(lanes, self.stride - first)
            builder().store(piece.resized(held).value, self.pointer(i, first, held), align=8)

    def put_rows(self, source: "Matrix", count: int) -> None:
        for i in range(count):
            self.put_row(i, source.row(i))

    def put_symmetric(self, lower: "Matrix") -> None:
        """Fill this with the symmetric matrix that has the other's lower triangle."""
        for i in range(self.width):
            self.put_row(i, lower.row(i, i + 1))
            for j in range(i):
                self[j, i] = lower[i, j]


def matrices(arrays: Sequence[Array], *widths: int) -> list[Matrix]:
    """These arrays, whose rows have these widths."""
    return [Matrix.of(*pair) for pair in zip(arrays, widths, strict=True)]


def product(
    A: Array,
    B: Matrix,
    shape: tuple[int, int],
    start: Matrix | None = None,
    *,
    out: Matrix | None = None,
    lower: bool = False,
    sign: float = 1.0,
) -> Matrix:
    """start + sign * A @ B, or only its lower triangle. A has this shape.

    The result is new unless `out` is given, which may be `start`.
    """
    (rows, depth), lanes = shape, register_lanes()
    out, blocks = out or Matrix.blank(rows, B.width), [dict[int, int]()]
    for i in range(rows):
        length = i + 1 if lower else B.width
        if sum(-(-one // lanes) for one in (*blocks[-1].values(), length)) > _SUMS[lanes]:
            blocks.append({})
        blocks[-1][i] = length
    for lengths in blocks:  # A few rows at once hide the latency of each sum.
        sums = {i: start.row(i, length) if start else None for i, length in lengths.items()}
        for k in range(depth if depth <= _UNROLLED else 1):
            totals = {
                i: weighted_sum([A[i, k] * sign], [B.row(k, lengths[i])], sums[i]) for i in sums
            }
            sums = dict(totals)
        if depth > _UNROLLED:
            running = {i: Accumulator(row) for i, row in totals.items()}
            for later in loop(1, depth):
                for i, total in running.items():
                    total.add(B.row(later, lengths[i]) * (A[i, later] * sign))
            totals = {i: total.row for i, total in running.items()}
        for i, row in totals.items():
            out.put_row(i, row)
        out.spill()
    return out
