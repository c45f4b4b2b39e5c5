"""The routines of a filter that computes its gains: linear, extended or multiplicative.

The covariance is kept as in `joseph`, or `factored` as in `factors`: then its cells hold D on the
diagonal and U above it, and so do those of the process noise. The readings are taken one at a
time. Where their noises are correlated, each one that is used is first eliminated from the rest,

    l = Rᵢⱼ / Rⱼⱼ        zᵢ ← zᵢ − l zⱼ        Hᵢ ← Hᵢ − l Hⱼ        Rᵢₖ ← Rᵢₖ − l Rⱼₖ

so that any of them may be missing. An attitude is changed only by increments, and what rounding
drops from each sum is *carried* to the next (Kahan's summation): a float32 quaternion would
otherwise wander by a microradian.
"""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import zip_longest

import numpy as np

from trimtab.arrays import Floats
from trimtab.model import Model
from trimtab.onboard import cells as names
from trimtab.onboard import factors, joseph
from trimtab.onboard.angles import dropped_turns, within_half_turn
from trimtab.onboard.equations import Equations
from trimtab.onboard.rotations import Rotations, tangent
from trimtab.onboard.routines import LinearMatrices, Routines
from trimtab.onboard.trace import (
    Place,
    Routine,
    Scalar,
    Scalars,
    identity,
    scalars,
    sqrt,
    symmetric,
    zeros,
)

_KNOWN = 1e-6  # rad²: with less, an attitude is not vague, as in `estimation.multiplicative`


@dataclass(frozen=True)
class ComputedGains:
    """Only the `places` are cells. Elsewhere a constant is as in `values`, and a factor is zero.

    An estimate holds the n states, and then the four carries of each attitude.
    """

    model: Model
    form: LinearMatrices | Equations
    values: Mapping[str, Floats]
    places: Collection[Place]
    arithmetic: str
    gate: float | None
    factored: bool

    def routines(self) -> Routines:
        return Routines(self._update(), self._mean(), self._predict(), self._variances())

    @cached_property
    def _triangular(self) -> list[int] | None:
        F = self.values.get(names.TRANSITION)
        return factors.triangular_order(F) if self.factored and F is not None else None

    @cached_property
    def _errors(self) -> list[int]:
        """In the covariance's order, the states that have a variance: not an attitude's w."""
        attitudes = self.model.definition.attitudes
        return self._triangular or [i for i in range(len(self.model.states)) if i not in attitudes]

    @cached_property
    def _turns(self) -> tuple[float, ...]:
        return dropped_turns(self.model)

    @property
    def _least(self) -> float:
        return float(np.finfo(self.arithmetic).smallest_normal)

    def _update(self) -> Routine:
        code, sensors = Routine(), self.model.definition.sensors
        code.heading = "A second update in one step goes on from the first"
        first = self._load(code, names.PREDICTION, names.PREDICTED_COVARIANCE)
        later = self._load(code, names.ESTIMATE, names.COVARIANCE)
        x, P = code.merge(code.argument("updated"), later, first)
        self._name(code, P, x=x)
        code.heading = "The innovations, and their slopes"
        present, z, H, R = self._sense(code, x, P)
        dx, least = zeros(len(P)), None if self._noisy else self._least
        for j, flag in present.items():
            if self.factored:
                code.heading = f"Bierman's update for {sensors[j].name}"
                moved, b, variance, scale = factors.update(P, H[j], R[j, j], least)
            else:
                code.heading = f"Joseph's update for {sensors[j].name}"
                moved, b, variance, scale = joseph.update(P, H[j], R[j, j])
            miss = z[j] - H[j] @ dx
            if self.gate:
                inside = code.apply("<", miss * miss, self.gate**2 * variance)
                code.gated.append(code.apply("and", flag, code.apply("not", inside)).number)
                flag = code.apply("and", flag, inside)
            new = [dx + b * (miss * scale), moved, z.copy(), H.copy(), R.copy()]
            for i in range(j + 1, len(z)):
                share = R[i, j] * factors.inverse(R[j, j], self._least)
                for out, old in zip(new[2:], (z, H, R), strict=True):
                    out[i] = old[i] - old[j] * share
            dx, P, z, H, R = code.merge(flag, new, [dx, P, z, H, R])
            self._name(code, P, dx=dx, z=z, H=H, R=R)
        code.heading = "The estimate"
        change, rotations = zeros(len(self.model.states)), Rotations(code, self.arithmetic)
        change[self._errors] = dx
        for j in self.model.definition.attitudes:
            code.heading = "The attitude reset, which turns the covariance too"
            own = slice(self._errors.index(j + 1), end := self._errors.index(j + 3) + 1)
            change[j : j + 4] = rotations.change(x[j : j + 4], dx[own])
            U, D = factors.unpack(P)
            U[own] = rotations.jacobian(dx[own]) @ U[own]
            U[:end, :end], D[:end] = factors.triangularise(U[:end, :end], D[:end], self._least)
            P = factors.pack(U, D)
        self._store(code, (names.ESTIMATE, names.COVARIANCE), self._moved(x, change), P)
        return code

    def _sense(
        self, code: Routine, x: Scalars, P: Scalars
    ) -> tuple[dict[int, Scalar], Scalars, Scalars, Scalars]:
        """Whether each reading that has an innovation is present; and z, H and R."""
        definition, u, n = self.model.definition, self._inputs(code), len(self.model.states)
        y = scalars(code.argument("readings", j) for j in range(len(definition.sensors)))
        present = {j: code.apply("present", one) for j, one in enumerate(y)}
        if isinstance(self.form, LinearMatrices):
            H, R = (self._matrix(code, one) for one in (names.OBSERVATION, names.MEASUREMENT_NOISE))
            z = y - (H @ x + self.form.D.astype(object) @ scalars([*u, 1.0]))
            H, R = H[:, self._errors], symmetric(R)
        else:
            h, H, D, G = self.form.table(code, self.form.sensing, x[:n], u, code.argument("time"))
            G = np.hstack([G, D * self._input_noises])
            z, H, rotations = y - h, H @ self.form.chart(x[:n]), Rotations(code, self.arithmetic)
            for j in definition.attitude_sensors:
                q, own, angles = h[j : j + 4], slice(j, j + 4), slice(j + 1, j + 4)
                # The carry is known only where the sensor reads a state as it is.
                carry = next((x[rest] for at, rest in self._attitudes if all(x[at] == q)), zeros(4))
                z[angles] = rotations.between(q, carry, y[own])
                to_angles = tangent(q).T * (2.0 / (q @ q))
                H[angles] = to_angles @ H[own]
                G[angles] = rotations.inverse_jacobian(z[angles]) @ (to_angles @ G[own])
                H[j] = G[j] = present.pop(j) * 0.0
                # A tracker that has no solution gives NaN or zeros.
                square = y[own] @ y[own]
                flag = code.apply(
                    "and", code.apply("present", square), code.apply("<", 0.0, square)
                )
                present |= dict.fromkeys(range(j + 1, j + 4), flag)
            R = G @ G.T if G.size else zeros(len(y), len(y))
            for j in definition.attitudes:
                R += np.diag(self._curvature(code, self.form, x[:n], H, j, self._diagonal(P)))
        turns = (sensor.wrap for sensor in definition.sensors)
        z = scalars(within_half_turn(*pair, self.arithmetic) for pair in zip(z, turns, strict=True))
        return present, z, H, R

    def _curvature(
        self, code: Routine, form: Equations, x: Scalars, H: Scalars, j: int, variances: Scalars
    ) -> Scalars:
        """(m,): the variance of each reading's second-order term in a vague attitude j.

        It is ½ Σ (h_ab σ_a σ_b)² + (½ Σ h_aa σ_a²)², as in `estimation.multiplicative`.
        """
        first, rotations = self._errors.index(j + 1), Rotations(code, self.arithmetic)
        own, quaternions = slice(first, first + 3), self.model.definition.attitude_sensors
        rows = [i for i in range(len(H)) if not any(0 <= i - one < 4 for one in quaternions)]
        total, mean, vague = zeros(len(H)), zeros(len(H)), variances[own].sum()
        if vague == 0:
            return total
        for a, sigma in enumerate(map(sqrt, variances[own])):
            wide = code.apply("<", 1.0, sigma)
            turn, moved = identity(3)[a] * code.select(wide, 1.0, sigma), x.copy()
            moved[j : j + 4] += rotations.change(x[j : j + 4], turn)
            table = form.table(code, form.sensing, moved, self._inputs(code), code.argument("time"))
            slopes = (table.states @ form.chart(moved))[:, own] @ rotations.jacobian(turn)
            terms = (slopes - H[:, own])[rows] * code.select(wide, sigma, 1.0)
            total[rows] += (terms * terms) @ variances[own] * 0.5
            mean[rows] += terms[:, a] * (sigma * 0.5)
        flag = code.apply("<", _KNOWN, vague)
        return code.merge(flag, [total + mean * mean], [zeros(len(H))])[0]

    def _predict(self) -> Routine:
        code, n = Routine(), len(self.model.states)
        (x, P), u = self._load(code, names.ESTIMATE, names.COVARIANCE), self._inputs(code)
        code.heading = "The prediction"
        if isinstance(self.form, LinearMatrices):
            F, Q = self._matrix(code, names.TRANSITION), self._triangle(code, names.PROCESS_NOISE)
            # The covariance comes first, since the next step waits longest on it.
            P = self._spread(code, P, F[np.ix_(self._errors, self._errors)], Q)
            code.heading = "The prediction of the state"
            # The small terms come first, and so keep their digits.
            driven = self.form.B.astype(object) @ scalars([*u, 1.0])
            x = (driven + (F * (1.0 - identity(n))) @ x) + F.diagonal() * x
        else:
            change, F, B, G = self.form.step(code, x[:n], u, code.argument("time"))
            x, slopes = self._moved(x, change), np.hstack([F, G, B * self._input_noises])
            for j in self.model.definition.attitudes:
                q = x[j : j + 4]
                slopes[j + 1 : j + 4] = (tangent(q).T * 2.0) @ slopes[j : j + 4]
            F, G = np.split(slopes[self._errors], [len(P)], axis=1)
            P = self._thornton(code, P, F, G, zeros(G.shape[1]) + 1.0)
        self._store(code, (names.PREDICTION, names.PREDICTED_COVARIANCE), x, P)
        return code

    def _spread(self, code: Routine, P: Scalars, F: Scalars, Q: Scalars) -> Scalars:
        """The predicted covariance of a linear model."""
        if not self.factored:
            code.heading = "The prediction of the covariance"
            return joseph.predict(P, F, Q)
        if not self._triangular:
            return self._thornton(code, P, F, *factors.unpack(Q))
        code.heading = "Agee and Turner's prediction of the covariance"
        return factors.pack(*factors.predict_triangular(P, F, Q, self._least))

    def _thornton(
        self, code: Routine, P: Scalars, F: Scalars, G: Scalars, weights: Scalars
    ) -> Scalars:
        code.heading = "Thornton's prediction of the covariance"
        U, D = factors.unpack(P)
        W, weights = np.hstack([F @ U, G]), np.concatenate([D, weights])
        return factors.pack(*factors.triangularise(W, weights, self._least))

    def _diagonal(self, P: Scalars) -> Scalars:
        """The variances."""
        U, D = factors.unpack(P)
        return scalars((U * D * U).sum(axis=1)) if self.factored else D

    def _mean(self) -> Routine:
        code = Routine()
        for i, turn in enumerate(self.model.definition.state_wraps):
            state = code.load(names.ESTIMATE, i)
            state = state if self._turns[i] else within_half_turn(state, turn, self.arithmetic)
            code.outputs.append(code.number(state))
        return code

    def _variances(self) -> Routine:
        code, variances = Routine(), zeros(len(self.model.states))
        _, P = self._load(code, names.ESTIMATE, names.COVARIANCE)
        variances[self._errors] = self._diagonal(P)
        code.outputs = [code.number(one) for one in variances]
        return code

    def _moved(self, x: Scalars, change: Scalars) -> Scalars:
        """With each attitude at unit length."""
        moved = np.concatenate([x[: len(change)] + change, x[len(change) :]])
        for own, rest in self._attitudes:
            stretch = 1.0 / sqrt(moved[own] @ moved[own]) - 1.0
            small = change[own] + (x[rest] + moved[own] * stretch)
            moved[own] = x[own] + small
            moved[rest] = small - (moved[own] - x[own])
        return moved

    @property
    def _attitudes(self) -> list[tuple[slice, slice]]:
        """Where each lies in an estimate, and where its carries do."""
        n, firsts = len(self.model.states), self.model.definition.attitudes
        return [(slice(j, j + 4), slice(n + 4 * k, n + 4 * k + 4)) for k, j in enumerate(firsts)]

    @property
    def _noisy(self) -> bool:
        """Whether every reading is sure to have some noise of its own."""
        R = self.values.get(names.MEASUREMENT_NOISE)
        return R is not None and bool((np.diag(factors.factor(R)) > 1e-4 * np.diag(R)).all())

    @property
    def _input_noises(self) -> Scalars:
        return scalars(one.noise for one in self.model.definition.inputs)

    def _inputs(self, code: Routine) -> Scalars:
        return scalars(code.argument("inputs", j) for j in range(len(self.model.inputs)))

    def _matrix(self, code: Routine, quantity: str) -> Scalars:
        matrix = self.values[quantity].astype(object)
        for index in np.ndindex(matrix.shape):
            if (quantity, index) in self.places:
                matrix[index] = code.load(quantity, *index)
        return matrix

    def _load(self, code: Routine, state: str, covariance: str) -> list[Scalars]:
        """x, and the upper triangle of P or its factors."""
        x = scalars(code.load(state, i) for i in range(len(self.values[state])))
        return [x, self._triangle(code, covariance)]

    def _triangle(self, code: Routine, quantity: str) -> Scalars:
        return np.triu(symmetric(self._matrix(code, quantity))[np.ix_(self._errors, self._errors)])

    def _store(self, code: Routine, into: tuple[str, str], x: Scalars, P: Scalars) -> None:
        """An element with no cell is stored unless it is zero, which shows that it needs one."""
        for i, (value, turn) in enumerate(zip_longest(x, self._turns, fillvalue=0.0)):
            code.store(into[0], (i,), within_half_turn(value, turn, self.arithmetic))
        for a, b in zip(*np.triu_indices(len(P)), strict=True):
            index, value = tuple(sorted((self._errors[a], self._errors[b]))), P[a, b]
            if value != 0 or (into[1], index) in self.places:
                code.store(into[1], index, value)

    def _name(self, code: Routine, P: Scalars, **others: Scalars) -> None:
        covariance = {"D": P.diagonal(), "U": P} if self.factored else {"P": P}
        for name, values in (covariance | others).items():
            code.named(name, values)
