"""One channel's departures from its limit or its model, as dated findings.

A *spell* is a stretch past a physical limit, which settles that something is wrong. The change may
have begun well before the limit was reached. Up to then the channel's error is taken for a random
walk and white noise, and the GLR test for a step or a ramp gives the onset and its significance.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, Ints, quantile, runs
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding, Sensitivity
from trimtab.model.faults import Kind
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.walks import changes
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series


class Spell(NamedTuple):
    """The `places` on a grid of `STEP` at which a limit is passed. `end` is None if it lasts."""

    places: Ints
    start: float
    end: float | None

    @property
    def seconds(self) -> float:
        return len(self.places) * const.STEP


def grid(flight: Flight, lead: float = 0.0) -> Floats:
    """At least two times, a `STEP` apart, from up to `lead` seconds on the ground to the end."""
    first = max(flight.start - lead, min(flight.since, flight.start))
    steps = max(int((flight.end - first) / const.STEP), 1)
    return flight.end - const.STEP * np.arange(steps, -1, -1)


def to_last(flight: Flight) -> Flight:
    """Up to just before a crash's impact: what brings an aircraft down shows as it falls."""
    return replace(flight, end=max(flight.end, flight.last - const.STEP))


def before_upset(findings: Iterable[Finding], flight: Flight) -> Iterator[Finding]:
    """Those that began by the time that control was lost, and so are not the tumble's doing."""
    for one in findings:
        if one.start <= flight.end + const.BEFORE_CRASH + const.STEP:
            yield replace(one, start=min(one.start, flight.end))


def aloft(flight: Flight, time: Floats, clearance: float = const.GROUND_EFFECT) -> Flags:
    """Which times are so many seconds from take-off and landing, or the middle half of a hop."""
    clearance = min(clearance, flight.length / 4)
    first = max(flight.start, flight.take_off + clearance)
    return (time >= first) & (time <= flight.end - clearance * flight.landed)


def sampled(series: Series, time: Floats, width: float = const.STEP) -> Floats:
    """The first channel's mean over `width` seconds about each time; NaN far from any sample."""
    near = series.between(time[0] - const.SETTLING, time[-1] + const.SETTLING)
    return np.where(near.covers(time), near.mean(time, width)[:, 0], np.nan)


def sustained(time: Floats, values: Floats, seconds: float) -> Floats:
    """A running median, which passes over NaN and leaves it in place."""
    known, steady = np.isfinite(values), np.full(len(values), np.nan)
    steady[known] = Series(time[known], values[known, None]).median(seconds).values[:, 0]
    return steady


def episodes(flags: Flags, pause: float, step: float = const.FINE_STEP) -> list[tuple[int, int]]:
    """The runs of some flags a `step` apart, joined across pauses of up to so many seconds."""
    joined: list[tuple[int, int]] = []
    for first, stop in runs(flags):
        if joined and (first - joined[-1][1]) * step <= pause + 1e-9:
            first = joined.pop()[0]
        joined.append((first, stop))
    return joined


def spells(time: Floats, past: Flags, least: float, gap: float = const.SETTLING) -> Iterator[Spell]:
    """Those of `least` seconds in all. A pause of under `gap` seconds does not end one."""
    for first, stop in episodes(past, gap, const.STEP):
        places = first + np.flatnonzero(past[first:stop])
        start, last = time[places[[0, -1]]].tolist()
        lasts = last > time[-1] - min(gap, const.SETTLING)
        spell = Spell(places, start, None if lasts else last + const.STEP)
        if spell.seconds > least - const.STEP / 2:
            yield spell


def dated(finding: Finding, evidence: Evidence, wander: float) -> Finding:
    """With the onset and p-value of the change that led to it, if the GLR test finds one.

    `wander` is the noise density of the healthy error. The white noise is the evidence's spread.
    """
    time, error = evidence.time, evidence.read - evidence.implied
    inside = (time > finding.start - const.LONG) & (time < finding.start + const.SETTLING)
    before = np.flatnonzero(inside & np.isfinite(error) & (time < finding.start))
    if len(before) < const.FEWEST:
        return finding
    inside[: before[0]] = False
    changed = error[inside] - error[before[0]]
    found = changes(time[inside], changed, evidence.spread[inside], wander, const.EARLY_ONSET)
    leading = [one for one in found if one.end is None or one.end > finding.start]
    if not leading:
        return finding
    first = min(leading, key=lambda one: one.start)
    # It cannot have begun before the error was last at its old level.
    steady = sustained(time[inside], changed, 1.0)
    old, new = quantile(steady[before - before[0]]), np.nanmedian(steady[before[-1] - before[0] :])
    back = before[np.abs(steady[before - before[0]] - old) <= abs(new - old) / 4]
    earliest = time[back[-1]] - 1 if len(back) else first.start
    start = min(max(first.start, earliest), finding.start)
    return replace(finding, start=float(start), p_value=first.p_value)


def finding_of(
    evidence: Evidence,
    spell: Spell,
    kind: Kind,
    size: float,
    description: str,
    advice: str,
    *,
    fault: bool,
) -> Finding:
    """`size` is in the evidence's unit, and is as uncertain as a second of that."""
    spread = float(quantile(evidence.spread[spell.places]))
    return Finding(
        source=evidence.source,
        channel=evidence.channel,
        kind=kind,
        severity="fault" if fault else "notice",
        start=spell.start,
        end=spell.end,
        size=float(size),
        size_sigma=float(spread * np.sqrt(const.STEP)) or None,
        unit=evidence.unit,
        p_value=None,
        advice=advice,
        instance=evidence.instance,
        description=description,
    )


def spanning(source: str, channel: str, kind: Kind, time: Floats, first: int, stop: int) -> Finding:
    """A fault over some steps, of no stated size. It has no end if it lasts to the last second."""
    end = float(time[stop - 1])
    end_or_none = end if end < time[-1] - 1 else None
    return Finding(
        source, channel, kind, "fault", float(time[first]), end_or_none, None, None, "", None
    )


def gravest(findings: Iterable[Finding]) -> Finding | None:
    """The first of the highest severity, drawn out to the end of the last, and of any notice that
    is then under way. None for none."""
    ordered = sorted(findings, key=lambda one: (one.severity != "fault", one.start))
    if not ordered:
        return None
    first, *others = ordered
    end, wanders = np.inf if first.end is None else first.end, first.wanders
    for one in others:
        if one.severity == first.severity or one.start <= end:
            wanders |= one.start > end
            end = max(end, np.inf if one.end is None else one.end)
    return replace(first, end=end if end < np.inf else None, wanders=wanders)


def until_mended(
    finding: Finding, time: Floats, sound: Flags, seconds: float = const.SETTLING
) -> Finding:
    """A fault that merely stops showing is not over, until the part is `sound` for some seconds."""
    if finding.end is None or finding.severity != "fault":
        return finding
    mended = next(spells(time, sound & (time >= finding.end), seconds, 1.0), None)
    return replace(finding, end=mended.start if mended else None)


def outcome(
    evidence: Evidence, finding: Finding | None, kind: Kind, limit: float, unit: str | None = None
) -> Outcome:
    """Of a channel that would show a fault of this kind from the size `limit`."""
    sizes = limit, evidence.unit if unit is None else unit, limit
    shown = Sensitivity(evidence.source, evidence.channel, kind, *sizes, instance=evidence.instance)
    return Outcome(
        findings=(finding,) if finding else (),
        evidence=(replace(evidence, findings=(0,) if finding else ()),),
        sensitivity=(shown,),
    )


def setting(recording: Recording, time: float, *names: str) -> float:
    """The value at a time of the first of these parameters that the log has; otherwise NaN."""
    known = (recording.parameter(name, time) for name in names if recording.history.get(name))
    return next(known, np.nan)
