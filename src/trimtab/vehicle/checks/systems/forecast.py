"""What a flight so far leads one to expect: Bayesian linear regression on a trailing window.

For y = xᵀθ + e, with the prior θ ~ N(θ₀, P₀) and errors of variance σ², the window's samples give

    P = (P₀⁻¹ + Σ x xᵀ / σ²)⁻¹,    θ = P (P₀⁻¹ θ₀ + Σ x y / σ²),

and a new y is expected at xᵀθ, with the variance xᵀ P x + σ². Neighbouring errors are alike, so a
few seconds count as one sample. The latest samples are left out, lest a fault be learned.
"""

from collections.abc import Callable
from typing import NamedTuple, TypeVar

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.departures import spells

SECOND = round(1 / const.STEP)  # in steps
_T = TypeVar("_T")


class Fit(NamedTuple):
    """For each of N times, with p terms and m kinds of y: θ (N, p, m), P (N, p, p), the window's
    mean of x (N, p), its variance of e (N, m), and the `seconds` that it holds."""

    theta: Floats
    P: Floats
    usual: Floats
    variance: Floats
    seconds: Floats

    def expected(self, x: Floats) -> tuple[Floats, Floats]:
        """The mean and the standard deviation of y, each (N, m), for the terms x (N, p)."""
        doubt = np.einsum("ki,kij,kj->k", x, self.P, x)[:, None]
        return np.einsum("ki,kij->kj", x, self.theta), np.sqrt(doubt + self.variance)


def judged(
    time: Floats, judge: Callable[[Ints], tuple[_T, Flags]], patience: float
) -> tuple[_T, Flags]:
    """What `judge` makes of a flight, with its flags for the times at which that is wrong.

    It is told the last place that each time may learn from. A short lag shows a step best, and a
    long one a fault that creeps in. Nothing is learned once it has been wrong for `patience`.
    """
    for lag in const.FORECAST_LAGS:
        until = (np.arange(len(time)) - round(lag * SECOND)).clip(0)
        if spell := next(spells(time, (verdict := judge(until))[1], patience, 1.0), None):
            return judge(np.minimum(until, until[spell.places[0]]))
        if lag == const.FORECAST_LAGS[0]:
            latest = verdict
    return latest


def fitted(x: Floats, y: Floats, prior: Floats, noise: float, until: Ints) -> Fit:
    """From the two minutes before each place in `until`. Rows with a NaN are passed over.

    `prior` (p, 2) has each coefficient's mean and standard deviation. `noise` is the least σ.
    """
    p, rows = x.shape[1], np.column_stack([x, y, np.ones(len(x))])
    rows[~np.isfinite(rows).all(axis=1)] = 0
    totals = np.cumsum(rows[:, :, None] * rows[:, None, :], axis=0)
    ends, which = np.unique(until // SECOND * SECOND, return_inverse=True)
    sums = totals[ends] - totals[(ends - round(2 * const.HORIZON * SECOND)).clip(0)]
    xx, xy, count = sums[:, :p, :p], sums[:, :p, p:-1], sums[:, -1, -1:]
    weight, (mean, sigma) = const.STEP / const.SETTLING / noise**2, prior.T
    P = np.linalg.inv(xx * weight + np.diag(sigma**-2))
    theta = P @ (xy * weight + (mean / sigma**2)[:, None])
    squares = np.diagonal(sums, axis1=1, axis2=2)[:, p:-1] + (theta * (xx @ theta - 2 * xy)).sum(1)
    usual, variance = (one / np.maximum(count, 1) for one in (sums[:, :p, -1], squares))
    parts = theta, P, usual, np.maximum(variance, noise**2), count[:, 0] * const.STEP
    return Fit(*(part[which] for part in parts))
