"""The flight's signals on one time axis. `templates/flight.js` draws them.

A run's curves are in the page once. A *view* shows some of their panels over some stretch.
"""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trimtab.detection.overview import Curve, Run
from trimtab.detection.results import Diagnosis, Finding, FlightResult
from trimtab.logs.decimation import Window, decimated
from trimtab.report import plots
from trimtab.report.flight.events import Event
from trimtab.report.plots import Figure, Json
from trimtab.report.text import printable
from trimtab.vehicle.overview import close_ups

LAST = 10.0  # s before a crash that are shown enlarged
_LEVELS = 4000  # into which a curve's usual range is divided, at least


class Quantity(NamedTuple):
    """`span` is the least that its axis covers, so that noise does not fill a panel.

    An angle `wraps` round. What follows a crash is left to run off the scale, and so are the
    `shocks` of the impact itself.
    """

    title: str
    unit: str
    span: float
    wraps: bool = False
    shocks: bool = False


QUANTITIES = {
    "height": Quantity("Height above take-off", "m", 2),
    "speed": Quantity("Speed", "m/s", 2),
    "roll": Quantity("Roll", "°", 10, wraps=True),
    "pitch": Quantity("Pitch", "°", 10),
    "yaw": Quantity("Heading", "°", 20, wraps=True),
    "sticks": Quantity("Sticks", "%", 100),
    "motors": Quantity("Motor commands", "", 0),
    "outputs": Quantity("Outputs", "", 0),
    "voltage": Quantity("Voltage", "V", 1),
    "current": Quantity("Current", "A", 2),
    "vibration": Quantity("Vibration", "m/s²", 5, shocks=True),
    "clips": Quantity("Accelerometer clips so far", "", 4),
    "accel": Quantity("Accelerometer", "m/s²", 5, shocks=True),
    "roll_rate": Quantity("Roll rate", "°/s", 20),
    "pitch_rate": Quantity("Pitch rate", "°/s", 20),
    "yaw_rate": Quantity("Yaw rate", "°/s", 20),
    "rpm": Quantity("Motor speeds", "rpm", 100),
    "compass": Quantity("Compass", "gauss", 0.1),
    "satellites": Quantity("GPS", "", 4),
    "range": Quantity("Range finder", "m", 2),
    "supply": Quantity("Autopilot's supply", "V", 0.5),
    "link": Quantity("Pilot's link", "", 1),
}
_MAIN = tuple(QUANTITIES)[: tuple(QUANTITIES).index("vibration") + 1]
_BEFORE_CRASH = ("height", "roll", "pitch", "motors", "sticks")
# What shows a finding, by its kind or else its source. `attitude` is the finding's own axis.
_SHOWN_BY = {
    "clipping": ("accel", "clips"),
    "idle": ("motors", "height", "sticks"),
    "motor": ("motors", "rpm", "attitude"),
    "thrust": ("motors", "height", "yaw"),
    "control": ("attitude", "motors", "height"),
    "oscillation": ("attitude", "motors"),
    "vibration": ("vibration", "accel", "clips"),
    "battery": ("voltage", "current"),
    "power": ("supply", "voltage"),
    "radio": ("link", "sticks"),
    "airspeed": ("speed",),
    "range": ("range", "height"),
}
_COLOURS = 8
_PULSES = 800, 2200  # µs: a command with limits in this range is the length of a pulse


class Line(NamedTuple):
    """`look` is a class of the style sheet."""

    name: str
    look: str


class Panel(NamedTuple):
    key: str
    quantity: Quantity
    lines: list[Line]
    limits: Sequence[float]


@dataclass(frozen=True)
class View:
    """The `panels` of one run from `start` to `end`. `more` are folded away."""

    segment: int
    start: float
    end: float
    panels: list[Panel]
    more: Sequence[Panel] = ()


def whole(run: Run, diagnosis: Diagnosis) -> View:
    """The flights that crashed, or else all of them."""
    flights = [one for one in diagnosis.flights if one.segment == run.segment]
    flights = [one for one in flights if one.ending == "crash"] or flights
    main = [key for key in _MAIN if key in run.panels]
    if "vibration" not in main:
        main.append("accel")
    if "motors" in main and "outputs" in main and any(one.motors for one in flights):
        main.remove("outputs")  # They drive a gimbal or the legs.
    span = padded(run, flights[0].start, flights[-1].end) if flights else (run.start, run.end)
    cause = _cause(diagnosis, flights[0]) if flights else None
    more = _panels(run, (key for key in QUANTITIES if key not in main))
    return View(run.segment, *span, _panels(run, main, cause), more)


def padded(run: Run, start: float, end: float) -> tuple[float, float]:
    room = max(0.03 * (end - start), 2.0)
    return max(start - room, min(run.start, start)), min(end + room, max(run.end, end))


def _cause(diagnosis: Diagnosis, flight: FlightResult) -> Finding | None:
    return None if flight.finding is None else diagnosis.findings[flight.finding]


def before_crash(run: Run, diagnosis: Diagnosis, flight: FlightResult) -> View:
    crash, cause = flight.crash or flight.end, _cause(diagnosis, flight)
    keys = [*_BEFORE_CRASH, *(_keys(cause)[:1] if cause else ())]
    if flight.crash is None:
        keys += ["voltage", "supply"]  # The log stops in the air.
    elif not _is_demanded(run, "roll", crash) and _is_demanded(run, "roll_rate", crash):
        keys += ["roll_rate", "pitch_rate"]  # The pilot was flying on rates.
    end = min(crash + 1, max(run.end, crash + LAST / 50))
    panels = _panels(run, sorted(set(keys), key=list(QUANTITIES).index), cause)
    return View(run.segment, max(crash - LAST, min(run.start, crash - 1)), end, panels)


def _is_demanded(run: Run, key: str, crash: float) -> bool:
    demand = run.panels.get(key, {}).get("Demand")
    return demand is not None and bool(np.any(np.abs(run.start + demand.time - crash + 1) < 1))


def evidence(run: Run, diagnosis: Diagnosis, place: int) -> View | None:
    """The signals that show a finding, from some sound flight before it to what it led to."""
    finding = diagnosis.findings[place]
    if not (panels := _panels(run, _keys(finding), finding)):
        return None
    later = (
        one for one in diagnosis.flights if one.segment == run.segment and one.end >= finding.start
    )
    first, last = next(((one.start, one.end) for one in later), (run.start, run.end))
    # A tumble would flatten the plot of what began it.
    upsets = [
        one.start for one in diagnosis.findings if one.follows == place and one.source == "control"
    ]
    end = max(min([last if finding.end is None else finding.end, *upsets]), finding.start)
    room = max((end - finding.start) / 2, LAST)
    start = min(max(finding.start - room, first), finding.start)
    stop = end + 1 if upsets else max(min(end + room, last), end)
    return View(run.segment, *padded(run, start, stop), panels)


def _keys(finding: Finding) -> list[str]:
    by_kind = (finding.source, finding.kind) in (("accel", "clipping"), ("control", "idle"))
    axes = [axis for axis in ("roll", "pitch", "yaw") if axis in finding.channel]
    keys = _SHOWN_BY.get(finding.kind if by_kind else finding.source, ())
    if finding.source == "accel" and finding.instance:
        keys = keys[1:]  # Only the first accelerometer's own samples are kept.
    return [
        one for key in keys for one in ((axes or ["roll", "pitch"]) if key == "attitude" else [key])
    ]


def _panels(run: Run, keys: Iterable[str], finding: Finding | None = None) -> list[Panel]:
    """A wing's outputs stand in for motors. A `finding`'s own motor stands out from the others."""
    blamed = f"Motor {finding.instance}" if finding and finding.source == "motor" else ""
    panels = []
    for key in dict.fromkeys(
        "outputs" if k == "motors" and k not in run.panels else k for k in keys
    ):
        if names := list(run.panels.get(key, ())):
            lines = [
                Line(name, _look(name, k, blamed if blamed in names else ""))
                for k, name in enumerate(names)
            ]
            limits = run.limits.get(key, ())
            if key == "accel" and finding and finding.kind == "clipping" and finding.size:
                limits = [finding.size]
            quantity = QUANTITIES[key]
            if (
                key == "motors"
                and limits
                and _PULSES[0] <= min(limits) <= max(limits) <= _PULSES[1]
            ):
                quantity = quantity._replace(unit="µs")
            panels.append(Panel(key, quantity, lines, limits))
    return panels


def _look(name: str, place: int, blamed: str) -> str:
    if name == blamed:
        return "blamed"
    if name == "Demand":
        return "demand"
    faint = " faint" if blamed or (place and name in ("Barometer", "GPS")) else ""
    return f"line-{place % _COLOURS}{faint}"


def data(diagnosis: Diagnosis, run: Run, events: Sequence[Event], buckets: int) -> Json:
    """All that the views of a run draw, with at most `buckets` to a curve outside the close-ups."""
    windows = [
        (start - run.start, end - run.start, min(finer, buckets // 2))
        for start, end, finer in close_ups(diagnosis, run.segment)
    ]
    return {
        "start": run.start,
        "end": run.end,
        "utc": run.utc,
        "takeOffs": [one.start for one in diagnosis.flights if one.segment == run.segment],
        "modes": [(time, printable(name)) for time, name in run.modes],
        "marks": [
            (one.time, one.role, printable(one.label))
            for one in events
            if one.segment == run.segment and one.label
        ],
        "panels": {key: _packed(curves, buckets, windows) for key, curves in run.panels.items()},
    }


def _packed(curves: Mapping[str, Curve], buckets: int, windows: Sequence[Window]) -> Json:
    """Each curve as the differences of whole numbers: milliseconds, and multiples of `step`."""
    packed = {}
    for name, (time, values) in curves.items():
        kept = decimated(time, values, buckets, windows)
        time, values = time[kept].astype(float), values[kept].astype(float)
        known = np.isfinite(values)
        ranked = np.sort(values[known])
        spare = len(ranked) // 50
        extent = float(ranked[-1 - spare] - ranked[spare]) if len(ranked) else 0.0
        step = 10.0 ** math.floor(math.log10(max(extent, 1.0) * 5 / _LEVELS))
        levels = np.full(len(values), None)
        levels[known] = np.diff(np.round(values[known] / step).astype(np.int64), prepend=0)
        milliseconds = np.diff(np.round(1000 * time).astype(np.int64), prepend=0)
        packed[name] = {"step": step, "time": milliseconds.tolist(), "values": levels.tolist()}
    return packed


def spectrum(run: Run) -> Figure | None:
    if run.spectrum is None or not run.spectrum.density.all():
        return None
    frequency, density = run.spectrum
    series = [
        {
            "role": f"line-{k}",
            "name": name,
            "x": frequency.astype(float).round(2).tolist(),
            "y": [float(f"{one:.3g}") for one in values],
        }
        for k, (name, values) in enumerate(zip("xyz", density.T, strict=True))
    ]
    panel = plots.panel("Power density, in (m/s²)²/Hz", "", *series, log=True)
    caption = (
        f"The log's rate shows up to {frequency[-1]:.0f} Hz. Faster shaking is missed, or folds "
        "down to a lower frequency."
    )
    plot = {"panels": [panel], "spans": [], "axis": plots.axis("Frequency (Hz)")}
    return Figure("The accelerometer's spectrum", plot, caption)
