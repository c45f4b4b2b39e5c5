"""Dates and times of day as seconds."""

import numpy as np
import polars as pl

from trimtab.arrays import Floats
from trimtab.logs.tables.clocks import DAY, civil_days, nearest_days

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_STAMP = (
    r"^(?:(?<a>\d{1,4})[-./ ](?<b>\d\d?),?[-./ ](?<c>\d{1,4})"
    r"(?:[t ,_]+|$)|(?<elapsed>\d+) days?,? )?"
    r"(?:(?<hour>\d+):(?<minute>\d\d)(?::(?<second>\d\d))?(?:[.,:](?<fraction>\d+))?)?"
    r"\s?(?<half>[ap]m)?\s?(?:z|utc|gmt)?(?:(?<sign>[+-])(?<ahead>\d\d):?(?<ahead_minutes>\d\d)?)?$"
)
# ISO 8601's basic form, and those that are fit for a file's name
_COMPACT = r"^(\d{4})[-_]?(\d\d)[-_]?(\d\d)[-t_ ](\d\d)[-_]?(\d\d)[-_]?(\d\d)"


def read_dates(cells: pl.Series) -> tuple[Floats, float] | None:
    """Seconds since the first stamp, and that stamp in Unix time; None if these are no dates."""
    if not cells.str.contains(
        r"\d[-./:Tt ]\w+[-./:, ]|\d:\d\d|\dT\d|\d{8}[-_ ]\d{6}|\d_\d\d_"
    ).any():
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
        whole = days * DAY + np.nan_to_num(clock) - ahead * (1 - 2 * equals("sign", "-"))
    elif np.isnan(part("second")).all() and fraction.any():
        whole = _unwrapped(hour * 60 + minute, 3600.0)  # 59:59.9, as spreadsheets show a time
    else:
        whole = _unwrapped(clock + DAY * np.nan_to_num(part("elapsed")), DAY)
    known = np.flatnonzero(np.isfinite(whole))
    if known.size == 0:
        return None
    first = known[0]
    seconds = (whole - whole[first]) + (fraction - fraction[first])
    return np.round(seconds, 9), float(whole[first] + fraction[first])


def _days(a: Floats, b: Floats, c: Floats) -> Floats:
    orders = [(a, b, c)] if (a > 31).any() else [(c, b, a), (c, a, b)]
    return civil_days(*orders[nearest_days(orders)])


def _unwrapped(clock: Floats, period: float) -> Floats:
    """A clock with no date goes on through midnight."""
    known = np.isfinite(clock)
    steps = np.diff(clock[known], prepend=clock[known][:1])
    result = clock.copy()
    result[known] += period * np.cumsum(steps < -0.9 * period)
    return result
