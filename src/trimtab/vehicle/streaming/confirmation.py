"""Which of the checks' faults can be announced already, and which must wait for later samples.

The checks are run many times on data that end in mid-flight, so they have many more chances to
misplace a fault than one run on the whole flight has. A fault that waits is announced as a notice.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

from trimtab.detection.findings import source_key
from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.vehicle import constants as const
from trimtab.vehicle.sources import INERTIAL, SOURCES, group_of, is_yaw

_AIDS = SOURCES.keys() - INERTIAL


def health_key(finding: Finding) -> str:
    """As in `Status.health`, where the motors are one source."""
    return finding.source if finding.actuator else source_key(finding)


def goes_on(finding: Finding, time: float) -> bool:
    """An error that comes and goes is over only once it has stayed away."""
    recurs = finding.wanders or finding.kind == "clipping"
    return finding.end is None or (recurs and finding.end > time - const.TREND)


class Confirmation:
    """`waiting` holds since when each key's fault has been found in every review."""

    def __init__(self) -> None:
        self.waiting: dict[str, float] = {}

    def filter(
        self,
        time: float,
        findings: Sequence[Finding],
        failed: Sequence[Finding],
        opened: Mapping[str, float],
    ) -> Iterator[Finding]:
        """`failed` are the open faults, and `opened` says when each open finding was announced."""
        faults = [*failed, *(one for one in findings if one.severity == "fault")]
        aid_failed = any(source_key(one) in _AIDS for one in faults)
        waiting, self.waiting, known = self.waiting, {}, set(map(health_key, failed))
        for one in findings:
            key, lasted = health_key(one), (one.end or time) - one.start
            if one.severity == "fault" and key not in known and one.kind not in SIGNAL_KINDS:
                # One that is found late is near its threshold. A spare's may yet prove the first's.
                late = opened.get(key, time) > one.start + const.SETTLING or "[" in key
                since, lasts = waiting.get(key, time), goes_on(one, time)
                again = lasts and time >= since + (const.TREND if failed else const.SETTLING)
                if lasted < _least_duration(one, aid_failed=aid_failed) or (late and not again):
                    self.waiting |= {key: since} if lasts else {}
                    one = replace(one, severity="notice")
            # A notice that has only just begun may be a fault by the next review.
            if one.severity == "fault" or key in opened or time > one.start + 1.0:
                yield one


def _least_duration(finding: Finding, *, aid_failed: bool) -> float:
    """Half of a long patience, up to `SETTLING`. An error in the IMU shows only through the aids,
    so it waits longer while one of those has a fault, or another source could be its cause."""
    if finding.source not in SOURCES:
        return 0.0
    doubtful = aid_failed or is_yaw(finding) or set(finding.alternatives) & SOURCES.keys()
    if finding.source in INERTIAL and doubtful:
        return const.TREND
    patience = group_of(finding).patience
    return min(patience / 2, const.SETTLING) if patience >= const.PATIENCE else 0.0
