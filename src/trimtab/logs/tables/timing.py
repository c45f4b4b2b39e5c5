"""Putting a table on its clock: which column is time, in what unit, and in what order."""

import math
from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError, quoted, suggest
from trimtab.logs.clock import label_segments, typical_step
from trimtab.logs.log import Column, ParsedTable
from trimtab.logs.tables.clocks import (
    DAY,
    SPREADSHEET_1970,
    Clock,
    Part,
    TimeScale,
    day_part,
    fields_of,
    fraction_part,
    is_day,
    is_time_of_day,
    packed_digits,
    packed_warning,
    unread_date,
    week_part,
)
from trimtab.logs.tables.names import TICKS, best_matches, is_time_of_week, stated_unit, time_rank
from trimtab.logs.wording import counted, restart_warning

UNITS = ("s", "ms", "us", "ns")
_UNIX_TIMES = (9.4e8, 4.2e9)  # s: the years 2000 to 2100
_DAYS_TO_1970 = {"a spreadsheet's": SPREADSHEET_1970, "Julian": 2440587.5}
_NEAR = 20.0  # A step within this factor of the expected one picks the unit; units are 1000 apart.


class NoStamps(TrimtabError):
    """The time column holds no time, or none yet."""


@dataclass(frozen=True, eq=False)
class Timing:
    """`time` is in seconds for every row of the table, and `segments` are rows in order of time.

    `epoch` is the Unix time at which `time` is 0, where the table gives dates.
    """

    time: Floats | None
    segments: tuple[Ints, ...]
    epoch: float | None = None
    warnings: tuple[str, ...] = ()


def find_timing(
    table: ParsedTable, name: str | None = None, unit: str | None = None, step: float | None = None
) -> Timing:
    """`name` and `unit` override what the table says; `step` is the expected period in seconds."""
    clock = find_clock(table, name, unit, step)
    if clock is None:
        left_out = f"there is no time column, and {counted(table.empty_rows, 'empty row')} "
        left_out += "left out; write NaN for a missing sample"
        rows = np.arange(len(table.columns[0].values))
        return Timing(None, (rows,), warnings=(left_out,) * bool(table.empty_rows))
    time, warnings = clock.seconds(table.values_at), clock.warnings
    _check_order(clock.name, time)
    labels = label_segments(time)
    if dropped := int((labels < 0).sum()):
        warnings.append(f"dropped {counted(dropped, 'row')} with missing or wild time stamps")
    segments = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    if len(segments) > 1:
        warnings.append(restart_warning(len(segments)))
    if back := sum(int((np.diff(time[rows]) < 0).sum()) for rows in segments):
        warnings.append(f"time steps back {counted(back, 'time')}; the rows are put in order")
    ordered = tuple(rows[np.argsort(time[rows], kind="stable")] for rows in segments)
    return Timing(time, ordered, clock.epoch, tuple(warnings))


def find_clock(
    table: ParsedTable, name: str | None, unit: str | None, step: float | None
) -> Clock | None:
    """How the rows give their time, as far as these show it. It has yet to be given any."""
    clock = _clock_of(table, name, unit, step)
    daily = clock and clock.epoch is not None and clock.epoch < DAY
    if clock and daily and (date := unread_date(table)):
        clock.warnings.append(
            f"column {quoted(date.name)} is not read as dates, so a pause of over a day is "
            "missed; write them as 2024-05-31"
        )
    return clock


def _clock_of(
    table: ParsedTable, name: str | None, unit: str | None, step: float | None
) -> Clock | None:
    column, fields = find_time_column(table, name), fields_of(table)
    if column is not None:
        column = _main_column(table, column, named=name is not None)
    if _has_minutes(table, fields) and (column is None or _is_field(table, column, fields)):
        return _counted_from_start(table, _clock_of_fields(table, fields))
    if column is None:
        return None
    if not np.isfinite(column.values).any():
        raise NoStamps(f"time column {quoted(column.name)}: {column.problem or 'it is empty'}")
    clock, days = Clock(quoted(column.name), table.columns.index(column)), day_part(table, fields)
    stated = unit or stated_unit(column.unit) or stated_unit(column.name)
    plain = column.epoch is None and stated in (None, "s")
    fraction = fraction_part(table, column) if plain or column.epoch is not None else None
    clock.parts = (fraction,) if fraction else ()
    if plain and (packed := packed_digits(column, dated=days is not None)) is not None:
        clock.packed, clock.warnings = packed, [packed_warning(clock.name)]
        if days and np.nanmedian(column.values) < 24e4 * 10**packed:
            clock.parts += (days,)
        return _counted_from_start(table, clock)
    if days and is_time_of_day(column):
        # The column was counted on through midnight, which the date now does.
        epoch, at = column.epoch or 0.0, clock.place
        clock.parts += (days, lambda read: epoch - (read(at) + epoch + 1e-6) // DAY * DAY)
    elif days and plain and _is_second_of_day(column.values, deepcopy(days)(table.values_at)):
        clock.parts += (days,)
        return _counted_from_start(table, clock)
    if clock.parts and column.epoch is not None:
        return _counted_from_start(table, clock)
    if fraction:
        column = replace(column, values=column.values + fraction(table.values_at))
    counter = Clock(clock.name, 0, step=typical_step(column.values[np.isfinite(column.values)]))
    counts = counter.seconds(lambda _: column.values)
    wraps = 2 * (np.diff(counts) < 0).sum() < (np.diff(column.values) < 0).sum()
    _check_order(clock.name, counts if wraps else column.values)  # before steps tell its unit
    clock.scale, clock.epoch, clock.warnings = _find_scale(column, "s" if fraction else unit, step)
    clock.step = counter.step / clock.scale.ticks
    if "week" in fields and is_time_of_week(column.name):
        clock.parts += (week_part(table, fields["week"]),)
    clock.may_pack = plain and not fraction and clock.scale in (TimeScale(), TimeScale(1e3))
    return clock


def _is_second_of_day(seconds: Floats, days: Floats) -> bool:
    """Time since the start runs on through midnight, and no other change of date leaves it so."""
    passed = np.diff(days)
    broken = (passed > DAY) | ((passed > 0) & (np.diff(seconds) < 0))
    return bool(broken.any() and np.nanmax(seconds) <= DAY)


def _main_column(table: ParsedTable, column: Column, *, named: bool) -> Column:
    """The one with the seconds, where `column` holds only the date or a second's fraction."""
    others = [one for one in table.columns if one is not column and not is_day(one)]
    if is_day(column):
        return next(filter(is_time_of_day, others), column)
    alone = ParsedTable(table.name, (column,))
    clocks = (one for one in others if one.epoch is not None or time_rank(one.name) is not None)
    return next((one for one in clocks if not named and fraction_part(alone, one)), column)


def _has_minutes(table: ParsedTable, fields: dict[str, int]) -> bool:
    """With no hour beside it, `min` may be a minimum, unless it counts up as the seconds wrap."""
    if "hhmm" in fields or {"hour", "minute"} <= fields.keys():
        return True
    if not {"minute", "second"} <= fields.keys():
        return False
    minutes, seconds = (table.columns[fields[key]] for key in ("minute", "second"))
    agree = (np.diff(minutes.values) != 0) == (np.diff(seconds.values) < 0)
    counts = minutes.whole and np.nanmax(seconds.values) < 61
    return bool(counts and agree.sum() >= 0.95 * agree.size)


def _is_field(table: ParsedTable, column: Column, fields: dict[str, int]) -> bool:
    """Whether a column is only a piece of the time, beside the hour and the minute."""
    place = table.columns.index(column)
    if place == fields.get("second"):
        return bool(np.nanmedian(column.values) < 61)
    if place in fields.values():
        return column.epoch is None or is_day(column)
    alone = ParsedTable(table.name, (column,))
    return "second" in fields and bool(fraction_part(alone, table.columns[fields["second"]]))


def _clock_of_fields(table: ParsedTable, fields: dict[str, int]) -> Clock:
    minute = fields["minute" if "minute" in fields else "hhmm"]
    place = fields.get("second", minute)

    def minutes(read: Callable[[int], Floats]) -> Floats:
        if "minute" not in fields:
            return read(minute) // 100 * 60 + read(minute) % 100
        return read(minute) + (60 * read(fields["hour"]) if "hour" in fields else 0)

    parts: list[Part | None] = [day_part(table, fields)]
    if place == minute:  # The column itself is counted once more, as seconds.
        parts.append(lambda read: 60 * minutes(read) - read(minute))
    else:
        parts.append(lambda read: 60 * minutes(read))
        parts.append(fraction_part(table, table.columns[place]))
    return Clock(quoted(table.columns[place].name), place, parts=tuple(filter(None, parts)))


def _counted_from_start(table: ParsedTable, clock: Clock) -> Clock:
    """A clock of dates or times of day, with 0 s at its first stamp that is not wild."""
    stamps = deepcopy(clock).seconds(table.values_at)
    stamps = stamps[np.isfinite(stamps)]
    if not stamps.size:
        raise NoStamps(f"time column {clock.name}: no row has both a date and a time")
    first = float(stamps[np.argmax(np.abs(stamps - np.median(stamps)) < 365 * DAY)])
    own = table.columns[clock.place]
    epoch = first + (own.epoch or 0) * (len(clock.parts) < 2)
    return replace(clock, scale=TimeScale(1.0, first, 6), epoch=epoch, step=typical_step(stamps))


def find_time_column(table: ParsedTable, name: str | None) -> Column | None:
    if name is None:
        return _recognised(table)
    found = best_matches(name, [(one.name, *one.aliases) for one in table.columns])
    if not found:
        hint = suggest(name, (one.name for one in table.columns))
        raise TrimtabError(f"no time column {quoted(name)}; {hint}")
    return table.columns[found[0]]


def _recognised(table: ParsedTable) -> Column | None:
    """The column whose name says time most plainly, among those that rise if any does."""
    ranked = []
    for index, column in enumerate(table.columns):
        ranks = [time_rank(name) for name in (column.name, *column.aliases)]
        if column.epoch is not None or column.unit.strip("()[] ") in UNITS:
            ranks.append(2)
        rank = min((one for one in ranks if one is not None), default=None)
        if rank is None:
            continue
        steps = np.diff(column.values[np.isfinite(column.values)])
        up, down = int((steps > 0).sum()), int((steps < 0).sum())
        ordered = max(up, down) > 4 * min(up, down) if rank < 2 else up > 20 * down
        if ordered or rank == 0 or column.name == "t":
            ranked.append((not ordered, rank, index))
    return table.columns[min(ranked)[2]] if ranked else None


def _check_order(name: str, time: Floats) -> None:
    """Refuse unsorted stamps, which would pass for a clock that keeps restarting."""
    stamps = time[np.isfinite(time)]
    steps, (low, high) = np.diff(stamps), np.percentile(stamps, [10, 90], method="nearest")
    if (steps < 0).sum() > max(1, 4 * (steps > 0).sum()):
        raise TrimtabError(f"time column {name} runs backwards; sort the rows by it")
    if (steps < (low - high) / 4).sum() > max(4, len(steps) / 10):
        raise TrimtabError(f"time column {name} is out of order; sort the rows")


def _find_scale(
    column: Column, unit: str | None, step: float | None
) -> tuple[TimeScale, float | None, list[str]]:
    """The scale of a time column, the Unix time of its zero if known, and what was guessed."""
    values, warnings = column.values, []
    if step and _is_minutes_and_seconds(column, step):
        return TimeScale(60.0), None, [f"time column {quoted(column.name)} is read as mm:ss"]
    if column.epoch is not None:
        return TimeScale(), column.epoch, []
    middle = float(np.nanmedian(values))
    unix = next((one for one in UNITS if _is_unix(middle / TICKS[one])), None)
    stated = map(stated_unit, (column.unit, column.name, *column.aliases))
    unit = unit or next(filter(None, stated), None)
    for calendar, days in _DAYS_TO_1970.items():
        if unit is None and _counts_days(values, middle - days, step):
            first = values[np.argmax(np.abs(values - middle) < 1)]
            warning = f"time column {quoted(column.name)} is read as {calendar} dates, in days"
            return TimeScale(1 / DAY, first, 4), float(first - days) * DAY, [warning]
    # A count of microseconds since boot also passes 10⁹, but in steps far too long for seconds.
    if unit is None and unix and (not column.whole or typical_step(values) < 100 * TICKS[unix]):
        unit = unix
    if unit is None and column.whole and np.nanmax(values) > np.nanmin(values):
        unit = _unit_of_counts(column, step)
        warnings.append(f"time column {quoted(column.name)} states no unit; it is read in {unit}")
    ticks = TICKS[unit or "s"]
    if not _is_unix(middle / ticks):
        return TimeScale(ticks), None, warnings
    first = values[np.argmax(np.abs(values / middle - 1) < 0.01)]
    # A float holds Unix time to a quarter of a microsecond, so finer digits are rounding.
    return TimeScale(ticks, first, 6), float(first / ticks), warnings


def _is_minutes_and_seconds(column: Column, expected: float) -> bool:
    """Whether stamps such as 12:10, read as hh:mm, would make the steps 60 times too long."""
    stamps = column.values[np.isfinite(column.values)]
    if column.epoch is None or not 0 <= column.epoch < 60 * 3600 or len(stamps) < 2:
        return False
    step = float(np.minimum(np.diff(stamps), 60).clip(0).mean())
    return not ((stamps + column.epoch) % 60).any() and 30 < step / expected < 120


def _counts_days(values: Floats, since_1970: float, expected: float | None) -> bool:
    """Whether these are days, in steps too short to be those of a clock in seconds."""
    step = typical_step(values[np.isfinite(values)])
    longest = expected / _NEAR if expected else 5e-5
    return _is_unix(since_1970 * DAY) and 0 < step < min(longest, 1e-3)


def _is_unix(seconds: float) -> bool:
    return _UNIX_TIMES[0] < seconds < _UNIX_TIMES[1]


def _unit_of_counts(column: Column, expected: float | None) -> str:
    step = typical_step(column.values[np.isfinite(column.values)]) or 1.0
    if expected:
        misfits = {unit: abs(math.log(step / TICKS[unit] / expected)) for unit in UNITS}
        # A step of 1 is usually one second, so another unit must match within a factor of 2.
        if min(misfits.values()) < math.log(2 if step == 1 else _NEAR):
            return min(misfits, key=misfits.__getitem__)
    if step == 1:
        return "s"
    raise TrimtabError(
        f"time column {quoted(column.name)} counts in steps of {step:,.0f} and states no unit; "
        'give the time unit in the model, or add it to the name, as in "time_ms" (s, ms, us or ns)'
    )
