"""How near the filter comes to one core's arithmetic and memory limits: python -m benchmarks.limits

The arithmetic limit is the time of the filter's multiply-adds at the rate of a large matrix product
in BLAS. The memory limit is the time to read the readings and to fill new arrays as large as the
results. Each is given as a share of the whole call's time, so 100% is the limit. The command fails
if the filter of many series that share their gaps is below the target.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import itertools
import time
from collections.abc import Callable
from functools import partial

import numpy as np

from benchmarks.filter import MISSING, SIZES, example, shortest
from benchmarks.peers import SAMPLES, SERIES
from trimtab.arrays import Floats
from trimtab.estimation import kalman_filter, kalman_smoother
from trimtab.model import Model

SIDE = 256
ROUNDS = 40
TARGET = 0.7  # of the memory limit


def mean_products(n: int, m: int) -> int:
    """The multiply-adds of one sample's innovation, whitening, update and prediction."""
    return m * n + m * (m + 1) // 2 + m * n + n * n


def covariance_products(n: int, m: int) -> int:
    """Those of H P, S, the gain, the update, F P and F P Fᵀ, with one triangle of each result."""
    states, sensors = n * (n + 1) // 2, m * (m + 1) // 2
    return m * n * n + 2 * sensors * n + m * states + n**3 + n * states


def report(
    job: str, call: Callable[[], object], y: Floats, products: int, widths: list[int]
) -> float:
    """Returns the memory's share. A sample has so many `products`, and results of `widths`."""
    samples, square = y.size // y.shape[-1], np.ones((3, SIDE, SIDE))
    call()
    runs = [
        call,
        lambda: np.matmul(square[0], square[1], out=square[2]),
        lambda: (y.max(), [np.full(samples * width, 1.0) for width in widths]),
    ]
    own, blas, memory = shortest(runs, ROUNDS, clock=time.process_time)
    arithmetic = blas / SIDE**3 * products * samples
    print(
        f"{job}  {own * 1e6 / samples:7.4f}  {arithmetic / own:10.0%}  {memory / own:6.0%}"
        f"  {2e-9 * SIDE**3 / blas:12.1f}  {8e-9 * (samples * sum(widths) + y.size) / memory:11.1f}"
    )
    return memory / own


def main() -> None:
    if hasattr(os, "sched_setaffinity"):  # Many series would otherwise take every core.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(
        f"Microseconds a sample, and the share of that which each limit takes; best of {ROUNDS}\n"
    )
    job = "pass      series  states  sensors  gaps"
    print(f"{job}  trimtab  arithmetic  memory  BLAS GFLOP/s  memory GB/s")
    for n, m, _ in SIZES:
        matrices, y = example(n, m, 10_000)
        call = partial(kalman_filter, Model.from_matrices(**matrices), y)
        products = mean_products(n, m) + covariance_products(n, m)
        report(f"filter    {1:6}  {n:6}  {m:7}  some", call, y, products, [n, n * n, m, m * m, 1])
    shares, rng = [], np.random.default_rng(0)
    for (n, m, _), gaps in itertools.product(SIZES[:2], ("none", "same")):
        model, y = Model.from_matrices(**example(n, m, 1)[0]), rng.normal(size=(SERIES, SAMPLES, m))
        y[:, rng.random(SAMPLES) < MISSING * (gaps == "same")] = np.nan
        job, forwards = f"{SERIES:6}  {n:6}  {m:7}  {gaps}", mean_products(n, m)
        shares.append(
            report(f"filter    {job}", partial(kalman_filter, model, y), y, forwards, [n, m])
        )
        both = 2 * forwards + n * n  # The way back has the same products, and P r.
        report(f"smoother  {job}", partial(kalman_smoother, model, y), y, both, [n])
    if min(shares) < TARGET:
        raise SystemExit(f"The filter of many series is below {TARGET:.0%} of the memory limit")


if __name__ == "__main__":
    main()
