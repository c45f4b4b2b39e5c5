"""Cause and effect: which of a flight's findings brought about which.

A fault can follow only from one that was at work when it began, and that can physically bring it
about.
"""

import math
from collections.abc import Sequence

from trimtab.detection.results import Finding
from trimtab.vehicle import constants as const

FLYING = ("motor", "gyro", "oscillation", "thrust", "airspeed", "battery")  # what any mode needs
VERTICAL = ("vibration", "accel", "baro", "range")  # what can mislead the hold on height
LEVEL = ("gps", "mag")  # and on position

# What can bring about each source's fault, or each kind of it, with the likeliest first.
_CAUSES: dict[str | tuple[str, str], tuple[str, ...]] = {
    "control": (*FLYING, "accel", "vibration"),
    ("control", "reversed"): ("gyro",),
    ("control", "stuck"): ("power",),
    ("control", "idle"): ("power", "battery", "radio", "vibration", "accel", "baro", "range"),
    "thrust": ("motor", "battery", "oscillation", "accel"),
    ("thrust", "imbalance"): ("motor", "battery"),
    "oscillation": ("motor", "gyro", "airspeed"),
    "vibration": ("motor", "oscillation"),
    "accel": ("vibration", "motor"),
    "gyro": ("vibration",),
    "power": ("battery",),
}


def is_at_work(finding: Finding, time: float) -> bool:
    """Onsets are uncertain, and an error takes a while to act."""
    end = math.inf if finding.end is None else finding.end
    begun = finding.start <= time + const.SETTLING / 2
    flown_on = finding.in_use is not False
    return finding.severity == "fault" and flown_on and begun and end >= time - const.SETTLING


def cause_of(effect: Finding, findings: Sequence[Finding]) -> Finding | None:
    """The one among a flight's findings that brought this about."""
    sources = _CAUSES.get((effect.source, effect.kind), _CAUSES.get(effect.source, ()))
    able = [one for one in findings if one.source in sources and _can_cause(one, effect)]
    return min(able, key=lambda one: (sources.index(one.source), -one.start), default=None)


def _can_cause(cause: Finding, effect: Finding) -> bool:
    if effect.source == "gyro" and effect.kind in ("stuck", "dropout"):
        return False
    if cause.source == "gyro" and cause.start > effect.start - 1 and cause.kind == "clipping":
        return False  # A spin takes the gyro past its range.
    if effect.kind == "idle" and cause.source in VERTICAL:  # The height loop answers at once.
        return is_at_work(cause, effect.start) and cause.start > effect.start - const.SHORTEST
    if cause.source == "motor" and effect.source in ("thrust", "vibration"):
        return is_at_work(cause, effect.start + const.TREND)  # A slow loss is found late.
    if cause.source == "motor" and effect.source == "oscillation":  # Its onset is a cycle early.
        return is_at_work(cause, effect.start + const.SETTLING / 2)
    return is_at_work(cause, effect.start)


def root_of(finding: Finding, findings: Sequence[Finding]) -> Finding:
    chain = [finding]
    while (earlier := cause_of(chain[-1], findings)) and earlier not in chain:
        chain.append(earlier)
    return chain[-1]
