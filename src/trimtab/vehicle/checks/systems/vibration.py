"""Shaking that passes the autopilot's published limit, clips an accelerometer or biases it.

Shaking that is clipped or aliased is rectified into a bias b. It shows against the barometer's
height h, with both sides smoothed alike:

    b = f - g - h''

The upward specific force f lies between what the logged attitude gives and the length of the
whole force, since vibration also spoils that attitude. The smallest such b is taken. It is put down
to vibration only if the shaking came with it.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import uniform_filter1d

from trimtab.arrays import Flags, Floats, quantile
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding, Margin
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import departures
from trimtab.vehicle.checks.departures import finding_of, sampled, spells, sustained
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.navigation.rotations import matrices_of, turn
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.remedies import parameter
from trimtab.vehicle.series import Series, scatter
from trimtab.vehicle.sources import GRAVITY

_UNIT = "m/s^2"
_SPAN = round(const.BIAS_SMOOTHING / const.STEP) | 1


class _Scale(NamedTuple):
    """A measure of shaking is a notice past its `limit`. It is a fault past `lasting` for
    `SHORTEST`, and past `severe` for a second."""

    channel: str
    limit: float
    lasting: float
    severe: float


_LOGGED = {
    "vibration_level": _Scale("level", const.VIBE_LIMIT, const.VIBE_LIMIT, const.VIBE_SEVERE),
    "vibration_metric": _Scale(
        "metric", const.METRIC_LIMIT, const.METRIC_FAULT, const.METRIC_SEVERE
    ),
}
_RAW = _Scale("accelerometer", const.SHAKE_LIMIT, const.SHAKE_FAULT, np.inf)


def check_vibration(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    time = departures.grid(flight, const.TREND)
    flying = departures.aloft(flight, time)
    scale, level = _level(recording, time, flying)
    if not np.isfinite(level[flying]).any():
        results.reasons["vibration"] = "the log has no level of it, and no IMU fast enough"
        return
    level = np.where(flying, level, np.nan)
    steady = sustained(time, level, 2.0)
    worst, usual = float(np.nanmax(steady)), float(np.quantile(level[level >= 0], const.QUIET))
    results.margins["vibration"] = Margin("vibration", worst, scale.limit, _UNIT, ceiling=True)
    spread = max(scatter(level - steady), const.SHAKE_SCATTER * usual, const.ACCEL_NOISE)
    arrays = level, np.full(len(time), min(usual, scale.limit)), np.full(len(time), spread)
    evidence = Evidence("vibration", scale.channel, _UNIT, time, *arrays)
    found = list(_loud(evidence, steady, scale, winged=recording.winged))
    found += _clipped(recording, evidence, steady, scale)
    if (strong := steady > scale.limit * 2 / 3).any():
        found += _rectified(recording, evidence, flying, strong)
    finding = departures.gravest(found)
    if finding:
        if finding.start <= time[flying][0] + 1:  # It was there from the start.
            finding = replace(finding, start=flight.start)
        finding = departures.dated(finding, evidence, spread / 2)
        finding = replace(finding, advice=_advice(recording, finding, flight))
    yield departures.outcome(evidence, finding, "noise", scale.limit)


def _level(recording: Recording, time: Floats, flying: Flags) -> tuple[_Scale, Floats]:
    """The autopilot's own measure for its first IMU, which sees every raw sample, if it has one."""
    for name, scale in _LOGGED.items():
        logged = recording[name]
        level = sampled(Series(logged.time, logged.values.max(axis=1, keepdims=True)), time)
        if (level[flying] > const.DEAD_LEVEL).any():
            return scale, np.abs(level)
    return _RAW, _shake(recording, time)


def _shake(recording: Recording, time: Floats) -> Floats:
    """The standard deviation of the accelerometer's noisiest axis, about each time."""
    bent = recording["accel"].between(time[0] - 1, time[-1]).curvature()
    if bent.period > const.SLOWEST_IMU:
        return np.full(len(time), np.nan)
    power = Series(bent.time, bent.values**2).mean(
        time, max(const.STEP, 2 * const.FEWEST * bent.period)
    )
    return np.where(bent.covers(time), np.sqrt(power.max(axis=1).clip(0)), np.nan)


def _loud(evidence: Evidence, steady: Floats, scale: _Scale, *, winged: bool) -> Iterator[Finding]:
    """Spells past the limit, and shaking that has grown most of the way to it. A wing's grows with
    every opening of the throttle."""
    grown = np.clip(const.GROWN * evidence.implied[0], scale.limit * 2 / 3, scale.limit)
    limit = scale.limit if scale is _RAW or winged else grown
    for spell in spells(evidence.time, steady > limit, 1.0, const.TREND):
        levels = steady[spell.places]
        fault = (levels > scale.lasting).sum() * const.STEP >= const.SHORTEST
        fault |= (levels > scale.severe).sum() * const.STEP >= 1
        peak = levels.max()
        text = f"vibration reached {peak:.3g} m/s^2 (limit {scale.limit:.3g})"
        yield finding_of(evidence, spell, "noise", peak, text, "", fault=fault)


def _clipped(
    recording: Recording, evidence: Evidence, steady: Floats, scale: _Scale
) -> Iterator[Finding]:
    """A blow clips once, and vibration again and again. A spare often has no dampers, so its
    clipping is a fault only while the first IMU shakes past the limit too."""
    time = evidence.time
    for instance, clips in recording.signals["clips"].items():
        rises = np.diff(clips.held(time, clips.values[0, 0]), prepend=np.inf).clip(0)
        rises[np.isnan(steady)] = 0
        for spell in spells(time, rises > 0, const.STEP, const.LONG):
            count, levels = rises[spell.places].sum(), steady[spell.places]
            if len(np.unique(np.floor(time[spell.places] - spell.start))) < const.CLIPPED_SECONDS:
                continue
            matters = instance == recording.first("clips") or levels.max() > scale.limit
            fault = matters and count >= const.MANY_CLIPS
            peak = np.nanmax(evidence.read[spell.places[0] : spell.places[-1] + 1])
            often = f"{count:,.0f} times"
            text = f"vibration of up to {peak:.3g} m/s^2 clipped an accelerometer {often}"
            yield finding_of(evidence, spell, "clipping", peak, text, "", fault=fault)


def _rectified(
    recording: Recording, evidence: Evidence, flying: Flags, strong: Flags
) -> Iterator[Finding]:
    """Only where the level is `strong`."""
    time, period = evidence.time, recording["accel"].period
    shake = sustained(time, _shake(recording, time), 2.0)
    shaken = strong & (shake > const.RECTIFYING)
    if shaken.sum() * const.STEP < const.ACCEL_PATIENCE / 2 or len(time) <= 2 * _SPAN:
        return
    bias = _bias(recording, time, shake <= const.RECTIFYING)
    sound = np.abs(bias) < const.ACCEL_TOLERANCE / 2
    if (sound & flying).sum() * const.STEP > const.SHORTEST:
        sound &= flying
    else:  # It came with the take-off.
        sound &= ~flying
    calm = quantile(shake[sound]) if sound.any() else np.inf
    came = shaken & (shake > const.SHAKEN * calm)
    for sign in (-1, 1):
        # A bias that stays when the shaking has gone is the sensor's own.
        own = flying & (const.MOSTLY * shake < calm) & (sign * bias > const.ACCEL_TOLERANCE)
        if own.sum() > (came & (sign * bias > const.ACCEL_TOLERANCE)).sum() / 2:
            continue
        for spell in spells(time, came & (sign * bias > const.ACCEL_TOLERANCE / 2), 1.0):
            # An error in the height swings both ways, and adds up to nothing.
            first, last = spell.places[[0, -1]]
            around = sign * bias[max(first - 2 * _SPAN, 0) : last + 2 * _SPAN]
            speed, swing = np.nansum([around, np.abs(around)], axis=1) * const.STEP
            noise = shake[spell.places].max() * np.sqrt(period * len(around) * const.STEP)
            if speed > max(const.FALSE_CLIMB, const.MOSTLY * swing, 3 * noise):
                size = np.abs(bias[spell.places]).max()
                text = f"vibration biased the accelerometer by up to {size:.2g} m/s^2"
                peak = np.nanmax(evidence.read[spell.places], initial=0.0)
                yield finding_of(evidence, spell, "noise", peak, text, "", fault=True)


def _bias(recording: Recording, time: Floats, quiet: Flags) -> Floats:
    """b, less what it is when first quiet. It is NaN where the log does not show it."""
    accel, attitude = recording["accel"].between(time[0] - 1, time[-1]), recording["attitude"]
    force = accel.mean(time, const.STEP)
    upward = -(turn(matrices_of(attitude.at(time)), force) if len(attitude) else force)[:, 2]
    height = sampled(
        recording["baro"].between(time[0], time[-1]).median(), time, _SPAN * const.STEP
    )
    climbing = np.full(len(time), np.nan)
    climbing[_SPAN:-_SPAN] = height[2 * _SPAN :] - 2 * height[_SPAN:-_SPAN] + height[: -2 * _SPAN]
    bounds = np.array([upward, np.linalg.norm(force, axis=1)])
    for _ in range(3):  # A second difference of a running mean smooths as three running means do.
        bounds = uniform_filter1d(bounds, _SPAN, mode="nearest")
    bounds -= GRAVITY + climbing / (_SPAN * const.STEP) ** 2
    bounds[:, ~accel.covers(time)] = np.nan
    early = bounds[0, quiet & np.isfinite(bounds[0])][: round(const.LONG / const.STEP)]
    zero = quantile(early) if len(early) >= const.FEWEST else 0.0
    return np.asarray(np.clip(0.0, *(bounds - zero)))


def _advice(recording: Recording, finding: Finding, flight: Flight) -> str:
    began = max(flight.take_off, flight.start)
    cause = (
        "It grew in flight, so look for a chipped or loose propeller, a worn motor bearing, a loose"
        " arm or a damper that has let go."
        if finding.p_value is not None and finding.start > began + const.SHORTEST
        else "Balance the propellers, tighten the arms and motors, and mount the autopilot on "
        "dampers with no taut cable to it."
    )
    name = parameter(recording, "INS_LOG_BAT_MASK", "SDLOG_PROFILE")
    return f"{cause} To find its frequency, log the IMU at its full rate with {name}."
