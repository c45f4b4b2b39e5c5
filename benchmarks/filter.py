"""Times the filter and the smoother beside statsmodels: python -m benchmarks.filter

Both give the mean and full covariance at every sample, and the log-likelihood. Each ratio is to
the faster of statsmodels' two modes: first as a user calls it, which is what is required, and
then to its compiled loop alone, which reuses its buffers and builds no results object.
"""

import argparse
import platform
import time
from collections.abc import Callable
from importlib.metadata import version

import numpy as np
from statsmodels.tsa.statespace.kalman_smoother import (
    SMOOTHER_STATE,
    SMOOTHER_STATE_COV,
    KalmanSmoother,
)

from trimtab.arrays import Floats
from trimtab.estimation import kalman_filter, kalman_smoother
from trimtab.model import Model

# States, sensors, and the least ratio that is required.
SIZES = ((2, 1, 15), (4, 2, 15), (6, 3, 15), (15, 6, 6))
MISSING = 0.05

Matrices = dict[str, Floats]
Result = tuple[Floats, Floats, float]


def example(n: int, m: int, samples: int, missing: float = MISSING) -> tuple[Matrices, Floats]:
    """A dense, stable model and readings drawn from it.

    The sensors' noises are independent, which spares the univariate mode a transformation.
    """
    rng = np.random.default_rng(n)
    F = 0.98 * np.linalg.qr(rng.normal(size=(n, n))).Q
    G, H = rng.normal(size=(n, n)) / np.sqrt(n), rng.normal(size=(m, n))
    sigma, x, y = rng.uniform(0.5, 2, size=m), rng.normal(size=n), np.empty((samples, m))
    for k in range(samples):
        y[k] = H @ x + sigma * rng.normal(size=m)
        x = F @ x + G @ rng.normal(size=n)
    y[rng.random(y.shape) < missing] = np.nan
    return {
        "transition": F,
        "observation": H,
        "process_noise": G @ G.T,
        "measurement_noise": np.diag(sigma**2),
        "initial_mean": np.zeros(n),
        "initial_covariance": np.eye(n),
    }, y


def ours(matrices: Matrices, y: Floats, smooth: bool) -> Callable[[], Result]:
    model = Model.from_matrices(**matrices)

    def run() -> Result:
        estimate = (kalman_smoother if smooth else kalman_filter)(model, y)
        return estimate.mean, estimate.covariance, estimate.log_likelihood

    return run


def theirs(
    matrices: Matrices, y: Floats, smooth: bool, univariate: bool
) -> tuple[Callable[[], Result], Callable[[], Result]]:
    """statsmodels, asked for no more than we give: its public call, and its loop alone."""
    m, n = matrices["observation"].shape
    model = KalmanSmoother(m, n, n)
    model.bind(y.copy())
    model["transition"], model["design"] = matrices["transition"], matrices["observation"]
    model["state_cov"], model["obs_cov"] = matrices["process_noise"], matrices["measurement_noise"]
    model["selection"] = np.eye(n)
    model.initialize_known(matrices["initial_mean"], matrices["initial_covariance"])
    model.filter_univariate = univariate
    model.smoother_output = SMOOTHER_STATE | SMOOTHER_STATE_COV
    model.memory_no_std_forecast = True
    model.memory_no_gain = model.memory_no_smoothing = model.memory_no_predicted = not smooth

    def call() -> Result:
        if smooth:
            results = model.smooth()
            return results.smoothed_state.T, results.smoothed_state_cov.T, results.llf
        results = model.filter()
        return results.filtered_state.T, results.filtered_state_cov.T, results.llf

    def loop() -> Result:
        filtered = model._filter()
        mean, covariance = filtered.filtered_state, filtered.filtered_state_cov
        if smooth:
            smoothed = model._smooth()
            mean, covariance = smoothed.smoothed_state, smoothed.smoothed_state_cov
        return np.asarray(mean).T, np.asarray(covariance).T, np.sum(filtered.loglikelihood)

    return call, loop


def best_times(runs: list[Callable[[], Result]], rounds: int) -> Floats:
    """Each one's shortest processor time in seconds, after checking that all of them agree."""
    first = runs[0]()
    for run in runs[1:]:
        for actual, expected in zip(first, run(), strict=True):
            np.testing.assert_allclose(actual, expected, rtol=1e-7, atol=1e-7)
    return shortest(runs, rounds, patience=np.inf, clock=time.thread_time)


def shortest(
    runs: list[Callable[[], object]],
    rounds: int,
    patience: float = 2.5,
    clock: Callable[[], float] = time.perf_counter,
) -> Floats:
    """The same, unchecked and by any `clock`.

    Turns interleave, and a run stops after `patience` seconds in all.
    """
    best, spent = np.full(len(runs), np.inf), np.zeros(len(runs))
    for turn in range(rounds):
        for i, run in enumerate(runs):
            if turn < 2 or spent[i] < patience:
                start = clock()
                run()
                seconds = clock() - start
                best[i], spent[i] = min(best[i], seconds), spent[i] + seconds
    return best


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--samples", type=int, default=10_000)
    parser.add_argument("--rounds", type=int, default=15)
    options = parser.parse_args()
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "statsmodels"))
    print(f"Python {platform.python_version()} on {platform.machine()}, {packages}")
    print(f"Microseconds a sample; {options.samples:,} samples, best of {options.rounds}\n")
    print("pass      states  sensors  trimtab  conventional  univariate  ratio  loop alone  ratio")
    short = False
    for n, m, required in SIZES:
        matrices, y = example(n, m, options.samples)
        for name, smooth in (("filter", False), ("smoother", True)):
            modes = [theirs(matrices, y, smooth, univariate) for univariate in (False, True)]
            calls, loops = zip(*modes, strict=True)
            seconds = best_times([ours(matrices, y, smooth), *calls, *loops], options.rounds)
            own, conventional, univariate, *alone = seconds * 1e6 / len(y)
            ratio = min(conventional, univariate) / own
            short = short or ratio < required
            print(
                f"{name:8}  {n:6}  {m:7}  {own:7.3f}  {conventional:12.3f}  {univariate:10.3f}"
                f"  {ratio:5.1f}  {min(alone):10.3f}  {min(alone) / own:5.1f}"
                + (f"  below the required {required}" if ratio < required else "")
            )
    return int(short)


if __name__ == "__main__":
    raise SystemExit(main())
