"""Ways in which the navigation filter misplaces an error of height, and what tells them.

A barometer that wanders smoothly fits no step or ramp, and is put down to the accelerometer or
missed. A GPS whose height and climb go wrong together outvotes the barometer. In each case the
sensor at fault is the one that moved, by its second difference: see `bends`.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats, quantile
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.sensors.bends import Ruling, bend, shown, unfelt
from trimtab.vehicle.checks.sensors.static_port import sluggish_baro
from trimtab.vehicle.navigation.track import Reckoning
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import sensor_finding, spoken


def overrule(reckoning: Reckoning, flight: Flight, findings: Sequence[Finding]) -> Ruling | None:
    """`findings` are the filter's."""
    faults = [one for one in findings if one.severity == "fault"]
    baro = [one for one in faults if one.source == "baro"]
    if any(one.kind in SIGNAL_KINDS for one in baro):
        return None
    if ruling := sluggish_baro(reckoning):
        return ruling
    for one in baro:
        if ruling := _gps_leaves(reckoning, one.start, findings):
            return ruling
    alone = baro and all(one.source in ("baro", "mag") for one in faults)
    sound_gps = all(one.source != "gps" for one in faults)
    if not baro and (ruling := _baro_drifts(reckoning.recording, flight)):
        return ruling
    return (
        None if alone else _baro_wanders(_without_glitches(reckoning, faults), sound_gps=sound_gps)
    )


def _without_glitches(reckoning: Reckoning, faults: Sequence[Finding]) -> Reckoning:
    """A few seconds of error bend a height for long enough to pass for a wander."""
    recording, mended = reckoning.recording, {}
    for name, source in (("baro", "baro"), ("height", "gps")):
        time, values = recording[name].time, recording[name].values.copy()
        for one in faults:
            plain = one.kind in ("bias", "spike") and one.channel == "height" and not one.wanders
            if one.source == source and plain and one.size and one.end:
                edges = np.array([one.start, one.end]) - reckoning.inertial.step / 2
                values[slice(*time.searchsorted(edges))] -= one.size
                mended[name] = Series(time, values)
    return replace(reckoning, recording=recording.with_firsts(mended))


def _usual(values: Floats) -> float:
    """The median magnitude, or NaN if most are lacking."""
    known = values[np.isfinite(values)]
    return float(quantile(np.abs(known))) if 2 * len(known) > len(values) else np.nan


def _gps_leaves(reckoning: Reckoning, onset: float, findings: Sequence[Finding]) -> Ruling | None:
    """A wing's blocked static port also holds its reading, so there must be a further sign: the
    GPS is upset too, or nothing else has a say and the barometer can still follow the air."""
    recording = reckoning.recording
    upset = any(one.source == "gps" and abs(one.start - onset) < const.SETTLING for one in findings)
    after = recording["baro"].between(onset, onset + const.TREND).median().values
    alive = not recording.winged or (len(after) and np.ptp(after) > const.BARO_TOLERANCE / 2)
    if not (upset or (alive and not reckoning.inertial.covered.any())):
        return None
    reach = min(const.SHORTEST, reckoning.time[-1] - onset)
    baro, gps = (bend(recording[name], np.array([onset]), reach)[0] for name in ("baro", "height"))
    if not abs(gps) > max(3 * abs(baro), const.POSITION_TOLERANCE):
        return None
    time = reckoning.time
    read, implied = (recording[name].median().at(time)[:, 0] for name in ("height", "baro"))
    before = np.argmin(np.abs(time - onset + 1))
    implied += read[before] - implied[before]
    kept = {name: recording[name].between(-np.inf, onset - 1) for name in ("height", "climb")}
    return Ruling(_strayed(reckoning, "height", onset, read, implied), kept)


def _baro_drifts(recording: Recording, flight: Flight) -> Ruling | None:
    """With no good GPS, a steady drift is a steady climb. But no climb goes on after landing."""
    baro, gps = recording["baro"], recording["height"].between(flight.start, flight.end)
    after = baro.between(flight.end + const.BEFORE_CRASH, flight.end + const.TREND)
    whole = flight.landed and flight.start < flight.take_off + 1
    if not whole or len(after) < const.FEWEST or np.ptp(after.time) < const.SHORTEST_REST:
        return None
    half, edges = len(after) // 2, np.array([flight.start, flight.end])
    rates = (after.values[-half:, 0] - after.values[:half, 0]) / (
        after.time[-half:] - after.time[:half]
    )
    rate = float(quantile(rates))
    gained, risen = (float(np.diff(one.mean(edges, 2.0)[:, 0])[0]) for one in (baro, gps))
    if min(abs(gained), abs(gained - risen)) < 4 * const.BARO_TOLERANCE or gained * rate <= 0:
        return None
    if gained / rate > flight.length / const.MOSTLY or rates.std() > abs(rate) / 2:
        return None
    onset, label = max(flight.end - gained / rate, flight.start), recording.label("baro")
    size = rate, float(rates.std()), "m"
    did = f"{spoken('baro', label)} drifted by {abs(gained):.0f} m, and went on after the landing"
    finding = sensor_finding("baro", "height", label, "drift", onset, size=size, description=did)
    part = baro.between(flight.start, after.time[-1])
    read = part.values[:, 0] - part.values[0, 0]
    implied = read - rate * np.maximum(part.time - onset, 0)
    outcome = shown(finding, part.time, read, implied)
    return Ruling(outcome, {"baro": baro.between(-np.inf, onset - const.SHORTEST)})


def _baro_wanders(reckoning: Reckoning, *, sound_gps: bool) -> Ruling | None:
    """Over most of some 30 s it must be far from every witness, and either be the one that moves
    or be outvoted. A sound GPS also shows a slower wander, which must be twice as large."""
    recording, time = reckoning.recording, reckoning.time
    baro, gps = (recording[name].between(time[0], time[-1]) for name in ("baro", "height"))
    for reach, scale in ((const.SHORTEST, 1), (3 * const.SHORTEST, 2))[: 1 + sound_gps]:
        inner = np.arange(time[0] + reach + 1, time[-1] - reach - 1)
        if len(inner) < 2 * const.SHORTEST + reach:
            break
        own, limit = bend(baro, inner, reach), scale * const.BARO_TOLERANCE
        witnesses = [bend(gps, inner, reach)]
        if not (np.abs(own - np.nan_to_num(witnesses[0])) > limit).any():
            continue
        gps_off, baro_off = (unfelt(reckoning, one, inner) for one in (gps, baro))
        outvoted = _usual(gps_off) < _usual(baro_off) / 2
        witnesses += [own - baro_off] if reach == const.SHORTEST else []
        width = min(round(const.LONG * scale), len(inner))
        for first in range(0, len(inner) - width + 1, round(const.SHORTEST)):
            part = slice(first, first + width)
            known = [one[part] for one in witnesses if np.isfinite(_usual(one[part] - own[part]))]
            apart = min((_usual(own[part] - one) for one in known), default=0.0)
            least = min(map(_usual, known), default=0.0)
            far = apart > limit + 2 * const.BARO_SCALE_PRIOR * least
            if far and (outvoted or _usual(own[part]) > const.BETTER * least):
                return _wandering(reckoning, baro, gps, inner[0] + first - reach - 1)
    return None


def _wandering(reckoning: Reckoning, baro: Series, gps: Series, since: float) -> Ruling:
    """Beside the GPS's height; or with none, beside its own trend."""
    time = reckoning.time
    read = baro.median().at(time)[:, 0]
    implied = (gps.median().at(time) if len(gps) else baro.mean(time, const.LONG))[:, 0]
    implied += quantile(read - implied) if since <= time[0] else (read - implied)[0]
    onset = time[np.argmax((time >= since) & (np.abs(read - implied) > const.BARO_TOLERANCE / 2))]
    kept = {"baro": reckoning.recording["baro"].between(-np.inf, since - const.SHORTEST)}
    return Ruling(_strayed(reckoning, "baro", onset, read, implied), kept)


def _strayed(
    reckoning: Reckoning, name: str, onset: float, read: Floats, implied: Floats
) -> Outcome:
    time, label = reckoning.time, reckoning.recording.label(name)
    source, error = "baro" if name == "baro" else "gps", (read - implied) * (time >= onset)
    peak = float(error[np.argmax(np.abs(error))])
    subject = spoken(source, label) if name == "baro" else f"{spoken(source, label)}'s height"
    finding = sensor_finding(
        source,
        "height",
        label,
        "bias",
        onset,
        size=(peak, const.BARO_TOLERANCE / 2, "m"),
        description=f"{subject} strayed by up to {abs(peak):.0f} m",
    )
    return shown(replace(finding, wanders=True), time, read - read[0], implied - read[0])
