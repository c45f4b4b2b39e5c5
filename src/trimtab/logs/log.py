"""The one record that every log format is read into."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.frames import Library, make_frame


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
    is `epoch` in Unix time. `aliases` are the name decoded in other code pages. `problem` says what
    could not be read; it is reported only if the column is used.
    """

    name: str
    values: Floats
    unit: str = ""
    whole: bool = False
    epoch: float | None = None
    aliases: tuple[str, ...] = ()
    problem: str = ""


@dataclass(frozen=True, eq=False)
class ParsedTable:
    """A table before any clock is applied to it. `empty_rows` counts those that were left out."""

    name: str
    columns: tuple[Column, ...]
    empty_rows: int = 0

    def values_at(self, place: int) -> Floats:
        return self.columns[place].values


@dataclass(frozen=True, eq=False)
class Log:
    """A flight log or a table of measurements.

    `format` is `ulog`, `dataflash`, `tlog` or `table`. `warnings` say what could not be read.
    `messages` are the autopilot's own, as (segment, time, text). `info` holds what the log says of
    itself, such as `firmware` and `vehicle`. `parameters` are the autopilot's, each as (segment,
    time, value): first its value at the start, then every change. `_tables` keeps each table file
    as it was written, so that `select` can put it on another clock; where it is set, `select` reads
    it, not `streams`.
    """

    name: str
    format: str
    streams: tuple[Stream, ...]
    warnings: tuple[str, ...] = ()
    messages: tuple[tuple[int, float, str], ...] = ()
    info: Mapping[str, str] = field(default_factory=dict)
    _tables: tuple[ParsedTable, ...] = field(default=(), repr=False)
    parameters: Mapping[str, tuple[tuple[int, float, float], ...]] = field(
        default_factory=dict, repr=False
    )

    def to_frame(
        self, library: Library = "polars", *, stream: str | None = None, instance: int = 0
    ) -> Any:
        """One stream, with `time` in seconds first, and `segment` last if the clock restarts."""
        names = list(dict.fromkeys(one.name for one in self.streams))
        name = names[0] if stream is None and len(names) == 1 else stream
        parts = [one for one in self.streams if (one.name, one.instance) == (name, instance)]
        if not parts:
            known = dict.fromkeys(f"{one.name}[{one.instance}]" for one in self.streams)
            raise TrimtabError(f"{self.name}: name a stream and an instance: {', '.join(known)}")
        sizes = [max(map(len, one.columns.values()), default=0) for one in parts]
        times = [one.time for one in parts if one.time is not None]
        columns = {"time": np.concatenate(times)} if times else {}
        for label in dict.fromkeys(label for one in parts for label in one.columns):
            blanks = (np.full(size, np.nan) for size in sizes)
            values = [
                one.columns.get(label, blank) for one, blank in zip(parts, blanks, strict=True)
            ]
            columns.setdefault(label, np.concatenate(values))
        if len(parts) > 1:
            columns.setdefault("segment", np.repeat([one.segment for one in parts], sizes))
        return make_frame(columns, library)
