"""Plain LQG for many flights side by side, in one program with the plant (`jit.lanes`).

It is the twin of `control.step` with no fault tests, some ten times as fast, and takes its LQR from
there. As in `control.hypothesis_filter`, z = (y, x) is predicted from (u, 1, x̂), with the
covariance J = Aᵀ P A + N, and each reading j conditions it in turn:

    z ← z + K[j] (y[j] − z[j]),    J ← J − J[j]ᵀ K[j],    K[j] = J[j] / J[j, j].

The gains K depend only on which readings are left out. While those are the ones that the sensors'
periods leave out, all flights share one table of gains. With a gate or a dropout, each has its own.
"""

import functools
import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.control.hypothesis_filter import ROUNDING, SETTLED
from trimtab.control.step import restart
from trimtab.control.workspace import ControlArrays
from trimtab.jit import lanes
from trimtab.jit.compile import lean_kernel, routine
from trimtab.jit.handles import apart, borrow
from trimtab.jit.lanes import (
    Memory,
    Staged,
    Value,
    intrinsic,
    outlined,
    record,
    span,
    total,
    when,
    where,
)
from trimtab.jit.program import Program, compiled_once, vector_lanes, words_of
from trimtab.jit.vectors import aligned_zeros, padded_length
from trimtab.model import Model
from trimtab.model.linear_step import linear_step
from trimtab.simulation.plant import MOST_WRITTEN_OUT, Product, packed
from trimtab.studies import flight
from trimtab.studies.flight import Course, Flights, Layout, Scores
from trimtab.studies.study import DesignSpec

MOST_SIGNALS = 64  # states, sensors and inputs. With more, the code would take seconds to compile.
_MOST_FOR_TWO_VECTORS = 1000  # operations in a step
_MOST_SHARED = 2**22  # numbers in the table of gains


class Form(NamedTuple):
    """All that the controller's code depends on."""

    prediction: Product
    regulator: Product
    actuators: tuple[bool, ...]
    wraps: tuple[float, ...]  # of each sensor
    gate: float  # as a χ², or 0

    @property
    def sizes(self) -> tuple[int, int, int]:
        """Of the states, of the readings, and of z."""
        size, m = len(self.prediction.entries), len(self.wraps)
        return size - m, m, size

    @property
    def work(self) -> int:
        return self.prediction.work + self.regulator.work + math.prod(self.sizes[1:])

    @property
    def state(self) -> np.dtype[np.void]:
        n, m, size = self.sizes
        return record(
            x=n,
            residual=padded_length(size),  # (ŷ − y, x̂)
            feedback=padded_length(len(self.actuators)),
            steady=np.int64,  # consecutive samples in which P has not moved
            K=m * size,
            P=n * n,
            PA=n * size,
            J=size * size,
            prior=size,  # J's diagonal before any reading
        )


class Regulation(NamedTuple):
    """The controller's tables. Those with a first axis of 2 are for the first sample and the rest.

    The command is feeds[k] − (x̂ − x*) L, for the gains L in row `entries[k]` of the `schedule`.
    """

    predictions: Floats  # (2, …): the constants of `Form.prediction`
    A: Floats  # (2, n, m + n)
    N: Floats  # (2, m + n, m + n)
    schedule: Floats
    entries: Ints  # (steps,)
    feeds: Floats  # (steps, p)
    limits: Floats  # (p, 2)
    gains: Floats  # (capacity, m, m + n): the shared K
    capacity: int
    gain_entries: Ints  # (steps,)


class _Tables(NamedTuple):
    loop: flight.Tables
    control: Regulation
    state: Floats  # as in `Form`
    shared: bool  # whether to take the gains from their table


@dataclass(eq=False)
class Lqg:
    """`shared` says whether the table of gains serves, once that is known."""

    form: Form
    tables: Regulation
    stabilisable: bool
    observable: bool
    shared: bool | None


@lean_kernel
def design_only(control: ControlArrays) -> None:
    """For a study that flies nothing else, so that the fault tests are not compiled."""
    _design_only(borrow(control))


@routine
def _design_only(control: ControlArrays) -> None:
    apart()
    restart(control)


def lqg_of(model: Model, design: DesignSpec, control: ControlArrays, course: Course) -> Lqg:
    """From a controller that has just been assembled."""
    plant, status, steps = linear_step(model), control.bank.status[0], course.steps
    (n, m), p = plant.H.shape, plant.inputs
    stages = np.array([plant.first_stage(), plant.stage()])
    stages = stages[:, :, [*range(m), *range(plant.left, plant.left + n)]]
    known, noises = stages[:, : p + 1 + n], stages[:, -n - m :]
    gains = control.regulator.gains[: status.entries, :, :p]
    entries: Ints = np.clip(design.options.horizon - np.arange(steps), 1, len(gains)) - 1
    drifts = course.targets @ known[1, :, m:] - course.targets[:, p + 1 :]
    feeds = course.targets[:, :p].copy()
    for i in range(n):
        feeds -= drifts[:, [i]] * gains[entries, n + i] * design.goal.actuators
    ((prediction,), predictions), ((regulator,), schedule) = packed([known]), packed([gains[:, :n]])
    wraps, gate = tuple(one.wrap for one in model.definition.sensors), design.options.gate**2
    form = Form(prediction, regulator, tuple(design.goal.actuators.tolist()), wraps, gate)
    table = np.empty((min(steps, _MOST_SHARED // (m * (m + n))), m, m + n))
    tables = Regulation(
        predictions=predictions,
        A=known[:, p + 1 :].copy(),
        N=noises.mT @ noises,
        schedule=schedule,
        entries=entries,
        feeds=feeds,
        limits=design.goal.limits.T.copy(),
        gains=table,
        capacity=len(table),
        gain_entries=np.zeros(steps, np.int64),
    )
    return Lqg(form, tables, status.stabilisable, status.observable, False if gate else None)


def fly(layout: Layout, flights: Flights, lqg: Lqg, course: Course, scores: Scores) -> None:
    """Fly each flight from the start, and fill in its scores."""
    program = _program(layout, lqg.form)
    state = aligned_zeros(lqg.form.state.itemsize // 8 * program.width)
    block, loop = (
        flight.new_blocks(layout, flights, program.width),
        flight.tables_of(flights, course, scores),
    )

    def run(entry: str, shared: bool, first: int) -> int:
        words = words_of(_Tables(loop, lqg.tables, state, shared))
        return program.bound(entry, block, words)(first)

    if lqg.shared is None:
        lqg.shared = bool(run("share", False, 0))
    run("fly", False, run("fly", True, 0) if lqg.shared else 0)
    scores.flags["unstabilisable"] = not lqg.stabilisable
    scores.flags["unobservable"] = not lqg.observable


@compiled_once
def _program(layout: Layout, form: Form) -> Program:
    """Two vectors of flights hide the time for which each operation waits for the one before."""
    short = layout.plant.equations.work + form.work <= _MOST_FOR_TWO_VECTORS
    width = vector_lanes() * (1 + short)
    entries = {"share": _share, "fly": _fly}
    return Program(entries, layout.block(width), _Tables, width, layout, form)


def _started(form: Form, block: Memory, tables: Any) -> Memory:
    own: Memory = tables.state.viewed(form.state, block.width)
    for word in span(0, form.state.itemsize // 8):
        own.viewed(float)[word] = 0.0
    return own


def _share(_layout: Layout, form: Form, block: Memory, tables: Any, _: Value) -> Staged:
    """Fill the table of gains. Returns whether they fit."""
    (_n, m, size), own, control = form.sizes, _started(form, block, tables), tables.control
    for k in span(0, tables.loop.course.steps):
        for i in span(0, m):
            block.injector.readings[i] = tables.loop.flights.unread[k * m + i]
        moving = _is_moving(form, own, block.injector.readings).any()
        entry = where(k > 0, control.gain_entries[lanes.most(k - 1, 0)] + moving, 0)
        control.gain_entries[k] = entry
        with when(entry == control.capacity):
            lanes.leave(0)
        with when(moving):
            _step_covariance(form, own, block.injector.readings, control, k)
            for i in span(0, m * size):
                control.gains[entry * (m * size) + i] = own.lane(0).K[i]
    return 1


def _fly(layout: Layout, form: Form, block: Memory, tables: Any, first: Value) -> Staged:
    """Fly the flights from the `first` on. Returns the first that the shared gains do not serve."""
    loop, n = tables.loop, form.sizes[0]
    for start in span(first, loop.flights.runs, block.width):
        flight.begin(layout, block, loop, start)
        own = _started(form, block, tables)
        for k in span(0, loop.course.steps):
            with when(block.halted == 0):
                flight.sense(layout, block, loop, k)
                with when(tables.shared & _is_unusual(form, block, loop.flights, k)):
                    lanes.leave(start)
                _estimate(form, own, block, tables, k)
                _command(form, own, block, tables, k)
            flight.act(layout, block, loop, k)
            with when(loop.traced):
                estimates = flight.trace_line(layout, loop, k)[2 * layout.inputs + n :]
                estimates.put(own.lane(0).x.take(n))
        flight.finish(layout, block, loop, start)
    return loop.flights.runs


def _is_unusual(form: Form, block: Memory, flights: Any, k: Value) -> Staged:
    """Whether a reading is missing, other than between a slow sensor's samples."""
    m = form.sizes[1]
    pairs = zip(block.injector.readings.take(m), flights.unread[k * m :].take(m), strict=True)
    lost: Value = functools.reduce(operator.or_, ((y != y) & (due == due) for y, due in pairs))
    return lost & (block.halted == 0)


def _may_settle(form: Form, readings: Memory) -> Value:
    present: Value = functools.reduce(operator.and_, (y == y for y in readings.take(form.sizes[1])))
    return present & (not form.gate)


def _is_moving(form: Form, own: Memory, readings: Memory) -> Staged:
    """Whether the covariance must be stepped."""
    return ~(_may_settle(form, readings) & (own.steady > 1))


def _estimate(form: Form, own: Memory, block: Memory, tables: Any, k: Value) -> None:
    (n, m, size), control, readings = form.sizes, tables.control, block.injector.readings
    point = [*block.command.take(len(form.actuators)), 1.0, *own.x.take(n)]
    constants = control.predictions[where(k > 0, len(point) * padded_length(size), 0) :]
    form.prediction.apply(point, constants, own.residual)
    for i, (reading, turn) in enumerate(zip(readings.take(m), form.wraps, strict=True)):
        error = own.residual[i] - reading
        error = error - turn * intrinsic("floor", error / turn + 0.5) if turn else error
        own.residual[i] = where(reading == reading, error, 0.0)
    if not form.gate:
        with when(tables.shared):
            _update(form, own, control.gains[control.gain_entries[k] * (m * size) :])
    with when(~tables.shared):
        with when(_is_moving(form, own, readings)):
            _step_covariance(form, own, readings, control, k)
        _update(form, own, own.K)


def _update(form: Form, own: Memory, K: Memory) -> None:
    (n, m, size), innovations = form.sizes, list[Value]()

    def conditioned(c: Staged) -> Staged:
        column = K[c:]
        return total([own.residual[c], *(e * column[j * size] for j, e in enumerate(innovations))])

    for c in range(m):
        innovations.append(-conditioned(c))
    for i in range(n) if m * n <= MOST_WRITTEN_OUT else span(0, n):
        own.x[i] = conditioned(m + i)


@outlined
def _step_covariance(form: Form, own: Memory, readings: Memory, control: Any, k: Value) -> None:
    """Predict and update P, and set K, in the lanes where they are moving."""
    (n, m, size), J, moving = form.sizes, own.J, _is_moving(form, own, readings)
    A, N = control.A[where(k > 0, n * size, 0) :], control.N[where(k > 0, size * size, 0) :]
    for i in span(0, size * size):
        J[i] = N[i]
    for i in span(0, n * size):
        own.PA[i] = 0.0
    for i, c, a in _entries(A, n, size):
        for r in span(0, n):
            own.PA[r * size + c] += own.P[r * n + i] * a
    for i, r, a in _entries(A, n, size):
        for c in span(r, size):  # Only the upper triangle is used.
            J[r * size + c] += own.PA[i * size + c] * a
    for i in span(0, size):
        own.prior[i] = J[i * (size + 1)]
    for j in span(0, m):
        row, K, error = J[j * size :], own.K[j * size :], own.residual[j]
        usable = (row[j] > ROUNDING * own.prior[j]) & (readings[j] == readings[j])
        if form.gate:
            usable &= ~(form.gate * own.prior[j] < error * error)
            own.residual[j] = where(usable, error, 0.0)
        inverse = where(usable, 1.0 / row[j], 0.0)
        for i in span(j + 1, size):
            gain = row[i] * inverse
            K[i] = where(moving, gain, K[i])
            with when(gain != 0.0):
                for c in span(i, size):
                    J[i * size + c] += -gain * row[c]
    own.steady = where(moving, where(_may_settle(form, readings) & (k > 0), own.steady + 1, 0), 2)
    for i in span(0, n):
        row = J[(m + i) * size + m :]
        settled = abs(row[i] - own.P[i * (n + 1)]) <= SETTLED * row[i]
        own.steady, row[i] = where(settled | ~moving, own.steady, 0), lanes.most(row[i], 0.0)
        for c in span(i, n):
            own.P[i * n + c] = own.P[c * n + i] = where(moving, row[c], own.P[i * n + c])


def _entries(A: Memory, rows: int, columns: int) -> Iterator[tuple[Value, Value, Value]]:
    """A compiled loop over the row, column and value of each entry that is not zero."""
    for i in span(0, rows):
        for c in span(0, columns):
            with when((entry := A[i * columns + c]) != 0.0):
                yield i, c, entry


def _command(form: Form, own: Memory, block: Memory, tables: Any, k: Value) -> None:
    n, p, control = form.sizes[0], len(form.actuators), tables.control
    targets = tables.loop.course.targets[k * (p + 1 + n) + p + 1 :].take(n)
    errors = [x - target for x, target in zip(own.x.take(n), targets, strict=True)]
    gains = control.schedule[control.entries[k] * (n * padded_length(p)) :]
    form.regulator.apply(errors, gains, own.feedback)
    for j, actuator in enumerate(form.actuators):
        wanted = control.feeds[k * p + j] - (own.feedback[j] if actuator else 0.0)
        usable = (abs(wanted) < math.inf) & (block.halted == 0)  # Otherwise it stays where it is.
        wanted = wanted.clip(control.limits[2 * j], control.limits[2 * j + 1])
        block.command[j] = where(usable, wanted, block.command[j])
