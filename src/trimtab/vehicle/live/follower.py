"""Following an aircraft through its autopilot's records."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import replace
from types import MappingProxyType

from trimtab.detection.events import Event, Health, Status
from trimtab.detection.findings import source_key
from trimtab.detection.results import Finding, NotChecked
from trimtab.detection.window.announcer import Announcer, FindingHistory
from trimtab.detection.window.assessment import Assessment
from trimtab.detection.window.workspace import DIVERGED, INFINITE
from trimtab.errors import TrimtabError
from trimtab.vehicle.checks.motors import TUMBLE
from trimtab.vehicle.checks.spares import LIKENESS
from trimtab.vehicle.live.clock import Clock
from trimtab.vehicle.live.coverage import Coverage
from trimtab.vehicle.live.intake import STREAMS, Intake
from trimtab.vehicle.live.judge import Judge
from trimtab.vehicle.live.jumps import Jumps
from trimtab.vehicle.live.motors import Airframe, Motors
from trimtab.vehicle.live.navigator import SHOWN, STEP, UNITS, Navigator
from trimtab.vehicle.live.phase import Phase
from trimtab.vehicle.live.sensing import M, V
from trimtab.vehicle.live.signal import WINDOW, Row
from trimtab.vehicle.live.spares import Spares
from trimtab.vehicle.live.standing import standing
from trimtab.vehicle.live.sweep import Sweeper, coasting
from trimtab.vehicle.live.symptoms import Vibration, lapses
from trimtab.vehicle.navigation.inertial import LOST, SLOWEST, Inertial
from trimtab.vehicle.navigation.model import SUSPECT
from trimtab.vehicle.phases import SHOCK
from trimtab.vehicle.sources import AIDING, INERTIAL, NAMES

_FLAGS = ("armed", "landed")  # They go on when no sensor's records do, so they do not keep time.
_LATEST = 1e12  # s
_DUE = 0.9 * STEP
_BOUNCE = 3.0  # s on the ground that do not end a flight
_LONGEST_PAUSE = 120.0  # s
_PRESENT = 5.0  # s before take-off since when a sensor must have been heard
_ROLL_CALL = 1.2  # s before the first step, in which every instance can be heard
_CLIPPED = 5.0  # m/s² by which a step's mean force may be wrong, if some samples were clipped
_FIRST_SHARE, _JUMPS_SHARE = 0.7, 0.1  # of the false-alarm rate; the rest is for further instances


class FlightFollower:
    states, units = SHOWN, UNITS

    def __init__(self, false_alarm: float) -> None:
        self._history, self._coverage, self._false_alarm = FindingHistory(), Coverage(), false_alarm
        self._navigator = Navigator(_FIRST_SHARE * false_alarm)
        self._detector = self._navigator.detector
        self._announcer = Announcer(
            self._detector, self._history, SHOWN[: V.stop], self._judged, NAMES
        )
        self._spares = Spares(self._history, false_alarm)
        self._airframe: Airframe | None = None
        self._motors = Motors(None, self._history)
        self._warnings: list[str] = []
        self._begin()

    def _begin(self) -> None:
        self._intake, self._clock, self._phase = Intake(), Clock(), Phase()
        self._sweeper, self._used = Sweeper(), dict.fromkeys(AIDING, -math.inf)
        self._time = self._flown = self._upright = -math.inf
        self._afresh(0.0, keep=False)
        self._status = self._estimate(0.0)

    def restart(self) -> None:
        self._history.segment += 1
        self._begin()

    def findings(self) -> tuple[Finding, ...]:
        return tuple(self._history.findings.values())

    def checked(self) -> tuple[str, ...]:
        return tuple(self._coverage.checked)

    def not_checked(self) -> tuple[NotChecked, ...]:
        return self._coverage.not_checked()

    def record(
        self, stream: str, instance: int, time: float, values: Mapping[str, float]
    ) -> Status:
        if type(time) is not float or type(instance) is not int or type(stream) is not str:
            instance, time = _checked(stream, instance, time)
        if stream in ("airframe", "motors") and not instance:
            self._take_motors(stream, time, values)
        if stream not in STREAMS or not abs(time) < _LATEST or not self._is_timely(stream, time):
            return self._status
        self._intake.take(stream, instance, time, values, self._clock.alive)
        self._coverage.streams.add(stream)
        events: tuple[Event, ...] = ()
        if self._clock.now > self._time + _DUE and (end := self._due()) is not None:
            events = self._step(end)
            self._status = self._estimate(end)
        if not events and not self._warnings:
            return self._status
        warnings, self._warnings = tuple(self._warnings), []
        return self._status._replace(events=events, warnings=warnings)

    def _take_motors(self, stream: str, time: float, values: Mapping[str, float]) -> None:
        if stream == "motors" and abs(time - self._clock.now) < WINDOW:
            self._motors.take(time, values)
        elif stream == "airframe" and (airframe := Airframe.of(values)) != self._airframe:
            self._airframe = airframe
            self._motors.assume(airframe)

    def _is_timely(self, stream: str, time: float) -> bool:
        before = self._clock.now
        if stream in _FLAGS:
            return True
        fate = self._clock.take(time)
        if fate == "restarted":
            self.restart()
            self._clock.take(time)
            self._warnings.append(f"the clock goes back from {before:.1f} s to {time:.1f} s")
        return fate != "stray"

    def _due(self) -> float | None:
        """The end of the next step, once it has come: at a sample of the IMU, if it can be."""
        now, accel = self._clock.now, self._intake.get("accel")
        if self._time == -math.inf and now < self._clock.began + _ROLL_CALL:
            return None
        if accel is None or accel.time < self._time - STEP or accel.period > SLOWEST:
            return now
        if accel.time > self._time + _DUE:
            return accel.time
        return now if now > self._time + STEP + LOST else None

    def _estimate(self, time: float) -> Status:
        mean, covariance = self._navigator.estimate()
        mean.flags.writeable = covariance.flags.writeable = False  # Records share them.
        health = MappingProxyType(self._health())
        return Status(time, mean, covariance, health)

    def _health(self) -> dict[str, Health]:
        return {**self._announcer.health, **self._motors.health(), **self._spares.health()}

    def _step(self, time: float) -> tuple[Event, ...]:
        phase, start, self._time = self._phase, self._time, time
        if not phase.flying:
            self._intake.choose(time - _PRESENT)
        phase.follow(time, self._intake, self._detector.w.suspects["fault"][SUSPECT["baro"].start])
        takes_off = phase.began == time and time - self._flown > _BOUNCE
        self._flown = time if phase.flying else self._flown
        if takes_off or time - start > _LONGEST_PAUSE:
            return self._afresh(time, keep=time - start < LOST)
        lapsed = self._lapses() if phase.flying else {}
        imu, clipping = self._sweep(start, time, lapsed), self._intake.get("clipped")
        clipped = bool(clipping and any(row[1] for row in clipping.rows if row[0] > start))
        self._set_testing(time, self._sweeper.peak if imu else 0.0)
        rows, doubt = self._rows(time, lapsed), _CLIPPED * clipped
        step = imu or coasting(start, time - start)
        result = self._navigator.advance(step, rows, self._intake, phase, doubt)
        if result in (DIVERGED, INFINITE):
            self._warnings.append(f"the filter lost the state at {time:.1f} s, and starts again")
            return self._afresh(time, keep=False, bad_compass=self._judge.bad_compass)
        jumped, events = self._follow_jumps(imu), self._follow_motors(time, imu)
        if phase.flying and not phase.upset:
            if imu:
                self._vibration.follow(time, self._sweeper.shaking, clipped, phase.low > 0)
            events += self._review(time, lapsed, wanted=jumped or bool(result))
        self._coverage.add(self._health())
        left = self._announcer.redundancy() + self._spares.redundancy() if events else ""
        return tuple(replace(one, redundancy=left) for one in events)

    def _follow_motors(self, time: float, imu: Inertial | None) -> tuple[Event, ...]:
        """They are followed into a tumble, since its cause shows as it begins."""
        phase, (accel, gyro) = self._phase, map(self._intake.get, INERTIAL)
        self._upright = self._upright if phase.upset else time
        keys = {source_key(one) for one in self._detector.suspects[M:]}
        sound = imu is not None and all(self._announcer.health.get(key) != "failed" for key in keys)
        free = phase.low < 1 and self._sweeper.peak < SHOCK and time < self._upright + TUMBLE
        events: tuple[Event, ...] = ()
        if sound and free and accel and gyro:
            events = self._motors.follow(time, accel, gyro, tumbling=phase.upset)
        else:
            self._motors.pause(sensed=sound)
        if phase.flying:
            self._coverage.reasons["motor"] = self._motors.obstacle
        return events

    def _follow_jumps(self, imu: Inertial | None) -> bool:
        if not (imu and self._navigator.aligned and self._detector.testing):
            self._jumps.pause()
            return False
        first, start = self._intake.get("accel"), float(imu.time[0])
        others = {j: one for j, one in self._intake.signals["accel"].items() if one is not first}
        return self._jumps.follow(start, start + imu.step, imu.force[0], others)

    def _afresh(self, time: float, *, keep: bool, bad_compass: bool = False) -> tuple[Event, ...]:
        """Each flight is checked by itself, since anything may have been done on the ground."""
        events = self._announcer.close(time) + self._spares.close(time) + self._motors.close(time)
        self._motors = Motors(self._airframe, self._history)
        self._intake.choose(time - _PRESENT)
        self._navigator.restart(self._intake, time, keep=keep)
        self._began, self._vibration, self._seen = time, Vibration(), False
        self._jumps = Jumps(self._detector, _JUMPS_SHARE * self._false_alarm)
        self._judge = Judge(self._jumps.proven, bad_compass=bad_compass)
        self._announcer.set_checked(())
        return events

    def _lapses(self) -> dict[int, Assessment]:
        """The channels that are silent or frozen, among the sources that are being checked."""
        found: dict[int, Assessment] = {}
        suspects = self._detector.suspects
        for source, likeness in LIKENESS.items():
            signals = [one for name in likeness.groups if (one := self._intake.get(name))]
            places = [b for b, one in enumerate(suspects) if one.source == source]
            if signals and source_key(suspects[places[0]]) in self._announcer.health:
                own = [suspects[b] for b in places]
                found |= {places[c]: one for c, one in lapses(signals, own, self._clock.alive)}
        return found

    def _sweep(
        self, start: float, time: float, lapsed: Mapping[int, Assessment]
    ) -> Inertial | None:
        accel, gyro = (self._intake.get(name) for name in INERTIAL)
        if not (accel and gyro) or max(accel.period, gyro.period) > SLOWEST:
            return None
        return (
            None if max(lapsed, default=0) >= M else self._sweeper.sweep(accel, gyro, start, time)
        )

    def _rows(self, time: float, lapsed: Mapping[int, Assessment]) -> dict[str, Row]:
        """Each aid's latest sample, if it is new and fit for use."""
        rows = {}
        for name in AIDING:
            signal, place = self._intake.get(name), SUSPECT[name]
            row = signal and signal.latest(max(self._used[name], time - WINDOW / 2), time)
            if row and not any(b in lapsed for b in range(place.start, place.stop)):
                rows[name], self._used[name] = row, row[0]
        return rows

    def _set_testing(self, time: float, peak: float) -> None:
        """No sensor is blamed on the ground, nor for what follows a shock or a tumble."""
        phase, detector, was_upset = self._phase, self._detector, self._phase.upset
        phase.feel(self._navigator.attitude, detector.w.x[V], peak)
        if phase.flying and phase.upset and not was_upset:
            self._warnings.append(f"the checks pause for a shock or a tumble at {time:.1f} s")
        testing = phase.flying and not phase.upset and self._navigator.is_settled(time)
        if detector.testing and not testing:
            detector.reset_bank()
        detector.testing = testing

    def _review(
        self, time: float, lapsed: Mapping[int, Assessment], *, wanted: bool
    ) -> tuple[Event, ...]:
        intake, detector, announcer, phase = (
            self._intake,
            self._detector,
            self._announcer,
            self._phase,
        )
        self._navigator.label(intake)
        keys = {one.source: source_key(one) for one in detector.suspects}
        since, carried = self._began - _PRESENT, self._navigator.aligned
        possible = self._coverage.possible(intake, since, carried=carried)
        announcer.set_checked([*announcer.health, *(keys[source] for source in possible)])
        seen = dict(standing(detector, announcer.health, self._began))
        shaken = self._vibration.claims(time, detector.suspects[M:], phase.winged)
        seen |= {M + c: claim for c, claim in shaken} | dict(lapsed)
        events = announcer.review(seen) if wanted or seen or self._seen else ()
        self._seen = bool(seen)
        firsts = {
            source: announcer.health[key] for source, key in keys.items() if key in announcer.health
        }
        return events + self._spares.step(time, intake, self._clock.alive, firsts, phase.low > 0)

    def _judged(self, finding: Finding, length: float) -> Finding | None:
        return self._judge.verdict(self._detector.suspects, self._announcer.health, finding, length)


def _checked(stream: object, instance: object, time: object) -> tuple[int, float]:
    if not isinstance(stream, str):
        raise TrimtabError(f'stream: expected a name such as "imu"; got {stream!r}')
    if not isinstance(instance, numbers.Integral):
        raise TrimtabError(f"instance: expected a whole number, 0 for the first; got {instance!r}")
    if not isinstance(time, numbers.Real):
        raise TrimtabError(f"time: expected a number of seconds; got {time!r}")
    return int(instance), float(time)
