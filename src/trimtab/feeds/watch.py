"""A monitor joined to its source."""

import math
import re
import time
from collections.abc import Generator
from contextlib import ExitStack
from types import MappingProxyType
from typing import Self

import numpy as np

from trimtab.detection.events import Status
from trimtab.errors import TrimtabError
from trimtab.feeds.items import Cue, Note, Record, Sample
from trimtab.feeds.rate_limit import RateLimiter
from trimtab.feeds.sources import Feed, Source, open_feed
from trimtab.files import PathLike
from trimtab.jobs.monitor import Monitor
from trimtab.jobs.single import FLIGHT, chosen_model
from trimtab.model import Model


def monitor(
    source: Source, model: Model | PathLike | None = None, *, false_alarm: float = 0.01
) -> "Watch":
    """Follow a source as its data arrive. Iterate over the result for a `Status` a sample.

    `source` is "-" or an open file for a table that is read line by line, a log or its path for a
    replay, or a MAVLink address such as "udp:14550", which is only listened to. A table needs its
    `model`. `false_alarm` is the number of findings in a healthy hour, under the model.
    """
    chosen = chosen_model(model)
    with ExitStack() as opened:
        # The source comes first, so that what it sends while the kernels load is kept.
        feed = open_feed(source, chosen, opened)
        engine = Monitor(chosen or FLIGHT, false_alarm=false_alarm)
        return Watch(feed, engine, opened.pop_all())


class Watch:
    """The statuses of one run. It closes its source at the end of the data or of a `with` block.

    `monitor` holds the findings so far. `source` names the source, `kind` is `stream`, `replay` or
    `link`, and `samples` counts those that were taken. A warning that has no sample of its own
    comes with the latest estimate, which is NaN before the first.
    """

    def __init__(self, feed: Feed, monitor: Monitor, opened: ExitStack) -> None:
        self.monitor, self.source, self.kind, self.samples = monitor, feed.name, feed.kind, 0
        self._items, self._opened, self._limiter = feed.items, opened, RateLimiter()
        n = len(monitor.states)
        blank = np.full(n, np.nan), np.full((n, n), np.nan)
        self._latest = Status(math.nan, *blank, MappingProxyType({}))
        self._statuses = self._run()

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Status:
        return next(self._statuses)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> tuple[str, ...]:
        """Stop, and return any warnings that were still held back for recurring too often."""
        self._statuses.close()
        self._opened.close()
        return self._limiter.due(math.inf)

    def _run(self) -> Generator[Status, None, None]:
        limiter = self._limiter
        with self._opened:
            for item in self._items:
                outcome = self._take(item) if isinstance(item, Sample | Record) else item
                if outcome is Cue.RESTART:
                    self.monitor.restart()
                elif isinstance(outcome, Status):
                    self._latest, self.samples = outcome, self.samples + 1
                    yield self._rate_limited(outcome) if outcome.warnings else outcome
                elif isinstance(outcome, Note):
                    yield from self._warn(limiter.admit(outcome, time.monotonic()))
                if limiter.next_due < math.inf and limiter.next_due <= time.monotonic():
                    yield from self._warn(limiter.due(time.monotonic()))
        yield from self._warn(limiter.due(math.inf))

    def _take(self, item: Sample | Record) -> Status | Note:
        try:
            if isinstance(item, Record):
                return self.monitor.record(*item)
            return self.monitor.step(item.readings, item.inputs, item.time)
        except TrimtabError as error:
            if self.kind == "replay":
                raise TrimtabError(f"{self.source}: {error}") from None
            what = f"line {item.line:,}" if isinstance(item, Sample) else "a packet"
            return Note(f"{what} is left out: {error}", "refused")

    def _rate_limited(self, status: Status) -> Status:
        notes = (Note(text, re.sub(r"[\d.e+-]+", "", text)) for text in status.warnings)
        texts = (text for note in notes for text in self._limiter.admit(note, time.monotonic()))
        return status._replace(warnings=tuple(texts))

    def _warn(self, texts: tuple[str, ...]) -> Generator[Status, None, None]:
        if texts:
            yield self._latest._replace(events=(), warnings=texts)
