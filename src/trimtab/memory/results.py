"""What `budget` returns."""

from dataclasses import dataclass, field
from typing import Any

from trimtab.frames import Library, frame_of_rows, plain
from trimtab.memory.baseline import Baseline
from trimtab.memory.campaign import Outcome
from trimtab.memory.intervals import Interval, columns
from trimtab.memory.limits import LossFunction
from trimtab.memory.recommend import Option
from trimtab.memory.response import Response

FORMAT = 1


@dataclass(frozen=True)
class CellSensitivity:
    """`bits` holds the loss for each unit of q, lowest bit first. `share` is of all the loss."""

    name: str
    word: str
    share: float
    bits: tuple[Interval, ...]


@dataclass(frozen=True)
class Chosen:
    """The user's own `protections`, by cell: the q that they allow, and the outcome at the rate."""

    protections: dict[str, str]
    extra_bits: int
    allowed: Interval
    outcome: Outcome | None


@dataclass(frozen=True, eq=False)
class Budget:
    """The upsets that a filter can take. The manual's page on memory explains each field.

    Times are in seconds, and rates are per bit and step.
    """

    model: str
    state: str
    unit: str
    loss: float
    bound: float | None
    gains: str
    upsets: str
    multi_bit: float
    step: float
    mission: float
    scrub: float | None
    seed: int
    method: str
    allowed: dict[str, float]
    allowed_interval: dict[str, tuple[float, float]]
    extra_bits: dict[str, int]
    stability_limit: dict[str, float | None] | None
    simulated: dict[str, Outcome | None]
    baseline: Baseline
    cells: tuple[CellSensitivity, ...]
    response: Response
    rate: float | None
    unprotected: Outcome | None
    options: tuple[Option, ...]
    chosen: Chosen | None
    warnings: tuple[str, ...]
    arithmetic: str | None
    _study: LossFunction = field(repr=False)

    @property
    def recommendation(self) -> Option | None:
        """None if no rate was given, or if no protection is enough."""
        return self.options[0] if self.options else None

    def to_dict(self) -> dict[str, Any]:
        """As `budget --json` prints it. An infinite loss becomes None."""
        response = {name: getattr(self.response, name) for name in ("flips", "peak", "failure")}
        rest = plain({"response": response, "recommendation": self.recommendation})
        return {"format": FORMAT, **plain(self), **rest}

    def to_frame(self, library: Library = "polars") -> Any:
        """A row for each `protection`: the rate `allowed`, its interval, and the `extra_bits`."""
        rows = [
            {"protection": name}
            | columns("allowed", Interval(q, *self.allowed_interval[name]))
            | {"extra_bits": self.extra_bits[name]}
            for name, q in self.allowed.items()
        ]
        return frame_of_rows(rows, library)
