"""What a fleet's history says. A flight's *place* is its index in `Aircraft.flights`."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from trimtab.detection.results import Margin, Motor, Verdict
from trimtab.frames import Library, make_frame, plain

FORMAT = 1


@dataclass(frozen=True)
class Flown:
    """One flight of `duration` seconds, with its log's `verdict`. `date` is UTC at the take-off.

    After a crash, `cause` is the source at fault, as in `motor[2]`, or `commanded` or `unknown`.
    """

    log: str
    date: str | None
    duration: float
    ending: Literal["landed", "crash", "in flight"]
    cause: str | None
    verdict: Verdict
    margins: tuple[Margin, ...]
    motors: tuple[Motor, ...]


@dataclass(frozen=True)
class Change:
    """What was different in the `flight` at this place from the flight before it.

    `firmware`, where it changed, and each of `parameters` is the old value and the new.
    """

    flight: int
    firmware: tuple[str, str] | None
    parameters: dict[str, tuple[float, float]]


@dataclass(frozen=True)
class Trend:
    """A `step` or a `drift` over the flights from the place `first` to `last`.

    `name` is a margin's; or `motor`, with its number as `instance`; or `load`, where the motors'
    shares have moved but no one motor explains it. It goes from `before` to `after`, in `unit`.
    `p_value` is the chance that a steady aircraft's whole history shows as much.
    """

    name: str
    instance: int | None
    kind: Literal["step", "drift"]
    first: int
    last: int
    before: float
    after: float
    unit: str
    worse: bool
    p_value: float
    description: str


@dataclass(frozen=True)
class Aircraft:
    """`logs` and `flights` are in order of date. `checked` names the series that were tested."""

    id: str | None
    kind: str | None
    frame: str | None
    hours: float
    logs: tuple[str, ...]
    flights: tuple[Flown, ...]
    changes: tuple[Change, ...]
    trends: tuple[Trend, ...]
    checked: tuple[str, ...]
    warnings: tuple[str, ...]


@dataclass(frozen=True)
class History:
    """`false_alarm` is the chance that one steady aircraft gets any trend."""

    false_alarm: float
    aircraft: tuple[Aircraft, ...]

    def to_dict(self) -> dict[str, Any]:
        """As `diagnose --history` writes it."""
        return {"format": FORMAT, **plain(self)}

    def to_frame(self, library: Library = "polars") -> Any:
        """A row for each flight, with a column for each margin and for each motor's load."""
        flown = [(one.id, flight) for one in self.aircraft for flight in one.flights]
        columns: dict[str, Any] = {"aircraft": np.array([name or "" for name, _ in flown], str)}
        for name in ("log", "date", "ending", "cause", "verdict"):
            columns[name] = np.array([getattr(one, name) or "" for _, one in flown], str)
        columns["duration"] = np.array([one.duration for _, one in flown], float)
        rows = [
            {margin.name: margin.value for margin in one.margins}
            | {f"load_{motor.number}": motor.load for motor in one.motors}
            for _, one in flown
        ]
        for name in dict.fromkeys(name for row in rows for name in row):
            columns[name] = np.array([row.get(name, np.nan) for row in rows], float)
        return make_frame(columns, library)
