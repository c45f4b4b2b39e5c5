"""The IMU over one step of the filter, and the moments before it that late samples refer to."""

from functools import lru_cache

import numpy as np

from trimtab.arrays import Floats
from trimtab.vehicle.live.level import Level
from trimtab.vehicle.live.signal import Signal
from trimtab.vehicle.navigation.inertial import GAP, LOST, MOTION, Inertial
from trimtab.vehicle.navigation.strapdown import strapdown
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GRAVITY

_BANDS, _SPAN = 5, 0.2  # octaves in which noise is measured, and over how many seconds
_UNSEEN = np.repeat([0.3 * GRAVITY, 0.3], 3)  # what the force and the rate may do in a gap


class Sweeper:
    """`shaking` (6,) is a sample's noise in the latest step, and `peak` its largest force."""

    def __init__(self) -> None:
        self._level = Level(20, _BANDS + 1, 6)
        self.shaking, self.peak = np.zeros(6), 0.0

    def sweep(self, accel: Signal, gyro: Signal, start: float, end: float) -> Inertial | None:
        """The step from `start` to `end`, or None if the samples do not cover it."""
        force, rate, period = accel.series(), gyro.series(), accel.period
        time, step, reach = force.time, end - start, max(GAP, 2.5 * period)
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
        bent = np.diff(samples[-count - 2 :], 2, axis=0)
        self.shaking = np.sqrt((bent**2).sum(axis=0) / (6 * max(len(bent), 1)))
        longest = int(1 / (MOTION * period))
        bands = _bands(max(min(round(_SPAN / period), (len(samples) - 1) // 2), 1), longest)
        own = bands @ samples[-bands.shape[1] :] if len(samples) > 2 else np.zeros((_BANDS, 6))
        level = self._level.value
        self._level.add(np.vstack([own, self.shaking]))
        if level is None:
            return np.asarray(self.shaking / np.sqrt(count))
        floor = np.maximum(level[:-1], np.abs(own) / 2).min(axis=0)
        shock = np.maximum(self.shaking - 2 * level[-1], 0) / 2
        return np.asarray(np.hypot(floor, shock) / np.sqrt(count))


@lru_cache(16)
def _bands(width: int, longest: int) -> Floats:
    """Filters (_BANDS, 2 width + 1) of unit gain, for cycles up to the `longest`, in samples.

    The window is a triangle, which lets little through from other bands.
    """
    k = np.arange(1 - width, width)
    cycles = [n if n <= longest else 2 for n in 2 ** np.arange(1, _BANDS + 1)]
    waves = [(width - np.abs(k)) * np.cos(2 * np.pi * k / n) for n in cycles]
    filters = np.array([np.convolve(wave, [1, -2, 1]) for wave in waves])
    return np.asarray(filters / np.linalg.norm(filters, axis=1, keepdims=True))


def coasting(start: float, step: float) -> Inertial:
    """A step that no IMU covers."""
    time, zeros = np.array([start]), np.zeros((1, 3))
    level, still = Series(time, np.eye(4)[:1]), Series(time, zeros)
    return Inertial(time, step, level, still, np.zeros(1, dtype=bool), zeros, zeros, zeros, zeros)
