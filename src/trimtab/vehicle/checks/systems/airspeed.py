"""The airspeed sensor, against the velocity through the air that GPS and the attitude give.

With that velocity v and the nose along n, the sensor reads

    V = (1 + s) v·n - w·n,

where w is the error of the estimated wind, and s takes in the air's density and the sensor's
calibration. Two tests look for an error in V. One allows any likely w and s, and so finds a sensor
that is wrong from the start. The other learns them from the flight so far, as in `forecast`, and
finds a smaller error that comes later.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, Floats, Ints, quantile, runs
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.findings import signal_finding
from trimtab.detection.results import Evidence, Finding, Margin
from trimtab.detection.signals import StreamSpec, stream_faults
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.model.faults import Kind
from trimtab.model.problem import Suspect
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import departures
from trimtab.vehicle.checks.airframe import wing
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.systems.forecast import fitted, judged
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.remedies import parameter
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import INERTIAL
from trimtab.vehicle.usage import as_used

_LEAST_SPEED = ("AIRSPEED_MIN", "ARSPD_FBW_MIN", "FW_AIRSPD_MIN")


def check_airspeed(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    sensors = recording.signals["airspeed"]
    results.margins.pop("airspeed", None)
    if not (sensors and recording.winged):
        results.reasons["airspeed"] = (
            "only a wing's is checked" if sensors else "it is not in the log"
        )
        return
    flow = wing.airflow(recording, flight, results.known())
    if isinstance(flow, str):
        results.reasons["airspeed"] = flow
        return
    results.reasons["airspeed"] = "there is too little flight on the wing with a sound GPS"
    # A sensor that reads low keeps a VTOL from finishing its transition.
    ahead = np.vecdot(flow.ground, flow.axes[:, :, 0])
    dashing = (ahead > const.CRUISE) & ~any(one.source in INERTIAL for one in results.faults())
    usable = (flow.borne | dashing) & departures.aloft(flight, flow.time) & np.isfinite(ahead)
    if usable.sum() * const.STEP < const.SHORTEST:
        return
    chance = false_alarm * FALSE_ALARM_SHARES["signal"] / len(sensors)
    for instance, logged in sensors.items():
        suspect = Suspect("airspeed", "airspeed", "sensor", "m/s", advice=_advice(recording))
        suspect = replace(suspect, instance=instance if len(sensors) > 1 else None)
        read = np.where(usable, departures.sampled(logged, flow.time, 1.0), np.nan)
        # A pitot tube reads little but noise in a hover, and never less than nothing.
        read[
            np.fmax(read, np.vecdot(flow.air, flow.axes[:, :, 0])) < const.MOSTLY * const.CRUISE
        ] = np.nan
        evidence, limit, found = _compared(flow, read, suspect)
        found += _lapses(recording, flow, usable, logged, suspect, chance)
        finding = departures.gravest(found)
        if finding:
            finding = departures.dated(finding, evidence, const.GUSTS / 2)
            finding = _with_use(recording, instance, finding, flight)
        elif instance == recording.first("airspeed"):
            _margin(recording, flight, flow, results)
        if finding or np.isfinite(read).any():
            yield departures.outcome(evidence, finding, "bias", limit)


def _compared(
    flow: wing.Airflow, read: Floats, suspect: Suspect
) -> tuple[Evidence, float, list[Finding]]:
    """The evidence, the least error that would be a fault, and the findings."""
    time, nose = flow.time, flow.axes[:, :, 0]
    ahead = np.vecdot(flow.air, nose)
    terms, error = np.column_stack([nose[:, :2], ahead]), (read - ahead)[:, None]
    prior = np.array([[0, const.WIND_ERROR]] * 2 + [[0, const.AIRSPEED_SCALE]])
    tolerance = np.maximum(const.AIRSPEED_TOLERANCE, const.AIRSPEED_SHARE * ahead)
    likely = np.hypot(np.hypot(flow.doubt, const.GUSTS), const.AIRSPEED_SCALE * ahead)
    gross = np.abs(error[:, 0]) > tolerance + const.MARGIN * likely

    def compare(until: Ints) -> tuple[tuple[Floats, ...], Flags]:
        mean, sigma = fitted(terms, error, prior, const.GUSTS, until).expected(terms)
        limit = np.maximum(tolerance + sigma[:, 0], const.FORECAST_MARGIN * sigma[:, 0])
        return (ahead + mean[:, 0], sigma[:, 0], limit), gross | (
            np.abs(error - mean)[:, 0] > limit
        )

    (implied, spread, limit), wrong = judged(time, compare, const.AIRSPEED_PATIENCE)
    spread = np.nan_to_num(spread, nan=const.WIND_PRIOR)
    evidence = Evidence("airspeed", "airspeed", "m/s", time, read, implied, spread)
    evidence = replace(evidence, instance=suspect.instance)
    found = [_described(evidence, one, suspect) for one in departures.spells(time, wrong, 2.0, 1.0)]
    sound = np.abs(read - implied) < const.AIRSPEED_SHARE * np.abs(implied)
    found = [departures.until_mended(one, time, sound) for one in found]
    return evidence, float(quantile(limit[np.isfinite(limit)])), found


def _described(evidence: Evidence, spell: departures.Spell, suspect: Suspect) -> Finding:
    read, implied = evidence.read[spell.places], evidence.implied[spell.places]
    size = float(quantile(read - implied))
    stuck = np.std(read) < min(np.std(implied) / 4, const.GUSTS / 2)
    what = f"read {abs(size):.0f} m/s too {'high' if size > 0 else 'low'}"
    text = f"the airspeed sensor {f'stuck at {read.mean():.0f} m/s' if stuck else what}"
    kind: Kind = "stuck" if stuck else "bias"
    fault = spell.seconds >= const.AIRSPEED_PATIENCE
    return departures.finding_of(evidence, spell, kind, size, text, suspect.advice, fault=fault)


def _lapses(
    recording: Recording,
    flow: wing.Airflow,
    usable: Flags,
    logged: Series,
    suspect: Suspect,
    chance: float,
) -> Iterator[Finding]:
    """Silence or a frozen value, in the longest stretch on the wing. A hover may read zero."""
    first, stop = max(runs(usable), key=lambda run: run[1] - run[0])
    span = flow.time[[first, stop - 1]].tolist()
    spec = StreamSpec(const.VELOCITY_NOISE, 1.0, const.LONG_LAPSE)
    logged = logged.between(-np.inf, span[1])
    for _, fault in stream_faults(
        logged.time, logged.values, spec, recording.uptime, chance, *span
    ):
        if fault.certain and fault.kind in ("stuck", "dropout"):
            what = "froze" if fault.kind == "stuck" else "gave no readings"
            yield replace(signal_finding(suspect, fault), description=f"the airspeed sensor {what}")


def _with_use(recording: Recording, instance: int, finding: Finding, flight: Flight) -> Finding:
    """An autopilot may drop a sensor that fails, so it counts as in use if it ever was."""
    flags = recording.signals["airspeed_in_use"].get(instance)
    if flags is None:
        return finding
    return as_used(finding, bool(flags.between(-np.inf, flight.end).values.any()))


def _margin(
    recording: Recording, flight: Flight, flow: wing.Airflow, results: CheckResults
) -> None:
    """The least speed that was held, away from launch and landing, beside the owner's limit."""
    limit = departures.setting(recording, flight.start, *_LEAST_SPEED)
    cruising = flow.borne & departures.aloft(flight, flow.time, const.TREND)
    speed = departures.sustained(flow.time, np.where(cruising, flow.sensed, np.nan), 2.0)
    if limit > 0 and np.isfinite(speed).any():
        results.margins["airspeed"] = Margin("airspeed", float(np.nanmin(speed)), limit, "m/s")


def _advice(recording: Recording) -> str:
    ratio = parameter(recording, "ARSPD_RATIO", "ASPD_SCALE_1")
    return (
        "Check the pitot tube for its cover, water and dirt, and its hoses for kinks and leaks. "
        f"Then zero the sensor out of the wind, and calibrate {ratio} in flight."
    )
