"""The fields of a binary log's records."""

from collections.abc import Iterator, Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints


def gather(content: bytes, starts: Ints, layout: np.dtype[np.void]) -> NDArray[np.void]:
    """The records that lie at `starts`, side by side."""
    octets = np.frombuffer(content, np.uint8)
    return sliding_window_view(octets, layout.itemsize)[starts].view(layout)[:, 0]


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
