"""Finding the sound records of a ULog file.

pyulog cannot say where a record lies, where a file is damaged or whether it is cut, and after
damage it can lose the rest of the file. So the framing is walked here.
"""

import re
import struct
from array import array
from collections import defaultdict
from collections.abc import MutableSequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from trimtab.arrays import Ints
from trimtab.logs.autopilot.fields import gather

HEADER_SIZE = 16

# How a record of each kind starts: two bytes of size, a letter, and the first of its content.
# Names are bounded so that the search through a long run of letters takes linear time.
_KEY = rb".[a-z]\w{1,15}+(?:\[\d{1,5}\])? "
_START = re.compile(
    rb"..(?:D.[\x00-\x0f]|F[\w/-]{1,100}+:|A[\x00-\x1f]..[\w/-]|[IP]%b|[MQ].%b)" % (_KEY, _KEY)
    + rb"|.[\x00-\x07][LC][0-7\x00-\x07]|\x08\x00S\x2f\x73|\x02\x00[OR]|[\x28-\xff]\x00B",
    re.DOTALL,
)
_LONGEST_START = 24
_SYNC_RECORDS = 3  # After damage, this many records in a row show that the framing is found again.
_BATCH = 2**14  # samples
_PLACE_BITS = 47


@dataclass(frozen=True, eq=False)
class Framing:
    """Where records start: `data` by message id, and `others` by the letter of their kind."""

    data: dict[int, Ints]
    others: dict[str, list[int]]
    damage: list[tuple[int, int]]
    cut: bool


def record_end(content: bytes, start: int) -> int:
    return start + 3 + int.from_bytes(content[start : start + 2], "little")


def walk(content: bytes, start: int, stop: int) -> Framing:
    """The records of the log whose header is at `start`, as far as `stop`."""
    walker = _Walker(content, stop)
    damage, cuts = [], []
    # Data are appended after a fault, when the log before them may end inside a record.
    for first, last in pairwise([start + HEADER_SIZE, *_appended(content, start, stop), stop]):
        skipped, cut = walker.walk(first, last)
        damage += skipped
        cuts.append(cut)
    return Framing(walker.by_topic(), walker.others, damage, any(cuts))


def _appended(content: bytes, start: int, stop: int) -> list[int]:
    """Where each piece of appended data starts, as the record of flags says."""
    at = start + HEADER_SIZE
    if stop < at + 43 or content[at + 2] != ord("B") or not content[at + 11] & 1:
        return []
    places = (start + offset for offset in struct.unpack_from("<3Q", content, at + 19))
    return sorted({place for place in places if at < place < stop})


class _Walker:
    def __init__(self, content: bytes, stop: int) -> None:
        self.content, self.stop = content, stop
        self.octets = np.frombuffer(content, np.uint8, stop)
        self.samples = array("q")
        self.others: dict[str, list[int]] = defaultdict(list)
        self.lengths = np.zeros(2**16, np.int64)  # of each topic's records, once one has been met
        self._batch = np.empty(_BATCH, np.int64)

    def walk(self, at: int, stop: int) -> tuple[list[tuple[int, int]], bool]:
        """The damaged ranges up to `stop`, and whether that lies inside a record."""
        self.stop, self.octets = stop, np.frombuffer(self.content, np.uint8, stop)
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
                return damage, cut and at != self.stop
            at = resumed

    def _follow(self, at: int) -> tuple[int, MutableSequence[int]]:
        """Take records while they are sound: where that ends, and the list with the last sample."""
        from trimtab.logs.autopilot.ulog_chain import follow_samples

        latest: MutableSequence[int] = []
        while True:
            at, count = follow_samples(self.octets, at, self.lengths, self._batch)
            if count:
                self.samples.frombytes(self._batch[:count].tobytes())
                latest = self.samples
            entry = self._admit(at)
            if entry is None or at + entry[0] > self.stop:
                return at, latest if latest and self.content[latest[-1] + 2] in b"DLC" else []
            length, latest = entry
            latest.append(at)
            at += length

    def _admit(self, at: int) -> tuple[int, MutableSequence[int]] | None:
        """The length of a sound record, and the list that it belongs in."""
        length = record_end(self.content, at) - at
        if not self._starts(at):
            # The format lets later versions add kinds of record, which a reader must pass over.
            novel = self.content[at + 2 : at + 3].isupper() and length < 256
            return (length, []) if novel and self._in_sync(at + length) else None
        if (kind := chr(self.content[at + 2])) != "D":
            return length, self.others[kind]
        if not (self.lengths[self._topic(at)] or self._in_sync(at, 2)):
            return None
        self.lengths[self._topic(at)] = length
        return length, self.samples

    def by_topic(self) -> dict[int, Ints]:
        starts = np.frombuffer(self.samples, np.int64)
        # With the topic above the place in one number, a plain sort does for a stable one.
        keys = gather(self.content, starts + 3, np.dtype("<u2")).astype(np.int64)
        keys <<= _PLACE_BITS
        keys |= starts
        keys.sort()
        topics = np.flatnonzero(self.lengths)
        parts = np.split(keys, keys.searchsorted(topics << _PLACE_BITS))[1:]
        keys &= 2**_PLACE_BITS - 1
        return {
            topic: part for topic, part in zip(topics.tolist(), parts, strict=True) if len(part)
        }

    def _topic(self, at: int) -> int:
        return int.from_bytes(self.content[at + 3 : at + 5], "little")

    def _starts(self, at: int) -> bool:
        if not _START.match(self.content, at, self.stop):
            return False
        if self.content[at + 2] != ord("D"):
            return True
        length, known = record_end(self.content, at) - at, self.lengths[self._topic(at)]
        return bool(length == known if known else length > 5)

    def _in_sync(self, at: int, records: int = _SYNC_RECORDS) -> bool:
        for _ in range(records):
            if not self._starts(at):
                return 0 <= self.stop - at < _LONGEST_START
            at = record_end(self.content, at)
        return True

    def _resume(self, at: int) -> int | None:
        while found := _START.search(self.content, at, self.stop):
            if (
                self._in_sync(found.start())
                and record_end(self.content, found.start()) <= self.stop
            ):
                return found.start()
            at = found.start() + 1
        return None
