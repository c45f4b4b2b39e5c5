"""Following an aircraft through its autopilot's records."""

import math
import numbers
from collections.abc import Mapping
from functools import partial

from trimtab.diagnosis.results import Finding, NotChecked
from trimtab.errors import TrimtabError
from trimtab.flight.inertial import SLOWEST
from trimtab.flight.sources import AIDING, GROUPS, INERTIAL, NAMES, SOURCES
from trimtab.flight.system import SUSPECT
from trimtab.kernels.watch.layout import DIVERGED, INFINITE
from trimtab.live.claims import Claim
from trimtab.live.flight.clock import Clock
from trimtab.live.flight.intake import STREAMS, Intake
from trimtab.live.flight.judge import judged
from trimtab.live.flight.navigator import SHOWN, STEP, UNITS, Navigator, suspects
from trimtab.live.flight.phase import Phase
from trimtab.live.flight.sensing import M, V
from trimtab.live.flight.signal import WINDOW, Row
from trimtab.live.flight.sweep import LOST, Sweeper, coasting
from trimtab.live.flight.symptoms import Vibration, lapses
from trimtab.live.ledger import Book, Ledger, key_of
from trimtab.live.results import Event, Status
from trimtab.model.problem import Suspect

_FLAGS = ("armed", "landed")
_LATEST = 1e12  # s
_BOUNCE = 3.0  # s on the ground that do not end a flight
_LONGEST_PAUSE = 120.0  # s
_PRESENT = 5.0  # s before take-off since when a sensor must have been heard
_CLIPPED = 5.0  # m/s² by which a step's mean force may be wrong, if some samples were clipped


class FlightFollower:
    states, units = SHOWN, UNITS

    def __init__(self, false_alarm: float) -> None:
        self._book, self._intake = Book(), Intake()
        self._navigator = Navigator(self._intake, false_alarm)
        self._tracker = tracker = self._navigator.tracker
        self._ledger = Ledger(
            tracker, self._book, SHOWN[: V.stop], partial(judged, tracker.suspects), NAMES
        )
        self._checked: dict[str, None] = {}
        self._heard: set[str] = set()
        self._reasons = dict.fromkeys(SOURCES, "")
        self._begin()

    def _begin(self) -> None:
        self._intake, self._clock, self._phase = Intake(), Clock(), Phase()
        self._sweeper, self._vibration = Sweeper(), Vibration()
        self._time = self._flown = self._began = -math.inf
        self._used = dict.fromkeys(AIDING, -math.inf)
        self._lapsed: dict[int, Claim] = {}
        self._ledger.check(())
        self._status = Status(0.0, *self._navigator.estimate(), self._ledger.health)

    def restart(self) -> None:
        self._book.segment += 1
        self._ledger.restart()
        self._begin()

    def findings(self) -> tuple[Finding, ...]:
        return tuple(self._book.findings.values())

    def checked(self) -> tuple[str, ...]:
        return tuple(self._checked)

    def not_checked(self) -> tuple[NotChecked, ...]:
        checked = {key.partition("[")[0] for key in self._checked}
        return tuple(
            NotChecked(source, reason or "no flight has been seen")
            for source, reason in self._reasons.items()
            if source not in checked
        )

    def record(
        self, stream: str, instance: int, time: float, values: Mapping[str, float]
    ) -> Status:
        if type(time) is not float or type(instance) is not int or type(stream) is not str:
            instance, time = _checked(stream, instance, time)
        if stream not in STREAMS or not abs(time) < _LATEST:
            return self._status
        warnings: tuple[str, ...] = ()
        if stream not in _FLAGS:
            before, verdict = self._clock.now, self._clock.judge(time)
            if verdict == "stray":
                return self._status
            if verdict == "restarted":
                self.restart()
                self._clock.judge(time)
                warnings = (f"the clock goes back from {before:.1f} s to {time:.1f} s",)
            elif verdict == "resumed":
                warnings = (f"there are no records from {before:.1f} s to {time:.1f} s",)
        elif time > self._clock.now + _LONGEST_PAUSE > -math.inf:
            return self._status
        self._intake.take(stream, instance, time, values, self._clock.alive)
        self._heard.add(stream)
        if self._clock.now >= self._time + 0.9 * STEP and (end := self._due()) is not None:
            return self._step(end, warnings)
        return self._status._replace(warnings=warnings) if warnings else self._status

    def _due(self) -> float | None:
        """The end of the next step, once it has come: at a sample of the IMU, if it can be."""
        now, accel = self._clock.now, self._intake.get("accel")
        if now == -math.inf:
            return None
        if accel is None or accel.time < self._time - STEP or accel.period > SLOWEST:
            return now
        if accel.time >= self._time + 0.9 * STEP:
            return accel.time
        return now if now > self._time + STEP + LOST else None

    def _step(self, time: float, warnings: tuple[str, ...]) -> Status:
        intake, phase, navigator = self._intake, self._phase, self._navigator
        start, self._time = self._time, time
        phase.follow(time, intake)
        events: tuple[Event, ...] = ()
        if time - start > _LONGEST_PAUSE or (
            phase.flying and time - self._flown > _BOUNCE > 0 and phase.began == time
        ):
            events = self._afresh(time, keep=time - start < LOST)
        else:
            events, more = self._advance(start, time)
            warnings += more
        self._flown = time if phase.flying else self._flown
        mean, covariance = navigator.estimate()
        mean.flags.writeable = covariance.flags.writeable = False
        self._status = Status(time, mean, covariance, self._ledger.health)
        return self._status._replace(events=events, warnings=warnings)

    def _afresh(self, time: float, *, keep: bool) -> tuple[Event, ...]:
        """Each flight is checked by itself, since anything may be done to a craft on the ground."""
        events = self._ledger.close(time)
        self._intake.choose(time - _PRESENT)
        self._navigator.restart(self._intake, time, keep=keep)
        self._began, self._vibration, self._lapsed = time, Vibration(), {}
        self._ledger.check(())
        return events

    def _advance(self, start: float, time: float) -> tuple[tuple[Event, ...], tuple[str, ...]]:
        intake, phase, navigator, tracker = (
            self._intake,
            self._phase,
            self._navigator,
            self._tracker,
        )
        accel, gyro, clipping = (intake.get(name) for name in (*INERTIAL, "clipped"))
        lapsed = self._lapses() if phase.flying else {}
        imu = None
        if (
            accel
            and gyro
            and max(accel.period, gyro.period) <= SLOWEST
            and max(lapsed, default=0) < M
        ):
            imu = self._sweeper.sweep(accel, gyro, start, time)
        clipped = bool(clipping and any(row[1] for row in clipping.rows if row[0] > start))
        phase.feel(navigator.attitude, tracker.w.x[V], self._sweeper.peak if imu else 0.0)
        testing = phase.flying and not phase.upset and navigator.is_settled(time)
        if tracker.clock["testing"] and not testing:
            tracker.forget()
        tracker.clock["testing"] = testing
        rows = self._rows(time, lapsed)
        result = navigator.advance(
            imu or coasting(start, time - start), rows, intake, phase, _CLIPPED * clipped
        )
        if result in (DIVERGED, INFINITE):
            warning = f"the filter lost the state at {time:.1f} s, and starts again"
            return self._afresh(time, keep=False), (warning,)
        if not phase.flying:
            return (), ()
        self._note_checked(imu is not None)
        if imu:
            self._vibration.follow(time, self._sweeper.shaking, clipped, phase.low)
        shaken = self._vibration.claims(time, tracker.suspects[M:], phase.winged)
        lapsed = {M + c: claim for c, claim in shaken} | lapsed
        news, self._lapsed = result or lapsed or self._lapsed, lapsed
        return (self._ledger.review(lapsed) if news and not phase.upset else ()), ()

    def _lapses(self) -> dict[int, Claim]:
        found: dict[int, Claim] = {}
        for names in (("baro",), ("position", "height"), ("mag",), ("accel",), ("gyro",)):
            signals = [one for name in names if (one := self._intake.get(name))]
            first = SUSPECT[names[0]].start
            stop = SUSPECT["climb" if len(names) > 1 else names[0]].stop
            if signals and key_of(self._tracker.suspects[first]) in self._ledger.health:
                own = self._tracker.suspects[first:stop]
                found |= {first + c: one for c, one in lapses(signals, own, self._clock.alive)}
        return found

    def _rows(self, time: float, lapsed: Mapping[int, Claim]) -> dict[str, Row]:
        """Each aid's latest sample, if it is new and fit for use."""
        rows = {}
        for name in AIDING:
            signal, place = self._intake.get(name), SUSPECT[name]
            row = signal and signal.latest(max(self._used[name], time - WINDOW / 2), time)
            if row and not any(b in lapsed for b in range(place.start, place.stop)):
                rows[name], self._used[name] = row, row[0]
        return rows

    def _note_checked(self, carried: bool) -> None:
        """Work out which sources the data of this flight allow to be checked, and why not."""
        intake, tracker = self._intake, self._tracker
        has = {
            GROUPS[name].source
            for name in SUSPECT
            if (signal := intake.get(name)) and signal.time > self._began - _PRESENT
        }
        witnesses = {"gps": True, "baro": carried or "gps" in has, "mag": carried}
        witnesses |= {"accel": carried and bool(has & {"gps", "baro"})}
        witnesses |= {"gyro": carried and bool(has & {"gps", "mag"})}
        if any(one.instance != intake.label(name) for name, one in self._leads()):
            tracker.suspects = tuple(suspects(intake))
        keys = {one.source: key_of(one) for _, one in self._leads()}
        now = [keys[one] for one in SOURCES if one in has and witnesses[one]]
        self._ledger.check([*self._ledger.health, *now])
        self._checked |= dict.fromkeys(now)
        for source in SOURCES:
            if keys[source] not in self._checked:
                self._reasons[source] = self._obstacle(source, source in has)

    def _leads(self) -> list[tuple[str, Suspect]]:
        return [(name, self._tracker.suspects[place.start]) for name, place in SUSPECT.items()]

    def _obstacle(self, source: str, has: bool) -> str:
        if ("imu" if source in INERTIAL else source) not in self._heard:
            return "it has sent no records"
        if not has:
            return "it has no fix in flight" if source == "gps" else "it has no readings in flight"
        accel, gyro = (self._intake.get(name) for name in INERTIAL)
        if source != "baro" and not (accel and gyro):
            return "there is no whole IMU to compare it with"
        if source != "baro" and accel and SLOWEST < accel.period < math.inf:
            return f"the IMU comes at {1 / accel.period:.1f} Hz, too slowly to integrate"
        return "there is nothing to compare it with"


def _checked(stream: object, instance: object, time: object) -> tuple[int, float]:
    if not isinstance(stream, str):
        raise TrimtabError(f'stream: expected a name such as "imu"; got {stream!r}')
    if not isinstance(instance, numbers.Integral):
        raise TrimtabError(f"instance: expected a whole number, 0 for the first; got {instance!r}")
    if not isinstance(time, numbers.Real):
        raise TrimtabError(f"time: expected a number of seconds; got {time!r}")
    return int(instance), float(time)
