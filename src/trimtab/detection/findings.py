"""Rules for making findings, which the batch and the window drivers share."""

from dataclasses import replace
from typing import Any

from trimtab.arrays import Floats
from trimtab.detection.results import Finding, Sensitivity
from trimtab.detection.signals import SIGNAL_KINDS, SignalFault
from trimtab.model.faults import Kind
from trimtab.model.problem import Suspect

SPIKE_SAMPLES = 3  # the most that a spike lasts
# One source's channels are reported as one finding. For these kinds its size is the vector's
# length, and a channel is named if its error is this share of the largest.
VECTOR_KINDS: tuple[Kind, ...] = ("bias", "drift", "spike")
NAMED_SHARE = 0.3

_NEARLY = 0.1  # of its command that a stuck actuator may seem to follow


def new_finding(suspect: Suspect, kind: Kind, start: float, end: float | None) -> Finding:
    """A fault in a suspect, of no stated size."""
    return Finding(
        source=suspect.source,
        channel=suspect.channel,
        kind=kind,
        severity="fault",
        start=start,
        end=end,
        size=None,
        size_sigma=None,
        unit=suspect.unit,
        p_value=None,
        advice=suspect.advice,
        instance=suspect.instance,
        actuator=suspect.is_command,
    )


def signal_finding(suspect: Suspect, fault: SignalFault) -> Finding:
    """What the test of a signal by itself has found."""
    return replace(
        new_finding(suspect, fault.kind, fault.start, fault.end),
        severity="notice" if fault.minor else "fault",
        size=fault.size,
        p_value=fault.chance,
    )


def sized_finding(
    suspect: Suspect, kind: Kind, start: float, end: float | None, size: float, sigma: float
) -> Finding:
    """A fault whose size, and its standard deviation, were estimated from the innovations."""
    if kind == "scale" and suspect.is_measured_input and size != 1:
        # It was estimated as a share of the reading, and is reported as a share of the truth.
        size, sigma = size / (1 - size), sigma / (1 - size) ** 2
    if suspect.role == "parameter" and kind != "drift":
        kind = "parameter"
    unit = "" if kind == "scale" else suspect.unit
    return replace(new_finding(suspect, kind, start, end), size=size, size_sigma=sigma, unit=unit)


def precedence(finding: Finding, weight: float) -> tuple[bool, bool, float]:
    """A sort key: faults before notices, then the signal test's, then by falling `weight`."""
    return finding.severity != "fault", finding.kind not in SIGNAL_KINDS, -weight


def is_all_lost(share: Any, sigma: Any) -> Any:
    """Whether an actuator's error of scale, with this deviation, is 1; as numbers or arrays."""
    # A command that hardly moves cannot show whether it is followed.
    return (sigma > 0) & (sigma <= 0.25) & (abs(share - 1) <= _NEARLY + 3 * sigma)


def stuck_value(sizes: Floats, C: Floats) -> tuple[float, float] | None:
    """What an actuator delivers, and that value's standard deviation, if it is stuck.

    It is stuck if `sizes`, an error of scale and a bias with covariance C (2, 2), say that all of
    its command is lost. The bias is then conditioned on a scale error of exactly 1.
    """
    (share, bias), sigma = sizes, float(C[0, 0]) ** 0.5
    if not is_all_lost(share, sigma):
        return None
    slope = C[0, 1] / C[0, 0]
    return float(slope * (share - 1) - bias), float(max(C[1, 1] - slope * C[0, 1], 0)) ** 0.5


def source_key(one: Suspect | Finding | Sensitivity) -> str:
    """A source's name in `health`. A further instance is named as in a log, as in `baro[1]`."""
    return f"{one.source}[{one.instance}]" if one.instance else one.source


def identity(finding: Finding) -> tuple[object, ...]:
    """A finding is announced again when this changes."""
    return source_key(finding), finding.kind, finding.severity
