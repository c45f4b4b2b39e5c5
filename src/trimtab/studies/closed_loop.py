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


class FlightPlan(NamedTuple):
    """What one design is to do in every flight. Columns are (u, 1, x)."""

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


class ClosedLoop(NamedTuple):
    plant: TruePlant
    injector: inject.Injector
    control: ControlArrays
    computer: Computer
    plan: FlightPlan
    keys: NDArray[np.uint64]  # (R,): of each flight's random numbers
    faults: Records[inject.ScheduledFault]  # (R, F)
    scores: Scores


@lean_kernel
def fly(loop: ClosedLoop) -> None:
    """Fly each of the R flights from the start, and fill in `loop.scores`."""
    _fly_all(borrow(loop))


@routine
def _fly_all(loop: ClosedLoop) -> None:
    apart()
    for flight in range(len(loop.keys)):
        reset(loop.plant, flight, loop.keys[flight])
        inject.load(loop.injector, loop.faults[flight, :], loop.keys[flight])
        controller.restart(loop.control)
        for k in range(len(loop.plan.targets)):
            if not loop.plant.status[0].diverged:
                _step(loop, k)
            _score(loop, flight, k)
            if len(loop.scores.trace):
                _record(loop, loop.scores.trace[k])
        name_leader(loop.control.bank, loop.control.glr)
        for b in range(len(loop.control.glr.named)):
            for kind in range(KINDS):
                short()
                loop.scores.named[flight, b, kind] = loop.control.glr.named[b, kind]


@helper
def _step(loop: ClosedLoop, k: int) -> None:
    plant, injector, control, ideal = loop.plant, loop.injector, loop.control, loop.plan.ideal
    advance(plant, k)
    inject.corrupt_readings(injector, k, plant.readings, plant.noise)
    active = inject.update_drivers(injector, k, plant.point, plant.travel)
    if ideal and active:
        reveal_noise(control, injector.noise_gains, injector.noise_variances)
    controller.observe(control, injector.corrected if ideal else injector.readings)
    if active:
        upset(control, loop.computer, injector.faults, ideal)
    if ideal:
        place = plant.status[0].variant, plant.status[0].segment
        faulty, new = plant.segments[place].faulty, plant.segments[place].first == k + 1
        if active or new:
            gains, offsets = injector.known_gains, injector.known_offsets
            reveal_plant(control, plant.matrices[place], faulty, new, gains, offsets)
    controller.decide(control, loop.plan.targets[k])
    p = plant.travel.shape[1]
    for j in range(p):
        short()
        drive(plant, j, inject.delivered(injector, j, control.regulator.command[j]))
    for d in range(p + 1 + plant.n, len(injector.gains)):
        short()
        drive(plant, d, inject.delivered(injector, d, 0.0))


@helper
def _score(loop: ClosedLoop, flight: int, k: int) -> None:
    plan, flags, status = loop.plan, loop.scores.flags[flight], loop.control.bank.status[0]
    flags.unstabilisable |= not status.stabilisable
    flags.unobservable |= not status.observable
    flags.diverged = failed = loop.plant.status[0].diverged
    if k < plan.settle:
        return
    command, point = loop.control.regulator.command, loop.plant.point
    for d in range(len(plan.bounds)):
        short()
        value = min(max(command[d], -DIVERGED), DIVERGED) if d < status.p else point[d]
        error, deviation = value - plan.targets[k, d], loop.scores.deviations[flight, d]
        deviation.total += error
        deviation.squares += error * error
        deviation.peak, deviation.final = max(deviation.peak, abs(error)), error
        failed |= abs(error) > plan.bounds[d]
    flags.failed += failed


@helper
def _record(loop: ClosedLoop, line: Floats) -> None:
    f, point = loop.control.bank, loop.plant.point
    n, p, h = f.status[0].n, f.status[0].p, f.status[0].leader
    command, readings, place = loop.control.regulator.command, loop.injector.readings, 0
    for part in (command[:p], point[:p], point[p + 1 : p + 1 + n], f.x[h, :n], readings):
        copy_row((), line[place:], part)
        place += len(part)
