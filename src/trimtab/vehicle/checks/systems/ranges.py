"""A downward range finder, against the barometer's and the GPS's heights.

The height less the distance is the ground's level, which is not known. But it does not change while
the vehicle stays in one place, and it does not rise and fall just as the vehicle does. So each
reading is compared with one from some seconds before:

    |Δ(d cos tilt) - Δh| ≤ tolerance + share |Δh| + slope × the distance moved.

The finder is wrong only where every height that the log has says so. At a landing the ground's
level is known, and an offset shows that the terrain would have excused in flight.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from trimtab.arrays import Flags, Floats, Ints, quantile
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding
from trimtab.model.faults import Kind
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import departures
from trimtab.vehicle.checks.departures import sampled
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.systems.forecast import SECOND
from trimtab.vehicle.checks.walks import near
from trimtab.vehicle.navigation.rotations import matrices_of
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.remedies import parameter
from trimtab.vehicle.series import Series

_LAG = round(const.TREND / const.STEP)


def check_ranges(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    finders = recording.signals["range"]
    results.reasons["range"] = "it is not in the log"
    if not finders:
        return
    results.reasons["range"] = "it has too few readings in flight beside a sound height"
    time, heights = departures.grid(flight, const.SETTLING), []
    for name, source in (("baro", "baro"), ("height", "gps")):
        unsound = near(time, (one for one in results.faults() if one.source == source))
        heights.append(np.where(unsound, np.nan, sampled(recording[name], time, 1.0)))
    attitude, position = recording["attitude"], recording["position"]
    upright = matrices_of(attitude.at(time))[:, 2, 2] if len(attitude) else np.ones(len(time))
    place = np.where(position.covers(time)[:, None], position.at(time), np.nan)
    judged = (upright > np.cos(np.radians(const.UPRIGHT))) & np.isfinite(heights).any(axis=0)
    for instance, logged in finders.items():
        distance = np.where(judged, sampled(logged, time), np.nan)
        if np.isfinite(distance[time > flight.start]).sum() * const.STEP >= const.SHORTEST:
            track = _Track(time, departures.sustained(time, distance, 1.0), upright, place, heights)
            offset = _offset(track, logged, flight) * _is_down(recording, flight)
            yield _checked(recording, track, offset, instance if len(finders) > 1 else None)


class _Track(NamedTuple):
    """At N times: the `distance` as read, the cosine of the tilt, the `place` (N, 2) and the
    `heights`. What is not known is NaN."""

    time: Floats
    distance: Floats
    upright: Floats
    place: Floats
    heights: list[Floats]


def _compared(track: _Track, anchor: Ints) -> tuple[Floats, Flags, Flags]:
    """Against the readings at `anchor`: the distance that is implied, where the reading is surely
    wrong, and where it is surely right."""
    below, heights = track.distance * track.upright, np.array(track.heights)
    risen = heights - heights[:, anchor]
    error = np.abs(below - below[anchor] - risen)
    allowed = const.RANGE_TOLERANCE + const.RANGE_SHARE * np.abs(risen)
    moved = np.linalg.norm(track.place - track.place[anchor], axis=1)
    excess = np.fmin(*(error - allowed))
    # No ground keeps to within a hand's breadth of a vehicle that climbs or sinks.
    known, size = np.isfinite(below), _LAG | 1
    high = maximum_filter1d(np.where(known, track.distance, np.inf), size, origin=size // 2)
    low = minimum_filter1d(np.where(known, track.distance, 0), size, origin=size // 2)
    wrong = excess > np.where(high - low < const.RANGE_STILL, 0, const.GROUND_SLOPE * moved)
    implied = (below[anchor] + np.where(np.isnan(risen[0]), risen[1], risen[0])) / track.upright
    return implied, wrong, (np.fmin(*error) < const.RANGE_TOLERANCE / 2)


def _is_down(recording: Recording, flight: Flight) -> bool:
    """Whether the flags too say that it landed: a calm hover can pass for that in a short log."""
    later = np.minimum(flight.end + const.STEP * np.arange(_LAG), recording.clock[-1])
    return flight.landed and bool(
        (recording["landed"].held(later, 0.0) + 1 - recording["armed"].held(later, 1.0)).any()
    )


def _offset(track: _Track, logged: Series, flight: Flight) -> Floats:
    """That (N,) of a finder which follows the descent but never comes down to the ground.

    It was there at the take-off too, or came with a step of its size. Otherwise it is known only
    in the descent.
    """

    def least(moment: float) -> float:
        about = logged.between(moment - const.TREND, moment + const.TREND).median()
        return float(about.values.min()) if about.covers(np.array([moment]))[0] else np.nan

    time, size = track.time, least(flight.end)
    errors = track.distance * track.upright - np.array(track.heights)
    steps = np.fmin(*np.abs(errors[:, SECOND:] - errors[:, :-SECOND] - size))
    descent = np.flatnonzero(np.isfinite(track.distance) & (time > flight.end - const.TREND))
    follows = len(descent) and track.distance[descent].max() > size + const.HOP
    if not (follows and size > const.RANGE_TOLERANCE + const.HOP):
        return np.zeros(len(time))
    onset = time[descent[0]]
    if flight.since < flight.take_off - 1 and least(flight.take_off) > size / 2:
        onset = flight.start
    elif len(alike := np.flatnonzero(steps < size / 4)):
        onset = time[alike[-1]]
    return np.asarray(size * (time >= onset))


def _checked(recording: Recording, track: _Track, offset: Floats, instance: int | None) -> Outcome:
    time, steps = track.time, np.arange(len(track.time))
    known = np.flatnonzero(np.isfinite(track.distance))
    anchor = known[(known.searchsorted(steps - _LAG, "right") - 1).clip(0)]
    implied, wrong, right = _compared(track, anchor)
    if first := next(departures.spells(time, wrong, const.SETTLING), None):
        held, _, right = _compared(track, np.minimum(anchor, anchor[first.places[0]]))
        implied = np.where(time >= first.start, held, implied)
        wrong &= ~right | (time < first.start)
    elif offset.any():
        implied, wrong = track.distance - offset, (offset > 0) & np.isfinite(track.distance)
    spread = np.full(len(time), const.RANGE_TOLERANCE / 4)
    evidence = Evidence("range", "distance", "m", time, track.distance, implied, spread)
    evidence = replace(evidence, instance=instance)
    found = [_finding(recording, evidence, one) for one in departures.spells(time, wrong, 1.0)]
    finding = departures.gravest(found)
    if finding:
        finding = departures.dated(finding, evidence, const.RANGE_TOLERANCE / 4)
        finding = departures.until_mended(finding, time, right) if first else finding
    return departures.outcome(evidence, finding, "bias", const.RANGE_TOLERANCE)


def _finding(recording: Recording, evidence: Evidence, spell: departures.Spell) -> Finding:
    read, implied = evidence.read[spell.places], evidence.implied[spell.places]
    size = float(np.nan_to_num(quantile(read - implied)))
    reach = np.nanmax(evidence.read[evidence.time < spell.start], initial=0.0)
    name = parameter(recording, "RNGFND1_MAX (or _MAX_CM)", "EKF2_RNG_A_HMAX")
    still = np.ptp(read) < const.RANGE_STILL and np.ptp(implied) > const.RANGE_TOLERANCE / 2
    kind: Kind = "stuck" if still else "bias"
    if size < 0 and const.CLEAR < reach < quantile(implied) - 1:
        text = f"the range finder read short above {reach:.0f} m"
        advice = f"That is as far as it reaches over this ground. Set {name} below that height."
        return departures.finding_of(evidence, spell, kind, size, text, advice, fault=False)
    what = f"read {abs(size):.1f} m too {'far' if size > 0 else 'near'}"
    text = f"the range finder {f'stuck at {read[0]:.1f} m' if kind == 'stuck' else what}"
    advice = (
        "Clean its lens, see that no leg, cable or load is in its beam, and check its wiring and "
        "its scaling. If it passed the edge of a roof or a tree, or was over water, it is sound."
    )
    fault = spell.seconds >= const.SETTLING
    return departures.finding_of(evidence, spell, kind, size, text, advice, fault=fault)
