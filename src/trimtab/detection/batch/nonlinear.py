"""Checking a linear fit against the nonlinear model, and linearising again.

The extended filter was linearised along estimates that the faults had biased. A large fault that
the state absorbs moves it far from there, where the linear fit may explain what the model does not.
"""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.corrections import corrected, following, log_likelihood
from trimtab.detection.batch.innovations import Innovations
from trimtab.detection.batch.regression import Regression
from trimtab.errors import Diverged
from trimtab.model.problem import Problem

_CONFIRMED = 0.3  # of the χ² that the linear fit predicts
_SHRINK = 3.0
_LOOSE = 10.0  # χ² of one sample of the noise that a loose filter allows an input
_NEWTON_STEPS = 4
_LEFT = 0.02  # of the excess χ², that a stuck actuator with a rough onset may leave


def relinearised(problem: Problem, fit: Regression, slack: Floats | float = 0.0) -> Problem:
    """The same problem, linearised along the estimate from the corrected data."""
    if problem.rebuild is None:
        return problem
    again = replace(_rebuilt(fit, slack), inputs=problem.inputs)
    for h in fit.hypotheses:
        if problem.suspects[h.suspect].column is not None:
            again = corrected(again, h.suspect, -fit.profile([h]))
    return replace(again, readings=problem.readings, suspects=problem.suspects)


def along_stuck(problem: Problem, fit: Regression) -> Problem | None:
    """The problem linearised as if the first actuator to be blamed had stuck, if that nearly fits.

    One that sticks drives the plant far, perhaps to where it saturates, and no linear fit about the
    commanded flight then has its shape. The value that it delivers is found by Gauss–Newton steps.
    """
    blamed = [h for h in fit.hypotheses if problem.suspects[h.suspect].is_command]
    if problem.rebuild is None or not blamed:
        return None
    h = replace(min(blamed, key=lambda h: h.first), shape="bias", stop=len(problem.time))
    start, inputs = Innovations(problem), problem.inputs.copy()
    commands, column = start.signal[h.suspect], problem.suspects[h.suspect].column
    value = commands[h.first]
    for _ in range(_NEWTON_STEPS):
        inputs[h.first :, column] = value
        try:
            trial = Innovations(problem.rebuild(problem.readings, inputs.copy(), None))
        except Diverged:
            return None
        value -= trial.product(h) / (trial.product(h, h) or np.inf)
    before, after = ((one.trace.white**2).sum() - one.trace.freedom.sum() for one in (start, trial))
    if after > _LEFT * before:
        return None
    lost = trial.profile(h) * (commands - inputs[-1, column])
    return corrected(replace(trial.problem, inputs=problem.inputs), h.suspect, -lost)


def slack_of(fit: Regression) -> Floats:
    """With this, a filter follows its sensors however wrong its inputs and declared terms are."""
    sensors = fit.problem.y.shape[1]
    information = fit.innovations.plain.pulse[sensors:].max(axis=1)
    able = [one.role != "parameter" and not one.is_trusted for one in fit.suspects[sensors:]]
    return np.asarray(
        _LOOSE / np.where(np.array(able, bool) & (information > 0), information, np.inf)
    )


def merit(fit: Regression) -> float:
    """Twice the extended filter's own log-likelihood, less the penalties of the faults."""
    return 2 * _likelihood(fit) - sum(map(fit.penalty, fit.hypotheses))


def refuted(before: Regression, after: Regression) -> bool:
    """Whether the extended filter's likelihood rises far less than the linear fit predicts."""
    problem = after.problem
    new = [h for h in after.hypotheses if h not in before.hypotheses]
    # Only an error in a logged value can be taken out of the data.
    if problem.rebuild is None or any(problem.suspects[h.suspect].column is None for h in new):
        return False
    glr = 2 * (_likelihood(after) - _likelihood(before))
    # A filter with a stated uncertainty takes up most of a fault that is left in its data.
    share = 0.0 if problem.uncertain else _CONFIRMED
    return after.glr > before.glr and not glr > share * (after.glr - before.glr)


def bounded(problem: Problem, before: Regression, after: Regression) -> Problem:
    """The problem with each suspect's `limit` below the error that a refuted fit gave it."""
    suspects, old = list(problem.suspects), before.hypotheses
    peaks = {h: abs(after.peak([h])[0]) for h in after.hypotheses if h not in old}
    for h in sorted(peaks, key=lambda h: -peaks[h]):  # Of several in a suspect, the least counts.
        known = [abs(before.peak([one])[0]) * 2 for one in old if one.suspect == h.suspect]
        limit = max([peaks[h] / _SHRINK, *known])
        suspects[h.suspect] = replace(suspects[h.suspect], limit=limit)
    return replace(problem, suspects=tuple(suspects))


def _rebuilt(fit: Regression, slack: Floats | float = 0.0) -> Problem:
    problem = fit.problem
    readings = np.where(np.isnan(problem.y), np.nan, problem.readings)
    data = {"sensor": readings, "input": problem.inputs.copy()}
    for h in fit.hypotheses:
        suspect = problem.suspects[h.suspect]
        if suspect.role in data:
            data[suspect.role][:, suspect.column] -= fit.profile([h])
    slack = slack + following(problem, {b: fit.profile(own) for b, own in fit.by_suspect.items()})
    return problem.rebuild(readings, data["input"], slack) if problem.rebuild else problem


def _likelihood(fit: Regression) -> float:
    try:
        problem = _rebuilt(fit)
        for b, own in fit.by_suspect.items():
            if fit.suspects[b].column is None:
                problem = corrected(problem, b, fit.profile(own))
        return log_likelihood(problem)
    except Diverged:
        return -np.inf
