"""The sizes of several guessed faults at once, by least squares on the innovations."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from trimtab.arrays import Floats
from trimtab.diagnosis.innovations import Guess, Innovations

# A signature must keep this share of its squared length once the others are projected out.
DISTINCT = 1e-9


class Fit:
    """J guesses with their `sizes`, `covariance` and `gain`, the χ² that they explain together.

    A guess that the earlier ones already account for is left out.
    """

    def __init__(self, innovations: Innovations, guesses: Iterable[Guess] = ()) -> None:
        self.innovations = innovations
        kept: list[Guess] = []
        self._marks: list[tuple[Floats, Floats]] = []
        # Its rows turn the signatures into an orthonormal basis.
        self._whitener = np.empty((0, 0))
        for guess in guesses:
            mark = innovations.mark(guess)
            if self._extend(mark[0]):
                kept.append(guess)
                self._marks.append(mark)
        self.guesses = tuple(kept)
        self._along = self._project(innovations.trace.white.ravel())
        self.sizes: Floats = self._along @ self._whitener
        self.covariance: Floats = self._whitener.T @ self._whitener
        self.gain = float(self._along @ self._along)

    def _project(self, white: Floats) -> Floats:
        products = [signature @ white for signature, _ in self._marks]
        return np.asarray(self._whitener @ np.array(products))

    def _extend(self, signature: Floats) -> bool:
        shared, whole = self._project(signature), signature @ signature
        rest = whole - shared @ shared
        if not rest > DISTINCT * whole:
            return False
        row = np.append(-shared @ self._whitener, 1.0) / np.sqrt(rest)
        self._whitener = np.vstack([np.pad(self._whitener, ((0, 0), (0, 1))), row])
        return True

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
        for size, (signature, _) in zip(self.sizes, self._marks, strict=True):
            white -= size * signature.reshape(white.shape)
        return white

    def rows(self, suspect: int) -> Floats:
        """Inner products (1 + J, N) of a suspect's pulses with the residual, then the basis."""
        rows = np.empty((1 + len(self.guesses), self.innovations.samples))
        marks = np.array([scores[suspect] for _, scores in self._marks]).reshape(rows[1:].shape)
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
        first, second = self.innovations.mark(a)[0], self.innovations.mark(b)[0]
        return float(abs(first @ second) / np.sqrt((first @ first) * (second @ second)))
