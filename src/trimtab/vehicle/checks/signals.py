"""Dropouts, frozen values, clipping and shaking, from each sensor's samples at its full rate."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from trimtab.arrays import MEDIAN_MAGNITUDE, quantile, runs
from trimtab.detection.signals import SignalFault, find_dropouts, find_repeats
from trimtab.vehicle.navigation.inertial import SLOWEST
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GROUPS, INERTIAL

SHORTEST = 1.0  # s of silence or stillness that is worth a word
LONG = 4.0  # s, from which it is a fault
_TOUCHDOWN = 3.0  # s at each end of a flight in which the ground may clip an accelerometer
OFTEN_CLIPPED = 10  # separate fifths of a second
SHAKEN = 10.0  # s for which noise must have grown
_ALOFT, _BLOCK = 1.5, 0.1  # m, s
LOUDER = 4.0  # times the flight's quiet level, for a notice; twice that is a fault
LOUD = {"accel": 2.0, "gyro": 0.3}  # the least noise of a sample that is worth a word
_HABIT = 100  # samples from before a flight, which show the rate of a sensor that has since died
_MARGIN = 0.7  # s: the grid's samples lie this far from their stamps at the most


def symptoms_of(
    recording: Recording, flight: Flight, name: str, instance: int, chance: float
) -> Iterator[tuple[int, SignalFault]]:
    """Those of one group's signal that reach into the flight, each with its channel's place."""
    series = recording.signals[name].get(instance)
    if series is None or (name in INERTIAL and recording[name].period > SLOWEST):
        return
    earlier = int(np.searchsorted(series.time, flight.since))
    since = series.time[earlier - _HABIT] if earlier > _HABIT else -np.inf
    stamps = series.between(since, flight.end).time
    for gap in find_dropouts(stamps, recording.uptime, chance, flight.end):
        end = flight.end if gap.end is None else gap.end
        length = end - max(gap.start, flight.start)
        if length >= SHORTEST:
            for channel in range(series.values.shape[1]):
                yield channel, replace(gap, minor=length < LONG)
    series = series.between(flight.start, flight.end)
    frozen = _frozen(recording, flight, name, instance, chance)
    for channel, values in enumerate(series.values.T):
        still = [
            one for one in frozen if len(set(series.between(*one.spans[0]).values[:, channel])) == 1
        ]
        yield from ((channel, _judged(one, name)) for one in still)
        for symptom in find_repeats(series.time, values, GROUPS[name].noise, chance):
            lasts = symptom.kind == "clipping" or np.ptp(symptom.spans) >= SHORTEST
            if lasts and not any(_overlap(symptom, one) for one in still):
                # A receiver may hold a channel, or round a small speed to zero.
                certain = symptom.certain and GROUPS[name].source != "gps"
                yield channel, _judged(replace(symptom, certain=certain), name)
    if name in INERTIAL:
        yield from _shaking(recording, series, name)
    if name == "accel" and instance in recording.signals["clipped"]:
        yield from _reported_clipping(recording.signals["clipped"][instance], series, flight)


def _frozen(
    recording: Recording, flight: Flight, name: str, instance: int, chance: float
) -> list[SignalFault]:
    """Stretches in which all three axes hold still, as not even a coarse sensor's do in flight."""
    names = ("position", "height") if GROUPS[name].source == "gps" else (name,)
    parts = [
        recording.signals[one][instance] for one in names if instance in recording.signals[one]
    ]
    if sum(part.values.shape[1] for part in parts) < 3:
        return []
    time = parts[0].between(flight.start, flight.end).time
    moves = np.zeros(len(time), dtype=bool)
    for values in (column for part in parts for column in part.at(time).T):
        moves[1:] |= values[1:] != values[:-1]
    if moves[1:].all():
        return []
    found = find_repeats(time, np.cumsum(moves, dtype=float), 1.0, chance)
    return [replace(one, certain=True) for one in found if np.ptp(one.spans) >= LONG]


def _overlap(a: SignalFault, b: SignalFault) -> bool:
    return bool(a.spans[0, 0] <= b.spans[-1, 1] and b.spans[0, 0] <= a.spans[-1, 1])


def _shaking(recording: Recording, series: Series, name: str) -> Iterator[tuple[int, SignalFault]]:
    """Noise that grows in flight. The filter allows for it, and so would not report it.

    A multirotor's thrust, and with it the vibration, changes little; a wing's may well.
    """
    bent = series.curvature()
    if not len(bent) or np.ptp(bent.time) < 2 * SHAKEN:
        return
    # A median of short blocks' medians is as good as one of all their samples, and far quicker.
    count = int(_BLOCK / bent.period) | 1
    blocks = np.abs(bent.values[: len(bent) // count * count]).reshape(-1, count, 3)
    bent = Series(bent.time[count // 2 :: count][: len(blocks)], quantile(blocks.swapaxes(0, 1)))
    if len(bent) < 3 or bent.values.max() <= MEDIAN_MAGNITUDE * LOUD[name]:
        return
    width = round(SHAKEN / 2 / bent.period)
    # The quiet level is not that of motors that idle on the ground, nor of a frozen channel.
    baro = recording["baro"].between(bent.time[0] - SHAKEN, bent.time[-1] + SHAKEN)
    height = baro.rolling(50, SHAKEN / 2).at(bent.time)[:, 0]
    aloft = height > min(height[0], height[-1]) + _ALOFT
    for channel, levels in enumerate(bent.rolling(50, SHAKEN / 2).values.T / MEDIAN_MAGNITUDE):
        usual = levels[aloft & (minimum_filter1d(levels, width) > 0)]
        if len(usual) * bent.period < SHAKEN:
            continue
        quiet = float(np.quantile(usual, 0.15))
        for first, stop in runs(levels > max(LOUDER * quiet, LOUD[name])):
            start, end = bent.time[[first, stop - 1]].tolist()
            if end - start >= SHAKEN:
                loud = float(np.median(levels[first:stop]))
                minor = recording.winged or loud < 2 * LOUDER * quiet
                size = (loud**2 - quiet**2) ** 0.5
                ends = end if end < bent.time[-1] - SHAKEN / 2 else None
                yield channel, SignalFault("noise", start, ends, size=size, minor=minor)


def _judged(symptom: SignalFault, name: str) -> SignalFault:
    minor = symptom.certain and symptom.kind == "stuck" and bool(np.ptp(symptom.spans) < LONG)
    spans = symptom.spans + (
        np.array([-_MARGIN, 0.1]) if GROUPS[name].source == "gps" else [-0.2, 0.1]
    )
    # The limit of a height or a position would give away where the flight was.
    size = None if GROUPS[name].unit == "m" else symptom.size
    return replace(symptom, size=size, spans=spans, minor=minor)


def _reported_clipping(
    clipped: Series, accel: Series, flight: Flight
) -> Iterator[tuple[int, SignalFault]]:
    """The driver sees each raw sample that hits its limit, where the log holds only their means."""
    clipped = clipped.between(flight.start, flight.end)
    when = clipped.time[clipped.values[:, 0] > 0]
    aloft = when[
        (when > flight.start + _TOUCHDOWN) & (when < flight.end - _TOUCHDOWN * flight.landed)
    ]
    if len(aloft):
        minor = len(np.unique(np.floor(aloft * 5))) < OFTEN_CLIPPED
        shaken = np.abs(accel.curvature().at(aloft)).mean(axis=0)
        spans = when[:, None] + [-0.2, 0.0]
        symptom = SignalFault(
            "clipping", float(aloft[0]), float(aloft[-1]), spans=spans, minor=minor
        )
        yield int(np.argmax(shaken)), symptom
