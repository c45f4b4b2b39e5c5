"""The plots of an aircraft's history: each margin, and each motor's load, from flight to flight."""

import math
from collections.abc import Iterator, Sequence

from trimtab.detection.results import Margin
from trimtab.fleet.results import Aircraft
from trimtab.fleet.trends import day
from trimtab.report import plots, wording
from trimtab.report.flight import words
from trimtab.report.plots import Figure, Json
from trimtab.report.text import printable

_COLOURS = 8


def figures(aircraft: Aircraft, anchors: dict[str, str]) -> Iterator[Figure]:
    """`anchors` lead from a log's name to its report."""
    flights = aircraft.flights
    if not flights[1:]:
        return
    loads: dict[int, dict[int, float]] = {}
    margins: dict[str, dict[int, Margin]] = {}
    for number, flight in enumerate(flights, 1):
        for motor in (one for one in flight.motors if math.isfinite(one.load)):
            loads.setdefault(motor.number, {})[number] = 100 * motor.load
        for margin in words.margins(flight.margins):
            margins.setdefault(margin.name, {})[number] = margin

    def figure(title: str, unit: str, series: Sequence[Json], meaning: str) -> Figure:
        ticks: Json = {"range": [0.5, len(flights) + 0.5], "autorange": False, "showgrid": False}
        ticks |= {"dtick": 1} if len(flights) < 12 else {}
        plot = {
            "panels": [plots.panel(f"{title}: {meaning}" if meaning else title, unit, *series)],
            "spans": [
                *(_mark(k + 1, "fault") for k, one in enumerate(flights) if one.ending == "crash"),
                *(_mark(one.flight + 0.5, "muted") for one in aircraft.changes[-50:]),
            ],
            "axis": plots.axis("Flight") | ticks,
            "points": [
                (printable(" · ".join(filter(None, (one.log, day(one.date))))), anchors[one.log])
                for one in flights
            ],
        }
        return Figure(title, plot)

    if loads:
        lines = [_line(f"line-{(k - 1) % _COLOURS}", f"Motor {k}", one) for k, one in loads.items()]
        yield figure("Motor loads", "%", lines, "against their mean")
    for latest in words.margins(one[max(one)] for one in margins.values()):
        name, series = latest.name, margins[latest.name]
        factor, unit = words.shown_unit(latest.unit)
        values = {number: factor * one.value for number, one in series.items()}
        limits = {number: factor * one.limit for number, one in series.items()}
        side = "Should stay below" if latest.ceiling else "Should stay above"
        lines = [_line("reading", "Each flight", values), _line("limit", side, limits)]
        yield figure(wording.capital(name), unit, lines, words.meaning(latest))


def _line(role: str, name: str, values: dict[int, float]) -> Json:
    shown = [float(f"{one:.4g}") if math.isfinite(one) else None for one in values.values()]
    return {"role": role, "name": name, "x": list(values), "y": shown}


def _mark(place: float, tone: str) -> Json:
    return {"start": place, "end": place, "severity": tone}
