"""A source's further instances, each checked against the first where the filter found that sound.

Their difference is a linear problem like any other: a random walk and white noise in each channel.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.analysis import Analysis, analyse
from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.model.problem import Suspect
from trimtab.model.system import Effects
from trimtab.vehicle.checks.signals import symptoms_of
from trimtab.vehicle.checks.walks import ONSET, WIDTH, faulty, walk_problem
from trimtab.vehicle.navigation.aiding import thinned
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series, deviation
from trimtab.vehicle.sources import GROUPS, INERTIAL, suspects_of

_SETTLING = 5.0  # s after take-off and before landing, when the ground disturbs each its own way
_TYPICAL = 15.0  # s


@dataclass(frozen=True)
class _Likeness:
    """How far two healthy instances are apart, in tolerances of the first."""

    groups: tuple[str, ...]
    offset: float | None  # None where each has its own zero
    wander: float  # in a second
    following: float  # further wander, as a share of how fast the reading changes
    tolerance: float = 1.0


# A spare barometer may sit behind foam that slows it, and a spare compass beside the wiring.
LIKENESS = {
    "accel": _Likeness(("accel",), 0.4, 0.05, 0.02, 1.25),
    "gyro": _Likeness(("gyro",), 0.3, 0.03, 0.0, 1.25),
    "baro": _Likeness(("baro",), None, 0.08, 0.7, 1.25),
    "gps": _Likeness(("position", "height"), None, 0.06, 0.05),
    "mag": _Likeness(("mag",), None, 0.1, 1.0, 3.5),
}


def compare_instances(
    recording: Recording,
    flight: Flight,
    main: Analysis,
    known: Sequence[Finding],
    false_alarm: float,
) -> Iterator[Analysis]:
    """For each further instance of each source that the filter could check.

    `known` are the findings in this segment so far.
    """
    checked = {one.source for one in main.sensitivity if one.size is not None}
    spares = {
        source: sorted(recording.instances(likeness.groups[0]))[1:]
        for source, likeness in LIKENESS.items()
        if source in checked
    }
    step = float(np.diff(main.stretch.problem.time[:2])[0])
    share = false_alarm / max(sum(map(len, spares.values())), 1)
    for source, instances in spares.items():
        first = recording.first(LIKENESS[source].groups[0])
        faults = [one for one in known if (one.source, one.instance) == (source, first)]
        # IMUs must agree on the ground as well.
        time = np.arange(flight.since if source in INERTIAL else flight.start, flight.end, step)
        usable = ~faulty(time, faults)
        if source not in INERTIAL:
            usable &= (time > time[0] + _SETTLING) & (time < time[-1] - _SETTLING * flight.landed)
        grid = Series(time, usable[:, None].astype(float))
        found = [_compare(recording, flight, grid, source, one, share) for one in instances]
        yield from _voted(found, main, recording, LIKENESS[source].groups[0])


def _compare(
    recording: Recording,
    flight: Flight,
    grid: Series,
    source: str,
    instance: int,
    false_alarm: float,
) -> Analysis:
    likeness, time, usable = LIKENESS[source], grid.time, grid.values[:, 0] > 0
    step = grid.period
    readings, y, white, wander = np.full((4, len(time), WIDTH), np.nan)
    suspects: list[Suspect] = []
    symptoms, prior = [], np.ones(WIDTH)
    for name in likeness.groups:
        group, chance = GROUPS[name], false_alarm * FALSE_ALARM_SHARES["signal"] / WIDTH
        columns = slice(len(suspects), len(suspects) + len(group.channels))
        symptoms += [
            (columns.start + channel, symptom)
            for channel, symptom in symptoms_of(recording, flight, name, instance, chance)
        ]
        suspects += [
            replace(
                one,
                role="sensor",
                tolerance=one.tolerance * likeness.tolerance,
                patience=2 * one.patience,
            )
            for one in suspects_of(name, columns.start, instance)
        ]
        read, apart = _difference(recording, name, instance, time, usable)
        seen = Series(time, apart).rows(np.isfinite(apart[:, 0]))
        if likeness.offset is None and len(seen):
            apart -= np.median(seen.values[:5], axis=0)
        if name in ("baro", "position", "height") and len(seen):
            read -= read[np.isfinite(read[:, 0])][0]
        noise = np.maximum(deviation(seen.curvature(), time), group.noise)
        first_raw = recording[name].between(time[0], time[-1])
        first = Series(time, first_raw.mean(time, step)).rolling(50, 1.0)
        change = np.abs(first.mean(time + 1, 2.0) - first.mean(time - 1, 2.0)).max(axis=1) / 2
        readings[:, columns], y[:, columns] = read, apart
        if name in INERTIAL:
            # They are sampled at different moments, through different filters.
            lively = np.abs(first_raw.mean(time, step) - first_raw.mean(time, 10.0)).max(axis=1)
            lately = Series(time, lively[:, None]).rolling(100, 1.0).values
            white[:, columns] = np.hypot(noise, np.hypot(0.2 * lately, 0.1 * group.tolerance))
        else:
            white[:, columns] = np.minimum(noise, group.tolerance / 2)
        wander[:, columns] = np.hypot(
            likeness.wander * group.tolerance, likeness.following * change
        )[:, None]
        prior[columns] = (likeness.offset or 5.0) * group.tolerance
    problem = walk_problem(time, y, np.nan_to_num(white, nan=1.0), np.nan_to_num(wander), prior)
    problem = replace(problem, readings=readings, suspects=tuple(suspects))
    effects = problem.effects
    effects = Effects(effects.interval, *(one[:, : len(suspects)].copy() for one in effects[1:]))
    analysis = analyse(replace(problem, effects=effects), false_alarm, symptoms)
    return replace(analysis, warnings=(), misfit="").map_findings(partial(_excused, flight))


def _excused(flight: Flight, finding: Finding) -> Finding:
    """A spare often sits where the motors upset it, as an IMU without dampers does.

    An error that comes and goes, or comes with the take-off, is the sign of that.
    """
    shaken = (
        finding.wanders or abs(finding.start - flight.start) < ONSET or finding.kind == "clipping"
    )
    return replace(finding, severity="notice") if shaken and finding.kind != "dropout" else finding


def _difference(
    recording: Recording, name: str, instance: int, time: Floats, usable: Flags
) -> tuple[Floats, Floats]:
    """An instance's samples on the grid, and the same less the first instance's."""
    read, apart = np.full((2, len(time), len(GROUPS[name].channels)), np.nan)
    spare, step = recording.signals[name].get(instance), float(time[1] - time[0])
    first = recording[name].between(time[0] - 2, time[-1] + 2)
    if spare is None or len(first) < 2:
        return read, apart
    picked = thinned(spare, time, step, name)
    place = np.rint((picked.time - time[0]) / step).astype(np.int64)
    averaged = name in INERTIAL
    read[place] = (
        spare.mean(picked.time, step) if averaged and spare.period < step else picked.values
    )
    apart[place] = read[place] - (
        first.mean(picked.time, step) if averaged else first.at(picked.time)
    )
    after = np.clip(np.searchsorted(first.time, time), 1, len(first) - 1)
    beside = np.maximum(first.time[after] - time, time - first.time[after - 1]) < 2.5 * first.period
    apart[~(usable & beside)] = np.nan
    return read, apart


def _voted(
    found: list[Analysis], main: Analysis, recording: Recording, name: str
) -> Iterator[Analysis]:
    """A difference shows which of two is wrong only with a third, or with the filter's word."""
    first = recording.first(name)

    def judged(finding: Finding, speaks: bool) -> Finding | None:
        if finding.kind in SIGNAL_KINDS or finding.size is None:
            return finding
        signed = finding.kind != "noise" and "," not in finding.channel
        size = -finding.size if signed else finding.size
        if finding.kind == "scale" and finding.size > -1:
            size = -finding.size / (1 + finding.size)
        turned = replace(finding, instance=first, size=size)
        if len(found) > 1:
            shared = all(any(_alike(finding, other) for other in one.findings) for one in found)
            return finding if not shared else turned if speaks else None
        if _would_show(finding, main):
            return finding
        pair = sorted([finding, turned], key=lambda one: -_own_change(recording, name, one))
        return replace(pair[0], alternatives=(f"{finding.source}[{pair[1].instance}]",))

    for one in found:
        yield one.map_findings(partial(judged, speaks=one is found[0]))


def _own_change(recording: Recording, name: str, finding: Finding) -> float:
    """How far an instance's own typical reading moves at a finding's start."""
    series = recording.signals[name].get(finding.instance or 0, recording[name])
    sides = [
        series.between(*sorted([finding.start, finding.start + way * _TYPICAL])) for way in (-1, 1)
    ]
    if not all(map(len, sides)):
        return 0.0
    return float(np.linalg.norm(np.subtract(*(np.median(side.values, axis=0) for side in sides))))


def _alike(a: Finding, b: Finding) -> bool:
    ratio = (a.size or 0) / (b.size or np.inf)
    return a.kind == b.kind and abs(a.start - b.start) < 2 * ONSET and 0.5 < ratio < 2


def _would_show(finding: Finding, main: Analysis) -> bool:
    """Whether the filter would have found this fault, had it been in the first instance."""
    return any(
        (one.source, one.kind) == (finding.source, finding.kind)
        and one.channel in finding.channel.split(", ")
        and (one.size or np.inf) < abs(finding.size or 0)
        for one in main.sensitivity
    )
