"""The GLR statistic of each hypothesis in the bank, and the penalties by which they are ranked.

A penalty is in χ², and stands for twice the logarithm of the prior odds against a hypothesis.
"""

import math

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.detection.findings import is_all_lost
from trimtab.detection.significance import AMBIGUITY_MARGIN, SHAPE_PENALTY
from trimtab.detection.window import workspace as at
from trimtab.detection.window.detector import Detector
from trimtab.model.faults import BIAS

# A recent fault in one suspect looks much like an older one in a suspect that lies an integration
# further from the sensors. The nearer is named until the other explains this much more.
_DEPTH_PENALTIES = (0.0, 0.5, 4.5)
_DISTINCT = 1e-7  # one less the squared correlation of two signatures, below which they are one
_NONE: Ints = np.zeros(0, int)


class Ranking:
    """`flagged` are the suspects that have failed the signal test or the variance test."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._w, self._bank = detector, detector.w, detector.w.bank
        self._sources = np.array([f"{one.source} {one.instance}" for one in detector.suspects])
        self._limits = np.array([one.limit for one in detector.suspects])
        self.depth_penalties = np.take(_DEPTH_PENALTIES, detector.spec.depths, mode="clip")
        self.flagged: list[int] = []

    def same_source(self, b: int) -> Flags:
        """Which suspects (S,) are channels of the same source as b."""
        return np.asarray(self._sources == self._sources[b])

    def _suspect_penalties(self) -> Floats:
        cautions, threshold = self._w.suspects["caution"], self._detector.now.threshold
        return np.asarray(self.depth_penalties + (cautions - 1) * threshold)

    def penalties(self) -> Floats:
        """Of each hypothesis (J,), for its shape and its suspect."""
        bank, detector, owner = self._bank, self._detector, self._detector.owner
        penalties: Floats = SHAPE_PENALTY * (bank[at.RAMP] + bank[at.GAIN])
        penalties += self._suspect_penalties()[owner]
        if detector.spec.raw:  # Under a user's model, noise is taken as a sensor's only fault.
            penalties[self._w.suspects["noisy"][owner] > 0] += detector.now.threshold
        return penalties

    def penalty_of(self, c: int) -> float:
        """The same for fault state c."""
        state = self._w.faults[c]
        return float(
            SHAPE_PENALTY * (state.shape != BIAS) + self._suspect_penalties()[state.suspect]
        )

    def credits(self, without: Ints = _NONE) -> Floats:
        """In each suspect's favour (S,): a source that has failed is likely to fail again."""
        places = [c for c in self._fault_states() if c not in without]
        faulty = self._sources[[*self._w.faults["suspect"][places], *self.flagged]]
        failed = (self._sources[:, None] == faulty).any(axis=1)
        return np.asarray(failed * (AMBIGUITY_MARGIN + self.depth_penalties))

    def instead_of(self, places: Ints = _NONE) -> tuple[Floats, float]:
        """The GLR statistics (J,) if these fault states were rejected, and the states' own.

        A statistic is zero where the size is impossible, beside the other fault states.
        """
        w, bank, signals, owner = self._w, self._bank, self._w.signals, self._detector.owner
        g, white = self._rejection(places)
        score, information = bank[at.SCORE] + white @ g, bank[at.INFORMATION] + (g**2).sum(axis=0)
        size = score / np.where(information > 0, information, np.inf)
        # A measured input's error is its reading less the truth, and both lie near its readings.
        reach = np.maximum(-signals["low"], signals["high"])
        widest = np.abs(signals["value"]) + reach + 10 * signals["noise"]
        measured = (w.suspects["hold_state"] >= 0) & (signals["noise"] > 0)
        error, faults = size * bank[at.PROFILE], np.zeros(len(signals))
        for c in set(self._fault_states()) - set(places.tolist()):
            faults[w.faults[c].suspect] += w.faults[c].profile * w.x[c]
        possible = np.abs(error) <= np.where(measured, widest, self._limits)[owner]
        possible &= self._detector.allowed(faults[owner] + error)
        return np.where(possible, score * size, 0.0), float(white @ white)

    def stuck_instead_of(self, places: Ints, b: int) -> tuple[float, tuple[int, int]] | None:
        """The best statistic for actuator b being stuck, if these fault states were rejected.

        That is a pair of hypotheses with one onset, an error of scale near 1 and a bias. One that
        freezes where it stands has no error at first, so that neither of the two fits by itself.
        """
        bank, suspect = self._bank, self._w.suspects[b]
        own = bank[:, suspect.first : suspect.stop]
        together = own[at.ONSET_COUNT, :, None] == own[at.ONSET_COUNT]
        pairs = suspect.first + np.array(
            np.nonzero(together * own[at.GAIN, :, None] * own[at.STEP])
        )
        if not pairs.size:
            return None
        g, white = self._rejection(places)
        (s, t), (A, C) = (
            bank[at.SCORE, pairs] + (white @ g)[pairs],
            bank[at.INFORMATION, pairs] + (g[:, pairs] ** 2).sum(axis=0),
        )
        B = self._detector.overlaps(*pairs) + g[:, pairs].prod(axis=1).sum(axis=0)
        determinant = np.where(A * C - B**2 > _DISTINCT * A * C, A * C - B**2, np.nan)
        share, offset = (C * s - B * t) / determinant, (A * t - B * s) / determinant
        statistics = np.where(
            is_all_lost(share, np.minimum(np.sqrt(C / determinant), 0.25)),
            share * s + offset * t,
            0,
        )
        k = int(np.argmax(statistics))
        return (float(statistics[k]), (pairs[0, k], pairs[1, k])) if statistics[k] > 0 else None

    def _rejection(self, places: Ints) -> tuple[Floats, Floats]:
        """Rejecting k fault states measures that they are zero. This gives the signatures (k, J)
        in the whitened innovations (k,) of those measurements, and the innovations."""
        w = self._w
        P, rows = w.P[places[:, None], places], np.column_stack([w.error[places], -w.x[places]])
        least = np.maximum(1e-12 * np.abs(w.x[places]), 1e-150)
        for k in range(len(places)):  # Cholesky's method, which here must bear a singular P
            sigma = max(math.sqrt(abs(P[k, k])), least[k])
            rows[k], column = rows[k] / sigma, P[k + 1 :, k] / sigma
            rows[k + 1 :] -= np.outer(column, rows[k])
            P[k + 1 :, k + 1 :] -= np.outer(column, column)
        return rows[:, :-1], rows[:, -1]

    def _fault_states(self) -> range:
        return range(self._detector.first_fault, self._detector.size)
