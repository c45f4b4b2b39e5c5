"""What can be checked off the air: before, between and after flights, on the bench, tied down, and
on rovers, boats and submarines."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from trimtab.arrays import Floats, runs
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS, SignalFault
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.pieces import check_pieces
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.sensors.compass import check_compasses
from trimtab.vehicle.checks.sensors.navigation import absence
from trimtab.vehicle.checks.sensors.rest import AT_REST, Rest, at_rest, blocks
from trimtab.vehicle.checks.sensors.signals import lapses
from trimtab.vehicle.checks.systems.battery import check_battery
from trimtab.vehicle.checks.systems.power import check_power
from trimtab.vehicle.checks.systems.vibration import check_vibration
from trimtab.vehicle.navigation.track import reckon
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.severity import excused
from trimtab.vehicle.sources import GROUPS, NAMES, SOURCES, SURFACE, sensor_finding
from trimtab.vehicle.usage import with_use

Span = tuple[float, float]

# What a kind of vehicle's sensors cannot be held to.
_EXEMPT = {
    "submarine": {
        "baro": "a submarine's barometers read its hull and its depth",
        "gps": "a submarine has no fix under water",
    }
}


def check_ground(
    recording: Recording,
    flights: Sequence[Flight],
    known: Sequence[Finding],
    false_alarm: float,
    *,
    flew: bool,
) -> CheckResults:
    """For one run of the clock. `known` is what its `flights` have shown, which is not repeated.

    In a log that `flew`, in any run, a source counts as checked only by what was seen in the air.
    """
    results, kind = CheckResults(), recording.info.get("subtype", "")
    exempt = _EXEMPT.get(kind, {})
    drives = list(_drives(recording)) if kind in SURFACE and not (flights or exempt) else []
    for drive in drives:
        _check_drive(recording, drive, results, false_alarm / len(drives))
    for run in drives or ([] if flew or kind in SURFACE else _run_ups(recording)):
        _check_load(recording, run, results, false_alarm)
    known = [*known, *results.known()]
    spans = list(_spans(recording, flights or drives))
    found = list(_standing(recording, spans, flights, flew=flew))
    found += _lapsed(recording, spans, false_alarm, flew=flew)
    if not (flew or drives):
        found += _compasses(recording, spans)

    def news(finding: Finding) -> Finding | None:
        finding = with_use(recording, finding, float(recording.clock[-1]))
        if finding.source in exempt or any(_covers(one, finding) for one in known):
            return None
        known.append(finding)
        return finding

    # A fault comes before a notice of the same thing.
    found.sort(key=lambda one: all(finding.severity != "fault" for finding in one.findings))
    for one in found:
        kept = (least for least in one.sensitivity if not flew and least.source not in exempt)
        one = replace(one.map_findings(news), sensitivity=tuple(kept))
        evidence = tuple(shown for shown in one.evidence if shown.findings)
        results.analyses.setdefault("ground", []).append(replace(one, evidence=evidence))
    if not flew:
        if kind in SURFACE:
            results.reasons |= {
                one: f"a {kind} does not fly"
                for one in NAMES
                if one not in (*SOURCES, *results.reasons)
            }
        for source in SOURCES:
            unmoved = "no flight was found, and the vehicle is not seen at rest"
            results.reasons.setdefault(source, absence(recording, source) or unmoved)
        results.reasons |= exempt
    return results


def _covers(old: Finding, new: Finding) -> bool:
    same = (old.source, old.instance or 0) == (new.source, new.instance or 0)
    frozen = old.kind == "stuck" and old.end is None and old.start < new.start
    alike = frozen or (old.kind in SIGNAL_KINDS) == (new.kind in SIGNAL_KINDS)
    return same and alike and (old.severity == "fault" or new.severity == "notice")


def _drives(recording: Recording) -> Iterator[Flight]:
    """The stretches in which a rover or a boat is under way, with its short halts."""
    velocity = recording["velocity"].median()
    moving = velocity.time[np.linalg.norm(velocity.values, axis=1) > const.CREEP]
    for time in np.split(moving, np.flatnonzero(np.diff(moving) > const.TREND) + 1):
        if len(time) * velocity.period > const.TREND:
            yield Flight(float(time[0]), float(time[-1]), landed=False, since=float(time[0]))


def _check_drive(
    recording: Recording, drive: Flight, results: CheckResults, false_alarm: float
) -> None:
    own = CheckResults(tuple(results.known()))
    check_pieces(recording, drive, own, false_alarm)
    results.reasons |= own.reasons
    for name, outcomes in own.analyses.items():
        results.analyses.setdefault(name, []).extend(outcomes)


def _run_ups(recording: Recording) -> list[Flight]:
    """The longest stretch in which the motors are run up on the bench."""
    thrust = recording["thrust_demand"].median()
    armed = recording["armed"].held(thrust.time, 1.0) > 0
    spans = [thrust.time[[a, b - 1]] for a, b in runs(armed & (thrust.values[:, 0] > const.RUN_UP))]
    start, end = max(spans, key=lambda span: span[1] - span[0], default=np.zeros(2)).tolist()
    run = Flight(start, end, take_off=start, since=max(start - const.LONG, recording.clock[0]))
    return [run] if run.length > const.SHORTEST else []


def _check_load(
    recording: Recording, run: Flight, results: CheckResults, false_alarm: float
) -> None:
    """The battery, the supply and the vibration under load, as if the run were a flight."""
    own, run = CheckResults(tuple(results.known())), replace(run, landed=True)

    def grounded(finding: Finding) -> Finding:
        return excused(
            finding, "On the ground a frame shakes otherwise" * (finding.source == "vibration")
        )

    for check in (check_vibration, check_battery, check_power):
        found = check(recording, run, own, false_alarm * const.MINOR_SHARE)
        results.analyses.setdefault("load", []).extend(one.map_findings(grounded) for one in found)
    results.reasons |= own.reasons


def _spans(recording: Recording, flights: Sequence[Flight]) -> Iterator[Span]:
    """What follows a crash counts only once the vehicle has been set up to fly again."""
    since, wrecked = float(recording.clock[0]), False
    for flight in flights:
        if wrecked:
            since = _righted(recording, since, flight.start)
        yield since, flight.start - 1
        wrecked = bool(flight.crash)
        since = flight.last + (const.SETTLING if wrecked else 1)
    if not wrecked:
        yield since, float(recording.clock[-1])


def _righted(recording: Recording, start: float, end: float) -> float:
    """The last time at which the vehicle lay far from the way up that it next took off."""
    force = recording["accel"].mean(time := np.append(blocks(start, end), end - 1), 1.0)
    lengths = np.linalg.norm(force, axis=1)
    tipped = force @ force[-1] < np.cos(np.radians(const.UPRIGHT)) * lengths * lengths[-1]
    return float(time[tipped].max(initial=start))


def _standing(
    recording: Recording, spans: list[Span], flights: Sequence[Flight], *, flew: bool
) -> Iterator[Outcome]:
    times = [
        time[at_rest(recording, time)] for span in spans if len(time := _kept(recording, span))
    ]
    time = np.concatenate([np.empty(0), *times])
    edges = np.array([edge for one in flights for edge in (one.start, one.end)])
    # The rotors' wash is at its worst as they take the weight.
    calm = (np.abs(time[:, None] - edges) > const.SHORTEST).all(axis=1)
    for name in AT_REST:
        yield from Rest(recording, time[calm] if name == "baro" else time, flew).check(name)


def _kept(recording: Recording, span: Span) -> Floats:
    """The blocks of a span, but for long pauses of the whole log."""
    clock = recording.clock[slice(*recording.clock.searchsorted(span))]
    pieces = np.split(clock, np.flatnonzero(np.diff(clock) > const.LONGEST_PAUSE) + 1)
    return np.concatenate([np.empty(0), *(blocks(one[0], one[-1]) for one in pieces if len(one))])


def _compasses(recording: Recording, spans: list[Span]) -> Iterator[Outcome]:
    """In the longest stretch with no long pause."""
    time = _kept(recording, spans[0]) if recording.signals["mag"] else np.empty(0)
    pieces = runs(np.diff(time) < const.LONGEST_PAUSE)
    if pieces:
        start, end = time[list(max(pieces, key=lambda run: run[1] - run[0]))].tolist()
        if end - start >= const.SETTLING:
            reckoning = reckon(recording, start, end)
            outcomes, _ = check_compasses(reckoning, (start, end), aloft=False)
            yield from outcomes.values()


def _lapsed(
    recording: Recording, spans: list[Span], false_alarm: float, *, flew: bool
) -> Iterator[Outcome]:
    """Whole sensors that fall silent or freeze."""
    spans = [(start, end) for start, end in spans if end - start > const.LONG_LAPSE]
    chance = false_alarm * const.MINOR_SHARE / max(len(spans), 1) / len(GROUPS)
    # A flight shows whether the others are alive, and arming can change what is logged.
    for name in ("position",) if flew else (names[0] for names in SOURCES.values()):
        instances, group = recording.instances(name), GROUPS[name]
        for instance, span in product(sorted(instances), spans):
            found = [fault for _, fault in lapses(recording, [name], instance, chance, *span)]
            shared = Counter((one.kind, one.start, one.end) for one in found if _counts(one, name))
            label = instance if len(instances) > 1 else None
            for (kind, start, end), count in shared.items():
                if count == len(group.channels):
                    finding = sensor_finding(
                        group.source, ", ".join(group.channels), label, kind, start
                    )
                    finding = replace(finding, end=end)
                    yield Outcome(
                        findings=(excused(finding, _doubt(recording, finding, flew=flew)),)
                    )


def _counts(fault: SignalFault, name: str) -> bool:
    """A receiver may hold its position at rest."""
    frozen = fault.kind == "stuck" and fault.certain and name != "position"
    return not fault.minor and (frozen or fault.kind == "dropout")


def _doubt(recording: Recording, finding: Finding, *, flew: bool) -> str:
    if finding.source == "gps":
        armed = recording["armed"].held(np.array([finding.start, finding.end or np.inf]), 1.0)
        return "" if flew and armed.all() else "A roof or a hand over the antenna would do the same"
    slow = finding.kind == "dropout" and recording["accel"].period > const.SLOWEST_IMU
    return "A ground station can switch a stream off" if slow else ""
