"""The plant's side of a closed loop, and the score of a flight. Any controller can close it.

plant ─▶ signal paths ─▶ injector ── readings ──▶
plant ◀─ injector ◀───── servos ◀─── commands ───

This is staged code (`jit.lanes`), for a block of flights side by side or for one alone. A flight
is `begin`, then `sense` and `act` for each sample, and `finish`.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints
from trimtab.jit import lanes
from trimtab.jit.lanes import Memory, Value, outlined, record, span, when, where
from trimtab.jit.program import Program, compiled_once
from trimtab.jit.records import Record, Records
from trimtab.jit.vectors import aligned_zeros
from trimtab.model.faults import PARAMETER
from trimtab.simulation import hardware
from trimtab.simulation.injector import MATRICES
from trimtab.simulation.plant import DIVERGED, Plant
from trimtab.simulation.scheduled import Injector, Schedule, ScheduledFault


class Deviation(Record):
    """Of one command or state from its target, over the scored samples."""

    total: float
    squares: float
    peak: float
    final: float


class Layout(NamedTuple):
    """All that the code depends on. Columns are the design model's (u, 1, x)."""

    plant: Plant
    injector: Injector
    inputs: int
    places: tuple[int, ...]  # of the design model's states among the plant's, or -1
    scored: tuple[int, ...]  # the columns that have a weight, a bound or an index
    saturates: bool
    perfect: bool  # There is no delay or other imperfection in a servo or a signal path.
    varied: int  # how many constants the plant has, if they may differ between flights; else 0

    def given(self, faults: int) -> np.dtype[np.void]:
        """What is drawn for one flight."""
        return record(
            key=np.uint64,  # of its random numbers
            ends=2 * self.plant.states,  # each state's lowest and highest value
            servos=(hardware.Servo.DTYPE, self.inputs),
            paths=(hardware.SignalPath.DTYPE, self.plant.sensors),
            faults=(ScheduledFault.DTYPE, faults),
        )

    @property
    def sums(self) -> np.dtype[np.void]:
        """A flight's score. `failed` counts the scored samples in the failed state."""
        columns = self.inputs + 1 + len(self.places)
        return record(failed=float, diverged=float, deviations=(Deviation.DTYPE, columns))

    def block(self, width: int) -> np.dtype[np.void]:
        """It goes on with the faults, and then a ring of past values for each sensor and input."""
        return record(
            command=self.inputs,
            halted=np.int64,  # Its plant has diverged, and all stays as it is.
            flight=np.int64,
            variant=np.int64,
            positions=self.inputs,  # of the servos, before any fault
            sums=self.sums,
            injector=self.injector.state,
            plant=self.plant.state,
            constants=self.varied * (width > 1),
            given=self.given(0),
        )


class Flights(NamedTuple):
    """The plants and faults of R flights, which every design meets.

    A flight's plant is in the next of its S segments each time that a fault in a parameter starts
    or stops.
    """

    runs: int
    given: NDArray[np.void]  # (R,), as in `Layout`
    words: int  # of 8 bytes, in each of those
    schedule: Schedule
    constants: Floats  # (V, …): of each variant of the plant
    variants: Ints  # (R, S): which of them
    segments: int
    travel: Floats  # (p, 2): each actuator's lowest and highest position
    unread: Floats  # (steps, m): NaN where a sensor has no reading, and else zero
    ring: int  # the length of each


class Course(NamedTuple):
    """What a design is to do in every flight."""

    steps: int
    settle: int  # the first sample that is scored
    targets: Floats  # (steps, p + 1 + n)
    bounds: Floats  # (p + 1 + n,): the largest deviations outside the failed state


class Tables(NamedTuple):
    flights: Flights
    course: Course
    sums: NDArray[np.void]  # (R,), as in `Layout`
    traced: bool
    trace: Floats  # (steps or 0, 2 (p + n) + m): commands, positions, states, estimates, readings
    blocks: int = 1  # that `exchange` steps
    stride: int = 0  # between them, in words


def new_blocks(layout: Layout, flights: Flights, width: int = 1, count: int = 1) -> Floats:
    """Memory for so many blocks, a row each."""
    rings = flights.ring * (layout.plant.sensors + layout.inputs) * (not layout.perfect)
    words = (layout.block(width).itemsize - layout.given(0).itemsize) // 8 + flights.words
    return aligned_zeros(count, width * (words + rings))


def fields_of(layout: Layout, blocks: Floats) -> NDArray[np.void]:
    """Blocks of one lane, as records."""
    return np.ndarray(len(blocks), layout.block(1), blocks, strides=blocks.strides[:1])


@outlined
def begin(layout: Layout, block: Memory, tables: Any, first: Value) -> None:
    """Load the flights from the `first` on. Lanes past the last flight repeat it."""
    flights, words = tables.flights, block.viewed(np.int64)
    for word in span(0, (block.dtype.itemsize - layout.given(0).itemsize) // 8):
        words[word] = 0
    for lane in span(0, block.width):
        own, flight = block.lane(lane), lanes.least(first + lane, flights.runs - 1)
        own.flight, own.variant = flight, -1
        for word in span(0, flights.words):
            own.given.viewed(float)[word] = flights.given[flight * flights.words + word]
    block.positions.put(block.given.servos[j].start for j in range(layout.inputs))
    layout.plant.begin(block.plant, block.given.key)
    layout.injector.begin(block.injector)
    if layout.varied:
        _choose_variant(layout, block, tables, first.zeros())


@outlined
def _choose_variant(layout: Layout, block: Memory, tables: Any, k: Value) -> None:
    flights, before = tables.flights, block.variant
    block.variant = block.flight * flights.segments
    for row in span(0, flights.schedule.faults):
        fault = block.given.faults[row]
        for edge in fault.first, fault.stop:
            block.variant += (fault.place == MATRICES) & (edge <= k)
    block.variant = flights.variants.each(block.variant)
    if block.width > 1:
        with when(block.variant != before):
            for lane in span(0, block.width):
                own = block.lane(lane)
                for c in span(0, layout.varied):
                    own.constants[c] = flights.constants[own.variant * layout.varied + c]


def _constants(layout: Layout, block: Memory, tables: Any) -> Any:
    if layout.varied and block.width > 1:
        return block.constants
    return tables.flights.constants[block.variant * layout.varied if layout.varied else 0 :]


def _ring(block: Memory, flights: Any, channel: Value) -> Any:
    return block.given.faults[flights.schedule.faults :].viewed(float)[channel * flights.ring :]


@outlined
def sense(layout: Layout, block: Memory, tables: Any, k: Value) -> None:
    """Step to sample k, and set the injector's readings."""
    plant, injector, flights, given = layout.plant, layout.injector, tables.flights, block.given
    ends, faults = given.ends if layout.saturates else None, (given.faults, flights.schedule, k)
    draws = plant.move(block.plant, _constants(layout, block, tables), k, ends)
    for row in span(0, flights.schedule.faults) if (MATRICES, PARAMETER) in injector.kinds else ():
        with when((given.faults[row].first == k) | (given.faults[row].stop == k)):
            _choose_variant(layout, block, tables, k)
    plant.read(block.plant, _constants(layout, block, tables), k, draws)
    injector.prepare(block.injector, *faults)
    signals, noise, unread = (
        block.plant.signals,
        block.plant.noise,
        flights.unread[k * plant.sensors :],
    )
    for i in range(plant.sensors) if layout.perfect else ():
        block.injector.readings[i] = signals[i] + noise[i] + unread[i]
    for c in () if layout.perfect else span(0, plant.sensors):
        path = given.paths[c], _ring(block, flights, c), flights.ring
        reading = hardware.read(*path, k, signals[c], noise[c], block.injector.late_readings[c])
        block.injector.readings[c] = reading + unread[c]
    injector.corrupt_readings(block.injector, *faults, noise)
    injector.update_drivers(block.injector, *faults, block.plant.drivers, flights.travel)


@outlined
def act(layout: Layout, block: Memory, tables: Any, k: Value) -> None:
    """Set the plant's inputs and terms for the step that leaves sample k, and score that sample."""
    with when(block.halted == 0):
        _actuate(layout, block, tables.flights, k)
    block.halted = block.plant.diverged
    with when(k >= tables.course.settle):
        _score(layout, block, tables.course, k)
    with when(tables.traced):
        _record(layout, block.lane(0), trace_line(layout, tables, k))


def _actuate(layout: Layout, block: Memory, flights: Any, k: Value) -> None:
    p, travel, injector = layout.inputs, flights.travel, block.injector
    for c in () if layout.perfect else span(0, p):
        servo = block.given.servos[c], _ring(block, flights, layout.plant.sensors + c), flights.ring
        moved = hardware.move(
            *servo, k, block.command[c], block.positions[c], injector.late_drivers[c]
        )
        block.positions[c] = moved.clip(travel[2 * c], travel[2 * c + 1])
    for j, position in enumerate((block.command if layout.perfect else block.positions).take(p)):
        delivered = layout.injector.delivered(injector, j, position)
        block.plant.drivers[j] = delivered.clip(travel[2 * j], travel[2 * j + 1])
    for d in range(p, layout.plant.drivers):
        block.plant.drivers[d] = layout.injector.delivered(injector, d, 0.0)


def _score(layout: Layout, block: Memory, course: Any, k: Value) -> None:
    p, failed, bounds = layout.inputs, block.halted != 0, course.bounds
    targets = course.targets[k * (p + 1 + len(layout.places)) :]
    for d in layout.scored:
        if d < p:
            error = block.command[d].clip(-DIVERGED, DIVERGED) - targets[d]
        else:
            error = block.plant.x[layout.places[d - p - 1]] - targets[d]
        deviation = block.sums.deviations[d]
        deviation.total += error
        deviation.squares += error * error
        deviation.peak, deviation.final = lanes.most(deviation.peak, abs(error)), error
        failed |= abs(error) > bounds[d]
    block.sums.failed += where(failed, 1.0, 0.0)


def trace_line(layout: Layout, tables: Any, k: Value) -> Any:
    return tables.trace[k * (2 * (layout.inputs + len(layout.places)) + layout.plant.sensors) :]


def _record(layout: Layout, own: Memory, line: Memory) -> None:
    """Write a line of the trace, but for the estimates."""
    p, n = layout.inputs, len(layout.places)
    states = [own.plant.x[i] if i >= 0 else math.nan for i in layout.places]
    line.put([*own.command.take(p), *own.plant.drivers.take(p), *states])
    line[2 * (p + n) :].put(own.injector.readings.take(layout.plant.sensors))


@outlined
def finish(layout: Layout, block: Memory, tables: Any, _: Value) -> None:
    """Store the scores."""
    block.sums.diverged, words = block.halted, layout.sums.itemsize // 8
    for lane in span(0, block.width):
        own = block.lane(lane)
        for word in span(0, words):
            tables.sums[own.flight * words + word] = own.sums.viewed(float)[word]


def _exchange(layout: Layout, first: Memory, tables: Any, k: Value) -> None:
    """In each of several blocks: act on the command of sample k − 1, and sense sample k."""
    for run in span(0, tables.blocks):
        block = first.viewed(float)[run * tables.stride :].viewed(first.dtype)
        with when(k > 0):
            act(layout, block, tables, k - 1)
        with when((k < tables.course.steps) & (block.halted == 0)):
            sense(layout, block, tables, k)
        with when(k == tables.course.steps):
            finish(layout, block, tables, k)


@compiled_once
def for_one_flight(layout: Layout) -> Program:
    """For a controller outside the program, which is given `begin` and `exchange`."""
    return Program({"begin": begin, "exchange": _exchange}, layout.block(1), Tables, 1, layout)


class FlightFlags(Record):
    errors: bool  # whether a user's controller raised one, or gave no usable command
    unstabilisable: bool  # whether the controller ever said so
    unobservable: bool
    misfit: bool


class Scores(NamedTuple):
    """Of R flights."""

    sums: NDArray[np.void]  # (R,), as in `Layout`
    flags: Records[FlightFlags]  # (R,)
    named: Ints  # (R, S + n, KINDS): the sample at which the controller named each fault, or -1
    trace: Floats  # as in `Tables`


def tables_of(flights: Flights, course: Course, scores: Scores) -> Tables:
    return Tables(flights, course, scores.sums, len(scores.trace) > 0, scores.trace)
