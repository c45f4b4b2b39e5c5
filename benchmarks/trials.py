"""Trials of the flight model: what is injected where, and what counts as the right answer."""

from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

import trimtab
from benchmarks.inject import TARGETS, Injection, inject
from benchmarks.standing import blamed
from trimtab.vehicle.sources import SOURCES

ONSET = 1.5  # s
DRIFT_ONSET = 5.0  # s
SIZE = 0.3  # of the injected size

STEPS = {
    "barometer step, 10 m": Injection("baro", "bias", 10, 0),
    "GPS height step, 15 m": Injection("gps height", "bias", 15, 0),
    "GPS position step, 20 m": Injection("gps position", "bias", 20, 0),
    "accelerometer step, 1.5 m/s^2": Injection("accel", "bias", 1.5, 0),
}
OTHERS = {
    "barometer drift, 1 m/s": Injection("baro", "drift", 1, 0),
    "frozen barometer": Injection("baro", "stuck", 0, 0),
    "GPS jump, 30 m for 5 s": Injection("gps position", "bias", 30, 0, 5),
    "gyro bias, 0.05 rad/s": Injection("gyro", "bias", 0.05, 0),
    "compass offset, 0.15 gauss": Injection("mag", "bias", 0.15, 0),
}
PAIRS = "pairs of these faults"


@dataclass(frozen=True)
class Host:
    """A healthy log, the longest flight in it, and the sources that faults may be put into."""

    log: trimtab.Log
    start: float
    end: float
    segment: int
    sources: frozenset
    compass_sound: bool
    faulty: frozenset = frozenset()  # parts other than its sensors that are at fault as it is


def host_of(path, compass_sound):
    log = trimtab.read_log(path)
    diagnosis = trimtab.diagnose(log)
    flights = [phase for phase in diagnosis.phases if phase.name == "airborne"]
    flight = max(flights, key=lambda phase: phase.end - phase.start)
    sources = frozenset(diagnosis.checked) - (set() if compass_sound else {"mag"})
    faulty = blamed(diagnosis) - SOURCES.keys()
    return Host(log, flight.start, flight.end, flight.segment, sources, compass_sound, faulty)


def draw(row, host, random):
    """The faults of one trial, in the middle of the flight, or none if the log cannot take them."""
    usable = {name: one for name, one in (STEPS | OTHERS).items() if one.source in host.sources}
    if row == PAIRS:
        pairs = [
            pair for pair in combinations(usable.values(), 2) if pair[0].source != pair[1].source
        ]
        chosen = pairs[random.integers(len(pairs))]
    else:
        chosen = [usable[row]] if row in usable else []
    return [_placed(one, host, random) for one in chosen]


def _placed(fault, host, random):
    start = host.start + random.uniform(0.3, 0.7) * (host.end - host.start)
    return replace(
        fault,
        size=fault.size * random.choice([-1, 1]),
        start=start,
        end=fault.end and start + fault.end,
        axis=int(random.integers(len(TARGETS[fault.target][2]))),
        segment=host.segment,
    )


def run(host, faults):
    """Whether exactly these faults are found, rightly placed and sized; and the findings."""
    diagnosis = trimtab.diagnose(inject(host.log, *faults))
    found = [
        one
        for one in diagnosis.findings
        if one.severity == "fault"
        and one.source not in host.faulty
        and (host.compass_sound or one.source != "mag")
    ]
    right = len(found) == len(faults)
    return right and all(any(_matches(one, fault) for one in found) for fault in faults), found


def _matches(finding, fault):
    if (finding.source, finding.kind, finding.instance or 0) != (fault.source, fault.kind, 0):
        return False
    if abs(finding.start - fault.start) > (DRIFT_ONSET if fault.kind == "drift" else ONSET):
        return False
    if fault.end and abs((finding.end or np.inf) - fault.end) > ONSET:
        return False
    return fault.kind == "stuck" or abs(finding.size / fault.size - 1) <= SIZE
