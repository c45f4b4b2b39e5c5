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

from trimtab.jit.staging import DOUBLE, Accumulator, Array, Flag, Index, Number, Row, builder, loop

# With AVX2's 16 registers: the widest rows of which a whole matrix fits in them, the longest sums
# that can be unrolled without spilling, and the number of sums that a product keeps there.
_IN_REGISTERS, _UNROLLED, _SUMS = 4, 6, 10


def _lanes(width: int) -> int:
    """Narrow vectors waste less of a short row, and of its triangle."""
    return min(width, 2 if width <= _IN_REGISTERS else 4)


def _pieces(width: int) -> list[tuple[int, int]]:
    """Each piece's first entry and its lanes. The last piece is halved if that still holds it."""
    lanes = _lanes(width)
    return [(j, min(lanes, 2) if width - j <= 2 else lanes) for j in range(0, width, lanes)]


def padded_stride(width: int) -> int:
    """The length of a row that holds whole pieces."""
    return width + -width % _lanes(width)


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
    spills: bool = True  # whether `spill` has any effect

    @staticmethod
    def of(array: Array, width: int, *, padded: bool = False) -> "Matrix":
        if array.strides[1] != 1:
            raise TypeError("a matrix of fixed size must be contiguous")
        stride = padded_stride(width) if padded else width
        return Matrix(array.data, array.shape, (stride, 1), width, stride)

    def blank(self, rows: int) -> "Matrix":
        """Room on the stack for padded rows of the same width."""
        room = cgutils.alloca_once(
            builder(), ir.ArrayType(DOUBLE, rows * padded_stride(self.width))
        )
        room.align = 32
        array = Array(builder().bitcast(room, DOUBLE.as_pointer()), (rows, self.width), (0, 1))
        return replace(Matrix.of(array, self.width, padded=True), spills=self.spills)

    def columns(self, first: Index, width: int) -> "Matrix":
        """Some of the columns, which are few enough for products to stay in registers."""
        return replace(self, data=self.offset(0, first).data, width=width, spills=False)

    def spill(self) -> None:
        """Have what was stored read again, or LLVM would try to keep it all in registers."""
        if self.spills and self.width > _UNROLLED:
            kind = ir.FunctionType(ir.VoidType(), [self.data.type])
            builder().asm(kind, "", "r,~{memory}", [self.data], side_effect=True)

    def numbers(self, i: int) -> Iterator[Number]:
        """Row i as scalars. Each is loaded as it is used, so as not to wait in a register."""
        return (self[i, j] for j in range(self.width))

    def diagonal(self) -> Row:
        return row_of([self[j, j] for j in range(self.width)])

    def _piece(self, i: Index, first: int, lanes: int) -> Number:
        if first + lanes > self.stride:
            return Number.packed((self[i, j] for j in range(first, self.width)), lanes)
        return Number(builder().load(self.pointer(i, first, lanes), align=8))

    def row(self, i: Index, length: int | None = None) -> Row:
        """Row i, or as many of its pieces as hold the first `length` entries."""
        pieces = [piece for piece in _pieces(self.width) if piece[0] < (length or self.width)]
        return Row([self._piece(i, *piece) for piece in pieces])

    def put_row(self, i: int, row: Row) -> None:
        for (first, lanes), piece in zip(_pieces(self.width), row.pieces, strict=False):
            if first + lanes > self.stride:
                for j in range(first, self.width):
                    self[i, j] = row[j]
            else:
                builder().store(piece.value, self.pointer(i, first, lanes), align=8)

    def mirrored_row(self, i: int) -> Row:
        """Row i of the symmetric matrix that has this one's lower triangle."""
        pieces = []
        for first, lanes in _pieces(self.width):
            columns = range(first, min(first + lanes, self.width))
            if columns[-1] <= i:
                pieces.append(self._piece(i, first, lanes))
            else:
                pieces.append(Number.packed((self[max(i, j), min(i, j)] for j in columns), lanes))
        return Row(pieces)


def matrices(arrays: Sequence[Array], *widths: int, padded: bool = False) -> list[Matrix]:
    """These arrays, whose rows have these widths."""
    return [Matrix.of(*pair, padded=padded) for pair in zip(arrays, widths, strict=True)]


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
    (rows, depth), lanes = shape, _lanes(B.width)
    out, blocks = out or B.blank(rows), [dict[int, int]()]
    for i in range(rows):
        length = i + 1 if lower else B.width
        if sum(-(-one // lanes) for one in (*blocks[-1].values(), length)) > _SUMS:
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
