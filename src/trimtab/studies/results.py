"""What a study found. Every `Interval` has a 95% confidence interval, and times are in seconds."""

from dataclasses import dataclass, field
from typing import Any, Literal

from trimtab.detection.results import Verdict
from trimtab.display import Displayed
from trimtab.frames import Library, frame_of_rows, plain
from trimtab.memory.intervals import Interval, columns
from trimtab.studies.study import Study

FORMAT = 1


@dataclass(frozen=True)
class Slope:
    """An index's regression slope on one quantity θ, and its share of variance, slope² Var θ."""

    slope: Interval
    variance: float


@dataclass(frozen=True)
class Statistics:
    """Of one index. `quantiles` are at 0%, 5%, … 100% of the flights.

    `spread` is the largest mean at a point of the sweep, less the smallest; None with no sweep.
    """

    mean: Interval
    variance: Interval
    quantiles: tuple[float, ...]
    spread: Interval | None
    sensitivities: dict[str, Slope]
    first_order_variance: float


@dataclass(frozen=True)
class Point:
    """One point of a sweep, with the mean of each index there."""

    values: dict[str, float]
    completion: Interval
    means: dict[str, Interval]


@dataclass(frozen=True)
class Detection:
    """The share of flights in which a fault's source was named, and the delay in those."""

    named: Interval
    delay: Interval | None
    longest: float | None


@dataclass(frozen=True)
class Naming:
    """The share of flights in which the controller accepted a fault; `right` if its source was."""

    source: str
    kind: str
    share: Interval
    right: bool


@dataclass(frozen=True)
class Monitoring:
    """`false_alarms` is the share of flights with a finding before any fault.

    `namings` are those after it, or at any time if there is none. `unnoticed` flights have none.
    `misfit` is the share in which the controller said that its model does not fit.
    """

    false_alarms: Interval
    unnoticed: Interval
    detections: dict[str, Detection]
    namings: tuple[Naming, ...]
    misfit: Interval


@dataclass(frozen=True)
class Outcome:
    """One design in one scenario. `completion` is at the worst point of the sweep.

    `unstabilisable` and `unobservable` are the shares of flights in which the controller said so.
    Only a tolerant design has `monitoring`. `errors` is the share in which a user's controller
    raised an exception, or gave no usable command.
    """

    faults: tuple[str, ...]
    flights: int
    completion: Interval
    diverged: Interval
    unstabilisable: Interval
    unobservable: Interval
    indices: dict[str, Statistics]
    sweep: tuple[Point, ...]
    monitoring: Monitoring | None
    worst_flight: int
    errors: Interval


@dataclass(frozen=True)
class Defeat:
    """A minimal set of faults under which a design completes less often than required."""

    faults: tuple[str, ...]
    completion: Interval
    worst_flight: int


@dataclass(frozen=True)
class Check:
    """A figure against its limit. It is `unsure` if only the confidence interval passes that."""

    scenario: str | None
    index: str | None
    figure: Literal["completion", "false_alarms", "survives", "mean", "variance", "spread"]
    value: Interval
    limit: float
    state: Literal["met", "unsure", "missed"]


@dataclass(frozen=True)
class Margins:
    """How far all the actuators may differ from the study's, with the limits still met.

    `delay` is added to theirs, or else their gain is multiplied by a factor from `lowest_gain` to
    `highest_gain`. `at_least` names those of the three at which the search ended with no failure.
    """

    delay: float
    lowest_gain: float
    highest_gain: float
    at_least: tuple[str, ...]


@dataclass(frozen=True)
class Standing:
    """One design. It `survives` any so many of the searched faults; None if it fails with none.

    Its worst flight is in `worst_scenario`. Only a `judged` design counts in the verdict.
    `margins` is None if the study asks for none, or if the design misses a limit as it is.
    """

    kind: str
    judged: bool
    verdict: Verdict
    checks: tuple[Check, ...]
    survives: int | None
    defeats: tuple[Defeat, ...]
    worst_scenario: str
    scenarios: dict[str, Outcome]
    margins: Margins | None


@dataclass(frozen=True, eq=False)
class Stress(Displayed):
    """The verdict on a study, and each of its `designs`."""

    study: str
    model: str
    seed: int
    verdict: Verdict
    designs: dict[str, Standing]
    warnings: tuple[str, ...]
    _plan: Study = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """As `trimtab stress --json` prints it."""
        fields = plain(self)
        results = {"verdict": self.verdict, "designs": fields.pop("designs")}
        return {"format": FORMAT, **fields, "results": results}

    def to_frame(self, library: Library = "polars") -> Any:
        """A row for each `design` and `scenario`: its `completion`, and each index's mean."""
        rows = []
        for design, standing in self.designs.items():
            for scenario, one in standing.scenarios.items():
                row = {"design": design, "scenario": scenario, "flights": one.flights}
                row |= columns("completion", one.completion)
                for name, index in one.indices.items():
                    row |= columns(f"mean_{name}", index.mean)
                rows.append(row)
        return frame_of_rows(rows, library)
