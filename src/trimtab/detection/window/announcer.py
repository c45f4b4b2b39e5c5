"""What has been announced of each source, and the events that bring it up to date."""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from types import MappingProxyType
from typing import Literal

import numpy as np

from trimtab.arrays import Flags
from trimtab.detection.events import Event, Health
from trimtab.detection.findings import source_key
from trimtab.detection.results import Finding
from trimtab.detection.window.assessment import Assessment, Assessor, joined
from trimtab.detection.window.detector import Detector

# Says how a finding that has lasted so many seconds is to be announced, or that it is not.
Verdict = Callable[[Finding, float], Finding | None]

_WELL_WITHIN = 0.5  # tolerances, below which a fault is over
_REMEMBERED = 1000  # findings
_ACTIONS = {
    "stuck": "Its samples are left out until they change.",
    "dropout": "The estimate goes on without it.",
    "clipping": "Its samples at the limit are left out.",
    "noise": "It is given less weight.",
    "spike": "Those samples are taken out of the estimate.",
}
RESTARTED = "The filter starts again, and checks it afresh."
_CORRECTED = "The estimate is corrected for it."
TRUSTED_AGAIN, WITHDRAWN = "It is trusted again.", "Later samples do not bear the finding out."


@dataclass
class _Announced:
    number: int
    finding: Finding


class FindingHistory:
    """The latest `findings`, by their numbers. `segment` counts the restarts of the clock."""

    def __init__(self) -> None:
        self.findings: dict[int, Finding] = {}
        self.count = self.segment = 0

    def add(self, finding: Finding) -> int:
        self.count += 1
        self.write(self.count, finding)
        return self.count

    def write(self, number: int, finding: Finding) -> None:
        self.findings[number] = finding
        if len(self.findings) > _REMEMBERED:
            over = (key for key, one in self.findings.items() if one.end is not None)
            del self.findings[next(over, min(self.findings))]


class Announcer:
    """`states` names those that the user cares about, which come first. `names` are the words for
    sources, where they differ from the sources' own."""

    def __init__(
        self,
        detector: Detector,
        history: FindingHistory,
        states: Sequence[str],
        verdict: Verdict = lambda finding, _: finding,
        names: Mapping[str, str] = MappingProxyType({}),
    ) -> None:
        self._detector, self._states, self._verdict, self._names = detector, states, verdict, names
        self._history, self._assessor = history, Assessor(detector)
        self._open: dict[str, _Announced] = {}
        self._closed: dict[str, _Announced] = {}  # the latest of each source
        self._recovered: set[str] = set()
        self._checked = dict.fromkeys(
            source_key(one) for one in detector.suspects if not one.is_trusted
        )
        self.health: Mapping[str, Health] = self._health()

    @property
    def _keys(self) -> list[str]:
        return [source_key(one) for one in self._detector.suspects]

    @property
    def has_open_finding(self) -> bool:
        return bool(self._open)

    @property
    def is_quiet(self) -> bool:
        """Whether there is no fault at all, not even one that is too slight to announce."""
        return not (self._assessor.current or self._assessor.unsure)

    def set_checked(self, keys: Iterable[str]) -> None:
        """Say which sources are being checked, where not all are."""
        checked = dict.fromkeys(keys)
        if checked != self._checked:
            self._checked = checked
            self.health = self._health()

    def close(self, time: float) -> tuple[Event, ...]:
        """Restart the detector, and clear the open findings. They stay on record with no end."""
        entries = list(self._open.values())
        self._detector.restart()
        self._assessor = Assessor(self._detector)
        self._open, self._closed, self._recovered = {}, {}, set()
        self.health = self._health()
        return tuple(
            Event("cleared", time, one.number, one.finding, RESTARTED, "") for one in entries
        )

    def review(self, seen: Mapping[int, Assessment] = MappingProxyType({})) -> tuple[Event, ...]:
        assessor = self._assessor
        with np.errstate(all="ignore"):  # Hypotheses that have no information yet
            assessor.review(seen)
        current, ended = self._by_source(assessor.current), self._by_source(assessor.ended)
        for old, new in (
            (self._keys[b], self._keys[other]) for b, other in assessor.reassigned.items()
        ):
            if old in self._open and old not in current and new not in self._open:
                entry = self._open[old]
                if self._wanted(current.get(new) or ended.get(new) or [], entry):
                    self._open[new] = self._open.pop(old)
        news = [
            change
            for key in dict.fromkeys([*self._open, *current, *ended])
            for change in self._changes(key, current.get(key, []), ended.get(key, []))
        ]
        self.health = self._health()
        time, left = self._detector.time, self.redundancy() if news else ""
        return tuple(Event(event, time, *rest, left) for event, *rest in news)  # type: ignore[call-arg, arg-type]

    def _by_source(self, assessments: Mapping[int, Assessment]) -> dict[str, list[Assessment]]:
        found = defaultdict(list)
        for b in sorted(assessments):
            found[source_key(self._detector.suspects[b])].append(assessments[b])
        return dict(found)

    def _wanted(
        self, assessments: Sequence[Assessment], entry: _Announced | None
    ) -> Finding | None:
        """What to say of a source. A fault stays one until it is well within tolerance."""
        if not assessments:
            return None
        finding, weight, _ = joined(assessments, entry.finding.kind if entry else "")
        finding = replace(finding, segment=self._history.segment)
        end = self._detector.time if finding.end is None else finding.end
        judged = self._verdict(finding, end - finding.start)
        if entry is None or source_key(entry.finding) != source_key(finding):
            return judged
        if (
            entry.finding.severity == "fault"
            and max(one.weight for one in assessments) > _WELL_WITHIN
        ):
            return replace(judged or finding, severity="fault")
        return judged or (replace(finding, severity="notice") if weight > 0 else None)

    def _changes(
        self, key: str, current: Sequence[Assessment], ended: Sequence[Assessment]
    ) -> Iterator[tuple[Literal["raised", "cleared"], int, Finding, str]]:
        entry = self._open.get(key)
        wanted = self._wanted(current, entry)
        eased = (
            entry and wanted and (entry.finding.severity, wanted.severity) == ("fault", "notice")
        )
        if wanted and not eased:
            yield from self._raise(key, wanted)
            return
        over = self._wanted(ended, entry) if ended else None
        if over and (entry is None or over.kind == "spike" or source_key(entry.finding) != key):
            yield from self._raise(key, replace(over, end=over.end if entry is None else None))
        if (entry := self._open.pop(key, None)) is None:
            return
        now = self._detector.time
        ends = [one.finding.end for one in ended if one.finding.end is not None]
        finding = replace(entry.finding, end=max(ends, default=now))
        self._history.write(entry.number, finding)
        self._closed[key] = _Announced(entry.number, finding)
        if finding.severity == "fault" and (ended or current):
            self._recovered.add(key)
        yield "cleared", entry.number, finding, TRUSTED_AGAIN if ended or current else WITHDRAWN

    def _raise(
        self, key: str, finding: Finding
    ) -> Iterator[tuple[Literal["raised"], int, Finding, str]]:
        """Bring a source's entry up to date, and announce it if it is news."""
        entry = self._open.get(key)
        news = entry is None or _identity(entry.finding) != _identity(finding)
        if entry is None:
            entry = self._closed.pop(key, None)
            if entry is None or not _continues(entry.finding, finding):
                entry = _Announced(self._history.add(finding), finding)
            self._open[key] = entry
        entry.finding = finding
        self._history.write(entry.number, finding)
        if news:
            yield "raised", entry.number, finding, action_for(finding)

    def _health(self) -> Mapping[str, Health]:
        health: dict[str, Health] = dict.fromkeys(self._checked, "healthy")
        health |= dict.fromkeys(self._recovered & health.keys(), "recovered")
        unsure = {self._keys[b] for b in self._assessor.unsure if b not in self._assessor.current}
        health |= dict.fromkeys(unsure & health.keys(), "suspect")
        for key, entry in self._open.items():
            health[key] = "failed" if entry.finding.severity == "fault" else "suspect"
        return MappingProxyType(health)

    def redundancy(self) -> str:
        failed = {key for key, state in self.health.items() if state == "failed"}
        return redundancy(self._detector, failed, self._states, self._names)


def action_for(finding: Finding) -> str:
    """What the monitor does about a finding that it raises."""
    return _CORRECTED if finding.actuator else _ACTIONS.get(finding.kind, _CORRECTED)


def redundancy(
    detector: Detector, failed: Collection[str], states: Sequence[str], names: Mapping[str, str]
) -> str:
    """Which sensors are sound, and which of the first `states` none of them observes any longer.

    `failed` holds keys of sources. `names` are the words for sources, where they have others.
    """
    w, n, sensors = detector.w, detector.n, detector.suspects[: detector.m]
    heard: Flags = w.signals["count"][: detector.m] > 0
    sound = heard & [source_key(one) not in failed for one in sensors]
    left = dict.fromkeys(names.get(one.source, one.source) for one in compress(sensors, sound))
    if not left:
        return "No sound sensor is left."
    # Structural observability: the states that are read, and all that move those
    observed = np.array([heard, sound]) @ (w.H[:, :n] != 0)
    for _ in range(n):
        observed |= observed @ (w.F[:, :n] != 0)
    lost = ", ".join(compress(states, observed[0] & ~observed[1]))
    count = f"{len(left)} sound sensor{'s are' if len(left) > 1 else ' is'} left"
    return f"{count}: {', '.join(left)}." + (f" None of them observes {lost}." if lost else "")


def _continues(old: Finding, new: Finding) -> bool:
    """Noise begins as a spike, and clipping as a value that sticks. A fault that has eased
    stays on record, and what is left of it is a finding apart."""
    if (old.severity, new.severity) == ("fault", "notice"):
        return False
    if (old.kind, new.kind) == ("stuck", "clipping"):
        return True
    return new.start < (old.end or old.start)


def _identity(finding: Finding) -> tuple[object, ...]:
    return source_key(finding), finding.kind, finding.severity
