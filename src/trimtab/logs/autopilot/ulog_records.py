"""Finding the sound records of a ULog file.

pyulog decodes them, but it cannot say where a record lies, where a file is damaged or whether it
is cut, and after damage it can lose the rest of the file. So the framing is walked here first.
"""

import re
from collections import defaultdict
from dataclasses import dataclass

HEADER_SIZE = 16

# How a record of each kind starts: two bytes of size, a letter, and the first of its content.
# Names are bounded so that the search through a long run of letters takes linear time.
_KEY = rb".[a-z]\w{1,15}+(?:\[\d{1,5}\])? "
_START = re.compile(
    rb"..(?:D.[\x00-\x0f]|F\w{1,100}+:|A[\x00-\x1f]..\w|[IP]%b|[MQ].%b)" % (_KEY, _KEY)
    + rb"|.[\x00-\x07][LC][0-7\x00-\x07]|\x08\x00S\x2f\x73|\x02\x00[OR]|[\x28-\xff]\x00B",
    re.DOTALL,
)
_LONGEST_START = 24
_PROOF = 3  # After damage, this many records in a row show that the framing is found again.


@dataclass(frozen=True, eq=False)
class Framing:
    """Where records start: `data` by message id, and `others` by the letter of their kind."""

    data: dict[int, list[int]]
    others: dict[str, list[int]]
    damage: list[tuple[int, int]]
    cut: bool


def record_end(content: bytes, start: int) -> int:
    return start + 3 + int.from_bytes(content[start : start + 2], "little")


def walk(content: bytes, start: int, stop: int) -> Framing:
    """The records of the log whose header is at `start`, as far as `stop`."""
    return _Walker(content, stop).walk(start + HEADER_SIZE)


class _Walker:
    def __init__(self, content: bytes, stop: int) -> None:
        self.content, self.stop = content, stop
        self.data: dict[int, list[int]] = {}
        self.others: dict[str, list[int]] = defaultdict(list)
        # A topic's records all start with the same five bytes, which give their length and list.
        self.known: dict[bytes, tuple[int, list[int]]] = {}

    def walk(self, at: int) -> Framing:
        damage = []
        while True:
            at, latest = self._follow(at)
            resumed = self._resume(at + 1) if at < self.stop else None
            cut = resumed is None and (self.stop - at < _LONGEST_START or self._starts(at))
            if not cut:
                # Damage seldom begins on a boundary, so the record before it is not trusted.
                first = latest.pop() if latest else at
                damage.append((first, resumed or self.stop))
            if resumed is None:
                return Framing(self.data, self.others, damage, cut and at != self.stop)
            at = resumed

    def _follow(self, at: int) -> tuple[int, list[int]]:
        """Take records while they are sound: where that ends, and the list with the last sample."""
        content, stop, known = self.content, self.stop, self.known
        latest: list[int] = []
        while True:
            entry = known.get(content[at : at + 5]) or self._admit(at)
            if entry is None or at + entry[0] > stop:
                return at, latest if latest and content[latest[-1] + 2] in b"DLC" else []
            length, latest = entry
            latest.append(at)
            at += length

    def _admit(self, at: int) -> tuple[int, list[int]] | None:
        """The length and the list of a record that is not a sample of a known topic."""
        if not self._starts(at):
            # The format lets later versions add kinds of record, which a reader must pass over.
            end = record_end(self.content, at)
            novel = self.content[at + 2 : at + 3].isupper() and end - at < 256
            return (end - at, []) if novel and self._proven(end) else None
        length, kind = record_end(self.content, at) - at, chr(self.content[at + 2])
        if kind != "D":
            return length, self.others[kind]
        if not self._proven(at, 2):
            return None
        entry = length, self.data.setdefault(self._topic(at), [])
        self.known[self.content[at : at + 5]] = entry
        return entry

    def _topic(self, at: int) -> int:
        return int.from_bytes(self.content[at + 3 : at + 5], "little")

    def _starts(self, at: int) -> bool:
        if not _START.match(self.content, at, self.stop):
            return False
        if self.content[at + 2] != ord("D") or self.content[at : at + 5] in self.known:
            return True
        return self._topic(at) not in self.data and record_end(self.content, at) - at > 5

    def _proven(self, at: int, records: int = _PROOF) -> bool:
        for _ in range(records):
            if not self._starts(at):
                return 0 <= self.stop - at < _LONGEST_START
            at = record_end(self.content, at)
        return True

    def _resume(self, at: int) -> int | None:
        while found := _START.search(self.content, at, self.stop):
            if self._proven(found.start()) and record_end(self.content, found.start()) <= self.stop:
                return found.start()
            at = found.start() + 1
        return None
