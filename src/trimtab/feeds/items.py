"""What a feed delivers. Times are in seconds on the source's own clock."""

from collections.abc import Mapping
from enum import Enum, auto
from typing import NamedTuple

from trimtab.arrays import Floats


class Sample(NamedTuple):
    """For a user's model, in its units and order, NaN where missing. `line` is 0 in a replay."""

    time: float
    readings: Floats | list[float]
    inputs: Floats | list[float]
    line: int = 0


class Record(NamedTuple):
    """For the `flight` model, named as the streams and columns of a `Log` are."""

    stream: str
    instance: int
    time: float
    values: Mapping[str, float]


class Note(NamedTuple):
    """A warning. One that can recur has a `kind`, by which it is rate-limited."""

    text: str
    kind: str = ""


class Cue(Enum):
    RESTART = auto()  # What follows is on a new clock.
    LULL = auto()  # Nothing has come for a moment.


Item = Sample | Record | Note | Cue


def info_records(info: Mapping[str, str]) -> list[Record]:
    """`Log.info` as records, which hold only numbers: `airframe`, then all of it as `key=value`."""
    if "vehicle" not in info:
        return []
    outputs = enumerate(info.get("motor_outputs", "").split(), 1)
    values = {f"motor_{number}": float(output) for number, output in outputs}
    values["multirotor"] = float(info["vehicle"] == "multirotor")
    values["winged"] = float(info["vehicle"] in ("fixed_wing", "vtol"))
    entries = {f"{key}={text}": 1.0 for key, text in info.items()}
    return [Record("airframe", 0, 0.0, values), Record("info", 0, 0.0, entries)]
