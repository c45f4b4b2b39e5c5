"""Named columns of any log, side by side on one clock."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from pathlib import PurePath

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError, located, quoted
from trimtab.logs.log import Column, Log, ParsedTable, Stream
from trimtab.logs.tables.build import distinct_names
from trimtab.logs.tables.names import best_matches
from trimtab.logs.tables.timing import UNITS, Timing, find_timing


@dataclass(frozen=True, eq=False)
class Samples:
    """One segment of the clock.

    `time` is (rows,) in seconds and never decreases; it is None if the table has no time column.
    `values` is (rows, columns), NaN where missing. `found` says which columns the log has.
    `warnings` concern this selection; those of reading the file are in `Log.warnings`.
    """

    time: Floats | None
    values: Floats
    found: tuple[bool, ...]
    warnings: tuple[str, ...]
    segment: int


@dataclass(frozen=True, eq=False)
class _Source:
    """Columns that share their rows: a table, or the segments of one stream."""

    name: str
    origin: ParsedTable | tuple[Stream, ...]


@dataclass(frozen=True, eq=False)
class _NamedColumn:
    """A column and every name that selects it, the canonical one first."""

    names: tuple[str, ...]
    source: _Source
    column: Column | str


def column_names(log: Log) -> tuple[str, ...]:
    """The names that `select` finds, in the order of the file."""
    return tuple(dict.fromkeys(entry.names[0] for entry in _entries(log)))


def select(
    log: Log,
    columns: Sequence[str],
    *,
    time_column: str | None = None,
    time_unit: str | None = None,
    step: float | None = None,
) -> tuple[Samples, ...]:
    """The named columns, for each segment of the clock.

    Names match regardless of case and spaces. An autopilot's are like `baro.height` and
    `baro[1].height`. Tables and streams are joined on the union of their times. `time_column` and
    `time_unit` (s, ms, us or ns) override what a table says of itself. `step`, the expected sample
    period in seconds, settles the unit of whole-number times that state none.
    """
    if time_unit is not None and time_unit not in UNITS:
        raise TrimtabError(f'unknown time unit {quoted(time_unit)}; use "s", "ms", "us" or "ns"')
    entries, warnings = _entries(log), list[str]()
    chosen = [_choose(name, entries) for name in columns]
    used = [entry for group in chosen for entry in group] or entries[:1]
    tables = dict.fromkeys(one.source for one in used if isinstance(one.source.origin, ParsedTable))
    timings = _on_one_clock({one: _timing(one, time_column, time_unit, step) for one in tables})
    for source, timing in timings.items():
        warnings += [f"{source.name}: " * (len(log._tables) > 1) + one for one in timing.warnings]
    for group in chosen:
        warnings += _column_warnings(group, entries)
    parts = {entry: _parts(entry, timings.get(entry.source)) for entry in used}
    segments = sorted({segment for part in parts.values() for segment in part}) or [0]
    found, notes = tuple(map(bool, chosen)), tuple(dict.fromkeys(warnings))
    result = []
    for segment in segments:
        present = {entry: part[segment] for entry, part in parts.items() if segment in part}
        time, values = _join(present, chosen)
        result.append(Samples(time, values, found, notes, segment))
    return tuple(result)


def _entries(log: Log) -> list[_NamedColumn]:
    entries = []
    for table in log._tables:
        source, stem = _Source(table.name, table), PurePath(table.name).stem
        for name, column in zip(distinct_names(table), table.columns, strict=True):
            aliases = column.aliases if name == column.name else ()
            qualified = (f"{stem}.{name}",) * (len(log._tables) > 1)
            entries.append(_NamedColumn((name, *aliases, *qualified), source, column))
    groups: dict[tuple[str, int], list[Stream]] = defaultdict(list)
    for stream in log.streams:
        if stream.name not in (table.name for table in log._tables):
            groups[stream.name, stream.instance].append(stream)
    for (name, instance), streams in groups.items():
        source = _Source(name, tuple(streams))
        for label in dict.fromkeys(label for stream in streams for label in stream.columns):
            names = [f"{name}.{label}"] * (instance == 0) + [f"{name}[{instance}].{label}"]
            entries.append(
                _NamedColumn((*[label] * (log.format == "table"), *names), source, label)
            )
    return entries


def column_index(log: Log, name: str) -> int | None:
    """The place of the column that `select` takes for `name`, in a log that is one table."""
    entries = _entries(log)
    return next(map(entries.index, _choose(name, entries)), None)


def _choose(name: str, entries: Sequence[_NamedColumn]) -> Sequence[_NamedColumn]:
    matches = [entries[at] for at in best_matches(name, [entry.names for entry in entries])]
    for one, other in combinations(matches, 2):
        if one.source is other.source:
            raise TrimtabError(
                f"{one.source.name}: {quoted(name)} could be {quoted(one.names[0])} or "
                f"{quoted(other.names[0])}; spell it exactly as one of them"
            )
    return matches


def _timing(source: _Source, name: str | None, unit: str | None, step: float | None) -> Timing:
    assert isinstance(source.origin, ParsedTable)
    with located(source.name):
        return find_timing(source.origin, name, unit, step)


def _on_one_clock(timings: dict[_Source, Timing]) -> dict[_Source, Timing]:
    """Shift tables of dates, which each count from their own first row, to a common epoch."""
    for (one, first), (other, second) in combinations(timings.items(), 2):
        if len(first.segments) != len(second.segments) or (
            (first.epoch is None) != (second.epoch is None)
        ):
            raise TrimtabError(
                f"{one.name} and {other.name} are not on one clock: their restarts or their kinds "
                "of time differ; merge only files of one flight, with the same kind of time column"
            )
    start = min((one.epoch for one in timings.values() if one.epoch is not None), default=0.0)
    return {
        source: replace(timing, time=np.round(timing.time + (timing.epoch - start), 6))
        if len(timings) > 1 and timing.time is not None and timing.epoch is not None
        else timing
        for source, timing in timings.items()
    }


def _column_warnings(
    group: Sequence[_NamedColumn], entries: Sequence[_NamedColumn]
) -> Iterator[str]:
    for entry in group:
        if isinstance(entry.column, str):
            continue
        name, problem = entry.names[0], entry.column.problem
        if problem and np.isnan(entry.column.values).all():
            raise TrimtabError(f"{entry.source.name}: column {quoted(name)}: {problem}")
        if problem:
            yield f"column {quoted(name)}: {problem}"
        if any(one.names[0] == f"{name}#2" and one.source is entry.source for one in entries):
            yield (
                f"more than one column is named {quoted(name)}; the first is used, "
                f"and the second answers to {quoted(f'{name}#2')}"
            )


_Part = tuple[Floats | None, Floats]


def _parts(entry: _NamedColumn, timing: Timing | None) -> dict[int, _Part]:
    """The times and values of a column, by segment."""
    column, origin = entry.column, entry.source.origin
    if isinstance(column, str):
        assert not isinstance(origin, ParsedTable)
        streams = (one for one in origin if column in one.columns)
        return {one.segment: (one.time, one.columns[column]) for one in streams}
    assert timing is not None
    return {
        segment: (None if timing.time is None else timing.time[rows], column.values[rows])
        for segment, rows in enumerate(timing.segments)
    }


def _join(parts: dict[_NamedColumn, _Part], chosen: Sequence[Sequence[_NamedColumn]]) -> _Part:
    clocks = {entry.source: part for entry, part in parts.items()}
    time: Floats | None
    if len(clocks) == 1:
        ((source, (time, first)),) = clocks.items()
        rows, count = {source: np.arange(len(first))}, len(first)
    else:
        time, rows = _union({source: time for source, (time, _) in clocks.items()})
        count = len(time)
    values = np.full((count, len(chosen)), np.nan)
    for index, group in enumerate(chosen):
        present = [entry for entry in group if entry in parts]
        for one, other in combinations(present, 2):
            _check_apart(one, other, rows)
        for entry in present:
            values[rows[entry.source], index] = parts[entry][1]
    return time, values


def _union(clocks: dict[_Source, Floats | None]) -> tuple[Floats, dict[_Source, Ints]]:
    """Every time as often as any one source repeats it, and each source's rows among them."""
    times = {}
    for source, time in clocks.items():
        if time is None:
            raise TrimtabError(f'{source.name}: no time column to merge by; name it "time"')
        times[source] = time
    distinct = np.unique(np.concatenate([np.empty(0), *times.values()]))
    slots = {source: np.searchsorted(distinct, time) for source, time in times.items()}
    repeats = np.zeros(len(distinct), dtype=np.int64)
    for slot in slots.values():
        repeats = np.maximum(repeats, np.bincount(slot, minlength=len(distinct)))
    starts = np.cumsum(repeats) - repeats
    rows = {
        source: starts[slot] + np.arange(len(slot)) - np.searchsorted(slot, slot)
        for source, slot in slots.items()
    }
    return np.repeat(distinct, repeats), rows


def _check_apart(one: _NamedColumn, other: _NamedColumn, rows: dict[_Source, Ints]) -> None:
    """Refuse one column name in two files that overlap in time: those are different sensors."""
    first, second = rows[one.source], rows[other.source]
    if first.size and second.size and first[0] < second[-1] and second[0] < first[-1]:
        raise TrimtabError(
            f"both {one.source.name} and {other.source.name} have a column "
            f"{quoted(one.names[0])}; rename one, or ask for {quoted(one.names[-1])}"
        )
