"""What a diagnosis says. Times are in seconds on the log's own clock."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.criteria import Criteria, classical_criteria
from trimtab.detection.overview import Overview
from trimtab.detection.stretch import PackedStretch, tabulate
from trimtab.display import Displayed
from trimtab.errors import TrimtabError
from trimtab.frames import Library, make_frame, plain, record_columns
from trimtab.logs import Log
from trimtab.model.faults import Kind

FORMAT = 1
TRUSTED = "the model takes it on trust"  # a reason for not checking a source

Verdict = Literal["fault", "healthy", "inconclusive"]
Airframe = Literal["multirotor", "fixed wing", "vtol", "helicopter", "other"]
Severity = Literal["fault", "notice"]


@dataclass(frozen=True)
class Finding:
    """One event in one source. `end` is None if it lasts as far as the log was checked.

    `size` is reading minus truth in `unit`, per second for a drift. For `noise` it is the standard
    deviation that was added, for `clipping` the limit, for `scale` the error as a share of the
    truth, and for `parameter` the change. `p_value` is the chance that a whole healthy log, under
    the model, shows as much. `wanders` marks an error that comes and goes; `size` is then its peak.
    `segment` counts the restarts of the log's clock before it.

    For an `actuator` the reading is its command, and the truth what it delivered. `size` is then
    for `scale` the share of the command that is lost, and for `stuck` the value that it delivers.

    In an autopilot's log, `follows` is the place of the finding that brought this one about.
    `description` says in a clause what happened, where source, kind and size would not. `in_use`
    says whether the autopilot was flying on that sensor, if the log shows it.
    """

    source: str
    channel: str
    kind: Kind
    severity: Severity
    start: float
    end: float | None
    size: float | None
    size_sigma: float | None
    unit: str
    p_value: float | None
    alternatives: tuple[str, ...] = ()
    advice: str = ""
    instance: int | None = None
    wanders: bool = False
    segment: int = 0
    actuator: bool = False
    follows: int | None = None
    description: str = ""
    in_use: bool | None = None


@dataclass(frozen=True)
class Vehicle:
    """`id` is a hash of the board's serial number, and `date` is UTC at the first take-off or
    else the first fix. Each is None where the log does not say."""

    kind: Airframe | None = None
    frame: str | None = None
    id: str | None = None
    date: str | None = None


@dataclass(frozen=True)
class Margin:
    """What a flight had in hand. `value` should stay above `limit`, or below it if `ceiling`."""

    name: str
    value: float
    limit: float
    unit: str = ""
    ceiling: bool = False


@dataclass(frozen=True)
class Motor:
    """One of a multirotor's, at `forward` and `right` arm lengths from the centre.

    `clockwise` is its propeller's turn, seen from above. `load` is the thrust that it was asked for
    in steady flight, over the mean of all. Without it the vehicle could still `hover` at this
    weight, and `hover_with_yaw` if its heading is held too.
    """

    number: int
    forward: float
    right: float
    clockwise: bool
    load: float
    hover: bool
    hover_with_yaw: bool


@dataclass(frozen=True)
class FlightResult:
    """One stay in the air, and how it ended.

    `crash` is the time of the impact or tip-over, or the log's end if it stops in a fall. Where the
    `cause` is a `fault`, `finding` is the place of the first cause in `Diagnosis.findings`.
    """

    start: float
    end: float
    segment: int
    ending: Literal["landed", "crash", "in flight"]
    crash: float | None = None
    cause: Literal["fault", "commanded", "unknown"] | None = None
    finding: int | None = None
    margins: tuple[Margin, ...] = ()
    motors: tuple[Motor, ...] = ()


@dataclass(frozen=True)
class NotChecked:
    source: str
    reason: str


@dataclass(frozen=True)
class Phase:
    """A stretch of the log. An impact is an instant; a user's model has one phase, `checked`."""

    name: Literal["ground", "airborne", "impact", "checked"]
    start: float
    end: float
    segment: int = 0


@dataclass(frozen=True)
class Sensitivity:
    """The smallest fault of a kind that would be found, and the sources it could be taken for.

    `size` is None where no size would be found.
    """

    source: str
    channel: str
    kind: Kind
    size: float | None
    unit: str
    tolerance: float = 0.0
    alternatives: tuple[str, ...] = ()
    instance: int | None = None


@dataclass(frozen=True)
class Sensitivities:
    """What a `model` would find in a log of `duration` seconds. It iterates over `sensitivity`."""

    model: str
    duration: float
    false_alarm: float
    sensitivity: tuple[Sensitivity, ...]

    def __iter__(self) -> Iterator[Sensitivity]:
        return iter(self.sensitivity)

    def to_dict(self) -> dict[str, Any]:
        """As `sensitivity --json` prints it."""
        return {"format": FORMAT, **plain(self)}

    def to_frame(self, library: Library = "polars") -> Any:
        """A row for each source and kind."""
        return make_frame(record_columns(Sensitivity, self.sensitivity), library)


@dataclass(frozen=True, eq=False)
class Evidence:
    """What one channel read, beside what the rest of the data imply, each (samples,).

    `read` is NaN where there is no sample. `spread` is the standard deviation of a healthy channel
    about `implied`. Positions and heights count from the start of the flight. `findings` are
    places in `Diagnosis.findings`. A suspect that has no reading has `read` as its estimated error,
    `implied` zero, and `is_error` set.
    """

    source: str
    channel: str
    unit: str
    time: Floats
    read: Floats
    implied: Floats
    spread: Floats
    findings: tuple[int, ...] = ()
    instance: int | None = None
    segment: int = 0
    is_error: bool = False


@dataclass(frozen=True, eq=False)
class Diagnosis(Displayed):
    """The verdict on one log, with `summary` as its reason in a sentence.

    `to_dict` holds everything but `evidence` and the log's own `messages` and `info`.
    """

    log: str
    model: str
    verdict: Verdict
    false_alarm: float
    findings: tuple[Finding, ...]
    checked: tuple[str, ...]
    not_checked: tuple[NotChecked, ...]
    warnings: tuple[str, ...]
    summary: str
    phases: tuple[Phase, ...] = ()
    sensitivity: tuple[Sensitivity, ...] = ()
    format: int = FORMAT
    evidence: tuple[Evidence, ...] = field(default=(), repr=False)
    messages: tuple[tuple[int, float, str], ...] = field(default=(), repr=False)
    info: Mapping[str, str] = field(default_factory=dict, repr=False)
    _stretches: tuple[PackedStretch, ...] = field(default=(), repr=False)
    vehicle: Vehicle = field(default_factory=Vehicle)
    flights: tuple[FlightResult, ...] = ()
    _overview: Overview = field(default_factory=Overview, repr=False)

    def estimate(self) -> Log:
        """A table of the smoothed states and their deviations, with the faults taken out."""
        if self.checked and self.phases and all(one.name == "ground" for one in self.phases):
            raise TrimtabError(f"{self.log}: no flight was found, so there is no estimate")
        if self.checked and not self._stretches:
            raise TrimtabError(f"{self.log}: diagnose_many keeps no estimate; use diagnose for it")
        return tabulate(self.log, self._stretches)

    def criteria(self, window: int = 20) -> tuple[Criteria, ...]:
        """The classical post-flight criteria for each stretch that was checked, faults and all.

        `window` is the number of samples in the variance ratio.
        """
        return tuple(classical_criteria(one.problem(), window) for one in self._stretches)

    def to_frame(self, library: Library = "polars") -> Any:
        """The findings, one a row, after the name of the `log`, so that many can be joined."""
        names = {"log": np.array([self.log] * len(self.findings), str)}
        return make_frame(names | record_columns(Finding, self.findings), library)

    def to_dict(self) -> dict[str, Any]:
        """The diagnosis in JSON's own types, with null for any number that is not finite."""
        return {name: plain(getattr(self, name)) for name in _JSON_KEYS}


_JSON_KEYS = (
    *("format", "log", "model", "verdict", "summary", "false_alarm", "findings"),
    *("checked", "not_checked", "warnings", "phases", "sensitivity", "vehicle", "flights"),
)
