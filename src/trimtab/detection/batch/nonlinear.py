"""Keeping a fit true to a nonlinear model.

The filter was linearised along estimates that the faults had spoiled. And a large fault that the
state absorbs moves it far from there, and may then seem to explain what it does not.
"""

from dataclasses import replace

import numpy as np

from trimtab.detection.batch.edits import corrected
from trimtab.detection.batch.fit import Fit
from trimtab.errors import Diverged
from trimtab.estimation.passes import run_filter
from trimtab.model.problem import Problem

_BORNE_OUT = 0.3  # of the χ² that the linear fit claims
_SHRINK = 3.0


def relinearised(problem: Problem, fit: Fit) -> Problem:
    """The same problem, linearised along the estimate from the corrected data."""
    if problem.rebuild is None:
        return problem
    again = replace(_rebuilt(fit), inputs=problem.inputs)
    for guess in fit.guesses:
        if problem.suspects[guess.suspect].column is not None:
            again = corrected(again, guess.suspect, -fit.course([guess]))
    return replace(again, readings=problem.readings, suspects=problem.suspects)


def refuted(before: Fit, after: Fit) -> bool:
    """Whether the model's own filter, on the corrected data, gains far less than is claimed."""
    problem = after.innovations.problem
    new = [guess for guess in after.guesses if guess not in before.guesses]
    # Only an error in a logged value can be taken out of the data.
    if problem.rebuild is None or any(problem.suspects[g.suspect].column is None for g in new):
        return False
    gain = 2 * (_likelihood(after) - _likelihood(before))
    return after.gain > before.gain and not gain > _BORNE_OUT * (after.gain - before.gain)


def bounded(problem: Problem, before: Fit, after: Fit) -> Problem:
    """The problem with no room for errors as large as those that a refuted fit brought in."""
    suspects, old = list(problem.suspects), before.guesses
    for guess in set(after.guesses) - set(old):
        known = [abs(before.peak([one])[0]) * 2 for one in old if one.suspect == guess.suspect]
        limit = max([abs(after.peak([guess])[0]) / _SHRINK, *known])
        suspects[guess.suspect] = replace(suspects[guess.suspect], limit=limit)
    return replace(problem, suspects=tuple(suspects))


def _rebuilt(fit: Fit) -> Problem:
    problem = fit.innovations.problem
    readings = np.where(np.isnan(problem.y), np.nan, problem.readings)
    data = {"sensor": readings, "input": problem.inputs.copy()}
    for guess in fit.guesses:
        suspect = problem.suspects[guess.suspect]
        if suspect.role in data:
            data[suspect.role][:, suspect.column] -= fit.course([guess])
    return problem.rebuild(readings, data["input"]) if problem.rebuild else problem


def _likelihood(fit: Fit) -> float:
    try:
        problem = _rebuilt(fit)
        return run_filter(problem.system, problem.y, covariances=False)[1]
    except Diverged:
        return -np.inf
