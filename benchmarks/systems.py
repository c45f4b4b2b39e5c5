"""Faults of the systems, written into real flights: python -m benchmarks.systems LOGS...

Each goes into the middle of every log's first flight of 45 s or more, if that has the stream and no
such fault of its own. The aircraft's answer to the fault is not simulated.
"""

import sys
from dataclasses import replace

import numpy as np

import trimtab
from trimtab.vehicle.checks import run_checks
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.phases import find_flights
from trimtab.vehicle.recording import recordings

SHORTEST = 45.0  # s

# The name of the check and its stream, the column, its whole change, and the seconds that it takes.
FAULTS = {
    "Voltage falls by 13% at once": ("battery", "voltage", lambda v: -0.13 * v, 0.1),
    "Voltage falls by 20% in 15 s": ("battery", "voltage", lambda v: -0.2 * v, 15),
    "VIBE rises by 40 m/s² in 5 s": ("vibration", "level_z", lambda _: 40, 5),
    "Airspeed falls by 40% in 2 s": ("airspeed", "airspeed", lambda v: -0.4 * v, 2),
    "Range steps by 8 m": ("range", "distance", lambda _: 8, 0.1),
}


def examined(log, flight, check):
    """The check's faults, or None if it could not check this flight."""
    results = CheckResults()
    run_checks(next(recordings(log)), flight, results, 0.01, [check])
    return results.faults() if any(one.sensitivity for one in results.every()) else None


def delay(log, flight, name, column, change, seconds):
    """Of the onset that is found: NaN for a miss, and None where there is no trial."""
    onset = flight.start + flight.length / 2

    def spoiled(stream):
        if stream.name != name or column not in stream.columns:
            return stream
        values, share = stream.columns[column], np.clip((stream.time - onset) / seconds, 0, 1)
        return replace(stream, columns={**stream.columns, column: values + share * change(values)})

    logged = (one.columns.get(column, ()) for one in log.streams if one.name == name)
    if not any(np.nan_to_num(values).any() for values in logged):
        return None
    if examined(log, flight, name) != []:
        return None
    found = examined(replace(log, streams=tuple(map(spoiled, log.streams))), flight, name)
    return found[0].start - onset if found else np.nan


def main(paths):
    delays = {title: [] for title in FAULTS}
    for log in map(trimtab.read_log, paths):
        flights = (one for first in list(recordings(log))[:1] for one in find_flights(first))
        if flight := next((one for one in flights if one.length >= SHORTEST), None):
            for title, fault in FAULTS.items():
                if (found := delay(log, flight, *fault)) is not None:
                    delays[title].append(found)
    for title, found in delays.items():
        errors = np.abs(found)[np.isfinite(found)]
        median = f"{np.median(errors):.1f} s" if len(errors) else "none"
        print(f"| {title} | {len(errors)} of {len(found)} | {median} |")


if __name__ == "__main__":
    main(sys.argv[1:])
