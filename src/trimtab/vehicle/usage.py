"""Which sensors the autopilot was flying on, and what that means for their findings."""

from dataclasses import replace

import numpy as np

from trimtab.detection.results import Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.severity import excused
from trimtab.vehicle.sources import INERTIAL, SOURCES


def in_use(
    recording: Recording, source: str, instance: int, start: float, end: float
) -> bool | None:
    """Whether it was used at any time in a span, or None where the log does not say."""
    flag = recording.signals[f"{'imu' if source in INERTIAL else source}_in_use"].get(instance)
    if flag is None:
        return None
    before = flag.held(np.array([start]), flag.values[0, 0])[0]
    return bool(before or flag.between(start, end).values.any())


def with_use(recording: Recording, finding: Finding, until: float) -> Finding:
    """An autopilot leaves a sensor as soon as it fails, so the moments before an onset count."""
    if finding.source not in SOURCES or finding.in_use is not None:
        return finding
    instance = finding.instance
    if instance is None:
        instance = recording.first(SOURCES[finding.source][0])
    span = finding.start - const.SETTLING, until if finding.end is None else finding.end
    return as_used(finding, in_use(recording, finding.source, instance, *span))


def as_used(finding: Finding, used: bool | None) -> Finding:
    reason = "The autopilot was not using this sensor" if used is False else ""
    return excused(replace(finding, in_use=used), reason)
