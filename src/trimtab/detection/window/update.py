"""Taking a sample's readings into the estimate, and into the statistic of every guess."""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.window.bank import (
    add,
    begin,
    chart,
    combine,
    force,
    is_alarmed,
    uniform,
    weigh,
)
from trimtab.detection.window.signals import test_noise
from trimtab.detection.window.workspace import (
    BEFORE,
    INFORMATION,
    SCORE,
    SOUND,
    Workspace,
)
from trimtab.jit.compile import helper
from trimtab.jit.products import dot_of_first
from trimtab.model.flow import ROUNDING

WILD = 1e5  # standard deviations; taking a larger error out again would leave mostly rounding
_TAIL = 6.0  # the most χ² that a sample of a noisy sensor counts for, since its noise is a guess
_WEIGHED = 32  # The threshold is set at each of these many first samples, and then as seldom.


@helper
def _observe(w: Workspace, rows: Floats) -> bool:
    """Lay out a row for each sensor: its slopes in the states and in the suspects, its row of R,
    and its innovation, which is NaN if it is not used. Returns whether any is."""
    n, m, size, suspects = len(w.Q), len(w.R), w.clock[0].size, len(w.suspects)
    used = False
    for i in range(m):
        suspect, row, effects = w.suspects[i], rows[i], rows[i, len(w.x) :]
        raw = w.sample[i] - suspect.signal - suspect.fault
        raw -= suspect.wrap * np.floor(raw / suspect.wrap + 0.5) if suspect.wrap else 0.0
        row[-1] = raw if suspect.condition == SOUND else math.nan
        if math.isnan(row[-1]):
            continue
        used = True
        for b in range(m):
            effects[b], effects[suspects + b] = b == i, w.R[i, b]
        for b in range(m, suspects):
            effects[b] = w.H[i, n + b - m] * w.suspects[b].sign
        for c in range(n):
            row[c] = w.H[i, c]
        for c in range(n, size):
            row[c] = effects[w.parts[c].suspect] * w.parts[c].course
    return used


@helper
def _absorb(w: Workspace, i: int, row: Floats, shift: Floats) -> bool:
    """Update with one sensor's row, in Joseph's form. Returns whether a symptom may be new."""
    clock, suspect, P = w.clock[0], w.suspects[i], w.P
    size, effects, cross, gain = clock.size, row[len(w.x) :], w.work[-2], w.work[-1]
    noise, bulk = max(effects[len(w.suspects) + i], 0.0), 0.0
    combine(cross[:size], row, P, size)
    for c in range(size):
        bulk += row[c] ** 2 * P[c, c]
    known = max(dot_of_first(row, cross, size), 0.0)
    if not known + noise > ROUNDING * bulk:
        return False
    innovation = row[-1] - dot_of_first(row, shift, size)
    changed = suspect.wild != 0.0
    suspect.wild = innovation if abs(innovation) > WILD * math.sqrt(known + noise) else 0.0
    if suspect.wild:
        return True
    if not suspect.trusted:
        changed |= test_noise(suspect, clock, innovation, known + noise)
    if suspect.noisy:
        noise = max(noise + suspect.extra, innovation**2 / _TAIL - known)
    variance = known + noise
    for a in range(size):
        gain[a] = cross[a] / variance
        shift[a] += gain[a] * innovation
        add(P[a, :size], -gain[a], cross)
        add_back = noise * gain[a] - dot_of_first(P[a], row, size)
        for c in range(size):
            P[a, c] += add_back * cross[c] / variance
    for a in range(size):
        for c in range(a):
            P[a, c] = P[c, a] = (P[a, c] + P[c, a]) / 2

    mark, sigma = w.history[clock.rows % len(w.history)], math.sqrt(variance)
    clock.rows += 1
    combine(mark, row, w.error, size)
    for b in range(len(w.suspects)):
        force(w, mark, b, effects[b])
    for a in range(size):
        add(w.error[a], -gain[a], mark)
    white, unit = innovation / sigma, 1 / sigma
    score, information = w.bank[SCORE], w.bank[INFORMATION]
    for j in range(len(mark)):
        share = mark[j] * unit
        mark[j] = share
        score[j] += share * white
        information[j] += share * share
    return bool(changed)


@helper
def update(w: Workspace) -> bool:
    n, m, clock = len(w.Q), len(w.R), w.clock[0]
    rows, shift, R = w.work[2 * n : 2 * n + m], w.work[-3], len(w.x) + len(w.suspects)
    used, changed = _observe(w, rows), False
    for b in range(len(w.suspects)):
        if w.suspects[b].trusted:
            continue
        if clock.testing and (used if b >= m else not math.isnan(rows[b, -1])):
            begin(w, b)
        chart(w, b)
    weighed = clock.testing and (clock.weighed < _WEIGHED or uniform(clock) * _WEIGHED < 1)
    for j in range(w.bank.shape[1] if weighed else 0):
        w.bank[BEFORE, j] = w.bank[INFORMATION, j]
    shift[:] = 0.0
    for i in range(m):
        if math.isnan(rows[i, -1]):
            continue
        for s in range(i + 1, m):  # Take this sensor's noise out of those to come.
            if rows[i, R + i] > 0.0 and not math.isnan(rows[s, -1]):
                add(rows[s], -rows[s, R + i] / rows[i, R + i], rows[i])
        changed |= _absorb(w, i, rows[i], shift)
    add(w.x[: clock.size], 1.0, shift)
    if weighed:
        weigh(w)
    return changed or is_alarmed(w)
