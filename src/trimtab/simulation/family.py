"""A plant as a function of some of its parameters, from which its variants are made all at once.

Its equations are read and differentiated once, with those parameters as variables. What depends on
the parameters alone is then worked out in NumPy, with a value for each variant.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.model import Model
from trimtab.model.definition import Linear
from trimtab.model.discretisation import discretise_each
from trimtab.model.equations import Equation, sensor_equations, state_equations
from trimtab.model.graph import CONSTANT, NONLINEAR
from trimtab.model.linear_step import LinearStep, linear_step, noise_root
from trimtab.model.schema import DeclaredFaultTable
from trimtab.simulation.nonlinear_plant import Line, NonlinearEquations, Slopes
from trimtab.simulation.open_scope import Evaluation, OpenScope, finite
from trimtab.simulation.plant import LinearEquations, Plant, packed

_ROUNDING = 1e-13  # of a noise's standard deviation: a smaller entry of its root is zero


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
        self._scope = scope = OpenScope(file := file.model_copy(update=edits))
        self._motion, self._sensing = state_equations(file, scope), sensor_equations(file, scope)
        nodes, p = scope.graph.nodes, len(model.inputs)
        self.linear = definition.point is not None or all(
            nodes[one.node].degree < NONLINEAR for one in self._motion + self._sensing
        )
        self._states, self._inputs = scope.columns[:n], scope.columns[n : n + p]
        self._term_variables = [self._variable_of(term) for term in terms]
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
            equations, parameters = self._program
            at = Evaluation(self._scope, self._given(settings))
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
            return replace(one, B=one.B[rows] * kept, D=one.D[rows] * kept)[None], np.zeros(1, bool)
        graph, known = self._scope.graph, [*self._states, *self._inputs]
        point = definition.point or (0.0,) * (n + p + 1)
        given = self._given(settings) | dict(zip([*known, graph.time], point, strict=True))
        at, equations = Evaluation(self._scope, given), self._motion + self._sensing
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
        A, B, Q = (finite(one) for one in (J[:, :n, :n], driven[:, :n], joint[:, :n, :n]))
        F, B, Q = discretise_each(A, B, Q, model.step) if definition.continuous else (A, B, Q)
        with np.errstate(all="ignore"):
            measured = B[:, :, :p] * at(self._input_noises)[:, None]
            wrong |= ~np.isfinite(Q := Q + measured @ measured.mT).all(axis=(1, 2))
        process, sensing = (noise_root(finite(one)).mT for one in (Q, joint[:, n:, n:]))
        read = J[:, n:, :n].mT, driven[:, n:].mT
        return LinearStep(F.mT, B.mT, *read, process, sensing, *self._first(at), p), wrong

    def _variable_of(self, term: int) -> int:
        """Or -1 for a term that has no effect."""
        declared = self.model.definition.faults
        if term >= len(declared):
            return int(self._scope.variables["faults", f"({term})"].nodes.item())
        if term < 0 or declared[term].parameter:
            return -1
        return self._scope.columns[len(self._states) + len(self._inputs) + term]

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

    def _first(self, at: Evaluation) -> tuple[Floats, Floats]:
        """`LinearStep`'s `x0` and `start`. Each block of this root is `noise_root`'s already."""
        return at(self._mean), at(self._start).mT

    def _wrong(self, at: Evaluation) -> Flags:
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


def _tidy(roots: Floats) -> Floats:
    """Without the rounding errors that would hide which noises are independent."""
    return np.where(
        np.abs(roots) < _ROUNDING * np.abs(roots).max(axis=1, keepdims=True), 0.0, roots
    )
