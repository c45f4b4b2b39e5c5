"""The true plant of an open loop, linear or not: its states, and what sound sensors read."""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.model.checks import joint_covariance
from trimtab.model.definition import Linear, Nonlinear
from trimtab.model.flow import integrate, tabulate
from trimtab.model.linear_step import noise_root
from trimtab.model.programs import motion_of, sensing_of
from trimtab.model.sampling import apply, sample
from trimtab.simulation.trajectory import propagate


class Excitation(NamedTuple):
    """What drives a stretch of N samples."""

    drivers: Floats  # (N, q): see `model.definition`
    process: Floats  # (N, n) standard normal draws
    sensors: Floats  # (N, m) likewise


def run(model: Model, start: Floats, given: Excitation) -> tuple[Floats, Floats]:
    """The states (N + 1, n) from `start` to one step past the end, and the readings (N, m)."""
    form = model.definition.form
    if isinstance(form, Linear):
        return _run_linear(model, form, start, given)
    return _run_nonlinear(model, form, start, given)


def _run_nonlinear(
    model: Model, form: Nonlinear, start: Floats, given: Excitation
) -> tuple[Floats, Floats]:
    samples, n = given.process.shape
    points = np.zeros((samples + 1, n + given.drivers.shape[1] - 1))
    points[0, :n], points[:-1, n:] = start, given.drivers[:, :-1]
    length = model.step if model.definition.continuous else 1.0
    if integrate(motion_of(model, form), points, length, given.process) >= 0:
        raise TrimtabError(
            f"{model.definition.origin}: the states move too fast to simulate; "
            'check the equations, or shorten "step"'
        )
    tables = tabulate(sensing_of(model, form), points[:-1])
    G = tables[:, :, points.shape[1] : -1]
    R = np.nan_to_num(G @ G.transpose(0, 2, 1), posinf=0.0, neginf=0.0)
    return points[:, :n], tables[:, :, -1] + apply(noise_root(R), given.sensors)


def _run_linear(
    model: Model, form: Linear, start: Floats, given: Excitation
) -> tuple[Floats, Floats]:
    samples, n = given.process.shape
    (index, _), steps, cross = sample(model, form, None, samples)
    w, v = _noises(steps.Q, form.R, cross, given)
    drive = np.zeros((samples + 1, n))
    drive[:-1] = apply(steps.B, given.drivers) + w
    states = propagate(index, steps.F, drive, start.copy())
    return states, apply(form.H, states[:-1]) + apply(form.D, given.drivers) + v


def _noises(Q: Floats, R: Floats, cross: Floats | None, given: Excitation) -> tuple[Floats, Floats]:
    if cross is None:
        return apply(noise_root(Q), given.process), apply(noise_root(R), given.sensors)
    draws = np.hstack([given.process, given.sensors])
    both = apply(noise_root(joint_covariance(Q, R, cross)), draws)
    return both[:, : Q.shape[1]], both[:, Q.shape[1] :]
