"""The filter's step, which carries the signature of every guess along with the estimate."""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.kernels.compile import lean_kernel
from trimtab.kernels.deferred import helper
from trimtab.kernels.flow import ROUNDING
from trimtab.kernels.watch.bank import (
    add,
    begin,
    chart,
    combine,
    force,
    is_alarmed,
    pulse,
    uniform,
    weigh,
)
from trimtab.kernels.watch.layout import (
    BEFORE,
    BIAS,
    DIVERGED,
    DOUBTED,
    DRIFT,
    INFINITE,
    INFORMATION,
    PREDICT,
    QUIET,
    REVIEW,
    SCORE,
    SILENT,
    SOUND,
    STUCK,
    UPDATE,
    Watch,
)
from trimtab.kernels.watch.signals import LONG, follow_roughness, hear, is_regular, miss, test_noise

_PAUSE = 5  # usual intervals that make a pause of the whole stream
_WILD = 1e5  # standard deviations; taking a larger error out again would leave mostly rounding
_TAIL = 6.0  # the most χ² that a sample of a noisy sensor counts for, since its noise is a guess
_WEIGHED = 32  # The threshold is set at each of these many first samples, and then as seldom.


@helper
def _inner(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for j in range(count):
        total += a[j] * b[j]
    return total


@helper
def _locate(w: Watch) -> None:
    """Bring the parts' courses, the suspects' levels and the point up to date with x."""
    n, m, clock = len(w.Q), len(w.R), w.clock[0]
    for b in range(len(w.suspects)):
        w.suspects[b].level = 0.0
    for c in range(n, clock.size):
        part = w.parts[c]
        suspect = w.suspects[part.suspect]
        other = clock.time - part.onset if part.shape == DRIFT else suspect.signal
        part.course = 1.0 if part.shape == BIAS else other
        suspect.level += part.course * w.x[c]
    for i in range(n):
        w.point[i] = w.x[i]
    for b in range(m, len(w.suspects)):
        suspect = w.suspects[b]
        w.point[n + b - m] = suspect.sign * suspect.level + suspect.value * (suspect.own >= 0)


@helper
def _vary(w: Watch, matrix: Floats, first: int) -> None:
    """A change in a parameter acts through the estimate, so its column is new at each sample."""
    n, m = len(w.Q), len(w.R)
    for d in range(len(w.slopes)):
        if w.suspects[m + d].parameter:
            for i in range(len(matrix)):
                slope = w.slopes[d, first + i]
                total = _inner(slope, w.point, len(w.point))
                for b in range(m, len(w.sample)):
                    # The input as it was read, since an error taken out of it may be this very one.
                    total += slope[n + b - m] * w.suspects[b].level
                matrix[i, n + d] = total


@helper
def _doubt(w: Watch, b: int, silence: float) -> float:
    """The variance of how far input b may have gone, so long after its last good sample."""
    suspect = w.suspects[b]
    late = max(silence / suspect.gap - 1.5, 0.0)
    return float(min(suspect.square * late**2, 4 * suspect.spread) + suspect.square * late)


@helper
def _predict(w: Watch, dt: float) -> None:
    n, m, size = len(w.Q), len(w.R), w.clock[0].size
    F, FP, P = w.work[:n], w.work[n : 2 * n], w.P
    for i in range(n):
        row = w.motion[i]
        w.x[i] = _inner(row, w.point, len(row))
        for c in range(n):
            F[i, c] = row[c]
        for c in range(n, size):
            part = w.parts[c]
            b = part.suspect
            F[i, c] = row[n + b - m] * w.suspects[b].sign * part.course if b >= m else 0.0
        combine(FP[i, :size], F[i], P, size)
        combine(w.wide[i], F[i], w.error, size)
        for b in range(m, len(w.suspects)):
            force(w, w.wide[i], b, row[n + b - m] * w.suspects[b].sign)
    for i in range(n):
        for c in range(i + 1):
            P[i, c] = P[c, i] = _inner(FP[i], F[c], size) + w.Q[i, c]
        for c in range(n, size):
            P[i, c] = P[c, i] = FP[i, c]
        for j in range(w.wide.shape[1]):
            w.error[i, j] = w.wide[i, j]
    for b in range(m, len(w.sample)):
        suspect = w.suspects[b]
        if suspect.own >= 0 and dt > _PAUSE * w.clock[0].tick and is_regular(suspect):
            # Across a pause the input does not keep one value, so it moves each state on its own.
            for i in range(n):
                P[i, i] += 2 * _doubt(w, b, dt) * w.motion[i, n + b - m] ** 2


@helper
def _screen(w: Watch, dt: float) -> bool:
    """Judge each signal, and renew the inputs' errors. Returns whether a condition has changed."""
    clock, changed = w.clock[0], False
    for b in range(len(w.sample)):
        suspect, value = w.suspects[b], w.sample[b]
        before, own = suspect.condition, suspect.own
        if b >= len(w.R) and suspect.noise > 0 and suspect.count > LONG and not math.isnan(value):
            changed |= suspect.wild != 0.0
            reach = _WILD * (suspect.noise + math.sqrt(suspect.spread))
            suspect.wild = value - suspect.value if abs(value - suspect.value) > reach else 0.0
            if suspect.wild:
                value, changed = math.nan, True
        tested = own >= 0 and suspect.noise > 0 and not suspect.trusted
        if tested and not math.isnan(value) and value != suspect.value:
            changed |= follow_roughness(suspect, clock, value)
            pulse(w, b, value)
        if not math.isnan(value):
            hear(suspect, clock, value)
        else:
            miss(suspect, clock)
        if suspect.trusted or (not clock.screening and suspect.condition != min(before, STUCK)):
            suspect.condition = SOUND
        changed |= max(before, DOUBTED) != max(suspect.condition, DOUBTED)
        if b >= len(w.R):
            suspect.signal = suspect.value
        if own < 0:
            continue
        if not math.isnan(value) and suspect.condition == SOUND:
            w.x[own] = 0.0
            w.P[own, : clock.size] = 0.0
            w.P[: clock.size, own] = 0.0
            w.P[own, own] = suspect.noise**2 + (suspect.extra if suspect.noisy else 0.0)
            w.error[own] = 0.0
        elif is_regular(suspect):
            fresh = suspect.condition == SOUND or suspect.condition == SILENT
            silence = clock.alive - suspect.heard if fresh else clock.time - suspect.since
            silence += 0.0 if fresh else LONG * suspect.gap * (before == SOUND)
            earlier = silence - dt if fresh or before != SOUND else 0.0
            w.P[own, own] += _doubt(w, b, silence) - _doubt(w, b, earlier)
    return changed


@helper
def _observe(w: Watch, rows: Floats) -> bool:
    """Lay out a row for each sensor: its slopes in the states and in the suspects, its row of R,
    and its innovation, which is NaN if it is not used. Returns whether any is."""
    n, m, size, suspects = len(w.Q), len(w.R), w.clock[0].size, len(w.suspects)
    used = False
    for i in range(m):
        suspect, row, effects = w.suspects[i], rows[i], rows[i, len(w.x) :]
        raw = w.sample[i] - suspect.signal - suspect.level
        raw -= suspect.wrap * np.floor(raw / suspect.wrap + 0.5) if suspect.wrap else 0.0
        row[-1] = raw if suspect.condition == SOUND else math.nan
        if math.isnan(row[-1]):
            continue
        used = True
        for b in range(m):
            effects[b], effects[suspects + b] = b == i, w.R[i, b]
        for b in range(m, suspects):
            effects[b] = w.sensing[i, n + b - m] * w.suspects[b].sign
        for c in range(n):
            row[c] = w.sensing[i, c]
        for c in range(n, size):
            row[c] = effects[w.parts[c].suspect] * w.parts[c].course
    return used


@helper
def _absorb(w: Watch, i: int, row: Floats, shift: Floats) -> bool:
    """Update with one sensor's row, in Joseph's form. Returns whether a symptom may be new."""
    clock, suspect, P = w.clock[0], w.suspects[i], w.P
    size, effects, cross, gain = clock.size, row[len(w.x) :], w.work[-2], w.work[-1]
    noise, bulk = max(effects[len(w.suspects) + i], 0.0), 0.0
    combine(cross[:size], row, P, size)
    for c in range(size):
        bulk += row[c] ** 2 * P[c, c]
    known = max(_inner(row, cross, size), 0.0)
    if not known + noise > ROUNDING * bulk:
        return False
    innovation = row[-1] - _inner(row, shift, size)
    changed = suspect.wild != 0.0
    suspect.wild = innovation if abs(innovation) > _WILD * math.sqrt(known + noise) else 0.0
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
        add_back = noise * gain[a] - _inner(P[a], row, size)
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
def _update(w: Watch) -> bool:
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


@lean_kernel
def step(w: Watch, time: float, phases: int) -> int:
    """Predict to `time` and take in the sample's inputs; then update with its readings.

    Between the two phases a caller may linearise at the point. With neither, this only brings the
    point up to date. `motion` and `Q` must cover the time since the last sample.
    """
    clock, wanted = w.clock[0], False
    if phases & PREDICT:
        for value in w.sample:
            if math.isinf(value):
                return INFINITE
        dt = time - clock.time if clock.samples else 0.0
        if clock.samples:
            _vary(w, w.motion, 0)
            _predict(w, dt)
        if dt > 0:
            clock.alive += dt if dt < _PAUSE * clock.tick else clock.tick
            usual = min(dt, _PAUSE * clock.tick) if clock.samples > 3 else dt
            clock.tick += (usual - clock.tick) / min(clock.samples, 100)
        clock.time, clock.samples = time, clock.samples + 1
        wanted = _screen(w, dt)
    for turn in range(3 if phases & UPDATE else 1):
        _locate(w)
        if turn == 0 and phases & UPDATE:
            _vary(w, w.sensing, len(w.Q))
            for i in range(len(w.R)):
                w.suspects[i].signal = _inner(w.sensing[i], w.point, len(w.point))
        elif turn == 1:
            wanted |= _update(w) or clock.samples >= clock.due
    for c in range(clock.size):
        if not (math.isfinite(w.x[c]) and math.isfinite(w.P[c, c])):
            return DIVERGED
    return REVIEW if wanted else QUIET
