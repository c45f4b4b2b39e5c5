"""A routine of the flight computer as a list of scalar statements, recorded by running Python.

Arithmetic on a `Value` appends a statement. A plain float is a number that is known beforehand, so
a product with 0 or 1 appends nothing, and NumPy's object arrays give sparse matrix products. Each
statement is one rounding of the target's arithmetic, in the order in which it is written.
`lowering` hands them to the simulated computer, `interpreter` runs them, and `exporting` prints
them.

| Operation | Its value | `detail` |
|---|---|---|
| `constant` | | The number |
| `argument` | A reading, an input, the `time`, or whether the filter is `updated` | (name, index) |
| `load` | A cell | (quantity, index) |
| `+ - * /`, `negate`, a function of C | | |
| a comparison, `present`, `and`, `not` | A flag. A reading is present if it is a number. | |
| `select`, `merge` | b if a, else c. A `merge` skips the work of a b that is unused. | Its group |
| `sum` | In integers, Σ ± a b / 2^shift, each rounded, saturated at 32 bits | Each (±1, shift) |
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab.errors import TrimtabError

Scalar = Any  # a `Value` or a float
Scalars = NDArray[np.object_]
Place = tuple[str, tuple[int, ...]]  # a quantity and an index in it

LONGEST = 200_000  # statements
LARGEST_LEVEL = 2**31 - 1  # of a `sum`
LARGEST_TERM = 2**40  # Each of its terms saturates here, so that no sum of them overflows.


class Statement(NamedTuple):
    operation: str
    operands: tuple[int, ...] = ()
    detail: Any = None


@dataclass(eq=False)
class Routine:
    """Its effects come after all its statements: `stores`, `outputs`, and the flags `gated`.

    `names` and `headings` go by statement, and are for the reader of the printed code.
    """

    statements: list[Statement] = field(default_factory=list)
    stores: dict[Place, int] = field(default_factory=dict)
    outputs: list[int] = field(default_factory=list)
    gated: list[int] = field(default_factory=list)
    names: dict[int, str] = field(default_factory=dict)
    headings: list[str] = field(default_factory=list)
    heading: str = ""
    _known: dict[Statement, int] = field(default_factory=dict)

    def apply(self, operation: str, *operands: Scalar, detail: Any = None) -> "Value":
        statement = Statement(operation, tuple(map(self.number, operands)), detail)
        if statement not in self._known:
            if len(self.statements) >= LONGEST:
                raise TrimtabError(
                    f"a step of this filter takes over {LONGEST:,} operations, too many to write "
                    "out; use stored gains, or fewer states"
                )
            self._known[statement] = len(self.statements)
            self.statements.append(statement)
            self.headings.append(self.heading)
        return Value(self, self._known[statement])

    def number(self, value: Scalar) -> int:
        """Of the statement that gives this value."""
        if not isinstance(value, Value):
            value = self.apply("constant", detail=float(value) + 0.0)
        return int(value.number)

    def argument(self, name: str, index: int = 0) -> "Value":
        return self.apply("argument", detail=(name, index))

    def load(self, quantity: str, *index: int) -> "Value":
        return self.apply("load", detail=(quantity, index))

    def store(self, quantity: str, index: tuple[int, ...], value: Scalar) -> None:
        self.stores[quantity, index] = self.number(value)

    def named(self, name: str, values: Scalars) -> Scalars:
        for index, value in np.ndenumerate(values):
            if isinstance(value, Value):
                self.names.setdefault(value.number, name + "_".join(map(str, index)))
        return values

    def select(self, flag: "Value", chosen: Scalar, otherwise: Scalar) -> Scalar:
        return chosen if chosen == otherwise else self.apply("select", flag, chosen, otherwise)

    def merge(self, flag: "Value", new: Sequence[Scalars], old: Sequence[Scalars]) -> list[Scalars]:
        """Arrays that are `new` if the flag is set, and else `old`."""
        merged, block = [one.copy() for one in old], len(self.statements)
        for out, chosen in zip(merged, new, strict=True):
            for index, value in np.ndenumerate(chosen):
                if value != out[index]:
                    out[index] = self.apply("merge", flag, value, out[index], detail=block)
        return merged

    def needed(self) -> Iterator[tuple[int, Statement]]:
        """In order, the statements on which an effect depends."""
        used = set(self.effects)
        for number in reversed(range(len(self.statements))):
            if number in used:
                used.update(self.statements[number].operands)
        return ((number, self.statements[number]) for number in sorted(used))

    @property
    def effects(self) -> list[int]:
        return [*self.stores.values(), *self.outputs, *self.gated]


@dataclass(frozen=True, slots=True)
class Value:
    """A number that is known only on board. `==` asks whether two are the same statement."""

    code: Routine
    number: int

    def __neg__(self) -> Scalar:
        return _negated(self) or self.code.apply("negate", self)

    def __add__(self, other: Scalar) -> Scalar:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if other == 0:
            return self
        if positive := _negated(other):
            return self - positive
        if positive := _negated(self):
            return other - positive
        return self.code.apply("+", self, other)

    def __sub__(self, other: Scalar) -> Scalar:
        if other == 0:
            return self
        positive = _negated(other)
        return self + positive if positive else self.code.apply("-", self, other)

    def __rsub__(self, other: float) -> Scalar:
        return self.code.apply("-", other, self) if other else -self

    def __mul__(self, other: Scalar) -> Scalar:
        if isinstance(other, np.ndarray):
            return NotImplemented
        if other in (0, 1, -1):
            return 0.0 if other == 0 else self if other == 1 else -self
        for one, rest in ((self, other), (other, self)):
            if positive := _negated(one):
                return -(positive * rest)
        ordered = sorted((self, other), key=self.code.number)
        return self.code.apply("*", *ordered)

    def __truediv__(self, other: Scalar) -> Scalar:
        return self if other == 1 else self.code.apply("/", self, other)

    def __rtruediv__(self, other: float) -> Scalar:
        return self.code.apply("/", other, self) if other else 0.0

    __radd__, __rmul__ = __add__, __mul__


def _negated(value: Scalar) -> Value | None:
    """What this value is the negation of, if it is one."""
    if isinstance(value, Value):
        operation, operands, _ = value.code.statements[value.number]
        if operation == "negate":
            return Value(value.code, operands[0])
    return None


def scalars(values: Iterable[Any]) -> Scalars:
    return np.array(list(values), dtype=object)


def zeros(*shape: int) -> Scalars:
    return np.zeros(shape).astype(object)


def identity(size: int) -> Scalars:
    return np.eye(size).astype(object)


def symmetric(upper: Scalars) -> Scalars:
    return scalars(np.triu(upper) + np.triu(upper, 1).T)


def total(terms: Scalars) -> Scalar:
    """Summed in pairs, which rounds less and lets a processor work on several at once."""
    terms = terms[terms != 0]
    half = len(terms) // 2
    return total(terms[:half]) + total(terms[half:]) if half else sum(terms, 0.0)


def product(matrix: Scalars, vector: Scalars) -> Scalars:
    return scalars(total(row * vector) for row in matrix)


def sqrt(value: Scalar) -> Scalar:
    return value.code.apply("sqrt", value) if isinstance(value, Value) else value**0.5
