"""The diagnosis of an autopilot's log, flight by flight."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.analysis import Analysis, analyse
from trimtab.detection.batch.verdict import DiagnosisBuilder
from trimtab.detection.results import Finding, Phase
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.logs import Log
from trimtab.model.system import Trace
from trimtab.notify import progress
from trimtab.vehicle.checks.motors import check_motors
from trimtab.vehicle.checks.signals import symptoms_of
from trimtab.vehicle.checks.spares import compare_instances
from trimtab.vehicle.navigation.inertial import SLOWEST, Inertial, first_alignment, integrate
from trimtab.vehicle.navigation.model import STATE, SUSPECT, flight_problem
from trimtab.vehicle.navigation.rotations import euler_angles, exponential
from trimtab.vehicle.phases import Flight, find_flights
from trimtab.vehicle.recording import Recording, recordings
from trimtab.vehicle.sources import GROUPS, INERTIAL, NAMES, SOURCES

_STEP, _LONGEST_STEP = 0.2, 1.0  # s
_MOST_STEPS = 9000  # past this the step grows, to spare memory
_SHORTEST = 3.0  # s that can be checked
_FIRST = 2.0  # s: a fault that starts this soon came with the take-off
_NONLINEAR = 0.25  # rad of error in the nominal attitude
NOTABLE = 0.5  # of the tolerance
CREEP, CREPT = 0.07, 4.0  # tolerances a second, and in all
PUFF, PUFFED = 0.5, 3.0  # s, and tolerances
_FIRST_SHARE, _MOTORS_SHARE = 0.8, 0.05  # of the false-alarm rate; the rest is for the spares
_CONSEQUENCE = 1.0  # s before a motor's failure from which the tumble may seem to upset a sensor


def check_flights(log: Log, false_alarm: float) -> DiagnosisBuilder:
    book, segments = DiagnosisBuilder(names=NAMES), list(recordings(log))
    flights = [(one, flight) for one in segments for flight in find_flights(one)]
    total = sum(max(flight.end - flight.start, 0) for _, flight in flights)
    for number, (recording, flight) in enumerate(flights, 1):
        progress(f"Checking flight {number} of {len(flights)}")
        if flight.crash:
            book.caveats.append(f"{flight.crash}; no sensor is checked after {flight.end:.1f} s")
        elif not flight.landed:
            book.warnings.append(f"the log ends in flight, at {flight.end:.1f} s")
        if flight.end - flight.start >= _SHORTEST:
            _check(book, recording, flight, false_alarm * (flight.end - flight.start) / total)
    for recording in segments:
        book.phases += _phases(recording, [flight for one, flight in flights if one is recording])
    if not flights:
        book.caveats.append("no flight was found in this log")
        book.not_checked = dict.fromkeys(NAMES, "no flight was found")
    for source in NAMES:
        book.not_checked.setdefault(source, "the flight is too short")
    return book


def _check(
    book: DiagnosisBuilder, recording: Recording, flight: Flight, false_alarm: float
) -> None:
    duration = flight.end - flight.start
    step = min(_STEP * math.ceil(duration / _STEP / _MOST_STEPS), _LONGEST_STEP)
    inertial = integrate(recording, np.arange(flight.start, flight.end, step), step)
    book.not_checked |= {source: _obstacle(recording, flight, source) for source in SOURCES}
    attempt = partial(_examine, recording, flight, inertial, false_alarm * _FIRST_SHARE)
    analysis = attempt()
    if any(map(_is_passing_yaw, analysis.findings)):
        # A compass with an offset turns by the wrong angle, as if the gyro erred during each turn.
        other = attempt(trust_yaw=True)
        if any(one.source == "mag" and one.start < flight.start + _FIRST for one in other.findings):
            analysis = other
    main = analysis.map_findings(partial(_judged, analysis))
    motors = check_motors(recording, flight, main.findings, false_alarm * _MOTORS_SHARE)
    failures = () if isinstance(motors, str) or not flight.crash else motors.findings
    lost = min((one.start - _CONSEQUENCE for one in failures if one.end is None), default=math.inf)

    def unless_caused(finding: Finding) -> Finding | None:
        return finding if finding.start < lost else None

    book.add(main.map_findings(unless_caused), recording.segment)
    known = [one for one in book.findings if one.segment == recording.segment]
    share = false_alarm * (1 - _FIRST_SHARE - _MOTORS_SHARE)
    for other in compare_instances(recording, flight, analysis, known, share):
        judged = other.map_findings(partial(_judged, other)).map_findings(unless_caused)
        book.add(judged, recording.segment, keep=False)
    if isinstance(motors, str):
        book.not_checked["motor"] = motors
    else:
        book.add(motors, recording.segment, keep=False)


def _is_passing_yaw(finding: Finding) -> bool:
    passes = finding.end is not None and finding.kind not in SIGNAL_KINDS
    return passes and (finding.source, finding.channel) == ("gyro", "z")


def _judged(analysis: Analysis, finding: Finding) -> Finding | None:
    """Real sensors are never quite as modelled, so a notice must come near its tolerance.

    Weather and the satellites' motion make healthy ones creep, so a fault must be faster or larger.
    So must it be larger than the puff of air that a hard manoeuvre sends into a barometer.
    """
    if finding.size is None or finding.kind in SIGNAL_KINDS:
        return finding
    problem, channels = analysis.stretch.problem, finding.channel.split(", ")
    suspect = next(
        one for one in problem.suspects if one.source == finding.source and one.channel in channels
    )
    length = (problem.time[-1] if finding.end is None else finding.end) - finding.start
    size = abs(finding.size) / suspect.tolerance
    peak = size * length if finding.kind == "drift" else size
    creeps = finding.kind == "drift" and size < CREEP and peak < CREPT
    if creeps or (finding.source == "baro" and length < PUFF and peak < PUFFED):
        finding = replace(finding, severity="notice")
    lasts = length > 2 * suspect.patience
    if finding.kind == "noise" and finding.source not in INERTIAL and lasts and size > 1:
        finding = replace(finding, severity="fault")
    brief = suspect.patience > 0 and (
        finding.kind == "spike" or (finding.kind == "noise" and not lasts)
    )
    return finding if finding.severity == "fault" or (peak > NOTABLE and not brief) else None


def _examine(
    recording: Recording,
    flight: Flight,
    inertial: Inertial,
    false_alarm: float,
    *,
    trust_yaw: bool = False,
) -> Analysis:
    chance = false_alarm * FALSE_ALARM_SHARES["signal"] / len(SUSPECT)
    symptoms = [
        (place.start + channel, symptom)
        for name, place in SUSPECT.items()
        for channel, symptom in symptoms_of(recording, flight, name, recording.first(name), chance)
    ]
    alignment = first_alignment(recording, inertial)
    for _ in range(3):
        problem = flight_problem(recording, flight, inertial, alignment)
        if trust_yaw:
            *others, yaw = problem.suspects
            problem = replace(problem, suspects=(*others, replace(yaw, limit=2 * yaw.tolerance)))
        analysis = analyse(problem, false_alarm, symptoms)
        nominal = alignment @ inertial.body(inertial.time)
        error = _attitude_error(analysis.smoothed)
        if np.quantile(np.linalg.norm(error, axis=1), 0.95) < _NONLINEAR:
            break
        alignment = exponential(error) @ alignment
    # The model's noise is generous on purpose, and not the user's to lower.
    stretch = replace(analysis.stretch, derive=partial(_angles, nominal))
    return replace(analysis, warnings=(), stretch=stretch)


def _angles(nominal: Floats, states: Floats) -> dict[str, Floats]:
    attitude = exponential(states[:, STATE["attitude"]]) @ nominal
    return dict(zip(("roll", "pitch", "yaw"), euler_angles(attitude), strict=True))


def _attitude_error(trace: Trace) -> Floats:
    """The error (N, 3) of the nominal attitude, about each axis where the data are sure."""
    variance = np.diagonal(trace.covariance, axis1=1, axis2=2)[:, STATE["attitude"]]
    error = trace.mean[:, STATE["attitude"]]
    return np.asarray(error * (np.mean(error**2, axis=0) > 4 * variance.mean(axis=0)))


def _obstacle(recording: Recording, flight: Flight, source: str) -> str:
    """Why a source could not be checked, should it turn out so."""
    names = [name for name, group in GROUPS.items() if group.source == source]
    if ("imu" if source in ("accel", "gyro") else source) not in recording.logged:
        return "it is not in the log"
    if not any(len(recording[name].between(flight.start, flight.end)) for name in names):
        return "it has no fix in flight" if source == "gps" else "it has no readings in flight"
    period = max(recording[name].period for name in ("accel", "gyro"))
    if period > SLOWEST and source in ("accel", "gyro", "mag"):
        if np.isinf(period):
            return "the log has no whole IMU to compare it with"
        return f"the IMU is logged at {1 / period:.1f} Hz, too slowly to integrate"
    return "the log has nothing to compare it with"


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
