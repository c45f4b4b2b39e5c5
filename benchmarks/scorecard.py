"""How often `diagnose` is right: python -m benchmarks.scorecard [PART ...]

Every trial is seeded, so the figures do not depend on the number of cores. The exit status is 1 if
a target is missed.
"""

import argparse
import csv
import math
import os
import statistics
import zlib
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import trimtab
from benchmarks import standing as errors
from benchmarks import trials
from benchmarks.labelled import agrees, faults_of, labelled_logs

FLIGHTS = Path(os.environ.get("TRIMTAB_FLIGHTS", Path(__file__).parents[2] / "shared" / "flights"))
CORPUS = Path(os.environ.get("TRIMTAB_CORPUS", FLIGHTS.parent / "corpus"))
INS_FAULTS = {
    "accelerometer bias, 0.003 m/s^2": trimtab.Fault("accelerometer", "bias", 0.003, 500),
    "gyro bias, 2 deg/h": trimtab.Fault("gyro", "bias", math.radians(2) / 3600, 500),
    "velocity bias, 0.1 m/s": trimtab.Fault("velocity", "bias", 0.1, 500),
}
HEALTHY_FLIGHTS, FAULTY_FLIGHTS = 2000, 500


def show(name, hits, count, low=None, high=1.0):
    """Print a row of the scorecard, and say whether it meets its target."""
    met = low is None or low <= hits / count <= high
    target = (
        "" if low is None else f"at least {low:.0%}" if high == 1 else f"{low:.1%} to {high:.1%}"
    )
    print(f"  {name:44}{hits:6}/{count:<6}{hits / count:7.1%}  {target}{'' if met else '  MISSED'}")
    return met


def describe(finding):
    size = "" if finding.size is None else f" {finding.size:+.3g}"
    end = "" if finding.end is None else f" to {finding.end:.1f}"
    return f"{finding.source} {finding.kind}{size} at {finding.start:.1f}{end} s"


def judge(log):
    diagnosis = log.diagnose()
    return agrees(log, diagnosis), diagnosis.verdict, faults_of(diagnosis)


def labelled(pool, options):
    print("Real logs, beside their labels")
    logs, outcomes = labelled_logs(options.flights), []
    for log, (agreed, verdict, faults) in zip(logs, pool.map(judge, logs), strict=True):
        mark = {True: "right", False: "WRONG", None: ""}[agreed]
        found = "; ".join(map(describe, faults))
        print(f"  {log.files[0].name:25}{log.label:29}{mark:7}{verdict:14}{found}".rstrip())
        outcomes += [] if agreed is None else [agreed]
    return show("labels borne out", sum(outcomes), len(outcomes), 1.0)


def inject_into(log, options):
    """Each trial in one log: its row, whether it came out right, and what was put in and found."""
    host, results = trials.host_of(log.files[0], log.compass_sound), []
    for row in (*trials.STEPS, *trials.OTHERS, trials.PAIRS):
        key = zlib.crc32(f"{row} {host.start:.0f}".encode())
        random = np.random.default_rng([options.seed, key])
        for _ in range(options.trials):
            if faults := trials.draw(row, host, random):
                right, found = trials.run(host, faults)
                story = f"{' and '.join(map(str, faults))}: {'; '.join(map(describe, found))}"
                results.append((row, right, f"{log.files[0].name}, {story}"))
    return results


def injected(pool, options):
    print("Faults injected into the healthy ULog and DataFlash logs")
    logs = [one for one in labelled_logs(options.flights) if one.healthy and not one.model]
    logs = [one for one in logs if trimtab.read_log(one.files[0]).format != "tlog"]
    results = [one for log in pool.map(partial(inject_into, options=options), logs) for one in log]
    met = True
    for name, rows, low in (
        ("all steps", trials.STEPS, 0.95),
        ("all other kinds, and pairs", (*trials.OTHERS, trials.PAIRS), 0.9),
    ):
        for row in rows:
            outcomes = [right for one, right, _ in results if one == row]
            show(row, sum(outcomes), len(outcomes))
        outcomes = [right for one, right, _ in results if one in rows]
        met &= show(name, sum(outcomes), len(outcomes), low)
    for _, right, story in results if options.misses else ():
        print("" if right else f"  missed in {story}\n", end="")
    return met


def healthy_flights(options):
    """For each airframe, its longest flight that landed with no labelled fault."""
    longest = {}
    for table in options.labels or [options.corpus / "real.csv", options.corpus / "simulated.csv"]:
        with table.open(encoding="utf-8", newline="") as file:
            for row in csv.DictReader(file):
                if (
                    row["outcome"] == "landed"
                    and not row["faults"]
                    and row["confidence"] != "unsure"
                ):
                    spans = (map(float, span.split("-")) for span in row["flights"].split())
                    entry = max(end - start for start, end in spans), options.corpus / row["file"]
                    longest[row["airframe"]] = max(longest.get(row["airframe"], entry), entry)
    return [path for _, path in longest.values()]


def write_into(path, options):
    """As `inject_into`, for the standing errors."""
    host, results = errors.host_of(path), []
    for row in errors.ROWS if host else ():
        random = np.random.default_rng([options.seed, zlib.crc32(f"{row} {path.name}".encode())])
        for _ in range(math.ceil(options.trials / 2)):
            if trial := errors.run(row, host, random):
                right, size, found = trial
                story = f"{path.name}, {row}, {size}: {'; '.join(map(describe, found))}"
                results.append((row, right, story))
    return results


def standing(pool, options):
    by_log = list(pool.map(partial(write_into, options=options), healthy_flights(options)))
    results = [one for log in by_log for one in log]
    print("Standing errors written into a healthy flight of each airframe")
    for row in errors.ROWS:
        outcomes = [right for one, right, _ in results if one == row]
        airframes = sum(any(one[0] == row for one in log) for log in by_log)
        show(f"{row} ({airframes})", sum(outcomes), len(outcomes))
    for _, right, story in results if options.misses else ():
        print("" if right else f"  missed in {story}\n", end="")
    name = f"all, in {sum(map(bool, by_log))} airframes"
    return show(name, sum(right for _, right, _ in results), len(results), 0.92)


@cache
def ins_model():
    return trimtab.load_model("ins")


def fly_ins(faults, seed):
    flight = trimtab.simulate(ins_model(), 1000, seed=seed, faults=faults)
    return trimtab.diagnose(flight.readings, ins_model(), false_alarm=0.01).findings


def ins(pool, options):
    print("Simulated flights of ins, 1,000 s each, at a false-alarm rate of 1%")

    def fly(faults, count):
        seeds = range(options.seed * count, (options.seed + 1) * count)
        return list(pool.map(partial(fly_ins, faults), seeds, chunksize=25))

    alarms = sum(map(bool, fly([], HEALTHY_FLIGHTS)))
    met = show("healthy flights with any finding", alarms, HEALTHY_FLIGHTS, 0.003, 0.016)
    for name, fault in INS_FAULTS.items():
        right = [
            found[0]
            for found in fly([fault], FAULTY_FLIGHTS)
            if [one.source for one in found] == [fault.source]
        ]
        met &= show(name, len(right), FAULTY_FLIGHTS, 0.95)
        late = statistics.median(abs(one.start - fault.start) for one in right)
        print(f"    median error of onset {late:g} s")
    return met


def workers():
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # for the workers, which fill the cores themselves
    return ProcessPoolExecutor(mp_context=get_context("spawn"))


def run(parser, *parts):
    """Run those of a scorecard's parts that the command line names, and exit."""
    parts = {part.__name__: part for part in parts}
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; all by default")
    parser.add_argument("--flights", type=Path, default=FLIGHTS, help="the folder of real logs")
    parser.add_argument("--trials", type=int, default=10, help="for each fault and log")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--misses", action="store_true", help="list the trials that went wrong")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(parts):
        parser.error(f"no such part: {', '.join(unknown)}")
    if options.parts != ["ins"] and not (options.flights / "index.csv").is_file():
        parser.error(f"no index.csv in {options.flights}; name the logs' folder with --flights")
    with workers() as pool:
        met = [parts[name](pool, options) for name in options.parts or parts]
    raise SystemExit(0 if all(met) else 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--corpus", type=Path, default=CORPUS, help="the folder of the corpus")
    parser.add_argument("--labels", type=Path, action="append", help="a table in place of its own")
    run(parser, labelled, injected, standing, ins)
