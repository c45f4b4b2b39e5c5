"""Differences that are a random walk and white noise when all is well, as problems to diagnose."""

from collections.abc import Sequence

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.results import Finding
from trimtab.model.problem import Problem
from trimtab.model.system import Effects, System

WIDTH = 3  # channels; narrower problems are padded, so that all share one compiled size
ONSET = 3.0  # s by which the start of a fault may be misplaced


def walk_problem(time: Floats, y: Floats, white: Floats, wander: Floats, prior: Floats) -> Problem:
    """With no suspects yet. `white` and `wander`, in a second, are deviations shaped like y."""
    samples, one = len(time), np.eye(WIDTH)[None]
    interval, constant = np.arange(samples, dtype=np.int64), np.zeros(samples, dtype=np.int64)
    Q, R = (wander[:, None, :] ** 2 * one * (time[1] - time[0]), white[:, None, :] ** 2 * one)
    F, zero = np.repeat(one, samples, axis=0), np.zeros((1, WIDTH))
    system = System(interval, F, Q, zero, one, R, zero[0], np.diag(prior**2))
    effects = Effects(constant, np.zeros_like(one), one)
    return Problem(time, system, y.copy(), y, np.empty((samples, 0)), effects, (), (), ())


def faulty(time: Floats, findings: Sequence[Finding]) -> Flags:
    """The times that lie in or near some faults."""
    where = np.zeros(len(time), dtype=bool)
    for one in findings:
        end = np.inf if one.end is None else one.end + ONSET
        where |= (time > one.start - ONSET) & (time < end) & (one.severity == "fault")
    return where
