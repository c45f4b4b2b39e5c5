"""The labelled corpus of autopilot logs: python -m benchmarks.corpus [real] [simulated]

Each log is diagnosed, and the corpus's own `score.py` scores the results. Each is also replayed
through the monitor, to see how far the two agree on which sources are at fault. The exit status is
1 if a target is missed.
"""

import argparse
import csv
import json
import os
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import trimtab
from benchmarks.scorecard import FLIGHTS, show, workers

CORPUS = Path(os.environ.get("TRIMTAB_CORPUS", FLIGHTS.parent / "corpus"))
TABLES = ("real", "simulated")


class Examined(NamedTuple):
    """One log's diagnosis as JSON, and the sources that each of the two commands blames."""

    name: str
    json: str
    diagnosed: frozenset
    monitored: frozenset


def logs_in(table):
    with table.open(encoding="utf-8", newline="") as file:
        return [table.parent / row["file"] for row in csv.DictReader(file)]


def examine(path):
    """A source that the monitor ever raises as a fault is blamed, even if it takes that back."""
    log = trimtab.read_log(path)
    diagnosis = trimtab.diagnose(log)
    raised = (
        event.finding
        for status in trimtab.monitor(log)
        for event in status.events
        if event.event == "raised"
    )
    return Examined(
        path.name, json.dumps(diagnosis.to_dict()), blamed(diagnosis.findings), blamed(raised)
    )


def blamed(findings):
    return frozenset(one.source for one in findings if one.severity == "fault")


def score(table, results, by_airframe):
    """The lines that `score.py` prints: each miss, and last the measures."""
    command = [sys.executable, table.with_name("score.py"), table]
    command += ["--by-airframe"] if by_airframe else []
    text = "\n".join(one.json for one in results)
    done = subprocess.run(command, input=text, stdout=subprocess.PIPE, text=True, check=True)
    return done.stdout.splitlines()


def agreement(results, targets=(None, None)):
    faulty = [one for one in results if one.diagnosed or one.monitored]
    within = sum(one.monitored <= one.diagnosed for one in faulty)
    both = sum(len(one.diagnosed & one.monitored) for one in faulty)
    diagnosed = sum(len(one.diagnosed) for one in faulty)
    first = show("logs where monitor blames no other source", within, len(faulty), targets[0])
    return show("sources of diagnose that monitor raises", both, diagnosed, targets[1]) and first


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--corpus", type=Path, default=CORPUS, help="the folder of the labels")
    parser.add_argument("--misses", action="store_true", help="list misses, and score by airframe")
    options = parser.parse_args()
    tables = [options.corpus / f"{name}.csv" for name in options.tables or TABLES]
    if absent := [str(table) for table in tables if not table.is_file()]:
        parser.error(f"no {absent[0]}; name the corpus's folder with --corpus")
    everything = []
    with workers() as pool:
        for table in tables:
            results = list(pool.map(examine, logs_in(table)))
            everything += results
            print(f"The corpus: {len(results)} {table.stem} logs")
            lines = score(table, results, options.misses)
            for line in lines if options.misses else lines[-1:]:
                print(f"  {line}")
            for one in results if options.misses else ():
                if one.diagnosed != one.monitored:
                    said = f"diagnose {sorted(one.diagnosed)}, monitor {sorted(one.monitored)}"
                    print(f"  agreement: {one.name}: {said}")
            agreement(results)
    print("The monitor beside diagnose, in all logs where either raises a fault")
    raise SystemExit(0 if agreement(everything, (0.9, 0.7)) else 1)


if __name__ == "__main__":
    main()
