"""Times the landing campaign beside the same one in NumPy: python -m benchmarks.upsets

Both fly the stored gain in signmag:8:7 under transient upsets, beside an upset-free twin and the
ideal filter on the same noise, and keep each run's squared errors and peaks. NumPy works in place
on cache-sized blocks of runs, with its fastest generator, and draws only the upsets that occur.
Compiling is not timed. "Cores used" is processor time over elapsed time: on a busy machine it falls
short of the workers, and so does the ratio.
"""

import argparse
import platform
import time
import tracemalloc
from collections.abc import Callable
from functools import partial
from importlib.metadata import version
from typing import NamedTuple

import numpy as np

from trimtab.executors import open_executor
from trimtab.memory import exact
from trimtab.memory.campaign import simulate
from trimtab.memory.simulator import Simulator
from trimtab.model import load_model
from trimtab.onboard.cells import lay_out
from trimtab.onboard.design import FilterDesign
from trimtab.onboard.riccati import plant_of

REQUIRED = 10
BLOCK = 16_384


class Timing(NamedTuple):
    seconds: float
    cores: float
    loss: float


def compiled(design: FilterDesign, q: float, runs: int, workers: int) -> Callable[[], float]:
    simulator = Simulator(design, runs=runs, workers=workers)
    campaign = partial(simulate, simulator, design.uniform("none"), q, exact.bit_losses(design))
    campaign(effort=0.01)
    return lambda: campaign().loss.value


def vectorised(design: FilterDesign, q: float, runs: int) -> float:
    random = np.random.Generator(np.random.SFC64(0))
    growth, sound = sum(_block(design, q, random) for _ in range(runs // BLOCK))
    return float(growth / sound)


def _block(design: FilterDesign, q: float, random: np.random.Generator) -> np.ndarray:
    """Summed: the growth of the squared error, and the twin's squared error.

    Axis 0 of the errors holds the struck filter, its twin and the ideal filter.
    """
    plant, (K, P) = design.plant, design.steady
    period, wander, noise = plant.F[0, 1], plant.Q[1, 1] ** 0.5, plant.R[0, 0] ** 0.5
    start = random.multivariate_normal([0, 0], plant.predicted(P), BLOCK).T
    angle, rate = np.tile(start[:, None], (1, 3, 1))
    stored = np.rint(128 * K[:, 0]).astype(np.uint8)
    words = np.tile(stored[:, None], BLOCK)
    gains = np.tile(np.hstack([K, K, design.ideal_gains[0]])[:, :, None], BLOCK)
    sums, peaks, draws = np.zeros((3, BLOCK)), np.zeros((2, BLOCK)), np.empty((2, BLOCK), "f")
    innovation, spare = np.empty((2, 3, BLOCK))
    for step in range(design.settling + design.steps):
        flips = random.integers(16 * BLOCK, size=random.binomial(16 * BLOCK, q))
        struck = np.divmod(flips >> 3, BLOCK)
        np.bitwise_xor.at(words, struck, (1 << (flips & 7)).astype(np.uint8))
        read = words[struck]
        gains[struck[0], 0, struck[1]] = np.where(read & 128, -1 / 128, 1 / 128) * (read & 127)
        v, w = random.standard_normal(dtype="f", out=draws)
        np.subtract(noise * v, angle, out=innovation)
        angle += np.multiply(gains[0], innovation, out=spare)
        rate += np.multiply(gains[1], innovation, out=spare)
        words[struck], gains[struck[0], 0, struck[1]] = stored[struck[0]], K[struck[0], 0]
        np.maximum(peaks, np.abs(angle[:2], out=spare[:2]), out=peaks)
        if step >= design.settling:
            np.subtract(angle[:2], angle[2], out=spare[:2])
            spare[2] = angle[1]
            sums += np.square(spare, out=spare)
        angle += np.multiply(period, rate, out=spare)
        rate += wander * w
    struck_distance, twin_distance, sound = sums.sum(axis=1)
    return np.array([struck_distance - twin_distance, sound])


def best_times(campaigns: dict[str, Callable[[], float]], rounds: int) -> dict[str, Timing]:
    """The fastest round of each. They take turns, to share any load."""
    found: dict[str, list[Timing]] = {name: [] for name in campaigns}
    for _ in range(rounds):
        for name, campaign in campaigns.items():
            start, used = time.perf_counter(), time.process_time()
            loss = campaign()
            seconds = time.perf_counter() - start
            found[name].append(Timing(seconds, (time.process_time() - used) / seconds, loss))
    return {name: min(timings) for name, timings in found.items()}


def peak_memory(campaign: Callable[[], float]) -> float:
    """In MiB. The kernel allocates nothing, so this sees every array."""
    tracemalloc.start()
    campaign()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 2**20


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--q", type=float, default=2e-4, help="upsets a bit and step")
    parser.add_argument("--blocks", type=int, default=4, help=f"of {BLOCK:,} runs")
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    model, q, runs = load_model("landing"), options.q, options.blocks * BLOCK
    design = FilterDesign(
        plant_of(model), lay_out(model, False, ["gain"], {"all": "signmag:8:7"}), 0, 1000
    )
    with open_executor() as executor:
        cores = executor.workers
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy"))
    steps = design.settling + design.steps
    print(f"Python {platform.python_version()} on {platform.machine()}, {packages}")
    print(f"{runs:,} runs of {steps:,} steps at q = {q:g}, best of {options.rounds}")
    print(f"The exact loss is {exact.loss(design, design.uniform('none'), q):.5f}\n")
    print("campaign            million run-steps a second  ratio  cores used     loss")
    campaigns = {"NumPy": partial(vectorised, design, q, runs)} | {
        f"trimtab, {workers} of {cores}": compiled(design, q, runs, workers)
        for workers in sorted({1, cores})
    }
    times = best_times(campaigns, options.rounds)
    for name, (seconds, used, loss) in times.items():
        speed, ratio = runs * steps / seconds / 1e6, times["NumPy"].seconds / seconds
        print(f"{name:18}  {speed:26.0f}  {ratio:5.1f}  {used:10.1f}  {loss:7.5f}")
    print()
    for many in (runs, 16 * runs):
        size = peak_memory(compiled(design, q, many, cores))
        print(f"Peak memory with {many:,} runs: {size:.1f} MiB")
    if ratio < REQUIRED:
        print(f"The ratio on all cores is below the required {REQUIRED}")
    return int(ratio < REQUIRED)


if __name__ == "__main__":
    raise SystemExit(main())
