"""A target's routine as instructions for the simulated computer, which works in float64.

A long routine, or a nonlinear one, is compiled in its own arithmetic and called. Any other is
written in line, since a call copies all that it reads.

Float32 is exact in line too: a sum, product or quotient that is rounded to float64 and then to
float32 is the same as if it had been rounded once. An integer is a whole float64, and a flag is 1
or 0.

Figueroa (1995), "When is double rounding innocuous?"
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Ints
from trimtab.jit.straight_line import Line, StraightLine
from trimtab.onboard import instructions as op
from trimtab.onboard.assembler import ONE, WHOLE, ZERO, Assembler
from trimtab.onboard.equations import Equations
from trimtab.onboard.target import Target
from trimtab.onboard.trace import LARGEST_LEVEL, LARGEST_TERM, Place, Routine, Scalar

_LONGEST_IN_LINE = 1000  # statements


def call(code: Assembler, routine: Routine, arithmetic: str, rows: Mapping[str, Ints]) -> Ints:
    """Returns a column of the routine's outputs. It loads, stores and is given `rows`, by name.

    An update is the first of its step.
    """
    lines, given = _straight_line(routine)
    sources = [int(rows[name][index].item()) for name, index in given]
    results = code.call(StraightLine(lines, arithmetic == "float32"), sources)
    outputs = code.variable(np.zeros((len(routine.outputs), 1)))
    homes = [*(rows[name][index].item() for name, index in routine.stores), *outputs.ravel()]
    for home, result in zip(homes, results, strict=True):
        code.emit(op.MULTIPLY, home, result, ONE)
    return outputs


def _straight_line(routine: Routine) -> tuple[tuple[Line, ...], list[Place]]:
    """With the places that it gets, in order."""
    first, same = Routine(), dict[int, Scalar]()
    for number, (operation, operands, detail) in routine.needed():
        values = [same[one] for one in operands]
        if operation == "merge" and routine.statements[operands[0]].detail == ("updated", 0):
            same[number] = values[2]
        else:
            same[number] = first.apply(operation, *values, detail=detail)
    first.outputs = [same[one].number for one in (*routine.stores.values(), *routine.outputs)]
    lines, given, numbers = list[Line](), list[Place](), dict[int, int]()
    for number, (operation, operands, detail) in first.needed():
        numbers[number] = len(lines)
        if operation in ("load", "argument"):
            lines.append(Line("get", (), len(given)))
            given.append(detail)
        elif operation == "constant":
            lines.append(Line(operation, (), detail))
        else:
            name = "select" if operation == "merge" else operation
            lines.append(Line(name, tuple(numbers[one] for one in operands)))
    lines += [Line("put", (numbers[one],), n) for n, one in enumerate(first.outputs, len(given))]
    return tuple(lines), given


@dataclass(frozen=True)
class Lowering:
    """`rows` has each quantity's, which hold values and not levels."""

    code: Assembler
    target: Target
    rows: Mapping[str, Ints]

    def run(self, routine: Routine, given: Mapping[str, Ints]) -> Ints:
        """On the rows of its arguments. Returns a column of its outputs, if it is called."""
        long = self.target.gains == "computed" and len(routine.statements) > _LONGEST_IN_LINE
        if not (long or isinstance(self.target.form, Equations)):
            self._in_line(routine, given)
            return np.zeros((0, 1), np.int64)
        for cell in self.target.cells:
            if not cell.word.floating:  # Fixed point has no negative zero.
                self.code.emit(op.ADD, self._row(cell.place), self._row(cell.place), ONE)
        return call(self.code, routine, self.target.arithmetic, {**self.rows, **given})

    def time(self, step: int) -> Ints:
        """(1, 1): as the target works it out from the row of its count of steps."""
        seconds = self._rounded(self._constant(self.target.model.step))
        return np.array([[self._apply("*", self._rounded(step), seconds)]])

    def _in_line(self, routine: Routine, given: Mapping[str, Ints]) -> None:
        """Known inputs are zero."""
        words = {cell.place: cell.word for cell in self.target.cells}
        found: dict[int, int] = {}
        for number, (operation, operands, detail) in routine.needed():
            if operation == "constant":
                row = self._constant(np.float32(detail) if self._single else detail)
            elif operation == "load":
                # It is a copy, which no store can change. Fixed point has no negative zero.
                word = words[detail]
                scale = self._constant(2.0 ** self.target.fraction(word))
                kind = op.MULTIPLY if word.floating else op.ADD
                row = self._rounded(self._emit(kind, self._row(detail), scale))
            elif operation == "argument":
                row = (
                    self._reading(given["readings"], detail[1]) if detail[0] == "readings" else ZERO
                )
            elif operation == "sum":
                row = self._sum([found[one] for one in operands], detail)
            else:
                row = self._apply(operation, *(found[one] for one in operands))
            found[number] = row
        for place, number in routine.stores.items():
            scale = self._constant(2.0 ** -self.target.fraction(words[place]))
            self.code.emit(op.MULTIPLY, self._row(place), found[number], scale)

    @property
    def _single(self) -> bool:
        return self.target.arithmetic == "float32"

    def _apply(self, operation: str, a: int, b: int = ZERO, c: int = ZERO) -> int:
        if operation in ("select", "merge"):
            return c if a == ZERO else self._emit(op.SELECT, b, c, a)
        if operation == "present":
            return self._emit(op.LESS, self._emit(op.MULTIPLY, a, ZERO), ONE)
        if operation == "negate":
            return self._emit(op.MULTIPLY, a, self._constant(-1.0))
        exact = {"<": (op.LESS, a, b), "and": (op.MULTIPLY, a, b), "not": (op.LESS, a, ONE)}
        if operation in exact:
            return self._emit(*exact[operation])
        inexact = {
            "+": (op.ADD, b, ONE, a),
            "-": (op.SUBTRACT, b, ONE, a),
            "*": (op.MULTIPLY, a, b),
            "/": (op.DIVIDE, a, b),
        }
        return self._rounded(self._emit(*inexact[operation]))

    def _reading(self, readings: Ints, j: int) -> int:
        row = int(readings[j, 0])
        if self.target.arithmetic != "integer":
            return self._rounded(row)
        scale = self._constant(2.0 ** self.target.ports["readings", (j,)].fraction)
        level = self._clip(self._emit(op.MULTIPLY, row, scale), LARGEST_LEVEL)
        large = self._constant(WHOLE)
        return self._emit(op.SUBTRACT, large, ONE, self._emit(op.ADD, large, ONE, level))

    def _sum(self, factors: Sequence[int], terms: Sequence[tuple[int, int]]) -> int:
        total = ZERO
        for a, b, (sign, shift) in zip(factors[::2], factors[1::2], terms, strict=True):
            if shift > 0:
                term = self._emit(op.SHIFTED_PRODUCT, a, b, self._constant(shift))
            else:
                product = self._emit(op.MULTIPLY, a, b)
                term = self._emit(op.MULTIPLY, product, self._constant(math.ldexp(1.0, -shift)))
            kind = op.ADD if sign > 0 else op.SUBTRACT
            total = self._emit(kind, self._clip(term, LARGEST_TERM), ONE, total)
        return self._clip(total, LARGEST_LEVEL)

    def _clip(self, row: int, largest: float) -> int:
        low, high = self._constant(-largest), self._constant(largest)
        raised = self._emit(op.SELECT, low, row, self._emit(op.LESS, row, low))
        return self._emit(op.SELECT, high, raised, self._emit(op.LESS, high, row))

    def _rounded(self, row: int) -> int:
        return self._emit(op.SINGLE, row) if self._single else row

    def _row(self, place: Place) -> int:
        return int(self.rows[place[0]][place[1]].item())

    def _constant(self, value: float | np.float32) -> int:
        return int(self.code.constant(np.array([float(value)]))[0])

    def _emit(self, operation: int, *operands: int) -> int:
        row = int(self.code.variable(0.0))
        self.code.emit(operation, row, *operands)
        return row
