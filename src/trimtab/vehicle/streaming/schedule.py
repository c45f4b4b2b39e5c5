"""When the checks are run: regularly, and much sooner after any sign of a change.

A sign costs little to watch for, and blames nothing. Only the times of the records count, so the
same records always give the same events.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Literal

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.results import Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle.sources import GROUPS, SOURCES
from trimtab.vehicle.streaming.filter import NavigationFilter
from trimtab.vehicle.streaming.history import History

# All the checks; the urgent ones; or those of them that are not costly.
Scope = Literal["whole", "quick", "light"]


class Signs:
    def __init__(self) -> None:
        self._moved: dict[str, tuple[Floats, Floats]] = {}  # each channel's value, and since when
        self._usual: Floats | None = None  # motor commands

    def present(self, time: float, navigation: NavigationFilter) -> set[str]:
        """The sensors that show a sign."""
        return {one.source for one in navigation.corrected()} | set(self._lapses(time, navigation))

    def is_upset(self, history: History, estimate: Floats) -> bool:
        """Whether the motors strain, or the `estimate` leans or sinks as calm flight does not."""
        *_, sink, roll, pitch, _ = estimate.tolist()
        leans = math.cos(roll) * math.cos(pitch) < math.cos(math.radians(const.UPRIGHT))
        return self._is_strained(history.latest("motors")[1:]) or leans or sink > const.HARD_LANDING

    def _lapses(self, time: float, navigation: NavigationFilter) -> Iterator[str]:
        """The sources in which some channel has had no new value for a while."""
        for name in (names[0] for names in SOURCES.values()):
            if len(series := navigation.recent[name]):
                old, since = self._moved.get(name, (np.nan, time))
                new = series.values[-1]
                self._moved[name] = new, np.where(new == old, since, series.time[-1])
            if name in self._moved and time - self._moved[name][1].min() > const.SETTLING:
                yield GROUPS[name].source

    def _is_strained(self, commands: list[float]) -> bool:
        """Whether the motors have parted from their usual shares of the work."""
        if not commands:
            return False
        latest = np.nan_to_num(commands, posinf=0.0, neginf=0.0)
        self._usual = usual = latest.copy() if self._usual is None else self._usual
        departure = latest - usual
        reach = np.abs(usual) - const.IDLE_PULSE * (usual > const.IDLE_PULSE)
        usual += departure * const.STEP / const.SETTLING
        moving = departure != 0
        return bool(moving.any() and np.ptp(departure) > const.STRAIN * np.median(reach[moving]))


class Schedule:
    """When a sign comes in a sensor that has not failed, or goes in one that has, quick reviews
    follow at growing intervals. A token bucket for each sensor bounds their rate. Light reviews
    fill the time between."""

    def __init__(self) -> None:
        self._signs: set[str] = set()
        self._changed: dict[str, float] = defaultdict(lambda: -math.inf)
        self._spent = self._changed.copy()
        self._reviewed = self._next = self._latest = -math.inf
        self._upset = -math.inf, -math.inf  # when the latest began, and was last seen

    def hasten(self, time: float) -> None:
        """Have the next whole review by this time."""
        self._next = min(self._next, time)

    def due(
        self, time: float, signs: set[str], findings: Sequence[Finding], *, upset: bool
    ) -> Scope | None:
        """`findings` are the open ones."""
        period = self._light_period(time, upset=upset)
        scope = self._costly(time, signs, [one for one in findings if one.source in SOURCES])
        if scope is None and time < self._latest + period - const.STEP / 2:
            return None
        self._latest = time
        return scope or "light"

    def follow_up(self, time: float, findings: Sequence[Finding]) -> None:
        """A sensor's error that has only just begun is looked at again once it can be a fault, even
        if its sign has gone."""
        for one in findings:
            due = one.start + const.SETTLING / 2
            if one.source in SOURCES and one.severity == "notice" and due > time:
                self.hasten(due)

    def inquires(self, time: float, findings: Sequence[Finding]) -> bool:
        """Whether a light review that has these findings is to be made a quick one after all. A
        sensor may be the cause of a young fault, and a frozen gyro looks like a failed motor."""
        young = (one for one in findings if one.start > time - const.SHORTEST)
        suspicious = any(one.severity == "fault" and one.source not in SOURCES for one in young)
        if due := suspicious and time > self._reviewed + const.INQUIRY_PERIOD - const.STEP * 3 / 2:
            self._reviewed = time
        return due

    def _light_period(self, time: float, *, upset: bool) -> float:
        """It grows through an upset, since one that goes on and on is only brisk flying."""
        began, seen = self._upset
        over = time > seen + const.SETTLING / 2
        if upset:
            began, _ = self._upset = time if over else began, time
        elif over:
            return const.LIGHT_PERIOD
        return min(max((time - began) / 6, const.UPSET_PERIOD), const.LIGHT_PERIOD / 2)

    def _costly(self, time: float, signs: set[str], findings: Sequence[Finding]) -> Scope | None:
        """The intervals grow more slowly for a sensor that has a finding. Each fault makes a review
        slower, and so costs tokens."""
        self._changed |= dict.fromkeys(signs ^ self._signs, time)
        self._signs, waited = signs, time - self._reviewed
        if time >= self._next:
            self._reviewed, self._next = time, time + const.REVIEW_PERIOD
            return "whole"
        failed = {one.source for one in findings if one.severity == "fault"}
        for source in sorted(signs ^ failed):
            age, spent = time - self._changed[source], max(self._spent[source], time - const.LONG)
            interval = age / (3 if any(one.source == source for one in findings) else 2)
            if age < const.SHORTEST and waited > interval and spent < time:
                self._reviewed = time
                self._spent[source] = spent + const.QUICK_COST * (1 + len(failed))
                return "quick"
        return None
