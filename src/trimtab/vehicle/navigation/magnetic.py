"""A compass's standing errors: how it is turned, and its offset, scale and interference.

With the attitude C, the Earth's field B and the motors' load I, a compass reads

    m = s Rᵀ Cᵀ B + b + k I.

Two residuals judge a correction of it. The *static* one is m - Cᵀ B, where the heading in C is the
GPS track's; where that is unknown it is the compass's own, which leaves strength and dip. The
*turning* one is m(t + T) - D m(t), for the body's rotation D in that time by the gyro. It needs no
heading and no place, and is blind to steel nearby while the vehicle stays where it is.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, quantile
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation.rotations import exponential, matrices_of, turn
from trimtab.vehicle.navigation.track import planar, unbroken
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series


@dataclass(frozen=True, eq=False)
class Sightings:
    """Some samples `read` (n, 3), with the `attitude` (n, 3, 3) at each `time`. Its heading is to
    be believed where it is `headed`. `earth` (3,) is the field, in the compass's units."""

    time: Floats
    read: Floats
    attitude: Floats
    headed: Flags
    earth: Floats

    @property
    def strength(self) -> float:
        return float(np.linalg.norm(self.earth))

    @property
    def has_heading(self) -> bool:
        return bool(self.headed.mean() > 1 / 4)

    def mended(self, read: Floats) -> "Sightings":
        return replace(self, read=read)

    def errors(self) -> Floats:
        """The static residual (n, 3), in north-east-down."""
        field = turn(self.attitude, self.read)
        error = field - self.earth
        level = np.maximum(np.hypot(*field.T[:2]), 1e-9)
        along = field[:, :2] * (1 - np.hypot(*self.earth[:2]) / level)[:, None]
        error[:, :2] = np.where(self.headed[:, None], error[:, :2], along)
        return np.asarray(error)

    def body_errors(self) -> Floats:
        return turn(self.attitude.mT, self.errors())

    def excess(self) -> Floats:
        """Each error (n,) over the most that is allowed. A level one turns the heading, and so
        counts for more where the field is steep."""
        error = self.errors()
        level = max(const.LEVEL_ERROR * float(np.hypot(*self.earth[:2])), const.MAG_TOLERANCE)
        whole = np.linalg.norm(error, axis=1) / (const.FIELD_ERROR * self.strength)
        return np.asarray(np.maximum(whole, np.abs(planar(error)) / level))

    def usual_excess(self) -> float:
        """The median, or that of the samples with a heading if they are enough to say more."""
        excess = self.excess()
        headed = excess[self.headed] if self.has_heading else excess
        return float(max(quantile(excess), quantile(headed)))


class Turns(NamedTuple):
    """Pairs of samples (n, 3), read at the times `first` and `last`, between which the body's
    `rotation` (n, 3, 3) should carry the one into the other."""

    first: Floats
    last: Floats
    before: Floats
    after: Floats
    rotation: Floats

    def residual(self, matrix: Floats, offset: Floats | float = 0.0) -> Floats:
        """The turning residual (..., n, 3) of the readings `matrix` (..., 3, 3) (m - `offset`)."""
        before, after = ((one - offset) @ matrix.mT for one in (self.before, self.after))
        return np.asarray(after - np.vecdot(self.rotation, before[..., None, :]))

    def costs(self, matrices: Floats, offset: Floats | float = 0.0) -> Floats:
        """Its mean length for each matrix, with a floor that stands for having no pairs."""
        lengths = np.linalg.norm(self.residual(matrices, offset), axis=-1)
        return np.asarray(lengths.sum(axis=-1) / max(len(self.first), 1) + const.MAG_NOISE / 2)


def spread_out(series: Series, start: float, end: float) -> Series:
    """No more samples than a fit has use for."""
    series = series.between(start, end)
    stride = max(len(series) // const.MOST_SIGHTINGS, int(const.STEP / series.period), 1)
    return series.rows(slice(None, None, stride))


def turns_of(recording: Recording, mag: Series, start: float, end: float, apart: float) -> Turns:
    """Pairs about `apart` seconds long, but for those in which the body turns too far to follow."""
    mag = mag.between(start, end)
    early = spread_out(mag, start, end - apart)
    late = mag.time.searchsorted(early.time + apart - min(mag.period, apart) / 2)
    late = np.minimum(late, len(mag) - 1)
    first, last, gyro = early.time, mag.time[late], recording["gyro"].between(start - 1, end + 1)
    if gyro.period <= const.SLOWEST_IMU:
        angle = gyro.integral.at(last) - gyro.integral.at(first)
        rotation, small = exponential(-angle), np.linalg.norm(angle, axis=1) < const.FOLLOWED_TURN
        known = unbroken(gyro, (first + last) / 2, apart / 2)
    elif len(attitude := recording["attitude"].between(start - 1, end + 1)):
        rotation = matrices_of(attitude.at(last)).mT @ matrices_of(attitude.at(first))
        small = np.trace(rotation, axis1=1, axis2=2) > 1 + 2 * np.cos(const.FOLLOWED_TURN)
        known = unbroken(attitude, (first + last) / 2, apart / 2)
    else:
        rotation = np.zeros((len(first), 3, 3))
        known = small = np.zeros(len(first), dtype=bool)
    kept = known & small & (last > first) & (last < first + 2 * apart)
    return Turns(*(one[kept] for one in (first, last, early.values, mag.values[late], rotation)))


class Pull(NamedTuple):
    """k (3,), the deviation of its length, and the share of the turning residual's power that
    it explains."""

    gain: Floats
    sigma: float
    explained: float


def pull_of(turns: Turns, load: Series) -> Pull:
    """By least squares on the turning residual. A turn's own errors lower its pair's weight."""
    angle = np.arccos(np.clip((np.trace(turns.rotation, axis1=1, axis2=2) - 1) / 2, -1, 1))
    weight = 1 / np.hypot(1, angle / const.NONLINEAR * 4)[:, None]
    change = (load.at(turns.last) - load.at(turns.first)) * weight
    residual = turns.residual(np.eye(3)) * weight
    power, whole = float((change**2).sum()), float((residual**2).sum())
    if not power * whole:
        return Pull(np.zeros(3), np.inf, 0.0)
    gain = (change * residual).sum(axis=0) / power
    left = max(whole - power * float(gain @ gain), 0.0)
    # Pairs overlap, so only one in each pair's length is independent.
    independent = max(float(np.ptp(turns.first) / np.mean(turns.last - turns.first)), 1.0)
    return Pull(gain, float(np.sqrt(left / power / independent)), 1 - left / whole)
