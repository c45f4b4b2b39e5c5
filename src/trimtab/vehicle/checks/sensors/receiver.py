"""A GPS receiver that lags, or has the wrong sign in a channel.

The navigation filter would put either down to the IMU, so they are found first and taken out of
its input. A correction is tried on the band-passed signals of `navigation.track`, and stands if it
leaves clearly less of the difference between the receiver and its witnesses.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle import remedies
from trimtab.vehicle.navigation.track import (
    Complexes,
    Reckoning,
    Signal,
    band,
    limited,
    planar,
    unbroken,
)
from trimtab.vehicle.recording import no_samples
from trimtab.vehicle.series import Series
from trimtab.vehicle.severity import is_decisive
from trimtab.vehicle.sources import GROUPS, SOURCES, sensor_finding

Fixes = dict[str, Series]  # one receiver's, by the name of the group

# For north, east and up: the groups of the position and of the velocity, and their column.
_AXES = (("position", "velocity", 0), ("position", "velocity", 1), ("height", "climb", 0))


class _Channel(NamedTuple):
    group: str
    column: int


class _Lag(NamedTuple):
    """In seconds, from the `onset`. A short stretch may leave it in doubt."""

    size: float
    onset: float
    sure: bool


def check_receiver(reckoning: Reckoning, instance: int, label: int | None) -> tuple[Outcome, Fixes]:
    """What is wrong with a receiver, and its fixes with that put right."""
    recording, time = reckoning.recording, reckoning.time
    read = {
        name: recording.signals[name].get(instance, no_samples(name)) for name in SOURCES["gps"]
    }
    if time[-1] - time[0] < const.TREND or not any(map(len, read.values())):
        return Outcome(), read
    wrong = list(_at_odds(reckoning, read))
    wrong += _mirrored(reckoning, _flipped(read, wrong))
    fixes, findings = _flipped(read, wrong), []
    if late := _lag(reckoning, fixes):
        fixes = {
            name: _advanced(one, late.size, late.onset, time[0]) for name, one in fixes.items()
        }
        findings.append(_late(reckoning, label, *late))
    # A lag of half a swing would look the same, so this comes after.
    if _is_upside_down(reckoning, fixes):
        both = [_Channel("height", 0), _Channel("climb", 0)]
        fixes, wrong = _flipped(fixes, both), wrong + both
    if channels := [GROUPS[name].channels[column] for name, column in wrong]:
        findings.append(
            sensor_finding(
                "gps",
                ", ".join(channels),
                label,
                "reversed",
                time[0],
                description=f"the GPS gave its {' and '.join(channels)} with the wrong sign",
                advice=remedies.reverse_gps(recording),
            )
        )
    shown = wrong or [_Channel("velocity", 0), _Channel("velocity", 1)] * bool(late)
    places = tuple(range(len(findings)))
    evidence = (_evidence(time, read, fixes, one, label, places) for one in shown)
    return Outcome(findings=tuple(findings), evidence=tuple(evidence)), fixes


def _late(reckoning: Reckoning, label: int | None, lag: float, onset: float, sure: bool) -> Finding:
    # A slow receiver's fix is on average half its period old, and that is no fault.
    period = min(reckoning.recording["velocity"].period, const.LATE)
    return sensor_finding(
        "gps",
        ", ".join(channel for name in SOURCES["gps"] for channel in GROUPS[name].channels),
        label,
        "delay",
        onset,
        size=(lag, reckoning.inertial.step / 2, "s"),
        fault=sure and lag > const.LATE + period / 2 - 1e-9,
        description=f"the GPS lagged {lag:.1f} s behind the motion",
        advice=remedies.hasten_gps(reckoning.recording),
    )


def _rate(series: Series, time: Floats) -> Series:
    """Of a position or a height, over two seconds."""
    time = time[unbroken(series, time, 1.0)]
    return Series(time, (series.mean(time + 1 / 2, 1.0) - series.mean(time - 1 / 2, 1.0)))


def _swings(series: Series, time: Floats) -> Floats:
    """A rate less its trend (N, channels): a wider band than `band`, for the slower heights."""
    series = series.between(time[0] - const.TREND, time[-1] + const.TREND)
    swings = series.trend_free(time, 2.0, 2 * const.TREND)
    return np.asarray(swings * unbroken(series, time, 1.0)[:, None])


def _opposed(reckoning: Reckoning, a: Floats, b: Floats) -> bool:
    if a @ b >= 0:
        return False
    a, b = limited(a * (b != 0)), limited(b * (a != 0))
    return is_decisive(np.abs(a - b), np.abs(a + b), reckoning.inertial.step)


def _likeness(a: Floats, b: Floats) -> float:
    """The square of their correlation, with its sign."""
    a, b = limited(a), limited(b)
    return float((a @ b) * abs(a @ b) / max(float((a @ a) * (b @ b)), 1e-12))


def _baro_climb(reckoning: Reckoning) -> Floats:
    baro = reckoning.recording["baro"].between(*reckoning.time[[0, -1]])
    return _swings(_rate(baro, reckoning.time), reckoning.time)[:, 0]


def _at_odds(reckoning: Reckoning, fixes: Fixes) -> Iterator[_Channel]:
    """Where a position and its own velocity run opposite ways, the one that the rest contradict."""
    time = reckoning.time
    moved = {name: _swings(_rate(fixes[name], time), time) for name in ("position", "height")}
    speeds = {name: _swings(fixes[name], time) for name in ("velocity", "climb")}
    for axis, (place, speed, column) in enumerate(_AXES):
        if _opposed(reckoning, moved[place][:, column], speeds[speed][:, column]):
            felt = _likeness(band(fixes[speed], time)[:, column], reckoning.manoeuvres[:, axis])
            if axis == 2:
                felt += _likeness(speeds[speed][:, 0], _baro_climb(reckoning))
            yield _Channel(speed if felt <= 0 else place, column)


def _mirrored(reckoning: Reckoning, fixes: Fixes) -> Iterator[_Channel]:
    """An axis whose position and velocity are both reversed. A wrong heading turns the track, but
    cannot mirror it."""
    time, step = reckoning.time, reckoning.inertial.step
    g, u = limited(planar(band(fixes["velocity"], time))), limited(planar(reckoning.manoeuvres))
    g, u = g * (u != 0), u * (g != 0)
    (plain, _), (mirror, _) = reckoning.turned(g, u), reckoning.turned(g.conj(), u)
    turned, column = np.abs(g - plain * u), int((g * u).sum().real > 0)
    # Along one line a mirror is a turn too, but then it must fit with the autopilot's own heading.
    fixed = np.abs(g.conj() - (2 * column - 1) * u)
    along = fixed.sum() < turned.sum() and is_decisive(np.abs(g - u), fixed, step)
    if along or is_decisive(turned, np.abs(g.conj() - mirror * u), step):
        yield from (_Channel(name, column) for name in ("position", "velocity"))


def _is_upside_down(reckoning: Reckoning, fixes: Fixes) -> bool:
    """Whether the height and the climb are both reversed."""
    time = reckoning.time
    climb, felt = band(fixes["climb"], time)[:, 0], reckoning.manoeuvres[:, 2]
    if climb @ felt >= 0:
        return False
    risen, baro = _swings(_rate(fixes["height"], time), time)[:, 0], _baro_climb(reckoning)
    # An IMU that is mounted upside down is not the receiver's fault.
    by_imu = _opposed(reckoning, climb, felt) and _likeness(risen, baro) < 1 / 4
    return by_imu or _opposed(reckoning, risen, baro)


def _lag(reckoning: Reckoning, fixes: Fixes) -> _Lag | None:
    """The lag and its onset, by the best witness that has anything to say."""
    time = reckoning.time
    g, climb = limited(planar(band(fixes["velocity"], time))), band(fixes["climb"], time)[:, 0]
    witness: Reckoning | None = reckoning
    while witness:
        u, felt = limited(planar(witness.manoeuvres)), limited(witness.manoeuvres[:, 2])
        late, settled = _best_lag(witness, (g, u), (limited(climb), felt), const.LONGEST_DELAY)
        if late or settled:
            return late
        witness = witness.by_attitude
    if reckoning.inertial.covered.any():
        return None
    # A receiver smooths its height more than its track, so this shows only a long lag.
    risen = limited(_swings(_rate(fixes["height"], time), time)[:, 0])
    heights = risen, limited(_baro_climb(reckoning))
    return _best_lag(reckoning, (0 * g, 0 * g), heights, 2 * const.LATE)[0]


def _best_lag(
    reckoning: Reckoning,
    level_pair: tuple[Complexes, Complexes],
    upright_pair: tuple[Floats, Floats],
    longest: float,
) -> tuple[_Lag | None, bool]:
    """A lag past the `longest` of a sound receiver that fits far better, with its onset; and
    whether a sound receiver fits well. Each pair is the receiver's signal and its witness's."""
    time, step = reckoning.time, reckoning.inertial.step
    (g, u), (climb, felt) = level_pair, upright_pair
    count = round(min(const.LONGEST_LAG, (time[-1] - time[0]) / 2) / step)
    usual = int(longest / step + 1e-9) + 1
    if count <= usual or not (g.any() or climb.any()):
        return None, False

    def delayed(values: Signal) -> Signal:
        """(lags, N)"""
        padded = np.concatenate([np.zeros(count, values.dtype), values])
        return np.lib.stride_tricks.sliding_window_view(padded, len(values))[::-1]

    climb = climb * felt.any()
    level, rising = delayed(u), delayed(felt)
    left = np.abs(g - reckoning.turned(g, level)[0] * level) ** 2 * (g != 0)
    left = np.sqrt(left + (climb - rising) ** 2 * (climb != 0))
    sound = left[np.argmin(left[:usual].sum(axis=1))]
    gains = np.cumsum((sound - left)[:, ::-1], axis=1)[:, ::-1]
    best, first = divmod(int(np.argmax(gains)), len(time))
    # The fixes of the first moments have no motion on record to be compared with.
    since = max(first, best)
    whole = np.hypot(np.abs(g), climb) / np.sqrt(const.BETTER)
    explains = left[best, since:].sum() < whole[since:].sum()
    pair, short = (sound[since:], left[best, since:], step), time[-1] - time[0] < 2 * const.LONG
    sure = is_decisive(*pair)
    likely = short and first < best + usual and is_decisive(*pair, const.MARGIN)
    if best < usual or not explains or not (sure or likely):
        return None, bool(sound.sum() < whole.sum())
    low, middle, high = gains[[best - 1, best, min(best + 1, count)], first]
    lag = step * (best + (high - low) / (4 * middle - 2 * low - 2 * high + 1e-12))
    # It was there from the start, unless a sound receiver clearly fits what came before.
    began = first > best and is_decisive(left[best, best:first], sound[best:first], step)
    return _Lag(float(lag), float(time[first if began else 0]), sure), True


def _flipped(fixes: Fixes, channels: list[_Channel]) -> Fixes:
    fixes = dict(fixes)
    for name, column in channels:
        values = fixes[name].values.copy()
        values[:, column] *= -1
        fixes[name] = Series(fixes[name].time, values)
    return fixes


def _advanced(series: Series, lag: float, onset: float, start: float) -> Series:
    """The samples at the times that they tell of. Those about a later onset are in doubt."""
    if onset <= start:
        return Series(series.time - lag, series.values)
    late = series.time > onset + lag + const.SETTLING
    kept = late | (series.time < onset - const.SETTLING)
    return Series(series.time - lag * late, series.values).rows(kept)


def _evidence(
    time: Floats,
    read: Fixes,
    mended: Fixes,
    channel: _Channel,
    label: int | None,
    places: tuple[int, ...],
) -> Evidence:
    name, column = channel
    group = GROUPS[name]
    own, right = (one[name].at(time)[:, column] for one in (read, mended))
    if group.unit == "m":
        own, right = own - own[0], right - right[0]
    own = np.where(unbroken(read[name], time), own, np.nan)
    spread = np.full(len(time), 2 * group.noise)
    names = "gps", group.channels[column], group.unit
    return Evidence(*names, time, own, right, spread, places, label)
