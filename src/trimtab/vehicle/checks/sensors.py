"""The first instance of each sensor, checked against the others by the GLR test on the navigation
filter's innovations."""

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.analysis import Analysis, analyse
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.model.system import Trace
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.signals import signal_faults
from trimtab.vehicle.navigation.inertial import first_alignment, integrate
from trimtab.vehicle.navigation.model import SUSPECT, A
from trimtab.vehicle.navigation.problem import flight_problem
from trimtab.vehicle.navigation.rotations import euler_angles, exponential
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.severity import graded
from trimtab.vehicle.sources import INERTIAL, SOURCES

STREAMS = ("imu", "baro", "gps", "mag", "attitude")


def check_sensors(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Analysis]:
    results.reasons |= {source: _obstacle(recording, flight, source) for source in SOURCES}
    step = min(const.STEP * math.ceil(flight.length / const.STEP / const.MOST_STEPS), 1.0)
    time = np.arange(flight.start, flight.end, step)
    inertial = integrate(recording["accel"], recording["gyro"], time, step)
    chance = false_alarm * FALSE_ALARM_SHARES["signal"] / len(SUSPECT)
    seen = [
        (SUSPECT[names[0]].start + channel, fault)
        for names in SOURCES.values()
        for channel, fault in signal_faults(
            recording, flight, names, recording.first(names[0]), chance
        )
    ]
    alignment = first_alignment(recording, inertial)
    for _ in range(3):  # Linearise again about the smoothed attitude, while that is far off.
        problem = flight_problem(recording, flight, inertial, alignment)
        analysis = analyse(problem, false_alarm, seen)
        nominal, error = alignment @ inertial.body(time), _attitude_error(analysis.smoothed)
        if np.quantile(np.linalg.norm(error, axis=1), const.BULK) < const.NONLINEAR:
            break
        alignment = exponential(error) @ alignment
    stretch = replace(analysis.stretch, derive=partial(_angles, nominal))
    # The model's noise is generous on purpose, so no warning says that it could be lower.
    yield graded(replace(analysis, warnings=(), stretch=stretch))


def _angles(nominal: Floats, states: Floats) -> dict[str, Floats]:
    attitude = exponential(states[:, A]) @ nominal
    return dict(zip(("roll", "pitch", "yaw"), euler_angles(attitude), strict=True))


def _attitude_error(trace: Trace) -> Floats:
    """The error (N, 3) of the nominal attitude, about each axis where the data are sure."""
    error, variance = trace.mean[:, A], np.diagonal(trace.covariance, axis1=1, axis2=2)[:, A]
    sure = np.mean(error**2, axis=0) > const.MARGIN**2 * variance.mean(axis=0)
    return np.asarray(error * sure)


def _obstacle(recording: Recording, flight: Flight, source: str) -> str:
    """Why a source could not be checked, should it turn out so."""
    if ("imu" if source in INERTIAL else source) not in recording.logged:
        return "it is not in the log"
    if not any(len(recording[name].between(flight.start, flight.end)) for name in SOURCES[source]):
        return "it has no fix in flight" if source == "gps" else "it has no readings in flight"
    period = max(recording[name].period for name in INERTIAL)
    if period > const.SLOWEST_IMU and source in (*INERTIAL, "mag"):
        if np.isinf(period):
            return "the log has no whole IMU to compare it with"
        return f"the IMU is logged at {1 / period:.1f} Hz, too slowly to integrate"
    return "the log has nothing to compare it with"
