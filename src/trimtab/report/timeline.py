"""Findings laid out over the phases of a flight, as shares of the width of a page."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from trimtab.detection.results import Diagnosis, Phase, Severity
from trimtab.report import wording
from trimtab.report.quantities import seconds

_MOST_TICKS = 6
_ROOM = 0.02  # of the width, for the mark of a finding at the very end


@dataclass(frozen=True)
class Bar:
    """`left` and `width` are in percent. `place` is that of the finding, where it is one."""

    left: float
    width: float
    style: str
    label: str
    place: int | None = None


@dataclass(frozen=True)
class Timeline:
    """One run of the log's clock. A subject's notices have a lane apart, so as to hide no fault."""

    title: str
    phases: list[Bar]
    lanes: dict[tuple[str, Severity], list[Bar]]
    ticks: list[tuple[float, str]]


def timelines(diagnosis: Diagnosis, statements: Sequence[wording.Statement]) -> list[Timeline]:
    segments = {one.segment for one in diagnosis.phases} | {
        one.segment for one in diagnosis.findings
    }
    return [_timeline(diagnosis, statements, segment) for segment in sorted(segments)]


def _timeline(
    diagnosis: Diagnosis, statements: Sequence[wording.Statement], segment: int
) -> Timeline:
    phases = [one for one in diagnosis.phases if one.segment == segment]
    statements = [one for one in statements if one.finding.segment == segment]
    times = [time for one in phases for time in (one.start, one.end)]
    for one in statements:
        times += [time for time in (one.finding.start, one.finding.end) if time is not None]
    first = min(times)
    length = max(times) - first or 1.0
    if any(one.finding.start > first + (1 - _ROOM) * length for one in statements):
        length *= 1 + _ROOM

    def bar(start: float, end: float, style: str, label: str, place: int | None = None) -> Bar:
        return Bar(
            100 * (start - first) / length, 100 * (end - start) / length, style, label, place
        )

    # A finding with no end lasts as far as the log was checked, which is not past the flight.
    flown = [one.end for one in phases if one.name in ("airborne", "checked")]
    lanes: dict[tuple[str, Severity], list[Bar]] = {}
    for one in statements:
        start, end = one.finding.start, one.finding.end
        if end is None:
            end = min((time for time in flown if time > start), default=first + length)
        lanes.setdefault((one.subject, one.severity), []).append(
            bar(start, end, one.severity, one.sentence, one.place)
        )
    return Timeline(
        wording.part_of(diagnosis, segment).removeprefix(" in ").capitalize(),
        [bar(one.start, one.end, one.name, _phase_label(one)) for one in phases],
        lanes,
        [(100 * (time - first) / length, seconds(time, 6)) for time in _ticks(first, length)],
    )


def _phase_label(phase: Phase) -> str:
    return f"{phase.name.capitalize()} from {seconds(phase.start)} to {seconds(phase.end)}"


def _ticks(first: float, length: float) -> list[float]:
    unit = 10.0 ** math.floor(math.log10(length / _MOST_TICKS))
    step = next(unit * size for size in (1, 2, 5, 10, 20) if length <= _MOST_TICKS * unit * size)
    numbers = range(math.ceil(first / step), math.floor((first + length) / step) + 1)
    return [number * step for number in numbers]
