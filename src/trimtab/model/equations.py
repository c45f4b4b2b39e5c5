"""A file's equations, differentiated: matrices if they are linear, and programs if they are not."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.model.algebra import Value, value_of
from trimtab.model.checks import MOST_STATES
from trimtab.model.definition import Linear, Nonlinear, Program, Slopes
from trimtab.model.generate import write_program
from trimtab.model.graph import NONLINEAR
from trimtab.model.names import (
    QUATERNION_AXES,
    ROTATION_AXES,
    Axes,
    Entry,
    axes_of,
    numbered,
    refuse_layout,
)
from trimtab.model.schema import ModelFile, place
from trimtab.model.scope import Scope, at

_BORTZ = (
    "w + cross(q, w) / 2 + cross(q, cross(q, w)) * if(dot(q, q) < 1e-4,"
    " 1/12 + dot(q, q) / 720, (1 - norm(q) / 2 / tan(norm(q) / 2)) / dot(q, q))"
)


class Equation(NamedTuple):
    """`gradient` holds its derivative in each variable that it uses. `keys` is its place."""

    node: int
    gradient: dict[int, int]
    keys: tuple[str, ...]


def is_continuous(file: ModelFile) -> bool:
    first = next(iter(file.states))
    continuous = file.states[first].rate is not None
    for name, state in file.states.items():
        if (state.rate is None) == (state.next is None):
            raise TrimtabError(
                f'{place("states", name)}: give either "rate" or "next"; a constant has rate = 0'
            )
        if (state.rate is not None) != continuous:
            raise TrimtabError(
                f'{place("states", name)}: "rate" and "next" cannot be mixed; '
                f"use the same one as {place('states', first)}"
            )
    return continuous


def state_equations(file: ModelFile, scope: Scope) -> list[Equation]:
    """One for each component of each state."""
    equations = []
    for state in scope.states:
        table, moved = file.states[state.name], state.error
        keys = state.keys("rate" if table.rate is not None else "next")
        value = scope.equation(getattr(table, keys[-1]), *keys)
        terms = [*_fault_terms(scope, moved), scope.noise(moved, "noise")]
        if state.attitude and table.rate is None:
            value = _next_attitude(scope, state, value, terms)
        else:
            if state.attitude and str(value) != "a vector of 3" and value.nodes.any():
                raise TrimtabError(
                    f"{place(*keys)}: expected the body's angular velocity, a vector of 3 in "
                    f"rad/s, not {value}"
                )
            value = _added(scope, keys, scope.fitted(value, moved.axes, *keys), *terms)
            value = _kinematics(scope, state, value) if state.attitude else value
        equations += [differentiate(scope, node, keys) for node in value.nodes.tolist()]
    return equations


def sensor_entries(file: ModelFile, scope: Scope) -> Iterator[tuple[Entry, Value]]:
    """Each sensor with what it reads, which decides its components."""
    for name, table in file.sensors.items():
        keys = "sensors", name
        value = scope.equation(table.reads, *keys, "reads")
        if value.attitude:
            refuse_layout(table, keys)
            axes: Axes = ROTATION_AXES if scope.centres else QUATERNION_AXES
        elif len(value.shape) == 2 or value.nodes.size > MOST_STATES:
            raise TrimtabError(
                f"{place(*keys, 'reads')}: expected a number, an attitude or a vector of at most "
                f"{MOST_STATES}, not {value}"
            )
        else:
            axes = axes_of(table, keys, numbered(len(value.nodes) if value.shape else 0))
        yield Entry(*keys, table, axes, value.attitude), value


def sensor_equations(file: ModelFile, scope: Scope) -> list[Equation]:
    """One for each component of each sensor. An attitude's noise is a rotation about its axes."""
    equations = []
    for sensor, value in sensor_entries(file, scope):
        used = scope.graph.needed_by(value.nodes.flatten().tolist())
        if file.sensors[sensor.name].noise is None and scope.noises.keys().isdisjoint(used):
            raise TrimtabError(
                f"{place(*sensor.keys('noise'))}: missing; "
                "give the standard deviation of one sample"
            )
        keys, noise = sensor.keys("reads"), scope.noise(sensor.error, "noise")
        if not sensor.attitude:
            value = _added(scope, keys, value, noise)
        elif scope.centres:
            value = _added(scope, keys, scope.in_chart(sensor, value), noise)
        else:
            value = _nudged(scope, value, noise)
        equations += [differentiate(scope, node, keys) for node in value.nodes.flatten().tolist()]
    return equations


def _fault_terms(scope: Scope, state: Entry) -> Iterator[Value]:
    for fault in scope.faults:
        target, term = scope.file.faults[fault.name].enters, scope.variables[fault[:2]]
        if target == state.name:
            yield term
        elif target in state.names:
            zero = scope.graph.zero
            yield value_of([term.nodes.item() if one == target else zero for one in state.names])


def _added(scope: Scope, keys: tuple[str, ...], value: Value, *terms: Value) -> Value:
    with at(*keys):
        for term in terms:
            value = scope.algebra.formula("a + b", a=value, b=term)
    return value


def _nudged(scope: Scope, attitude: Value, rotation: Value) -> Value:
    """q ⊗ exp(v) to first order in v, which is all that a noise or a fault's column needs."""
    small = scope.algebra.formula("[1, v / 2]", v=rotation)._replace(attitude=True)
    return scope.algebra.formula("q * p", q=attitude, p=small)


def _next_attitude(scope: Scope, state: Entry, value: Value, terms: list[Value]) -> Value:
    keys = state.keys("next")
    if not value.attitude:
        raise TrimtabError(
            f'{place(*keys)}: expected an attitude, such as "{state.name} * rotation(turn)", '
            f"not {value}"
        )
    *faults, noise = terms
    for fault in faults:
        value = scope.algebra.formula("q * rotation(v)", q=value, v=fault)
    value = _nudged(scope, value, noise)
    return scope.in_chart(state, value) if scope.centres else value


def _kinematics(scope: Scope, state: Entry, rate: Value) -> Value:
    """The rate of an attitude's own variables, for the body's angular velocity ω.

    For a quaternion it is ½ q ⊗ (0, ω). For a rotation vector it is Bortz's equation.
    """
    text = _BORTZ if scope.centres else "[-dot(q[1:], w), q[0] * w + cross(q[1:], w)] / 2"
    return scope.algebra.formula(text, q=scope.variables[state[:2]], w=rate)


def form_of(
    file: ModelFile,
    scope: Scope,
    motion: list[Equation],
    sensing: list[Equation],
    point: tuple[float, ...] | None = None,
) -> Linear | Nonlinear:
    """Given a `point` of the states, inputs and time, nonlinear equations give their tangent."""
    linear = all(scope.graph.nodes[one.node].degree < NONLINEAR for one in motion + sensing)
    for name, variable in _changed(scope).items():
        if not any(variable in one.gradient for one in motion + sensing):
            raise TrimtabError(
                f"{place('faults', name, 'parameter')}: no rate, next or reads depends on "
                f'"{file.faults[name].parameter}", so a change in it cannot be seen'
            )
    shared = set(_noises(scope, motion)) & set(_noises(scope, sensing))
    if shared and (is_continuous(file) or not linear):
        raise TrimtabError(
            f"{place('noises', scope.noises[min(shared)])}: only a linear model with next "
            "equations can share a noise between a state and a sensor; make it a state instead"
        )
    if not (linear or point):
        return programs_of(file, scope, motion, sensing)
    variables = [*scope.columns[: len(point or ()) - 1], scope.graph.time]
    return _linear(
        scope, motion, sensing, dict(zip(variables, point, strict=True)) if point else {}
    )


def programs_of(
    file: ModelFile, scope: Scope, motion: list[Equation], sensing: list[Equation]
) -> Nonlinear:
    read = set(scope.graph.needed_by(one.node for one in sensing))
    inputs = (node for name in file.inputs for node in scope.variables["inputs", name].nodes.flat)
    return Nonlinear(
        _program(scope, motion), _program(scope, sensing), tuple(one in read for one in inputs)
    )


def differentiate(scope: Scope, node: int, keys: tuple[str, ...]) -> Equation:
    with at(*keys):
        return Equation(node, scope.graph.gradient(node), keys)


def _changed(scope: Scope) -> dict[str, int]:
    """The variable of each fault that changes a parameter."""
    faults = scope.file.faults.items()
    return {k: scope.variables["faults", k].nodes.item() for k, one in faults if one.parameter}


def _noises(scope: Scope, equations: list[Equation]) -> list[int]:
    return [noise for noise in scope.noises if any(noise in one.gradient for one in equations)]


def _jacobian_rows(
    scope: Scope, equations: list[Equation], variables: list[int]
) -> list[list[int]]:
    """A row for each equation: its derivative in each variable, and then its value."""
    zero = scope.graph.zero
    return [[*(one.gradient.get(v, zero) for v in variables), one.node] for one in equations]


def _program(scope: Scope, equations: list[Equation]) -> Program:
    noises = _noises(scope, equations)
    table = _jacobian_rows(scope, equations, scope.columns + noises)
    return Program(*write_program(scope.graph, scope.columns, table), len(noises))


def _values(
    scope: Scope, equations: list[Equation], variables: list[int], point: dict[int, float]
) -> Floats:
    """The Jacobian at the point, and last the constant term of the tangent there."""
    table, known = _jacobian_rows(scope, equations, variables), scope.graph.values_at(point)
    values = np.array([[known[node] for node in row] for row in table])
    for row in np.flatnonzero(~(np.abs(values) <= 1e150).all(axis=1)):
        raise TrimtabError(
            f"{place(*equations[row].keys)}: a coefficient is not finite, or is absurdly large; "
            f"check the {'operating point' if point else 'parameters'}"
        )
    values[:, -1] -= values[:, :-1] @ [point.get(one, 0.0) for one in variables]
    return values


def _linear(
    scope: Scope,
    motion: list[Equation],
    sensing: list[Equation],
    point: dict[int, float],
) -> Linear:
    n, equations = len(motion), motion + sensing
    changed = list(_changed(scope).values())
    # The derivative in a constant node is zero, which blanks the parameter faults' columns.
    columns = [scope.graph.zero if one in changed else one for one in scope.columns]

    def blocks(of: list[Equation]) -> list[Floats]:
        J = _values(scope, of, columns, point)
        return [part.copy() for part in (J[:n, :n], J[:n, n:], J[n:, :n], J[n:, n:])]

    def derivatives(variable: int) -> list[Equation]:
        zero = scope.graph.zero
        return [differentiate(scope, e.gradient.get(variable, zero), e.keys) for e in equations]

    A, B, H, D = (block[None] for block in blocks(equations))
    G = _values(scope, equations, list(scope.noises), point)[:, :-1]
    joint = (G @ G.T)[None]
    W, R, cross = joint[:, :n, :n].copy(), joint[:, n:, n:].copy(), joint[:, :n, n:].copy()
    slopes = tuple(Slopes(*blocks(derivatives(variable))) for variable in changed)
    return Linear(A, B, W, H, D, R, cross if cross.any() else None, slopes)
