"""Finding the likeliest values, by Fisher's scoring within a region of trust."""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.fitting.likelihood import Likelihood, Point, Slopes, total
from trimtab.notify import progress

_MOST_STEPS = 100
_CHEAP = 1e6  # samples times unknowns. The smaller a fit is than that, the further it is taken.
# Of log-likelihood for each unknown: a seventh of a standard error, and a seven-hundredth
_NEAR, _NEAREST = 0.01, 1e-6
_ROUGH = 2.0  # likewise: two standard errors
_LAST = 10  # times what is enough, from where one good step gets there
_WIDEST = 2.0  # moves in one step: a factor of seven in a noise
_TOO_LONG, _TOO_SHORT = 0.6, 1.4  # what a step gains, over what it promised
_NARROWEST = 1e-7
_NUDGE = 0.002  # standard errors


class Summit(NamedTuple):
    """`rising` are the places of the unknowns that had not settled, if the search gave up.

    The `slopes` are from the `point`, or from one short step before it.
    """

    point: Point
    slopes: Slopes
    rising: tuple[int, ...] = ()


def climb(likelihood: Likelihood, moves: Floats, *, rough: bool = False) -> Summit:
    """A `rough` climb ends a step after it has come near, or where it began if that is the top."""
    point, count = likelihood.at(moves), len(moves)
    if not count:
        return Summit(point, Slopes(moves, np.empty((0, 0)), np.empty((0, 0))))
    near, effort = _NEAR * max(count, 5), min(likelihood.samples * count / _CHEAP, 1.0)
    enough = count * max(effort**2 * _NEAR, _NEAREST)
    positive = np.array([one.positive for one in likelihood.unknowns])
    radius, nudges = 1.0, np.full(count, 1e-5)
    for number in range(1, _MOST_STEPS + 1):
        slopes = total(likelihood.slopes(point, nudges))
        # A small share of a standard error is too short to bend, and too long for rounding.
        nudges = _NUDGE / np.sqrt(np.clip(np.diag(slopes.information), 4.0, 1e14))
        # A number that has grown far past its start may take steps of its own size.
        units = np.where(positive, 1.0, np.maximum(np.abs(point.moves), 1.0))
        best, left = _step(slopes, units, _WIDEST)
        progress(f"Fitting, step {number}: about {left:.2g} of log-likelihood is left to gain")
        if left < enough:
            return Summit(point, slopes)
        gained = promised = 0.0
        while gained <= 0 and radius > _NARROWEST:
            step, promised = _step(slopes, units, radius)
            trial = likelihood.tried(point.moves + step)
            gained = point.cost - trial.cost
            if gained <= 0 and promised < left < near / 100:
                break
            length = float(np.linalg.norm(step / units))
            if gained < promised / 4:
                radius = length / 2.5
            elif gained > promised * _TOO_LONG:
                radius = min(max(radius, 2 * length), _WIDEST)
        if gained <= 0:
            break
        if gained > _TOO_SHORT * promised and left > near:
            trial = _further(likelihood, trial, step, units)
        elif gained < _TOO_LONG * promised:
            # Whole steps would cross the valley again and again. A parabola finds its floor.
            slope = float(-slopes.gradient @ step)
            shorter = likelihood.tried(point.moves + step * slope / (slope - gained) / 2)
            trial = min(trial, shorter, key=lambda one: one.cost)
        point = trial
        arrived = left < _LAST * enough and abs(gained / promised - 1) < 0.3 and promised > left / 2
        if arrived or (gained < enough / 10 and left < near) or (rough and left < _ROUGH * count):
            return Summit(point, slopes)
    pull = np.abs(slopes.gradient * best)
    rising = () if left < near else tuple(np.flatnonzero(pull >= pull.max() / 3).tolist())
    return Summit(point, slopes, rising)


def _further(likelihood: Likelihood, point: Point, step: Floats, units: Floats) -> Point:
    """Double the step that led here for as long as that gains. Each try costs only one run."""
    while np.linalg.norm(2 * step / units) <= 2 * _WIDEST:
        trial = likelihood.tried(point.moves + step)
        if not trial.cost < point.cost:
            break
        point, step = trial, 2 * step
    return point


def _step(slopes: Slopes, units: Floats, radius: float) -> tuple[Floats, float]:
    """The best step of at most `radius` units on the quadratic model, and what it would gain."""
    values, vectors = np.linalg.eigh(slopes.information * np.outer(units, units))
    values, along = np.maximum(values, 0.0), vectors.T @ (slopes.gradient * units)
    # Some damping always stays, so that rounding moves nothing that the data say nothing of.
    low = 1e-4 + 1e-13 * values[-1]
    high = low + float(np.linalg.norm(along)) / radius
    for _ in range(40):
        middle = (low * high) ** 0.5
        inside = np.linalg.norm(along / (values + middle)) <= radius
        low, high = (low, middle) if inside else (middle, high)
    step = -along / (values + high)
    return units * (vectors @ step), float(-along @ step - values @ step**2 / 2)
