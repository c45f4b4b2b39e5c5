"""DataFlash logs as ground stations save them in text: one record a line, its name first."""

import math
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot import ardupilot
from trimtab.logs.autopilot.ardupilot import FormatRecords
from trimtab.logs.autopilot.ardupilot_info import FIRMWARE
from trimtab.logs.autopilot.fields import Fields
from trimtab.logs.autopilot.topic import RawLog

# A FMT line: type, length, name, a letter for each field, and the fields' names.
DEFINITION = re.compile(rb"FMT, ?\d+, ?\d+, ?(\w{1,4}), ?([A-Za-z]{1,16}), ?([^\r\n]*)")
_TEXT_LETTERS = "nNZ"
_MODE_LETTER = "M"  # A mode is written by its name or by its number.
# What a card or a copy leaves of a lost block. The two half lines around it can pass for one.
_FILLS = (bytes(8), b"\xff" * 8)
_HOLE = re.compile(b"|".join(_FILLS))
_NAME = re.compile(rb"[A-Z][A-Za-z0-9_]{0,3}")


@dataclass(eq=False)
class _Lines:
    """The lines of one format, split into as many cells as it has fields."""

    name: str
    letters: str
    labels: Sequence[str]
    position: list[int] = field(default_factory=list)
    rows: list[list[bytes]] = field(default_factory=list)
    refused: bool = False

    def add(self, position: int, rest: bytes) -> bool:
        """Take a line if it has the right number of cells. A closing text may hold commas."""
        closing = self.letters[-1] in _TEXT_LETTERS
        cells = rest.split(b",", len(self.letters) - 1 if closing else -1)
        if len(cells) == len(self.letters):
            self.position.append(position)
            self.rows.append(cells)
        else:
            self.refused = True
        return len(cells) == len(self.letters)

    def records(self) -> FormatRecords:
        columns = dict(zip(self.labels, zip(*self.rows, strict=True), strict=False))
        letters = dict(zip(self.labels, self.letters, strict=False))
        texts = {
            label: [cell.strip().decode("utf-8", "replace") for cell in cells]
            for label, cells in columns.items()
            if letters[label] in _TEXT_LETTERS + _MODE_LETTER
        }
        numeric = (label for label in columns if label not in texts)
        numbers = Fields(numeric, lambda label: _numbers(columns[label]))
        return FormatRecords(self.name, np.array(self.position, dtype=np.int64), numbers, texts)


def read_dataflash_text(content: bytes) -> RawLog:
    lines = content.rstrip(b"\0").splitlines(keepends=True)
    cut = not lines[-1].endswith((b"\n", b"\r"))
    current: dict[bytes, _Lines] = {}
    formats: dict[bytes, list[_Lines]] = defaultdict(list)
    damage: list[tuple[int, int]] = []
    banner, end, holed = "", 0, any(fill in content for fill in _FILLS)
    for line in lines[: -1 if cut else None]:
        start, end = end, end + len(line)
        name, _, rest = line.partition(b",")
        sound = True
        if holed and _HOLE.search(line) and name != b"FILE":
            sound = False
        elif name in current:
            sound = current[name].add(start, rest)
        elif found := DEFINITION.search(line):
            title, letters, labels = (part.decode("latin-1") for part in found.groups())
            formats.setdefault(found[1], [])
            if ardupilot.WANTED.fullmatch(title):
                current[found[1]] = _Lines(title, letters, labels.replace(" ", "").split(","))
                formats[found[1]].append(current[found[1]])
        elif not formats:
            text = line.strip().decode("latin-1")
            banner = text if FIRMWARE.search(text) else banner
        else:
            sound = name in formats or not line.strip() or _NAME.fullmatch(name) is not None
        if not sound:
            joined = damage and damage[-1][1] == start
            damage.append((damage.pop()[0] if joined else start, end))
    records = [one.records() for kinds in formats.values() for one in kinds if one.rows]
    unreadable = [one.name for one in current.values() if one.refused and not one.rows]
    raw = ardupilot.interpret(records, banner)
    return replace(raw, damage=damage, cut=cut, unreadable=unreadable)


def _numbers(cells: Sequence[bytes]) -> Floats:
    try:
        return np.array(list(map(float, cells)))
    except ValueError:
        return np.array(list(map(_number, cells)))


def _number(cell: bytes) -> float:
    try:
        return float(cell)
    except ValueError:
        return math.nan
