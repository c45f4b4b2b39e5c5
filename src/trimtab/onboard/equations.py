"""A nonlinear model's equations and their slopes, on traced values.

This is the extended filter of `estimation.extended_filter`, and with attitudes the multiplicative
one. A continuous model is stepped as in `model.flow`, by the Runge–Kutta method with its
variational equation, but the number of substeps is fixed beforehand, which bounds the time.
Slopes are in the *errors*: the states, with three angles in place of each attitude's four numbers.
"""

import math
import operator
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from trimtab.errors import TrimtabError, quoted
from trimtab.model import Model
from trimtab.model.build import scope_of
from trimtab.model.equations import Equation, sensor_equations, state_equations
from trimtab.model.graph import RULES
from trimtab.model.parser import COMPARISONS
from trimtab.onboard.rotations import tangent
from trimtab.onboard.trace import Routine, Scalar, Scalars, Value, identity, scalars, zeros

_MAX_STEP_RATE, _MOST_SUBSTEPS = 0.25, 8  # The first is as in `model.flow`.
# The ends are inside the step, as there, but by enough to show in a float32 time.
_STAGES = (1e-3, 0.5, 0.5, 1 - 1e-3)
_NODES = (0.5 - math.sqrt(1 / 12), 0.5 + math.sqrt(1 / 12))  # of two-point Gauss quadrature
_NOISE_ORDER = 3
_PLAIN: dict[str, Callable[..., Scalar]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "negate": operator.neg,
}
_IN_C = {"^": "pow", "abs": "fabs"}


class Table(NamedTuple):
    """Of r equations: their values (r,), and their slopes in the states, inputs and unit noises."""

    values: Scalars
    states: Scalars
    inputs: Scalars
    noises: Scalars


class Equations:
    def __init__(self, model: Model) -> None:
        self.model, self.scope, file = model, scope_of(model), model.definition.file
        assert file is not None, "only a file can hold nonlinear equations"
        self.motion = state_equations(file, self.scope)
        self.sensing = sensor_equations(file, self.scope)
        columns = self.scope.columns[len(model.states) :]
        for channel, column in zip(model.definition.inputs, columns, strict=False):
            uses = (
                any(column in one.gradient for one in part) for part in (self.motion, self.sensing)
            )
            if channel.noise and all(uses):
                raise TrimtabError(
                    f"{model.definition.origin}: the noise of the input {quoted(channel.name)} "
                    "reaches both a state and a sensor; give the sensor an input of its own, and "
                    "pass the same value to both"
                )

    def table(
        self, code: Routine, equations: list[Equation], x: Scalars, u: Scalars, time: Scalar
    ) -> Table:
        graph, columns = self.scope.graph, self.scope.columns[: len(x) + len(u)]
        noises = [v for v in self.scope.noises if any(v in one.gradient for one in equations)]
        nodes = [
            [one.node, *(one.gradient.get(v, graph.zero) for v in columns + noises)]
            for one in equations
        ]
        known = dict(zip(columns, [*x, *u], strict=True)) | {graph.time: time}
        for number in graph.needed_by(node for row in nodes for node in row):
            operation, operands, value, _ = graph.nodes[number]
            if operands:
                known[number] = _apply(code, operation, *(known[one] for one in operands))
            else:
                known.setdefault(number, float(value))
        table = scalars([known[node] for node in row] for row in nodes)
        return Table(table[:, 0], *np.split(table[:, 1:], [len(x), len(columns)], axis=1))

    def step(self, code: Routine, x: Scalars, u: Scalars, time: Scalar) -> Table:
        """The change in the states over a step, and the slopes of their new values."""
        slopes = np.hstack([self.chart(x), zeros(len(x), len(u))])
        errors, change, noises = slopes.shape[1] - len(u), zeros(len(x)), zeros(len(x), 0)
        if not self.model.definition.continuous:
            table = self.table(code, self.motion, x, u, time)
            return table._replace(values=table.values - x, states=table.states @ slopes[:, :errors])
        h = self.model.step / self._substeps
        for substep in range(self._substeps):
            # The earlier substeps' noises are carried along as further slopes.
            start = np.hstack([slopes, noises])
            moved, end, fresh = self._runge_kutta(code, x + change, u, time + substep * h, start)
            slopes, carried = np.split(end, [slopes.shape[1]], axis=1)
            change, noises = change + moved, np.hstack([carried, fresh])
        return Table(change, slopes[:, :errors], slopes[:, errors:], noises)

    def chart(self, x: Scalars) -> Scalars:
        """The slopes (n, errors) of the states in their errors."""
        slopes, firsts = identity(len(x)), self.model.definition.attitudes
        for j in firsts:
            slopes[j : j + 4, j + 1 : j + 4] = tangent(x[j : j + 4]) * 0.5
        return np.delete(slopes, list(firsts), axis=1)

    def _runge_kutta(
        self, code: Routine, x: Scalars, u: Scalars, time: Scalar, slopes: Scalars
    ) -> tuple[Scalars, Scalars, Scalars]:
        """Over a substep: the change in x, the new `slopes`, and a square root of its noise."""
        h, first = self.model.step / self._substeps, len(x) - len(self.model.definition.attitudes)
        start = stage = np.column_stack([x, slopes])
        rates, tables = list[Scalars](), list[Table]()
        for moment, lead in zip(_STAGES, (h / 2, h / 2, h, 0.0), strict=True):
            code.heading = f"Runge-Kutta stage {len(rates) + 1}: the rates and their slopes"
            tables.append(self.table(code, self.motion, stage[:, 0], u, time + h * moment))
            chained = tables[-1].states @ stage[:, 1:]
            chained[:, first : first + len(u)] += tables[-1].inputs
            rates.append(np.column_stack([tables[-1].values, chained]))
            stage = start + rates[-1] * lead
        code.heading = "The step, its slopes, and a square root of its noise"
        change = (rates[0] + rates[3] + (rates[1] + rates[2]) * 2.0) * (h / 6)
        powers = [tables[2].noises]
        for _ in range(_NOISE_ORDER):
            powers.append(tables[2].states @ powers[-1])
        roots = [
            sum(
                power * (math.sqrt(h / 2) * (h * node) ** k / math.factorial(k))
                for k, power in enumerate(powers)
            )
            for node in _NODES
        ]
        return change[:, 0], slopes + change[:, 1:], np.hstack(roots)

    @cached_property
    def _substeps(self) -> int:
        """Enough at the prior's mean, and with any one state three sigmas from it."""
        definition, graph, n = self.model.definition, self.scope.graph, len(self.motion)
        states, spread = self.scope.columns[:n], 3 * np.diag(np.sqrt(np.diag(definition.P0)))
        nodes = [[one.gradient.get(v, graph.zero) for v in states] for one in self.motion]
        usual = np.nan_to_num([one.default for one in definition.inputs]).tolist()
        fastest = 0.0
        for x in definition.x0 + np.vstack([np.zeros(n), spread, -spread]):
            point = dict(zip(self.scope.columns, [*x, *usual], strict=False))
            A = np.array(graph.values_at(point))[nodes]
            if np.isfinite(A).all():
                fastest = max(fastest, math.sqrt(np.abs(A * A.T).sum(axis=1).max()))
        needed = self.model.step * fastest / _MAX_STEP_RATE
        if needed > _MOST_SUBSTEPS:
            raise TrimtabError(
                f"{definition.origin}: the states move too fast for a step of "
                f'{self.model.step:g} s; shorten "step" to '
                f"{_MOST_SUBSTEPS * _MAX_STEP_RATE / fastest:.1g} s or less"
            )
        return max(math.ceil(needed), 1)


def _apply(code: Routine, operation: str, *operands: Scalar) -> Scalar:
    """One of `graph.RULES`."""
    if not any(isinstance(one, Value) for one in operands):
        with np.errstate(all="ignore"):
            return float(RULES[operation].value(*operands))
    a, b = operands[0], operands[-1]
    if operation in _PLAIN:
        return _PLAIN[operation](*operands)
    if operation in COMPARISONS:
        return code.select(code.apply(operation, a, b), 1.0, 0.0)
    if operation in ("min", "max"):
        return code.select(code.apply("<" if operation == "min" else ">", a, b), a, b)
    if operation == "sign":
        return _apply(code, ">", a, 0.0) - _apply(code, "<", a, 0.0)
    if operation == "if":
        return _unless_zero(code, a, operands[1], b)
    if operation == "gate":
        return _unless_zero(code, a, a * b, 0.0)
    if operation == "ratio":
        return _unless_zero(code, b, a / b, 0.0) if b != 0 else 0.0
    return code.apply(_IN_C.get(operation, operation), *operands)


def _unless_zero(code: Routine, test: Scalar, value: Scalar, otherwise: Scalar) -> Scalar:
    if isinstance(test, Value):
        return code.select(code.apply("!=", test, 0.0), value, otherwise)
    return value if test else otherwise
