"""How healthy sensors err in flight: what the log shows of it, and what physics adds.

A sensor's error is white noise, plus states that each forget their value over a `memory`.
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.vehicle.navigation.aiding import Aid
from trimtab.vehicle.navigation.inertial import Inertial
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GRAVITY

_CLEAR = 3.0  # m above the ground, from where wash and buried steel no longer matter
POOR = 2.5  # m/s: a receiver that owns up to more is not excused for it
CLOSE, LONGEST_CLOSE = 4.0, 12.0  # s after take-off and before landing


@dataclass(frozen=True, eq=False)
class Drift:
    """A state with a `prior` deviation, which moves by `wander` (N, width or 1) in a second."""

    prior: float
    memory: float
    wander: Floats


@dataclass(frozen=True, eq=False)
class Conditions:
    """What a sensor's errors depend on, each (N, 1). `low` is 1 near take-off and landing."""

    speed: Floats
    climb: Floats
    height: Floats
    acceleration: Floats
    turning: Floats
    low: Floats
    speed_accuracy: Floats  # by the GPS receiver's own account
    winged: bool


@dataclass(frozen=True, eq=False)
class Errors:
    """Deviations (N, channels) of each step's mean force and rate, and of each aid's samples."""

    force: Floats
    rate: Floats
    white: dict[str, Floats]
    drifts: dict[str, Drift]


def conditions_of(
    recording: Recording, flight: Flight, inertial: Inertial, aids: dict[str, Aid], moved: Floats
) -> Conditions:
    """`moved` (N, 3) is the acceleration over each step."""
    time = inertial.time

    def steady(name: str, seconds: float) -> Floats:
        return aids[name].series(time).rolling(50, seconds).at(time)

    def lately(vectors: Floats) -> Floats:
        length = np.linalg.norm(vectors, axis=1, keepdims=True) * inertial.sound[:, None]
        return np.asarray(np.maximum(Series(time, length).mean(time, 1.0), length))

    height = steady("baro" if len(aids["baro"].series(time)) else "height", 2.0)
    low = _near_ground(time - time[0], height[:, 0])
    if flight.landed:
        low |= _near_ground(time[-1] - time[::-1], height[::-1, 0])[::-1]
    # Not by the barometer, or its drift would pass for an error of its scale.
    climbs = aids["climb"].series(time)
    risen = climbs.integral.at(time) if len(climbs) else steady("height", 2.0)
    return Conditions(
        speed=np.linalg.norm(steady("velocity", 1.0), axis=1, keepdims=True),
        climb=np.abs(steady("climb", 1.0)),
        height=risen - risen[0],
        acceleration=lately(moved),
        turning=lately(inertial.rate),
        low=low[:, None].astype(float),
        speed_accuracy=np.minimum(recording["speed_accuracy"].at(time), POOR),
        winged=recording.winged,
    )


def _near_ground(elapsed: Floats, height: Floats) -> np.ndarray[tuple[int], np.dtype[np.bool_]]:
    never_clear = np.maximum.accumulate(height) < height[0] + _CLEAR
    return np.asarray((elapsed < CLOSE) | (never_clear & (elapsed < LONGEST_CLOSE)))


def _sum(*parts: Floats | float) -> Floats:
    """The deviation of a sum of independent errors."""
    return np.sqrt(sum(np.square(part) for part in parts))


def errors_of(inertial: Inertial, aids: dict[str, Aid], now: Conditions) -> Errors:
    one, root = np.ones_like(now.speed), np.sqrt(inertial.step)
    # Scale factors and alignments are good to a per cent or two, and stamps to some 50 ms.
    force = _sum(inertial.force_noise, 0.02 / root, 0.03 * now.acceleration / root)
    rate = _sum(inertial.rate_noise, 0.001 / root, 0.015 * now.turning / root)
    # Without the IMU, all that is known is how hard such a vehicle manoeuvres.
    force = np.where(inertial.sound[:, None], force, 0.5 * GRAVITY / root)
    rate = np.where(inertial.sound[:, None], rate, 0.05 / root)
    # Air that flows past the barometer lowers its pressure by a share of the dynamic head, which
    # changes with attitude far more on a multirotor than on a wing.
    head = now.speed**2 / (2 * GRAVITY)
    gusts = (0.04 if now.winged else 0.3) * head
    lever, field = 0.2 * now.turning, 0.5 * now.turning
    baro, mag = aids["baro"], aids["mag"]
    white = {
        "baro": _sum(baro.white, 0.1 * now.climb, 1.5 * now.low),
        "position": _sum(aids["position"].white, 0.03 * now.speed),
        "height": _sum(aids["height"].white, 0.05 * now.climb),
        "velocity": _sum(aids["velocity"].white, 0.05 * now.acceleration, lever),
        "climb": _sum(aids["climb"].white, 0.05 * now.acceleration, lever),
        "mag": _sum(mag.white, 0.03 * field),
    }
    position, velocity = (
        np.hstack([aids[name].wander for name in pair])
        for pair in (("position", "height"), ("velocity", "climb"))
    )
    velocity = np.maximum(velocity, now.speed_accuracy - 0.4)
    drifts = {
        "accel_bias": Drift(0.25, 300.0, _sum(0.01 * one, 0.03 * now.low)),
        "gyro_bias": Drift(0.005, 1000.0, 0.0002 * one),
        "baro_offset": Drift(30.0, np.inf, _sum(0.12 * one, 0.5 * now.low)),
        "baro_gust": Drift(2.0, 2.0, _sum(0.2, baro.wander, gusts, 2.0 * now.low)),
        "baro_scale": Drift(0.08, np.inf, 0 * one),
        "baro_airflow": Drift(0.25, 300.0, 0.02 * one),
        # A receiver integrates its own velocity, errors and all.
        "gps_error": Drift(
            4.0, 100.0, _sum(np.array([0.25, 0.25, 0.35]), np.minimum(position, 0.8), velocity)
        ),
        "gps_velocity_error": Drift(0.5, 4.0, _sum(0.12, velocity, 0.05 * now.acceleration)),
        "field": Drift(0.3, np.inf, _sum(0.002 * one, 0.04 * now.low)),
        # A flight that stays nearly level cannot tell an offset along z from an error of scale.
        "mag_offset": Drift(0.2, np.inf, 0 * one),
        "mag_bias": Drift(0.025, 15.0, _sum(0.005, mag.wander, 0.03 * field, 0.02 * now.low)),
    }
    return Errors(force, rate, white, drifts)
