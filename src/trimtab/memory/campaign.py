"""The loss at one rate of upsets, by Monte Carlo with importance sampling.

A real upset is far too rare to wait for. So from one to six are forced in one word of each run, on
top of the Poisson process. With p the density of a run's upsets under that process alone and g
their density with forcing, the loss is estimated as the mean of

    harm · p / g

When upsets are rare this conditions on their number; when they are common the weights tend to one.
The proposal g is a defensive mixture: half follows each bit's sensitivity, and half is uniform.
Where a plan leaves some words bare, half of the runs go to those alike.

Hesterberg (1995), "Weighted average importance sampling and defensive mixture distributions".
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from trimtab.arrays import Floats
from trimtab.jit.random import block_generator
from trimtab.jit.records import Records
from trimtab.memory.intervals import Interval, of_mean, of_share
from trimtab.memory.simulator import Simulator, Tally, upsets
from trimtab.memory.windows import repeated
from trimtab.onboard import instructions as op
from trimtab.onboard import protection as codes
from trimtab.onboard.protection import Plan
from trimtab.onboard.upsets import FORCED_COUNTS, Upset, UpsetProcess


@dataclass(frozen=True)
class Outcome:
    """At a `rate` a bit and step: the loss, and the chance that the filter fails in a mission.

    `runs` were simulated, or none where the figures are exact.
    """

    rate: float
    loss: Interval
    failure: Interval
    runs: int


def simulate(
    simulator: Simulator,
    plan: Plan,
    q: float,
    focus: Sequence[Floats],
    effort: float = 1.0,
    rejections: Floats | float = 0.0,
) -> Outcome:
    """`focus` gives the rough loss from each bit of each word, which shapes the proposal.

    So do `rejections` (W,): how often the stand-in for each word takes the error near the bound.
    """
    exposure = _with_proposal(simulator.exposure(plan, q), focus, rejections)
    expected = exposure.rate * simulator.sites(exposure)
    tally = simulator.campaign(partial(_batch, simulator, exposure), effort, expected)
    (harm, failed, sound, *near), errors, runs = tally.mean, tally.error, tally.count
    design = simulator.design
    windows = design.repeats if design.bound else design.windows
    if design.bound:
        loss = _probability(harm, errors[0], runs, expected)
        loss = _with_near_misses(loss, near, runs)
        unseen = min(loss.value + _unseen(simulator, exposure, runs), 1.0)
        loss = replace(loss, high=max(loss.high, unseen))
        loss = repeated(loss, windows) if windows > 1 else loss
    else:
        # The two means are positively correlated, so ignoring that widens the interval.
        error = math.hypot(errors[0], harm * errors[2] / sound)
        loss = of_mean(harm, error, runs, 0.0 if harm > 0 else -math.inf) * (1 / sound)
    # The steps in which a steady filter settles are no part of the mission.
    flown = design.steps / simulator.mission.steps
    failure = _probability(failed, errors[1], runs, expected)
    return Outcome(q, loss, repeated(failure, flown * windows), runs)


def _probability(mean: float, error: float, runs: int, expected: float) -> Interval:
    if not mean:  # None was seen, which limits the chance among the runs that have any upset.
        return of_share(0.0, runs) * -math.expm1(-expected)
    chance = of_mean(mean, error, runs, floor=0.0)
    return Interval(min(chance.value, 1.0), min(chance.low, 1.0), min(chance.high, 1.0))


def _with_near_misses(chance: Interval, near: Sequence[float], runs: int) -> Interval:
    """Raised for a kind of upset that came near the bound, but passes it too seldom to be met.

    A word that parity rejects is such: its stand-in is seldom far enough off, but one flip is so
    much likelier than two that this can still rule the loss. The chances of using a quarter and a
    half of the room are extrapolated: as a Gaussian tail for the value, up to what one such run
    weighs; and as an exponential tail for the upper end, up to three more.
    """
    quarter, half, squared = map(float, near)
    if not half:
        return chance
    fall, one_run = half / quarter, squared / half / runs
    value = min(max(chance.value, min(half * fall**4, one_run)), 1.0)
    high = min(half * fall**2, chance.value + 3 * one_run, 1.0)
    return Interval(value, chance.low, max(chance.high, high, value))


def _unseen(simulator: Simulator, exposure: UpsetProcess, runs: int) -> float:
    """The chance of harm that the runs could have missed in the words that a plan leaves bare.

    Harm in protected words has far smaller weights, so its standard error says nothing of this.
    """
    if not _partial(exposure):
        return 0.0
    bare = exposure.words["code"] == codes.NONE
    expected = exposure.rate * simulator.sites(exposure._replace(words=exposure.words[bare]))
    return _probability(0.0, 0.0, math.ceil(runs * exposure.word_odds[bare].sum()), expected).high


def _partial(exposure: UpsetProcess) -> bool:
    """Whether some words are protected, and some are not."""
    return 0 < int(np.sum(exposure.words["code"] == codes.NONE)) < len(exposure.words)


def _batch(simulator: Simulator, exposure: UpsetProcess, runs: range) -> Tally:
    random = block_generator(simulator.seed, runs)
    forced = _force_upsets(exposure, simulator.mission.steps, len(runs), random)
    results = simulator.fly(exposure, forced, runs)
    failed = simulator.failed(results) * simulator.worth(results)
    weighted = np.array([simulator.harm(results, op.GROWTH), failed])
    sound = results.scores[:, op.BASELINE] / simulator.mission.scored
    figures = [*(weighted / results.likelihood), sound]
    if simulator.design.bound:
        quarter, half = (simulator.nears(results, one) / results.likelihood for one in (0.25, 0.5))
        figures += [quarter, half, half / results.likelihood]
    return Tally.of(np.array(figures).T)


def _with_proposal(
    exposure: UpsetProcess, focus: Sequence[Floats], rejections: Floats | float
) -> UpsetProcess:
    words, odds = exposure.words, np.zeros_like(exposure.bit_odds)
    doubles = 0.5 if 0 < exposure.doubles < 1 else exposure.doubles
    for w, harm in enumerate(focus):
        size, code = words["size"][w], words["code"][w]
        stored = np.tile(harm, 3) if code == codes.TMR else np.pad(harm, (0, size - len(harm)))
        if code == codes.SECDED:  # Three harmless flips can make it "correct" the worst bit.
            stored = _defensive(stored)
        odds[w, :size] = np.outer(_defensive(stored), [1 - doubles, doubles])
    # A protected word does its harm only when a second bit flips.
    second = exposure.rate * words["size"] * words["hold"] * words["age"] + exposure.doubles
    passing = np.where(words["code"] == codes.NONE, 1.0, np.minimum(second, 1.0))
    word_odds = _defensive(passing * [harm.sum() for harm in focus])
    if _partial(exposure):
        # The words that a plan leaves bare seemed harmless in a few tries, which proves little.
        word_odds = (word_odds + passing / passing.sum()) / 2
    if (risky := rejections * (words["code"] == codes.PARITY)).any():
        word_odds = (word_odds + risky / risky.sum()) / 2
    return exposure._replace(word_odds=word_odds, bit_odds=odds)


def _defensive(harm: Floats) -> Floats:
    """Probabilities of which half follow the harm, and half are uniform in case that misleads."""
    even = np.full(len(harm), 1 / len(harm))
    return (even + harm / harm.sum()) / 2 if harm.any() else even


def _force_upsets(
    exposure: UpsetProcess, steps: int, runs: int, random: np.random.Generator
) -> Records[Upset]:
    """For each run, a few upsets in one word between two of its refreshes."""
    word = random.choice(len(exposure.words), runs, p=exposure.word_odds)
    hold = exposure.words["hold"][word]
    start = random.integers(steps, size=runs) // hold * hold
    fewer = FORCED_COUNTS.cumsum(axis=1)[exposure.words["code"][word], :-1]
    run = np.repeat(np.arange(runs), 1 + (random.random((runs, 1)) > fewer).sum(axis=1))
    step = random.integers(start[run], np.minimum(start + hold, steps)[run])
    # Each word's odds sum to one, so word w has the stretch from w to w + 1 of their running sum.
    odds = exposure.bit_odds
    drawn = word[run] + random.uniform(1e-9, 1 - 1e-9, len(run))
    _, bit, double = np.unravel_index(np.searchsorted(odds.cumsum(), drawn), odds.shape)
    return upsets(run, step, word[run], bit, double)
