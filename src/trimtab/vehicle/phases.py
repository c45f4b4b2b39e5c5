"""When the vehicle flew, and whether a flight ended in a crash."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Flags, Floats, runs
from trimtab.vehicle import constants as const
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series

_SECOND = round(1 / const.FINE_STEP)  # in steps
_SETTLING, _SHORTEST = round(const.SETTLING * _SECOND), round(const.SHORTEST * _SECOND)


@dataclass(frozen=True)
class Flight:
    """Checked from `start` until `end`. `crash` says how it ended, if badly.

    It began at `take_off`, which is before `start` if only its latest part is on record. Before
    that the vehicle stood `since` then, at the altimeter's height `ground`.
    """

    start: float
    end: float
    landed: bool = True
    crash: str = ""
    impact: float | None = None
    take_off: float = -np.inf
    since: float = -np.inf
    ground: float = np.inf

    @property
    def length(self) -> float:
        return max(self.end - self.start, 0.0)


@dataclass(frozen=True, eq=False)
class _Motion:
    """The motion at each `time`, from running medians and means, with no filter."""

    time: Floats
    height: Floats
    speed: Floats
    sink: Floats
    turning: Floats
    tilt: Floats  # degrees
    force: Floats  # the largest in each step


def find_flights(recording: Recording, ground: float = np.inf) -> Iterator[Flight]:
    """`ground` is the altimeter's height at a take-off that came before the recording."""
    clock = recording.clock
    for piece in np.split(clock, np.flatnonzero(np.diff(clock) > const.LONGEST_PAUSE) + 1):
        if not len(piece) or piece[-1] - piece[0] < const.SHORTEST:
            continue
        motion = _motion(recording, np.arange(piece[0], piece[-1], const.FINE_STEP))
        since = float(piece[0])
        for first, stop in runs(_airborne(recording, motion, ground)):
            if stop - first >= _SHORTEST and _moves(recording, motion, slice(first, stop), ground):
                flight = _ending(recording, motion, first, stop)
                since = min(max(since, flight.start - const.HORIZON), flight.start)
                low = float(motion.height[max(first - _SHORTEST, 0) : first + 1].min())
                yield replace(flight, take_off=flight.start, since=since, ground=low)
                since = motion.time[stop - 1] + const.SHORTEST


def _motion(recording: Recording, time: Floats) -> _Motion:
    height = recording["baro" if len(recording["baro"]) else "height"].median()
    sink = (height.at(time - 1 / 2) - height.at(time + 1 / 2))[:, 0]
    if len(recording["climb"]):
        sink = -recording["climb"].median().at(time)[:, 0]
    gyro, accel, attitude = recording["gyro"], recording["accel"], recording["attitude"]
    turning = np.linalg.norm(gyro.trend_free(time, 2 * const.STEP, const.TREND), axis=1)
    if len(attitude):
        q = attitude.at(time)
        level, tilted = np.hypot(q[:, 0], q[:, 3]), np.hypot(q[:, 1], q[:, 2])
        tilt = 2 * np.arctan2(tilted, level)
    else:
        x, y, z = accel.mean(time, 1.0).T
        tilt = np.arctan2(np.hypot(x, y), 0.0 - z)
    force, inside = np.zeros(len(time)), accel.between(time[0], time[-1])
    np.maximum.at(force, np.searchsorted(time, inside.time), np.linalg.norm(inside.values, axis=1))
    speed = np.linalg.norm(recording["velocity"].median().at(time), axis=1)
    return _Motion(time, height.at(time)[:, 0], speed, sink, turning, np.degrees(tilt), force)


def _airborne(recording: Recording, motion: _Motion, ground: float) -> Flags:
    """By the autopilot's own account where it gives one, and otherwise by the motion."""
    armed: Series = recording["armed"]
    # A log that begins in flight may record only the disarming.
    began_armed = not len(armed) or (
        armed.time[0] > motion.time[0] + const.SHORTEST and armed.values[0, 0] == 0
    )
    powered = armed.held(motion.time, float(began_armed)) > 0
    airborne: Flags = powered & (recording["landed"].held(motion.time, 1.0) == 0)
    for first, stop in runs(powered):
        if not airborne[first:stop].any():
            height, speed = motion.height[first:stop], motion.speed[first:stop]
            low = min(height[0], height[-1], np.inf if first else ground)
            away = np.flatnonzero((height > low + const.CLEAR) | (speed > const.UNDER_WAY))
            if len(away) >= _SHORTEST:
                airborne[first + away[0] : first + away[-1] + 1] = True
    for first, stop in runs(~airborne):  # A bounce does not end a flight.
        if first > 0 and stop < len(airborne) and stop - first < const.GROUND_EFFECT * _SECOND:
            airborne[first:stop] = True
    return airborne


def _moves(recording: Recording, motion: _Motion, span: slice, ground: float) -> bool:
    """Whether it did more than run its motors on the bench."""
    if np.quantile(motion.speed[span], const.MOSTLY) > const.UNDER_WAY:
        return True
    height = motion.height[span]
    risen = height.max() - min(height.min(), np.inf if span.start else ground)
    if np.quantile(motion.turning[span], const.MOSTLY) > const.STILL:
        return bool(risen > const.HOP or len(height) > const.LONG * _SECOND)
    return bool(risen > const.CLEAR * (3 if len(recording["gyro"]) else 1))


def _ending(recording: Recording, motion: _Motion, first: int, stop: int) -> Flight:
    time, winged = motion.time, recording.winged

    def crashed(lost: int, how: str, impact: float | None = None) -> Flight:
        return Flight(time[first], time[lost] - const.BEFORE_CRASH, False, how, impact)

    upset = motion.tilt > (const.WING_UPSET if winged else const.UPSET)
    last = min(stop + 2 * _SECOND, len(time))
    for k in (first + np.flatnonzero(motion.force[first:last] > const.SHOCK)).tolist():
        before = slice(max(k - 2 * _SECOND, first), k + 1)
        dash = not winged and motion.speed[before].max() > const.CRUISE
        violent = dash or motion.sink[before].max() > const.PLUNGE
        if (violent or upset[before.start : k + _SETTLING].any()) and _rests(motion, k, stop):
            peak = float(time[k + np.argmax(motion.force[k : k + 2 * _SECOND])])
            lost = _last_upright(motion, first, k) if upset[before].any() else k
            return crashed(lost, f"the flight ends in an impact at {peak:.1f} s", peak)
    for begins, ends in runs(upset[first:last]):
        if first + ends >= stop - _SETTLING:
            lost = _last_upright(motion, first, first + begins)
            how = f"the vehicle turns over at {time[lost]:.1f} s and does not recover"
            return crashed(lost, how)
    if motion.sink[max(stop - _SECOND, first) : stop].min() > const.PLUNGE:
        return crashed(stop - 1, f"the flight ends in a fall at {time[stop - 1]:.1f} s")
    return Flight(time[first], time[stop - 1], landed=stop < len(time))


def _rests(motion: _Motion, k: int, stop: int) -> bool:
    """Whether the flight is over a few seconds after step k, or the recording is."""
    after = slice(k + _SETTLING, k + 2 * _SETTLING)
    if after.start >= stop or after.stop > len(motion.time):
        return True
    slow = np.median(motion.speed[after]) < const.UNDER_WAY
    level = np.ptp(motion.height[after]) < const.CLEAR
    steady = np.quantile(motion.turning[after], 1 - const.MOSTLY) < const.RESTING
    return bool(slow and level and steady)


def _last_upright(motion: _Motion, first: int, k: int) -> int:
    """The last step before k from which the vehicle had been upright for a second."""
    upright = motion.tilt[first : k + 1] <= const.UPRIGHT
    calm = [stop for start, stop in runs(upright) if stop - start >= _SECOND]
    return first + calm[-1] - 1 if calm else k
