"""The Fisher information gᵀg on a fault that starts at each sample, in one backward pass.

N is the smoother's information about an error in the next state, with A = I - K H:

    N ← Hᵀ S⁻¹ H + (F A)ᵀ N (F A).

A pulse that shows as z in this sample's whitened innovations, and leaves the error e in the next
state, has the information zᵀz + eᵀ N e. A step is a pulse plus the next sample's step, and a ramp
is the next sample's ramp plus Δt times its step, so their cross terms are carried back beside N.

De Jong and Penzer (1998), Diagnosing shocks in time series.
"""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.smoother import carry_back, close_loop
from trimtab.estimation.transition import carry_columns, carry_rows, mixing_rows
from trimtab.jit.compile import kernel
from trimtab.jit.vectors import Size, at, dot, multiply, scale_row, short
from trimtab.model.system import Effects, System, Trace


class Information(NamedTuple):
    """Inner products between the signatures of unit faults that start at sample k, each (s, N)."""

    pulse: Floats  # a fault of one sample, with itself
    neighbour: Floats  # that pulse with the next one
    step: Floats  # a lasting fault, with itself
    ramp: Floats  # a fault that grows by one a second, with itself
    mixed: Floats  # the step with the ramp


@kernel
def onset_information(
    size: Size,
    system: System,
    trace: Trace,
    effects: Effects,
    time: Floats,
    suspects: Ints,
    weights: Floats,
    out: Information,
) -> None:
    """Fill a row of `out` for each of s `suspects`, whose effects have `weights` (s, N)."""
    n, m, s = len(size) or len(system.x0), trace.white.shape[1], len(suspects)
    # The inner products of an error in the next state with itself and with each later fault.
    N, later, earlier = np.zeros((n, n)), np.zeros((3 * s, n)), np.zeros((3 * s, n))
    with_pulse, with_step, with_ramp = later[:s], later[s : 2 * s], later[2 * s :]
    TH, A, FA, scratch = np.empty((m, n)), np.empty((n, n)), np.empty((n, n)), np.empty((n, n))
    seen, error, moved = np.empty((s, m)), np.empty((s, n)), np.empty((m, n))
    step, ramp, mixed = np.zeros(s), np.zeros(s), np.zeros(s)
    mixing = mixing_rows(size, system.F)
    for k in range(len(time) - 1, -1, -1):
        F, T, gain = at(system.F, system.interval[k]), at(trace.whitener, k), at(trace.gain, k)
        push, offset = at(effects.state, effects.interval[k]), at(effects.sensor, k)
        dt = time[min(k + 1, len(time) - 1)] - time[k]
        for b in range(s):
            scale_row(size, error[b], weights[b, k], push[suspects[b]])
            for i in range(m):
                short()
                seen[b, i] = 0.0
            for q in range(m):
                short()
                read = weights[b, k] * offset[suspects[b], q]
                if read != 0.0:
                    for i in range(q, m):
                        short()
                        seen[b, i] += T[i, q] * read
        carry_rows(size, mixing, moved, F, gain)
        multiply(size, error, 1.0, -1.0, seen, moved)
        multiply(size, earlier[:s], 0.0, 1.0, error, N)
        for b in range(s):
            for i in range(n):
                earlier[s + b, i] = with_step[b, i]
                earlier[2 * s + b, i] = with_ramp[b, i] + dt * with_step[b, i]
            pulse = dot((), seen[b], seen[b]) + dot(size, error[b], earlier[b])
            ramp[b] += dt * (2.0 * mixed[b] + dt * step[b])
            mixed[b] += dt * step[b] + dot(size, error[b], earlier[2 * s + b])
            step[b] += pulse + 2.0 * dot(size, error[b], with_step[b])
            out.pulse[b, k], out.neighbour[b, k] = pulse, dot(size, error[b], with_pulse[b])
            out.step[b, k], out.ramp[b, k], out.mixed[b, k] = step[b], ramp[b], mixed[b]

        close_loop(size, at(system.H, k), T, gain, TH, A)
        carry_columns(size, mixing, FA, F, A)
        multiply(size, later, 0.0, 1.0, earlier, FA)
        multiply(size, with_pulse, 1.0, 1.0, seen, TH)
        for b in range(s):
            for i in range(n):
                with_step[b, i] += with_pulse[b, i]
        carry_back(size, N, FA, TH, scratch)
