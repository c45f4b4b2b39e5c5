"""When the vehicle flew, and whether a flight ended in a crash."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Flags, Floats, runs
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series

_STEP = 0.1  # s
_LONGEST_PAUSE = 120.0  # s without any record; a flight does not go on across more
_SHORTEST = 5.0  # s
_BOUNCE = 2.0  # s on the ground that do not end a flight
ALOFT = 3.0  # m above the start
_HOP, _HANDLED = 0.8, 30.0  # m, s
UNDER_WAY = 3.0  # m/s
STILL = 0.01  # rad/s: a vehicle that is held up by air always turns faster than this

SHOCK = 40.0  # m/s²; a healthy touchdown can reach 100, so a shock alone is no crash
UPSET, UPSET_WINGED, _UPRIGHT = np.radians([75, 110, 40])
_PLUNGE, _DASH = 6.0, 10.0  # m/s down, and in any direction, into the ground
_MARGIN = 0.5  # s before a crash that are not checked


@dataclass(frozen=True)
class Flight:
    """Airborne from `start`, and checked until `end`. `crash` says how it ended, if badly.

    The vehicle has been on the ground `since` then, or for a minute at the most.
    """

    start: float
    end: float
    landed: bool = True
    crash: str = ""
    impact: float | None = None
    since: float = -np.inf


@dataclass(frozen=True, eq=False)
class _Motion:
    """A rough account of the motion at each `time`, which no single bad sample can upset."""

    time: Floats
    height: Floats
    speed: Floats
    sink: Floats
    turning: Floats
    tilt: Floats
    force: Floats  # the largest in each step


def find_flights(recording: Recording) -> Iterator[Flight]:
    clock = recording.clock
    for piece in np.split(clock, np.flatnonzero(np.diff(clock) > _LONGEST_PAUSE) + 1):
        if piece[-1] - piece[0] < _SHORTEST:
            continue
        motion = _motion(recording, np.arange(piece[0], piece[-1], _STEP))
        airborne, since = _airborne(recording, motion), float(piece[0])
        for first, stop in runs(airborne):
            if (stop - first) * _STEP >= _SHORTEST and _moves(recording, motion, first, stop):
                flight = _ending(recording, motion, first, stop)
                yield replace(flight, since=min(max(since, flight.start - 60), flight.start))
                since = motion.time[stop - 1] + _SHORTEST


def _motion(recording: Recording, time: Floats) -> _Motion:
    def steady(name: str) -> Series:
        return recording[name].rolling(50, 1.0)

    height = steady("baro") if len(recording["baro"]) else steady("height")
    sink = (height.at(time - 0.5) - height.at(time + 0.5))[:, 0]
    if len(recording["climb"]):
        sink = -steady("climb").at(time)[:, 0]
    gyro, accel, attitude = recording["gyro"], recording["accel"], recording["attitude"]
    turning = np.linalg.norm(gyro.mean(time, 0.4) - gyro.mean(time, 10.0), axis=1)
    if len(attitude):
        q = attitude.at(time)
        upright = 1 - 2 * (q[:, 1:3] ** 2).sum(axis=1) / np.maximum((q**2).sum(axis=1), 1e-12)
    else:
        felt = accel.mean(time, 1.0) - [0, 0, 1e-6]
        upright = -felt[:, 2] / np.linalg.norm(felt, axis=1)
    force, inside = np.zeros(len(time)), accel.between(time[0], time[-1])
    np.maximum.at(force, np.searchsorted(time, inside.time), np.linalg.norm(inside.values, axis=1))
    speed = np.linalg.norm(steady("velocity").at(time), axis=1)
    tilt = np.arccos(np.clip(upright, -1, 1))
    return _Motion(time, height.at(time)[:, 0], speed, sink, turning, tilt, force)


def _airborne(recording: Recording, motion: _Motion) -> Flags:
    """By the autopilot's own account where it gives one, and otherwise by the motion."""
    armed, landed = recording["armed"], recording["landed"]
    # A log that begins in flight may record only the disarming.
    began_armed = (
        not len(armed) or armed.time[0] > motion.time[0] + _SHORTEST > 0 == armed.values[0, 0]
    )
    powered = armed.held(motion.time, float(began_armed)) > 0
    airborne: Flags = powered & (landed.held(motion.time, 1.0) == 0)
    for first, stop in runs(powered):
        if not airborne[first:stop].any():
            height, speed = motion.height[first:stop], motion.speed[first:stop]
            low = min(height[0], height[-1])
            away = np.flatnonzero((height > low + ALOFT) | (speed > UNDER_WAY))
            if len(away) * _STEP >= _SHORTEST:
                airborne[first + away[0] : first + away[-1] + 1] = True
    for first, stop in runs(~airborne):
        if first > 0 and stop < len(airborne) and (stop - first) * _STEP < _BOUNCE:
            airborne[first:stop] = True
    return airborne


def _moves(recording: Recording, motion: _Motion, first: int, stop: int) -> bool:
    """Whether it did more than run its motors on the bench."""
    span = slice(first, stop)
    if np.quantile(motion.speed[span], 0.8) > UNDER_WAY:
        return True
    risen = np.ptp(motion.height[span])
    if np.quantile(motion.turning[span], 0.8) > STILL:
        # It may have been tilted by hand, but hardly for long.
        return bool(risen > _HOP or (stop - first) * _STEP > _HANDLED)
    return bool(risen > ALOFT * (3 if len(recording["gyro"]) else 1))


def _ending(recording: Recording, motion: _Motion, first: int, stop: int) -> Flight:
    time, second = motion.time, round(1 / _STEP)
    winged = recording.winged
    upset = motion.tilt > (UPSET_WINGED if winged else UPSET)
    last = min(stop + 2 * second, len(time))
    for k in (first + np.flatnonzero(motion.force[first:last] > SHOCK)).tolist():
        before = slice(max(k - 2 * second, first), k + 1)
        dash = not winged and motion.speed[before].max() > _DASH
        violent = dash or motion.sink[before].max() > _PLUNGE
        if (violent or upset[before.start : k + 3 * second].any()) and _rests(motion, k, stop):
            peak = k + int(np.argmax(motion.force[k : k + 2 * second]))
            lost = _last_upright(motion, first, k) if upset[before].any() else k
            how = f"the flight ends in an impact at {time[peak]:.1f} s"
            return Flight(time[first], time[lost] - _MARGIN, False, how, float(time[peak]))
    for begins, ends in runs(upset[first:last]):
        if first + ends >= stop - 3 * second:
            lost = time[_last_upright(motion, first, first + begins)]
            how = f"the vehicle turns over at {lost:.1f} s and does not recover"
            return Flight(time[first], lost - _MARGIN, False, how)
    landed = stop < len(time)
    if motion.sink[max(stop - second, first) : stop].min() > _PLUNGE:
        how = f"the flight ends in a fall at {time[stop - 1]:.1f} s"
        return Flight(time[first], time[stop - 1] - _MARGIN, False, how)
    return Flight(time[first], time[stop - 1], landed)


def _rests(motion: _Motion, k: int, stop: int) -> bool:
    """Whether the flight is over a few seconds after step k."""
    after = slice(k + round(3 / _STEP), k + round(6 / _STEP))
    if after.start >= stop or after.stop > len(motion.time):
        return True
    slow = np.median(motion.speed[after]) < UNDER_WAY and np.ptp(motion.height[after]) < ALOFT
    return bool(slow and np.quantile(motion.turning[after], 0.25) < 10 * STILL)


def _last_upright(motion: _Motion, first: int, k: int) -> int:
    """The last step before k from which the vehicle had been upright for a second."""
    tilted = motion.tilt[first : k + 1] > _UPRIGHT
    calm = [stop for start, stop in runs(~tilted) if (stop - start) * _STEP >= 1.0]
    return first + calm[-1] - 1 if calm else k
