"""The routines of a linear filter whose gains are stored or scheduled.

    z = y − H x⁻ − D u − d        x = x⁻ + K z        x⁻ ← F x + B u + b

A missing or gated reading has z = 0. Every innovation is taken from the prediction, so the sensors
may be read together or one by one. In integers a number is its *level*, its value times 2^fraction,
and each product is rounded to the last place of the sum that it enters.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.model import Model
from trimtab.onboard import cells as names
from trimtab.onboard.angles import dropped_turns, within_half_turn
from trimtab.onboard.gate import Stair, admit
from trimtab.onboard.routines import LinearMatrices, Routines
from trimtab.onboard.trace import LARGEST_LEVEL, Place, Routine, Scalar, Value, scalars

_WIDEST_SHIFT, _FACTOR_BITS = 62, 30
_TURN_BITS = 24  # Whole turns are counted in a sum of this scale, which holds over 100 of them.


class Operand(NamedTuple):
    """The `fraction` counts only in integers, and there only for a `Value`."""

    value: Scalar
    fraction: int = 0


_ONE = Operand(1.0)


@dataclass(frozen=True)
class StoredGains:
    """`fractions` has each cell's, reading's and input's place: zeros unless in `integers`.

    `values` holds F, H and the gains (T, n, m). A constant that has no cell is a literal.
    With a gate, `stairs` has each sensor's.
    """

    model: Model
    matrices: LinearMatrices
    values: Mapping[str, Floats]
    fractions: Mapping[Place, int]
    arithmetic: str
    stairs: Sequence[Sequence[Stair]]

    def routines(self) -> Routines:
        return Routines(self._update(), self._mean(), self._predict())

    @cached_property
    def _turns(self) -> tuple[float, ...]:
        return dropped_turns(self.model)

    def _update(self) -> Routine:
        code = Routine()
        x, u, innovations = self._state(code, names.PREDICTION), self._inputs(code), []
        for j, sensor in enumerate(self.model.definition.sensors):
            code.heading = f"The innovation of {sensor.name}, or zero if it is not used"
            y = Operand(code.argument("readings", j), self.fractions[names.READINGS, (j,)])
            terms = [*self._row(code, names.OBSERVATION, j, x), *_times(self.matrices.D[j], u)]
            z = self._wrapped_sum(code, y, terms, y.fraction, sensor.wrap, -1)
            used = code.apply("present", y.value)
            if self.stairs:
                limits = [Stair(age, self._level(one, y.fraction)) for age, one in self.stairs[j]]
                used = admit(code, j, used, z, limits)
            innovations.append(Operand(code.select(used, z, 0.0), y.fraction))
        code.named("z", scalars(one.value for one in innovations))
        code.heading = "The estimate, which a second update in one step goes on from"
        earlier = self._state(code, names.ESTIMATE)
        (start,) = code.merge(
            code.argument("updated"),
            [scalars(one.value for one in earlier)],
            [scalars(self._sum(code, a, [], b.fraction) for a, b in zip(x, earlier, strict=True))],
        )
        for i, (value, (_, fraction)) in enumerate(
            zip(code.named("x", start), earlier, strict=True)
        ):
            terms = self._row(code, names.GAIN, i, innovations)
            moved = self._wrapped_sum(
                code, Operand(value, fraction), terms, fraction, self._turns[i]
            )
            code.store(names.ESTIMATE, (i,), moved)
        return code

    def _mean(self) -> Routine:
        code, wraps = Routine(), self.model.definition.state_wraps
        for i, x in enumerate(self._state(code, names.ESTIMATE)):
            turn = 0.0 if self._turns[i] else wraps[i]
            code.outputs.append(code.number(self._wrapped_sum(code, x, [], x.fraction, turn)))
        return code

    def _predict(self) -> Routine:
        code = Routine()
        x, u = self._state(code, names.ESTIMATE), self._inputs(code)
        for i, drive in enumerate(self.matrices.B):
            terms, place = self._row(code, names.TRANSITION, i, x), (names.PREDICTION, (i,))
            terms.append(terms.pop(i))  # The small terms come first, and so keep their digits.
            terms = [*_times(drive, u), *terms]
            moved = self._wrapped_sum(
                code, Operand(0.0), terms, self.fractions[place], self._turns[i]
            )
            code.store(*place, moved)
        return code

    def _level(self, limit: float, fraction: int) -> float:
        if self.arithmetic != "integer":
            return limit
        return math.ceil(min(math.ldexp(limit, fraction), LARGEST_LEVEL))

    def _state(self, code: Routine, quantity: str) -> list[Operand]:
        rows = range(len(self.model.states))
        return [Operand(code.load(quantity, i), self.fractions[quantity, (i,)]) for i in rows]

    def _inputs(self, code: Routine) -> list[Operand]:
        """And last the constant 1."""
        rows = range(len(self.model.inputs))
        given = (
            Operand(code.argument("inputs", j), self.fractions[names.INPUTS, (j,)]) for j in rows
        )
        return [*given, _ONE]

    def _row(
        self, code: Routine, quantity: str, i: int, vector: Sequence[Operand]
    ) -> list[tuple[Operand, Operand]]:
        """The terms of row i of a matrix times a vector."""
        terms = []
        for j, one in enumerate(vector):
            if (quantity, (i, j)) in self.fractions:
                factor = Operand(code.load(quantity, i, j), self.fractions[quantity, (i, j)])
            else:
                factor = Operand(float(self.values[quantity][..., i, j].flat[0]))
            terms.append((factor, one))
        return terms

    def _wrapped_sum(
        self,
        code: Routine,
        start: Operand,
        terms: Sequence[tuple[Operand, Operand]],
        fraction: int,
        turn: float,
        sign: int = 1,
    ) -> Scalar:
        """`_sum`, within half a `turn` of zero if that is not 0.

        In integers the whole turns are one more term, so they are gone before the sum saturates.
        """
        if self.arithmetic != "integer" or not turn:
            total = self._sum(code, start, terms, fraction, sign)
            return within_half_turn(total, turn, self.arithmetic)
        coarse = min(fraction, _TURN_BITS - math.frexp(turn)[1])
        rough = Operand(self._sum(code, start, terms, coarse, sign), coarse)
        whole = Operand(self._sum(code, Operand(0.0), [(Operand(1 / turn), rough)], 0))
        return self._sum(code, start, [*terms, (Operand(-sign * turn), whole)], fraction, sign)

    def _sum(
        self,
        code: Routine,
        start: Operand,
        terms: Sequence[tuple[Operand, Operand]],
        fraction: int,
        sign: int = 1,
    ) -> Scalar:
        """`start` ± the sum of the products. In integers the result has this `fraction`."""
        if self.arithmetic != "integer":
            total = sum(a.value * b.value for a, b in terms)
            return start.value + total if sign > 0 else start.value - total
        operands, details = [], []
        for way, pair in [(1, (_ONE, start)), *((sign, pair) for pair in terms)]:
            a, b = map(_as_level, pair)
            shift = a.fraction + b.fraction - fraction
            if 0 not in (a.value, b.value) and shift <= _WIDEST_SHIFT:
                operands += [a.value, b.value]
                details.append((way, shift))
        if details == [(1, 0)] and operands[0] == 1:
            return operands[1]
        return code.apply("sum", *operands, detail=tuple(details)) if details else 0.0


def _times(row: Floats, vector: Sequence[Operand]) -> list[tuple[Operand, Operand]]:
    return [(Operand(factor), one) for factor, one in zip(row.tolist(), vector, strict=True)]


def _as_level(operand: Operand) -> Operand:
    """A literal gets as many bits as a factor may have."""
    if isinstance(operand.value, Value) or operand.value in (0, 1, -1):
        return operand
    fraction = _FACTOR_BITS - math.frexp(operand.value)[1]
    return Operand(float(np.rint(math.ldexp(operand.value, fraction))), fraction)
