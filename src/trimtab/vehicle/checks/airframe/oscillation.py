"""A swing of the attitude that nothing asks for, and that does not die away.

The rate about each axis is split into octaves, and each octave into its half cycles. A mode with
no damping shows as a run of half cycles of one length whose amplitude does not fall. Gusts and
manoeuvres give no such run, and a swing that the demand or the sticks share was asked for.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, runs
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding, Sensitivity
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.motion import body_rates
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording, once
from trimtab.vehicle.series import Series

_AXES = ("roll", "pitch", "yaw")
# The gains of the rate loop and of the attitude loop.
_GAINS = {
    "px4": ("MC_{0}RATE_P and _D", "MC_{0}_P", ("ROLL", "PITCH", "YAW")),
    "px4 wing": ("FW_{0}R_P and _FF", "FW_{0}R_FF", ("R", "P", "Y")),
    "ardupilot": ("ATC_RAT_{0}_P and _D", "ATC_ANG_{0}_P", ("RLL", "PIT", "YAW")),
    "ardupilot vtol": ("Q_A_RAT_{0}_P and _D", "Q_A_ANG_{0}_P", ("RLL", "PIT", "YAW")),
    "ardupilot wing": ("{0}_RATE_P and _D", "{0}_RATE_FF", ("RLL", "PTCH", "YAW")),
}


class _Swing(NamedTuple):
    """`amplitudes` are the rate's in each half cycle, and `level` is their share of the limit."""

    axis: int
    start: float
    end: float
    period: float
    amplitudes: Floats
    level: float


def check_oscillation(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    rates = body_rates(recording).between(flight.start, flight.end)
    asked = _asked(recording)
    if rates.period > const.SLOWEST_COMMANDS or not any(map(len, asked)):
        why = "its demands and sticks are not in the log" if len(rates) else "it shows no attitude"
        slow = len(rates) and rates.period > const.SLOWEST_COMMANDS
        results.reasons["oscillation"] = "the attitude is logged too slowly" if slow else why
        return
    swings = sorted(_swings(rates, asked), key=lambda one: -one.level)
    kept: list[_Swing] = []
    for swing in swings:  # Neighbouring octaves and axes show the same one.
        same = (
            j
            for j, one in enumerate(kept)
            if swing.start < one.end + const.TREND
            and one.start < swing.end + const.TREND
            and 1 / 2 < swing.period / one.period < 2
        )
        if (j := next(same, None)) is None:
            kept.append(swing)
        elif (swing.level >= 1) == (kept[j].level >= 1):
            kept[j] = kept[j]._replace(
                start=min(kept[j].start, swing.start), end=max(kept[j].end, swing.end)
            )
    yield Outcome(
        findings=tuple(_finding(recording, flight, one) for one in kept),
        evidence=tuple(_evidence(rates, one, place) for place, one in enumerate(kept)),
        sensitivity=(
            Sensitivity("oscillation", "attitude", "oscillation", const.SWING_ANGLE, "rad"),
        ),
    )


@once
def _asked(recording: Recording) -> list[Series]:
    """The roll, pitch and yaw that were demanded, and those that the sticks stand for."""
    tilt, yaw, sticks = (recording[name] for name in ("tilt_demand", "yaw_demand", "sticks"))
    heading = Series(yaw.time, np.unwrap(yaw.values, axis=0)).at(tilt.time)
    return [
        Series(tilt.time, np.hstack([tilt.values, heading])),
        Series(sticks.time, sticks.values[:, :3] * const.FULL_STICK),
    ]


def _band(series: Series, time: Floats, period: float) -> Floats:
    """A band-pass filter of about an octave each way, with a gain of 1 at this period."""
    return series.trend_free(time, period / 4, period) / np.sinc(1 / 4)


def _swings(rates: Series, asked: list[Series]) -> Iterator[_Swing]:
    period, length = const.SLOWEST_SWING * const.MOSTLY, rates.time[-1] - rates.time[0]
    while period > max(2 * rates.period, 1 / const.FASTEST_SWING):
        step = max(period / 2**4, rates.period / 2)
        if length > const.HALF_CYCLES * period / 3:
            time = np.arange(rates.time[0], rates.time[-1], step)
            for axis, rate in enumerate(_band(rates, time, period).T):
                for swing in _runs(time, rate, axis, period, rates.period):
                    if _dominates(swing, rates, step) and not _is_driven(swing, rates, asked, step):
                        yield swing
        period /= 2


def _runs(
    time: Floats, rate: Floats, axis: int, period: float, sampling: float
) -> Iterator[_Swing]:
    crossings = np.flatnonzero((rate[1:] > 0) != (rate[:-1] > 0))
    if len(crossings) <= const.HALF_CYCLES:
        return
    early, late = rate[crossings], rate[crossings + 1]
    at = time[crossings] + (time[1] - time[0]) * early / (early - late)
    halves, peaks = np.diff(at), np.maximum.reduceat(np.abs(rate), crossings + 1)[:-1]
    # The filter's gain falls off to each side, and lines between the samples cut the peaks off.
    cycles = np.maximum(2 * halves, period / 2)
    gain = (np.sinc(period / 4 / cycles) - np.sinc(period / cycles)) / np.sinc(1 / 4)
    peaks /= np.maximum(gain * np.sinc(sampling / cycles) ** 2, 1 / 2)
    levels = peaks * np.maximum(halves / np.pi / const.SWING_ANGLE, 1 / const.SWING_RATE)
    within = (halves > period / 4) & (halves < min(period, const.SLOWEST_SWING * const.MOSTLY))
    for first, stop in runs(within & (levels > 1 / 2)):
        if stop - first < const.HALF_CYCLES - 1:
            continue
        half = float(np.median(halves[first:stop]))
        for a, b in runs(np.abs(halves[first:stop] / half - 1) < 1 / 3):
            span = slice(first + a, first + b)
            amplitudes, count = peaks[span], b - a
            if count < const.HALF_CYCLES - 1:
                continue
            rising = np.mean(amplitudes[2:] > amplitudes[:-2]) >= 3 / 4
            growing = bool(rising and amplitudes[-2:].mean() > 2 * amplitudes[:2].mean())
            lasts = count >= const.HALF_CYCLES and count * half > const.SETTLING
            if not (lasts or (growing and count * half > const.SETTLING / 2)):
                continue
            # It must still be there in its second half.
            level = float(np.median(levels[span][count // 2 :]))
            if growing or level > np.median(levels[span][: count // 2]) / 2:
                steady = count >= 2 * const.HALF_CYCLES or count * half > const.TREND or growing
                if level > (const.FADING if steady else 1):
                    yield _Swing(
                        axis,
                        at[span.start],
                        at[span.stop],
                        2 * half,
                        amplitudes,
                        level if steady else const.MOSTLY,
                    )


def _dominates(swing: _Swing, rates: Series, step: float) -> bool:
    """Whether it is most of the motion about its axis: a filter makes a swing of any noise. Slow
    manoeuvres go on regardless beside a fast one."""
    time = np.arange(swing.start, swing.end, step)
    rate = rates.mean(time, swing.period / 4)[:, swing.axis]
    if swing.period < 1:
        rate -= rates.mean(time, 3 * swing.period)[:, swing.axis]
    swung = _band(rates, time, swing.period)[:, swing.axis]
    return bool(np.mean(swung**2) > const.MOSTLY * np.mean(rate**2))


def _is_driven(swing: _Swing, rates: Series, asked: list[Series], step: float) -> bool:
    """A loop amplifies its demand at most twofold."""
    time = np.arange(swing.start, swing.end, step)
    angle = _band(rates, time, swing.period)[:, swing.axis].std() * swing.period / (2 * np.pi)
    present = [one for one in asked if one.covers(time).mean() > 1 / 2]
    axes = slice(None) if swing.axis == 2 else swing.axis  # Any turn has some yaw in it.
    driving = (_band(one, time, swing.period)[:, axes].std(axis=0).max() for one in present)
    return not present or max(driving) > angle / 2


def _finding(recording: Recording, flight: Flight, swing: _Swing) -> Finding:
    angles = swing.amplitudes * swing.period / (2 * np.pi)
    late = angles[len(angles) // 2 :]
    grows = angles[-2:].mean() > angles[:-2].mean() / const.MOSTLY**2
    axis, size = _AXES[swing.axis], float(late.max() if grows else np.median(late))
    degrees = f"{np.degrees(size):.0f}" if np.degrees(size) >= 3 else f"{np.degrees(size):.1f}"
    how = f"grew to ±{degrees}°" if grows else f"kept up at ±{degrees}°"
    ends = swing.end < flight.end - max(swing.period, const.GROUND_EFFECT)
    # One that is larger at each turn until control is lost has had no time to show more cycles.
    diverged = not ends and flight.last - flight.end > 1 and angles[-1] >= angles.max()
    return Finding(
        "oscillation",
        axis,
        "oscillation",
        "fault" if swing.level >= 1 or diverged else "notice",
        float(swing.start),
        float(swing.end) if ends else None,
        size,
        float(late.std()),
        "rad",
        None,
        advice=_advice(recording, swing),
        description=f"a {1 / swing.period:.2g} Hz swing in {axis} {how}",
    )


def _advice(recording: Recording, swing: _Swing) -> str:
    family = recording.info.get("autopilot", "")
    kind = {"fixed_wing": "wing", "vtol": "vtol"}.get(recording.vehicle)
    inner, outer, axes = _GAINS.get(f"{family} {kind}") or _GAINS.get(family) or ("", "", _AXES)
    inner, outer = (f" ({one.format(axes[swing.axis])})" if one else "" for one in (inner, outer))
    axis = _AXES[swing.axis]
    if swing.period < 1 / 2:
        return (
            f"A fast swing comes from too much gain in the rate loop. Halve the {axis} rate "
            f"gains{inner}, check for a loose autopilot or arm, and tune again."
        )
    return (
        f"A slow swing comes from an attitude loop that outruns its rate loop. Lower the {axis} "
        f"attitude gain{outer} or raise the rate gains{inner}, and look for slow motors or servos."
    )


def _evidence(rates: Series, swing: _Swing, place: int) -> Evidence:
    shown = rates.between(swing.start - const.TREND, swing.end + const.TREND)
    time = shown.time[:: max(round(swing.period / 2**4 / rates.period), 1)]
    rate = _band(rates, time, swing.period)[:, swing.axis]
    limit = min(const.SWING_RATE, const.SWING_ANGLE * 2 * np.pi / swing.period)
    arrays = time, rate, 0 * time, np.full(len(time), limit / 3)
    return Evidence("oscillation", _AXES[swing.axis], "rad/s", *arrays, (place,), is_error=True)
