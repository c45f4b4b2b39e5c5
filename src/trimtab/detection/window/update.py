"""The measurement update of the monitor's filter, and of the recursion in `bank`.

Readings are decorrelated and then taken one at a time, so each update is scalar.
"""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.window import bank
from trimtab.detection.window.bank import add, combine
from trimtab.detection.window.threshold import adapt_threshold, begin_estimate
from trimtab.detection.window.variance import track_sensor_noise
from trimtab.detection.window.workspace import INFORMATION, SCORE, Workspace
from trimtab.jit.compile import helper
from trimtab.jit.products import dot_of_first
from trimtab.model.faults import SOUND
from trimtab.model.flow import ROUNDING

WILD = 1e5  # standard deviations; taking a larger error out again would leave mostly rounding
_TAIL = 6.0  # the most χ² that one sample of a noisy sensor counts for: its variance is uncertain


@helper
def _measurement_rows(w: Workspace, rows: Floats) -> bool:
    """Fill a row for each sensor: its slopes in the c states and in the S suspects, its row of R,
    and its innovation, which is NaN if it is not used. Returns whether any is."""
    n, m, size, suspects = len(w.Q), len(w.R), w.scalars[0].size, len(w.suspects)
    used = False
    for i in range(m):
        suspect, row, effects = w.suspects[i], rows[i], rows[i, len(w.x) :]
        raw = w.sample[i] - suspect.regressor - suspect.fault
        raw -= suspect.wrap * np.floor(raw / suspect.wrap + 0.5) if suspect.wrap else 0.0
        row[-1] = raw if w.signals[i].condition == SOUND else math.nan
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
            row[c] = effects[w.faults[c].suspect] * w.faults[c].profile
    return used


@helper
def _scalar_update(w: Workspace, i: int, row: Floats, shift: Floats) -> bool:
    """Update with sensor i's row in Joseph form, and add the change in x to `shift` (c,).

    Returns whether the sensor has turned wild or noisy, or ceased to be.
    """
    now, suspect, P = w.scalars[0], w.suspects[i], w.P
    size, effects, cross, gain = now.size, row[len(w.x) :], w.work[-2], w.work[-1]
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
        changed |= track_sensor_noise(suspect, now, innovation, known + noise)
    if suspect.noisy:
        noise = max(noise + suspect.extra_variance, innovation**2 / _TAIL - known)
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

    signature, sigma = w.history[now.rows % len(w.history)], math.sqrt(variance)
    now.rows += 1
    combine(signature, row, w.error, size)
    for b in range(len(w.suspects)):
        bank.add_profiles(w, signature, b, effects[b])
    for a in range(size):
        add(w.error[a], -gain[a], signature)
    white, unit = innovation / sigma, 1 / sigma
    score, information = w.bank[SCORE], w.bank[INFORMATION]
    for j in range(len(signature)):
        signature[j] = g = signature[j] * unit
        score[j] += g * white
        information[j] += g * g
    return changed


@helper
def update(w: Workspace) -> bool:
    """Take in the sample's readings. Returns whether a review is called for."""
    n, m, now = len(w.Q), len(w.R), w.scalars[0]
    rows, shift, R = w.work[2 * n : 2 * n + m], w.work[-3], len(w.x) + len(w.suspects)
    used, changed = _measurement_rows(w, rows), False
    for b in range(len(w.suspects)):
        if w.suspects[b].trusted:
            continue
        if now.testing and (used if b >= m else not math.isnan(rows[b, -1])):
            bank.start_hypotheses(w, b)
        bank.update_profiles(w, b)
    estimating = begin_estimate(w)
    shift[:] = 0.0
    for i in range(m):
        if math.isnan(rows[i, -1]):
            continue
        for s in range(i + 1, m):  # Take this sensor's noise out of those to come.
            if rows[i, R + i] > 0.0 and not math.isnan(rows[s, -1]):
                add(rows[s], -rows[s, R + i] / rows[i, R + i], rows[i])
        changed |= _scalar_update(w, i, rows[i], shift)
    add(w.x[: now.size], 1.0, shift)
    if estimating:
        adapt_threshold(w)
    return changed or bank.is_alarmed(w)
