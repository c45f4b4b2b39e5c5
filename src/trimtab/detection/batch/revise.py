"""The backward steps of the search: dropping, replacing and rearranging fitted faults.

A fault that was fitted first may have taken a shape that covers for one found later.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import combinations, product

import numpy as np

from trimtab.detection.batch.actuators import with_stuck
from trimtab.detection.batch.glr import GlrScan
from trimtab.detection.batch.innovations import Hypothesis
from trimtab.detection.batch.regression import Regression
from trimtab.detection.batch.wander import NEAR
from trimtab.detection.findings import SPIKE_SAMPLES

_ROUNDS = 6
_RELATED = 0.1  # correlation between signatures
_MOST_RELATED = 3
_BETTER = 0.5  # χ²


def revised(fit: Regression, newest: Hypothesis | None = None) -> Regression:
    """The fit less its insignificant faults, with those that overlap the newest sought again."""
    fit = _pruned(fit)
    for other in list(with_stuck(fit, newest)) if newest else ():
        fit = _better(fit, _pruned(other))
    for _ in range(_ROUNDS if newest and len(fit.hypotheses) > 1 else 0):
        before = fit
        assert newest is not None
        for removed in _groups(before, newest):
            if set(removed) <= set(fit.hypotheses):
                fit = _better(fit, sought_again(fit, removed))
        if fit is before:
            break
    return _unnested(fit)


def simplified(fit: Regression) -> Regression:
    """With a bias, or lasting steps at its edges, for each fault that they explain as well.

    A filter soon absorbs a step, so any shape with the same edges can seem to fit.
    """
    samples = fit.innovations.samples
    for h in fit.hypotheses:
        steps = [Hypothesis(h.suspect, "bias", k, samples) for k in (h.first, h.stop)]
        rivals = [[replace(h, shape="bias")]] * (h.shape != "bias")
        rivals += [steps] * (h.first + SPIKE_SAMPLES < h.stop < samples)
        # A bias that returns is split only if it clearly does not return to zero.
        margin = fit.thresholds.levels["bias"] * (h.shape == "bias")
        for added in rivals:
            if h in fit.hypotheses:
                fit = _better(fit, _pruned(fit.changed([h], added)), by=margin)
        # A misplaced edge leaves an error, which a small fault beside it may have taken up.
        beside = tuple(one for one in fit.hypotheses if _share_an_edge(h, one, samples))
        if h in beside and len(beside) > 1 and h.stop < samples:
            fit = _better(fit, sought_again(fit, beside))
    return fit


def _share_an_edge(a: Hypothesis, b: Hypothesis, samples: int) -> bool:
    edges = product((a.first, a.stop), (b.first, b.stop))
    return any(abs(j - k) <= NEAR and max(j, k) < samples for j, k in edges)


def centred(fit: Regression, h: Hypothesis) -> Hypothesis:
    """A further fault, moved whole to where it fits best.

    One in a state's equation shows its area far better than its place, so a search that moves one
    edge at a time stops short.
    """
    samples = fit.innovations.samples
    if fit.suspects[h.suspect].role == "sensor" or h.stop == samples:
        return h
    best = fit.changed(added=[h]).glr
    for move in (1, -1):
        while h.first + move >= 0 and h.stop + move < samples:
            moved = replace(h, first=h.first + move, stop=h.stop + move)
            if (glr := fit.changed(added=[moved]).glr) <= best + _BETTER:
                break
            h, best = moved, glr
    return h


def _penalised(fit: Regression) -> float:
    return fit.glr - sum(map(fit.penalty, fit.hypotheses))


def _better(fit: Regression, other: Regression, by: float = _BETTER) -> Regression:
    return other if _penalised(other) > _penalised(fit) + by else fit


def _pruned(fit: Regression) -> Regression:
    while fit.hypotheses:
        margins = fit.partial_statistics - [*map(fit.level, fit.hypotheses)]
        if margins.min() > 0:
            break
        fit = fit.changed([fit.hypotheses[np.argmin(margins)]])
    return fit


def _groups(fit: Regression, newest: Hypothesis) -> Iterator[tuple[Hypothesis, ...]]:
    """Sets of hypotheses that a single other one might replace."""
    overlaps = {h: fit.overlap(h, newest) for h in fit.hypotheses}
    related = sorted(fit.hypotheses, key=lambda h: -overlaps[h])[: 1 + _MOST_RELATED]
    related = [h for h in related if overlaps[h] > _RELATED]
    alike = tuple(h for h in fit.hypotheses if h.suspect == newest.suspect)
    if len(alike) > 1:
        yield alike
    if len(related) > 1:
        yield from ((related[0], other) for other in related[1:])
        yield from ((h,) for h in reversed(related))


def sought_again(fit: Regression, removed: tuple[Hypothesis, ...]) -> Regression:
    """The fit with the best single fault in the place of some; itself if that is no change."""
    rest = fit.changed(removed)
    scan = GlrScan(rest)
    best = scan.best(scan.seeds())
    if best is None or (best.hypothesis,) == removed:
        return fit
    return _pruned(rest.changed(added=[best.hypothesis]))


def _unnested(fit: Regression) -> Regression:
    """Two biases in sequence have the same edges as one nested in another; prefer the first."""
    for a, b in combinations(fit.hypotheses, 2):
        alike = a.suspect == b.suspect and a.shape == b.shape == "bias"
        if alike and a.first < b.stop and b.first < a.stop and {a, b} <= set(fit.hypotheses):
            if _cannot_cancel(fit, a, b):
                continue
            edges = sorted([a.first, a.stop, b.first, b.stop])
            spans = [span for span in (edges[:2], edges[2:]) if span[0] < span[1]]
            other = fit.changed([a, b], [Hypothesis(a.suspect, "bias", *span) for span in spans])
            fit = _better(fit, other, by=-fit.thresholds.levels["bias"] / 2)
    return fit


def _cannot_cancel(fit: Regression, a: Hypothesis, b: Hypothesis) -> bool:
    """Two biases that share an edge become one only if their sizes cancel: a Wald test."""
    if a.first != b.first and a.stop != b.stop:
        return False
    places = [fit.hypotheses.index(a), fit.hypotheses.index(b)]
    spared = sum(map(fit.penalty, (a, b))) + fit.thresholds.levels["bias"]
    return bool(
        fit.sizes[places].sum() ** 2 > spared * fit.covariance[np.ix_(places, places)].sum()
    )
