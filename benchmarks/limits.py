"""How near the filter comes to one core's arithmetic and memory limits: python -m benchmarks.limits

The arithmetic limit is the time of the filter's multiply-adds at the rate of a large matrix product
in BLAS. The memory limit is the time to read the readings and to fill new arrays as large as the
results. Each is given as a share of the whole call's time, so 100% is the limit.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

import numpy as np

from benchmarks.filter import SIZES, example, shortest
from benchmarks.peers import SAMPLES, SERIES
from trimtab.arrays import Floats
from trimtab.estimation import kalman_filter
from trimtab.model import Model

SIDE = 256
ROUNDS = 40


def mean_products(n: int, m: int) -> int:
    """The multiply-adds of one sample's innovation, whitening, update and prediction."""
    return m * n + m * (m + 1) // 2 + m * n + n * n


def covariance_products(n: int, m: int) -> int:
    """Those of H P, S, the gain, the update, F P and F P Fᵀ, with one triangle of each result."""
    states, sensors = n * (n + 1) // 2, m * (m + 1) // 2
    return m * n * n + 2 * sensors * n + m * states + n**3 + n * states


def report(job: str, model: Model, y: Floats, products: int, numbers: int) -> None:
    """`products` and `numbers` are the multiply-adds and the results of one sample."""
    samples, square = y.size // y.shape[-1], np.ones((3, SIDE, SIDE))
    kalman_filter(model, y)
    runs = [
        lambda: kalman_filter(model, y),
        lambda: np.matmul(square[0], square[1], out=square[2]),
        lambda: (y.max(), np.full(samples * numbers, 1.0)),
    ]
    own, blas, memory = shortest(runs, ROUNDS)
    arithmetic = blas / SIDE**3 * products * samples
    print(
        f"{job}  {own * 1e6 / samples:7.3f}  {arithmetic / own:10.0%}  {memory / own:6.0%}"
        f"  {2e-9 * SIDE**3 / blas:12.1f}  {8e-9 * (samples * numbers + y.size) / memory:11.1f}"
    )


def main() -> None:
    if hasattr(os, "sched_setaffinity"):  # Many series would otherwise take every core.
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})
    print(
        f"Microseconds a sample, and the share of that which each limit takes; best of {ROUNDS}\n"
    )
    print("series  states  sensors  trimtab  arithmetic  memory  BLAS GFLOP/s  memory GB/s")
    for n, m, _ in SIZES:
        matrices, y = example(n, m, 10_000)
        products, numbers = mean_products(n, m) + covariance_products(n, m), n + n * n + m + m * m
        report(f"{1:6}  {n:6}  {m:7}", Model.from_matrices(**matrices), y, products, numbers + 1)
    for n, m, _ in SIZES[:2]:
        model = Model.from_matrices(**example(n, m, 1)[0])
        y = np.random.default_rng(0).normal(size=(SERIES, SAMPLES, m))
        report(f"{SERIES:6}  {n:6}  {m:7}", model, y, mean_products(n, m), n + m)


if __name__ == "__main__":
    main()
