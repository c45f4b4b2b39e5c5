"""The generalised likelihood ratio (GLR) test, for every suspect, shape and onset of a log.

A fault of size θ adds θ g to the whitened innovations ε, where the signature g is known for each
hypothesis. The maximum-likelihood size, and twice the log-likelihood ratio against no fault, are

    θ = gᵀε / gᵀg,    ℓ = (gᵀε)² / gᵀg,

and ℓ is χ² with one degree of freedom if there is no fault. Beside faults that are already fitted,
their signatures are first projected out of g and ε. `signatures` gives gᵀε and `information` gᵀg
for all onsets at once. A fault that ends is the difference of two that last.

Willsky and Jones (1976), A generalized likelihood ratio approach to the detection and estimation of
jumps in linear systems.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.edges import best_edge
from trimtab.detection.batch.innovations import SHAPES, Hypothesis, Shape
from trimtab.detection.batch.regression import DISTINCT, Regression
from trimtab.detection.batch.thresholds import Family, Thresholds
from trimtab.detection.significance import END_SHARE, SHAPE_PENALTY

_SPURIOUS_FACTOR = 25.0  # times the χ² that an input's own noise gives an error of scale
_ACCOUNTED = 0.3  # of a sensor's excess χ², which a true error of scale explains
_BOUNDLESS = 1e100  # An error of scale is as large as its signal may ever be.
_SEEDS = 4  # lasting faults whose ends are searched for


@dataclass(frozen=True)
class Candidate:
    """A hypothesis, with its GLR statistic and its size beside the faults of a fit."""

    hypothesis: Hypothesis
    glr: float
    size: float


class GlrScan:
    """Looks for one more fault beside those of a fit, at the onsets (N,) that are `allowed`.

    A *seed* is a lasting fault or a pulse, from which faults with ends are then sought. With
    `major`, only seeds past their suspect's tolerance count.
    """

    def __init__(
        self,
        fit: Regression,
        thresholds: Thresholds,
        allowed: Flags | None = None,
        major: bool = False,
    ) -> None:
        self._fit, self._levels, self._allowed = fit, thresholds.levels, allowed
        self._innovations, self._major = fit.innovations, major
        self._suspects = fit.innovations.problem.suspects
        self._samples = fit.innovations.samples
        # Searches from different seeds soon meet, so the best other edge for each is cached.
        self._firsts: dict[tuple[int, Shape, int], Candidate] = {}
        self._stops: dict[tuple[int, Shape, int], Candidate] = {}

    def family(self, h: Hypothesis) -> Family:
        in_sensor = self._suspects[h.suspect].role == "sensor"
        return "spike" if h.is_pulse and in_sensor else h.shape

    def level(self, h: Hypothesis) -> float:
        """The threshold for a hypothesis's statistic."""
        spurious = self._innovations.spurious_scale[h.suspect] if h.shape == "scale" else 0.0
        level = max(self._levels[self.family(h)], _SPURIOUS_FACTOR * float(spurious))
        return level * self._suspects[h.suspect].caution

    def penalty(self, h: Hypothesis) -> float:
        """What is subtracted from a hypothesis's statistic when it competes with others, in χ²."""
        base, caution = self._levels["bias"], self._suspects[h.suspect].caution
        if self.family(h) == "spike":
            return max(self._levels["spike"], base) * caution
        ends = h.stop < self._samples and not h.is_pulse
        rarity = int(h.shape != "bias" or h.is_pulse) + self._innovations.is_unseen_spike(h)
        return (base * (1 + END_SHARE * ends) + SHAPE_PENALTY * rarity) * caution

    def penalised(self, candidate: Candidate) -> float:
        return candidate.glr - self.penalty(candidate.hypothesis)

    def is_alarm(self, candidate: Candidate) -> bool:
        """Whether a seed passes one of the tests that share the false-alarm rate."""
        h = candidate.hypothesis
        suspect, lasts = self._suspects[h.suspect], h.stop == self._samples
        tested = suspect.role == "sensor" or (lasts and (h.shape != "scale" or suspect.is_command))
        return tested and candidate.glr > self.level(h)

    def seeds(self, suspects: Iterable[int] | None = None) -> list[Candidate]:
        """For each suspect, the best lasting fault of each shape and the best pulse."""
        chosen = range(len(self._suspects)) if suspects is None else suspects
        tested = (b for b in chosen if not self._suspects[b].is_trusted)
        return [seed for b in tested for seed in self._seeds(b) if self._is_possible(seed)]

    def _is_possible(self, candidate: Candidate) -> bool:
        h, suspect = candidate.hypothesis, self._suspects[candidate.hypothesis.suspect]
        if h.shape == "scale" and h.is_pulse:
            return False  # It is a pulse, and only rounding would choose between the two.
        if h.shape == "scale" and suspect.role == "sensor":
            # A prediction follows the sensor's noise, so any excess of that hints at a smaller
            # scale. A true error of scale accounts for the excess.
            place = slice(h.first, h.stop), suspect.column
            excess = (self._fit.residual[place] ** 2).sum() - self._innovations.present[place].sum()
            return bool(candidate.glr > max(_ACCOUNTED * excess, 0))
        time = self._innovations.problem.time
        if suspect.lasts and time[h.stop - 1] - time[h.first] < suspect.lasts:
            return False
        least, most = max(suspect.sizes[0], -suspect.limit), min(suspect.sizes[1], suspect.limit)
        if candidate.glr == 0 or (least, most) == (-np.inf, np.inf):
            return candidate.glr > 0
        return bool(least < candidate.size * np.abs(self._innovations.profile(h)).max() < most)

    def _seeds(self, b: int) -> Iterator[Candidate]:
        rows, suspect = self._fit.rows(b), self._suspects[b]
        time, least = self._innovations.problem.time, float(suspect.tolerance * self._major)
        for shape in SHAPES:
            if shape != "scale" or self._innovations.scalable[b]:
                tails = self._innovations.tails(rows, b, shape)
                information = self._innovations.lasting(shape)[b]
                reach = {"bias": 1.0, "drift": time[-1] - time, "scale": _BOUNDLESS}[shape]
                k, *found = self._best(b, tails, information, self._allowed, least, reach)
                yield Candidate(Hypothesis(b, shape, k, self._samples), *found)
        k, *found = self._best(b, rows, self._innovations.plain.pulse[b], self._allowed, least)
        yield Candidate(Hypothesis(b, "bias", k, k + 1), *found)

    def best(self, seeds: list[Candidate]) -> Candidate | None:
        """By penalised statistic, among the seeds and the faults with ends that they lead to."""
        ranked = sorted(seeds, key=self.penalised, reverse=True)
        found = [
            *seeds,
            *(one for seed in ranked[:_SEEDS] for one in self.with_ends(seed.hypothesis)),
        ]
        significant = [one for one in found if one.glr > self.level(one.hypothesis)]
        return max(significant, key=self.penalised, default=None)

    def with_ends(self, seed: Hypothesis) -> list[Candidate]:
        """Faults that have an edge where the seed starts, with both edges then refined."""
        rows = self._fit.rows(seed.suspect)
        starts = [self._best_stop(rows, seed)]
        if seed.first > 0 and seed.shape != "drift":
            # The sharper edge may be the return.
            starts.append(self._best_first(rows, replace(seed, first=0, stop=seed.first)))
        found = self._refined(rows, max(starts, key=self.penalised))
        if seed.shape == "bias":
            # A drift's return is a step too.
            stops = {seed.first, *(one.hypothesis.stop for one in found[-1:])} - {0}
            drifts = [
                self._best_first(rows, Hypothesis(seed.suspect, "drift", 0, stop)) for stop in stops
            ]
            found += self._refined(rows, max(drifts, key=self.penalised)) if drifts else []
        return list(filter(self._is_possible, found))

    def _refined(self, rows: Floats, candidate: Candidate) -> list[Candidate]:
        found = [candidate] if candidate.glr > 0 else []
        for move in (self._best_first, self._best_stop) * 2 if found else ():
            moved = move(rows, found[-1].hypothesis)
            if moved.glr > found[-1].glr:
                found.append(moved)
            elif move == self._best_stop:
                break
        return found

    def _best(
        self,
        b: int,
        products: Floats,
        information: Floats,
        allowed: Flags | None,
        least: float = 0.0,
        reach: Floats | float = 1.0,
    ) -> tuple[int, float, float]:
        """The best sample for an edge, its statistic and its size.

        `products` are as in `Regression.rows`. The error, `reach` times the size, must be `least`
        or more in magnitude.
        """
        # An edge is placed at a sample that it changes.
        places = self._innovations.plain.pulse[b] > 0
        if allowed is not None:
            places &= allowed
        low, high = map(float, self._suspects[b].sizes)
        reach = reach * self._innovations.ones
        return best_edge(products, information, places, 100 * DISTINCT, reach, least, (low, high))

    def _with_tails(self, h: Hypothesis, shape: Shape) -> Floats:
        """The inner products (N,) of a lasting hypothesis with each lasting fault of a shape."""
        scores = self._innovations.signature_scores(h)
        return self._innovations.tails(scores[h.suspect, None], h.suspect, shape).ravel()

    def _best_stop(self, rows: Floats, h: Hypothesis) -> Candidate:
        if (key := (h.suspect, h.shape, h.first)) not in self._stops:
            self._stops[key] = self._seek_stop(rows, *key)
        return self._stops[key]

    def _best_first(self, rows: Floats, h: Hypothesis) -> Candidate:
        if (key := (h.suspect, h.shape, h.stop)) not in self._firsts:
            self._firsts[key] = self._seek_first(rows, *key)
        return self._firsts[key]

    def _seek_stop(self, rows: Floats, b: int, shape: Shape, k: int) -> Candidate:
        """A fault that ends is a lasting one, less its own continuation from the end."""
        plain, h = self._innovations.plain, Hypothesis(b, shape, k, self._samples)
        tails, whole = self._innovations.tails(rows, b, shape), self._innovations.lasting(shape)[b]
        cut, length, shared = tails, whole, self._with_tails(h, shape)
        if shape == "drift":
            lever = self._innovations.problem.time - self._innovations.problem.time[k]
            cut = tails + lever * self._innovations.tails(rows, b, "bias")
            length = whole + lever * (2 * plain.mixed[b] + lever * plain.step[b])
            shared = shared + lever * self._with_tails(h, "bias")
        information = whole[k] + length - 2 * shared
        allowed = (np.arange(self._samples) > k) & (information > DISTINCT * (whole[k] + length))
        time = self._innovations.problem.time
        reach = time - time[k] if shape == "drift" else 1.0
        stop, *found = self._best(b, tails[:, k, None] - cut, information, allowed, reach=reach)
        return Candidate(Hypothesis(b, shape, k, stop), *found)

    def _seek_first(self, rows: Floats, b: int, shape: Shape, e: int) -> Candidate:
        plain = self._innovations.plain
        tails, whole = self._innovations.tails(rows, b, shape), self._innovations.lasting(shape)[b]
        cut, length = tails[:, e, None], whole[e]
        shared = self._with_tails(Hypothesis(b, shape, e, self._samples), shape)
        if shape == "drift":
            lever = self._innovations.problem.time[e] - self._innovations.problem.time
            cut = cut + lever * rows[:, e:].sum(axis=1, keepdims=True)
            length = length + lever * (2 * plain.mixed[b, e] + lever * plain.step[b, e])
            shared = shared + lever * self._with_tails(
                Hypothesis(b, "bias", e, self._samples), shape
            )
        information = whole + length - 2 * shared
        allowed = (np.arange(self._samples) < e) & (information > DISTINCT * (whole + length))
        reach = lever if shape == "drift" else 1.0
        first, *found = self._best(b, tails - cut, information, allowed, reach=reach)
        return Candidate(Hypothesis(b, shape, first, e), *found)
