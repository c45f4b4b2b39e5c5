"""When the checks are run: regularly, and much sooner after any sign of a change.

A sign costs little to watch for, and blames nothing. Only the times of the records count, so the
same records always give the same events.
"""

import math
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.results import Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle.sources import GROUPS, SOURCES
from trimtab.vehicle.streaming.filter import NavigationFilter
from trimtab.vehicle.streaming.history import History


class Signs:
    def __init__(self) -> None:
        self._moved: dict[str, tuple[Floats, Floats]] = {}  # each channel's value, and since when
        self._usual: Floats | None = None  # motor commands
        self._relaxed = -math.inf

    def present(self, time: float, history: History, navigation: NavigationFilter) -> set[str]:
        """The sources that show a sign."""
        signs = {one.source for one in navigation.corrected()}
        signs |= set(self._lapses(time, navigation))
        if not self._is_strained(history.latest("motors")[1:]):
            self._relaxed = time
        return signs | {"motor"} if time - self._relaxed > const.TUMBLE else signs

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
    """When a sign comes in a source that has not failed, or goes in one that has, reviews follow
    at growing intervals. A token bucket for each source bounds their rate."""

    def __init__(self) -> None:
        self._signs: set[str] = set()
        self._changed: dict[str, float] = defaultdict(lambda: -math.inf)
        self._spent = self._changed.copy()
        self._reviewed = self._next = -math.inf

    def hasten(self, time: float) -> None:
        """Have the next whole review by this time."""
        self._next = min(self._next, time)

    def due(self, time: float, signs: set[str], findings: Sequence[Finding]) -> str:
        """`whole` for all the checks, `quick` for the urgent ones, or nothing.

        `findings` are the open ones. The intervals grow more slowly for a source that has one.
        Each fault makes a review slower, and so costs tokens.
        """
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
        return ""
