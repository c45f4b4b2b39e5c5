"""A fleet's history, from simulated logs to its trends: python -m benchmarks.history

Each flight is flown by `examples/quadcopter.py` and diagnosed. In the worn fleets, motor 3 loses 1%
a flight, and the history is read after every flight. The steady fleets are drawn from one pool of
sound flights. The exit status is 1 if a target is missed.
"""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.stats import binom

import trimtab
from examples import quadcopter

FLIGHTS, IN_TIME, FALSE_ALARM = 30, 20, 0.01


def diagnosed(texts, folder):
    """With no dates, so that they can be put in any order."""
    for text in texts:
        (path := Path(folder, "flight.log")).write_text(text, encoding="ascii")
        one = trimtab.diagnose(path)
        yield replace(one, vehicle=replace(one.vehicle, date=None))


def trends(diagnoses):
    return trimtab.history(diagnoses, false_alarm=FALSE_ALARM).aircraft[0].trends


def first_named(flights):
    """The motor that is first named, and the percentage that motor 3 had lost by then."""
    so_far = []
    for lost, diagnosis in enumerate(flights):
        so_far.append(diagnosis)
        if named := [one.instance for one in trends(so_far) if one.name == "motor"]:
            return named[0], lost
    return None, FLIGHTS


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--fleets", type=int, default=10, help="worn ones")
    parser.add_argument("--steady", type=int, default=1000, help="steady ones")
    parser.add_argument("--pool", type=int, default=90, help="sound flights")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        named = [
            first_named(diagnosed(quadcopter.wearing(FLIGHTS, seed), folder))
            for seed in range(1, options.fleets + 1)
        ]
        pool = list(diagnosed(quadcopter.wearing(options.pool, 0, loss=0), folder))
    right = sum(motor == 3 and lost < IN_TIME for motor, lost in named)
    print(f"Motor 3 named before it has lost {IN_TIME}%: {right} of {len(named)} fleets")
    print("First named:", ", ".join(f"motor {motor} at {lost}%" for motor, lost in named))
    random = np.random.default_rng(0)
    draws = (random.permutation(len(pool))[:FLIGHTS] for _ in range(options.steady))
    alarms = sum(bool(trends(pool[k] for k in draw)) for draw in draws)
    print(f"Steady fleets with any trend: {alarms} of {options.steady}, at {FALSE_ALARM:.0%}")
    kept = alarms <= binom.ppf(0.99, options.steady, FALSE_ALARM)
    raise SystemExit(0 if right >= 0.9 * len(named) and kept else 1)


if __name__ == "__main__":
    main()
