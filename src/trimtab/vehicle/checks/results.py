"""What the checks of one stretch of flight have found."""

from dataclasses import dataclass, field

from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Finding, Margin, Motor


@dataclass
class CheckResults:
    """`analyses` are by the name of their check, and hold findings, evidence and sensitivities.

    `reasons` say why a source was not checked, should it turn out so. `earlier` are findings from
    before this stretch, on the same clock. `margins` are by their names. What a check has
    `learned` of the vehicle lasts through the flight, where the monitor sees only its last minute.
    """

    earlier: tuple[Finding, ...] = ()
    analyses: dict[str, list[Outcome]] = field(default_factory=dict)
    reasons: dict[str, str] = field(default_factory=dict)
    margins: dict[str, Margin] = field(default_factory=dict)
    learned: dict[str, float] = field(default_factory=dict)
    motors: tuple[Motor, ...] = ()

    def every(self) -> list[Outcome]:
        return [one for analyses in self.analyses.values() for one in analyses]

    def faults(self) -> list[Finding]:
        return [one for one in self.known() if one.severity == "fault"]

    def known(self) -> list[Finding]:
        return [*self.earlier, *(finding for one in self.every() for finding in one.findings)]
