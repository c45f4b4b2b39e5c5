"""A study, checked and ready to fly. Times are in seconds."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from trimtab.arrays import Floats
from trimtab.control.goal import Goal
from trimtab.model import Model
from trimtab.onboard.words import Word

NO_FAULT = "none"  # The scenario that every study has

DesignKind = Literal["lqg", "tolerant", "ideal"]


@dataclass(frozen=True)
class Quantity:
    """A number that is fixed, swept, or drawn for each run. `numbers` are as in the file."""

    name: str
    law: str
    numbers: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class FaultSpec:
    """A fault or a disturbance, at `place` and `index` as in `simulation.injector`.

    A driver's index is its row in the step matrix. `suspects` are those of the controller that it
    would be right to name. `levels` (K, 2) and `chain` (K + 1, K) are a noise scale's.
    """

    name: str
    source: str
    kind: str
    place: int
    index: int
    size: Quantity
    start: Quantity
    end: Quantity | None
    lasts: Quantity | None
    suspects: tuple[int, ...]
    levels: Floats
    chain: Floats

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        return tuple(filter(None, (self.size, self.start, self.end, self.lasts)))


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """A controller to fly. `finite` is its horizon; only a tolerant one has a `false_alarm`."""

    name: str
    kind: DesignKind
    goal: Goal
    finite: bool
    false_alarm: float | None


@dataclass(frozen=True)
class Index:
    """A `measure` of the deviation at `place` in (u, 1, x), or one of the built-in ones.

    A run that passes `limit` has not completed. `mean`, `variance` and `spread` limit those of
    a scenario.
    """

    name: str
    measure: str
    place: int = -1
    unit: str = ""
    limit: float = math.inf
    mean: float = math.inf
    variance: float = math.inf
    spread: float = math.inf


@dataclass(frozen=True)
class Scenario:
    """`runs` are flown at each point of the sweep, on the same noise at every point."""

    name: str
    faults: tuple[str, ...]
    runs: int


@dataclass(frozen=True)
class SearchSpec:
    """Sets of up to `most` of these faults are tried together."""

    faults: tuple[str, ...]
    most: int
    runs: int


@dataclass(frozen=True)
class Requirements:
    """The limits in `[require]`, and the `designs` that the verdict is about."""

    designs: tuple[str, ...]
    completion: float
    false_alarms: float | None
    survives: int | None


@dataclass(frozen=True, eq=False)
class Study:
    """`settle` and `steps` count samples. `fingerprint` changes with anything that affects a run.

    `files` are those that it was read from. A reference is (times, values).
    """

    name: str
    files: tuple[str, ...]
    fingerprint: str
    model: Model
    steps: int
    settle: int
    weights: Floats  # (p + 1 + n,), by which every design's cost is counted
    bounds: Floats  # (p + 1 + n,)
    references: dict[str, Floats]
    parameters: tuple[Quantity, ...]
    designs: tuple[DesignSpec, ...]
    faults: dict[str, FaultSpec]
    disturbances: tuple[FaultSpec, ...]
    scenarios: tuple[Scenario, ...]
    indices: tuple[Index, ...]
    travel: Floats  # (2, p): the ends of the true actuators' travel
    word: Word
    persistent: bool
    search: SearchSpec
    require: Requirements

    def fault_specs(self, scenario: Scenario) -> tuple[FaultSpec, ...]:
        """Its faults, and then the disturbances."""
        return (*(self.faults[name] for name in scenario.faults), *self.disturbances)

    def quantities(self, scenario: Scenario) -> tuple[Quantity, ...]:
        own = (one for spec in self.fault_specs(scenario) for one in spec.quantities)
        return (*own, *self.parameters)

    def sweeps(self, scenario: Scenario) -> tuple[Quantity, ...]:
        return tuple(one for one in self.quantities(scenario) if one.law == "sweep")

    def flights(self, scenario: Scenario) -> int:
        """How many each design flies. Flight i is run i % runs at sweep point i // runs."""
        return math.prod(len(one.numbers) for one in self.sweeps(scenario)) * scenario.runs

    @property
    def time(self) -> Floats:
        return np.arange(self.steps, dtype=np.float64) * self.model.step
