"""The IMU between the samples of the model's grid, and the attitude to linearise about.

The gyros are integrated once, into a *gyro frame* that drifts slowly against north-east-down. An
*alignment* (N, 3, 3) turns that frame into north-east-down at each sample of the grid. It need only
be near the truth: the filter estimates its error, and takes its changes as known.
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Flags, Floats, runs
from trimtab.vehicle.navigation.rotations import matrices_of, turn
from trimtab.vehicle.navigation.strapdown import strapdown
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.sampled import sum_twice
from trimtab.vehicle.series import Series, deviation
from trimtab.vehicle.sources import GRAVITY

SLOWEST = 0.15  # s between samples that can still be integrated
DOWN = np.array([0.0, 0.0, GRAVITY])

MOTION = 6.0  # Hz, above which an airframe only vibrates
GAP = 0.12  # s, or 2.5 periods if those are longer
LOST = 0.7  # s
_MATCHING = 8.0  # s over which gravity and the field are matched, where no attitude is logged


@dataclass(frozen=True, eq=False)
class Inertial:
    """The step from each of N samples at `time` to the next, which is `sound` if the IMU covers it.

    `force` and `rate` (N, 3) are means in the body frame. `force_noise` and `rate_noise` (N, 3)
    are the deviations of those means that come from sampling a vibrating body.
    """

    time: Floats
    step: float
    orientation: Series  # the body in the gyro frame
    velocity: Series  # the integral of specific force in the gyro frame
    sound: Flags
    force: Floats
    rate: Floats
    force_noise: Floats
    rate_noise: Floats

    def body(self, time: Floats) -> Floats:
        """The rotations from the body to the gyro frame."""
        return matrices_of(self.orientation.at(time))

    def gained(self, start: Floats, end: Floats) -> Floats:
        return self.velocity.at(end) - self.velocity.at(start)


def integrate(recording: Recording, time: Floats, step: float) -> Inertial:
    accel, gyro = (recording[name].between(time[0] - 2, time[-1] + 2) for name in ("accel", "gyro"))
    if max(accel.period, gyro.period) > SLOWEST or min(len(accel), len(gyro)) < 10:
        level, zeros = Series(time[:1], np.eye(4)[:1]), np.zeros((len(time), 3))
        return Inertial(time, step, level, Series(time, zeros), zeros[:, 0] > 0, *[zeros] * 4)
    q, v = strapdown(accel.time, gyro.at(accel.time), np.ascontiguousarray(accel.values))
    sound = _covered(accel, time, step) & _covered(gyro, time, step)
    means = (one.mean(time + step / 2, step) for one in (accel, gyro))
    noises = (_sampling_noise(one, time, step) for one in (accel, gyro))
    return Inertial(
        time, step, Series(accel.time, q), Series(accel.time, v), sound, *means, *noises
    )


def _covered(series: Series, time: Floats, step: float) -> Flags:
    edges = np.concatenate([[time[0] - 9], series.time, [time[-1] + 9]])
    gaps = np.diff(edges)
    lost = np.append(0, np.cumsum(np.where(gaps > max(GAP, 2.5 * series.period), gaps, 0)))
    return np.asarray(np.interp(time + step, edges, lost) == np.interp(time, edges, lost))


def _sampling_noise(series: Series, time: Floats, step: float) -> Floats:
    """Vibration that folds down to zero frequency is as strong as the floor of the spectrum.

    That floor is read in the quietest of some bands above the motion itself, by shifting the band
    to zero and taking each step's mean. A shock is a matter of luck to sample, so each step also
    answers for its own.
    """
    bent, count = series.curvature(), max(step / series.period, 1.0)
    rows, width = np.arange(len(bent), dtype=float), round(count)
    middle = np.rint(np.interp(time + step / 2, bent.time, rows))
    inside = (middle > width) & (middle < len(bent) - 1 - width)
    levels, own = [], []
    for samples in [2, *(n for n in (4, 8, 16, 32) if n * series.period < 1 / MOTION)]:
        wave = np.cos(2 * np.pi / samples * np.arange(samples))
        gain = 4 * np.sin(np.pi / samples) ** 2 / np.sqrt(6) * np.sqrt(np.mean(wave**2))
        # Summed twice, the window is a triangle, which lets little through from other bands.
        total = Series(rows, np.empty(bent.values.shape))
        sum_twice(np.ascontiguousarray(bent.values), wave / gain, total.values)
        folded = total.at(middle + width) - 2 * total.at(middle) + total.at(middle - width)
        own.append(folded * inside[:, None] / np.sqrt(count * (2 * width**3 + width) / 3))
        levels.append(deviation(Series(time, own[-1]), time, 4.0))
    quietest = np.argmin(np.median(levels, axis=1), axis=0), slice(None), np.arange(3)
    return np.asarray(np.maximum(np.array(levels), np.abs(own) / 2)[quietest].T)


def first_alignment(recording: Recording, inertial: Inertial) -> Floats:
    """From the autopilot's attitude where that was logged throughout, or else from the sensors."""
    time = inertial.time
    attitude = recording["attitude"].between(time[0] - 2, time[-1] + 2)
    if len(attitude) > 1:
        near = np.diff(np.searchsorted(attitude.time, time[:, None] + [-1.5, 1.5]))[:, 0] > 0
        if near[inertial.sound].all():
            return np.asarray(matrices_of(attitude.at(time)) @ inertial.body(time).mT)
    # The gyro frame is lost in a long gap, so what lies on each side is matched by itself.
    gaps = [gap for gap in runs(~inertial.sound) if (gap[1] - gap[0]) * inertial.step > LOST]
    pieces = np.split(time, [k for gap in gaps for k in (gap[0] + 1, gap[1])])
    return np.concatenate([_matched(recording, inertial, piece) for piece in pieces if len(piece)])


def _matched(recording: Recording, inertial: Inertial, time: Floats) -> Floats:
    """Wahba's problem at each sample: specific force against GPS, and the field against north."""
    velocity, mag = recording["velocity"], recording["mag"]
    start, end = np.maximum(time - 1, time[0]), np.minimum(time + 1, time[-1])
    span = np.maximum(end - start, inertial.step)[:, None]
    felt = inertial.gained(start, end) / span
    moved = np.pad(velocity.at(end) - velocity.at(start), ((0, 0), (0, 1))) / span
    pairs = (moved - DOWN)[:, :, None] * felt[:, None, :]
    if len(mag):
        field = turn(inertial.body(time), mag.at(time))
        up = Series(time, felt).mean(time, _MATCHING) - [0, 0, 1e-9]
        level = field - up * ((field * up).sum(axis=1) / (up**2).sum(axis=1))[:, None]
        pairs[:, 0] += 2 * level / np.maximum(np.linalg.norm(level, axis=1, keepdims=True), 1e-9)
    series = Series(time, pairs.reshape(-1, 9))
    # In a hover with no compass, the heading comes from manoeuvres further away.
    nearby = series.mean(time, _MATCHING) + 0.05 * series.mean(time, 20 * _MATCHING)
    U, _, Vt = np.linalg.svd(nearby.reshape(-1, 3, 3))
    U[:, :, 2] *= np.linalg.det(U @ Vt)[:, None]
    return np.asarray(U @ Vt)
