"""Times the filter and the smoother beside other libraries: python -m benchmarks.peers

The peers are in the extra `bench`. Each is first checked against our result. A ratio is the time of
the peer's fastest way over ours, so above 1 we are ahead. The command fails if a target is missed.
"""

import argparse
from importlib.metadata import version

import numpy as np

from benchmarks.filter import MISSING, SIZES, Matrices, example, ours, shortest
from benchmarks.rivals import RIVALS, WAYS, Run, installed, with_earlier_prior
from trimtab.arrays import Floats

PASSES = (("filter", False), ("smoother", True))
SERIES, SAMPLES = 1_000, 1_000
SINGLE_TARGET = 3  # beside every peer
# Beside simdkalman. Where the series share their gaps, `benchmarks.limits` has a further one.
BATCH_TARGET = 20


def check(own: Run, peer: Run) -> None:
    """The tolerance allows for the 1e-9 that dynamax adds to diagonals, and not for float32."""
    mean, covariance, log_likelihood = own()
    found = [np.asarray(one) for one in peer()]
    expected = (mean, covariance, log_likelihood) if len(found) == 3 else (mean[-1], covariance[-1])
    for actual, wanted in zip(found, expected, strict=True):
        assert actual.dtype == np.float64
        actual = np.broadcast_to(actual, np.shape(wanted))
        np.testing.assert_allclose(actual, wanted, rtol=1e-7, atol=1e-7)


def compare(
    names: list[str], matrices: Matrices, y: Floats, smooth: bool, rounds: int
) -> tuple[float, list[float | None]]:
    """Our time in seconds, and the ratio to each peer that can do the job."""
    matrices = with_earlier_prior(matrices)
    own, ways = ours(matrices, y, smooth), [WAYS[name](matrices, y, smooth) for name in names]
    runs = [run for way in ways for run in way]
    for run in runs:
        check(own, run)
    # By the clock: JAX works on another thread, whose processor time is booked only later.
    seconds = iter(shortest([own, *runs], rounds))
    first = next(seconds)
    return first, [min(next(seconds) for _ in way) / first if way else None for way in ways]


def report(job: str, own: float, ratios: list[float | None], target: float, held: slice) -> bool:
    """Print a row. Returns whether any of the ratios that are `held` to the target falls short."""
    short = any(ratio < target for ratio in ratios[held] if ratio)
    cells = "".join(f"{ratio:13.1f}" if ratio else f"{'-':>13}" for ratio in ratios)
    print(f"{job}  {own:7.3f}{cells}" + (f"  below the target of {target}" * short), flush=True)
    return short


def single_series(names: list[str], rounds: int) -> bool:
    print("\nOne series of 10,000 samples with no gaps; our microseconds a sample, and ratios")
    print("pass      states  sensors  trimtab" + "".join(f"{name:>13}" for name in names))
    behind = False
    for n, m, _ in SIZES:
        matrices, y = example(n, m, 10_000, missing=0.0)
        for name, smooth in PASSES:
            own, ratios = compare(names, matrices, y, smooth, rounds)
            behind |= report(
                f"{name:8}  {n:6}  {m:7}", own * 1e6 / len(y), ratios, SINGLE_TARGET, slice(None)
            )
    return behind


def many_series(names: list[str], rounds: int) -> bool:
    print(f"\n{SERIES:,} series of {SAMPLES:,} samples; our microseconds a sample, and ratios")
    print("pass      states  sensors  gaps    trimtab" + "".join(f"{name:>13}" for name in names))
    rng, behind, held = np.random.default_rng(0), False, slice(names.count("simdkalman"))
    for n, m, _ in SIZES[:2]:
        matrices, y = example(n, m, 1)[0], rng.normal(size=(SERIES, SAMPLES, m))
        gaps = rng.random((SERIES, SAMPLES, 1)) < MISSING
        for kind, missing in (("none", False), ("same", gaps[0]), ("differ", gaps)):
            for name, smooth in PASSES:
                own, ratios = compare(names, matrices, np.where(missing, np.nan, y), smooth, rounds)
                job = f"{name:8}  {n:6}  {m:7}  {kind:6}"
                behind |= report(job, own * 1e6 / (SERIES * SAMPLES), ratios, BATCH_TARGET, held)
    return behind


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--only", choices=("single", "many"))
    options = parser.parse_args()
    present = list(filter(installed, RIVALS))
    if absent := [name for name in RIVALS if name not in present]:
        print(f"Not installed: {', '.join(absent)}; to add them, run: pip install -e '.[bench]'")
    jax = ["jax"] if {"dynamax", "kalman-py"} & set(present) else []
    print(", ".join(f"{name} {version(name)}" for name in ("numba", *present, *jax)))
    single = [name for name in present if name != "simdkalman"]
    many = [name for name in ("simdkalman", "dynamax") if name in present]
    behind = bool(single) and options.only != "many" and single_series(single, options.rounds)
    if many and options.only != "single":
        behind |= many_series(many + ["plain vmap"] * ("dynamax" in many), options.rounds)
    return int(behind)


if __name__ == "__main__":
    raise SystemExit(main())
