"""Steps and drifts in a series of flights: the GLR test, with the noise unknown.

A steady series is a constant and white noise, y[k] = μ + v[k]. `detection` filters it, and gives
the GLR statistic ℓ of a step and of a drift from each onset. The variance of v is not known, so it
is taken from what a hypothesis leaves of the whitened innovations ε:

    t² = (n − 2) ℓ / (εᵀε − ℓ).

That is Student's t with n − 2 degrees of freedom. The χ² with the same tail then meets the same
thresholds, for the largest statistic over all onsets, as a fault in a log does. After a shift is
found, the flights on each side of it are searched again (binary segmentation).
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.special import ndtri, stdtr

from trimtab.arrays import Floats
from trimtab.detection.batch.innovations import Innovations
from trimtab.detection.batch.thresholds import Thresholds
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.model.problem import Suspect
from trimtab.vehicle.checks.walks import WIDTH, walk_problem

SIDE = 3  # flights on each side of a step
FEWEST = 2 * SIDE
_ODD = 5.0  # standard deviations
_STEP_QUARTILE = 1.627  # the upper one of |a − b|, for two standard normal variables
_DIFFUSE = 1e3  # deviations of the series, in the prior of its mean
_SHAPES: dict[Literal["bias", "drift"], Literal["step", "drift"]] = {
    "bias": "step",
    "drift": "drift",
}


@dataclass(frozen=True)
class Shift:
    """From the row `first` to `last`, each channel moves from `before` by `change` ± `sigma`."""

    kind: Literal["step", "drift"]
    first: int
    last: int
    before: Floats
    change: Floats
    sigma: Floats
    p_value: float


def shifts(values: Floats, false_alarm: float) -> Iterator[Shift]:
    """Those in `values` (flights, channels), in order. A steady series has any by `false_alarm`."""
    return _search(_without_odd_flights(values), false_alarm, 0)


def _without_odd_flights(values: Floats) -> Floats:
    """Hampel's filter: a value far from the median of the nearest three is replaced by that."""
    medians = np.median([values[:-2], values[1:-1], values[2:]], axis=0)
    usual = np.vstack([medians[0], medians, medians[-1]])
    sigma = np.quantile(np.abs(np.diff(values, axis=0)), 0.75, axis=0) / _STEP_QUARTILE
    return np.where(np.abs(values - usual) > _ODD * sigma, usual, values)


def _search(values: Floats, false_alarm: float, offset: int) -> Iterator[Shift]:
    if len(values) < FEWEST or not np.ptp(values, axis=0).any():
        return
    tests = [test for series in values.T if np.ptp(series) for test in _tests(series)]
    _, chance, kind, onset = max(tests)
    if (p_value := chance * len(tests)) >= false_alarm:
        return
    shift = _fitted(values, kind, onset, offset, p_value)
    yield from _search(values[: shift.first - offset], false_alarm, offset)
    later = list(_search(values[onset:], false_alarm, offset + onset)) if kind == "step" else []
    if later:  # The step's size is that of the flights before the next shift.
        stop = max(later[0].first - offset, onset + 1)
        shift = _fitted(values[:stop], kind, onset, offset, p_value)
    yield from (shift, *later)


def _tests(series: Floats) -> Iterator[tuple[float, float, Literal["step", "drift"], int]]:
    """For each shape: its largest t², the chance of that in a steady series, and its onset."""
    n = len(series)
    y = np.full((n, WIDTH), np.nan)
    y[:, 0] = (series - series.mean()) / series.std()
    ones = np.ones(y.shape)
    problem = walk_problem(np.arange(float(n)), y, ones, 0 * ones, np.full(WIDTH, _DIFFUSE))
    suspects = [
        Suspect("", "", "sensor", column=k, caution=np.inf if k else 1) for k in range(WIDTH)
    ]
    innovations = Innovations(replace(problem, suspects=tuple(suspects)))
    thresholds, total = Thresholds(innovations, 1.0), float((innovations.trace.white**2).sum())
    for shape, kind in _SHAPES.items():
        onsets = np.arange(SIDE, n - SIDE + 1) if kind == "step" else np.arange(n - SIDE)
        scores = innovations.tails(innovations.scores[:1], 0, shape)[0, onsets]
        glr = scores**2 / innovations.lasting(shape)[0, onsets]
        t2 = (n - 2) * glr.max() / max(total - glr.max(), 1e-12 * total)
        chi2 = float(ndtri(max(stdtr(n - 2, -np.sqrt(t2)), 1e-300))) ** 2
        # Only these two shapes share the rate here, and equally.
        p_value = thresholds.p_value(shape, chi2)
        chance = p_value * FALSE_ALARM_SHARES[shape] if p_value < 1 else 1.0
        yield float(t2), chance, kind, int(onsets[glr.argmax()])


def _fitted(
    values: Floats, kind: Literal["step", "drift"], onset: int, offset: int, p_value: float
) -> Shift:
    """By least squares, with the shift's profile scaled to end at 1."""
    n, since = len(values), np.arange(len(values)) - onset
    profile = 1.0 * (since >= 0) if kind == "step" else np.maximum(since, 0) / since[-1]
    centred = profile - profile.mean()
    change = centred @ values / (centred @ centred)
    before = values.mean(axis=0) - change * profile.mean()
    left = ((values - before - profile[:, None] * change) ** 2).sum(axis=0)
    sigma = np.sqrt(left / (n - 2) / (centred @ centred))
    return Shift(
        kind, offset + onset + (kind == "drift"), offset + n - 1, before, change, sigma, p_value
    )
