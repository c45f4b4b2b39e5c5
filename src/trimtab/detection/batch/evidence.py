"""What each channel read, beside what the rest of the data imply."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.corrections import Inflation, inflated, isolated_error
from trimtab.detection.batch.episodes import Explanation
from trimtab.detection.batch.innovations import Hypothesis
from trimtab.detection.results import Evidence, Finding
from trimtab.detection.stretch import Stretch
from trimtab.estimation.passes import run_smoother
from trimtab.model.problem import Problem
from trimtab.model.system import Trace

_PIECES = 16  # of the error of a suspect that has no reading of its own


class Smoothed(NamedTuple):
    """The estimate with the faults taken out: its `mean` and `variance` (N, n), and the value and
    spread (2, m, N) that it has `implied` for each reading."""

    mean: Floats
    variance: Floats
    implied: Floats


def smoothed_of(stretch: Stretch) -> Smoothed:
    """The whole covariances are let go, as they are the largest arrays of a diagnosis."""
    trace, _ = run_smoother(stretch.corrected.system, stretch.corrected.y)
    implied = _implied(stretch.problem, stretch.corrected, trace, slice(None))
    return Smoothed(trace.mean, np.diagonal(trace.covariance, axis1=1, axis2=2).copy(), implied)


def collect_evidence(
    stretch: Stretch, smoothed: Smoothed, found: Explanation, findings: Sequence[Sequence[Finding]]
) -> Iterator[tuple[int, Evidence]]:
    """For every sensor with samples, and every other suspect that has `findings`, by its place."""
    problem, clean = stretch.problem, stretch.corrected
    for b, suspect in enumerate(problem.suspects):
        where = within(problem.time, findings[b])
        if suspect.role == "sensor" and np.isfinite(problem.y[:, suspect.column]).any():
            read = problem.readings[:, suspect.column]
            implied, spread = smoothed.implied[:, suspect.column]
            if where.any():
                implied, spread = _without_sensor(problem, clean, b, where, (implied, spread))
        elif suspect.role != "sensor" and where.any():
            error, spread = _error(found, b, where)
            read = error if suspect.column is None else problem.inputs[:, suspect.column]
            implied = read - error
        else:
            continue
        names = suspect.source, suspect.channel, suspect.unit
        arrays = problem.time, read, implied, spread
        yield b, Evidence(*names, *arrays, (), suspect.instance, is_error=suspect.column is None)


def within(time: Floats, findings: Sequence[Finding]) -> Flags:
    """Which of the times (N,) lie within any of the findings."""
    where = np.zeros(len(time), dtype=bool)
    for finding in findings:
        span = finding.start, np.inf if finding.end is None else finding.end
        where[slice(*time.searchsorted(span))] = True
    return where


def _implied(problem: Problem, clean: Problem, smoothed: Trace, sensors: slice) -> Floats:
    """The value and the spread (2, sensors, N) that an estimate implies for some readings."""
    H, R = problem.system.H[:, sensors], np.diagonal(problem.system.R, axis1=1, axis2=2)[:, sensors]
    variance = np.vecdot(H @ smoothed.covariance, H)
    # The two problems may measure an attitude from different references.
    value = np.vecdot(H, problem.references.errors(clean.references.mean(smoothed.mean))[:, None])
    for column, known in zip(value.T, (problem.readings - problem.y).T[sensors], strict=True):
        if (sampled := np.isfinite(known)).any():
            between = np.interp(problem.time, problem.time[sampled], known[sampled])
            column += np.where(sampled, known, between)
    return np.array([value.T, np.sqrt(np.maximum(variance, 0) + R).T])


def _without_sensor(
    problem: Problem, clean: Problem, b: int, where: Flags, fallback: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """What the others alone imply, unless that is too uncertain to show the fault."""
    others, i = inflated(clean, Inflation(b, where)), problem.suspects[b].column
    assert i is not None
    smoothed, _ = run_smoother(others.system, others.y)
    implied, spread = _implied(problem, clean, smoothed, slice(i, i + 1))[:, 0]
    error = np.abs(problem.readings[:, i] - fallback[0])[where]
    telling = np.median(spread[where]) < np.nanmax(error, initial=0.0) / 2
    return (implied, spread) if telling else fallback


def _error(found: Explanation, b: int, where: Flags) -> tuple[Floats, Floats]:
    """A suspect's error and its deviation, measured afresh in each of some pieces of the log.

    This is a partial residual: elsewhere the error is held at its fitted profile, since the state
    would absorb any slow change in it.
    """
    fit = found.search.fit
    innovations, samples = fit.innovations, fit.innovations.samples
    regular = np.linspace(0, samples, _PIECES + 1).astype(int)
    changes = np.flatnonzero(np.diff(where, prepend=False))
    apart = np.abs(regular[:, None] - changes).min(axis=1) > samples / _PIECES / 2
    error = fit.profile(fit.by_suspect.get(b, ())) + isolated_error(found.isolated, b, 0, samples)
    spread = np.full(samples, np.nan)
    for first, stop in pairwise(np.unique([0, *regular[apart], *changes, samples]).tolist()):
        g = innovations.response(b, innovations.profile(Hypothesis(b, "bias", first, stop))).ravel()
        if (information := g @ g) > 0:
            error[first:stop] += g @ fit.residual.ravel() / information
            spread[first:stop] = information**-0.5
    return np.where(np.isnan(spread), np.nan, error), spread
