"""Kalman gains for sensors that are read at their own periods.

The Riccati recursion of `riccati` runs with only the sensors that are due, so in the steady state
the gain is periodic. A computer that stores one gain takes each sensor's mean over its own
readings, and a schedule repeats each sensor's latest column. So either serves a late reading.
"""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.onboard.riccati import LinearPlant, steady_gain
from trimtab.simulation.open_loop import sampled

_LONGEST_CYCLE, _LONGEST_RUN_IN = 20_000, 60_000  # steps
_SETTLED = 1e-7


def is_multirate(model: Model) -> bool:
    return any(sensor.period > model.step for sensor in model.definition.sensors)


def due(model: Model, steps: int) -> Flags:
    """(steps, m): when each sensor is read."""
    return np.column_stack([sampled(one, model.step, steps) for one in model.definition.sensors])


def cycle(model: Model) -> Flags:
    """`due`, until it repeats."""
    ratios = (max(one.period / model.step, 1.0) for one in model.definition.sensors)
    steps = math.lcm(*(Fraction(one).limit_denominator(8).numerator for one in ratios))
    if steps > _LONGEST_CYCLE:
        raise TrimtabError(
            f"{model.definition.origin}: the sensors' periods repeat only after {steps:,} steps; "
            'make each "period" a small multiple of "step", or use gains "computed"'
        )
    return due(model, steps)


def run(plant: LinearPlant, predicted: Floats, present: Flags) -> tuple[Floats, Floats, Floats]:
    """From `predicted` on: the gains (T, n, m), the variances (T, n), and the next `predicted`."""
    gains, variances = np.zeros((len(present), *plant.H.T.shape)), []
    subsets = {
        row.tobytes(): replace(plant, H=plant.H[row], R=plant.R[np.ix_(row, row)])
        for row in np.unique(present, axis=0)
    }
    with np.errstate(all="ignore"):
        for K, row in zip(gains, present, strict=True):
            K[:, row] = subsets[row.tobytes()].kalman_gain(predicted)
            P = plant.updated(predicted, K)
            variances.append(np.diag(P))
            predicted = plant.predicted(P)
    if not np.isfinite(predicted).all():
        raise TrimtabError(
            f"{plant.model.definition.origin}: the filter is unstable even without upsets; add a "
            'sensor that reveals the state that grows, or shorten its "period"'
        )
    return gains, np.array(variances), predicted


def steady(plant: LinearPlant) -> tuple[Floats, Floats]:
    """The one gain (n, m) to store, and the best predicted covariance (n, n) as a cycle starts."""
    present = cycle(plant.model)
    # Sensors that are read at every step, and are as much noisier, come close.
    rarity = np.sqrt(len(present) / present.sum(axis=0))
    even = replace(plant, R=plant.R * np.outer(rarity, rarity))
    start = even.steady_covariance(steady_gain(even))
    assert start is not None, "a steady gain is stable"
    predicted = plant.predicted(start)
    for _ in range(_LONGEST_RUN_IN // len(present)):
        before, (gains, _, predicted) = np.diag(predicted), run(plant, predicted, present)
        if np.allclose(np.diag(predicted), before, rtol=_SETTLED, atol=0):
            break
    K = gains.sum(axis=0) / present.sum(axis=0)
    if not radius(plant, K) < 1:
        raise TrimtabError(
            f"{plant.model.definition.origin}: no one gain suits sensors at these periods; use "
            'gains "schedule" or "computed"'
        )
    return K, predicted


def held(gains: Floats, present: Flags) -> Floats:
    """A schedule (T, n, m) in which a sensor that is not due keeps its latest column."""
    latest = np.maximum.accumulate(present * np.arange(len(present))[:, None])
    return np.take_along_axis(gains, latest[:, None, :], axis=0)


def radius(plant: LinearPlant, K: Floats) -> float:
    """The factor by which the slowest error changes in a step, over a cycle with this gain."""
    present, product, growth = cycle(plant.model), np.eye(len(K)), 0.0
    for row in present:
        product = plant.closed_loop(K * row) @ plant.F @ product
        size = np.abs(product).max() or 1.0
        product, growth = product / size, growth + math.log(size)
    largest = float(np.abs(np.linalg.eigvals(product)).max())
    return math.exp(growth / len(present)) * math.pow(largest, 1 / len(present))
