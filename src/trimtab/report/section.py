"""Everything that the report shows of one log, ready for the template."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from trimtab.detection.results import Diagnosis, Evidence
from trimtab.report import classical, plots, quantities, wording
from trimtab.report.flight import words
from trimtab.report.flight.picture import Picture, picture
from trimtab.report.plots import Figure
from trimtab.report.text import without_coordinates
from trimtab.report.timeline import Timeline, timelines

_MOST_MESSAGES = 500
# Entries of `Log.info` that are for the checks, or are told in other words.
_UNTOLD = ("id", "utc", "autopilot", "subtype", "frame", "motor_bank", "motor_outputs", "dropped")
_FEWEST_BUCKETS = 60
# With more plots than this, each is thinned further, so that the page stays small.
_FULL_PLOTS = 8


@dataclass(frozen=True)
class Detail:
    """How many buckets a thinned plot may have: with a finding, without, and of the flight."""

    finding: int
    quiet: int
    flight: int


@dataclass(frozen=True)
class Card:
    statement: wording.Statement
    figures: list[Figure]


@dataclass(frozen=True)
class Section:
    diagnosis: Diagnosis
    outcome: str
    facts: list[tuple[str, str]]
    timelines: list[Timeline]
    cards: list[Card]
    quiet: list[Figure]
    quiet_left_out: bool
    picture: Picture | None
    stretches: list[classical.StretchFigures]
    messages: list[tuple[str, str]]


def section(diagnosis: Diagnosis, detail: Detail, is_brief: bool) -> Section:
    """If it `is_brief`, the criteria are left out, and a flight's channels with no finding."""
    flown = bool(diagnosis.flights or diagnosis._overview.runs)
    statements = wording.statements(diagnosis)
    evidence = _joined(diagnosis.evidence)
    quiet = [one for one in evidence if not one.findings]
    marked = sum(len(one.findings) for one in evidence)
    buckets, quiet_buckets = _share(detail.finding, marked), _share(detail.quiet, len(quiet))
    return Section(
        diagnosis=diagnosis,
        outcome=wording.outcome(diagnosis),
        facts=_facts(diagnosis),
        timelines=[] if flown else timelines(diagnosis, statements),
        cards=[Card(one, _figures(diagnosis, evidence, one, buckets)) for one in statements],
        quiet=[
            Figure(_title(diagnosis, one), plots.evidence_plot(one, (), quiet_buckets))
            for one in quiet
            if not (is_brief and flown)
        ],
        quiet_left_out=bool(quiet) and is_brief and flown,
        picture=picture(diagnosis, statements, detail.flight) if flown else None,
        stretches=[] if is_brief else classical.stretches(diagnosis),
        messages=_messages(diagnosis),
    )


def _joined(evidence: Sequence[Evidence]) -> list[Evidence]:
    """A channel's stretches end to end, where they show the same findings: one plot for all."""
    channels: dict[object, list[list[Evidence]]] = {}
    for one in (one for one in evidence if len(one.time)):
        key = one.source, one.instance, one.channel, one.unit, one.segment, one.is_error
        runs = channels.setdefault((*key, one.findings), [])
        if not runs or one.time[0] <= runs[-1][-1].time[-1]:
            runs.append([])
        runs[-1].append(one)
    return [_end_to_end(run) for runs in channels.values() for run in runs]


def _end_to_end(run: Sequence[Evidence]) -> Evidence:
    time, read, implied, spread = np.hstack([(e.time, e.read, e.implied, e.spread) for e in run])
    return replace(run[0], time=time, read=read, implied=implied, spread=spread)


def _share(buckets: int, count: int) -> int:
    return min(buckets, max(buckets * _FULL_PLOTS // max(count, 1), _FEWEST_BUCKETS))


def _figures(
    diagnosis: Diagnosis, evidence: Sequence[Evidence], statement: wording.Statement, buckets: int
) -> list[Figure]:
    """The finding's own channel, and then any others that show it."""
    shown = [one for one in evidence if statement.place in one.findings]
    shown.sort(key=lambda one: wording.subject(diagnosis.model, one) != statement.subject)
    return [
        Figure(_title(diagnosis, one), plots.evidence_plot(one, [statement.finding], buckets))
        for one in shown
    ]


def _title(diagnosis: Diagnosis, evidence: Evidence) -> str:
    return wording.subject(diagnosis.model, evidence) + wording.part_of(diagnosis, evidence.segment)


def _facts(diagnosis: Diagnosis) -> list[tuple[str, str]]:
    vehicle = diagnosis.vehicle
    kind = diagnosis.info.get("subtype") or vehicle.kind
    aircraft = words.spelt(", ".join(filter(None, (kind, vehicle.frame))))
    facts = [("Aircraft", aircraft) if aircraft else ("Model", diagnosis.model)]
    facts += [("Aircraft id", vehicle.id or ""), ("Date", words.date(vehicle.date))]
    for name, label in (("airborne", "In the air"), ("checked", "Length")):
        if length := sum(one.end - one.start for one in diagnosis.phases if one.name == name):
            facts.append((label, quantities.duration(length)))
    facts += [
        (name.replace("_", " ").capitalize(), without_coordinates(value))
        for name, value in diagnosis.info.items()
        if name not in _UNTOLD and not (name == "vehicle" and aircraft)
    ]
    return [(label, value) for label, value in facts if value]


def _messages(diagnosis: Diagnosis) -> list[tuple[str, str]]:
    """(time, text). Of too many, the first and the last are kept: start-up, and how it ended."""
    every, half = diagnosis.messages, _MOST_MESSAGES // 2
    restarts = any(segment for segment, _, _ in every)
    rows = [
        (
            quantities.seconds(time) + (f", part {segment + 1}" if restarts else ""),
            without_coordinates(text),
        )
        for segment, time, text in every[:half] + every[half:][-half:]
    ]
    if len(rows) < len(every):
        rows.insert(half, ("", f"… {len(every) - len(rows):,} more …"))
    return rows
