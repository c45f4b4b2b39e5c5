"""Column names: matching them, keeping them safe in a spreadsheet, and what they say of time."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence

TICKS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9, "min": 1 / 60, "h": 1 / 3600}  # in a second

_UNIT_WORDS = {
    "s": "s sec secs second seconds sek с сек 秒",
    "ms": "ms msec msecs millis millisec millisecond milliseconds мс",
    "us": "us μs usec μsec usecs micros microsec microsecond microseconds мкс",
    "ns": "ns nsec nsecs nanos nanosec nanosecond nanoseconds нс",
    "min": "min mins minute minutes мин",
    "h": "h hr hrs hour hours ч",
}
_UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
_TIME = re.compile(
    "time|timestamp|datetime|stamp|elapsed|zeit|zeitstempel|temps|tiempo|tempo|tijd|tid|aika"
    "|czas|čas|idő|zaman|время|час|χρόνοσ|时间|時間|時刻|시간|زمن|זמן|समय"
)
_SHORT_TIME = re.compile(
    "t|ts|utc|hhmmss|epoch|clock|seconds|secs?|ms|millis|micros|nanos"
    "|(up|run|gps|utc|unix|sys|system|local|boot|log|rel|abs)time"
)
_FORMULA = re.compile(r"'*[=+\-@\t\r]")


def fold(name: str) -> str:
    """A name without its letter case, its surrounding spaces and its way of writing accents."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())


def best_matches(wanted: str, known: Sequence[Iterable[str]]) -> list[int]:
    """Which of `known`, each a name's spellings, are `wanted`: exactly if any is, else loosely."""
    keys: tuple[Callable[[str], str], ...] = (
        str.strip,
        fold,
        lambda name: re.sub("[ _]", "", fold(name)),
    )
    for key in keys:
        if found := [row for row, names in enumerate(known) if key(wanted) in map(key, names)]:
            return found
    return []


def escape(name: str) -> str:
    """With the apostrophe that stops a spreadsheet from running it, if it looks like a formula."""
    return f"'{name}" if _FORMULA.match(name) else name


def unescape(name: str) -> str:
    return name[1:] if name.startswith("'") and _FORMULA.match(name) else name


def time_rank(name: str) -> int | None:
    """How surely a name means time: 0 is the surest, and None is not at all."""
    words = _words(name)
    bare = [word for word in words if word not in _UNITS] or words[:1]
    if _TIME.fullmatch("".join(bare)):
        return 0
    if _SHORT_TIME.fullmatch("".join(bare)):
        # A capital T is as often a temperature.
        return 3 if name.strip().startswith("T") and bare == ["t"] else 1
    # Without a unit, ticks are as often an encoder's.
    counted = bare in (["tv"], ["tick"], ["ticks"]) and len(words) > 1
    return 2 if counted or is_time_of_week(name) or any(map(_TIME.fullmatch, bare)) else None


def is_time_of_week(name: str) -> bool:
    bare = "".join(word for word in _words(name) if word not in _UNITS)
    return bool(re.fullmatch("(gps)?(i?tow|sow|timeofweek)", bare))


def stated_unit(text: str) -> str | None:
    """The unit of time in a name such as `time_ms`, `TimeUS` or `t [s]`, or in a row of units."""
    return next((_UNITS[word] for word in reversed(_words(text)) if word in _UNITS), None)


def _words(name: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", name)
    glued = re.fullmatch(r"(time|timestamp)([mun]s)", fold(name))
    return list(glued.groups()) if glued else re.findall(r"[^\W_]+", fold(spaced))
