"""A file's equations, differentiated: matrices if they are linear, and programs if they are not."""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.model.definition import Linear, Nonlinear, Program, Slopes
from trimtab.model.generate import write_program
from trimtab.model.graph import NONLINEAR
from trimtab.model.schema import ModelFile, place
from trimtab.model.scope import Scope, at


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
    equations = []
    for name, state in file.states.items():
        key = "rate" if state.rate is not None else "next"
        node = scope.equation(getattr(state, key), "states", name, key)
        terms = [scope.faults[one] for one, fault in file.faults.items() if fault.enters == name]
        terms.append(scope.noise(scope.spread(state.noise, "states", name, "noise")))
        equations.append(differentiate(scope, node, terms, ("states", name, key)))
    return equations


def sensor_equations(file: ModelFile, scope: Scope) -> list[Equation]:
    equations = []
    for name, sensor in file.sensors.items():
        node = scope.equation(sensor.reads, "sensors", name, "reads")
        if sensor.noise is None and scope.noises.keys().isdisjoint(scope.graph.needed_by([node])):
            raise TrimtabError(
                f"{place('sensors', name, 'noise')}: missing; "
                "give the standard deviation of one sample"
            )
        noise = scope.noise(scope.spread(sensor.noise or 0.0, "sensors", name, "noise"))
        equations.append(differentiate(scope, node, [noise], ("sensors", name, "reads")))
    return equations


def form_of(
    file: ModelFile,
    scope: Scope,
    motion: list[Equation],
    sensing: list[Equation],
    point: tuple[float, ...] | None = None,
) -> Linear | Nonlinear:
    """Given a `point` of the states and inputs, nonlinear equations give their tangent there."""
    linear = all(scope.graph.nodes[one.node].degree < NONLINEAR for one in motion + sensing)
    for name, variable in scope.faults.items():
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
    if linear or point:
        return _linear(
            file, scope, motion, sensing, dict(zip(scope.columns, point or (), strict=False))
        )
    return programs_of(file, scope, motion, sensing)


def programs_of(
    file: ModelFile, scope: Scope, motion: list[Equation], sensing: list[Equation]
) -> Nonlinear:
    inputs = scope.columns[len(motion) : len(motion) + len(file.inputs)]
    fed = tuple(any(variable in one.gradient for one in sensing) for variable in inputs)
    return Nonlinear(_program(scope, motion), _program(scope, sensing), fed)


def differentiate(scope: Scope, node: int, terms: list[int], keys: tuple[str, ...]) -> Equation:
    with at(*keys):
        for term in terms:
            node = scope.graph.apply("+", node, term)
        return Equation(node, scope.graph.gradient(node), keys)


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
    file: ModelFile,
    scope: Scope,
    motion: list[Equation],
    sensing: list[Equation],
    point: dict[int, float],
) -> Linear:
    n, equations = len(motion), motion + sensing
    changed = [scope.faults[name] for name, fault in file.faults.items() if fault.parameter]
    # The derivative in a constant node is zero, which blanks the parameter faults' columns.
    columns = [scope.graph.zero if one in changed else one for one in scope.columns]

    def blocks(of: list[Equation]) -> list[Floats]:
        J = _values(scope, of, columns, point)
        return [part.copy() for part in (J[:n, :n], J[:n, n:], J[n:, :n], J[n:, n:])]

    def derivatives(variable: int) -> list[Equation]:
        zero = scope.graph.zero
        return [differentiate(scope, e.gradient.get(variable, zero), [], e.keys) for e in equations]

    A, B, H, D = (block[None] for block in blocks(equations))
    G = _values(scope, equations, list(scope.noises), point)[:, :-1]
    joint = (G @ G.T)[None]
    W, R, cross = joint[:, :n, :n].copy(), joint[:, n:, n:].copy(), joint[:, :n, n:].copy()
    slopes = tuple(Slopes(*blocks(derivatives(variable))) for variable in changed)
    return Linear(A, B, W, H, D, R, cross if cross.any() else None, slopes)
