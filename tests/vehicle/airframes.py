"""Logs of simulated aircraft, made from a flight path with SciPy's rotations."""

from dataclasses import replace

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from trimtab.logs import Log, Stream
from trimtab.vehicle.sources import SOURCES

STEP = 0.02  # s between samples of the IMU
DOWN = np.array([0, 0, 9.80665])
FIELD = np.array([0.19, 0.03, 0.45])  # gauss


def _integral(values):
    return cumulative_trapezoid(values, dx=STEP, axis=0, initial=0)


def _unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _wing(time):
    """Velocity and the nose's direction: banked turns each way at about 22 m/s, in a crosswind."""
    heading = _integral(0.28 * np.sin(time / 7) ** 3)
    air = np.column_stack([np.cos(heading), np.sin(heading), -0.12 * np.sin(time / 11)])
    return air * (22 + 3 * np.sin(time / 13))[:, None] + [0, 4, 0], air


def _rotors(time):
    """The same for a multirotor that dashes about, and yaws as it goes."""
    velocity = [9 * np.sin(time / 3), 7 * np.sin(time / 4.3) ** 3, -2 * np.sin(time / 6)]
    yaw = 3 * np.sin(time / 9)
    return np.column_stack(velocity), np.column_stack([np.cos(yaw), np.sin(yaw), 0 * yaw])


def fly(vehicle="fixed_wing", duration=120, seed=0, imus=1, gps_delay=0.2):
    """A log that begins and ends in the air."""
    random, time = np.random.default_rng(seed), np.arange(0, duration, STEP)
    velocity, nose = (_wing if vehicle == "fixed_wing" else _rotors)(time)
    position, force = _integral(velocity), np.gradient(velocity, STEP, axis=0) - DOWN
    right = _unit(np.cross(-force, nose))
    ahead = _unit(nose) if vehicle == "fixed_wing" else np.cross(right, _unit(-force))
    body = Rotation.from_matrix(np.stack([ahead, right, np.cross(ahead, right)], axis=2))
    turned = (body[:-1].inv() * body[1:]).as_rotvec() / STEP
    rate = (np.vstack([turned[:1], turned]) + np.vstack([turned, turned[-1:]])) / 2

    def sensed(truth, white, slow, memory=30.0):
        """With white noise, and an error of deviation `slow` that lasts about `memory` seconds."""
        keep = np.exp(-STEP / memory)
        kicks = random.normal(size=truth.shape) * slow * np.sqrt(1 - keep**2)
        kicks[0] = random.normal(size=truth.shape[1]) * slow
        return (
            truth + lfilter([1], [1, -keep], kicks, axis=0) + random.normal(0, white, truth.shape)
        )

    def stream(name, columns, values, every, delay=0.0, instance=0):
        named = dict(zip(columns.split(), values[::every].T, strict=True))
        return Stream(name, time[::every] + delay, named, instance)

    place, speed = sensed(position, 0.03, 1.2, 200), sensed(velocity, 0.04, 0.05, 2)
    degrees = place[:, :2] / (111_230, 111_620 * np.cos(np.radians(48))) + (48, 11)
    gps = np.column_stack([degrees, 500 - place[:, 2], speed, np.full(len(time), 3)])
    wrong = Rotation.from_rotvec(sensed(0 * rate, 0, 0.02))
    streams = [
        stream("baro", "height", sensed(-1.03 * position[:, 2:], 0.25, 0.6), 5),
        stream("gps", _GPS, gps, 10, gps_delay),
        stream("mag", "field_x field_y field_z", sensed(body.inv().apply(FIELD), 0.003, 0.008), 5),
        stream("attitude", "q_x q_y q_z q_w", (wrong * body).as_quat(), 5),
        Stream("armed", time[:1], {"armed": np.ones(1)}),
        Stream("landed", time[:1], {"landed": np.zeros(1)}),
    ]
    for instance in range(imus):
        felt = sensed(body.inv().apply(force), 0.3, 0.08, 300), sensed(rate, 0.008, 0.001, 1000)
        streams.append(stream("imu", _IMU, np.hstack(felt), 1, instance=instance))
    return Log("simulated", "dataflash", tuple(streams), info={"vehicle": vehicle})


_GPS = "latitude longitude height velocity_north velocity_east velocity_down fix"
_IMU = "accel_x accel_y accel_z gyro_x gyro_y gyro_z"


def changed(log, change, name=None):
    """With `change` applied to each stream, or to those of one name. None removes a stream."""
    streams = (change(one) if name in (None, one.name) else one for one in log.streams)
    return replace(log, streams=tuple(one for one in streams if one is not None))


def with_columns(stream, **columns):
    return replace(stream, columns={**stream.columns, **columns})


def rows(stream, kept):
    columns = {name: values[kept] for name, values in stream.columns.items()}
    return replace(stream, time=stream.time[kept], columns=columns)


def faults(diagnosis):
    return [one for one in diagnosis.findings if one.severity == "fault"]


def unchecked(result):
    """The reason for each sensor, and for the motors, that was not checked."""
    return {
        one.source: one.reason for one in result.not_checked if one.source in (*SOURCES, "motor")
    }


def found_in(diagnosis):
    """Its findings, but for the notice that these logs stop in the air."""
    return [one for one in diagnosis.findings if (one.source, one.severity) != ("power", "notice")]
