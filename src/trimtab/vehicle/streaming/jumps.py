"""A sequential test of each jump in the accelerometer's level: did the vehicle go with it?

The GLR test must try every onset and size, so its threshold is high. A jump J ± s gives both, and
leaves one question, which the aids and the other IMUs answer seconds sooner. Each of those
measures the error as e ± σ, and adds to the log-likelihood ratio

    log N(e; J, σ² + s²) - log N(e; 0, σ²).

If the vehicle did move, the sum passes c with a chance of at most exp(-c), however long it is
followed. See Wald (1947), "Sequential Analysis". A jump that is not settled within `PATIENCE` is
left to the checks, and a finding stands only until they have had time to bear it out.
"""

import math
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import MEDIAN_MAGNITUDE, Floats
from trimtab.detection.findings import new_finding
from trimtab.detection.results import Finding
from trimtab.detection.significance import HOUR
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation.model import SUSPECT
from trimtab.vehicle.recording import signal_of
from trimtab.vehicle.sources import GRAVITY
from trimtab.vehicle.streaming.filter import NavigationFilter
from trimtab.vehicle.streaming.history import History

# The change across the middle one of seven steps, less half of what the trend would have made.
_EDGE = np.array([1, -2, -5, 0, 5, 2, -1]) / 6
_MIDDLE = len(_EDGE) // 2
_FIRST = SUSPECT["accel"].start


@dataclass
class _Jump:
    """One that is `clean` is tall beside the noise, and level afterwards."""

    onset: float
    size: float
    sigma: float
    level: float
    clean: bool
    corrected: float  # the error that the filter was taking out before it


class JumpTest:
    """For one flight, at a rate of `false_alarm` wrong findings an hour."""

    def __init__(self, navigation: NavigationFilter, history: History, false_alarm: float) -> None:
        self._filter, self._history, self._rate = navigation, history, false_alarm / HOUR / 3
        self._steps: deque[tuple[float, Floats]] = deque(maxlen=len(_EDGE))
        self._edges: deque[Floats] = deque(maxlen=round(const.NOISE_WINDOW / const.STEP))
        self._jumps: dict[int, _Jump] = {}  # that are being followed, by axis
        self._errors: dict[int, Finding] = {}
        self._counts, self._jumpy, self._flown = [0] * 3, [False] * 3, 0.0

    def findings(self, time: float) -> list[Finding]:
        errors = self._errors.values()
        return [one for one in errors if (one.end or one.start) > time - const.TREND]

    def follow(self, time: float) -> bool:
        """Take the filter's latest step. Returns whether a jump has just proved to be an error."""
        imu = self._filter.imu
        if imu is None or not self._filter.detector.testing:
            self._steps.clear()
            self._jumps.clear()
            return False
        self._steps.append((float(imu.time[0]), imu.force[0]))
        self._flown += imu.step
        if len(self._steps) < len(_EDGE):
            return False
        starts, forces = map(np.array, zip(*self._steps, strict=True))
        sizes, proved = _EDGE @ forces, False
        for axis, size in enumerate(sizes):
            if axis in self._jumps and self._settle(axis, time, forces[-1, axis]):
                proved = True
            elif abs(size) > const.ACCEL_TOLERANCE and len(self._edges) > const.FEWEST:
                self._consider(axis, float(size), starts, forces[:, axis])
        self._edges.append(np.abs(sizes))
        return proved

    def _consider(self, axis: int, size: float, starts: Floats, forces: Floats) -> None:
        """Take up the jump in these steps, unless the present one is more worth following."""
        old, after = self._jumps.get(axis), forces[_MIDDLE + 1 :]
        same = old is not None and old.onset >= starts[_MIDDLE - 1] and old.size * size > 0
        if old and (abs(old.size) > abs(size) if same else sum(self._ratios(axis, old)) > 0):
            return
        usual = np.median([edge[axis] for edge in self._edges]) / MEDIAN_MAGNITUDE
        sigma = max(float(usual), const.JUMP_ERROR)
        if sigma > const.ACCEL_TOLERANCE:
            return  # In such vibration a jump's size says nothing.
        if (after.mean() - np.median(forces[:_MIDDLE])) / size < 1 / 3:
            return  # It is the way back from a jolt.
        before, middle = forces[_MIDDLE - 1 : _MIDDLE + 1]
        onset = starts[_MIDDLE + (abs(middle - after[0]) >= abs(middle - before))]
        clean = abs(size) > max(const.JUMP_TALL * sigma, np.ptp(after) / const.JUMP_LEVEL)
        corrected = old.corrected if old and same else self._filter.detector.fault(_FIRST + axis)[0]
        self._jumps[axis] = _Jump(float(onset), size, sigma, float(after.mean()), clean, corrected)
        self._counts[axis] += not same
        self._filter.detector.pin_onset(_FIRST + axis, onset)

    def _settle(self, axis: int, time: float, force: float) -> bool:
        """Accept the jump as an error, or drop it, or wait."""
        jump = self._jumps[axis]
        jump.clean &= abs(force - jump.level) < const.JUMP_LEVEL * abs(jump.size)
        age = time - jump.onset
        if age < max(const.ACCEL_TOLERANCE * const.PATIENCE / abs(jump.size), 1 + const.FINE_STEP):
            return False
        # The more often real jumps come, the more each must prove.
        interval = (const.JUMP_INTERVAL + self._flown) / self._counts[axis]
        interval = const.CLEAN_INTERVAL if jump.clean and not self._jumpy[axis] else interval
        needed = max(-math.log(interval * self._rate), const.LEAST_ODDS)
        aided, *others = self._ratios(axis, jump)
        # No one IMU may outweigh another, since any of them can be shaken into an error.
        total = aided + np.clip(others, -needed, needed + 1).sum()
        wrong = bool(total > needed and aided > -1) and not self._was_asked(axis, jump)
        accepted = wrong and self._accept(axis, jump, math.exp(-total) * HOUR / interval)
        if accepted or total < -needed or age > const.PATIENCE:
            self._jumpy[axis] |= self._jumps.pop(axis).clean and not wrong
        return accepted

    def _was_asked(self, axis: int, jump: _Jump) -> bool:
        """Whether the throttle accounts for most of a jump in the lift. The rotors' wash then moves
        the barometer too. A controller answers an error the other way."""
        if axis != 2:
            return False
        thrust = signal_of(
            "thrust_demand", self._history.stream("thrust_demand", 0, jump.onset - 1)
        )
        before, after = thrust.mean(jump.onset + np.array([-3, 2]) * const.STEP, 3 * const.STEP)[
            :, 0
        ]
        return bool(before > 0 and GRAVITY * (1 - after / before) / jump.size > const.MOSTLY)

    def _accept(self, axis: int, jump: _Jump, chance: float) -> bool:
        """Unless the error may be within tolerance, or the aids give it another size."""
        own = [(jump.size, jump.sigma), *self._shifts(axis, jump)]
        told, aided = _pooled(own), self._aided(axis, jump)
        size, sigma = _pooled([told, aided]) if aided else told
        other = aided and abs(aided[0] - told[0]) > 3 * math.hypot(aided[1], told[1])
        if other or abs(size) - const.MARGIN * sigma < const.ACCEL_TOLERANCE:
            return False
        detector, old = self._filter.detector, self._errors.get(axis)
        if not self._is_adopted(axis, jump):
            detector.measure_pinned(_FIRST + axis, *told)
        if old and old.end is None and abs((old.size or 0) + size) < const.ACCEL_TOLERANCE:
            self._errors[axis] = replace(old, end=jump.onset)
        else:
            finding = new_finding(detector.suspects[_FIRST + axis], "bias", jump.onset, None)
            self._errors[axis] = replace(finding, size=size, size_sigma=sigma, p_value=chance)
        return True

    def _is_adopted(self, axis: int, jump: _Jump) -> bool:
        """Whether the filter's own GLR test has taken on an error since the jump."""
        size, _ = self._filter.detector.fault(_FIRST + axis)
        return abs(size - jump.corrected) > const.ACCEL_TOLERANCE

    def _aided(self, axis: int, jump: _Jump) -> tuple[float, float] | None:
        """The error since the jump as the aids measure it, with its deviation."""
        if self._is_adopted(axis, jump):
            size, sigma = self._filter.detector.fault(_FIRST + axis)
            return size - jump.corrected, max(sigma, const.JUMP_ERROR)
        score, information = self._filter.detector.pinned_statistics(_FIRST + axis)
        return (score / information, 1 / math.sqrt(information)) if information > 0 else None

    def _ratios(self, axis: int, jump: _Jump) -> list[float]:
        """The log-likelihood ratios: by the aids, and then by each other IMU."""
        aided, shifts = self._aided(axis, jump), self._shifts(axis, jump)
        return [_ratio(jump, *aided) if aided else 0.0, *(_ratio(jump, *one) for one in shifts)]

    def _shifts(self, axis: int, jump: _Jump) -> Iterator[tuple[float, float]]:
        """How far the axis has moved from each other IMU since the jump, with its deviation."""
        history, old = self._history, self._errors.get(axis)
        since = max(
            jump.onset - const.TREND, (old.end or old.start) + const.STEP if old else -math.inf
        )
        imus = {
            j: signal_of("accel", history.stream("imu", j, since)) for j in history.instances("imu")
        }
        first = imus.pop(self._filter.firsts.get("imu", min(imus)))
        for other in imus.values():
            stride = max(round(const.STEP / other.period), 1)
            time = other.time[stride // 2 :: stride]
            own = other.mean(time, const.STEP) if stride > 1 else other.values
            apart, age = first.mean(time, const.STEP) - own, time - jump.onset
            before, late = apart[age < -const.STEP], age > const.STEP
            # A frozen IMU feels no jump.
            if (
                len(before) < 2 * const.FEWEST
                or late.sum() < 2
                or np.ptp(other.between(jump.onset, np.inf).values[:, axis]) == 0
            ):
                continue
            shift = apart[late].mean(axis=0) - before.mean(axis=0)
            spread = np.maximum(before.std(axis=0, ddof=1), apart[late].std(axis=0))
            independent = min(late.sum(), 1 + 2 * np.ptp(age[late]))  # at most two a second
            sigmas = spread * math.sqrt(1 / independent + 1 / len(before))
            # One that is mounted at another angle feels a real jump along another axis.
            if np.delete(np.abs(shift) - const.MARGIN * sigmas, axis).max() < abs(jump.size) / 3:
                mismatch = const.SPARE_FILTERING / 2 * jump.size
                yield shift[axis], max(math.hypot(sigmas[axis], mismatch), const.JUMP_ERROR)


def _pooled(measurements: list[tuple[float, float]]) -> tuple[float, float]:
    """The mean of some values, weighted by their inverse variances, and its deviation."""
    sizes, sigmas = np.array(measurements).T
    size = float(np.average(sizes, weights=sigmas**-2))
    return size, max(1 / math.hypot(*(1 / sigmas)), const.JUMP_ERROR)


def _ratio(jump: _Jump, error: float, sigma: float) -> float:
    wider = math.hypot(sigma, jump.sigma)
    return ((error / sigma) ** 2 - ((error - jump.size) / wider) ** 2) / 2 - math.log(wider / sigma)
