"""The true plant of an open loop, linear or not: its states, and what sound sensors read."""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.jit.compile import kernel
from trimtab.model import Model
from trimtab.model.checks import joint_covariance
from trimtab.model.definition import Linear, Nonlinear
from trimtab.model.flow import integrate, tabulate
from trimtab.model.linear_step import noise_root
from trimtab.model.programs import motion_of, sensing_of
from trimtab.model.sampling import apply, sample


class Excitation(NamedTuple):
    """What drives a stretch of N samples."""

    time: Floats  # (N,)
    drivers: Floats  # (N, q): see `model.definition`
    process: Floats  # (N, n) standard normal draws
    sensors: Floats  # (N, m) likewise


def run(model: Model, start: Floats, given: Excitation) -> tuple[Floats, Floats]:
    """The states (N + 1, n) from `start` to one step past the end, and the readings (N, m)."""
    form = model.definition.form
    if not isinstance(form, Linear):
        return _run_nonlinear(model, form, start, given)
    samples, n = given.process.shape
    (index, _), steps, cross = sample(model, form, None, samples)
    if cross is None:
        w, v = apply(noise_root(steps.Q), given.process), apply(noise_root(form.R), given.sensors)
    else:
        root = noise_root(joint_covariance(steps.Q, form.R, cross))
        w, v = np.hsplit(apply(root, np.hstack([given.process, given.sensors])), [n])
    drive = np.zeros((samples + 1, n))
    drive[:-1] = apply(steps.B, given.drivers) + w
    states = propagate(index, steps.F, drive, start.copy())
    return states, apply(form.H, states[:-1]) + apply(form.D, given.drivers) + v


def _run_nonlinear(
    model: Model, form: Nonlinear, start: Floats, given: Excitation
) -> tuple[Floats, Floats]:
    samples, n = given.process.shape
    points = np.zeros((samples + 1, n + given.drivers.shape[1] - 1))
    points[0, :n], points[:-1, n:] = start, given.drivers[:, :-1]
    length = model.step if model.definition.continuous else 1.0
    if integrate(motion_of(model, form), points, given.time, length, given.process) >= 0:
        raise TrimtabError(
            f"{model.definition.origin}: the states move too fast to simulate; "
            'check the equations, or shorten "step"'
        )
    tables = tabulate(sensing_of(model, form), points[:-1], given.time)
    G = tables[:, :, points.shape[1] : -1]
    R = np.nan_to_num(G @ G.transpose(0, 2, 1), posinf=0.0, neginf=0.0)
    return points[:, :n], tables[:, :, -1] + apply(noise_root(R), given.sensors)


@kernel
def propagate(interval: Ints, F: Floats, drive: Floats, start: Floats) -> Floats:
    """x[0] = start and x[k+1] = F[interval[k]] x[k] + drive[k], as (N, n)."""
    samples, n = drive.shape
    x = np.empty((samples, n))
    for i in range(n):
        x[0, i] = start[i]
    for k in range(samples - 1):
        for i in range(n):
            total = drive[k, i]
            for j in range(n):
                total += F[interval[k], i, j] * x[k, j]
            x[k + 1, i] = total
    return x
