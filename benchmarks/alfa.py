"""The live monitor on the ALFA flights, scored as their authors do: python -m benchmarks.alfa

Each recording is scored with a model that is fitted and calibrated without it. That fit is one step
of Fisher scoring from the shipped values, which are the fit to all recordings. `--converge` takes
it to its end, for the recordings that it names. The model's equations were developed on these same
flights, so the figures are not from unseen data.
"""

import argparse
import csv
import re
import statistics
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import trimtab
from benchmarks.scorecard import FLIGHTS
from trimtab.executors import open_executor
from trimtab.fitting.calibration import cautions
from trimtab.fitting.independence import affected_sensors
from trimtab.fitting.likelihood import Likelihood, total
from trimtab.fitting.outliers import without_outliers
from trimtab.fitting.stretches import gather
from trimtab.fitting.unknowns import choose, rewritten, varied
from trimtab.model.reader import parse_model

EXAMPLE = Path(__file__).parents[1] / "examples" / "fixed_wing"
SCRIPT = (EXAMPLE / "fit.sh").read_text(encoding="utf-8")
FREE = re.findall(r"\w+", SCRIPT.partition("--free")[2])
FALSE_ALARM = float(re.search(r"--false-alarm (\S+)", SCRIPT)[1])
LABEL_ERROR = 0.7  # s
MARGIN = 1.0  # s before a label that are not fitted to


def labels(folder):
    with (folder / "labels.csv").open(encoding="utf-8", newline="") as file:
        return [
            (folder / row["file"], row["actuator"], float(row["onset"] or "inf"))
            for row in csv.DictReader(file)
        ]


def first_alarm(model, path):
    """Its time and source, whatever its severity, or None."""
    with trimtab.monitor(path, model) as statuses:
        events = (event for status in statuses for event in status.events)
        return next(((event.time, event.finding.source) for event in events), None)


def recording_of(flight):
    return flight[0].stem.partition("_")[0]


def healthy(flights):
    return [(path, None, onset - MARGIN) for path, _, onset in flights]


def refitted(model, flights, folds, workers):
    """For each fold, the model's text with the values that the other flights give."""
    file = model.definition.file
    unknowns = choose(file, FREE)
    here, differences = np.zeros(len(unknowns)), np.full(len(unknowns), 1e-5)
    runs = gather(model, healthy(flights), None, None)[0]
    with open_executor(workers) as executor:
        runs = without_outliers(varied(model, unknowns, here), runs, executor.pool.map)
        likelihood = Likelihood(
            model, unknowns, affected_sensors(file, unknowns), runs, executor.pool.map
        )
        derivatives = likelihood.derivatives(likelihood.at(here), differences)
    assert len(derivatives) == len(flights), "each flight must lie on one clock"
    for fold in folds:
        others = total([one for j, one in enumerate(derivatives) if j not in fold])
        moves = np.linalg.solve(others.information, -others.gradient).tolist()
        values = {one.keys: one.written(move) for one, move in zip(unknowns, moves, strict=True)}
        yield rewritten(model.definition.text, values)


def held_out(flights, converged, text, fold):
    """The first alarms in a fold, with thresholds from the other flights."""
    name, model = recording_of(flights[fold[0]]), parse_model(text, "t28.toml")
    others = healthy([one for j, one in enumerate(flights) if j not in fold])
    if name in converged:
        model = trimtab.fit(model, others, free=FREE).model
    factors = cautions(model, gather(model, others, None, None)[0], FALSE_ALARM)
    print(f"  cautions without {name}: {factors}", flush=True)
    entries = {("faults", fault, "caution"): one for fault, one in factors.items()}
    model = parse_model(rewritten(model.definition.text, entries), "t28.toml")
    return [first_alarm(model, flights[j][0]) for j in fold]


def show(flights, alarms):
    """Print the score, and say whether it beats the authors' own detector."""
    delays, false, named = {}, 0, 0
    for (path, actuator, onset), alarm in zip(flights, alarms, strict=True):
        outcome = "missed" if actuator else "no alarm"
        if alarm and alarm[0] < onset - LABEL_ERROR:
            false, outcome = false + 1, f"FALSE ALARM: {alarm[1]} at {alarm[0]:.1f} s"
        elif alarm:
            delay = max(alarm[0] - onset, 0.0)
            delays.setdefault(actuator, []).append(delay)
            named, outcome = named + (alarm[1] == actuator), f"{alarm[1]} after {delay:.2f} s"
        print(f"  {path.name:28}{actuator:10}{outcome}")
    every = [one for group in delays.values() for one in group]
    hits, failures = len(every), sum(bool(actuator) for _, actuator, _ in flights)
    precision, recall, mean = hits / (hits + false), hits / failures, statistics.mean(every)
    print(f"precision: {hits} of {hits + false}, {precision:.1%}")
    print(f"recall: {hits} of {failures}, {recall:.1%}")
    print(f"named rightly: {named} of {hits}")
    print(f"delay: mean {mean:.2f} s, median {statistics.median(every):.2f} s")
    print("mean delays:", ", ".join(f"{a} {statistics.mean(b):.2f} s" for a, b in delays.items()))
    return min(precision, recall) > 0.883 and mean < 2.0


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--flights", type=Path, default=FLIGHTS / "alfa")
    parser.add_argument("--shipped", action="store_true", help="score the shipped model instead")
    parser.add_argument("--converge", nargs="+", default=[], metavar="RECORDING")
    parser.add_argument("--workers", type=int, help="by default one a core")
    options = parser.parse_args()
    flights, model = labels(options.flights), trimtab.load_model(EXAMPLE / "t28.toml")
    if options.shipped:
        raise SystemExit(not show(flights, [first_alarm(model, one[0]) for one in flights]))
    recordings = [*map(recording_of, flights)]
    if unknown := set(options.converge) - set(recordings):
        parser.error(f"no recording is called {min(unknown)}; one is {recordings[0]}")
    folds = [
        [j for j, one in enumerate(recordings) if one == name] for name in dict.fromkeys(recordings)
    ]
    texts = list(refitted(model, flights, folds, options.workers))
    score = partial(held_out, flights, options.converge)
    with ProcessPoolExecutor(options.workers, mp_context=get_context("spawn")) as pool:
        alarms = [one for some in pool.map(score, texts, folds) for one in some]
    raise SystemExit(not show([flights[j] for fold in folds for j in fold], alarms))


if __name__ == "__main__":
    main()
