"""Whole flights of a multirotor, from the ground to the ground, with things that go wrong.

A cascade of position, attitude and rate loops flies a rigid body with lagging motors, drag, blade
flapping and gusts. Nothing here is shared with the checks, and its thrust curve is not theirs.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.spatial.transform import Rotation

from trimtab.logs import Log, Stream

STEP, G = 0.01, 9.80665
TAKE_OFF = 4.0  # s
# Each motor's bearing from the nose in degrees, its spin, and ArduPilot's class and type.
FRAMES = {
    "quad": ([45, 225, 315, 135], [1, 1, -1, -1], (1, 1)),
    "plus": ([90, 270, 0, 180], [1, 1, -1, -1], (1, 0)),
    "hexa": ([90, 270, 330, 150, 30, 210], [-1, 1, -1, 1, 1, -1], (2, 1)),
    "octa": (22.5 + 45 * np.array([0, 4, 1, 3, 7, 5, 6, 2]), [-1, -1, 1, 1, 1, 1, -1, -1], (3, 1)),
    "coaxial": ([45, 315, 225, 135, 315, 45, 135, 225], [1, -1] * 4, (4, 1)),
}


@dataclass(frozen=True)
class Copter:
    """What goes wrong does so over `ramp` seconds from `onset`. Motors count from 1."""

    frame: str = "quad"
    seed: int = 0
    hover: float = 0.42  # of full thrust
    agility: float = 20.0  # rad/s² for a hover thrust on one arm of a quad
    wind: float = 2.0
    offset: tuple = (0.0, 0.0)  # of the centre of gravity, forward and right, in arms
    twist: float = 0.0  # the share of the thrust that is needed to hold the heading
    descent: float = 24.0  # when the pilot comes down to land
    onset: float = 16.0
    ramp: float = 0.0
    motor: int | None = None  # which loses the share `loss` of its thrust; 0 for all
    loss: float = 1.0
    cut: int | None = None  # whose output is stopped after the mixer
    swap: tuple | None = None
    gain: float = 1.0  # of the roll rate loop
    pilot: str = ""  # "dive" flies into the ground, and "chop" closes the throttle
    idle: bool = False  # the autopilot idles the motors
    stop: float = 40.0  # when the log ends, if it has not come to rest before

    def log(self, absent=(), parameters=True):
        rows, random = _flown(self), np.random.default_rng(self.seed + 1)
        time = rows["time"]

        def stream(name, names, key, every, noise=0.0):
            values = rows[key][::every].reshape(len(time[::every]), -1)
            values = values + random.normal(size=values.shape) * noise
            return Stream(name, time[::every], dict(zip(names.split(), values.T, strict=True)))

        count, (family, shape) = rows["pulses"].shape[1], FRAMES[self.frame][2]
        imu = "accel_x accel_y accel_z gyro_x gyro_y gyro_z"
        streams = [
            stream("imu", imu, "imu", 2, np.repeat([0.3, 0.005], 3)),
            stream("baro", "height", "height", 10, 0.15),
            stream("attitude", "q_x q_y q_z q_w", "attitude", 10),
            stream("attitude_demand", "roll pitch yaw", "demand", 10),
            stream("rate_demand", "rate_x rate_y rate_z", "rate_demand", 10),
            stream("estimate", "climb", "climb", 10, 0.05),
            stream("sticks", "roll pitch yaw throttle", "sticks", 10),
            stream("mode", "assist", "assist", 10),
            stream("landed", "landed", "landed", 10),
            stream("motors", " ".join(f"output_{j + 1}" for j in range(count)), "pulses", 10),
            Stream("armed", time[:1] + 1, {"armed": np.ones(1)}),
        ]
        stated = {"FRAME_CLASS": family, "FRAME_TYPE": shape, "MOT_PWM_MIN": 1000}
        stated |= {"MOT_PWM_MAX": 2000, "MOT_SPIN_MIN": 0.15, "MOT_SPIN_MAX": 0.95}
        return Log(
            "simulated",
            "dataflash",
            tuple(one for one in streams if one.name not in absent),
            info={"vehicle": "multirotor", "autopilot": "ardupilot"},
            parameters={name: ((0, 0.0, one),) for name, one in stated.items() if parameters},
        )


def _mixed(mixer, lift, torque):
    """Shares of full thrust. Yaw is given up first, and then the lift."""
    tilt, yaw = mixer[:, 1:3] @ torque[:2], mixer[:, 3] * torque[2]
    tilt /= max(np.ptp(tilt), 1.0)
    base = tilt + min(max(lift, -tilt.min()), 1 - tilt.max())
    room = np.where(yaw > 0, 1 - base, base) / np.maximum(np.abs(yaw), 1e-9)
    least = 0.2 / max(np.abs(yaw).max(), 0.2)
    return np.clip(base + yaw * min(1.0, max(room.min(), least)), 0, 1)


def _turned(C, rate):
    x, y, z = rate * STEP
    K = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    C = C @ (np.eye(3) + K + K @ K / 2)
    return 1.5 * C - 0.5 * C @ C.T @ C


@cache
def _flown(c):
    bearings, spins = np.radians(FRAMES[c.frame][0]), np.array(FRAMES[c.frame][1])
    count, random = len(spins), np.random.default_rng(c.seed)
    ideal = np.array([np.ones(count), -np.sin(bearings), np.cos(bearings), spins])
    effect = ideal + np.array([[0], [c.offset[1]], [-c.offset[0]], [-c.twist]])
    mixer = np.linalg.pinv(ideal) * c.hover
    agility = c.agility * 4 / count * np.array([1, 0.9, 0.12])
    C, (rate, gust, trim, velocity, place, lean) = np.eye(3), np.zeros((6, 3))
    thrust, queue, rows = np.zeros(count), [np.zeros(count)] * 2, []
    weight, heading, down, aloft, phase = 0.8, 0.0, None, False, random.uniform(0, 6, 3)
    for time in np.arange(0, c.stop, STEP):
        wrong = float(np.clip((time - c.onset) / (c.ramp or STEP), 0, 1))
        sticks = np.sin(time * np.array([0.7, 0.5, 0.3]) + phase) ** 5 * 0.3 * (place[2] < -4)
        climb = (
            (2.0 if place[2] > -12 else 0.0) if time < c.descent else max(place[2] / 3, -2) - 0.5
        )
        if c.pilot == "dive" and wrong:
            sticks, climb = np.array([0, -0.8, 0]), -2.8
        lean += (sticks * 0.6 - lean) * STEP / 0.15
        heading += 3 * lean[2] * STEP
        wanted = np.array([*lean[:2], heading])
        (sr, sp, sy), (cr, cp, cy) = np.sin(wanted), np.cos(wanted)
        axis = C.T @ [cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr]
        off = (heading - np.arctan2(C[1, 0], C[0, 0]) + np.pi) % (2 * np.pi) - np.pi
        demand = np.clip([-5 * axis[1], 5 * axis[0], 3 * off + 3 * lean[2]], -3, 3)
        error = demand - rate - random.normal(0, 0.005, 3)
        trim = np.clip(trim + aloft * 12 * error * STEP / agility, -count / 3, count / 3)
        gains = np.array([11 * (1 + (c.gain - 1) * wrong), 11, 5])
        weight = np.clip(weight + 0.15 * (climb + velocity[2]) * STEP * (time > TAKE_OFF), 0, 3)
        lift = c.hover * (weight + 0.25 * (climb + velocity[2])) / max(C[2, 2], 0.6)
        asked = _mixed(mixer, lift, gains * error / agility + trim)
        chopped = c.pilot == "chop" and wrong
        if time < TAKE_OFF or (c.idle and wrong) or chopped or (down and time > down + 0.4):
            asked = np.zeros(count)
        pulses = 1150 + 800 * asked**0.6
        if c.cut and wrong:
            asked[c.cut - 1], pulses[c.cut - 1] = 0, 1000
        queue.append(asked)
        thrust += (queue.pop(0) / c.hover - thrust) * STEP / 0.05
        given = thrust.copy()
        if c.swap and wrong:
            given[np.array(c.swap) - 1] = thrust[np.array(c.swap[::-1]) - 1]
        if c.motor is not None:
            given[c.motor - 1 if c.motor else slice(None)] *= 1 - c.loss * wrong
        gust += -gust * STEP + random.normal(0, 0.04 * c.wind, 3) * [1, 1, 0.5]
        air, wrench = C.T @ (velocity - gust - [c.wind, 0, 0]), effect @ given
        force = np.array([0, 0, -G * wrench[0] / count]) - air * [0.3, 0.3, 0.35]
        flapping = 0.008 * count * np.array([-air[1], air[0], 0])
        spin = agility * (wrench[1:] + flapping) - 0.4 * rate
        acceleration = C @ force + [0, 0, G]
        aloft |= place[2] < -0.1
        if place[2] >= 0 and (acceleration[2] > 0 or velocity[2] > 0 or down):
            # On the ground. Enough thrust on one side tips it over its legs.
            tips = not (aloft or down) and (wrench[0] > count / 2 or C[2, 2] < 0.99)
            tips &= np.hypot(*wrench[1:3]) > (count - wrench[0]) / 3 or C[2, 2] < 0.99
            force = C.T @ ([0, 0, -G] - velocity / 0.05)
            if (aloft or C[2, 2] < -0.5) and not down:
                down = time
            if down and C[2, 2] > -0.9 and (C[2, 2] < 0.6 or (time < down + 0.7 and _skids(rows))):
                rate, spin = np.array([6.0, 0, 0]), 0.0
            elif not tips:
                rate, spin = np.zeros(3), 0.0
            velocity = velocity * 0.8
        else:
            velocity = velocity + acceleration * STEP
            place = place + velocity * STEP
        rate = rate + spin * STEP
        C = _turned(C, rate)
        throttle = 0.0 if chopped else 0.5 + climb / 6
        landed = time < TAKE_OFF + 0.2 or bool(down and time > down + 1)
        assist = 2 if c.pilot == "chop" else 3
        state = time, [*force, *rate], -place[2], C, wanted, demand, -velocity[2]
        rows.append((*state, [*sticks, throttle], assist, landed, pulses, velocity))
        if down and time > down + 4:
            break
    names = "time imu height attitude demand rate_demand climb sticks assist landed pulses velocity"
    columns = dict(zip(names.split(), map(np.array, zip(*rows, strict=True)), strict=True))
    return columns | {"attitude": Rotation.from_matrix(columns["attitude"]).as_quat()}


def _skids(rows):
    """Whether it met the ground too fast to stay on its legs."""
    return max(np.hypot(*row[-1][:2]) for row in rows[-70::10]) > 8
