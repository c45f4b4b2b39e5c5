"""What one sensor's fault makes another seem to do is taken back, to a notice that says why."""

from collections.abc import Iterable, Sequence

import numpy as np

from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.walks import near
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.severity import excused
from trimtab.vehicle.sources import GRAVITY, INERTIAL, SOURCES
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
    def beside(others: Iterable[Finding]) -> bool:
        return bool(near(np.array([finding.start]), others)[0])

    if beside(one for one in known if (one.source, one.kind) == ("gyro", "stuck")):
        return "The gyro was frozen, and the attitude on which this test rests was lost"
    if not _is_first(recording, finding) or finding.severity != "fault":
        return ""
    if finding.source in INERTIAL and _spares_show(recording, finding):
        return ""
    faults = [one for one in known if one.severity == "fault"]
    if (finding.source, finding.channel) == ("gyro", "z") and (
        any(one.source == "mag" and one.kind not in SIGNAL_KINDS for one in faults)
        or _is_disturbed(recording["mag"].between(finding.start - 1, finding.start + const.TREND))
    ):
        return "Only the compass witnesses the yaw gyro, and the compass is not sound"
    no_fix = not len(recording["height"].between(finding.start, finding.start + const.SETTLING))
    if finding.source in INERTIAL and not _shows_itself(recording, finding):
        gps = (one for one in known if one.source == "gps")
        if beside(one for one in gps if one.kind == "dropout" or (one.wanders and one in faults)):
            return "It shows only against a GPS that was wandering or losing its fix"
        if no_fix and beside(one for one in faults if one.source == "baro"):
            return "It shows only against the barometer, which is at fault"
    if (finding.source, finding.kind) == ("baro", "drift") and no_fix:
        upright = (one for one in faults if one.source == "accel" and "z" in one.channel)
        if beside(one for one in upright if _shows_itself(recording, one)):
            return "With no GPS only the accelerometer witnesses it, and that is at fault"
    return ""


def _spares_show(recording: Recording, finding: Finding) -> bool:
    """Whether an IMU's bias also shows as a change against every other IMU."""
    first, *spares = (one for _, one in sorted(recording.signals[finding.source].items()))
    if finding.kind != "bias" or not (finding.size and spares):
        return False
    width = min(const.TREND, (finding.end or np.inf) - finding.start)
    middles = finding.start + np.array([-width, width]) / 2
    axes = ["xyz".index(axis) for axis in finding.channel.split(", ")]
    changes = (
        np.diff(first.mean(middles, width) - one.mean(middles, width), axis=0) for one in spares
    )
    return all(np.linalg.norm(change[0, axes]) > abs(finding.size) / 2 for change in changes)


def _is_disturbed(mag: Series) -> bool:
    """No error of the gyro changes the strength of the field."""
    strength = np.linalg.norm(mag.median().values, axis=1)
    return bool(len(strength) and np.ptp(strength) > const.MAG_TOLERANCE)


def _shows_itself(recording: Recording, finding: Finding) -> bool:
    """Whether an IMU's own mean reading has moved by half the error. No vehicle keeps up a true
    acceleration or a rate of tilt for long."""
    if finding.kind != "bias" or finding.size is None:
        return finding.kind != "spike"
    series = recording[finding.source]
    width = min(const.TREND, (finding.end or np.inf) - finding.start)
    before, during = series.mean(finding.start + np.array([-width, width]) / 2, width)
    axes = ["xyz".index(axis) for axis in finding.channel.split(", ")]
    standing = np.linalg.norm(during[axes])
    if finding.source == "accel":
        standing = abs(np.linalg.norm(during) - GRAVITY)
    return bool(max(np.linalg.norm((during - before)[axes]), standing) > abs(finding.size) / 2)
