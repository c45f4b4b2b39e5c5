"""A linear model over its data: the exact system, and what a change in a parameter does to it."""

import numpy as np

from trimtab.arrays import Floats
from trimtab.estimation.augmentation import AugmentedSystem, with_input_noise, with_shared_noise
from trimtab.estimation.extended_filter import HeldInputs
from trimtab.model import Model
from trimtab.model.definition import Linear
from trimtab.model.sampling import apply, intervals_of, sample, steps_over, stretch
from trimtab.model.system import System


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
