"""The generalised likelihood ratio: the best further fault, at every onset of every suspect."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.edges import best_edge
from trimtab.detection.batch.fit import DISTINCT, Fit
from trimtab.detection.batch.innovations import SHAPES, Guess, Shape
from trimtab.detection.batch.thresholds import Family, Thresholds
from trimtab.detection.significance import END_SHARE, SHAPE_PENALTY

_SURELY = 25.0  # times the χ² that an input's noise lends to an error of scale
_ACCOUNTED = 0.3
_BOUNDLESS = 1e100  # An error of scale is as large as its signal may ever be.
_SEEDS = 4  # lasting faults whose ends are searched for


@dataclass(frozen=True)
class Candidate:
    """A guess, the χ² that it adds to a fit, and its size there."""

    guess: Guess
    gain: float
    size: float


class Scan:
    """Looks for one more fault beside those of a fit, at the onsets (N,) that are `allowed`.

    With `major`, its seeds are only those past their suspect's tolerance.
    """

    def __init__(
        self, fit: Fit, thresholds: Thresholds, allowed: Flags | None = None, major: bool = False
    ) -> None:
        self._fit, self._levels, self._allowed = fit, thresholds.levels, allowed
        self._innovations, self._major = fit.innovations, major
        self._suspects = fit.innovations.problem.suspects
        self._samples = fit.innovations.samples
        # Searches from different seeds soon meet, so each edge's best partner is remembered.
        self._firsts: dict[tuple[int, Shape, int], Candidate] = {}
        self._stops: dict[tuple[int, Shape, int], Candidate] = {}

    def family(self, guess: Guess) -> Family:
        in_sensor = self._suspects[guess.suspect].role == "sensor"
        return "spike" if guess.stop == guess.first + 1 and in_sensor else guess.shape

    def level(self, guess: Guess) -> float:
        """The gain that makes a guess significant."""
        lent = self._innovations.false_scale[guess.suspect] if guess.shape == "scale" else 0.0
        level = max(self._levels[self.family(guess)], _SURELY * float(lent))
        return level * self._suspects[guess.suspect].caution

    def cost(self, guess: Guess) -> float:
        """The gain that a guess must make up for, when it competes with others."""
        base, caution = self._levels["bias"], self._suspects[guess.suspect].caution
        if self.family(guess) == "spike":
            return max(self._levels["spike"], base) * caution
        pulse = guess.stop == guess.first + 1
        ends = guess.stop < self._samples and not pulse
        rarity = int(guess.shape != "bias" or pulse) + self._innovations.is_unmarked(guess)
        return (base * (1 + END_SHARE * ends) + SHAPE_PENALTY * rarity) * caution

    def worth(self, candidate: Candidate) -> float:
        return candidate.gain - self.cost(candidate.guess)

    def is_alarm(self, candidate: Candidate) -> bool:
        """Whether a seed passes one of the tests that share the false-alarm rate."""
        guess = candidate.guess
        suspect, lasts = self._suspects[guess.suspect], guess.stop == self._samples
        tested = suspect.role == "sensor" or (
            lasts and (guess.shape != "scale" or suspect.is_command)
        )
        return tested and candidate.gain > self.level(guess)

    def seeds(self, suspects: Iterable[int] | None = None) -> list[Candidate]:
        """For each suspect, the best lasting fault of each shape and the best pulse."""
        chosen = range(len(self._suspects)) if suspects is None else suspects
        tested = (b for b in chosen if not self._suspects[b].is_trusted)
        return [seed for b in tested for seed in self._seeds(b) if self._is_possible(seed)]

    def _is_possible(self, candidate: Candidate) -> bool:
        guess, suspect = candidate.guess, self._suspects[candidate.guess.suspect]
        if guess.shape == "scale" and guess.stop == guess.first + 1:
            return False  # It is a pulse, and only rounding would choose between the two.
        if guess.shape == "scale" and suspect.role == "sensor":
            # A prediction follows the sensor's noise, so any excess of that hints at a smaller
            # scale. A true error of scale accounts for the excess.
            place = slice(guess.first, guess.stop), suspect.column
            excess = (self._fit.residual[place] ** 2).sum() - self._innovations.present[place].sum()
            return bool(candidate.gain > max(_ACCOUNTED * excess, 0))
        time = self._innovations.problem.time
        if suspect.lasts and time[guess.stop - 1] - time[guess.first] < suspect.lasts:
            return False
        least, most = max(suspect.sizes[0], -suspect.limit), min(suspect.sizes[1], suspect.limit)
        if candidate.gain == 0 or (least, most) == (-np.inf, np.inf):
            return candidate.gain > 0
        return bool(least < candidate.size * np.abs(self._innovations.course(guess)).max() < most)

    def _seeds(self, b: int) -> Iterator[Candidate]:
        rows, suspect = self._fit.rows(b), self._suspects[b]
        time, least = self._innovations.problem.time, float(suspect.tolerance * self._major)
        for shape in SHAPES:
            if shape != "scale" or self._innovations.scalable[b]:
                tails = self._innovations.tails(rows, b, shape)
                information = self._innovations.lasting(shape)[b]
                reach = {"bias": 1.0, "drift": time[-1] - time, "scale": _BOUNDLESS}[shape]
                k, *found = self._best(b, tails, information, self._allowed, least, reach)
                yield Candidate(Guess(b, shape, k, self._samples), *found)
        k, *found = self._best(b, rows, self._innovations.plain.pulse[b], self._allowed, least)
        yield Candidate(Guess(b, "bias", k, k + 1), *found)

    def best(self, seeds: list[Candidate]) -> Candidate | None:
        """The most worthy of the seeds and of the faults with ends that they lead to."""
        ranked = sorted(seeds, key=self.worth, reverse=True)
        found = [*seeds, *(one for seed in ranked[:_SEEDS] for one in self.with_ends(seed.guess))]
        significant = [one for one in found if one.gain > self.level(one.guess)]
        return max(significant, key=self.worth, default=None)

    def with_ends(self, seed: Guess) -> list[Candidate]:
        """Faults that have an edge where the seed starts, with both edges then refined."""
        rows = self._fit.rows(seed.suspect)
        starts = [self._best_stop(rows, seed)]
        if seed.first > 0 and seed.shape != "drift":
            # The sharper edge may be the return.
            starts.append(self._best_first(rows, replace(seed, first=0, stop=seed.first)))
        found = self._refined(rows, max(starts, key=self.worth))
        if seed.shape == "bias":
            # A drift's return is a step too.
            stops = {seed.first, *(one.guess.stop for one in found[-1:])} - {0}
            drifts = [
                self._best_first(rows, Guess(seed.suspect, "drift", 0, stop)) for stop in stops
            ]
            found += self._refined(rows, max(drifts, key=self.worth)) if drifts else []
        return list(filter(self._is_possible, found))

    def _refined(self, rows: Floats, candidate: Candidate) -> list[Candidate]:
        found = [candidate] if candidate.gain > 0 else []
        for move in (self._best_first, self._best_stop) * 2 if found else ():
            moved = move(rows, found[-1].guess)
            if moved.gain > found[-1].gain:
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
        """The best sample for an edge, given inner products as in `Fit.rows`, its gain and size.

        It makes an error of `reach` times that size, which is `least` or more in magnitude.
        """
        # An edge is placed at a sample that it changes.
        places = self._innovations.plain.pulse[b] > 0
        if allowed is not None:
            places &= allowed
        low, high = map(float, self._suspects[b].sizes)
        reach = reach * self._innovations.ones
        return best_edge(products, information, places, 100 * DISTINCT, reach, least, (low, high))

    def _with_tails(self, guess: Guess, shape: Shape) -> Floats:
        """The inner products (N,) of a lasting guess with each lasting fault of a shape."""
        scores = self._innovations.mark_scores(guess)
        return self._innovations.tails(scores[guess.suspect, None], guess.suspect, shape).ravel()

    def _best_stop(self, rows: Floats, guess: Guess) -> Candidate:
        if (key := (guess.suspect, guess.shape, guess.first)) not in self._stops:
            self._stops[key] = self._seek_stop(rows, *key)
        return self._stops[key]

    def _best_first(self, rows: Floats, guess: Guess) -> Candidate:
        if (key := (guess.suspect, guess.shape, guess.stop)) not in self._firsts:
            self._firsts[key] = self._seek_first(rows, *key)
        return self._firsts[key]

    def _seek_stop(self, rows: Floats, b: int, shape: Shape, k: int) -> Candidate:
        """A fault that ends is a lasting one, less its own continuation from the end."""
        plain, guess = self._innovations.plain, Guess(b, shape, k, self._samples)
        tails, whole = self._innovations.tails(rows, b, shape), self._innovations.lasting(shape)[b]
        cut, length, shared = tails, whole, self._with_tails(guess, shape)
        if shape == "drift":
            lever = self._innovations.problem.time - self._innovations.problem.time[k]
            cut = tails + lever * self._innovations.tails(rows, b, "bias")
            length = whole + lever * (2 * plain.mixed[b] + lever * plain.step[b])
            shared = shared + lever * self._with_tails(guess, "bias")
        information = whole[k] + length - 2 * shared
        allowed = (np.arange(self._samples) > k) & (information > DISTINCT * (whole[k] + length))
        time = self._innovations.problem.time
        reach = time - time[k] if shape == "drift" else 1.0
        stop, *found = self._best(b, tails[:, k, None] - cut, information, allowed, reach=reach)
        return Candidate(Guess(b, shape, k, stop), *found)

    def _seek_first(self, rows: Floats, b: int, shape: Shape, e: int) -> Candidate:
        plain = self._innovations.plain
        tails, whole = self._innovations.tails(rows, b, shape), self._innovations.lasting(shape)[b]
        cut, length = tails[:, e, None], whole[e]
        shared = self._with_tails(Guess(b, shape, e, self._samples), shape)
        if shape == "drift":
            lever = self._innovations.problem.time[e] - self._innovations.problem.time
            cut = cut + lever * rows[:, e:].sum(axis=1, keepdims=True)
            length = length + lever * (2 * plain.mixed[b, e] + lever * plain.step[b, e])
            shared = shared + lever * self._with_tails(Guess(b, "bias", e, self._samples), shape)
        information = whole + length - 2 * shared
        allowed = (np.arange(self._samples) < e) & (information > DISTINCT * (whole + length))
        reach = lever if shape == "drift" else 1.0
        first, *found = self._best(b, tails - cut, information, allowed, reach=reach)
        return Candidate(Guess(b, shape, first, e), *found)
