"""Following an aircraft through its autopilot's records.

Each record goes into a history of the last minute. A filter steps along for the estimate. At each
review the checks run on that history just as they do on a whole log, and the register turns what
they find into events.
"""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

from trimtab.detection.events import Event, Health, Status
from trimtab.detection.findings import source_key
from trimtab.detection.results import Finding, NotChecked
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.detection.significance import HOUR
from trimtab.detection.window.announcer import FindingHistory, redundancy
from trimtab.errors import TrimtabError
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import CHECKS, run_checks
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.navigation import model
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import FLAGS, Recording
from trimtab.vehicle.sources import NAMES, SOURCES
from trimtab.vehicle.streaming.description import DESCRIBING, Description
from trimtab.vehicle.streaming.filter import SHOWN, UNITS, NavigationFilter
from trimtab.vehicle.streaming.guidance import action_for, urged
from trimtab.vehicle.streaming.history import COLUMNS, History, StampClock
from trimtab.vehicle.streaming.jumps import JumpTest
from trimtab.vehicle.streaming.phase import Phase
from trimtab.vehicle.streaming.register import Register, Review
from trimtab.vehicle.streaming.schedule import Schedule, Scope, Signs
from trimtab.vehicle.streaming.warm_up import warm_up

_LATEST = 1e12  # s, past which a stamp is no time
_DUE = const.STEP * (1 - const.JITTER)
_FIRST_REVIEW = const.SHORTEST + 1  # s after a take-off, when it can be told for a flight
_RUN = {
    "whole": list(CHECKS),
    "quick": [name for name, check in CHECKS.items() if check.urgent],
    "light": [name for name, check in CHECKS.items() if check.urgent and not check.costly],
}


class FlightMonitor:
    states, units = SHOWN, UNITS

    def __init__(self, false_alarm: float) -> None:
        self._false_alarm, self._findings = false_alarm, FindingHistory()
        self._filter = NavigationFilter(false_alarm)
        warm_up()
        self._description = Description()
        self._checked: dict[str, None] = {}
        self._reasons: dict[str, str] = {}
        self._usual_reason = "no flight has been seen"
        self._warnings: list[str] = []
        self._begin()

    def _begin(self) -> None:
        self._history, self._clock = History(), StampClock()
        self._signs, self._schedule = Signs(), Schedule()
        self._time = -math.inf
        self._phase = Phase(self._history)
        self._paused = -math.inf  # until when a tumble has been warned of
        self._register, self._filter.firsts = Register(self._findings), {}
        self._take_off(0.0)
        self._status = self._estimate(0.0)

    def restart(self) -> None:
        self._findings.segment += 1
        self._begin()

    def findings(self) -> tuple[Finding, ...]:
        """Old ones are forgotten, so a cause's place may no longer be its number less 1."""
        known = self._findings.findings
        places: dict[int | None, int] = {number - 1: j for j, number in enumerate(known)}
        return tuple(replace(one, follows=places.get(one.follows)) for one in known.values())

    def checked(self) -> tuple[str, ...]:
        return tuple(sorted(self._checked, key=lambda key: [*NAMES, key].index(key)))

    def not_checked(self) -> tuple[NotChecked, ...]:
        checked = {key.partition("[")[0] for key in self._checked}
        reasons = dict.fromkeys(NAMES, self._usual_reason) | self._reasons
        return tuple(NotChecked(*pair) for pair in reasons.items() if pair[0] not in checked)

    def record(
        self, stream: str, instance: int, time: float, values: Mapping[str, float]
    ) -> Status:
        if type(time) is not float or type(instance) is not int or type(stream) is not str:
            instance, time = _converted(stream, instance, time)
        if stream in DESCRIBING and not instance:
            self._description.take(stream, values)
        if stream not in COLUMNS or not abs(time) < _LATEST:
            return self._status
        if stream in FLAGS:  # A wild stamp on a flag must not hold back the later ones.
            time = min(time, now + const.SETTLING) if (now := self._clock.now) > -math.inf else time
        elif not self._is_timely(time):
            return self._status
        self._history.add(stream, instance, time, values)
        events: tuple[Event, ...] = ()
        if self._clock.now > self._time + _DUE and (end := self._due()) is not None:
            events = self._step(end)
            self._status = self._estimate(end)
        if not events and not self._warnings:
            return self._status
        warnings, self._warnings = tuple(self._warnings), []
        return self._status._replace(events=events, warnings=warnings)

    def _is_timely(self, time: float) -> bool:
        before, fate = self._clock.now, self._clock.take(time)
        if fate == "restarted":
            self.restart()
            self._clock.take(time)
            self._warnings.append(f"the clock goes back from {before:.1f} s to {time:.1f} s")
        return fate != "stray"

    def _due(self) -> float | None:
        """The end of the next step, once it has come: at a sample of the IMU, if it can be."""
        now, imu = self._clock.now, self._history.latest("imu", self._filter.firsts.get("imu"))
        if imu and imu[0] > self._time + _DUE:
            return imu[0]
        sampled = imu and imu[0] > self._time
        wait = const.STEP * (3 if sampled or self._filter.imu else 1)
        return now if now > self._time + wait else None

    def _estimate(self, time: float) -> Status:
        mean, covariance = self._filter.estimate()
        mean.flags.writeable = covariance.flags.writeable = False  # Records share them.
        return Status(time, mean, covariance, MappingProxyType(self._health()))

    def _health(self) -> dict[str, Health]:
        health = self._register.health()
        suspect = (key for key in self._corrected() if health.get(key) == "healthy")
        return health | dict.fromkeys(suspect, "suspect")

    def _corrected(self) -> set[str]:
        """The keys whose errors, as the filter has them, are beyond tolerance."""
        return set(map(source_key, self._filter.corrected()))

    def _step(self, time: float) -> tuple[Event, ...]:
        start, self._time = self._time, time
        phase = self._phase
        takes_off, lands = phase.follow_flags(start, time)
        if lands:
            self._schedule.hasten(time)
        if takes_off or time - start > const.LONGEST_PAUSE:
            return tuple(self._take_off(time))
        unfit = {
            one.source
            for one in self._register.open_findings()
            if one.kind == "stuck" and source_key(one) in self._first_keys()
        }
        self._filter.detector.testing = not phase.disarmed
        if not self._filter.advance(self._history, start, time, unfit):
            self._warnings.append(f"the filter lost the state at {time:.1f} s, and starts again")
            self._filter.restart(time)
        if self._jumps.follow(time):
            self._schedule.hasten(time)
        signs = self._signs.present(time, self._filter)
        grounded = phase.is_parked(time) or phase.is_wrecked(time)
        upset = self._signs.is_upset(self._history, self._status.mean) and not grounded
        scope = self._schedule.due(time, signs, self._register.open_findings(), upset=upset)
        if scope is None or (scope == "light" and phase.is_parked(time)):
            return ()
        segment, known = self._findings.segment, self._description
        since = time - const.HORIZON
        recording = self._history.recording(since, segment, known.info, known.parameters)
        if scope == "whole":
            self._filter.calibrate(recording)
            if phase.flight is None:
                self._schedule.hasten(time + _FIRST_REVIEW)
        events = self._review(time, recording, scope)
        return tuple(map(self._worded, events))

    def _first_keys(self) -> set[str]:
        return set(map(source_key, self._filter.detector.suspects))

    def _take_off(self, time: float) -> list[Event]:
        """Each flight is checked by itself, since anything may have been done on the ground."""
        events, self._register = self._register.close(time), Register(self._findings)
        self._results = CheckResults()
        self._phase.begin(time)
        self._filter.restart(time)
        self._jumps = JumpTest(self._filter, self._history, const.MINOR_SHARE * self._false_alarm)
        self._schedule.hasten(time + _FIRST_REVIEW)
        return events

    def _review(self, time: float, recording: Recording, scope: Scope) -> list[Event]:
        """Find the present flight in the horizon, and run the checks on it."""
        flight, is_new = self._phase.locate(recording, time)
        if flight is None or (scope == "light" and flight.last < time - const.SETTLING):
            return []
        events = self._take_off(time) if is_new else []
        self._phase.flight, self._usual_reason = flight, "the flight is too short"
        if flight.last - flight.start < const.SETTLING and not flight.crash:
            return events  # Its motors may only be spinning up.
        if flight.landed and scope == "light":
            self._schedule.hasten(flight.last + const.SETTLING + const.STEP)
        blind = flight.impact is not None or flight.last - flight.end > 1 + const.BEFORE_CRASH
        if blind and flight.end > self._paused + const.SETTLING:
            self._paused = flight.last
            self._warnings.append(
                f"a tumble or a shock from {flight.end:.1f} s hides any sensor's fault"
            )
        review = self._checks(time, recording, flight, scope)
        if scope == "light" and self._schedule.inquires(time, review.findings):
            review = self._checks(time, recording, flight, "quick")
        events += self._register.update(review)
        if review.of_sensors and self._register.is_undecided(time):
            self._schedule.hasten(time + const.SETTLING)
        if review.of_sensors:
            self._schedule.follow_up(time, review.findings)
        return events

    def _checks(self, time: float, recording: Recording, flight: Flight, scope: Scope) -> Review:
        is_whole, results = flight.start < flight.take_off + 1, self._results
        edge = -math.inf if is_whole else flight.start + const.TREND
        hours = max(flight.length, const.STEP) / HOUR
        results.earlier = tuple(one for one in self._register.open_findings() if one.start < edge)
        if not (flight.landed or flight.crash):  # The last step is to fall on the latest samples.
            flight = replace(flight, start=flight.start + (time - flight.start) % const.STEP)
            flight = replace(flight, end=time + const.STEP / 2)
        run_checks(recording, flight, results, self._false_alarm * hours, _RUN[scope])
        sizes = (size for one in results.every() if not one.misfit for size in one.sensitivity)
        checked = dict.fromkeys(source_key(one) for one in sizes if one.size is not None)
        self._checked |= checked
        self._reasons |= results.reasons
        findings = [
            replace(one, p_value=one.p_value and -math.expm1(-one.p_value / hours))
            for analysis in results.every()
            for one in analysis.findings
            if not analysis.misfit or one.kind in SIGNAL_KINDS
        ]
        proved = [one for one in self._jumps.findings(time) if one.start < flight.end]
        if is_whole and self._phase.has_landed(time):  # No later sample can change this.
            proved += [one for one in findings if one.severity == "fault"]
            findings = [one for one in findings if one.severity != "fault"]
        return Review(
            time, flight, findings, proved, checked, edge, self._corrected(), scope != "light"
        )

    def _worded(self, event: Event) -> Event:
        finding = event.finding
        if event.event == "raised":
            filtered = source_key(finding) in self._first_keys()
            event = replace(event, action=action_for(finding, filtered=filtered))
        if finding.source in SOURCES:
            event = replace(event, redundancy=self._redundancy())
        return urged(event) if self._phase.is_aloft(event.time) else event

    def _redundancy(self) -> str:
        health, firsts = self._register.health(), self._first_keys()
        failed = {key for key, state in health.items() if state == "failed"}
        text = redundancy(self._filter.detector, failed, SHOWN[: model.V.stop], NAMES)
        sound = [key for key, state in health.items() if state in ("healthy", "recovered")]
        spares = [key for key in sound if key.partition("[")[0] in SOURCES and key not in firsts]
        return f"{text} Sound spares: {', '.join(spares)}." if spares else text


def _converted(stream: object, instance: object, time: object) -> tuple[int, float]:
    if not isinstance(stream, str):
        raise TrimtabError(f'stream: expected a name such as "imu"; got {stream!r}')
    if not isinstance(instance, numbers.Integral):
        raise TrimtabError(f"instance: expected a whole number, 0 for the first; got {instance!r}")
    if not isinstance(time, numbers.Real):
        raise TrimtabError(f"time: expected a number of seconds; got {time!r}")
    return int(instance), float(time)
