"""Running the checks of the systems by themselves, on a flight of known span."""

from dataclasses import replace

import numpy as np

from trimtab.logs import Log, Stream
from trimtab.vehicle.checks import run_checks
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.phases import Flight, find_flights
from trimtab.vehicle.recording import recordings

SYSTEMS = ("airspeed", "vibration", "battery", "power", "radio", "range", "engine", "surfaces")
TIME = np.arange(0, 130, 0.1)
TAKE_OFF, LANDING = 10.0, 120.0
ALOFT = (TIME >= TAKE_OFF) & (TIME < LANDING)
FLIGHT = Flight(TAKE_OFF, LANDING, take_off=TAKE_OFF, since=0.0, ground=0.0)


def stream(name, time=TIME, instance=0, **columns):
    columns = {key: values + np.zeros(len(time)) for key, values in columns.items()}
    return Stream(name, np.asarray(time, float), columns, instance)


def noise(sigma, seed=0, time=TIME):
    return np.random.default_rng(seed).normal(0, sigma, len(time))


def ramp(start, seconds, time=TIME):
    return np.clip((time - start) / seconds, 0, 1)


def log_of(*streams, vehicle="multirotor", autopilot="ardupilot", **parameters):
    """With a barometer to keep its clock, unless it is given one."""
    if all(one.name != "baro" for one in streams):
        streams = (*streams, stream("baro", height=noise(0.1) + 10 * ALOFT))
    history = {name: ((0, 0.0, value),) for name, value in parameters.items()}
    info = {"vehicle": vehicle, "autopilot": autopilot}
    return Log("made up", "dataflash", streams, info=info, parameters=history)


def checked(log, flight=FLIGHT, results=None):
    """A `flight` of None is the whole log, with the ending that it shows."""
    (recording,) = recordings(log)
    results = results or CheckResults()
    flight = flight or replace(next(find_flights(recording)), start=0.0, take_off=0.0, ground=0.0)
    run_checks(recording, flight, results, 0.01, SYSTEMS)
    return results


def gist(results):
    return [(one.source, one.kind, one.severity) for one in results.known()]


def sources(results):
    """Those that were checked."""
    return {size.source for one in results.every() for size in one.sensitivity}
