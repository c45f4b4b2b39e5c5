"""What one sensor's fault makes another seem to do is taken back, to a notice that says why."""

from collections.abc import Sequence

import numpy as np

from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.walks import near
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.severity import excused
from trimtab.vehicle.sources import INERTIAL, SOURCES
from trimtab.vehicle.usage import with_use


def revise(recording: Recording, flight: Flight, results: CheckResults) -> None:
    """Also marks whether each sensor was in use."""
    known = [one for one in results.known() if _is_first(recording, one)]

    def revised(finding: Finding) -> Finding:
        if finding.source in SOURCES and finding.kind not in SIGNAL_KINDS:
            finding = excused(finding, _excuse(recording, finding, known))
        return with_use(recording, finding, flight.end)

    for analyses in results.analyses.values():
        analyses[:] = [one.map_findings(revised) for one in analyses]


def _is_first(recording: Recording, finding: Finding) -> bool:
    """Whether it is in a sensor that the navigation filter runs on."""
    if finding.source not in SOURCES:
        return False
    return finding.instance in (None, recording.first(SOURCES[finding.source][0]))


def _excuse(recording: Recording, finding: Finding, known: Sequence[Finding]) -> str:
    onset = np.array([finding.start])
    if near(onset, (one for one in known if (one.source, one.kind) == ("gyro", "stuck")))[0]:
        return "The gyro was frozen, and the attitude on which this test rests was lost"
    if not _is_first(recording, finding):
        return ""
    faults = [one for one in known if one.severity == "fault"]
    if (finding.source, finding.channel) == ("gyro", "z") and any(
        one.source == "mag" and one.kind not in SIGNAL_KINDS for one in faults
    ):
        return "Only the compass witnesses the yaw gyro, and the compass is at fault"
    lost = (one for one in known if (one.source, one.kind) == ("gps", "dropout"))
    if finding.source in INERTIAL and finding.end is not None and near(onset, lost)[0]:
        return "It shows only against a GPS that was losing its fix, whose velocity is then poor"
    upright = (one for one in faults if one.source == "accel" and "z" in one.channel)
    alone = not len(recording["height"].between(finding.start, finding.start + 1))
    if (finding.source, finding.kind) == ("baro", "drift") and alone and near(onset, upright)[0]:
        return "With no GPS only the accelerometer witnesses it, and that is at fault"
    return ""
