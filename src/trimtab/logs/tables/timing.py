"""Putting a table on its clock: which column is time, in what unit, and in what order."""

import math
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError, quoted, suggest
from trimtab.logs.clock import label_segments, typical_step
from trimtab.logs.log import Column, ParsedTable
from trimtab.logs.tables.names import TICKS, best_matches, stated_unit, time_rank
from trimtab.logs.wording import counted, restart_warning

UNITS = ("s", "ms", "us", "ns")
_UNIX_TIMES = (9.4e8, 4.2e9)  # s: the years 2000 to 2100
_DAY, _DAYS_TO_1970 = 86400.0, 25569
_NEAR = 20.0  # A step within this factor of the expected one picks the unit; units are 1000 apart.


@dataclass(frozen=True)
class TimeScale:
    """From a column's values to seconds: less `origin`, over `ticks`, and to `digits` places."""

    ticks: float = 1.0
    origin: float = 0.0
    digits: int | None = None

    def seconds(self, values: Floats) -> Floats:
        time = (values - self.origin) / self.ticks
        return time if self.digits is None else np.round(time, self.digits)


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
    column = find_time_column(table, name)
    if column is None:
        left_out = f"there is no time column, and {counted(table.empty_rows, 'empty row')} "
        left_out += "left out; write NaN for a missing sample"
        rows = np.arange(len(table.columns[0].values))
        return Timing(None, (rows,), warnings=(left_out,) * bool(table.empty_rows))
    check_stamps(column)
    scale, epoch, warnings = find_scale(column, unit, step)
    time = scale.seconds(column.values)
    labels = label_segments(time)
    if dropped := int((labels < 0).sum()):
        warnings.append(f"dropped {counted(dropped, 'row')} with missing or wild time stamps")
    segments = [np.flatnonzero(labels == label) for label in range(labels.max() + 1)]
    if len(segments) > 1:
        warnings.append(restart_warning(len(segments)))
    if back := sum(int((np.diff(time[rows]) < 0).sum()) for rows in segments):
        warnings.append(f"time steps back {counted(back, 'time')}; the rows are put in order")
    ordered = tuple(rows[np.argsort(time[rows], kind="stable")] for rows in segments)
    return Timing(time, ordered, epoch, tuple(warnings))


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


def check_stamps(column: Column) -> None:
    """Refuse empty or unsorted stamps, which would pass for a clock that keeps restarting."""
    stamps = column.values[np.isfinite(column.values)]
    if not stamps.size:
        raise TrimtabError(f"time column {quoted(column.name)}: {column.problem or 'it is empty'}")
    steps, (low, high) = np.diff(stamps), np.percentile(stamps, [10, 90], method="nearest")
    if (steps < 0).sum() > max(1, 4 * (steps > 0).sum()):
        raise TrimtabError(f"time column {quoted(column.name)} runs backwards; sort the rows by it")
    if (steps < (low - high) / 4).sum() > max(4, len(steps) / 10):
        raise TrimtabError(f"time column {quoted(column.name)} is out of order; sort the rows")


def find_scale(
    column: Column, unit: str | None, step: float | None
) -> tuple[TimeScale, float | None, list[str]]:
    """The scale of a time column, the Unix time of its zero if known, and what was guessed."""
    values, warnings = column.values, []
    if column.epoch is not None:
        return TimeScale(), column.epoch, []
    middle = float(np.nanmedian(values))
    unix = next((one for one in UNITS if _is_unix(middle / TICKS[one])), None)
    stated = map(stated_unit, (column.unit, column.name, *column.aliases))
    unit = unit or next(filter(None, stated), None)
    if unit is None and _counts_days(values, middle, step):
        first = values[np.argmax(np.abs(values - middle) < 1)]
        warning = f"time column {quoted(column.name)} is read as a spreadsheet's dates, in days"
        return TimeScale(1 / _DAY, first, 4), float(first - _DAYS_TO_1970) * _DAY, [warning]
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


def _counts_days(values: Floats, middle: float, expected: float | None) -> bool:
    """Whether these are days since 1900, in steps too short to be those of a clock in seconds."""
    step = typical_step(values[np.isfinite(values)])
    longest = expected / _NEAR if expected else 5e-5
    return _is_unix((middle - _DAYS_TO_1970) * _DAY) and 0 < step < min(longest, 1e-3)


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
