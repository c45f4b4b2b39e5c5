"""What each fault does in a simulated flight, and what the ideal loop is told of it."""

import math
from typing import Any

import numpy as np

from trimtab.arrays import Floats
from trimtab.control.loop import world as at
from trimtab.control.loop.world import Records, Scratch, World
from trimtab.control.step import schedule_entry
from trimtab.control.workspace import (
    INVERSE_SIGMA,
    WHITENED,
    ControlArrays,
    HypothesisBank,
    Regulator,
)
from trimtab.jit.compile import helper, routine
from trimtab.jit.handles import apart
from trimtab.jit.padded import add, copy, product, put
from trimtab.jit.products import short
from trimtab.jit.random import draw, uniform
from trimtab.onboard.bits import decode, encode

# The rows of `Scratch.vectors`.
TRUTH, ERRORS, READINGS, CORRECTED = range(4)
# The rows of `Scratch.drivers`. A driver is FACTOR times its command, plus OFFSET, within ±REACH.
# The ideal loop knows the factor and the offset but for the disturbances and the noise.
FACTOR, OFFSET, REACH, KNOWN_FACTOR, KNOWN_OFFSET = range(5)


@routine
def _chance(fault: Any, key: np.uint64) -> float:
    """A number in (0, 1], from the fault's own stream, so that no other draw can shift it."""
    apart()
    fault.draws += 1
    return uniform(draw(draw(key, fault.stream), fault.draws))


@routine
def _normal(fault: Any, key: np.uint64) -> float:
    apart()
    radius = math.sqrt(-2 * math.log(_chance(fault, key)))
    return radius * math.cos(2 * math.pi * _chance(fault, key))


@helper
def _pick(fault: Any, key: np.uint64, count: int) -> int:
    return min(int(_chance(fault, key) * count), count - 1)


@helper
def _noise_scale(world: World, fault: Any, row: int, key: np.uint64, k: int) -> float:
    if k == fault.first or _chance(fault, key) <= fault.size:
        chances, drawn = (
            world.chains[row, -1 if k == fault.first else fault.level],
            _chance(fault, key),
        )
        fault.level = 0
        while chances[fault.level] < drawn:
            fault.level += 1
        low, high = world.levels[row, fault.level, 0], world.levels[row, fault.level, 1]
        fault.held = low + (high - low) * _chance(fault, key)
    return float(fault.held)


@helper
def spoil(
    f: HypothesisBank, world: World, faults: Records, scratch: Scratch, key: np.uint64
) -> None:
    """Apply the sensors' faults to the readings. For the ideal loop, undo them or mark them."""
    k, vectors = f.status[0].k, scratch.vectors
    for row in range(len(faults)):
        fault = faults[row]
        if fault.place != at.READING or not fault.first <= k < fault.stop:
            continue
        i, kind, size = fault.index, fault.kind, fault.size
        reading, corrected, doubt = vectors[READINGS, i], vectors[CORRECTED, i], 0.0
        if kind == at.NOISE_SCALE:
            scale = _noise_scale(world, fault, row, key, k)
            error, doubt = (scale - 1) * vectors[ERRORS, i], (scale**2 - 1) * f.suspects[i].noise
            reading, corrected = reading + error, corrected + error
        elif kind == at.NOISE:
            error, doubt = size * _normal(fault, key), size**2
            reading, corrected = reading + error, corrected + error
        elif kind == at.SCALE:
            reading, corrected = reading * (1 + size), corrected if size != -1 else math.nan
        elif kind <= at.SPIKE:
            reading += size * (k - fault.first) if kind == at.DRIFT else size
        elif kind == at.CLIPPING:
            if abs(reading) > size:
                reading, corrected = math.copysign(size, reading), math.nan
        else:
            if kind == at.STUCK and math.isnan(fault.held):
                fault.held = reading + size
            reading, corrected = fault.held + 0.0 * reading, math.nan
        vectors[READINGS, i], vectors[CORRECTED, i] = reading, corrected if fault.told else reading
        if world.told and fault.told:
            f.noises[min(k, 1), i, i] += doubt
            f.status[0].steady *= not doubt
            f.status[0].model_changed |= doubt != 0


@helper
def jam(control: ControlArrays, faults: Records, scratch: Scratch, key: np.uint64) -> None:
    """Work out what the actuators and the terms will do in the coming step."""
    k, drivers, limits = control.bank.status[0].k, scratch.drivers, control.regulator.limits
    for row in range(len(faults)):
        if faults[row].place == at.DRIVER:
            d = faults[row].index
            drivers[FACTOR, d] = drivers[KNOWN_FACTOR, d] = 1.0
            drivers[OFFSET, d] = drivers[KNOWN_OFFSET, d] = 0.0
            drivers[REACH, d] = math.inf
    for row in range(len(faults)):
        fault = faults[row]
        if fault.place != at.DRIVER or not fault.first <= k < fault.stop:
            continue
        d, kind, size = fault.index, fault.kind, fault.size
        factor, offset = 1.0, 0.0
        if kind == at.SCALE:
            factor = 1 + size
        elif kind <= at.SPIKE:
            offset = size * (k - fault.first) if kind == at.DRIFT else size
        elif kind == at.NOISE:
            drivers[OFFSET, d] += size * _normal(fault, key)
        elif kind == at.CLIPPING:
            drivers[REACH, d] = min(drivers[REACH, d], size)
        elif kind == at.DROPOUT:
            factor = 0.0
        else:
            if k == fault.first:
                wanted = scratch.point[d] + size if kind == at.STUCK else size * math.inf
                fault.held = min(max(wanted, limits[0, d]), limits[1, d])
            factor, offset = 0.0, fault.held
        drivers[FACTOR, d] *= factor
        drivers[OFFSET, d] = drivers[OFFSET, d] * factor + offset
        if fault.told:
            drivers[KNOWN_FACTOR, d] *= factor
            drivers[KNOWN_OFFSET, d] = drivers[KNOWN_OFFSET, d] * factor + offset


@routine
def tell(f: HypothesisBank, world: World, plant: Floats, changed: bool, drivers: Floats) -> None:
    """Tell the ideal loop of the `drivers`, and of the true `plant` if that has `changed`."""
    apart()
    status, stage = f.status[0], f.stages[1]
    known, width = stage.shape
    noises = len(plant) - status.n - status.m
    status.matrix_current, status.model_changed = False, status.model_changed | changed
    if changed:
        copy(stage, plant, known, width)
        product(f.noises[1], plant[noises:], plant[noises:], status.n + status.m, width, width)
    else:
        copy(stage, world.stages[1], known, width)
        copy(f.noises[1], world.noises[1], width, width)
    for d in range(noises):
        if drivers[KNOWN_OFFSET, d]:
            add(
                stage,
                status.p,
                drivers[KNOWN_OFFSET, d],
                stage if d < known else plant,
                d,
                0,
                width,
            )
    for j in range(status.p):
        put(stage, j, drivers[KNOWN_FACTOR, j], stage, j, width)


@helper
def _flipped(value: float, word: Any, bit: int) -> float:
    """The change in a value when one bit of its word flips."""
    if not math.isfinite(value):
        return 0.0
    pattern = encode(min(max(value, word.low), word.high), word.kind, word.bits, word.fraction)
    before = decode(pattern, word.kind, word.bits, word.fraction)
    return decode(pattern ^ (1 << bit), word.kind, word.bits, word.fraction) - before


@routine
def strike(f: HypothesisBank, regulator: Regulator, word: Any, fault: Any, key: np.uint64) -> None:
    """Upset the words of one cell, between the filter's update and the command."""
    apart()
    status, place = f.status[0], fault.place
    n, h, actuators = status.n, status.leader, 0
    for j in range(status.p):
        short()
        actuators += regulator.inverse_R[j] > 0
    rows = 1 if fault.index >= 0 else actuators if place == at.REGULATOR else n
    columns = 1 if place == at.ESTIMATE else status.m if place == at.GAIN else n
    if status.k == fault.first:
        fault.held = -math.log(_chance(fault, key)) if fault.kind == at.UPSETS else 0.0
    # `held` is the wait for the next upset, in upsets expected.
    fault.held -= fault.size * word.bits * rows * columns if fault.kind == at.UPSETS else 0.0
    while fault.held <= 0:
        fault.held += -math.log(_chance(fault, key)) if fault.kind == at.UPSETS else math.inf
        chosen = fault.kind == at.UPSET and not math.isnan(fault.size)
        bit = (
            min(max(int(fault.size), 0), word.bits - 1) if chosen else _pick(fault, key, word.bits)
        )
        i, j = fault.index, _pick(fault, key, columns)
        while i < 0 or (place == at.REGULATOR and not regulator.inverse_R[i]):
            i = _pick(fault, key, status.p if place == at.REGULATOR else n)
        spread = f.vectors[INVERSE_SIGMA, j] if place == at.GAIN else 0.0
        if place == at.ESTIMATE:
            value = f.x[h, i]
        elif place == at.COVARIANCE:
            value = f.P[h, i, j]
        elif place == at.GAIN:
            value = f.joint[j, status.left + i] * spread**2
        else:
            value = regulator.gains[schedule_entry(f), j, i]
        change = _flipped(value, word, bit)
        if place == at.ESTIMATE:
            f.x[h, i] += change
        elif place == at.COVARIANCE:
            f.P[h, i, j] = f.P[h, j, i] = value + change
            status.steady = 0
        elif place == at.REGULATOR:
            regulator.gains[schedule_entry(f), j, i] += change
        elif spread:
            f.x[h, i] += change * f.vectors[WHITENED, j] / spread
