"""Problems with a fault taken out of the data, or with a suspect trusted less."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.fit import Fit
from trimtab.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Distrust:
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


def distrusted(problem: Problem, distrust: Distrust) -> Problem:
    system, effects, b, where = problem.system, problem.effects, distrust.suspect, distrust.where
    if np.isinf(distrust.variance):
        y = problem.y.copy()
        y[where, problem.suspects[b].column] = np.nan
        return replace(problem, y=y)
    offset = effects.sensor[:, b]
    if offset.any():
        added = distrust.variance * where[:, None, None] * offset[:, :, None] * offset[:, None, :]
        system = system._replace(R=system.R + added)
    if effects.state[:, b].any():
        kinds = np.stack([system.interval, np.where(where, effects.interval, -1)])
        (old, pushed), interval = np.unique(kinds, axis=1, return_inverse=True)
        push, Q = effects.state[pushed[pushed >= 0], b], system.Q[old]
        Q[pushed >= 0] += distrust.variance * push[:, :, None] * push[:, None, :]
        same = len(old) == len(system.F) and np.array_equal(old, np.arange(len(old)))
        F = system.F if same else system.F[old]
        system = system._replace(interval=interval.ravel().astype(np.int64), F=F, Q=Q)
    return replace(problem, system=system)


def corrected(problem: Problem, suspect: int, course: Floats) -> Problem:
    """The problem without an error whose value at each sample is `course` (N,)."""
    effects, system = problem.effects, problem.system
    drive = system.drive + course[:, None] * effects.state[effects.interval, suspect]
    offset = course[:, None] * effects.sensor[:, suspect]
    readings = problem.readings
    if problem.suspects[suspect].role == "sensor":
        readings = readings - offset
    system = system._replace(drive=drive)
    return replace(problem, system=system, y=problem.y - offset, readings=readings)


def without_faults(fit: Fit) -> Problem:
    """The fit's problem without the faults that were fitted."""
    problem = fit.innovations.problem
    for b in sorted({guess.suspect for guess in fit.guesses}):
        problem = corrected(problem, b, fit.course(g for g in fit.guesses if g.suspect == b))
    return problem


def scaled_noise(problem: Problem, fit: Fit) -> Iterator[Distrust]:
    """A sensor whose scale has grown may have grown its noise with it."""
    for guess, size in zip(fit.guesses, fit.sizes, strict=True):
        i, growth = problem.suspects[guess.suspect].column, (1 + size) ** 2 - 1
        if (
            guess.shape == "scale"
            and problem.suspects[guess.suspect].role == "sensor"
            and growth > 0
        ):
            where = np.zeros(len(problem.time), dtype=bool)
            where[guess.first : guess.stop] = True
            yield Distrust(guess.suspect, where, growth * problem.system.R[:, i, i].min())
