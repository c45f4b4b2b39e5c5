"""Times one predict and update from Python, beside filterpy: python -m benchmarks.stepped

The exit status is 1 if a ratio with a fixed step is below the target.
"""

import time
from importlib.metadata import version

import numpy as np
from filterpy.common import Q_continuous_white_noise
from filterpy.kalman import KalmanFilter

import trimtab
from benchmarks.filter import SIZES, example

TARGET, SAMPLES, ROUNDS = 5, 2000, 9


def filterpy_of(given):
    m, n = np.shape(given["observation"])
    kf = KalmanFilter(n, m)
    kf.F, kf.H = given["transition"], given["observation"]
    kf.Q, kf.R = given["process_noise"], given["measurement_noise"]
    kf.x, kf.P = given["initial_mean"].copy(), given["initial_covariance"].copy()
    return kf


def fixed(n, m, read):
    """Two loops over the same readings. With `read`, each step also fetches the mean."""
    given, y = example(n, m, SAMPLES, missing=0)
    model, rows = trimtab.Model.from_matrices(**given), list(y)

    def ours():
        kf = trimtab.KalmanFilter(model)
        for row in rows:
            kf.predict()
            kf.update(row)
            _ = read and kf.mean
        return kf.mean, kf.covariance

    def theirs():
        kf = filterpy_of(given)
        for row in rows:
            kf.predict()
            kf.update(row)
            _ = read and kf.x
        return kf.x, kf.P

    return ours, theirs


def uneven():
    """Constant velocity, with a new interval at each step. filterpy's user writes out F and Q."""
    rng, x = np.random.default_rng(0), {"size": 2, "sigma": 1, "rate": "[x_1, 0]", "noise": [0, 1]}
    sensors = {"y": {"reads": "x_0", "noise": 1}}
    model = trimtab.Model.from_dict({"step": 0.1, "states": {"x": x}, "sensors": sensors})
    steps = list(
        zip(rng.uniform(0.05, 0.15, SAMPLES).tolist(), rng.normal(size=(SAMPLES, 1)), strict=True)
    )

    def ours():
        kf = trimtab.KalmanFilter(model)
        for dt, row in steps:
            kf.predict(dt=dt)
            kf.update(row)
        return kf.mean, kf.covariance

    def theirs():
        kf = KalmanFilter(2, 1)
        kf.x, kf.H = np.zeros(2), np.eye(1, 2)
        for dt, row in steps:
            kf.predict(F=np.array([[1, dt], [0, 1]]), Q=Q_continuous_white_noise(2, dt))
            kf.update(row)
        return kf.x, kf.P

    return ours, theirs


def timed(ours, theirs):
    """The least microseconds of processor time a step, of each, after a check that they agree."""
    for one, other in zip(ours(), theirs(), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-9, atol=1e-9)
    best = [np.inf, np.inf]
    for _ in range(ROUNDS):
        for i, run in enumerate((ours, theirs)):
            start = time.process_time()
            run()
            best[i] = min(best[i], (time.process_time() - start) / SAMPLES * 1e6)
    return best


def main():
    print(f"filterpy {version('filterpy')}\nStates Sensors  Ours µs  filterpy  Ratio  Mean read")
    ratios = []
    for n, m, _ in SIZES:
        (ours, theirs), reading = (timed(*fixed(n, m, read)) for read in (False, True))
        ratios.append(theirs / ours)
        print(f"{n:6}{m:8}{ours:9.2f}{theirs:10.1f}{ratios[-1]:7.1f}{reading[1] / reading[0]:7.1f}")
    ours, theirs = timed(*uneven())
    print(f"{2:6}{1:8}{ours:9.2f}{theirs:10.1f}{theirs / ours:7.1f}  with a new dt at each step")
    raise SystemExit(int(min(ratios) < TARGET))


if __name__ == "__main__":
    main()
