"""Plots of the classical post-flight criteria, each with its limit, beside the states."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.diagnosis.criteria import Criteria
from trimtab.report import plots
from trimtab.report.plots import Figure, Json
from trimtab.report.quantities import percent, seconds
from trimtab.report.thinning import Thinning

_SMALL_MODEL = 6  # states
_BUCKETS = 600
_TOTAL_BUCKETS = 2400  # over all states and stretches, so that a large model is thinned harder
_FEWEST_BUCKETS = 30
_FLOOR = 1e-2  # of the logarithmic axes; a statistic this far below its limit says nothing more


@dataclass(frozen=True)
class Stretch:
    """The figures for one checked stretch of a log."""

    title: str
    is_small: bool
    tests: list[Figure]
    states: list[Figure]


def stretches(criteria: Sequence[Criteria]) -> list[Stretch]:
    criteria = [one for one in criteria if len(one.time)]
    share = _TOTAL_BUCKETS // max(sum(len(one.states) for one in criteria), 1)
    thinning = Thinning(min(max(share, _FEWEST_BUCKETS), _BUCKETS))
    return [
        Stretch(
            f"From {seconds(one.time[0])} to {seconds(one.time[-1])}" if criteria[1:] else "",
            len(one.states) <= _SMALL_MODEL,
            [_overall(one, thinning), *_forward(one, thinning)],
            [_state(one, thinning, index) for index in range(len(one.states))],
        )
        for one in criteria
    ]


def _overall(criteria: Criteria, thinning: Thinning) -> Figure:
    series = _against(thinning, criteria.time, "J", criteria.J, criteria.J_limit)
    return Figure(
        "Smoother test J",
        plots.stack([plots.panel("J", "", *series, log=True)], ()),
        _share_over(criteria.J, criteria.J_limit),
    )


def _forward(criteria: Criteria, thinning: Thinning) -> list[Figure]:
    figures = []
    for sensor, values in zip(criteria.sensors, criteria.forward.T, strict=True):
        series = _against(thinning, criteria.time, "z²/S", values, criteria.forward_limit)
        plot = plots.stack([plots.panel("z²/S", "", *series, log=True)], ())
        caption = _share_over(values, criteria.forward_limit)
        figures.append(Figure(f"Forward test: {sensor}", plot, caption))
    return figures


def _state(criteria: Criteria, thinning: Thinning, k: int) -> Figure:
    time, filtered, smoothed = criteria.time, criteria.filtered, criteria.smoothed
    sums, limits = criteria.partial_sums[:, k], criteria.partial_limits[:, k]
    band = f"Smoothed ±{plots.BAND_SIGMAS}σ"
    estimate = plots.panel(
        "Estimate",
        criteria.state_units[k],
        plots.band(band, thinning, time, smoothed.mean[:, k], smoothed.sigma[:, k]),
        plots.line("reading", "Filtered", thinning, time, filtered.mean[:, k]),
        plots.line("implied", "Smoothed", thinning, time, smoothed.mean[:, k]),
    )
    tests: list[tuple[str, Floats, Floats | float]] = [
        ("Its own term e²/D", criteria.terms[:, k], criteria.term_limit),
        (f"Partial sum J{k + 1}", sums, limits),
        (f"Variance ratio F over {criteria.window} samples", criteria.F[:, k], criteria.F_limit),
    ]
    panels = [
        plots.panel(title, "", *_against(thinning, time, "Statistic", values, limit), log=True)
        for title, values, limit in tests
    ]
    caption = _share_over(sums, limits, "The partial sum is over")
    return Figure(criteria.states[k], plots.stack([estimate, *panels], ()), caption)


def _against(
    thinning: Thinning, time: Floats, name: str, values: Floats, limit: Floats | float
) -> tuple[Json, Json]:
    # A limit is all but constant, so a few points draw it.
    return (
        plots.line("difference", name, thinning, time, np.maximum(values, _FLOOR)),
        plots.line("limit", "Limit", Thinning(20), time, np.broadcast_to(limit, time.shape)),
    )


def _share_over(values: Floats, limit: Floats | float, opening: str = "Over") -> str:
    defined = int(np.isfinite(values).sum())
    if not defined:
        return "Not defined at any sample."
    return (
        f"{opening} its limit at {percent(int((values > limit).sum()) / defined)} of the samples."
    )
