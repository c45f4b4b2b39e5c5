"""What has been announced of each source, and the events that bring it up to date."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import compress
from types import MappingProxyType

import numpy as np

from trimtab.arrays import Flags
from trimtab.detection.events import Event, Health
from trimtab.detection.findings import identity, source_key
from trimtab.detection.results import Finding
from trimtab.detection.window.assessment import Assessment, Assessor, joined
from trimtab.detection.window.detector import Detector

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
    """Turns the assessments of one run of a detector into events, and each source's `health`.

    `states` names those that the user cares about, which come first.
    """

    def __init__(self, detector: Detector, history: FindingHistory, states: Sequence[str]) -> None:
        self._detector, self._history, self._states = detector, history, states
        self.assessor, self._keys = Assessor(detector), [*map(source_key, detector.suspects)]
        self._open: dict[str, tuple[int, Finding]] = {}  # by source, each with its number
        self._closed: dict[str, tuple[int, Finding]] = {}  # the latest of each source
        self._settled: dict[str, Health] = {
            source_key(one): "healthy" for one in detector.suspects if not one.is_trusted
        }
        self.health: Mapping[str, Health] = MappingProxyType(dict(self._settled))

    def close(self, time: float) -> tuple[Event, ...]:
        """Clear the open findings, for a restart. They stay on record with no end."""
        return tuple(Event("cleared", time, *one, RESTARTED, "") for one in self._open.values())

    def withdraw(self, time: float) -> Iterator[Event]:
        """End the open findings, which a model that does not fit has caused."""
        for number, finding in self._open.values():
            self._history.write(number, ended := replace(finding, end=time))
            yield Event("cleared", time, number, ended, WITHDRAWN, "")

    def review(self) -> tuple[Event, ...]:
        assessor, keys = self.assessor, self._keys
        with np.errstate(all="ignore"):  # Some hypotheses have no information yet.
            assessor.review()
        current, ended = self._by_source(assessor.current), self._by_source(assessor.ended)
        for old, new in ((keys[b], keys[other]) for b, other in assessor.reassigned.items()):
            moves = old in self._open and old not in current and new not in self._open
            if moves and (new in current or new in ended):
                self._open[new] = self._open.pop(old)
        events = [
            event
            for key in dict.fromkeys([*self._open, *current, *ended])
            for event in self._changes(key, current.get(key, []), ended.get(key, []))
        ]
        health = dict(self._settled)
        unsure = {keys[b] for b in assessor.unsure - assessor.current.keys()}
        health |= dict.fromkeys(unsure & health.keys(), "suspect")
        for key, (_, finding) in self._open.items():
            health[key] = "failed" if finding.severity == "fault" else "suspect"
        self.health = MappingProxyType(health)
        failed = [key for key in health if health[key] == "failed"]
        left = redundancy(self._detector, failed, self._states, {}) if events else ""
        return tuple(replace(event, redundancy=left) for event in events)

    def _by_source(self, assessments: Mapping[int, Assessment]) -> dict[str, list[Assessment]]:
        found: dict[str, list[Assessment]] = {}
        for b in sorted(assessments):
            found.setdefault(self._keys[b], []).append(assessments[b])
        return found

    def _finding(self, channels: Sequence[Assessment], old: Finding | None) -> Finding:
        """What to say of a source. A fault stays one until it is well within tolerance."""
        finding = replace(joined(channels, old.kind if old else ""), segment=self._history.segment)
        failed = old and (source_key(old), old.severity) == (source_key(finding), "fault")
        stays = failed and max(one.weight for one in channels) > _WELL_WITHIN
        return replace(finding, severity="fault") if stays else finding

    def _changes(
        self, key: str, current: Sequence[Assessment], ended: Sequence[Assessment]
    ) -> Iterator[Event]:
        old, time = self._open[key][1] if key in self._open else None, self._detector.time
        if current and not _has_eased(old, new := self._finding(current, old)):
            yield from self._raise(key, new)
            return
        over = self._finding(ended, old) if ended else None
        if over and (old is None or over.kind == "spike" or source_key(old) != key):
            yield from self._raise(key, replace(over, end=over.end if old is None else None))
        if key not in self._open:
            return
        number, finding = self._open.pop(key)
        ends = [one.finding.end for one in ended if one.finding.end is not None]
        finding = replace(finding, end=max(ends, default=time))
        self._history.write(number, finding)
        self._closed[key] = number, finding
        if finding.severity == "fault" and (ended or current) and key in self._settled:
            self._settled[key] = "recovered"
        action = TRUSTED_AGAIN if ended or current else WITHDRAWN
        yield Event("cleared", time, number, finding, action, "")

    def _raise(self, key: str, finding: Finding) -> Iterator[Event]:
        """Bring a source's open finding up to date, and announce it if it is news."""
        if key in self._open:
            number, old = self._open[key]
            news = identity(old) != identity(finding)
        else:
            last, news = self._closed.pop(key, None), True
            number = (
                last[0] if last and _continues(last[1], finding) else self._history.add(finding)
            )
        self._open[key] = number, finding
        self._history.write(number, finding)
        if news:
            yield Event("raised", self._detector.time, number, finding, action_for(finding), "")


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


def _has_eased(old: Finding | None, new: Finding) -> bool:
    """A fault that eases is cleared, and what is left of it is another finding."""
    return old is not None and (old.severity, new.severity) == ("fault", "notice")


def _continues(old: Finding, new: Finding) -> bool:
    """Noise begins as a spike, and clipping as a value that sticks."""
    follows = (old.kind, new.kind) == ("stuck", "clipping") or new.start < (old.end or old.start)
    return follows and not _has_eased(old, new)
