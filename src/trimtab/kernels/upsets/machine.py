"""The simulated computer: one kernel that draws the noise, filters, strikes and keeps the score.

It follows a list of instructions, each of which is a loop over the runs. So it vectorises however
small the model is, and is compiled once for all models and words.
"""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.kernels.compile import helper
from trimtab.kernels.upsets import layout as op
from trimtab.kernels.upsets.compile import kernel
from trimtab.kernels.upsets.layout import LANES, Exposure, Mission, Program, Records, Results
from trimtab.kernels.upsets.noise import GENERATOR_ROWS, Generators, draw, normals, start
from trimtab.kernels.upsets.strikes import DAMAGE, STREAM, Memory, read, reset
from trimtab.kernels.upsets.words import nearest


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
    results = Results(
        np.empty((count, op.SCORES)),
        np.empty((count, len(program.outputs))),
        np.empty(count),
        np.empty((count, watched, 2)),
    )
    memory = Memory(
        _aligned(len(program.initial)),
        np.zeros((words, LANES), DAMAGE),
        np.zeros(words, STREAM),
        np.zeros((words, LANES), np.int64),
        np.zeros(LANES),
    )
    order = np.argsort(planted["run"] // LANES * mission.steps + planted["step"], kind="stable")
    work = (memory, _aligned(op.SCORES).ravel(), _aligned(GENERATOR_ROWS).view(np.uint32).ravel())
    _fly(program, mission, exposure, planted[order], (np.uint64(seed), runs.start), work, results)
    return results


def _aligned(rows: int) -> Floats:
    """(rows, LANES), placed so that no vector straddles two cache lines."""
    spare = np.empty(rows * LANES + 8)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + rows * LANES].reshape(rows, LANES)


@kernel
def _fly(
    program: Program,
    mission: Mission,
    exposure: Exposure,
    planted: Records,
    origin: tuple[np.uint64, int],
    work: tuple[Memory, Floats, Generators],
    results: Results,
) -> None:
    _blocks(program, mission, exposure, planted, origin, work, results)


@helper
def _blocks(
    program: Program,
    mission: Mission,
    exposure: Exposure,
    planted: Records,
    origin: tuple[np.uint64, int],
    work: tuple[Memory, Floats, Generators],
    results: Results,
) -> None:
    (seed, first_run), (memory, scores, generators), due = origin, work, 0
    unwatched = mission.steps - results.errors.shape[1]
    for block in range(0, len(results.scores), LANES):
        reset(memory, draw(draw(seed, 1), first_run + block))
        for lane in range(LANES):
            start(generators, lane, draw(draw(seed, 0), first_run + block + lane))
        for row in range(len(program.initial)):
            _fill(memory.rows[row], program.initial[row])
        _fill(scores, 0.0)
        draws = 0
        for step in range(-1, mission.steps):
            done = due
            while due < len(planted) and planted[due]["step"] == step:
                if planted[due]["run"] >= block + LANES:
                    break
                due += 1
            if step == mission.settle:
                _fill(scores[: op.PEAK * LANES], 0.0)
            stop = program.loop if step < 0 else len(program.instructions)
            for line in range(0 if step < 0 else program.loop, stop):
                instruction = program.instructions[line]
                operation, t, a = instruction[0], instruction[1], instruction[2]
                if operation == op.NORMAL:
                    sigmas = program.initial[instruction[3]], program.initial[instruction[4]]
                    normals(generators, draws, (memory.rows[t], memory.rows[a]), sigmas)
                    draws += 1
                elif operation == op.READ:
                    read(memory, exposure, planted[done:due], (a, t, step, mission.steps))
                elif operation == op.SCORE:
                    errors = memory.rows[t], memory.rows[a], memory.rows[instruction[3]]
                    _score(scores, errors, mission.limit)
                    for lane in range(LANES if step >= unwatched else 0):
                        results.errors[block + lane, step - unwatched, 0] = memory.rows[t, lane]
                        results.errors[block + lane, step - unwatched, 1] = memory.rows[a, lane]
                else:
                    _calculate(program, memory.rows, line, step)
        _collect(results, block, program, memory, scores)


@helper
def _calculate(program: Program, rows: Floats, line: int, step: int) -> None:
    instruction = program.instructions[line]
    operation, target = instruction[0], rows[instruction[1]]
    if operation == op.LOOK_UP:
        _fill(target, program.table[min(step, len(program.table) - 1), instruction[2]])
        return
    if operation == op.ROUND:
        _round(target, program.grids[instruction[2]], rows[instruction[3]])
        return
    a, b, c = rows[instruction[2]], rows[instruction[3]], rows[instruction[4]]
    # A loop that finds two of its rows to be the same takes one lane at a time, so each sum has
    # a second form that works in place.
    in_place, factor = instruction[1] == instruction[4], program.initial[instruction[2]]
    sign = -1.0 if operation == op.SUBTRACT else 1.0
    if operation == op.DIVIDE:
        for lane in range(LANES):
            target[lane] = a[lane] / b[lane]
    elif operation == op.SCALE and in_place:
        for lane in range(LANES):
            target[lane] += factor * b[lane]
    elif operation == op.SCALE:
        for lane in range(LANES):
            target[lane] = c[lane] + factor * b[lane]
    elif in_place:
        for lane in range(LANES):
            target[lane] += sign * a[lane] * b[lane]
    else:
        for lane in range(LANES):
            target[lane] = c[lane] + sign * a[lane] * b[lane]


@helper
def _fill(row: Floats, value: float) -> None:
    for lane in range(len(row)):
        row[lane] = value


@helper
def _round(row: Floats, grid: Floats, largest: Floats) -> None:
    relative, smallest, low, high = grid[0], grid[1], grid[2], grid[3]
    under, over = grid[4], grid[5]
    for lane in range(LANES):
        value = nearest(row[lane], relative, smallest)
        largest[lane] = max(largest[lane], abs(value))
        row[lane] = under if value < low else over if value > high else value


@helper
def _score(scores: Floats, rows: tuple[Floats, Floats, Floats], limit: float) -> None:
    """`scores` is (SCORES, LANES) made flat, so that the compiler knows its rows to be apart."""
    errors, twins, ideals = rows
    for lane in range(LANES):
        peak = _larger(scores[op.PEAK * LANES + lane], errors[lane])
        twin_peak = _larger(scores[op.TWIN_PEAK * LANES + lane], twins[lane])
        error = errors[lane] if peak < limit else limit
        twin = twins[lane] if twin_peak < limit else limit
        scores[op.GROWTH * LANES + lane] += (error - twin) * (error + twin - 2 * ideals[lane])
        scores[op.BASELINE * LANES + lane] += twin * twin
        scores[op.DEPARTURE * LANES + lane] += (error - twin) * (error - twin)
        scores[op.PEAK * LANES + lane] = peak
        scores[op.TWIN_PEAK * LANES + lane] = twin_peak


@helper
def _larger(peak: float, error: float) -> float:
    return math.inf if math.isnan(error) else max(peak, abs(error))


@helper
def _collect(
    results: Results, block: int, program: Program, memory: Memory, scores: Floats
) -> None:
    for lane in range(LANES):
        results.likelihood[block + lane] = memory.likelihood[lane]
        for score in range(op.SCORES):
            results.scores[block + lane, score] = scores[score * LANES + lane]
        for output in range(len(program.outputs)):
            results.outputs[block + lane, output] = memory.rows[program.outputs[output], lane]
