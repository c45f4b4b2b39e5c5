"""A closed loop's true plant whose equations are not linear, as staged code (`jit.lanes`).

For dx = f(x, d, t) dt + G dW, the classical Runge–Kutta method takes as many substeps as it does in
`model.flow`. In a substep of length h, G is held at its first value, as Itô's integral has it, and
the white noise is the first two terms of its Legendre series, at the share τ of the substep:

    w(τ) = ΔW / h + √(3 / h) (2τ − 1) z,    z ~ N(0, I).

Unlike `flow`, this needs no covariance of the step, and no Jacobian to carry one. The whole step's
ΔW is drawn first, and is shared among its substeps by a Brownian bridge. So designs whose flights
take different substeps still meet the same noise.

Kloeden and Platen (1992), "Numerical Solution of Stochastic Differential Equations".
"""

import operator
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from trimtab.jit import elementary, lane_random
from trimtab.jit.elementary import sqrt
from trimtab.jit.lanes import Staged, Value, intrinsic, most, record, span, total, when, where
from trimtab.model.flow import MAX_STEP_RATE, MAX_SUBSTEPS, STAGES
from trimtab.model.graph import RULES
from trimtab.simulation.plant import Instant, doubles

# An operation of `model.graph` on earlier lines; or a "constant" with its value; or a "state",
# "driver" or "parameter" with its place; or the "time".
Line = tuple[str, tuple[int, ...], float]
Slopes = tuple[tuple[tuple[int, int], ...], ...]  # for each equation: a variable, and a line

_ARITHMETIC = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}
_COMPARISONS = {"<": "lt", "<=": "le", ">": "gt", ">=": "ge", "==": "eq", "!=": "ne"}
_STAGED: dict[str, Callable[..., Staged]] = {
    **_ARITHMETIC,
    **elementary.FUNCTIONS,
    **{
        sign: lambda a, b, name=name: where(getattr(operator, name)(a, b), 1.0, 0.0)
        for sign, name in _COMPARISONS.items()
    },
    "negate": operator.neg,
    "ratio": lambda a, b: _chosen(b, a / b, 0.0),
    "gate": lambda a, b: _chosen(a, a * b, 0.0),
    "if": lambda a, b, c: _chosen(a, b, c),
}


def _chosen(condition: Staged, a: Staged, b: Staged) -> Staged:
    if isinstance(condition, Value):
        return where(condition != 0.0, a, b)
    return a if condition else b


def _apply(operation: str, given: Sequence[Staged]) -> Staged:
    """The noises are zero here, so that many terms drop out."""
    zero = [not isinstance(one, Value) and one == 0 for one in given]
    if not any(isinstance(one, Value) for one in given):
        with np.errstate(all="ignore"):
            return float(RULES[operation].value(*given))
    if operation == "*" and any(zero):
        return 0.0
    if (operation in ("+", "-") and zero[1]) or (operation == "+" and zero[0]):
        return given[zero[0]]
    if operation == "/" and isinstance(given[1], float) and abs(given[1]) > 1e-300:
        return given[0] * (1 / given[1])
    return _STAGED[operation](*given)


class NonlinearEquations(NamedTuple):
    """The states' equations, and the sensors', as `lines` of one program.

    `cycles` has for each state i the pairs of lines ∂fᵢ/∂xⱼ and ∂fⱼ/∂xᵢ. `input_noises` has each
    measured input, with the line of its standard deviation.
    """

    lines: tuple[Line, ...]
    drivers: int
    step: float  # s
    continuous: bool
    motion: tuple[int, ...]
    process: Slopes  # in unit noises
    cycles: Slopes
    input_noises: tuple[tuple[int, int], ...]
    sensing: tuple[int, ...]
    sensor_noises: Slopes

    @property
    def draws(self) -> tuple[int, int]:
        moving = _count(self.process) * (1 + self.continuous) + len(self.input_noises)
        return moving, _count(self.sensor_noises)

    @property
    def scratch(self) -> np.dtype[np.void]:
        states = dict.fromkeys(("stage", "sum", "push", "tilt"), len(self.motion))
        return record(**states, **dict.fromkeys(("mean", "level", "slope"), _count(self.process)))

    @property
    def work(self) -> int:
        return 2 * len(self.lines)

    def move(self, at: Instant) -> None:
        own, start = at.own, (at.k - 1) * self.step
        x, drivers = own.x.take(len(self.motion)), own.drivers.take(self.drivers)
        draws = doubles(at.draws, self.draws[0])
        for j, line in self.input_noises:
            drivers[j] = drivers[j] + self._evaluator(at, x, drivers, start)(line) * draws.pop()
        if self.continuous:
            own.next.put(x)
            self._integrate(at, drivers, draws, start)
        else:
            value = self._evaluator(at, x, drivers, start)
            noises = _times(self.process, value, draws)
            own.next.put(
                value(line) + noise for line, noise in zip(self.motion, noises, strict=True)
            )

    def read(self, at: Instant) -> None:
        x, drivers = at.own.x.take(len(self.motion)), at.own.drivers.take(self.drivers)
        value = self._evaluator(at, x, drivers, at.k * self.step)
        at.own.signals.put(map(value, self.sensing))
        at.own.noise.put(_times(self.sensor_noises, value, doubles(at.draws, self.draws[1])))

    def _integrate(
        self, at: Instant, drivers: list[Value], draws: list[Value], start: Value
    ) -> None:
        own, scratch, n, r = at.own, at.own.scratch, len(self.motion), _count(self.process)
        substeps = self._substeps(at, self._evaluator(at, own.x.take(n), drivers, start))
        h = self.step / substeps
        for noises in scratch.mean, scratch.level:
            noises.put(one * self.step**-0.5 for one in draws[:r])
        scratch.slope.put(draws[r:])
        for substep in span(0, substeps):
            with when(substeps > 1.0):
                self._bridge(at, substep, most(substeps - substep, 1.0), h)
            x, time = own.next.take(n), start + substep * h
            value, steep = self._evaluator(at, x, drivers, time + h * STAGES[0]), sqrt(3.0 / h)
            scratch.push.put(_times(self.process, value, scratch.level.take(r)))
            scratch.tilt.put(
                steep * one for one in _times(self.process, value, scratch.slope.take(r))
            )
            for kept in scratch.stage, scratch.sum:
                kept.put(x)
            for stage in span(0, 4):
                share = _among(stage, STAGES)
                weight = h * _among(stage, (1 / 6, 1 / 3, 1 / 3, 1 / 6))
                lead, side = (
                    h * _among(stage, (0.5, 0.5, 1.0, 1.0)),
                    _among(stage, (-1.0, 0.0, 0.0, 1.0)),
                )
                value = self._evaluator(at, scratch.stage.take(n), drivers, time + h * share)
                for i, line in enumerate(self.motion):
                    rate = value(line)
                    if self.process[i]:
                        rate = rate + (scratch.push[i] + side * scratch.tilt[i])
                    scratch.stage[i] = own.next[i] + lead * rate
                    scratch.sum[i] += weight * rate
            running = (substep < substeps) & (own.diverged == 0)
            own.next.put(where(running, scratch.sum[i], own.next[i]) for i in range(n))

    def _substeps(self, at: Instant, value: Callable[[int], Staged]) -> Value:
        """By `flow`'s estimate of the fastest rate. A flight that needs too many has diverged."""
        fastest = at.own.x[0].zeros()
        for pairs in self.cycles:
            fastest = most(fastest, total(abs(value(a) * value(b)) for a, b in pairs))
        needed = sqrt(fastest) * (self.step / MAX_STEP_RATE)
        at.own.diverged |= needed > MAX_SUBSTEPS
        return where((needed > 1.0) & (at.own.diverged == 0), intrinsic("ceil", needed), 1.0)

    def _bridge(self, at: Instant, substep: Value, left: Value, h: Value) -> None:
        """Draw a substep's noise, given the `mean` of the white noise in the substeps `left`."""
        scratch, r = at.own.scratch, _count(self.process)
        spread = sqrt((left - 1.0) / (left * h))
        for c in span(0, r):
            bits = lane_random.draw(at.own.key, (at.k * MAX_SUBSTEPS + substep) * r + c)
            level, slope = lane_random.normal_pair(bits.to(np.int32), (bits >> 32).to(np.int32))
            excess = spread * level.to(float)
            scratch.level[c] = scratch.mean[c] + excess
            scratch.mean[c] -= excess / most(left - 1.0, 1.0)
            scratch.slope[c] = where(substep == 0, scratch.slope[c], slope.to(float))

    def _evaluator(
        self, at: Instant, x: Sequence[Value], drivers: Sequence[Value], time: Value
    ) -> Callable[[int], Staged]:
        """From a line to its value at this point. A line is emitted when it is first needed."""
        leaves: dict[str, Callable[[float], Staged]] = {
            "constant": float,
            "state": lambda place: x[int(place)],
            "driver": lambda place: drivers[int(place)],
            "parameter": lambda place: at.constants[int(place)],
            "time": lambda _: time,
        }
        known: dict[int, Staged] = {}

        def value(wanted: int) -> Staged:
            waiting = [wanted]
            while waiting:
                operation, operands, detail = self.lines[line := waiting.pop()]
                if missing := [one for one in operands if one not in known]:
                    waiting += [line, *missing]
                elif line not in known:
                    given = [known[one] for one in operands]
                    known[line] = _apply(operation, given) if given else leaves[operation](detail)
            return known[wanted]

        return value


def _count(slopes: Slopes) -> int:
    return 1 + max((noise for row in slopes for noise, _ in row), default=-1)


def _times(
    slopes: Slopes, value: Callable[[int], Staged], draws: Sequence[Value]
) -> Iterable[Staged]:
    return (total(value(line) * draws[noise] for noise, line in row) for row in slopes)


def _among(index: Value, choices: Sequence[float]) -> Staged:
    chosen: Staged = choices[0]
    for place, choice in enumerate(choices[1:], 1):
        chosen = where(index == place, choice, chosen)
    return chosen
