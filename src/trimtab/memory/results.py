"""What `budget` returns."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from trimtab.memory.baseline import Baseline
from trimtab.memory.campaign import Outcome
from trimtab.memory.estimates import Estimate
from trimtab.memory.recommend import Option
from trimtab.memory.response import Response
from trimtab.memory.study import Study

FORMAT = 1


@dataclass(frozen=True)
class WordSensitivity:
    """`bits` holds the loss for each unit of q, lowest bit first. `share` is of all the loss."""

    name: str
    word: str
    share: float
    bits: tuple[Estimate, ...]


@dataclass(frozen=True)
class Chosen:
    """The user's own `protections`, by word: the q that they allow, and the outcome at the rate."""

    protections: dict[str, str]
    extra_bits: int
    allowed: Estimate
    outcome: Outcome | None


@dataclass(frozen=True, eq=False)
class Budget:
    """The upsets that a filter can take. The manual's page on memory explains each field.

    Times are in seconds, and rates are per bit and step. `study` is private to Trimtab.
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
    words: tuple[WordSensitivity, ...]
    response: Response
    rate: float | None
    unprotected: Outcome | None
    options: tuple[Option, ...]
    chosen: Chosen | None
    warnings: tuple[str, ...]
    study: Study = field(repr=False)

    @property
    def recommendation(self) -> Option | None:
        """None if no rate was given, or if no protection is enough."""
        return self.options[0] if self.options else None

    def to_dict(self) -> dict[str, Any]:
        """As `budget --json` prints it. An infinite loss becomes None."""
        fields = {name: value for name, value in vars(self).items() if name != "study"}
        response = self.response
        fields["response"] = {
            "flips": response.flips,
            "peak": response.peak,
            "failure": response.failure,
        }
        fields["recommendation"] = self.recommendation
        return {"format": FORMAT} | {name: _plain(value) for name, value in fields.items()}


def _plain(value: Any) -> Any:
    if hasattr(value, "__dataclass_fields__"):
        value = asdict(value)
    if isinstance(value, dict):
        return {name: _plain(one) for name, one in value.items()}
    if isinstance(value, tuple):
        return [_plain(one) for one in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
