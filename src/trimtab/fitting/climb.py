"""Finding the likeliest values, by Fisher's scoring within a region of trust."""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.fitting.likelihood import Likelihood, Slopes
from trimtab.notify import progress

_MOST_STEPS = 100
_CHEAP = 1e6  # samples times unknowns. The smaller a fit is than that, the further it is taken.
_NEAR = 0.05  # of log-likelihood: a third of a standard error, where no step gains any more
_WIDEST = 2.0  # moves in one step: a factor of seven in a noise
_NARROWEST = 1e-7
_NUDGE = 0.002  # standard errors


class Summit(NamedTuple):
    """`rising` are the places of the unknowns that had not settled, if the search gave up."""

    moves: Floats
    slopes: Slopes
    rising: tuple[int, ...] = ()


def climb(likelihood: Likelihood, moves: Floats) -> Summit:
    if not len(moves):
        return Summit(moves, Slopes(moves, np.empty((0, 0)), np.empty((0, 0))))
    enough = min((likelihood.samples * len(moves) / _CHEAP) ** 2, 1.0) * _NEAR
    positive = np.array([one.positive for one in likelihood.unknowns])
    cost, radius, nudges = likelihood.cost(moves), 1.0, np.full(len(moves), 1e-5)
    for number in range(1, _MOST_STEPS + 1):
        slopes = likelihood.slopes(moves, nudges)
        # A small share of a standard error is too short to bend, and too long for rounding.
        nudges = _NUDGE / np.sqrt(np.clip(np.diag(slopes.information), 4.0, 1e14))
        # A number that has grown far past its start may take steps of its own size.
        units = np.where(positive, 1.0, np.maximum(np.abs(moves), 1.0))
        step, left = _step(slopes, units, _WIDEST)
        progress(f"Fitting, step {number}: about {left:.2g} of log-likelihood is left to gain")
        if left < enough:
            return Summit(moves, slopes)
        gained = 0.0
        while gained <= 0 and radius > _NARROWEST:
            step, promised = _step(slopes, units, radius)
            gained = cost - likelihood.cost(moves + step)
            if gained <= 0 and promised < left < _NEAR / 100:
                break
            length = float(np.linalg.norm(step / units))
            if gained < promised / 4:
                radius = length / 2.5
            elif gained > promised * 0.6:
                radius = min(max(radius, 2 * length), _WIDEST)
        if gained < enough / 10 and left < _NEAR:
            return Summit(moves, slopes)
        if gained <= 0:
            break
        moves, cost = moves + step, cost - gained
    pull = np.abs(slopes.gradient * _step(slopes, units, _WIDEST)[0])
    rising = () if left < _NEAR else tuple(np.flatnonzero(pull >= pull.max() / 3).tolist())
    return Summit(moves, slopes, rising)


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
