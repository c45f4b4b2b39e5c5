"""The IMU over one step of the filter, and the moments before it that late samples refer to."""

import numpy as np

from trimtab.arrays import Floats
from trimtab.flight.inertial import Inertial
from trimtab.flight.series import Series
from trimtab.flight.sources import GRAVITY
from trimtab.kernels.strapdown import strapdown
from trimtab.live.flight.level import Level
from trimtab.live.flight.signal import Signal

LOST = 0.7  # s without a sample, across which the attitude cannot be carried

_GAP = 0.12  # s, or 2.5 periods if those are longer
_BANDS = (0.0, 0.01, 0.02, 0.04)  # s over which samples are averaged, to measure their noise
_UNSEEN = np.repeat([0.3 * GRAVITY, 0.3], 3)  # what the force and the rate may do in a gap


class Sweeper:
    """`shaking` (6,) is a sample's noise in the latest step, and `peak` its largest force."""

    def __init__(self) -> None:
        self._level = Level(20)
        self.shaking, self.peak = np.zeros(6), 0.0

    def sweep(self, accel: Signal, gyro: Signal, start: float, end: float) -> Inertial | None:
        """The step from `start` to `end`, or None if the samples do not cover it."""
        force, rate, period = accel.series(), gyro.series(), accel.period
        time, step, reach = force.time, end - start, max(_GAP, 2.5 * period)
        first = int(np.searchsorted(time, start, side="right")) - 1
        if first < 0 or min(accel.time, gyro.time) < end - reach or first == len(time) - 1:
            return None
        gaps = np.diff(time[first:])
        if gaps.max() > LOST:
            return None
        turned = rate.values if np.array_equal(rate.time, time) else rate.at(time)
        q, v = strapdown(time, turned, force.values)
        both = np.hstack([force.values, turned])
        mean = gaps @ (both[first + 1 :] + both[first:-1]) / (2 * gaps.sum())
        self.peak = float(np.sqrt((force.values[first + 1 :] ** 2).sum(axis=1).max()))
        unseen = _UNSEEN * gaps[gaps > reach].sum() / step
        noise = np.hypot(self._noise(both, len(gaps), period), unseen)
        halves = (one[None, part] for one in (mean, noise) for part in (slice(3), slice(3, 6)))
        sound = np.ones(1, dtype=bool)
        return Inertial(np.array([start]), step, Series(time, q), Series(time, v), sound, *halves)

    def _noise(self, samples: Floats, count: int, period: float) -> Floats:
        """Vibration that folds down to zero frequency is as strong as the floor of the spectrum.

        That floor is read in the quietest of some bands above the motion itself. A shock is a
        matter of luck to sample, so each step also answers for its own.
        """
        total, own = np.cumsum(samples, axis=0), np.zeros((len(_BANDS), 6))
        for band, seconds in enumerate(_BANDS):
            b = max(round(seconds / period), 1)
            if len(c := total[-count - 3 * b :]) > 3 * b:
                bent = c[3 * b :] - c[: -3 * b] + 3 * (c[b : -2 * b] - c[2 * b : -b])
                own[band] = np.sqrt((bent**2).sum(axis=0) / (6 * b * len(bent)))
        self.shaking, level = own[0], self._level.value
        self._level.add(own)
        usual = 2 * own if level is None else level
        return np.asarray(np.maximum(usual, own / 1.5).min(axis=0) / np.sqrt(count))


def coasting(start: float, step: float) -> Inertial:
    """A step that no IMU covers."""
    time, zeros = np.array([start]), np.zeros((1, 3))
    level, still = Series(time, np.eye(4)[:1]), Series(time, zeros)
    return Inertial(time, step, level, still, np.zeros(1, dtype=bool), zeros, zeros, zeros, zeros)
