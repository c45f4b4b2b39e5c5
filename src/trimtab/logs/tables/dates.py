"""Dates and times of day as seconds."""

import numpy as np
import polars as pl

from trimtab.arrays import Floats

_DAY = 86400.0
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = (
    r"^(?:(?<a>\d{1,4})[-./ ](?<b>\d\d?),?[-./ ](?<c>\d{1,4})(?:[t ,_]+|$))?"
    r"(?:(?<hour>\d+):(?<minute>\d\d)(?::(?<second>\d\d))?(?:[.,](?<fraction>\d+))?)?"
    r"\s?(?<half>[ap]m)?\s?(?:z|utc|gmt)?(?:(?<sign>[+-])(?<ahead>\d\d):?(?<ahead_minutes>\d\d)?)?$"
)
_COMPACT = r"^(\d{4})(\d\d)(\d\d)t(\d\d)(\d\d)(\d\d)"


def read_dates(cells: pl.Series) -> tuple[Floats, float] | None:
    """Seconds since the first stamp, and that stamp in Unix time; None if these are no dates."""
    if not cells.str.contains(r"\d[-./:Tt ]\w+[-./:, ]|\d:\d\d|\dT\d").any():
        return None
    text = cells.str.to_lowercase().str.replace(_COMPACT, "${1}-${2}-${3}t${4}:${5}:${6}")
    if text.str.contains("[a-z]{3}").any():
        for number, month in enumerate(_MONTHS, 1):
            text = text.str.replace(f"{month}[a-z]*", str(number))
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
        whole = days * _DAY + np.nan_to_num(clock) - ahead * (1 - 2 * equals("sign", "-"))
    elif np.isnan(part("second")).all() and fraction.any():
        whole = _unwrapped(hour * 60 + minute, 3600.0)  # 59:59.9, as spreadsheets show a time
    else:
        whole = _unwrapped(clock, _DAY)
    known = np.flatnonzero(np.isfinite(whole))
    if known.size == 0:
        return None
    first = known[0]
    seconds = (whole - whole[first]) + (fraction - fraction[first])
    return np.round(seconds, 9), float(whole[first] + fraction[first])


def _days(a: Floats, b: Floats, c: Floats) -> Floats:
    """Since 1970, in the order of day and month that fits the most rows in the least time.

    Only differences matter, so 01/02/2024 is ambiguous only if the log passes midnight, and then
    the wrong order shows as a jump of a month.
    """

    def penalty(days: Floats) -> tuple[int, float]:
        known = days[np.isfinite(days)]
        return -known.size, float(np.ptp(known)) if known.size else 0.0

    orders = [(a, b, c)] if (a > 31).any() else [(c, b, a), (c, a, b)]
    return min((_civil_days(*order) for order in orders), key=penalty)


def _civil_days(year: Floats, month: Floats, day: Floats) -> Floats:
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (day <= 31) & np.isfinite(year)
    months = (np.where(year < 100, year + 2000, year) - 1970) * 12 + month - 1
    starts = np.where(valid, months, 0).astype(np.int64).astype("datetime64[M]")
    return np.where(valid, starts.astype("datetime64[D]").astype(np.int64) + day - 1, np.nan)


def _unwrapped(clock: Floats, period: float) -> Floats:
    """A clock with no date goes on through midnight."""
    known = np.isfinite(clock)
    steps = np.diff(clock[known], prepend=clock[known][:1])
    result = clock.copy()
    result[known] += period * np.cumsum(steps < -0.9 * period)
    return result
