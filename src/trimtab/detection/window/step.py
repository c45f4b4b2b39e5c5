"""The filter's step, which carries the signature of every guess along with the estimate."""

import math

from trimtab.arrays import Floats
from trimtab.detection.window.bank import (
    combine,
    force,
    pulse,
)
from trimtab.detection.window.signals import LONG, follow_roughness, hear, is_regular, miss
from trimtab.detection.window.update import WILD, update
from trimtab.detection.window.workspace import (
    BIAS,
    DIVERGED,
    DOUBTED,
    DRIFT,
    INFINITE,
    PREDICT,
    QUIET,
    REVIEW,
    SILENT,
    SOUND,
    STUCK,
    UPDATE,
    Workspace,
)
from trimtab.jit.compile import helper, lean_kernel
from trimtab.jit.products import dot_of_first

_PAUSE = 5  # usual intervals that make a pause of the whole stream


@helper
def _locate(w: Workspace) -> None:
    """Bring the parts' courses, the suspects' levels and the point up to date with x."""
    n, m, clock = len(w.Q), len(w.R), w.clock[0]
    for b in range(len(w.suspects)):
        w.suspects[b].fault = 0.0
    for c in range(n, clock.size):
        part = w.parts[c]
        suspect = w.suspects[part.suspect]
        other = clock.time - part.onset if part.shape == DRIFT else suspect.signal
        part.course = 1.0 if part.shape == BIAS else other
        suspect.fault += part.course * w.x[c]
    for i in range(n):
        w.point[i] = w.x[i]
    for b in range(m, len(w.suspects)):
        suspect = w.suspects[b]
        w.point[n + b - m] = suspect.sign * suspect.fault + suspect.value * (suspect.own >= 0)


@helper
def _vary(w: Workspace, matrix: Floats, first: int) -> None:
    """A change in a parameter acts through the estimate, so its column is new at each sample."""
    n, m = len(w.Q), len(w.R)
    for d in range(len(w.slopes)):
        if w.suspects[m + d].parameter:
            for i in range(len(matrix)):
                slope = w.slopes[d, first + i]
                total = dot_of_first(slope, w.point, len(w.point))
                for b in range(m, len(w.sample)):
                    # The input as it was read, since an error taken out of it may be this very one.
                    total += slope[n + b - m] * w.suspects[b].fault
                matrix[i, n + d] = total


@helper
def _doubt(w: Workspace, b: int, silence: float) -> float:
    """The variance of how far input b may have gone, so long after its last good sample."""
    suspect = w.suspects[b]
    late = max(silence / suspect.gap - 1.5, 0.0)
    return float(min(suspect.square * late**2, 4 * suspect.spread) + suspect.square * late)


@helper
def _predict(w: Workspace, dt: float) -> None:
    n, m, size = len(w.Q), len(w.R), w.clock[0].size
    F, FP, P = w.work[:n], w.work[n : 2 * n], w.P
    for i in range(n):
        row = w.F[i]
        w.x[i] = dot_of_first(row, w.point, len(row))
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
            P[i, c] = P[c, i] = dot_of_first(FP[i], F[c], size) + w.Q[i, c]
        for c in range(n, size):
            P[i, c] = P[c, i] = FP[i, c]
        for j in range(w.wide.shape[1]):
            w.error[i, j] = w.wide[i, j]
    for b in range(m, len(w.sample)):
        suspect = w.suspects[b]
        if suspect.own >= 0 and dt > _PAUSE * w.clock[0].tick and is_regular(suspect):
            # Across a pause the input does not keep one value, so it moves each state on its own.
            for i in range(n):
                P[i, i] += 2 * _doubt(w, b, dt) * w.F[i, n + b - m] ** 2


@helper
def _screen(w: Workspace, dt: float) -> bool:
    """Judge each signal, and renew the inputs' errors. Returns whether a condition has changed."""
    clock, changed = w.clock[0], False
    for b in range(len(w.sample)):
        suspect, value = w.suspects[b], w.sample[b]
        before, own = suspect.condition, suspect.own
        if b >= len(w.R) and suspect.noise > 0 and suspect.count > LONG and not math.isnan(value):
            changed |= suspect.wild != 0.0
            reach = WILD * (suspect.noise + math.sqrt(suspect.spread))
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


@lean_kernel
def step(w: Workspace, time: float, phases: int) -> int:
    """Predict to `time` and take in the sample's inputs; then update with its readings.

    Between the two phases a caller may linearise at the point. With neither, this only brings the
    point up to date. `F` and `Q` must cover the time since the last sample.
    """
    clock, wanted = w.clock[0], False
    if phases & PREDICT:
        for value in w.sample:
            if math.isinf(value):
                return INFINITE
        dt = time - clock.time if clock.samples else 0.0
        if clock.samples:
            _vary(w, w.F, 0)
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
            _vary(w, w.H, len(w.Q))
            for i in range(len(w.R)):
                w.suspects[i].signal = dot_of_first(w.H[i], w.point, len(w.point))
        elif turn == 1:
            wanted |= update(w) or clock.samples >= clock.due
    for c in range(clock.size):
        if not (math.isfinite(w.x[c]) and math.isfinite(w.P[c, c])):
            return DIVERGED
    return REVIEW if wanted else QUIET
