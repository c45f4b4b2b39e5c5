"""The rivals of a fault: sound actuators with a rate limit, a dead band, less travel or a long lag.

Each rival is one such imperfection, of one size, in every actuator at once. The sizes form a grid,
scaled to the commands in the history buffer. A rival adds e[k] = delivered − commanded to the
inputs, and so a signature g[k] to the accepted filter's whitened innovations z[k]. With
d = Σ gᵀ z and C = Σ gᵀ g, as in `glr`, it lowers their χ² by 2 a d − a² C, where the amplitude a
is held near 1. One forward pass carries all the signatures.

A rival that explains the readings as well as any fault is adopted: from then on the monitor has
noise in proportion to its e. That costs no sensitivity while the commands are within its reach.

A wrong gain is a rival too, since over a long manoeuvre its error outgrows the random walk that
`allowance` has for it. Adopting it widens that walk.
"""

import math

from trimtab.control import hypothesis_filter as kalman
from trimtab.control.glr import whiten
from trimtab.control.workspace import (
    HISTORY,
    INPUT,
    RIVALS,
    SCRATCH,
    WINDOW,
    GlrArrays,
    HypothesisBank,
    Imperfection,
)
from trimtab.jit.compile import helper, routine
from trimtab.jit.vectors import add_products, combine, copy_rows, multiply_transposed, short

# The first rival of each kind. Rate limits are in proportion to each command, and then all alike.
_ALIKE, _BANDS, _TRAVELS, _LAGS = 8, 16, 20, 22
WRONG_GAIN = RIVALS  # the number of one more rival, which `glr` weighs
_SLACKENS = 4.0  # the factor on the variances of the slow errors, each time that it is adopted
_BAND_OF_TRAVEL = 0.025  # the widest that a dead band may be beside small commands
_CATCHES_UP = 48  # samples, within which an actuator that seemed to follow a swing must have
_AMPLITUDES = (0.75, 1.35)
_MARGIN = 0.6  # An adopted rate limit is lowered by this factor, since the grid is coarse.
_NOISE = 4.0  # the variance of an adopted rival's noise, over e²


@helper
def _settled(one: Imperfection, command: float) -> float:
    """Where an imperfect actuator comes to rest under this command."""
    return min(max(command - min(max(command, -one.band), one.band), -one.travel), one.travel)


@helper
def _deliver(one: Imperfection, command: float) -> float:
    """Step an imperfect actuator, and return its e."""
    change = one.share * (_settled(one, command) - one.position)
    one.position += min(max(change, -one.slew), one.slew)
    return one.position - command


@helper
def _lagged(f: HypothesisBank, j: int, k: int) -> float:
    """What input j would deliver in the step to sample k, with half of the stated lag."""
    return float(f.samples[k % HISTORY, f.status[0].m + j] - f.allowance.lags[k % HISTORY, j] / 2)


@helper
def _resting(f: HypothesisBank, j: int, k: int) -> float:
    """The command at which input j is taken to rest, when it is followed from sample k on."""
    return _lagged(f, j, k) if k > 1 else f.suspects[f.status[0].m + j].rest


@helper
def imperfection_variance(f: HypothesisBank, j: int, k: int, fresh: bool) -> float:
    """Step the imperfection that input j is known to have, and return the variance for it."""
    one = f.allowance.rivals[j, RIVALS]
    if fresh:
        one.position = _resting(f, j, k)
    return _NOISE * _deliver(one, _lagged(f, j, k)) ** 2


@helper
def make_perfect(one: Imperfection) -> None:
    one.band, one.share, one.slew, one.travel = 0.0, 1.0, math.inf, math.inf


@helper
def _first_sample(f: HypothesisBank) -> int:
    return max(f.status[0].k - WINDOW + 1, f.status[0].oldest, 1)


@helper
def _size_rivals(f: HypothesisBank, first: int, shift: float) -> None:
    """Scale the rivals to the commands since sample `first`, and put them at rest there."""
    status, a, spans, tops = (
        f.status[0],
        f.allowance,
        f.allowance.signals[-2],
        f.allowance.signals[-1],
    )
    for j in range(status.p):
        low = high = _lagged(f, j, first) if shift else _resting(f, j, first)
        for k in range(first, status.k + 1):
            short()
            low, high = min(low, _lagged(f, j, k)), max(high, _lagged(f, j, k))
        spans[j], tops[j] = high - low, max(high, -low)
    for j in range(status.p):
        suspect, alike = f.suspects[status.m + j], 0.0
        rest = _lagged(f, j, first) if shift else _resting(f, j, first)
        for i in range(status.p):
            short()
            alike = max(alike, spans[i] * (a.units[i] == a.units[j]))
        # No rival may be so slow that an earlier manoeuvre would have shown it.
        followed = suspect.followed - 2 * math.sqrt(status.threshold * suspect.resolved)
        slowest = followed / _CATCHES_UP if a.rivals[j, RIVALS].slew == math.inf else 0.0
        travel = suspect.highest - suspect.lowest
        widest_band = max(_BAND_OF_TRAVEL * travel if travel < math.inf else 0.0, tops[j] / 4)
        for c in range(RIVALS):
            one, place = a.rivals[j, c], c + shift
            make_perfect(one)
            if a.units[j] < 0:
                pass
            elif c < _BANDS:
                span = spans[j] if c < _ALIKE else alike
                one.slew = max(span / (4 * 1.6 ** (place % _ALIKE)), slowest)
            elif c < _TRAVELS:
                one.band = min(tops[j] * 0.03 * 2.7 ** (place - _BANDS), widest_band)
            elif c < _LAGS:
                if travel == math.inf:  # Otherwise it is known.
                    one.travel = tops[j] * (0.8 - 0.3 * (place - _TRAVELS))
            elif followed < spans[j]:
                one.share = a.factors[0].lag_share / 2 ** (1 + place - _LAGS)
            one.position = _settled(one, rest)
            one.steady = (one.position - rest) * (one.band > 0 and not shift)


@routine
def best_rival(f: HypothesisBank, glr: GlrArrays, shift: float) -> float:
    """The most that a rival lowers the χ² in the GLR's window. It is kept as `status.rival`.

    `shift` moves the grid of sizes by that part of its spacing. On the shifted grid, a dead band's
    first error is not taken to have been learnt, and a flight begins with the actuators in place.
    """
    status, size, X, G = f.status[0], f.hypotheses[0].size, glr.errors, glr.signatures[1]
    ahead, first = status.p + 1, _first_sample(f)
    _size_rivals(f, first, shift)
    X[:] = 0.0
    glr.sums[:3] = 0.0
    kalman.clone(f, SCRATCH, 0, 0)
    for k in range(first, status.k + 1):
        kalman.recall(f, SCRATCH, k)
        for j in range(status.p):
            command = _lagged(f, j, k)
            for c in range(RIVALS):
                short()
                one = f.allowance.rivals[j, c]
                X[j, c] = _deliver(one, command) - one.steady
        multiply_transposed(RIVALS, G, 0.0, 1.0, f.matrix, X, status.left + size, ahead + size)
        whiten(f, G, RIVALS, size)
        combine(RIVALS, glr.sums[0], 1.0, 1.0, f.whitened, G, status.m)
        add_products(RIVALS, glr.sums[1], G, G, status.m)
        copy_rows(RIVALS, X[ahead:], G[status.left :], size)
    best = 0.0
    for c in range(RIVALS):
        score, information = glr.sums[0, c], glr.sums[1, c]
        a = min(max(score / information, _AMPLITUDES[0]), _AMPLITUDES[1])
        if a * (2 * score - a * information) > best:
            best, status.rival = a * (2 * score - a * information), c
    return best


@helper
def is_nearly_stuck(rival: int) -> bool:
    """Whether a rival is so slow that a stuck actuator is easily taken for it."""
    return rival < _BANDS and rival % _ALIKE >= _ALIKE - 2


@routine
def adopt_rival(f: HypothesisBank) -> None:
    """Allow for the best rival from now on, and run the accepted filter again with that noise."""
    status, a, first = f.status[0], f.allowance, _first_sample(f)
    slackens = _SLACKENS if status.rival == WRONG_GAIN else 1.0
    status.slack *= slackens
    for j in range(status.p if status.rival != WRONG_GAIN else 0):
        known, one = a.rivals[j, RIVALS], a.rivals[j, status.rival]
        known.band, known.travel = max(known.band, one.band), min(known.travel, one.travel)
        known.slew = min(known.slew, _MARGIN * one.slew)
        known.share = min(known.share, one.share)
    kalman.copy_moments(f, 0, kalman.history_slot(first), f.hypotheses[0].size)
    for b in range(status.m, status.suspects):
        if not f.modes[0, b].borne_out:  # It may have been this imperfection.
            kalman.clear_fault(f, 0, b)
    status.oldest = first
    for k in range(first, status.k + 1):
        variances = a.variances[k % HISTORY]
        for j in range(status.p if status.rival != WRONG_GAIN else 0):
            variances[status.m + j] += imperfection_variance(f, j, k, k == first)
        for b in range(status.suspects):
            short()
            if a.slots[b] >= 0 and f.suspects[b].role != INPUT:
                variances[status.suspects + a.slots[b]] *= slackens
        kalman.record(f, k)
    f.means[:] = 0.0
