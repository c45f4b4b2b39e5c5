"""Strapdown integration between the filter's steps, and the attitude to linearise about.

The gyros are integrated once, into a *gyro frame* that drifts slowly against north-east-down. An
*alignment* (N, 3, 3) turns that frame into north-east-down at each step. It need only be near the
truth: the filter estimates its error, and takes its changes as known attitude resets.

With no attitude on record, the alignment A solves Wahba's problem, to maximise Σ rᵀ A b over
vectors b in the gyro frame and r in north-east-down: A = U diag(1, 1, det U Vᵀ) Vᵀ, where
Σ r bᵀ = U S Vᵀ. See Markley (1988), "Attitude determination using vector observations and the
singular value decomposition".
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Flags, Floats, runs
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation.rotations import matrices_of, turn
from trimtab.vehicle.navigation.strapdown import strapdown
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GRAVITY

DOWN = np.array([0.0, 0.0, GRAVITY])
_TINY = 1e-9  # keeps a zero length or a rounded time from deciding anything


@dataclass(frozen=True, eq=False)
class Inertial:
    """The IMU over the step from each of N times to the next, where it has `covered` (N,) that.

    `force` and `rate` (N, 3) are the means of specific force and angular rate in the body frame.
    `pace` is the length in true seconds of one second of the log's clock.
    """

    time: Floats
    step: float
    orientation: Series  # the body in the gyro frame
    velocity: Series  # the integral of specific force in the gyro frame
    covered: Flags
    force: Floats
    rate: Floats
    pace: float = 1.0

    def body(self, time: Floats) -> Floats:
        """The rotations from the body to the gyro frame."""
        return matrices_of(self.orientation.at(time))

    def delta_v(self, start: Floats, end: Floats) -> Floats:
        return self.velocity.at(end) - self.velocity.at(start)

    def velocity_change(self, alignment: Floats) -> Floats:
        """In north-east-down (N, 3), over each step, with gravity; zero where it is not covered."""
        gained = turn(alignment, self.delta_v(self.time, self.time + self.step))
        return np.asarray((gained + DOWN * self.step * self.pace) * self.covered[:, None])


def integrate(
    accel: Series, gyro: Series, time: Floats, step: float, pace: float = 1.0
) -> Inertial:
    accel, gyro = (one.between(time[0] - 2, time[-1] + 2) for one in (accel, gyro))
    slow = max(accel.period, gyro.period) > const.SLOWEST_IMU
    if slow or min(len(accel), len(gyro)) < const.FEWEST:
        level, zeros = Series(time[:1], np.eye(4)[:1]), np.zeros((len(time), 3))
        return Inertial(time, step, level, Series(time, zeros), zeros[:, 0] > 0, zeros, zeros)
    q, v = strapdown(pace * accel.time, gyro.at(accel.time), np.ascontiguousarray(accel.values))
    covered = _covered(accel, time, step) & _covered(gyro, time, step)
    force, rate = (one.mean(time + step / 2, step) for one in (accel, gyro))
    orientation, velocity = Series(accel.time, q), Series(accel.time, v)
    return Inertial(time, step, orientation, velocity, covered, force, rate, pace)


def _covered(series: Series, time: Floats, step: float) -> Flags:
    longest = max(const.FINE_STEP, const.GAP * series.period)
    edges = np.concatenate([[time[0] - const.TREND], series.time, [time[-1] + const.TREND]])
    gaps = edges[1:] - edges[:-1]
    lost = np.concatenate([[0], np.cumsum(gaps * (gaps > longest))])
    return np.asarray(np.interp(time + step, edges, lost) < np.interp(time, edges, lost) + _TINY)


def first_alignment(recording: Recording, inertial: Inertial) -> Floats:
    """From the autopilot's attitude where that was logged throughout, or else from the sensors."""
    time = inertial.time
    attitude = recording["attitude"].between(time[0] - 2, time[-1] + 2)
    if len(attitude):
        nearby = np.searchsorted(attitude.time, time[:, None] + [-2, 2])
        if (nearby[:, 1] > nearby[:, 0])[inertial.covered].all():
            # Outside its samples, the attitude is carried on by the gyros.
            inside = np.clip(time, *attitude.time[[0, -1]])
            return np.asarray(matrices_of(attitude.at(inside)) @ inertial.body(inside).mT)
    # The gyro frame is lost in a long gap, so what lies on each side is aligned by itself.
    gaps = [gap for gap in runs(~inertial.covered) if gap[1] - gap[0] > 3]
    pieces = np.split(time, [k for gap in gaps for k in (gap[0] + 1, gap[1])])
    return np.concatenate([_wahba(recording, inertial, piece) for piece in pieces if len(piece)])


def _wahba(recording: Recording, inertial: Inertial, time: Floats) -> Floats:
    """At each time: specific force against GPS's acceleration, and the field against north."""
    velocity, mag = recording["velocity"], recording["mag"]
    start, end = (np.clip(time + way, *inertial.velocity.time[[0, -1]]) for way in (-1, 1))
    if len(time) > 1:
        start, end = np.maximum(start, time[0]), np.minimum(end, time[-1])
    span = np.maximum(end - start, inertial.step)[:, None]
    force = inertial.delta_v(start, end) / span
    acceleration = np.pad(velocity.at(end) - velocity.at(start), ((0, 0), (0, 1))) / span
    pairs = (acceleration - DOWN)[:, :, None] * force[:, None, :]
    if len(mag):
        field = turn(inertial.body(time), mag.at(time))
        up = Series(time, force).mean(time, const.TREND) - _TINY * DOWN
        level = field - up * ((field * up).sum(axis=1) / (up**2).sum(axis=1))[:, None]
        pairs[:, 0] += 2 * level / np.maximum(np.linalg.norm(level, axis=1, keepdims=True), _TINY)
    series = Series(time, pairs.reshape(len(time), -1))
    # In a hover with no compass, the heading comes from manoeuvres further away.
    sums = sum(series.mean(time, width) / width for width in (const.TREND, const.LONGEST_PAUSE))
    U, _, Vt = np.linalg.svd(np.reshape(sums, (-1, 3, 3)))
    U[:, :, 2] *= np.linalg.det(U @ Vt)[:, None]
    return np.asarray(U @ Vt)
