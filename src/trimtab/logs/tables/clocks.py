"""Clocks as loggers write them: packed digits, several columns, and counters that wrap.

A `Clock` turns rows into seconds using only the rows so far. So a file and a frame, which give it
all their rows at once, and a stream, which gives it a few at a time, follow the same rules.
"""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.clock import typical_step
from trimtab.logs.log import Column, ParsedTable
from trimtab.logs.tables.names import TICKS, fold, stated_unit

DAY = 86400.0
_WEEK = 7 * DAY
# The counts at which counters wrap. The usual ones may have been written in a larger unit.
_COUNTS = (2.0**16, 2.0**24, 2.0**31, 2.0**32, 2**32 / 1e3, 2**32 / 1e6)
_RARE_COUNTS = (*(2.0**bits for bits in range(15, 41)), 2**16 / 1e3)
SPREADSHEET_1970 = 25569.0  # the number of that year's first day
_SERIAL_DAYS = (36526, 73050)  # of the years 2000 to 2100
_GAP = 10  # usual steps that may be lost at a wrap
_VALID = 0.95  # of the stamps, since a few may be wild
_FIELDS = {
    "year": "year|yr|yyyy|yy",
    "month": "month|mon|mo",
    "day": "day|dd|doy|dayofyear",
    "hour": "hours?|hrs?|hh|h",
    "minute": "minutes?|mins?|mm|mi",
    "second": "seconds?|secs?|ss|s",
    "hhmm": "hhmm|hrmin|hourminute",
    "week": "week|wk|wn|weekno|weeknumber",
    "date": "date|datum|ddmmyy|yymmdd|yyyymmdd",
}
_FRACTION = re.compile(
    r"(?:(?:milli|micro|nano|[mμun])(?:s|secs?|seconds?)|(?:milli|micro|nano)s)$"
)
_HUNDREDTHS = re.compile(r"(?:centi(?:s|secs?|seconds?)|hundredths?)$")
_TIME_WORDS = re.compile(r"^(?:utc|gps|rtc|local|time)+|utc$")

Part = Callable[[Callable[[int], Floats]], Floats]


@dataclass(frozen=True)
class TimeScale:
    """From a column's values to seconds: less `origin`, over `ticks`, and to `digits` places."""

    ticks: float = 1.0
    origin: float = 0.0
    digits: int | None = None


@dataclass(eq=False)
class Clock:
    """The time of a table's rows, from the column at `place` and the `parts` that others add.

    `epoch` is the Unix time, or the time of day, at 0 s. `packed` is the digits after the seconds
    of a clock such as hhmmss, or None. A part takes a function that gives the values at a place,
    and returns seconds. `warnings` say what was guessed, and grow if later rows show more.
    """

    name: str
    place: int
    scale: TimeScale = field(default_factory=TimeScale)
    epoch: float | None = None
    warnings: list[str] = field(default_factory=list)
    packed: int | None = None
    parts: tuple[Part, ...] = ()
    step: float = 0.0  # the usual one, in seconds
    may_pack: bool = False  # Later rows may yet show the digits to be hhmmss.
    _last: float = np.nan
    _wrapped: float = 0.0

    def seconds(self, column: Callable[[int], Floats]) -> Floats:
        """Of the next rows, whose values at each place `column` gives."""
        values = column(self.place)
        if self.scale.origin and self.packed is None and not self.parts:
            values = np.where(values == 0, np.nan, values)  # a Unix clock that is not yet set
        if self.may_pack:
            self._notice_packing(values)
        if self.packed is not None:
            values = unpacked(values, self.packed)
        for part in self.parts:
            values = values + part(column) * self.scale.ticks
        time = (self._unwrapped(values) - self.scale.origin) / self.scale.ticks
        return time if self.scale.digits is None else np.round(time, self.scale.digits)

    def _notice_packing(self, values: Floats) -> None:
        """A stream's first rows may all lie within one minute. Its time then counts on."""
        ticks = self.scale.ticks
        known = np.append(self._last, values[np.isfinite(values)]) / ticks
        self.may_pack = bool(np.all(known[1:] % 100 < 61))
        if np.isfinite(known[0]) and _skips(known, self.step):
            last = float(unpacked(known[:1], 0)[0])
            self.scale = TimeScale(1.0, last - float(known[0]), 6)
            self.packed, self.may_pack, self._last = round(np.log10(ticks)), False, last
            self.warnings.append(packed_warning(self.name))

    def _unwrapped(self, values: Floats) -> Floats:
        """A step of just a counter's range, a day or a GPS week, is a wrap and no restart."""
        rows = np.flatnonzero(np.isfinite(values))
        if not rows.size:
            return values
        steps, usual = np.diff(values[rows], prepend=self._last), self.step * self.scale.ticks
        jumps = np.flatnonzero((steps < -usual) | (steps > _GAP * usual))
        self._last = float(values[rows[-1]])
        added, before = np.zeros(len(values)), self._wrapped
        periods = [DAY * self.scale.ticks, _WEEK * self.scale.ticks]
        counts = [*_RARE_COUNTS, *_COUNTS] * (self.epoch is None)
        for period in periods + counts if jumps.size else ():
            # A restart seldom falls so near the end of the range. At a rare one, no row is lost.
            reach = max(min(_GAP * usual, period / 100), period / 400 * (period > 1e4 * usual))
            lossy = (np.abs(np.abs(steps[jumps]) - period) <= reach) & (
                period in (*periods, *_COUNTS)
            )
            for k in jumps[lossy | (np.abs(steps[jumps] + period - usual) < usual / 4)]:
                # A step forward only takes back a wrap, for a row that was written late.
                if steps[k] < 0 or before + added.sum() >= period:
                    added[rows[k]] = -np.sign(steps[k]) * period
        self._wrapped += float(added.sum())
        return values + (before + added.cumsum()) if before or added.any() else values


def packed_warning(name: str) -> str:
    return f"time column {name} is read as a time of day, hhmmss"


def packed_digits(column: Column, *, dated: bool) -> int | None:
    """If the values are hhmmss, with or without a date in front, the digits after the seconds.

    Plain seconds can look the same, so a time of day must skip from 59 to 00, or say what it is in
    its name, or be `dated` by another column.
    """
    values = column.values[np.isfinite(column.values)]
    named = "hhmmss" in re.sub(r"\W", "", fold(column.name + column.unit))
    for digits in (0, 3, 2) if column.whole else (0,):
        stamps = values / 10**digits
        valid = (stamps >= 0) & (stamps % 100 < 61) & (stamps % 1e4 < 6000) & (stamps % 1e6 < 24e4)
        if np.mean(valid & np.isfinite(unpacked(stamps, 0))) < _VALID:
            continue
        middle = float(np.median(stamps))
        if 1.99e13 < middle < 2.1e13 or named or (dated and 1e4 <= middle < 24e4):
            return digits
        if (middle < 24e4 or middle > 1e11) and _skips(stamps[valid], typical_step(stamps)):
            return digits
    return None


def _skips(stamps: Floats, usual: float) -> bool:
    """Whether the steps into a new minute, or a new hour, are usual only if read as hhmmss."""
    plain, steps = np.diff(stamps), np.diff(unpacked(stamps, 0))
    unit = 100 if usual < 40 else 10_000
    # Into a new hour, the minutes skip too.
    passes = np.isin(np.diff(stamps // unit), (1, 41)) | ((plain < -23e4) & (stamps[1:] < 1e3))
    if usual >= 4000 or not passes.any():
        return False
    return bool(np.median(steps[passes] % DAY) <= min(3 * usual, 0.3 * unit))


def unpacked(values: Floats, digits: int) -> Floats:
    """Seconds from hhmmss, yymmddhhmmss or yyyymmddhhmmss, with so many further digits."""
    rest, seconds = np.divmod(values, 100 * 10**digits)
    date, clock = np.divmod(rest, 10_000)
    days = np.where(date == 0, 0, civil_days(date // 10_000, date // 100 % 100, date % 100))
    # With the century in front, a float holds only the hundredths of a second.
    seconds = np.where(date > 1e7, np.round(seconds / 10**digits, 2), seconds / 10**digits)
    return np.asarray(days * DAY + clock // 100 * 3600 + clock % 100 * 60 + seconds)


def civil_days(year: Floats, month: Floats, day: Floats) -> Floats:
    """Since 1970, and NaN for what is no date."""
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & (year >= 0) & (year < 1e4)
    months = (np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1
    starts = np.where(valid, months, 0).astype(np.int64).astype("datetime64[M]")
    return np.where(valid, starts.astype("datetime64[D]").astype(np.int64) + day - 1, np.nan)


def nearest_days(orders: list[tuple[Floats, Floats, Floats]]) -> int:
    """Which order of (year, month, day) fits the most rows in the least time.

    Only differences matter, so 01/02/2024 is ambiguous only if the log passes midnight, and then
    the wrong order shows as a jump of a month.
    """

    def penalty(at: int) -> tuple[int, float]:
        days = civil_days(*orders[at])
        known = days[np.isfinite(days)]
        return -known.size, float(np.ptp(known)) if known.size else 0.0

    return min(range(len(orders)), key=penalty)


def fields_of(table: ParsedTable) -> dict[str, int]:
    """The places of the columns that are named as a date or a field of one, such as `hour`."""
    places: dict[str, int] = {}
    for at, column in enumerate(table.columns):
        name = _TIME_WORDS.sub("", re.sub(r"[(\[].*|[\W_]", "", fold(column.name)))
        for key, pattern in _FIELDS.items():
            if re.fullmatch(pattern, name) and np.isfinite(column.values).any():
                # In "yy, mm, dd, hh, mm, ss" the first mm is the month.
                places.setdefault("month" if name == "mm" and "hour" not in places else key, at)
                break
    # Single letters are as often states, so they count only side by side.
    letters = "".join(one.name.lower() if len(one.name) == 1 else " " for one in table.columns)
    if found := re.search("(ymd)?hms", letters):
        keys = [*_FIELDS][:6][-len(found[0]) :]
        places |= {key: at for at, key in enumerate(keys, found.start())}
    return places


def unread_date(table: ParsedTable) -> Column | None:
    """A column that is named as the date, and holds something else."""
    unread = (one for one in table.columns if one.problem and np.isnan(one.values).all())
    return next((one for one in unread if re.search(r"dat(e|um)\b", fold(one.name))), None)


def is_day(column: Column) -> bool:
    """Whether it holds dates with no time of day."""
    seconds = column.values[np.isfinite(column.values)] + (column.epoch or 0)
    return (column.epoch or 0) > 365 * DAY and not (seconds % DAY).any()


def is_time_of_day(column: Column) -> bool:
    """Excel dates these to the end of 1899."""
    return column.epoch is not None and (0 <= column.epoch < DAY or column.epoch < -2.2e9)


def day_part(table: ParsedTable, fields: Mapping[str, int]) -> Part | None:
    """The seconds at the start of each row's day, if some columns tell it."""
    if (at := next((at for at, one in enumerate(table.columns) if is_day(one)), None)) is not None:
        epoch = table.columns[at].epoch or 0.0
        return _Held(lambda column: column(at) + epoch)
    if {"year", "month", "day"} <= fields.keys():
        places = [fields[key] for key in ("year", "month", "day")]
        return _Held(lambda column: DAY * civil_days(*map(column, places)))
    if {"year", "day"} <= fields.keys():  # It is the day of the year.
        year, day, one = fields["year"], fields["day"], np.ones(1)
        return _Held(lambda column: DAY * (civil_days(column(year), one, one) + column(day) - 1))
    if {"month", "day"} <= fields.keys():
        month, day = fields["month"], fields["day"]
        return _Held(lambda column: DAY * civil_days(np.ones(1), column(month), column(day)))
    if "day" in fields:
        return _Held(lambda column: DAY * column(fields["day"]))
    if "date" not in fields or not table.columns[fields["date"]].whole:
        return None

    def orders(date: Floats) -> list[tuple[Floats, Floats, Floats]]:
        a, b, c = date // 10_000, date // 100 % 100, date % 100
        return (
            [(a, b, c)] if np.nanmax(date, initial=0) > 1e7 else [(c, b, a), (a, b, c), (c, a, b)]
        )

    first = orders(dates := table.columns[fields["date"]].values)
    if not np.isfinite(civil_days(*first[order := nearest_days(first)])).any():
        if not _SERIAL_DAYS[0] < np.nanmedian(dates) < _SERIAL_DAYS[1]:
            return None
        return _Held(lambda column: DAY * (column(fields["date"]) - SPREADSHEET_1970))
    return _Held(lambda column: DAY * civil_days(*orders(column(fields["date"]))[order]))


def week_part(table: ParsedTable, at: int) -> Part:
    """The seconds from the first GPS week that is logged to the start of each row's."""
    weeks = table.columns[at].values
    first = weeks[np.argmax(weeks > 0)]
    return _Held(lambda column: _WEEK * np.where(column(at) >= first, column(at) - first, np.nan))


@dataclass
class _Held:
    """Some loggers write the date only when it changes."""

    part: Part
    latest: float = np.nan

    def __call__(self, column: Callable[[int], Floats]) -> Floats:
        values = np.append(self.latest, self.part(column))
        values = values[np.maximum.accumulate(np.isfinite(values) * np.arange(len(values)))]
        self.latest = values[-1]
        return values[1:]


def fraction_part(table: ParsedTable, seconds: Column) -> Part | None:
    """The fraction of a column of whole `seconds`, as in `sec, nanosec` or `Time, ms`."""
    if (seconds.values[np.isfinite(seconds.values)] % 1).any():
        return None
    for at, column in enumerate(table.columns):
        name = re.sub(r"[\W_]", "", fold(column.name))
        unit, ending = stated_unit(column.name), _FRACTION.search(name)
        hundredths = _HUNDREDTHS.search(name)
        if column is seconds or not column.whole:
            continue
        if hundredths:
            stem, ticks = name[: hundredths.start()], 100.0
        elif unit and ending:
            stem, ticks = name[: ending.start()], TICKS[unit]
        else:
            continue
        fraction = column.values / ticks
        related = re.sub(r"[\W_]", "", fold(seconds.name)).startswith(stem)
        within = np.mean((fraction >= 0) & (fraction < 1)) >= _VALID * np.isfinite(fraction).mean()
        # It rises within each second, which a measurement in milliseconds would not.
        same = np.diff(seconds.values) == 0
        if related and within and (np.diff(fraction)[same] < 0).sum() <= (1 - _VALID) * same.sum():
            return lambda column: column(at) / ticks
    return None
