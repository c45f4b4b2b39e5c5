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
from typing import Literal, get_args

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.edges import best_edge
from trimtab.detection.batch.innovations import SHAPES, Hypothesis, Shape
from trimtab.detection.batch.regression import DISTINCT, Regression

Edge = Literal["first", "stop"]

_ACCOUNTED = 0.3  # of a sensor's excess χ², which a true error of scale explains
_BOUNDLESS = 1e100  # An error of scale is as large as its signal may ever be.
_FAR = 100  # times a fault's own length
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

    def __init__(self, fit: Regression, allowed: Flags | None = None, major: bool = False) -> None:
        self._fit, self._allowed, self._major = fit, allowed, major
        self._innovations, self._suspects = fit.innovations, fit.suspects
        self._time, self._samples = fit.problem.time, fit.innovations.samples
        # Searches from different seeds soon meet, so the best other edge for each is cached.
        self._edges: dict[tuple[int, Shape, int, Edge], Candidate] = {}

    def penalised(self, candidate: Candidate) -> float:
        return candidate.glr - self._fit.penalty(candidate.hypothesis)

    def is_alarm(self, candidate: Candidate) -> bool:
        """Whether a seed passes one of the tests that share the false-alarm rate."""
        h = candidate.hypothesis
        suspect, lasts = self._suspects[h.suspect], h.stop == self._samples
        tested = suspect.role == "sensor" or (lasts and (h.shape != "scale" or suspect.is_command))
        return tested and candidate.glr > self._fit.level(h)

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
            # A stated uncertainty makes the prediction noisier than it need be, which does so too.
            if self._fit.problem.uncertain and excess <= 0:
                return False
            return bool(candidate.glr > max(_ACCOUNTED * excess, 0))
        if suspect.lasts and self._time[h.stop - 1] - self._time[h.first] < suspect.lasts:
            return False
        least, most = max(suspect.sizes[0], -suspect.limit), min(suspect.sizes[1], suspect.limit)
        if candidate.glr == 0 or (least, most) == (-np.inf, np.inf):
            return candidate.glr > 0
        return bool(least < candidate.size * np.abs(self._innovations.profile(h)).max() < most)

    def _seeds(self, b: int) -> Iterator[Candidate]:
        rows, suspect = self._fit.rows(b), self._suspects[b]
        time, least = self._time, float(suspect.tolerance * self._major)
        for shape in SHAPES:
            if shape != "scale" or self._innovations.scalable[b]:
                tails = self._innovations.tails(rows, b, shape)
                information = self._innovations.lasting(shape)[b]
                reach = {"bias": 1.0, "drift": time[-1] - time, "scale": _BOUNDLESS}[shape]
                k, *found = self._best(b, tails, information, self._allowed, least, reach)
                yield Candidate(Hypothesis(b, shape, k, self._samples), *found)
        k, *found = self._best(b, rows, self._innovations.plain.pulse[b], self._allowed, least)
        yield Candidate(Hypothesis(b, "bias", k, k + 1), *found)

    def best(self, seeds: list[Candidate], others: Iterable[Candidate] = ()) -> Candidate | None:
        """By penalised statistic, among the seeds, the faults that they lead to, and `others`."""
        ranked = sorted(seeds, key=self.penalised, reverse=True)
        ended = (one for seed in ranked[:_SEEDS] for one in self.with_ends(seed.hypothesis))
        found, best = [*seeds, *ended, *others], None
        for one in sorted(found, key=self.penalised, reverse=True):
            if best and self.penalised(one) <= self.penalised(best):
                break
            level = self._fit.level(one.hypothesis)
            if one.glr > level and (one := self._checked(one)).glr > level:
                best = max(best or one, one, key=self.penalised)
        return best

    def _checked(self, candidate: Candidate) -> Candidate:
        """A short fault's information is a small difference of large numbers, far from the end of
        a long log. Its statistic is then worked out again from its own signature."""
        h = candidate.hypothesis
        if h.is_pulse or self._samples - h.stop < _FAR * (h.stop - h.first):
            return candidate
        glr = self._fit.changed(added=[h]).glr - self._fit.glr
        return replace(candidate, glr=glr) if glr < 0.999 * candidate.glr else candidate

    def with_ends(self, seed: Hypothesis) -> list[Candidate]:
        """Faults that have an edge where the seed starts, with both edges then refined."""
        rows = self._fit.rows(seed.suspect)
        starts = [self._moved(rows, seed, "stop")]
        if seed.first > 0 and seed.shape != "drift":
            # The sharper edge may be the return.
            starts.append(self._moved(rows, replace(seed, stop=seed.first), "first"))
        found = self._refined(rows, max(starts, key=self.penalised))
        if seed.shape == "bias":
            # A drift's return is a step too.
            stops = {seed.first, *(one.hypothesis.stop for one in found[-1:])} - {0}
            drifts = [
                self._moved(rows, replace(seed, shape="drift", stop=e), "first") for e in stops
            ]
            found += self._refined(rows, max(drifts, key=self.penalised)) if drifts else []
        return list(filter(self._is_possible, found))

    def _refined(self, rows: Floats, candidate: Candidate) -> list[Candidate]:
        found = [candidate] if candidate.glr > 0 else []
        for edge in get_args(Edge) * 2 if found else ():
            moved = self._moved(rows, found[-1].hypothesis, edge)
            if moved.glr > found[-1].glr:
                found.append(moved)
            elif edge == "stop":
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

    def _moved(self, rows: Floats, h: Hypothesis, edge: Edge) -> Candidate:
        """The best fault like h, with this edge free and the other one fixed.

        A fault from sample k to e is a lasting one from k, less its own continuation from e. For a
        drift, that is a drift from e and a bias of the size that it has reached.
        """
        b, shape, fixed = h.suspect, h.shape, h.first if edge == "stop" else h.stop
        if known := self._edges.get((b, shape, fixed, edge)):
            return known
        k, e = slice(fixed, fixed + 1), slice(None)
        k, e = (k, e) if edge == "stop" else (e, k)
        innovations, lasting = self._innovations, Hypothesis(b, shape, fixed, self._samples)
        tails, whole = innovations.tails(rows, b, shape), innovations.lasting(shape)[b]
        cut, length, shared = tails[:, e], whole[e], self._with_tails(lasting, shape)
        reach = self._time[e] - self._time[k] if shape == "drift" else 1.0
        if shape == "drift":
            plain, step = innovations.plain, replace(lasting, shape="bias")
            cut = cut + reach * innovations.tails(rows, b, "bias")[:, e]
            length = length + reach * (2 * plain.mixed[b, e] + reach * plain.step[b, e])
            cross = (
                self._with_tails(lasting, "bias")
                if edge == "stop"
                else self._with_tails(step, shape)
            )
            shared = shared + reach * cross
        information, places = whole[k] + length - 2 * shared, np.arange(self._samples)
        allowed = (places[k] < places[e]) & (information > DISTINCT * (whole[k] + length))
        best, *found = self._best(b, tails[:, k] - cut, information, allowed, reach=reach)
        h = Hypothesis(b, shape, *((fixed, best) if edge == "stop" else (best, fixed)))
        return self._edges.setdefault((b, shape, fixed, edge), Candidate(h, *found))
