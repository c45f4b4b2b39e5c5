"""The errors of healthy sensors in flight: white noise, and first-order Gauss–Markov processes.

    b[k+1] = exp(-dt / τ) b[k] + w[k],    var w = q² dt

has the time constant τ, the density q and the steady deviation q √(τ / 2). Each level is what the
records show, plus what the flight's conditions add. See Maybeck (1979), "Stochastic Models,
Estimation, and Control", volume 1, chapter 4.
"""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation.levels import Levels
from trimtab.vehicle.sources import GRAVITY


class Conditions(NamedTuple):
    """What the errors depend on, each (N, 1) in SI units. `low` is 1 where the ground is near."""

    speed: Floats
    climb: Floats
    height: Floats
    acceleration: Floats
    turning: Floats
    low: Floats
    speed_accuracy: Floats  # as the GPS receiver reports it
    winged: bool

    @property
    def head(self) -> Floats:
        """The dynamic pressure, as a height of air."""
        return self.speed**2 / (2 * GRAVITY)


class GaussMarkov(NamedTuple):
    """`density` is a number, or (N, 1 or width). With no `prior`, the deviation at the start is
    twice the steady one."""

    density: Floats | float
    time_constant: float = np.inf
    prior: float | None = None

    @property
    def initial_deviation(self) -> Floats | float:
        if self.prior is not None:
            return self.prior
        return np.asarray(np.atleast_2d(self.density)[0] * np.sqrt(2 * self.time_constant))


class SensorErrors(NamedTuple):
    """`white` is as in `Levels`, and `processes` are by the name of their block of states."""

    white: dict[str, Floats]
    processes: dict[str, GaussMarkov]


def _rss(*parts: Floats | float) -> Floats:
    """The deviation of a sum of independent errors."""
    return np.sqrt(sum(part * part for part in parts))


def sensor_errors(levels: Levels, now: Conditions, covered: Flags, step: float) -> SensorErrors:
    """`covered` (N,) marks the steps that have IMU data."""
    own, walk, imu, root = levels.white, levels.walk, covered[:, None], np.sqrt(step)
    force = _rss(const.ACCEL_NOISE, const.SCALE_ERROR * now.acceleration) / root
    rate = _rss(const.GYRO_NOISE / 2, const.SCALE_ERROR * now.turning) / root
    late, lever = const.TIMING_ERROR, const.LEVER_ARM * now.turning
    swept = late * const.FIELD * now.turning
    white = {
        "accel": np.where(imu, _rss(own["accel"], force), const.MANOEUVRE / root),
        "gyro": np.where(imu, _rss(own["gyro"], rate), const.UNSEEN_RATE / root),
        "baro": _rss(own["baro"], 2 * late * now.climb),
        "position": _rss(own["position"], late * now.speed),
        "height": _rss(own["height"], late * now.climb),
        "velocity": _rss(own["velocity"], late * now.acceleration, lever),
        "climb": _rss(own["climb"], late * now.acceleration, lever),
        "mag": _rss(own["mag"], swept),
    }
    # Air that flows past the barometer lowers its pressure by a share of the dynamic head, which
    # changes with attitude far more on a multirotor than on a wing.
    gusts = (const.WING_GUSTS if now.winged else const.ROTOR_GUSTS) * now.head
    gusts = _rss(const.GUST_WALK, walk["baro"], gusts, const.WASH_GUST * now.low)
    # The speed accuracy that a receiver reports is capped, so that it cannot excuse a fault.
    reported = np.minimum(now.speed_accuracy, const.VELOCITY_TOLERANCE) - const.GOOD_ACCURACY
    velocity = np.maximum(np.hstack([walk["velocity"], walk["climb"]]), reported)
    position = np.minimum(np.hstack([walk["position"], walk["height"]]), const.GPS_MOST_WALK)
    baro = _rss(const.BARO_WALK, const.WASH_OFFSET * now.low)
    field = _rss(const.FIELD_WALK, const.GROUND_FIELD * now.low)
    processes = {
        "accel_bias": GaussMarkov(const.ACCEL_WALK, const.BIAS_TIME),
        "gyro_bias": GaussMarkov(const.GYRO_WALK, const.BIAS_TIME),
        "baro_offset": GaussMarkov(baro, prior=const.HEIGHT_PRIOR),
        "baro_gust": GaussMarkov(gusts, const.GUST_TIME),
        "baro_scale": GaussMarkov(0.0, prior=const.BARO_SCALE_PRIOR),
        "baro_airflow": GaussMarkov(const.AIRFLOW_WALK, const.BIAS_TIME),
        # A receiver's position integrates its own velocity, and so that velocity's errors.
        "gps_error": GaussMarkov(_rss(const.GPS_WALK, position, velocity), const.GPS_TIME),
        "gps_velocity_error": GaussMarkov(
            _rss(const.VELOCITY_WALK, velocity, late * now.acceleration), const.VELOCITY_TIME
        ),
        "field": GaussMarkov(field, prior=const.FIELD),
        # A flight that stays nearly level cannot tell an offset along z from an error of scale.
        "mag_offset": GaussMarkov(0.0, prior=const.MAG_OFFSET_PRIOR),
        "mag_bias": GaussMarkov(_rss(const.MAG_WALK, walk["mag"], swept), const.MAG_TIME),
    }
    return SensorErrors(white, processes)
