"""The tolerant loop on plants that are not their models: python -m benchmarks.mismatch [PLANT]...

Each plant in benchmarks/plants flies a manoeuvre with every parameter drawn within 10% of the
model's, and with a step of delay and a lag in every actuator. The controller has its default
arguments. Plain LQG, the tolerant loop and the ideal one meet the same noise and draws.

Healthy, the tolerant loop must finish every flight that plain LQG does, at no more than 1.2 times
its cost, with no fault found in 90% of them. With a fault, it must finish 95% of the flights that
the ideal loop does.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trimtab import load_model
from trimtab.studies.batches import FLAGS, Batch, completed, fly_batch
from trimtab.studies.reader import load_study

FOLDER = Path(__file__).parent / "plants"
ERROR, COST_RATIO, WITHOUT_FAULT, FINISHED = 0.1, 1.2, 0.9, 0.95


class Case(NamedTuple):
    """A plant's own `tables` of a study. Its `actuator` fails, or its `sensor` has a `bias`."""

    duration: float
    lag: float  # s
    actuator: str
    sensor: str
    bias: float
    tables: dict[str, Any]


def case(duration, lag, actuator, sensor, bias, **tables) -> Case:
    return Case(duration, lag, actuator, sensor, bias, tables)


DEVELOPED_ON = {
    "aircraft": case(
        *(30, 0.04, "left_inner", "baro", 15),
        weights={"height": 1, "pitch": 0.3, "pitch_rate": 0.05, "bank": 1, "roll_rate": 0.01}
        | dict.fromkeys(("left_outer", "left_inner", "right_inner", "right_outer"), 0.3),
        references={
            "height": [[4, 0], [14, 20], [20, 20], [28, 4]],
            "bank": [[10, 0], [12, 25], [18, 25], [22, -25], [26, -25], [28, 0]],
        },
        bounds={"height": 7, "bank": 12},
    ),
    "satellite": case(
        *(120, 0.2, "a", "star_roll", 5),
        weights=dict.fromkeys(("roll", "pitch", "yaw", "p", "q", "r"), 1)
        | dict.fromkeys("abcd", 30),
        references={"roll": [[10, 0], [30, 20], [70, 20], [90, 0]], "yaw": [[40, 0], [60, -15]]},
        limits={"a": 0.3},
        bounds={"roll": 4, "pitch": 4, "yaw": 4},
    ),
    "gantry": case(
        *(30, 0.06, "left", "encoder", 1),
        weights={"position": 100, "swing": 300, "left": 1e-3, "right": 1e-3},
        references={"position": [[2, 0], [8, 3], [14, 3], [20, 0], [24, 0], [24, 0.3]]},
        bounds={"position": 0.8, "swing": 0.15},
    ),
    "pendulum": case(
        *(15, 0.02, "front", "encoder", 0.2),
        operating_point={},
        weights={"position": 10, "tilt": 30, "front": 0.1, "rear": 0.1},
        references={"position": [[1, 0], [4, 1], [7, 1], [10, -0.5], [12, -0.5], [12, -0.2]]},
        bounds={"position": 0.7, "tilt": 0.25},
    ),
    "lifter": case(
        *(30, 0.04, "left", "sonar", 2),
        weights={"height": 100, "climb": 5, "roll": 100, "roll_rate": 1}
        | dict.fromkeys(("far_left", "left", "right", "far_right"), 0.3),
        limits={"far_left": [0, 25], "left": [0, 16], "right": [0, 16], "far_right": [0, 25]},
        references={
            "height": [[3, 0], [7, 3], [15, 3], [19, 1]],
            "roll": [[10, 0], [11, 0.2], [22, 0.2], [23, 0]],
        },
        bounds={"height": 0.9, "roll": 0.2},
    ),
    "drive": case(
        *(8, 0.01, "spare", "encoder", 1.0),
        weights={"angle": 100, "angle_rate": 0.3, "main": 1, "spare": 1},
        references={"angle": [[0.5, 0], [1.5, 2], [3, 2], [4, -1], [6, -1], [6, -0.7]]},
        bounds={"angle": 0.8},
    ),
    "oven": case(
        *(3000, 6, "upper", "probe", -15),
        weights={"load": 1, "upper": 3, "lower": 3},
        limits={"upper": [-2, 2], "lower": [-4, 4]},
        references={"load": [[100, 0], [700, 40], [1600, 40], [2200, 15]]},
        bounds={"load": 8},
    ),
}
# These were written only after the controller's design was settled. The manual gives their figures
# at that first look, and what was changed after it.
FIRST_LOOK = {
    "ship": case(
        *(600, 1.5, "port", "compass", 25),
        weights={"heading": 1, "turn": 20, "port": 0.3, "starboard": 0.3},
        references={"heading": [[30, 0], [130, 60], [300, 60], [380, 10], [480, 10], [480, 15]]},
        bounds={"heading": 15},
    ),
    "magnet": case(
        *(4, 0.002, "trim", "optical", 3),
        operating_point={"gap": 10, "main": 1, "trim": 0},
        weights={"gap": 1, "main": 4, "trim": 4},
        references={"gap": [[0.5, 10], [1, 11], [2, 11], [2.5, 9.5]]},
        bounds={"gap": 2.5},
    ),
    "tanks": case(
        *(1500, 3, "first", "lower_gauge", 8),
        weights={"lower": 1, "first": 2, "second": 2},
        references={"lower": [[50, 0], [250, 10], [800, 10], [1000, -5]]},
        bounds={"lower": 10},
    ),
}
CASES = DEVELOPED_ON | FIRST_LOOK


def study_of(name: str, runs: int) -> dict[str, Any]:
    one = CASES[name]
    model = load_model(name if name == "aircraft" else FOLDER / f"{name}.toml")
    numbers = {k: v for k, v in model.definition.file.parameters.items() if not isinstance(v, str)}
    numbers.pop("travel", None)
    start = {"uniform": [0.1 * one.duration, 0.6 * one.duration]}
    failing = {"source": one.actuator, "start": start}
    return {
        "model": model,
        "duration": one.duration,
        "runs": runs,
        "parameters": {
            key: {"uniform": sorted([(1 - ERROR) * value, (1 + ERROR) * value])}
            for key, value in numbers.items()
        },
        "actuators": {"all": {"delay": model.step, "lag": one.lag}},
        "faults": {
            "stuck": failing | {"kind": "stuck"},
            "hardover": failing | {"kind": "hardover"},
            "halved": failing | {"kind": "scale", "size": 0.5},
            "biased": {"source": one.sensor, "kind": "bias", "size": one.bias, "start": start},
        },
        **one.tables,
    }


class Healthy(NamedTuple):
    finished: int  # by plain LQG
    lost: int  # of those, by the tolerant loop
    cost_ratio: float  # the largest
    without_fault: float


class Faulty(NamedTuple):
    plain: int  # flights finished
    ideal: int
    tolerant: int  # of the ideal loop's
    named: float


def fly(study: dict[str, Any], seed: int) -> Iterator[tuple[str, Healthy | Faulty]]:
    """The figures of each scenario, from its flights one by one."""
    plan = load_study(study)
    for scenario in plan.scenarios:
        figures = fly_batch(plan, seed, Batch(scenario, (0, 1, 2), range(scenario.runs))).figures
        plain, tolerant, ideal = completed(plan, figures) > 0
        if scenario.faults:
            named = np.isfinite(figures[1, :, -1]).mean()
            yield scenario.name, Faulty(plain.sum(), ideal.sum(), tolerant[ideal].sum(), named)
        else:
            alarms = figures[1, :, len(plan.indices) + FLAGS.index("false_alarm")]
            ratio = (figures[1, :, 0] / figures[0, :, 0]).max()
            yield (
                scenario.name,
                Healthy(plain.sum(), (plain & ~tolerant).sum(), ratio, 1 - alarms.mean()),
            )


def is_met(one: Healthy | Faulty) -> bool:
    if isinstance(one, Faulty):
        return one.tolerant >= FINISHED * one.ideal > 0
    return not one.lost and one.cost_ratio <= COST_RATIO and one.without_fault >= WITHOUT_FAULT


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("plants", nargs="*", metavar="PLANT", help="by default, all of them")
    parser.add_argument("--runs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options, met = parser.parse_args(), True
    if set(options.plants) - set(CASES):
        parser.error(f"a plant is one of {', '.join(CASES)}")
    for name in options.plants or CASES:
        print(f"{name}{' (first look)' * (name in FIRST_LOOK)}, {options.runs} flights of each")
        for scenario, one in fly(study_of(name, options.runs), options.seed):
            said = (
                f"finishes {one.tolerant} of the ideal loop's {one.ideal} (plain LQG {one.plain}); "
                f"named in {one.named:.0%}"
                if isinstance(one, Faulty)
                else f"loses {one.lost} of plain LQG's {one.finished}, at up to "
                f"{one.cost_ratio:.3f} times its cost; no fault in {one.without_fault:.1%}"
            )
            print(f"  {scenario:9} {said}{'' if is_met(one) else '  MISSED'}")
            met &= is_met(one)
    return int(not met)


if __name__ == "__main__":
    raise SystemExit(main())
