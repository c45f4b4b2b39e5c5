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
_FARTHEST = 4.0  # prior standard deviations, past which the model's errors are not as stated
_RESTS = (200, 12_800)  # samples without tests: the first rest, and the longest


def misfit_finding(start: float) -> Finding:
    """A notice whose source is the model itself."""
    suspect = Suspect("model", "model", "parameter", advice=_ADVICE)
    return replace(new_finding(suspect, "parameter", start, None), severity="notice")


class MisfitTest:
    """Watches the changes in a detector's faults. After a failure, far fewer make the next."""

    def __init__(self, detector: Detector, given: int) -> None:
        """The states after the first `given` are the errors of a stated uncertainty."""
        self._detector, self._rest = detector, 0
        self._measured = any(one.is_measured_input for one in detector.suspects)
        self._gains = given + np.flatnonzero(detector.spec.P0.diagonal()[given:])
        self._resumed = self._since = -_REMEMBERED  # the tests; and when they last held a fault
        self._changes: deque[tuple[int, int]] = deque(maxlen=100)  # each a sample and a suspect
        self._seen: dict[int, int] = {}  # the sample of each open fault's latest change

    def is_failed(self, faults: Mapping[int, TrackedFault], in_doubt: bool) -> bool:
        """After a review: whether these faults, by suspect, are signs of a wrong model."""
        detector, now = self._detector, int(self._detector.now.samples)
        self._changes += [(now, b) for b, one in faults.items() if self._seen.get(b) != one.latest]
        gains = self._gains
        if (detector.w.x[gains] ** 2 > _FARTHEST**2 * detector.spec.P0[gains, gains]).any():
            return True
        self._seen = {b: fault.latest for b, fault in faults.items()}
        doubted = {*faults, *np.flatnonzero(detector.w.suspects["noisy"]).tolist()}
        unbacked = [b for b in doubted if b < detector.m and not self._is_backed(b, doubted)]
        if in_doubt and unbacked:
            return True  # A model that is in doubt cannot overrule the only evidence.
        if not faults:
            return False
        self._since, wary = now, now - self._resumed < _REMEMBERED
        for b in faults.keys() & unbacked:
            earlier = sum(a == b and now - k < _REMEMBERED for k, a in self._changes) - 1
            drifts = (detector.w.faults["shape"][detector.states_of(b)] == DRIFT).any()
            changes, lasted = faults[b].changes, self._has_lasted(faults[b])
            restless = (drifts and earlier >= _MOST_BEFORE) or changes > _MOST_CHANGES
            # A measured input can carry the estimate through a passing disturbance of the sensor.
            if (drifts and wary) or (restless and (lasted or not self._measured)):
                return True
            # Several sensors that wander off together, or one beside another fault, may be right.
            company = len(unbacked) == detector.m > 1 or (len(faults) > 1 and lasted)
            if company and (drifts or changes > _MOST_BEFORE):
                return True
        # An error with a tolerance is expected to come and go.
        recent = [b for k, b in self._changes if now - k < _RECENT]
        recent = [b for b in recent if not detector.suspects[b].tolerance]
        # So is that of one sensor, or of an actuator that is stuck while its command moves.
        alone = len(set(recent)) == 1 and detector.suspects[recent[0]].role in ("sensor", "input")
        alone = alone and (self._measured or recent[0] not in unbacked)
        return len(recent) >= _MOST_RECENT // (4 if wary else 1) and not alone

    def _is_backed(self, b: int, doubted: set[int]) -> bool:
        """Whether another sound sensor reads a state that sensor b does."""
        w, m = self._detector.w, self._detector.m
        sound = (w.signals["count"][:m] > 0) & (w.signals["condition"][:m] == SOUND)
        sound[[a for a in doubted if a < m]] = False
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
        for field in "noisy", "rise", "extra_variance":
            detector.w.suspects[field][: detector.m] = 0
        detector.reset_bank()
        self.forget()
        now = int(detector.now.samples)
        wary = now - self._resumed < _REMEMBERED
        self._rest = min(2 * self._rest, _RESTS[1]) if wary else _RESTS[0]
        self._resumed = self._since = now + self._rest
        self._changes.clear()
        return self._rest

    def forget(self) -> None:
        """Put the model's errors back to their prior: what they learnt would pass for faults."""
        w, gains = self._detector.w, self._gains
        for rows in w.x, w.P, w.P.T, w.error:
            rows[gains] = 0.0
        w.P[gains, gains] = self._detector.spec.P0[gains, gains]
        self._detector.refresh()

    def has_passed(self) -> bool:
        """Whether the tests have run again for long enough, with no fault, to end the misfit."""
        return bool(self._detector.now.samples - self._since > 2 * _RECENT)
