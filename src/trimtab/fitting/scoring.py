"""Maximum likelihood by Fisher scoring, within a trust region.

With the cost's gradient g and the Fisher information I, each step is

    δ = -(I + λ)⁻¹ g,

where λ ≥ 0 keeps δ within a radius. The radius follows the ratio of the actual fall in the cost to
the predicted one, -gᵀδ - δᵀ I δ / 2.

Gupta and Mehra (1974), Computational aspects of maximum likelihood estimation and reduction in
sensitivity function calculations. Nocedal and Wright (2006), Numerical Optimization, chapter 4.
"""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.fitting.likelihood import Derivatives, Evaluation, Likelihood, total
from trimtab.notify import progress

_MOST_STEPS = 100
_CHEAP = 1e6  # samples times unknowns, below which the tolerance tightens towards _NEAREST
# Tolerances in log-likelihood for each unknown: 1/7 of a standard error, and 1/700
_NEAR, _NEAREST = 0.01, 1e-6
_ROUGH = 2.0  # likewise: two standard errors
_LAST = 10  # tolerances, from within which one well-predicted step is the last
_WIDEST = 2.0  # the largest radius: a factor of seven in a noise
_TOO_LONG, _TOO_SHORT = 0.6, 1.4  # a step's actual improvement over the predicted one
_NARROWEST = 1e-7
_DIFFERENCE = 0.002  # standard errors in a finite difference


class Optimum(NamedTuple):
    """`unsettled` are the places of the unknowns that had not settled, if the search gave up.

    The `derivatives` are from the `point`, or from one short step before it.
    """

    point: Evaluation
    derivatives: Derivatives
    unsettled: tuple[int, ...] = ()


def optimise(likelihood: Likelihood, moves: Floats, *, rough: bool = False) -> Optimum:
    """Start from `moves` (P,). If `rough`, stop one step after coming near the optimum."""
    point, count = likelihood.at(moves), len(moves)
    if not count:
        return Optimum(point, Derivatives(moves, np.empty((0, 0)), np.empty((0, 0))))
    near, effort = _NEAR * max(count, 5), min(likelihood.samples * count / _CHEAP, 1.0)
    tolerance = count * max(effort**2 * _NEAR, _NEAREST)
    positive = np.array([one.positive for one in likelihood.unknowns])
    radius, differences = 1.0, np.full(count, 1e-5)
    for number in range(1, _MOST_STEPS + 1):
        derivatives = total(likelihood.derivatives(point, differences))
        # At a small share of a standard error, neither curvature nor rounding spoils a difference.
        differences = _DIFFERENCE / np.sqrt(np.clip(np.diag(derivatives.information), 4.0, 1e14))
        # A number that has grown far past its start may take steps of its own size.
        units = np.where(positive, 1.0, np.maximum(np.abs(point.moves), 1.0))
        best, left = _trust_step(derivatives, units, _WIDEST)
        progress(f"Fitting, step {number}: about {left:.2g} of log-likelihood is left to gain")
        if left < tolerance:
            return Optimum(point, derivatives)
        gained = predicted = 0.0
        while gained <= 0 and radius > _NARROWEST:
            step, predicted = _trust_step(derivatives, units, radius)
            trial = likelihood.try_at(point.moves + step)
            gained = point.cost - trial.cost
            if gained <= 0 and predicted < left < near / 100:
                break
            length = float(np.linalg.norm(step / units))
            if gained < predicted / 4:
                radius = length / 2.5
            elif gained > predicted * _TOO_LONG:
                radius = min(max(radius, 2 * length), _WIDEST)
        if gained <= 0:
            break
        if gained > _TOO_SHORT * predicted and left > near:
            trial = _extrapolated(likelihood, trial, step, units)
        elif gained < _TOO_LONG * predicted:
            # Whole steps would overshoot each time, so interpolate along this one by a parabola.
            slope = float(-derivatives.gradient @ step)
            shorter = likelihood.try_at(point.moves + step * slope / (slope - gained) / 2)
            trial = min(trial, shorter, key=lambda one: one.cost)
        point = trial
        accurate = abs(gained / predicted - 1) < 0.3 and predicted > left / 2
        stalled = gained < tolerance / 10 and left < near
        if (accurate and left < _LAST * tolerance) or stalled or (rough and left < _ROUGH * count):
            return Optimum(point, derivatives)
    shares = np.abs(derivatives.gradient * best)
    unsettled = () if left < near else tuple(np.flatnonzero(shares >= shares.max() / 3).tolist())
    return Optimum(point, derivatives, unsettled)


def _extrapolated(
    likelihood: Likelihood, point: Evaluation, step: Floats, units: Floats
) -> Evaluation:
    """Double the step that led here while the cost falls. Each try costs only one run."""
    while np.linalg.norm(2 * step / units) <= 2 * _WIDEST:
        trial = likelihood.try_at(point.moves + step)
        if not trial.cost < point.cost:
            break
        point, step = trial, 2 * step
    return point


def _trust_step(derivatives: Derivatives, units: Floats, radius: float) -> tuple[Floats, float]:
    """The best step of at most `radius` units on the quadratic model, and the predicted fall."""
    values, vectors = np.linalg.eigh(derivatives.information * np.outer(units, units))
    values, along = np.maximum(values, 0.0), vectors.T @ (derivatives.gradient * units)
    # λ stays above zero, so that rounding does not move unknowns that have no information.
    low = 1e-4 + 1e-13 * values[-1]
    high = low + float(np.linalg.norm(along)) / radius
    for _ in range(40):
        middle = (low * high) ** 0.5
        inside = np.linalg.norm(along / (values + middle)) <= radius
        low, high = (low, middle) if inside else (middle, high)
    step = -along / (values + high)
    return units * (vectors @ step), float(-along @ step - values @ step**2 / 2)
