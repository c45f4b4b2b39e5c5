"""What the report's plots hold. `templates/report.js` draws them.

A plot is a stack of panels on one time axis. A panel has a title, a unit and series, each of which
has a `role` that sets its look: `reading`, `implied`, `difference`, `limit` or `band`.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.results import Evidence, Finding
from trimtab.report.quantities import unit_text
from trimtab.report.text import printable
from trimtab.report.thinning import Thinning

Json = dict[str, Any]

BAND_SIGMAS = 3
_CLOSE_UPS_FROM = 200  # buckets; in a plot with fewer, close-ups would be most of its size


@dataclass(frozen=True)
class Figure:
    title: str
    plot: Json
    caption: str = ""


def panel(title: str, unit: str, *series: Json, log: bool = False) -> Json:
    return {
        "title": printable(title),
        "unit": printable(unit_text(unit)),
        "series": series,
        "log": log,
    }


def literal(text: str) -> str:
    """Plotly reads tags and entities in a label, and a user's text must stay text."""
    return re.sub("[&<>$%]", lambda sign: f"&#{ord(sign[0])};", printable(text))


def axis(title: str, log: bool = False) -> Json:
    """A horizontal axis in place of time."""
    return {
        "type": "log" if log else "linear",
        "autorange": True,
        "title": {"text": literal(title), "standoff": 6, "font": {"size": 12}},
        "exponentformat": "e",
        "minorloglabels": "none",
        "hoverformat": ".3~g",
    }


def line(role: str, name: str, thinning: Thinning, time: Floats, values: Floats) -> Json:
    return {"role": role, "name": name, **thinning.line(time, values)}


def band(name: str, thinning: Thinning, time: Floats, centre: Floats, sigma: Floats) -> Json:
    # A band is smooth beside the readings, so it needs fewer points.
    coarse = Thinning(thinning.buckets // 2, thinning.moments)
    reach = BAND_SIGMAS * sigma
    return {"role": "band", "name": name, **coarse.band(time, centre - reach, centre + reach)}


def stack(panels: Sequence[Json], findings: Sequence[Finding]) -> Json:
    spans = [
        {
            "start": float(one.start),
            "end": None if one.end is None else float(one.end),
            "severity": one.severity,
        }
        for one in findings
    ]
    return {"panels": panels, "spans": spans}


def evidence_plot(evidence: Evidence, findings: Sequence[Finding], buckets: int) -> Json:
    """The reading beside what the rest imply, over their difference, with `findings` marked."""
    moments = [time for one in findings for time in (one.start, one.end) if time is not None]
    thinning, time = Thinning(buckets, moments if buckets > _CLOSE_UPS_FROM else ()), evidence.time
    healthy = f"Healthy range (±{BAND_SIGMAS}σ)"
    name = "Estimated error" if evidence.is_error else "Difference"
    with np.errstate(invalid="ignore", over="ignore"):
        difference = panel(
            name if evidence.is_error else "Reading minus implied",
            evidence.unit,
            band(healthy, thinning, time, np.zeros(len(time)), evidence.spread),
            line("difference", name, thinning, time, evidence.read - evidence.implied),
        )
        if evidence.is_error:
            return stack([difference], findings)
        readings = panel(
            "Reading",
            evidence.unit,
            band(healthy, thinning, time, evidence.implied, evidence.spread),
            line("reading", "Sensor read", thinning, time, evidence.read),
            line("implied", "Others imply", thinning, time, evidence.implied),
            *(
                {"role": "limit", "name": "Where it clips"}
                | thinning.steps(time, np.full(len(time), one.size))
                for one in findings
                if one.kind == "clipping" and one.size is not None
            ),
        )
    return stack([readings, difference], findings)
