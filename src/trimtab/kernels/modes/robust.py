"""The robust filter: noise that switches between levels, and a reset of P if the state is lost.

To a mixture, a manoeuvre looks like a sensor gone bad, which it would then shut out. So where a
sensor errs twice running to the same side, a rival starts: a copy of the filter that trusts the
sensor and doubts its own estimate. The rival takes over only if it predicts later readings far
better, which it cannot do if they are just noisy, or if other sensors bear the estimate out.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.kernels.compile import helper
from trimtab.kernels.flow import ROUNDING
from trimtab.kernels.modes.compile import kernel
from trimtab.kernels.modes.curves import linearise_motion, linearise_sensing
from trimtab.kernels.modes.gaussian import (
    blank_mixture,
    merge,
    nearest_readings,
    normalise,
    predict,
)
from trimtab.kernels.modes.layout import Bank, Curves, Track
from trimtab.kernels.modes.levels import (
    Belief,
    Branches,
    Sample,
    blank_branches,
    copy_all,
    living,
    take_in,
)
from trimtab.kernels.products import at, combine, dot, multiply_transposed, symmetrise, weighted_dot

# In standard deviations: the widest level stretches to keep any reading within `_TAIL`, an
# innovation is cut at `_ABSURD` so that its square is finite, and one past `_ASTRAY` is suspect.
_TAIL, _ABSURD, _ASTRAY = 6.0, 1e30, 2.5
# A rival's lead is a log likelihood ratio. No one sample may add more than `_MOST_GAINED`, so that
# a few freak readings cannot win, and each costs `_TOLL`, so that a draw ends.
_WON, _LOST, _MOST_GAINED, _TOLL = 12.0, -6.0, 4.0, 0.2
# A reset widens P only where this many samples could narrow it again.
_HORIZON = 20


class Settings(NamedTuple):
    scales: Floats  # (m, L): the noise at each level, as a multiple of the healthy noise
    noise_states: Floats  # (n,): 1 for a unit state that stands for measurement noise, else 0
    room: int  # for hypotheses
    learn: bool
    fading: float
    reset: bool


@kernel
def _prior(bank: Bank, counts: Floats, room: int) -> Belief:
    (m, _, unread), parts = counts.shape, blank_mixture(room, bank.x0.shape[1])
    parts.log_weight[0] = 0.0
    copy_all(parts.x[0], bank.x0[0])
    copy_all(parts.P[0], bank.P0[0])
    return Belief(parts, np.full((room, m), unread), counts.copy(), np.zeros(m))


@helper
def _copy_belief(out: Belief, belief: Belief) -> None:
    copy_all(out.parts.log_weight, belief.parts.log_weight)
    copy_all(out.parts.x, belief.parts.x)
    copy_all(out.parts.P, belief.parts.P)
    copy_all(out.levels, belief.levels)
    copy_all(out.counts, belief.counts)
    copy_all(out.surprise, belief.surprise)


@kernel
def _approach(
    belief: Belief, bank: Bank, curves: Curves, k: int, fading: float, sample: Sample, work: Floats
) -> None:
    """Carry the belief to sample k, and fill in the sample as its best hypothesis sees it."""
    x, P = belief.parts.x, belief.parts.P
    if k > 0:
        if curves is not None:
            linearise_motion(curves[0], bank, x[0], k - 1)
        for j in range(living(belief)):
            predict((), bank, 0, k - 1, x[j], P[j], fading, work)
    if curves is not None:
        linearise_sensing(curves[0], bank, x[0], k)
    nearest_readings((), bank, 0, k, x[0], sample.y)
    copy_all(sample.H, at(bank.H, k)[0])
    copy_all(sample.R, at(bank.R, k)[0])


@kernel
def _appraise(
    belief: Belief, sample: Sample, settings: Settings, doubts: Floats, work: Floats
) -> int:
    """Fill the sample's `extra`. Returns a sensor that has erred twice to one side, or -1.

    For such sensors, `doubts` (m,) is the factor on P that would account for the error; else 0.
    """
    x, P, astray = belief.parts.x[0], belief.parts.P[0], -1
    doubts.fill(0.0)
    for i, h in enumerate(sample.H):
        if math.isnan(sample.y[i]):
            continue
        combine((), work[0], 0.0, 1.0, h, P)
        spread, predicted, noise = dot((), work[0], h), dot((), h, x), sample.R[i, i]
        variance = spread + noise
        surprise = (sample.y[i] - predicted) / math.sqrt(variance) if variance > 0.0 else 0.0
        if abs(surprise) > _ABSURD:
            surprise = math.copysign(_ABSURD, surprise)
            sample.y[i] = predicted + surprise * math.sqrt(variance)
        noise += weighted_dot(settings.noise_states, h, h)
        for level, scale in enumerate(settings.scales[i]):
            sample.extra[i, level] = (scale**2 - 1.0) * noise
        if settings.scales.shape[1] > 1:
            sample.extra[i, -1] = max(sample.extra[i, -1], ((surprise / _TAIL) ** 2 - 1) * variance)
        lesser = min(abs(surprise), abs(belief.surprise[i]))
        if lesser > _ASTRAY and surprise * belief.surprise[i] > 0.0 and spread > 0.0:
            astray, doubts[i] = i, surprise**2 * variance / spread
        belief.surprise[i] = surprise
    return astray


@kernel
def _reset(belief: Belief, sample: Sample, Ft: Floats, doubts: Floats, work: Floats) -> None:
    """Trust the sensors that have erred, and widen P to account for their errors.

    Of the scaled P, only what the coming readings would explain is added. To scale all of it would
    let the states that no sensor sees grow with every reset.
    """
    H, wide, cross, count = sample.H.copy(), belief.parts.P[0].copy(), work[0], living(belief)
    added, factor = np.zeros(wide.shape), 0.0
    for i, doubt in enumerate(doubts):
        factor = max(factor, doubt)
        if doubt > 0.0:
            belief.levels[:, i].fill(0)
    for _ in range(_HORIZON):
        for i, h in enumerate(H):
            combine((), cross, 0.0, 1.0, h, wide)
            spread = dot((), cross, h)
            if spread > ROUNDING * weighted_dot(np.diag(belief.parts.P[0]), h, h):
                share = 1.0 / (spread + sample.R[i, i] / factor)
                multiply_transposed((), wide, 1.0, -share, work[0:1], work[0:1])
                multiply_transposed((), added, 1.0, share * factor, work[0:1], work[0:1])
            combine((), work[1], 0.0, 1.0, h, Ft.T)
            copy_all(h, work[1])
    for j in range(count):
        for i in range(added.size):
            belief.parts.P[j].flat[i] += added.flat[i]


@helper
def _record(belief: Belief, turns: Floats, k: int, out: Track, new: Branches) -> None:
    chances = new.shares[: living(belief)]
    normalise(belief.parts.log_weight, chances)
    merge((), belief.parts, chances, turns, out.mean[k], out.covariance[k], new.work)
    symmetrise((), out.covariance[k])
    for i in range(belief.levels.shape[1]):
        bad = 0.0
        for j, chance in enumerate(chances):
            bad += chance if belief.levels[j, i] else 0.0
        out.chances[k, i] = min(bad, 1.0)


@kernel
def mixture_filter(
    bank: Bank, curves: Curves, counts: Floats, settings: Settings, out: Track, resets: Flags
) -> None:
    """Fill `out` for a bank of one mode, and mark in `resets` (N,) where a rival took over.

    `counts` are a `Belief`'s, and are left as the last sample leaves them.
    """
    (m, levels), n, turns = settings.scales.shape, bank.x0.shape[1], bank.state_turns
    belief, rival = _prior(bank, counts, settings.room), _prior(bank, counts, settings.room)
    sample = Sample(np.zeros(m), np.zeros((m, n)), np.zeros((m, m)), np.zeros((m, levels)))
    new, doubts = blank_branches(settings.room, levels, m, n), np.zeros(m)
    disputed, lead = -1, 0.0  # The sensor that the rival trusts, while there is a rival.
    for k in range(len(bank.y)):
        _approach(belief, bank, curves, k, settings.fading, sample, new.work)
        astray = _appraise(belief, sample, settings, doubts, new.work)
        begins = settings.reset and disputed < 0 <= astray
        if begins:
            _copy_belief(rival, belief)
            disputed, lead = astray, 0.0
        out.log_likelihood[k] = take_in(belief, sample, turns, settings.learn, new)
        if not math.isfinite(out.log_likelihood[k]):
            return
        if disputed >= 0:
            if not begins:
                _approach(rival, bank, curves, k, settings.fading, sample, new.work)
                astray = _appraise(rival, sample, settings, doubts, new.work)
            if astray >= 0:
                _reset(rival, sample, bank.Ft[bank.interval[k - 1, 0]], doubts, new.work)
            gained = take_in(rival, sample, turns, settings.learn, new) - out.log_likelihood[k]
            lead += _MOST_GAINED if gained > _MOST_GAINED else gained
            lead -= 0.0 if math.isnan(sample.y[disputed]) else _TOLL
            if lead > _WON:
                belief, rival, resets[k] = rival, belief, True
            if not _LOST < lead <= _WON:
                disputed = -1
        _record(belief, turns, k, out, new)
    copy_all(counts, belief.counts)
