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
