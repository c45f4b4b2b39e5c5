"""Which of the filter's findings a real aircraft's crew should hear of."""

from collections.abc import Sequence
from dataclasses import replace

from trimtab.diagnosis.results import Finding
from trimtab.diagnosis.signals import SEEN
from trimtab.flight.sources import INERTIAL
from trimtab.live.flight.offline import CREEP, CREPT, NOTABLE, PUFF, PUFFED
from trimtab.model.problem import Suspect

_NOISY = 4.0  # s for which noise must last


def judged(suspects: Sequence[Suspect], finding: Finding, length: float) -> Finding | None:
    """Real sensors are never quite as modelled, so a notice must come near its tolerance.

    Weather and the satellites' motion make healthy ones creep, so a fault must be faster or larger.
    So must it be larger than the puff of air that a hard manoeuvre sends into a barometer.
    """
    if (
        finding.size is None
        or finding.kind in SEEN
        or finding.p_value is None is finding.size_sigma
    ):
        return finding
    channels = finding.channel.split(", ")
    suspect = next(
        one for one in suspects if one.source == finding.source and one.channel in channels
    )
    size = abs(finding.size) / suspect.tolerance
    peak = size * length if finding.kind == "drift" else size
    creeps = finding.kind == "drift" and size < CREEP and peak < CREPT
    puff = finding.source == "baro" and length < PUFF and peak < PUFFED
    brief = finding.kind == "noise" and length < _NOISY
    if creeps or puff or brief:
        finding = replace(finding, severity="notice")
    brief |= suspect.patience > 0 and finding.kind == "spike"
    brief |= finding.source in INERTIAL and peak * length < NOTABLE * suspect.patience
    return finding if finding.severity == "fault" or (peak > NOTABLE and not brief) else None
