"""Staged code for whole programs that work on several runs side by side, one in each vector lane.

As in `staging`, Python runs at compile time, and arithmetic on a `Value` emits an instruction. Here
no kernel is around it: the program goes straight to LLVM, which is some ten times as quick as
Numba. It is written once, as if for one run, and compiled for any width, 1 included. A product is
fused with a sum exactly where they are written together, and no sum is reordered, so a run has the
same bits at every width and in every lane.

A run's variables are the fields of a NumPy record, the *block*. In memory each number of it is
repeated for each lane. What all runs share is in *tables*: a named tuple of arrays and numbers.
`program` compiles the code, and calls it.
"""

import functools
import typing
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from trimtab.arrays import Ints
from trimtab.jit.staging import builder, emitting

_FLAG, _INT32, _INT64, _DOUBLE = ir.IntType(1), ir.IntType(32), ir.IntType(64), ir.DoubleType()
ADDRESS = ir.IntType(8).as_pointer()
_REALS = {8: _DOUBLE, 4: ir.FloatType()}
_Function = TypeVar("_Function", bound=Callable[..., Any])
_Operator = Callable[["Value", Any], "Value"]

Staged = Any  # a `Value`, or a Python number that stands for a constant one


def _element(dtype: Any) -> Any:
    size = np.dtype(dtype).itemsize
    return _REALS[size] if np.dtype(dtype).kind == "f" else ir.IntType(8 * size)


def _vector(element: Any, lanes: int) -> Any:
    return ir.VectorType(element, lanes) if lanes > 1 else element


def _operator(whole: str, real: str = "", swapped: bool = False) -> _Operator:
    def operation(a: Staged, b: Staged) -> "Value":
        a, b = alike(b, a) if swapped else alike(a, b)
        if not a.real:
            return Value(getattr(builder(), whole)(a.raw, b.raw))
        if real in ("fadd", "fsub") and b.factors:
            return intrinsic(
                "fmuladd", -b.factors[0] if real == "fsub" else b.factors[0], b.factors[1], a
            )
        if real in ("fadd", "fsub") and a.factors:
            return intrinsic("fmuladd", *a.factors, -b if real == "fsub" else b)
        return Value(getattr(builder(), real)(a.raw, b.raw), (a, b) if real == "fmul" else None)

    return operation


def _comparison(sign: str) -> _Operator:
    def operation(a: Staged, b: Staged) -> "Value":
        a, b = alike(a, b)
        real = builder().fcmp_unordered if sign == "!=" else builder().fcmp_ordered
        return Value((real if a.real else builder().icmp_signed)(sign, a.raw, b.raw))

    return operation


class Value:
    """A float, an integer or a flag: in each lane, or one for all of them.

    An integer that meets a float is converted. `>>` fills with zeros. A product has `factors`.
    """

    __array_ufunc__ = None  # So that NumPy's scalars leave the operators to this class.

    def __init__(self, raw: Any, factors: "tuple[Value, Value] | None" = None) -> None:
        self.raw, self.factors = raw, factors
        self.lanes: int = getattr(raw.type, "count", 1)
        self.element = getattr(raw.type, "element", raw.type)
        self.real = not isinstance(self.element, ir.IntType)

    __add__, __radd__ = _operator("add", "fadd"), _operator("add", "fadd", True)
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", True)
    __mul__, __rmul__ = _operator("mul", "fmul"), _operator("mul", "fmul", True)
    __truediv__, __rtruediv__ = _operator("", "fdiv"), _operator("", "fdiv", True)
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __lshift__, __rshift__ = _operator("shl"), _operator("lshr")
    __lt__, __le__, __gt__, __ge__ = (_comparison(sign) for sign in ("<", "<=", ">", ">="))
    __eq__, __ne__ = _comparison("=="), _comparison("!=")  # type: ignore[assignment]

    def __neg__(self) -> "Value":
        return Value(builder().fneg(self.raw) if self.real else builder().neg(self.raw))

    def __invert__(self) -> "Value":
        return Value(builder().not_(self.raw))

    def __abs__(self) -> "Value":
        return intrinsic("fabs", self)

    def __bool__(self) -> bool:
        raise TypeError("a staged value is not known while compiling; use `where` or `when`")

    def rebuilt(self, raw: Any) -> "Value":
        return Value(raw)

    def to(self, dtype: Any) -> "Value":
        """Converted. Integers are signed, and a flag is 1 or 0."""
        return self._converted(_element(dtype))

    def bits(self, dtype: Any) -> "Value":
        """The same bits, as another type."""
        return Value(builder().bitcast(self.raw, _vector(_element(dtype), self.lanes)))

    def zeros(self) -> "Value":
        return Value(self.raw.type(None))

    def clip(self, low: Staged, high: Staged) -> "Value":
        """A NaN stays."""
        return least(most(self, low), high)

    def spread(self, lanes: int) -> "Value":
        if lanes == self.lanes:
            return self
        empty = ir.VectorType(self.element, lanes)(ir.Undefined)
        first = builder().insert_element(empty, self.raw, _INT32(0))
        every = builder().shuffle_vector(first, empty, ir.VectorType(_INT32, lanes)(None))
        return Value(every, self.factors)

    def lane(self, lane: int) -> "Value":
        return Value(builder().extract_element(self.raw, _INT32(lane))) if self.lanes > 1 else self

    def any(self) -> "Value":
        """Whether a flag is set in any lane."""
        if self.lanes == 1:
            return self
        mask = builder().bitcast(self.raw, ir.IntType(self.lanes))
        return Value(builder().icmp_unsigned("!=", mask, mask.type(0)))

    def _converted(self, element: Any) -> "Value":
        if element == self.element:
            return self
        flag, real = self.element == _FLAG, not isinstance(element, ir.IntType)
        if self.real:
            name = "fptosi" if not real else "fpext" if element == _DOUBLE else "fptrunc"
        elif real:
            name = "uitofp" if flag else "sitofp"
        else:
            name = "zext" if flag else "sext" if element.width > self.element.width else "trunc"
        return Value(getattr(builder(), name)(self.raw, _vector(element, self.lanes)))


def _as(value: Staged, element: Any, lanes: int) -> Value:
    if isinstance(value, Value):
        return value._converted(element).spread(lanes)
    number = int(value) if isinstance(element, ir.IntType) else float(value)
    return Value(element(number)).spread(lanes)


def alike(*given: Staged, lanes: int = 1) -> list[Value]:
    """With one type and one number of lanes."""
    values = [one for one in given if isinstance(one, Value)]
    reals = [one.element for one in values if one.real]
    reals += [_DOUBLE for one in given if isinstance(one, float)]
    wholes = sorted((one.element for one in values if not one.real), key=lambda one: -one.width)
    lanes = max([lanes, *(one.lanes for one in values)])
    return [_as(one, [*reals, *wholes, _INT64][0], lanes) for one in given]


def _declared(name: str, given: list[Value]) -> Value:
    kind = ir.FunctionType(given[0].raw.type, [one.raw.type for one in given])
    function = cgutils.get_or_insert_function(builder().module, kind, name)
    return Value(builder().call(function, [one.raw for one in given]))


def intrinsic(name: str, *given: Staged) -> Value:
    """One of LLVM's functions of floats, such as `sqrt`, `floor` or `copysign`."""
    values = alike(*given)
    vector = f"v{values[0].lanes}" * (values[0].lanes > 1)
    return _declared(f"llvm.{name}.{vector}f{64 if values[0].element == _DOUBLE else 32}", values)


def by_lane(write: Callable[..., Value], *given: Staged) -> Value:
    """`write` of each lane's own values in turn."""
    values = alike(*given)
    parts = [write(*(one.lane(lane) for one in values)) for lane in range(values[0].lanes)]
    whole = parts[0].spread(len(parts)).raw
    for lane, part in enumerate(parts[1:], 1):
        whole = builder().insert_element(whole, part.raw, _INT32(lane))
    return Value(whole)


def from_library(name: str, *given: Staged) -> Value:
    """A function of the C library, a lane at a time."""
    return by_lane(lambda *own: _declared(name, list(own)), *given)


def where(flag: Value, a: Staged, b: Staged) -> Value:
    first, second = alike(a, b, lanes=flag.lanes)
    return Value(builder().select(flag.raw, first.raw, second.raw))


def least(a: Staged, b: Staged) -> Value:
    """`a`, unless `b` is smaller. So a NaN in `a` stays."""
    return where(b < a, b, a)


def most(a: Staged, b: Staged) -> Value:
    return where(b > a, b, a)


def total(terms: Iterable[Staged]) -> Staged:
    """Added in order."""
    return functools.reduce(lambda a, b: a + b, list(terms) or [0.0])


@contextmanager
def when(flag: Value) -> Iterator[None]:
    """Run the body if the flag is set in any lane. What it works out must leave through memory."""
    with builder().if_then(flag.any().raw):
        yield


def amended(value: Value, flag: Value, write: Callable[[], Value]) -> Value:
    """`where(flag, write(), value)`, which runs `write` only if some lane needs it."""
    needed, before = flag.any(), builder().block
    with when(needed):
        other, inside = where(flag, write(), value), builder().block
    joined = builder().phi(value.raw.type)
    joined.add_incoming(value.raw, before)
    joined.add_incoming(other.raw, inside)
    return Value(joined)


def span(start: Staged, stop: Staged, step: int = 1) -> Iterator[Value]:
    """A compiled loop. It goes on while the index is below `stop` in any lane."""
    emit, first = builder(), _as(start, _INT64, 1)
    before, (test, body, after) = emit.block, (emit.append_basic_block() for _ in range(3))
    emit.branch(test)
    emit.position_at_end(test)
    index = Value(emit.phi(_INT64))
    index.raw.add_incoming(first.raw, before)
    emit.cbranch((index < stop).any().raw, body, after)
    emit.position_at_end(body)
    yield index
    index.raw.add_incoming((index + step).raw, emit.block)
    emit.branch(test)
    emit.position_at_end(after)


def leave(result: Staged) -> None:
    """Return an integer from an entry of the program, as the last thing in a `when`."""
    builder().ret(_as(result, _INT64, 1).raw)


class Memory:
    """Numbers or records of one type, from an address on. A record's fields are its attributes.

    Each number has `width` places, and its first `lanes` are read and written. `memory[i]` is a
    number or a record, and `memory[i:]` the rest. An index is the same in all lanes, and unchecked.
    """

    raw: Any
    dtype: np.dtype[Any]
    width: int
    lanes: int

    def __init__(self, raw: Any, dtype: Any, width: int = 1, lanes: int = 0) -> None:
        vars(self).update(raw=raw, dtype=np.dtype(dtype), width=width, lanes=lanes or width)

    def rebuilt(self, raw: Any) -> "Memory":
        return Memory(raw, self.dtype, self.width, self.lanes)

    def viewed(self, dtype: Any, width: int = 0) -> "Memory":
        """The same bytes as another type, and if it is given, at another width."""
        return Memory(self.raw, dtype, width or self.width, width or self.lanes)

    def lane(self, lane: Staged) -> "Memory":
        """One lane of it. Its numbers must have 8 bytes."""
        return Memory(self._at(lane * 8), self.dtype, self.width, 1)

    def each(self, index: Value) -> Value:
        """The number at each lane's own index. That is slow if they differ."""

        def scattered() -> Value:
            lanes = iter(range(index.lanes))
            return by_lane(lambda i: self.lane(next(lanes) % self.width)[i], index)

        first = self[index.lane(0)].spread(index.lanes)
        return amended(first, index != index.lane(0), scattered) if index.lanes > 1 else first

    def after(self, count: Staged) -> "Memory":
        return self.rebuilt(self._at(count * (self.dtype.itemsize * self.width)))

    def take(self, count: int) -> list[Value]:
        return [self[i] for i in range(count)]

    def put(self, values: Iterable[Staged]) -> None:
        for i, value in enumerate(values):
            self[i] = value

    def __getitem__(self, index: Any) -> Any:
        moved = self.after(index.start if isinstance(index, slice) else index)
        if isinstance(index, slice) or self.dtype.names:
            return moved
        return Value(builder().load(moved._typed(), align=self.dtype.itemsize))

    def __setitem__(self, index: Staged, value: Staged) -> None:
        stored = _as(value, _element(self.dtype), self.lanes)
        builder().store(stored.raw, self[index:]._typed(), align=self.dtype.itemsize)

    def __getattr__(self, name: str) -> Any:
        field = self._field(name)
        return field if self.dtype[name].shape else field[0]

    def __setattr__(self, name: str, value: Staged) -> None:
        self._field(name)[0] = value

    def _field(self, name: str) -> "Memory":
        dtype, offset = cast(Any, self.dtype.fields)[name][:2]
        return Memory(self._at(offset * self.width), dtype.base, self.width, self.lanes)

    def _at(self, offset: Staged) -> Any:
        if isinstance(offset, int) and not offset:
            return self.raw
        return builder().gep(self.raw, [_as(offset, _INT64, 1).raw], inbounds=True)

    def _typed(self) -> Any:
        return builder().bitcast(self.raw, _vector(_element(self.dtype), self.lanes).as_pointer())


def record(**fields: Any) -> np.dtype[np.void]:
    """A block's type. A field is a type, a count of floats, or a type and a count."""
    return np.dtype(
        [
            (name, *((float, (one,)) if isinstance(one, int) else (one[0], one[1:])))
            if isinstance(one, int | tuple)
            else (name, one)
            for name, one in fields.items()
        ]
    )


class Tables:
    """A named tuple as staged code sees it, by its annotations. It may hold other named tuples.

    An array is flat `Memory`, of integers if it is `Ints`, and otherwise of floats.
    """

    def __init__(self, raw: Any, kind: type) -> None:
        self.raw, self._kind, self.lanes = raw, kind, 1

    def rebuilt(self, raw: Any) -> "Tables":
        return Tables(raw, self._kind)

    def __getattr__(self, name: str) -> Any:
        words = Memory(self.raw, np.int64)
        first, hint = _places(self._kind)[0][name]
        if hasattr(hint, "_fields"):
            return Tables(words[first:].raw, hint)
        if hint in (int, bool):
            return words[first] if hint is int else words[first] != 0
        address = builder().inttoptr(words[first].raw, ADDRESS)
        return Memory(address, np.int64 if hint == Ints else np.float64)


@functools.cache
def _places(kind: type) -> tuple[dict[str, tuple[int, Any]], int]:
    """Each field's first word and annotation, and the number of words."""
    places, count = {}, 0
    for name, hint in typing.get_type_hints(kind).items():
        places[name] = count, hint
        count += _places(hint)[1] if hasattr(hint, "_fields") else 1
    return places, count


def outlined(write: _Function) -> _Function:
    """Emit `write` once in a program, and call it. Its arguments that are not staged must not vary.

    It returns a `Value` or nothing.
    """

    @functools.wraps(write)
    def call(*given: Any) -> Any:
        passed = [one for one in given if isinstance(one, Value | Memory | Tables)]
        name = "_".join(["own", write.__name__, *(str(one.lanes) for one in passed)])
        if name not in builder().module.globals:
            returns = passed[0].raw.type if write.__annotations__["return"] else ir.VoidType()
            kind = ir.FunctionType(returns, [one.raw.type for one in passed])
            function = ir.Function(builder().module, kind, name)
            function.linkage, own = "internal", iter(function.args)
            with emitting(ir.IRBuilder(function.append_basic_block())):
                staged = Value | Memory | Tables
                result = write(
                    *(a.rebuilt(next(own)) if isinstance(a, staged) else a for a in given)
                )
                builder().ret_void() if result is None else builder().ret(result.raw)
        returned = builder().call(builder().module.globals[name], [one.raw for one in passed])
        return Value(returned) if write.__annotations__["return"] else None

    return cast(_Function, call)
