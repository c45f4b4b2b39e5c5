"""The covariance itself on traced values, in Joseph's form; and whether float32 can hold it.

With b = P h, α = hᵀ b + r and k = b / α, the update for one reading is

    M = P − k bᵀ        P ← M − (M h − k r) kᵀ        = (I − k hᵀ) P (I − k hᵀ)ᵀ + k r kᵀ

If the reading is of one state, that state's column comes to its old value times r / α, and the
last term is no more than a rounding of the others. A step waits on one division a reading, where
the UD filter of `factors` waits on one for each state as well.

But a rounding of each element by ε changes some combination's variance by a share of up to ε κ,
where κ = Σ Pᵢᵢ (P⁻¹)ᵢᵢ, and k steps add up √k of those. `is_sound` bounds that.

Verhaegen and Van Dooren (1986), "Numerical aspects of different Kalman filter implementations".
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.onboard.riccati import LinearPlant
from trimtab.onboard.trace import Scalar, Scalars, product, symmetric, total

_ROUNDING, _MOST_ERROR = 2.0**-24, 3e-3  # ε, and the share of a variance that it may change
_DOUBLINGS = 24  # After 1 / ε steps, float32 rounds a step's noise away in any form.
_RECOVERY = 100  # steps, for which the worst κ after a change of sensors is taken to last
_FORGOTTEN = 1e-3  # The slopes of a state in the first ones, in prior sigmas, once it has settled


def update(P: Scalars, h: Scalars, r: Scalar) -> tuple[Scalars, Scalars, Scalar, Scalar]:
    """As `factors.update`, for a positive `r`. Of P, only the upper triangle counts."""
    P, seen = symmetric(P), np.flatnonzero(h != 0)
    b = product(P, h)
    alpha = h @ b + r
    scale = 1.0 / alpha
    k = b * scale
    M = P - np.outer(k, b)
    if len(seen) == 1:
        M[seen[0]] = M[:, seen[0]] = P[seen[0]] * (r * scale)
    else:
        M -= np.outer(M @ h - k * r, k)
    return np.triu(M), b, alpha, scale


def predict(P: Scalars, F: Scalars, Q: Scalars) -> Scalars:
    """The upper triangle of F P Fᵀ + Q. Of two rows of F, the sparser is applied last."""
    P, terms = symmetric(P), (F != 0).sum(axis=1)
    predicted = Q.copy()
    for i, j in zip(*np.triu_indices(len(P)), strict=True):
        first, last = (i, j) if terms[i] >= terms[j] else (j, i)
        predicted[i, j] = total(np.append((product(P, F[first]) * F[last])[::-1], Q[i, j]))
    return predicted


def is_sound(plant: LinearPlant) -> bool:
    """Whether rounding stays harmless with all the sensors, none, or any one alone.

    Each of those is flown for any time, from the prior and from the settled filter, and is then
    followed by each of the others: a covariance is at its worst when sensors come back.
    """
    m, prior = len(plant.H), plant.model.definition.P0
    subsets = np.unique(np.vstack([np.ones(m), np.zeros(m), np.eye(m)]).astype(bool), axis=0)

    def errors() -> Iterator[float]:
        *_, (_, settled) = _stretches(plant, np.ones(m, bool), prior)
        for start, present in itertools.product((prior, settled), subsets):
            for steps, P in _stretches(plant, present, start):
                yield _condition(plant, P, present, 1) * math.sqrt(steps)
                for then in subsets:
                    yield _condition(plant, P, then, len(P) + 1) * math.sqrt(_RECOVERY)

    try:
        with np.errstate(all="raise", under="ignore"):
            return all(_ROUNDING * one < _MOST_ERROR for one in errors())
    except (FloatingPointError, np.linalg.LinAlgError):
        return False


def _stretches(plant: LinearPlant, present: Flags, P: Floats) -> Iterator[tuple[int, Floats]]:
    """The predicted covariance after 0, 1, 4, 16, … steps, by doubling the Riccati recursion."""
    H, sigma = plant.H[present], np.sqrt(np.diag(plant.model.definition.P0))
    A, G, Q = plant.F, H.T @ np.linalg.solve(plant.R[np.ix_(present, present)], H), plant.Q
    yield 1, P
    for doubling in range(_DOUBLINGS + 1):
        if doubling % 2 == 0:
            yield 2**doubling, Q + A @ np.linalg.solve(np.eye(len(P)) + P @ G, P) @ A.T
            if np.abs(A * sigma / sigma[:, None]).max() < _FORGOTTEN:
                return
        W = np.linalg.inv(np.eye(len(P)) + Q @ G)
        A, G, Q = A @ W @ A, G + A.T @ G @ W @ A, Q + A @ W @ Q @ A.T


def _condition(plant: LinearPlant, P: Floats, present: Flags, steps: int) -> float:
    """The greatest κ in so many steps, with the sizes of the terms in place of their sums Pᵢᵢ."""
    H, R, worst = plant.H[present], plant.R[np.ix_(present, present)], 0.0
    direct = (np.count_nonzero(np.hstack([H, R]), axis=1) <= 2).all()
    information = H.T @ np.linalg.solve(R, H)
    for _ in range(steps):
        before, inverse = np.diag(P), np.linalg.inv(P) + information
        P = np.linalg.inv(inverse)
        worst = max(worst, np.abs((np.diag(P) if direct else before) * np.diag(inverse)).sum())
        terms = (np.abs(plant.F) @ np.sqrt(np.diag(P))) ** 2 + np.diag(plant.Q)
        P = plant.predicted(P)
        worst = max(worst, np.abs(terms * np.diag(np.linalg.inv(P))).sum())
    return worst
