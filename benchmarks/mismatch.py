"""The tolerant loop on plants that are not their models: python -m benchmarks.mismatch [PLANT]...

Each plant in benchmarks/plants flies a manoeuvre with every parameter drawn within 10% of the
model's, and with a step of delay and a lag in every actuator. The controller has its default
arguments. Plain LQG, the tolerant loop and the ideal one meet the same noise and draws.

Healthy, the tolerant loop must finish every flight that plain LQG does, at no more than 1.2 times
its cost, with no fault found in 90% of them. With a fault, it must finish 95% of the flights that
the ideal loop does.

With --beyond, the plants are healthy but further from their models than the controller allows for:
see `beyond`. The tolerant loop must still finish every flight that plain LQG does.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trimtab import load_model, replay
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
    "car": case(
        *(20, 0.04, "rear", "camera", 1.5),
        operating_point={},
        weights={"offset": 1, "heading": 30, "front": 400, "rear": 400},
        references={"offset": [[2, 0], [5, 3.5], [10, 3.5], [13, 0]]},
        bounds={"offset": 1.2},
    ),
    "quadrotor": case(
        *(25, 0.03, "front_left", "beacon", 3),
        operating_point={},
        weights={"east": 4, "height": 20, "roll": 10, "roll_rate": 0.3}
        | dict.fromkeys(("front_left", "rear_left", "front_right", "rear_right"), 2),
        limits={"front_left": [0, 5]}
        | {k: [0, 9] for k in ("rear_left", "front_right", "rear_right")},
        references={"east": [[3, 0], [8, 5], [14, 5], [19, 0]], "height": [[1, 0], [5, 2]]},
        bounds={"east": 1.6, "height": 0.8},
    ),
    "telescope": case(
        *(400, 0.5, "first", "spare_tracker", 2),
        weights={"angle": 1, "first": 300, "second": 300},
        references={"angle": [[20, 0], [80, 10], [220, 10], [280, 4]]},
        bounds={"angle": 2},
    ),
    "servo": case(
        *(3, 0.004, "helper", "encoder", 1.5),
        operating_point={"speed": 0},
        weights={"angle": 400, "speed": 0.05, "main": 1, "helper": 1},
        references={"angle": [[0.2, 0], [0.7, 3], [1.4, 3], [1.9, -1], [2.4, -1], [2.4, -0.7]]},
        bounds={"angle": 0.8},
    ),
    "submarine": case(
        *(500, 1.0, "bow", "pressure", 16),
        weights={"depth": 4, "pitch": 1, "bow": 0.2, "stern": 0.2},
        references={"depth": [[30, 0], [130, 20], [280, 20], [380, 5]]},
        bounds={"depth": 8},
    ),
    "reactor": case(
        *(900, 2.0, "coil", "thermowell", 6),
        operating_point={"concentration": 0.5, "temperature": 350},
        weights={"temperature": 1, "jacket": 0.05, "coil": 0.05},
        references={"temperature": [[60, 350], [200, 353], [500, 353], [650, 348]]},
        bounds={"temperature": 4},
    ),
}
# These were written last, and the manual gives their figures at the first look. Each bound was set
# before it, at about 1.5 times the ideal loop's largest error.
FIRST_LOOK = {
    "grid": case(
        *(150, 0.3, "gate", "phasor", 2),
        weights={"frequency": 100, "steam": 1, "gate": 1},
        references={
            "frequency": [[15, 0], [30, 0.5], [70, 0.5], [90, -0.4], [120, -0.4], [120, 0]]
        },
        bounds={"frequency": 0.65},
    ),
    "booster": case(
        *(25, 0.04, "left", "platform", 5),
        weights={"pitch": 10, "pitch_rate": 1, "drift": 0.01}
        | dict.fromkeys(("left", "centre", "right"), 10),
        references={"pitch": [[2, 0], [5, 2], [9, 2], [13, -2], [17, -2], [20, 0]]},
        bounds={"pitch": 2.9},
    ),
    "beam": case(
        *(15, 0.02, "near", "strip", 0.4),
        operating_point={},
        weights={"place": 30, "tilt": 10, "near": 4, "far": 4},
        references={"place": [[1, 0], [3, 0.25], [6, 0.25], [9, -0.2], [12, -0.2], [12, -0.1]]},
        bounds={"place": 0.26},
    ),
    "column": case(
        *(600, 1.5, "spare", "top_tray", 3),
        weights={"top": 100, "bottom": 100, "reflux": 1, "reboiler": 1, "spare": 1},
        references={
            "top": [[40, 0], [120, 0.5], [330, 0.5], [400, 0]],
            "bottom": [[200, 0], [260, 0.4]],
        },
        bounds={"top": 0.35, "bottom": 0.35},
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


def beyond(name: str, runs: int) -> Iterator[tuple[str, dict[str, Any]]]:
    """Studies with no fault and one further flaw, sized by the spread of plain LQG's commands."""
    study = study_of(name, runs)
    spread = replay(study, "none", 0).designs["lqg"].commands[:, 0].std()
    model, servo = load_study(study).model, study["actuators"]["all"]
    step, sigmas = model.step, np.sqrt(np.diag(model.definition.form.R[0]))
    actuators = [
        *(("rate limit", {"rate_limit": spread / (steps * step)}) for steps in (4, 8, 15)),
        ("dead band", {"dead_band": 0.15 * spread}),
        ("long lag", {"lag": 4 * servo["lag"]}),
    ]
    coarse = {y: {"resolution": 5 * sigma} for y, sigma in zip(model.sensors, sigmas, strict=True)}
    sine = {"kind": "sine", "size": spread / 2, "period": 150 * step}
    coloured = {"kind": "coloured", "size": spread / 4, "time_constant": 30 * step}
    for flaw, tables in [
        *((flaw, {"actuators": {"all": servo | keys}}) for flaw, keys in actuators),
        ("late sensors", {"sensors": {"all": {"delay": 3 * step}}}),
        ("quantisation", {"sensors": coarse}),
        ("sine", {"disturbances": {"hum": sine | {"source": CASES[name].actuator}}}),
        ("coloured", {"disturbances": {f"on_{u}": coloured | {"source": u} for u in model.inputs}}),
    ]:
        yield flaw, study | tables | {"faults": {}}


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


def show_beyond(names: list[str], runs: int, seed: int) -> bool:
    """Print each flaw's figures, over the flights that plain LQG finishes. Is none lost?"""
    flights: dict[str, list[np.ndarray]] = {}
    for flaw, study in (one for name in names for one in beyond(name, runs)):
        plan = load_study(study)
        figures = fly_batch(plan, seed, Batch(plan.scenarios[0], (0, 1), range(runs))).figures
        plain, tolerant = completed(plan, figures) > 0
        alarms = figures[1, :, len(plan.indices) + FLAGS.index("false_alarm")]
        rows = np.array([~tolerant, figures[1, :, 0] / figures[0, :, 0], alarms])
        flights.setdefault(flaw, []).append(rows[:, plain])
    for flaw, parts in flights.items():
        lost, ratio, alarms = np.hstack(parts)
        print(
            f"{flaw:13} loses {lost.sum():.0f} of plain LQG's {len(lost)}; "
            f"{(ratio > COST_RATIO).sum()} cost over {COST_RATIO} times as much, at most "
            f"{ratio.max(initial=0):.2f}; a fault in {alarms.sum():.0f}"
        )
    return not any(part[0].any() for parts in flights.values() for part in parts)


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("plants", nargs="*", metavar="PLANT", help="by default, all of them")
    parser.add_argument("--runs", type=int, help="200, or 30 with --beyond")
    parser.add_argument("--beyond", action="store_true")
    parser.add_argument("--seed", type=int, default=0)
    options, met = parser.parse_args(), True
    if set(options.plants) - set(CASES):
        parser.error(f"a plant is one of {', '.join(CASES)}")
    names, runs = options.plants or list(CASES), options.runs or (30 if options.beyond else 200)
    if options.beyond:
        return int(not show_beyond(names, runs, options.seed))
    for name in names:
        print(f"{name}, {runs} flights of each")
        for scenario, one in fly(study_of(name, runs), options.seed):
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
