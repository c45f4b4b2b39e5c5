"""A model's stated uncertainty on plants that differ from it: python -m benchmarks.allowance

Plain LQG flies the plants and faults of `benchmarks.mismatch`. Each log is then checked under the
design model with `uncertainty = 0.1`. The exit status is 1 if over 10% of the healthy logs have a
fault.
"""

import argparse
import time
from collections import Counter

import numpy as np

import trimtab
from benchmarks.mismatch import CASES, FOLDER, study_of

SCENARIOS = ("none", "stuck", "hardover", "halved", "biased")
# The log ends once this state is so far from its start, since the plant has fallen.
FALLEN = {"pendulum": ("tilt", 0.6), "magnet": ("gap", 6.0)}


def uncertain(name):
    path = FOLDER / f"{name}.toml"
    text = path.read_text(encoding="utf-8") if path.exists() else trimtab.builtin_text(name)
    return trimtab.Model.from_text(text.replace("format = 1", "format = 1\nuncertainty = 0.1"))


def log_of(name, scenario, flight, seed=0):
    """The readings and commands of one flight."""
    study = study_of(name, flight + 2) | {"designs": {"plain": {"kind": "lqg"}}}
    track = trimtab.replay(study, scenario, flight, seed=seed).designs["plain"]
    over = ~np.isfinite(track.commands).all(axis=1)
    if name in FALLEN:
        state = track.states[:, study["model"].states.index(FALLEN[name][0])]
        over |= np.abs(state - state[0]) > FALLEN[name][1]
    end = np.argmax(over) if over.any() else None
    return track.readings[:end], track.commands[:end]


def monitored(model, readings, commands):
    monitor = trimtab.Monitor(model)
    for sample in zip(readings, commands, strict=True):
        monitor.step(*sample)
    return monitor.findings


def diagnosed(model, readings, commands):
    return trimtab.diagnose(readings, model, inputs=commands).findings


def outcome(findings, name, scenario):
    """`named` includes a finding that has the failed part among its alternatives."""
    case = CASES[name]
    failed = {"none": None, "biased": case.sensor}.get(scenario, case.actuator)
    right = [
        failed in (one.source, *one.alternatives) for one in findings if one.severity == "fault"
    ]
    return "nothing" if not right else "named" if all(right) else "sound part blamed"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("plants", nargs="*", metavar="PLANT", help="by default, all of them")
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--scenario", action="append", choices=SCENARIOS)
    parser.add_argument("--diagnose", action="store_true", help="in place of the monitor")
    options, missed = parser.parse_args(), False
    check = diagnosed if options.diagnose else monitored
    for scenario in options.scenario or SCENARIOS:
        total, seconds = Counter(), []
        for name in options.plants or CASES:
            model, counts = uncertain(name), Counter()
            for k in range(options.runs):
                log, began = log_of(name, scenario, k, options.seed), time.process_time()
                counts[outcome(check(model, *log), name, scenario)] += 1
                seconds.append(time.process_time() - began)
            print(f"  {name:10}{dict(counts)}", flush=True)
            total += counts
        times = f"median {np.median(seconds):.1f} s, longest {max(seconds):.1f} s"
        print(f"{scenario}: {dict(total)}; {times}")
        missed |= scenario == "none" and total["nothing"] < 0.9 * total.total()
    return int(missed)


if __name__ == "__main__":
    raise SystemExit(main())
