"""A target's routines run one statement at a time in NumPy's scalars, without upsets.

It is slow, but unlike the simulated computer it takes given readings and inputs, and has nothing to
compile. The self-test's vectors come from it.
"""

import math
import operator
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.model.graph import RULES
from trimtab.onboard import cells as names
from trimtab.onboard.target import Target
from trimtab.onboard.trace import LARGEST_LEVEL, LARGEST_TERM, Place, Routine, Statement

_OPERATIONS: dict[str, Callable[..., Any]] = {
    **{name: rule.value for name, rule in RULES.items()},
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "pow": np.power,
    "fabs": np.abs,
    "present": math.isfinite,
    "and": operator.and_,
    "not": operator.not_,
    **dict.fromkeys(("select", "merge"), lambda flag, a, b: a if flag else b),
}


class Flight(NamedTuple):
    """Of N steps. `largest` has the greatest size that was offered to each cell, as a value."""

    mean: Floats  # (N, n), as on board: in integers these are levels
    variances: Floats | None  # (N, n)
    largest: Mapping[Place, float]


def on_board(target: Target, port: str, values: Floats) -> Floats:
    """Readings or inputs (N, any) as the routines take them, with NaN for a missing one."""
    if target.arithmetic != "integer":
        with np.errstate(over="ignore"):
            return values.astype(target.arithmetic).astype(np.float64)
    fractions = np.array([target.ports[port, (j,)].fraction for j in range(values.shape[1])], int)
    return np.asarray(np.clip(np.rint(np.ldexp(values, fractions)), -LARGEST_LEVEL, LARGEST_LEVEL))


def interpret(target: Target, readings: Floats, inputs: Floats) -> Flight:
    """From the prior on, for `readings` (N, m) and `inputs` (N, p) that are as `on_board`."""
    computer, means, variances = _Computer(target), [], []
    update, mean, predict, spread = (one and (one, list(one.needed())) for one in target.routines)
    assert update and mean and predict, "every filter has these"  # noqa: PT018
    with np.errstate(all="ignore"):
        for step, (y, u) in enumerate(zip(readings, inputs, strict=True)):
            time = computer.real(step) * computer.real(target.model.step)
            computer.step = step
            computer.arguments = {"readings": y, "inputs": u, "time": [time], "updated": [0]}
            computer.run(*update)
            means.append(computer.run(*mean))
            variances += [computer.run(*spread)] if spread else []
            computer.run(*predict)
    spreads = np.array(variances, np.float64) if spread else None
    return Flight(np.array(means, np.float64), spreads, computer.largest)


class _Computer:
    def __init__(self, target: Target) -> None:
        self.target, self.step = target, 0
        self.real = np.float32 if target.arithmetic == "float32" else np.float64
        self.words = {cell.place: cell.word for cell in target.cells}
        self.memory = {cell.place: target.initial(cell) for cell in target.cells}
        self.largest: dict[Place, float] = {}
        self.arguments: Mapping[str, Any] = {}

    def run(self, routine: Routine, lines: Sequence[tuple[int, Statement]]) -> list[Any]:
        values: dict[int, Any] = {}
        for number, (operation, operands, detail) in lines:
            if operation == "sum":
                values[number] = _sum([values[one] for one in operands], detail)
            elif operands:
                values[number] = _OPERATIONS[operation](*[values[one] for one in operands])
            else:
                values[number] = self.real(self._fetch(operation, detail))
        for place, number in routine.stores.items():
            word = self.words[place]
            value = np.ldexp([float(values[number])], -self.target.fraction(word))
            self.largest[place] = max(self.largest.get(place, 0.0), abs(value[0]))
            self.memory[place] = word.hold(value)
        return [values[number] for number in routine.outputs]

    def _fetch(self, operation: str, detail: Any) -> Any:
        if operation == "constant":
            return detail
        if operation == "argument":
            return self.arguments[detail[0]][detail[1]]
        held = self.memory[detail]
        value = held[min(self.step, len(held) - 1) if detail[0] == names.GAIN else 0]
        return math.ldexp(value, self.target.fraction(self.words[detail]))


def _sum(factors: Sequence[float], terms: Sequence[tuple[int, int]]) -> float:
    if any(map(math.isnan, factors)):
        return math.nan
    total = 0
    for a, b, (sign, shift) in zip(factors[::2], factors[1::2], terms, strict=True):
        term = round(int(a) * int(b) / Fraction(2) ** shift)
        total += sign * max(-LARGEST_TERM, min(term, LARGEST_TERM))
    return float(max(-LARGEST_LEVEL, min(total, LARGEST_LEVEL)))
