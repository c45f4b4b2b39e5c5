"""The latest records of each stream, in bounded memory, and the clock that they keep."""

import math
from collections import deque
from collections.abc import Iterable, Mapping, Sequence
from typing import Literal

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.logs import Stream
from trimtab.vehicle import constants as const
from trimtab.vehicle.recording import FLAGS, SIGNALS, Recording, recording_of

OUTPUTS = range(1, 33)  # as many as either autopilot has
_BLOCK, _MOST_BLOCKS = 256, 4096  # rows, and blocks of them in one stream


def _columns() -> dict[str, list[str]]:
    """All that a `Recording` can give a check, by stream."""
    columns = {"gps": ["fix"], "motors": [f"output_{number}" for number in OUTPUTS]}
    for signal in SIGNALS.values():
        known = columns.setdefault(signal.stream, [])
        known += [name for name in signal.columns if name not in known]
    return columns


COLUMNS = _columns()


class StampClock:
    """`now` is the latest stamp that is believed. Stamps come a little out of order, and now and
    then one is quite wrong."""

    def __init__(self) -> None:
        self.now = self._ahead = -math.inf
        self._behind = 0

    def take(self, time: float) -> Literal["timely", "stray", "restarted"]:
        """A leap ahead is believed once a second stamp bears it out."""
        gap = time - self.now
        if gap < -const.SETTLING:
            self._behind += 1
            return "restarted" if self._behind >= const.STRAYS else "stray"
        self._behind = 0
        if const.SETTLING < gap < math.inf and not 0 < abs(time - self._ahead) <= const.SETTLING:
            self._ahead = time
            return "stray"
        self.now = max(time, self.now)
        return "timely"


class _Buffer:
    """Rows of a time and some values. `latest` is the last row that came."""

    def __init__(self) -> None:
        self.latest: list[float] = []
        self._pending: list[list[float]] = []
        self._blocks: deque[Floats] = deque(maxlen=_MOST_BLOCKS)

    def add(self, row: list[float]) -> None:
        self.latest = row
        self._pending.append(row)
        if len(self._pending) >= _BLOCK:
            self._flush()

    def since(self, start: float) -> Floats:
        """In order, from the last row before `start`."""
        if self._pending:
            self._flush()
        blocks = []
        for block in reversed(self._blocks):
            blocks.append(block)
            if block[0, 0] < start:
                break
        table = np.concatenate(blocks[::-1])
        return table[max(table[:, 0].searchsorted(start) - 1, 0) :]

    def _flush(self) -> None:
        blocks, rows = self._blocks, sorted(self._pending, key=lambda row: row[0])
        self._pending = []
        if blocks and rows[0][0] < (last := blocks[-1][-1, 0]):
            rows = [row for row in rows if row[0] >= last]
        if rows:
            blocks.append(np.array(rows))
        while len(blocks) > 1 and blocks[1][0, 0] < blocks[-1][-1, 0] - const.HORIZON:
            blocks.popleft()


class History:
    """The streams that the checks read, each by its instance, over the last `HORIZON`."""

    def __init__(self) -> None:
        self._buffers: dict[str, dict[int, _Buffer]] = {name: {} for name in COLUMNS}

    def add(self, stream: str, instance: int, time: float, values: Mapping[str, float]) -> None:
        row, known = [time, *numbers(stream, values, COLUMNS[stream])], self._buffers[stream]
        if instance not in known:
            if len(known) >= const.MOST_INSTANCES:
                return
            known[instance] = _Buffer()
        known[instance].add(row)

    def latest(self, stream: str, instance: int | None = None) -> list[float]:
        """The time and the values of the last record, if any; by default of the lowest instance."""
        known = self._buffers[stream]
        buffer = known.get(min(known, default=0) if instance is None else instance)
        return buffer.latest if buffer else []

    def instances(self, stream: str) -> list[int]:
        return sorted(self._buffers[stream])

    def stream(self, name: str, instance: int, start: float) -> Stream:
        """From `start`. A flag also has the value that it held then."""
        buffer = self._buffers[name].get(instance)
        table = buffer.since(start) if buffer else np.empty((0, 1 + len(COLUMNS[name])))
        time, *columns = (table if name in FLAGS else table[table[:, 0].searchsorted(start) :]).T
        return Stream(name, time.copy(), dict(zip(COLUMNS[name], columns, strict=True)), instance)

    def recording(
        self,
        start: float,
        segment: int,
        info: Mapping[str, str],
        parameters: Mapping[str, Sequence[tuple[float, float]]] | None = None,
    ) -> Recording:
        streams = [self.stream(name, j, start) for name in COLUMNS for j in self._buffers[name]]
        return recording_of(streams, segment, info, parameters)


def numbers(stream: str, values: Mapping[str, float], names: Iterable[str]) -> list[float]:
    try:
        return [float(values.get(name, math.nan)) for name in names]
    except (AttributeError, TypeError, ValueError, OverflowError):
        raise TrimtabError(
            f'values: expected a number for each column of "{stream}", by name; got {values!r}'
        ) from None
