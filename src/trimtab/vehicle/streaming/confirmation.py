"""Which of the checks' faults can be announced already, and which must wait for later samples.

The checks are run many times on data that end in mid-flight, so they have many more chances to
misplace a fault than one run on the whole flight has. A fault that waits is announced as a notice.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace

from trimtab.detection.findings import source_key
from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.vehicle import constants as const
from trimtab.vehicle.causes import cause_of
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.sources import INERTIAL, SOURCES, group_of, is_yaw

_AIDS = SOURCES.keys() - INERTIAL
_PLAIN = ("control", "radio", "power", "vibration")  # whose faults need no hindsight


def goes_on(finding: Finding, time: float) -> bool:
    """An error that comes and goes is over only once it has stayed away. The airframe's all do,
    with the load."""
    recurs = finding.wanders or finding.kind == "clipping" or finding.source not in SOURCES
    return finding.end is None or (recurs and finding.end > time - const.TREND)


class SensorConfirmation:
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
        waiting, self.waiting, known = self.waiting, {}, set(map(source_key, failed))
        for one in findings:
            key, lasted = source_key(one), (one.end or time) - one.start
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
    doubtful = aid_failed or is_yaw(finding) or set(finding.alternatives) & SOURCES.keys()
    if finding.source in INERTIAL and doubtful:
        return const.TREND
    patience = group_of(finding).patience
    return min(patience / 2, const.SETTLING) if patience >= const.PATIENCE else 0.0


class AirframeConfirmation:
    """The end of a horizon cannot tell a load that lasts from the first half of a manoeuvre, so a
    finding must be found in every review for a while. Once control is being lost, only a
    consequence waits."""

    def __init__(self) -> None:
        self._since: dict[tuple[str, bool], float] = {}  # by key, and by whether as a fault

    def filter(
        self, time: float, findings: Sequence[Finding], flight: Flight, opened: Collection[str]
    ) -> Iterator[Finding]:
        """`opened` are the keys that have an open finding."""
        faults = [one for one in findings if one.severity == "fault"]
        seen = [(source_key(one), False) for one in findings]
        seen += [(source_key(one), True) for one in faults]
        self._since = {key: self._since.get(key, time - const.STEP / 2) for key in seen}
        lost = flight.crash or any(one.source == "control" and one.end is None for one in faults)
        # The margins are medians, which the climb from the ground rules at first.
        settled = time > flight.take_off + const.TREND
        for one in findings:
            key = source_key(one)
            wait = const.CONFIRMING if cause_of(one, faults) else 0.0 if lost else _wait(one, time)
            if one in faults and time >= self._since[key, True] + wait:
                yield one
            elif key in opened or (settled and time >= self._since[key, False] + const.CONFIRMING):
                yield replace(one, severity="notice")


def _wait(fault: Finding, time: float) -> float:
    """A motor's sudden loss is found at once, by its jolt. A slow one can be the airflow's."""
    if fault.source == "motor":
        return 0.0 if time < fault.start + const.CONFIRMING else const.SETTLING
    return 0.0 if fault.source in _PLAIN else const.CONFIRMING
