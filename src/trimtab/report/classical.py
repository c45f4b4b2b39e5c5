"""Plots of the classical post-flight criteria, each with its limit, beside the states."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.criteria import Criteria
from trimtab.detection.results import Diagnosis, Finding
from trimtab.report import plots
from trimtab.report.plots import Figure, Json
from trimtab.report.quantities import percent, seconds
from trimtab.report.thinning import Thinning

_SMALL_MODEL = 6  # states
_MOST_STRETCHES = 6
_BUCKETS = 600
_TOTAL_BUCKETS = 2400  # over all states and stretches, so that a large model is thinned harder
_FEWEST_BUCKETS = 30
_LINEAR_REACH = 20  # limits; past this, a linear axis would press the limit flat against zero
_FLOOR = 1e-2  # of the logarithmic axes; a statistic this far below its limit says nothing more


@dataclass(frozen=True)
class StretchFigures:
    """The figures for one checked stretch of a log."""

    title: str
    is_small: bool
    tests: list[Figure]
    states: list[Figure]


def stretches(diagnosis: Diagnosis) -> list[StretchFigures]:
    """Of many, those in which a fault begins are shown first, and then the longest."""
    every = [one for one in diagnosis.criteria() if len(one.time)]
    onsets = [one.start for one in diagnosis.findings if one.severity == "fault"]
    ranked = sorted(
        every,
        key=lambda one: (not any(one.time[0] <= t <= one.time[-1] for t in onsets), -len(one.time)),
    )
    left_out = len(ranked[_MOST_STRETCHES:])
    every = [one for one in every if one in ranked[:_MOST_STRETCHES]]
    share = _TOTAL_BUCKETS // max(sum(len(one.states) for one in every), 1)
    thinning = Thinning(min(max(share, _FEWEST_BUCKETS), _BUCKETS))
    # Criteria do not say which run of the clock they are from, so only one run can be marked.
    findings = () if any(one.segment for one in diagnosis.phases) else diagnosis.findings
    shown = []
    for criteria in every:
        first, last, count = criteria.time[0], criteria.time[-1], len(criteria.states)
        within = [one for one in findings if first <= one.start <= last and one.severity == "fault"]
        plotter = _Plotter(criteria, thinning, within)
        title = f"From {seconds(first)} to {seconds(last)}" if every[1:] else ""
        title += f", one of {len(every) + left_out} stretches" if left_out else ""
        states = [plotter.state(k) for k in range(count)]
        shown.append(StretchFigures(title, count <= _SMALL_MODEL, plotter.tests(), states))
    return shown


@dataclass(frozen=True)
class _Plotter:
    criteria: Criteria
    thinning: Thinning
    findings: Sequence[Finding]

    def tests(self) -> list[Figure]:
        criteria = self.criteria
        figures = [self._test("Smoother test", "J", criteria.J, criteria.J_limit)]
        for sensor, values in zip(criteria.sensors, criteria.forward.T, strict=True):
            title = f"Forward test: {sensor}"
            figures.append(self._test(title, "z²/S", values, criteria.forward_limit))
        return figures

    def state(self, k: int) -> Figure:
        criteria, thinning = self.criteria, self.thinning
        time, filtered, smoothed = criteria.time, criteria.filtered, criteria.smoothed
        sums, limits = criteria.partial_sums[:, k], criteria.partial_limits[:, k]
        band = f"Smoothed ±{plots.BAND_SIGMAS}σ"
        ratio = f"Variance ratio F over {criteria.window} samples"
        panels = [
            plots.panel(
                "Estimate",
                criteria.units[k],
                plots.band(band, thinning, time, smoothed.mean[:, k], smoothed.sigma[:, k]),
                plots.line("reading", "Filtered", thinning, time, filtered.mean[:, k]),
                plots.line("implied", "Smoothed", thinning, time, smoothed.mean[:, k]),
            ),
            self._panel("Its own term e²/D", criteria.terms[:, k], criteria.term_limit),
            self._panel(f"Partial sum J{k + 1}", sums, limits),
            self._panel(ratio, criteria.F[:, k], criteria.F_limit),
        ]
        caption = _share_over(sums, limits, "Partial sum over")
        return Figure(criteria.states[k], plots.stack(panels, self.findings), caption)

    def _test(self, title: str, symbol: str, values: Floats, limit: Floats | float) -> Figure:
        plot = plots.stack([self._panel(symbol, values, limit)], self.findings)
        return Figure(title, plot, _share_over(values, limit))

    def _panel(self, title: str, values: Floats, limit: Floats | float) -> Json:
        time = self.criteria.time
        limits = np.broadcast_to(limit, time.shape)
        log = bool(np.any(values > _LINEAR_REACH * limits))
        shown = np.maximum(values, _FLOOR) if log else values
        statistic = plots.line("difference", "Statistic", self.thinning, time, shown)
        level = {"role": "limit", "name": "Limit", **self.thinning.steps(time, limits)}
        return plots.panel(title, "", statistic, level, log=log)


def _share_over(values: Floats, limit: Floats | float, opening: str = "Over") -> str:
    defined = int(np.isfinite(values).sum())
    if not defined:
        return "Not defined at any sample."
    return (
        f"{opening} its limit at {percent(int((values > limit).sum()) / defined)} of the samples."
    )
