"""The loss that each bit of each unprotected word causes, for each unit of q."""

from functools import partial

import numpy as np

from trimtab.arrays import Floats
from trimtab.jit.random import LANES, block_generator
from trimtab.memory import exact
from trimtab.memory.intervals import Interval, exactly, of_mean, of_share
from trimtab.memory.simulator import (
    BATCH_WORK,
    CAMPAIGN_WORK,
    Simulator,
    Tally,
    upsets,
    whole_blocks,
)
from trimtab.onboard import instructions as op
from trimtab.onboard.upsets import UpsetProcess

BitMap = tuple[tuple[Interval, ...], ...]  # By word, then from the lowest bit to the sign

_FEWEST_ROUNDS, _MOST_ROUNDS = 4, 2048
_REJECTIONS = 16  # runs for each word


def bit_map(simulator: Simulator, scrub: int | None, baseline: float) -> BitMap:
    """`baseline` is the mean squared error without upsets.

    A simulated map flips each bit once in each of many rounds, at a random step.
    """
    design = simulator.design
    if design.solvable:
        return tuple(tuple(map(exactly, one.tolist())) for one in exact.bit_losses(design.linear))
    exposure = simulator.exposure(design.uniform("none", scrub))
    bits = int(exposure.words["bits"].sum())
    runs = simulator.runs or min(CAMPAIGN_WORK / simulator.work, _MOST_ROUNDS * bits)
    rounds = max(int(runs // bits), _FEWEST_ROUNDS)
    batch = max(int(BATCH_WORK / simulator.work), 4 * LANES) // bits or 1
    tally = simulator.accumulate(partial(_rounds, simulator, exposure), rounds, batch)
    harms = (
        of_share(mean, rounds) * design.repeats
        if design.bound
        else of_mean(mean, error, rounds, floor=0.0) * (1 / baseline)
        for mean, error in zip(tally.mean, tally.error, strict=True)
    )
    chances = [_exposure_by_step(simulator, age).sum() for age in exposure.words["age"]]
    return tuple(
        tuple(next(harms) * chance for _ in range(cell.word.bits))
        for cell, chance in zip(design.exposed, chances, strict=True)
    )


def rejections(simulator: Simulator, scrub: int | None) -> Floats:
    """(W,): the share of each word's rejections by parity that take the error near the bound."""
    exposure = simulator.exposure(simulator.design.uniform("parity", scrub))
    words = len(exposure.words)
    if not simulator.design.bound:
        return np.zeros(words)
    runs = whole_blocks(_REJECTIONS * words)
    return simulator.accumulate(partial(_reject, simulator, exposure), runs, LANES).mean * words


def _reject(simulator: Simulator, exposure: UpsetProcess, runs: range) -> Tally:
    words = np.arange(len(exposure.words))
    step = block_generator(simulator.seed, runs).integers(simulator.mission.steps, size=len(runs))
    word = np.array(runs) % len(words)
    results = simulator.fly(exposure, upsets(np.arange(len(runs)), step, word, 0, 0), runs)
    return Tally.of((word[:, None] == words) * 1.0 * simulator.nears(results, 0.25)[:, None])


def _exposure_by_step(simulator: Simulator, age: int) -> Floats:
    """For each step, the steps of exposure that its read of a word adds."""
    return np.arange(simulator.mission.steps, dtype=np.float64) % age + 1


def _rounds(simulator: Simulator, exposure: UpsetProcess, rounds: range) -> Tally:
    widths, random = exposure.words["bits"], block_generator(simulator.seed, rounds)
    word = np.tile(np.repeat(np.arange(len(widths)), widths), len(rounds))
    bit = np.tile(np.concatenate([np.arange(width) for width in widths]), len(rounds))
    step, ages = np.empty_like(word), exposure.words["age"][word]
    for age in np.unique(ages):
        odds = _exposure_by_step(simulator, age)
        step[ages == age] = random.choice(len(odds), np.sum(ages == age), p=odds / odds.sum())
    first = rounds.start * whole_blocks(widths.sum())
    runs = range(first, first + whole_blocks(len(word)))
    results = simulator.fly(exposure, upsets(np.arange(len(word)), step, word, bit, 0), runs)
    # The distance from the twin is never negative, and has nearly the mean of the growth.
    harm = simulator.harm(results, op.DEPARTURE)
    return Tally.of(harm[: len(word)].reshape(len(rounds), -1))
