"""The sizes of several faults at once: least squares of the whitened innovations on signatures.

With the signatures as the columns of G, the sizes are θ = (GᵀG)⁻¹ Gᵀε with covariance (GᵀG)⁻¹, and
the joint GLR statistic is θᵀ GᵀG θ. The inverse Cholesky factor of GᵀG is built a row at a time.

Kay (1998), Fundamentals of Statistical Signal Processing, volume II: Detection Theory.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Self

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.innovations import Hypothesis, Innovations
from trimtab.detection.batch.thresholds import Family, Thresholds
from trimtab.detection.significance import END_SHARE, SHAPE_PENALTY

# A signature must keep this share of its squared length once the others are projected out.
DISTINCT = 1e-9
_SPURIOUS_FACTOR = 25.0  # times the χ² that an input's own noise gives an error of scale


class Regression:
    """J hypotheses with their `sizes` (J,), `covariance` (J, J) and joint statistic `glr`.

    A hypothesis that the earlier ones already account for is left out.
    """

    def __init__(
        self, innovations: Innovations, thresholds: Thresholds, faults: Iterable[Hypothesis] = ()
    ) -> None:
        self.innovations, self.thresholds = innovations, thresholds
        self.problem, self.suspects = innovations.problem, innovations.problem.suspects
        hypotheses, kept = list(faults), list[Hypothesis]()
        # Its rows turn the signatures into an orthonormal basis.
        whitener = np.zeros((len(hypotheses), len(hypotheses)))
        for h in hypotheses:
            j, whole = len(kept), innovations.product(h, h)
            shared = whitener[:j, :j] @ [innovations.product(one, h) for one in kept]
            if (rest := whole - shared @ shared) > DISTINCT * whole:
                whitener[j, :j], whitener[j, j] = -shared @ whitener[:j, :j], 1.0
                whitener[j] /= np.sqrt(rest)
                kept.append(h)
        self.hypotheses, self._whitener = tuple(kept), whitener[: len(kept), : len(kept)]
        self._along = self._whitener @ [innovations.product(one) for one in kept]
        self.sizes: Floats = self._along @ self._whitener
        self.covariance: Floats = self._whitener.T @ self._whitener
        self.glr = float(self._along @ self._along)

    def changed(self, removed: Iterable[Hypothesis] = (), added: Iterable[Hypothesis] = ()) -> Self:
        gone = set(removed)
        faults = [*(h for h in self.hypotheses if h not in gone), *added]
        return type(self)(self.innovations, self.thresholds, faults)

    def over(self, innovations: Innovations) -> Self:
        """The same hypotheses, fitted to another run of the filter."""
        return type(self)(innovations, self.thresholds, self.hypotheses)

    def family(self, h: Hypothesis) -> Family:
        in_sensor = self.suspects[h.suspect].role == "sensor"
        return "spike" if h.is_pulse and in_sensor else h.shape

    def level(self, h: Hypothesis) -> float:
        """The threshold for a hypothesis's statistic."""
        spurious = self.innovations.spurious_scale[h.suspect] if h.shape == "scale" else 0.0
        level = max(self.thresholds.levels[self.family(h)], _SPURIOUS_FACTOR * float(spurious))
        return level * self.suspects[h.suspect].caution

    def penalty(self, h: Hypothesis) -> float:
        """What is subtracted from a hypothesis's statistic when it competes with others, in χ²."""
        base, caution = self.thresholds.levels["bias"], self.suspects[h.suspect].caution
        if self.family(h) == "spike":
            return max(self.thresholds.levels["spike"], base) * caution
        ends = h.stop < self.innovations.samples and not h.is_pulse
        rarity = int(h.shape != "bias" or h.is_pulse) + self.innovations.is_unseen_spike(h)
        return (base * (1 + END_SHARE * ends) + SHAPE_PENALTY * rarity) * caution

    @cached_property
    def by_suspect(self) -> dict[int, list[Hypothesis]]:
        """In order of the suspects' places."""
        suspects = sorted({h.suspect for h in self.hypotheses})
        return {b: [h for h in self.hypotheses if h.suspect == b] for b in suspects}

    @cached_property
    def partial_statistics(self) -> Floats:
        """The χ² (J,) that would be lost without each hypothesis."""
        return self.sizes**2 / np.diag(self.covariance)

    @cached_property
    def residual(self) -> Floats:
        """The innovations (N, m) with the faults taken out."""
        white = self.innovations.trace.white.copy()
        for size, h in zip(self.sizes, self.hypotheses, strict=True):
            white -= size * self.innovations.signature(h)
        return white

    @cached_property
    def _scores(self) -> list[Floats]:
        return list(map(self.innovations.signature_scores, self.hypotheses))

    def rows(self, suspect: int) -> Floats:
        """Inner products (1 + J, N) of a suspect's pulses with the residual, then the basis."""
        rows = np.empty((1 + len(self.hypotheses), self.innovations.samples))
        scores_of = np.array([scores[suspect] for scores in self._scores]).reshape(rows[1:].shape)
        rows[1:] = self._whitener @ scores_of
        rows[0] = self.innovations.scores[suspect] - self._along @ rows[1:]
        return rows

    def profile(self, hypotheses: Iterable[Hypothesis]) -> Floats:
        """The fitted error (N,) that some hypotheses in one suspect add up to."""
        profile = np.zeros(self.innovations.samples)
        for h in hypotheses:
            profile += self.sizes[self.hypotheses.index(h)] * self.innovations.profile(h)
        return profile

    def peak(self, hypotheses: Iterable[Hypothesis]) -> tuple[float, float]:
        """The largest value of that error at a sample that could show it, and its deviation."""
        places = [self.hypotheses.index(h) for h in hypotheses]
        profiles = np.array([self.innovations.profile(self.hypotheses[j]) for j in places])
        seen = self.innovations.plain.pulse[self.hypotheses[places[0]].suspect] > 0
        weights = profiles[:, np.argmax(np.abs(self.sizes[places] @ profiles) * seen)]
        variance = weights @ self.covariance[np.ix_(places, places)] @ weights
        return float(weights @ self.sizes[places]), float(np.sqrt(variance))

    def overlap(self, a: Hypothesis, b: Hypothesis) -> float:
        """The magnitude of the correlation between two signatures."""
        product = self.innovations.product
        return float(abs(product(a, b)) / np.sqrt(product(a, a) * product(b, b)))
