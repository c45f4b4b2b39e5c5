"""Second thoughts: a fault that was fitted first may have been bent to cover for a later one."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np

from trimtab.detection.batch.actuators import with_stuck
from trimtab.detection.batch.fit import Fit
from trimtab.detection.batch.glr import Scan
from trimtab.detection.batch.innovations import Guess
from trimtab.detection.batch.thresholds import Thresholds

_ROUNDS = 6
_RELATED = 0.1  # correlation between signatures
_MOST_RELATED = 3
_BETTER = 0.5  # χ²


def revised(fit: Fit, thresholds: Thresholds, newest: Guess | None = None) -> Fit:
    """The fit without its needless guesses, and with those related to the newest made again."""
    fit = _pruned(fit, thresholds)
    for other in list(with_stuck(fit, newest)) if newest else ():
        fit = _better(fit, _pruned(other, thresholds), thresholds)
    for _ in range(_ROUNDS if newest and len(fit.guesses) > 1 else 0):
        before = fit
        assert newest is not None
        for removed in _groups(before, newest):
            if set(removed) <= set(fit.guesses):
                fit = _better(fit, _replaced(fit, thresholds, removed), thresholds)
        if fit is before:
            break
    return _untangled(fit, thresholds)


def _worth(fit: Fit, thresholds: Thresholds) -> float:
    return fit.gain - sum(map(Scan(fit, thresholds).cost, fit.guesses))


def _better(fit: Fit, other: Fit, thresholds: Thresholds, by: float = _BETTER) -> Fit:
    return other if _worth(other, thresholds) > _worth(fit, thresholds) + by else fit


def _pruned(fit: Fit, thresholds: Thresholds) -> Fit:
    while fit.guesses:
        margins = fit.statistics - [*map(Scan(fit, thresholds).level, fit.guesses)]
        if margins.min() > 0:
            break
        fit = fit.changed([fit.guesses[np.argmin(margins)]])
    return fit


def _groups(fit: Fit, newest: Guess) -> Iterator[tuple[Guess, ...]]:
    """Sets of guesses that one other guess might replace."""
    overlaps = {guess: fit.overlap(guess, newest) for guess in fit.guesses}
    related = sorted(fit.guesses, key=lambda guess: -overlaps[guess])[: 1 + _MOST_RELATED]
    related = [guess for guess in related if overlaps[guess] > _RELATED]
    alike = tuple(guess for guess in fit.guesses if guess.suspect == newest.suspect)
    if len(alike) > 1:
        yield alike
    if len(related) > 1:
        yield from ((related[0], other) for other in related[1:])
        yield from ((guess,) for guess in reversed(related))


def _replaced(fit: Fit, thresholds: Thresholds, removed: tuple[Guess, ...]) -> Fit:
    rest = fit.changed(removed)
    scan = Scan(rest, thresholds)
    best = scan.best(scan.seeds())
    if best is None or (best.guess,) == removed:
        return fit
    return _pruned(rest.changed(added=[best.guess]), thresholds)


def _untangled(fit: Fit, thresholds: Thresholds) -> Fit:
    """Two biases in turn have the same edges as one inside another; prefer them in turn."""
    for a, b in combinations(fit.guesses, 2):
        alike = a.suspect == b.suspect and a.shape == b.shape == "bias"
        if alike and a.first < b.stop and b.first < a.stop and {a, b} <= set(fit.guesses):
            if _is_hopeless(fit, thresholds, a, b):
                continue
            edges = sorted([a.first, a.stop, b.first, b.stop])
            spans = [span for span in (edges[:2], edges[2:]) if span[0] < span[1]]
            other = fit.changed([a, b], [Guess(a.suspect, "bias", *span) for span in spans])
            fit = _better(fit, other, thresholds, by=-thresholds.levels["bias"] / 2)
    return fit


def _is_hopeless(fit: Fit, thresholds: Thresholds, a: Guess, b: Guess) -> bool:
    """Two biases that share an edge become one only if they cancel, which the fit can tell."""
    if a.first != b.first and a.stop != b.stop:
        return False
    places = [fit.guesses.index(a), fit.guesses.index(b)]
    spared = sum(map(Scan(fit, thresholds).cost, (a, b))) + thresholds.levels["bias"]
    return bool(
        fit.sizes[places].sum() ** 2 > spared * fit.covariance[np.ix_(places, places)].sum()
    )
