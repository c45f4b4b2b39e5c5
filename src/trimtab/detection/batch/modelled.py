"""The diagnosis of data under a user's own model."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from trimtab.detection.batch.analysis import (
    Analysis,
    Explained,
    conclude,
    explain,
    inflations_for,
    left_out,
    own_signal_faults,
)
from trimtab.detection.batch.corrections import Inflation
from trimtab.detection.batch.delays import DelaySearch, Undelayed, is_wait, trials
from trimtab.detection.batch.episodes import Explanation
from trimtab.detection.batch.misfit import misfit
from trimtab.detection.batch.nonlinear import along_stuck
from trimtab.detection.batch.separation import separate
from trimtab.detection.batch.uncertain import along_monitor
from trimtab.detection.batch.verdict import DiagnosisBuilder
from trimtab.detection.batch.windows import guessed, restart_of
from trimtab.detection.results import TRUSTED, Finding, Phase
from trimtab.errors import Diverged
from trimtab.estimation import Measurements, build_problem
from trimtab.logs.wording import counted
from trimtab.model import Model
from trimtab.model.definition import lateness
from trimtab.model.problem import Problem
from trimtab.notify import progress
from trimtab.room import check_room

_FEWEST = 3  # samples
_REFINEMENTS = 6
_MOST_DELAYS = 3
_GUESSES = 2


def check_segments(
    model: Model, segments: Sequence[Measurements], false_alarm: float
) -> DiagnosisBuilder:
    """Analyse each segment, with its share of the false-alarm rate."""
    book, samples = DiagnosisBuilder(), sum(len(one.time) for one in segments)
    for channel in model.definition.sensors + model.definition.inputs:
        if channel.caution == np.inf:
            book.not_checked[channel.device or channel.name] = TRUSTED
    for data in segments:
        book.warnings += data.warnings
        data = _without_dead_sensors(model, data, book)
        if np.isfinite(data.readings).any(axis=1).sum() < _FEWEST:
            continue
        _check_room(model, len(data.time))
        progress(f"Checking {len(data.time):,} samples")
        try:
            book.add(_analyse(model, data, false_alarm * len(data.time) / samples), data.segment)
        except Diverged as error:
            book.caveats.append(str(error))
            continue
        book.phases.append(Phase("checked", data.time[0], data.time[-1], data.segment))
    return book


def _check_room(model: Model, samples: int) -> None:
    """Each sample takes a few of the filter's matrices, and some numbers for each suspect."""
    n, m = len(model.states), len(model.sensors)
    suspects = m + len(model.inputs) + len(model.definition.faults)
    numbers = 3 * m * m + 4 * m * n + 3 * n * n + 25 * suspects
    what = f"checking {samples:,} samples of {counted(m, 'sensor')} and {counted(n, 'state')}"
    check_room(8 * samples * numbers, what, "split the log, or thin it")


def _analyse(model: Model, data: Measurements, false_alarm: float) -> Analysis:
    """A parameter's effect depends on the states, so it is linearised again as they improve."""
    logged = problem = build_problem(model, data)
    for _ in range(_GUESSES):
        if (guess := guessed(problem)) is None:
            break
        with suppress(Diverged):
            logged = problem = build_problem(model, better := replace(data, guess=guess))
            data = better
    signal_faults = list(own_signal_faults(problem, false_alarm))
    if problem.rebuild and (doubted := left_out(problem, signal_faults)).any():
        logged = problem = build_problem(model, data := replace(data, doubted=doubted))
    given = inflations_for(problem, [pair for pair in signal_faults if pair[1].certain])
    late, lost = list[tuple[int, Finding]](), list[Inflation]()

    def explained(problem: Problem, data: Measurements, lost: list[Inflation]) -> Explained:
        restart = restart_of(model, data)
        return explain(
            problem,
            false_alarm,
            signal_faults,
            lambda one, chance, failed: separate(one, chance, [*failed, *lost], restart),
        )

    def undelayed(
        data: Measurements, lost: list[Inflation], rival: Explanation
    ) -> Iterator[tuple[Undelayed, Problem, Explained]]:
        for hidden in trials(rival):
            search = DelaySearch(data, partial(build_problem, model), given + lost, hidden)
            if delay := search.best(rival):
                timely = build_problem(model, delay.data)
                after = explained(timely, delay.data, lost + delay.lost)
                if search.is_better(delay, after[0], rival):
                    yield delay, timely, after

    def concluded(problem: Problem, found: Explained) -> Analysis:
        shown = [one for one in found[1] if not any(is_wait(one, other) for other in late)]
        return conclude(problem, found[0], shown + [(b, _judged(model, one)) for b, one in late])

    problem = along_monitor(model, data, problem, false_alarm)
    found = explained(problem, data, lost)
    kinds = [one.kind for _, one in found[0].findings]
    lasting = kinds == ["stuck"] and found[0].findings[0][1].end is None
    # A rival explanation under which the filter diverges is simply the worse one.
    with suppress(Diverged):
        if not lasting and (again := along_stuck(problem, found[0].search.fit)):
            after = explained(again, data, lost)
            stuck = [one.kind == "stuck" for _, one in after[0].findings]
            if any(stuck) and len(stuck) <= len(kinds) and not misfit(after[0].search):
                problem, found = again, after
    with suppress(Diverged):
        for _ in range(_MOST_DELAYS):
            if not (rival := next(undelayed(data, lost, found[0]), None)):
                break
            delay, problem, found = rival
            data = delay.data
            late, lost = late + delay.findings, lost + delay.lost
    analysis = concluded(problem, found)
    parameters = any(one.role == "parameter" for one in problem.suspects)
    for _ in range(_REFINEMENTS if parameters and found[0].findings else 0):
        before = [one.size for one in analysis.findings]
        problem = build_problem(model, data, analysis.stretch.corrected)
        analysis = concluded(problem, explained(problem, data, lost))
        if len(before) == len(analysis.findings) and all(
            abs((size or 0) - (one.size or 0)) <= (one.size_sigma or 0) / 2
            for size, one in zip(before, analysis.findings, strict=True)
        ):
            break
    return _as_logged(analysis, logged, {b for b, _ in late}) if late else analysis


def _judged(model: Model, delay: Finding) -> Finding:
    """A delay that the model's stated uncertainty covers is a notice."""
    stated = model.definition.uncertainty
    covered = stated and (delay.size or 0.0) <= lateness(stated, model.step)
    return replace(delay, severity="notice") if covered else delay


def _as_logged(analysis: Analysis, logged: Problem, late: set[int]) -> Analysis:
    """With the evidence of the `late` suspects showing what they read, and when."""
    read = {}
    for one in (logged.suspects[b] for b in late):
        values = logged.readings if one.role == "sensor" else logged.inputs
        read[one.channel] = values[:, one.column]
    evidence = (replace(one, read=read.get(one.channel, one.read)) for one in analysis.evidence)
    stretch = replace(analysis.stretch, problem=logged)
    return replace(analysis, evidence=tuple(evidence), stretch=stretch)


def _without_dead_sensors(model: Model, data: Measurements, book: DiagnosisBuilder) -> Measurements:
    readings = data.readings.copy()
    # One component of a quaternion may well be zero throughout.
    parts = {j + i for j in model.definition.attitude_sensors for i in range(4)}
    for i, (sensor, values) in enumerate(zip(model.definition.sensors, readings.T, strict=True)):
        logged = values[np.isfinite(values)]
        if sensor.name in data.missing:
            reason = f'the log has no column "{sensor.column}"'
        elif not len(logged):
            reason = "it has no samples"
        elif len(logged) >= _FEWEST and (logged == sensor.offset).all() and i not in parts:
            reason, values[:] = "it always reads zero", np.nan
        else:
            continue
        book.not_checked[sensor.device or sensor.name] = reason
        if sensor.device:
            book.not_checked[f"{sensor.device} {sensor.name}"] = reason
    return replace(data, readings=readings)
