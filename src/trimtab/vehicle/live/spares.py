"""A source's further instances, each checked against the first while the filter finds that sound.

Their difference is a linear problem like any other: a random walk and white noise in each channel.
"""

import math
from collections import deque
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.events import Event, Health
from trimtab.detection.findings import source_key
from trimtab.detection.results import Finding
from trimtab.detection.window.announcer import Announcer, FindingHistory
from trimtab.detection.window.detector import Detector
from trimtab.detection.window.spec import DetectorSpec
from trimtab.detection.window.workspace import PREDICT, UPDATE
from trimtab.vehicle.checks.spares import LIKENESS
from trimtab.vehicle.live.intake import Intake
from trimtab.vehicle.live.judge import notable
from trimtab.vehicle.live.level import Level
from trimtab.vehicle.live.signal import WINDOW, Signal
from trimtab.vehicle.live.symptoms import lapses
from trimtab.vehicle.sources import GROUPS, INERTIAL, NAMES, suspects_of

STEP = 0.35  # s, at the least

_LEVELS = 6
_SHARE = 0.02  # of the false-alarm rate
_ROUGHER = 3.0  # times the first
_GRACE = 3.0  # s in which the filter may yet find that the first instance is the one at fault


class Spare:
    """One further instance. It has been `compared` with the first, and is `backed` if a third
    agrees with that, or `echoed` if a third disagrees as well. It is `acquitted` if the difference
    is put down to the first."""

    def __init__(
        self, source: str, instance: int, history: FindingHistory, false_alarm: float
    ) -> None:
        self.source, self.instance, self._likeness = source, instance, LIKENESS[source]
        suspects = [
            replace(
                one,
                role="sensor",
                tolerance=one.tolerance * self._likeness.tolerance,
                patience=2 * one.patience,
                scalable=False,
            )
            for name in self._likeness.groups
            for one in suspects_of(name, 0, instance)
        ]
        self._group, n = GROUPS[self._likeness.groups[0]], len(suspects)
        prior = ((self._likeness.offset or 5.0) * self._group.tolerance) ** 2 * np.eye(n)
        zeros = [0] * n
        spec = DetectorSpec(
            np.zeros(n), prior, suspects, zeros, zeros, zeros, STEP, _LEVELS, raw=False
        )
        self._detector = detector = Detector(spec, _SHARE * false_alarm)
        detector.w.F[:] = detector.w.H[:] = np.eye(n, n + 1)
        self.announcer = Announcer(detector, history, (), self._judged, NAMES)
        self.key, self.compared = source_key(suspects[0]), False
        self.backed = self.echoed = self.acquitted = self._lapsed = False
        self._noise, self._zero, self._first = Level(30, n), np.full(n, np.nan), 0
        self._latest: deque[Floats] = deque(maxlen=3)
        self._changes: deque[float] = deque(maxlen=6)
        self._rough = np.zeros(2)  # the usual change from sample to sample, here and in the first
        self._lately, self._usual = np.zeros((2, 2, n))  # readings, here and in the first
        self._time = self._used = self._began = -math.inf

    @property
    def health(self) -> Health:
        return self.announcer.health[self.key]

    @property
    def blamed(self) -> str:
        """The key of the instance that `health` speaks of."""
        if not (self.acquitted and self.announcer.has_open_finding):
            return self.key
        return source_key(replace(self._detector.suspects[0], instance=self._first))

    def close(self, time: float) -> tuple[Event, ...]:
        self._zero[:] = np.nan
        return self.announcer.close(time)

    def step(
        self, time: float, intake: Intake, alive: float, *, first: Health, low: bool
    ) -> tuple[Event, ...]:
        """`first` is what the filter says of the first instance."""
        if time < self._time + STEP:
            return ()
        w, likeness, tolerance = self._detector.w, self._likeness, self._group.tolerance
        dt, self._time, self._first = min(time - self._time, 60.0), time, intake.first[self.source]
        pairs = [
            (own, other)
            for name in likeness.groups
            if (own := intake.signals[name].get(self.instance)) and (other := intake.get(name))
        ]
        if len(pairs) < len(likeness.groups):
            return ()
        seen = dict(lapses([own for own, _ in pairs], self._detector.suspects, alive))
        sound = first in ("healthy", "recovered")
        stands = (
            self.announcer.has_open_finding
            and not self.acquitted
            and (self.backed or first != "failed")
        )
        if not (sound or stands or seen or np.isnan(self._zero[0])):
            return self.close(time)  # What has been seen so far may be the first's doing.
        w.sample[:] = np.nan
        if sound and not seen and (self.source in INERTIAL or not low):
            self._compare(pairs, time)
        moving = likeness.following * max(self._changes, default=0.0)
        wander = math.hypot(likeness.wander * tolerance * (1 + 4 * low), moving)
        np.fill_diagonal(w.Q, wander**2 * dt)
        news = self._detector.step(w, time, PREDICT + UPDATE) or seen or self._lapsed
        self._lapsed = bool(seen)
        return self.announcer.review(seen) if news else ()

    def _compare(self, pairs: list[tuple[Signal, Signal]], time: float) -> None:
        """Lay out the difference at the spare's latest sample, if that is new."""
        w, group, inertial = self._detector.w, self._group, self.source in INERTIAL
        until = min(signal.time for pair in pairs for signal in pair)
        row = pairs[0][0].latest(max(self._used, time - WINDOW / 2), until)
        if row is None:
            return
        self._used, views = row[0], []
        for own, first in pairs:
            width = STEP if inertial and own.period < STEP else 0.0
            views.append([_about(one, row[0], width) for one in (own, first)])
        own, first = both = np.hstack(views)
        self._lately += (both - self._lately) / (3 if self._latest else 1)
        self._usual += (both - self._usual) / (50 if self._latest else 1)
        recent = pairs[0][1].series().values
        halves = (
            recent[: (len(recent) + 1) // 2].mean(axis=0),
            recent[len(recent) // 2 :].mean(axis=0),
        )
        self._changes.append(float(np.abs(halves[1] - halves[0]).max()) * 2 / WINDOW)
        steps = [math.dist(one.rows[-1][1:], one.rows[-2 % len(one.rows)][1:]) for one in pairs[0]]
        if pairs[0][0].period < 2 * pairs[0][1].period:
            self._rough += (steps - self._rough) / 20
        level = self._noise.value
        self._latest.append(own - first)
        if len(self._latest) == 3:
            self._noise.add(np.diff(self._latest, 2, axis=0)[0] / 6**0.5)
        if level is None:
            return
        if np.isnan(self._zero[0]):
            self._zero[:] = 0.0 if self._likeness.offset else np.median(self._latest, axis=0)
            self._began = time
        white = np.maximum(level, group.noise)
        if inertial:  # They are sampled at different moments, through different filters.
            white = np.hypot(white, math.hypot(0.2 * max(self._changes), 0.1 * group.tolerance))
        np.fill_diagonal(w.R, (white if inertial else np.minimum(white, group.tolerance / 2)) ** 2)
        w.sample[:], self.compared = own - first - self._zero, True

    def _judged(self, finding: Finding, length: float) -> Finding | None:
        """A spare often sits where the motors upset it, as an IMU without dampers does.

        The signs are rough samples, and an error that comes and goes or is there from take-off.
        """
        if finding.size_sigma is None:
            self.acquitted = False
            return finding
        verdict = notable(self._detector.suspects, finding, length)
        if verdict is None or length < _GRACE or finding.kind == "noise":
            return None
        shaken = self._rough[0] > _ROUGHER * self._rough[1] and self.source in INERTIAL
        if finding.wanders or finding.start < self._began + _GRACE or shaken:
            verdict = replace(verdict, severity="notice")
        if not self.announcer.has_open_finding:
            # Of two IMUs that disagree, the likelier culprit is the one whose own reading moved.
            own, first = np.linalg.norm(self._lately - self._usual, axis=1)
            moved = first > own and self.source in INERTIAL and not shaken
            self.acquitted = not self.backed and bool(self.echoed or moved)
        if not self.acquitted:
            return replace(
                verdict, alternatives=(f"{self.source}[{self._first}]",) * (not self.backed)
            )
        size = verdict.size if "," in verdict.channel else -(verdict.size or 0.0)
        others = (f"{self.source}[{self.instance}]",) * (not self.echoed)
        return replace(verdict, instance=self._first, size=size, alternatives=others)


def _about(signal: Signal, time: float, width: float) -> Floats:
    """The mean over `width` seconds up to this time, or with no width the value at it."""
    series = signal.series()
    first, stop = np.searchsorted(series.time, (time - width, time), side="right")
    values = series.values[first:stop] if stop > first else series.at(np.array([time]))
    return np.asarray(values.sum(axis=0) / len(values))


class Spares:
    """All the further instances that have been heard in this flight."""

    def __init__(self, history: FindingHistory, false_alarm: float) -> None:
        self._history, self._false_alarm = history, false_alarm
        self._all: dict[tuple[str, int], Spare] = {}

    def health(self) -> dict[str, Health]:
        health: dict[str, Health] = {}
        for one in self._all.values():
            if one.compared:
                health[one.key] = "suspect" if one.blamed != one.key else one.health
                health[one.blamed] = one.health
        return health

    def redundancy(self) -> str:
        sound = [key for key, state in self.health().items() if state in ("healthy", "recovered")]
        return f" Sound spares: {', '.join(sound)}." if sound else ""

    def close(self, time: float) -> tuple[Event, ...]:
        spares, self._all = self._all.values(), {}
        return tuple(event for one in spares for event in one.close(time))

    def step(
        self, time: float, intake: Intake, alive: float, firsts: dict[str, Health], low: bool
    ) -> tuple[Event, ...]:
        """`firsts` is the health of each first instance that is being checked."""
        events: tuple[Event, ...] = ()
        for source, first in firsts.items():
            for j, signal in intake.signals[LIKENESS[source].groups[0]].items():
                new = (source, j) not in self._all and j != intake.first[source]
                if new and signal.time > time - WINDOW:
                    self._all[source, j] = Spare(source, j, self._history, self._false_alarm)
            spares = [one for one in self._all.values() if one.source == source]
            for one in spares:
                others = [two for two in spares if two is not one and two.compared]
                one.backed = any(two.announcer.is_quiet for two in others)
                one.echoed = not one.backed and any(
                    not two.announcer.has_open_finding for two in others
                )
                spoken = any(two.blamed != two.key for two in spares if two is not one)
                events += one.step(
                    time, intake, alive, first="suspect" if spoken else first, low=low
                )
        return events
