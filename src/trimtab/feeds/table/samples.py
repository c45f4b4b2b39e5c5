"""From the rows of a streamed table to a model's samples, in the order of time."""

import math
import signal
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import chain
from typing import IO, Any

import numpy as np
import polars as pl

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError, quoted
from trimtab.feeds.items import Cue, Item, Note, Sample
from trimtab.feeds.stamps import StampClass, StampFilter
from trimtab.feeds.table.head import TableHead, read_head
from trimtab.feeds.table.lines import batches
from trimtab.feeds.table.rows import SplitLine, Splitter
from trimtab.logs.tables.cell_reader import BadCell, CellReader
from trimtab.logs.tables.clocks import is_time_of_day
from trimtab.logs.tables.dates import read_dates
from trimtab.logs.wording import counted
from trimtab.model import Model

_FAR = 1e4  # times the longest usual step
_COARSE = 3  # whole rows with the time of the one before


def stream_table(name: str, file: IO[Any], model: Model) -> Iterator[Item]:
    if hasattr(signal, "siginterrupt"):
        # Importing Polars makes a waiting read go on through Ctrl-C. This restores Python's way.
        signal.siginterrupt(signal.SIGINT, True)
    lines = batches(file)
    try:
        head = read_head(name, lines, model)
        yield from map(Note, head.warnings)
        splitter = Splitter(head)
        first = splitter.first()
        reader = _SampleReader(head, model, [one for one in first if isinstance(one, SplitLine)])
        yield from reader.read(first)
        for batch in chain([head.unread], lines):
            yield from reader.read(list(splitter.later(batch)))
        yield from reader.finish()
    except TrimtabError as error:
        raise TrimtabError(f"{name}: {str(error).removeprefix(f'{name}: ')}") from None


def _wild_start(times: Sequence[float], step: float) -> float | None:
    """The first time, if the next two agree and it lies far from them.

    Later stamps are judged against earlier ones, which the first does not have.
    """
    known = [time for time in times if math.isfinite(time)][:3]
    if len(known) < 3:
        return None
    reach = max(1.0, 10 * step, 10 * abs(known[2] - known[1]))
    return None if -reach <= known[1] - known[0] <= _FAR * reach else known[0]


class _SampleReader:
    def __init__(self, head: TableHead, model: Model, first: Sequence[SplitLine]) -> None:
        self._head, self._step, self._sensors = head, model.step, len(model.sensors)
        channels = model.definition.sensors + model.definition.inputs
        self._channels = list(zip(channels, head.places, strict=True))
        usual, european = set[str](), head.text.dialect.separator == ";"
        self._columns = [CellReader(usual, european) for _ in head.text.table.columns]
        for row in first:
            for column, cell in zip(self._columns, row.cells, strict=False):
                column.learn(cell)
        self._stamp_filter = StampFilter[Sample](model.step)
        self._count = 0  # of rows, where there is no time column
        self._latest: dict[int, tuple[list[str], float]] = {}  # date that each column has given
        self._timeless: int | None = head.timeless  # rows before the first time, until it comes
        self._last: Sample | None = None
        self._repeats, self._coarse = 0, False

    def read(self, items: Sequence[SplitLine | Note]) -> Iterator[Item]:
        stamps = self._times([one for one in items if isinstance(one, SplitLine)])
        times, clock = iter(stamps), self._head.clock
        wild = _wild_start(stamps, self._step) if self._timeless is not None else None
        while clock and clock.warnings:
            yield Note(clock.warnings.pop())
        for row in items:
            if isinstance(row, Note):
                yield row
            elif (time := next(times)) == wild and self._timeless is not None:
                yield Note(f"line {row.line:,} is left out: its time, {time:g} s, is wild", "time")
            elif math.isfinite(time):
                if self._timeless:
                    yield Note(f"dropped {counted(self._timeless, 'row')} with no time stamp")
                self._timeless = None
                yield from self._sample(row, time)
            elif self._timeless is not None:
                self._timeless += 1
            else:
                cell = quoted(row.cells[clock.place if clock else 0])
                yield Note(f"line {row.line:,} is left out: {cell} is not a time", "line")

    def finish(self) -> Iterator[Item]:
        return self._placed(self._stamp_filter.finish())

    def _sample(self, row: SplitLine, time: float) -> Iterator[Item]:
        values = []
        if self._head.text.tags and not any(
            row.cells[at] for _, at in self._channels if at is not None
        ):
            return  # It is another sensor's row.
        for channel, at in self._channels:
            try:
                value = math.nan if at is None else self._columns[at].read(row.cells[at])
            except BadCell as problem:
                value, place = math.nan, f"line {row.line:,}, column {quoted(channel.column)}"
                yield Note(f"{place}: {problem}; it is taken as missing", "cell")
            values.append(value * channel.scale + channel.offset)
        sample = Sample(time, values[: self._sensors], values[self._sensors :], row.line)
        yield from self._placed(self._stamp_filter.take(time, sample))

    def _placed(self, classified: Iterable[tuple[StampClass, float, Sample]]) -> Iterator[Item]:
        for label, time, sample in classified:
            if label in ("late", "wild"):
                why = "is earlier than the rows before it" if label == "late" else "is wild"
                yield Note(f"line {sample.line:,} is left out: its time, {time:g} s, {why}", "time")
                continue
            if label == "restart":
                yield Note(
                    f"line {sample.line:,}: the clock restarts; so does the filter", "restart"
                )
                yield Cue.RESTART
            yield from self._once(sample)

    def _once(self, sample: Sample) -> Iterator[Item]:
        """Drop a duplicate row, which would count twice or look like a stuck sensor."""
        before, self._last = self._last, sample
        if before and before.time == sample.time and repr(before[:3]) == repr(sample[:3]):
            yield Note(f"line {sample.line:,} is left out: it is written twice", "twice")
            return
        same = before and before.time == sample.time
        self._repeats = self._repeats + 1 if same and np.isfinite(sample.readings).all() else 0
        if self._repeats == _COARSE and not self._coarse:
            self._coarse = True
            yield Note(
                f"line {sample.line:,}: several rows share each time, so a signal that changes "
                "will seem to jump; log a finer time, or none"
            )
        yield sample

    def _times(self, rows: Sequence[SplitLine]) -> list[float]:
        clock = self._head.clock
        if clock is None:
            self._count += len(rows)
            return [count * self._step for count in range(self._count - len(rows), self._count)]

        @cache
        def column(at: int) -> Floats:
            cells = [row.cells[at] for row in rows]
            dated = self._head.text.table.columns[at].epoch is not None
            return (
                self._dates(at, cells)
                if dated
                else np.array([self._stamp(at, one) for one in cells])
            )

        with np.errstate(all="ignore"):
            return clock.seconds(column).tolist() if rows else []

    def _stamp(self, at: int, cell: str) -> float:
        try:
            return self._columns[at].read(cell)
        except BadCell:
            return math.nan

    def _dates(self, at: int, cells: list[str]) -> Floats:
        """Each batch is counted on from the one before, and so passes midnight as a file does."""
        known, start = self._latest.get(at, ([], 0.0))
        timed = is_time_of_day(self._head.text.table.columns[at])
        dates = read_dates(pl.Series(known + cells, dtype=pl.String), timed=timed)
        if dates is None:
            return np.full(len(cells), np.nan)
        times = np.round(dates[0][len(known) :] + start, 9)
        for k in np.flatnonzero(np.isfinite(times))[-1:]:
            self._latest[at] = [cells[k]], float(times[k])
        return times
