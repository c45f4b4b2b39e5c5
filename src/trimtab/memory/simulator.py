"""A design's bit-level Monte Carlo on all cores. Of each batch of runs, only moments are kept.

A batch's result depends on nothing but the numbers of its runs, and batches are merged in order.
So the outcome is the same to the last bit, whoever ran them.

Chan, Golub and LeVeque (1983), "Algorithms for computing the sample variance".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Flags, Floats
from trimtab.executors import in_order, open_executor
from trimtab.jit.random import LANES
from trimtab.jit.records import Records
from trimtab.onboard import instructions as op
from trimtab.onboard.design import Design, FlightDesign
from trimtab.onboard.flight_program import assemble_flight
from trimtab.onboard.machine import RunResults, RunSpan, fly
from trimtab.onboard.program import assemble
from trimtab.onboard.protection import PROTECTIONS, Plan, extra_bits
from trimtab.onboard.upsets import ExposedWord, Upset, UpsetProcess

DIVERGED = 1e9  # A run has failed when its error is this many times the ideal filter's.
LONGEST_SETTLING = 50_000  # steps

# Work is counted in instructions on one run, of which a core does several in a nanosecond.
CAMPAIGN_WORK, BATCH_WORK = 4e9, 2e8
_STEP_WORK, _UPSET_WORK = 10, 200
_FEWEST_RUNS, _MOST_RUNS, _LARGEST_BATCH = 2048, 65_536, 4096
_FEWEST_BATCHES = 8
_HIGHEST_Q, _MOST_UPSETS = 0.25, 30_000


@dataclass(frozen=True, eq=False)
class Tally:
    """Statistics over `count` runs of each of an array of figures."""

    count: int
    mean: Floats
    squares: Floats  # The sum of squared distances from the mean
    largest: Floats

    @classmethod
    def of(cls, figures: Floats) -> "Tally":
        """`figures` has runs on its first axis."""
        mean = figures.mean(axis=0)
        return cls(len(figures), mean, np.square(figures - mean).sum(axis=0), figures.max(axis=0))

    def __add__(self, other: "Tally") -> "Tally":
        count, shift = self.count + other.count, other.mean - self.mean
        return Tally(
            count,
            self.mean + shift * (other.count / count),
            self.squares + other.squares + shift**2 * (self.count * other.count / count),
            np.maximum(self.largest, other.largest),
        )

    @property
    def error(self) -> Floats:
        """The standard error of `mean`."""
        return np.sqrt(self.squares / (self.count * (self.count - 1)))


@dataclass(frozen=True, eq=False)
class Simulator:
    """`runs` is the number in a full campaign, or None for as many as take about a second."""

    design: Design
    seed: int = 0
    runs: int | None = None
    workers: int | None = None
    scheduler: str | None = None

    @cached_property
    def program(self) -> op.FilterProgram:
        design = self.design
        return (
            assemble_flight(design) if isinstance(design, FlightDesign) else assemble(design.linear)
        )

    @cached_property
    def mission(self) -> RunSpan:
        """A steady loss is scored only once the filter has settled under its upsets."""
        design = self.design
        settle = min(design.settling, LONGEST_SETTLING) if design.stationary else 0
        limit = max(DIVERGED * math.sqrt(design.ideal_variance), design.bound or 0.0)
        return RunSpan(settle + design.steps, settle + design.lead, limit)

    @cached_property
    def work(self) -> int:
        """Of one run without upsets."""
        program = self.program
        lines = program.instructions[program.loop :]
        called = sum(program.routines[t].work for t in lines["t"][lines["operation"] == op.ROUTINE])
        return self.mission.steps * (len(lines) + called + _STEP_WORK)

    @property
    def slow(self) -> bool:
        """Whether even the smallest campaign takes several times the usual work."""
        return self.work * _FEWEST_RUNS > 4 * CAMPAIGN_WORK

    def usual_runs(self, upsets: float = 0.0) -> float:
        """In a full campaign, whose runs have so many `upsets`."""
        work = self.work + _UPSET_WORK * upsets
        return self.runs or min(max(CAMPAIGN_WORK / work, _FEWEST_RUNS), _MOST_RUNS)

    def exposure(self, plan: Plan, q: float = 0.0) -> UpsetProcess:
        design, rows = self.design, []
        span = min(plan.scrub or self.mission.steps, self.mission.steps)
        for cell, protection in zip(design.exposed, plan.protections, strict=True):
            word, scheduled = cell.word, design.scheduled(cell)
            held = span if design.persistent and design.lasting(cell) else 1
            size = word.bits + extra_bits(protection, word.bits)
            form = (word.kind, word.bits, word.fraction, PROTECTIONS.index(protection), size)
            life = (1, held, 0) if scheduled else (held, 1, design.lasting(cell))
            rows.append((*form, *life))
        words = ExposedWord.of(rows)
        # Two upsets of one bit cancel. At this rate an odd number has the probability q.
        rate = -math.log1p(-2 * q) / 2
        odds = np.zeros((len(words), words["size"].max(), 2))
        return UpsetProcess(words, rate, float(design.doubles), np.zeros(len(words)), odds)

    def sites(self, exposure: UpsetProcess) -> float:
        """The upsets in a run, for each unit of the rate."""
        words = exposure.words
        return float(np.sum(words["size"] * (words["age"] + 1) / 2)) * self.mission.steps

    def ceiling(self, plan: Plan) -> float:
        """The highest q that can be simulated in reasonable time."""
        return min(_HIGHEST_Q, _MOST_UPSETS / self.sites(self.exposure(plan)))

    def campaign(
        self, task: Callable[[range], Tally], effort: float = 1.0, upsets: float = 0.0
    ) -> Tally:
        """`task` over the share `effort` of a full campaign, whose runs have so many `upsets`."""
        work, runs = self.work + _UPSET_WORK * upsets, self.usual_runs(upsets)
        batch = min(BATCH_WORK / work, _LARGEST_BATCH, effort * runs / _FEWEST_BATCHES)
        return self.accumulate(task, whole_blocks(effort * runs), whole_blocks(batch))

    def accumulate(self, task: Callable[[range], Tally], runs: int, batch: int) -> Tally:
        """The sum of `task` over each `batch` of the runs. Only a few are held at a time."""
        batches = (range(first, min(first + batch, runs)) for first in range(0, runs, batch))
        with open_executor(self.workers, self.scheduler) as executor:
            parts = in_order(lambda one: executor.pool.submit(task, one), batches, executor)
            return sum(parts, next(parts))

    def fly(self, exposure: UpsetProcess, forced: Records[Upset], runs: range) -> RunResults:
        return fly(self.program, self.mission, exposure, forced, seed=self.seed, runs=runs)

    def failed(self, results: RunResults) -> Floats:
        """(runs,): 1 where the judged state diverged, or any state is no longer a number."""
        finite = np.isfinite(results.outputs[:, : -len(self.design.cells)]).all(axis=1)
        return np.where(finite & (results.scores[:, op.PEAK] < self.mission.limit), 0.0, 1.0)

    def harm(self, results: RunResults, score: int) -> Floats:
        """(runs,): a score's mean a step; or, with a bound, its `worth` if only upsets broke it."""
        scores, bound, failed = results.scores, self.design.bound, self.failed(results)
        if bound:
            left = np.maximum(failed, scores[:, op.PEAK] > bound)
            return np.where(scores[:, op.TWIN_PEAK] > bound, 0.0, left * self.worth(results))
        # A failure that showed only in another state is charged for one step. It outlasts a window.
        charged = np.maximum(scores[:, score], self.mission.limit**2) * self.design.windows
        return np.where(failed, charged, scores[:, score]) / self.mission.scored

    def worth(self, results: RunResults) -> Floats:
        """(runs,): 1, but less if the bound broke in a window's lead, which a mission has once."""
        early = results.scores[:, op.EARLY_PEAK] > (self.design.bound or math.inf)
        return np.where(early, 1 / self.design.repeats, 1.0)

    def nears(self, results: RunResults, share: float) -> Flags:
        """(runs,): whether upsets used this share of the room between the twin and the bound.

        They count only after a window's lead.
        """
        bound = self.design.bound or math.inf
        peak = results.scores[:, [op.PEAK, op.EARLY_PEAK]]
        twin = results.scores[:, [op.TWIN_PEAK, op.EARLY_TWIN_PEAK]]
        ever, early = ((twin <= bound) & (peak - twin > share * (bound - twin))).T
        return np.asarray(ever & ~early)


def whole_blocks(runs: float) -> int:
    return math.ceil(runs / LANES) * LANES


def upsets(*fields: ArrayLike) -> Records[Upset]:
    """From the five fields of `Upset`, which are broadcast together."""
    table = np.stack(np.broadcast_arrays(*fields), axis=-1).astype(np.int64, copy=False)
    return cast(Records[Upset], table.view(Upset.DTYPE).ravel())
