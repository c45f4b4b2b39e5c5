"""The geometry of the report's drawings: gauges, the frame, and the track. Templates draw them."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.overview import Run
from trimtab.detection.results import Diagnosis, FlightResult, Margin
from trimtab.report.flight import words
from trimtab.report.flight.events import Event
from trimtab.report.quantities import known

WIDTH, HEIGHT, _EDGE = 400, 300, 34  # of a track's drawing
_LEAST_EXTENT = 5.0  # m, so that a receiver's noise is not drawn as a flight
_REACH = 100  # from the frame's centre to its furthest motor, along an axis
_UNEVEN = 0.1  # of the mean load


@dataclass(frozen=True)
class Gauge:
    """`at` and `limit_at` are the places of the value and the limit, in percent of its width."""

    margin: Margin
    value: str
    limit: str
    at: float
    limit_at: float


def gauges(flights: Sequence[FlightResult]) -> list[Gauge]:
    """Each margin in the flight that had least of it."""
    named: dict[str, list[Margin]] = {}
    for one in words.margins(one for flight in flights for one in flight.margins):
        named.setdefault(one.name, []).append(one)
    return [_gauge(words.worst(each)) for each in named.values()]


def _gauge(margin: Margin) -> Gauge:
    value, limit = margin.value, margin.limit
    if margin.unit == "V":  # It is never near zero.
        usual = 0.8 * limit, 1.3 * limit
    elif margin.ceiling:
        usual = 0.0, 1.5 * limit
    else:
        usual = 0.0, max(2 * limit, 1.0)
    low, high = min(*usual, value), max(*usual, value)
    at, limit_at = (100 * (one - low) / (high - low or 1.0) for one in (value, limit))
    return Gauge(margin, *words.against_limit(margin), at, limit_at)


@dataclass(frozen=True)
class Rotor:
    """At `x` to the right and `y` down from the centre. `look` is a class of the style sheet."""

    number: int
    x: float
    y: float
    radius: float
    clockwise: bool
    load: str
    look: str


def rotors(diagnosis: Diagnosis, flight: FlightResult | None) -> list[Rotor]:
    """The frame from above, nose up. Of two motors on one arm, the later is drawn further in."""
    motors = [
        (one.number, one.forward, one.right, one.clockwise, one.load)
        for one in (flight.motors if flight else ())
    ] or [(k, *arm, math.nan) for k, arm in enumerate(diagnosis._overview.arms, 1)]
    places = np.array([(right, -forward) for _, forward, right, _, _ in motors]).reshape(-1, 2)
    if not places.any():
        return []
    places *= _REACH / np.abs(places).max()
    for k in range(len(places)):
        if (np.hypot(*(places[:k] - places[k]).T) < _REACH / 10).any():
            places[k] *= 0.52
    apart = np.hypot(*(places[:, None] - places).T)[np.triu_indices(len(places), 1)]
    radius = float(np.clip(0.46 * apart.min(initial=np.inf), 16, 38))
    failed = {
        one.instance
        for one in diagnosis.findings
        if (one.source, one.severity) == ("motor", "fault")
    }
    return [
        Rotor(
            number,
            x,
            y,
            radius,
            clockwise,
            f"{load:.0%}" if known(load) else "",
            "fault" if number in failed else "notice" if load > 1 + _UNEVEN else "",
        )
        for (number, _, _, clockwise, load), (x, y) in zip(motors, places.tolist(), strict=True)
    ]


@dataclass(frozen=True)
class Projection:
    """A track as SVG `points`, with `marks` as (x, y, event) and a scale bar of `metres`.

    `ground` is where the take-off's height lies, in a view from the side.
    """

    title: str
    points: str
    marks: list[tuple[float, float, Event]]
    metres: float
    bar: float
    ground: float | None


def track(run: Run, events: Sequence[Event], most: int) -> tuple[list[float], list[Projection]]:
    """The times of at most `most` points, and their places from above and from the side."""
    if run.track is None:
        return [], []
    rows = np.unique(np.linspace(0, len(run.track.time) - 1, most).round().astype(int))
    time = run.track.time[rows].astype(float) + run.start
    north, east, up = run.track.places[rows].astype(float).T
    roles = ("cause", "crash", "fault", "flight")
    marked = [
        one for one in events if one.segment == run.segment and one.role in roles and one.label
    ]
    along, side = (east, "south") if np.ptp(east) >= np.ptp(north) else (north, "east")
    return time.round(2).tolist(), [
        _projection("From above, north up", time, east, north, marked, from_side=False),
        _projection(f"From the {side}", time, along, up, marked, from_side=True),
    ]


def _projection(
    title: str, time: Floats, right: Floats, up: Floats, events: Sequence[Event], from_side: bool
) -> Projection:
    """From above both axes have one scale. From the side the height has its own, as the bar's."""
    extents = np.maximum([np.ptp(right), np.ptp(up)], _LEAST_EXTENT)
    scales = np.array([WIDTH - 2 * _EDGE, HEIGHT - 2 * _EDGE]) / extents
    across, upward = scales if from_side else (scales.min(), scales.min())
    across = min(across, upward)
    middle = (up.min() + up.max()) / 2
    x = WIDTH / 2 + across * (right - (right.min() + right.max()) / 2)
    y = HEIGHT / 2 - upward * (up - middle)
    marks: list[tuple[float, float, Event]] = []
    for one in sorted(events, key=lambda one: one.role == "flight"):
        place = float(np.interp(one.time, time, x)), float(np.interp(one.time, time, y))
        if not any(abs(place[0] - a) < 60 and abs(place[1] - b) < 12 for a, b, _ in marks):
            marks.append((*place, one))
    power = 10 ** math.floor(math.log10(100 / upward))
    metres = max(size * power for size in (1, 2, 5) if size * power * upward <= 100.001)
    return Projection(
        title + (f", with heights ×{upward / across:.1f}" if upward > 1.05 * across else ""),
        " ".join(f"{a:.1f},{b:.1f}" for a, b in zip(x, y, strict=True)),
        marks,
        metres,
        metres * upward,
        HEIGHT / 2 + upward * middle if from_side else None,
    )
