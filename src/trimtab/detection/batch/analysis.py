"""The whole diagnosis of one stretch of data, from its problem and the signal test's faults."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Self

import numpy as np

from trimtab.arrays import Flags
from trimtab.detection.batch.corrections import Inflation, without_faults
from trimtab.detection.batch.episodes import Explanation, simultaneous
from trimtab.detection.batch.evidence import Smoothed, collect_evidence, smoothed_of, within
from trimtab.detection.batch.merge import Component, merged
from trimtab.detection.batch.misfit import misfit, quiet_sensor_warnings
from trimtab.detection.batch.search import StepwiseSearch
from trimtab.detection.batch.sensitivity import sensitivities, with_alternatives
from trimtab.detection.findings import signal_finding
from trimtab.detection.results import Evidence, Finding, Sensitivity
from trimtab.detection.signals import SignalFault, StreamSpec, Uptime, stream_faults
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.detection.stretch import Stretch
from trimtab.model.problem import Problem

SignalFaults = Sequence[tuple[int, SignalFault]]  # each with its suspect's place
Explained = tuple[Explanation, list[tuple[int, Finding]]]
Method = Callable[[Problem, float, Sequence[Inflation]], Explanation]


@dataclass(frozen=True, eq=False, kw_only=True)
class Outcome:
    """What one stretch shows. `misfit` says why no test of it can be believed, if that is so.

    The places in `evidence` are those of `findings`. `with_alternatives` completes an entry of
    `sensitivity`; a source counts as checked if it has an entry there with a size.
    """

    findings: tuple[Finding, ...] = ()
    evidence: tuple[Evidence, ...] = ()
    sensitivity: tuple[Sensitivity, ...] = ()
    with_alternatives: Callable[[Sensitivity], Sensitivity] = field(default=lambda one: one)
    misfit: str = ""
    warnings: tuple[str, ...] = ()

    def map_findings(self, amend: Callable[[Finding], Finding | None]) -> Self:
        """With each finding replaced, or dropped where `amend` gives None."""
        amended = [amend(finding) for finding in self.findings]
        places = {j: k for k, j in enumerate(j for j, one in enumerate(amended) if one)}
        evidence = tuple(
            replace(one, findings=tuple(places[j] for j in one.findings if j in places))
            for one in self.evidence
        )
        return replace(self, findings=tuple(filter(None, amended)), evidence=evidence)


@dataclass(frozen=True, eq=False, kw_only=True)
class Analysis(Outcome):
    """That of a filter."""

    stretch: Stretch
    smoothed: Smoothed


def own_signal_faults(problem: Problem, false_alarm: float) -> Iterator[tuple[int, SignalFault]]:
    """The signal test on a problem's readings and measured inputs. A command may hold still."""
    chance = false_alarm * FALSE_ALARM_SHARES["signal"] / len(problem.suspects)
    uptime = Uptime(problem.time)
    for b, suspect in enumerate(problem.suspects):
        if suspect.is_trusted:
            continue
        if suspect.role == "sensor":
            mates = problem.references.mates(b)  # An attitude's angles freeze together.
            values, own = problem.readings[:, mates], mates.index(b)
            noise = math.sqrt(np.median(problem.system.R[:, suspect.column, suspect.column]))
        elif suspect.is_measured_input:
            values, own, noise = problem.inputs[:, suspect.column, None], 0, suspect.noise
        else:
            continue
        rows = np.isfinite(values[:, own])
        found = stream_faults(problem.time[rows], values[rows], StreamSpec(noise), uptime, chance)
        yield from ((b, fault) for column, fault in found if column == own)


def together(problem: Problem, false_alarm: float, given: Sequence[Inflation]) -> Explanation:
    return Explanation(StepwiseSearch(problem, false_alarm, given))


def analyse(
    problem: Problem,
    false_alarm: float,
    signal_faults: SignalFaults = (),
    method: Method = together,
) -> Analysis:
    """Leave out the samples that failed the signal test, and search the rest for faults."""
    return conclude(problem, *explain(problem, false_alarm, signal_faults, method))


def explain(
    problem: Problem, false_alarm: float, signal_faults: SignalFaults, method: Method = together
) -> Explained:
    """What a search makes of the samples that passed the signal test, and that test's findings.

    A signal fault that is not certain counts only if the search finds a fault in the same span.
    """
    certain = [pair for pair in signal_faults if pair[1].certain]
    found = method(problem, false_alarm, inflations_for(problem, certain))
    confirmed = [
        (b, fault)
        for b, fault in signal_faults
        if not fault.certain and any(a == b and _confirms(one, fault) for a, one in found.findings)
    ]
    if confirmed:
        certain += confirmed
        found = method(problem, false_alarm, inflations_for(problem, certain))
    return found, [(b, signal_finding(problem.suspects[b], fault)) for b, fault in certain]


def conclude(
    problem: Problem, explanation: Explanation, further: Sequence[tuple[int, Finding]]
) -> Analysis:
    """The explanation's findings and the `further` ones, with their evidence."""
    search, reason = explanation.search, misfit(explanation.search)
    # What is fitted to a wrong model must neither pass for the signal test's nor stretch those.
    found = [*(() if reason and search.plan.separate else explanation.findings), *further]
    step = float(np.ptp(problem.time)) / len(problem.time)
    by_suspect = [[one for a, one in found if a == b] for b in range(len(problem.suspects))]
    stretch = Stretch(problem, without_faults(search.fit))
    smoothed = smoothed_of(stretch)
    evidence = dict(collect_evidence(stretch, smoothed, explanation, by_suspect))
    components = merged(
        (_component(problem, b, _measured(one, evidence.get(b))) for b, one in found),
        reach=simultaneous(search),
        step=step,
        rough=not search.plan.separate,
    )
    places = {b: [j for j, one in enumerate(components) if b in one.suspects] for b in evidence}
    return Analysis(
        stretch=stretch,
        smoothed=smoothed,
        findings=tuple(component.finding for component in components),
        evidence=tuple(replace(one, findings=tuple(places[b])) for b, one in evidence.items()),
        sensitivity=tuple(sensitivities(search.start, search.fit.thresholds)),
        with_alternatives=partial(with_alternatives, search.start),
        misfit=reason,
        warnings=tuple(quiet_sensor_warnings(search)),
    )


def left_out(problem: Problem, signal_faults: SignalFaults) -> Flags:
    """The readings (N, m) that have certainly failed the signal test."""
    failed = np.zeros(problem.y.shape, np.bool_)
    for b, fault in signal_faults:
        if fault.certain and len(fault.spans) and problem.suspects[b].role == "sensor":
            failed[:, problem.suspects[b].column] |= _inflation(problem, b, fault).where
    return failed & ~np.isnan(problem.y)


def inflations_for(problem: Problem, signal_faults: SignalFaults) -> list[Inflation]:
    return [_inflation(problem, b, fault) for b, fault in signal_faults if len(fault.spans)]


def _inflation(problem: Problem, b: int, fault: SignalFault) -> Inflation:
    edges = np.zeros(len(problem.time) + 1)
    np.add.at(edges, np.searchsorted(problem.time, fault.spans[:, 0]), 1)
    np.add.at(edges, np.searchsorted(problem.time, fault.spans[:, 1], side="right"), -1)
    where, suspect = np.cumsum(edges)[:-1] > 0, problem.suspects[b]
    if suspect.role == "sensor":
        return Inflation(b, where)
    values = problem.inputs[:, suspect.column]
    # The added white noise must cover a bias of the input's whole range, over the longest span.
    width = 2 * np.nanmax(np.abs(values), initial=0.0)
    longest = np.diff(np.searchsorted(problem.time, fault.spans)).max() + 1
    return Inflation(b, where, float(width**2 * longest))


def _confirms(finding: Finding, fault: SignalFault) -> bool:
    """Whether a finding lies within a signal fault's span, give or take a third of it."""
    first, last = fault.spans[0, 0], fault.spans[-1, 1]
    slack = (last - first) / 3
    ends_in_time = fault.end is None or (finding.end or np.inf) <= last + slack
    return bool(
        finding.severity == "fault" and first - slack <= finding.start <= last and ends_in_time
    )


def _measured(finding: Finding, evidence: Evidence | None) -> Finding:
    """For a channel that was left out, its peak error against what the others imply."""
    frozen = finding.kind == "stuck" and not finding.actuator
    left_out = frozen or (finding.wanders and finding.severity == "fault")
    if evidence is None or evidence.is_error or not left_out:
        return finding
    error = np.nan_to_num(evidence.read - evidence.implied)
    clear = within(evidence.time, [finding]) & (np.abs(error) > 3 * evidence.spread)
    if not clear.any():
        return finding
    k = np.argmax(np.where(clear, np.abs(error), 0))
    return replace(finding, size=float(error[k]), size_sigma=float(evidence.spread[k]))


def _component(problem: Problem, b: int, finding: Finding) -> Component:
    size, end = abs(finding.size or 0), problem.time[-1] if finding.end is None else finding.end
    peak = size * (end - finding.start) if finding.kind == "drift" else size
    tolerance = problem.suspects[b].tolerance
    weight = peak / tolerance if tolerance else size / (finding.size_sigma or math.inf)
    lasting = finding.kind == "bias" and end - finding.start > problem.suspects[b].patience
    return Component(finding, (b,), float(weight), lasting)
