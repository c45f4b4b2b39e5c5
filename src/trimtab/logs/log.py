"""The one record that every log format is read into."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from trimtab.arrays import Floats


@dataclass(frozen=True, eq=False)
class Stream:
    """Columns that share their time stamps: a table, or one topic of one sensor.

    `time` is in seconds on the log's own clock, finite and never decreasing. It is None only in a
    table with no recognised time column. Each column has one value a row, NaN where it is missing.
    `segment` counts the restarts of the clock before these rows.
    """

    name: str
    time: Floats | None
    columns: Mapping[str, Floats]
    instance: int = 0
    segment: int = 0


@dataclass(frozen=True, eq=False)
class Log:
    """A flight log or a table of measurements.

    `format` is `ulog`, `dataflash`, `tlog` or `table`. `warnings` say what could not be read.
    `messages` are the autopilot's own, as (segment, time, text). `info` holds what the log says of
    itself, such as `firmware` and `vehicle`.
    """

    name: str
    format: str
    streams: tuple[Stream, ...]
    warnings: tuple[str, ...] = ()
    messages: tuple[tuple[int, float, str], ...] = ()
    info: Mapping[str, str] = field(default_factory=dict)
