"""The test for noise that has grown, and the suspect and level that explain it best."""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import takewhile

import numpy as np
from scipy.special import chdtrc

from trimtab.arrays import Floats, Ints
from trimtab.detection.batch.edits import Distrust, distrusted, without_faults
from trimtab.detection.batch.fit import Fit
from trimtab.detection.batch.innovations import Guess, Innovations
from trimtab.detection.significance import AMBIGUITY_MARGIN, SHAPE_PENALTY
from trimtab.estimation.passes import run_filter
from trimtab.model.problem import Problem

_SHORTEST = 8  # samples; fewer are spikes
_RIVALS = 3  # suspects whose likelihoods are compared
_LAG = 12  # samples by which innovations may trail the noise that causes them
_END = 12.0  # the χ² that an end, or a start after the log's own, must explain


@dataclass(frozen=True)
class Excess:
    """Innovations of one sensor that are too large, from sample `first` to just before `stop`."""

    sensor: int
    first: int
    stop: int
    chance: float
    gain: float


@dataclass(frozen=True, eq=False)
class Noise:
    """Added noise, twice the log-likelihood that it gains, and the error of its deviation.

    `rivals` are the suspects of other sources in which noise would explain nearly as much.
    """

    distrust: Distrust
    gain: float
    sigma: float
    chance: float
    rivals: tuple[int, ...] = ()


def worst_excess(fit: Fit, chance: float) -> Excess | None:
    """The least likely window of any sensor, if a healthy log has less than `chance` of one such.

    Windows double in length and overlap by half. A healthy window's sum of squares is exactly χ².
    """
    found = []
    present = fit.innovations.present
    sensors = np.flatnonzero(present.any(axis=0)).tolist()
    for sensor in sensors:
        samples = np.flatnonzero(present[:, sensor])
        sums = np.concatenate([[0.0], np.cumsum(fit.residual[samples, sensor] ** 2)])
        suspect = fit.innovations.problem.suspects[sensor]
        if len(samples) < _SHORTEST or suspect.is_trusted:
            continue
        firsts, stops, edges = _windows(len(samples))
        totals, widths = sums[stops] - sums[firsts], (stops - firsts)[edges[:-1]].astype(float)
        worst = np.maximum.reduceat(totals, edges[:-1])
        least = (chdtrc(widths, worst) * np.diff(edges)).min() * len(widths) * len(sensors)
        least **= 1 / suspect.caution  # Its logarithm is what stands for χ².
        if least < chance:
            j = np.argmax(_gain(worst, widths))
            k = edges[j] + np.argmax(totals[edges[j] : edges[j + 1]])
            first, stop = _refine(sums, firsts[k], stops[k])
            end = len(present) if stop == len(samples) else samples[stop]
            gain = float(_gain(sums[stop] - sums[first], np.array(stop - first)))
            found.append(Excess(sensor, int(samples[first]), int(end), float(least), gain))
    return max(found, key=lambda excess: excess.gain, default=None)


def _gain(total: Floats, count: Floats) -> Floats:
    ratio = np.maximum(total / count, 1.0)
    return np.asarray(count * (ratio - 1 - np.log(ratio)))


@lru_cache(maxsize=8)
def _windows(count: int) -> tuple[Ints, Ints, Ints]:
    """The first sample of each window, one past its last, and where each length's windows begin."""
    lengths = takewhile(lambda length: length < 2 * count, (_SHORTEST << j for j in range(63)))
    widths = [min(length, count) for length in lengths]
    starts = [np.append(np.arange(0, count - width, width // 2), count - width) for width in widths]
    firsts, counts = np.concatenate(starts), list(map(len, starts))
    return firsts, firsts + np.repeat(widths, counts), np.cumsum([0, *counts])


def _refine(sums: Floats, first: int, stop: int) -> tuple[int, int]:
    places = np.arange(len(sums), dtype=float)
    for _ in range(3):
        gains = _gain(sums[first + 1 :] - sums[first], places[first + 1 :] - first)
        gains[-1] += _END
        stop = first + 1 + int(np.argmax(gains))
        gains = _gain(sums[stop] - sums[:stop], stop - places[:stop])
        gains[0] += _END
        first = int(np.argmax(gains))
    return first, stop


def explain(fit: Fit, excess: Excess) -> Noise | None:
    """The added noise, in one suspect over the excess's window, that is likeliest."""
    innovations, span = fit.innovations, slice(excess.first, excess.stop)
    squares = innovations.pulse_scores(fit.residual)[:, span] ** 2
    expected = innovations.plain.pulse[:, span]
    usable = [
        b
        for b, suspect in enumerate(innovations.problem.suspects)
        if suspect.role != "parameter" and not suspect.is_trusted
        if squares[b].sum() > expected[b].sum() > 0
    ]
    usable.sort(key=lambda b: -squares[b].sum() / expected[b].sum())
    own = [b for b in usable if _reads(innovations.problem, b, excess.sensor)]
    problem, samples = without_faults(fit), np.arange(innovations.samples)
    base = run_filter(problem.system, problem.y, covariances=False)[1]
    found = []
    for b in dict.fromkeys([*own, *usable[:_RIVALS]]):
        moments = (squares[b].sum() - expected[b].sum()) / (expected[b] ** 2).sum()
        where = (samples >= excess.first) & (samples < excess.stop)
        found.append(_most_likely(problem, Distrust(b, where, moments), base, excess.chance))
    found = [
        one
        for one in found
        if one.gain > 0
        and one.distrust.variance < problem.suspects[one.distrust.suspect].limit ** 2
    ]
    if not found:
        return None
    # Given a choice, the sensor whose innovations are too large is the simpler story.
    best = max(
        found, key=lambda noise: noise.gain + SHAPE_PENALTY * (noise.distrust.suspect in own)
    )
    if problem.suspects[best.distrust.suspect].role != "sensor":
        best = _best_window(problem, best, base)
    close = [one.distrust.suspect for one in found if one.gain > best.gain - AMBIGUITY_MARGIN]
    source = problem.suspects[best.distrust.suspect].source
    return replace(best, rivals=tuple(b for b in close if problem.suspects[b].source != source))


def _best_window(problem: Problem, noise: Noise, base: float) -> Noise:
    """Noise in a state's equation takes some samples to reach the innovations, and to leave."""
    samples = np.arange(len(problem.time))

    def over(first: int, stop: int) -> Noise:
        distrust = replace(noise.distrust, where=(samples >= first) & (samples < stop))
        return replace(
            noise, distrust=distrust, gain=_gain_over(base, distrusted(problem, distrust))
        )

    first, stop = noise.distrust.span
    best = max(
        (over(first - lag, stop) for lag in (0, 2, _LAG // 2, _LAG)), key=lambda one: one.gain
    )
    lasting = over(best.distrust.span[0], len(samples))
    return lasting if lasting.gain > best.gain - _END else best


def _gain_over(base: float, problem: Problem) -> float:
    return 2 * (run_filter(problem.system, problem.y, covariances=False)[1] - base)


def _reads(problem: Problem, b: int, sensor: int) -> bool:
    return problem.suspects[b].role == "sensor" and problem.suspects[b].column == sensor


def _most_likely(problem: Problem, start: Distrust, base: float, chance: float) -> Noise:
    """Newton's method on the logarithm of the variance, with steps of limited length."""

    def gain(logarithm: float) -> float:
        return _gain_over(base, distrusted(problem, replace(start, variance=math.exp(logarithm))))

    here, width = math.log(start.variance), 0.3
    for _ in range(8):
        low, middle, high = gain(here - width), gain(here), gain(here + width)
        slope = (high - low) / (2 * width)
        curvature = max((2 * middle - low - high) / width**2, 1e-2)
        move = min(max(slope / curvature, -2.0), 2.0)
        here += move
        if abs(move) < width:
            break
    variance = math.exp(here)
    sigma = math.sqrt(variance / (2 * curvature))
    return Noise(Distrust(start.suspect, start.where, variance), gain(here), sigma, chance)


def imitations(fit: Fit, noise: Noise, level: float) -> list[Guess]:
    """The guesses that would lose their force if the noise reached somewhat further.

    They took the worst of it, so it was measured too low and too short.
    """
    (first, stop), samples = noise.distrust.span, np.arange(fit.innovations.samples)
    reach = (stop - first) // 4 + _LAG
    wider = replace(noise.distrust, where=(samples >= first - reach) & (samples < stop + reach))
    after = Fit(Innovations(distrusted(fit.innovations.problem, wider)), fit.guesses)
    left = dict(zip(after.guesses, after.statistics, strict=True))
    pairs = zip(fit.guesses, fit.statistics, strict=True)
    return [guess for guess, before in pairs if left.get(guess, 0) < min(4 * level, 0.8 * before)]


def looks_healthy(fit: Fit, noise: Noise) -> bool:
    """Whether, with the noise allowed for, the innovations in its window are white and Gaussian.

    Spikes and jumps that are put down to noise leave heavy tails, and wandering leaves correlation.
    """
    for white, present in zip(fit.residual.T, fit.innovations.present.T, strict=True):
        w = white[present & noise.distrust.where]
        # A sensor that is far quieter than its model has no say.
        if len(w) < _SHORTEST or np.mean(w**2) < 0.5:
            continue
        spread = 3 / math.sqrt(len(w))
        peaked = (
            np.abs(w).mean() / np.sqrt(np.mean(w**2)) < math.sqrt(2 / math.pi) - 0.05 - spread / 5
        )
        if peaked or abs(w[1:] @ w[:-1]) / (w @ w) > 0.2 + spread:
            return False
    return True
