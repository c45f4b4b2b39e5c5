"""Fuse a car's IMU and GPS in a loop of one's own: python examples/car/drive.py

The drive is made up here, without the model. The IMU's samples come at uneven times, a reflection
throws three fixes off by 30 m, and a tunnel hides the sky for 20 s.
"""

from pathlib import Path

import numpy as np

import trimtab

DURATION, REFLECTIONS, TUNNEL = 120, (40, 41, 42), range(80, 100)


def drive(model, rng):
    """Yield each interval, the IMU's mean over it, and the position and readings at its start."""
    antenna, gravity = model.parameters["antenna"], model.parameters["gravity"]
    biases = np.array([0.08, -0.05, 0.1, 0.003, -0.002, 0.004])
    time, heading, speed, position, second = 0.0, 0.15, 0.0, np.zeros(3), 0
    while time < DURATION:
        dt = rng.uniform(0.015, 0.025)
        speeding, turning = 1.5 * (time < 10) + 0.5 * np.sin(time / 4), 0.15 * np.sin(time / 7)
        ahead = np.array([np.cos(heading), np.sin(heading), 0])
        right = np.array([-ahead[1], ahead[0], 0])
        readings = np.full(8, np.nan)
        if time >= second:
            fix = position + antenna[0] * ahead + [0, 0, antenna[2]] + rng.normal(0, [1.5, 1.5, 3])
            doppler = speed * ahead + turning * antenna[0] * right + rng.normal(0, 0.1, 3)
            readings[:] = *fix, *doppler, 0, 0
            readings[0] += 30 * (second in REFLECTIONS)
            readings[:6] = np.nan if second in TUNNEL else readings[:6]
            second += 1
        imu = np.array([speeding, speed * turning, -gravity[2], 0, 0, turning]) + biases
        yield dt, imu + rng.normal(0, [0.05] * 3 + [0.002] * 3), position, readings
        position = position + dt * (
            speed * ahead + dt / 2 * (speeding * ahead + speed * turning * right)
        )
        time, heading, speed = time + dt, heading + turning * dt, speed + speeding * dt


def main():
    model = trimtab.load_model(Path(__file__).with_name("car.toml"))
    plane = [model.states.index(name) for name in ("position_n", "position_e")]
    kf, errors, sigmas = trimtab.KalmanFilter(model, gate=4), [], []
    for dt, imu, position, readings in drive(model, np.random.default_rng(1)):
        if not np.isnan(readings).all():
            kf.update(readings, imu)
            for name in np.compress(kf.gated, model.sensors):
                print(f"Left out {name} at {kf.time:.0f} s")
            errors.append(np.linalg.norm(kf.mean[plane] - position[:2]))
            sigmas.append(np.sqrt(kf.covariance[plane, plane].sum()))
        kf.predict(imu, dt)
    outside = np.sqrt(np.mean(np.square(errors[20 : TUNNEL.start])))
    print(f"Error with GPS: {outside:.1f} m, root mean square")
    last = TUNNEL.stop - 1
    print(f"Error at the tunnel's end: {errors[last]:.1f} m, where it expects {sigmas[last]:.1f} m")
    print("Gyro biases:", kf.mean[-3:].round(3), "rad/s")
    ahead = kf.forecast(3, dt=1.0).mean[-1, plane] - kf.mean[plane]
    print(f"With the IMU's last sample held, it goes {np.linalg.norm(ahead):.0f} m in 3 s")


if __name__ == "__main__":
    main()
