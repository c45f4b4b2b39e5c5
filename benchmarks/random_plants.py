"""The tolerant loop on plants drawn at random: python -m benchmarks.random_plants [--first N]

A plant is a chain of masses, a rigid body, a network of lags or a dense system. Its sensors,
noises, bandwidth, travel and manoeuvre are drawn too, and its model is continuous or sampled. The
true plant has each parameter within 10% of the model's, a step of delay and a lag of 1 to 4 steps.
The controller has its default arguments.

A flight is finished if its largest error is within twice that of the ideal loop, with the fault or
without, in any flight of that plant. The targets are those of benchmarks.mismatch.
"""

import argparse
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from benchmarks.mismatch import COST_RATIO, ERROR, FINISHED, WITHOUT_FAULT
from trimtab import Model, TrimtabError, replay
from trimtab.studies.batches import FLAGS, Batch, fly_batch
from trimtab.studies.reader import load_study

STEPS, RUNS = 1200, 3
ROOM = 2.0  # times the ideal loop's largest error
HOPELESS = 5.0  # times the manoeuvre: a loop with such an error has not finished

Err = Callable[[np.ndarray], np.ndarray]


class Plant(NamedTuple):
    """`dynamics` gives the continuous (A, B), with `err` applied to each array of parameters."""

    dynamics: Callable[[Err], tuple[np.ndarray, np.ndarray]]
    C: np.ndarray
    held: list[int]  # the states that have references


def spread(random, low, high, size=None):
    return np.exp(random.uniform(np.log(low), np.log(high), size))


def second_order(mass, stiffness, damping, forces):
    n = len(mass)
    A = np.vstack([np.eye(n, 2 * n, n), -np.hstack([stiffness, damping]) / mass[:, None]])
    return A, np.vstack([0 * forces, forces / mass[:, None]])


def chain(random) -> Plant:
    n = random.integers(1, 4)
    mass, springs = spread(random, 0.5, 2, n), spread(random, 1, 20, n)
    springs[0] *= random.choice([0, 0, 0.05, -0.05])  # to the ground
    dampers, links = spread(random, 0.02, 0.5, n), np.eye(n) - np.eye(n, k=-1)
    forces = np.eye(n)[:, random.integers(n, size=random.integers(2, 4))]

    def dynamics(err):
        stiffness, damping = (links.T * err(one) @ links for one in (springs, dampers))
        return second_order(err(mass), stiffness, damping, err(forces))

    read = [n - 1, *random.integers(2 * n, size=random.integers(0, 3)), random.integers(n)]
    return Plant(dynamics, np.eye(2 * n)[read], [n - 1])


def body(random) -> Plant:
    n = random.integers(1, 4)
    mass, forces = spread(random, 0.5, 2, n), random.normal(size=(n, n + random.integers(1, 3)))
    forces = linalg.orth(forces.T).T
    stiffness = np.diag(random.choice([0, 0, 0, -0.3], n))
    damping = np.diag(random.choice([0, 0.3], n))

    def dynamics(err):
        return second_order(err(mass), err(stiffness), err(damping), forces * err(forces[0] ** 0))

    read = [*range(n), 0, *(range(n, 2 * n) if random.random() < 0.6 else ())]
    return Plant(dynamics, np.eye(2 * n)[read], list(range(n)))


def network(random) -> Plant:
    n = random.integers(2, 6)
    capacity, conductance = spread(random, 0.5, 2, n), spread(random, 0.3, 3, n)
    conductance[0] *= random.choice([0, 0.2])
    links = np.eye(n) - np.eye(n, k=-1)
    sources = np.eye(n)[:, random.integers(n, size=random.integers(2, 4))]

    def dynamics(err):
        inverse = 1 / err(capacity)[:, None]
        return -inverse * (links.T * err(conductance) @ links), inverse * err(sources)

    read = [n - 1, *random.integers(n, size=random.integers(1, 3))]
    return Plant(dynamics, np.eye(n)[read], [n - 1])


def dense(random) -> Plant:
    n = random.integers(2, 7)
    A, B = random.normal(size=(n, n)) / np.sqrt(n), random.normal(size=(n, random.integers(2, 4)))
    A -= (np.linalg.eigvals(A).real.max() - random.uniform(-0.5, 0.2)) * np.eye(n)
    C = np.vstack([np.eye(n)[0], random.normal(size=(random.integers(2, n + 2), n))])
    return Plant(lambda err: (err(A), err(B)), C, [0])


KINDS = (chain, body, network, dense)


def manoeuvre(random, duration: float) -> list[list[float]]:
    """Steps, ramps or a sine, of about unit size."""
    shape, times = random.integers(3), np.sort(random.uniform(0.05, 0.95, 4)) * duration
    if shape == 2:
        times, cycles = np.linspace(0, duration, 200), random.uniform(1, 4)
        return [[t, np.sin(2 * np.pi * cycles * t / duration)] for t in times]
    levels, ends = [0, *random.uniform(-1, 1, 4)], np.append(times[1:], duration)
    return [
        point
        for i, (t, end) in enumerate(zip(times, ends, strict=True))
        for point in ([t, levels[i]], [t + shape * (end - t) / 2, levels[i + 1]])
    ]


def study_of(number: int) -> dict[str, Any]:
    """A study of the plant with this number, whose faults are sized by plain LQG's commands."""
    random = np.random.default_rng(number)
    plant = KINDS[number % len(KINDS)](random)
    (A, B), (m, n) = plant.dynamics(lambda values: values), plant.C.shape
    p, effort = B.shape[1], spread(random, 0.01, 1)
    Q = np.diag(np.isin(np.arange(n), plant.held) + 0.01)
    L = B.T @ linalg.solve_continuous_are(A, B, Q, effort * np.eye(p)) / effort
    speeds = np.abs(np.linalg.eigvals(L @ B)).max(), np.abs(np.linalg.eigvals(A)).max() / 4
    step = float(f"{spread(random, 0.02, 0.1) / max(speeds):.2g}")
    noise, shaken = (
        spread(random, 2e-4, 2e-2) * spread(random, 0.5, 2, m),
        spread(random, 1e-4, 2e-2),
    )
    W = shaken**2 * np.diag((np.count_nonzero(A, axis=1) != 1) | B.any(axis=1))
    sampled = random.random() < 0.5

    def model(A, B):
        states, inputs = [f"x{i}" for i in range(n)], [f"u{j}" for j in range(p)]
        if sampled:
            F, G = np.hsplit(
                linalg.expm(np.pad(np.hstack([A, B]), ((0, p), (0, 0))) * step)[:n], [n]
            )
            return Model.from_matrices(
                transition=F,
                control=G,
                observation=plant.C,
                process_noise=W * step,
                measurement_noise=np.diag(noise**2),
                initial_mean=np.zeros(n),
                initial_covariance=0.02**2 * np.eye(n),
                step=step,
            )

        def linear(row, names):
            return " + ".join(f"{c} * {k}" for c, k in zip(row, names, strict=True) if c) or "0"

        rates = [linear(row, states + inputs) for row in np.hstack([A, B])]
        return Model.from_dict(
            {
                "step": step,
                "inputs": {u: {} for u in inputs},
                "states": {
                    x: {"sigma": 0.02, "rate": rates[i], "noise": W[i, i] ** 0.5}
                    for i, x in enumerate(states)
                },
                "sensors": {
                    f"y{i}": {"reads": linear(plant.C[i], states), "noise": noise[i]}
                    for i in range(m)
                },
            }
        )

    def err(values):
        return values * random.uniform(1 - ERROR, 1 + ERROR, values.shape)

    duration, held = STEPS * step, [f"x{i}" for i in plant.held]
    study = {
        "model": model(A, B),
        "plant": model(*plant.dynamics(err)),
        "duration": duration,
        "runs": RUNS,
        "weights": {f"x{i}": Q[i, i] for i in range(n)} | {f"u{j}": effort for j in range(p)},
        "references": {x: manoeuvre(random, duration) for x in held},
        "bounds": dict.fromkeys(held, HOPELESS),
        "indices": {x: {"of": x, "measure": "peak"} for x in held},
        "actuators": {"all": {"delay": step, "lag": random.uniform(1, 4) * step}},
    }
    peak = np.abs(replay(study, "none", 0).designs["lqg"].commands).max()
    start = {"uniform": [0.1 * duration, 0.6 * duration]}
    failing, travel = {"source": "u0", "start": start}, peak * random.uniform(0.4, 1.2)
    return study | {
        "limits": {f"u{j}": peak * 4 if j else travel for j in range(p)},
        "faults": {
            "stuck": failing | {"kind": "stuck"},
            "jammed": failing | {"kind": "stuck", "size": travel / 2},
            "hardover": failing | {"kind": "hardover"},
            "halved": failing | {"kind": "scale", "size": 0.5},
            "biased": {
                "source": "y0",
                "kind": "bias",
                "size": spread(random, 0.2, 3),
                "start": start,
            },
        },
    }


class Flights(NamedTuple):
    """Each is (plain LQG, tolerant, ideal) by flight."""

    finished: np.ndarray
    cost: np.ndarray
    alarms: np.ndarray


def fly(study: dict[str, Any]) -> dict[str, Flights]:
    """Each scenario's flights; none, if plain LQG cannot fly the healthy plant."""
    plan, flown, healthy = load_study(study), {}, 0.0
    peaks = [i for i, one in enumerate(plan.indices) if one.measure == "peak"]
    for scenario in plan.scenarios:
        figures = fly_batch(plan, 0, Batch(scenario, (0, 1, 2), range(RUNS))).figures
        errors = np.nan_to_num(figures[..., peaks].max(axis=-1), nan=np.inf)
        healthy = healthy or errors[2].max()
        if healthy > HOPELESS:
            return {}
        bound = ROOM * max(healthy, errors[2][errors[2] < HOPELESS].max(initial=0))
        finished = errors < [[bound], [bound], [HOPELESS]]
        alarms = figures[..., len(plan.indices) + FLAGS.index("false_alarm")] > 0
        flown[scenario.name] = Flights(finished, figures[..., 0], alarms)
    return flown


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--first", type=int, default=0, help="the number of the first plant")
    parser.add_argument("--plants", type=int, default=200)
    options, met = parser.parse_args(), True
    flown: dict[str, list[Flights]] = {}
    for number in range(options.first, options.first + options.plants):
        try:
            scenarios = fly(study_of(number))
        except TrimtabError:  # No regulator can hold it.
            continue
        for name, flights in scenarios.items():
            flown.setdefault(name, []).append(flights)
    print(f"{len(flown['none'])} plants that plain LQG can fly, {RUNS} flights of each")
    for name, parts in flown.items():
        (plain, tolerant, ideal), cost, alarms = map(np.hstack, zip(*parts, strict=True))
        ratio = cost[1] / cost[0]
        if name == "none":
            lost, sound = (plain & ~tolerant).sum(), 1 - alarms[1].mean()
            good = not lost and ratio.max() <= COST_RATIO and sound >= WITHOUT_FAULT
            said = (
                f"loses {lost} of plain LQG's {plain.sum()}, at up to {ratio.max():.3f} times its "
                f"cost; no fault in {sound:.1%}"
            )
        else:
            good = tolerant[ideal].mean() >= FINISHED
            said = (
                f"finishes {tolerant[ideal].mean():.1%} of the ideal loop's {ideal.sum()} "
                f"(plain LQG {plain[ideal].mean():.1%})"
            )
        print(f"  {name:9} {said}{'' if good else '  MISSED'}")
        met &= good
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
