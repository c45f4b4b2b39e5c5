"""The true plant of a closed loop, a sample at a time: inputs in, the sensors' signals out.

If it is linear, one product with its step matrix (`model.linear_step`) takes a whole step, noise
included. Otherwise `nonlinear_plant` takes it. `truth` is its twin for an open loop, whose inputs
are known beforehand; that one also takes time-varying models, and draws its noise from NumPy.
"""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.jit import random
from trimtab.jit.addresses import call_for_flag
from trimtab.jit.compile import helper, routine
from trimtab.jit.random import LANES
from trimtab.jit.records import Record, Records
from trimtab.jit.vectors import combine, padded_length, short
from trimtab.simulation.nonlinear_plant import PlantProgram

DIVERGED = 1e30  # A state that passes this is held there, so that its moments stay finite.


class PlantSegment(Record):
    """A run of samples with one step matrix. The first sample is a segment by itself."""

    first: int  # sample; -1 for a segment that is not used
    faulty: bool  # whether a fault has changed a parameter


class PlantStatus(Record):
    flight: int
    variant: int
    segment: int  # of the coming step
    used: int  # of `normals`
    refills: int
    diverged: bool


class Variants(NamedTuple):
    """V variants of a plant, which differ in their parameters, each in up to S segments.

    A linear plant has `matrices` and `H`. A nonlinear one has the `address` of its step instead,
    and in the last five arrays a `PlantProgram` for each variant and segment.
    """

    segments: Records[PlantSegment]  # (V, S + 1)
    matrices: Floats  # (V, S, rows, width): step matrices
    H: Floats  # (V, S, n, m)
    address: int
    codes: Ints
    motion: Floats
    sensing: Floats
    start: Floats
    input_noises: Floats


class TruePlant(NamedTuple):
    """The plant of R flights, and the state of the one that is being flown."""

    variants: Variants
    step: float  # s
    travel: Floats  # (2, p): each actuator's lowest and highest position
    saturates: bool
    ends: Floats  # (R, 2, n): each state's lowest and highest value
    sampled: Flags  # (steps, m): when each sensor has a reading
    n: int
    left: int  # the first state's column
    status: Records[PlantStatus]  # (1,)
    point: Floats  # (rows,): the actuators' positions, 1, the state, the terms, n + m draws
    readings: Floats  # (width,): the m signals, without noise; then scratch
    noise: Floats  # (width,): the m errors in those; then scratch
    generators: random.Generators
    normals: Floats  # (2 LANES,)


def new_plant(
    variants: Variants, step: float, travel: Floats, ends: Floats, sampled: Flags, terms: int
) -> TruePlant:
    n, m, p = ends.shape[2], sampled.shape[1], travel.shape[1]
    rows, left = p + 1 + n + terms + n + m, padded_length(m)
    width, saturates = left + padded_length(n), bool(np.isfinite(ends).any())
    state = PlantStatus.zeros(1), np.zeros(rows), np.zeros(width), np.zeros(width)
    draws = np.zeros(random.GENERATOR_ROWS * LANES, np.uint32), np.zeros(2 * LANES)
    return TruePlant(variants, step, travel, saturates, ends, sampled, n, left, *state, *draws)


@helper
def reset(plant: TruePlant, flight: int, key: np.uint64) -> None:
    """Begin a flight, whose noise is decided by `key`."""
    status = plant.status[0]
    status.flight, status.variant = flight, flight % len(plant.variants.segments)
    status.segment, status.diverged, status.used, status.refills = 0, False, 2 * LANES, 0
    for lane in range(LANES):
        random.start(plant.generators, lane, random.draw(random.draw(key, 0), lane))
    for d in range(len(plant.point)):
        short()
        plant.point[d] = d == plant.travel.shape[1]


@helper
def advance(plant: TruePlant, k: int) -> None:
    """Step to sample k, and set the state, the signals and their noise."""
    status, point, readings = plant.status[0], plant.point, plant.readings
    n, m, p = plant.n, plant.sampled.shape[1], plant.travel.shape[1]
    variants, left, sensing, used = plant.variants, plant.left, len(point) - m, status.used
    for d in range(sensing - n, len(point)):
        short()
        if used == 2 * LANES:
            halves = plant.normals[:LANES], plant.normals[LANES:]
            random.normals(plant.generators, status.refills, halves, (1.0, 1.0))
            used, status.refills = 0, status.refills + 1
        point[d], used = plant.normals[used], used + 1
    status.used = used
    if variants.address:
        status.diverged = not _nonlinear_step(plant, k)
    else:
        matrix = variants.matrices[status.variant, status.segment]
        combine(left + n, readings, 0.0, 1.0, point, matrix, sensing)
        combine(m, plant.noise, 0.0, 1.0, point[sensing:], matrix[sensing:], m)
        if plant.saturates:
            _saturate(plant)
    for i in range(n):
        short()
        state = readings[left + i]
        if not abs(state) < DIVERGED:
            state, status.diverged = -DIVERGED if state < 0 else DIVERGED, True
        point[p + 1 + i] = state
    status.segment += variants.segments[status.variant, status.segment + 1].first == k + 1


@routine
def _nonlinear_step(plant: TruePlant, k: int) -> bool:
    status, each = plant.status[0], plant.variants
    v, s, ends = status.variant, status.segment, plant.ends[status.flight]
    constants = each.motion[v, s], each.sensing[v, s], each.start[v, s], each.input_noises[v, s]
    # The first constant of each program is the time: see `model.flow`.
    each.motion[v, s, 0], each.sensing[v, s, 0] = (k - 1) * plant.step, k * plant.step
    program, seconds = PlantProgram(each.codes[v, s], *constants), plant.step if k else 0.0
    out, noise = plant.readings[: plant.left + plant.n], plant.noise[: plant.sampled.shape[1]]
    return call_for_flag(each.address, program, seconds, plant.point, ends, out, noise)


@routine
def _saturate(plant: TruePlant) -> None:
    """Bring a linear plant's new state back within its ends, and its signals with it."""
    status, out = plant.status[0], plant.readings
    H, ends = plant.variants.H[status.variant, status.segment], plant.ends[status.flight]
    for i in range(plant.n):
        state = out[plant.left + i]
        out[plant.left + i] = min(max(state, ends[0, i]), ends[1, i])
        for j in range(H.shape[1]):
            short()
            out[j] += (out[plant.left + i] - state) * H[i, j]


@helper
def drive(plant: TruePlant, d: int, value: float) -> None:
    """Set an input or a term for the coming step. An actuator stops at the end of its travel."""
    if d < plant.travel.shape[1]:
        value = min(max(value, plant.travel[0, d]), plant.travel[1, d])
    plant.point[d] = value
