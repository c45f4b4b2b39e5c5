"""The GLR statistic of each hypothesis in the bank, and the penalties by which they are ranked.

A penalty is in χ², and stands for twice the logarithm of the prior odds against a hypothesis.
"""

import math

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.significance import AMBIGUITY_MARGIN, SHAPE_PENALTY
from trimtab.detection.window import workspace as at
from trimtab.detection.window.detector import Detector
from trimtab.model.faults import BIAS

# A recent fault in one suspect looks much like an older one in a suspect that lies an integration
# further from the sensors. The nearer is named until the other explains this much more.
_DEPTH_PENALTIES = (0.0, 0.5, 4.5)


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

    def credits(self, without: int = -1) -> Floats:
        """In each suspect's favour (S,): a source that has failed is likely to fail again."""
        places = [c for c in self._fault_states() if c != without]
        faulty = self._sources[[*self._w.faults["suspect"][places], *self.flagged]]
        failed = (self._sources[:, None] == faulty).any(axis=1)
        return np.asarray(failed * (AMBIGUITY_MARGIN + self.depth_penalties))

    def statistics(self, g: Floats | float = 0.0, white: float = 0.0, without: int = -1) -> Floats:
        """Each GLR statistic (J,), after one more whitened innovation with the signatures `g`.

        It is zero where the size is impossible, beside all the fault states but `without`.
        """
        w, bank, signals, owner = self._w, self._bank, self._w.signals, self._detector.owner
        score, information = bank[at.SCORE] + g * white, bank[at.INFORMATION] + g**2
        size = score / np.where(information > 0, information, np.inf)
        # A measured input's error is its reading less the truth, and both lie near its readings.
        reach = np.maximum(-signals["low"], signals["high"])
        widest = np.abs(signals["value"]) + reach + 10 * signals["noise"]
        measured = (w.suspects["hold_state"] >= 0) & (signals["noise"] > 0)
        error, faults = size * bank[at.PROFILE], np.zeros(len(signals))
        for c in set(self._fault_states()) - {without}:
            faults[w.faults[c].suspect] += w.faults[c].profile * w.x[c]
        possible = np.abs(error) <= np.where(measured, widest, self._limits)[owner]
        return np.where(possible & self._detector.allowed(faults[owner] + error), score * size, 0.0)

    def instead_of(self, c: int) -> tuple[Floats, float]:
        """The statistics (J,) if fault state c were rejected, and that state's own."""
        sigma = max(math.sqrt(abs(self._w.P[c, c])), 1e-12 * abs(self._w.x[c]), 1e-150)
        white = float(-self._w.x[c] / sigma)
        return self.statistics(self._w.error[c] / sigma, white, c), white**2

    def _fault_states(self) -> range:
        return range(self._detector.first_fault, self._detector.size)
