"""When the vehicle flew.

A flight lies between two rests, and runs from the first to the last moment at which something
carries the vehicle while it moves as only a free body does. Rotors carry it at near the power of
its own hover, and a wing at speed and clear of the ground. The autopilot's flags are one witness:
they stand in for the power where that is not logged, and vouch for a hop too low to measure.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Flags, runs
from trimtab.vehicle import constants as const
from trimtab.vehicle.endings import SECOND, crash_of
from trimtab.vehicle.motion import Motion, motions_of
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.sources import SURFACE


@dataclass(frozen=True)
class Flight:
    """Its sensors are checked from `start` until `end`. `crash` says how it ended, if badly.

    A crash's `end` is where control was lost, and `down` where the flight was over: at the
    `impact`, or at the log's end. It began at `take_off`, which is before `start` if only its
    latest part is on record. Before that it stood `since` then, at the altimeter's height `ground`.
    """

    start: float
    end: float
    landed: bool = True
    crash: str = ""
    impact: float | None = None
    take_off: float = -np.inf
    since: float = -np.inf
    ground: float = np.inf
    down: float = -np.inf

    @property
    def length(self) -> float:
        return max(self.end - self.start, 0.0)

    @property
    def last(self) -> float:
        """The last moment in the air."""
        return max(self.end, self.down)


def find_flights(recording: Recording, ground: float = np.inf) -> Iterator[Flight]:
    """`ground` is the altimeter's height at a take-off that came before the recording."""
    if recording.info.get("subtype") not in SURFACE:
        for motion in motions_of(recording):
            yield from _flights(recording, motion, ground)


def motion_in(recording: Recording, flight: Flight) -> Motion:
    """From its start to its last moment in the air."""
    motion = next(one for one in motions_of(recording) if one.time[-1] >= flight.start)
    return motion.between(flight.start, flight.last)


def _flights(recording: Recording, motion: Motion, ground: float) -> Iterator[Flight]:
    time, since = motion.time, float(motion.time[0])
    lifting = _lifting(motion)
    for begin, until in runs(~_resting(recording, motion, lifting)):
        span, levels = slice(begin, until), motion.height[[begin, until - 1]]
        low = levels[0] if begin else min(*levels, ground)
        if motion.power is None and motion.flagged is not None and motion.flagged[span].any():
            low = min(low, motion.height[begin + np.argmax(motion.flagged[span])])
        if not len(aloft := np.flatnonzero(_carried(recording, motion, lifting, span, low))):
            continue
        first, stop = begin + int(aloft[0]), begin + int(aloft[-1]) + 1
        first, stop = _widened(motion, span, first, stop, winged=recording.winged)
        if until == len(time) and lifting[-SECOND:].all():
            stop = until  # The calmest hover is no landing while the rotors still carry it.
        crash = crash_of(motion, first, stop, winged=_lands_on_wing(recording))
        if crash:  # One that flips begins to tip before it could have lifted.
            first = max(min(first, crash.down - SECOND // 2), begin)
        if not _left_ground(motion, slice(first, stop), low, crashed=crash is not None):
            continue
        start = float(time[first])
        since = min(max(since, start - const.HORIZON), start)
        past = {"take_off": start, "since": since, "ground": float(low)}
        if crash:
            lost, down = float(time[crash.lost]) - const.BEFORE_CRASH, float(time[crash.down])
            impact = down if crash.struck else None
            yield Flight(start, max(lost, start), False, crash.how, impact, **past, down=down)
        else:
            # A log often stops at the disarming, which can also come in the air.
            disarmed = not motion.armed[-1] and motion.height[-1] < low + const.CLEAR
            landed = stop < len(time) - SECOND // 2 or bool(disarmed)
            yield Flight(start, float(time[stop - 1]), landed, "", None, **past)
        since = float(time[stop - 1]) + const.SHORTEST


def _lands_on_wing(recording: Recording) -> bool:
    on_rotors = recording.vehicle == "vtol" and recording.info.get("subtype") != "tailsitter"
    return recording.winged and not on_rotors


def _lifting(motion: Motion) -> Flags:
    """Where the motors run at near the power of a hover, which is their usual power in motion."""
    if motion.power is None:
        return np.zeros(len(motion.time), bool)
    running = motion.armed & (motion.power > const.LEAST_POWER)
    high = motion.height > motion.height.min() + 2 * const.CLEAR
    moving = running & ((motion.rocking > const.ROCKING) | (motion.speed > const.UNDER_WAY) | high)
    powers = motion.power[moving if moving.sum() > SECOND else running]
    if not len(powers):
        return running
    hover = np.median(powers[powers >= np.quantile(powers, const.MOSTLY) / 2])
    return np.asarray(running & (motion.power > const.LIFTING * hover))


def _resting(recording: Recording, motion: Motion, lifting: Flags) -> Flags:
    """Where it is surely on the ground: unpowered, and still or too long at one height to fall."""
    slow = (motion.speed < const.UNDER_WAY) & (np.abs(motion.sink) < const.GENTLE)
    still = (motion.rocking < const.STILL) & (motion.rate < const.RESTING)
    if motion.power is not None:
        off = ~lifting
        idle = motion.power < np.median(motion.power[lifting]) / 2 if lifting.any() else off
        idle = idle & (slow | (not recording.winged))
    elif motion.flagged is not None and motion.flagged.any():
        off = ~(motion.flagged & motion.armed)
        idle = off & slow
    else:
        low = motion.height < np.quantile(motion.height, 1 - const.BULK) + 2 * const.CLEAR
        off = ~motion.armed | low | (still & (motion.rate > 0) & recording.winged)
        idle = off & slow & (recording.winged and len(recording["velocity"]) > 0)
    calm = slow | (motion.rate > 0) & (not recording.winged)
    return (
        _lasting(off & still & calm, 1 / 2)
        | _lasting(idle & slow, const.SHORTEST)
        | _lasting(
            still & slow & (motion.rate > 0) & (recording.vehicle == "fixed_wing"), const.SETTLING
        )
        | _lasting(idle | ~motion.armed, const.LONG)
        | _lasting(~motion.armed & slow, 1.0)
    )


def _lasting(flags: Flags, seconds: float) -> Flags:
    kept = flags.copy()
    for first, stop in runs(flags):
        kept[first:stop] = stop - first >= seconds * SECOND
    return kept


def _carried(
    recording: Recording, motion: Motion, lifting: Flags, span: slice, low: float
) -> Flags:
    height, fast = motion.height[span], motion.speed[span] > const.UNDER_WAY
    floor = low if span.stop == len(motion.time) else np.linspace(low, height[-1], len(height))
    high = height > floor + const.CLEAR
    under_way = fast | high | (np.abs(motion.sink[span]) > const.GENTLE / 2)
    free = _lasting(under_way | (motion.rocking[span] > const.ROCKING), 1 / 2)
    if recording.winged:
        measured = len(recording["velocity"]) > 0 and recording.vehicle != "vtol"
        borne = high & (fast | (not measured))
        if recording.vehicle != "vtol" and borne.any():
            return np.asarray(motion.armed[span] & borne)
    if motion.power is not None:
        return np.asarray(lifting[span] & free | (high & fast & recording.winged))
    flagged = motion.flagged is not None and motion.flagged[span].any()
    vouched = motion.flagged[span] if flagged and motion.flagged is not None else fast | high
    if recording.vehicle == "fixed_wing":  # Its flags are set by carrying it about.
        vouched = vouched & (fast | high)
    return np.asarray(motion.armed[span] & free & (vouched | (high & fast)))


def _widened(
    motion: Motion, span: slice, first: int, stop: int, *, winged: bool
) -> tuple[int, int]:
    """With the climb that led up to it, and the glide or the fall that followed."""
    sink = motion.sink
    while first > span.start and winged and -sink[first - 1] > const.GENTLE / 2:
        first -= 1
    if not span.start and winged and motion.speed[: first + 1].min() > const.CRUISE:
        first = 0  # The log begins in flight.
    floor = motion.height[span.stop - 1] + const.HOP
    moving = motion.speed > const.UNDER_WAY if winged else sink > const.GENTLE
    later = slice(stop, span.stop)
    above = (motion.height[later] > floor) | (winged & (sink[later] > const.PLUNGE))
    falling = np.flatnonzero(_lasting(moving[later] & above, 1 / 2))
    stop += int(falling[-1]) + 1 if len(falling) else 0
    aloft = motion.height[span.stop - 1] > motion.height[first] + 2 * const.CLEAR
    aloft |= motion.rate[-3:].min() > const.TOPPLING or sink[-SECOND:].max() > const.PLUNGE
    if span.stop == len(sink) and (aloft or (winged and motion.speed[-1] > const.CRUISE)):
        stop = span.stop
    return first, stop


def _left_ground(motion: Motion, span: slice, low: float, *, crashed: bool) -> bool:
    """Whether it did more than run its motors on the bench, on a tether or in the hand."""
    seconds = (span.stop - span.start) / SECOND
    vouched = motion.flagged is not None and bool(motion.flagged[span].any())
    if seconds < const.SHORTEST_HOP:
        return crashed and motion.power is not None
    if np.quantile(motion.speed[span], const.MOSTLY) > const.UNDER_WAY:
        return True
    risen = motion.height[span].max() - min(low, motion.height[span].min())
    rocking = np.median(motion.rocking[span])
    if rocking < const.STILL:  # Only in the calmest air.
        hopped = min(motion.sink[span].max(), -motion.sink[span].min()) > const.GENTLE / 2
        hopped &= seconds < const.TREND
        least = (
            const.HOP if vouched and hopped else const.CLEAR * (3 if motion.rate[span].any() else 1)
        )
        return bool(risen > least)
    # A vehicle in the hand moves as much before its motors start.
    before = slice(max(span.start - round(const.SETTLING * SECOND), 0), span.start)
    unpowered = motion.power is not None and motion.power[before] < const.LEAST_POWER
    if (unpowered & (motion.rocking[before] > const.RESTING)).sum() > 2 * SECOND:
        return bool(risen > const.CLEAR)
    if np.quantile(motion.tilt[span], const.MOSTLY) > const.UPRIGHT and not crashed:
        return bool(risen > const.CLEAR)
    if (
        motion.power is not None
        and np.median(motion.power[span]) < const.LEAST_HOVER
        and not crashed
    ):
        return bool(risen > const.HOP)
    if vouched or (motion.flagged is None and motion.power is not None):
        return bool(rocking > const.ROCKING or risen > const.HOP or seconds > const.LONG)
    return bool(risen > const.CLEAR)
