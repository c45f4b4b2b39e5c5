"""The simulated computer: one kernel that draws the noise, filters, strikes and keeps the score.

It follows a list of instructions, each of which is a loop over the runs. So it vectorises however
small the model is, and Numba compiles it once for all models and words.
"""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.jit.addresses import call, pointer
from trimtab.jit.compile import helper, lean_kernel
from trimtab.jit.random import GENERATOR_ROWS, Generators, draw, normals, start
from trimtab.jit.vectors import aligned_zeros
from trimtab.onboard import layout as op
from trimtab.onboard.fusion import fuse
from trimtab.onboard.layout import LANES, Exposure, Mission, Program, Records, Results
from trimtab.onboard.strikes import DAMAGE, STREAM, Memory, read, reset


class _Code(NamedTuple):
    """A fused `Program`. `initial` goes on into the rows of the scores."""

    instructions: Ints
    loop: int
    initial: Floats
    table: Floats
    outputs: Ints
    errors: tuple[int, int]


class _Batch(NamedTuple):
    seed: np.uint64
    first_run: int
    planted: Records  # In order of block and step
    memory: Memory
    generators: Generators


def fly(
    program: Program,
    mission: Mission,
    exposure: Exposure,
    planted: Records,
    *,
    seed: int,
    runs: range,
    watched: int = 0,
) -> Results:
    """Fly whole blocks of `LANES` runs, keeping the errors of the last `watched` steps.

    `planted` holds further upsets, with their runs counted from the first of `runs`.
    """
    count, words = len(runs), len(exposure.words)
    assert count % LANES == 0, "the kernel writes whole blocks"
    fused, initial = fuse(program), np.append(program.initial, np.zeros(op.SCORES))
    code = _Code(*fused[:2], initial, program.table, program.outputs, program.errors)
    results = Results(
        np.empty((count, op.SCORES)),
        np.empty((count, len(program.outputs))),
        np.empty(count),
        np.empty((count, watched, 2)),
    )
    memory = Memory(
        aligned_zeros(len(initial), LANES),
        np.zeros((words, LANES), DAMAGE),
        np.zeros(words, STREAM),
        np.zeros((words, LANES), np.int64),
        np.zeros(LANES),
    )
    order = np.argsort(planted["run"] // LANES * mission.steps + planted["step"], kind="stable")
    generators = aligned_zeros(GENERATOR_ROWS * LANES).view(np.uint32)
    batch = _Batch(np.uint64(seed), runs.start, planted[order], memory, generators)
    _fly(code, mission, exposure, batch, results)
    return results


@lean_kernel
def _fly(
    code: _Code, mission: Mission, exposure: Exposure, batch: _Batch, results: Results
) -> None:
    planted, memory, rows, due = batch.planted, batch.memory, batch.memory.rows, 0
    unwatched = mission.steps - results.errors.shape[1]
    for block in range(0, len(results.scores), LANES):
        _prepare(code, batch, batch.first_run + block)
        draws = 0
        for step in range(-1, mission.steps):
            done = due
            while due < len(planted) and planted[due]["step"] == step:
                if planted[due]["run"] >= block + LANES:
                    break
                due += 1
            for score in range(op.PEAK if step == mission.settle else 0):
                _fill(rows[score - op.SCORES], 0.0)
            entry = code.table[min(max(step, 0), len(code.table) - 1)]
            stop = code.loop if step < 0 else len(code.instructions)
            for line in range(0 if step < 0 else code.loop, stop):
                instruction = code.instructions[line]
                operation, t, a, b = instruction[0], instruction[1], instruction[2], instruction[3]
                if operation == op.CALL:
                    call(t, pointer(rows), pointer(entry), mission.limit)
                elif operation == op.READ:
                    read(memory, exposure, planted[done:due], (a, t, b, step, mission.steps))
                else:
                    sigmas = code.initial[b], code.initial[instruction[4]]
                    normals(batch.generators, draws, (rows[t], rows[a]), sigmas)
                    draws += 1
            for lane in range(LANES if step >= unwatched else 0):
                for one in range(2):
                    results.errors[block + lane, step - unwatched, one] = rows[
                        code.errors[one], lane
                    ]
        _collect(results, block, code.outputs, memory)


@helper
def _prepare(code: _Code, batch: _Batch, first_run: int) -> None:
    reset(batch.memory, draw(draw(batch.seed, 1), first_run))
    for lane in range(LANES):
        start(batch.generators, lane, draw(draw(batch.seed, 0), first_run + lane))
    for row in range(len(code.initial)):
        _fill(batch.memory.rows[row], code.initial[row])


@helper
def _fill(row: Floats, value: float) -> None:
    for lane in range(len(row)):
        row[lane] = value


@helper
def _collect(results: Results, block: int, outputs: Ints, memory: Memory) -> None:
    for lane in range(LANES):
        results.likelihood[block + lane] = memory.likelihood[lane]
        for score in range(op.SCORES):
            results.scores[block + lane, score] = memory.rows[score - op.SCORES, lane]
        for output in range(len(outputs)):
            results.outputs[block + lane, output] = memory.rows[outputs[output], lane]
