"""A source's further instances, each checked against the first where the filter found that sound.

The difference of two healthy instances is a random walk and white noise in each channel, so the
GLR test applies to it. A third instance, or the navigation filter, settles which of two is wrong.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.analysis import Analysis, analyse
from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.model.problem import Suspect
from trimtab.model.system import Effects
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.sensors.signals import signal_faults
from trimtab.vehicle.checks.walks import WIDTH, near, walk_problem
from trimtab.vehicle.navigation.levels import places, thinned
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series, deviation
from trimtab.vehicle.severity import excused, graded
from trimtab.vehicle.sources import GROUPS, INERTIAL, suspects_of
from trimtab.vehicle.usage import in_use


class _Likeness(NamedTuple):
    """How two healthy instances differ. The difference has a density of `walk` tolerances, and
    `lag` times the reading's rate of change. The tolerance is `slack` times the first's."""

    groups: tuple[str, ...]
    walk: float
    lag: float = 0.0
    slack: float = const.SPARE_SLACK


_LIKENESS = {
    "accel": _Likeness(("accel",), const.IMU_SPARE_WALK),
    "gyro": _Likeness(("gyro",), const.IMU_SPARE_WALK),
    "baro": _Likeness(("baro",), const.SPARE_WALK, const.BARO_SPARE_LAG),
    "gps": _Likeness(("position", "height"), const.SPARE_WALK, const.TIMING_ERROR),
    "mag": _Likeness(("mag",), const.MAG_SPARE_WALK, const.MAG_SPARE_LAG, const.MAG_SPARE_SLACK),
}


def check_spares(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Analysis]:
    """For each further instance of each source that the filter could check."""
    (main,) = (one for one in results.analyses["sensors"] if isinstance(one, Analysis))
    checked = {(one.source, one.instance) for one in main.sensitivity if one.size is not None}
    standing = {
        (finding.source, finding.instance)
        for one in results.analyses["sensors"]
        if one is not main
        for finding in one.findings
    }
    spares = {
        source: [j for j in sorted(recording.instances(name))[1:] if (source, j) not in standing]
        for source, ((name, *_), *_) in _LIKENESS.items()
        if (source, recording.first(name)) in checked - standing
    }
    step = float(np.diff(main.stretch.problem.time[:2])[0])
    share = false_alarm / max(sum(map(len, spares.values())), 1)
    for source, instances in spares.items():
        first = recording.first(name := _LIKENESS[source].groups[0])
        faults = [one for one in results.faults() if (one.source, one.instance) == (source, first)]
        # IMUs must agree on the ground as well. The ground disturbs each other sensor its own way.
        time = np.arange(flight.since if source in INERTIAL else flight.start, flight.end, step)
        usable = ~near(time, faults)
        if source in INERTIAL:  # Each feels a touchdown in its own way.
            usable &= time < time[-1] - flight.landed
            if any(one.start < flight.start + const.SETTLING for one in faults):
                usable &= time > flight.start
        else:
            usable &= time > flight.take_off + const.SHORTEST
            usable &= time < time[-1] - const.SHORTEST * flight.landed
        found = [_compare(recording, flight, time, usable, source, j, share) for j in instances]
        yield from map(graded, _voted(found, main, recording, name))


def _compare(
    recording: Recording,
    flight: Flight,
    time: Floats,
    usable: Flags,
    source: str,
    instance: int,
    false_alarm: float,
) -> Analysis:
    likeness, step = _LIKENESS[source], float(time[1] - time[0])
    readings, y, white, walk = np.full((4, len(time), WIDTH), np.nan)
    suspects: list[Suspect] = []
    chance, prior = false_alarm * FALSE_ALARM_SHARES["signal"] / WIDTH, np.ones(WIDTH)
    seen = list(signal_faults(recording, flight, likeness.groups, instance, chance))
    for name in likeness.groups:
        group = GROUPS[name]
        columns = slice(len(suspects), len(suspects) + len(group.channels))
        suspects += [
            replace(
                one,
                role="sensor",
                tolerance=one.tolerance * likeness.slack,
                patience=2 * one.patience,
            )
            for one in suspects_of(name, columns.start, instance)
        ]
        read, apart = _difference(recording, name, instance, time, usable)
        compared = Series(time, apart).rows(np.isfinite(apart[:, 0]))
        noise = np.maximum(deviation(compared.curvature(), time), group.noise)
        first = recording[name].between(time[0], time[-1])
        if name in INERTIAL:
            motion = np.abs(first.trend_free(time, step, const.TREND)).max(axis=1, keepdims=True)
            motion = Series(time, motion).rolling(1.0, 1.0).values
            if recording.signals[name][instance].period > step:
                noise = np.maximum(noise, _jolts(first, time, step))
            white[:, columns] = np.hypot(
                noise, const.SPARE_FILTERING * np.hypot(motion, group.tolerance / 2)
            )
            prior[columns] = const.SPARE_OFFSET * group.tolerance
        else:  # Each has its own zero.
            if len(compared):
                apart -= np.median(compared.values[: const.FEWEST], axis=0)
                read -= read[np.isfinite(read[:, 0])][0] * (group.unit == "m")
            white[:, columns] = np.minimum(noise, group.tolerance / 2)
            prior[columns] = const.SPARE_ZERO * group.tolerance
        readings[:, columns], y[:, columns] = read, apart
        steady = Series(time, first.mean(time, step)).median()
        rate = np.abs(steady.mean(time + 1, 2.0) - steady.mean(time - 1, 2.0)).max(axis=1) / 2
        walk[:, columns] = np.hypot(likeness.walk * group.tolerance, likeness.lag * rate)[:, None]
    problem = walk_problem(time, y, np.nan_to_num(white, nan=1.0), np.nan_to_num(walk), prior)
    interval, *stacks = problem.effects
    effects = Effects(interval, *(one[:, : len(suspects)].copy() for one in stacks))
    problem = replace(problem, readings=readings, suspects=tuple(suspects), effects=effects)
    analysis = replace(analyse(problem, false_alarm, seen), warnings=(), misfit="")
    in_question = source in INERTIAL and bool(analysis.findings)
    undamped = in_question and _is_undamped(recording, flight, source, instance)
    idle = source in INERTIAL and not in_use(recording, source, instance, flight.start, flight.end)
    return analysis.map_findings(partial(_excused, flight, undamped=undamped, idle=idle))


def _jolts(series: Series, time: Floats, step: float) -> Floats:
    """Half the range (N, 3) within each step. A slow spare gives one instant, not the mean."""
    if len(series) < 2:
        return np.zeros((len(time), 3))
    firsts = np.minimum(series.time.searchsorted(time - step / 2), len(series) - 1)
    high, low = (one.reduceat(series.values, firsts) for one in (np.maximum, np.minimum))
    return np.asarray((high - low) / 2)


def _is_undamped(recording: Recording, flight: Flight, name: str, instance: int) -> bool:
    """Whether an IMU shakes far more than the first. Slower samples would not tell."""
    own, first = (
        one.between(flight.start, flight.end).curvature()
        for one in (recording.signals[name][instance], recording[name])
    )
    if not (own.period < 2 * first.period and len(first)):
        return False
    return bool(np.abs(own.values).mean() > const.UNDAMPED * np.abs(first.values).mean())


def _excused(flight: Flight, finding: Finding, *, undamped: bool, idle: bool) -> Finding:
    """A spare often sits where the motors upset it, as an IMU without dampers does.

    No sign of that can be lost by cutting the log short. An `idle` IMU is not known to be in use.
    """
    spun_up = max(flight.take_off - const.TREND, flight.since + 1)
    if finding.kind == "dropout":
        return finding
    if finding.kind == "clipping" or (undamped and finding.kind in ("bias", "drift", "scale")):
        return excused(finding, "It is a spare, and shakes harder than the first")
    if (
        idle
        and finding.kind != "stuck"
        and (finding.end or flight.end) < finding.start + const.SHORTEST
    ):
        return excused(finding, "It is a spare, and the error was brief")
    with_motors = (
        min(spun_up, flight.take_off - 1) < finding.start < flight.take_off + const.SETTLING
    )
    return excused(finding, "It is a spare, and the error came with the motors" * with_motors)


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
    place = places(picked, time, step)
    averaged = name in INERTIAL
    read[place] = (
        spare.mean(picked.time, step) if averaged and spare.period < step else picked.values
    )
    apart[place] = read[place] - (
        first.mean(picked.time, step) if averaged else first.at(picked.time)
    )
    after = np.clip(np.searchsorted(first.time, time), 1, len(first) - 1)
    beside = (
        np.maximum(first.time[after] - time, time - first.time[after - 1])
        < const.GAP * first.period
    )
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
        series.between(*sorted([finding.start, finding.start + way * const.TREND]))
        for way in (-1, 1)
    ]
    if not all(map(len, sides)):
        return 0.0
    return float(np.linalg.norm(np.subtract(*(np.median(side.values, axis=0) for side in sides))))


def _alike(a: Finding, b: Finding) -> bool:
    ratio = (a.size or 0) / (b.size or np.inf)
    return a.kind == b.kind and abs(a.start - b.start) < 2 * const.SETTLING and 1 / 2 < ratio < 2


def _would_show(finding: Finding, main: Analysis) -> bool:
    """Whether the filter would have found this fault, had it been in the first instance."""
    return any(
        (one.source, one.kind) == (finding.source, finding.kind)
        and one.channel in finding.channel.split(", ")
        and (one.size or np.inf) < abs(finding.size or 0)
        for one in main.sensitivity
    )
