"""The true plant of a closed loop, a sample at a time: inputs in, sound readings out.

It is linear, and one product with its step matrix (`model.linear_step`) takes a whole step, noise
included. `truth` is its twin for an open loop, whose inputs are known beforehand; that one also
takes nonlinear and time-varying models, and draws its noise from NumPy.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.jit import random
from trimtab.jit.compile import helper
from trimtab.jit.random import LANES
from trimtab.jit.records import Record, Records
from trimtab.jit.vectors import combine, padded_length, short

DIVERGED = 1e30  # A state that passes this is held there, so that its moments stay finite.


class PlantSegment(Record):
    """A run of samples with one step matrix. The first sample is a segment by itself."""

    first: int  # sample; -1 for a segment that is not used
    faulty: bool  # whether a fault has changed a parameter


class PlantStatus(Record):
    variant: int
    segment: int  # of the coming step
    used: int  # of `normals`
    refills: int
    diverged: bool


class TruePlant(NamedTuple):
    """Each flight has one of V variants of the plant, which differ in their parameters."""

    matrices: Floats  # (V, segments, rows, width): step matrices
    segments: Records[PlantSegment]  # (V, segments + 1)
    travel: Floats  # (2, p): each actuator's lowest and highest position
    sampled: Flags  # (steps, m): when each sensor has a reading
    n: int
    left: int  # the first state's column
    status: Records[PlantStatus]  # (1,)
    point: Floats  # (rows,): the actuators' positions, 1, the state, the terms, n + m draws
    readings: Floats  # (width,): the m sound readings, NaN where there is none; then scratch
    noise: Floats  # (width,): the m errors in those; then scratch
    generators: random.Generators
    normals: Floats  # (2 LANES,)


def new_plant(
    matrices: Floats, segments: Records[PlantSegment], travel: Floats, sampled: Flags, n: int
) -> TruePlant:
    (rows, width), left = matrices.shape[2:], padded_length(sampled.shape[1])
    state = PlantStatus.zeros(1), np.zeros(rows), np.zeros(width), np.zeros(width)
    draws = np.zeros(random.GENERATOR_ROWS * LANES, np.uint32), np.zeros(2 * LANES)
    return TruePlant(matrices, segments, travel, sampled, n, left, *state, *draws)


@helper
def reset(plant: TruePlant, flight: int, key: np.uint64) -> None:
    """Begin a flight, whose noise is decided by `key`."""
    status = plant.status[0]
    status.variant, status.segment, status.diverged = flight % len(plant.matrices), 0, False
    status.used, status.refills = 2 * LANES, 0
    for lane in range(LANES):
        random.start(plant.generators, lane, random.draw(random.draw(key, 0), lane))
    for d in range(len(plant.point)):
        short()
        plant.point[d] = d == plant.travel.shape[1]


@helper
def advance(plant: TruePlant, k: int) -> None:
    """Step to sample k, and set the state and the sound readings."""
    status, point, readings = plant.status[0], plant.point, plant.readings
    n, m, p = plant.n, plant.sampled.shape[1], plant.travel.shape[1]
    matrix, left = plant.matrices[status.variant, status.segment], plant.left
    sensing, used = len(point) - m, status.used
    for d in range(sensing - n, len(point)):
        short()
        if used == 2 * LANES:
            halves = plant.normals[:LANES], plant.normals[LANES:]
            random.normals(plant.generators, status.refills, halves, (1.0, 1.0))
            used, status.refills = 0, status.refills + 1
        point[d], used = plant.normals[used], used + 1
    status.used = used
    combine(left + n, readings, 0.0, 1.0, point, matrix, sensing)
    combine(m, plant.noise, 0.0, 1.0, point[sensing:], matrix[sensing:], m)
    for i in range(m):
        short()
        readings[i] = readings[i] + plant.noise[i] if plant.sampled[k, i] else math.nan
    for i in range(n):
        short()
        state = readings[left + i]
        if not abs(state) < DIVERGED:
            state, status.diverged = -DIVERGED if state < 0 else DIVERGED, True
        point[p + 1 + i] = state
    status.segment += plant.segments[status.variant, status.segment + 1].first == k + 1


@helper
def drive(plant: TruePlant, d: int, value: float) -> None:
    """Set an input or a term for the coming step. An actuator stops at the end of its travel."""
    if d < plant.travel.shape[1]:
        value = min(max(value, plant.travel[0, d]), plant.travel[1, d])
    plant.point[d] = value
