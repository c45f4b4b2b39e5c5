"""The records of a binary log: their fields, and the gaps between them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints


def gather(content: bytes, starts: Ints, layout: np.dtype[Any]) -> NDArray[Any]:
    """A copy of the records that lie at `starts`, side by side."""
    octets = np.frombuffer(content, np.uint8)
    return sliding_window_view(octets, layout.itemsize)[starts].view(layout)[:, 0]


def text_of(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("utf-8", "replace")


def gaps(
    content: bytes, starts: Ints, ends: Ints, longest: int, padding: bytes
) -> tuple[list[tuple[int, int]], bool]:
    """The byte ranges that belong to no record, and whether the file ends inside one.

    A record has fewer than `longest` bytes, and any of `padding` may fill the file after a cut.
    """
    reached, stops = np.append(0, np.maximum.accumulate(ends)), np.append(starts, len(content))
    found = [(int(reached[row]), int(stops[row])) for row in np.flatnonzero(reached < stops)]
    rest = content[reached[-1] :]
    cut = bool(rest) and len(rest.rstrip(padding)) < longest
    return (found[:-1] if cut else found), cut


class Fields(Mapping[str, Floats]):
    """Each is turned into floats when it is asked for, since most never are."""

    def __init__(self, records: NDArray[np.void]) -> None:
        self._records, self._names = records, dict.fromkeys(records.dtype.names or ())

    def __getitem__(self, name: str) -> Floats:
        return self._records[name].astype(np.float64)

    def __contains__(self, name: object) -> bool:
        return name in self._names

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)
