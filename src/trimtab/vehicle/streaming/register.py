"""What has been announced of each source, and the events that bring it up to date.

The checks see only the horizon. An error whose onset has left it may no longer show, since an
offset in a height looks like another zero. Such a fault is latched until a step takes it back.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator
from dataclasses import replace
from typing import NamedTuple

from trimtab.detection.events import Event, Health
from trimtab.detection.findings import identity
from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.detection.window.announcer import (
    RESTARTED,
    TRUSTED_AGAIN,
    WITHDRAWN,
    FindingHistory,
    action_for,
)
from trimtab.vehicle import constants as const
from trimtab.vehicle.streaming.confirmation import Confirmation, goes_on, health_key


class Review(NamedTuple):
    """The checks' `findings` at a `time`, and the keys that they have `checked`.

    What is `proved` needs no confirmation. Onsets before the `edge` are out of sight. The filter is
    taking an error beyond tolerance out of the `corrected` keys.
    """

    time: float
    findings: Iterable[Finding]
    proved: Iterable[Finding]
    checked: Collection[str]
    edge: float
    corrected: Collection[str]


class _Announced(NamedTuple):
    number: int
    finding: Finding
    opened: float  # when it was first announced
    stepped_back: bool = False


class Register:
    """For one flight. A source has at most one open finding."""

    def __init__(self, history: FindingHistory) -> None:
        self._history = history
        self._open: dict[str, _Announced] = {}
        self._closed: dict[tuple[str, str], _Announced] = {}  # the latest, by key and severity
        self._settled: dict[str, Health] = {}
        self._confirmation = Confirmation()

    def open_findings(self) -> list[Finding]:
        return [one.finding for one in self._open.values()]

    def health(self) -> dict[str, Health]:
        health = dict(self._settled)
        for finding in self.open_findings():
            health |= {key: "suspect" for key in finding.alternatives if key in health}
        for key, one in self._open.items():
            health[key] = "failed" if one.finding.severity == "fault" else "suspect"
        return health

    def is_undecided(self, time: float) -> bool:
        """Whether nothing has failed yet, but a fault is waiting or a spare has a young notice."""
        findings = self.open_findings()
        young = any(one.instance and one.start > time - const.TREND for one in findings)
        return bool(young or self._confirmation.waiting) and "failed" not in self.health().values()

    def close(self, time: float) -> list[Event]:
        """What is open is no longer known to be so. It stays on record with no end."""
        return [Event("cleared", time, *one[:2], RESTARTED, "") for one in self._open.values()]

    def update(self, review: Review) -> list[Event]:
        self._settled |= {key: "healthy" for key in review.checked if key not in self._settled}
        found: dict[str, list[Finding]] = defaultdict(list)
        failed = [one for one in self.open_findings() if one.severity == "fault"]
        news = list(filter(self._is_news, review.findings))
        opened = {key: one.opened for key, one in self._open.items()}
        confirmed = self._confirmation.filter(review.time, news, failed, opened)
        for finding in (*confirmed, *filter(self._is_news, review.proved)):
            found[health_key(finding)].append(replace(finding, segment=self._history.segment))
        for key, old in list(self._open.items()):
            if key not in found and not _is_latched(old.finding, review):
                self._hand_over(key, found)
        keys = dict.fromkeys([*self._open, *found])
        return [event for key in keys for event in self._changes(key, found[key], review)]

    def _is_news(self, finding: Finding) -> bool:
        """Later horizons show again what has been cleared."""
        for severity in {"fault", finding.severity}:
            if old := self._closed.get((health_key(finding), severity)):
                moment = finding.start if old.stepped_back else _end(finding)
                if moment < _end(old.finding) + 1.0:
                    return False
        return True

    def _hand_over(self, key: str, found: dict[str, list[Finding]]) -> None:
        """A finding that is now put down to another source keeps its number."""
        old = self._open[key].finding
        for other, findings in found.items():
            if other not in self._open and any(
                one.severity == old.severity and abs(one.start - old.start) < const.SETTLING
                for one in findings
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
                    yield self._clear(key, time, end, TRUSTED_AGAIN, stepped_back=stepped_back)
                    return
            if not any(one.kind in SIGNAL_KINDS and one.severity == "fault" for one in findings):
                return
        if not findings:
            if old:
                gone = old.finding.start < review.edge
                yield self._clear(key, time, time, TRUSTED_AGAIN if gone else WITHDRAWN)
            return
        new = max(findings, key=lambda one: _rank(one, time))
        lasts = goes_on(new, time)
        if old and health_key(old.finding) == key:
            if (old.finding.severity, new.severity) == ("fault", "notice"):
                new = replace(new, severity="fault")  # Hysteresis: a notice is still notable.
            if new.start < review.edge:
                new = replace(new, start=min(new.start, old.finding.start))
        yield from self._raise(key, time, replace(new, end=None) if lasts else new)
        if not lasts:
            yield self._clear(key, time, _end(new), TRUSTED_AGAIN)

    def _raise(self, key: str, time: float, finding: Finding) -> Iterator[Event]:
        """Bring a source's entry up to date, and announce it if it is news."""
        old = self._open.get(key)
        earlier = old or self._closed.get((key, finding.severity))
        if earlier and (old or finding.start < _end(earlier.finding)):
            self._history.write(number := earlier.number, finding)
        else:
            number = self._history.add(finding)
        self._open[key] = _Announced(number, finding, old.opened if old else time)
        if old is None or identity(old.finding) != identity(finding):
            yield Event("raised", time, number, finding, _action(finding), "")

    def _clear(
        self, key: str, time: float, end: float, action: str, *, stepped_back: bool = False
    ) -> Event:
        number, finding, opened, _ = self._open.pop(key)
        finding = replace(finding, end=end)
        self._history.write(number, finding)
        self._closed[key, finding.severity] = _Announced(number, finding, opened, stepped_back)
        if finding.severity == "fault" and action == TRUSTED_AGAIN:
            self._settled[key] = "recovered"
        return Event("cleared", time, number, finding, action, "")


def _end(finding: Finding) -> float:
    return math.inf if finding.end is None else finding.end


def _rank(finding: Finding, time: float) -> tuple[bool, bool, bool, float]:
    is_fault = finding.severity == "fault"
    return is_fault, goes_on(finding, time), finding.kind in SIGNAL_KINDS, -finding.start


def _is_latched(finding: Finding, review: Review) -> bool:
    if health_key(finding) not in review.checked:
        return True
    offset = finding.kind in ("bias", "drift", "scale") and finding.severity == "fault"
    return offset and finding.start < review.edge


def _takes_back(step: Finding, fault: Finding) -> bool:
    """A size over several channels is a length, and has no sign to go by."""
    if step.kind != "bias" or step.end is not None or not (step.size and fault.size):
        return False
    ratio, unsigned = -step.size / fault.size, "," in step.channel + fault.channel
    ratio = abs(ratio) if unsigned else ratio
    return ratio > 0 if fault.kind == "drift" else 1 / 2 < ratio < 2


def _action(finding: Finding) -> str:
    if finding.actuator or finding.instance:
        return "The estimate does not depend on it."
    return action_for(replace(finding, kind="noise") if finding.kind == "clipping" else finding)
