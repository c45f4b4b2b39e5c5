"""What the monitor says. Times are in seconds on the source's own clock."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from trimtab.arrays import Floats
from trimtab.detection.results import Finding
from trimtab.frames import plain

Health = Literal["healthy", "suspect", "failed", "recovered"]


@dataclass(frozen=True)
class Event:
    """A finding, raised or cleared by the sample at `time`.

    `number` counts the findings from 1. One that is raised again, with another source, kind or
    severity, keeps its number and replaces what was said before. `action` is what the monitor has
    done about it, and `redundancy` what is left. The finding's `p_value` is the chance that a
    healthy hour, under the model, shows as much, and its `follows` is its cause's `number` less 1.
    """

    event: Literal["raised", "cleared"]
    time: float
    number: int
    finding: Finding
    action: str
    redundancy: str

    def to_dict(self) -> dict[str, Any]:
        """The event and its finding as one object in JSON's own types."""
        fields = plain(self)
        head = {name: fields.pop(name) for name in ("event", "time", "number")}
        return {**head, **fields.pop("finding"), **fields}


class Status(NamedTuple):
    """After one sample: the estimate, `mean` (n,) and `covariance` (n, n), with the faults taken
    out; the `health` of each source that is being checked; and what is new."""

    time: float
    mean: Floats
    covariance: Floats
    health: Mapping[str, Health]
    events: tuple[Event, ...] = ()
    warnings: tuple[str, ...] = ()
