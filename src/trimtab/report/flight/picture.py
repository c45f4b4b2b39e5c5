"""Everything that the report shows of an autopilot's log beside its findings."""

from collections.abc import Sequence
from dataclasses import dataclass

from trimtab.detection.overview import Run
from trimtab.detection.results import Diagnosis, FlightResult
from trimtab.report import wording
from trimtab.report.flight import charts, drawings, words
from trimtab.report.flight.charts import View
from trimtab.report.flight.events import Event, events, role_of, since_take_off, time_of_day
from trimtab.report.plots import Figure, Json
from trimtab.report.quantities import seconds

_MOST_POINTS = 300_000  # buckets over all the curves of a page, which is some 5 MB
_MOST_ADVICE = 3  # on the first screen; the rest is with its finding
_NOT_CLEARED = "This log does not clear the aircraft to fly. See what was checked, below."
_AFTER_CRASH = {
    "unknown": "Do not fly again until the cause is known. Start from the last ten seconds below, "
    "and inspect the whole aircraft.",
    "commanded": "Inspect the aircraft for damage, and review the sticks and the mode below.",
}


@dataclass(frozen=True)
class Row:
    """An event with its time on three clocks."""

    event: Event
    since_take_off: str
    clock: str
    utc: str


@dataclass(frozen=True)
class Chart:
    """One run of the clock. `spans` are the stretches that a button zooms to."""

    title: str
    data: Json
    view: View
    spans: list[tuple[str, float, float]]
    crashes: list[tuple[str, View]]
    track: list[drawings.Projection]
    spectrum: Figure | None


@dataclass(frozen=True)
class Picture:
    """`flight` is the one whose frame is drawn. `views` and `roles` are by a finding's place."""

    advice: list[tuple[str, str]]
    gauges: list[drawings.Gauge]
    rows: list[Row]
    charts: list[Chart]
    views: dict[int, View]
    roles: dict[int, str]
    flight: FlightResult | None
    rotors: list[drawings.Rotor]
    parameters: list[tuple[str, str]]


def picture(diagnosis: Diagnosis, statements: Sequence[wording.Statement], buckets: int) -> Picture:
    """`buckets` is the most that a curve is thinned to."""
    runs = {
        run.segment: run for run in diagnosis._overview.runs if run.panels and run.end > run.start
    }
    curves = sum(len(one) for run in runs.values() for one in run.panels.values())
    buckets = min(buckets, _MOST_POINTS // max(curves, 1))
    listed = events(diagnosis, statements)
    views = {
        one.place: charts.evidence(run, diagnosis, one.place)
        for one in statements
        if (run := runs.get(one.finding.segment))
    }
    flight = max(
        diagnosis.flights,
        key=lambda one: (
            any(m.load > 0 for m in one.motors),
            one.ending == "crash",
            one.end - one.start,
        ),
        default=None,
    )
    return Picture(
        advice=_advice(diagnosis, statements),
        gauges=drawings.gauges(diagnosis.flights),
        rows=[_row(diagnosis, one) for one in listed],
        charts=[_chart(diagnosis, run, listed, buckets) for run in runs.values()],
        views={place: view for place, view in views.items() if view},
        roles={one.place: role_of(diagnosis, one) for one in statements},
        flight=flight,
        rotors=drawings.rotors(diagnosis, flight),
        parameters=[
            (name, words.settings([value for _, _, value in values]))
            for name, values in sorted(diagnosis._overview.parameters.items())
        ],
    )


def _row(diagnosis: Diagnosis, event: Event) -> Row:
    clock = seconds(event.time) + wording.part_of(diagnosis, event.segment).removesuffix(
        " of the log"
    )
    return Row(event, since_take_off(diagnosis, event), clock, time_of_day(diagnosis, event))


def _chart(diagnosis: Diagnosis, run: Run, listed: Sequence[Event], buckets: int) -> Chart:
    flights = [one for one in diagnosis.flights if one.segment == run.segment]
    times, track = drawings.track(run, listed, buckets)
    spans = [
        (words.title(diagnosis, one), *charts.padded(run, one.start, one.end)) for one in flights
    ]
    crashes = [
        (
            f" of {words.title(diagnosis, one).lower()}" if diagnosis.flights[1:] else "",
            charts.before_crash(run, diagnosis, one),
        )
        for one in flights
        if one.ending != "landed"
    ]
    return Chart(
        wording.part_of(diagnosis, run.segment),
        charts.data(diagnosis, run, listed, buckets) | {"track": times},
        charts.whole(run, diagnosis),
        [("Whole log", run.start, run.end), *spans],
        crashes,
        track,
        charts.spectrum(run),
    )


def _advice(diagnosis: Diagnosis, statements: Sequence[wording.Statement]) -> list[tuple[str, str]]:
    """(part, what to do), from the cause of a crash downwards."""
    parts: dict[str, str] = {}
    for one in wording.advised(one for one in statements if one.severity == "fault"):
        parts.setdefault(one.advice, wording.capital(words.part(diagnosis, one.finding)))
    advice = [(part, text) for text, part in parts.items()]
    causes = {one.cause for one in diagnosis.flights}
    advice[:0] = [("", text) for cause, text in _AFTER_CRASH.items() if cause in causes][:1]
    if advice[_MOST_ADVICE:]:
        rest = wording.listed(list(dict.fromkeys(part for part, _ in advice[_MOST_ADVICE:])), "and")
        return [*advice[:_MOST_ADVICE], (rest, "See the findings below.")]
    if advice or diagnosis.verdict == "fault":
        return advice
    return _without_fault(diagnosis)


def _without_fault(diagnosis: Diagnosis) -> list[tuple[str, str]]:
    """Whether it may fly, with any margin that is past its limit."""
    every = words.margins(one for flight in diagnosis.flights for one in flight.margins)
    advice = []
    if past := list(dict.fromkeys(one.name for one in every if words.is_past(one))):
        names = wording.capital(wording.listed(past, "and"))
        advice.append((names, "Past the limit: see to it before the next flight."))
    if diagnosis.verdict != "healthy":
        return [*advice, ("", _NOT_CLEARED)]
    advice = advice or [("", "Nothing in this log speaks against flying again.")]
    if unchecked := wording.unchecked_names(diagnosis):
        advice.append(("", f"Not checked: {wording.listed(unchecked, 'and')}."))
    return advice
