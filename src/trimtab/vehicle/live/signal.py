"""The latest samples of one signal of one sensor, and the habits that it has shown."""

import math
from collections import deque
from itertools import chain

import numpy as np

from trimtab.vehicle.series import Series

Row = tuple[float, ...]

WINDOW = 1.6  # s of samples that are kept
_FEWEST, _MOST = 3, 4096  # samples that are kept, whatever their age
_WILD = 10.0  # s
_FADING = 0.9995  # of the longest run, at each change


class Signal:
    """`rows` are (time, *values). The latest was `heard` by a clock that stops in pauses.

    For each channel: `since` when it has had its value, in a `run` of so many samples; the
    `longest` run before that; and the count of its `changes`.
    """

    def __init__(self, width: int) -> None:
        self.rows: deque[Row] = deque(maxlen=_MOST)
        self.time = self.heard = -math.inf
        self.since, self.longest = [0.0] * width, [1.0] * width
        self.run, self.changes = [0] * width, [0] * width
        self._gaps: deque[float] = deque(maxlen=15)
        self._series: Series | None = None
        self._values: Row = (math.nan,) * width

    def push(self, time: float, values: Row, alive: float) -> None:
        rows = self.rows
        if time <= self.time:
            if time > self.time - _WILD:
                return
            rows.clear()  # It was the latest stamp that was wrong.
        if rows:
            self._gaps.append(time - self.time)
        rows.append((time, *values))
        while len(rows) > _FEWEST and rows[1][0] < time - WINDOW:
            rows.popleft()
        for c, value in enumerate(values):
            if value == self._values[c]:
                self.run[c] += 1
                continue
            # One long freeze must not excuse the next.
            longest = self.longest[c]
            self.longest[c] = max(longest * _FADING, min(self.run[c], 2 * longest))
            self.since[c], self.run[c] = time, 1
            self.changes[c] += 1
        self.time, self.heard, self._values, self._series = time, alive, values, None

    @property
    def period(self) -> float:
        """The usual interval. Samples may come in bursts, so this is not quite a median."""
        gaps = sorted(self._gaps)
        return gaps[len(gaps) * 2 // 3] if len(gaps) >= _FEWEST else math.inf

    def series(self) -> Series:
        if self._series is None:
            table = np.fromiter(chain.from_iterable(self.rows), float).reshape(len(self.rows), -1)
            self._series = Series(table[:, 0].copy(), table[:, 1:].copy())
        return self._series

    def latest(self, after: float, until: float) -> Row | None:
        row = next((row for row in reversed(self.rows) if row[0] <= until), None)
        return row if row and row[0] > after else None

    def steady(self) -> list[float]:
        """Each channel's median over the last three samples."""
        last = [self.rows[-k] for k in range(1, min(len(self.rows), _FEWEST) + 1)]
        return [sorted(column)[len(last) // 2] for column in zip(*last, strict=True)][1:]
