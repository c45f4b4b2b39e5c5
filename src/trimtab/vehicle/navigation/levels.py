"""What a recording shows of its own sensors: their delays, and their levels of noise.

White noise of deviation σ gives second differences of deviation √6 σ. A random walk of density q
adds √2 q to those that are taken 1 s apart. Each level has a floor, for what the records cannot
show, and a ceiling.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation.inertial import Inertial
from trimtab.vehicle.navigation.rotations import turn
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.sampled import sum_twice
from trimtab.vehicle.series import Series, deviation
from trimtab.vehicle.sources import AIDING, GROUPS, INERTIAL

_DELAYS = np.arange(-const.FINE_STEP, const.LONGEST_DELAY + const.DELAY_STEP, const.DELAY_STEP)
# In steps: a jerky flight shows a delay at the first, and a smooth one at the last.
_LAGS = (2, const.FEWEST, 2 * const.FEWEST)


class Levels(NamedTuple):
    """By the name of each group of channels, at each of N steps.

    `white` (N, channels) is the deviation of an aid's sample, or of the IMU's mean over the step.
    `walk` (N, channels) is the density of an aid's random walk, and `delay` its lag in seconds.
    """

    white: dict[str, Floats]
    walk: dict[str, Floats]
    delay: dict[str, float]


def measure(
    recording: Recording, inertial: Inertial, alignment: Floats
) -> tuple[Levels, dict[str, Series]]:
    """The levels, and each aid's samples: at most one a step, at the times that they refer to."""
    time, step = inertial.time, inertial.step
    raw = {name: recording[name].between(time[0] - 1, time[-1] + 1) for name in GROUPS}
    coasted = Series(time + step, np.cumsum(inertial.velocity_change(alignment), axis=0))
    levels = Levels({}, {}, dict.fromkeys(AIDING, 0.0))
    if inertial.covered.any():
        gps = _delay(raw["velocity"], lambda one: one.values - coasted.at(one.time)[:, :2])
        mag = _delay(raw["mag"], lambda one: turn(inertial.body(one.time), one.values))
        levels.delay.update({name: gps for name in AIDING if name != "baro"}, mag=mag)
    aids = {
        name: thinned(Series(raw[name].time - delay, raw[name].values), time, step, name)
        for name, delay in levels.delay.items()
    }
    path = Series(time, np.hstack([aids[name].integral.at(time) for name in ("velocity", "climb")]))
    for name, series in aids.items():
        if name == "mag":
            # The field's strength owes nothing to the attitude; its noise stands for each axis's.
            views = [np.linalg.norm(series.values, axis=1, keepdims=True) * np.ones(3)]
        else:
            # Taking out the motion brings in the noise of those that saw it, which may be greater.
            is_rate = name in ("velocity", "climb")
            motion = coasted.at(series.time) * [1, 1, -1] if is_rate else path.at(series.time)
            axes = slice(2) if series.values.shape[1] == 2 else slice(2, 3)
            views = [series.values, series.values - motion[:, axes]]
        levels.white[name], levels.walk[name] = _noise(name, series, views, time)
    levels.white.update({name: np.zeros((len(time), 3)) for name in INERTIAL})
    if inertial.covered.any():
        octaves = {name: _octaves(raw[name], time, step) for name in INERTIAL}
        levels.white.update(_aliased_noise(octaves))
    return levels, aids


def _delay(series: Series, residual: Callable[[Series], Floats]) -> float:
    """The delay at which a signal's changes best match the IMU's."""
    series = series.rows(slice(None, None, max(int(const.STEP / series.period), 1)))
    if len(series) < 3 * _LAGS[-1]:
        return 0.0
    times = series.time - _DELAYS[:, None]
    tried = Series(times.ravel(), np.tile(series.values, (len(_DELAYS), 1)))
    # Each delay's channels lie side by side.
    left = Series(series.time, np.hstack(np.split(residual(tried), len(_DELAYS))))
    sizes = [np.sqrt(np.abs(left.curvature(lag).values)).mean(axis=0) for lag in _LAGS]
    costs = np.reshape(sizes, (len(_LAGS), len(_DELAYS), -1)).mean(axis=2).prod(axis=0)
    costs **= 1 / len(_LAGS)
    # With too little motion to tell, the costs are all alike, and the least delay is as good.
    fair = _DELAYS[costs <= const.DELAY_TIE * costs.min()]
    if len(fair) > len(_DELAYS) / 3:
        return float(min(np.abs(fair)))
    return float(fair[np.argmin(np.abs(fair - np.median(fair)))])


def places(series: Series, time: Floats, step: float) -> Ints:
    """The step that is nearest to each sample."""
    return np.asarray(np.rint((series.time - time[0]) / step), np.int64)


def thinned(series: Series, time: Floats, step: float, name: str) -> Series:
    """The sample nearest to each step, unless another there is a gross outlier."""
    place = places(series, time, step)
    inside = (place >= 0) & (place < len(time))
    series, place = series.rows(inside), place[inside]
    apart = np.abs(series.values - series.median(3 * step, const.FEWEST).values).max(axis=1)
    rank = np.where(apart > GROUPS[name].tolerance, -apart, np.abs(series.time - time[place]))
    order = np.lexsort((rank, place))
    chosen = order[np.diff(place[order], prepend=-1) > 0]
    return Series(series.time[chosen], series.values[chosen])


def _noise(name: str, series: Series, views: list[Floats], time: Floats) -> tuple[Floats, Floats]:
    """An aid's white noise and random walk, each by the quietest of some views of its samples."""

    def roughness(lag: int, seconds: float) -> Floats:
        bends = (Series(series.time, view).curvature(lag) for view in views)
        return np.asarray(np.min([deviation(one, time, seconds) for one in bends], axis=0))

    white = roughness(1, const.NOISE_WINDOW)
    slow = roughness(max(round(1 / series.period), 1), 2 * const.NOISE_WINDOW)
    walk = np.sqrt(3 * np.maximum(slow**2 - white**2, 0))
    ceiling = const.NOISE_CEILING * GROUPS[name].tolerance
    return np.clip(white, GROUPS[name].noise, ceiling), np.minimum(walk, ceiling)


def _aliased_noise(octaves: dict[str, tuple[Floats, Floats]]) -> dict[str, Floats]:
    """Vibration that aliases to zero frequency is as strong as the floor of the spectrum.

    That floor is read in the quietest octave above the motion itself. But where samples come at
    about the rotors' own rate, their vibration is folded about zero, and the accelerometer's
    spectrum rises all the way down. If it gets loud, the lowest octave is the guide, for the gyro
    too. A shock is sampled by chance, so each step's own level counts as well.
    """
    usual = {name: np.median(levels, axis=1) for name, (levels, _) in octaves.items()}
    rising = (np.diff(usual["accel"], axis=0) > 0).all(axis=0)
    least = np.maximum(const.FOLDED * usual["accel"][0], const.NOTABLE * const.ACCEL_TOLERANCE)
    folded = (rising & (usual["accel"][-1] > least)).sum() > 1
    white = {}
    for name, (levels, own) in octaves.items():
        chosen = np.full(3, -1) if folded else np.argmin(usual[name], axis=0)
        level = np.maximum(levels * (const.FOLDED_GAIN if folded else 1.0), np.abs(own) / 2)
        white[name] = level[chosen, :, np.arange(3)].T
    return white


def _octaves(series: Series, time: Floats, step: float) -> tuple[Floats, Floats]:
    """The level (octaves, N, 3) of each octave from the top down, and each step's own value of it,
    by shifting the octave to zero frequency and taking the step's mean."""
    bent, count = series.curvature(), max(step / series.period, 1.0)
    rows, width = np.arange(len(bent), dtype=float), round(count)
    middle = np.rint(np.interp(time + step / 2, bent.time, rows))
    inside = (middle > width) & (middle < len(bent) - 1 - width)
    levels, own = [], []
    for samples in 2 ** np.arange(1, const.OCTAVES + 1):  # in a cycle
        if samples > 2 and samples * series.period >= 1 / const.MOTION_BAND:
            break
        wave = np.cos(2 * np.pi / samples * np.arange(samples))
        gain = (2 * np.sin(np.pi / samples)) ** 2 * np.sqrt(np.mean(wave**2) / 6)
        # Summed twice, the window is a triangle, which lets little through from other octaves.
        total = Series(rows, np.empty(bent.values.shape))
        sum_twice(np.ascontiguousarray(bent.values), wave / gain, total.values)
        folded = total.at(middle + width) - 2 * total.at(middle) + total.at(middle - width)
        own.append(folded * inside[:, None] / np.sqrt(count * (2 * width**3 + width) / 3))
        levels.append(deviation(Series(time, own[-1]), time))
    return np.array(levels), np.array(own)
