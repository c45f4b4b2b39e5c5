"""A whole log, delivered in the order of time."""

import heapq
from collections.abc import Iterator, Sequence
from operator import attrgetter

from trimtab.estimation import Measurements, measurements
from trimtab.feeds.items import Cue, Item, Note, Record, Sample, info_records
from trimtab.logs import Log, Stream
from trimtab.model import Model

_BLOCK = 1000  # rows turned into Python's numbers at once


def replay(log: Log, model: Model | None) -> Iterator[Item]:
    """Samples for a model, or else records. A log that does not suit the model is refused now."""
    return _records(log) if model is None else _samples(log, measurements(model, log))


def _samples(log: Log, segments: Sequence[Measurements]) -> Iterator[Item]:
    warnings = [*log.warnings, *(text for one in segments for text in one.warnings)]
    yield from map(Note, dict.fromkeys(warnings))
    reached = 0
    for one in segments:
        yield from [Cue.RESTART] * (one.segment - reached)
        reached = one.segment
        yield from map(Sample, map(float, one.time), one.readings, one.inputs)


def _records(log: Log) -> Iterator[Item]:
    yield from map(Note, log.warnings)
    yield from airframe_of(log)
    for segment in range(max((one.segment for one in log.streams), default=-1) + 1):
        if segment:
            yield Cue.RESTART
        streams = (_rows(one) for one in log.streams if one.segment == segment)
        yield from heapq.merge(_changes(log, segment), *streams, key=attrgetter("time"))


def airframe_of(log: Log) -> list[Record]:
    """The records that say what the vehicle is and how it is set up at the start."""
    values = {name: settings[0][2] for name, settings in log.parameters.items()}
    return [*info_records(log.info), *[Record("parameters", 0, 0.0, values)] * bool(values)]


def _changes(log: Log, segment: int) -> list[Record]:
    changes = (
        Record("parameters", 0, time, {name: value})
        for name, settings in log.parameters.items()
        for run, time, value in settings[1:]
        if run == segment
    )
    return sorted(changes, key=attrgetter("time"))


def _rows(stream: Stream) -> Iterator[Record]:
    assert stream.time is not None
    names, columns = list(stream.columns), [stream.time, *stream.columns.values()]
    for start in range(0, len(stream.time), _BLOCK):
        block = (column[start : start + _BLOCK].tolist() for column in columns)
        for time, *values in zip(*block, strict=True):
            yield Record(stream.name, stream.instance, time, dict(zip(names, values, strict=True)))
