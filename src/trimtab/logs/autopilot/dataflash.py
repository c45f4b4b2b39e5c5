"""ArduPilot's binary DataFlash format, read a message type at a time instead of a record."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Ints
from trimtab.logs.autopilot import ardupilot
from trimtab.logs.autopilot.ardupilot import FormatRecords
from trimtab.logs.autopilot.fields import Fields, gaps, gather, text_of
from trimtab.logs.autopilot.topic import RawLog

_MARK = b"\xa3\x95"
_FMT, _FMT_LENGTH = 128, 89
# A FMT record: type, length, name, a letter for each field, and the fields' names.
DEFINITION = re.compile(rb"\xa3\x95\x80(.)(.)(\w[\w\0]{3})([A-Za-z\0]{16})(.{64})", re.DOTALL)
_TYPES = {
    "b": "i1",
    "B": "u1",
    "M": "u1",
    "h": "<i2",
    "H": "<u2",
    "i": "<i4",
    "I": "<u4",
    "q": "<i8",
    "Q": "<u8",
    "g": "<f2",
    "f": "<f4",
    "d": "<f8",
    "c": "<i2",
    "C": "<u2",
    "e": "<i4",
    "E": "<u4",
    "L": "<i4",
    "n": "S4",
    "N": "S16",
    "Z": "S64",
    "a": "V64",
}
_DIVISORS = {"c": 100, "C": 100, "e": 100, "E": 100, "L": 1e7}
_BLOCK = 2**22  # bytes searched at once, which bounds the scratch memory

_Bytes = NDArray[np.uint8]


@dataclass(frozen=True)
class _MessageFormat:
    length: int
    name: str
    letters: str
    labels: tuple[str, ...]

    def layout(self) -> np.dtype[np.void] | None:
        """The fields after a record's three-byte header, or None if they cannot be decoded."""
        if not set(self.letters) <= set(_TYPES):
            return None
        layout = np.dtype([(f"f{index}", _TYPES[one]) for index, one in enumerate(self.letters)])
        return layout if 0 < layout.itemsize <= self.length - 3 else None


def read_dataflash(content: bytes) -> RawLog:
    buffer = np.frombuffer(content, dtype=np.uint8)
    marks = _find_marks(buffer)
    formats, which = _assign_formats(content, marks, buffer[marks + 2])
    ends = marks + np.array([one.length for one in formats] + [0])[which]
    # Damage seldom begins on a boundary, so a record counts only if another starts at its end.
    last = len(content) - 1
    linked = (buffer[np.minimum(ends, last)] == _MARK[0]) & (
        buffer[np.minimum(ends + 1, last)] == _MARK[1]
    )
    sound = np.flatnonzero((which >= 0) & (ends <= len(content)) & (linked | (ends >= last)))
    sound = sound[_without_overlaps(marks[sound], ends[sound])]
    marks, ends, which = marks[sound], ends[sound], which[sound]
    damage, cut = gaps(content, marks, ends, 256, b"\0\xff")
    raw = ardupilot.interpret(list(_decode(content, formats, marks, which)))
    counts = np.bincount(which, minlength=len(formats))
    pairs = zip(formats, counts, strict=True)
    unreadable = [one.name for one, count in pairs if count and one.layout() is None]
    return replace(raw, damage=damage, cut=cut, unreadable=unreadable)


def _find_marks(buffer: _Bytes) -> Ints:
    """Every place that looks like the start of a record. A few lie inside other records."""
    found = [np.empty(0, dtype=np.int64)]
    for start in range(0, len(buffer) - 2, _BLOCK):
        block = buffer[start : min(start + _BLOCK, len(buffer) - 2)]
        first = start + np.flatnonzero(block == _MARK[0])
        found.append(first[buffer[first + 1] == _MARK[1]])
    return np.concatenate(found)


def _assign_formats(
    content: bytes, marks: Ints, types: _Bytes
) -> tuple[list[_MessageFormat], Ints]:
    """The distinct formats, and for each mark the index of its own, or -1.

    Logs joined end to end can give one type number two meanings: the latest definition holds.
    """
    formats = {_MessageFormat(_FMT_LENGTH, "FMT", "", ()): 0}
    current = np.full(256, -1)
    current[_FMT] = 0
    which = np.empty(len(marks), dtype=np.int64)
    done = 0
    for row in np.flatnonzero(types == _FMT):
        found = DEFINITION.match(content, marks[row])
        if not found or found[1][0] == _FMT or found[2][0] < 3:
            continue
        name, letters, labels = (text_of(part) for part in found.groups()[2:])
        format = _MessageFormat(
            found[2][0], name, letters, tuple(labels.replace(" ", "").split(","))
        )
        if current[found[1][0]] >= 0:
            which[done:row], done = current[types[done:row]], int(row)
        current[found[1][0]] = formats.setdefault(format, len(formats))
    which[done:] = current[types[done:]]
    return list(formats), which


def _without_overlaps(starts: Ints, ends: Ints) -> Ints:
    """The rows that remain without the false starts that lie inside other records."""
    kept = np.ones(len(starts), dtype=np.bool_)
    for row in np.flatnonzero(ends[:-1] > starts[1:]):
        if kept[row]:
            kept[row + 1 : np.searchsorted(starts, ends[row])] = False
    return np.flatnonzero(kept)


def _decode(
    content: bytes, formats: list[_MessageFormat], starts: Ints, which: Ints
) -> Iterator[FormatRecords]:
    counts = np.bincount(which, minlength=len(formats))
    ends = np.cumsum(counts)
    order = np.argsort(which.astype(np.min_scalar_type(len(formats))), kind="stable")
    for index, format in enumerate(formats):
        if not counts[index] or not ardupilot.WANTED.fullmatch(format.name):
            continue
        if (layout := format.layout()) is None:
            continue
        position = starts[order[ends[index] - counts[index] : ends[index]]]
        yield _records(format, position, gather(content, position + 3, layout))


def _records(format: _MessageFormat, position: Ints, rows: NDArray[np.void]) -> FormatRecords:
    letters = dict(zip(format.labels, format.letters, strict=False))
    columns = {
        label: rows[f"f{at}"] for at, label in enumerate(format.labels[: len(format.letters)])
    }
    numbers = Fields(
        (label for label, values in columns.items() if values.dtype.kind not in "SV"),
        lambda label: columns[label].astype(np.float64) / _DIVISORS.get(letters[label], 1),
    )
    texts = {
        label: [text_of(value) for value in values.tolist()]
        for label, values in columns.items()
        if values.dtype.kind == "S"
    }
    return FormatRecords(format.name, position, numbers, texts)
