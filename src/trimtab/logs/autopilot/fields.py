"""The fields of a binary log's records, left in the file's bytes until they are asked for."""

from collections.abc import Iterator, Mapping

import numpy as np

from trimtab.arrays import Floats, Ints


class Fields(Mapping[str, Floats]):
    """Each field of a `layout`, in the records that have it at `starts`. Most are never read."""

    def __init__(self, content: bytes, starts: Ints, layout: np.dtype[np.void]) -> None:
        self._content, self._starts, self._places = content, starts, layout.fields or {}

    def __getitem__(self, name: str) -> Floats:
        kind, offset, *_ = self._places[name]
        count = len(self._content) - offset - kind.itemsize + 1
        at_every_byte = np.ndarray(count, kind, self._content, offset, (1,))
        return np.asarray(at_every_byte[self._starts], np.float64)

    def __contains__(self, name: object) -> bool:
        return name in self._places

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
