"""One step of a closed loop's true plant, where its equations are not linear.

`model.flow` integrates them, and gives the covariance of the step's noise. `plant` calls this
kernel by its address, so that a study of a linear plant never compiles it.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.jit.addresses import address_of
from trimtab.jit.compile import addressed_kernel
from trimtab.model import Model, flow
from trimtab.model.definition import Nonlinear
from trimtab.model.linear_step import noise_root
from trimtab.model.programs import motion_of, sensing_of

# The entries of `codes`: addresses, and the numbers of noises
MOTION, MOTION_NOISES, SENSING, SENSING_NOISES, ADVANCE, CONTINUOUS, CODES = range(7)


class PlantProgram(NamedTuple):
    """A plant's equations as arrays, which can be stacked for its variants."""

    codes: Ints  # (CODES,)
    motion: Floats  # the constants of the states' equations
    sensing: Floats  # and of the sensors'
    start: Floats  # (n + 1, n): a square root of the prior covariance, and the prior mean
    input_noises: Floats  # (p,)


def program_of(model: Model, reader: Model) -> PlantProgram:
    """The step of a nonlinear `model`. If a parameter changes in it, `reader` has the sensors."""
    definition, later = model.definition, reader.definition.form
    assert isinstance(definition.form, Nonlinear)
    assert isinstance(later, Nonlinear)
    motion, sensing = motion_of(model, definition.form), sensing_of(reader, later)
    moving = motion.equations
    codes = moving.address, moving.noises, sensing.address, sensing.noises, motion.address
    return PlantProgram(
        np.array([*codes, definition.continuous], np.int64),
        moving.constants,
        sensing.constants,
        np.vstack([noise_root(definition.P0).T, definition.x0]),
        np.array([one.noise for one in definition.inputs], float),
    )


@addressed_kernel
def step(
    program: PlantProgram, seconds: float, point: Floats, ends: Floats, out: Floats, noise: Floats
) -> bool:
    """From the plant's `point`, fill `out` with the next signals and state, and `noise` (m,).

    `point` is (u, 1, x, terms, n + m draws), and `out` has the m readings first and the n states
    last. A step of no `seconds` draws from the prior. The states stay within `ends` (2, n).
    Returns False if they move too fast to follow.
    """
    codes, n, m, p = program.codes, ends.shape[1], len(noise), len(program.input_noises)
    width, draws = len(point) - 1 - n - m, point[len(point) - n - m :]
    at, own = np.empty(width), np.empty(max(n, m))
    for j in range(width):
        at[j] = point[p + 1 + j] if j < n else point[j - n] if j < n + p else point[j + 1]
    if seconds:
        equations = flow.Equations(codes[MOTION], program.motion, n, codes[MOTION_NOISES])
        continuous = codes[CONTINUOUS] > 0
        motion = flow.StateEquations(equations, continuous, seconds, codes[ADVANCE])
        slopes, Q = np.empty((n, width)), np.empty((n, n))
        if not flow.carry(motion, at, seconds if continuous else 1.0, slopes, Q):
            return False
        for j in range(p):
            variance = program.input_noises[j] ** 2
            for i in range(n if variance else 0):
                for c in range(n):
                    Q[i, c] += slopes[i, n + j] * variance * slopes[c, n + j]
        flow.add_noise(at, Q, draws, own)
    for i in range(n):
        if not seconds:
            at[i] = program.start[n, i]
            for c in range(n):
                at[i] += draws[c] * program.start[c, i]
        if not math.isnan(at[i]):
            at[i] = min(max(at[i], ends[0, i]), ends[1, i])
        out[len(out) - n + i] = at[i]
    table, R = np.zeros((m, width + codes[SENSING_NOISES] + 1)), np.zeros((m, m))
    flow.evaluate(flow.Equations(codes[SENSING], program.sensing, m, 0), at, table)
    flow.add_square(R, table, width)
    for i in range(m):
        out[i], noise[i] = table[i, -1], 0.0
    flow.add_noise(noise, R, draws[n:], own)
    return True


@cache
def address_of_step() -> int:
    row, rows = np.zeros(1), np.zeros((1, 1))
    program = PlantProgram(np.zeros(1, np.int64), row, row, rows, row)
    return address_of(step, program, 0.0, row, rows, row, row)
