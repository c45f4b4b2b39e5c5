"""The simulated computer: one kernel that draws the noise, filters, upsets and keeps the scores.

It interprets a list of instructions, each of which is a loop over the runs. So it vectorises
however small the model is, and Numba compiles it once for all models and words.
"""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.jit.addresses import call, pointer
from trimtab.jit.compile import helper, lean_kernel
from trimtab.jit.random import GENERATOR_ROWS, LANES, Generators, draw, normals, start
from trimtab.jit.records import Records
from trimtab.jit.vectors import aligned_zeros
from trimtab.onboard import instructions as op
from trimtab.onboard import upsets
from trimtab.onboard.native import NativeProgram, compile_program
from trimtab.onboard.upsets import MachineState, Upset, UpsetProcess


class RunSpan(NamedTuple):
    """Scoring starts at step `settle`. A run whose error reaches `limit` is held at that error."""

    steps: int
    settle: int
    limit: float

    @property
    def scored(self) -> int:
        return self.steps - self.settle


class RunResults(NamedTuple):
    """Of R runs."""

    scores: Floats  # (R, SCORES): see `instructions`
    outputs: Floats  # (R, outputs)
    likelihood: Floats  # (R,): how much likelier forcing made the run's upsets
    errors: Floats  # (R, K, 2): the error and the twin's error in the last K steps


class _Runs(NamedTuple):
    seed: np.uint64
    first: int
    forced: Records[Upset]  # in order of block and step
    memory: MachineState
    generators: Generators


def fly(
    program: op.FilterProgram,
    mission: RunSpan,
    exposure: UpsetProcess,
    forced: Records[Upset],
    *,
    seed: int,
    runs: range,
    watched: int = 0,
) -> RunResults:
    """Simulate whole blocks of `LANES` runs, keeping the errors of the last `watched` steps.

    `forced` holds further upsets, with their runs counted from the first of `runs`.
    """
    count, words = len(runs), len(exposure.words)
    assert count % LANES == 0, "the kernel writes whole blocks"
    code, _owners = compile_program(program)
    shapes = (op.SCORES,), (len(program.outputs),), (), (watched, 2)
    results = RunResults(*(np.empty((count, *shape)) for shape in shapes))
    memory = MachineState(
        aligned_zeros(len(code.initial), LANES),
        upsets.WordDamage.zeros(words, LANES),
        upsets.WordProcess.zeros(words),
        np.zeros((words, LANES), np.int64),
        np.zeros(LANES),
    )
    order = np.argsort(forced["run"] // LANES * mission.steps + forced["step"], kind="stable")
    generators = aligned_zeros(GENERATOR_ROWS * LANES).view(np.uint32)
    batch = _Runs(np.uint64(seed), runs.start, forced[order], memory, generators)
    _fly(code, mission, exposure, batch, results)
    return results


@lean_kernel
def _fly(
    code: NativeProgram, mission: RunSpan, exposure: UpsetProcess, batch: _Runs, out: RunResults
) -> None:
    forced, memory, rows, due = batch.forced, batch.memory, batch.memory.rows, 0
    unwatched = mission.steps - out.errors.shape[1]
    for block in range(0, len(out.scores), LANES):
        _start_block(code, batch, batch.first + block)
        draws = 0
        for step in range(-1, mission.steps):  # Step -1 runs the instructions before the loop.
            done = due
            while (
                due < len(forced) and forced[due].step == step and forced[due].run < block + LANES
            ):
                due += 1
            if step == mission.settle:
                _start_scoring(rows)
            entry = code.table[min(max(step, 0), len(code.table) - 1)]
            stop = code.loop if step < 0 else len(code.instructions)
            for number in range(0 if step < 0 else code.loop, stop):
                line = code.instructions[number]
                if line.operation == op.CALL:
                    call(line.t, pointer(rows), pointer(entry), mission.limit)
                elif line.operation == op.READ:
                    place = line.a, line.t, line.b, step, mission.steps
                    upsets.read(memory, exposure, forced[done:due], place)
                elif line.operation == op.ROUTINE:
                    call(line.t, pointer(rows[line.a]), pointer(rows[line.b]), mission.limit)
                else:
                    sigmas = code.initial[line.b], code.initial[line.c]
                    normals(batch.generators, draws, (rows[line.t], rows[line.a]), sigmas)
                    draws += 1
            for lane in range(LANES if step >= unwatched else 0):
                for one in range(2):
                    out.errors[block + lane, step - unwatched, one] = rows[code.errors[one], lane]
        for lane in range(LANES):
            out.likelihood[block + lane] = memory.likelihood[lane]
            for score in range(op.SCORES):
                out.scores[block + lane, score] = rows[score - op.SCORES, lane]
            for output in range(len(code.outputs)):
                out.outputs[block + lane, output] = rows[code.outputs[output], lane]


@helper
def _start_scoring(rows: Floats) -> None:
    for score in range(op.PEAK):
        rows[score - op.SCORES].fill(0.0)
    for lane in range(LANES):
        rows[op.EARLY_PEAK - op.SCORES, lane] = rows[op.PEAK - op.SCORES, lane]
        rows[op.EARLY_TWIN_PEAK - op.SCORES, lane] = rows[op.TWIN_PEAK - op.SCORES, lane]


@helper
def _start_block(code: NativeProgram, batch: _Runs, first_run: int) -> None:
    upsets.reset(batch.memory, draw(draw(batch.seed, 1), first_run))
    for lane in range(LANES):
        start(batch.generators, lane, draw(draw(batch.seed, 0), first_run + lane))
    for row in range(len(code.initial)):
        batch.memory.rows[row].fill(code.initial[row])
