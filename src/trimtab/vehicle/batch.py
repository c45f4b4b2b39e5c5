"""The batch driver: every check, on each whole flight of a log."""

from dataclasses import replace

import numpy as np

from trimtab.detection.batch.analysis import Analysis
from trimtab.detection.batch.verdict import DiagnosisBuilder
from trimtab.detection.results import Diagnosis, FlightResult, Phase
from trimtab.logs import Log
from trimtab.notify import progress
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import run_checks
from trimtab.vehicle.checks.ground import check_ground
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.phases import Flight, find_flights
from trimtab.vehicle.recording import Recording, recordings
from trimtab.vehicle.sources import NAMES

FLIGHT = "flight"  # the model's name


def check_flights(log: Log, false_alarm: float) -> Diagnosis:
    """The chance of a false finding is shared among the flights by their lengths."""
    builder, segments = DiagnosisBuilder(names=NAMES), list(recordings(log))
    flights = [(one, flight) for one in segments for flight in find_flights(one)]
    total = sum(flight.length for _, flight in flights)
    builder.warnings += log.warnings
    flown = []
    for number, (recording, flight) in enumerate(flights, 1):
        progress(f"Checking flight {number} of {len(flights)}")
        if flight.crash:
            builder.caveats.append(f"{flight.crash}; no sensor is checked after {flight.end:.1f} s")
        elif not flight.landed:
            builder.warnings.append(f"the log ends in flight, at {flight.end:.1f} s")
        results = CheckResults()
        if flight.length >= const.SETTLING:
            results = _check(builder, recording, flight, false_alarm * flight.length / total)
        flown.append(
            FlightResult(
                flight.start,
                flight.impact or flight.end,
                recording.segment,
                "crash" if flight.crash else "landed" if flight.landed else "in flight",
                (flight.impact or flight.end) if flight.crash else None,
                "unknown" if flight.crash else None,
                margins=tuple(results.margins.values()),
            )
        )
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
        reason = "the flight is too short" if flights else "no flight was found"
        builder.not_checked.setdefault(source, reason)
    return replace(builder.conclude(log.name, FLIGHT, false_alarm), flights=tuple(flown))


def _check(
    builder: DiagnosisBuilder, recording: Recording, flight: Flight, false_alarm: float
) -> CheckResults:
    segment = recording.segment
    results = CheckResults(tuple(one for one in builder.findings if one.segment == segment))
    run_checks(recording, flight, results, false_alarm)
    builder.not_checked |= results.reasons
    for name, analyses in results.analyses.items():
        for analysis in analyses:
            if name == "sensors" and isinstance(analysis, Analysis):
                builder.add(analysis, segment)
            else:
                builder.add_outcome(analysis, segment, flight.start, flight.end)
    return results


def _phases(recording: Recording, flights: list[Flight]) -> list[Phase]:
    phases, since = [], float(recording.clock[0])
    for flight in flights:
        end = flight.end if flight.impact is None else flight.impact
        if flight.crash and flight.impact is None:
            end = max(end, flight.start)
        phases += [Phase("ground", since, flight.start), Phase("airborne", flight.start, end)]
        if flight.impact is not None:
            phases.append(Phase("impact", end, end))
        since = end if flight.landed or flight.impact is not None else np.inf
    phases.append(Phase("ground", since, float(recording.clock[-1])))
    kept = (one for one in phases if one.end > one.start or one.name == "impact")
    return [replace(one, segment=recording.segment) for one in kept]
