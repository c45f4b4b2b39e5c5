"""A linear model over its data, as a system with white and independent noises: state augmentation.

The filters take only such systems. Noise that is correlated in time (a held input's error), or
between the states and the sensors, becomes further states after the model's own, which keeps the
filter exact.

Anderson and Moore (1979), "Optimal Filtering".
"""

from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Floats, Ints, covariance_root
from trimtab.estimation.extended_filter import HeldInputs
from trimtab.model import Model
from trimtab.model.attitudes import NO_ATTITUDES, References
from trimtab.model.definition import Linear
from trimtab.model.sampling import apply, intervals_of, sample, steps_over, stretch
from trimtab.model.system import System

# A variance this much smaller than the one it was subtracted from is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class AugmentedSystem:
    """A system and its readings `y` (N, m), less every term that does not multiply the state.

    `B` (K, n, q) and `D` (N or 1, m, q) say how the drivers enter: see `model.definition`.
    """

    system: System
    y: Floats
    B: Floats
    D: Floats
    references: References = NO_ATTITUDES


def lay_out_linear(
    model: Model, form: Linear, time: Floats | None, readings: Floats, held: HeldInputs
) -> AugmentedSystem:
    """`time` (N,) is None for samples that are one step apart."""
    intervals, steps, cross = sample(model, form, time, len(readings))
    p = len(model.inputs)
    drive, y = steps.B[:, :, -1], readings
    drive = drive[intervals.which] if len(drive) > 1 else drive.copy()
    if p:
        drive = drive + apply(steps.B[:, :, :p], held.values, intervals.which)
    if form.D.any():
        y = readings - form.D[:, :, -1] - apply(form.D[:, :, :p], held.values)
    # Copies, so that nothing done to a system can reach the model.
    H, R, x0, P0 = (
        one.copy() for one in (form.H, form.R, model.definition.x0, model.definition.P0)
    )
    H = stretch(H, max(len(H), len(form.D)))
    system = System(intervals.which, steps.F, steps.Q, drive, H, R, x0, P0)
    layout = AugmentedSystem(system, y, steps.B, form.D)
    if cross is not None:
        layout = with_shared_noise(layout, cross)
    return with_input_noise(layout, held)


def parameter_slopes(
    model: Model, form: Linear, time: Floats, states: Floats, inputs: Floats
) -> tuple[Floats, Floats]:
    """The derivatives of x[k+1] (N, c, n) and of y[k] (N, c, m) in the c suspected parameters.

    They are taken along `states` (N, n) and `inputs` (N, p). The derivative of the state is itself
    a linear system, driven by the state, so discretising the two together makes it exact.
    """
    samples, n = states.shape
    drivers = np.zeros((samples, form.B.shape[2]))
    drivers[:, : inputs.shape[1]], drivers[:, -1] = inputs, 1.0
    index, lengths = intervals_of(model, time, samples)
    A, B, moved, read = form.A[0], form.B[0], [], []
    for slope in form.slopes:
        both = np.block([[A, np.zeros_like(A)], [slope.A, A]])
        steps = steps_over(model, both, np.vstack([B, slope.B]), np.zeros_like(both), lengths)
        moved.append(
            apply(steps.F[:, n:, :n], states, index) + apply(steps.B[:, n:], drivers, index)
        )
        read.append(states @ slope.H.T + drivers @ slope.D.T)
    return np.stack(moved, axis=1), np.stack(read, axis=1)


def with_input_noise(layout: AugmentedSystem, held: HeldInputs) -> AugmentedSystem:
    """Add the errors of the held inputs, as process noise or as states."""
    if held.variance.any():
        G = layout.B[:, :, : len(held.variance)] * np.sqrt(held.variance)
        Q = layout.system.Q + G @ G.transpose(0, 2, 1)
        layout = replace(layout, system=layout.system._replace(Q=Q))
    if not held.tracked.size:
        return layout
    # The step that leaves sample k prepares the errors for sample k + 1.
    kept, added = np.roll(held.carried, -1, axis=0), np.roll(held.added_variance, -1, axis=0)
    layout, rows = _split(layout, [*kept.T, *added.T, *held.pause_variance.T])
    n = len(layout.system.x0)
    wide = _widen(layout, len(held.tracked))
    system, errors = wide.system, np.arange(n, n + len(held.tracked))
    system.F[:, :n, n:] = -layout.B[:, :, held.tracked]
    system.F[:, errors, errors], system.Q[:, errors, errors] = kept[rows], added[rows]
    system.Q[:, range(n), range(n)] += apply(system.F[:, :n, n:] ** 2, held.pause_variance[rows])
    system.H[:, :, n:] = -layout.D[:, :, held.tracked]
    system.P0[errors, errors] = held.added_variance[0]
    return wide


def with_shared_noise(layout: AugmentedSystem, cross: Floats) -> AugmentedSystem:
    """Let the process noise have the covariance `cross` (K, n, m) with the measurement noise.

    The measurement noise becomes G ξ, for new states ξ of unit variance that are drawn afresh at
    each sample. The process noise is then a multiple of ξ, plus an independent rest.
    """
    if len(layout.system.R) > 1:
        index = layout.system.interval
        layout, rows = _split(layout, [np.arange(len(index), dtype=np.float64)])
        cross = cross[index[rows]]
    n, m = cross.shape[1:]
    G = covariance_root(layout.system.R)
    sigma = np.linalg.norm(G, axis=2)
    sigma[sigma == 0] = 1.0
    share = (cross / sigma[:, None, :]) @ np.linalg.pinv(G / sigma[:, :, None]).transpose(0, 2, 1)
    wide = _widen(layout, m)
    system = wide.system
    system.F[:, :n, n:] = share
    system.Q[:, :n, :n] = _remainder(layout.system.Q, share)
    system.Q[:, n:, n:] = system.P0[n:, n:] = np.eye(m)
    H = stretch(system.H, max(len(system.H), len(G)))
    H[:, :, n:] = G
    return replace(wide, system=system._replace(H=H, R=np.zeros((1, m, m))))


def at_sample(model: Model, form: Linear, k: int) -> tuple[Linear, tuple[Floats, Floats]]:
    """The matrices at sample k and the prior, with states for any noise that both sides share."""
    A, B, W, H, D, R = (
        one[[min(k, len(one) - 1)]] for one in (form.A, form.B, form.W, form.H, form.D, form.R)
    )
    x0, P0 = model.definition.x0, model.definition.P0
    if form.cross is not None:
        system = System(np.zeros(1, np.int64), A, W, np.zeros((1, len(x0))), H, R, x0, P0)
        cross = form.cross[[min(k, len(form.cross) - 1)]]
        wide = with_shared_noise(AugmentedSystem(system, np.empty(0), B, D), cross)
        (_, A, W, _, H, R, x0, P0), B = wide.system, wide.B
    return Linear(A, B, W, H, D, R, None, form.slopes), (x0, P0)


def _remainder(Q: Floats, share: Floats) -> Floats:
    rest = Q - share @ share.transpose(0, 2, 1)
    left = np.diagonal(rest, axis1=1, axis2=2) > _ROUNDING * np.diagonal(Q, axis1=1, axis2=2)
    return np.where(left[:, :, None] & left[:, None, :], rest, 0.0)


def _split(layout: AugmentedSystem, keys: list[Floats]) -> tuple[AugmentedSystem, Ints]:
    """Let samples share a step only if they agree in every key (N,). Also, one sample of each."""
    system = layout.system
    index = system.interval
    for key in keys:
        values, ranks = np.unique(key, return_inverse=True)
        _, rows, index = np.unique(
            index * len(values) + ranks, return_index=True, return_inverse=True
        )
    old = system.interval[rows]
    system = system._replace(interval=index.astype(np.int64), F=system.F[old], Q=system.Q[old])
    return replace(layout, system=system, B=layout.B[old]), rows


def _widen(layout: AugmentedSystem, extra: int) -> AugmentedSystem:
    """With further states that are zero and touch nothing, in new arrays."""

    def pad(array: Floats, *axes: int) -> Floats:
        return np.pad(array, [(0, extra * (axis in axes)) for axis in range(array.ndim)])

    interval, F, Q, drive, H, R, x0, P0 = layout.system
    system = System(
        interval, pad(F, 1, 2), pad(Q, 1, 2), pad(drive, 1), pad(H, 2), R, pad(x0, 0), pad(P0, 0, 1)
    )
    return replace(layout, system=system, B=pad(layout.B, 1))
