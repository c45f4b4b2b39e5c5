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
                # Two sensors seldom fail together, but one's error is easily shared out.
                late |= any(each.source in SOURCES and _coincide(one, each) for each in failed)
                since, lasts = waiting.get(key, time), goes_on(one, time)
                again = lasts and time >= since + (const.TREND if failed else const.SETTLING)
                rivalled = any(
                    source_key(each) in _AIDS and _coincide(one, each) for each in findings
                )
                if lasted < _least_duration(one, aid_failed=aid_failed or rivalled) or (
                    late and not again
                ):
                    self.waiting |= {key: since} if lasts else {}
                    one = replace(one, severity="notice")
            # A notice that has only just begun may be a fault by the next review.
            if one.severity == "fault" or key in opened or time > one.start + 1.0:
                yield one


def _coincide(one: Finding, other: Finding) -> bool:
    return abs(one.start - other.start) < const.SETTLING


def _least_duration(finding: Finding, *, aid_failed: bool) -> float:
    """Half of a long patience, up to `SETTLING`. An error in the IMU shows only through the aids,
    so it waits longer while one of those is in doubt, or another source could be its cause."""
    doubtful = aid_failed or is_yaw(finding) or set(finding.alternatives) & SOURCES.keys()
    if finding.source in INERTIAL and doubtful:
        return const.TREND
    patience = group_of(finding).patience
    return min(patience / 2, const.SETTLING) if patience >= const.PATIENCE else 0.0


class AirframeConfirmation:
    """The end of a horizon cannot tell a load that lasts from the first half of a manoeuvre, so a
    finding must stand for a while. Once control is being lost, its first cause does not wait."""

    def __init__(self) -> None:
        # When each was first and last found, by its key and by whether as a fault.
        self._spells: dict[tuple[str, bool], tuple[float, float]] = {}

    def filter(
        self,
        time: float,
        findings: Sequence[Finding],
        failed: Sequence[Finding],
        opened: Collection[str],
        flight: Flight,
    ) -> Iterator[Finding]:
        """`failed` are the open faults, and `opened` the keys that have an open finding."""
        faults = [one for one in findings if one.severity == "fault"]
        ages = self._ages(time, findings)
        lost = flight.crash or any(one.source == "control" and one.end is None for one in faults)
        causes = (one for one in failed if not _is_symptom(one))
        sought = bool(lost) and not any(one.start > time - const.LONG for one in causes)
        # The margins are medians, which the climb from the ground rules at first.
        settled = time > flight.take_off + const.TREND
        for one in findings:
            key, wait = source_key(one), _wait(one, time, sought=sought)
            wait = const.CONFIRMING if cause_of(one, [*faults, *failed]) else wait
            if one in faults and ages[key, True] >= wait:
                yield one
            elif key in opened or (settled and ages[key, False] >= const.CONFIRMING):
                yield replace(one, severity="notice")

    def _ages(self, time: float, findings: Sequence[Finding]) -> dict[tuple[str, bool], float]:
        """For how long each has been found. One near its limit may miss a few rapid reviews."""
        recent = time - const.LIGHT_PERIOD - 2 * const.STEP
        self._spells = {key: spell for key, spell in self._spells.items() if spell[1] > recent}
        for one in findings:
            for key in {(source_key(one), False), (source_key(one), one.severity == "fault")}:
                self._spells[key] = self._spells.get(key, (time,))[0], time
        return {key: time - first + const.STEP / 2 for key, (first, _) in self._spells.items()}


def _is_symptom(fault: Finding) -> bool:
    """To have lost control is no cause by itself."""
    return (fault.source, fault.kind) == ("control", "tracking")


def _wait(fault: Finding, time: float, *, sought: bool) -> float:
    """`sought` says that control is being lost, and that no cause of it is known."""
    if _is_symptom(fault):
        return const.TUMBLE  # for its cause to show
    if sought or fault.source in _PLAIN:
        return 0.0
    if fault.source == "motor":  # A sudden loss is found at once. A slow one can be the airflow's.
        return 0.0 if time < fault.start + const.CONFIRMING else const.SETTLING
    return const.CONFIRMING
