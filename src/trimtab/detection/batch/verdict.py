"""From the analyses of a log's stretches to one diagnosis."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from trimtab.detection.batch.analysis import Analysis, Outcome
from trimtab.detection.results import (
    Diagnosis,
    Evidence,
    Finding,
    NotChecked,
    Phase,
    Sensitivity,
    Verdict,
)
from trimtab.detection.signals import SIGNAL_KINDS
from trimtab.detection.stretch import PackedStretch

_EARLY = 0.25  # of a stretch: a fault found that soon may have been there since the last one


@dataclass
class DiagnosisBuilder:
    """Collects the results for one log.

    `caveats` are reasons why it cannot be called healthy, as clauses. `not_checked` gives a reason
    for each source; it is passed over for one that is checked in some other stretch.
    """

    findings: list[Finding] = field(default_factory=list)
    evidence: list[Evidence] = field(default_factory=list)
    stretches: list[PackedStretch] = field(default_factory=list)
    sensitivity: dict[object, Sensitivity] = field(default_factory=dict)
    not_checked: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    phases: list[Phase] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)

    def add(self, analysis: Analysis, segment: int) -> None:
        """Add the results of a stretch that `Diagnosis.estimate` is to cover."""
        time = analysis.stretch.problem.time
        self.add_outcome(analysis, segment, time[0], time[-1])
        self.stretches.append(PackedStretch(analysis.stretch, segment))

    def add_outcome(self, analysis: Outcome, segment: int, start: float, end: float) -> None:
        if analysis.misfit:
            self.caveats.append(analysis.misfit)
            analysis = analysis.map_findings(lambda one: one if one.kind in SIGNAL_KINDS else None)
        else:
            self._keep_best(analysis)
        earlier, early = len(self.findings), start + _EARLY * (end - start)
        places = [
            self._enter(replace(one, segment=segment), earlier if one.start < early else 0)
            for one in analysis.findings
        ]
        self.evidence += (
            replace(one, findings=tuple(places[j] for j in one.findings), segment=segment)
            for one in analysis.evidence
        )
        self.warnings += analysis.warnings

    def _keep_best(self, analysis: Outcome) -> None:
        """For each channel and kind, the stretch that could show the smallest fault."""
        for one in analysis.sensitivity:
            best = self.sensitivity.get(key := (one.source, one.instance, one.channel, one.kind))
            if best is None or (one.size or math.inf) < (best.size or math.inf):
                self.sensitivity[key] = analysis.with_alternatives(one)

    def _enter(self, finding: Finding, earlier: int) -> int:
        """The finding's place: its own, or that of an `earlier` one that it carries on."""
        for j, old in enumerate(self.findings[:earlier]):
            if (
                old.end is None
                and old.start <= finding.start
                and identity(old) == identity(finding)
            ):
                self.findings[j] = replace(old, end=finding.end)
                return j
        self.findings.append(finding)
        return len(self.findings) - 1

    def conclude(self, log: str, model: str, false_alarm: float) -> Diagnosis:
        sensitivity = tuple(self.sensitivity.values())
        checked = tuple(dict.fromkeys(one.source for one in sensitivity if one.size is not None))
        unseen = "its faults would not show in this log"
        reasons = {one.source: unseen for one in sensitivity} | self.not_checked
        order = sorted(range(len(self.findings)), key=lambda j: _when(self.findings[j]))
        findings = tuple(self.findings[j] for j in order)
        places = {j: k for k, j in enumerate(order)}
        verdict, summary = self._verdict(findings, checked)
        return Diagnosis(
            log=log,
            model=model,
            verdict=verdict,
            false_alarm=false_alarm,
            findings=findings,
            checked=checked,
            not_checked=tuple(
                NotChecked(*pair) for pair in reasons.items() if pair[0] not in checked
            ),
            warnings=tuple(dict.fromkeys([*self.warnings, *self.caveats])),
            summary=summary,
            phases=tuple(self.phases),
            sensitivity=sensitivity,
            evidence=tuple(
                replace(one, findings=tuple(places[j] for j in one.findings))
                for one in self.evidence
            ),
            _stretches=tuple(self.stretches),
        )

    def _verdict(self, findings: Sequence[Finding], checked: Sequence[str]) -> tuple[Verdict, str]:
        failed = [one.source for one in findings if one.severity == "fault"]
        doubt = [f"{one[0].upper()}{one[1:]}." for one in self.caveats[:1]]
        if failed:
            return "fault", " ".join([f"A fault was found in {_listed(failed)}.", *doubt])
        if doubt or not checked:
            return "inconclusive", doubt[0] if doubt else "Nothing in this log could be checked."
        return "healthy", f"No fault was found in {_listed(checked, 'or')}."


def _listed(sources: Sequence[str], joint: str = "and") -> str:
    names = list(dict.fromkeys(sources))
    return f"{', '.join(names[:-1])} {joint} {names[-1]}" if names[1:] else names[0]


def identity(finding: Finding) -> tuple[object, ...]:
    """What a finding shares with one in a later stretch that carries it on."""
    return (
        finding.segment,
        finding.source,
        finding.instance,
        finding.severity,
        finding.kind in SIGNAL_KINDS,
    )


def _when(finding: Finding) -> tuple[int, float]:
    return finding.segment, finding.start
