"""What speaks for and against each guess of a tracker, in χ²."""

import math

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.significance import AMBIGUITY_MARGIN, SHAPE_PENALTY
from trimtab.detection.window import workspace as at
from trimtab.detection.window.detector import Detector

# A young fault in one part looks much like an older one in a part that lies an integration further
# from the sensors. The nearer is named until the other explains this much more χ².
_REMOTE = (0.0, 0.5, 4.5)


class Merits:
    """The `doubted` suspects show symptoms of their own. `remote` is each suspect's handicap for
    its depth in the model."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._w, self._bank = detector, detector.w, detector.w.bank
        self._sources = np.array([f"{one.source} {one.instance}" for one in detector.suspects])
        self._limits = np.array([one.limit for one in detector.suspects])
        self._cautions = self._w.suspects["caution"].copy()
        self.remote = np.take(_REMOTE, detector.spec.depths, mode="clip")
        self.doubted: list[int] = []

    def kin(self, b: int) -> Flags:
        """The suspects that are channels of the same source as b."""
        return np.asarray(self._sources == self._sources[b])

    def _handicaps(self) -> Floats:
        """The χ² that each suspect must make up for, when it competes with others."""
        return np.asarray(self.remote + (self._cautions - 1) * self._detector.clock["threshold"])

    def costs(self) -> Floats:
        """The same for each guess."""
        bank, detector = self._bank, self._detector
        costs: Floats = (
            SHAPE_PENALTY * (bank[at.RAMP] + bank[at.GAIN]) + self._handicaps()[detector.owner]
        )
        if detector.spec.raw:  # Under a user's model, a noisy sensor is taken to be just that.
            costs[self._w.suspects["noisy"][detector.owner] > 0] += detector.clock["threshold"]
        return costs

    def known(self, without: int = -1) -> Floats:
        """The χ² in each suspect's favour: what is wrong already is likeliest to go wrong again."""
        places = [c for c in range(self._detector.own, self._detector.size) if c != without]
        faulty = self._sources[[*self._w.parts["suspect"][places], *self.doubted]]
        return np.asarray(
            (self._sources[:, None] == faulty).any(axis=1) * (AMBIGUITY_MARGIN + self.remote)
        )

    def cost_of(self, c: int) -> float:
        part = self._w.parts[c]
        return float(
            SHAPE_PENALTY * (part["shape"] != at.BIAS) + self._handicaps()[part["suspect"]]
        )

    def gains(self, mark: Floats | float = 0.0, white: float = 0.0, without: int = -1) -> Floats:
        """Each guess's χ², after one more innovation `white` in which it has the share `mark`.

        It is zero where the size is impossible, beside all the parts but the one at `without`.
        """
        bank, suspects = self._bank, self._w.suspects
        score, information = bank[at.SCORE] + mark * white, bank[at.INFORMATION] + mark**2
        size = score / np.where(information > 0, information, np.inf)
        # A measured input's error is its reading less the truth, and both lie near its readings.
        reach = np.maximum(-suspects["low"], suspects["high"])
        widest = np.abs(suspects["value"]) + reach + 10 * suspects["noise"]
        limits = np.where((suspects["own"] >= 0) & (suspects["noise"] > 0), widest, self._limits)
        error, owner, levels = size * bank[at.COURSE], self._detector.owner, np.zeros(len(suspects))
        for c in set(range(self._detector.own, self._detector.size)) - {without}:
            levels[self._w.parts[c]["suspect"]] += self._w.parts[c]["course"] * self._w.x[c]
        possible = (np.abs(error) <= limits[owner]) & self._detector.allowed(levels[owner] + error)
        return np.asarray(np.where(possible, score * size, 0.0))

    def instead_of(self, c: int) -> tuple[Floats, float]:
        """The χ² that each guess would explain in the place of part c, and the part's own."""
        sigma = max(math.sqrt(abs(self._w.P[c, c])), 1e-12 * abs(self._w.x[c]), 1e-150)
        white = float(-self._w.x[c] / sigma)
        return self.gains(self._w.error[c] / sigma, white, c), white**2
