"""A plant as a function of some of its parameters, from which its variants are made all at once.

Its equations are read and differentiated once, with those parameters as variables. What depends on
the parameters alone is then worked out in NumPy, with a value for each variant.
"""

import functools
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.model import Model
from trimtab.model.algebra import Value, value_of
from trimtab.model.definition import Linear
from trimtab.model.discretisation import discretise_each
from trimtab.model.equations import Equation, sensor_equations, state_equations
from trimtab.model.graph import CONSTANT, NONLINEAR, RULES
from trimtab.model.linear_step import LinearStep, linear_step, noise_root
from trimtab.model.names import Axes, Entry
from trimtab.model.schema import DeclaredFaultTable, Entries, ModelFile
from trimtab.model.scope import Scope
from trimtab.simulation.nonlinear_plant import Line, NonlinearEquations, Slopes
from trimtab.simulation.plant import LinearEquations, Plant, packed

_ON_ARRAYS: dict[str, Any] = {name: rule.value for name, rule in RULES.items()} | {
    "ratio": lambda a, b: np.where(b != 0, np.divide(a, b), 0.0),
    "if": lambda a, b, c: np.where(a != 0, b, c),
    "gate": lambda a, b: np.where(a != 0, a * b, 0.0),
}
_ROUNDING = 1e-13  # of a noise's standard deviation: a smaller entry of its root is zero


class _OpenScope(Scope):
    """A scope whose noises follow the parameters too.

    It notes the `standard_deviations`, and the `roots`: each a matrix of variables that stand for
    the root of a covariance, with that covariance.
    """

    def __init__(self, file: ModelFile) -> None:
        self.standard_deviations: list[int] = []
        self.roots: list[tuple[Ints, Ints]] = []
        super().__init__(file, {})

    def open_root(self, formula: Entries, axes: Axes) -> Ints:
        """`root`, as nodes."""
        given = self.fixed(formula)
        if len(given.shape) == 2:
            unknown = [self.graph.variable(signal=False) for _ in given.nodes.flat]
            self.roots.append((np.reshape(unknown, given.shape), given.nodes))
            return self.roots[-1][0]
        sigmas = self.fitted(given, axes).nodes
        self.standard_deviations += sigmas.tolist()
        return np.where(np.eye(len(sigmas), dtype=bool), sigmas, self.graph.zero)

    def noise(self, entry: Entry, key: str, name: str = "") -> Value:
        formula = getattr(entry.table, key) or 0.0
        if all(map(self.graph.is_constant, self.fixed(formula).nodes.ravel().tolist())):
            return super().noise(entry, key, name)
        root, unit = self.open_root(formula, entry.axes), self._variables(entry)
        self.noises |= dict.fromkeys(unit.nodes.flatten().tolist(), name)
        return self.algebra.formula(
            "G * w", G=value_of(root if unit.shape else root.item()), w=unit
        )


class Family:
    """The variants of a `model` in which some parameters are `drawn`, and some are `changed`.

    A variant's *settings* are the values of the first, and then the amounts added to the second.
    `drawn` has a value for each that the model can take. Only the `terms` that are listed, among
    the model's declared faults and then its states, become drivers; one of -1 has no effect.
    """

    def __init__(
        self, model: Model, drawn: Mapping[str, float], changed: Sequence[str], terms: Sequence[int]
    ) -> None:
        self.model, self.drawn, self.changed, self._terms = model, [*drawn], [*changed], [*terms]
        definition, file = model.definition, model.definition.file
        self._fixed = isinstance(definition.form, Linear) and not (drawn or changed)
        self.linear = True
        if self._fixed:
            return
        assert file is not None, "a model that is made from matrices is linear, with no parameters"
        declared, n = len(definition.faults), len(model.states)
        added = {
            f"({term})": DeclaredFaultTable(enters=model.states[term - declared])
            for term in terms
            if term >= declared
        }
        added |= {f"[{name}]": DeclaredFaultTable(parameter=name) for name in (*drawn, *changed)}
        edits = {"parameters": file.parameters | dict(drawn), "faults": file.faults | added}
        self._scope = scope = _OpenScope(file := file.model_copy(update=edits))
        self._motion, self._sensing = state_equations(file, scope), sensor_equations(file, scope)
        nodes, p = scope.graph.nodes, len(model.inputs)
        self.linear = definition.point is not None or all(
            nodes[one.node].degree < NONLINEAR for one in self._motion + self._sensing
        )
        self._states, self._inputs = scope.columns[:n], scope.columns[n : n + p]
        self._term_variables = [
            scope.variables["faults", f"({term})"].nodes.item()
            if term >= declared
            else scope.columns[n + p + term]
            if term >= 0 and not definition.faults[term].parameter
            else -1
            for term in terms
        ]
        self._input_noises = [
            node
            for one in scope.inputs
            for node in scope.open_root(file.inputs[one.name].noise or 0.0, one.axes).diagonal()
        ]
        self._mean, self._start = self._prior()
        self._step = scope.fixed(file.step).nodes.item()

    def variants(self, settings: Floats) -> tuple[Plant, Floats, Flags]:
        """For settings (V, …): the plant's form, its constants (V, …), and which look wrong."""
        model, drivers = self.model, len(self.model.inputs) + len(self._terms)
        equations: LinearEquations | NonlinearEquations
        if self.linear:
            one, wrong = self.steps(settings)
            (known, B), (seen, D) = (np.split(a, [one.inputs + 1], axis=1) for a in (one.B, one.D))
            motion = np.hstack([known[:, :-1], B, known[:, -1:], one.F, _tidy(one.process)])
            sensing = np.hstack([seen[:, :-1], D, seen[:, -1:], one.H])
            start = np.hstack([one.x0[:, None], _tidy(one.start)])
            (prior, *products), constants = packed([start, motion, sensing, _tidy(one.sensing)])
            equations = LinearEquations(drivers, *products)
        else:
            (equations, parameters), at = (
                self._program,
                _Evaluation(self._scope, self._given(settings)),
            )
            mean, root = self._first(at)
            own = at(parameters)
            (prior,), constants = packed([np.hstack([mean[:, None], _tidy(root)])])
            prior, constants = prior._replace(first=own.shape[1]), np.hstack([own, constants])
            wrong = self._wrong(at)
        plant = Plant(len(model.states), len(model.sensors), drivers, prior, equations)
        return plant, constants, wrong | ~np.isfinite(constants).all(axis=1)

    def steps(self, settings: Floats) -> tuple[LinearStep, Flags]:
        """A stack of the variants of a linear plant, with rows for only the listed terms."""
        model, definition = self.model, self.model.definition
        n, p, declared = len(model.states), len(model.inputs), len(definition.faults)
        if self._fixed:
            one, rows = linear_step(model), [*range(p + 1), *(p + 1 + t for t in self._terms)]
            kept = np.array([*[1.0] * (p + 1), *(t >= 0 for t in self._terms)])[:, None]
            one = replace(one, B=one.B[rows] * kept, D=one.D[rows] * kept)
            arrays = (getattr(one, field.name)[None] for field in fields(one)[:-1])
            return LinearStep(*arrays, p), np.zeros(1, bool)  # type: ignore[call-arg]
        graph, known = self._scope.graph, [*self._states, *self._inputs]
        point = definition.point or (0.0,) * (n + p + 1)
        given = self._given(settings) | dict(zip([*known, graph.time], point, strict=True))
        at, equations = _Evaluation(self._scope, given), self._motion + self._sensing
        J, terms, G = (
            at([[one.gradient.get(v, graph.zero) for v in variables] for one in equations])
            for variables in (known, self._term_variables, list(self._scope.noises))
        )
        for column, term in enumerate(self._terms):
            if term >= declared:
                terms[:, :, column] = np.arange(len(equations)) == term - declared
        constant = at([one.node for one in equations]) - J @ np.array(point[:-1])
        joint, driven = G @ G.mT, np.dstack([J[:, :, n:], constant, terms])
        wrong = self._wrong(at) | ~(np.abs(np.dstack([J, driven, G])) <= 1e150).all(axis=(1, 2))
        A, B, Q = (_finite(one) for one in (J[:, :n, :n], driven[:, :n], joint[:, :n, :n]))
        F, B, Q = discretise_each(A, B, Q, model.step) if definition.continuous else (A, B, Q)
        with np.errstate(all="ignore"):
            measured = B[:, :, :p] * at(self._input_noises)[:, None]
            wrong |= ~np.isfinite(Q := Q + measured @ measured.mT).all(axis=(1, 2))
        process, sensing = (noise_root(_finite(one)).mT for one in (Q, joint[:, n:, n:]))
        read = J[:, n:, :n].mT, driven[:, n:].mT
        return LinearStep(F.mT, B.mT, *read, process, sensing, *self._first(at), p), wrong

    def _given(self, settings: Floats) -> dict[int, Any]:
        """The settings, by the nodes that they decide."""
        scope, given = self._scope, dict[int, Any]()
        changes = dict(zip(self.changed, settings.T[len(self.drawn) :], strict=True))
        for name, change in changes.items():
            given[scope.variables["faults", f"[{name}]"].nodes.item()] = change
        for name, value in zip(self.drawn, settings.T, strict=False):
            given[scope.parameters[name].nodes.item()] = value + changes.get(name, 0.0)
        return given

    def _prior(self) -> tuple[Ints, Ints]:
        """The nodes of its mean (n,), and of a root (n, n) of its covariance."""
        scope, means = self._scope, list[int]()
        root = np.full((len(self._states),) * 2, scope.graph.zero)
        for state in scope.states:
            table, own = (
                scope.file.states[state.name],
                slice(len(means), len(means) + len(state.names)),
            )
            if not state.attitude:
                mean = scope.fitted(scope.fixed(table.mean), state.axes)
            else:
                stated = table.mean if "mean" in table.model_fields_set else [1.0, 0.0, 0.0, 0.0]
                q = scope.fixed(stated)._replace(attitude=False)
                mean = scope.in_chart(state, scope.algebra.formula("quaternion(q)", q=q))
            root[own, own] = scope.open_root(table.sigma, state.axes)
            means += mean.nodes.tolist()
        return np.array(means), root

    def _first(self, at: "_Evaluation") -> tuple[Floats, Floats]:
        """`LinearStep`'s `x0` and `start`. Each block of this root is `noise_root`'s already."""
        return at(self._mean), at(self._start).mT

    def _wrong(self, at: "_Evaluation") -> Flags:
        negative = (at(self._scope.standard_deviations) < 0).any(axis=1)
        return np.asarray(negative | at.doubtful | (at(self._step) != self.model.step))

    @functools.cached_property
    def _program(self) -> tuple[NonlinearEquations, list[int]]:
        """The equations as lines, and the nodes whose values are their first constants."""
        scope, graph = self._scope, self._scope.graph
        drivers = [*self._inputs, *self._term_variables]
        leaves = {node: ("state", i) for i, node in enumerate(self._states)}
        leaves |= {node: ("driver", j) for j, node in enumerate(drivers)}
        lines, parameters, places = list[Line](), list[int](), dict[int, int]()

        def line_of(wanted: int) -> int:
            waiting = [wanted]
            while waiting:
                operation, operands, value, degree = graph.nodes[node := waiting.pop()]
                line: Line
                if node in places:
                    continue
                if node in leaves:
                    line = leaves[node][0], (), leaves[node][1]
                elif degree == CONSTANT and operation != "constant":
                    line = "parameter", (), len(parameters)
                    parameters.append(node)
                elif missing := [one for one in operands if one not in places]:
                    waiting += [node, *missing]
                    continue
                elif operands:
                    line = operation, tuple(places[one] for one in operands), 0.0
                else:  # Any other variable is zero.
                    line = "time" if operation == "time" else "constant", (), value
                places[node] = len(lines)
                lines.append(line)
            return places[wanted]

        def in_noises(equations: Sequence[Equation]) -> Slopes:
            used = [v for v in scope.noises if any(v in one.gradient for one in equations)]
            return tuple(
                tuple(
                    (c, line_of(one.gradient[v])) for c, v in enumerate(used) if v in one.gradient
                )
                for one in equations
            )

        pairs = list(zip(self._states, self._motion, strict=True))
        cycles = tuple(
            tuple(
                (line_of(f.gradient[y]), line_of(g.gradient[x]))
                for y, g in pairs
                if y in f.gradient and x in g.gradient
            )
            for x, f in pairs
        )
        measured = [(j, line_of(v)) for j, v in enumerate(self._input_noises) if v != graph.zero]
        motion, sensing = (
            tuple(line_of(e.node) for e in one) for one in (self._motion, self._sensing)
        )
        process, sensor_noises = in_noises(self._motion), in_noises(self._sensing)
        return NonlinearEquations(
            tuple(lines),
            len(drivers),
            self.model.step,
            self.model.definition.continuous,
            motion,
            process,
            cycles,
            tuple(measured),
            sensing,
            sensor_noises,
        ), parameters


class _Evaluation:
    """A scope's nodes in each variant, with some `given`, and the other variables at zero."""

    def __init__(self, scope: _OpenScope, given: Mapping[int, Any]) -> None:
        self._graph, self._known = scope.graph, dict(given)
        self._count = max(map(np.size, given.values()), default=1)
        self.doubtful = np.zeros(self._count, bool)  # where a covariance may not be one
        for unknown, nodes in scope.roots:
            root = noise_root(_finite(covariance := self(nodes)))
            self._known |= dict(
                zip(unknown.ravel().tolist(), root.reshape(self._count, -1).T, strict=True)
            )
            self.doubtful |= ~np.isclose(root @ root.mT, covariance, 1e-9, 0.0).all(axis=(1, 2))

    def __call__(self, nodes: Iterable[Any] | int) -> Floats:
        """The values of an array of nodes, with the variants first."""
        wanted, known = np.array(nodes, np.int64), self._known
        with np.errstate(all="ignore"):
            for node in self._graph.needed_by(set(wanted.ravel().tolist()) - known.keys()):
                operation, operands, value, _ = self._graph.nodes[node]
                if node not in known:
                    given = [known[one] for one in operands]
                    known[node] = 1.0 * _ON_ARRAYS[operation](*given) if given else value
        values = np.empty((self._count, wanted.size))
        for column, node in enumerate(wanted.ravel().tolist()):
            values[:, column] = known[node]
        return values.reshape(self._count, *wanted.shape)


def _finite(values: Floats) -> Floats:
    """With zeros in place of what LAPACK would refuse. Such a variant is marked as wrong."""
    return np.where(np.isfinite(values), values, 0.0)


def _tidy(roots: Floats) -> Floats:
    """Without the rounding errors that would hide which noises are independent."""
    return np.where(
        np.abs(roots) < _ROUNDING * np.abs(roots).max(axis=1, keepdims=True), 0.0, roots
    )
