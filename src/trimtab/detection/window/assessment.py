"""What is wrong with each suspect now, as findings: the signal, variance and GLR tests together."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from trimtab.detection import findings
from trimtab.detection.findings import new_finding, precedence, sized_finding, stuck_value
from trimtab.detection.results import Finding
from trimtab.detection.signals.rules import STUCK_RUN
from trimtab.detection.window.detector import Detector
from trimtab.detection.window.isolation import Isolator, TrackedFault
from trimtab.model.faults import BIAS, DRIFT, KIND_OF, SCALE, STUCK, Kind

_WANDERS = 3  # changes in one fault, past which it has no simple shape
_ROUGH = 3  # an input's extra variance over its usual one, from which it may be called noisy
_FREEING = 30  # samples after a change in which a stuck actuator may be coming free
_UNCLIPPED = 500  # samples without the limit, after which clipping is over


class Assessment(NamedTuple):
    """`weight` is the error in tolerances; infinite where none applies."""

    finding: Finding
    weight: float = math.inf


class Assessor:
    """Reviews a detector. `current` and `ended` are then by suspect, as is `unsure`: those whose
    fault is still to be confirmed, or that could be the cause of another's."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._w, self._isolator = detector, detector.w, Isolator(detector)
        self._flagged: dict[int, Assessment] = {}  # by the signal test or the variance test
        self._clipped: dict[int, int] = {}  # the count of samples at the latest clipped one
        self.current: dict[int, Assessment] = {}
        self.ended: dict[int, Assessment] = {}
        self.reassigned: dict[int, int] = {}
        self.unsure: set[int] = set()

    @property
    def faults(self) -> Mapping[int, TrackedFault]:
        """Those that the GLR test has accepted, by suspect."""
        return self._isolator.faults

    def review(self) -> None:
        isolator, now, before = self._isolator, self._detector.now, self.current
        faults, self.ended = isolator.faults, {}
        for b in range(len(self._w.sample)):
            self._flag(b, self._own_fault(b))
        ended, self.reassigned = isolator.review(self._flagged.keys())
        for b, fault in ended.items():
            if b in before and not fault.is_spike:
                self.ended[b] = _changed(before[b], end=fault.end)
            elif b not in self._flagged:
                kind: Kind = "spike" if fault.is_spike else "bias"
                finding = self._finding(b, fault, kind, *fault.final_size)
                self.ended[b] = self._with_severity(b, finding, fault.final_size[0])
        named = {b for b in faults if b in before or isolator.is_confirmed(b)}
        named |= {other for b, other in self.reassigned.items() if b in before} & faults.keys()
        self.current = {b: self._fitted(b, faults[b], before.get(b)) for b in named}
        for b, one in self._flagged.items():
            # One wild sample may be a spike.
            if not (one.finding.p_value == 0 and one.finding.start == now.time):
                self.current[b] = min(one, self.current.get(b, one), key=_precedence)
        self.unsure = {a for one in faults.values() for a in one.alternatives}
        self.unsure |= faults.keys() - named
        if self._flagged:
            now.review_due = min(now.review_due, now.samples + 5)

    def _flag(self, b: int, new: Assessment | None) -> None:
        """Begin, continue or end what one signal shows by itself."""
        time, old, interval = self._detector.time, self._flagged.get(b), self._w.signals[b].interval
        if new is None:
            if old:
                spike = old.finding.p_value == 0 and time - old.finding.start < 3.5 * interval
                self.ended[b] = _changed(old, end=time, kind="spike" if spike else old.finding.kind)
                del self._flagged[b]
            return
        if old and old.finding.kind == new.finding.kind:
            new = _changed(new, start=old.finding.start)
        elif new.finding.kind != "dropout":
            # The filter took in the first bad samples, and may have blamed others for them.
            for a, fault in list(self._isolator.faults.items()):
                if fault.opened >= new.finding.start - 3 * interval:
                    self._isolator.withdraw(a, b)
            if new.finding.kind == "noise":
                self._detector.reset_bank()
        self._flagged[b] = new

    def _own_fault(self, b: int) -> Assessment | None:
        """The result of the signal test, or else a wild sample, or else of the variance test."""
        signal, suspect, now = self._w.signals[b], self._detector.suspects[b], self._detector.now
        if suspect.is_command or suspect.is_trusted:
            return None  # A command may well hold still, or fall silent.
        frozen = signal.run >= STUCK_RUN * max(signal.longest_run, 1)
        if frozen and signal.condition < STUCK and b in self.current:
            # A coarse sensor's run counts once the GLR test contradicts it.
            finding = self.current[b].finding
            if finding.severity == "fault" and finding.start >= signal.since - 3 * signal.interval:
                signal.condition = STUCK
        kind, old = KIND_OF.get(int(signal.condition)), self._flagged.get(b)
        if kind == "dropout":
            start = now.time - (now.uptime - signal.uptime) + signal.interval
            return Assessment(new_finding(suspect, kind, float(start), None))
        if kind:
            finding = new_finding(suspect, kind, float(signal.since), None)
            if kind == "clipping":
                self._clipped[b] = int(signal.count)
                finding = replace(finding, size=abs(float(signal.value)))
            return Assessment(finding)
        lately = signal.count - self._clipped.get(b, -math.inf) < _UNCLIPPED
        if lately and old and abs(signal.value) <= (old.finding.size or 0):
            return old
        if wild := float(self._w.suspects[b].wild):
            finding = new_finding(suspect, "bias", self._detector.time, None)
            return Assessment(replace(finding, size=wild, p_value=0.0))
        return self._noise(b, old)

    def _noise(self, b: int, old: Assessment | None) -> Assessment | None:
        state = self._w.suspects[b]
        usual = max(state.usual_variance, self._w.signals[b].noise ** 2)
        if state.hold_state >= 0 and state.extra_variance > _ROUGH * usual and not state.noisy:
            # An input that has turned rough is at fault only if the sensors do not follow it.
            faults = self._isolator.faults.values()
            state.noisy = 3 * any(one.opened >= state.noisy_since for one in faults)
        if not state.noisy:
            return None
        size = math.sqrt(state.extra_variance)
        sigma = size / math.sqrt(2 * min(state.noisy, 60))
        fades = old and (state.fall > 0 or size < (old.finding.size or 0) / 1.5)
        if old and fades and old.finding.kind == "noise":
            return old  # Its size stays on record while it dies away.
        suspect = self._detector.suspects[b]
        finding = sized_finding(suspect, "noise", float(state.noisy_since), None, size, sigma)
        # Noise reaches twice its deviation often enough to be judged by that.
        return self._with_severity(b, finding, 2 * size)

    def _fitted(self, b: int, fault: TrackedFault, before: Assessment | None) -> Assessment:
        """The kind is the shape that makes up most of the error, with favour to the kind so far."""
        if stuck := self._stuck_actuator(b, fault, before):
            return stuck
        places, total, signal = (
            self._detector.states_of(b),
            self._detector.total,
            self._w.signals[b],
        )
        states, shapes = self._w.faults[places], (BIAS, DRIFT, SCALE)
        reach = max(math.sqrt(signal.mean**2 + signal.variance), abs(self._w.suspects[b].regressor))
        profiles = np.where(states["shape"] == SCALE, reach, states["profile"])
        sizes = {one: total(places, 1.0 * (states["shape"] == one)) for one in shapes}
        shares = {one: total(places, profiles * (states["shape"] == one))[0] for one in shapes}
        if abs(sizes[DRIFT][0]) <= 2 * sizes[DRIFT][1]:  # It has stopped growing.
            shares[BIAS], shares[DRIFT] = shares[BIAS] + shares[DRIFT], 0.0
        kind, wanders = before.finding.kind if before else "", fault.changes > _WANDERS
        shape = max(shapes, key=lambda one: abs(shares[one]) * (3 if KIND_OF[one] == kind else 1))
        shape, error = BIAS if wanders else shape, total(places, profiles)
        finding = self._finding(b, fault, KIND_OF[shape], *(sizes | {BIAS: error})[shape])
        return self._with_severity(b, replace(finding, wanders=wanders), error[0])

    def _stuck_actuator(
        self, b: int, fault: TrackedFault, before: Assessment | None
    ) -> Assessment | None:
        if not self._detector.suspects[b].is_command:
            return None
        changing = self._w.suspects[b].onsets - fault.latest < _FREEING
        if changing and before and before.finding.kind == "stuck":
            return before
        value = stuck_value(*self._detector.scale_and_offset(b))
        return Assessment(self._finding(b, fault, "stuck", *value)) if value else None

    def _finding(self, b: int, fault: TrackedFault, kind: Kind, *size: float) -> Finding:
        """`size` is the estimate and its standard deviation."""
        detector, suspect = self._detector, self._detector.suspects[b]
        finding = sized_finding(suspect, kind, fault.start, fault.end, *size)
        others = dict.fromkeys(detector.suspects[a].source for a in fault.alternatives)
        deviations = (finding.size or 0.0) / (finding.size_sigma or math.inf)
        excess = max(fault.statistic, deviations**2) / suspect.caution - detector.now.threshold
        return replace(
            finding,
            p_value=-math.expm1(-detector.false_alarm * math.exp(-excess / 2)),
            alternatives=tuple(name for name in others if name != suspect.source),
        )

    def _with_severity(self, b: int, finding: Finding, error: float) -> Assessment:
        tolerance = self._detector.suspects[b].tolerance
        weight = abs(error) / tolerance if tolerance else math.inf
        return Assessment(replace(finding, severity="fault" if weight > 1 else "notice"), weight)


def _changed(assessment: Assessment, **changes: Any) -> Assessment:
    return assessment._replace(finding=replace(assessment.finding, **changes))


def _precedence(assessment: Assessment) -> tuple[bool, bool, float]:
    return precedence(assessment.finding, assessment.weight)


def joined(channels: Sequence[Assessment], kind: str) -> Finding:
    """One source's channels as one finding, with the length of a vector as its size.

    The gravest leads, and among equals one of the `kind` that has been announced.
    """
    main = min(channels, key=lambda a: (*_precedence(a)[:2], a.finding.kind != kind, -a.weight))
    lead = main.finding
    peers = [
        one
        for one in channels
        if one.finding.kind == lead.kind and (one.finding.unit == lead.unit or lead.size is None)
        if abs(one.finding.size or 0) >= findings.NAMED_SHARE * abs(lead.size or 0)
    ]
    if len(peers) == 1:
        return lead
    vector = lead.size is not None and lead.kind in findings.VECTOR_KINDS
    # Components that are each within tolerance may not be so together.
    weight = math.hypot(*(one.weight for one in peers)) if vector else main.weight
    return replace(
        lead,
        channel=", ".join(one.finding.channel for one in peers),
        severity="fault" if weight > 1 else lead.severity,
        size=math.hypot(*(one.finding.size or 0 for one in peers)) if vector else lead.size,
        start=min(one.finding.start for one in peers),
    )
