"""Cause and effect: which finding brought about which, and the first cause of a crash.

A fault can follow only from one that was at work when it began, and that can physically bring it
about. The first cause is the root of the chain that reaches the impact. Where no chain does, the
crash is `commanded` if a sound vehicle was following its demands down, and otherwise `unknown`.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.results import Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.tracking import ATTITUDE, HEIGHT, POSITION, Tracking, tracking_of
from trimtab.vehicle.endings import SECOND
from trimtab.vehicle.motion import on_rotors
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording

Cause = Literal["fault", "commanded", "unknown"]

# What can bring about each source's fault, or each kind of it, with the likeliest first.
_CAUSES: dict[str | tuple[str, str], tuple[str, ...]] = {
    "control": (
        "motor",
        "gyro",
        "oscillation",
        "thrust",
        "airspeed",
        "battery",
        "accel",
        "vibration",
    ),
    ("control", "reversed"): ("gyro",),
    ("control", "stuck"): ("power",),
    ("control", "idle"): ("power", "battery", "radio", "baro"),
    "thrust": ("motor", "battery", "oscillation", "accel"),
    ("thrust", "imbalance"): ("motor", "battery"),
    "oscillation": ("motor", "gyro", "airspeed"),
    "vibration": ("motor", "oscillation"),
    "accel": ("vibration", "motor"),
    "gyro": ("vibration",),
    "power": ("battery",),
}
_VERTICAL = ("vibration", "accel", "baro", "range")  # what can mislead the hold on height
_LEVEL = ("gps", "mag")  # and on position


def _is_at_work(finding: Finding, time: float) -> bool:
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
    if (cause.source, effect.source) == ("battery", "thrust"):
        return _is_at_work(cause, effect.start)  # The load of full power makes it sag as well.
    if cause.source == "motor" and effect.source in ("thrust", "vibration"):
        return _is_at_work(cause, effect.start + const.TREND)  # A slow loss is found late.
    return _is_at_work(cause, effect.start)


def root_of(finding: Finding, findings: Sequence[Finding]) -> Finding:
    chain = [finding]
    while (earlier := cause_of(chain[-1], findings)) and earlier not in chain:
        chain.append(earlier)
    return chain[-1]


def first_cause(
    recording: Recording, flight: Flight, findings: Sequence[Finding]
) -> tuple[Cause, Finding | None]:
    """Of a flight that crashed, from its own findings."""
    tracking = tracking_of(recording, flight)
    active = [one for one in findings if _is_at_work(one, flight.last)]
    reaching = [one for one in active if _reaches(one, recording, flight, tracking)]
    roots = [root_of(one, findings) for one in reaching]
    explained = [one for one in roots if not _is_symptom(one, recording, flight, tracking)]
    if explained:
        return "fault", min(explained, key=lambda one: _rank(one, flight))
    doubtful = reaching or any(one.source in _CAUSES["control"] for one in active)
    return "commanded" if not doubtful and _was_flown_in(
        recording, flight, tracking
    ) else "unknown", None


def _is_symptom(root: Finding, recording: Recording, flight: Flight, tracking: Tracking) -> bool:
    """To have lost control is no cause by itself, unless a wing flew on so for a while. Nor is a
    lack of thrust that may as well be a motor's."""
    if (root.source, root.kind) == ("control", "tracking"):
        on_wing = not on_rotors(recording, tracking.motion)[-1]
        return not (on_wing and flight.last - root.start > const.SETTLING)
    return root.source == "thrust" and bool(root.alternatives)


def _rank(root: Finding, flight: Flight) -> tuple[bool, float]:
    """What stops the vehicle flying comes before what misleads it. Then the earliest comes first,
    unless it has been flown with for long and something new has happened since."""
    settled = root.start < flight.last - const.LONG
    return root.source in (*_VERTICAL, *_LEVEL, "battery"), math.inf if settled else root.start


def _reaches(finding: Finding, recording: Recording, flight: Flight, tracking: Tracking) -> bool:
    """Whether it could by itself have brought the vehicle down in the way that it came down."""
    motion, source = tracking.motion, finding.source
    last = slice(-round(const.SETTLING * SECOND), None)
    sank = bool(motion.sink[last].max() > const.GENTLE)
    fell = bool(motion.sink[last].max() > const.HARD_LANDING * const.MOSTLY)
    upset = flight.last - flight.end > 1 + const.BEFORE_CRASH
    assist = np.nan_to_num(tracking.assist[last], nan=0).max()
    if source in ("control", "oscillation"):
        return True
    if source in ("motor", "thrust"):
        return sank or upset or recording.winged or flight.last - finding.start < const.SETTLING
    if source in ("battery", "power", "airspeed"):
        return (fell or upset) and not _asks_down(recording, flight, tracking)
    if source == "gyro":
        return fell or upset
    if source in _VERTICAL:
        unasked = _is_misled(recording, tracking) or not _asks_down(recording, flight, tracking)
        return bool(fell and assist >= HEIGHT and unasked)
    if source in _LEVEL:
        carried_off = motion.speed[last].max() > const.DASH or (
            fell and "height" in finding.channel
        )
        return bool(assist >= POSITION and carried_off and not _steers(recording, flight))
    return source == "radio" and fell


def _is_misled(recording: Recording, tracking: Tracking) -> bool:
    """Whether the autopilot's estimate of its height had come adrift of the altimeter."""
    motion, last = tracking.motion, slice(-round(const.TREND * SECOND), -SECOND // 2)
    estimate = recording["height_estimate"]
    error = estimate.at(motion.time[last])[:, 0] - motion.height[last]
    return bool(len(estimate) and len(error) and np.ptp(error) > const.CLEAR)


def _sticks(recording: Recording, flight: Flight) -> Floats:
    """The last two seconds of them, before any reaction to the contact."""
    return recording["sticks"].between(flight.last - 2, flight.last - const.FINE_STEP).values


def _steers(recording: Recording, flight: Flight) -> bool:
    sticks = _sticks(recording, flight)
    return bool(len(sticks) and np.median(np.abs(sticks[:, :2]).max(axis=1)) > 1 / 4)


def _asks_down(recording: Recording, flight: Flight, tracking: Tracking) -> bool:
    """Whether the pilot's throttle accounts for the descent."""
    motion, throttle = tracking.motion, _sticks(recording, flight)[:, 3]
    assist = tracking.assist[-min(SECOND, len(motion.time))]
    if not len(throttle) or assist > POSITION or recording.winged:
        return False
    if assist >= HEIGHT:  # The stick sets a rate of descent, which has a limit.
        asked = -recording["climb_demand"].between(flight.last - 2, flight.last).values
        most = asked.max() + const.GENTLE if len(asked) else const.HARD_LANDING
        return bool(np.median(throttle) < const.LOW_STICK and motion.sink[-SECOND:].max() < most)
    usual = np.median(recording["sticks"].between(flight.start, flight.last).values[:, 3])
    return bool(throttle.min() < const.MOSTLY * usual and throttle[-1] < usual)


def _was_flown_in(recording: Recording, flight: Flight, tracking: Tracking) -> bool:
    """Whether it held its demanded attitude to the end, and was asked down or asked on at speed."""
    motion = tracking.motion
    last = slice(-round(const.SETTLING * SECOND), -round(const.BEFORE_CRASH * SECOND))
    steered = tracking.known[last] | (
        tracking.rates_known[last] & (tracking.assist[last] < ATTITUDE)
    )
    if flight.impact is None or not steered.any() or (tracking.departed & ~motion.idle)[last].any():
        return False
    if _asks_down(recording, flight, tracking):
        return True
    time, sink = motion.time[last], motion.sink[last]
    demand = recording["climb_demand"]
    asked = -demand.at(time)[:, 0] if demand.covers(time).all() else np.zeros(len(time))
    held_height = (sink - asked)[-SECOND:].mean() < const.GENTLE
    at_speed = motion.speed[last].max() > const.DASH
    meant = _steers(recording, flight) or tracking.assist[last][-1] > POSITION
    return bool(held_height and at_speed and meant)
