"""Jumps in the accelerometer's own level, and whether the vehicle went with them.

The filter alone must try every onset and size, and so needs a high threshold. A jump gives both,
and leaves one question, which the aids and the other IMUs answer sooner. If the vehicle did move,
the odds against that pass e^c with a chance of at most e^-c, however long they are followed.
"""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.significance import HOUR
from trimtab.detection.window.detector import Detector
from trimtab.vehicle.live.level import Level
from trimtab.vehicle.live.signal import Signal
from trimtab.vehicle.navigation.model import SUSPECT
from trimtab.vehicle.sources import GROUPS

# The change across the middle one of seven steps, less half of what the trend would have made.
_EDGE = np.array([1, -2, -5, 0, 5, 2, -1]) / 6
_TOLERANCE = GROUPS["accel"].tolerance
_SUREST = 0.15 * _TOLERANCE  # The aids must be able to overrule a jump's size in the end.
_SOONEST, _LATEST = 1.1, 5.0  # s after a jump, between which it is judged
# Air and thrust seldom make a jump that is clean: so many deviations tall, and level afterwards to
# a share of its size.
_TALL, _LEVEL = 8.0, 0.25
_USUAL, _RARE = 600.0, 10 * HOUR  # s between jumps, and clean ones, until a flight shows otherwise
# Logarithms of the odds: the least that prove an error, and those below which the aids deny it.
_LEAST, _DENIED = 4.0, -1.0
_KEPT, _FEWEST = 60, 10  # differences from another IMU
_ALIKE = 0.5  # s within which those count as one sample
_BLUR = 0.2  # s by which an onset may be wrong
_MISMATCH = 0.1  # of a real jump, by which two IMUs may differ


@dataclass
class _Jump:
    onset: float
    size: float
    sigma: float
    level: float  # just after it
    clean: bool


class Jumps:
    """Follows each axis's latest jump, at a rate of `false_alarm` wrong verdicts an hour.

    `proven` holds the onset of the latest jump that was found to be an error, by channel.
    """

    def __init__(self, detector: Detector, false_alarm: float) -> None:
        self._steps: deque[tuple[float, Floats]] = deque(maxlen=len(_EDGE))
        self._level, self._flown = Level(30, 3), 0.0
        self._apart: dict[int, deque[Floats]] = defaultdict(lambda: deque(maxlen=_KEPT))
        self._axes = [_Axis(detector, c, false_alarm / HOUR / 3, self._apart) for c in range(3)]
        self.proven: dict[str, float] = {}

    def pause(self) -> None:
        """For a step that the IMU does not cover, or in which nothing is tested."""
        self._steps.clear()
        for axis in self._axes:
            axis.jump = None

    def follow(self, start: float, end: float, force: Floats, others: Mapping[int, Signal]) -> bool:
        """Take a step's mean `force` (3,). Returns whether the tracker was told of an error."""
        self._steps.append((start, force))
        self._flown += end - start
        for instance, signal in others.items():
            rows = [row for row in signal.rows if start < row[0] <= end]
            if rows and max(signal.run) <= 2 * max(signal.longest):  # A frozen one feels no jump.
                own = np.mean(rows, axis=0)
                self._apart[instance].append(np.append(own[0], force - own[1:]))
        if len(self._steps) < len(_EDGE):
            return False
        starts, forces = map(np.array, zip(*self._steps, strict=True))
        sizes, sigmas, told = _EDGE @ forces, self._level.value, False
        self._level.add(sizes)
        for c, axis in enumerate(self._axes):
            if (jump := axis.jump) and axis.settle(jump, end, force[c], self._flown):
                self.proven[GROUPS["accel"].channels[c]], told = jump.onset, True
            elif sigmas is not None and abs(sizes[c]) > _TOLERANCE:
                axis.consider(starts, forces[:, c], max(sigmas[c], _SUREST))
        return told


class _Axis:
    """`apart` has rows of the time and the first IMU's force less another's, by instance."""

    def __init__(
        self, detector: Detector, channel: int, rate: float, apart: Mapping[int, deque[Floats]]
    ) -> None:
        self._detector, self._channel, self._rate, self._apart = detector, channel, rate, apart
        self._suspect = SUSPECT["accel"].start + channel
        self.jump: _Jump | None = None
        self._count, self._jumpy, self._since = 0, False, -math.inf

    def consider(self, starts: Floats, forces: Floats, sigma: float) -> None:
        """Take up the jump in these steps, unless the present one is more worth following."""
        size, level, old = float(_EDGE @ forces), float(forces[4:].mean()), self.jump
        same = old is not None and old.onset >= starts[2] and old.size * size > 0
        if old and (abs(old.size) > abs(size) if same else sum(self._odds(old)) > 0):
            return
        onset = starts[3 if abs(forces[3] - forces[4]) < abs(forces[3] - forces[2]) else 4]
        clean = abs(size) > max(_TALL * sigma, np.ptp(forces[4:]) / _LEVEL)
        self.jump, self._count = _Jump(onset, size, sigma, level, clean), self._count + (not same)
        self._detector.pin_onset(self._suspect, onset)

    def settle(self, jump: _Jump, time: float, force: float, flown: float) -> bool:
        """Tell the tracker of the jump once it is known for an error, and drop one that is not."""
        jump.clean &= abs(force - jump.level) < _LEVEL * abs(jump.size)
        if time - jump.onset < _SOONEST:
            return False
        apart = _RARE if jump.clean and not self._jumpy else (_USUAL + flown) / self._count
        needed, (aided, *others) = max(-math.log(apart * self._rate), _LEAST), self._odds(jump)
        # No one IMU may outweigh another, since any of them can be shaken into an error.
        odds = aided + np.clip(others, -needed, needed + 1).sum()
        wrong = bool(odds > needed and aided > _DENIED)
        if wrong:
            sizes, sigmas = np.array([(jump.size, jump.sigma), *self._shifts(jump)]).T
            weight = (sigmas**-2).sum()
            size, sigma = sizes @ sigmas**-2 / weight, max(weight**-0.5, _SUREST)
            self._detector.measure_pinned(self._suspect, size, sigma)
            self._since = jump.onset + _BLUR
        if wrong or odds < -needed or time - jump.onset > _LATEST:
            self.jump, self._jumpy = None, self._jumpy or (jump.clean and not wrong)
        return wrong

    def _odds(self, jump: _Jump) -> list[float]:
        """The logarithm of the odds for an error: by the aids, and then by each other IMU."""
        score, information = self._detector.pinned_statistics(self._suspect)
        aided = _odds(jump, score / information, information**-0.5) if information > 0 else 0.0
        return [aided, *(_odds(jump, *shift) for shift in self._shifts(jump))]

    def _shifts(self, jump: _Jump) -> Iterator[tuple[float, float]]:
        """How far the axis has moved from each other IMU since the jump, and that's deviation."""
        for rows in map(np.array, self._apart.values()):
            age, c = rows[:, 0] - jump.onset, self._channel
            late = age > _BLUR
            before, after = rows[(rows[:, 0] > self._since) & (age < -_BLUR), 1:], rows[late, 1:]
            if len(before) < _FEWEST or len(after) < 2:
                continue
            shift = after.mean(axis=0) - before.mean(axis=0)
            spread = np.maximum(before.std(axis=0, ddof=1), after.std(axis=0))
            count = min(len(after), 1 + np.ptp(age[late]) / _ALIKE)
            sigmas = spread * math.sqrt(1 / count + 1 / len(before))
            # One that is mounted at another angle feels a real jump along another axis.
            if np.delete(np.abs(shift) - 2 * sigmas, c).max() < abs(jump.size) / 3:
                yield shift[c], max(math.hypot(sigmas[c], _MISMATCH * jump.size), _SUREST)


def _odds(jump: _Jump, error: float, sigma: float) -> float:
    """The logarithm of the odds that an error, as measured, is the jump and not nothing."""
    wider = math.hypot(sigma, jump.sigma)
    return ((error / sigma) ** 2 - ((error - jump.size) / wider) ** 2) / 2 - math.log(wider / sigma)
