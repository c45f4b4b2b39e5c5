"""The first instance of each sensor, checked against the others by the GLR test on the navigation
filter's innovations. Errors that the filter cannot place are found first, and kept out of it."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.analysis import Analysis, Outcome, SignalFaults, analyse, together
from trimtab.detection.batch.evidence import Smoothed
from trimtab.detection.batch.separation import recurring
from trimtab.detection.results import Finding
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.sensors.compass import check_compasses
from trimtab.vehicle.checks.sensors.heights import overrule
from trimtab.vehicle.checks.sensors.mounting import check_mounting
from trimtab.vehicle.checks.sensors.receiver import check_receiver
from trimtab.vehicle.checks.sensors.signals import lone_clipping, signal_faults
from trimtab.vehicle.navigation.model import SUSPECT, A
from trimtab.vehicle.navigation.problem import flight_problem
from trimtab.vehicle.navigation.rotations import euler_angles, exponential
from trimtab.vehicle.navigation.track import Reckoning, clock_rate, reckon
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.severity import graded
from trimtab.vehicle.sources import INERTIAL, SOURCES, SURFACE
from trimtab.vehicle.usage import in_use


def check_sensors(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    results.reasons |= {source: _obstacle(recording, flight, source) for source in SOURCES}
    reckoning, mounting = check_mounting(reckon(recording, flight.start, flight.end), flight)
    reckoning, standing = _receivers(reckoning, flight)
    # The motors start just before a flight, and stop just after it.
    around = (
        max(flight.since, flight.start - const.LONG),
        flight.end + const.SHORTEST * flight.landed,
    )
    aloft = recording.info.get("subtype") not in SURFACE
    compasses, margin = check_compasses(reckoning, around, aloft=aloft)
    if margin:
        results.margins[margin.name] = margin
    instances = {source: recording.first(names[0]) for source, names in SOURCES.items()}
    chosen = _filter_compass(recording, flight, compasses)
    if chosen != instances["mag"]:
        mags = {} if chosen is None else {chosen: recording.signals["mag"][chosen]}
        reckoning = reckoning.of(reckoning.recording.with_signals({"mag": mags}))
        instances["mag"] = instances["mag"] if chosen is None else chosen
    chance = false_alarm * FALSE_ALARM_SHARES["signal"] / len(SUSPECT)
    seen = [
        (SUSPECT[names[0]].start + channel, fault)
        for source, names in SOURCES.items()
        for channel, fault in signal_faults(recording, flight, names, instances[source], chance)
    ]
    label = None if recording.label("mag") is None else instances["mag"]
    analysis = _filtered(reckoning, flight, seen, false_alarm, label)
    if ruling := overrule(reckoning, flight, analysis.findings):
        standing.append(ruling.outcome)
        reckoning = reckoning.of(reckoning.recording.with_firsts(ruling.signals))
        analysis = _filtered(reckoning, flight, seen, false_alarm, label)
    if chosen in compasses and any(
        (one.source, one.severity) == ("mag", "fault") for one in analysis.findings
    ):  # The filter places an error that comes in flight more closely.
        compasses[chosen] = replace(compasses[chosen], findings=(), evidence=())
    yield from (analysis, mounting, *standing, *compasses.values())
    yield Outcome(findings=tuple(lone_clipping(recording, flight)))
    if slow := clock_rate(recording) - 1:
        pace = f"{abs(slow):.0%} {'slow' if slow > 0 else 'fast'}"
        yield Outcome(warnings=(f"the autopilot's clock runs {pace} by GPS time",))


def _receivers(reckoning: Reckoning, flight: Flight) -> tuple[Reckoning, list[Outcome]]:
    """The same with the first receiver's lag and signs put right, and what each one showed."""
    recording, track, outcomes = reckoning.recording, reckoning, []
    if flight.length < const.LONG and len(recording["velocity"]):
        # A lag of seconds shows in a short flight only by what comes before and after it.
        edges = flight.start - const.TREND, flight.end + const.TREND
        track = reckon(recording, *np.clip(edges, *recording.clock[[0, -1]]).tolist())
    for instance in sorted(receivers := recording.instances("velocity")):
        outcome, fixes = check_receiver(track, instance, instance if len(receivers) > 1 else None)
        outcomes.append(outcome.map_findings(partial(_within, flight)))
        if outcome.findings and instance == recording.first("velocity"):
            reckoning = reckoning.of(recording.with_firsts(fixes))
    return reckoning, outcomes


def _within(flight: Flight, finding: Finding) -> Finding | None:
    late = finding.start > flight.end
    return None if late else replace(finding, start=max(finding.start, flight.start))


def _filter_compass(
    recording: Recording, flight: Flight, compasses: Mapping[int, Outcome]
) -> int | None:
    """The first with no standing error, among those in use if there are any."""
    first, mags = recording.first("mag"), recording.signals["mag"]
    used = [j for j in sorted(mags) if in_use(recording, "mag", j, flight.start, flight.end)]
    wrong = {
        j for j, one in compasses.items() if any(_is_standing(f, flight) for f in one.findings)
    }
    return next((j for j in used or [first] if j not in wrong), None)


def _is_standing(finding: Finding, flight: Flight) -> bool:
    return finding.start <= flight.start or finding.kind == "interference"


def _filtered(
    reckoning: Reckoning,
    flight: Flight,
    seen: SignalFaults,
    false_alarm: float,
    compass: int | None,
) -> Analysis:
    inertial, alignment = reckoning.inertial, reckoning.alignment
    # In a stretch no longer than the monitor's, many faults are one that comes and goes.
    method = recurring if flight.length > const.HORIZON + const.SHORTEST else together
    for _ in range(3):  # Linearise again about the smoothed attitude, while that is far off.
        problem = flight_problem(reckoning.recording, flight, inertial, alignment)
        suspects = (
            replace(one, instance=compass) if one.source == "mag" else one
            for one in problem.suspects
        )
        analysis = analyse(replace(problem, suspects=tuple(suspects)), false_alarm, seen, method)
        nominal = alignment @ inertial.body(inertial.time)
        error = _attitude_error(analysis.smoothed)
        if np.quantile(np.linalg.norm(error, axis=1), const.BULK) < const.NONLINEAR:
            break
        alignment = exponential(error) @ alignment
    stretch = replace(analysis.stretch, derive=partial(_angles, nominal))
    # The model's noise is generous on purpose, so no warning says that it could be lower.
    return graded(replace(analysis, warnings=(), stretch=stretch))


def _angles(nominal: Floats, states: Floats) -> dict[str, Floats]:
    attitude = exponential(states[:, A]) @ nominal
    return dict(zip(("roll", "pitch", "yaw"), euler_angles(attitude), strict=True))


def _attitude_error(smoothed: Smoothed) -> Floats:
    """The error (N, 3) of the nominal attitude, about each axis where the data are sure."""
    error, variance = smoothed.mean[:, A], smoothed.variance[:, A]
    sure = np.mean(error**2, axis=0) > const.MARGIN**2 * variance.mean(axis=0)
    return np.asarray(error * sure)


def absence(recording: Recording, source: str) -> str:
    """Why a log has nothing of a source, if it has not."""
    if (stream := "imu" if source in INERTIAL else source) not in recording.logged:
        dropped = stream in recording.info.get("dropped", "").split()
        return "all its records are damaged" if dropped else "it is not in the log"
    if not recording.instances(SOURCES[source][0]):
        return "it never has a fix" if source == "gps" else "it has no readings"
    return ""


def _obstacle(recording: Recording, flight: Flight, source: str) -> str:
    """Why a source could not be checked, should it turn out so."""
    if reason := absence(recording, source):
        return reason
    if not any(len(recording[name].between(flight.start, flight.end)) for name in SOURCES[source]):
        return "it has no fix in flight" if source == "gps" else "it has no readings in flight"
    period = max(recording[name].period for name in INERTIAL)
    if period > const.SLOWEST_IMU and source in (*INERTIAL, "mag"):
        if np.isinf(period):
            return "the log has no whole IMU to compare it with"
        return f"the IMU is logged at {1 / period:.1f} Hz, too slowly to integrate"
    return "the log has nothing to compare it with"
