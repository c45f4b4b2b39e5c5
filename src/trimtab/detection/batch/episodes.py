"""From fitted hypotheses to findings: those that make up one event are one finding."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trimtab.detection.batch.actuators import stuck_at
from trimtab.detection.batch.corrections import Isolated
from trimtab.detection.batch.glr import Candidate, GlrScan
from trimtab.detection.batch.innovations import Hypothesis
from trimtab.detection.batch.regression import Regression
from trimtab.detection.batch.search import StepwiseSearch, is_major
from trimtab.detection.batch.variance import AddedNoise
from trimtab.detection.batch.wander import Wandering
from trimtab.detection.findings import SPIKE_SAMPLES, sized_finding
from trimtab.detection.results import Finding
from trimtab.detection.significance import FALSE_ALARM_SHARES, ambiguity_level
from trimtab.model.faults import Kind
from trimtab.model.problem import Problem

_SPIKE_SECONDS = 2.0
_SPIKE_SHARE = 0.02  # of the log
_SPIKE_STEPS = 20  # in its place, where a finding must not depend on the length of the log
_ALIKE = 0.99  # correlation between signatures
_CLEAR = 4.0  # times its threshold: the statistic of a step that is no part of a wander


@dataclass(frozen=True, eq=False)
class Explanation:
    """A search over a whole log, from which the `isolated` faults had been taken out."""

    search: StepwiseSearch
    isolated: tuple[Isolated, ...] = ()

    @cached_property
    def findings(self) -> list[tuple[int, Finding]]:
        """Each with its suspect's place."""
        return [*_describe(self.search), *((one.suspect, one.finding) for one in self.isolated)]


def _describe(search: StepwiseSearch) -> Iterator[tuple[int, Finding]]:
    fit, problem = search.fit, search.fit.problem
    for b, hypotheses in fit.by_suspect.items():
        major, minor = episodes_of(search, hypotheses)
        yield from ((b, fitted(search, episode, major=True)) for episode in major)
        if minor:
            yield b, fitted(search, minor, major=False)
    for noise in search.noises:
        yield noise.inflation.suspect, noisy(problem, noise)
    for b, wander in search.wanders.items():
        yield b, _wandering(problem, wander)


def episodes_of(
    search: StepwiseSearch, hypotheses: list[Hypothesis]
) -> tuple[list[list[Hypothesis]], list[Hypothesis]]:
    """One suspect's hypotheses in groups whose edges are close; then those within tolerance."""
    fit, reach = search.fit, simultaneous(search)
    time, samples = fit.problem.time, fit.innovations.samples

    def edges(group: Sequence[Hypothesis]) -> list[float]:
        return [time[k] for h in group for k in (h.first, h.stop) if k < samples]

    groups: list[list[Hypothesis]] = []
    for h in sorted(hypotheses, key=lambda h: h.first):
        # A drift that stops growing is fitted as one drift and then its opposite.
        if groups and (
            np.abs(np.subtract.outer(edges(groups[-1]), edges([h]))).min() <= reach
            or (h.shape == groups[-1][-1].shape == "drift" and h.first < groups[-1][-1].stop)
        ):
            groups[-1].append(h)
        else:
            groups.append([h])
    major = [group for group in groups if is_major(fit, group)]
    minor = [h for group in groups if group not in major for h in group]
    shapes = Counter(
        (group[0].shape, group[0].stop - group[0].first > SPIKE_SAMPLES) for group in major
    )
    statistics = dict(zip(fit.hypotheses, fit.partial_statistics, strict=True))
    distinct = all(
        len(group) == 1
        and (group[0].is_pulse or statistics[group[0]] > _CLEAR * fit.level(group[0]))
        and (search.plan.separate or group[0].stop < samples)
        for group in major
    )
    if not distinct and (len(major) > 3 or max(shapes.values(), default=0) > 2):
        major = [[h for group in major for h in group]]
    # What is small beside a fault that is still going on is part of that fault.
    spans = [range(group[0].first, max(h.stop for h in group)) for group in major]
    return major, [h for h in minor if not any(h.first in span for span in spans)]


def simultaneous(search: StepwiseSearch) -> float:
    """The seconds within which two edges belong to one event."""
    time = search.start.problem.time
    return max(_brief(search), SPIKE_SAMPLES * float(time[-1] - time[0]) / len(time))


def _brief(search: StepwiseSearch) -> float:
    time = search.start.problem.time
    share = _SPIKE_STEPS / len(time) if search.plan.separate else _SPIKE_SHARE
    return min(_SPIKE_SECONDS, share * float(time[-1] - time[0]))


def _times(problem: Problem, first: int, stop: int) -> tuple[float, float | None]:
    ends = stop < len(problem.time)
    return float(problem.time[first]), float(problem.time[stop]) if ends else None


def _is_spike(search: StepwiseSearch, b: int, first: int, stop: int) -> bool:
    fit = search.fit
    start, end = _times(fit.problem, first, stop)
    samples = int(np.count_nonzero(fit.innovations.plain.pulse[b, first:stop]))
    return end is not None and (samples <= SPIKE_SAMPLES or end - start <= _brief(search))


def fitted(search: StepwiseSearch, episode: list[Hypothesis], *, major: bool) -> Finding:
    fit, b = search.fit, episode[0].suspect
    suspect = fit.suspects[b]
    main = max(episode, key=lambda h: abs(fit.peak([h])[0]))
    first, stop = min(h.first for h in episode), max(h.stop for h in episode)
    size, sigma = fit.peak(episode if major else [main])
    kind: Kind = "bias"
    if stuck := stuck_at(fit, episode):
        kind, (main, size, sigma) = "stuck", stuck
        first, stop = main.first, main.stop
    elif _is_spike(search, b, first, stop) or all(
        _is_spike(search, b, h.first, h.stop) for h in episode
    ):
        kind = "spike"
    elif main.shape != "bias" and all(_is_detail(fit, h, main) for h in episode):
        j = fit.hypotheses.index(main)
        kind, size, sigma = main.shape, float(fit.sizes[j]), float(fit.covariance[j, j] ** 0.5)
        first, stop = main.first, main.stop
    glr = fit.glr - fit.changed(episode).glr
    return replace(
        sized_finding(suspect, kind, *_times(fit.problem, first, stop), size, sigma),
        severity="fault" if major else "notice",
        p_value=fit.thresholds.p_value(fit.family(main), glr / suspect.caution),
        alternatives=_alternatives(fit, main),
        wanders=len(episode) > 2 and kind in ("bias", "spike") and suspect.role != "parameter",
    )


def _is_detail(fit: Regression, h: Hypothesis, main: Hypothesis) -> bool:
    return h == main or abs(fit.peak([h])[0]) < abs(fit.peak([main])[0]) / 3


def _alternatives(fit: Regression, h: Hypothesis) -> tuple[str, ...]:
    """Other sources whose best fault would do nearly as well in the place of this one."""
    scan, glr = GlrScan(fit.changed([h])), fit.glr - fit.changed([h]).glr
    suspects, own = fit.suspects, fit.suspects[h.suspect]
    rivals: list[Candidate] = []
    for seed in scan.seeds(b for b, one in enumerate(suspects) if one.source != own.source):
        ends = h.stop < fit.innovations.samples and seed.glr > glr / 4
        rivals += [seed, *(scan.with_ends(seed.hypothesis) if ends else ())]
    close = [
        rival
        for rival in sorted(rivals, key=lambda rival: -rival.glr)
        if rival.glr > ambiguity_level(glr) and fit.overlap(h, rival.hypothesis) > 0.5
        if not fit.innovations.is_unseen_spike(rival.hypothesis)
    ]
    others = [*(rival.hypothesis.suspect for rival in close), *_twins(fit, h)]
    return tuple(dict.fromkeys(suspects[b].source for b in others))


def _twins(fit: Regression, h: Hypothesis) -> Iterator[int]:
    """Actuators that act as this one does. Only their commands tell them apart, which under a
    stated uncertainty is no proof. They are also compared at the start, since a large fault can
    lead the model's errors astray."""
    own, product = fit.suspects[h.suspect], fit.innovations.product
    early = Hypothesis(h.suspect, "bias", 0, min(_SPIKE_STEPS, fit.innovations.samples))
    if not (fit.problem.uncertain and own.is_command):
        return
    steps = [one for one in (replace(h, shape="bias"), early) if product(one, one)]
    for b, one in enumerate(fit.suspects):
        if one.is_command and not one.is_trusted and one.source != own.source:
            pairs = ((step, replace(step, suspect=b)) for step in steps)
            if any(product(two, two) and fit.overlap(step, two) > _ALIKE for step, two in pairs):
                yield b


def noisy(problem: Problem, noise: AddedNoise) -> Finding:
    suspect, size = problem.suspects[noise.inflation.suspect], noise.inflation.variance**0.5
    # Noise reaches twice its deviation often enough to be judged by that.
    first, stop = noise.inflation.span
    step = (problem.time[-1] - problem.time[0]) / len(problem.time)
    averaged = size / max(suspect.patience / step, 1.0) ** 0.5 if step else size
    lasts = (stop - first) * step >= suspect.patience
    return replace(
        sized_finding(suspect, "noise", *_times(problem, first, stop), size, noise.sigma),
        severity="fault" if 2 * averaged > suspect.tolerance and lasts else "notice",
        p_value=min(noise.chance / FALSE_ALARM_SHARES["noise"], 1.0),
        alternatives=tuple(dict.fromkeys(problem.suspects[b].source for b in noise.rivals)),
    )


def _wandering(problem: Problem, wander: Wandering) -> Finding:
    suspect = problem.suspects[wander.inflation.suspect]
    kind: Kind = "spike" if wander.spikes else "bias"
    finding = sized_finding(suspect, kind, *_times(problem, *wander.inflation.span), *wander.peak)
    return replace(finding, p_value=wander.p_value, wanders=True)
