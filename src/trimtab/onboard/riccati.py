"""A time-invariant model, and its Kalman gains from the discrete Riccati equation.

    K = P⁻ Hᵀ (H P⁻ Hᵀ + R)⁻¹        P = (I − K H) P⁻ (I − K H)ᵀ + K R Kᵀ        P⁻ ← F P Fᵀ + Q

`schedule` iterates these from the prior. `steady_gain` finds their fixed point, the solution of the
discrete algebraic Riccati equation, by Newton's method: each step solves a Lyapunov equation.

Hewer (1971), "An iterative technique for the computation of the steady state gains for the discrete
optimal regulator".
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.model.definition import Linear
from trimtab.model.sampling import sample

_MOST_ITERATIONS = 2000
_DOUBLINGS = 40  # An error that outlasts 2⁴⁰ steps is taken never to decay.


@dataclass(frozen=True, eq=False)
class LinearPlant:
    """x′ = F x + drive + w and y = H x + v, with covariances Q and R; n states, m sensors."""

    model: Model
    F: Floats
    drive: Floats
    Q: Floats
    H: Floats
    R: Floats

    def predicted(self, P: Floats) -> Floats:
        return self.F @ P @ self.F.T + self.Q

    def innovation_covariance(self, predicted: Floats) -> Floats:
        return self.H @ predicted @ self.H.T + self.R

    def closed_loop(self, K: Floats) -> Floats:
        """I − K H: the part of a prediction's error that an update leaves."""
        return np.eye(len(self.F)) - K @ self.H

    def updated(self, predicted: Floats, K: Floats) -> Floats:
        """The Joseph form, which holds for any gain."""
        return self.closed_loop(K) @ predicted @ self.closed_loop(K).T + K @ self.R @ K.T

    def kalman_gain(self, predicted: Floats) -> Floats:
        try:
            K = np.linalg.solve(self.innovation_covariance(predicted), self.H @ predicted).T
        except np.linalg.LinAlgError:
            raise TrimtabError(
                f"{self.model.definition.origin}: a sensor with no noise reads what is already "
                'known exactly, so there is no gain; give it some "noise"'
            ) from None
        return np.asarray(K, np.float64)

    def steady_covariance(self, K: Floats) -> Floats | None:
        """Of the estimate under the constant gain `K`, or None if that filter is unstable."""
        return solve_lyapunov(self.closed_loop(K) @ self.F, self.updated(self.Q, K))


def plant_of(model: Model) -> LinearPlant:
    """Known inputs are held at zero, and their noise is added to the model's own."""
    definition = model.definition
    form, job = definition.form, "a flight computer's filter"
    definition.refuse_diffuse(job)
    assert isinstance(form, Linear), "a nonlinear model has an extended filter"
    if definition.samples is not None:
        raise TrimtabError(
            f"{definition.origin}: {job} has no table for matrices that differ at every sample; "
            'write the model as a file, whose equations may use "time" and the inputs'
        )
    _, steps, _ = sample(model, form, None, 1)
    noise = np.array([channel.noise for channel in definition.inputs])
    G, D = (matrix[0, :, : len(noise)] * noise for matrix in (steps.B, form.D))
    if form.cross is not None or (G @ D.T).any():
        raise TrimtabError(
            f"{definition.origin}: {job} needs sensors whose noise does not also drive the "
            "states; make the shared noise a state of its own"
        )
    Q, R = steps.Q[0] + G @ G.T, form.R[0] + D @ D.T
    return LinearPlant(model, steps.F[0], steps.B[0, :, -1], Q, form.H[0], R)


def solve_lyapunov(A: Floats, forcing: Floats) -> Floats | None:
    """The X = A X Aᵀ + `forcing`, for one matrix or a stack, or None if A is not stable.

    Smith's doubling of the series, unlike a Schur factorisation, is blind to the states' units.
    """
    total = forcing
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            total, A = total + A @ total @ A.T, A @ A
            if not A.any():
                return total if np.isfinite(total).all() else None
    return None


def schedule(plant: LinearPlant, steps: int) -> tuple[Floats, Floats]:
    """From the prior on, the best gains (T, n, m) and the estimate's variances (T, n).

    T is less than `steps` if they stop changing sooner.
    """
    predicted, gains, variances = plant.model.definition.P0, [], []
    with np.errstate(all="ignore"):
        for _ in range(steps):
            gains.append(plant.kalman_gain(predicted))
            P = plant.updated(predicted, gains[-1])
            variances.append(np.diag(P))
            before, predicted = predicted, plant.predicted(P)
            if (np.abs(predicted - before) <= 1e-13 * np.abs(before)).all():
                break
    if not np.isfinite(variances).all():
        raise TrimtabError(
            f"{plant.model.definition.origin}: the filter is unstable even without upsets: "
            f'the error of "{_slowest_state(plant, gains)}" grows without limit, since no sensor '
            "reveals it; add one that does"
        )
    return np.array(gains), np.array(variances)


def steady_gain(plant: LinearPlant) -> Floats:
    """(n, m), by Hewer's iteration from the first gain of the schedule that is stable."""
    predicted, gains = plant.predicted(plant.model.definition.P0), list[Floats]()
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ITERATIONS):
            K = plant.kalman_gain(predicted)
            P = plant.steady_covariance(K)
            if P is not None and gains and _same(plant, K, gains[-1], P):
                return K
            gains.append(K)
            predicted = plant.predicted(plant.updated(predicted, K) if P is None else P)
    raise TrimtabError(
        f"{plant.model.definition.origin}: no steady gain makes this filter stable: the error of "
        f'"{_slowest_state(plant, gains)}" does not decay, since no sensor reveals it or no '
        '"noise" drives it; mend that, or use gains "schedule" or "computed"'
    )


def _slowest_state(plant: LinearPlant, gains: list[Floats]) -> str:
    """The state that keeps most of its own error in the long run, whatever the units."""
    K = next((K for K in reversed(gains) if np.isfinite(K).all()), np.zeros(plant.H.T.shape))
    A = plant.closed_loop(K) @ plant.F
    with np.errstate(all="ignore"):
        lasting = np.linalg.matrix_power(A / np.abs(np.linalg.eigvals(A)).max(), 2**16)
    return plant.model.states[int(np.abs(np.diag(lasting)).argmax())]


def _same(plant: LinearPlant, K: Floats, other: Floats, P: Floats) -> bool:
    """Whether the gains' difference is negligible beside the correction of each state."""
    sigma = np.sqrt(np.diag(plant.innovation_covariance(plant.predicted(P))))
    allowed = 1e-8 * np.abs(K) @ sigma + 1e-12 * np.sqrt(np.abs(np.diag(P)))
    return bool((np.abs(K - other) @ sigma <= allowed).all())
