"""The GPS track beside dead reckoning, with no filter: what they share in the band of manoeuvres.

Each velocity is band-passed, b(t) = 2 v(t) - v(t - 1 s) - v(t + 1 s), which takes out the IMU's
biases. With north and east as one complex number, GPS gives g and dead reckoning gives u, and

    g(t) = exp(iψ) u(t - τ) + noise,

where ψ is the error of the heading and τ the receiver's lag. Over a window, ψ is the argument of
Σ g ū, and the coherence |Σ g ū| / √(Σ |g|² Σ |u|²) says how well it is known. See Bendat and
Piersol (2010), "Random Data", chapters 5 and 9.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

from trimtab.arrays import Flags, Floats, quantile
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation.inertial import Inertial, first_alignment, integrate
from trimtab.vehicle.navigation.rotations import matrices_of
from trimtab.vehicle.recording import Recording, once
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GRAVITY

Complexes = NDArray[np.complex128]
Signal = TypeVar("Signal", Floats, Complexes)


@dataclass(frozen=True, eq=False)
class Reckoning:
    """The attitude and the changes of velocity over a stretch, which owe nothing to its fixes."""

    recording: Recording
    inertial: Inertial
    alignment: Floats

    @property
    def time(self) -> Floats:
        return self.inertial.time

    def of(self, recording: Recording) -> "Reckoning":
        """That of another recording, which has the same IMU."""
        return Reckoning(recording, self.inertial, first_alignment(recording, self.inertial))

    def nearest(self, time: Floats) -> NDArray[np.intp]:
        steps = np.rint((time - self.time[0]) / self.inertial.step).astype(np.intp)
        return np.asarray(np.minimum(np.maximum(steps, 0), len(self.time) - 1))

    def attitude(self, time: Floats) -> Floats:
        """The rotations (n, 3, 3) from the body to north-east-down."""
        if self.inertial.covered.any() or not len(self.recording["attitude"]):
            return np.asarray(self.alignment[self.nearest(time)] @ self.inertial.body(time))
        return matrices_of(self.recording["attitude"].at(time))

    @cached_property
    def known(self) -> Flags:
        """The steps that have an attitude."""
        if self.inertial.covered.any():
            return self.inertial.covered
        return unbroken(self.recording["attitude"], self.time)

    @cached_property
    def acceleration(self) -> Series:
        """In north-east-down. With no IMU, it is that of a level flight on thrust or lift."""
        step = self.inertial.step
        if self.inertial.covered.any():
            return Series(
                self.time + step / 2, self.inertial.velocity_change(self.alignment) / step
            )
        down = self.attitude(self.time)[:, :, 2]
        return Series(self.time, -GRAVITY * down / np.maximum(down[:, 2:], 1 / 2) * [1, 1, 0])

    @cached_property
    def manoeuvres(self) -> Floats:
        """The band-passed velocity (N, 3), north, east and up; zero where it is not known."""
        whole = uniform_filter1d(1.0 * ~self.known, self.width(2 * const.MANOEUVRE_TIME)) < 1e-9
        return band(self.acceleration.integral, self.time) * [1, 1, -1] * whole[:, None]

    @cached_property
    def by_attitude(self) -> "Reckoning | None":
        """That of a rotorcraft with its IMU left out, as vibration may have spoilt the samples."""
        recording, inertial = self.recording, self.inertial
        if recording.winged or not (inertial.covered.any() and len(recording["attitude"])):
            return None
        return replace(self, inertial=replace(inertial, covered=np.zeros_like(inertial.covered)))

    def width(self, seconds: float) -> int:
        return round(seconds / self.inertial.step) | 1

    def turned(self, g: Complexes, u: Complexes) -> tuple[Complexes, Floats]:
        """exp(iψ) and the coherence, about each step along the last axis."""

        def near(values: Signal) -> Signal:
            return uniform_filter1d(values, self.width(2 * const.TREND), mode="constant")

        u = u * (g != 0)
        cross, power = near(g * u.conj()), near(np.abs(g * (u != 0)) ** 2) * near(np.abs(u) ** 2)
        size = np.abs(cross) + 1e-12
        return cross / size, size / np.sqrt(np.abs(power) + const.VELOCITY_NOISE**4 / 100)

    def heading_error(self) -> Floats:
        """ψ (N,) by the first receiver, and NaN where the manoeuvres do not show it."""
        velocity = self.recording["velocity"]
        late = Series(velocity.time - const.USUAL_DELAY, velocity.values)
        g, u = limited(planar(band(late, self.time))), limited(planar(self.manoeuvres))
        # In a spin, the antenna's arm and the accelerometer's bias draw circles of their own.
        spin = Series(self.time, self.inertial.rate).mean(self.time, 2 * const.MANOEUVRE_TIME)
        u = u * (np.linalg.norm(spin, axis=1) < const.FOLLOWED_TURN)
        phase, coherence = self.turned(g, u)
        seen = uniform_filter1d(1.0 * (g * u != 0), self.width(2 * const.TREND), mode="constant")
        error = np.where((coherence > const.COHERENT) & (seen > 1 / 3), np.angle(phase), np.nan)
        if np.isnan(error).mean() > const.MOSTLY and g.any() and self.by_attitude:
            return np.where(np.isnan(error), self.by_attitude.heading_error(), error)
        return error

    def level(self) -> Flags:
        """The steps whose tilt the mean specific force bears out, or has no say in."""
        if not self.inertial.covered.any():
            return self.known
        half, velocity = const.TREND / 2, self.recording["velocity"]
        gained = np.linalg.norm(
            velocity.at(self.time + half) - velocity.at(self.time - half), axis=1
        )
        felt = np.linalg.norm(self.acceleration.mean(self.time, const.TREND)[:, :2], axis=1)
        return np.asarray(self.known & (felt < gained / const.TREND + const.TILT_DOUBT * GRAVITY))


def reckon(recording: Recording, start: float, end: float) -> Reckoning:
    """On the filter's steps, which grow in a long stretch."""
    step = min(const.STEP * np.ceil((end - start) / const.STEP / const.MOST_STEPS), 1.0)
    time = np.arange(start, end, step)
    inertial = integrate(recording["accel"], recording["gyro"], time, step, clock_rate(recording))
    return Reckoning(recording, inertial, first_alignment(recording, inertial))


@once
def clock_rate(recording: Recording) -> float:
    """The seconds of GPS time in one of the autopilot's: 1, unless they plainly differ."""
    stamps = recording["gps_time"]
    apart = round(const.TREND / stamps.period)
    if not 0 < apart < len(stamps) / 2:
        return 1.0
    gained = stamps.values[apart:, 0] - stamps.values[:-apart, 0]
    rate = float(quantile(gained / (stamps.time[apart:] - stamps.time[:-apart])))
    # Far beyond that, it is a simulation that runs fast or a receiver's time that has stopped.
    return rate if const.SCALE_ERROR < abs(rate - 1) < const.WORST_CLOCK else 1.0


def unbroken(series: Series, time: Floats, reach: float = 0.0) -> Flags:
    """Whether there are samples with no gap, from `reach` seconds before each time to after it."""
    if len(series) < 2:
        return np.zeros(len(time), dtype=bool)
    gaps, before = series.gaps, series.time.searchsorted(time - reach, "right")
    after = series.time.searchsorted(time + reach) + 1
    return np.asarray((after <= len(series)) & (gaps[before] == gaps.take(after, mode="clip")))


def band(series: Series, time: Floats) -> Floats:
    """b(t) (N, channels), and zero where samples are lacking."""
    lag = const.MANOEUVRE_TIME
    series = series.between(time[0] - const.SETTLING, time[-1] + const.SETTLING)
    early, now, late = np.split(
        series.mean(np.concatenate([time - lag, time, time + lag]), lag / 2), 3
    )
    return np.asarray((2 * now - early - late) * unbroken(series, time, lag)[:, None])


def planar(vectors: Floats) -> Complexes:
    return vectors[:, 0] + 1j * vectors[:, 1]


def limited(values: Signal) -> Signal:
    """With no magnitude far above the usual ones, so that a glitch cannot rule a sum."""
    size = np.abs(values).astype(float)
    most = 3 * float(quantile(size[size > 0], const.MOSTLY)) if size.any() else 1.0
    return np.asarray(values * (most / np.maximum(size, most)))
