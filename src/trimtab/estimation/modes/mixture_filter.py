"""The robust filter: noise that switches between levels, and a reset of P if the state is lost.

To a mixture, a manoeuvre looks like a sensor gone bad, which it would then shut out. So where a
sensor errs twice running to the same side, a rival starts: a copy of the filter that trusts the
sensor and doubts its own estimate. The rival takes over only if it predicts later readings far
better, which it cannot do if they are just noisy, or if other sensors bear the estimate out.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.estimation.modes.arrays import (
    Mixture,
    MixtureTrace,
    ModeDynamics,
    ModelBank,
    ModeSensors,
    blank_mixture,
    blank_rows,
)
from trimtab.estimation.modes.noise_levels import (
    Hypotheses,
    LevelWorkspace,
    SampleReadings,
    blank_hypotheses,
    blank_workspace,
    branch,
    copy_hypotheses,
    keep_likeliest,
    living,
    sort_into_groups,
    view,
)
from trimtab.estimation.modes.nonlinear import MOTION, SENSING, bind, linearise
from trimtab.estimation.modes.reset import NoiseLevels, appraise, reset
from trimtab.estimation.modes.square_root import gather, nearest_readings, predict, square
from trimtab.estimation.modes.weights import expected_counts, normalise
from trimtab.jit.compile import helper, kernel
from trimtab.jit.vectors import at, copy_row, short

# A rival's lead is a log likelihood ratio. No one sample may add more than `_MOST_GAINED`, so that
# a few freak readings cannot win, and each costs `_TOLL`, so that a draw ends.
_WON, _LOST, _MOST_GAINED, _TOLL = 12.0, -6.0, 4.0, 0.2


class MixtureSettings(NamedTuple):
    noise: NoiseLevels
    room: int  # for hypotheses
    depth: int  # how many of a sensor's readings they stay apart for
    learn: bool
    fading: float
    reset: bool


class _ResetTest(NamedTuple):
    beliefs: tuple[Hypotheses, Hypotheses]  # The filter's and its rival's, in either order
    surprises: Floats  # (2, m), padded: see `appraise`
    doubts: Floats  # (m,)
    y: Floats  # (m,)
    extra: Floats  # (m, L)
    spare: Mixture


def mixture_filter(
    bank: ModelBank, counts: Floats, settings: MixtureSettings, out: MixtureTrace
) -> Flags:
    """Fill `out` for a bank of one mode. Returns where (N,) a rival took over.

    `counts` (m, L + 1, L) are as a `Hypotheses` has them. Whatever is learned is added to them.
    """
    (m, levels), n = settings.noise.scales.shape, len(bank.turns)
    sizes = settings.room, settings.depth, n
    first, second = blank_hypotheses(*sizes, counts), blank_hypotheses(*sizes, counts)
    first.parts.log_weight[0], first.parts.x[0], first.parts.root[0] = 0, bank.x0[0], bank.root0[0]
    small = map(np.zeros, [(m,), (m,), (m, levels)])
    contest = _ResetTest._make(
        [(first, second), blank_rows(2, m), *small, blank_mixture(3, n, counts[0])]
    )
    scratch, resets = blank_workspace(*sizes, counts), np.zeros(len(out.mean), np.bool_)
    bindings = bind(bank.curves, 1)
    winner = _run(bank.steps, bank.sensors, bindings, settings, contest, scratch, out, resets)
    if settings.learn and np.isfinite(out.log_likelihood).all():
        counts[:] = expected_counts(contest.beliefs[winner].parts, levels).reshape(counts.shape)
    return resets


@helper
def _record(belief: Hypotheses, k: int, out: MixtureTrace, scratch: LevelWorkspace) -> None:
    chances, work = scratch.branches.chances[: living(belief.parts.log_weight)], scratch.work
    normalise(belief.parts.log_weight, chances)
    blocks = gather(
        belief.parts, scratch.everyone, chances, scratch.no_turns, at(out.mean, k), work
    )
    square(work, blocks, at(out.covariance, k))
    for i in range(out.chances.shape[1]):
        bad = 0.0
        for j in range(len(chances)):
            short()
            bad += chances[j] if belief.levels[j, i] else 0.0
        out.chances[k, i] = min(bad, 1.0)


@kernel
def _run(
    steps: ModeDynamics,
    sensors: ModeSensors,
    bindings: Ints,
    settings: MixtureSettings,
    contest: _ResetTest,
    scratch: LevelWorkspace,
    out: MixtureTrace,
    resets: Flags,
) -> int:
    """Returns which of the beliefs is the filter's at the end.

    The filter and its rival take turns in one loop, because each further call site of a helper is
    compiled anew.
    """
    beliefs, surprises, doubts, y, extra, spare = contest
    views, groups, branches, work = scratch.views, scratch.groups, scratch.branches, scratch.work
    stretch, f = math.sqrt(settings.fading), at(spare.x, 2)
    own, disputed, lead = 0, -1, 0.0  # `disputed` is the sensor that a rival trusts, if any.
    for k in range(len(out.mean)):
        sample = SampleReadings(y, at(at(sensors.H, k), 0), at(at(sensors.R, k), 0), extra)
        copied, astray = False, -1
        for which in (own, 1 - own):
            belief = beliefs[which]
            parts, best = belief.parts, at(belief.parts.x, 0)
            if not copied:
                if k > 0:
                    linearise(bindings, 0, best, k - 1, MOTION)
                    for j in range(living(parts.log_weight)):
                        predict(steps, 0, k - 1, at(parts.x, j), at(parts.root, j), stretch, work)
                linearise(bindings, 0, best, k, SENSING)
                nearest_readings(sensors, 0, k, best, y)
                astray = appraise(parts, sample, settings.noise, at(surprises, which), doubts, f)
            if which != own and astray >= 0:
                reset(belief, sample, doubts, at(steps.F, steps.interval[k - 1, 0]), spare, work)
            elif settings.reset and disputed < 0 <= astray:
                copy_hypotheses(beliefs[1 - own], belief)
                copy_row(surprises.shape[1], at(surprises, 1 - own), at(surprises, own))
                disputed, lead, copied = astray, 0.0, True

            log_density = 0.0
            for i in range(len(y)):
                if not math.isnan(y[i]):
                    view(belief, sample, i, views, f)
                    count = sort_into_groups(belief, (settings.depth - 1) * len(y) + i, groups)
                    log_density += branch(belief, i, at(extra, i), views, groups, count, branches)
                    keep_likeliest(belief, i, at(extra, i), count, settings.learn, scratch)

            if which == own:
                out.log_likelihood[k] = log_density
                if not math.isfinite(log_density):
                    return own
                if disputed < 0:
                    break
            else:
                gained = log_density - out.log_likelihood[k]
                lead += _MOST_GAINED if gained > _MOST_GAINED else gained
                lead -= 0.0 if math.isnan(y[disputed]) else _TOLL
                if lead > _WON:
                    own, resets[k] = which, True
                if not _LOST < lead <= _WON:
                    disputed = -1
        _record(beliefs[own], k, out, scratch)
    return own
