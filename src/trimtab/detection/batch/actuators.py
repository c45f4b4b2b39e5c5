"""An actuator that has stuck: all of its command is lost, and it delivers a constant instead.

That is an error of scale and a bias with the same edges, neither of which need fit on its own.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.innovations import Hypothesis
from trimtab.detection.batch.regression import DISTINCT, Regression
from trimtab.detection.findings import stuck_value
from trimtab.detection.significance import SHAPE_PENALTY

# A second degree of freedom multiplies the tail of χ² at x by √(πx / 2), which this offsets.
_SECOND_SIZE = 4.0  # χ²


def with_stuck(fit: Regression, newest: Hypothesis) -> Iterator[Regression]:
    """For each command, the fit with it stuck in the place of its own faults and the newest."""
    for b in _moving(fit):
        own = [h for h in fit.hypotheses if h.suspect == b or h == newest]
        if pair := _best_pair(fit.changed(own), b):
            yield fit.changed(own, pair)


def stuck_alarm(fit: Regression) -> Regression | None:
    """The fit with a further actuator stuck for good, if that passes a test of its own.

    One that sticks near a large trim has no mean error, and none in proportion to its command.
    """
    found = []
    for b in (b for b in _moving(fit) if b not in fit.by_suspect):
        statistics = _lasting_pairs(fit, b)
        pair = _pair(b, int(statistics.argmax()), fit.innovations.samples)
        if statistics.max() > fit.level(pair[0]) + _SECOND_SIZE * fit.suspects[b].caution:
            both = fit.changed(added=pair)
            if both.hypotheses[-2:] == pair and _delivered(both):
                found.append(both)
    return max(found, key=lambda one: one.glr, default=None)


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
    value = _delivered(both)
    return (pair[0], *value) if value else None


def _delivered(fit: Regression) -> tuple[float, float] | None:
    return stuck_value(fit.sizes[-2:], fit.covariance[-2:, -2:])


def _moving(fit: Regression) -> list[int]:
    """The commands that vary, since only those can show that they are not followed."""
    commands = (b for b, one in enumerate(fit.suspects) if one.is_command and not one.is_trusted)
    return [b for b in commands if np.ptp(fit.innovations.signal[b]) > 0]


def _pair(b: int, first: int, stop: int) -> tuple[Hypothesis, Hypothesis]:
    return Hypothesis(b, "scale", first, stop), Hypothesis(b, "bias", first, stop)


def _lasting_pairs(fit: Regression, b: int) -> Floats:
    """The GLR statistic (N,) of a lasting pair from each onset, with two degrees of freedom."""
    innovations, residual = fit.innovations, fit.rows(b)[0]
    scale, bias = (innovations.tails(residual[None], b, shape)[0] for shape in ("scale", "bias"))
    A, C, B = innovations.scaled.step[b], innovations.plain.step[b], innovations.mixed[b]
    determinant = A * C - B**2
    valid = (determinant > 1e3 * DISTINCT * A * C) & (innovations.plain.pulse[b] > 0)
    squares = C * scale**2 - 2 * B * scale * bias + A * bias**2
    return np.asarray(squares / np.where(valid, determinant, np.inf))


def _best_pair(fit: Regression, b: int) -> tuple[Hypothesis, Hypothesis] | None:
    """The onset at which a lasting pair explains most, and then the end if there is one."""
    innovations, samples = fit.innovations, fit.innovations.samples
    residual, statistics = fit.rows(b)[0], _lasting_pairs(fit, b)
    if not statistics.any():
        return None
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
