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
class Column:
    """One column of a table, in the order of the file.

    `values` is (rows,), NaN where missing. `unit` is the entry in a row of units. `whole` says that
    no value was written with a fraction. Dates are held as seconds since the first of them, which
    is `epoch` in Unix time. `aliases` are the name as other code pages would spell it. `problem`
    says what could not be read, for whoever uses the column.
    """

    name: str
    values: Floats
    unit: str = ""
    whole: bool = False
    epoch: float | None = None
    aliases: tuple[str, ...] = ()
    problem: str = ""


@dataclass(frozen=True, eq=False)
class Table:
    """A table before any clock is applied to it. `empty_rows` counts those that were left out."""

    name: str
    columns: tuple[Column, ...]
    empty_rows: int = 0


@dataclass(frozen=True, eq=False)
class Log:
    """A flight log or a table of measurements.

    `format` is `ulog`, `dataflash`, `tlog` or `table`. `warnings` say what could not be read.
    `messages` are the autopilot's own, as (segment, time, text). `info` holds what the log says of
    itself, such as `firmware` and `vehicle`. `tables` keeps each table file as it was written, so
    that `select` can put it on another clock; where it is set, `select` reads it, not `streams`.
    """

    name: str
    format: str
    streams: tuple[Stream, ...]
    warnings: tuple[str, ...] = ()
    messages: tuple[tuple[int, float, str], ...] = ()
    info: Mapping[str, str] = field(default_factory=dict)
    tables: tuple[Table, ...] = ()
