"""What a tumble does to a sensor, the battery or the vibration is no finding.

Nor is a gyro noisy because it follows a fast swing, nor a loop badly tuned because it swings
once its motors have nothing left to steer with.
"""

import math
from collections.abc import Iterator

import numpy as np

from trimtab.detection.results import Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle.causes import is_at_work
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.checks.walks import near

_UNMOVED = ("motor", "control", "thrust", "radio")  # by a tumble, or part of it


def pass_over(results: CheckResults) -> None:
    spans = list(_tumbles(results.faults()))
    swings = [one for one in results.faults() if one.source == "oscillation"]
    spent = [one for one in results.faults() if one.source == "thrust"]

    def kept(finding: Finding) -> Finding | None:
        within = any(start <= finding.start <= end for start, end in spans)
        onset = np.array([finding.start])
        if (finding.source, finding.kind) == ("gyro", "noise") and near(onset, swings)[0]:
            return None
        if finding.source == "oscillation" and any(
            is_at_work(one, finding.start) for one in spent if one.start < finding.start - 1
        ):
            return None
        return None if within and finding.source not in _UNMOVED else finding

    for analyses in results.analyses.values():
        analyses[:] = [one.map_findings(kept) for one in analyses]


def _tumbles(faults: list[Finding]) -> Iterator[tuple[float, float]]:
    """What begins with one may be its cause, unless a motor is. The estimates are smoothed, so what
    follows a motor's loss may then seem to begin before it."""
    for one in (one for one in faults if one.source == "control"):
        limit = const.SPINNING if one.channel == "yaw" else const.LOST
        gross = one.kind == "idle" or one.size is None or abs(one.size) > limit
        losses = (each.start for each in faults if each.source == "motor")
        lost = [start - const.TUMBLE for start in losses if abs(one.start - start) < 2]
        if gross or lost:
            end = math.inf if one.end is None else one.end + const.SETTLING
            yield min(lost, default=one.start + const.TUMBLE), end
