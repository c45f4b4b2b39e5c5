"""The barometer, GPS and compass, as rows of the live filter.

Each sample is a little older than the filter's step. The delays of GPS and compass are two further
states, which are learned whenever the vehicle manoeuvres. So are the compass's offsets along x
and y: by the time that a turn shows them, their onset may have left the window of the tests.
"""

from collections.abc import Mapping

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.window.workspace import Workspace
from trimtab.vehicle.live.level import Roughness
from trimtab.vehicle.live.signal import Row
from trimtab.vehicle.navigation.aiding import Aid
from trimtab.vehicle.navigation.inertial import DOWN, Inertial
from trimtab.vehicle.navigation.model import STATE, STATES, SUSPECT, UP
from trimtab.vehicle.navigation.noise import Conditions
from trimtab.vehicle.sources import AIDING, GRAVITY

P, V, A = STATE["position"], STATE["velocity"], STATE["attitude"]
BIASES = slice(STATE["accel_bias"].start, STATE["gyro_bias"].stop)
GPS_DELAY, MAG_DELAY, N = len(STATES), len(STATES) + 1, len(STATES) + 4
HARD_IRON = slice(MAG_DELAY + 1, N)
M = SUSPECT[AIDING[-1]].stop

_DELAYS = {GPS_DELAY: (-0.1, 0.7), MAG_DELAY: (-0.1, 0.3)}  # s
_ABOUT = np.array([-0.15, 0.0, 0.15])  # s about a sample, over which its slope in time is taken
_AXES = {"position": slice(2), "height": slice(2, 3), "velocity": slice(2), "climb": slice(2, 3)}
_EYE, _FLIP = np.eye(3), np.diag(UP)


def _cross(v: Floats) -> Floats:
    """`skew` for one vector, in a small part of its time."""
    x, y, z = v.tolist()
    return np.array([[0.0, -z, y], [z, 0.0, -x], [-y, x, 0.0]])


def aids_of(roughness: Mapping[str, Roughness]) -> dict[str, Aid]:
    none = np.empty(0)
    return {name: Aid(none, none, one.white, one.wander, 0.0) for name, one in roughness.items()}


class Sensing:
    """Fills the `sample` and `sensing` of a filter, and learns each aid's noise."""

    def __init__(self, w: Workspace) -> None:
        self._w, self.roughness = w, {name: Roughness(name) for name in AIDING}
        self.restart()

    def restart(self) -> None:
        self._zeros: dict[str, Floats] = {}
        self._field: Floats | None = None
        self._w.H[:] = 0.0

    def lay(
        self, rows: Mapping[str, Row], ahead: Floats, now: Conditions, imu: Inertial, frame: Floats
    ) -> None:
        """`ahead` is the predicted state, and `frame` turns the gyro frame into north-east-down."""
        w, time = self._w, float(imu.time[0] + imu.step)
        w.sample[:M] = np.nan
        for name, (stamp, *values) in rows.items():
            H = w.H[SUSPECT[name]]
            H[:] = 0.0
            if name == "baro":
                self._baro(H[0], stamp - time, now)
            elif name == "mag":
                self._mag(H, stamp, np.array(values), imu, frame)
            elif name in ("position", "height"):
                self._place(H, _AXES[name], stamp - time, ahead)
            else:
                self._speed(H, _AXES[name], stamp, imu, frame)
            # An error in the IMU acts just as its bias does.
            H[:, N:-1] = -H[:, BIASES]
            if name in ("baro", "position", "height") and name not in self._zeros:
                # Each counts from where the filter was when it was first read.
                self._zeros[name] = values - H[:, :N] @ ahead - H[:, -1]
            w.sample[SUSPECT[name]] = np.subtract(values, self._zeros.get(name, 0.0))

    def learn(self, rows: Mapping[str, Row], time: float, path: Floats) -> None:
        """`path` (6,) is the sum of all the predicted changes in position and velocity."""
        for name, (stamp, *values) in rows.items():
            if name == "mag":
                # The field's strength owes nothing to the attitude.
                views = np.full((2, 3), np.linalg.norm(values))
            elif name in ("velocity", "climb"):
                moved = (UP * path[V])[_AXES[name]] + self._w.H[SUSPECT[name], -1]
                views = np.array([values, values - moved])
            else:
                place = UP * (path[P] + (stamp - time) * self._w.x[V])
                views = np.array([values, values - place[_AXES.get(name, slice(2, 3))]])
            self.roughness[name].add(stamp, views)

    def _delay(self, state: int) -> float:
        return min(max(float(self._w.x[state]), _DELAYS[state][0]), _DELAYS[state][1])

    def _baro(self, H: Floats, offset: float, now: Conditions) -> None:
        H[P.stop - 1], H[V.stop - 1] = -1.0, -offset
        H[STATE["baro_offset"]] = H[STATE["baro_gust"]] = 1.0
        H[STATE["baro_scale"]] = now.height[0]
        H[STATE["baro_airflow"]] = now.speed[0] ** 2 / (2 * GRAVITY)

    def _place(self, H: Floats, axes: slice, offset: float, ahead: Floats) -> None:
        delay, speed = self._delay(GPS_DELAY), (UP * ahead[V])[axes]
        H[:, P] = H[:, STATE["gps_error"]] = _FLIP[axes]
        H[:, V] = (offset - delay) * _FLIP[axes]
        H[:, GPS_DELAY], H[:, -1] = -speed, speed * delay

    def _speed(self, H: Floats, axes: slice, stamp: float, imu: Inertial, frame: Floats) -> None:
        H[:, V] = H[:, STATE["gps_velocity_error"]] = _FLIP[axes]
        if not imu.sound[0]:
            return
        delay, time = self._delay(GPS_DELAY), imu.time + imu.step
        moments = np.clip(stamp - delay + _ABOUT, imu.velocity.time[0], time)
        gained = imu.gained(time, moments) @ frame.T
        moved = gained + (moments - time)[:, None] * DOWN
        slope = (moved[2] - moved[0]) / max(moments[2] - moments[0], _ABOUT[2])
        H[:, A] = -(_FLIP @ _cross(gained[1]))[axes]
        H[:, STATE["accel_bias"]] = (time - moments[1]) * (_FLIP @ frame @ imu.body(time)[0])[axes]
        H[:, GPS_DELAY], H[:, -1] = -(UP * slope)[axes], (UP * (moved[1] + slope * delay))[axes]

    def _mag(self, H: Floats, stamp: float, values: Floats, imu: Inertial, frame: Floats) -> None:
        delay = self._delay(MAG_DELAY)
        moments = np.clip(stamp - delay + _ABOUT / 2, imu.velocity.time[0], imu.time + imu.step)
        bodies = frame @ imu.body(moments)
        # The slopes keep to the first field, or its changes would seem to reveal the heading.
        self._field = field = bodies[1] @ values if self._field is None else self._field
        before, expected, after = bodies.mT @ field
        slope = (after - before) / max(moments[2] - moments[0], _ABOUT[2] / 2)
        H[:, A], H[:, STATE["field"]] = bodies[1].T @ _cross(field), bodies[1].T
        H[:, STATE["mag_bias"]], H[2, STATE["mag_offset"]] = _EYE, 1.0
        H[:2, HARD_IRON] = _EYE[:2, :2]
        H[:, MAG_DELAY], H[:, -1] = -slope, expected + slope * delay
