"""The sizes of several guessed faults at once, by least squares on the innovations."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.innovations import Guess, Innovations

# A signature must keep this share of its squared length once the others are projected out.
DISTINCT = 1e-9


class Fit:
    """J guesses with their `sizes`, `covariance` and `gain`, the χ² that they explain together.

    A guess that the earlier ones already account for is left out.
    """

    def __init__(self, innovations: Innovations, guesses: Iterable[Guess] = ()) -> None:
        self.innovations = innovations
        guesses, kept = list(guesses), list[Guess]()
        # Its rows turn the signatures into an orthonormal basis.
        whitener = np.zeros((len(guesses), len(guesses)))
        for guess in guesses:
            j, whole = len(kept), innovations.product(guess, guess)
            shared = whitener[:j, :j] @ [innovations.product(one, guess) for one in kept]
            if (rest := whole - shared @ shared) > DISTINCT * whole:
                whitener[j, :j], whitener[j, j] = -shared @ whitener[:j, :j], 1.0
                whitener[j] /= np.sqrt(rest)
                kept.append(guess)
        self.guesses, self._whitener = tuple(kept), whitener[: len(kept), : len(kept)]
        self._along = self._whitener @ [innovations.product(one) for one in kept]
        self.sizes: Floats = self._along @ self._whitener
        self.covariance: Floats = self._whitener.T @ self._whitener
        self.gain = float(self._along @ self._along)

    def changed(self, removed: Iterable[Guess] = (), added: Iterable[Guess] = ()) -> "Fit":
        gone = set(removed)
        return Fit(self.innovations, [*(one for one in self.guesses if one not in gone), *added])

    @cached_property
    def statistics(self) -> Floats:
        """The χ² (J,) that would be lost without each guess."""
        return self.sizes**2 / np.diag(self.covariance)

    @cached_property
    def residual(self) -> Floats:
        """The innovations (N, m) with the faults taken out."""
        white = self.innovations.trace.white.copy()
        for size, guess in zip(self.sizes, self.guesses, strict=True):
            white -= size * self.innovations.mark(guess)
        return white

    @cached_property
    def _scores(self) -> list[Floats]:
        return list(map(self.innovations.mark_scores, self.guesses))

    def rows(self, suspect: int) -> Floats:
        """Inner products (1 + J, N) of a suspect's pulses with the residual, then the basis."""
        rows = np.empty((1 + len(self.guesses), self.innovations.samples))
        marks = np.array([scores[suspect] for scores in self._scores]).reshape(rows[1:].shape)
        rows[1:] = self._whitener @ marks
        rows[0] = self.innovations.scores[suspect] - self._along @ rows[1:]
        return rows

    def course(self, guesses: Iterable[Guess]) -> Floats:
        """The fitted error (N,) that some guesses in one suspect add up to."""
        course = np.zeros(self.innovations.samples)
        for guess in guesses:
            course += self.sizes[self.guesses.index(guess)] * self.innovations.course(guess)
        return course

    def peak(self, guesses: Iterable[Guess]) -> tuple[float, float]:
        """The largest value of that error at a sample that could show it, and its deviation."""
        places = [self.guesses.index(guess) for guess in guesses]
        courses = np.array([self.innovations.course(self.guesses[j]) for j in places])
        seen = self.innovations.plain.pulse[self.guesses[places[0]].suspect] > 0
        weights = courses[:, np.argmax(np.abs(self.sizes[places] @ courses) * seen)]
        variance = weights @ self.covariance[np.ix_(places, places)] @ weights
        return float(weights @ self.sizes[places]), float(np.sqrt(variance))

    def overlap(self, a: Guess, b: Guess) -> float:
        """The magnitude of the correlation between two signatures."""
        product = self.innovations.product
        return float(abs(product(a, b)) / np.sqrt(product(a, a) * product(b, b)))
