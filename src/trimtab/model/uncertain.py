"""A model with its stated uncertainty as further states, for `diagnose` and the monitor.

An equation f is split into the terms t = v ∂f/∂v, one for each state and input v, and what is left
of it. For linear equations these are just its terms. A difference of two states counts as one v.
The equation becomes

    f + Σ θ t − Σ a (u − ū) ∂f/∂u,    dū/dt = (u − ū) / (delay + lag),

and a sensor's h also loses s · delay · dh/dt. Each θ, a and s is a Gauss–Markov state, which
the extended Kalman filter estimates. A fault is then only found if it explains the data better than
a wrong gain, lag or delay. White noise in proportion to each term covers what the shapes leave out.

A rate that is just another state, an attitude's kinematics and a sensor that reads states with
coefficients of ±1 are definitions, and have no θ.

Jazwinski (1970), Stochastic Processes and Filtering Theory, on uncertain parameters.
"""

import functools
import math
from dataclasses import replace

import numpy as np
from scipy import linalg

from trimtab.errors import TrimtabError
from trimtab.model.checks import MOST_STATES
from trimtab.model.definition import Linear, Uncertainty, lateness
from trimtab.model.equations import (
    Equation,
    differentiate,
    programs_of,
    sensor_equations,
    state_equations,
)
from trimtab.model.model import Model
from trimtab.model.scope import Scope

_PRIOR = 1.5  # times the stated error of a gain, since errors in several parameters compound
_WHITE_GAIN, _WHITE_LAG = 0.25, 0.7  # of each term's error, and of u − ū, in one step
_LATE_SIGMA = 0.5  # of a and s, about their mean of a half
# Time constants, in steps. A θ that forgets would take up an actuator's loss of effect. An a or s
# that remembers would drift without bound, since what it multiplies follows past innovations.
_GAIN_MEMORY, _LATE_MEMORY = 50_000, 100
_KEYS = ("uncertainty",)


@functools.lru_cache(maxsize=16)
def with_errors(model: Model) -> Model:
    """The model with its own states first; or itself, if it states no uncertainty."""
    definition, stated = model.definition, model.definition.uncertainty
    if definition.file is None or stated is None or not (stated.gain or stated.delay or stated.lag):
        return model
    definition.refuse_diffuse("an uncertainty")
    if isinstance(definition.form, Linear) and definition.form.cross is not None:
        raise TrimtabError(
            f"{definition.origin}: uncertainty: a noise is shared by a state and a sensor; "
            "make that noise a state"
        )
    errors = _Errors(model, Scope(definition.file, {}), stated)
    motion, sensing = errors.equations()
    count = len(errors.priors)
    if len(model.states) + count > MOST_STATES:
        raise TrimtabError(
            f"{definition.origin}: uncertainty: it takes {count} further states, and the limit is "
            f"{MOST_STATES} in all; leave it out, and raise the states' noise instead"
        )
    means, sigmas = np.reshape(errors.priors, (count, 2)).T
    wider = replace(
        definition,
        form=programs_of(definition.file, errors.scope, motion, sensing),
        x0=np.append(definition.x0, means),
        P0=linalg.block_diag(definition.P0, np.diag(sigmas**2)),
        state_units=definition.state_units + ("",) * count,
        state_wraps=definition.state_wraps + (0.0,) * count,
        uncertainty=None,
    )
    names = (f"(model error {c + 1})" for c in range(count))
    return replace(model, states=(*model.states, *names), definition=wider)


class _Errors:
    """Adds the errors to a model's expression graph. Expressions are its nodes."""

    def __init__(self, model: Model, scope: Scope, stated: Uncertainty) -> None:
        self.scope, self._model, self._stated, self._graph = scope, model, stated, scope.graph
        n, p, definition = len(model.states), len(model.inputs), model.definition
        self._states, self._inputs = scope.columns[:n], scope.columns[n : n + p]
        self._turning = {i + part for i in definition.attitudes for part in range(4)}
        # A point with no coincidences, at which a term that is zero is so everywhere
        offsets = np.sqrt(np.arange(2, n + p + 2) / 53) * np.append(
            np.sqrt(np.diag(definition.P0)) + 1e-3, np.ones(p)
        )
        values = (np.append(definition.x0, np.zeros(p)) + offsets).tolist()
        self._point = dict(zip(scope.columns, values, strict=False))
        self._per = model.step if definition.continuous else 1.0  # a step, in the equations' time
        self.priors: list[tuple[float, float]] = []  # each further state's mean and sigma
        self._further: list[int] = []  # and its equation
        self._lagged: dict[int, int] = {}  # each input's ū
        # What stands for each input in the errors, until the equations are differentiated
        self._logged = {u: self._graph.variable() for u in self._inputs}

    def equations(self) -> tuple[list[Equation], list[Equation]]:
        model, scope = self._model, self.scope
        motion, sensing = state_equations(scope.file, scope), sensor_equations(scope.file, scope)
        per = self._per
        rates = [
            one
            if model.definition.continuous
            else differentiate(scope, self._graph.apply("-", one.node, x), _KEYS)
            for one, x in zip(motion, self._states, strict=True)
        ]
        late = {
            u: self._lateness(u, j, per)
            for j, u in enumerate(self._inputs)
            if any(u in one.gradient for one in motion + sensing)
        }
        moved, read = list[int](), list[int]()
        for i, (one, rate) in enumerate(zip(motion, rates, strict=True)):
            exact = i in self._turning or self._is_kinematic(rate, i, per)
            gains = [] if exact else self._gain_errors(rate, per)
            moved.append(
                self._sum(
                    [
                        one.node,
                        *gains,
                        *(self._times(one.gradient[u], late[u]) for u in late if u in one.gradient),
                    ]
                )
            )
        quaternions = {j + part for j in model.definition.attitude_sensors for part in range(4)}
        # What a late sensor misses is the true motion of the step before, with its errors. The
        # newest command had no part in it, and in a closed loop follows that very reading's noise.
        before = dict.fromkeys(scope.noises, self._graph.zero) | self._lagged
        before |= {self._logged[u]: lagged for u, lagged in self._lagged.items()}
        motions = self._substituted(moved, before)
        if not model.definition.continuous:
            motions = [
                self._graph.apply("-", *one) for one in zip(motions, self._states, strict=True)
            ]
        for j, one in enumerate(sensing):
            gains = [] if j in quaternions or self._is_direct(one) else self._gain_errors(one, 1.0)
            slopes = [
                (one.gradient[x], rate)
                for x, rate in zip(self._states, motions, strict=True)
                if x in one.gradient
            ]
            if self._stated.delay and slopes and j not in quaternions:
                change = self._sum([self._times(*pair) for pair in slopes])
                gains.append(
                    self._times(self._late_by(self._stated.delay * per / model.step), change)
                )
            read.append(self._sum([one.node, *gains]))
        return [*map(self._equation, moved + self._further)], [*map(self._equation, read)]

    def _equation(self, node: int) -> Equation:
        """With the exact model's derivative in each input, which is a fault's signature.

        So a fault may act at once, and a θ that it has led astray does not hide it. If the fault
        is late too, the white noise on u − ū covers that.
        """
        slopes = differentiate(self.scope, node, _KEYS).gradient
        inputs = {logged: u for u, logged in self._logged.items()}
        node, *nodes = self._substituted([node, *slopes.values()], inputs)
        return Equation(node, dict(zip(slopes, nodes, strict=True)), _KEYS)

    def _substituted(self, nodes: list[int], values: dict[int, int]) -> list[int]:
        """The nodes, with each key of `values` replaced wherever it is used."""
        graph, new = self._graph, dict(values)
        for at in graph.needed_by(nodes):
            operation, operands, _, _ = graph.nodes[at]
            if at not in new and not new.keys().isdisjoint(operands):
                new[at] = graph.apply(operation, *(new.get(one, one) for one in operands))
        return [new.get(one, one) for one in nodes]

    def _slopes(self, equation: Equation) -> dict[int, float]:
        """Its coefficient of each state and input that it uses; NaN where that is not constant."""
        nodes = {
            v: self._graph.nodes[equation.gradient[v]]
            for v in self._states + self._inputs
            if v in equation.gradient
        }
        return {v: math.nan if one.degree else one.value for v, one in nodes.items()}

    def _is_kinematic(self, rate: Equation, i: int, per: float) -> bool:
        slopes, unit = self._slopes(rate), self._model.step / per
        others = slopes.keys() & set(self._states) - {self._states[i]}
        alone = len(slopes) == len(others) == 1 and not self._graph.nodes[rate.node].value
        return alone and math.isclose(slopes[others.pop()], unit)

    def _is_direct(self, reads: Equation) -> bool:
        return all(v in self._states and abs(one) == 1 for v, one in self._slopes(reads).items())

    def _gain_errors(self, equation: Equation, per: float) -> list[int]:
        """(θ + white noise) t, for each of its terms."""
        graph, states = self._graph, set(self._states)
        # A spring's force is wrong by a share of its stretch, and not of where its ends are.
        gaps = {
            at: graph.variable()
            for at in graph.needed_by([equation.node])
            if graph.nodes[at].operation == "-" and states.issuperset(graph.nodes[at].operands)
        }
        (node,) = self._substituted([equation.node], gaps)
        slopes = differentiate(self.scope, node, _KEYS).gradient
        turning = {self._states[i] for i in self._turning}
        factors = [v for v in (*self._states, *self._inputs, *gaps.values()) if v not in turning]
        terms = self._substituted(
            [self._times(slopes[v], v) for v in factors if v in slopes],
            {gap: at for at, gap in gaps.items()},
        )
        terms.append(self._graph.apply("-", equation.node, self._sum(terms)))
        known, gain = self._graph.values_at(self._point), self._stated.gain
        sizes = np.nan_to_num(np.abs([known[one] for one in terms]), nan=1.0)
        kept = [
            one
            for one, size in zip(terms, sizes, strict=True)
            if gain and size > 1e-12 * sizes.max()
        ]
        return [
            self._times(
                one,
                self._sum(
                    [
                        self._slow_state(_PRIOR * gain, _GAIN_MEMORY),
                        self._noise(_WHITE_GAIN * gain * math.sqrt(per)),
                    ]
                ),
            )
            for one in self._substituted(kept, self._logged)
        ]

    def _lateness(self, u: int, j: int, per: float) -> int:
        """What a late input j adds to its value."""
        model, stated = self._model, self._stated
        steps = lateness(stated, model.step) / model.step
        if not steps:
            return self._graph.zero
        lagged = self._state(float(np.nan_to_num(model.definition.inputs[j].default)), 0.0)
        self._lagged[u] = lagged
        behind = self._graph.apply("-", self._logged[u], lagged)
        share = 1 / max(steps, 1.0)  # A lag of under a step is that part of a lag of one.
        self._move(lagged, self._times(self._graph.constant(share / per), behind))
        size = min(steps, 1.0)
        return self._times(
            behind,
            self._sum([self._late_by(size), self._noise(_WHITE_LAG * size * math.sqrt(per))]),
        )

    def _late_by(self, most: float) -> int:
        """Minus a share of `most`, about a half."""
        swing = self._slow_state(_LATE_SIGMA * most, _LATE_MEMORY)
        return self._sum([self._graph.constant(-most / 2), swing])

    def _slow_state(self, sigma: float, steps: int) -> int:
        state, memory = self._state(0.0, sigma), steps * self._per
        decay = self._times(self._graph.constant(-1 / memory), state)
        self._move(state, self._sum([decay, self._noise(sigma * math.sqrt(2 / memory))]))
        return state

    def _state(self, mean: float, sigma: float) -> int:
        state = self._graph.variable()
        self.scope.columns.insert(len(self._states) + len(self.priors), state)
        self.priors.append((mean, sigma))
        return state

    def _move(self, state: int, rate: int) -> None:
        """Give the latest state its equation."""
        self._further.append(
            rate if self._model.definition.continuous else self._sum([state, rate])
        )

    def _noise(self, sigma: float) -> int:
        self.scope.noises[noise := self._graph.variable()] = ""
        return self._times(self._graph.constant(sigma), noise)

    def _times(self, a: int, b: int) -> int:
        return self._graph.apply("*", a, b)

    def _sum(self, nodes: list[int]) -> int:
        return functools.reduce(functools.partial(self._graph.apply, "+"), nodes, self._graph.zero)
