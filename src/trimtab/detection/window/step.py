"""The monitor's kernel: one Kalman filter step, with the signal test and the GLR recursion."""

import math

from trimtab.arrays import Floats
from trimtab.detection.signals.online import SignalState, is_regular, observe
from trimtab.detection.signals.rules import GAP, PAUSE
from trimtab.detection.window import workspace as at
from trimtab.detection.window.bank import add_profiles, sparse_combine, start_pulse
from trimtab.detection.window.update import WILD, update
from trimtab.detection.window.variance import track_input_noise
from trimtab.detection.window.workspace import Workspace
from trimtab.jit.compile import helper, lean_kernel
from trimtab.jit.vectors import copy_row, dot_of_first
from trimtab.model.faults import BIAS, DOUBTED, DRIFT, DROPOUT, SOUND

_SIGNAL_SHARE = 0.01  # of the GLR test's false-alarm rate


@helper
def _refresh(w: Workspace) -> None:
    """Bring the fault states' profiles, each suspect's `fault` and the point up to date with x."""
    n, m, now = len(w.Q), len(w.R), w.scalars[0]
    for b in range(len(w.suspects)):
        w.suspects[b].fault = 0.0
    for c in range(n, now.size):
        state = w.faults[c]
        suspect = w.suspects[state.suspect]
        other = now.time - state.onset if state.shape == DRIFT else suspect.regressor
        state.profile = 1.0 if state.shape == BIAS else other
        suspect.fault += state.profile * w.x[c]
    copy_row((), w.point, w.x[:n])
    for b in range(m, len(w.suspects)):
        suspect, held = w.suspects[b], w.signals[b].value
        w.point[n + b - m] = suspect.sign * suspect.fault + held * (suspect.hold_state >= 0)


@helper
def _parameter_columns(w: Workspace, matrix: Floats, first: int) -> None:
    """A change in a parameter acts through the estimate, so its column is new at each sample."""
    n, m = len(w.Q), len(w.R)
    for d in range(len(w.slopes)):
        if w.suspects[m + d].parameter:
            for i in range(len(matrix)):
                slope = w.slopes[d, first + i]
                total = dot_of_first(slope, w.point, len(w.point))
                for b in range(m, len(w.sample)):
                    # Use the input as read: the fault taken out of it may really be this one.
                    total += slope[n + b - m] * w.suspects[b].fault
                matrix[i, n + d] = total


@helper
def _hold_variance(signal: SignalState, silence: float) -> float:
    """The variance of an input's change, `silence` seconds after its last good sample."""
    late = max(silence / signal.interval - 1.5, 0.0)
    return min(signal.square_step * late**2, 4 * signal.variance) + signal.square_step * late


@helper
def _predict(w: Workspace, dt: float) -> None:
    n, m, size = len(w.Q), len(w.R), w.scalars[0].size
    F, FP, P = w.work[:n], w.work[n : 2 * n], w.P
    for i in range(n):
        row = w.F[i]
        w.x[i] = dot_of_first(row, w.point, len(row))
        copy_row((), F[i], row[:n])
        for c in range(n, size):
            b = w.faults[c].suspect
            F[i, c] = row[n + b - m] * w.suspects[b].sign * w.faults[c].profile if b >= m else 0.0
        sparse_combine(FP[i, :size], F[i], P, size)
        sparse_combine(w.wide[i], F[i], w.error, size)
        for b in range(m, len(w.suspects)):
            add_profiles(w, w.wide[i], b, row[n + b - m] * w.suspects[b].sign)
    for i in range(n):
        for c in range(i + 1):
            P[i, c] = P[c, i] = dot_of_first(FP[i], F[c], size) + w.Q[i, c]
        for c in range(n, size):
            P[i, c] = P[c, i] = FP[i, c]
        copy_row((), w.error[i], w.wide[i])
    for b in range(m, len(w.sample) if dt > PAUSE * w.scalars[0].interval else m):
        if w.suspects[b].hold_state >= 0 and is_regular(w.signals[b]):
            # Across a pause the input does not keep one value, so it moves each state on its own.
            for i in range(n):
                P[i, i] += 2 * _hold_variance(w.signals[b], dt) * w.F[i, n + b - m] ** 2


@helper
def _screen(w: Workspace, dt: float) -> bool:
    """Run the signal test, and renew the held inputs' errors. Returns whether anything changed."""
    now, changed = w.scalars[0], False
    for b in range(len(w.sample)):
        suspect, signal, value = w.suspects[b], w.signals[b], w.sample[b]
        before, c = signal.condition, suspect.hold_state
        if b >= len(w.R) and signal.noise > 0 and signal.count > GAP and not math.isnan(value):
            changed |= suspect.wild != 0.0
            reach = WILD * (signal.noise + math.sqrt(signal.variance))
            suspect.wild = value - signal.value if abs(value - signal.value) > reach else 0.0
            if suspect.wild:
                value, changed = math.nan, True
        tested = c >= 0 and signal.noise > 0 and not suspect.trusted
        if tested and not math.isnan(value) and value != signal.value:
            changed |= track_input_noise(suspect, signal, value, now.time)
            start_pulse(w, b, value)
        observe(signal, value, now.time, now.uptime, now.log_odds)
        if suspect.trusted or not now.screening:
            signal.condition = SOUND
        changed |= max(before, DOUBTED) != max(signal.condition, DOUBTED)
        if b >= len(w.R):
            suspect.regressor = signal.value
        if c < 0:
            continue
        if not math.isnan(value) and signal.condition == SOUND:
            w.x[c] = 0.0
            w.P[c, : now.size] = 0.0
            w.P[: now.size, c] = 0.0
            w.P[c, c] = signal.noise**2 + (suspect.extra_variance if suspect.noisy else 0.0)
            w.error[c] = 0.0
        elif is_regular(signal):
            absent = signal.condition == SOUND or signal.condition == DROPOUT
            silence = now.uptime - signal.uptime if absent else now.time - signal.since
            silence += 0.0 if absent else GAP * signal.interval * (before == SOUND)
            earlier = silence - dt if absent or before != SOUND else 0.0
            w.P[c, c] += _hold_variance(signal, silence) - _hold_variance(signal, earlier)
    return changed


@lean_kernel
def step(w: Workspace, time: float, phases: int) -> int:
    """Predict to `time` and take in the sample's inputs; then update with its readings.

    Between the two phases a caller may linearise at the point. With neither, this only brings the
    point up to date. F and Q must cover the time since the last sample.
    """
    now, wanted = w.scalars[0], False
    if phases & at.PREDICT:
        for value in w.sample:
            if math.isinf(value):
                return at.INFINITE
        dt = time - now.time if now.samples else 0.0
        if now.samples:
            _parameter_columns(w, w.F, 0)
            _predict(w, dt)
        if dt > 0:
            now.uptime += dt if dt < PAUSE * now.interval else now.interval
            usual = min(dt, PAUSE * now.interval) if now.samples > 3 else dt
            now.interval += (usual - now.interval) / min(now.samples, 100)
        now.time, now.samples = time, now.samples + 1
        now.log_odds = max(-math.log(_SIGNAL_SHARE * now.rate * now.interval), 10.0)
        wanted = _screen(w, dt)
    for turn in range(3 if phases & at.UPDATE else 1):  # A loop, so that `_refresh` is inlined once
        _refresh(w)
        if turn == 0 and phases & at.UPDATE:
            _parameter_columns(w, w.H, len(w.Q))
            for i in range(len(w.R)):
                w.suspects[i].regressor = dot_of_first(w.H[i], w.point, len(w.point))
        elif turn == 1:
            wanted |= update(w) or now.samples >= now.review_due
    for c in range(now.size):
        if not (math.isfinite(w.x[c]) and math.isfinite(w.P[c, c])):
            return at.DIVERGED
    return at.REVIEW if wanted else at.QUIET
