"""The robust filter: a Gaussian-sum filter over the sensors' noise levels, with a covariance reset.

The measurement update is in `noise_levels`. To it, a manoeuvre looks like a sensor gone bad, which
it would then ignore. So when a sensor has two large innovations of one sign, an *alternative*
starts: a copy of the filter that takes the sensor as healthy and has an inflated P. A sequential
probability ratio test (SPRT) chooses between them, by

    Λ = Σ log p(y | alternative) − log p(y | filter)

The alternative cannot win if the readings are just noisy, or if other sensors bear the estimate
out.

Wald (1945), "Sequential tests of statistical hypotheses".
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.estimation.modes import arrays, noise_levels
from trimtab.estimation.modes.arrays import (
    Mixture,
    MixtureTrace,
    ModeDynamics,
    ModelBank,
    ModeSensors,
)
from trimtab.estimation.modes.noise_levels import Hypotheses, LevelWorkspace, SampleReadings
from trimtab.estimation.modes.nonlinear import MOTION, SENSING, bind, linearise
from trimtab.estimation.modes.reset import NoiseLevels, reset, screen
from trimtab.estimation.modes.square_root import moments, nearest_readings, predict
from trimtab.estimation.modes.weights import expected_counts, normalise
from trimtab.jit.compile import helper, kernel
from trimtab.jit.vectors import at, copy_row, short

_ACCEPT, _REJECT = 12.0, -6.0  # the thresholds on Λ
_MAX_INCREMENT = 4.0  # to Λ from one sample, so that a few outliers cannot decide the test
_DRIFT = 0.2  # taken from Λ at each reading, so that an undecided test ends


class MixtureSettings(NamedTuple):
    noise: NoiseLevels
    room: int  # the most hypotheses that are kept
    depth: int  # how many of a sensor's readings they stay unmerged for
    learn: bool
    fading: float
    reset: bool


class _ResetTest(NamedTuple):
    filters: tuple[Hypotheses, Hypotheses]  # the filter and its alternative, in either order
    last: Floats  # (2, m), padded: see `screen`
    inflation: Floats  # (m,): the same
    y: Floats  # (m,)
    extra: Floats  # (m, L)
    spare: Mixture  # scratch for `reset`


def mixture_filter(
    bank: ModelBank, counts: Floats, settings: MixtureSettings, out: MixtureTrace
) -> Flags:
    """Fill `out` for a bank of one mode. Returns where (N,) an alternative took over.

    `counts` (m, L + 1, L) are as in `Hypotheses`. Whatever is learned is added to them.
    """
    (m, levels), n = settings.noise.scales.shape, len(bank.turns)
    sizes = settings.room, settings.depth, n
    first, second = (
        noise_levels.blank_hypotheses(*sizes, counts),
        noise_levels.blank_hypotheses(*sizes, counts),
    )
    first.parts.log_weight[0], first.parts.x[0], first.parts.root[0] = 0, bank.x0[0], bank.root0[0]
    small = map(np.zeros, [(m,), (m,), (m, levels)])
    test = _ResetTest._make(
        [(first, second), arrays.blank_rows(2, m), *small, arrays.blank_mixture(3, n, counts[0])]
    )
    scratch, resets = (
        noise_levels.blank_workspace(*sizes, counts),
        np.zeros(len(out.mean), np.bool_),
    )
    bindings = bind(bank.nonlinear, 1)
    final = _run(bank.steps, bank.sensors, bindings, settings, test, scratch, out, resets)
    if settings.learn and np.isfinite(out.log_likelihood).all():
        counts[:] = expected_counts(test.filters[final].parts, levels).reshape(counts.shape)
    return resets


@helper
def _write_estimate(
    current: Hypotheses, k: int, out: MixtureTrace, scratch: LevelWorkspace
) -> None:
    probabilities, work = (
        scratch.branches.probabilities[: noise_levels.active(current.parts.log_weight)],
        scratch.work,
    )
    normalise(current.parts.log_weight, probabilities)
    x, P = at(out.mean, k), at(out.covariance, k)
    moments(current.parts, scratch.indices, probabilities, scratch.no_turns, x, P, work)
    for i in range(out.probabilities.shape[1]):
        bad = 0.0
        for j in range(len(probabilities)):
            short()
            bad += probabilities[j] if current.levels[j, i] else 0.0
        out.probabilities[k, i] = min(bad, 1.0)


@kernel
def _run(
    steps: ModeDynamics,
    sensors: ModeSensors,
    bindings: Ints,
    settings: MixtureSettings,
    test: _ResetTest,
    scratch: LevelWorkspace,
    out: MixtureTrace,
    resets: Flags,
) -> int:
    """Returns which of the two filters is in force at the end.

    The filter and its alternative take turns in one loop, because each further call of a helper
    would be compiled again.
    """
    filters, last, inflation, y, extra, spare = test
    projections, groups, branches, work = (
        scratch.projections,
        scratch.groups,
        scratch.branches,
        scratch.work,
    )
    fading, f = math.sqrt(settings.fading), at(spare.x, 2)
    own, tested, ratio = 0, -1, 0.0  # `tested` is the sensor under test, if any.
    for k in range(len(out.mean)):
        sample = SampleReadings(y, at(at(sensors.H, k), 0), at(at(sensors.R, k), 0), extra)
        copied, suspect = False, -1
        for which in (own, 1 - own):
            current = filters[which]
            parts, best = current.parts, at(current.parts.x, 0)
            if not copied:
                if k > 0:
                    linearise(bindings, 0, best, k - 1, MOTION)
                    for j in range(noise_levels.active(parts.log_weight)):
                        predict(steps, 0, k - 1, at(parts.x, j), at(parts.root, j), fading, work)
                linearise(bindings, 0, best, k, SENSING)
                nearest_readings(sensors, 0, k, best, y)
                suspect = screen(parts, sample, settings.noise, at(last, which), inflation, f)
            if which != own and suspect >= 0:
                reset(
                    current, sample, inflation, at(steps.F, steps.interval[k - 1, 0]), spare, work
                )
            elif settings.reset and tested < 0 <= suspect:
                noise_levels.copy_hypotheses(filters[1 - own], current)
                copy_row(last.shape[1], at(last, 1 - own), at(last, own))
                tested, ratio, copied = suspect, 0.0, True

            log_likelihood = 0.0
            for i in range(len(y)):
                if not math.isnan(y[i]):
                    noise_levels.project_reading(current, sample, i, projections, f)
                    count = noise_levels.sort_into_groups(
                        current, (settings.depth - 1) * len(y) + i, groups
                    )
                    log_likelihood += noise_levels.branch(
                        current, i, at(extra, i), projections, groups, count, branches
                    )
                    noise_levels.keep_likeliest(
                        current, i, at(extra, i), count, settings.learn, scratch
                    )

            if which == own:
                out.log_likelihood[k] = log_likelihood
                if not math.isfinite(log_likelihood):
                    return own
                if tested < 0:
                    break
            else:
                increment = log_likelihood - out.log_likelihood[k]
                ratio += _MAX_INCREMENT if increment > _MAX_INCREMENT else increment
                ratio -= 0.0 if math.isnan(y[tested]) else _DRIFT
                if ratio > _ACCEPT:
                    own, resets[k] = which, True
                if not _REJECT < ratio <= _ACCEPT:
                    tested = -1
        _write_estimate(filters[own], k, out, scratch)
    return own
