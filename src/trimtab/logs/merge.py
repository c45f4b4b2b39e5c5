"""Several files of one flight as one Log."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.files import PathLike
from trimtab.frames import is_frame
from trimtab.logs.autopilot.states import STATES
from trimtab.logs.log import Column, Log, ParsedTable, Stream
from trimtab.logs.read import read_log


def merge_logs(logs: Iterable[Log | PathLike | Any]) -> Log:
    """Logs, files or frames on one clock, which hold different sensors or follow each other."""
    if isinstance(logs, str) or is_frame(logs) or not isinstance(logs, Iterable):
        raise TrimtabError(f"logs: expected a list of logs, not a {type(logs).__name__}")
    return _merged([one if isinstance(one, Log) else read_log(one) for one in logs])


def _merged(logs: Sequence[Log]) -> Log:
    if not logs:
        raise TrimtabError("there is no log to merge; name at least one")
    if len(logs) == 1:
        return logs[0]
    autopilots = [log for log in logs if log.format != "table"]
    tables = [table for log in logs for table in log._tables or _as_tables(log)]
    streams = [one for log in logs if log.format == "table" for one in log.streams]
    return Log(
        name=" + ".join(log.name for log in logs),
        format=autopilots[0].format if autopilots else "table",
        streams=tuple(_end_to_end(autopilots) if autopilots else streams),
        warnings=tuple(f"{log.name}: {warning}" for log in logs for warning in log.warnings),
        messages=tuple(sorted(message for log in logs for message in log.messages)),
        info={key: value for log in reversed(logs) for key, value in log.info.items()},
        _tables=tuple(tables),
        parameters=_parameters(autopilots),
    )


def _parameters(logs: Sequence[Log]) -> dict[str, tuple[tuple[int, float, float], ...]]:
    """A value that a later file starts with is a change at that file's first sample."""
    starts = [
        min(
            (
                one.time[0]
                for one in log.streams
                if one.name not in STATES and one.time is not None and len(one.time)
            ),
            default=0.0,
        )
        for log in logs
    ]
    merged: dict[str, list[tuple[int, float, float]]] = {}
    for start, log in sorted(zip(starts, logs, strict=True), key=lambda pair: pair[0]):
        for name, (first, *later) in log.parameters.items():
            known = merged.setdefault(name, [first])
            known += [(0, float(start), first[2])] * (first[2] != known[-1][2]) + later
    return {name: tuple(settings) for name, settings in merged.items()}


def _as_tables(log: Log) -> Iterator[ParsedTable]:
    """A table that was made in memory, as if it had been read from a file."""
    for stream in log.streams if log.format == "table" else ():
        time = () if stream.time is None else (Column("time", stream.time, unit="s"),)
        yield ParsedTable(stream.name, (*time, *(Column(*one) for one in stream.columns.items())))


def _end_to_end(logs: Sequence[Log]) -> Iterator[Stream]:
    groups: dict[tuple[str, int, int], list[Stream]] = defaultdict(list)
    for stream in (one for log in logs for one in log.streams):
        groups[stream.name, stream.instance, stream.segment].append(stream)
    for streams in groups.values():
        timed = [(one.time, one) for one in streams if one.time is not None and len(one.time)]
        timed.sort(key=lambda pair: pair[0][0])
        time = np.concatenate([np.empty(0), *(time for time, _ in timed)])
        columns = {
            name: np.concatenate([one.columns.get(name, own * np.nan) for own, one in timed])
            for name in dict.fromkeys(name for one in streams for name in one.columns)
        }
        # A state can carry the stamp of its last change, which may lie in the file before.
        if streams[0].name not in STATES and (np.diff(time) < 0).any():
            raise TrimtabError(
                f"{' and '.join(log.name for log in logs)} hold {streams[0].name} samples for the "
                "same time, so they are not parts of one flight; diagnose them without merging"
            )
        order = np.argsort(time, kind="stable")
        columns = {name: values[order] for name, values in columns.items()}
        yield replace(streams[0], time=time[order], columns=columns)
