"""The closed loop of a built-in design: the plant's side (`flight`) and the compiled controller.

They meet through readings and commands. Only an ideal design is handed more, through
`control.ideal`. Memory upsets (`upsets`) change the controller's words from outside.
"""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.control import step as controller
from trimtab.control.ideal import reveal_noise, reveal_plant
from trimtab.control.multiple_hypothesis import name_leader
from trimtab.control.workspace import KINDS, ControlArrays
from trimtab.jit.addresses import call
from trimtab.jit.compile import helper, lean_kernel, routine
from trimtab.jit.handles import apart, borrow
from trimtab.jit.program import words_of
from trimtab.jit.records import Records
from trimtab.jit.vectors import short
from trimtab.simulation.scheduled import ScheduledFault
from trimtab.studies import flight
from trimtab.studies.draws import Drawn
from trimtab.studies.flight import Course, FlightFlags, Scores
from trimtab.studies.plants import Told
from trimtab.studies.upsets import Computer, GainBackup, upset

_NONE = np.zeros((0, 0), np.int64)
_UNTOLD = Told(_NONE, _NONE > 0, _NONE, np.zeros((0, 0, 0)))


class _Loop(NamedTuple):
    """The addresses of `flight`'s entries and of what they take, and views of the block."""

    begin: int
    exchange: int
    block: int
    tables: int
    halted: Ints  # (1,)
    active: Ints  # (1,)
    command: Floats
    readings: Floats  # For an ideal design they are the corrected ones.
    noise_gains: Floats
    noise_variances: Floats
    known_gains: Floats
    known_offsets: Floats
    targets: Floats
    upsets: Records[ScheduledFault]  # (R, U), which are used up
    computer: Computer
    told: Told  # empty unless the design is ideal
    flags: Records[FlightFlags]
    named: Ints
    trace: Floats


def fly(
    drawn: Drawn,
    told: Told | None,
    control: ControlArrays,
    computer: Computer,
    course: Course,
    scores: Scores,
) -> None:
    """Fly each flight from the start, and fill in its scores."""
    program = flight.for_one_flight(drawn.layout)
    block = flight.new_blocks(drawn.layout, drawn.flights)
    words = words_of(flight.tables_of(drawn.flights, course, scores))
    own = flight.fields_of(drawn.layout, block)
    injector = own["injector"]
    loop = _Loop(
        begin=program.addresses["begin"],
        exchange=program.addresses["exchange"],
        block=block.ctypes.data,
        tables=words.ctypes.data,
        halted=own["halted"],
        active=injector["active"],
        command=own["command"][0],
        readings=injector["corrected" if told else "readings"][0],
        noise_gains=injector["noise_gains"][0],
        noise_variances=injector["noise_variances"][0],
        known_gains=injector["known_gains"][0],
        known_offsets=injector["known_offsets"][0],
        targets=course.targets,
        upsets=drawn.upsets.copy(),
        computer=computer,
        told=told or _UNTOLD,
        flags=scores.flags,
        named=scores.named,
        trace=scores.trace,
    )
    _fly(control, loop)


def restart(control: ControlArrays) -> None:
    """Design the regulator, by flying no flight: one kernel for both compiles once."""
    word, row, rows = np.zeros(1, np.int64), np.zeros(1), np.zeros((1, 1))
    computer = Computer(0.0, 0.0, 0, 0, 0, False, GainBackup.zeros(1), rows)
    scores = FlightFlags.zeros(0), np.zeros((0, 0, 0), np.int64), rows
    views = word, word, row, row, row, row, row, row, rows, ScheduledFault.zeros(0, 0)
    _fly(control, _Loop(0, 0, 0, 0, *views, computer, _UNTOLD, *scores))


@lean_kernel
def _fly(control: ControlArrays, loop: _Loop) -> None:
    _fly_all(borrow(control), borrow(loop))


@routine
def _fly_all(control: ControlArrays, loop: _Loop) -> None:
    apart()
    status = control.bank.status[0]
    for run in range(len(loop.flags) or 1):
        controller.restart(control)
        if not len(loop.flags):
            return
        flags, segment = loop.flags[run], -1
        call(loop.begin, loop.block, loop.tables, run)
        for k in range(len(loop.targets)):
            call(loop.exchange, loop.block, loop.tables, k)
            if not loop.halted[0]:
                segment = _step(control, loop, run, k, segment)
            flags.unstabilisable |= not status.stabilisable
            flags.unobservable |= not status.observable
            flags.misfit |= control.monitor.status[0].misfit
            for i in range(status.n if len(loop.trace) else 0):
                short()
                loop.trace[k, 2 * status.p + status.n + i] = control.bank.x[0, i]
        call(loop.exchange, loop.block, loop.tables, len(loop.targets))
        name_leader(control.monitor, control.glr)
        for b in range(len(control.glr.named)):
            for kind in range(KINDS):
                short()
                loop.named[run, b, kind] = control.glr.named[b, kind]


@helper
def _step(control: ControlArrays, loop: _Loop, run: int, k: int, last: int) -> int:
    """Returns the segment of `told` that the coming step is in. That of the `last` is given."""
    told, active, segment = loop.told, loop.active[0], last
    ideal = len(told.which) > 0
    if ideal and active:
        reveal_noise(control, loop.noise_gains, loop.noise_variances)
    controller.observe(control, loop.readings)
    if loop.upsets.shape[1]:
        upset(control, loop.computer, loop.upsets[run, :], ideal)
    while ideal and told.firsts[run, segment + 1] <= k + 1:
        segment += 1
    if ideal and (active or segment != last):
        plant, faulty = told.matrices[told.which[run, segment]], told.faulty[run, segment]
        gains, offsets, p = loop.known_gains, loop.known_offsets, len(loop.command)
        reveal_plant(control, plant, faulty, segment != last, gains, offsets, offsets[p:])
    controller.decide(control, loop.targets[k])
    for j in range(len(loop.command)):
        short()
        loop.command[j] = control.regulator.command[j]
    return segment
