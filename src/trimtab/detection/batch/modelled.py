"""The diagnosis of data under a user's own model."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from trimtab.detection.batch.analysis import Analysis, conclude, explain, own_signal_faults
from trimtab.detection.batch.separation import separate
from trimtab.detection.batch.verdict import DiagnosisBuilder
from trimtab.detection.results import TRUSTED, Phase
from trimtab.errors import Diverged
from trimtab.estimation import Measurements, build_problem
from trimtab.model import Model
from trimtab.notify import progress

_FEWEST = 3  # samples
_REFINEMENTS = 6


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
        progress(f"Checking {len(data.time):,} samples")
        try:
            book.add(_analyse(model, data, false_alarm * len(data.time) / samples), data.segment)
        except Diverged as error:
            book.caveats.append(str(error))
            continue
        book.phases.append(Phase("checked", data.time[0], data.time[-1], data.segment))
    return book


def _analyse(model: Model, data: Measurements, false_alarm: float) -> Analysis:
    """A parameter's effect depends on the states, so it is linearised again as they improve."""
    problem = build_problem(model, data)
    signal_faults = list(own_signal_faults(problem, false_alarm))
    analysis = conclude(problem, *explain(problem, false_alarm, signal_faults, separate))
    parameters = any(one.role == "parameter" for one in problem.suspects)
    for _ in range(_REFINEMENTS if parameters and analysis.findings else 0):
        before = [one.size for one in analysis.findings]
        problem = build_problem(model, data, analysis.stretch.corrected)
        analysis = conclude(problem, *explain(problem, false_alarm, signal_faults, separate))
        if len(before) == len(analysis.findings) and all(
            abs((size or 0) - (one.size or 0)) <= (one.size_sigma or 0) / 2
            for size, one in zip(before, analysis.findings, strict=True)
        ):
            break
    return analysis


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
