"""A simulated quadcopter that writes its flights as ArduPilot's text logs.

    python examples/quadcopter.py crash.log       # motor 3 weakens, then fails, and it crashes
    python examples/quadcopter.py logs --fleet 12   # a flight a day; motor 3 loses 1% in each

It is a rigid body with four lagging motors, gusts, drag and a battery, under the usual cascade of
position, attitude and rate loops. Its frames are north-east-down and forward-right-down.
"""

import argparse
import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

STEP, G = 0.01, 9.80665  # s, m/s²
DOWN = np.array([0.0, 0.0, 1.0])
# What each motor's thrust gives of lift, roll, pitch and yaw, in ArduPilot's order for a quad X.
EFFECT = np.array([[1, 1, 1, 1], [-1, 1, 1, -1], [1, -1, 1, -1], [1, 1, -1, -1]]) / 4
AGILITY = np.array([150.0, 140.0, 22.0])  # rad/s², for each unit of roll, pitch and yaw
HOVER, EXPO, LAG = 0.4, 0.65, 0.05  # share of full thrust; its curve; s
FIELD = np.array([210.0, 0.0, 430.0])  # mgauss
TAKE_OFF, AUTO = 5.0, 12.0  # s

FORMATS = {
    "PARM": "QNf Name,Value",
    "MSG": "QZ Message",
    "MODE": "QMB Mode,ModeNum",
    "EV": "QB Id",
    "IMU": "Qffffff GyrX,GyrY,GyrZ,AccX,AccY,AccZ",
    "ATT": "Qffffff DesRoll,Roll,DesPitch,Pitch,DesYaw,Yaw",
    "RCOU": "QHHHH C1,C2,C3,C4",
    "RCIN": "QHHHH C1,C2,C3,C4",
    "CTUN": "Qfffff ThO,DAlt,Alt,DCRt,CRt",
    "BARO": "Qf Alt",
    "MAG": "Qfff MagX,MagY,MagZ",
    "GPS": "QBIHBLLffff Status,GMS,GWk,NSats,Lat,Lng,Alt,Spd,GCrs,VZ",
    "BAT": "Qfff Volt,Curr,CurrTot",
    "VIBE": "QfffI VibeX,VibeY,VibeZ,Clip0",
}
PARAMETERS = {
    "FRAME_CLASS": 1,
    "FRAME_TYPE": 1,
    "BATT_CAPACITY": 4000,
    "MOT_THST_EXPO": EXPO,
    "MOT_PWM_MIN": 1000,
    "MOT_PWM_MAX": 2000,
    "MOT_SPIN_MIN": 0.15,
    "MOT_SPIN_MAX": 0.95,
    **{f"SERVO{number}_FUNCTION": 32 + number for number in range(1, 5)},
}


def rotation(vector):
    """The matrix that turns about a vector by its length, by Rodrigues's formula."""
    angle = math.hypot(*vector) or 1e-12
    x, y, z = vector / angle
    K = np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])
    return np.eye(3) + math.sin(angle) * K + (1 - math.cos(angle)) * K @ K


def angles(C):
    """Roll, pitch and yaw, in degrees."""
    pitch = -math.asin(min(max(C[2, 0], -1), 1))
    return np.degrees([math.atan2(C[2, 1], C[2, 2]), pitch, math.atan2(C[1, 0], C[0, 0])])


def route(time, duration):
    """Where to be: a climb to 25 m, a figure of eight, and a descent through the ground."""
    flown, left = max(time - TAKE_OFF, 0), TAKE_OFF + duration - time
    turn = 0.16 * max(min(time, TAKE_OFF + duration - 8) - AUTO, 0)
    height = min(2.5 * flown, 25, max(2 * left - 3, 0.6 * left))
    return np.array([25 * (1 - math.cos(turn)), 9 * math.sin(turn) ** 3, -height])


class Autopilot:
    """It sees the true state."""

    def __init__(self):
        self.push, self.trim = np.zeros(3), np.zeros(3)

    def step(self, goal, place, velocity, C, rate):
        """Each motor's share of full thrust, the attitude demanded, and the velocity."""
        wanted = np.clip(goal - place, -6, 6)
        self.push = np.clip(self.push + 0.5 * (wanted - velocity) * STEP, -3, 3)
        force = np.clip(2 * (wanted - velocity) + self.push, -4, 4) - G * DOWN
        x, y, z = -force / math.hypot(*force)
        roll, pitch = -math.asin(y), math.atan2(x, z)
        demand = rotation(np.array([0, pitch, 0])) @ rotation(np.array([roll, 0, 0]))
        E = C.T @ demand
        error = 2.5 * np.array([E[2, 1] - E[1, 2], E[0, 2] - E[2, 0], E[1, 0] - E[0, 1]]) - rate
        self.trim = np.clip(
            self.trim + 2 * error * [12, 12, 3] * STEP, -0.2 * AGILITY, 0.2 * AGILITY
        )
        torque = (error * [12, 12, 4] + self.trim) / AGILITY
        torque[2] = min(max(torque[2], -0.15), 0.15)  # Yaw gives way to roll and pitch.
        lift = HOVER * math.hypot(*force) / G
        return np.clip(4 * EFFECT.T @ [lift, *torque], 0, 1), demand, wanted


def fly(health: Callable[[float], np.ndarray], seed: int, duration=60.0, day=0) -> str:
    """The text of a log. `health` gives the share of its thrust that each motor has at a time.

    The wind, the weight and the place of the battery differ from seed to seed.
    """
    random, autopilot = np.random.default_rng(seed), Autopilot()
    noise = random.normal
    wind, weight = noise(0, [1.5, 1.5, 0]), noise(1, 0.02)
    off_centre = noise(0, [0.012, 0.012, 0.004]) * HOVER
    lines = [
        f"FMT, {number}, 0, {name}, {fields.replace(' ', ', TimeUS,')}"
        for number, (name, fields) in enumerate(FORMATS.items())
    ]
    time = 1.0

    def write(name, *values):
        cells = (f"{one:.7f}".rstrip("0") if isinstance(one, float) else str(one) for one in values)
        lines.append(", ".join([name, str(round(1e6 * time)), *cells]))

    for name, value in PARAMETERS.items():
        write("PARM", name, value)
    write("MSG", "ArduCopter V4.5.0 (simulated by Trimtab's example)")
    write("MSG", "Simulated 00000000 00000000 00000001")
    write("MODE", "Loiter", 5)
    write("EV", 10)  # armed
    C, (place, velocity, rate, gust) = np.eye(3), np.zeros((4, 3))
    thrust, used, down_at = np.zeros(4), 0.0, math.inf
    for tick in range(round(1 / STEP), round((TAKE_OFF + duration + 20) / STEP)):
        time = tick * STEP
        if time > down_at + 4:
            break
        if tick == round(TAKE_OFF / STEP):
            write("EV", 28)  # no longer landed
        if tick == round(AUTO / STEP):
            write("MODE", "Auto", 3)
        goal, flying = route(time, duration), TAKE_OFF <= time < down_at
        asked, demand, wanted = np.zeros(4), np.eye(3), np.zeros(3)
        if flying:
            asked, demand, wanted = autopilot.step(goal, place, velocity, C, rate)
        thrust += (asked - thrust) * STEP / LAG
        lift, *torque = EFFECT @ (thrust * health(time))
        gust += -gust * STEP / 0.4 + noise(0, [0.1, 0.1, 0.02])
        force = -G * lift / (HOVER * weight) * DOWN - 0.25 * C.T @ (velocity - wind)
        if place[2] < 0 or (flying and (C @ force)[2] < -G):
            rate = rate + (AGILITY * (torque + off_centre) + gust - rate) * STEP
        else:  # On the ground, which stops it within a few hundredths of a second.
            force, rate = C.T @ (-velocity / 0.04 - G * DOWN), 0.8 * rate
            if flying and time > AUTO:
                down_at = time
                write("EV", 18)  # landed
        C = C @ rotation(rate * STEP)
        velocity = velocity + (C @ force + G * DOWN) * STEP
        place = place + velocity * STEP
        current = 0.4 + 15 * float((thrust**1.5).sum())
        used += current * STEP / 3.6
        hum = 2 * lift * math.sin(2 * math.pi * 37 * time)
        write("IMU", *(rate + noise(0, 0.005, 3)), *(force + hum + noise(0, 0.05 + lift / 2, 3)))
        if tick % 4 == 0:
            turned = np.column_stack([angles(demand), angles(C)])
            write("ATT", *turned[:2].ravel(), *turned[2] % 360)
            spin = (EXPO - 1 + np.sqrt((1 - EXPO) ** 2 + 4 * EXPO * asked)) / (2 * EXPO)
            write("RCOU", *np.round(1150 + 800 * spin if flying else 1000 + spin).astype(int))
        if tick % 10 == 0:
            height, climb = -place[2], -velocity[2]
            write("CTUN", asked.mean(), -goal[2], height, -wanted[2], climb)
            write("RCIN", 1500, 1500, 1500 if flying else 1100, 1500)
            write("BARO", height + noise(0, 0.15))
            write("MAG", *(C.T @ FIELD + noise(0, 2, 3)))
            write("BAT", 16.7 - used / 1700 - 0.035 * current + noise(0, 0.01), current, used)
            write("VIBE", *np.abs(noise([14, 15, 22], 1.5) * thrust.mean()), 0)
        if tick % 20 == 0:
            north, east, down = place + noise(0, 0.1, 3)
            moving = velocity + noise(0, 0.05, 3)
            week, today = divmod(2370 * 7 + day, 7)
            stamp = round(1000 * (86400 * today + 36000 + time))
            fix = 45 + north / 111_132, -30 + east / 78_847, -down  # It is in mid-Atlantic.
            course = math.degrees(math.atan2(moving[1], moving[0])) % 360
            write("GPS", 3, stamp, week, 14, *fix, math.hypot(*moving[:2]), course, moving[2])
    write("EV", 11)  # disarmed
    return "\n".join([*lines, ""])


def crash(seed=0) -> str:
    """Motor 3 fades from 38 s, and stops at 44 s."""
    return fly(lambda time: np.array([1, 1, np.interp(time, [38, 44, 44.1], [1, 0.8, 0]), 1]), seed)


def wearing(flights: int, seed=0, loss=0.01):
    """Short flights, one a day, in each of which motor 3 has lost `loss` more."""
    for day in range(flights):
        health = np.array([1, 1, 1 - loss * day, 1])
        yield fly(lambda time, health=health: health, 1000 * seed + day, duration=25.0, day=day)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description="Write simulated logs of a quadcopter.")
    parser.add_argument("output", type=Path, help="a log, or with --fleet a folder")
    parser.add_argument("--fleet", type=int, metavar="FLIGHTS")
    options = parser.parse_args()
    if options.fleet:
        options.output.mkdir(parents=True, exist_ok=True)
        for number, text in enumerate(wearing(options.fleet), 1):
            (options.output / f"flight_{number:02}.log").write_text(text, encoding="ascii")
    else:
        options.output.write_text(crash(), encoding="ascii")
