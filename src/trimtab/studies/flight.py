"""The plant's side of a closed loop, and the score of a flight. Any controller can close it.

plant ─▶ signal paths ─▶ injector ── readings ──▶
plant ◀─ injector ◀───── servos ◀─── commands ───
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints
from trimtab.jit.compile import helper, routine
from trimtab.jit.records import Record, Records
from trimtab.jit.vectors import copy_row, short
from trimtab.simulation import injector as inject
from trimtab.simulation.hardware import Hardware, move, read
from trimtab.simulation.plant import DIVERGED, TruePlant, advance, drive, reset


class Flights(NamedTuple):
    """The plants and faults of R flights, which every design meets."""

    plant: TruePlant
    hardware: Hardware
    injector: inject.Injector
    keys: NDArray[np.uint64]  # (R,): of each flight's random numbers
    faults: Records[inject.ScheduledFault]  # (R, F)
    onsets: Ints  # (R, the scenario's faults): their first samples
    told: Floats  # (V, S, rows, width): each variant and segment, as an ideal design is told of it


class Course(NamedTuple):
    """What a design is to do in every flight. Columns are the design model's (u, 1, x)."""

    settle: int  # the first sample that is scored
    targets: Floats  # (steps, p + 1 + n)
    bounds: Floats  # (p + 1 + n,): the largest deviations outside the failed state
    places: Ints  # (p + 1 + n,): in the plant's point; -1 for a state that the plant lacks


class Deviation(Record):
    """Of one command or state from its target, over the scored samples."""

    total: float
    squares: float
    peak: float
    final: float


class FlightFlags(Record):
    failed: int  # scored samples in the failed state
    diverged: bool
    errors: bool  # whether a user's controller raised one, or gave no usable command
    unstabilisable: bool  # whether the controller ever said so
    unobservable: bool
    misfit: bool


class Scores(NamedTuple):
    """Of R flights."""

    deviations: Records[Deviation]  # (R, p + 1 + n)
    flags: Records[FlightFlags]  # (R,)
    named: Ints  # (R, S + n, KINDS): the sample at which the controller named each fault, or -1
    trace: Floats  # (steps or 0, 2 (p + n) + m): commands, positions, states, estimates, readings


@helper
def begin(flights: Flights, flight: int) -> None:
    reset(flights.plant, flight, flights.keys[flight])
    inject.load(flights.injector, flights.faults[flight, :], flights.keys[flight])


@helper
def sense(flights: Flights, k: int) -> bool:
    """Step to sample k, and set the injector's readings. Returns whether a fault is active."""
    plant, injector, perfect = flights.plant, flights.injector, flights.hardware.perfect
    advance(plant, k)
    for i in range(len(injector.readings)):
        short()
        reading = plant.readings[i] + plant.noise[i] if perfect else _read(flights, i, k)
        plant.readings[i] = reading if plant.sampled[k, i] else math.nan
    inject.corrupt_readings(injector, k, plant.readings, plant.noise)
    return inject.update_drivers(injector, k, plant.point, plant.travel)


@routine
def _read(flights: Flights, i: int, k: int) -> float:
    plant, hardware = flights.plant, flights.hardware
    path = hardware.paths[plant.status[0].flight, i]
    delay = inject.added_delay(flights.injector, inject.READING, i, k)
    return read(hardware, path, i, k, plant.readings[i], plant.noise[i], delay)


@helper
def actuate(flights: Flights, command: Floats, k: int) -> None:
    """Set the plant's inputs and terms for the step that leaves sample k."""
    plant, injector, p = flights.plant, flights.injector, flights.plant.travel.shape[1]
    for j in range(p):
        short()
        position = command[j] if flights.hardware.perfect else _move(flights, j, k, command[j])
        drive(plant, j, inject.delivered(injector, j, position))
    for d in range(p + 1 + plant.n, len(injector.gains)):
        short()
        drive(plant, d, inject.delivered(injector, d, 0.0))


@routine
def _move(flights: Flights, j: int, k: int, command: float) -> float:
    plant, hardware = flights.plant, flights.hardware
    servo = hardware.servos[plant.status[0].flight, j]
    delay = inject.added_delay(flights.injector, inject.DRIVER, j, k)
    return move(hardware, servo, j, k, command, delay, plant.travel)


@helper
def score(plant: TruePlant, course: Course, command: Floats, scores: Scores, k: int) -> None:
    flight, p = plant.status[0].flight, plant.travel.shape[1]
    flags = scores.flags[flight]
    flags.diverged = failed = plant.status[0].diverged
    if k < course.settle:
        return
    for d in range(len(course.bounds)):
        short()
        # A state that the plant lacks has no weight, bound or index, so any value will do.
        value = (
            min(max(command[d], -DIVERGED), DIVERGED) if d < p else plant.point[course.places[d]]
        )
        error, deviation = value - course.targets[k, d], scores.deviations[flight, d]
        deviation.total += error
        deviation.squares += error * error
        deviation.peak, deviation.final = max(deviation.peak, abs(error)), error
        failed |= abs(error) > course.bounds[d]
    flags.failed += failed


@routine
def record(flights: Flights, course: Course, command: Floats, line: Floats) -> None:
    """Write a line of the trace, but for the estimates."""
    point, readings = flights.plant.point, flights.injector.readings
    p = flights.plant.travel.shape[1]
    copy_row((), line, command[:p])
    copy_row((), line[p:], point[:p])
    for d in range(p + 1, len(course.places)):
        line[p - 1 + d] = point[course.places[d]] if course.places[d] >= 0 else math.nan
    copy_row((), line[len(line) - len(readings) :], readings)
