"""The sensors of a long flight, checked one piece after another.

The filter's memory grows with its steps, and longer steps would hide faults. Each piece opens with
the last minute of the one before, so that no onset falls where a filter has only just started.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import pairwise

import numpy as np

from trimtab.detection.batch.analysis import Analysis, Outcome
from trimtab.detection.batch.verdict import identity
from trimtab.detection.results import Finding
from trimtab.detection.stretch import PackedStretch
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import run_checks
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording

PIECEWISE = ("sensors", "spares")  # the checks


def check_pieces(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> list[PackedStretch]:
    """Put the `PIECEWISE` checks' outcomes into `results`, and return the filter's stretches."""
    stretches, pieces = [], list(_pieces(flight))
    for piece in pieces:
        own = CheckResults(tuple(results.known()))
        run_checks(recording, piece, own, false_alarm / len(pieces), PIECEWISE)
        stretches += [
            PackedStretch(one.stretch, recording.segment)
            for one in own.analyses["sensors"]
            if isinstance(one, Analysis)
        ]
        results.reasons |= own.reasons
        for name, margin in own.margins.items():  # Each is a ceiling.
            known = results.margins.setdefault(name, margin)
            results.margins[name] = max(known, margin, key=lambda one: one.value)
        for name in PIECEWISE:
            found = [one if len(pieces) == 1 else _light(one) for one in own.analyses.pop(name)]
            _join(results.analyses.setdefault(name, []), found, piece.start + const.HORIZON)
    return stretches


def _pieces(flight: Flight) -> Iterator[Flight]:
    longest = 2 * const.STEP * const.MOST_STEPS - const.HORIZON
    count = max(math.ceil(flight.length / longest), 1)
    for first, last in pairwise(np.linspace(flight.start, flight.end, count + 1).tolist()):
        piece = flight
        if first > flight.start:
            piece = replace(piece, start=first - const.HORIZON, since=first - const.HORIZON)
        if last < flight.end:
            piece = replace(piece, end=last, landed=False, crash="", impact=None, down=-np.inf)
        yield piece


def _light(outcome: Outcome) -> Outcome:
    """Without its hold on the filter's matrices."""
    return Outcome(
        findings=outcome.findings,
        evidence=outcome.evidence,
        sensitivity=tuple(map(outcome.with_alternatives, outcome.sensitivity)),
        misfit=outcome.misfit,
        warnings=outcome.warnings,
    )


def _join(earlier: list[Outcome], later: list[Outcome], seam: float) -> None:
    """Add the `later` outcomes, less what only repeats, carries on or ends an `earlier` finding."""
    olds = [finding for one in earlier for finding in one.findings]
    ends: dict[int, float | None] = {}

    def unless_known(new: Finding) -> Finding | None:
        for old in (old for old in olds if identity(old) == identity(new)):
            still = ends.get(id(old), old.end) is None
            if new.start < seam and _meets(old, new):
                ends.setdefault(id(old), new.end if still else old.end)
                return None
            if still and _undoes(new, old):
                ends[id(old)] = new.start
                return None
        return new

    later = [one.map_findings(unless_known) for one in later]
    earlier[:] = [*(one.map_findings(partial(_ended, ends)) for one in earlier), *later]


def _meets(old: Finding, new: Finding) -> bool:
    """Whether they are at work together. A step back is the end of an error, and no second one."""
    old_end, new_end = (math.inf if one.end is None else one.end for one in (old, new))
    together = new.start < old_end + const.SETTLING and old.start < new_end
    return together and not (old.end is None and _undoes(new, old))


def _undoes(new: Finding, old: Finding) -> bool:
    """A filter that starts with an aid's bias takes it for that aid's zero."""
    steps = new.kind == old.kind == "bias" and new.channel == old.channel and new.end is None
    return steps and abs((new.size or 0) + (old.size or math.inf)) < abs(new.size or 0) / 3


def _ended(ends: dict[int, float | None], finding: Finding) -> Finding:
    return replace(finding, end=ends.get(id(finding), finding.end))
