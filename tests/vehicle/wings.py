"""A fixed wing in six degrees of freedom, flown round a circuit by a plain autopilot."""

from math import asin, atan2, cos, pi, sin, sqrt, tan

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from trimtab.logs import Log, Stream

STEP, G = 0.02, 9.80665
ONSET = 52.0  # s, on a straight leg


def _clip(value, limit=1.0):
    return max(-limit, min(limit, value))


def circuit(duration=90, cruise=20.0, wind=(3, -2), gusts=0.7, seed=0, onset=ONSET, **failures):
    """A log that begins in the air, and ends there or at the ground.

    From `onset`, each of `engine`, `aileron`, `elevator`, `rudder` and `pitot` that is given turns
    its sound value into what the aircraft gets.
    """
    random, count = np.random.default_rng(seed), round(duration / STEP)
    keep = np.exp(-STEP / 3)
    kicks = random.normal(size=(count, 3)) * gusts * sqrt(1 - keep**2) * [1, 1, 0.5]
    winds = lfilter([1], [1, -keep], kicks, axis=0) + np.array([*wind, 0])
    rows = np.array(list(_flown(winds.tolist(), cruise, onset, failures)))
    time, height, speed, throttle = rows[:, :4].T
    angles, demand, surfaces, rates, force, velocity = np.split(rows[:, 4:], [3, 5, 8, 11, 14], 1)

    def stream(name, every, columns, values, noise=0.0, instance=0):
        values = np.reshape(values, (len(time), -1))
        values = (values + random.normal(size=values.shape) * noise)[::every]
        return Stream(
            name, time[::every], dict(zip(columns.split(), values.T, strict=True)), instance
        )

    place = np.cumsum(velocity[:, :2], axis=0) * STEP / (111_230, 74_690) + (48, 11)
    gps = np.column_stack([place, 500 + height, velocity, np.full(len(time), 3)])
    names = "latitude longitude height velocity_north velocity_east velocity_down fix"
    quaternions = Rotation.from_euler("ZYX", angles[:, ::-1]).as_quat()
    imu = "accel_x accel_y accel_z gyro_x gyro_y gyro_z"
    streams = (
        stream("imu", 1, imu, np.hstack([force, rates]), np.repeat([0.3, 0.005], 3)),
        stream("gps", 10, names, gps, np.array([0, 0, 0.2, 0.05, 0.05, 0.08, 0])),
        stream("baro", 5, "height", height, 0.2),
        stream("attitude", 2, "q_x q_y q_z q_w", quaternions),
        stream("attitude_demand", 5, "roll pitch", demand),
        stream("torque_demand", 5, "torque_x torque_y torque_z", surfaces),
        stream("thrust_demand", 5, "thrust", throttle),
        stream("airspeed", 5, "airspeed", speed, 0.4),
        Stream("armed", time[:1], {"armed": np.ones(1)}),
        Stream("landed", time[:1], {"landed": np.zeros(1)}),
    )
    info = {"vehicle": "fixed_wing", "autopilot": "ardupilot"}
    parameters = {"AIRSPEED_MIN": ((0, 0.0, 0.7 * cruise),)}
    return Log("circuit", "dataflash", streams, info=info, parameters=parameters)


def _flown(winds, cruise, onset, failures):
    roll = pitch = yaw = p = q = r = roll_sum = pitch_sum = thrust = 0.0
    north, east, down, height, power = cruise + winds[0][0], winds[0][1], 0.0, 150.0, 0.5
    for k, (wind_north, wind_east, wind_down) in enumerate(winds):
        time = k * STEP

        def got(name, value, time=time):
            return failures[name](value) if name in failures and time >= onset else value

        sr, cr, sp, cp, sy, cy = sin(roll), cos(roll), sin(pitch), cos(pitch), sin(yaw), cos(yaw)
        axes = (
            (cp * cy, cp * sy, -sp),
            (sr * sp * cy - cr * sy, sr * sp * sy + cr * cy, sr * cp),
            (cr * sp * cy + sr * sy, cr * sp * sy - sr * cy, cr * cp),
        )
        air = north - wind_north, east - wind_east, down - wind_down
        u, v, w = (a * air[0] + b * air[1] + c * air[2] for a, b, c in axes)
        speed = sqrt(u * u + v * v + w * w)
        attack, slip, ratio = atan2(w, u), asin(v / speed), speed / cruise
        sensed = got("pitot", max(u, 0.0))

        # It turns through a right angle every 20 s, and climbs or descends on each leg.
        leg = time // 20
        course = (leg * pi / 2 - atan2(east, north) + pi) % (2 * pi) - pi
        low = 150 + 20 * (leg % 2) - height
        roll_demand = _clip(course, 0.7)
        pitch_demand = _clip(
            _clip(0.015 * low, 0.15) + 0.02 * down + 0.4 * (sensed / cruise - 1), 0.35
        )
        power = min(max(power + STEP * (0.3 * (1 - sensed / cruise) + 0.002 * low), 0), 1)
        throttle = min(max(power + 1.5 * (1 - sensed / cruise) + 1.5 * pitch_demand, 0), 1)
        roll_error = (roll_demand - roll + pi) % (2 * pi) - pi
        roll_sum = _clip(roll_sum + STEP * 0.1 * roll_error, 0.33)
        pitch_sum = _clip(pitch_sum + STEP * 0.6 * (pitch_demand - pitch), 0.33)
        commands = (
            _clip(0.8 * roll_error + roll_sum - 0.05 * p),
            _clip(2 * (pitch_demand - pitch) + pitch_sum - 0.1 * q + 0.3 * sr**2),
            0.0,
        )
        aileron, elevator, rudder = map(got, ("aileron", "elevator", "rudder"), commands)

        pressure, stalled = ratio**2, max(abs(attack) - 0.2, 0)
        lift = _clip(attack + 0.04, 0.24 - min(stalled, 0.2) / 2) / 0.09
        drag = G * pressure * (0.07 + 0.03 * lift**2 + stalled)
        lift *= G * pressure
        thrust += (got("engine", 6 * throttle**1.5 * (1 - 0.45 * ratio)) - thrust) * STEP / 0.2
        force = (
            thrust - drag * cos(attack) + lift * sin(attack),
            -G * pressure * 0.9 * slip,
            -drag * sin(attack) - lift * cos(attack),
        )
        flown = roll, pitch, yaw, roll_demand, pitch_demand, *commands, p, q, r, *force
        yield time, height, sensed, throttle, *flown, north, east, down
        if height < 0:
            return
        p += STEP * (pressure * (25 * aileron - 10 * slip) - 9 * ratio * p)
        q += STEP * (pressure * (8 * elevator - 30 * (attack - 0.05)) - 5 * ratio * q)
        r += STEP * (pressure * (4 * rudder + 14 * slip) - 3 * ratio * r)
        turn = q * sr + r * cr
        roll += STEP * (p + turn * _clip(tan(pitch), 20))
        pitch, yaw = pitch + STEP * (q * cr - r * sr), yaw + STEP * turn * _clip(1 / cp, 20)
        push = [sum(f * axis[i] for f, axis in zip(force, axes, strict=True)) for i in range(3)]
        north, east, down = (
            north + STEP * push[0],
            east + STEP * push[1],
            down + STEP * (push[2] + G),
        )
        height -= STEP * down
