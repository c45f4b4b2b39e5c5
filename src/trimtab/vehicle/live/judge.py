"""Which of the filter's findings the crew of a real aircraft should hear of."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from trimtab.detection.events import Health
from trimtab.detection.results import Finding
from trimtab.model.problem import Suspect
from trimtab.vehicle.batch import CREEP, CREPT, NOTABLE, PUFF, PUFFED
from trimtab.vehicle.sources import INERTIAL

_GLITCH = 1.2  # s for which an aid may err as if the vehicle had moved
_DOUBTFUL = 15.0  # s for which one that is in trouble may
_FRESH = 1.6  # s within which an error counts as having had its size from the start
_WASH, _WASHED = 3.0, 1.5  # s, and tolerances
_NOISY = 4.0  # s for which noise must last
# The sources that show an error in each channel of the IMU.
_WITNESSES = {"accel": ("gps", "gps", "gps baro"), "gyro": ("gps mag", "gps mag", "mag")}


def notable(suspects: Sequence[Suspect], finding: Finding, length: float) -> Finding | None:
    """Real sensors are never quite as modelled, so a notice must come near its tolerance.

    Weather and the satellites' motion make healthy ones creep, so a fault must be faster or larger.
    """
    suspect, peak = _suspect(suspects, finding), _peak(suspects, finding, length)
    creeps = finding.kind == "drift" and peak < min(CREEP * length, CREPT)
    brief = finding.kind == "noise" and length < _NOISY
    if creeps or brief:
        finding = replace(finding, severity="notice")
    brief |= suspect.patience > 0 and finding.kind == "spike"
    brief |= finding.source in INERTIAL and peak * length < NOTABLE * suspect.patience
    return finding if finding.severity == "fault" or (peak > NOTABLE and not brief) else None


class Judge:
    """Weighs each finding of the first instances against the health of the other sources.

    `proven` are the onsets of errors that the accelerometer's channels have shown in themselves.
    `bad_compass` says that the compass has had a fault in this flight.
    """

    def __init__(self, proven: Mapping[str, float], *, bad_compass: bool) -> None:
        self._proven, self.bad_compass = proven, bad_compass
        self._grave: float | None = None  # since when the barometer's error has been a fault's

    def verdict(
        self,
        suspects: Sequence[Suspect],
        health: Mapping[str, Health],
        finding: Finding,
        length: float,
    ) -> Finding | None:
        if finding.size_sigma is None:
            return finding  # It was seen in the signal itself.
        if finding.source in INERTIAL and length < _GLITCH:
            return None
        states = {key.partition("[")[0]: state for key, state in health.items()}
        doubtful = any(states.get(other) == "failed" for other in finding.alternatives)
        self.bad_compass |= states.get("mag") == "failed"
        if finding.source in INERTIAL and not self._is_proven(finding):
            witnesses = _WITNESSES[finding.source]["xyz".index(finding.channel[0])].split()
            known = [one for one in witnesses if one in states]
            troubled = all(states[one] in ("suspect", "failed") for one in known)
            # A compass's error changes with the heading and the current, so no correction holds.
            doubtful |= (troubled and length < _DOUBTFUL) or (self.bad_compass and known == ["mag"])
        if self._is_puff(suspects, finding, length) or doubtful:
            finding = replace(finding, severity="notice")
        return notable(suspects, finding, length)

    def _is_proven(self, finding: Finding) -> bool:
        onset = self._proven.get(finding.channel, math.inf)
        return finding.source == "accel" and abs(onset - finding.start) < _GLITCH

    def _is_puff(self, suspects: Sequence[Suspect], finding: Finding, length: float) -> bool:
        """A hard manoeuvre sends a puff of air into a barometer, and its own wash a longer one."""
        if finding.source != "baro":
            return False
        time, peak = finding.start + length, _peak(suspects, finding, length)
        abrupt = finding.kind != "drift" and peak > _WASHED
        if finding.severity != "fault" or self._grave is None or self._grave < finding.start:
            since = finding.start if length < _FRESH and abrupt else time
            self._grave = since if finding.severity == "fault" else None
        return time - (self._grave or time) < (PUFF if abrupt else _WASH) and peak < PUFFED


def _suspect(suspects: Sequence[Suspect], finding: Finding) -> Suspect:
    channels = finding.channel.split(", ")
    return next(one for one in suspects if one.source == finding.source and one.channel in channels)


def _peak(suspects: Sequence[Suspect], finding: Finding, length: float) -> float:
    """The error that has been reached, in tolerances."""
    size = abs(finding.size or 0.0) * (length if finding.kind == "drift" else 1.0)
    return size / _suspect(suspects, finding).tolerance
