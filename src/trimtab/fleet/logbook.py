"""Diagnoses sorted by aircraft and by date."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from trimtab.detection.findings import source_key
from trimtab.detection.results import Diagnosis, FlightResult, Vehicle
from trimtab.errors import TrimtabError
from trimtab.fleet.changes import Settings
from trimtab.fleet.results import Aircraft, Change, Flown, History
from trimtab.fleet.shifts import FEWEST
from trimtab.fleet.trends import find_trends
from trimtab.jobs.single import FLIGHT, check_false_alarm
from trimtab.logs.wording import counted, listed

# With no serial number, these tell aircraft apart: no two accelerometers calibrate alike.
_TELLING = ("SYSID_THISMAV", "MAV_SYS_ID", "INS_ACCOFFS_X", "INS_ACCOFFS_Y", "CAL_ACC0_XSCALE")


def history(diagnoses: Iterable[Diagnosis], *, false_alarm: float = 0.01) -> History:
    """Each aircraft's flights in order, with what was changed between them and their trends.

    `diagnoses` are taken one at a time and not kept, so they may come straight from
    `diagnose_many`. `false_alarm` is the chance that a steady aircraft gets any trend.
    """
    check_false_alarm(false_alarm)
    logbook = Logbook()
    for diagnosis in diagnoses if isinstance(diagnoses, Iterable) else [diagnoses]:
        if not isinstance(diagnosis, Diagnosis):
            raise TrimtabError(
                f"a history needs diagnoses, not a {type(diagnosis).__name__}; "
                "call it as history(diagnose_many(folder))"
            )
        logbook.add(diagnosis)
    return logbook.history(float(false_alarm))


@dataclass(frozen=True)
class _Entry:
    """What is kept of a log. `date` is its own, or else that of the aircraft's log before it."""

    log: str
    vehicle: Vehicle
    date: str
    firmware: str
    flights: Sequence[tuple[Flown, Settings]]


class Logbook:
    """Takes diagnoses one at a time. Only those of autopilots' logs enter the history."""

    def __init__(self) -> None:
        self._aircraft: dict[object, list[_Entry]] = {}

    def add(self, diagnosis: Diagnosis) -> None:
        if diagnosis.model != FLIGHT or "error" in vars(diagnosis):
            return
        vehicle, info = diagnosis.vehicle, diagnosis.info
        marks = [diagnosis._overview.parameters.get(name, ()) for name in _TELLING]
        alike = (
            vehicle.kind,
            vehicle.frame,
            info.get("board"),
            *(f"{one[0][2]:.4g}" for one in marks if one),
        )
        entries = self._aircraft.setdefault(vehicle.id or alike, [])
        date = vehicle.date or (entries[-1].date if entries else "")
        flights = [(_flown(diagnosis, one), _settings(diagnosis, one)) for one in diagnosis.flights]
        entries.append(_Entry(diagnosis.log, vehicle, date, info.get("firmware", ""), flights))

    def history(self, false_alarm: float) -> History:
        """The aircraft with most flights is first."""
        aircraft = [_aircraft(entries, false_alarm) for entries in self._aircraft.values()]
        return History(false_alarm, tuple(sorted(aircraft, key=lambda one: -len(one.flights))))


def _flown(diagnosis: Diagnosis, flight: FlightResult) -> Flown:
    cause = (
        flight.cause if flight.finding is None else source_key(diagnosis.findings[flight.finding])
    )
    return Flown(
        diagnosis.log,
        _date(diagnosis, flight),
        float(flight.end - flight.start),
        flight.ending,
        cause,
        diagnosis.verdict,
        flight.margins,
        flight.motors,
    )


def _date(diagnosis: Diagnosis, flight: FlightResult) -> str | None:
    """The log's date is that of its first take-off."""
    first, date = diagnosis.flights[0], diagnosis.vehicle.date
    if date is None or flight.segment != first.segment:
        return date
    stamp = datetime.fromisoformat(date).timestamp() + flight.start - first.start
    return f"{datetime.fromtimestamp(stamp, UTC):%Y-%m-%dT%H:%M:%SZ}"


def _settings(diagnosis: Diagnosis, flight: FlightResult) -> Settings:
    """As they stood at the take-off."""
    then = flight.segment, flight.start
    return Settings(
        {
            name: next((one[2] for one in reversed(values) if one[:2] <= then), values[0][2])
            for name, values in diagnosis._overview.parameters.items()
            if values
        }
    )


def _aircraft(given: Sequence[_Entry], false_alarm: float) -> Aircraft:
    entries = sorted(given, key=lambda one: one.date)
    copies = _copies(entries)
    flown = [
        (one, *pair) for k, one in enumerate(entries) if k not in copies for pair in one.flights
    ]
    flights = tuple(flight for _, flight, _ in flown)
    checked, trends = find_trends(flights, false_alarm)
    latest = next((one for one in reversed(entries) if one.vehicle.kind), entries[-1]).vehicle
    return Aircraft(
        id=latest.id,
        kind=latest.kind,
        frame=latest.frame,
        hours=sum(one.duration for one in flights) / 3600,
        logs=tuple(one.log for one in entries),
        flights=flights,
        changes=tuple(_changes([(entry.firmware, settings) for entry, _, settings in flown])),
        trends=tuple(trends),
        checked=tuple(checked),
        warnings=tuple(_warnings(entries, [entries[k].log for k in sorted(copies)], checked)),
    )


def _copies(entries: Sequence[_Entry]) -> set[int]:
    """The places of logs that hold the very flights of an earlier one."""
    first: dict[object, int] = {}
    keys = [
        repr([(one.date, one.duration, one.margins, one.motors) for one, _ in entry.flights])
        for entry in entries
    ]
    return {k for k, key in enumerate(keys) if entries[k].flights and first.setdefault(key, k) != k}


def _changes(flights: Sequence[tuple[str, Settings]]) -> Iterator[Change]:
    """A log that lacks its firmware or its parameters is passed over."""
    firmware, settings = "", Settings({})
    for place, (new_firmware, new_settings) in enumerate(flights):
        differs = firmware and new_firmware and firmware != new_firmware
        flashed = (firmware, new_firmware) if differs else None
        if (parameters := new_settings.changed_from(settings)) or flashed:
            yield Change(place, flashed, parameters)
        firmware, settings = new_firmware or firmware, new_settings or settings


def _warnings(entries: Sequence[_Entry], copies: list[str], checked: list[str]) -> Iterator[str]:
    if entries[1:] and entries[0].vehicle.id is None:
        yield "these logs give no serial number, and are taken for one aircraft as they are alike"
    if entries[1:] and (undated := sum(one.vehicle.date is None for one in entries)):
        yield f"the order given stands in for the date of {counted(undated, 'log')}"
    if copies:
        yield f"a flight that is in two logs is counted once: {listed(copies)}"
    if not checked:
        yield f"no trend was looked for: that takes {FEWEST} flights with margins and no crash"
