"""The transient after upsets at chosen steps and bits."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.memory import exact
from trimtab.memory.exact import flip_errors
from trimtab.memory.intervals import Interval, exactly, of_mean, of_share
from trimtab.memory.simulator import Simulator, Tally, upsets
from trimtab.onboard.cells import assign
from trimtab.onboard.design import Design, FilterDesign
from trimtab.onboard.machine import RunSpan, fly
from trimtab.onboard.protection import Plan, extra_bits
from trimtab.onboard.upsets import UpsetProcess

_LEAD, _LONGEST_TAIL, _WIDEST_SPAN = 10, 2000, 10_000  # steps


@dataclass(frozen=True)
class Flip:
    """Bit 0 is the lowest. Check bits, or the further copies, follow the word's own."""

    cell: str
    bit: int
    step: int


@dataclass(frozen=True, eq=False)
class Response:
    """At each of `steps`, the `ratio` of the mean squared error to that without the flips.

    `exact` is the same from the covariance, where that can be had. `failure` is the share of runs
    that diverged or ceased to be numbers.
    """

    flips: tuple[Flip, ...]
    steps: Ints
    ratio: tuple[Interval, ...]
    exact: Floats | None
    failure: Interval

    @property
    def peak(self) -> Interval:
        if self.exact is not None:
            return exactly(float(self.exact.max()))
        return max(self.ratio, key=lambda one: one.value)


def parse_flips(texts: Sequence[str], design: Design, plan: Plan) -> tuple[Flip, ...]:
    flips = tuple(_parse_flip(text, design, plan) for text in texts)
    if flips and np.ptp([flip.step for flip in flips]) > _WIDEST_SPAN:
        raise TrimtabError(f"flip: keep the flips within {_WIDEST_SPAN:,} steps of each other")
    return flips


def respond(simulator: Simulator, plan: Plan, flips: tuple[Flip, ...]) -> Response:
    design, moments = simulator.design, [flip.step for flip in flips]
    end = min(max(moments) + min(design.settling, _LONGEST_TAIL), design.steps)
    steps = np.arange(max(min(moments) - _LEAD, 0), end)
    task = partial(_batch, simulator, simulator.exposure(plan), flips, steps)
    tally = simulator.campaign(task, effort=0.25)
    (growth, sound, failed), (spread, sound_spread, _) = tally.mean, tally.error
    sound = np.where(sound > 0, sound, design.ideal_variance)
    errors = np.hypot(spread, growth * sound_spread / sound) / sound
    ratio = tuple(
        of_mean(1 + mean, error, tally.count, floor=0.0)
        for mean, error in zip(growth / sound, errors, strict=True)
    )
    lone = design.solvable and len(flips) == 1 and plan == design.uniform("none")
    predicted = _predicted(design.linear, flips[0], steps) if lone else None
    return Response(flips, steps, ratio, predicted, of_share(failed[0], tally.count))


def _parse_flip(text: str, design: Design, plan: Plan) -> Flip:
    found = re.fullmatch(r"(.+):(\d{1,9})@(\d{1,9})", str(text).strip())
    if not found:
        raise TrimtabError(f'flip: write "{text}" as CELL:BIT@STEP, such as gain.angle:6@100')
    names = [cell.name for cell in design.exposed]
    name, *others = assign("flip", {found[1]: True}, names)
    if others:
        raise TrimtabError(f'flip: "{found[1]}" is several cells; name one, such as "{name}"')
    bits = design.exposed[names.index(name)].word.bits
    size = bits + extra_bits(plan.protections[names.index(name)], bits)
    if int(found[2]) >= size:
        raise TrimtabError(f'flip: in "{text}", the bit must be from 0 to {size - 1}')
    if int(found[3]) >= design.steps:
        raise TrimtabError(f'flip: in "{text}", the step must be from 0 to {design.steps - 1}')
    return Flip(name, int(found[2]), int(found[3]))


def _batch(
    simulator: Simulator, exposure: UpsetProcess, flips: Sequence[Flip], steps: Ints, runs: range
) -> Tally:
    names, limit = [cell.name for cell in simulator.design.exposed], simulator.mission.limit
    chosen = np.transpose([(flip.step, names.index(flip.cell), flip.bit, 0) for flip in flips])
    forced = upsets(np.arange(len(runs))[:, None], *chosen)
    program, mission = simulator.program, RunSpan(int(steps[-1]) + 1, 0, limit)
    results = fly(
        program, mission, exposure, forced, seed=simulator.seed, runs=runs, watched=len(steps)
    )
    upset, sound = np.square(np.fmin(np.abs(results.errors), limit)).transpose(2, 0, 1)
    failed = np.broadcast_to(simulator.failed(results)[:, None], sound.shape)
    return Tally.of(np.stack([upset - sound, sound, failed], axis=1))


def _predicted(design: FilterDesign, flip: Flip, steps: Ints) -> Floats:
    (K, P), state = design.steady, design.state
    cell = next(cell for cell in design.exposed if cell.name == flip.cell)
    change = np.zeros_like(K)
    change[cell.index] = flip_errors(cell.word, K[cell.index])[flip.bit]
    growth = exact.decay(design, change, steps[-1] + 1 - flip.step)[:, state, state]
    return np.append(np.ones(flip.step - steps[0]), 1 + growth / P[state, state])
