"""Dropouts, frozen values and clipping, from the sensors' own samples at their full rates."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trimtab.diagnosis.signals import Symptom, dropouts, repeats
from trimtab.flight.inertial import SLOWEST
from trimtab.flight.phases import Flight
from trimtab.flight.recording import Recording
from trimtab.flight.series import Series
from trimtab.flight.sources import GROUPS, INERTIAL

_SHORTEST = 1.0  # s of silence or stillness that is worth a word
_LONG = 4.0  # s, from which it is a fault
_TOUCHDOWN = 3.0  # s at each end of a flight in which the ground may clip an accelerometer
_OFTEN_CLIPPED = 10  # separate fifths of a second
_MARGIN = 0.7  # s: the grid's samples lie this far from their stamps at the most


def symptoms_of(
    recording: Recording, flight: Flight, name: str, instance: int, chance: float
) -> Iterator[tuple[int, Symptom]]:
    """Those of one group's signal that reach into the flight, each with its channel's place."""
    series = recording.signals[name].get(instance)
    if series is None or (name in INERTIAL and recording[name].period > SLOWEST):
        return
    series, clock = series.between(-np.inf, flight.end), recording.clock
    for gap in dropouts(series.time, clock[clock <= flight.end], chance):
        end = flight.end if gap.end is None else gap.end
        length = end - max(gap.start, flight.start)
        if length >= _SHORTEST:
            for channel in range(series.values.shape[1]):
                yield channel, replace(gap, minor=length < _LONG)
    series = series.between(flight.start, flight.end)
    for channel, values in enumerate(series.values.T):
        for symptom in repeats(series.time, values, GROUPS[name].noise, chance):
            if symptom.kind == "clipping" or np.ptp(symptom.spans) >= _SHORTEST:
                yield channel, _judged(symptom, name, recording, instance)
    if name == "accel" and instance in recording.signals["clipped"]:
        yield from _reported_clipping(recording.signals["clipped"][instance], series, flight)


def _judged(symptom: Symptom, name: str, recording: Recording, instance: int) -> Symptom:
    length, certain = float(np.ptp(symptom.spans)), symptom.certain
    if GROUPS[name].source == "gps":
        # A receiver may hold a channel, or round a small speed to zero, but not freeze them all.
        both = (recording.signals[one].get(instance) for one in ("position", "height"))
        during = [one.between(*symptom.spans[0]).values for one in both if one is not None]
        certain = length >= _LONG and all(
            len(one) and not np.ptp(one, axis=0).any() for one in during
        )
    minor = symptom.kind == "stuck" and length < _LONG
    spans = symptom.spans + (
        np.array([-_MARGIN, 0.1]) if GROUPS[name].source == "gps" else [-0.2, 0.1]
    )
    # The limit of a height or a position would give away where the flight was.
    size = None if GROUPS[name].unit == "m" else symptom.size
    return replace(symptom, size=size, spans=spans, certain=certain, minor=minor and certain)


def _reported_clipping(
    clipped: Series, accel: Series, flight: Flight
) -> Iterator[tuple[int, Symptom]]:
    """The driver sees each raw sample that hits its limit, where the log holds only their means."""
    clipped = clipped.between(flight.start, flight.end)
    when = clipped.time[clipped.values[:, 0] > 0]
    aloft = when[
        (when > flight.start + _TOUCHDOWN) & (when < flight.end - _TOUCHDOWN * flight.landed)
    ]
    if len(aloft):
        minor = len(np.unique(np.floor(aloft * 5))) < _OFTEN_CLIPPED
        shaken = np.abs(accel.curvature().at(aloft)).mean(axis=0)
        spans = when[:, None] + [-0.2, 0.0]
        symptom = Symptom("clipping", float(aloft[0]), float(aloft[-1]), spans=spans, minor=minor)
        yield int(np.argmax(shaken)), symptom
