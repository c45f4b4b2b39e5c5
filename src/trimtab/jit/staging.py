"""Staged SIMD arithmetic: Python that runs at compile time and emits LLVM instructions.

A function marked `@staged` is called from kernels like any other, but its body sees symbols in
place of values. Arithmetic on a `Number`, `Integer` or `Row` emits an instruction. Python's own
loops and conditions are resolved while compiling, and so leave straight-line code; `loop` and
`branches` emit control flow. Every vector primitive in Trimtab is written with these symbols.

Rompf and Odersky (2010), "Lightweight modular staging", describe the technique.
"""

import operator
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from functools import reduce
from typing import Any, Generic, NamedTuple, TypeVar, overload

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

DOUBLE, INT32, INTP = ir.DoubleType(), ir.IntType(32), cgutils.intp_t

_TARGET = ContextVar[tuple[Any, list[str]]]("the builder in use, and its floating-point flags")


@contextmanager
def emitting(into: Any, *, fused: bool = True) -> Iterator[None]:
    """Send instructions to this LLVM builder. `fused` lets it contract a·b + c into one FMA."""
    token = _TARGET.set((into, ["contract"] if fused else []))
    try:
        yield
    finally:
        _TARGET.reset(token)


def builder() -> Any:
    return _TARGET.get()[0]


def _call(name: str, result: Any, *values: Any, **options: Any) -> Any:
    """An LLVM intrinsic, overloaded on the type of its last argument."""
    kind = values[-1].type
    suffix = f"v{kind.count}f64" if isinstance(kind, ir.VectorType) else "f64"
    signature = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder().module, signature, f"llvm.{name}.{suffix}")
    return builder().call(function, values, **options)


@dataclass(frozen=True)
class Flag:
    """A boolean, or one in each lane of a vector."""

    value: Any

    def __and__(self, other: "Flag") -> "Flag":
        return Flag(builder().and_(self.value, other.value))

    def __or__(self, other: "Flag") -> "Flag":
        return Flag(builder().or_(self.value, other.value))

    def __invert__(self) -> "Flag":
        return Flag(builder().not_(self.value))

    def any(self) -> "Flag":
        mask = builder().bitcast(self.value, ir.IntType(self.value.type.count))
        return Flag(builder().icmp_unsigned("!=", mask, mask.type(0)))


def _integer(name: str) -> Callable[["Integer", "Index"], "Integer"]:
    return lambda a, b: Integer(getattr(builder(), name)(a.value, raw(b)))


@dataclass(frozen=True)
class Integer:
    """A length or an index that is known only at run time. `%` is for those that are positive."""

    value: Any

    __add__ = __radd__ = _integer("add")
    __mul__ = __rmul__ = _integer("mul")
    __sub__, __mod__ = _integer("sub"), _integer("urem")

    def __lt__(self, other: "Index") -> Flag:
        return Flag(builder().icmp_signed("<", self.value, raw(other)))

    def differs(self, other: "Index") -> Flag:
        return Flag(builder().icmp_signed("!=", self.value, raw(other)))

    def at_most(self, limit: "Index") -> "Integer":
        return self.where(self < limit, limit)

    def where(self, flag: Flag, otherwise: "Index") -> "Integer":
        return Integer(builder().select(flag.value, self.value, raw(otherwise)))


Index = int | Integer


def raw(index: Index) -> Any:
    return index.value if isinstance(index, Integer) else INTP(index)


def _floating(name: str) -> Callable[["Number", "Number | float"], "Number"]:
    def operation(a: "Number", b: "Number | float") -> "Number":
        return Number(getattr(builder(), name)(a.value, a.like(b).value, flags=_TARGET.get()[1]))

    return operation


@dataclass(frozen=True)
class Number:
    """A float64, or a vector of them. A scalar on the right of an operator is broadcast."""

    value: Any

    __add__, __sub__ = _floating("fadd"), _floating("fsub")
    __mul__, __truediv__ = _floating("fmul"), _floating("fdiv")

    @staticmethod
    def constant(value: float, lanes: int = 0) -> "Number":
        return Number(ir.VectorType(DOUBLE, lanes)(value) if lanes else DOUBLE(value))

    @staticmethod
    def packed(numbers: Iterable["Number"], lanes: int) -> "Number":
        """A vector of these scalars, padded with zeros."""
        vector = ir.VectorType(DOUBLE, lanes)(None)
        for lane, number in enumerate(numbers):
            vector = builder().insert_element(vector, number.value, INT32(lane))
        return Number(vector)

    @property
    def lanes(self) -> int:
        """0 for a scalar."""
        return getattr(self.value.type, "count", 0)

    def like(self, other: "Number | Integer | float") -> "Number":
        """`other`, with as many lanes as this number has."""
        if isinstance(other, Integer):
            other = Number(builder().sitofp(other.value, DOUBLE))
        if not isinstance(other, Number):
            return Number.constant(float(other), self.lanes)
        if other.lanes == self.lanes:
            return other
        first = Number.packed([other], self.lanes)
        return first.shuffled(first, [0] * self.lanes)

    def shuffled(self, other: "Number", lanes: Sequence[int]) -> "Number":
        """The chosen lanes of this vector followed by `other`."""
        mask = ir.VectorType(INT32, len(lanes))(list(lanes))
        return Number(builder().shuffle_vector(self.value, other.value, mask))

    def resized(self, lanes: int) -> "Number":
        """This vector cut short, or padded with zeros."""
        if lanes == self.lanes:
            return self
        return self.shuffled(self.like(0.0), [min(j, self.lanes) for j in range(lanes)])

    def __getitem__(self, lane: int) -> "Number":
        return Number(builder().extract_element(self.value, INT32(lane)))

    def __lt__(self, other: "Number | float") -> Flag:
        """False if either is NaN."""
        return Flag(builder().fcmp_ordered("<", self.value, self.like(other).value))

    def is_number(self) -> Flag:
        return Flag(builder().fcmp_ordered("ord", self.value, self.value))

    def where(self, flag: Flag, otherwise: "Number | float" = 0.0) -> "Number":
        return Number(builder().select(flag.value, self.value, self.like(otherwise).value))

    def apply(self, function: str) -> "Number":
        """One of LLVM's functions of one argument, such as `sqrt`, `fabs` or `rint`."""
        return Number(_call(function, self.value.type, self.value))

    def masked(self, mask: int) -> "Number":
        """A vector with only these bits of each lane kept."""
        kind = ir.VectorType(ir.IntType(64), self.lanes)
        bits = builder().and_(builder().bitcast(self.value, kind), kind(mask))
        return Number(builder().bitcast(bits, self.value.type))

    def total(self) -> "Number":
        """The sum of a vector's lanes, in any order."""
        start, flags = DOUBLE(-0.0), ("reassoc",)
        return Number(_call("vector.reduce.fadd", DOUBLE, start, self.value, fastmath=flags))


@dataclass(frozen=True)
class Row:
    """A row of a matrix as a few vectors. Two rows give a result as long as the shorter."""

    pieces: Sequence[Number]

    def __getitem__(self, j: int) -> Number:
        piece, lane = divmod(j, self.pieces[0].lanes)
        return self.pieces[piece][lane]

    def _with(self, operation: Callable[[Number, Number], Number], other: Any) -> "Row":
        if not isinstance(other, Row):  # Broadcast once for each width, not for each piece.
            widths = {piece.lanes: piece for piece in self.pieces}
            spread = {lanes: piece.like(other) for lanes, piece in widths.items()}
            other = Row([spread[piece.lanes] for piece in self.pieces])
        return Row(list(map(operation, self.pieces, other.pieces)))

    def __add__(self, other: "Row") -> "Row":
        return self._with(operator.add, other)

    def __mul__(self, other: "Row | Number | float") -> "Row":
        return self._with(operator.mul, other)

    def maximum(self, other: "Row") -> "Row":
        return self._with(lambda a, b: b.where(a < b, a), other)

    def where(self, flag: Flag, otherwise: float = 0.0) -> "Row":
        return Row([piece.where(flag, otherwise) for piece in self.pieces])

    def total(self) -> Number:
        sums: dict[int, Number] = {}
        for piece in self.pieces:
            sums[piece.lanes] = sums[piece.lanes] + piece if piece.lanes in sums else piece
        return reduce(operator.add, (one.total() for one in sums.values()))


_Scalar = TypeVar("_Scalar", Number, Integer)


class Accumulator:
    """A row that is added to inside a `loop`. LLVM keeps it in registers."""

    def __init__(self, start: Row) -> None:
        self._slots = [cgutils.alloca_once_value(builder(), one.value) for one in start.pieces]

    @property
    def row(self) -> Row:
        return Row([Number(builder().load(slot)) for slot in self._slots])

    def add(self, term: Row) -> None:
        for piece, slot in zip((self.row + term).pieces, self._slots, strict=True):
            builder().store(piece.value, slot)


class Variable(Generic[_Scalar]):
    """A number or an integer that changes from one turn of a `loop` to the next."""

    def __init__(self, start: _Scalar) -> None:
        self._kind: type[_Scalar] = type(start)
        self._slot = cgutils.alloca_once_value(builder(), start.value)

    def get(self) -> _Scalar:
        return self._kind(builder().load(self._slot))

    def set(self, new: _Scalar) -> None:
        builder().store(new.value, self._slot)


class Strip(NamedTuple):
    """Columns that are held as one `Row`: from `first`, each piece's offset and lanes."""

    first: Index
    pieces: Sequence[tuple[int, int]]

    def zeros(self) -> Row:
        return Row([Number.constant(0.0, lanes) for _, lanes in self.pieces])


@dataclass(frozen=True)
class Array:
    """An array in memory, indexed by its last two axes. One of a single axis is its row 0.

    `A[i, j]` is a `Number`, and `A[i, strip]` a `Row`. No index is checked, and none is negative.
    """

    data: Any
    shape: Sequence[Index]
    strides: tuple[Index, Index]  # in elements

    @property
    def T(self) -> "Array":
        return Array(self.data, self.shape[::-1], self.strides[::-1])

    def offset(self, i: Index, j: Index) -> "Array":
        """The same memory, with its origin at entry (i, j)."""
        data, down, across = self.data, i * self.strides[0], j * self.strides[1]
        static = isinstance(down, int) and isinstance(across, int)
        for step in [down + across] if static else [down, across]:
            data = builder().gep(data, [raw(step)], inbounds=True) if step != 0 else data
        return Array(data, self.shape, self.strides)

    def integer(self, j: Index) -> Integer:
        """Entry j of an array of indices."""
        return Integer(self[0, j].value)

    def pointer(self, i: Index, j: Index, lanes: int) -> Any:
        """To a vector of this many entries."""
        if self.strides[1] != 1:
            raise TypeError("a row that is read or written as a vector must be contiguous")
        return builder().bitcast(self.offset(i, j).data, ir.VectorType(DOUBLE, lanes).as_pointer())

    def _pointers(self, i: Index, strip: Strip) -> list[Any]:
        origin = self.offset(i, strip.first)
        return [origin.pointer(0, j, lanes) for j, lanes in strip.pieces]

    @overload
    def __getitem__(self, key: tuple[Index, Strip]) -> Row: ...
    @overload
    def __getitem__(self, key: tuple[Index, Index]) -> Number: ...
    def __getitem__(self, key: tuple[Index, Index | Strip]) -> Row | Number:
        i, j = key
        if isinstance(j, Strip):
            return Row([Number(builder().load(one, align=8)) for one in self._pointers(i, j)])
        return Number(builder().load(self.offset(i, j).data))

    def __setitem__(self, key: tuple[Index, Index | Strip], value: Row | Number) -> None:
        i, j = key
        places = self._pointers(i, j) if isinstance(j, Strip) else [self.offset(i, j).data]
        for place, piece in zip(places, getattr(value, "pieces", [value]), strict=True):
            builder().store(piece.value, place, align=8)


def keep_rolled() -> None:
    """Emit an empty instruction that stops LLVM from unrolling or vectorising the loop it is in."""
    nothing = ir.InlineAsm(ir.FunctionType(ir.VoidType(), []), "", "", side_effect=True)
    builder().call(nothing, [], attrs=["convergent", "nounwind"])


def loop(start: Index, stop: Index, step: int = 1) -> Iterator[Integer]:
    """`for i in loop(...)` emits its body once, inside a compiled loop that stays as written."""
    with cgutils.for_range_slice(builder(), raw(start), raw(stop), raw(step)) as (index, _):
        keep_rolled()
        yield Integer(index)


def branches(flag: Flag) -> Iterator[bool]:
    """`for taken in branches(flag)` emits its body twice: for a flag that is set, then clear."""
    with builder().if_else(flag.value) as both:
        for branch, taken in zip(both, (True, False), strict=True):
            with branch:
                yield taken


@contextmanager
def seldom(flag: Flag) -> Iterator[None]:
    """`with seldom(flag)` emits a body that runs only if it is set, out of the usual path's way."""
    with builder().if_then(flag.value, likely=False):
        yield


@contextmanager
def breakable() -> Iterator[Callable[[], object]]:
    """`with breakable() as leave` gives a jump to its own end, for the last line of a `seldom`."""
    end = builder().append_basic_block()
    yield lambda: builder().branch(end)
    builder().branch(end)
    builder().position_at_end(end)


def _symbol(context: Any, kind: Any, value: Any) -> Any:
    """What a staged function sees of an argument. A `range` becomes a `slice` of `Integer`s."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder(), value)
        shape: list[Index] = list(map(Integer, cgutils.unpack_tuple(builder(), array.shape)))
        if kind.layout == "C":
            return Array(array.data, shape, (shape[-1], 1))
        steps = cgutils.unpack_tuple(builder(), array.strides)
        strides = [0, *(Integer(builder().ashr(step, INTP(3))) for step in steps)]
        return Array(array.data, shape, (strides[-2], strides[-1]))  # type: ignore[arg-type]
    if isinstance(kind, types.BaseTuple):
        members = zip(kind, cgutils.unpack_tuple(builder(), value, len(kind)), strict=True)
        return tuple(_symbol(context, *member) for member in members)
    if isinstance(kind, types.RangeType):
        return slice(*(Integer(builder().extract_value(value, i)) for i in range(2)))
    if isinstance(kind, types.Integer):
        return Integer(context.cast(builder(), value, kind, types.intp))
    if isinstance(kind, types.Boolean):
        return Flag(value)
    return Number(context.cast(builder(), value, kind, types.float64))


@overload
def staged(write: Callable[..., None]) -> Callable[..., None]: ...
@overload
def staged(write: Callable[..., Flag]) -> Callable[..., bool]: ...
@overload
def staged(write: Callable[..., Number]) -> Callable[..., float]: ...
def staged(write: Callable[..., Any]) -> Any:
    """Let kernels call `write`, with positional arguments. Its annotation gives the result's type.

    Numbers, booleans and arrays arrive as symbols, and a tuple as a tuple of them.
    """
    kinds = {None: types.none, Flag: types.boolean, Number: types.float64}

    def signature(_: Any, *given: Any) -> Any:
        def build(context: Any, into: Any, typed: Any, values: Any) -> Any:
            with emitting(into):
                result = write(*_symbol(context, typed.args[0], values[0]))
            return context.get_dummy_value() if result is None else result.value

        return kinds[write.__annotations__["return"]](types.StarArgTuple.from_types(given)), build

    signature.__name__, signature.__doc__ = write.__name__, write.__doc__
    return intrinsic(signature)
