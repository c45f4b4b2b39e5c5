"""From fitted guesses to findings: one event is one finding."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trimtab.detection.batch.actuators import stuck_at
from trimtab.detection.batch.fit import Fit
from trimtab.detection.batch.glr import Candidate, Scan
from trimtab.detection.batch.innovations import Guess
from trimtab.detection.batch.search import Search, is_major
from trimtab.detection.batch.variance import Noise
from trimtab.detection.batch.wander import Wander
from trimtab.detection.findings import SPIKE_SAMPLES, sized_finding
from trimtab.detection.results import Finding
from trimtab.detection.significance import FALSE_ALARM_SHARES, ambiguity_level
from trimtab.model.faults import Kind
from trimtab.model.problem import Problem

_SPIKE_SECONDS = 2.0
_SPIKE_SHARE = 0.02  # of the log


def describe(search: Search) -> Iterator[tuple[int, Finding]]:
    """Each finding, with its suspect's place."""
    fit, problem = search.fit, search.fit.innovations.problem
    for b in sorted({guess.suspect for guess in fit.guesses}):
        major, minor = _episodes(fit, [guess for guess in fit.guesses if guess.suspect == b])
        yield from ((b, _fitted(search, episode, major=True)) for episode in major)
        if minor:
            yield b, _fitted(search, minor, major=False)
    for noise in search.noises:
        yield noise.distrust.suspect, _noisy(problem, noise)
    for b, wander in search.wanders.items():
        yield b, _wandering(problem, wander)


def _episodes(fit: Fit, guesses: list[Guess]) -> tuple[list[list[Guess]], list[Guess]]:
    """One suspect's guesses, joined where their edges are close; then those within tolerance."""
    time, samples = fit.innovations.problem.time, fit.innovations.samples
    reach = max(_brief(fit.innovations.problem), SPIKE_SAMPLES * (time[-1] - time[0]) / samples)

    def edges(group: Sequence[Guess]) -> list[float]:
        return [time[k] for guess in group for k in (guess.first, guess.stop) if k < samples]

    groups: list[list[Guess]] = []
    for guess in sorted(guesses, key=lambda guess: guess.first):
        # A drift that stops growing is fitted as one drift and then its opposite.
        if groups and (
            np.abs(np.subtract.outer(edges(groups[-1]), edges([guess]))).min() <= reach
            or (
                guess.shape == groups[-1][-1].shape == "drift" and guess.first < groups[-1][-1].stop
            )
        ):
            groups[-1].append(guess)
        else:
            groups.append([guess])
    major = [group for group in groups if is_major(fit, group)]
    minor = [guess for group in groups if group not in major for guess in group]
    shapes = Counter((group[0].shape, group[0].stop - group[0].first > 3) for group in major)
    if len(major) > 3 or max(shapes.values(), default=0) > 2:
        major = [[guess for group in major for guess in group]]
    # What is small beside a fault that is still going on is part of that fault.
    for guess in minor[:]:
        for group in major:
            if group[0].first <= guess.first < max(one.stop for one in group):
                minor.remove(guess)
                break
    return major, minor


def _brief(problem: Problem) -> float:
    return min(_SPIKE_SECONDS, _SPIKE_SHARE * float(problem.time[-1] - problem.time[0]))


def _times(problem: Problem, first: int, stop: int) -> tuple[float, float | None]:
    ends = stop < len(problem.time)
    return float(problem.time[first]), float(problem.time[stop]) if ends else None


def _is_spike(fit: Fit, b: int, first: int, stop: int) -> bool:
    problem = fit.innovations.problem
    start, end = _times(problem, first, stop)
    samples = int(np.count_nonzero(fit.innovations.plain.pulse[b, first:stop]))
    return end is not None and (samples <= SPIKE_SAMPLES or end - start <= _brief(problem))


def _fitted(search: Search, episode: list[Guess], *, major: bool) -> Finding:
    fit, problem = search.fit, search.fit.innovations.problem
    b, suspect = episode[0].suspect, problem.suspects[episode[0].suspect]
    main = max(episode, key=lambda guess: abs(fit.peak([guess])[0]))
    first, stop = min(guess.first for guess in episode), max(guess.stop for guess in episode)
    size, sigma = fit.peak(episode if major else [main])
    kind: Kind = "bias"
    if stuck := stuck_at(fit, episode):
        kind, (main, size, sigma) = "stuck", stuck
        first, stop = main.first, main.stop
    elif _is_spike(fit, b, first, stop) or all(_is_spike(fit, b, g.first, g.stop) for g in episode):
        kind = "spike"
    elif main.shape != "bias" and all(_is_detail(fit, guess, main) for guess in episode):
        j = fit.guesses.index(main)
        kind, size, sigma = main.shape, float(fit.sizes[j]), float(fit.covariance[j, j] ** 0.5)
        first, stop = main.first, main.stop
    scan, gain = Scan(fit, search.thresholds), fit.gain - fit.changed(episode).gain
    return replace(
        sized_finding(suspect, kind, *_times(problem, first, stop), size, sigma),
        severity="fault" if major else "notice",
        p_value=search.thresholds.p_value(scan.family(main), gain / suspect.caution),
        alternatives=_alternatives(search, main),
        wanders=len(episode) > 2 and kind in ("bias", "spike") and suspect.role != "parameter",
    )


def _is_detail(fit: Fit, guess: Guess, main: Guess) -> bool:
    return guess == main or abs(fit.peak([guess])[0]) < abs(fit.peak([main])[0]) / 3


def _alternatives(search: Search, guess: Guess) -> tuple[str, ...]:
    """Other sources whose best fault would do nearly as well in the place of this guess."""
    fit, suspects = search.fit, search.fit.innovations.problem.suspects
    scan, gain = Scan(fit.changed([guess]), search.thresholds), fit.gain - fit.changed([guess]).gain
    own = suspects[guess.suspect]
    rivals: list[Candidate] = []
    for seed in scan.seeds(b for b, one in enumerate(suspects) if one.source != own.source):
        ends = guess.stop < fit.innovations.samples and seed.gain > gain / 4
        rivals += [seed, *(scan.with_ends(seed.guess) if ends else ())]
    close = [
        rival
        for rival in sorted(rivals, key=lambda rival: -rival.gain)
        if rival.gain > ambiguity_level(gain) and fit.overlap(guess, rival.guess) > 0.5
        if not fit.innovations.is_unmarked(rival.guess)
    ]
    return tuple(dict.fromkeys(suspects[rival.guess.suspect].source for rival in close))


def _noisy(problem: Problem, noise: Noise) -> Finding:
    suspect, size = problem.suspects[noise.distrust.suspect], noise.distrust.variance**0.5
    # Noise reaches twice its deviation often enough to be judged by that.
    first, stop = noise.distrust.span
    step = (problem.time[-1] - problem.time[0]) / len(problem.time)
    averaged = size / max(suspect.patience / step, 1.0) ** 0.5 if step else size
    lasts = (stop - first) * step >= suspect.patience
    return replace(
        sized_finding(suspect, "noise", *_times(problem, first, stop), size, noise.sigma),
        severity="fault" if 2 * averaged > suspect.tolerance and lasts else "notice",
        p_value=min(noise.chance / FALSE_ALARM_SHARES["noise"], 1.0),
        alternatives=tuple(dict.fromkeys(problem.suspects[b].source for b in noise.rivals)),
    )


def _wandering(problem: Problem, wander: Wander) -> Finding:
    suspect = problem.suspects[wander.distrust.suspect]
    kind: Kind = "spike" if wander.spikes else "bias"
    finding = sized_finding(suspect, kind, *_times(problem, *wander.distrust.span), *wander.peak)
    return replace(finding, p_value=wander.p_value, wanders=True)
