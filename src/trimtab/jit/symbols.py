"""Numbers and rows whose arithmetic writes LLVM instructions, for kernels of fixed sizes.

Python's loops run once, at compile time, and leave straight runs of vector instructions.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from trimtab.arrays import Floats
from trimtab.jit.products import Size, mark_short, spread_over

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_FUSED = ["contract"]

# With AVX2's 16 registers: the widest rows of which a whole matrix fits in them, the longest sums
# that can be written out without spilling, and the number of sums that a product keeps there.
_IN_REGISTERS, _WRITTEN_OUT, _SUMS = 4, 6, 10


def _lanes(width: int) -> int:
    """Narrow vectors waste less of a short row, and of its triangle."""
    return min(width, 2 if width <= _IN_REGISTERS else 4)


def _cuts(width: int) -> list[tuple[int, int]]:
    """Each piece's first entry and its lanes. The last piece is halved if that still holds it."""
    lanes = _lanes(width)
    return [(j, min(lanes, 2) if width - j <= 2 else lanes) for j in range(0, width, lanes)]


def padded(width: int) -> int:
    return width + -width % _lanes(width)


@dataclass(frozen=True)
class Number:
    builder: Any
    value: Any

    def _with(self, operation: Any, other: "Number | float") -> "Number":
        return Number(self.builder, operation(self.value, _raw(other), flags=_FUSED))

    def __add__(self, other: "Number") -> "Number":
        return self._with(self.builder.fadd, other)

    def __sub__(self, other: "Number") -> "Number":
        return self._with(self.builder.fsub, other)

    def __mul__(self, other: "Number | float") -> "Number":
        return self._with(self.builder.fmul, other)

    def reciprocal(self) -> "Number":
        return Number(self.builder, self.builder.fdiv(_DOUBLE(1.0), self.value))

    def root(self) -> "Number":
        sqrt = self.builder.module.declare_intrinsic("llvm.sqrt", [_DOUBLE])
        return Number(self.builder, self.builder.call(sqrt, [self.value]))

    def constant(self, value: float) -> "Number":
        return Number(self.builder, _DOUBLE(value))

    def exceeds(self, other: "Number") -> Any:
        return self.builder.fcmp_ordered(">", self.value, other.value)

    def is_number(self) -> Any:
        return self.builder.fcmp_ordered("ord", self.value, self.value)

    def where(self, flag: Any, otherwise: float) -> "Number":
        return Number(self.builder, self.builder.select(flag, self.value, _DOUBLE(otherwise)))


def _raw(number: Number | float) -> Any:
    return number.value if isinstance(number, Number) else _DOUBLE(number)


def _packed(numbers: Sequence[Number], lanes: int) -> Any:
    piece = ir.VectorType(_DOUBLE, lanes)(None)
    for lane, number in enumerate(numbers):
        piece = number.builder.insert_element(piece, number.value, _INDEX(lane))
    return piece


def _part(builder: Any, piece: Any, first: int, lanes: int) -> Any:
    if lanes == piece.type.count:
        return piece
    chosen = ir.VectorType(_INDEX, lanes)(list(range(first, first + lanes)))
    return builder.shuffle_vector(piece, piece, chosen)


@dataclass(frozen=True)
class Row:
    """A row as short vectors, padded with zeros. Two rows give a result as long as the shorter."""

    builder: Any
    pieces: Sequence[Any]

    @classmethod
    def of(cls, numbers: Sequence[Number]) -> "Row":
        pieces = [_packed(numbers[j : j + lanes], lanes) for j, lanes in _cuts(len(numbers))]
        return cls(numbers[0].builder, pieces)

    def __getitem__(self, j: int) -> Number:
        piece, lane = divmod(j, self.pieces[0].type.count)
        return Number(self.builder, self.builder.extract_element(self.pieces[piece], _INDEX(lane)))

    def _pairs(self, other: "Row | Number | float") -> Iterator[tuple[Any, Any]]:
        if isinstance(other, Row):
            return zip(self.pieces, other.pieces, strict=False)
        spread = spread_over(self.builder, self.pieces[0].type, _raw(other))
        return ((piece, _part(self.builder, spread, 0, piece.type.count)) for piece in self.pieces)

    def _with(self, operation: Any, other: "Row | Number | float") -> "Row":
        return Row(self.builder, [operation(a, b, flags=_FUSED) for a, b in self._pairs(other)])

    def __add__(self, other: "Row") -> "Row":
        return self._with(self.builder.fadd, other)

    def __sub__(self, other: "Row") -> "Row":
        return self._with(self.builder.fsub, other)

    def __mul__(self, other: "Row | Number | float") -> "Row":
        return self._with(self.builder.fmul, other)

    def where(self, flag: Any) -> "Row":
        """The row, or zeros unless the flag is set."""
        pieces = [self.builder.select(flag, piece, piece.type(None)) for piece in self.pieces]
        return Row(self.builder, pieces)

    def _below(self, other: "Row") -> list[Any]:
        return [self.builder.fcmp_ordered("<", a, b) for a, b in self._pairs(other)]

    def maximum(self, other: "Row") -> "Row":
        choices = zip(self._below(other), other.pieces, self.pieces, strict=True)
        return Row(self.builder, [self.builder.select(*choice) for choice in choices])

    def anywhere_below(self, *limits: "Row") -> Any:
        """Whether some entry is below all of its limits."""
        builder, tests = self.builder, zip(*map(self._below, limits), strict=True)
        flags = (reduce(builder.and_, piece) for piece in tests)
        masks = (builder.bitcast(one, ir.IntType(one.type.count)) for one in flags)
        return reduce(builder.or_, (builder.icmp_unsigned("!=", one, one.type(0)) for one in masks))

    def total(self) -> Number:
        builder, pieces = self.builder, list(self.pieces)
        while len(pieces) > 1 or pieces[0].type.count > 1:
            first = pieces.pop(0)
            if pieces and pieces[0].type == first.type:
                pieces[0] = builder.fadd(first, pieces[0], flags=_FUSED)
            else:
                lanes = first.type.count // 2
                pieces[:0] = (_part(builder, first, j, lanes) for j in (0, lanes))
        return Row(builder, pieces)[0]


def weighted_sum(weights: Iterable[Number], rows: Iterable[Row], start: Row | None = None) -> Row:
    for weight, row in zip(weights, rows, strict=True):
        start = row * weight if start is None else start + row * weight
    assert start is not None
    return start


@dataclass(frozen=True)
class Matrix:
    """Rows of `width` numbers in memory, `stride` apart. A 1-D array is its row 0.

    An index is a Python integer, or the counter of a compiled loop.
    """

    builder: Any
    data: Any
    width: int
    stride: int
    settles: bool = True

    def blank(self, rows: int) -> "Matrix":
        """Room on the stack for padded rows of the same width."""
        stride = padded(self.width)
        room = cgutils.alloca_once(self.builder, ir.ArrayType(_DOUBLE, rows * stride))
        room.align = 32
        data = self.builder.bitcast(room, _DOUBLE.as_pointer())
        return replace(self, data=data, stride=stride)

    def with_padding(self) -> "Matrix":
        """The same memory, for an array whose rows are `padded`."""
        return replace(self, stride=padded(self.width))

    def strip(self, first: Any, width: int) -> "Matrix":
        """Some of the columns, which are few enough for products to stay in registers."""
        data = self._address(0, first, _DOUBLE)
        return replace(self, data=data, width=width, settles=False)

    def settle(self) -> None:
        """Have what was stored read again, or LLVM would try to keep it all in registers."""
        if self.settles and self.width > _WRITTEN_OUT:
            kind = ir.FunctionType(ir.VoidType(), [self.data.type])
            self.builder.asm(kind, "", "r,~{memory}", [self.data], side_effect=True)

    def _address(self, i: Any, j: Any, kind: Any) -> Any:
        builder, address = self.builder, self.data
        if isinstance(i, int) and isinstance(j, int):
            offsets = [_INDEX(i * self.stride + j)]
        else:
            i, j = (cgutils.intp_t(one) if isinstance(one, int) else one for one in (i, j))
            offsets = [builder.mul(i, i.type(self.stride)), j]
        for offset in offsets:
            address = builder.gep(address, [offset], inbounds=True)
        return builder.bitcast(address, kind.as_pointer())

    def get(self, i: Any, j: Any) -> Number:
        return Number(self.builder, self.builder.load(self._address(i, j, _DOUBLE)))

    def put(self, i: int, j: int, number: Number) -> None:
        self.builder.store(number.value, self._address(i, j, _DOUBLE))

    def numbers(self, i: int) -> Iterator[Number]:
        """Each is loaded only as it is used, so that it does not wait in a register."""
        return (self.get(i, j) for j in range(self.width))

    def diagonal(self) -> Row:
        return Row.of([self.get(j, j) for j in range(self.width)])

    def _piece(self, i: Any, first: int, lanes: int) -> Any:
        if first + lanes > self.stride:
            return _packed([self.get(i, j) for j in range(first, self.width)], lanes)
        return self.builder.load(self._address(i, first, ir.VectorType(_DOUBLE, lanes)), align=8)

    def row(self, i: Any, length: int | None = None) -> Row:
        """Row i, or as many of its pieces as hold the first `length` entries."""
        cuts = [cut for cut in _cuts(self.width) if cut[0] < (length or self.width)]
        return Row(self.builder, [self._piece(i, *cut) for cut in cuts])

    def put_row(self, i: int, row: Row) -> None:
        for (first, lanes), piece in zip(_cuts(self.width), row.pieces, strict=False):
            if first + lanes > self.stride:
                for j in range(first, self.width):
                    self.put(i, j, row[j])
            else:
                self.builder.store(piece, self._address(i, first, piece.type), align=8)

    def mirrored_row(self, i: int) -> Row:
        """Row i of the symmetric matrix that has this one's lower triangle."""
        pieces = []
        for first, lanes in _cuts(self.width):
            columns = range(first, min(first + lanes, self.width))
            if columns[-1] <= i:
                pieces.append(self._piece(i, first, lanes))
            else:
                pieces.append(_packed([self.get(max(i, j), min(i, j)) for j in columns], lanes))
        return Row(self.builder, pieces)


View = Callable[..., list[Matrix]]


def product(
    weight: Callable[[int, Any], Number],
    B: Matrix,
    shape: tuple[int, int],
    start: Matrix | None = None,
    *,
    out: Matrix | None = None,
    lower: bool = False,
) -> Matrix:
    """start + A @ B, or only its lower triangle. A has this shape, and the entries `weight(i, k)`.

    The result is new unless `out` is given, which may be `start`.
    """
    (rows, depth), lanes = shape, _lanes(B.width)
    out, blocks = out or B.blank(rows), [dict[int, int]()]
    for i in range(rows):
        length = i + 1 if lower else B.width
        if sum(-(-one // lanes) for one in (*blocks[-1].values(), length)) > _SUMS:
            blocks.append({})
        blocks[-1][i] = length
    for lengths in blocks:
        sums = {i: start.row(i, length) if start else None for i, length in lengths.items()}
        for i, row in _accumulated(weight, B, depth, lengths, sums).items():
            out.put_row(i, row)
        out.settle()
    return out


def _accumulated(
    weight: Callable[[int, Any], Number],
    B: Matrix,
    depth: int,
    lengths: dict[int, int],
    starts: Mapping[int, Row | None],
) -> dict[int, Row]:
    """A few rows of a product at once, which hides the latency of each sum."""

    def add(k: Any, sums: Mapping[int, Row | None]) -> dict[int, Row]:
        return {i: weighted_sum([weight(i, k)], [B.row(k, lengths[i])], sums[i]) for i in sums}

    builder, sums = B.builder, add(0, starts)
    if depth <= _WRITTEN_OUT:
        for k in range(1, depth):
            sums = add(k, sums)
        return sums
    slots = {i: [cgutils.alloca_once_value(builder, one) for one in sums[i].pieces] for i in sums}

    def loaded() -> dict[int, Row]:
        return {i: Row(builder, [builder.load(slot) for slot in slots[i]]) for i in slots}

    with cgutils.for_range(builder, cgutils.intp_t(depth), cgutils.intp_t(1)) as loop:
        mark_short(builder)
        for i, row in add(loop.index, loaded()).items():
            for piece, slot in zip(row.pieces, slots[i], strict=True):
                builder.store(piece, slot)
    return loaded()


def written(write: Callable[..., Any]) -> Callable[[Size, Size, tuple[Floats | bool, ...]], bool]:
    """Make `step(size, sensors, arrays)` for kernels to call, from what `write(n, m, view)` writes.

    `view(*widths)` gives the arrays as matrices. Flags among them go to `write` as further
    arguments. The step returns `write`'s flag, if any.
    """

    def step(_: Any, size: Any, sensors: Any, arrays: Any) -> Any:
        def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            values = list(zip(arrays, cgutils.unpack_tuple(builder, arguments[2]), strict=True))
            flags = [value for kind, value in values if isinstance(kind, types.Boolean)]
            starts = [
                context.make_array(kind)(context, builder, value).data
                for kind, value in values
                if isinstance(kind, types.Array)
            ]

            def view(*widths: int) -> list[Matrix]:
                pairs = zip(starts, widths, strict=True)
                return [Matrix(builder, data, width, width) for data, width in pairs]

            return write(len(size), len(sensors), view, *flags) or cgutils.false_bit

        contiguous = all(one.layout == "C" for one in arrays if isinstance(one, types.Array))
        return (types.boolean(size, sensors, arrays), build) if contiguous else None

    return intrinsic(step)  # type: ignore[no-any-return]
