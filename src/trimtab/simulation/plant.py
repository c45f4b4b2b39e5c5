"""The true plant of a closed loop, as staged code (`jit.lanes`): inputs in, sensors' signals out.

A linear plant takes x′ = (d, 1, x, w) M and y = (d, 1, x′) C + v S, for its drivers d and standard
normal draws w and v. Any other is in `nonlinear_plant`. The code depends only on the plant's form.
Its numbers are a row of *constants*, which may differ from flight to flight.

`truth` is its twin for an open loop, whose inputs are known beforehand; that one also takes
time-varying models, and draws its noise from NumPy.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from trimtab.arrays import Floats
from trimtab.jit import lane_random
from trimtab.jit.lanes import Memory, Staged, Value, record, span, total, when, where
from trimtab.jit.random import LANES
from trimtab.jit.vectors import VECTOR, padded_length

DIVERGED = 1e30  # A state that passes this is held there, so that its moments stay finite.

# A matrix with more entries is taken in a loop, which compiles sooner, unless less of it is filled.
MOST_WRITTEN_OUT, _FULL = 256, 0.5


class Product(NamedTuple):
    """A row times a matrix that lies among some constants from `first` on, with padded rows.

    `entries` has for each column the rows in which it is not zero.
    """

    first: int
    entries: tuple[tuple[int, ...], ...]

    @property
    def work(self) -> int:
        return sum(map(len, self.entries))

    def apply(self, row: Sequence[Staged], constants: Memory, out: Memory) -> None:
        """`out` is padded too. For a single run, a large matrix's columns take the lanes."""
        columns, used = len(self.entries), sorted(set().union(*self.entries))
        width, matrix = padded_length(columns), constants[self.first :]
        sparse = out.width > 1 and self.work < _FULL * columns * len(used)
        if sparse or self.work <= MOST_WRITTEN_OUT:
            out.put(
                total(matrix[r * width + c] * row[r] for r in rows)
                for c, rows in enumerate(self.entries)
            )
            return
        if out.width == 1:
            matrix, out = matrix.viewed(float, VECTOR), out.viewed(float, VECTOR)
            columns = width = width // VECTOR
        for column in span(0, columns):
            first = matrix[column:]
            out[column] = total(first[r * width] * row[r] for r in used)


def packed(stacks: Sequence[Floats]) -> tuple[list[Product], Floats]:
    """The products with stacks of V matrices each, and the V rows of constants that hold them."""
    products, parts = [], list[Floats]()
    for stack in stacks:
        entries = tuple(tuple(np.flatnonzero(column).tolist()) for column in np.abs(stack).sum(0).T)
        products.append(Product(sum(one.shape[1] for one in parts), entries))
        padded = np.zeros((*stack.shape[:2], padded_length(stack.shape[2])))
        padded[..., : stack.shape[2]] = stack
        parts.append(padded.reshape(len(stack), -1))
    return products, np.hstack(parts)


class Instant(NamedTuple):
    """What a plant's equations are given at sample k."""

    own: Memory  # the plant's state
    constants: Memory
    draws: Memory
    k: Value


class Equations(Protocol):
    @property
    def draws(self) -> tuple[int, int]:
        """How many the states and the sensors take in a step."""

    @property
    def scratch(self) -> np.dtype[np.void]: ...

    @property
    def work(self) -> int:
        """About how many operations the code has."""

    def move(self, at: Instant) -> None:
        """Set `next` from `x` and `drivers`."""

    def read(self, at: Instant) -> None:
        """Set `signals` and `noise`."""


class LinearEquations(NamedTuple):
    """`motion`, `sensing` and `noise` are M, C and S."""

    drivers: int
    motion: Product
    sensing: Product
    noise: Product

    @property
    def draws(self) -> tuple[int, int]:
        return len(self.motion.entries), len(self.noise.entries)

    @property
    def scratch(self) -> np.dtype[np.void]:
        return record()

    @property
    def work(self) -> int:
        return self.motion.work + self.sensing.work + self.noise.work

    def move(self, at: Instant) -> None:
        row = [*self._point(at.own), *doubles(at.draws, self.draws[0])]
        self.motion.apply(row, at.constants, at.own.next)

    def read(self, at: Instant) -> None:
        self.sensing.apply(self._point(at.own), at.constants, at.own.signals)
        self.noise.apply(doubles(at.draws, self.draws[1]), at.constants, at.own.noise)

    def _point(self, own: Memory) -> list[Staged]:
        return [*own.drivers.take(self.drivers), 1.0, *own.x.take(self.draws[0])]


def doubles(draws: Memory, count: int) -> list[Value]:
    return [one.to(float) for one in draws.take(count)]


class Plant(NamedTuple):
    """The form of the code. The first state is (1, w) times the matrix of the `prior`."""

    states: int
    sensors: int
    drivers: int  # the inputs, and then the terms that a fault can add to an equation
    prior: Product
    equations: Equations

    @property
    def state(self) -> np.dtype[np.void]:
        return record(
            x=self.states,
            drivers=self.drivers,
            next=padded_length(self.states),
            signals=padded_length(self.sensors),  # without noise
            noise=padded_length(self.sensors),
            diverged=np.int64,
            key=np.uint64,  # of any draws that only some steps need
            scratch=self.equations.scratch,
            stream=lane_random.stream_of(sum(self._draws)),
        )

    @property
    def _draws(self) -> tuple[int, int]:
        return max(self.equations.draws[0], self.states), self.equations.draws[1]

    def begin(self, own: Memory, key: Value) -> None:
        """Seed a flight's noise, in a state that is zero."""
        lane_random.start(own.stream, lane_random.draw(key, 0))
        own.key = lane_random.draw(lane_random.draw(key, 0), LANES)

    def move(self, own: Memory, constants: Memory, k: Value, ends: Memory | None) -> Memory:
        """Step to sample k, within `ends` (n, 2). Returns the draws that are left for `read`."""
        draws, held = lane_random.take(own.stream, sum(self._draws)), own.diverged != 0
        with when(k == 0):
            self.prior.apply([1.0, *doubles(draws, self.states)], constants, own.next)
        with when(k != 0):
            self.equations.move(Instant(own, constants, draws, k))
        diverged = own.diverged != 0
        for i, state in enumerate(own.next.take(self.states)):
            kept = state if ends is None else state.clip(ends[2 * i], ends[2 * i + 1])
            sound = abs(kept) < DIVERGED
            kept = where(sound, kept, where(kept < 0.0, -DIVERGED, DIVERGED))
            own.x[i], diverged = where(held, own.x[i], kept), diverged | ~sound
        own.diverged = diverged
        return draws.after(self._draws[0])

    def read(self, own: Memory, constants: Memory, k: Value, draws: Memory) -> None:
        self.equations.read(Instant(own, constants, draws, k))
