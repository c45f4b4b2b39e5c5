"""Telling a model that does not fit from faults, as the samples come, and saying so.

A real fault is accepted once, and perhaps refined. A wrong model needs one correction after
another. Where other sensors outvote a sensor, that is the sensor's fault, and an error that comes
and goes. Where none can, each correction moves the estimate further from the only evidence that
there is.
"""

from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trimtab.detection.findings import new_finding
from trimtab.detection.results import Finding
from trimtab.detection.window.detector import Detector
from trimtab.detection.window.isolation import TrackedFault
from trimtab.model.faults import DRIFT, SOUND
from trimtab.model.problem import Suspect

NOTHING_FITS = "The model does not fit: no fault explains the readings."
FITS_AGAIN = "The model fits again."
_ADVICE = "Check the model's equations, units and noise levels, or raise its uncertainty."
_RECENT, _MOST_RECENT = 1000, 12  # samples, and the changes of faults in them that are too many
_REMEMBERED, _MOST_BEFORE = 10_000, 4  # likewise, before a drift in a sensor that nothing backs
_MOST_CHANGES = 8  # in one fault of such a sensor
_RESTS = (200, 12_800)  # samples without tests: the first rest, and the longest


def misfit_finding(start: float) -> Finding:
    """A notice whose source is the model itself."""
    suspect = Suspect("model", "model", "parameter", advice=_ADVICE)
    return replace(new_finding(suspect, "parameter", start, None), severity="notice")


class MisfitTest:
    """Watches the changes in a detector's faults. After a failure, far fewer make the next."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._rest = detector, 0
        self._resumed = self._since = -_REMEMBERED  # the tests; and when they last held a fault
        self._changes: deque[tuple[int, int]] = deque(maxlen=100)  # each a sample and a suspect
        self._seen: dict[int, int] = {}  # the sample of each open fault's latest change

    def is_failed(self, faults: Mapping[int, TrackedFault]) -> bool:
        """After a review: whether these faults, by suspect, are signs of a wrong model."""
        detector, now = self._detector, int(self._detector.now.samples)
        self._changes += [(now, b) for b, one in faults.items() if self._seen.get(b) != one.latest]
        self._seen = {b: fault.latest for b, fault in faults.items()}
        if not faults:
            return False
        self._since, wary = now, now - self._resumed < _REMEMBERED
        for b in (b for b in faults if b < detector.m and not self._is_backed(b, faults)):
            earlier = sum(a == b and now - k < _REMEMBERED for k, a in self._changes) - 1
            drifts = (detector.w.faults["shape"][detector.states_of(b)] == DRIFT).any()
            restless = (drifts and earlier >= _MOST_BEFORE) or faults[b].changes > _MOST_CHANGES
            if (drifts and wary) or (restless and self._has_lasted(faults[b])):
                return True
        # An error with a tolerance is expected to come and go.
        recent = [b for k, b in self._changes if now - k < _RECENT]
        recent = [b for b in recent if not detector.suspects[b].tolerance]
        # So is that of one sensor, or of an actuator that is stuck while its command moves.
        alone = len(set(recent)) == 1 and detector.suspects[recent[0]].role in ("sensor", "input")
        return len(recent) >= _MOST_RECENT // (4 if wary else 1) and not alone

    def _is_backed(self, b: int, faults: Mapping[int, TrackedFault]) -> bool:
        """Whether another sound sensor reads a state that sensor b does."""
        w, m = self._detector.w, self._detector.m
        sound = (w.signals["count"][:m] > 0) & (w.signals["condition"][:m] == SOUND)
        sound[[a for a in faults if a < m]] = False
        reads = w.H[:, : self._detector.n] != 0
        return bool((reads[sound] & reads[b]).any())

    def _has_lasted(self, fault: TrackedFault) -> bool:
        """Whether a fault has lasted beyond what is recent, and so is no passing disturbance."""
        return self._detector.time - fault.start > _RECENT * float(self._detector.now.interval)

    def give_up(self) -> int:
        """Reject every fault, as if none had been found. Returns the samples to rest the tests."""
        detector = self._detector
        for place in reversed(range(detector.first_fault, detector.size)):
            detector.measure_zero(np.array([place]), np.ones(1))
            detector.remove(np.array([place]))
        detector.reset_bank()
        detector.refresh()
        now = int(detector.now.samples)
        wary = now - self._resumed < _REMEMBERED
        self._rest = min(2 * self._rest, _RESTS[1]) if wary else _RESTS[0]
        self._resumed = self._since = now + self._rest
        self._changes.clear()
        return self._rest

    def has_passed(self) -> bool:
        """Whether the tests have run again for long enough, with no fault, to end the misfit."""
        return bool(self._detector.now.samples - self._since > 2 * _RECENT)
