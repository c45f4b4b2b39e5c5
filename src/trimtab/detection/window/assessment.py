"""What is wrong with each suspect now, as findings."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trimtab.detection.batch.actuators import delivered
from trimtab.detection.findings import new_finding
from trimtab.detection.results import Finding
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.detection.window import workspace as at
from trimtab.detection.window.detector import Detector
from trimtab.detection.window.search import Outcome, Search, Trouble
from trimtab.model.problem import Kind

_SYMPTOMS: dict[int, Kind] = {at.STUCK: "stuck", at.CLIPPED: "clipping", at.SILENT: "dropout"}
_SHAPES: tuple[Kind, ...] = ("bias", "drift", "scale")
_WANDERS = 3  # changes
_FROZEN = 5  # times the longest run of equal values that a sound signal has shown
_ROUGH = 3  # times an input's usual variance
_FREEING = 30  # samples after a change in which a stuck actuator may be coming free
_UNCLIPPED = 500  # samples without the limit, after which clipping is over
_PART = 0.3  # of the largest channel's error, from which another counts as part of the event


class Assessment(NamedTuple):
    """`weight` is the error, less its margin, in tolerances; infinite where none applies.

    A `in_model_states` error is one that the filter holds in states of its own.
    """

    finding: Finding
    weight: float = math.inf
    in_model_states: bool = False


class Assessor:
    """Reviews a tracker. `current` and `ended` are then by suspect, as is `unsure`: those whose
    trouble is still to be confirmed, or that could be the cause of another's."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._w, self._search = detector, detector.w, Search(detector)
        self._symptoms: dict[int, Assessment] = {}
        self._clipped: dict[int, int] = {}  # the count of samples at the latest clipped one
        self.current: dict[int, Assessment] = {}
        self.ended: dict[int, Assessment] = {}
        self.heirs: dict[int, int] = {}
        self.unsure: set[int] = set()

    def review(self, seen: Mapping[int, Assessment]) -> None:
        """`seen` are the symptoms that the caller has found for itself."""
        search, clock, before = self._search, self._detector.clock, self.current
        self.ended = {}
        for b in range(len(self._w.sample)):
            found = [one for one in (seen.get(b), self._symptom(b)) if one]
            self._follow(b, min(found, key=_rank) if found else None)
        outcome = search.review(self._symptoms.keys())
        self.heirs = outcome.heirs
        self._note_ends(outcome, before)
        told = {b for b in search.troubles if b in before or search.is_confirmed(b)}
        told |= {heir for b, heir in self.heirs.items() if b in before} & search.troubles.keys()
        self.current = {b: self._fitted(b, search.troubles[b], before.get(b)) for b in told}
        for b, claim in self._symptoms.items():
            if claim.finding.p_value == 0 and claim.finding.start == clock["time"]:
                continue  # One wild sample may be a spike.
            rivals = [claim, *filter(None, [self.current.get(b)])]
            self.current[b] = min(rivals, key=_rank)
        self.unsure = {a for one in search.troubles.values() for a in one.alternatives}
        self.unsure |= search.troubles.keys() - told
        if self._symptoms:
            clock["due"] = min(clock["due"], clock["samples"] + 5)

    def _follow(self, b: int, new: Assessment | None) -> None:
        """Bring the symptom of one signal up to date."""
        time, troubles = self._detector.time, self._search.troubles
        old = self._symptoms.get(b)
        if new is None:
            if old:
                brief = time - old.finding.start < 3.5 * self._w.suspects[b]["gap"]
                kind = "spike" if brief and old.finding.p_value == 0 else old.finding.kind
                self.ended[b] = old._replace(finding=replace(old.finding, end=time, kind=kind))
            self._symptoms.pop(b, None)
            return
        if old and old.finding.kind == new.finding.kind:
            new = new._replace(finding=replace(new.finding, start=old.finding.start))
        elif new.finding.kind != "dropout" and not new.in_model_states:
            # The bad samples had their effect before they were known for what they are.
            start = new.finding.start - 3 * self._w.suspects[b]["gap"]
            for a in [
                a
                for a, one in troubles.items()
                if one.opened >= start and self._explains(b, new, a)
            ]:
                self._search.withdraw(a, b)
            if new.finding.kind == "noise" and self._detector.spec.raw:
                self._detector.reset_bank()
        self._symptoms[b] = new

    def _explains(self, b: int, symptom: Assessment, a: int) -> bool:
        """Whether a symptom of signal b accounts for a trouble in suspect a that came with it.

        A real sensor that goes wild is both noisy and wrong, and others may fail beside it.
        """
        suspects = self._detector.suspects
        if self._detector.spec.raw or suspects[a].role == "input":
            return True
        return suspects[a].source == suspects[b].source and symptom.finding.kind != "noise"

    def _symptom(self, b: int) -> Assessment | None:
        signal, suspect = self._w.suspects[b], self._detector.suspects[b]
        if suspect.is_command or suspect.is_trusted:
            return None  # A command may well hold still, or fall silent.
        frozen = signal["run"] >= _FROZEN * max(signal["longest"], 1)
        if frozen and signal["condition"] < at.STUCK and b in self.current:
            # A coarse sensor at rest repeats itself too, but the other data do not contradict it.
            finding = self.current[b].finding
            if finding.severity == "fault" and finding.start >= signal["since"] - 3 * signal["gap"]:
                signal["condition"] = at.STUCK
        kind = _SYMPTOMS.get(int(signal["condition"]))
        if kind == "clipping":
            self._clipped[b] = int(signal["count"])
        elif not kind and signal["count"] - self._clipped.get(b, -math.inf) < _UNCLIPPED:
            old = self._symptoms.get(b)
            if old and abs(signal["value"]) <= (old.finding.size or 0):
                return old
        if kind == "dropout":
            start = self._detector.time - (self._detector.clock["alive"] - signal["heard"])
            return Assessment(new_finding(suspect, kind, float(start + signal["gap"]), None))
        if kind:
            size = abs(float(signal["value"])) if kind == "clipping" else None
            finding = new_finding(suspect, kind, float(signal["since"]), None)
            return Assessment(replace(finding, size=size))
        if signal["wild"]:
            finding = new_finding(suspect, "bias", self._detector.time, None)
            return Assessment(replace(finding, size=float(signal["wild"]), p_value=0.0))
        if signal["own"] >= 0 and signal["growth"] > _ROUGH and not signal["noisy"]:
            # An input that has turned rough is at fault only if the sensors do not follow it.
            troubles = self._search.troubles.values()
            signal["noisy"] = _ROUGH * any(one.opened >= signal["began"] for one in troubles)
        if not signal["noisy"]:
            return None
        size = math.sqrt(signal["extra"])
        finding = new_finding(suspect, "noise", float(signal["began"]), None)
        sigma = size / math.sqrt(2 * min(int(signal["noisy"]), 60))
        old, ending = self._symptoms.get(b), signal["own"] < 0 and signal["calm"] > 0
        fades = (
            old and old.finding.kind == "noise" and (ending or size < (old.finding.size or 0) / 1.5)
        )
        if fades and self._detector.spec.raw:
            return old  # Its size stays on record while it dies away.
        # Noise reaches twice its deviation often enough to be judged by that.
        return self._weighed(b, replace(finding, size=size, size_sigma=sigma), 2 * size, 2 * sigma)

    def _note_ends(self, outcome: Outcome, before: dict[int, Assessment]) -> None:
        for b, trouble in outcome.ended.items():
            if b in before and not trouble.is_spike:
                finding = replace(before[b].finding, end=trouble.end)
                self.ended[b] = before[b]._replace(finding=finding)
            elif b not in self._symptoms:
                kind: Kind = "spike" if trouble.is_spike else "bias"
                finding = self._finding(b, trouble, kind, *trouble.was)
                self.ended[b] = self._weighed(b, finding, *trouble.was)

    def _fitted(self, b: int, trouble: Trouble, before: Assessment | None) -> Assessment:
        """The shape that makes up most of the error names it, with favour to the name so far."""
        places, total, signal = (
            self._detector.parts_of(b),
            self._detector.total,
            self._w.suspects[b],
        )
        parts = self._w.parts[places]
        reach = max(math.sqrt(signal["mean"] ** 2 + signal["spread"]), abs(signal["signal"]))
        courses = np.where(parts["shape"] == at.SCALE, reach, parts["course"])
        sizes = [total(places, 1.0 * (parts["shape"] == shape)) for shape in range(3)]
        shares = [total(places, courses * (parts["shape"] == shape))[0] for shape in range(3)]
        if abs(sizes[at.DRIFT][0]) <= 2 * sizes[at.DRIFT][1]:  # It has stopped growing.
            shares[at.BIAS], shares[at.DRIFT] = shares[at.BIAS] + shares[at.DRIFT], 0.0
        favour = [3.0 if before and before.finding.kind == kind else 1.0 for kind in _SHAPES]
        wanders = trouble.changes > _WANDERS
        shape = at.BIAS if wanders else int(np.argmax(np.abs(shares) * favour))
        level = total(places, courses)
        if stuck := self._stuck(b, trouble, before):
            return stuck
        if leap := self._leap(b, level[0]):
            trouble, shape, level = replace(trouble, start=leap[0]), at.BIAS, leap[1]
        finding = self._finding(b, trouble, _SHAPES[shape], *(sizes[shape] if shape else level))
        return self._weighed(b, replace(finding, wanders=wanders), *level)

    def _leap(self, b: int, level: float) -> tuple[float, tuple[float, float]] | None:
        """The onset and size of a step from within tolerance to beyond it on the other side.

        Where a fault must be sure by a margin, a slight error before it is not to count against it.
        """
        suspect, places = self._detector.suspects[b], self._detector.parts_of(b)
        c = places[np.argmax(self._w.parts["onset"][places])]
        if not suspect.margin or self._w.parts["shape"][c] != at.BIAS:
            return None
        size, sigma = self._detector.total(np.array([c]), np.ones(1))
        leaps = abs(level - size) < suspect.tolerance < abs(level) < abs(size) and len(places) > 1
        return (float(self._w.parts["onset"][c]), (size, sigma)) if leaps else None

    def _stuck(self, b: int, trouble: Trouble, before: Assessment | None) -> Assessment | None:
        """An actuator that has lost all of its command, and delivers a constant."""
        if not self._detector.suspects[b].is_command:
            return None
        changing = self._w.suspects[b]["ticks"] - trouble.latest < _FREEING
        if changing and before and before.finding.kind == "stuck":
            return before
        value = delivered(*self._detector.gain_and_offset(b))
        return Assessment(self._finding(b, trouble, "stuck", *value)) if value else None

    def _finding(self, b: int, trouble: Trouble, kind: Kind, size: float, sigma: float) -> Finding:
        detector, suspect = self._detector, self._detector.suspects[b]
        if kind == "scale" and suspect.is_measured_input and size != 1:
            # The part is the error as a share of the reading, not of the truth.
            size, sigma = size / (1 - size), sigma / (1 - size) ** 2
        if suspect.role == "parameter" and kind != "drift":
            kind = "parameter"
        others = dict.fromkeys(detector.suspects[a].source for a in trouble.alternatives)
        excess = max(trouble.statistic, (size / sigma) ** 2 if sigma else 0.0)
        excess = excess / suspect.caution - float(detector.clock["threshold"])
        return replace(
            new_finding(suspect, kind, trouble.start, trouble.end),
            size=size,
            size_sigma=sigma,
            unit="" if kind == "scale" else suspect.unit,
            p_value=-math.expm1(-detector.false_alarm * math.exp(-excess / 2)),
            alternatives=tuple(name for name in others if name != suspect.source),
        )

    def _weighed(self, b: int, finding: Finding, error: float, sigma: float) -> Assessment:
        suspect = self._detector.suspects[b]
        if suspect.tolerance == 0:
            return Assessment(finding)
        weight = max(abs(error) - suspect.margin * sigma, 0.0) / suspect.tolerance
        if suspect.patience:
            end = self._detector.time if finding.end is None else finding.end
            spread = abs(error) * float(end - finding.start) / suspect.patience
            weight = min(weight, spread / suspect.tolerance)
        return Assessment(replace(finding, severity="fault" if weight > 1 else "notice"), weight)


def _rank(claim: Assessment) -> tuple[bool, bool, float]:
    return claim.finding.severity != "fault", claim.finding.kind not in SIGNAL_KINDS, -claim.weight


def joined(claims: Sequence[Assessment], kind: str = "") -> Assessment:
    """One source's claims as one, with the length of a vector as its size.

    The gravest leads, and among equals one of the `kind` that has been announced.
    """
    main = min(claims, key=lambda one: (*_rank(one)[:2], one.finding.kind != kind, -one.weight))
    lead = main.finding
    peers = [
        one
        for one in claims
        if one.finding.kind == lead.kind and (one.finding.unit == lead.unit or lead.size is None)
        if abs(one.finding.size or 0) >= _PART * abs(lead.size or 0)
    ]
    if len(peers) == 1:
        return main
    vector = lead.size is not None and lead.kind in ("bias", "drift", "spike")
    # Components that are each within tolerance may not be so together.
    weight = math.hypot(*(one.weight for one in peers)) if vector else main.weight
    finding = replace(
        lead,
        channel=", ".join(one.finding.channel for one in peers),
        severity="fault" if weight > 1 else lead.severity,
        size=math.hypot(*(one.finding.size or 0 for one in peers)) if vector else lead.size,
        start=min(one.finding.start for one in peers),
    )
    return Assessment(finding, weight)
