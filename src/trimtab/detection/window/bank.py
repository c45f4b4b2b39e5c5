"""The guesses: their onsets, their signatures, and the threshold for the best of them."""

import math
from typing import Any

from trimtab.arrays import Floats
from trimtab.detection.window.workspace import (
    BAR,
    BEFORE,
    BIASES,
    BORN,
    COURSE,
    COVERED,
    DRAWN,
    DRIFTS,
    GAIN,
    INFORMATION,
    ONSET,
    RAMP,
    SCALES,
    SCORE,
    SHARED,
    STEP,
    TICK,
    Workspace,
)
from trimtab.jit.compile import helper

_JUMP = 6.0  # times the usual change from sample to sample
_LOWEST = 6.0  # χ²
_MEMORY = 256  # measurements of the number of trials


@helper
def combine(out: Floats, weights: Floats, rows: Floats, count: int) -> None:
    """out = weights @ rows, over the first `count` rows, four at a time and passing over zeros."""
    out[:] = 0.0
    a = b = c = held = 0
    for d in range(count):
        if weights[d] == 0.0:
            continue
        if held < 3:
            a, b, c, held = d, a, b, held + 1
            continue
        wa, wb, wc, wd, held = weights[a], weights[b], weights[c], weights[d], 0
        for j in range(len(out)):
            out[j] += wa * rows[a, j] + wb * rows[b, j] + wc * rows[c, j] + wd * rows[d, j]
    if held:
        wa, wb, wc = weights[a], weights[b] * (held > 1), weights[c] * (held > 2)
        for j in range(len(out)):
            out[j] += wa * rows[a, j] + wb * rows[b, j] + wc * rows[c, j]


@helper
def add(out: Floats, weight: float, row: Floats) -> None:
    if weight != 0.0:
        for j in range(len(out)):
            out[j] += weight * row[j]


@helper
def _start(w: Workspace, b: int, j: int, shape: int) -> None:
    clock = w.clock[0]
    w.error[: clock.size, j] = 0.0
    w.bank[:BAR, j] = 0.0
    w.bank[STEP + shape, j], w.bank[ONSET, j] = 1.0, clock.time
    w.bank[TICK, j], w.bank[BORN, j] = w.suspects[b].ticks, clock.rows


@helper
def begin(w: Workspace, b: int) -> None:
    """Start suspect b's guesses at this sample, in the places of its oldest ones on that level."""
    clock, suspect = w.clock[0], w.suspects[b]
    levels, level, turn = clock.levels, 0, suspect.ticks
    while level < levels - 1 and turn % 2 == 0:
        level, turn = level + 1, turn // 2
    turn = turn // 2 if level < levels - 1 else turn
    first = suspect.first
    for shape in range(3 if suspect.scalable else 2):
        each = (BIASES, DRIFTS, SCALES)[shape]
        j, first = first + level * each + turn % each, first + levels * each
        _start(w, b, j, shape)
    suspect.ticks += 1


@helper
def pulse(w: Workspace, b: int, value: float) -> None:
    """Before input b's value is heard: if it has jumped, guess that this one sample is wrong."""
    suspect = w.suspects[b]
    j = suspect.stop - 1
    if w.bank[STEP, j]:
        w.bank[STEP, j] = 0.0
    elif (value - suspect.value) ** 2 > _JUMP**2 * suspect.square > 0:
        _start(w, b, j, 0)


@helper
def chart(w: Workspace, b: int) -> None:
    """Work out the course of suspect b's guesses at this sample."""
    suspect, time = w.suspects[b], w.clock[0].time
    first, stop, signal = suspect.first, suspect.stop, suspect.signal
    course, onset = w.bank[COURSE, first:stop], w.bank[ONSET, first:stop]
    step, ramp = w.bank[STEP, first:stop], w.bank[RAMP, first:stop]
    gain = w.bank[GAIN, first:stop]
    for j in range(len(course)):
        course[j] = step[j] + ramp[j] * (time - onset[j]) + gain[j] * signal


@helper
def force(w: Workspace, out: Floats, b: int, effect: float) -> None:
    """Add to a row of the bank what suspect b's guesses do, at `effect` for one unit."""
    first, stop = w.suspects[b].first, w.suspects[b].stop
    add(out[first:stop], effect, w.bank[COURSE, first:stop])


@helper
def is_alarmed(w: Workspace) -> bool:
    passed = 0
    for b in range(len(w.suspects)):
        first, stop = w.suspects[b].first, w.suspects[b].stop
        threshold, bar = w.clock[0].threshold * w.suspects[b].caution, w.bank[BAR, first:stop]
        score, information = w.bank[SCORE, first:stop], w.bank[INFORMATION, first:stop]
        for j in range(len(score)):
            passed += score[j] ** 2 > (threshold + bar[j]) * information[j]
    return passed > 0


@helper
def _crossing(drift: float) -> float:
    """Of the times that a statistic lies above a high level, the share at which it first does.

    This is Siegmund's Δ ν(√(2Δ)), for a statistic that falls back by Δ from there in a sample.
    """
    half = math.sqrt(drift / 2)
    below = 0.5 + 0.5 * math.erf(half / math.sqrt(2.0))
    density = math.exp(-(half**2) / 2) / math.sqrt(2 * math.pi)
    return 2 * half * (below - 0.5) / (half * below + density)


@helper
def uniform(clock: Any) -> float:
    """A draw from (0, 1). The sequence is fixed, so the same samples give the same events."""
    clock.seed = (clock.seed * 48271) % 2147483647
    return float(clock.seed / 2147483647)


@helper
def _normal(clock: Any) -> float:
    return math.sqrt(-2 * math.log(uniform(clock))) * math.cos(2 * math.pi * uniform(clock))


@helper
def _company(w: Workspace, chosen: int) -> int:
    """In one draw of healthy data that take the chosen guess past its bar, how many pass theirs."""
    clock, bank = w.clock[0], w.bank
    score, shared, covered, born = bank[DRAWN], bank[SHARED], bank[COVERED], bank[BORN]
    bank[DRAWN:] = 0.0
    for row in range(max(int(born[chosen]), clock.rows - len(w.history)), clock.rows):
        marks, white = w.history[row % len(w.history)], _normal(clock)
        own = marks[chosen]
        for j in range(len(marks)):
            mark = marks[j] if born[j] <= row else 0.0
            score[j] += mark * white
            shared[j] += mark * own
            covered[j] += mark * mark
    if not covered[chosen] > 0:
        return 1
    level = clock.threshold + bank[BAR, chosen] - 2 * math.log(uniform(clock))
    pull = (math.sqrt(level * covered[chosen]) - score[chosen]) / covered[chosen]
    earlier, passed = _normal(clock), 1
    for j in range(len(score)):
        information = bank[INFORMATION, j]
        total = score[j] + shared[j] * pull + earlier * math.sqrt(max(information - covered[j], 0))
        passed += j != chosen and total**2 > (clock.threshold + bank[BAR, j]) * information
    return passed


@helper
def weigh(w: Workspace) -> None:
    """Set the threshold from the independent chances of a false alarm that this sample gave.

    Each guess counts by the share of its information that is new. Guesses that are alike pass
    together and make one alarm, so the sum is divided by the company of one that is drawn from it.
    """
    clock, trials, chosen = w.clock[0], 0.0, -1
    for j in range(w.bank.shape[1]):
        information, bar = w.bank[INFORMATION, j], w.bank[BAR, j]
        if information > w.bank[BEFORE, j] and bar < math.inf:
            drift = (clock.threshold + bar) * (1 - math.sqrt(w.bank[BEFORE, j] / information))
            weight = _crossing(drift) * math.exp(-max(bar, 0.0) / 2)
            trials += weight
            chosen = j if uniform(clock) * trials < weight else chosen
    trials /= _company(w, chosen) if chosen >= 0 else 1
    clock.weighed += 1
    clock.trials += (trials - clock.trials) / min(clock.weighed, _MEMORY)
    for _ in range(2):
        tail = max(clock.trials, 0.1) * math.sqrt(2 / math.pi / clock.threshold)
        clock.threshold = max(2 * math.log(tail / (clock.rate * clock.tick)), _LOWEST)
