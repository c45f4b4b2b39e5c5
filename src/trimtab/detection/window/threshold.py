"""The threshold for the largest GLR statistic in the bank, by the Poisson clumping heuristic.

With M independent trials in each sample of length Δt, a threshold h gives false alarms at the rate

    M √(2 / πh) exp(-h / 2) / Δt.

M depends on the model, so it is estimated as the monitor runs. Each hypothesis counts by the rate
at which its statistic first crosses h, which grows with the share of its information that is new.
Hypotheses that are alike cross together and make one alarm, so the sum is divided by the size of a
clump, which is drawn by importance sampling. `batch.thresholds` does the same for a whole log.

Aldous (1989), Probability Approximations via the Poisson Clumping Heuristic. Siegmund (1985),
Sequential Analysis: Tests and Confidence Intervals.
"""

import math

import numpy as np

from trimtab.detection.significance import first_crossing_share
from trimtab.detection.window import workspace as at
from trimtab.detection.window.workspace import Scalars, Workspace
from trimtab.jit.compile import helper
from trimtab.jit.random import draw, normal, uniform

_KEY = np.uint64(1)  # It is fixed, so that the same samples give the same events.
_LOWEST = 6.0  # χ²
_MEMORY = 256  # estimates of M in its running mean
_EVERY = 32  # M is estimated at each of these many first samples, and then at one in so many.

_first_crossing_share = helper(first_crossing_share)


@helper
def _uniform(now: Scalars) -> float:
    now.draws += 1
    return uniform(draw(_KEY, now.draws))


@helper
def _normal(now: Scalars) -> float:
    now.draws += 2
    return normal(_KEY, now.draws - 1)


@helper
def begin_estimate(w: Workspace) -> bool:
    """Before an update: whether `adapt_threshold` is to follow it.

    The samples are chosen at random, since a fixed period could fall in step with a sensor's.
    """
    now = w.scalars[0]
    chosen = now.testing and (now.estimates < _EVERY or _uniform(now) * _EVERY < 1)
    for j in range(w.bank.shape[1] if chosen else 0):
        w.bank[at.OLD_INFORMATION, j] = w.bank[at.INFORMATION, j]
    return chosen


@helper
def _clump_size(w: Workspace, chosen: int) -> int:
    """How many hypotheses cross, in one draw of healthy innovations in which `chosen` does."""
    now, bank = w.scalars[0], w.bank
    score, overlap, recorded = bank[at.DRAWN_SCORE], bank[at.OVERLAP], bank[at.RECORDED]
    onset_row = bank[at.ONSET_ROW]
    bank[at.DRAWN_SCORE :] = 0.0
    for row in range(max(int(onset_row[chosen]), now.rows - len(w.history)), now.rows):
        signatures, white = w.history[row % len(w.history)], _normal(now)
        own = signatures[chosen]
        for j in range(len(signatures)):
            g = signatures[j] if onset_row[j] <= row else 0.0
            score[j] += g * white
            overlap[j] += g * own
            recorded[j] += g * g
    if not recorded[chosen] > 0:
        return 1
    # Condition the draw on the chosen statistic, whose excess over the threshold is exponential.
    statistic = now.threshold + bank[at.MARGIN, chosen] - 2 * math.log(_uniform(now))
    shift = (math.sqrt(statistic * recorded[chosen]) - score[chosen]) / recorded[chosen]
    earlier, passed = _normal(now), 1  # One draw stands for the innovations before those rows.
    for j in range(len(score)):
        information = bank[at.INFORMATION, j]
        s = score[j] + overlap[j] * shift + earlier * math.sqrt(max(information - recorded[j], 0))
        passed += j != chosen and s**2 > (now.threshold + bank[at.MARGIN, j]) * information
    return passed


@helper
def adapt_threshold(w: Workspace) -> None:
    """After an update: take this sample's estimate of M into the mean, and solve for h."""
    now, trials, chosen = w.scalars[0], 0.0, -1
    for j in range(w.bank.shape[1]):
        old, new = w.bank[at.OLD_INFORMATION, j], w.bank[at.INFORMATION, j]
        margin = w.bank[at.MARGIN, j]
        if new > old and margin < math.inf:
            half = math.sqrt((now.threshold + margin) * (1 - math.sqrt(old / new)) / 2)
            below = 0.5 + 0.5 * math.erf(half / math.sqrt(2.0))
            crossings = (2 * below - 1) * _first_crossing_share(half, below)
            weight = crossings * math.exp(-max(margin, 0.0) / 2)
            trials += weight
            chosen = j if _uniform(now) * trials < weight else chosen  # reservoir sampling
    trials /= _clump_size(w, chosen) if chosen >= 0 else 1
    now.estimates += 1
    now.trials += (trials - now.trials) / min(now.estimates, _MEMORY)
    for _ in range(2):
        tail = max(now.trials, 0.1) * math.sqrt(2 / math.pi / now.threshold)
        now.threshold = max(2 * math.log(tail / (now.rate * now.interval)), _LOWEST)
