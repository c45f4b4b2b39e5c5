"""A wing's answer to its control surfaces, about each axis.

A sound wing that is fast enough follows its demanded attitude with a lag, and turns the way that a
surface is pushed. An axis has failed if it stays outside all that was lately demanded, or if its
surface is pushed far from its trim and the wing does not turn that way. A rudder that is stuck over
shows as a lasting side force that nobody asked for.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import chain

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from trimtab.arrays import Flags, Floats, Ints, quantile
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding
from trimtab.model.faults import Kind
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import departures
from trimtab.vehicle.checks.airframe import wing
from trimtab.vehicle.checks.airframe.tracking import ATTITUDE
from trimtab.vehicle.checks.departures import Spell, finding_of, spells
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.systems.forecast import fitted, judged
from trimtab.vehicle.navigation.rotations import euler_angles
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording, no_samples
from trimtab.vehicle.remedies import parameter
from trimtab.vehicle.series import Series, moving_mean
from trimtab.vehicle.sources import GRAVITY

_AXES = (("roll", "aileron", const.ROLL_ASTRAY), ("pitch", "elevator", const.PITCH_ASTRAY))
_LAG = round(const.WING_LAG / const.STEP) | 1


def check_surfaces(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    if not wing.flies(recording, flight):
        return
    # A failed surface shows itself by the upset that it begins.
    longer = departures.to_last(flight)
    flow = wing.airflow(recording, longer, results.known())
    if isinstance(flow, str) or recording.info.get("subtype") == "tailsitter":
        reason = flow if isinstance(flow, str) else "a tailsitter's surfaces are not checked"
        results.reasons["control"] = reason
        return
    results.reasons["control"] = "the log has no demands in steady flight on the wing"
    time, speed = flow.time, np.fmin(*flow.speeds)
    flying = flow.borne & departures.aloft(longer, time, 1.0)
    # A slow wing stalls, and its surfaces lose their grip, with nothing broken.
    able = speed > const.GRIP * flow.cruise(np.where(time <= flight.end, speed, np.nan))
    stalled = np.cumsum(~able & (time > flight.end - const.WING_LAG)) > 0
    able &= flying & ~(stalled & bool(flight.crash))
    height = departures.sampled(recording["baro"], time, 1.0)
    clear = ~(np.abs(height - flight.ground) < const.CLEAR)  # Wheels hold the pitch.
    angles = euler_angles(flow.axes)
    upright = np.abs(angles[0]) < const.STEEP_BANK
    valid = flying & (np.abs(angles[1]) < const.STEEP_BANK)
    level = able & clear & upright
    axes = (
        _axis(recording, flight, flow, 0, angles[0], valid, able),
        _axis(recording, flight, flow, 1, angles[1], valid & upright & clear, level),
        _rudder(recording, flight, flow, level),
    )
    checked = [one for one in axes if one]
    # Once one axis has failed, the others are no longer flown as they were meant to be.
    first = departures.gravest(finding for one in checked for finding in one.findings[:1])
    for one in checked:
        yield one.map_findings(lambda own: own if first and own.channel == first.channel else None)


def _channel(series: Series, axis: int, time: Floats, width: float = const.STEP) -> Floats:
    return departures.sampled(Series(series.time, series.values[:, axis, None]), time, width)


def _rate(recording: Recording, axis: int, time: Floats, width: float = const.STEP) -> Floats:
    return _channel(recording["gyro" if len(recording["gyro"]) else "rates"], axis, time, width)


def _calm(recording: Recording, axis: int, time: Floats) -> Flags:
    """Away from any quick swing, which is an oscillation, and is aliased in the log."""
    swing = np.abs(_rate(recording, axis, time) - _rate(recording, axis, time, 1.0))
    return moving_mean(time, np.nan_to_num(swing), 1.0) < const.SPIN / 3


def _command(recording: Recording, axis: int, time: Floats) -> Floats:
    """A surface's, from -1 to 1. With no controller at work it is the pilot's stick."""
    torques = recording.signals["torque_demand"]
    torque = torques.get(int(recording.vehicle == "vtol"), no_samples("torque_demand"))
    command = _channel(torque, axis, time)
    manual = np.isnan(command) & (recording["assist"].held(time, ATTITUDE) == 0)
    return np.where(manual, _channel(recording["sticks"], axis, time), command)


def _axis(
    recording: Recording,
    flight: Flight,
    flow: wing.Airflow,
    axis: int,
    angle: Floats,
    valid: Flags,
    able: Flags,
) -> Outcome | None:
    """A failure must begin while the wing is `able` to answer, and may last while it is `valid`."""
    time, (name, surface, tolerance) = flow.time, _AXES[axis]
    demand, command = (
        _channel(recording["tilt_demand"], axis, time),
        _command(recording, axis, time),
    )
    demand[recording["assist"].held(time, ATTITUDE) < ATTITUDE] = np.nan
    rate = _rate(recording, axis, time, 1.0)
    commanded = able & np.isfinite(command + rate)
    if (commanded | (able & np.isfinite(demand))).sum() * const.STEP < 2:
        return None
    low = minimum_filter1d(np.nan_to_num(demand, nan=-np.pi), _LAG, origin=_LAG // 2)
    high = maximum_filter1d(np.nan_to_num(demand, nan=np.pi), _LAG, origin=_LAG // 2)
    implied = np.where(np.isnan(demand), np.nan, angle.clip(low, high))
    error = departures.sustained(time, implied - angle, 1.0)
    early = command[commanded][: round(const.LONG / const.STEP)]
    trim = np.clip(quantile(early), -const.MOST_TRIM, const.MOST_TRIM) if len(early) else 0.0
    push = departures.sustained(time, command - trim, 1.0)
    if axis:  # A stall lowers the nose, so one that stays too high has no such excuse.
        able = able | (valid & (error < 0) & (angle > 0) & (time <= flight.end))
    astray = (np.abs(error) > tolerance) & ~(push * np.sign(error) < const.PUSH / 2)
    astray &= ~(rate * np.sign(error) > np.abs(error) / const.WING_LAG)  # It is catching up.
    idle = (np.abs(push) > const.PUSH) & (rate * np.sign(push) < const.ANSWER[axis])
    if axis:  # The elevator also holds the angle of attack, which takes no turning.
        idle &= able & (error * np.sign(push) > tolerance / 4)
    way = np.sign(np.where(astray, error, push)) * (astray | idle) * _calm(recording, axis, time)
    # A wing that rolls right round, or rocks on its back, has an error that changes sides.
    over = maximum_filter1d(np.abs(implied - angle) > np.pi / 2, _LAG // 2, origin=_LAG // 4 - 1)
    sides = [valid & (over | (way == sign)) for sign in (-1, 1)]
    read, spread = np.where(valid, angle, np.nan), np.full(len(time), tolerance / 4)
    evidence = Evidence("control", name, "rad", time, read, implied, spread)
    if np.isnan(demand[valid]).all():
        spread = np.full(len(time), const.ANSWER[axis])
        evidence = Evidence("control", name, "rad/s", time, rate, push * const.SPIN, spread)
    sound = able & ~(np.abs(error) > tolerance / 4) & ~(np.abs(push) > const.PUSH / 2)
    found = []
    for spell in chain(*(spells(time, side, 1.0, 1.0) for side in sides)):
        if able[spell.places[0]]:
            kind = _kind(spell, command - trim, rate)
            fatal = bool(flight.crash) and sound[spell.places[-1] :].sum() < _LAG
            # A gross error needs less patience.
            weights = np.fmax(np.abs(error[spell.places]) / tolerance * const.MOSTLY, 1)
            lasts = weights.sum() * const.STEP >= const.WING_PATIENCE[axis]
            # By hand, a slip or a transmitter's mixing holds a stick over with no turn.
            fault = fatal or (lasts and bool(np.isfinite(demand[spell.places]).any()))
            size = np.nanmax(np.abs(evidence.read - evidence.implied)[spell.places], initial=0.0)
            words = _words(recording, kind, name, surface)
            finding = finding_of(evidence, spell, kind, size, *words, fault=fault)
            found.append(departures.until_mended(finding, time, sound, const.TREND))
    return _outcome(evidence, found, flight, tolerance)


def _kind(spell: Spell, push: Floats, rate: Floats) -> Kind:
    """Reversed if the wing turns briskly against its surface, as it also does if that is jammed
    hard over. Stuck if the surface was pushed hard to no effect."""
    onset = slice(max(spell.places[0] - _LAG // 2, 0), spell.places[0] + _LAG // 2)
    if np.nan_to_num(-push[onset] * rate[onset]).mean() > const.PUSH * const.SPIN / 4:
        return "reversed"
    return "stuck" if (np.abs(push[spell.places]) > const.PUSH).mean() > 1 / 2 else "tracking"


def _words(recording: Recording, kind: Kind, name: str, surface: str) -> tuple[str, str]:
    """A description, and advice."""
    reverse = parameter(recording, "SERVOn_REVERSED", "PWM_MAIN_REV")
    if kind == "reversed":
        return f"the wing turned in {name} against its {surface}", (
            f"The {surface} is reversed, or jammed hard over. Tilt the aircraft in a stabilised "
            f"mode and see that it moves to level it. If it moves the other way, change {reverse}."
        )
    return f"the wing did not answer its {surface}", (
        f"Check the {surface}'s servo, horn, linkage and hinge under load, and its travel. If they "
        "are sound, check the balance of the aircraft."
    )


def _rudder(
    recording: Recording, flight: Flight, flow: wing.Airflow, able: Flags
) -> Outcome | None:
    time = flow.time
    asked = np.abs(_channel(recording["sticks"], 2, time, 1.0)) > const.PUSH / 2
    able = (
        able & ~maximum_filter1d(asked, 2 * _LAG) & (recording["assist"].held(time, ATTITUDE) > 1)
    )
    able &= _calm(recording, 0, time)
    force = np.where(able, _channel(recording["accel"], 1, time, 1.0), np.nan)
    # A sound wing slips a little in a turn.
    turning = moving_mean(time, np.gradient(np.unwrap(euler_angles(flow.axes)[2]), time), 1.0)
    terms = np.column_stack([np.ones(len(time)), turning * np.fmin(*flow.speeds) / GRAVITY])
    # A slip takes a bank or a skid to hold, which an accelerometer's bias does not.
    moved = np.gradient(flow.ground, time, axis=0) - [0, 0, GRAVITY]
    seen = departures.sustained(time, np.vecdot(moved, flow.axes[:, :, 1]), const.WING_LAG)
    prior = np.array([[0, const.SIDE_FORCE / 2], [0, const.SIDE_FORCE]])

    def compare(until: Ints) -> tuple[Floats, Flags]:
        fit = fitted(terms, force[:, None], prior, const.SIDE_FORCE / 4, until)
        usual, sigma = (one[:, 0] for one in fit.expected(terms))
        side, limit = force - usual, np.maximum(const.SIDE_FORCE, const.FORECAST_MARGIN * sigma)
        return usual, (np.abs(side) > limit) & ~(np.sign(side) * (seen - usual) < limit / 2)

    usual, slips = judged(time, compare, const.SHORTEST)
    spread = np.full(len(time), const.SIDE_FORCE / 4)
    evidence = Evidence("control", "yaw", "m/s^2", time, force, usual, spread)
    spell = next(spells(time, slips, const.SHORTEST, 1.0), None)
    if spell is None:
        return None
    size, text = quantile((force - usual)[spell.places]), "the wing slipped sideways, unasked"
    _, advice = _words(recording, "stuck", "yaw", "rudder")
    finding = finding_of(evidence, spell, "bias", float(size), text, advice, fault=True)
    sound = np.abs(force - usual) < const.SIDE_FORCE / 2
    found = [departures.until_mended(finding, time, sound)]
    return _outcome(evidence, found, flight, const.SIDE_FORCE)


def _outcome(evidence: Evidence, found: list[Finding], flight: Flight, limit: float) -> Outcome:
    finding = departures.gravest(found)
    if finding:
        finding = departures.dated(finding, evidence, float(evidence.spread[0]) / 2)
        finding = replace(finding, start=min(finding.start, flight.end))
    return departures.outcome(evidence, finding, "tracking", limit)
