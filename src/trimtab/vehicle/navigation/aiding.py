"""The barometer, GPS and compass on the model's grid, with their delays and noise from the log.

Each level of noise has a floor, for what the log cannot show, and a ceiling, so that a sensor which
has gone wild cannot excuse itself.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.vehicle.navigation.inertial import DOWN, Inertial
from trimtab.vehicle.navigation.rotations import turn
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series, deviation
from trimtab.vehicle.sources import AIDING, GROUPS

_CEILING = 0.25  # of the tolerance
_DELAYS = np.arange(-0.1, 0.62, 0.02)  # s
_LAGS = (2, 5, 10)  # samples: a jerky flight shows a delay at the first, a smooth one at the last
_SPAN = 1.0  # s over which slower errors are measured


@dataclass(frozen=True, eq=False)
class Aid:
    """At most one sample at each of N places on the grid, taken `offset` (N,) seconds after it.

    `values` (N, channels) are NaN where there is none. `white` (N, channels) is the deviation of
    its noise, and `wander` how far its error moves in a second.
    """

    values: Floats
    offset: Floats
    white: Floats
    wander: Floats
    delay: float

    def series(self, time: Floats) -> Series:
        return Series(time + self.offset, self.values).rows(np.isfinite(self.values[:, 0]))


def gather(recording: Recording, inertial: Inertial, alignment: Floats) -> dict[str, Aid]:
    time = inertial.time
    raw = {name: recording[name].between(time[0] - 1, time[-1] + 1) for name in AIDING}
    gain = turn(alignment, inertial.gained(time, time + inertial.step)) + DOWN * inertial.step
    coasting = Series(time + inertial.step, np.cumsum(gain * inertial.sound[:, None], axis=0))
    delays = dict.fromkeys(AIDING, 0.0)
    if inertial.sound.any():
        gps = _delay(raw["velocity"], lambda one: one.values - coasting.at(one.time)[:, :2])
        delays |= dict.fromkeys(("position", "height", "velocity", "climb"), gps)
        delays["mag"] = _delay(raw["mag"], lambda one: turn(inertial.body(one.time), one.values))
    picked = {
        name: thinned(Series(one.time - delays[name], one.values), time, inertial.step, name)
        for name, one in raw.items()
    }
    flown = np.hstack([picked[name].integral.at(time) for name in ("velocity", "climb")])
    path = Series(time, flown)

    def rest(name: str, series: Series) -> Floats:
        """What is left of a signal when the motion that the others saw is taken out."""
        if name == "mag":
            # The field's strength owes nothing to the attitude; its noise stands for each axis's.
            return np.repeat(np.linalg.norm(series.values, axis=1, keepdims=True), 3, axis=1)
        if name in ("velocity", "climb"):
            coasted = coasting.at(series.time)
            return series.values - (coasted[:, :2] if name == "velocity" else -coasted[:, 2:])
        travelled = path.at(series.time)
        return series.values - (travelled[:, :2] if name == "position" else travelled[:, 2:])

    return {
        name: _aid(name, one, Series(one.time, rest(name, one)), inertial, delays[name])
        for name, one in picked.items()
    }


def _delay(series: Series, rest: Callable[[Series], Floats]) -> float:
    """The delay at which a signal's changes best match the IMU's."""
    series = series.rows(slice(None, None, max(int(0.2 / series.period), 1)))
    if len(series) < 3 * _LAGS[-1]:
        return 0.0
    times = series.time - _DELAYS[:, None]
    tried = Series(times.ravel(), np.tile(series.values, (len(_DELAYS), 1)))
    # Each delay's channels lie side by side.
    left = Series(series.time, np.hstack(np.split(rest(tried), len(_DELAYS))))
    sizes = [np.sqrt(np.abs(left.curvature(lag).values)).mean(axis=0) for lag in _LAGS]
    costs = np.reshape(sizes, (len(_LAGS), len(_DELAYS), -1)).mean(axis=2).prod(axis=0)
    costs **= 1 / len(_LAGS)
    # With too little motion to tell, the costs are all alike, and the least delay is as good.
    fair = _DELAYS[costs <= 1.01 * costs.min()]
    return float(
        fair[np.argmin(np.abs(fair - np.median(fair)))] if len(fair) < 15 else min(np.abs(fair))
    )


def thinned(series: Series, time: Floats, step: float, name: str) -> Series:
    """The sample nearest to each place on the grid, unless another there is a gross outlier."""
    series = series.between(time[0] - step / 2.001, time[-1] + step / 2.001)
    place = np.rint((series.time - time[0]) / step).astype(np.int64)
    apart = np.abs(series.values - series.rolling(50, 3 * step, 5).values).max(axis=1)
    rank = np.where(apart > GROUPS[name].tolerance, -apart, np.abs(series.time - time[place]))
    order = np.lexsort((rank, place))
    chosen = order[np.diff(place[order], prepend=-1) > 0]
    return Series(series.time[chosen], series.values[chosen])


def _aid(name: str, series: Series, rest: Series, inertial: Inertial, delay: float) -> Aid:
    time, group = inertial.time, GROUPS[name]
    place = np.rint((series.time - time[0]) / inertial.step).astype(np.int64)
    values, offset = np.full((len(time), len(group.channels)), np.nan), np.zeros(len(time))
    values[place], offset[place] = series.values, series.time - time[place]

    def roughness(lag: int, seconds: float) -> Floats:
        # Taking out the motion brings in the noise of those that saw it, which may be the greater.
        own, left = (deviation(one.curvature(lag), time, seconds) for one in (series, rest))
        return left if name == "mag" else np.asarray(np.minimum(own, left))

    white, lag = roughness(1, 6.0), max(round(_SPAN / rest.period), 1)
    # A random walk that moves by one in a second has second differences of √2 at that lag.
    wander = np.sqrt(np.maximum(roughness(lag, 12.0) ** 2 - white**2, 0) * 3)
    ceiling = _CEILING * group.tolerance
    return Aid(
        values, offset, np.clip(white, group.noise, ceiling), np.minimum(wander, ceiling), delay
    )
