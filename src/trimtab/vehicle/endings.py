"""Whether a flight ended in a crash: it struck too fast, turned over, or was last seen falling.

The size of a blow alone says little, since a sound landing on hard ground can reach 15 g.
"""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import runs
from trimtab.vehicle import constants as const
from trimtab.vehicle.motion import Motion

SECOND = round(1 / const.FINE_STEP)  # in steps


class Crash(NamedTuple):
    """Control was `lost` at one step, and the flight was over at `down`, where it `struck` the
    ground unless the log stops first. `how` is a clause, with no time in it."""

    lost: int
    down: int
    struck: bool
    how: str


def crash_of(motion: Motion, first: int, stop: int, *, winged: bool) -> Crash | None:
    """For a flight over these steps. `winged` says that it is meant to land at speed."""
    found = _impact(motion, first, stop, winged=winged)
    if found is None and not _is_falling(motion, first, stop, winged=winged):
        return None
    down, how = found or (
        len(motion.time) - 1,
        f"was falling at {motion.sink[-SECOND:].max():.0f} m/s",
    )
    lost = _last_upright(motion, first, down, winged=winged)
    height = motion.height[lost] - motion.height[first]
    if down - lost > SECOND / 2 and height > const.CLEAR:
        how = f"tumbled from {height:.0f} m"
    return Crash(lost, down, found is not None, how)


def _impact(motion: Motion, first: int, stop: int, *, winged: bool) -> tuple[int, str] | None:
    count, tilt = len(motion.time), motion.tilt
    # A wreck can thrash on the ground under power for as long as it is left armed.
    lying = (tilt > const.TIPPED) & (np.abs(motion.height - motion.height[stop - 1]) < const.HOP)
    settled = first + np.flatnonzero(np.append(True, ~lying[first:stop]))[-1]
    since = max(int(settled) - round(const.SHORTEST * SECOND), first)
    until = min(stop + round(const.SETTLING * SECOND), count)
    contacts = _contacts(motion, since, until)
    hardest = motion.blow[contacts].max(initial=0) / 2  # A pull-out is a lesser blow.
    for k in sorted(contacts, key=lambda one: 0 < motion.blow[one] < hardest):
        down = _stays_down(motion, k, stop) and not _may_be_a_manoeuvre(motion, k, first)
        if down and (how := _too_fast(motion, k, winged=winged)):
            return k, how
    if stop >= count - SECOND // 2 and not contacts and abs(motion.sink[-1]) > const.GENTLE:
        return None
    for begins, ends in runs(tilt[since:until] > (const.WING_UPSET if winged else const.TIPPED)):
        k, over = since + begins, since + ends
        blows = [one for one in contacts if k - 2 * SECOND <= one <= over + SECOND // 2]
        quick = motion.rate[max(k - SECOND, 0) : k + SECOND].max() > const.TOPPLING
        lies = over == until and (until < count or motion.speed[-1] < const.DASH)
        rolls = tilt[k:over].max() > const.WING_UPSET and over > stop - 2 * SECOND and stop < count
        if (lies or rolls) and (quick or blows):
            fallen = k + int(
                np.argmax(np.minimum(tilt[k : min(k + SECOND, over)], const.WING_UPSET))
            )
            # At a take-off the legs and propellers strike before it has turned far.
            early = not blows or blows[0] < first + SECOND
            fallen = fallen if k > since else max(fallen, int(settled) - 1)
            return fallen if early else blows[0], "turned over on the ground"
    return None


def _too_fast(motion: Motion, k: int, *, winged: bool) -> str:
    """How it struck at step k, or nothing if that was a landing."""
    before = slice(max(k - SECOND // 2, 0), k + 1)
    sink = motion.sink[before].max()
    if motion.blow[k] > 2 * const.BLOW:  # A barometer that has failed takes the estimate with it.
        sink = max(sink, motion.gps_sink[before].min())
    # Those are means over a second, in which a flare may have taken much of it off.
    flare = motion.braking[max(before.start - 2, 0) : max(k - 2, 1)]
    sink -= max(float(np.median(flare)), 0.0) / 2
    speed = motion.speed[max(k - SECOND, 0) : k + 1].max()
    if sink > (const.WING_LANDING if winged else const.HARD_LANDING):
        return f"hit the ground at {np.hypot(sink, speed):.0f} m/s"
    shed = speed - motion.speed[min(k + SECOND, len(motion.time) - 1)]
    struck = shed > const.DEAD_STOP if winged else speed > const.DASH
    return f"struck at {speed:.0f} m/s" if struck else ""


def _is_falling(motion: Motion, first: int, stop: int, *, winged: bool) -> bool:
    """Whether the log stops in a fall."""
    if stop < len(motion.time) - SECOND // 2:
        return False
    # A slope cannot be taken at the very end.
    sink = motion.sink[max(first, stop - 3 * SECOND // 2) : max(first + 1, stop - SECOND // 2)]
    tumbling = motion.tilt[-SECOND:].max() > (const.WING_UPSET if winged else const.UPSET)
    tumbling |= motion.rate[-SECOND:].min() > const.SPINNING
    return bool(sink.min() > const.PLUNGE or (tumbling and sink.max() > const.GENTLE))


def _contacts(motion: Motion, since: int, until: int) -> list[int]:
    """The steps of the blows. A slow or absent IMU can miss one, and then a fall stops short."""
    blows = (since + np.flatnonzero(motion.blow[since:until] > const.BLOW)).tolist()
    height = motion.height[since:until]
    above = np.flatnonzero(height > height[-1] + const.CLEAR / 2)
    if len(above) and above[-1] + SECOND < len(height):
        k = since + int(above[-1]) + 1
        if motion.sink[k] > const.HARD_LANDING and not any(one > k - SECOND for one in blows):
            level = k + np.flatnonzero(motion.height[k:until] < height[-1] + const.HOP)[0]
            blows += [int(level)] if level - k < SECOND / 2 else []
    return list(blows)


def _stays_down(motion: Motion, k: int, stop: int) -> bool:
    """Whether no more than a bounce follows step k."""
    return k + SECOND >= stop or bool(np.ptp(motion.height[k + SECOND : stop]) < 2 * const.CLEAR)


def _may_be_a_manoeuvre(motion: Motion, k: int, first: int) -> bool:
    """Whether it is a light blow, well above the take-off, after which the log stops too soon."""
    soon = len(motion.time) - k < const.SETTLING * SECOND
    high = motion.height[k:].min() > motion.height[first] + 2 * const.CLEAR
    return bool(soon and high and motion.blow[k] < 2 * const.BLOW)


def _last_upright(motion: Motion, first: int, k: int, *, winged: bool) -> int:
    """The last step before k from which the vehicle had been upright for two seconds."""
    span = slice(first, k + 1)
    tilt, rate = motion.tilt[span], motion.rate[span]
    upright = (tilt <= const.UPRIGHT) & (rate < const.SPINNING)
    calm = [stop for start, stop in runs(upright) if stop - start >= 2 * SECOND or not start]
    lost = calm[-1] - 1 if calm else 0
    upset = tilt[lost:].max() > (const.WING_UPSET if winged else const.UPSET)
    return first + lost if upset or rate[lost:].max() > const.SPINNING else k
