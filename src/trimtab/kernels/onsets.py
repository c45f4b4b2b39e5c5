"""How much a log could tell of a fault that starts at each sample, in one backward pass."""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.kernels.compile import kernel
from trimtab.kernels.layout import Effects, System, Trace
from trimtab.kernels.plain import carry_back, close_loop
from trimtab.kernels.products import Size, at, combine, copy_row, dot, multiply_transposed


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
    weights: Floats,
    out: Information,
) -> None:
    """Fill `out`, with each suspect's effect at each sample multiplied by `weights` (s, N)."""
    n, m, s = len(size) or len(system.x0), trace.white.shape[1], len(weights)
    # The inner products of an error in the next state with itself and with each later fault.
    N = np.zeros((n, n))
    with_pulse, with_step, with_ramp = np.zeros((s, n)), np.zeros((s, n)), np.zeros((s, n))
    TH, A, scratch = np.empty((m, n)), np.empty((n, n)), np.empty((n, n))
    seen, error, weighted, row = np.empty(m), np.empty(n), np.empty(n), np.empty(n)
    step, ramp, mixed = np.zeros(s), np.zeros(s), np.zeros(s)
    for k in range(len(time) - 1, -1, -1):
        F, T, gain = at(system.F, system.interval[k]), at(trace.whitener, k), at(trace.gain, k)
        push, offset = at(effects.state, effects.interval[k]), at(effects.sensor, k)
        dt = time[min(k + 1, len(time) - 1)] - time[k]
        close_loop(size, at(system.H, k), T, gain, TH, A)
        for b in range(s):
            for i in range(m):
                seen[i] = weights[b, k] * dot((), T[i], offset[b])
            combine(size, row, 0.0, 1.0, seen, gain)
            for i in range(n):
                error[i] = weights[b, k] * push[b, i] - dot(size, F[i], row)
                with_ramp[b, i] += dt * with_step[b, i]
            combine(size, weighted, 0.0, 1.0, error, N)
            pulse = dot((), seen, seen) + dot(size, error, weighted)
            ramp[b] += dt * (2.0 * mixed[b] + dt * step[b])
            mixed[b] += dt * step[b] + dot(size, error, with_ramp[b])
            step[b] += pulse + 2.0 * dot(size, error, with_step[b])
            out.pulse[b, k], out.neighbour[b, k] = pulse, dot(size, error, with_pulse[b])
            out.step[b, k], out.ramp[b, k], out.mixed[b, k] = step[b], ramp[b], mixed[b]

            combine(size, row, 0.0, 1.0, weighted, F)
            combine(size, with_pulse[b], 0.0, 1.0, row, A)
            combine(size, with_pulse[b], 1.0, 1.0, seen, TH)
            combine(size, row, 0.0, 1.0, with_step[b], F)
            copy_row(size, with_step[b], with_pulse[b])
            combine(size, with_step[b], 1.0, 1.0, row, A)
            combine(size, row, 0.0, 1.0, with_ramp[b], F)
            combine(size, with_ramp[b], 0.0, 1.0, row, A)
        carry_back(size, N, F, scratch)
        carry_back(size, N, A, scratch)
        multiply_transposed(size, N, 1.0, 1.0, TH, TH)
