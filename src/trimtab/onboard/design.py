"""A filter as it is built into a computer, and the mission on which it is judged."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.onboard import cells as names
from trimtab.onboard import multirate
from trimtab.onboard.cells import Cell
from trimtab.onboard.protection import Plan, extra_bits
from trimtab.onboard.riccati import LinearPlant, schedule, steady_gain
from trimtab.onboard.target import Target

GAINS = ("stored", "schedule", "computed")
UPSETS = ("transient", "persistent")

SETTLED = 1e-3  # The share of an upset's squared error that is left when it counts as forgotten.
SETTLINGS = 10  # in a window. An upset in the last part of one may not have shown its worst.


@dataclass(frozen=True, eq=False)
class Flight:
    """A nonlinear model and its true `inputs` (T, p), of which the last serve all later steps."""

    model: Model
    inputs: Floats


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """`state` is the one that is judged, over `steps` steps: by its mean squared error, or if
    there is a `bound` by the chance of leaving that. `doubles` is the share of two-bit upsets.
    With a `target` the filter is that one, and without it is the dense filter in float64. The
    mission is so many `windows` of those steps.
    """

    plant: LinearPlant | Flight
    cells: tuple[Cell, ...]
    state: int
    steps: int
    gains: str = "stored"
    persistent: bool = False
    doubles: float = 0.0
    bound: float | None = None
    target: Target | None = None
    windows: float = 1.0

    @property
    @abstractmethod
    def ideal_variance(self) -> float:
        """The judged state's mean squared error over the mission, with no rounding or upsets."""

    @property
    @abstractmethod
    def settling(self) -> int:
        """The steps that the filter takes to forget an upset."""

    @property
    def model(self) -> Model:
        return self.plant.model

    @property
    def periodic(self) -> bool:
        """Whether some steps go without some readings."""
        return multirate.is_multirate(self.model)

    @property
    def linear(self) -> "FilterDesign":
        """This design, where it is known to be linear, as one that is `centred` is."""
        assert isinstance(self, FilterDesign), "only a linear filter has matrices"
        return self

    @property
    def centred(self) -> bool:
        """Whether the error is the same wherever the truth lies, so that only it need be flown."""
        return False

    @property
    def constants(self) -> dict[str, Floats]:
        """The quantities that are the same at every step, before rounding."""
        return {}

    @cached_property
    def exposed(self) -> tuple[Cell, ...]:
        return tuple(cell for cell in self.cells if cell.exposed)

    @property
    def stationary(self) -> bool:
        """Whether the loss has a steady value, which the mission's length does not change."""
        steady = self.gains == "stored" and self.centred and not self.periodic
        return steady and not self.persistent and not self.bound

    @property
    def lead(self) -> int:
        """The first steps, which are not scored. A long mission starts once, not in each window."""
        return self.steps // SETTLINGS if self.windows > 1 else 0

    @property
    def repeats(self) -> float:
        """How many times over the mission holds the steps of a window that follow its `lead`."""
        return (self.windows * self.steps - self.lead) / (self.steps - self.lead)

    @property
    def solvable(self) -> bool:
        """Whether the moment equation gives the loss."""
        floating = any(cell.word.floating for cell in self.exposed)
        return self.stationary and not floating and not self.doubles

    @property
    def scrubbable(self) -> bool:
        return self.persistent and any(map(self.lasting, self.exposed))

    def lasting(self, cell: Cell) -> bool:
        """Whether the filter never writes this cell."""
        if cell.quantity == names.GAIN:
            return self.gains != "computed"
        return cell.quantity.startswith("constants")

    def scheduled(self, cell: Cell) -> bool:
        """Whether this cell stands for a word of its own at every step."""
        return cell.quantity == names.GAIN and self.gains == "schedule"

    def uniform(self, protection: str, scrub: int | None = None) -> Plan:
        return Plan((protection,) * len(self.exposed), scrub)

    def extra_bits(self, plan: Plan) -> int:
        return sum(
            extra_bits(protection, cell.word.bits) * (self.steps if self.scheduled(cell) else 1)
            for cell, protection in zip(self.exposed, plan.protections, strict=True)
        )

    def stored(self, quantity: str, values: Floats) -> Floats:
        """A quantity, or a schedule of gains, as its words hold it."""
        held = values.copy()
        for cell in self.cells:
            if cell.quantity == quantity:
                rounded = cell.word.round(values[cell.element])
                held[cell.element] = np.clip(rounded, *cell.word.range)
                if quantity in names.COVARIANCES:
                    held[cell.index[::-1]] = held[cell.index]
        return held


@dataclass(frozen=True, eq=False)
class FlightDesign(Design):
    """An extended filter. Its `ideal_variance` and `settling` are boundless until it is flown."""

    plant: Flight
    ideal_variance: float = 1e100
    settling: int = 10**9


@dataclass(frozen=True, eq=False)
class FilterDesign(Design):
    """A linear filter, of which the Riccati equation tells all."""

    plant: LinearPlant

    @property
    def centred(self) -> bool:
        if self.target:
            rest = (cell for cell in self.cells if cell.quantity != names.GAIN)
            exact = all(str(cell.word) == "float64" and not cell.exposed for cell in rest)
            return exact and self.gains != "computed" and not self.periodic
        return all(cell.quantity in (names.GAIN, *names.COVARIANCES) for cell in self.cells)

    @cached_property
    def _ideal(self) -> tuple[Floats, Floats]:
        if self.periodic:
            present = multirate.due(self.plant.model, self.steps)
            return multirate.run(self.plant, self.first_spread[0], present)[:2]
        if self.gains != "stored":
            return schedule(self.plant, self.steps)
        K = steady_gain(self.plant)
        return K[None], np.diag(self.covariance(K))[None]

    @cached_property
    def first_spread(self) -> tuple[Floats, Floats]:
        """The covariance (n, n) of the ideal filter's first prediction, and what rounding adds.

        A stored gain starts in its steady state.
        """
        plant, prior = self.plant, self.plant.model.definition.P0
        if self.gains != "stored":
            return prior, np.zeros_like(prior)
        if self.periodic:
            return multirate.steady(plant)[1], np.zeros_like(prior)
        spread = plant.predicted(self.covariance(self.ideal_gains[0]))
        return spread, plant.predicted(self.steady[1]) - spread

    @cached_property
    def onboard_gains(self) -> Floats:
        """(T, n, m), before rounding. Under periods they are not the ideal ones."""
        if self.target and names.GAIN in self.target.values:
            return self.target.values[names.GAIN]
        if self.periodic and self.gains == "stored":
            return multirate.steady(self.plant)[0][None]
        if self.periodic:
            return multirate.held(self.ideal_gains, multirate.due(self.model, self.steps))
        return self.ideal_gains

    @property
    def ideal_gains(self) -> Floats:
        """(T, n, m), before rounding. The last serves all later steps."""
        return self._ideal[0]

    @property
    def ideal_variance(self) -> float:
        variances = self._ideal[1][:, self.state]
        later = self.steps - max(len(variances), self.lead)
        total = variances[self.lead :].sum() + variances[-1] * later
        return float(total) / (self.steps - self.lead)

    @property
    def constants(self) -> dict[str, Floats]:
        plant = self.plant
        constants = {names.TRANSITION: plant.F, names.OBSERVATION: plant.H}
        if self.gains == "stored":
            constants[names.GAIN] = self.onboard_gains[0]
        if self.gains == "computed":
            constants |= {names.PROCESS_NOISE: plant.Q, names.MEASUREMENT_NOISE: plant.R}
        if self.target:
            constants |= {
                name: self.target.values[name] for name in constants if name != names.GAIN
            }
        return constants

    @cached_property
    def steady(self) -> tuple[Floats, Floats]:
        """The steady gain (n, m) as it is stored, and the covariance (n, n) that it gives."""
        K = self.stored(names.GAIN, self.ideal_gains[-1])
        return K, self.covariance(K)

    @cached_property
    def radius(self) -> float:
        """The factor by which the slowest error changes in a step, at the last gain."""
        if self.periodic:
            return multirate.radius(self.plant, self.stored(names.GAIN, self.onboard_gains[-1]))
        K = self.stored(names.GAIN, self.ideal_gains[-1])
        return float(np.abs(np.linalg.eigvals(self.plant.closed_loop(K) @ self.plant.F)).max())

    @property
    def settling(self) -> int:
        decay = -2 * math.log(np.clip(self.radius, 0.1, 1 - 1e-9))
        return math.ceil(-math.log(SETTLED) / decay) + len(self.plant.F)

    def covariance(self, K: Floats) -> Floats:
        """(n, n): the steady one of the estimate. An unstable gain `K` is blamed on its word."""
        P = self.plant.steady_covariance(K)
        if P is not None:
            return P
        ideal = self.ideal_gains[-1]
        gains = [cell for cell in self.cells if cell.quantity == names.GAIN and ideal[cell.index]]
        worst = max(gains, key=lambda cell: abs(K[cell.index] / ideal[cell.index] - 1))
        raise TrimtabError(
            f"word: {worst.word} is too short for the gain: {worst.name} is "
            f"{ideal[worst.index]:.3g} but is stored as {K[worst.index] + 0.0:.3g}, and the filter "
            "is unstable even without upsets; give the word more bits after the point"
        )
