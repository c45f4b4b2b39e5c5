"""Setting aside a suspect whose error has no simple shape."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from trimtab.arrays import Flags, runs
from trimtab.detection.batch.edits import Distrust, distrusted
from trimtab.detection.batch.fit import Fit
from trimtab.detection.batch.innovations import Guess, Innovations
from trimtab.detection.batch.thresholds import Thresholds

NEAR = 10  # samples

_LOUD = 6.0  # mean χ² of some innovations in a row
_PRICE = 2.0  # χ² for each sample that is left out, which is twice what a healthy one adds
_MOST_EDGES = 10


@dataclass(frozen=True, eq=False)
class Wander:
    """A suspect that was set aside, with the largest error fitted before that, and its test."""

    distrust: Distrust
    peak: tuple[float, float]
    p_value: float
    spikes: bool

    def remainder(self) -> list[Guess]:
        """The lasting bias that it may leave behind."""
        stop, samples = self.distrust.span[1], len(self.distrust.where)
        return [Guess(self.distrust.suspect, "bias", stop, samples)] if stop < samples else []

    def continued_by(self, guesses: list[Guess]) -> list[Guess]:
        """Those near enough to be more of the same."""
        first, stop = self.distrust.span
        reach = np.inf if self.spikes else 2 * (stop - first) + NEAR
        return [
            guess
            for guess in guesses
            if first - reach <= guess.first <= stop + reach
            if abs(guess.first - stop) > NEAR or replace(guess, first=stop) not in self.remainder()
        ]


def set_aside(
    fit: Fit, thresholds: Thresholds, guesses: list[Guess], earlier: Wander | None
) -> Wander:
    """In the place of some guesses in one suspect, and with what was set aside `earlier`."""
    b, rest = guesses[0].suspect, fit.changed(guesses)
    is_sensor = fit.innovations.problem.suspects[b].role == "sensor"
    peaks = [fit.peak(guesses), *([earlier.peak] if earlier else [])]
    peak = max(peaks, key=lambda pair: abs(pair[0]))
    p_value = min(
        thresholds.p_value("bias", fit.gain - rest.gain), earlier.p_value if earlier else 1
    )
    where = earlier.distrust.where.copy() if earlier else np.zeros(rest.innovations.samples, bool)
    brief = [guess for guess in guesses if guess.stop - guess.first <= 3]
    spikes = is_sensor and 3 * len(brief) >= 2 * len(guesses) and (not earlier or earlier.spikes)
    if spikes:
        where |= _spikes(rest, thresholds, b)
        for guess in brief:
            where[guess.first : guess.stop] = True
    else:
        edges = [k for guess in guesses for k in (guess.first, guess.stop)]
        first, stop = _window(rest, b, edges) if is_sensor else (min(edges), max(edges))
        marked = [first, stop - 1, *np.flatnonzero(where)]
        where[min(marked) : max(marked) + 1] = True
    # Only a sensor can be left out. Anything else gets noise that swamps its worst error.
    variance = np.inf if is_sensor else peak[0] ** 2 * where.sum()
    return Wander(Distrust(b, where, variance), peak, p_value, spikes)


def _spikes(fit: Fit, thresholds: Thresholds, b: int) -> Flags:
    """A sensor's samples that fail the test for a spike, and by about as much as any nearby."""
    information = fit.innovations.plain.pulse[b]
    samples = np.flatnonzero(information > 0)
    gains = fit.rows(b)[0, samples] ** 2 / information[samples]
    where = np.zeros(len(information), dtype=bool)
    worst = gains >= 0.5 * maximum_filter1d(gains, 2 * NEAR + 1)
    where[samples[worst & (gains > thresholds.levels["spike"])]] = True
    return where


def _window(fit: Fit, b: int, edges: list[int]) -> tuple[int, int]:
    """The stretch of a sensor that is most worth leaving out.

    The guesses' own edges may be far off, since simple shapes were bent to fit. So the stretches of
    loud innovations offer theirs too.
    """
    innovations, samples = fit.innovations, fit.innovations.samples
    column = innovations.problem.suspects[b].column
    present = np.flatnonzero(innovations.present[:, column])
    squares = fit.residual[present, column] ** 2
    loud = runs(uniform_filter1d(squares, NEAR // 2) > _LOUD)
    loud.sort(key=lambda run: -squares[slice(*run)].sum())
    firsts = {int(present[first]) for first, _ in loud[:_MOST_EDGES]}
    stops = {int(present[stop - 1]) + 1 for _, stop in loud[:_MOST_EDGES]}
    firsts |= {k for k in edges if k < samples}
    stops |= {min(k + 1, samples) for k in edges}

    def cost(span: tuple[int, int]) -> float:
        where = (np.arange(samples) >= span[0]) & (np.arange(samples) < span[1])
        left = Innovations(distrusted(innovations.problem, Distrust(b, where)))
        after = Fit(left, [*fit.guesses, Guess(b, "bias", span[1], samples)])
        return float((after.residual**2).sum() + _PRICE * where[present].sum())

    span = min(firsts), max(stops)
    span = min(((span[0], stop) for stop in sorted(stops) if stop > span[0]), key=cost)
    return min(((first, span[1]) for first in sorted(firsts) if first < span[1]), key=cost)
