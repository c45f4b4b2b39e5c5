"""The one rule that makes a sensor's error a fault, a notice or nothing.

The GLR search calls an error e(t) a fault if

    max |e| - MARGIN σ > tolerance    and    ∫ |e| dt ≥ tolerance × patience.

An aid's lasting noise is a fault from a deviation of NOISY tolerances. Any other error is a notice
if it is NOTABLE, unless it is brief in a sensor whose errors must last.
"""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.analysis import Analysis
from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.model.problem import Problem
from trimtab.vehicle import constants as const
from trimtab.vehicle.sources import INERTIAL


def excused(finding: Finding, reason: str) -> Finding:
    """A fault as a notice whose advice opens with the reason, if there is one."""
    if not reason or finding.severity != "fault":
        return finding
    advice = f"{reason}, so this is only a notice. {finding.advice}"
    return replace(finding, severity="notice", advice=advice.rstrip())


def is_decisive(before: Floats, after: Floats, step: float, sigmas: float = const.DECISIVE) -> bool:
    """Whether a correction clearly shortens some residuals (N,), which are `step` seconds apart.

    It must leave BETTER times less power, and pass a paired test.
    """
    better = after.sum() * const.BETTER**0.5 < before.sum()
    return bool(better and paired_score(before, after, step) > sigmas)


def paired_score(before: Floats, after: Floats, step: float) -> float:
    """In standard deviations, with the residuals of one manoeuvre counted once."""
    gain, independent = before - after, min(step / const.MANOEUVRE_TIME, 1.0)
    return float(gain.sum() * independent**0.5 / max(np.linalg.norm(gain), 1e-12))


def graded(analysis: Analysis) -> Analysis:
    return analysis.map_findings(lambda one: _graded(one, analysis.stretch.problem))


def _graded(finding: Finding, problem: Problem) -> Finding | None:
    if finding.size is None or finding.kind in SIGNAL_KINDS:
        return finding
    channels = finding.channel.split(", ")
    suspect = next(
        one for one in problem.suspects if one.source == finding.source and one.channel in channels
    )
    length = (problem.time[-1] if finding.end is None else finding.end) - finding.start
    size = abs(finding.size) / suspect.tolerance
    peak = size * length if finding.kind == "drift" else size
    lasts = length > 2 * suspect.patience
    if finding.kind == "noise" and finding.source not in INERTIAL and lasts and size > const.NOISY:
        finding = replace(finding, severity="fault")
    brief = suspect.patience >= const.PATIENCE and (
        finding.kind == "spike" or (finding.kind == "noise" and not lasts)
    )
    return finding if finding.severity == "fault" or (peak > const.NOTABLE and not brief) else None
