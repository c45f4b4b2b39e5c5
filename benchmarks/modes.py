"""Times the multiple-model filter beside filterpy's IMM: python -m benchmarks.modes

With --accuracy, measures the robust filter's errors instead.
"""

import argparse
import platform
import timeit
from collections.abc import Iterator
from functools import partial
from importlib.metadata import version

import numpy as np
from filterpy.kalman import IMMEstimator, KalmanFilter

from benchmarks.filter import Matrices, best_times, example
from trimtab import Model, kalman_filter, load_model, multiple_model_filter, robust_filter
from trimtab.arrays import Flags, Floats
from trimtab.model.sampling import sample

# States, sensors and modes.
SIZES = ((2, 1, 2), (4, 2, 2), (4, 2, 3), (6, 3, 4))
REQUIRED = 100
SCALE = 30.0
OUTLIERS = np.array([[0.9, 0.1], [0.9, 0.1]])
BURSTS = np.array([[0.99, 0.01], [0.1, 0.9]])


def filterpy_imm(
    modes: list[Matrices], y: Floats, switching: Floats, initial: Floats, u: Floats | None = None
) -> tuple[Floats, Floats, Floats]:
    """filterpy's means, covariances and probabilities, with the prior at the first sample."""
    filters = []
    for mode in modes:
        one = KalmanFilter(*mode["observation"].shape[::-1])
        one.F, one.H, one.B = mode["transition"], mode["observation"], mode.get("control")
        one.Q, one.R = mode["process_noise"], mode["measurement_noise"]
        one.x, one.P = mode["initial_mean"].copy(), mode["initial_covariance"].copy()
        filters.append(one)
    imm, history = IMMEstimator(filters, initial, switching), []
    imm.cbar = initial  # Otherwise it switches once before the first sample.
    for k, reading in enumerate(y):
        imm.update(reading)
        history.append((imm.x.copy(), imm.P.copy(), imm.mu.copy()))
        imm.predict(None if u is None else u[k])
    return tuple(map(np.array, zip(*history, strict=True)))


def compare(n: int, m: int, count: int, samples: int, rounds: int) -> tuple[Floats, float]:
    """Our seconds a sample and filterpy's, and the largest difference in any result."""
    matrices, y = example(n, m, samples)
    y = np.nan_to_num(y)  # filterpy cannot leave out part of a sample.
    F, Q = matrices["transition"], matrices["process_noise"]
    modes = [
        matrices | {"transition": F * 0.9**j, "process_noise": Q * 3.0**j} for j in range(count)
    ]
    models = [Model.from_matrices(**mode) for mode in modes]
    switching, initial = 0.9 * np.eye(count) + 0.1 / count, np.full(count, 1 / count)

    def ours() -> tuple[Floats, Floats, Floats]:
        estimate = multiple_model_filter(models, y, switching=switching, initial=initial)
        return estimate.mean, estimate.covariance, estimate.probabilities

    def theirs() -> tuple[Floats, Floats, Floats]:
        return filterpy_imm(modes, y, switching, initial)

    difference = max(np.abs(a - b).max() for a, b in zip(ours(), theirs(), strict=True))
    return best_times([ours, theirs], rounds) / samples, difference


def speed(samples: int, rounds: int) -> int:
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "filterpy"))
    print(f"Python {platform.python_version()} on {platform.machine()}, {packages}")
    print(f"Microseconds a sample; {samples:,} samples, best of {rounds}\n")
    print("states  sensors  modes  trimtab  filterpy  ratio  difference")
    short = False
    for n, m, count in SIZES:
        (own, other), difference = compare(n, m, count, samples, rounds)
        short = short or other / own < REQUIRED
        print(
            f"{n:6}  {m:7}  {count:5}  {own * 1e6:7.2f}  {other * 1e6:8.1f}  {other / own:5.0f}"
            f"  {difference:10.0e}"
        )
    print("\nrobust_filter with no options\n\nstates  sensors  trimtab  times kalman_filter's")
    for axes in (1, 3, 8):
        model = tracker(0.1, axes)
        y = flight(model, samples, OUTLIERS, 0)[2]
        own, plain = (
            min(timeit.repeat(partial(one, model, y), number=1, repeat=rounds))
            for one in (robust_filter, kalman_filter)
        )
        print(f"{2 * axes:6}  {axes:7}  {own / samples * 1e6:7.1f}  {own / plain:21.0f}")
    return int(short)


def tracker(agility: float, axes: int = 1, sensors: int = 1) -> Model:
    """Positions and speeds, with unit noise on each sensor and `agility` on each acceleration."""
    each = np.eye(axes)
    return Model.from_matrices(
        transition=np.kron(each, [[1, 1], [0, 1]]),
        observation=np.kron(each, [[1, 0]] * sensors),
        process_noise=np.kron(each, [[1 / 3, 1 / 2], [1 / 2, 1]]) * agility**2,
        measurement_noise=np.eye(axes * sensors),
        initial_mean=np.zeros(2 * axes),
        initial_covariance=np.kron(each, np.diag([10.0, 1.0])),
    )


def flight(model: Model, samples: int, chain: Floats, seed: int) -> tuple[Floats, ...]:
    """A linear model's true states, its clean readings, and those with noise spoilt by a chain."""
    rng, form = np.random.default_rng(seed), model.definition.form
    (F,), _, (Q,) = sample(model, form, None, samples)[1]
    x = np.empty((samples, len(F)))
    x[0] = rng.multivariate_normal(model.definition.x0, model.definition.P0)
    for k, w in enumerate(rng.multivariate_normal(0 * x[0], Q, samples - 1)):
        x[k + 1] = F @ x[k] + w
    noise = rng.multivariate_normal(np.zeros(len(form.R[0])), form.R[0], samples)
    bad, exact = failures(rng, chain, noise.shape), x @ form.H[0].T
    return x, exact + noise, exact + np.where(bad, SCALE, 1.0) * noise


def failures(rng: np.random.Generator, chain: Floats, shape: tuple[int, int]) -> Flags:
    bad, draws = np.zeros(shape, bool), rng.random(shape)
    for k in range(len(bad)):  # The row before the first is the last, which is still healthy.
        bad[k] = draws[k] < chain[bad[k - 1].astype(int), 1]
    return bad


def ratios(model: Model, samples: int, seeds: range) -> Floats:
    """Ratios of the default filter's RMS error in the first state to that of a better-told one."""
    squares = np.zeros((3, 2))
    for seed in seeds:
        x, clean, spoilt = flight(model, samples, OUTLIERS, seed)
        bursts = flight(model, samples, BURSTS, seed)[2]
        told = kalman_filter(model, np.where(spoilt == clean, clean, np.nan))
        knowing = robust_filter(model, bursts, scales=[1, SCALE], switching=BURSTS, reset=False)
        for row, y, best in zip(
            squares,
            (clean, spoilt, bursts),
            (kalman_filter(model, clean), told, knowing),
            strict=True,
        ):
            row += [np.sum((one.mean - x)[:, 0] ** 2) for one in (robust_filter(model, y), best)]
    return np.sqrt(squares[:, 0] / squares[:, 1])


def best_possible(model: Model, y: Floats, histories: int = 300) -> Floats:
    """The posterior mean under `OUTLIERS`, from a sample of histories of one sensor's levels."""
    form = model.definition.form
    (F,), _, (Q,) = sample(model, form, None, 2)[1]
    h, noises = form.H[0, 0], form.R[0, 0, 0] * np.array([1, SCALE**2])
    x, P, logs, means = model.definition.x0[None], model.definition.P0[None], np.zeros(1), []
    for (reading,) in y:
        cross, z = P @ h, (reading - x @ h)[:, None]
        S = (cross @ h)[:, None] + noises
        logs = logs[:, None] + np.log(OUTLIERS[0] / np.sqrt(S)) - z**2 / (2 * S)
        moved, weights = (
            x[:, None] + (z / S)[:, :, None] * cross[:, None],
            np.exp(logs - logs.max()),
        )
        means.append(np.tensordot(weights / weights.sum(), moved))
        ticks = (np.arange(histories) + 0.5) / histories
        # Sampling by a low power of the weights keeps unlikely histories, which may yet win.
        chances = weights.ravel() ** 0.3 / np.sum(weights**0.3)
        picks, times = np.unique(np.searchsorted(chances.cumsum(), ticks), return_counts=True)
        old, level = np.divmod(picks, 2)
        logs = logs[old, level] + np.log(times / chances[picks])
        P = P[old] - cross[old, :, None] * cross[old, None] / S[old, level, None, None]
        x, P = moved[old, level] @ F.T, F @ P @ F.T + Q
    return np.array(means)


def limit(model: Model, samples: int, seeds: range) -> float:
    """As the second of `ratios`, for the best filter that is not told which samples are bad."""
    squares = np.zeros(2)
    for seed in seeds:
        x, clean, spoilt = flight(model, samples, OUTLIERS, seed)
        told = kalman_filter(model, np.where(spoilt == clean, clean, np.nan)).mean
        squares += [np.sum((one - x)[:, 0] ** 2) for one in (best_possible(model, spoilt), told)]
    return float(np.sqrt(squares[0] / squares[1]))


def swerve(model: Model, jump: float, kick: float, seed: int) -> tuple[Floats, Floats]:
    """A tracker's first position and its readings, with an unmodelled manoeuvre at sample 200."""
    x, clean, _ = flight(model, 500, OUTLIERS, seed)
    since = np.arange(500) - 200
    shift = np.where(since >= 0, jump + kick * since, 0.0)
    return x[:, 0] + shift, clean + shift[:, None] * model.definition.form.H[0, :, 0]


def recovery(mean: Floats, position: Floats) -> int:
    """Samples from `swerve`'s manoeuvre until the error stays within four times the noise."""
    return int(np.flatnonzero(np.abs(mean[200:, 0] - position[200:]) > 4).max(initial=-1)) + 1


def manoeuvres() -> None:
    print("\nSamples to recover from a manoeuvre, of 300; tracker, agility 0.01; median of 20\n")
    print("jump  kick  robust_filter  reset=False  kalman_filter")
    model = tracker(0.01)
    filters = robust_filter, partial(robust_filter, reset=False), kalman_filter
    for jump, kick in ((10, 0), (1000, 0), (0, 5), (0, 100)):
        flights = [swerve(model, jump, kick, seed) for seed in range(20)]
        own, without, plain = (
            np.median([recovery(one(model, y).mean, x) for x, y in flights]) for one in filters
        )
        print(f"{jump:4}  {kick:4}  {own:13.0f}  {without:11.0f}  {plain:13.0f}")


def scenarios() -> Iterator[tuple[str, Model]]:
    yield from ((name, load_model(name)) for name in ("ins", "landing"))
    yield from ((f"tracker, agility {one:g}", tracker(one)) for one in (0.01, 0.1, 0.3, 1.0))
    yield "three axes, agility 0.1", tracker(0.1, axes=3)
    yield "three sensors, agility 1", tracker(1.0, sensors=3)


def accuracy() -> int:
    print("RMS error of robust_filter with no options, as a ratio; 20 flights of 2,000 samples\n")
    print(f"{'':24}  clean/plain  outliers/told  bursts/known")
    for name, model in scenarios():
        clean, outliers, bursts = ratios(model, 2000, range(20))
        print(f"{name:24}  {clean:11.3f}  {outliers:13.3f}  {bursts:12.3f}")
    print(f"Best possible at agility 1: {limit(tracker(1.0), 2000, range(20)):.3f} with outliers")
    print(f"\nChances of going bad and of recovering; truly {BURSTS[0, 1]} and {BURSTS[1, 0]}")
    model = load_model("landing")
    y = flight(model, 100_000, BURSTS, 0)[2]
    for samples in (1000, 10_000, 100_000):
        (chain,) = robust_filter(model, y[:samples], scales=[1, SCALE]).switching
        print(f"{samples:7,} samples  {chain[0, 1]:.4f}  {chain[1, 0]:.4f}")
    manoeuvres()
    return 0


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--accuracy", action="store_true")
    parser.add_argument("--samples", type=int, default=5000)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()
    return accuracy() if options.accuracy else speed(options.samples, options.rounds)


if __name__ == "__main__":
    raise SystemExit(main())
