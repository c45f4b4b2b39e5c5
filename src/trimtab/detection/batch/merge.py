"""Joining findings that are one event: in several channels of a device, or recurring in one."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from trimtab.detection.findings import NAMED_SHARE, VECTOR_KINDS, precedence
from trimtab.detection.results import Finding

MOST_SPIKES = 100  # in one channel; more are its outliers, and one finding

_FREQUENT = 15  # samples: with a quarter of their gaps below this, so are fewer
_CLOSELY = 1.5  # times the reach
_OFTEN = 3  # findings of one kind in one channel
_CLEARLY = 1.2  # tolerances


@dataclass(frozen=True)
class Component:
    """A finding, the places of the suspects that it is about, and its size in tolerances."""

    finding: Finding
    suspects: tuple[int, ...]
    weight: float = 0.0
    lasting: bool = False  # a bias that outlasts its suspect's patience


def merged(
    parts: Iterable[Component], reach: float, step: float, *, rough: bool
) -> list[Component]:
    """Findings in order of time. Those of one device that start within `reach` seconds are one.

    So are those that recur closely in a channel, whose samples are a `step` apart. A `rough` model
    splits an error into pieces: a gap of a few reaches, or shorter than the piece before it, then
    counts as close, and a channel's notices of a kind are all one.
    """
    by_channel: dict[object, list[Component]] = defaultdict(list)
    for part in sorted(parts, key=lambda part: part.finding.start):
        by_channel[part.suspects, part.finding.kind, part.finding.severity].append(part)
    alike = [one for group in by_channel.values() for one in _bursts(group, reach, step, rough)]
    singles = [one for group in alike for one in _recurring(group)]
    groups: list[list[Component]] = []
    for part in sorted(singles, key=lambda one: precedence(one.finding, one.weight)):
        host = next((group for group in groups if _belongs(part, group[0], reach)), None)
        if host is None:
            groups.append([part])
        else:
            host.append(part)
    return sorted(map(_joined, groups), key=lambda part: part.finding.start)


def _end(finding: Finding) -> float:
    return math.inf if finding.end is None else finding.end


def _bursts(
    group: list[Component], reach: float, step: float, rough: bool
) -> list[list[Component]]:
    """One channel's findings of a kind, split at the gaps between them. Frequent spikes are one."""
    gaps = [b.finding.start - _end(a.finding) for a, b in pairwise(group)]
    spikes = group[0].finding.kind == "spike" and len(gaps) >= _OFTEN
    if spikes and (len(group) > MOST_SPIKES or sorted(gaps)[len(gaps) // 4] < _FREQUENT * step):
        return [group]
    if rough and group[0].finding.severity == "notice":
        return [group]
    bursts = [group[:1]]
    for gap, part in zip(gaps, group[1:], strict=True):
        before = bursts[-1][-1].finding
        if abs(gap) <= _CLOSELY * reach or (
            rough and gap < max(_end(before) - before.start, 3 * reach)
        ):
            bursts[-1].append(part)
        else:
            bursts.append([part])
    return bursts


def _recurring(group: list[Component]) -> list[Component]:
    if len(group) < _OFTEN:
        return group
    worst = max(group, key=lambda part: abs(part.finding.size or 0))
    start, end = group[0].finding.start, max((one.finding for one in group), key=_end).end
    return [replace(worst, finding=replace(worst.finding, start=start, end=end, wanders=True))]


def _belongs(part: Component, host: Component, reach: float) -> bool:
    a, b = part.finding, host.finding
    if (a.source, a.instance) != (b.source, b.instance):
        return False
    together = abs(a.start - b.start) <= reach
    overlap = a.start <= _end(b) + reach and b.start <= _end(a) + reach
    during = b.start <= a.start <= _end(b) or (overlap and part.suspects == host.suspects)
    return (
        together
        or (overlap and (a.wanders or b.wanders) and a.severity == b.severity)
        or (during and (a.severity, b.severity) == ("notice", "fault"))
    )


def _is_part(finding: Finding, main: Finding) -> bool:
    """Whether its channel is named beside the main one."""
    if main.size is None or main.kind == finding.kind == "stuck":
        return True
    alike = (finding.kind, finding.unit) == (main.kind, main.unit) and not main.wanders
    return alike and abs(finding.size or 0) >= NAMED_SHARE * abs(main.size)


def _joined(group: Sequence[Component]) -> Component:
    """The first one's finding, over the span of all, with the length of a vector as its size."""
    main = group[0].finding
    peers = [one for one in group if one.finding.severity == main.severity]
    parts = {
        one.suspects: one.finding
        for one in reversed(group)
        if one is group[0] or _is_part(one.finding, main)
    }
    size = main.size
    if size is not None and len(parts) > 1 and main.kind in VECTOR_KINDS:
        size = math.hypot(*(part.size or 0 for part in parts.values()))
    # Components that are each within tolerance may not be so together.
    length = math.hypot(*(one.weight for one in group if one.suspects in parts and one.lasting))
    finding = replace(
        main,
        severity="fault" if len(parts) > 1 and length > _CLEARLY else main.severity,
        channel=", ".join(parts[key].channel for key in sorted(parts)),
        size=size,
        start=min(one.finding.start for one in peers),
        end=max((one.finding for one in peers), key=_end).end,
        wanders=any(one.finding.wanders for one in peers),
    )
    suspects = tuple(dict.fromkeys(b for one in group for b in one.suspects))
    return Component(finding, suspects, group[0].weight)
