"""What has been announced of each source, and the events that bring it up to date."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from types import MappingProxyType
from typing import Literal

import numpy as np

from trimtab.arrays import Flags
from trimtab.detection.events import Event, Health
from trimtab.detection.findings import source_key
from trimtab.detection.results import Finding
from trimtab.detection.window.assessment import Assessment, Assessor, joined
from trimtab.detection.window.detector import Detector
from trimtab.model.problem import Suspect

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
_TAKEN_BACK, _WITHDRAWN = "It is trusted again.", "Later samples do not bear the finding out."


@dataclass
class _Entry:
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
        self._open: dict[str, _Entry] = {}
        self._closed: dict[str, _Entry] = {}  # the latest of each source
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
        """Whether there is no trouble at all, not even one that is too slight to announce."""
        return not (self._assessor.current or self._assessor.unsure)

    def set_checked(self, keys: Iterable[str]) -> None:
        """Say which sources are being checked, where not all are."""
        checked = dict.fromkeys(keys)
        if checked != self._checked:
            self._checked = checked
            self.health = self._health()

    def close(self, time: float) -> tuple[Event, ...]:
        """Start again with the tracker, and announce that what was open is no longer known to be
        so. It stays on record with no end."""
        entries = list(self._open.values())
        self._detector.restart()
        self._assessor = Assessor(self._detector)
        self._open, self._closed, self._recovered = {}, {}, set()
        self.health = self._health()
        return tuple(
            Event("cleared", time, one.number, one.finding, RESTARTED, "") for one in entries
        )

    def review(self, seen: Mapping[int, Assessment] = MappingProxyType({})) -> tuple[Event, ...]:
        claims = self._assessor
        with np.errstate(all="ignore"):  # Guesses that have no information yet
            claims.review(seen)
        current, ended = self._by_source(claims.current), self._by_source(claims.ended)
        for old, new in ((self._keys[b], self._keys[heir]) for b, heir in claims.heirs.items()):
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

    def _by_source(self, claims: Mapping[int, Assessment]) -> dict[str, list[Assessment]]:
        found = defaultdict(list)
        for b in sorted(claims):
            found[source_key(self._detector.suspects[b])].append(claims[b])
        return dict(found)

    def _wanted(self, claims: Sequence[Assessment], entry: _Entry | None) -> Finding | None:
        """What to say of a source. A fault stays one until it is well within tolerance."""
        if not claims:
            return None
        finding, weight, _ = joined(claims, entry.finding.kind if entry else "")
        finding = replace(finding, segment=self._history.segment)
        end = self._detector.time if finding.end is None else finding.end
        judged = self._verdict(finding, end - finding.start)
        if entry is None or source_key(entry.finding) != source_key(finding):
            return judged
        if entry.finding.severity == "fault" and max(one.weight for one in claims) > _WELL_WITHIN:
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
        self._closed[key] = _Entry(entry.number, finding)
        if finding.severity == "fault" and (ended or current):
            self._recovered.add(key)
        yield "cleared", entry.number, finding, _TAKEN_BACK if ended or current else _WITHDRAWN

    def _raise(
        self, key: str, finding: Finding
    ) -> Iterator[tuple[Literal["raised"], int, Finding, str]]:
        """Bring a source's entry up to date, and announce it if it is news."""
        entry = self._open.get(key)
        news = entry is None or _gist(entry.finding) != _gist(finding)
        if entry is None:
            entry = self._closed.pop(key, None)
            if entry is None or not _goes_on(entry.finding, finding):
                entry = _Entry(self._history.add(finding), finding)
            self._open[key] = entry
        entry.finding = finding
        self._history.write(entry.number, finding)
        if news:
            action = _CORRECTED if finding.actuator else _ACTIONS.get(finding.kind, _CORRECTED)
            yield "raised", entry.number, finding, action

    def _health(self) -> Mapping[str, Health]:
        health: dict[str, Health] = dict.fromkeys(self._checked, "healthy")
        health |= dict.fromkeys(self._recovered & health.keys(), "recovered")
        unsure = {self._keys[b] for b in self._assessor.unsure if b not in self._assessor.current}
        health |= dict.fromkeys(unsure & health.keys(), "suspect")
        for key, entry in self._open.items():
            health[key] = "failed" if entry.finding.severity == "fault" else "suspect"
        return MappingProxyType(health)

    def redundancy(self) -> str:
        """Which sensors are sound, and which states none of them has a bearing on any longer."""
        detector, m = self._detector, self._detector.m
        failed = {key for key, state in self.health.items() if state == "failed"}
        heard: Flags = detector.w.suspects["count"][:m] > 0
        sound = heard & [key not in failed for key in self._keys[:m]]
        names = dict.fromkeys(self._word(detector.suspects[i]) for i in np.flatnonzero(sound))
        if not names:
            return "No sound sensor is left."
        count = f"{len(names)} sound sensor{'s are' if len(names) > 1 else ' is'} left"
        lost = self._reached(heard) & ~self._reached(sound)
        states = [name for name, gone in zip(self._states, lost, strict=False) if gone]
        rest = f" None of them observes {', '.join(states)}." if states else ""
        return f"{count}: {', '.join(names)}.{rest}"

    def _reached(self, sensors: Flags) -> Flags:
        """The states that these sensors read, or that move those which they read."""
        w, n = self._detector.w, self._detector.n
        reached: Flags = (w.H[sensors, :n] != 0).any(axis=0)
        for _ in range(n):
            reached = reached | (w.F[reached, :n] != 0).any(axis=0)
        return reached

    def _word(self, suspect: Suspect) -> str:
        return self._names.get(suspect.source, suspect.source)


def _goes_on(old: Finding, new: Finding) -> bool:
    """Noise begins as a spike, and clipping as a value that sticks. A fault that has eased
    stays on record, and what is left of it is a finding apart."""
    if (old.severity, new.severity) == ("fault", "notice"):
        return False
    if (old.kind, new.kind) == ("stuck", "clipping"):
        return True
    return new.start < (old.end or old.start)


def _gist(finding: Finding) -> tuple[object, ...]:
    return source_key(finding), finding.kind, finding.severity
