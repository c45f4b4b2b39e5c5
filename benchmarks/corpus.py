"""The labelled corpus of autopilot logs: python -m benchmarks.corpus [real] [simulated]

Each log is diagnosed, and the corpus's own `score.py` scores the results. Each is also replayed
through the monitor, to see how far the two agree on which sources are at fault, and how long before
a crash the monitor raises its first cause. The exit status is 1 if a target is missed.
"""

import argparse
import csv
import json
import math
import os
import statistics
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import trimtab
from benchmarks.scorecard import FLIGHTS, show, workers

CORPUS = Path(os.environ.get("TRIMTAB_CORPUS", FLIGHTS.parent / "corpus"))
TABLES = ("real", "simulated")
IN_TIME = 2.0  # s from a cause's onset to the impact, from which a warning is expected


class Examined(NamedTuple):
    """One log's diagnosis as JSON, the sources that each of the two commands blames, and the
    monitor's events."""

    name: str
    json: str
    diagnosed: frozenset
    monitored: frozenset
    events: list


class Crash(NamedTuple):
    """Its first cause, as the labels name a `part`, with its `onset` and the time of `impact`."""

    part: str
    onset: float
    impact: float
    segment: int = 0


def labels_in(table):
    with table.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def examine(path):
    """A source that the monitor ever raises as a fault is blamed, even if it takes that back."""
    log = trimtab.read_log(path)
    diagnosis = trimtab.diagnose(log)
    events = [event for status in trimtab.monitor(log) for event in status.events]
    raised = blamed(event.finding for event in events if event.event == "raised")
    text = json.dumps(diagnosis.to_dict())
    return Examined(path.name, text, blamed(diagnosis.findings), raised, events)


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


def part_of(source, instance):
    return f"motor{instance}" if source == "motor" else source


def diagnosed_crashes(examined, label):
    diagnosis = json.loads(examined.json)
    for flight in (one for one in diagnosis["flights"] if one["cause"] == "fault"):
        cause = diagnosis["findings"][flight["finding"]]
        part = part_of(cause["source"], cause["instance"])
        yield Crash(part, cause["start"], flight["crash"], flight["segment"])


def labelled_crashes(examined, label):
    """Where the label is scored, and gives the cause's onset on the log's clock."""
    timed = label["confidence"] != "unsure" and not label["evidence"].startswith("CLOCK")
    onsets = dict(one.split("@") for one in reversed(label["faults"].split()))
    if timed and label["outcome"] == "crash" and label["cause"] in onsets:
        yield Crash(label["cause"], float(onsets[label["cause"]]), float(label["crash_s"]))


def warning_time(events, crash):
    """Seconds from when the cause was raised as a fault to the impact, or NaN if it was not.

    A notice does not count, nor a fault that was over before the onset.
    """
    raised = math.nan
    for event in events:
        finding = event.finding
        same = part_of(finding.source, finding.instance) == crash.part
        if same and finding.segment == crash.segment and event.time < crash.impact:
            if event.event == "cleared" and (finding.end or event.time) < crash.onset:
                raised = math.nan
            elif (event.event, finding.severity) == ("raised", "fault") and math.isnan(raised):
                raised = event.time
    return crash.impact - raised


def warnings(results, labels, misses):
    """Whether enough first causes are raised in time, as `diagnose` and as the labels give them."""
    met = True
    for whose, crashes_of in (("diagnose's", diagnosed_crashes), ("labelled", labelled_crashes)):
        times = [
            (one.name, crash, warning_time(one.events, crash))
            for one, label in zip(results, labels, strict=True)
            for crash in crashes_of(one, label)
            if crash.impact - crash.onset > IN_TIME - 1e-6
        ]
        warned = [seconds for *_, seconds in times if seconds > 0]
        if times:
            met &= show(f"{whose} causes raised before the impact", len(warned), len(times), 0.7)
        if warned:
            print(f"    median warning {statistics.median(warned):.1f} s")
        for name, crash, seconds in times if misses else ():
            said = f"raised {seconds:.1f} s before it" if seconds > 0 else "not raised"
            lead = crash.impact - crash.onset
            print(f"    {name}: {crash.part} began {lead:.1f} s before the impact; {said}")
    return met


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("tables", nargs="*", help=f"any of {', '.join(TABLES)}; all by default")
    parser.add_argument("--corpus", type=Path, default=CORPUS, help="the folder of the labels")
    parser.add_argument("--misses", action="store_true", help="list misses, and score by airframe")
    options = parser.parse_args()
    tables = [options.corpus / f"{name}.csv" for name in options.tables or TABLES]
    if absent := [str(table) for table in tables if not table.is_file()]:
        parser.error(f"no {absent[0]}; name the corpus's folder with --corpus")
    everything, in_time = [], True
    with workers() as pool:
        for table in tables:
            labels = labels_in(table)
            results = list(pool.map(examine, [table.parent / one["file"] for one in labels]))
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
            in_time &= warnings(results, labels, options.misses)
    print("The monitor beside diagnose, in all logs where either raises a fault")
    raise SystemExit(0 if agreement(everything, (0.9, 0.7)) and in_time else 1)


if __name__ == "__main__":
    main()
