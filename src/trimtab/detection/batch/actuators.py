"""An actuator that has stuck: all of its command is lost, and it delivers a constant instead.

That is an error of scale and a bias with the same edges, neither of which need fit on its own.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from trimtab.detection.batch.innovations import Hypothesis
from trimtab.detection.batch.regression import DISTINCT, Regression
from trimtab.detection.findings import stuck_value
from trimtab.detection.significance import SHAPE_PENALTY


def with_stuck(fit: Regression, newest: Hypothesis) -> Iterator[Regression]:
    """For each command, the fit with it stuck in the place of its own faults and the newest."""
    for b, suspect in enumerate(fit.suspects):
        if suspect.is_command and not suspect.is_trusted and np.ptp(fit.innovations.signal[b]) > 0:
            own = [h for h in fit.hypotheses if h.suspect == b or h == newest]
            if pair := _best_pair(fit.changed(own), b):
                yield fit.changed(own, pair)


def stuck_at(
    fit: Regression, episode: Sequence[Hypothesis]
) -> tuple[Hypothesis, float, float] | None:
    """If an episode is a stuck actuator: its span, the value delivered, and that value's error."""
    b, rest = episode[0].suspect, fit.changed(episode)
    if not fit.suspects[b].is_command:
        return None
    spans = {(one.first, other.stop) for one in episode for other in episode}
    pairs = {
        span: rest.changed(added=_pair(b, *span)) for span in sorted(spans) if span[0] < span[1]
    }
    span = max(pairs, key=lambda span: pairs[span].glr)
    pair, both = _pair(b, *span), pairs[span]
    if both.hypotheses[-2:] != pair or both.glr < fit.glr - 2 * SHAPE_PENALTY * (len(episode) - 1):
        return None
    value = stuck_value(both.sizes[-2:], both.covariance[-2:, -2:])
    return (pair[0], *value) if value else None


def _pair(b: int, first: int, stop: int) -> tuple[Hypothesis, Hypothesis]:
    return Hypothesis(b, "scale", first, stop), Hypothesis(b, "bias", first, stop)


def _best_pair(fit: Regression, b: int) -> tuple[Hypothesis, Hypothesis] | None:
    """The onset at which a lasting pair explains most, and then the end if there is one."""
    innovations, samples = fit.innovations, fit.innovations.samples
    residual = fit.rows(b)[0]
    scale, bias = (innovations.tails(residual[None], b, shape)[0] for shape in ("scale", "bias"))
    A, C, B = innovations.scaled.step[b], innovations.plain.step[b], innovations.mixed[b]
    determinant = A * C - B**2
    valid = (determinant > 1e3 * DISTINCT * A * C) & (innovations.plain.pulse[b] > 0)
    if not valid.any():
        return None
    statistics = (C * scale**2 - 2 * B * scale * bias + A * bias**2) / np.where(
        valid, determinant, np.inf
    )
    edges = {int(np.argmax(statistics)), samples}
    # If it comes free again, the edges are near the first and last significant pulses.
    information = innovations.plain.pulse[b]
    large = np.flatnonzero(residual**2 > 25 * np.where(information > 0, information, np.inf))
    edges |= {int(large[0]), int(large[-1]) + 1} if len(large) else set()

    def glr(span: tuple[int, int]) -> float:
        ends = 2 * SHAPE_PENALTY * (span[1] < samples)
        inside = 0 <= span[0] < span[1] <= samples
        return fit.changed(added=_pair(b, *span)).glr - ends if inside else -np.inf

    span = max(((one, other) for one in edges for other in edges if one < other), key=glr)
    reach = max((span[1] - span[0]) // 2, 1)
    while reach:
        first, stop = span
        moves = [(first + move, stop) for move in (-reach, reach)]
        moves += [(first, stop + move) for move in (-reach, reach)]
        best = max((span, *moves), key=glr)
        span, reach = best, reach // 2 if best == span else reach
    return _pair(b, *span)
