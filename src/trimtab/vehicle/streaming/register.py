"""What has been announced of each source, and the events that bring it up to date.

The checks see only the horizon. An error whose onset has left it may no longer show, since an
offset in a height looks like another zero, and a compass's interference shows only as the load
changes. Such a finding is latched until a step takes it back.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from trimtab.detection.events import Event, Health
from trimtab.detection.findings import identity, source_key
from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.detection.window.announcer import TRUSTED_AGAIN, WITHDRAWN, FindingHistory
from trimtab.vehicle import constants as const
from trimtab.vehicle.causes import cause_of
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.sources import SOURCES
from trimtab.vehicle.streaming.confirmation import AirframeConfirmation, SensorConfirmation, goes_on
from trimtab.vehicle.streaming.guidance import AFRESH, OVER

_OFFSETS = ("bias", "drift", "scale")
_STANDING = ("rotation", "reversed", "interference", "delay")  # in a sensor


class Review(NamedTuple):
    """The checks' `findings` at a `time` in a `flight`, and the keys that they have `checked`.

    What is `proved` needs no confirmation. Onsets before the `edge` are out of sight. The filter is
    taking an error beyond tolerance out of the `corrected` keys. Unless it is `of_sensors` too,
    what it holds of those is from an earlier review.
    """

    time: float
    flight: Flight
    findings: Sequence[Finding]
    proved: Sequence[Finding]
    checked: Collection[str]
    edge: float
    corrected: Collection[str]
    of_sensors: bool

    def covers(self, finding: Finding) -> bool:
        return self.of_sensors or finding.source not in SOURCES


class _Announced(NamedTuple):
    number: int
    finding: Finding
    opened: float  # when it was first announced
    seen: float  # when it was last found
    said: frozenset[tuple[object, ...]]  # each identity under which it has been announced
    stepped_back: bool = False
    withdrawn: bool = False


class Register:
    """For one flight. A source, or each instance of it, has at most one open finding."""

    def __init__(self, history: FindingHistory) -> None:
        self._history = history
        self._open: dict[str, _Announced] = {}
        self._closed: dict[tuple[str, str], _Announced] = {}  # the latest, by key and severity
        self._settled: dict[str, Health] = {}
        self._sensors, self._airframe = SensorConfirmation(), AirframeConfirmation()

    def open_findings(self) -> list[Finding]:
        return [one.finding for one in self._open.values()]

    def health(self) -> dict[str, Health]:
        health, findings = dict(self._settled), self.open_findings()
        for finding in findings:
            health |= {key: "suspect" for key in finding.alternatives if key in health}
        health |= {_health_key(one): "suspect" for one in findings}
        return health | {_health_key(one): "failed" for one in findings if one.severity == "fault"}

    def is_undecided(self, time: float) -> bool:
        """Whether no sensor has failed yet, but one's fault is waiting, a spare has a young
        notice, or shaking has lately begun."""
        findings = [one for one in self.open_findings() if one.source in SOURCES]
        young = any(one.instance and one.start > time - const.TREND for one in findings)
        young |= any(
            one.source == "vibration" and one.start > time - const.TREND - const.SHORTEST
            for one in self.open_findings()
        )
        sound = all(one.severity != "fault" for one in findings)
        return bool(young or self._sensors.waiting) and sound

    def close(self, time: float) -> list[Event]:
        """What is open is no longer known to be so. It stays on record with no end."""
        return [Event("cleared", time, *one[:2], AFRESH, "") for one in self._open.values()]

    def update(self, review: Review) -> list[Event]:
        """A cause comes before its consequences. The `action` of what is raised is left empty."""
        self._settled |= {key: "healthy" for key in review.checked if key not in self._settled}
        found: dict[str, list[Finding]] = defaultdict(list)
        findings = self._confirmed(review)
        for finding in sorted(findings, key=lambda one: cause_of(one, findings) is not None):
            found[source_key(finding)].append(replace(finding, segment=self._history.segment))
        covered = (key for key, one in self._open.items() if review.covers(one.finding))
        absent = [key for key in covered if key not in found]
        for key in absent:
            if not _is_latched(self._open[key].finding, review):
                self._hand_over(key, found)
        keys = [*(key for key in absent if key in self._open), *found]
        return [event for key in keys for event in self._changes(key, found[key], review)]

    def _confirmed(self, review: Review) -> list[Finding]:
        time, news = review.time, list(filter(self._is_news, review.findings))
        opened = {key: one.opened for key, one in self._open.items()}
        failed = [one for one in self.open_findings() if one.severity == "fault"]
        airframe = [one for one in news if one.source not in SOURCES]
        confirmed = list(self._airframe.filter(time, airframe, failed, opened, review.flight))
        if review.of_sensors:
            sensors = [one for one in news if one.source in SOURCES]
            confirmed += self._sensors.filter(time, sensors, failed, opened)
        return confirmed + [
            one for one in review.proved if review.covers(one) and self._is_news(one)
        ]

    def _is_news(self, finding: Finding) -> bool:
        """Later horizons show again what has been cleared."""
        for severity in {"fault", finding.severity}:
            if old := self._closed.get((source_key(finding), severity)):
                moment = finding.start if old.stepped_back else _end(finding)
                if moment < _end(old.finding) + 1.0:
                    return False
        return True

    def _hand_over(self, key: str, found: dict[str, list[Finding]]) -> None:
        """A finding that is now put down to another sensor, or another motor, keeps its number."""
        old = self._open[key].finding
        kin = SOURCES if old.source in SOURCES else (old.source,)
        for other, findings in found.items():
            if other not in self._open and any(
                one.severity == old.severity and abs(one.start - old.start) < const.SETTLING
                for one in findings
                if one.source in kin
            ):
                self._open[other] = self._open.pop(key)
                return

    def _changes(self, key: str, findings: list[Finding], review: Review) -> Iterator[Event]:
        time, old = review.time, self._open.get(key)
        if old and _is_latched(old.finding, review):
            for one in findings if key not in review.corrected else ():
                stepped_back = one.start > review.edge and _takes_back(one, old.finding)
                if stepped_back or (one.start < review.edge and not goes_on(one, time)):
                    end = one.start if stepped_back else _end(one)
                    yield self._clear(key, time, end, stepped_back=stepped_back)
                    return
            if not any(_is_graver(one, old.finding) for one in findings):
                return
        if not findings:
            # A finding near a limit comes and goes from one light review to the next.
            if old and (old.finding.source in SOURCES or time > old.seen + const.TREND):
                end = time if old.finding.source in SOURCES else old.seen
                yield self._clear(key, time, end, withdrawn=old.finding.start >= review.edge)
            return
        new = max(findings, key=lambda one: _rank(one, time))
        lasts = goes_on(new, time)
        if old and source_key(old.finding) == key:
            if (old.finding.severity, new.severity) == ("fault", "notice"):
                new = replace(new, severity="fault")  # Hysteresis: a notice is still notable.
            if new.start < review.edge:
                new = replace(new, start=min(new.start, old.finding.start))
        yield from self._raise(key, time, self._linked(replace(new, end=None) if lasts else new))
        if not lasts:
            yield self._clear(key, time, _end(new))

    def _linked(self, effect: Finding) -> Finding:
        """A consequence points to its cause, by its number less 1, and has no advice of its own."""
        entries = [
            one for one in (*self._closed.values(), *self._open.values()) if not one.withdrawn
        ]
        cause = cause_of(effect, [one.finding for one in entries])
        number = next((one.number for one in entries if one.finding is cause), None)
        return effect if number is None else replace(effect, follows=number - 1, advice="")

    def _raise(self, key: str, time: float, finding: Finding) -> Iterator[Event]:
        """Bring a source's entry up to date, and announce it if it is news."""
        old = self._open.get(key)
        earlier = old or self._closed.get((key, finding.severity))
        if earlier and (old or finding.start < _end(earlier.finding)):
            self._history.write(number := earlier.number, finding)
        else:
            number = self._history.add(finding)
        opened, said = (old.opened, old.said) if old else (time, frozenset())
        self._open[key] = _Announced(number, finding, opened, time, said | {identity(finding)})
        # A battery is at once empty and sagging, and its kind goes to and fro with the load.
        if old and finding.source in SOURCES:
            said = frozenset([identity(old.finding)])
        if identity(finding) not in said:
            yield Event("raised", time, number, finding, "", "")

    def _clear(
        self,
        key: str,
        time: float,
        end: float,
        *,
        stepped_back: bool = False,
        withdrawn: bool = False,
    ) -> Event:
        old = self._open.pop(key)
        finding = replace(old.finding, end=end)
        self._history.write(old.number, finding)
        self._closed[key, finding.severity] = old._replace(
            finding=finding, stepped_back=stepped_back, withdrawn=withdrawn
        )
        if finding.severity == "fault" and not withdrawn:
            self._settled[_health_key(finding)] = "recovered"
        over = TRUSTED_AGAIN if finding.source in SOURCES else OVER
        return Event("cleared", time, old.number, finding, WITHDRAWN if withdrawn else over, "")


def _health_key(finding: Finding) -> str:
    """As in `Status.health`, where the motors are one source."""
    return finding.source if finding.source == "motor" else source_key(finding)


def _end(finding: Finding) -> float:
    return math.inf if finding.end is None else finding.end


def _rank(finding: Finding, time: float) -> tuple[bool, bool, bool, float]:
    is_fault = finding.severity == "fault"
    return is_fault, goes_on(finding, time), finding.kind in SIGNAL_KINDS, -finding.start


def _is_latched(finding: Finding, review: Review) -> bool:
    if _health_key(finding) not in review.checked:
        return finding.source in SOURCES or finding.start < review.edge
    if finding.source in SOURCES and finding.kind in _STANDING:
        return finding.start < review.time - const.HORIZON + const.TREND
    return finding.kind in _OFFSETS and finding.severity == "fault" and finding.start < review.edge


def _is_graver(new: Finding, latched: Finding) -> bool:
    return new.severity == "fault" and (new.kind in SIGNAL_KINDS or latched.severity == "notice")


def _takes_back(step: Finding, fault: Finding) -> bool:
    """A size over several channels is a length, and has no sign to go by."""
    if step.kind != "bias" or step.end is not None or not (step.size and fault.size):
        return False
    ratio, unsigned = -step.size / fault.size, "," in step.channel + fault.channel
    ratio = abs(ratio) if unsigned else ratio
    return ratio > 0 if fault.kind == "drift" else 1 / 2 < ratio < 2
