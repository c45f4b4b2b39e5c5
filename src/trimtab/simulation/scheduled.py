"""The fault injector of a closed loop, as staged code (`jit.lanes`) that takes one sample.

A flight's faults are data, so one program serves every scenario. The flights in one block have the
same faults, and differ in their sizes, times and draws. Each fault has its own stream of random
numbers, so that no other draw can shift them.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.jit import elementary, lane_random
from trimtab.jit.lanes import Memory, Staged, Value, least, record, span, when, where
from trimtab.jit.records import Record
from trimtab.model import faults as kinds
from trimtab.simulation.injector import DRIVER, READING, corrupt


class ScheduledFault(Record):
    """One fault in one closed-loop flight. It acts from sample `first` until before `stop`."""

    place: int
    index: int  # of the sensor, the driver, or the row of the cell; -1 for any row
    kind: int
    size: float  # of a drift or a delay in steps; of a noise scale, a step's chance of a new draw
    period: float  # in steps: of a sine, or the time constant of coloured noise
    phase: float  # of a sine at the onset, in radians
    first: float  # Vectors of floats are quicker to convert than those of integers.
    stop: float
    revealed: int  # 1 if an ideal controller is told of it, as it is not of a disturbance
    key: np.uint64  # of its stream in this flight
    draws: int  # taken from it
    level: int  # of a noise scale's Markov chain
    held: float  # the value at the onset, a noise scale, coloured noise, or the wait for an upset


class Schedule(NamedTuple):
    """What the flights share about their F faults, which are in `injector.ORDER`."""

    faults: int
    most_levels: int  # K
    levels: Floats  # (F, K, 2): the range of each level of a noise scale
    chains: Floats  # (F, K + 1, K): cumulative chances of the next level; last, of the first one


class Injector(NamedTuple):
    """The form of the code, which has only the `kinds` that are listed, each with its place.

    Driver d delivers gains[d] × command + offsets[d], within ±reach[d]. If it `tells`, the injector
    also keeps the truth about the revealed faults, for an ideal controller.
    """

    sensors: int
    drivers: int
    kinds: tuple[tuple[int, int], ...]
    tells: bool

    @property
    def state(self) -> np.dtype[np.void]:
        m, drivers = self.sensors, self.drivers
        return record(
            **dict.fromkeys(("gains", "offsets", "reach", "late_drivers"), drivers),
            readings=m,
            late_readings=m,  # the steps by which faults delay each
            active=np.int64,  # whether any fault is, or has just ended
            corrected=m,  # the readings with each fault undone, or NaN where it cannot be
            noise_gains=m,  # A reading's variance has grown by this times the sensor's own,
            noise_variances=m,  # and by this.
            known_gains=drivers,
            known_offsets=drivers,  # without the noise
        )

    def begin(self, own: Memory) -> None:
        for d in span(0, self.drivers):
            self._reset_driver(own, d)

    def prepare(self, own: Memory, faults: Memory, schedule: Any, k: Value) -> None:
        """Undo the last sample's effects on the drivers, and set sample k's delays."""
        own.active = 0
        for row in span(0, schedule.faults):
            fault, shared = faults[row], faults[row].lane(0)
            own.active |= (fault.first <= k) & (k <= fault.stop)
            with when(shared.place == DRIVER):
                self._reset_driver(own, shared.index)
        for place, late, count in (
            (READING, own.late_readings, self.sensors),
            (DRIVER, own.late_drivers, self.drivers),
        ):
            if (place, kinds.DELAY) in self.kinds:
                late.put([0.0] * count)
                for _, fault, _, on in _acting(faults, schedule, k, place, [kinds.DELAY]):
                    late[fault.lane(0).index] += where(on, fault.size, 0.0)

    def corrupt_readings(
        self, own: Memory, faults: Memory, schedule: Any, k: Value, errors: Memory
    ) -> None:
        """Apply sample k's faults to the sound `own.readings`, which include `errors` (m,)."""
        for i in range(self.sensors * self.tells):
            own.corrected[i], own.noise_gains[i], own.noise_variances[i] = own.readings[i], 0, 0
        for row, fault, kind, on in _acting(faults, schedule, k, READING, self._at(READING)):
            i, size = fault.lane(0).index, _present_size(fault, kind, k, on)
            before, corrected, told = own.readings[i], own.corrected[i], on & (fault.revealed != 0)
            noise = _normal(fault, on) if kind == kinds.NOISE else 0.0
            if kind == kinds.STUCK:
                fault.held = where(on & (fault.held != fault.held), before, fault.held)
            if kind == kinds.NOISE_SCALE:
                scale = _noise_scale(fault, schedule, row, k, on)
                after, corrected = (one + (scale - 1.0) * errors[i] for one in (before, corrected))
                own.noise_gains[i] += where(told, scale * scale - 1.0, 0.0)
            else:
                after = corrupt(kind, before, size, k - fault.first, fault.held, noise)
            if kind == kinds.NOISE:
                corrected += size * noise
                own.noise_variances[i] += where(told, size * size, 0.0)
            elif kind in (kinds.SCALE, kinds.CLIPPING):
                lost = size == -1.0 if kind == kinds.SCALE else abs(before) > size
                corrected = where(lost, math.nan, corrected)
            elif kind in (kinds.STUCK, kinds.DROPOUT):
                corrected = math.nan
            read = on & (before == before)
            own.readings[i] = where(read, after, before)
            own.corrected[i] = where(read, where(told, corrected, after), own.corrected[i])

    def update_drivers(
        self,
        own: Memory,
        faults: Memory,
        schedule: Any,
        k: Value,
        positions: Memory,
        travel: Memory,
    ) -> None:
        """Set each driver's response in the step that leaves sample k.

        `positions` (p,) are where the actuators are, and `travel` (p, 2) their ends.
        """
        for _, fault, kind, on in _acting(faults, schedule, k, DRIVER, self._at(DRIVER)):
            d, size, acts_as = fault.lane(0).index, _present_size(fault, kind, k, on), kind
            if kind == kinds.CLIPPING:  # It shortens the travel, and so acts last.
                own.reach[d] = where(on, least(own.reach[d], size), own.reach[d])
                continue
            if kind in (kinds.STUCK, kinds.HARDOVER, kinds.DROPOUT):
                end = positions[d] + size if kind == kinds.STUCK else size * math.inf
                end = 0.0 if kind == kinds.DROPOUT else end.clip(travel[2 * d], travel[2 * d + 1])
                fault.held, acts_as, size = (
                    where(fault.first == k, end, fault.held),
                    kinds.STUCK,
                    0.0,
                )
            # The remaining kinds are affine in the command, so they act on its gain and offset.
            gain = 1.0 + size if kind == kinds.SCALE else float(acts_as != kinds.STUCK)
            noise = _normal(fault, on) if kind == kinds.NOISE else 0.0
            changed = [(own.gains, own.offsets, on)]
            if self.tells and kind != kinds.NOISE:
                changed.append((own.known_gains, own.known_offsets, on & (fault.revealed != 0)))
            for gains, offsets, lanes in changed:
                offset = corrupt(acts_as, offsets[d], size, k - fault.first, fault.held, noise)
                gains[d] *= where(lanes, gain, 1.0)
                offsets[d] = where(lanes, offset, offsets[d])

    def delivered(self, own: Memory, d: int, command: Staged) -> Staged:
        """What driver d makes of a command. A term's command is zero."""
        if not self._at(DRIVER):
            return command
        return (own.gains[d] * command + own.offsets[d]).clip(-own.reach[d], own.reach[d])

    def _at(self, place: int) -> list[int]:
        return [kind for where_, kind in self.kinds if where_ == place and kind != kinds.DELAY]

    def _reset_driver(self, own: Memory, d: Value) -> None:
        own.gains[d], own.offsets[d], own.reach[d] = 1.0, 0.0, math.inf
        if self.tells:
            own.known_gains[d], own.known_offsets[d] = 1.0, 0.0


def _acting(
    faults: Memory, schedule: Any, k: Value, place: int, possible: list[int]
) -> Iterator[tuple[Value, Memory, int, Value]]:
    """A loop over the faults at a place that act at sample k, with a body for each possible kind.

    It gives the row, the fault, its kind, and the lanes in which it acts.
    """
    for row in span(0, schedule.faults) if possible else ():
        fault, shared = faults[row], faults[row].lane(0)
        on = (fault.first <= k) & (k < fault.stop)
        with when((shared.place == place) & on.any()):
            for kind in possible:
                with when(shared.kind == kind):
                    yield row, fault, kind, on


def _uniform(fault: Memory, on: Value) -> Value:
    """The fault's next draw in these lanes, in (0, 1]."""
    fault.draws += on
    return lane_random.uniform(lane_random.draw(fault.key, fault.draws))


def _normal(fault: Memory, on: Value) -> Value:
    return lane_random.normal(_uniform(fault, on), _uniform(fault, on))


def _noise_scale(fault: Memory, schedule: Any, row: Value, k: Value, on: Value) -> Staged:
    """Step a noise scale's Markov chain to sample k, and return the factor on the noise."""
    count, onset = schedule.most_levels, fault.first == k
    moves = onset | (on & (_uniform(fault, on & ~onset) <= fault.size))
    with when(moves):
        chances = (row * (count + 1) + where(onset, count, fault.level)) * count
        drawn, fault.level = _uniform(fault, moves), where(moves, 0, fault.level)
        for level in span(0, count - 1):
            fault.level += moves & (schedule.chains.each(chances + level) < drawn)
        low, high = (schedule.levels[end:].each(2 * (row * count + fault.level)) for end in (0, 1))
        fault.held = where(moves, low + (high - low) * _uniform(fault, moves), fault.held)
    return fault.held


def _present_size(fault: Memory, kind: int, k: Value, on: Value) -> Staged:
    """The size at sample k. A sine and coloured noise act as a bias of this size.

    Coloured noise is the Gauss–Markov process c ← a c + √(1 − a²) w, with a = exp(−1 / period),
    and is stationary from its onset.
    """
    if kind == kinds.SINE:
        angle = 2 * math.pi * (k - fault.first) / fault.period + fault.phase
        return fault.size * elementary.sin(angle)
    if kind == kinds.COLOURED:
        later = fault.first < k
        kept = where(later, elementary.exp(-1.0 / fault.period), 0.0)
        step = elementary.sqrt(1.0 - kept * kept) * _normal(fault, on)
        fault.held = where(later, kept * fault.held, 0.0) + step
        return fault.size * fault.held
    return fault.size
