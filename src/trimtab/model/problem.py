"""A model laid over one stretch of data: what the filter and the fault tests work on."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

from trimtab.arrays import Floats
from trimtab.model.attitudes import NO_ATTITUDES, References
from trimtab.model.system import Effects, System

Role = Literal["sensor", "input", "term", "parameter"]


@dataclass(frozen=True)
class Suspect:
    """Something that can fail. `source` is its device, or else its own name, as `channel` is.

    An error is a fault, and not a notice, if it passes `tolerance` by `margin` of its own standard
    deviations, and would also pass it when spread over `patience` seconds. Its thresholds,
    in χ², are `caution` times the model's own; a channel that is taken on trust has infinity.
    """

    source: str
    channel: str
    role: Role
    unit: str = ""
    column: int | None = None  # its place among the sensors, or among the inputs
    tolerance: float = 0.0
    advice: str = ""
    instance: int | None = None
    noise: float = 0.0  # of one sample of an input; zero for a command
    patience: float = 0.0
    margin: float = 0.0
    scalable: bool = True  # false where the model already allows for errors of scale
    limit: float = math.inf  # the largest error that is possible
    caution: float = 1.0
    sizes: tuple[float, float] = (-math.inf, math.inf)  # between which an error is looked for
    lasts: float = 0.0  # s: a shorter error is not looked for

    @property
    def is_trusted(self) -> bool:
        return self.caution == math.inf

    @property
    def is_command(self) -> bool:
        """An input with no noise is what an actuator was told, and so its faults are that one's."""
        return self.role == "input" and self.noise == 0

    @property
    def is_measured_input(self) -> bool:
        return self.role == "input" and self.noise > 0


@dataclass(frozen=True, eq=False)
class Problem:
    """A linear system, its data and its suspects, over N samples at `time` (N,), in seconds.

    `readings` (N, m) and `inputs` (N, p) are as logged, NaN where there is no sample. `y` (N, m) is
    what the filter takes: the readings, less every term that does not multiply the state.
    `effects` has one entry a suspect, signed so that a size is reading minus truth for a sensor or
    an input, the unknown term itself for a term, and the change in value for a parameter.
    `states` names the model's own states; the system may have further ones after them. Where the
    system only approximates a nonlinear model, `rebuild` linearises that again for other
    readings, inputs and `Measurements.slack`. An attitude is its error from `references` among the
    states, and its angles among the readings: see `attitudes`.
    """

    time: Floats
    system: System
    y: Floats
    readings: Floats
    inputs: Floats
    effects: Effects
    suspects: tuple[Suspect, ...]
    states: tuple[str, ...]
    state_units: tuple[str, ...]
    rebuild: "Callable[[Floats, Floats, Floats | None], Problem] | None" = None
    references: References = NO_ATTITUDES
    uncertain: bool = False  # Some further states are the errors of a stated uncertainty.
