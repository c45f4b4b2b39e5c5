"""Problems with a fault taken out of the data, or with a suspect's covariance inflated."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.regression import Regression
from trimtab.detection.results import Finding
from trimtab.estimation.passes import run_filter
from trimtab.model.problem import Problem

_FOLLOWING = 10.0  # samples of an error that pass for one of white noise


@dataclass(frozen=True, eq=False)
class Inflation:
    """White noise of a `variance` is added to a suspect at the samples (N,) `where` it is set.

    An infinite variance leaves a sensor's samples out.
    """

    suspect: int
    where: Flags
    variance: float = np.inf

    @property
    def span(self) -> tuple[int, int]:
        """The first sample, and one past the last."""
        samples = np.flatnonzero(self.where)
        return int(samples[0]), int(samples[-1]) + 1


@dataclass(frozen=True, eq=False)
class Isolated:
    """A fault that has ended: a suspect's `error` from sample `first` on, and its added noise."""

    suspect: int
    finding: Finding
    first: int
    error: Floats
    variance: float = 0.0

    @property
    def stop(self) -> int:
        return self.first + len(self.error)

    def moved(self, samples: int) -> Self:
        return replace(self, first=self.first + samples)


def log_likelihood(problem: Problem) -> float:
    return run_filter(problem.system, problem.y, covariances=False)[1]


def during(problem: Problem, first: int, stop: int) -> Flags:
    """The samples (N,) from `first` to just before `stop`."""
    samples = np.arange(len(problem.time))
    return (samples >= first) & (samples < stop)


def inflated(problem: Problem, inflation: Inflation) -> Problem:
    system, effects, b, where = problem.system, problem.effects, inflation.suspect, inflation.where
    if np.isinf(inflation.variance):
        y = problem.y.copy()
        y[where, problem.suspects[b].column] = np.nan
        return replace(problem, y=y)
    offset = effects.sensor[:, b]
    if offset.any():
        added = inflation.variance * where[:, None, None] * offset[:, :, None] * offset[:, None, :]
        system = system._replace(R=system.R + added)
    if effects.state[:, b].any():
        kinds = np.stack([system.interval, np.where(where, effects.interval, -1)])
        (old, pushed), interval = np.unique(kinds, axis=1, return_inverse=True)
        push, Q = effects.state[pushed[pushed >= 0], b], system.Q[old]
        Q[pushed >= 0] += inflation.variance * push[:, :, None] * push[:, None, :]
        same = len(old) == len(system.F) and np.array_equal(old, np.arange(len(old)))
        F = system.F if same else system.F[old]
        system = system._replace(interval=interval.ravel().astype(np.int64), F=F, Q=Q)
    return replace(problem, system=system)


def corrected(problem: Problem, suspect: int, profile: Floats) -> Problem:
    """The problem without an error whose value at each sample is `profile` (N,)."""
    effects, system = problem.effects, problem.system
    drive = system.drive + profile[:, None] * effects.state[effects.interval, suspect]
    offset = profile[:, None] * effects.sensor[:, suspect]
    readings = problem.readings
    if problem.suspects[suspect].role == "sensor":
        readings = readings - offset
    system = system._replace(drive=drive)
    return replace(problem, system=system, y=problem.y - offset, readings=readings)


def without_faults(fit: Regression) -> Problem:
    """The fit's problem without the faults that were fitted."""
    problem = fit.problem
    for b, hypotheses in fit.by_suspect.items():
        problem = corrected(problem, b, fit.profile(hypotheses))
    return problem


def isolated_error(faults: Sequence[Isolated], suspect: int, first: int, stop: int) -> Floats:
    """What they add up to in one suspect, from sample `first` to just before `stop`."""
    error = np.zeros(stop - first)
    for one in faults:
        low, high = max(one.first, first), min(one.stop, stop)
        if one.suspect == suspect and low < high:
            error[low - first : high - first] += one.error[low - one.first : high - one.first]
    return error


def without_isolated(problem: Problem, faults: Sequence[Isolated], first: int = 0) -> Problem:
    """A problem that starts at sample `first` of the log, without those faults."""
    stop, rebuild = first + len(problem.time), problem.rebuild
    faults = [one for one in faults if one.first < stop and first < one.stop]
    errors = {b: isolated_error(faults, b, first, stop) for b in {one.suspect for one in faults}}

    def cleared(problem: Problem) -> Problem:
        for b, error in sorted(errors.items()):
            problem = corrected(problem, b, error)
        for one in (one for one in faults if one.variance):
            where = during(problem, one.first - first, one.stop - first)
            problem = inflated(problem, Inflation(one.suspect, where, one.variance))
        return problem

    if rebuild is None or not faults:
        return cleared(problem)
    # A nonlinear model is linearised again, along the data with their errors taken out.
    wrong = {"sensor": np.zeros(problem.readings.shape), "input": np.zeros(problem.inputs.shape)}
    for b, suspect in enumerate(problem.suspects):
        if b in errors and suspect.role in wrong:
            wrong[suspect.role][:, suspect.column] = errors.pop(b)

    def rebuilt(readings: Floats, inputs: Floats, slack: Floats | None) -> Problem:
        slack = following(problem, errors) + (0.0 if slack is None else slack)
        again = cleared(rebuild(readings, inputs - wrong["input"], slack))
        return replace(again, inputs=inputs, suspects=problem.suspects, rebuild=rebuilt)

    return rebuilt(problem.readings - wrong["sensor"], problem.inputs, None)


def following(problem: Problem, errors: Mapping[int, Floats]) -> Floats:
    """The slack with which a linearisation follows the `errors` (N,) of some suspects, if they are
    terms in the equations and so cannot be taken out of the data."""
    slack = np.zeros(len(problem.suspects))
    for b, error in errors.items():
        if problem.suspects[b].role == "term":
            slack[b] = _FOLLOWING * np.abs(error).max() ** 2
    return slack[problem.y.shape[1] :]


def scaled_noise(problem: Problem, fit: Regression) -> Iterator[Inflation]:
    """A sensor whose scale has grown may have grown its noise with it."""
    for h, size in zip(fit.hypotheses, fit.sizes, strict=True):
        b, growth = h.suspect, (1 + size) ** 2 - 1
        if h.shape == "scale" and problem.suspects[b].role == "sensor" and growth > 0:
            i, where = problem.suspects[b].column, during(problem, h.first, h.stop)
            yield Inflation(b, where, growth * problem.system.R[:, i, i].min())
