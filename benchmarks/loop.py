"""Times the closed loop, on threads and on a cluster: python -m benchmarks.loop [PART]...

numpy       `stress` on the example's aircraft, beside plain LQG in NumPy: with all runs in one
            array and the gains worked out once, and as a Python loop over runs. Both are first
            flown on Trimtab's own noise, and must give its commands and costs.
nonlinear   The same on two nonlinear plants, beside their twins in `nonlinear_loops`, whose mean
            costs must agree with Trimtab's.
workers     The whole example on two threads and on one. "Cores used" is processor time over elapsed
            time: on a busy machine it falls short of the workers, and so does the ratio.
scheduling  Batches of one flight, sent to real Dask processes on loopback. The processor time that
            the client and the scheduler spend on each cannot be shared out, and limits a cluster.

Compiling is not timed. Reading the study, designing its loop and the statistics are.
"""

import argparse
import math
import os
import platform
import re
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from importlib.metadata import version
from pathlib import Path

import control
import numpy as np
import psutil
from scipy import linalg

from benchmarks import nonlinear_loops
from benchmarks.loopback import cluster
from trimtab import Controller, replay, stress
from trimtab.executors import in_order, open_executor
from trimtab.studies import batches, campaign, draws, figures
from trimtab.studies.batches import Batch, fly_batch
from trimtab.studies.reader import load_study

EXAMPLE = Path(__file__).parents[1] / "examples" / "reconfiguration.toml"
OVER_NUMPY, OVER_ONE_WORKER = 5, 1.7
RUNS = 1000  # of each scenario
ONSET = 500  # The sample at which the first elevon runs hard over


@dataclass(frozen=True)
class Loop:
    """Plain LQG in the textbook's letters, designed with SciPy and python-control."""

    F: np.ndarray
    B: np.ndarray
    H: np.ndarray
    Q: np.ndarray
    R: np.ndarray
    P0: np.ndarray
    L: np.ndarray
    weights: np.ndarray  # of (u, x)
    targets: np.ndarray
    travel: float

    def fly(self, noises, gains=None, commands=None):
        """The mean cost of one run, or of many whose noises are the rows of arrays.

        `noises` gives each step's (w, v); the first w is the first state. With `gains`, a Kalman
        gain for each step, no covariance is worked out. Each command is added to `commands`.
        """
        F, B, H, L, P = self.F.T.copy(), self.B.T.copy(), self.H.T.copy(), self.L.T.copy(), self.P0
        x, estimate, u, cost = np.zeros(len(F)), np.zeros(len(F)), np.zeros(len(B)), 0.0
        position, (effort, error) = u, np.split(self.weights, [len(B)])
        for k, (target, (w, v)) in enumerate(zip(self.targets, noises, strict=True)):
            x = x @ F + position @ B + w
            estimate = estimate @ F + u @ B
            K, P = self.update(P) if gains is None else (gains[k], P)
            estimate = estimate + ((x - estimate) @ H + v) @ K.T
            u = np.minimum(np.maximum((target - estimate) @ L, -self.travel), self.travel)
            position = u.copy()
            if k >= ONSET:
                position[..., 0] = self.travel
            cost = cost + u**2 @ effort + (x - target) ** 2 @ error
            if commands is not None:
                commands.append(u)
        return cost / len(self.targets)

    def update(self, P):
        """The gain, and the next predicted covariance."""
        K = np.linalg.solve(self.H @ P @ self.H.T + self.R, self.H @ P).T
        return K, self.F @ (P - K @ self.H @ P) @ self.F.T + self.Q

    def gains(self):
        P = self.P0
        for _ in self.targets:
            K, P = self.update(P)
            yield K

    def costs_in_one_array(self, runs):
        random = np.random.default_rng(0)
        process, sensing, prior = (np.linalg.cholesky(one).T for one in (self.Q, self.R, self.P0))
        noises = (
            [random.standard_normal((runs, len(one))) @ one for one in (root, sensing)]
            for root in [prior] + [process] * (len(self.targets) - 1)
        )
        return self.fly(noises, list(self.gains()))

    def costs_run_by_run(self, runs):
        random, steps, found = np.random.default_rng(0), len(self.targets), []
        process, sensing, prior = (np.linalg.cholesky(one).T for one in (self.Q, self.R, self.P0))
        for _ in range(runs):
            w = random.standard_normal((steps, len(process))) @ process
            w[0] = random.standard_normal(len(prior)) @ prior
            v = random.standard_normal((steps, len(sensing))) @ sensing
            found.append(self.fly(zip(w, v, strict=True)))
        return np.array(found)


def loop_of(study) -> Loop:
    model, form = study.model, study.model.definition.form
    system, n, p = control.c2d(model.to_statespace(), model.step), len(model.states), 4
    both = linalg.expm(
        np.block([[-form.A[0], form.W[0]], [0 * form.A[0], form.A[0].T]]) * model.step
    )
    weights, targets = np.delete(study.weights, p), np.zeros((study.steps, n))
    for name, course in study.references.items():
        targets[:, model.states.index(name)] = np.interp(study.time, *course)
    L = control.dlqr(system, np.diag(weights[p:]), np.diag(weights[:p]))[0]
    noises = both[n:, n:].T @ both[:n, n:], form.R[0], model.definition.P0
    travel = model.definition.inputs[0].limit
    return Loop(system.A, system.B, system.C, *noises, L, weights, targets, travel)


def best_times(
    jobs: dict[str, Callable[[], object]], rounds: int
) -> dict[str, tuple[float, float]]:
    """The least elapsed and processor seconds of any round. Jobs take turns, to share any load."""
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            start, used = time.perf_counter(), time.process_time()
            job()
            found[name].append((time.perf_counter() - start, time.process_time() - used))
    return {name: tuple(np.min(times, axis=0)) for name, times in found.items()}


def write_study(folder: Path, kind: str, runs: int, more: str = "") -> Path:
    """The example with one design, the scenarios `none` and `jam`, and `more` tables."""
    head = EXAMPLE.read_text(encoding="utf-8").partition("[designs.")[0]
    head = re.sub(r"(?m)^runs = \d+", f"runs = {runs}", head)
    tables = f'[designs.loop]\nkind = "{kind}"\n[faults]\njam = "left_outer:hardover@10"\n'
    path = folder / f"{kind}{len(more)}.toml"
    path.write_text(head + tables + more, encoding="utf-8")
    return path


def check_on_the_same_noise(loop: Loop, tracks) -> None:
    """Several recorded flights in one array, and the first alone."""
    x, positions, readings, ours = (
        np.stack([getattr(one, name) for one in tracks], axis=1)
        for name in ("states", "positions", "readings", "commands")
    )
    w = np.concatenate([x[:1], x[1:] - (x @ loop.F.T + positions @ loop.B.T)[:-1]])
    v, costs = readings - x @ loop.H.T, np.array([one.indices["cost"] for one in tracks])
    for runs, gains in ((slice(None), list(loop.gains())), (0, None)):
        commands = []
        cost = loop.fly(zip(w[:, runs], v[:, runs], strict=True), gains, commands)
        np.testing.assert_allclose(commands, ours[:, runs], atol=1e-5)
        np.testing.assert_allclose(cost, costs[runs], rtol=1e-6)
    gap = np.abs(commands - ours[:, 0]).max()
    print(f"On the same noise, the commands differ by at most {gap:.1e} degrees.")


def against_numpy(folder: Path, rounds: int) -> bool:
    plain, tolerant = write_study(folder, "lqg", RUNS), write_study(folder, "tolerant", RUNS // 4)
    study, tracks = load_study(plain), [replay(plain, "jam", n).designs["loop"] for n in range(3)]
    loop = loop_of(study)
    check_on_the_same_noise(loop, tracks)
    drawn = write_study(folder, "lqg", RUNS, "[parameters]\nmass = { normal = [60, 1] }\n")
    late = write_study(folder, "lqg", RUNS, "[actuators.all]\ndelay = 0.03\nlag = 0.04\n")

    def ours(path):
        return _cost_afresh(path, "jam").value

    peer, same = f"NumPy, {RUNS:,} runs in one array", "Trimtab, the same loop"
    jobs = {  # The number of flights, and what gives the mean cost with the hard-over.
        peer: (RUNS, lambda: loop.costs_in_one_array(RUNS).mean()),
        "NumPy, 100 runs in one array": (100, lambda: loop.costs_in_one_array(100).mean()),
        "NumPy, a Python loop over runs": (10, lambda: loop.costs_run_by_run(10).mean()),
        same: (2 * RUNS, partial(ours, plain)),
        "Trimtab, with a random mass": (2 * RUNS, partial(ours, drawn)),
        "Trimtab, with a delay and a lag": (2 * RUNS, partial(ours, late)),
        "Trimtab, fault-tolerant": (2 * (RUNS // 4), partial(ours, tolerant)),
    }
    costs = {name: job() for name, (_, job) in jobs.items()}
    sigma = loop.costs_in_one_array(RUNS).std() * math.sqrt(2 / RUNS)
    assert abs(costs[peer] - costs[same]) < 4 * sigma
    times = best_times({name: job for name, (_, job) in jobs.items()}, rounds)
    each = {name: times[name][1] / runs / study.steps for name, (runs, _) in jobs.items()}
    print(f"{'processor time on one thread':34}  ns a step  ratio  mean cost")
    for name, seconds in each.items():
        print(f"{name:34}  {1e9 * seconds:9.0f}  {each[peer] / seconds:5.2f}  {costs[name]:9.2f}")
    print(f"Controller.step takes {1e6 * _stepping(study, loop, tracks[0]):.0f} µs from Python.")
    return _meets(each[peer] / each[same], OVER_NUMPY)


def _cost_afresh(study, scenario: str):
    """The mean cost, from a call that finds no design, gain or plant left by an earlier one."""
    batches._THREAD.kept = None
    return stress(study, workers=1).designs["loop"].scenarios[scenario].indices["cost"].mean


def on_nonlinear_plants(_: Path, rounds: int) -> bool:
    print("ns a step   NumPy  Trimtab  ratio  mean costs")
    ratios = []
    for name, case in nonlinear_loops.CASES.items():
        study, peer = case.study | {"runs": 2 * RUNS}, case.peer()
        jobs = {"NumPy": partial(peer, RUNS), "Trimtab": partial(_cost_afresh, study, "none")}
        costs, mean = (job() for job in jobs.values())
        assert abs(costs.mean() - mean.value) < 4 * costs.std() * math.sqrt(1.5 / RUNS)
        times, steps = best_times(jobs, rounds), RUNS * load_study(study).steps
        theirs, ours = 1e9 * times["NumPy"][1] / steps, 1e9 * times["Trimtab"][1] / (2 * steps)
        ratios.append(theirs / ours)
        figures = f"{theirs:6.0f}  {ours:7.0f}  {ratios[-1]:5.1f}"
        print(f"{name:9}  {figures}  {costs.mean():.4g}, {mean.value:.4g}")
    return _meets(min(ratios), OVER_NUMPY)


def _stepping(study, loop: Loop, track) -> float:
    """The median seconds for a sample, before the fault."""
    model, times = study.model, []
    controller = Controller(
        model, dict(zip(model.inputs + model.states, loop.weights, strict=True))
    )
    for readings, target in zip(track.readings[:ONSET], loop.targets, strict=False):
        start = time.perf_counter()
        controller.step(readings, {"height": target[0]})
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def two_workers(_: Path, rounds: int) -> bool:
    replay(EXAMPLE, "none", 0)
    jobs = {str(count): partial(stress, EXAMPLE, workers=count) for count in (1, 2)}
    times = best_times(jobs, rounds)
    print("workers  seconds  ratio  cores used")
    for name, (seconds, used) in times.items():
        print(f"{name:7}  {seconds:7.1f}  {times['1'][0] / seconds:5.2f}  {used / seconds:10.2f}")
    return _meets(times["1"][0] / times["2"][0], OVER_ONE_WORKER)


def scheduling(folder: Path, _: int) -> bool:
    study = load_study(EXAMPLE)
    hardover = next(one for one in study.scenarios if one.name == "hardover")
    flights = int(campaign._LARGEST_BATCH / ((2 + campaign._IN_LANES) * study.steps))
    full = Batch(replace(hardover, runs=flights), (0, 1, 2), range(flights))
    flown, chosen = fly_batch(study, 0, full), draws.values(study, full.scenario, 0, full.flights)
    tiny = Batch(hardover, (0,), range(1))
    jobs = {
        "full": partial(fly_batch, study, 0, full),
        "tiny": partial(fly_batch, study, 0, tiny),
        "statistics": lambda: [
            figures.outcome(study, full.scenario, chosen, *one)
            for one in zip(*flown[:2], strict=True)
        ],
    }
    work = {name: used for name, (_, used) in best_times(jobs, 3).items()}
    with cluster(folder, 1) as running, open_executor(scheduler=running.address) as executor:
        pids = os.getpid(), running.scheduler.pid, running.workers[0].pid
        submit = partial(executor.pool.submit, fly_batch, study, 0)

        def used():
            return np.array([sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids])

        submit(tiny).result()
        before = used()
        count = len(list(in_order(submit, [tiny] * 500, executor)))
        client, scheduler, worker = (used() - before) / count + [
            work["statistics"],
            0,
            -work["tiny"],
        ]
    print(f"A full batch, of {3 * flights:,} flights, is {work['full']:.1f} s of work.")
    costs = {"client, with the statistics": client, "scheduler": scheduler, "worker": worker}
    print("processor time for each batch     ms  share of the work")
    for name, seconds in costs.items():
        print(f"{name:29}  {1e3 * seconds:5.1f}  {seconds / work['full']:17.2%}")
    serial, shared = (client + scheduler) / work["full"], 1 + worker / work["full"]
    best = min(100 / shared, work["full"] / max(client, scheduler))
    print(f"Estimate for 100 workers: {1 / (serial + shared / 100):.0f} times one worker if the")
    print(f"client and the scheduler never overlap with them, and {best:.0f} if they always do.")
    return True


def _meets(ratio: float, required: float) -> bool:
    if ratio < required:
        print(f"The ratio is below the required {required}")
    return ratio >= required


PARTS = {
    "numpy": against_numpy,
    "nonlinear": on_nonlinear_plants,
    "workers": two_workers,
    "scheduling": scheduling,
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all of them")
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if set(options.parts) - set(PARTS):
        parser.error(f"a part is one of {', '.join(PARTS)}")
    packages = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "distributed"))
    print(f"Python {platform.python_version()} on {platform.machine()}, {packages}")
    met = []
    with tempfile.TemporaryDirectory() as folder:
        for part in options.parts or PARTS:
            print()
            met.append(PARTS[part](Path(folder), options.rounds))
    return int(not all(met))


if __name__ == "__main__":
    raise SystemExit(main())
