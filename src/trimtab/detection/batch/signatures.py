"""Fault signatures in a Kalman filter's whitened innovations, in time linear in the samples.

The filter is linear, so a fault with the profile f(k) adds a fixed signature g to them. With the
whitener T = S^(-1/2), the gain K, and a fault that enters the state by b and the readings by d:

    g(k) = T (H e + d f(k)),    e ← F (e - K T⁻¹ g(k)) + b f(k).

The adjoint of this recursion, run backward, gives the inner product of any sequence with the
signatures of a pulse at every sample. It is the disturbance smoother's recursion for r and u.

Willsky and Jones (1976), as in `glr`. De Jong and Penzer (1998), Diagnosing shocks in time series.
"""

import numpy as np

from trimtab.arrays import Floats
from trimtab.jit.compile import kernel
from trimtab.jit.vectors import Size, at, combine, copy_row, dot, dot_of_first, short
from trimtab.model.system import Effects, System, Trace


@kernel
def signature(
    size: Size, system: System, trace: Trace, effects: Effects, suspect: int, profile: Floats
) -> Floats:
    """The signature (N, m) of a suspect whose error at each sample is `profile` (N,)."""
    n, m = len(size) or len(system.x0), trace.white.shape[1]
    white, error, left, z = np.zeros((len(profile), m)), np.zeros(n), np.empty(n), np.empty(m)
    started = False
    for k in range(len(profile)):
        started = started or profile[k] != 0.0
        if not started:
            continue
        H, F = at(system.H, k), system.F[system.interval[k]]
        for i in range(m):
            z[i] = dot(size, H[i], error) + profile[k] * at(effects.sensor, k)[suspect, i]
            white[k, i] = dot_of_first(trace.whitener[k, i], z, i + 1)
        copy_row(size, left, error)
        combine(size, left, 1.0, -1.0, white[k], trace.gain[k])
        push = effects.state[effects.interval[k], suspect]
        for i in range(n):
            error[i] = dot(size, F[i], left) + profile[k] * push[i]
    return white


@kernel
def pulse_scores(
    size: Size, system: System, trace: Trace, effects: Effects, white: Floats
) -> Floats:
    """Inner products (s, N) of `white` (N, m) with a unit pulse in each suspect at each sample."""
    n, m, s = len(size) or len(system.x0), white.shape[1], effects.state.shape[1]
    r, carried, u = np.zeros(n), np.empty(n), np.empty(m)
    scores = np.empty((s, len(white)))
    for k in range(len(white) - 1, -1, -1):
        combine(size, carried, 0.0, 1.0, r, system.F[system.interval[k]])
        for i in range(m):
            rest, u[i] = white[k, i] - dot(size, trace.gain[k, i], carried), 0.0
            for q in range(i + 1):
                short()
                u[q] += rest * trace.whitener[k, i, q]
        push, offset = effects.state[effects.interval[k]], at(effects.sensor, k)
        for b in range(s):
            scores[b, k] = dot_of_first(offset[b], u, m) + dot(size, push[b], r)
        copy_row(size, r, carried)
        combine(size, r, 1.0, 1.0, u, at(system.H, k))
    return scores
