"""The χ² test for noise that has grown, and the suspect and variance that explain it best.

In a healthy window of L samples, the sum of a sensor's squared whitened innovations is χ² with L
degrees of freedom. Windows double in length and overlap by half, with a Bonferroni correction. The
edges then maximise the GLR for a change in variance, L (r - 1 - ln r) for a mean square of r. The
added variance is fitted by maximum likelihood in each likely suspect.

Mehra and Peschon (1971), An innovations approach to fault detection and diagnosis in dynamic
systems.
"""

import math
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import takewhile

import numpy as np
from scipy.special import chdtrc

from trimtab.arrays import Floats, Ints
from trimtab.detection.batch.corrections import (
    Inflation,
    during,
    inflated,
    log_likelihood,
    without_faults,
)
from trimtab.detection.batch.innovations import Hypothesis, Innovations
from trimtab.detection.batch.regression import Regression
from trimtab.detection.significance import AMBIGUITY_MARGIN, SHAPE_PENALTY
from trimtab.model.problem import Problem

_SHORTEST = 8  # samples; fewer are spikes
_MOST_RIVALS = 3  # suspects whose likelihoods are compared
_LAG = 12  # samples by which innovations may trail the noise that causes them
_END = 12.0  # the χ² that an end, or a start after the log's own, must explain


@dataclass(frozen=True)
class Excess:
    """Innovations of one sensor that are too large, from sample `first` to just before `stop`."""

    sensor: int
    first: int
    stop: int
    chance: float
    glr: float


@dataclass(frozen=True, eq=False)
class AddedNoise:
    """Added noise, with its GLR statistic and the standard error `sigma` of its deviation.

    `rivals` are the suspects of other sources in which noise would explain nearly as much.
    """

    inflation: Inflation
    glr: float
    sigma: float
    chance: float
    rivals: tuple[int, ...] = ()


def worst_excess(fit: Regression, chance: float) -> Excess | None:
    """The least likely window of any sensor, if its p-value for the log is below `chance`."""
    found = []
    present = fit.innovations.present
    sensors = np.flatnonzero(present.any(axis=0)).tolist()
    for sensor in sensors:
        samples = np.flatnonzero(present[:, sensor])
        sums = np.concatenate([[0.0], np.cumsum(fit.residual[samples, sensor] ** 2)])
        suspect = fit.suspects[sensor]
        if len(samples) < _SHORTEST or suspect.is_trusted:
            continue
        firsts, stops, edges = _windows(len(samples))
        totals, widths = sums[stops] - sums[firsts], (stops - firsts)[edges[:-1]].astype(float)
        worst = np.maximum.reduceat(totals, edges[:-1])
        least = (chdtrc(widths, worst) * np.diff(edges)).min() * len(widths) * len(sensors)
        least **= 1 / suspect.caution  # This divides the statistic, -2 ln p, by the caution.
        if least < chance:
            j = np.argmax(_variance_glr(worst, widths))
            k = edges[j] + np.argmax(totals[edges[j] : edges[j + 1]])
            first, stop = _refine(sums, firsts[k], stops[k])
            end = len(present) if stop == len(samples) else samples[stop]
            glr = float(_variance_glr(sums[stop] - sums[first], np.array(stop - first)))
            found.append(Excess(sensor, int(samples[first]), int(end), float(least), glr))
    return max(found, key=lambda excess: excess.glr, default=None)


def worst_shift(fit: Regression, chance: float) -> Excess | None:
    """As `worst_excess`, for the mean: a window's sum, squared and over L, is χ²(1)."""
    found, present = [], fit.innovations.present
    for sensor, suspect in enumerate(fit.suspects[: present.shape[1]]):
        samples = np.flatnonzero(present[:, sensor])
        if len(samples) < _SHORTEST or suspect.is_trusted:
            continue
        sums = np.concatenate([[0.0], np.cumsum(fit.residual[samples, sensor])])
        firsts, stops, _ = _windows(len(samples))
        statistics = (sums[stops] - sums[firsts]) ** 2 / (stops - firsts)
        k = np.argmax(statistics)
        least = chdtrc(1, statistics[k] / suspect.caution) * len(firsts) * present.shape[1]
        if least < chance:
            span = int(samples[firsts[k]]), int(samples[stops[k] - 1]) + 1
            found.append(Excess(sensor, *span, float(least), float(statistics[k])))
    return max(found, key=lambda shift: shift.glr, default=None)


def _variance_glr(total: Floats, count: Floats) -> Floats:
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
        statistics = _variance_glr(sums[first + 1 :] - sums[first], places[first + 1 :] - first)
        statistics[-1] += _END
        stop = first + 1 + int(np.argmax(statistics))
        statistics = _variance_glr(sums[stop] - sums[:stop], stop - places[:stop])
        statistics[0] += _END
        first = int(np.argmax(statistics))
    return first, stop


def explain(fit: Regression, excess: Excess) -> AddedNoise | None:
    """The added noise, in one suspect over the excess's window, that is likeliest."""
    innovations, span = fit.innovations, slice(excess.first, excess.stop)
    squares = innovations.pulse_scores(fit.residual)[:, span] ** 2
    expected = innovations.plain.pulse[:, span]
    usable = [
        b
        for b, suspect in enumerate(fit.suspects)
        if suspect.role != "parameter" and not suspect.is_trusted
        if squares[b].sum() > expected[b].sum() > 0
    ]
    usable.sort(key=lambda b: -squares[b].sum() / expected[b].sum())
    own = {b for b in usable if b == excess.sensor}  # The sensors are the first suspects.
    problem = without_faults(fit)
    base, where = log_likelihood(problem), during(problem, excess.first, excess.stop)
    found = {}
    for b in dict.fromkeys([*own, *usable[:_MOST_RIVALS]]):
        moments = (squares[b].sum() - expected[b].sum()) / (expected[b] ** 2).sum()
        noise = _most_likely(problem, Inflation(b, where, moments), base, excess.chance)
        if noise.glr > 0 and noise.inflation.variance < fit.suspects[b].limit ** 2:
            found[b] = noise
    if not found:
        return None
    # Given a choice, the sensor whose innovations are too large is the simpler hypothesis.
    chosen = max(found, key=lambda b: found[b].glr + SHAPE_PENALTY * (b in own))
    best, suspect = found[chosen], fit.suspects[chosen]
    if suspect.role != "sensor":
        best = _best_window(problem, best, base)
    close = [b for b in found if found[b].glr > best.glr - AMBIGUITY_MARGIN]
    return replace(best, rivals=tuple(b for b in close if fit.suspects[b].source != suspect.source))


def _best_window(problem: Problem, noise: AddedNoise, base: float) -> AddedNoise:
    """Noise in a state's equation takes some samples to reach the innovations, and to leave."""

    def over(first: int, stop: int) -> AddedNoise:
        inflation = replace(noise.inflation, where=during(problem, first, stop))
        glr = 2 * (log_likelihood(inflated(problem, inflation)) - base)
        return replace(noise, inflation=inflation, glr=glr)

    first, stop = noise.inflation.span
    best = max(
        (over(first - lag, stop) for lag in (0, 2, _LAG // 2, _LAG)), key=lambda one: one.glr
    )
    lasting = over(best.inflation.span[0], len(problem.time))
    return lasting if lasting.glr > best.glr - _END else best


def _most_likely(problem: Problem, start: Inflation, base: float, chance: float) -> AddedNoise:
    """Newton's method on the logarithm of the variance, with steps of limited length."""

    def glr(logarithm: float) -> float:
        inflation = replace(start, variance=math.exp(logarithm))
        return 2 * (log_likelihood(inflated(problem, inflation)) - base)

    here, width = math.log(start.variance), 0.3
    for _ in range(8):
        low, middle, high = glr(here - width), glr(here), glr(here + width)
        slope = (high - low) / (2 * width)
        curvature = max((2 * middle - low - high) / width**2, 1e-2)
        move = min(max(slope / curvature, -2.0), 2.0)
        here += move
        if abs(move) < width:
            break
    variance = math.exp(here)
    sigma = math.sqrt(variance / (2 * curvature))
    return AddedNoise(Inflation(start.suspect, start.where, variance), glr(here), sigma, chance)


def spurious_hypotheses(fit: Regression, noise: AddedNoise) -> list[Hypothesis]:
    """The faults that would become insignificant if the noise's window were somewhat wider.

    They have absorbed its largest samples, so it was estimated too low and too short.
    """
    (first, stop), problem = noise.inflation.span, fit.problem
    reach = (stop - first) // 4 + _LAG
    wider = replace(noise.inflation, where=during(problem, first - reach, stop + reach))
    after = fit.over(Innovations(inflated(problem, wider)))
    level = fit.thresholds.levels["bias"]
    left = dict(zip(after.hypotheses, after.partial_statistics, strict=True))
    pairs = zip(fit.hypotheses, fit.partial_statistics, strict=True)
    return [h for h, before in pairs if left.get(h, 0) < min(4 * level, 0.8 * before)]


def looks_healthy(fit: Regression, noise: AddedNoise) -> bool:
    """Whether, with the noise allowed for, the innovations in its window are white and Gaussian.

    Spikes and jumps that are put down to noise leave heavy tails, which lower Geary's ratio.
    Wandering leaves correlation.
    """
    for white, present in zip(fit.residual.T, fit.innovations.present.T, strict=True):
        w = white[present & noise.inflation.where]
        # A sensor that is far quieter than its model is not tested.
        if len(w) < _SHORTEST or np.mean(w**2) < 0.5:
            continue
        spread = 3 / math.sqrt(len(w))
        geary = np.abs(w).mean() / np.sqrt(np.mean(w**2))
        peaked = geary < math.sqrt(2 / math.pi) - 0.05 - spread / 5
        if peaked or abs(w[1:] @ w[:-1]) / (w @ w) > 0.2 + spread:
            return False
    return True
