"""The batch driver: every check, on each whole flight of a log."""

import math
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import Literal, NamedTuple, get_args

import numpy as np

from trimtab.detection.batch.verdict import DiagnosisBuilder, identity
from trimtab.detection.results import Airframe, Diagnosis, Finding, FlightResult, Phase, Vehicle
from trimtab.jit.companion import offering
from trimtab.logs import Log
from trimtab.notify import progress
from trimtab.vehicle import constants as const
from trimtab.vehicle.causes import cause_of
from trimtab.vehicle.checks import CHECKS, run_checks, walks
from trimtab.vehicle.checks.ground import check_ground
from trimtab.vehicle.checks.pieces import PIECEWISE, check_pieces
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.commands import stated_frame
from trimtab.vehicle.first_cause import first_cause
from trimtab.vehicle.phases import Flight, find_flights
from trimtab.vehicle.recording import Recording, recordings
from trimtab.vehicle.sources import NAMES
from trimtab.vehicle.story import conclusion

FLIGHT = "flight"  # the model's name
_KINDS: dict[str, Airframe] = {one.replace(" ", "_"): one for one in get_args(Airframe)}
_LATEST = 2.0**33  # in Unix time, past which a date is damage


@offering(walks.rehearse)
def check_flights(log: Log, false_alarm: float) -> Diagnosis:
    """The chance of a false finding is shared among the flights by their lengths."""
    builder, segments = DiagnosisBuilder(), list(recordings(log))
    flights = [(one, flight) for one in segments for flight in find_flights(one)]
    total = sum(flight.last - flight.start for _, flight in flights)
    builder.warnings += log.warnings
    checked = []
    for number, (recording, flight) in enumerate(flights, 1):
        progress(f"Checking flight {number} of {len(flights)}")
        share = (flight.last - flight.start + const.FINE_STEP) / (
            total + const.FINE_STEP * len(flights)
        )
        if not (flight.landed or flight.crash):
            builder.warnings.append(f"the log stops in flight, at {flight.end:.1f} s")
        checked.append(_check(builder, recording, flight, false_alarm * share))
    for recording in segments:
        own = [each for one, each in flights if one is recording]
        builder.phases += _phases(recording, own)
        known = [one for one in builder.findings if one.segment == recording.segment]
        ground = check_ground(recording, own, known, false_alarm, flew=bool(flights))
        builder.not_checked |= ground.reasons
        for outcome in ground.every():
            builder.add_outcome(outcome, recording.segment, *recording.clock[[0, 0]])
    if not flights:
        builder.caveats.append("no flight was found in this log")
    for source in NAMES:
        builder.not_checked.setdefault(
            source, "the flight is too short" if flights else "no flight was found"
        )
    diagnosis = builder.conclude(log.name, FLIGHT, false_alarm)
    diagnosis = replace(
        diagnosis,
        vehicle=_vehicle(log, segments, flights),
        findings=_linked(diagnosis.findings, checked),
        flights=tuple(_placed(one, diagnosis.findings) for one in checked),
    )
    verdict, summary = conclusion(diagnosis, [one.crash for _, one in flights], builder.caveats)
    return replace(diagnosis, verdict=verdict, summary=summary)


class _Checked(NamedTuple):
    """A flight's own `findings`, and the first `cause` of its crash."""

    result: FlightResult
    findings: list[Finding]
    cause: Finding | None


def _check(
    builder: DiagnosisBuilder, recording: Recording, flight: Flight, false_alarm: float
) -> _Checked:
    segment = recording.segment
    results = CheckResults(tuple(one for one in builder.findings if one.segment == segment))
    builder.stretches += check_pieces(recording, flight, results, false_alarm)
    run_checks(recording, flight, results, false_alarm, CHECKS.keys() - PIECEWISE)
    builder.not_checked |= results.reasons
    for name, analyses in results.analyses.items():
        until = flight.end if name in PIECEWISE else -np.inf
        for analysis in analyses:
            builder.add_outcome(analysis, segment, flight.start, until)
    findings = [replace(one, segment=segment) for part in results.every() for one in part.findings]
    ending: Literal["landed", "in flight"] = "landed" if flight.landed else "in flight"
    margins = tuple(results.margins.values())
    result = FlightResult(
        flight.start, flight.last, segment, ending, margins=margins, motors=results.motors
    )
    if not flight.crash:
        return _Checked(result, findings, None)
    cause, first = first_cause(recording, flight, findings)
    return _Checked(
        replace(result, ending="crash", crash=flight.last, cause=cause), findings, first
    )


def _place(finding: Finding, findings: Sequence[Finding]) -> int:
    """Its own, or that of an earlier flight's finding which it carries on."""
    return max(
        (
            j
            for j, one in enumerate(findings)
            if identity(one) == identity(finding) and one.start <= finding.start
        ),
        key=lambda j: (
            findings[j].start,
            findings[j].kind == finding.kind,
            findings[j].channel == finding.channel,
        ),
    )


def _placed(checked: _Checked, findings: Sequence[Finding]) -> FlightResult:
    place = _place(checked.cause, findings) if checked.cause else None
    return replace(checked.result, finding=place)


def _linked(findings: Sequence[Finding], flights: Sequence[_Checked]) -> tuple[Finding, ...]:
    """A consequence points to its cause, and has no advice of its own."""
    linked = list(findings)
    for flight in flights:
        for effect in flight.findings:
            cause = cause_of(effect, flight.findings)
            if not cause or findings[j := _place(effect, findings)].start != effect.start:
                continue
            root = place = _place(cause, findings)
            while (earlier := linked[root].follows) is not None:
                root = earlier
            if root != j and linked[j].follows is None:  # Faults that begin together make no ring.
                linked[j] = replace(findings[j], follows=place, advice="")
    return tuple(linked)


def _vehicle(
    log: Log, segments: Sequence[Recording], flights: Sequence[tuple[Recording, Flight]]
) -> Vehicle:
    frame = next(filter(None, map(stated_frame, segments)), None)
    starts = [(one.segment, flight.start) for one, flight in flights]
    starts += [
        (one.segment, float(one["position"].time[0])) for one in segments if len(one["position"])
    ]
    zeros = dict(enumerate(map(float, log.info.get("utc", "").split())))
    stamps = (zeros.get(segment, math.nan) + time for segment, time in starts)
    stamp = next((one for one in stamps if 0 < one < _LATEST), None)
    return Vehicle(
        _KINDS.get(log.info.get("vehicle", "")),
        frame.name if frame else None,
        log.info.get("id") or None,
        None
        if stamp is None
        else datetime.fromtimestamp(stamp, UTC).strftime("%Y-%m-%dT%H:%M:%SZ"),
    )


def _phases(recording: Recording, flights: list[Flight]) -> list[Phase]:
    phases, since = [], float(recording.clock[0])
    for flight in flights:
        end = flight.last
        phases += [Phase("ground", since, flight.start), Phase("airborne", flight.start, end)]
        if flight.impact is not None:
            phases.append(Phase("impact", end, end))
        since = end if flight.landed or flight.impact is not None else np.inf
    phases.append(Phase("ground", since, float(recording.clock[-1])))
    kept = (one for one in phases if one.end > one.start or one.name == "impact")
    return [replace(one, segment=recording.segment) for one in kept]
