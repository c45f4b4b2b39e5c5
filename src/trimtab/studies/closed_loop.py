"""The closed loop: it joins the true plant, the fault injector and the controller, and scores them.

    plant ── sound readings ──▶ injector ── readings ──▶ controller
    plant ◀── positions ─────── injector ◀── commands ── controller

Only an ideal design is handed more, through `control.ideal`. Memory upsets (`upsets`) change the
controller's words from outside.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints
from trimtab.control import step as controller
from trimtab.control.ideal import reveal_noise, reveal_plant
from trimtab.control.multiple_hypothesis import name_leader
from trimtab.control.workspace import KINDS, ControlArrays
from trimtab.jit.compile import helper, lean_kernel, routine
from trimtab.jit.handles import apart, borrow
from trimtab.jit.records import Record, Records
from trimtab.jit.vectors import copy_row, short
from trimtab.simulation import injector as inject
from trimtab.simulation.plant import DIVERGED, TruePlant, advance, drive, reset
from trimtab.studies.upsets import Computer, upset


class Flights(NamedTuple):
    """The plants and faults of R flights, which every design meets."""

    plant: TruePlant
    injector: inject.Injector
    keys: NDArray[np.uint64]  # (R,): of each flight's random numbers
    faults: Records[inject.ScheduledFault]  # (R, F)
    onsets: Ints  # (R, the scenario's faults): their first samples


class FlownDesign(NamedTuple):
    """A controller, and what it is to do in every flight. Columns are (u, 1, x)."""

    control: ControlArrays
    computer: Computer
    ideal: bool
    settle: int  # the first sample that is scored
    targets: Floats  # (steps, p + 1 + n)
    bounds: Floats  # (p + 1 + n,): the largest deviations outside the failed state


class Deviation(Record):
    """Of one command or state from its target, over the scored samples."""

    total: float
    squares: float
    peak: float
    final: float


class FlightFlags(Record):
    failed: int  # scored samples in the failed state
    diverged: bool
    unstabilisable: bool  # whether the controller ever said so
    unobservable: bool


class Scores(NamedTuple):
    """Of R flights."""

    deviations: Records[Deviation]  # (R, p + 1 + n)
    flags: Records[FlightFlags]  # (R,)
    named: Ints  # (R, S + n, KINDS): the sample at which the controller named each fault, or -1
    trace: Floats  # (steps or 0, 2 (p + n) + m): commands, positions, states, estimates, readings


@lean_kernel
def fly(flights: Flights, design: FlownDesign, scores: Scores) -> None:
    """Fly each flight from the start, and fill in its scores."""
    _fly_all(borrow(flights), borrow(design), borrow(scores))


@routine
def _fly_all(flights: Flights, design: FlownDesign, scores: Scores) -> None:
    apart()
    plant, injector, control = flights.plant, flights.injector, design.control
    for flight in range(len(flights.keys)):
        reset(plant, flight, flights.keys[flight])
        inject.load(injector, flights.faults[flight, :], flights.keys[flight])
        controller.restart(control)
        for k in range(len(design.targets)):
            if not plant.status[0].diverged:
                _step(plant, injector, design, k)
            _score(plant, design, scores, flight, k)
            if len(scores.trace):
                _record(flights, control, scores.trace[k])
        name_leader(control.bank, control.glr)
        for b in range(len(control.glr.named)):
            for kind in range(KINDS):
                short()
                scores.named[flight, b, kind] = control.glr.named[b, kind]


@helper
def _step(plant: TruePlant, injector: inject.Injector, design: FlownDesign, k: int) -> None:
    control, ideal, p = design.control, design.ideal, plant.travel.shape[1]
    advance(plant, k)
    inject.corrupt_readings(injector, k, plant.readings, plant.noise)
    active = inject.update_drivers(injector, k, plant.point, plant.travel)
    if ideal and active:
        reveal_noise(control, injector.noise_gains, injector.noise_variances)
    controller.observe(control, injector.corrected if ideal else injector.readings)
    if active:
        upset(control, design.computer, injector.faults, ideal)
    if ideal:
        place = plant.status[0].variant, plant.status[0].segment
        faulty, new = plant.segments[place].faulty, plant.segments[place].first == k + 1
        if active or new:
            gains, offsets = injector.known_gains, injector.known_offsets
            reveal_plant(control, plant.matrices[place], faulty, new, gains, offsets)
    controller.decide(control, design.targets[k])
    for j in range(p):
        short()
        drive(plant, j, inject.delivered(injector, j, control.regulator.command[j]))
    for d in range(p + 1 + plant.n, len(injector.gains)):
        short()
        drive(plant, d, inject.delivered(injector, d, 0.0))


@helper
def _score(plant: TruePlant, design: FlownDesign, scores: Scores, flight: int, k: int) -> None:
    flags, status = scores.flags[flight], design.control.bank.status[0]
    flags.unstabilisable |= not status.stabilisable
    flags.unobservable |= not status.observable
    flags.diverged = failed = plant.status[0].diverged
    if k < design.settle:
        return
    command, point = design.control.regulator.command, plant.point
    for d in range(len(design.bounds)):
        short()
        value = min(max(command[d], -DIVERGED), DIVERGED) if d < status.p else point[d]
        error, deviation = value - design.targets[k, d], scores.deviations[flight, d]
        deviation.total += error
        deviation.squares += error * error
        deviation.peak, deviation.final = max(deviation.peak, abs(error)), error
        failed |= abs(error) > design.bounds[d]
    flags.failed += failed


@helper
def _record(flights: Flights, control: ControlArrays, line: Floats) -> None:
    f, point = control.bank, flights.plant.point
    n, p, h = f.status[0].n, f.status[0].p, f.status[0].leader
    command, readings, place = control.regulator.command, flights.injector.readings, 0
    for part in (command[:p], point[:p], point[p + 1 : p + 1 + n], f.x[h, :n], readings):
        copy_row((), line[place:], part)
        place += len(part)
