"""Excluding a suspect whose error has no simple shape, over the stretch in which it wanders."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from trimtab.arrays import Flags, runs
from trimtab.detection.batch.corrections import Inflation, during, inflated
from trimtab.detection.batch.innovations import Hypothesis, Innovations
from trimtab.detection.batch.regression import Regression
from trimtab.detection.findings import SPIKE_SAMPLES

NEAR = 10  # samples

_LARGE = 6.0  # mean χ² of some innovations in a row
_SAMPLE_PENALTY = 2.0  # χ² for each sample that is left out: twice what a healthy one adds
_MOST_EDGES = 10


@dataclass(frozen=True, eq=False)
class Wandering:
    """An excluded suspect. `peak` is the largest error fitted before that, with its deviation."""

    inflation: Inflation
    peak: tuple[float, float]
    p_value: float
    spikes: bool

    def remainder(self) -> list[Hypothesis]:
        """The lasting bias that it may leave behind."""
        stop, samples = self.inflation.span[1], len(self.inflation.where)
        return [Hypothesis(self.inflation.suspect, "bias", stop, samples)] if stop < samples else []

    def continued_by(self, hypotheses: list[Hypothesis]) -> list[Hypothesis]:
        """Those that lie near enough to belong to it."""
        first, stop = self.inflation.span
        reach = np.inf if self.spikes else 2 * (stop - first) + NEAR
        return [
            h
            for h in hypotheses
            if first - reach <= h.first <= stop + reach
            if abs(h.first - stop) > NEAR or replace(h, first=stop) not in self.remainder()
        ]


def exclude(fit: Regression, hypotheses: list[Hypothesis], earlier: Wandering | None) -> Wandering:
    """An exclusion in the place of some hypotheses in one suspect, joined to any `earlier` one."""
    b, rest = hypotheses[0].suspect, fit.changed(hypotheses)
    is_sensor = fit.suspects[b].role == "sensor"
    peaks = [fit.peak(hypotheses), *([earlier.peak] if earlier else [])]
    peak = max(peaks, key=lambda pair: abs(pair[0]))
    p_value = min(
        fit.thresholds.p_value("bias", fit.glr - rest.glr), earlier.p_value if earlier else 1
    )
    where = earlier.inflation.where.copy() if earlier else np.zeros(rest.innovations.samples, bool)
    brief = [h for h in hypotheses if h.stop - h.first <= SPIKE_SAMPLES]
    spikes = is_sensor and 3 * len(brief) >= 2 * len(hypotheses) and (not earlier or earlier.spikes)
    if spikes:
        where |= spikes_of(rest, b)
        for h in brief:
            where[h.first : h.stop] = True
    else:
        edges = [k for h in hypotheses for k in (h.first, h.stop)]
        first, stop = _window(rest, b, edges) if is_sensor else (min(edges), max(edges))
        marked = [first, stop - 1, *np.flatnonzero(where)]
        where[min(marked) : max(marked) + 1] = True
    # Only a sensor can be left out. Anything else gets noise that swamps its worst error.
    variance = np.inf if is_sensor else peak[0] ** 2 * where.sum()
    return Wandering(Inflation(b, where, variance), peak, p_value, spikes)


def spikes_of(fit: Regression, b: int) -> Flags:
    """A sensor's samples that fail the test for a spike, and by about as much as any nearby."""
    information = fit.innovations.plain.pulse[b]
    samples = np.flatnonzero(information > 0)
    statistics = fit.rows(b)[0, samples] ** 2 / information[samples]
    where = np.zeros(len(information), dtype=bool)
    worst = statistics >= 0.5 * maximum_filter1d(statistics, 2 * NEAR + 1)
    where[samples[worst & (statistics > fit.thresholds.levels["spike"])]] = True
    return where


def _window(fit: Regression, b: int, edges: list[int]) -> tuple[int, int]:
    """The stretch of a sensor that is most worth leaving out.

    The hypotheses' own `edges` may be far off, since their shapes do not fit. So the edges of runs
    of large innovations are tried too.
    """
    innovations, samples = fit.innovations, fit.innovations.samples
    column = innovations.problem.suspects[b].column
    present = np.flatnonzero(innovations.present[:, column])
    squares = fit.residual[present, column] ** 2
    large = runs(uniform_filter1d(squares, NEAR // 2) > _LARGE)
    large.sort(key=lambda run: -squares[slice(*run)].sum())
    firsts = {int(present[first]) for first, _ in large[:_MOST_EDGES]}
    stops = {int(present[stop - 1]) + 1 for _, stop in large[:_MOST_EDGES]}
    firsts |= {k for k in edges if k < samples}
    stops |= {min(k + 1, samples) for k in edges}

    def penalty(span: tuple[int, int]) -> float:
        where = during(innovations.problem, *span)
        left = Innovations(inflated(innovations.problem, Inflation(b, where)))
        after = fit.over(left).changed(added=[Hypothesis(b, "bias", span[1], samples)])
        return float((after.residual**2).sum() + _SAMPLE_PENALTY * where[present].sum())

    span = min(firsts), max(stops)
    span = min(((span[0], stop) for stop in sorted(stops) if stop > span[0]), key=penalty)
    return min(((first, span[1]) for first in sorted(firsts) if first < span[1]), key=penalty)
