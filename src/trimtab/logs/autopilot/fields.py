"""The records of a binary log: their fields, and the gaps between them."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints


def gather(content: bytes, starts: Ints, layout: np.dtype[Any]) -> NDArray[Any]:
    """A copy of the records that lie at `starts`, side by side."""
    size = layout.itemsize
    everywhere: NDArray[np.void] = np.ndarray(len(content) - size + 1, f"V{size}", content, 0, (1,))
    return everywhere[starts].view(layout)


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
    """Each is decoded when it is first asked for, since most never are."""

    def __init__(self, names: Iterable[str], decode: Callable[[str], Floats]) -> None:
        self._values: dict[str, Floats | None] = dict.fromkeys(names)
        self._decode = decode

    def __getitem__(self, name: str) -> Floats:
        values = self._values[name]
        if values is None:
            values = self._values[name] = self._decode(name)
        return values

    def __contains__(self, name: object) -> bool:
        return name in self._values

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)


def fields_of(records: NDArray[np.void]) -> Fields:
    return Fields(records.dtype.names or (), lambda name: records[name].astype(np.float64))
