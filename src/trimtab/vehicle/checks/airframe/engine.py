"""A wing's engine, against the force that the same throttle gave earlier in the flight.

With the throttle u, the speed v as a share of the cruising speed and the load factor n, the
specific force along the path is thrust less drag:

    f = a u + b u² + c u (v - 1) - d v² - e n² / v² + f₀.

The coefficients are learned from the flight so far, as in `forecast`. The force is measured twice,
by the accelerometer and from the GPS velocity, and is missing only if both say so.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d

from trimtab.arrays import Flags, Floats, Ints, quantile
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import departures
from trimtab.vehicle.checks.airframe import wing
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.systems.forecast import SECOND, fitted, judged
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording, no_samples
from trimtab.vehicle.sources import GRAVITY


class _Flown(NamedTuple):
    """At N times: u, v and n, and f as (N, 2). They are NaN where the model does not hold.

    The engine is `dead` where full throttle plainly does nothing, which needs no learning.
    """

    time: Floats
    throttle: Floats
    speed: Floats
    load: Floats
    force: Floats
    dead: Flags


class _Forecast(NamedTuple):
    """The `force` (N, 2) that is expected, and the `share` of the thrust that is missing by the
    witness that finds less."""

    force: Floats
    share: Floats


def check_engine(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    if not recording.winged:
        return
    flow = wing.airflow(recording, flight, results.known())
    flown = flow if isinstance(flow, str) else _flown(recording, flight, flow)
    if isinstance(flown, str):
        if wing.flies(recording, flight):
            results.reasons["thrust"] = flown
        return
    time = flown.time
    forecast, weak = judged(time, partial(_forecast, flown), const.SETTLING)
    read, implied = flown.force.mean(axis=1), forecast.force.mean(axis=1)
    spread = np.full(len(time), 2 * const.ENGINE_NOISE)
    evidence = Evidence("thrust", "engine", "m/s^2", time, read, implied, spread)
    finding = departures.gravest(_losses(recording, flown, forecast, weak, evidence))
    if finding:
        finding = departures.dated(finding, evidence, const.ENGINE_NOISE)
    yield departures.outcome(evidence, finding, "scale", const.ENGINE_TOLERANCE, unit="")


def _flown(recording: Recording, flight: Flight, flow: wing.Airflow) -> _Flown | str:
    time, throttles = flow.time, recording.signals["thrust_demand"]
    # A VTOL's first is its rotors', unless those are what pulls it along.
    pusher = recording.vehicle == "vtol" and (1 in throttles or "subtype" not in recording.info)
    logged = throttles.get(int(pusher), no_samples("thrust_demand"))
    u, (force, n) = departures.sampled(logged, time, 1.0).clip(0), _forces(recording, flow)
    # The higher speed gives the more drag, and so blames the engine least.
    speed, flying = np.fmax(*flow.speeds), departures.aloft(flight, time, 1.0)
    v, diving = speed / flow.cruise(speed), flow.axes[:, 2, 0]
    usable = flying & flow.borne & (v > const.SLOWEST) & (n < const.HARD_TURN)
    # In a steep dive a sound propeller may give nothing.
    usable &= minimum_filter1d((flow.axes[:, 2, 2] > 0) & (diving < const.DIVE), SECOND)
    usable &= np.isfinite(u + force[:, 0])
    # No wing glides with its nose level at full throttle, and no VTOL fails to gather speed.
    glides = usable & (diving < const.NOSE_DOWN) & (n < 3 / 2) & (v > const.GRIP) & (v < 1)
    glides &= force[:, 1] < -const.GLIDE
    slow = pusher & flying & ~flow.borne & ((speed < const.CRUISE) | (v < const.GRIP))
    dead = (glides | slow) & (_held(u) > const.MOSTLY) & (force[:, 0] < const.GLIDE)
    if (dead | (usable & (u > const.POWERED))).sum() * const.STEP < const.SETTLING:
        return "the log has too little powered flight on the wing with its throttle and speed"
    u, v, n, force = (np.where(usable, one.T, np.nan).T for one in (u, v, n, force))
    return _Flown(time, u, v, n, force, dead)


def _forces(recording: Recording, flow: wing.Airflow) -> tuple[Floats, Floats]:
    """f (N, 2) by the accelerometer and by GPS, each standing in for the other; and n (N,)."""
    time = flow.time
    accel = recording["accel"].between(time[0] - 1, time[-1])
    felt = accel.mean(time, 1.0) @ flow.mounting
    felt[~accel.covers(time)] = np.nan
    moved = uniform_filter1d(np.gradient(np.nan_to_num(flow.ground), time, axis=0), SECOND, axis=0)
    moved[:, 2] -= GRAVITY
    moved[~minimum_filter1d(np.isfinite(flow.ground[:, 0]), SECOND + 2)] = np.nan
    along = np.vecdot(moved, flow.air) / np.maximum(flow.speeds[1], const.UNDER_WAY)
    force = np.column_stack([felt[:, 0], along])
    load = np.fmax(*np.linalg.norm([felt, moved], axis=2)) / GRAVITY
    return np.where(np.isnan(force), force[:, ::-1], force), load


def _held(throttle: Floats) -> Floats:
    """The least of the last two seconds, since an engine is slow to speed up."""
    return np.asarray(minimum_filter1d(np.nan_to_num(throttle), 2 * SECOND + 1, origin=SECOND))


def _terms(flown: _Flown, u: Floats) -> Floats:
    v = flown.speed
    return np.column_stack([u, u**2, u * (v - 1), -(v**2), -((flown.load / v) ** 2), v**0])


def _forecast(flown: _Flown, until: Ints) -> tuple[_Forecast, Flags]:
    """With the times at which the engine is surely weak."""
    u, force = flown.throttle, flown.force
    fit = fitted(_terms(flown, u), force, np.array(const.ENGINE_PRIOR), const.ENGINE_NOISE, until)

    def least(throttle: Floats) -> Floats:
        mean, sigma = fit.expected(_terms(flown, throttle))
        return mean - const.FORECAST_MARGIN * sigma

    expected, unpowered = (fit.expected(_terms(flown, one))[0] for one in (u, 0 * u))
    share = ((expected - force) / np.maximum(expected - unpowered, const.ENGINE_NOISE)).min(axis=1)
    held = _held(u)  # More throttle than it has yet had gives no less than the usual.
    short = (force < np.maximum(least(held), least(np.minimum(held, fit.usual[:, 0])))).all(axis=1)
    short &= (u > const.POWERED) & (share > const.ENGINE_TOLERANCE) & (fit.seconds > const.SHORTEST)
    # A wing that is much faster than before has drag that was never learned, and no weak engine.
    short &= (const.MOSTLY * flown.speed) ** 2 < -fit.usual[:, 3]
    return _Forecast(expected, np.where(flown.dead, 1.0, share)), short | flown.dead


def _losses(
    recording: Recording, flown: _Flown, forecast: _Forecast, weak: Flags, evidence: Evidence
) -> Iterator[Finding]:
    time = flown.time
    shares, current = forecast.share, departures.sampled(recording["current"], time)
    sound = (flown.throttle > const.POWERED) & (shares < const.ENGINE_TOLERANCE / 2) & ~weak
    for spell in departures.spells(time, weak, 2.0):
        lost = shares[spell.places]
        share = float(np.clip(quantile(lost), const.ENGINE_TOLERANCE, 1.0))
        whole = share > const.MOSTLY
        text = "the engine lost " + ("its thrust" if whole else f"{share:.0%} of its thrust")
        earlier = current[sound & (time < spell.start)]
        advice = _advice(current[spell.places], earlier[earlier > const.WIRED_CURRENT])
        fault = spell.seconds >= const.SETTLING
        finding = replace(
            departures.finding_of(evidence, spell, "scale", share, text, advice, fault=fault),
            size_sigma=float(np.hypot(np.std(lost), const.ENGINE_TOLERANCE / 4)),
            unit="",
            actuator=True,
        )
        yield departures.until_mended(finding, time, sound)


def _advice(current: Floats, earlier: Floats) -> str:
    if len(earlier) and (current < quantile(earlier) / 4).mean() > 1 / 2:
        return (
            "It drew next to no current, so the motor had stopped or had shed its propeller. Check "
            "those, the speed controller with its low-voltage cut-off, and their connectors."
        )
    return (
        "Check the propeller and its nut, the motor and its speed controller, or the fuel and the "
        "throttle linkage. Run it at full power on the ground before it flies."
    )
