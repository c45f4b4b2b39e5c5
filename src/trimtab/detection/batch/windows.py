"""A window of a log as a problem of its own, which starts from the filter's state there.

A nonlinear model is linearised afresh in each. The whole log's linearisation follows estimates that
every earlier fault has biased, and about which a fault has another signature.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.corrections import Inflation, Isolated, without_isolated
from trimtab.estimation.passes import run_filter, run_smoother
from trimtab.model.problem import Problem
from trimtab.model.system import Effects, System

if TYPE_CHECKING:
    from trimtab.estimation import Measurements
    from trimtab.model import Model

Prior = tuple[Floats, Floats]  # a mean, with each attitude as its quaternion, and a covariance
Restart = Callable[[slice, Prior], Problem]

_SETTLING = 10  # samples
_SURPRISING = 3.0  # standard deviations


@dataclass(frozen=True, eq=False)
class Windows:
    """Those of a `problem` with the `given` samples left out, and without the `earlier` faults."""

    problem: Problem
    restart: Restart | None  # for a nonlinear model
    given: Sequence[Inflation]
    earlier: Sequence[Isolated]

    @property
    def samples(self) -> int:
        return len(self.problem.time)

    @property
    def prior(self) -> Prior:
        return predicted(self.problem, 0)

    def at(
        self, rows: slice, prior: Prior, faults: Sequence[Isolated]
    ) -> tuple[Problem, list[Inflation]]:
        """A window without some further `faults`, and its part of the given inflations."""
        if self.problem.rebuild is None or self.restart is None:
            window = _cut(self.problem, rows, prior)
        else:
            window = replace(self.restart(rows, prior), suspects=self.problem.suspects)
        given = [replace(one, where=one.where[rows]) for one in self.given if one.where[rows].any()]
        return without_isolated(window, [*self.earlier, *faults], rows.start), given


def restart_of(model: "Model", data: "Measurements") -> Restart:
    """It lays a nonlinear model over some rows of its data, from a prior at the first of them."""
    from trimtab.estimation import Measurements, build_problem  # An autopilot's log needs neither.
    from trimtab.estimation.held import hold

    held = hold(model, data.time, data.inputs, doubt_exact=True)

    def restart(rows: slice, prior: Prior) -> Problem:
        inputs = data.inputs[rows].copy()
        inputs[0] = held.values[rows.start]
        doubted = None if data.doubted is None else data.doubted[rows]
        part = Measurements(data.time[rows], data.readings[rows], inputs, doubted=doubted)
        return build_problem(
            model, replace(part, prior=prior, guess=None if rows.start else data.guess)
        )

    return restart


def guessed(problem: Problem) -> Floats | None:
    """The first state as smoothed, if a nonlinear model's first readings surprise its filter.

    A vague prior's mean may be too far from the truth to linearise at, and a sound sensor would
    then seem to spike.
    """
    if problem.rebuild is None or problem.references.firsts:
        return None
    start = _cut(problem, slice(0, _SETTLING), (problem.system.x0, problem.system.P0))
    if np.abs(run_filter(start.system, start.y, covariances=False)[0].white).max() < _SURPRISING:
        return None
    return np.array(run_smoother(start.system, start.y)[0].mean[0])


def predicted(problem: Problem, k: int) -> Prior:
    """The filter's state at sample k, or at the last, before that sample's readings."""
    before = _cut(problem, slice(0, k + 1), (problem.system.x0, problem.system.P0))
    y, last = before.y.copy(), slice(len(before.y) - 1, len(before.y))
    y[-1] = np.nan
    trace, _ = run_filter(before.system, y, covariances=False)
    frame, mean = replace(problem.references, values=problem.references.values[last]), trace.mean
    return frame.mean(mean[last])[0].copy(), frame.covariance(mean[last], trace.covariance[-1:])[0]


def _cut(problem: Problem, rows: slice, prior: Prior) -> Problem:
    """Some samples of a linear system, with the prior at the first of them."""
    system, effects = problem.system, problem.effects

    def part(stack: Floats) -> Floats:
        return stack if len(stack) == 1 else stack[rows]

    used, interval = np.unique(system.interval[rows], return_inverse=True)
    pushed, pushes = np.unique(effects.interval[rows], return_inverse=True)
    drive, H, R = map(part, (system.drive, system.H, system.R))
    return replace(
        problem,
        time=problem.time[rows],
        system=System(interval, system.F[used], system.Q[used], drive, H, R, *prior),
        y=problem.y[rows],
        readings=problem.readings[rows],
        inputs=problem.inputs[rows],
        effects=Effects(pushes, effects.state[pushed], part(effects.sensor)),
        rebuild=None,
    )
