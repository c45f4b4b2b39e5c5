"""The closed loop of a built-in design: the plant's side (`flight`) and the compiled controller.

They meet through readings and commands. Only an ideal design is handed more, through
`control.ideal`. Memory upsets (`upsets`) change the controller's words from outside.
"""

from typing import NamedTuple

from trimtab.control import step as controller
from trimtab.control.ideal import reveal_noise, reveal_plant
from trimtab.control.multiple_hypothesis import name_leader
from trimtab.control.workspace import KINDS, ControlArrays
from trimtab.jit.compile import helper, lean_kernel, routine
from trimtab.jit.handles import apart, borrow
from trimtab.jit.vectors import copy_row, short
from trimtab.studies.flight import Course, Flights, Scores, actuate, begin, record, score, sense
from trimtab.studies.upsets import Computer, upset


class FlownDesign(NamedTuple):
    control: ControlArrays
    computer: Computer
    ideal: bool
    course: Course


@lean_kernel
def fly(flights: Flights, design: FlownDesign, scores: Scores) -> None:
    """Fly each flight from the start, and fill in its scores."""
    _fly_all(borrow(flights), borrow(design), borrow(scores))


@routine
def _fly_all(flights: Flights, design: FlownDesign, scores: Scores) -> None:
    apart()
    plant, control, course = flights.plant, design.control, design.course
    status, command = control.bank.status[0], control.regulator.command
    for flight in range(len(flights.keys)):
        begin(flights, flight)
        controller.restart(control)
        flags = scores.flags[flight]
        for k in range(len(course.targets)):
            if not plant.status[0].diverged:
                _step(flights, design, k)
            flags.unstabilisable |= not status.stabilisable
            flags.unobservable |= not status.observable
            flags.misfit |= control.monitor.status[0].misfit
            score(plant, course, command, scores, k)
            if len(scores.trace):
                line = scores.trace[k]
                record(flights, course, command, line)
                copy_row((), line[2 * status.p + status.n :], control.bank.x[0, : status.n])
        name_leader(control.monitor, control.glr)
        for b in range(len(control.glr.named)):
            for kind in range(KINDS):
                short()
                scores.named[flight, b, kind] = control.glr.named[b, kind]


@helper
def _step(flights: Flights, design: FlownDesign, k: int) -> None:
    plant, injector, control, ideal = flights.plant, flights.injector, design.control, design.ideal
    active = sense(flights, k)
    if ideal and active:
        reveal_noise(control, injector.noise_gains, injector.noise_variances)
    controller.observe(control, injector.corrected if ideal else injector.readings)
    if active:
        upset(control, design.computer, injector.faults, ideal)
    if ideal:
        place = plant.status[0].variant, plant.status[0].segment
        faulty, new = (
            plant.variants.segments[place].faulty,
            plant.variants.segments[place].first == k + 1,
        )
        if active or new:
            gains, offsets = injector.known_gains, injector.known_offsets
            terms = offsets[plant.travel.shape[1] + 1 + plant.n :]
            reveal_plant(control, flights.told[place], faulty, new, gains, offsets, terms)
    controller.decide(control, design.course.targets[k])
    actuate(flights, control.regulator.command, k)
