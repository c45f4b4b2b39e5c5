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
from trimtab.estimation.modes import arrays
from trimtab.estimation.modes import noise_levels as levels
from trimtab.estimation.modes.arrays import Mixture, MixtureTrace, ModelBank
from trimtab.estimation.modes.noise_levels import Hypotheses, LevelWorkspace
from trimtab.estimation.modes.nonlinear import MOTION, SENSING, linearise
from trimtab.estimation.modes.reset import NoiseLevels, reset, screen
from trimtab.estimation.modes.square_root import moments, nearest_readings, predict
from trimtab.estimation.modes.weights import expected_counts, normalise
from trimtab.jit.compile import kernel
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


class _State(NamedTuple):
    filters: tuple[Hypotheses, Hypotheses]  # the filter and its alternative, in either order
    new: Hypotheses  # scratch for the update
    spare: Mixture  # and for the reset
    last: Floats  # (2, m), padded: see `screen`
    scratch: LevelWorkspace
    resets: Flags  # (N,)


def mixture_filter(
    bank: ModelBank, counts: Floats, settings: MixtureSettings, out: MixtureTrace
) -> Flags:
    """Fill `out` for a bank of one mode. Returns where (N,) an alternative took over.

    `counts` (m, L + 1, L) are as in `Hypotheses`. Whatever is learned is added to them.
    """
    (m, L), n = settings.noise.scales.shape, len(bank.turns)
    room, depth, spare = settings.room, settings.depth, arrays.blank_mixture(3, n, counts[0])
    first, second, new = (levels.blank_hypotheses(room, depth, n, counts) for _ in range(3))
    first.parts.log_weight[0], first.parts.x[0], first.parts.root[0] = 0, bank.x0[0], bank.root0[0]
    scratch, resets = levels.blank_workspace(room, n, m, L), np.zeros(len(out.mean), np.bool_)
    state = _State((first, second), new, spare, arrays.blank_rows(2, m), scratch, resets)
    final = state.filters[_run(bank, settings, state, np.arange(room, dtype=np.int64), out)]
    if settings.learn and np.isfinite(out.log_likelihood).all():
        counts[:] = expected_counts(final.parts, L).reshape(counts.shape)
    return resets


@kernel
def _run(
    bank: ModelBank, settings: MixtureSettings, state: _State, every: Ints, out: MixtureTrace
) -> int:
    """Returns which of the two filters is in force at the end. `every` is 0 to room - 1.

    The filter and its alternative take turns in one loop, because each further call of a helper
    would be compiled again.
    """
    (filters, new, spare, last, scratch, resets), steps, sensors = state, bank.steps, bank.sensors
    m, work, fading = len(sensors.turns), scratch.work, math.sqrt(settings.fading)
    y, inflation, f = np.empty(m), np.empty(m), at(spare.x, 2)
    own, tested, ratio = 0, -1, 0.0  # `tested` is the sensor under test, if any.
    for k in range(len(out.mean)):
        H, R = at(at(sensors.H, k), 0), at(at(sensors.R, k), 0)
        sample = levels.SampleReadings(y, H, R, scratch.extra, inflation)
        copied, suspect = False, -1
        for which in (own, 1 - own):
            current = filters[which]
            parts, best = current.parts, at(current.parts.x, 0)
            if not copied:
                if k > 0:
                    linearise(bank.bindings, 0, best, k - 1, MOTION)
                    for j in range(levels.active(parts.log_weight)):
                        predict(steps, 0, k - 1, at(parts.x, j), at(parts.root, j), fading, work)
                linearise(bank.bindings, 0, best, k, SENSING)
                nearest_readings(sensors, 0, k, best, y)
                suspect = screen(parts, sample, settings.noise, at(last, which), f)
            if which != own and suspect >= 0:
                F = at(steps.F, steps.interval[k - 1, 0])
                reset(current, sample, F, spare, work)
            elif settings.reset and tested < 0 <= suspect:
                levels.copy_hypotheses(filters[1 - own], current)
                copy_row(last.shape[1], at(last, 1 - own), at(last, own))
                tested, ratio, copied = suspect, 0.0, True

            log_likelihood = 0.0
            for i in range(m):
                if not math.isnan(y[i]):
                    count, log_density = levels.weigh_branches(current, sample, i, scratch)
                    levels.keep_likeliest(current, new, i, count, settings.learn, scratch)
                    log_likelihood += log_density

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

        parts, latest = filters[own]
        mu = scratch.probabilities[: levels.active(parts.log_weight)]
        normalise(parts.log_weight, mu)
        moments(parts, every, mu, scratch.no_turns, at(out.mean, k), at(out.covariance, k), work)
        for i in range(m):
            bad = 0.0
            for j in range(len(mu)):
                short()
                bad += mu[j] if latest[j, i] else 0.0
            out.probabilities[k, i] = min(bad, 1.0)
    return own
