"""The measurement update of the monitor's filter, and of the recursion in `bank`.

Readings are decorrelated and then taken one at a time, so each update is scalar.
"""

import math

from trimtab.arrays import Floats
from trimtab.detection.window import bank
from trimtab.detection.window.bank import sparse_combine
from trimtab.detection.window.threshold import adapt_threshold, begin_estimate
from trimtab.detection.window.variance import track_sensor_noise
from trimtab.detection.window.workspace import INFORMATION, SCORE, Workspace
from trimtab.estimation.update.joseph import joseph_update, predicted_variance
from trimtab.estimation.update.sequential import wrap_angle
from trimtab.jit.compile import helper, lean_kernel, routine
from trimtab.jit.vectors import add_row, copy_row, dot_of_first
from trimtab.model.faults import SOUND

WILD = 1e5  # standard deviations; taking a larger error out again would leave mostly rounding
_TAIL = 6.0  # the most χ² that one sample of a noisy sensor counts for: its variance is uncertain
_SHIFT, _CROSS, _GAIN = -3, -2, -1  # rows of `work`


@helper
def _measurement_rows(w: Workspace, rows: Floats) -> bool:
    """Fill a row for each sensor: its slopes in the c states and in the S suspects, its row of R,
    and its innovation, which is NaN if it is not used. Returns whether any is."""
    n, m, size, suspects = len(w.Q), len(w.R), w.scalars[0].size, len(w.suspects)
    used = False
    for i in range(m):
        suspect, row, effects = w.suspects[i], rows[i], rows[i, len(w.x) :]
        raw = wrap_angle(w.sample[i] - suspect.regressor - suspect.fault, suspect.wrap)
        row[-1] = raw if w.signals[i].condition == SOUND else math.nan
        if math.isnan(row[-1]):
            continue
        used = True
        for b in range(m):
            effects[b], effects[suspects + b] = b == i, w.R[i, b]
        for b in range(m, suspects):
            effects[b] = w.H[i, n + b - m] * w.suspects[b].sign
        copy_row((), row, w.H[i, :n])
        for c in range(n, size):
            row[c] = effects[w.faults[c].suspect] * w.faults[c].profile
    return used


@routine
def _correct(w: Workspace, h: Floats, predicted: float, noise: float, signature: Floats) -> None:
    """Update P, and each hypothesis's error e ← e - K `signature`. K is left in `work`."""
    gain = w.work[_GAIN]
    joseph_update(w.P, h, w.work[_CROSS], predicted, noise, gain)
    for a in range(len(h)):
        if gain[a] != 0.0:
            add_row((), w.error[a], -gain[a], signature)


@helper
def _accumulate(w: Workspace, signature: Floats, innovation: float, variance: float) -> None:
    """Whiten the innovation and its signatures (J,), and add them to the bank and the history."""
    now, sigma = w.scalars[0], math.sqrt(variance)
    white, unit, recorded = innovation / sigma, 1 / sigma, w.history[now.rows % len(w.history)]
    score, information = w.bank[SCORE], w.bank[INFORMATION]
    for j in range(len(signature)):
        recorded[j] = g = signature[j] * unit
        score[j] += g * white
        information[j] += g * g
    now.rows += 1


@helper
def _sensor_update(w: Workspace, i: int, row: Floats, shift: Floats) -> bool:
    """Update with sensor i's row, and add the change in x to `shift` (c,).

    Returns whether the sensor has turned wild or noisy, or ceased to be.
    """
    now, suspect, signature = w.scalars[0], w.suspects[i], w.wide[0]
    h, effects = row[: now.size], row[len(w.x) :]
    noise = max(effects[len(w.suspects) + i], 0.0)
    predicted = predicted_variance(w.P, h, noise, w.work[_CROSS])
    if math.isnan(predicted):
        return False
    innovation = row[-1] - dot_of_first(h, shift, len(h))
    changed = suspect.wild != 0.0
    suspect.wild = innovation if abs(innovation) > WILD * math.sqrt(predicted + noise) else 0.0
    if suspect.wild:
        return True
    if not suspect.trusted:
        changed |= track_sensor_noise(suspect, now, innovation, predicted + noise)
    if suspect.noisy:
        noise = max(noise + suspect.extra_variance, innovation**2 / _TAIL - predicted)
    sparse_combine(signature, h, w.error, len(h))
    for b in range(len(w.suspects)):
        bank.add_profiles(w, signature, b, effects[b])
    _correct(w, h, predicted, noise, signature)
    add_row((), shift, innovation, w.work[_GAIN, : len(h)])
    _accumulate(w, signature, innovation, predicted + noise)
    return changed


@lean_kernel
def measure_zero(w: Workspace, h: Floats, noise: float) -> None:
    """Update with the pseudo-measurement h x = 0, whose noise has this variance.

    With no noise it rejects a fault, and so counts in the GLR statistics. Otherwise it does not.
    """
    predicted, signature = predicted_variance(w.P, h, noise, w.work[_CROSS]), w.wide[0]
    if not math.isnan(predicted):
        innovation = -dot_of_first(h, w.x, len(h))
        sparse_combine(signature, h, w.error, len(h))
        _correct(w, h, predicted, noise, signature)
        add_row((), w.x, innovation, w.work[_GAIN, : len(h)])
        if noise == 0.0:
            _accumulate(w, signature, innovation, predicted)


@helper
def update(w: Workspace) -> bool:
    """Take in the sample's readings. Returns whether a review is called for."""
    n, m, now = len(w.Q), len(w.R), w.scalars[0]
    rows, shift, R = w.work[2 * n : 2 * n + m], w.work[_SHIFT], len(w.x) + len(w.suspects)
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
                add_row((), rows[s], -rows[s, R + i] / rows[i, R + i], rows[i])
        changed |= _sensor_update(w, i, rows[i], shift)
    add_row((), w.x, 1.0, shift[: now.size])
    if estimating:
        adapt_threshold(w)
    return changed or bank.is_alarmed(w)
