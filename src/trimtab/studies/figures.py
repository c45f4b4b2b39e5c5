"""The statistics of one design in one scenario.

The points of a sweep share their noise, so the independent trials are the runs: each interval is
from the scatter, between runs, of a figure's mean over the points.
"""

import math

import numpy as np
from scipy.special import stdtrit

from trimtab.arrays import Floats, Ints
from trimtab.control.assembly import suspects
from trimtab.control.findings import describe
from trimtab.memory.intervals import Interval, of_mean, of_share
from trimtab.studies.batches import FLAGS, completed
from trimtab.studies.results import Detection, Monitoring, Naming, Outcome, Point, Slope, Statistics
from trimtab.studies.study import Index, Scenario, Study

SHARES = np.linspace(0, 1, 21)


def outcome(
    study: Study, scenario: Scenario, chosen: dict[str, Floats], flat: Floats, named: Ints | None
) -> Outcome:
    """From the figures (flights, …) of `batches`, and the quantities `chosen` for those flights."""
    figures, count = flat.reshape(-1, scenario.runs, flat.shape[1]), len(study.indices)
    flags = {name: _share(figures[..., count + c]) for c, name in enumerate(FLAGS)}
    sweeps, fit = study.sweeps(scenario), _Regression(chosen, scenario.runs)
    points = tuple(
        Point(
            {one.name: float(chosen[one.name][point * scenario.runs]) for one in sweeps},
            _share(completed(study, here)[None]),
            {one.name: _mean(here[None, :, c]) for c, one in enumerate(study.indices)},
        )
        for point, here in enumerate(figures if sweeps else ())
    )
    monitoring = None
    if named is not None:
        delays = np.moveaxis(figures[..., count + len(FLAGS) :], -1, 0)
        detections = dict(zip(scenario.faults, map(_detection, delays), strict=True))
        namings = _namings(study, scenario, named / len(flat))
        found = flags["false_alarm"], flags["unnoticed"], detections, namings
        monitoring = Monitoring(*found, flags["misfit"])
    return Outcome(
        faults=scenario.faults,
        flights=len(flat),
        completion=completion(study, scenario, flat),
        diverged=flags["diverged"],
        unstabilisable=flags["unstabilisable"],
        unobservable=flags["unobservable"],
        indices={
            one.name: _statistics(one, figures[..., c], fit) for c, one in enumerate(study.indices)
        },
        sweep=points,
        monitoring=monitoring,
        worst_flight=worst(study, flat)[0],
        errors=flags["errors"],
    )


def completion(study: Study, scenario: Scenario, flat: Floats) -> Interval:
    """At the worst point of the sweep."""
    shares = completed(study, flat).reshape(-1, scenario.runs).mean(axis=1)
    return of_share(shares.min(), scenario.runs)


def worst(study: Study, flat: Floats) -> tuple[int, tuple[float, ...]]:
    """The worst flight and how bad it is: by not completing, time in the failed state, and cost."""
    names = [one.name for one in study.indices]
    ranks = flat[:, names.index("cost")], flat[:, names.index("failed")], 1 - completed(study, flat)
    flight = int(np.lexsort(ranks)[-1])
    return flight, tuple(float(one[flight]) for one in reversed(ranks))


def _share(flags: Floats) -> Interval:
    return of_share(flags.mean(), flags.shape[1])


def _mean(values: Floats) -> Interval:
    """The mean of non-negative `values` (points, runs), with its interval."""
    each = values.mean(axis=0)
    return of_mean(each.mean(), each.std(ddof=1) / math.sqrt(len(each)), len(each), floor=0.0)


class _Regression:
    """Least squares of an index on the quantities that vary, with errors clustered by run."""

    def __init__(self, chosen: dict[str, Floats], runs: int) -> None:
        varying = {name: values for name, values in chosen.items() if np.ptp(values) > 0}
        self._spreads = {name: float(one.std()) for name, one in varying.items()}
        self._runs = runs
        if runs <= len(varying) + 1:
            self._spreads = {}
        if self._spreads:
            self._X = np.array([(one - one.mean()) / one.std() for one in varying.values()])
            self._weights = np.linalg.pinv(np.einsum("ik,jk->ij", self._X, self._X)) @ self._X

    def slopes(self, values: Floats) -> dict[str, Slope]:
        if not self._spreads:
            return {}
        centred, free = values.ravel() - values.mean(), self._runs - len(self._spreads) - 1
        slopes = (self._weights * centred).sum(axis=1)
        residuals = centred - (slopes[:, None] * self._X).sum(axis=0)
        by_run = (self._weights * residuals).reshape(len(slopes), -1, self._runs).sum(axis=1)
        reaches = stdtrit(free, 0.975) * np.sqrt(np.square(by_run).sum(axis=1) * self._runs / free)
        return {
            name: Slope(Interval(slope, slope - reach, slope + reach) * (1 / spread), slope**2)
            for (name, spread), slope, reach in zip(
                self._spreads.items(), slopes.tolist(), reaches, strict=True
            )
        }


def _statistics(index: Index, values: Floats, fit: _Regression) -> Statistics:
    runs, means, slopes = values.shape[1], values.mean(axis=1), fit.slopes(values)
    widest = values[[means.argmax()]] - values[[means.argmin()]]
    return Statistics(
        # With no failed flight, the binomial bound on flights also bounds the share of time.
        mean=_share(values) if index.measure == "failed" and not values.any() else _mean(values),
        variance=_mean(np.square(values - values.mean()) * (1 + 1 / (len(values) * runs - 1))),
        quantiles=tuple(np.quantile(values, SHARES).tolist()),
        spread=_mean(widest) if len(values) > 1 else None,
        sensitivities=slopes,
        first_order_variance=math.fsum(one.variance for one in slopes.values()),
    )


def _detection(delays: Floats) -> Detection:
    """From `delays` (points, runs), infinite where unnamed. The mean is a ratio estimator."""
    found = np.isfinite(delays)
    counts, totals = found.sum(axis=0), np.where(found, delays, 0.0).sum(axis=0)
    runs = int(np.count_nonzero(counts))
    if not runs:
        return Detection(_share(found), None, None)
    mean, longest = totals.sum() / counts.sum(), float(delays[found].max())
    if runs < 2:
        return Detection(_share(found), None, longest)
    error = math.sqrt(np.square(totals - mean * counts).sum() * runs / (runs - 1)) / counts.sum()
    return Detection(_share(found), of_mean(mean, error, runs, floor=0.0), longest)


def _namings(study: Study, scenario: Scenario, shares: Floats) -> tuple[Naming, ...]:
    right = {b for name in scenario.faults for b in study.faults[name].suspects}
    everyone = suspects(study.model)
    namings = [
        Naming(*describe(everyone[b], kind), of_share(shares[b, kind], scenario.runs), b in right)
        for b, kind in np.argwhere(shares).tolist()
    ]
    return tuple(sorted(namings, key=lambda one: -one.share.value))
