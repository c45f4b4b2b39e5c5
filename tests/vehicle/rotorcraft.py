"""Logs of a multirotor that a controller holds in the air, with a motor that can fail."""

import numpy as np
from scipy.spatial.transform import Rotation

from trimtab.logs import Log, Stream

STEP = 0.01  # s
G = 9.80665
# Each motor's bearing from the nose in degrees, and the way that it spins.
FRAMES = {
    "quad": ([45, 225, 315, 135], [1, 1, -1, -1]),
    "plus": ([90, 270, 0, 180], [1, 1, -1, -1]),
    "hexa": ([90, 270, 330, 150, 30, 210], [-1, 1, -1, 1, 1, -1]),
    "coaxial": ([45, 315, 225, 135, 315, 45, 135, 225], [1, -1, 1, -1, 1, -1, 1, -1]),
}


def fly(frame, seed=0, motor=None, loss=1.0, push=(0, 0, 0, 0), order=None, onset=25.0):
    """From `onset`, motor number `motor` loses a share of its thrust, or something else gives a
    `push`, in motors' worth of thrust and of the three torques. `order` is each motor's output.
    """
    bearings, spins = np.radians(FRAMES[frame][0]), np.array(FRAMES[frame][1])
    count, random = len(spins), np.random.default_rng(seed)
    effect = np.array([np.ones(count), -np.sin(bearings), np.cos(bearings), spins])
    mixer, agility = np.linalg.pinv(effect), np.array([80, 70, 10]) / count
    attitude, (rate, gust, trim, velocity, place) = Rotation.identity(), np.zeros((5, 3))
    thrust, rows = np.ones(count), []
    for time in np.arange(0, onset + 10, STEP):
        wanted = Rotation.from_rotvec(np.sin(time * np.array([0.9, 0.6, 0.3]) + seed) ** 5 / 4)
        error = 4 * (attitude.inv() * wanted).as_rotvec() - rate - random.normal(0, 0.01, 3)
        trim = np.clip(trim + 10 * error * STEP, -40, 40)
        lift = count * (1 + (0.4 * velocity[2] + 0.3 * (place[2] + 2 * np.sin(time))) / 3)
        asked = np.clip(mixer @ [lift, *((8 * error + trim) / agility)], 0.05, 2.4)
        thrust += (asked - thrust) * STEP / 0.06
        failed = time >= onset
        given = effect @ (thrust * (1 - loss * failed * (np.arange(count) + 1 == motor)))
        given += failed * np.array(push)
        gust += -gust * STEP / 0.3 + random.normal(0, 0.15, 3) * [1, 1, 0.2]
        rate = rate + (agility * given[1:] + gust - 0.5 * rate) * STEP
        attitude = attitude * Rotation.from_rotvec(rate * STEP)
        force = np.array([0, 0, -G * given[0] / count]) - 0.3 * attitude.inv().apply(velocity)
        velocity = velocity + (attitude.apply(force) + np.array([0, 0, G])) * STEP
        place = place + velocity * STEP
        pulses = 1000 + 450 * asked**0.6
        rows.append([time, *force, *rate, -place[2], *attitude.as_quat(), *pulses])
        if place[2] > 25:
            break
    time, *columns = np.array(rows).T
    order = order or range(1, count + 1)

    def stream(name, names, first, every, noise=0.0):
        values = np.array(columns[first : first + len(names)])[:, ::every]
        values = values + random.normal(size=values.shape) * np.reshape(noise, (-1, 1))
        return Stream(name, time[::every], dict(zip(names, values, strict=True)))

    imu = [f"{name}_{axis}" for name in ("accel", "gyro") for axis in "xyz"]
    streams = (
        stream("imu", imu, 0, 2, [0.3] * 3 + [0.01] * 3),
        stream("baro", ["height"], 6, 10, 0.2),
        stream("attitude", ["q_x", "q_y", "q_z", "q_w"], 7, 10),
        stream("motors", [f"output_{number}" for number in order], 11, 10, 1.0),
        Stream("armed", time[:1], {"armed": np.ones(1)}),
        Stream("landed", time[:1], {"landed": np.zeros(1)}),
    )
    info = {"vehicle": "multirotor", "motor_outputs": " ".join(map(str, order))}
    return Log("simulated", "dataflash", streams, info=info)
