"""Differences that are a random walk and white noise when all is well, as problems to diagnose."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.analysis import analyse
from trimtab.detection.batch.backward import backward_residuals
from trimtab.detection.results import Finding
from trimtab.estimation.passes import Form, run_smoother
from trimtab.model.problem import Problem, Suspect
from trimtab.model.system import Effects, System
from trimtab.vehicle import constants as const

WIDTH = 3  # channels; narrower problems are padded, so that all share one compiled size


def walk_problem(time: Floats, y: Floats, white: Floats, wander: Floats, prior: Floats) -> Problem:
    """With no suspects yet. `white` and `wander`, in a second, are deviations shaped like y."""
    samples, one = len(time), np.eye(WIDTH)[None]
    interval, constant = np.arange(samples, dtype=np.int64), np.zeros(samples, dtype=np.int64)
    Q, R = (wander[:, None, :] ** 2 * one * (time[1] - time[0]), white[:, None, :] ** 2 * one)
    F, zero = np.repeat(one, samples, axis=0), np.zeros((1, WIDTH))
    system = System(interval, F, Q, zero, one, R, zero[0], np.diag(prior**2))
    effects = Effects(constant, np.zeros_like(one), one)
    return Problem(time, system, y.copy(), y, np.empty((samples, 0)), effects, (), (), ())


def changes(
    time: Floats, error: Floats, white: Floats, wander: float, chance: float
) -> tuple[Finding, ...]:
    """What the GLR test finds in one channel (N,) that starts at zero. They name no source."""
    y, spread = np.full((len(time), WIDTH), np.nan), np.ones((len(time), WIDTH))
    y[:, 0], spread[:, 0] = error, white
    problem = walk_problem(time, y, spread, np.full(y.shape, wander), 3 * spread[0])
    interval, *stacks = problem.effects
    effects = Effects(interval, *(one[:, :1].copy() for one in stacks))
    suspects = (Suspect("", "", "sensor", column=0, scalable=False),)
    return analyse(replace(problem, suspects=suspects, effects=effects), chance).findings


def rehearse(form: Form = "auto") -> None:
    """Smooth and diagnose a made-up step, which compiles every kernel that a walk needs."""
    time = np.arange(const.HORIZON)
    step, ones = const.POSITION_PRIOR * (time > time.mean()), np.ones((len(time), WIDTH))
    changes(time, step, ones[:, 0], 1.0, const.MINOR_SHARE)
    problem = walk_problem(time, ones, ones, ones, ones[0])
    trace, _ = run_smoother(problem.system, problem.y, form=form)
    backward_residuals(problem.system, trace)  # for a report


def near(time: Floats, findings: Iterable[Finding]) -> Flags:
    """The times that lie in or near some findings."""
    where = np.zeros(len(time), dtype=bool)
    for one in findings:
        end = np.inf if one.end is None else one.end
        where |= (time > one.start - const.SETTLING) & (time < end + const.SETTLING)
    return where
