"""Times the closed loop, on threads and on a cluster: python -m benchmarks.loop [PART]...

numpy       The example's aircraft with a hard-over, beside a plain NumPy loop over runs and steps.
            The two are first flown on the same noise, and must give the same commands and cost.
workers     The whole example on two threads and on one. "Cores used" is processor time over elapsed
            time: on a busy machine it falls short of the workers, and so does the ratio.
scheduling  Batches of one flight, sent to real Dask processes on loopback. The processor time that
            the client and the scheduler spend on each cannot be shared out, and limits a cluster.

Compiling is not timed.
"""

import argparse
import math
import os
import platform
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

from benchmarks.loopback import cluster
from trimtab import Controller, replay, stress
from trimtab.executors import in_order, open_executor
from trimtab.studies import campaign, draws, figures, plants
from trimtab.studies.batches import Batch, fly_batch
from trimtab.studies.reader import load_study

EXAMPLE = Path(__file__).parents[1] / "examples" / "reconfiguration.toml"
OVER_NUMPY, OVER_ONE_WORKER = 100, 1.7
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

    def fly(self, pushes, errors, gains=None):
        """The mean cost and the commands. `pushes[0]` is the first state.

        With `gains`, a Kalman gain for each step, no covariance is worked out.
        """
        F, B, H, L, P = self.F, self.B, self.H, self.L, self.P0
        x, estimate, u = np.zeros(len(F)), np.zeros(len(F)), np.zeros(len(L))
        position, commands, deviations = u, [], []
        for k, target in enumerate(self.targets):
            x = F @ x + B @ position + pushes[k]
            estimate = F @ estimate + B @ u
            K, P = self.update(P) if gains is None else (gains[k], P)
            estimate = estimate + K @ (H @ x + errors[k] - H @ estimate)
            u = np.minimum(np.maximum(L @ (target - estimate), -self.travel), self.travel)
            position = u.copy()
            if k >= ONSET:
                position[0] = self.travel
            commands.append(u)
            deviations.append(x - target)
        return np.mean(np.hstack([commands, deviations]) ** 2 @ self.weights), commands

    def update(self, P):
        """The gain, and the next predicted covariance."""
        K = np.linalg.solve(self.H @ P @ self.H.T + self.R, self.H @ P).T
        return K, self.F @ (P - K @ self.H @ P) @ self.F.T + self.Q

    def costs(self, runs, stored):
        random, steps, P, gains = np.random.default_rng(0), len(self.targets), self.P0, []
        for _ in range(steps * stored):
            K, P = self.update(P)
            gains.append(K)
        process, sensing, prior = (np.linalg.cholesky(one).T for one in (self.Q, self.R, self.P0))
        found = []
        for _ in range(runs):
            pushes = random.standard_normal((steps, len(process))) @ process
            pushes[0] = random.standard_normal(len(prior)) @ prior
            errors = random.standard_normal((steps, len(sensing))) @ sensing
            found.append(self.fly(pushes, errors, gains or None)[0])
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
    """Elapsed and processor seconds in the fastest round. They take turns, to share any load."""
    found: dict[str, list[tuple[float, float]]] = {name: [] for name in jobs}
    for _ in range(rounds):
        for name, job in jobs.items():
            start, used = time.perf_counter(), time.process_time()
            job()
            found[name].append((time.perf_counter() - start, time.process_time() - used))
    return {name: min(times) for name, times in found.items()}


def against_numpy(folder: Path, rounds: int) -> bool:
    path, head = folder / "hardover.toml", EXAMPLE.read_text(encoding="utf-8")
    head = head.partition("[parameters]")[0]
    path.write_text(f'{head}[faults]\njam = "left_outer:hardover@10"\n', encoding="utf-8")
    study, track = load_study(path), replay(path, "jam", 0).designs["plain"]
    loop, x = loop_of(study), track.states
    pushes = np.vstack([x[0], x[1:] - (x @ loop.F.T + track.positions @ loop.B.T)[:-1]])
    cost, commands = loop.fly(pushes, track.readings - x @ loop.H.T)
    np.testing.assert_allclose(commands, track.commands, atol=1e-5)
    np.testing.assert_allclose(cost, track.indices["cost"], rtol=1e-6)
    gap = np.abs(commands - track.commands).max()
    print(f"On the same noise, the commands differ by at most {gap:.1e} degrees.")

    def compiled(scenario, design, runs):
        batch = Batch(replace(study.scenarios[scenario], runs=runs), (design,), range(runs))
        return fly_batch(study, 0, batch).figures[0, :, 0]

    jobs = {
        "NumPy": (20, partial(loop.costs, stored=False)),
        "NumPy, gains worked out once": (40, partial(loop.costs, stored=True)),
        "Trimtab, the same loop": (2000, partial(compiled, 1, 0)),
        "Trimtab, fault-tolerant, no fault": (2000, partial(compiled, 0, 1)),
        "Trimtab, fault-tolerant": (400, partial(compiled, 1, 1)),
    }
    costs = {name: job(runs) for name, (runs, job) in jobs.items()}
    theirs, ours = costs["NumPy, gains worked out once"], costs["Trimtab, the same loop"]
    assert abs(theirs.mean() - ours.mean()) < 4 * ours.std() / math.sqrt(len(theirs))
    times = best_times({name: partial(job, runs) for name, (runs, job) in jobs.items()}, rounds)
    each = {name: times[name][0] / runs / study.steps for name, (runs, _) in jobs.items()}
    print(f"{'on one thread':34}  ns a step  ratio  mean cost")
    for name, seconds in each.items():
        ratio = each["NumPy"] / seconds
        print(f"{name:34}  {1e9 * seconds:9.0f}  {ratio:5.1f}  {costs[name].mean():9.2f}")
    print(f"Controller.step takes {1e6 * _stepping(study, loop, track):.0f} µs from Python.")
    return _meets(each["NumPy"] / each["Trimtab, the same loop"], OVER_NUMPY)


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


def _afresh(path: Path, **executor):
    """As a new process would, with no plant remembered."""
    plants.varied.cache_clear()
    plants.segments.cache_clear()
    return stress(path, **executor)


def two_workers(_: Path, rounds: int) -> bool:
    replay(EXAMPLE, "none", 0)
    jobs = {str(count): partial(_afresh, EXAMPLE, workers=count) for count in (1, 2)}
    times = best_times(jobs, rounds)
    print("workers  seconds  ratio  cores used")
    for name, (seconds, used) in times.items():
        print(f"{name:7}  {seconds:7.1f}  {times['1'][0] / seconds:5.2f}  {used / seconds:10.2f}")
    return _meets(times["1"][0] / times["2"][0], OVER_ONE_WORKER)


def scheduling(folder: Path, _: int) -> bool:
    study = load_study(EXAMPLE)
    hardover = next(one for one in study.scenarios if one.name == "hardover")
    flights = campaign._LARGEST_BATCH // (3 * study.steps)
    full = Batch(replace(hardover, runs=flights), (0, 1, 2), range(flights))
    flown, chosen = fly_batch(study, 0, full), draws.values(study, full.scenario, 0, full.flights)
    tiny = Batch(hardover, (0,), range(1))
    jobs = {
        "full": partial(fly_batch, study, 0, full),
        "tiny": partial(fly_batch, study, 0, tiny),
        "statistics": lambda: [
            figures.outcome(study, full.scenario, chosen, *one) for one in zip(*flown, strict=True)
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


PARTS = {"numpy": against_numpy, "workers": two_workers, "scheduling": scheduling}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", metavar="PART", help="by default, all three")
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
