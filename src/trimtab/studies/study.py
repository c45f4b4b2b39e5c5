"""A study, checked and ready to fly. Times are in seconds."""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.control.assembly import Options
from trimtab.control.goal import Goal
from trimtab.model import Model
from trimtab.onboard.words import Word
from trimtab.simulation.injector import DRIVER
from trimtab.studies.factories import Factory

NO_FAULT = "none"  # The scenario that every study has

DesignKind = Literal["lqg", "tolerant", "ideal", "python"]


@dataclass(frozen=True)
class Quantity:
    """A number that is fixed, swept, or drawn for each run. `numbers` are as in the file."""

    name: str
    law: str
    numbers: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class FaultSpec:
    """A fault or a disturbance, at `place` and `index` as in `simulation.injector`.

    The drivers are the plant's inputs, its declared faults, and a term in each state's equation.
    `suspects` are those of the controller that it would be right to name. `levels` (K, 2) and
    `chain` (K + 1, K) are a noise scale's.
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
    period: Quantity | None  # of a sine, or the time constant of coloured noise
    phase: Quantity | None

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        own = self.size, self.start, self.end, self.lasts, self.period, self.phase
        return tuple(filter(None, own))


@dataclass(frozen=True)
class Imperfection:
    """The `key` of some `columns` of the plant: its "actuators", "sensors" or "saturation"."""

    part: str
    key: str
    columns: tuple[int, ...]
    quantity: Quantity


@dataclass(frozen=True, eq=False)
class DesignSpec:
    """A controller to fly: a built-in one with its `options`, or a user's from its `factory`."""

    name: str
    kind: DesignKind
    goal: Goal
    options: Options
    factory: Factory | None = None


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
    """`runs` are flown at each point of the sweep, on the same noise at every point.

    The search for margins adds a `delay`, in steps, to every actuator, and multiplies its `gain`.
    """

    name: str
    faults: tuple[str, ...]
    runs: int
    delay: int = 0
    gain: float = 1.0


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

    `origin` starts its messages, and `files` are those that it was read from, its own first. The
    designs are built from `model`, which is linear, and fly `plant`. A reference is (times,
    values).
    """

    name: str
    origin: str
    files: tuple[str, ...]
    fingerprint: str
    model: Model
    plant: Model
    places: Ints  # (n,): of the model's states among the plant's, or -1
    imperfections: tuple[Imperfection, ...]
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
    margins: tuple[Scenario, ...]  # in which they are searched for
    require: Requirements

    @property
    def all_faults(self) -> tuple[FaultSpec, ...]:
        return (*self.faults.values(), *self.disturbances)

    @property
    def terms(self) -> tuple[int, ...]:
        """The drivers past the inputs that any fault acts on, counted from there."""
        p, driven = len(self.model.inputs), (one for one in self.all_faults if one.place == DRIVER)
        return tuple(sorted({one.index - p for one in driven if one.index >= p}))

    def fault_specs(self, scenario: Scenario) -> tuple[FaultSpec, ...]:
        """Its faults, and then the disturbances."""
        return (*(self.faults[name] for name in scenario.faults), *self.disturbances)

    def quantities(self, scenario: Scenario) -> tuple[Quantity, ...]:
        own = (one for spec in self.fault_specs(scenario) for one in spec.quantities)
        return (*own, *self.parameters, *(one.quantity for one in self.imperfections))

    def sweeps(self, scenario: Scenario) -> tuple[Quantity, ...]:
        return tuple(one for one in self.quantities(scenario) if one.law == "sweep")

    def flights(self, scenario: Scenario) -> int:
        """How many each design flies. Flight i is run i % runs at sweep point i // runs."""
        return math.prod(len(one.numbers) for one in self.sweeps(scenario)) * scenario.runs

    @property
    def time(self) -> Floats:
        return np.arange(self.steps, dtype=np.float64) * self.model.step
