"""The autopilot's own 5 V supply and its servo rail, and a log that stops in the air."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats, quantile
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.findings import new_finding
from trimtab.detection.results import Evidence, Finding, Margin
from trimtab.model.problem import Suspect
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import departures
from trimtab.vehicle.checks.departures import finding_of, spells
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series, scatter

_SUPPLY_ADVICE = (
    "Check the power module, its cable and its plug. Take servos, radios and lights off the "
    "autopilot's 5 V supply, and fit a second supply if the board takes one."
)
_SERVO_ADVICE = (
    "Look for a servo that binds or is shorted, and fit a regulator (BEC) that can feed all the "
    "servos at once."
)
_STOP_ADVICE = (
    "If the aircraft flew on, the file was cut, the card was full or the telemetry was out of "
    "range. If it fell, the autopilot lost its power: check the power module and its plugs."
)


def check_power(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    time = departures.grid(flight, const.TREND)
    # A flight that ends after the latest record is still going on.
    stops = not flight.landed and 0 <= recording.clock[-1] - flight.end < const.GROUND_EFFECT
    supply = _rail(recording["supply"], "supply", time, flight)
    failed = None
    if supply is None or not const.LEAST_RAIL < supply.implied[0] < const.MOST_SUPPLY:
        results.reasons["power"] = "the autopilot's supply is not measured in this log"
    else:
        lowest = float(np.nanmin(supply.read))
        results.margins["supply"] = Margin("supply", lowest, const.SUPPLY_FLOOR, "V")
        failed = departures.gravest(_supply_findings(supply, stops=stops))
        reach = abs(supply.implied[0] - const.SUPPLY_FLOOR)
        yield departures.outcome(supply, failed, "sag", float(reach))
    servos = _rail(recording["servo_supply"], "servo rail", time, flight)
    if recording.winged and servos is not None and servos.implied[0] > const.LEAST_RAIL:
        reach = float(servos.implied[0] * (1 - const.SERVO_SAG))
        yield departures.outcome(servos, departures.gravest(_servo_findings(servos)), "sag", reach)
    # A log that begins in the air too is an excerpt.
    begins = recording.clock[0] + const.STEP
    excerpt = flight.start < begins or not recording["landed"].held(np.array([begins]), 1.0)[0]
    if stops and not (flight.crash or excerpt or (failed and failed.end is None)):
        log = Suspect("power", "log", "sensor", advice=_STOP_ADVICE)
        stop = new_finding(log, "dropout", flight.end, None)
        text = "the log stopped in the air"
        yield Outcome(findings=(replace(stop, severity="notice", description=text),))


def _rail(logged: Series, channel: str, time: Floats, flight: Flight) -> Evidence | None:
    """A voltage in flight, beside its usual level. One sample alone may be a glitch."""
    logged = logged.between(time[0], time[-1])
    if len(logged) < const.FEWEST:
        return None
    steady = logged.median(0.0)
    known = logged.covers(time) & (time >= flight.start)
    if not known.any():
        return None
    usual = np.full(len(time), quantile(steady.values[:, 0], const.MOSTLY))
    spread = np.full(len(time), scatter(logged.values[:, 0]))
    read = np.where(known, steady.held(time, np.nan), np.nan)
    if np.isnan(read).all():
        return None
    return Evidence("power", channel, "V", time, read, usual, spread)


def _supply_findings(supply: Evidence, *, stops: bool) -> Iterator[Finding]:
    time, read = supply.time, supply.read
    for spell in spells(time, read < const.SUPPLY_LOW, const.STEP):
        lowest = read[spell.places].min()
        # The processor stops before the worst of a brown-out is written.
        last = stops and spell.end is None and lowest < supply.implied[0] - const.BROWN_OUT
        text = f"the autopilot's supply fell to {lowest:.2f} V"
        fault = last or lowest < const.SUPPLY_FLOOR
        yield finding_of(supply, spell, "sag", lowest, text, _SUPPLY_ADVICE, fault=fault)
    for spell in spells(time, read > const.SUPPLY_HIGH, 1.0):
        highest = read[spell.places].max()
        text = f"the autopilot's supply rose to {highest:.2f} V"
        advice = "Replace the regulator that feeds the autopilot with one of 5.0 to 5.3 V."
        fault = highest > const.SUPPLY_CEILING
        finding = finding_of(supply, spell, "bias", highest, text, advice, fault=fault)
        yield replace(finding, size=float(highest - const.SUPPLY))


def _servo_findings(servos: Evidence) -> Iterator[Finding]:
    for spell in spells(servos.time, servos.read < const.SERVO_SAG * servos.implied, const.STEP):
        levels = servos.read[spell.places]
        text = f"the servos' supply fell to {levels.min():.1f} V"
        fault = (levels < const.SERVO_FLOOR).sum() * const.STEP >= 1
        yield finding_of(servos, spell, "sag", levels.min(), text, _SERVO_ADVICE, fault=fault)
