"""The true states, and what sound sensors read of them."""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, covariance_root
from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.model.checks import joint_covariance
from trimtab.model.definition import Linear, Nonlinear
from trimtab.model.flow import integrate, tabulate
from trimtab.model.programs import motion_of, sensing_of
from trimtab.model.sampling import apply, sample
from trimtab.simulation.trajectory import propagate


class Course(NamedTuple):
    """What drives a stretch of N samples."""

    drivers: Floats  # (N, q): see `model.definition`
    process: Floats  # (N, n) standard normal draws
    sensors: Floats  # (N, m) likewise


def run(model: Model, start: Floats, course: Course) -> tuple[Floats, Floats]:
    """The states (N + 1, n) from `start` to one step past the end, and the readings (N, m)."""
    form = model.definition.form
    if isinstance(form, Linear):
        return _run_linear(model, form, start, course)
    return _run_nonlinear(model, form, start, course)


def root(covariance: Floats) -> Floats:
    """The G with G Gᵀ = covariance that is symmetric in units of the standard deviations.

    Eigenvectors may flip or turn between machines, or when a parameter changes. This root does not,
    so that the same draws give the same noise.
    """
    G = covariance_root(covariance)
    return G @ _unit(_unit(G, -1), -2).swapaxes(-1, -2)


def _unit(vectors: Floats, axis: int) -> Floats:
    lengths = np.linalg.norm(vectors, axis=axis, keepdims=True)
    return vectors / np.where(lengths > 0, lengths, 1.0)


def _run_nonlinear(
    model: Model, form: Nonlinear, start: Floats, course: Course
) -> tuple[Floats, Floats]:
    samples, n = course.process.shape
    points = np.zeros((samples + 1, n + course.drivers.shape[1] - 1))
    points[0, :n], points[:-1, n:] = start, course.drivers[:, :-1]
    length = model.step if model.definition.continuous else 1.0
    if integrate(motion_of(model, form), points, length, course.process) >= 0:
        raise TrimtabError(
            f"{model.definition.origin}: the states move too fast to simulate; "
            'check the equations, or shorten "step"'
        )
    tables = tabulate(sensing_of(model, form), points[:-1])
    G = tables[:, :, points.shape[1] : -1]
    R = np.nan_to_num(G @ G.transpose(0, 2, 1), posinf=0.0, neginf=0.0)
    return points[:, :n], tables[:, :, -1] + apply(root(R), course.sensors)


def _run_linear(model: Model, form: Linear, start: Floats, course: Course) -> tuple[Floats, Floats]:
    samples, n = course.process.shape
    (index, _), steps, cross = sample(model, form, None, samples)
    w, v = _noises(steps.Q, form.R, cross, course)
    drive = np.zeros((samples + 1, n))
    drive[:-1] = apply(steps.B, course.drivers) + w
    states = propagate(index, steps.F, drive, start.copy())
    return states, apply(form.H, states[:-1]) + apply(form.D, course.drivers) + v


def _noises(Q: Floats, R: Floats, cross: Floats | None, course: Course) -> tuple[Floats, Floats]:
    if cross is None:
        return apply(root(Q), course.process), apply(root(R), course.sensors)
    draws = np.hstack([course.process, course.sensors])
    both = apply(root(joint_covariance(Q, R, cross)), draws)
    return both[:, : Q.shape[1]], both[:, Q.shape[1] :]
