"""Dates and times of day as seconds."""

import numpy as np
import polars as pl

from trimtab.arrays import Floats
from trimtab.logs.clock import typical_step
from trimtab.logs.tables.clocks import DAY, civil_days, nearest_days

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"({'|'.join(_MONTHS)})[a-z]*\.?"
_STAMP = (
    r"^(?:(?<a>\d{1,4})[-./ ](?<b>\d\d?),?[-./ ](?<c>\d{1,4})"
    r"(?:[t ,_]+|$)|(?<elapsed>\d+) days?,? )?"
    r"(?:(?<hour>\d+):(?<minute>\d\d?)(?::(?<second>\d\d?))?(?:[.,:](?<fraction>\d+))?)?"
    r"\s?(?<half>[ap]m)?\s?(?:z|utc|gmt)?(?:(?<sign>[+-])(?<ahead>\d\d):?(?<ahead_minutes>\d\d)?)?$"
)
_HINT = (
    r"\d[-./:Tt ]\w+[-./:, ]|\d:\d\d|\dT\d|\d{8}[-_ ]\d{6}|\d_\d\d_|\dh\d+m"
    rf"|(?i)\b{_MONTH}[- ]+\d|^\d+[- ]{_MONTH}$"
)
_NO_YEAR = 1971  # Only differences matter.
_RESPELLINGS = (
    (r"^\[\s*(.*)\]$", "${1}"),
    # ISO 8601's basic form, and those that are fit for a file's name
    (
        r"^(\d{4})[-_]?(\d\d)[-_]?(\d\d)[-t_ ](\d\d)[-_]?(\d\d)[-_]?(\d\d)",
        "${1}-${2}-${3}t${4}:${5}:${6}",
    ),
    (r"([t ]\d\d?)\.(\d\d)\.(\d\d)", "${1}:${2}:${3}"),
    (r"^(\d+)h ?(\d+)m ?([\d.,]+)s$", "${1}:${2}:${3}"),
    (r"^(?:\d{4}-(\d{3})[t ]|(\d{3}):)(\d\d:\d\d:\d\d(?:\.|z?$))", "${1}${2} days ${3}"),
)
_WORDY_RESPELLINGS = (
    (r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +", ""),
    (r"(:[\d.]+(?: [ap]m)?) [a-z]{2,3}t\b", "${1}"),  # a time zone's name
    (rf"^{_MONTH}[-/ ]+(\d\d?)\b", "${2} ${1}"),
    (r"^(\d\d? [a-z]+) (\d+:\S+)(?: utc)? (\d{4})$", "${1} ${3} ${2}"),  # C's asctime
    (rf"^(\d\d?)[- ]{_MONTH}($| +\d+:)", f"${{1}} ${{2}} {_NO_YEAR}${{3}}"),
    *((rf"{month}[a-z]*\.?", str(number)) for number, month in enumerate(_MONTHS, 1)),
)
_DOTTED = r"^(\d\d?)[.-](\d\d)[.-](\d\d)([.,]\d+)?$"


def read_dates(cells: pl.Series, *, timed: bool | None = None) -> tuple[Floats, float] | None:
    """Seconds since the first stamp, and that stamp in Unix time; None if these are no dates.

    12.10.50 is a time of day in a column that is `timed`. By default it is one unless the cells
    are all dates, and follow each other within a month.
    """
    if not cells.str.contains(_HINT).any():
        return None
    text = cells.str.to_lowercase()
    wordy = text.str.contains("[a-z]{3}").any()
    for pattern, replacement in _RESPELLINGS + _WORDY_RESPELLINGS * wordy:
        text = text.str.replace(pattern, replacement)
    if timed is False or not text.str.contains(_DOTTED).any():
        return _seconds(text)
    if not timed and (dates := _seconds(text)):
        known = dates[0][np.isfinite(dates[0])]
        valid = len(known) >= 0.95 * int(text.str.contains(_DOTTED).sum())
        if valid and typical_step(known) <= 31 * DAY:
            return dates
    return _seconds(text.str.replace(_DOTTED, "${1}:${2}:${3}${4}"))


def _seconds(text: pl.Series) -> tuple[Floats, float] | None:
    parts = text.str.extract_groups(_STAMP).struct.unnest()

    def part(name: str) -> Floats:
        return np.array(parts[name].cast(pl.Float64, strict=False).to_numpy(), dtype=np.float64)

    def equals(name: str, value: str) -> Floats:
        return np.array((parts[name] == value).fill_null(False).to_numpy(), dtype=np.float64)

    days, hour, minute = _days(part("a"), part("b"), part("c")), part("hour"), part("minute")
    fraction = np.nan_to_num(("0." + parts["fraction"]).cast(pl.Float64, strict=False).to_numpy())
    hour = np.where(equals("half", "am") + equals("half", "pm"), hour % 12, hour)
    clock = (hour + 12 * equals("half", "pm")) * 3600 + minute * 60 + np.nan_to_num(part("second"))
    if np.isfinite(days).any():
        ahead = np.nan_to_num(part("ahead")) * 3600 + np.nan_to_num(part("ahead_minutes")) * 60
        whole = days * DAY + np.nan_to_num(clock) - ahead * (1 - 2 * equals("sign", "-"))
    elif np.isnan(part("second")).all() and fraction.any():
        whole = _unwrapped(hour * 60 + minute, 3600.0)  # 59:59.9, as spreadsheets show a time
    elif np.isnan(part("second")).all() and (hour > 24).any():
        whole = _unwrapped(clock, 60 * 3600.0)  # 59:59, whose unit only a model's step can tell
    else:
        whole = _unwrapped(clock + DAY * np.nan_to_num(part("elapsed")), DAY)
        whole += DAY / 2 * _passed_twelve(clock)
    known = np.flatnonzero(np.isfinite(whole))
    if known.size == 0:
        return None
    first = known[0]
    seconds = (whole - whole[first]) + (fraction - fraction[first])
    return np.round(seconds, 9), float(whole[first] + fraction[first])


def _days(a: Floats, b: Floats, c: Floats) -> Floats:
    orders = [(a, b, c)] if (a > 31).any() else [(c, b, a), (c, a, b), (a, b, c)]
    return civil_days(*orders[nearest_days(orders)])


def _passed_twelve(clock: Floats) -> Floats:
    """How often a clock of twelve hours, with no AM or PM, has gone from 12:59 to 1:00."""
    known, passed = np.flatnonzero(np.isfinite(clock)), np.zeros(len(clock))
    minutes = clock[known] // 60
    passed[known[1:]] = (minutes[:-1] == 13 * 60 - 1) & (minutes[1:] == 60)
    return passed.cumsum()


def _unwrapped(clock: Floats, period: float) -> Floats:
    """A clock with no date goes on through midnight."""
    known = np.isfinite(clock)
    steps = np.diff(clock[known], prepend=clock[known][:1])
    result = clock.copy()
    result[known] += period * np.cumsum(steps < -0.9 * period)
    return result
