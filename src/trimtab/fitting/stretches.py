"""The logs, or the stretches of them, that a model is fitted to."""

import math
import os
import re
from collections.abc import Iterator
from dataclasses import replace
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.errors import TrimtabError
from trimtab.estimation import Measurements, measurements
from trimtab.logs import Log, read_log
from trimtab.model import Model
from trimtab.notify import progress

_TIME = r"\s*(-?\d+\.?\d*|-?\.\d+)?\s*"
_STRETCH = re.compile(rf"(.+)@{_TIME}-{_TIME}", re.DOTALL)


def split_stretch(text: str) -> tuple[str, float, float]:
    """The path, start and end in `PATH@START-END`. A file's own name always comes first."""
    found = _STRETCH.fullmatch(text)
    if not found or Path(text).exists():
        return text, -math.inf, math.inf
    return found[1], float(found[2] or -math.inf), float(found[3] or math.inf)


def gather(
    model: Model, data: Any, inputs: ArrayLike | None, times: ArrayLike | None
) -> tuple[list[Measurements], list[str]]:
    """Every run of the filter that the data call for, and the warnings that go with them."""
    listed = isinstance(data, list | tuple) and not _is_stretch(data)
    several = listed and (not data or _is_log(data[0]) or _is_stretch(data[0]))
    if several and (inputs is not None or times is not None):
        raise TrimtabError("inputs and times go with one array of readings; logs hold their own")
    runs, warnings = [], []
    for source in data if several else [data]:
        for name, one in _runs(model, source, inputs, times):
            warnings += [f"{name}: {warning}" for warning in one.warnings]
            runs += [one] if np.isfinite(one.readings).any() else []
    return runs, warnings


def _is_log(item: object) -> bool:
    """Whether an entry of a list is a log of its own, and not a row of readings."""
    return isinstance(item, Log | str | os.PathLike) or len(getattr(item, "shape", ())) == 2


def _is_stretch(item: object) -> bool:
    """Whether it is `(log, start, end)`, and not three logs."""
    if not isinstance(item, tuple | list) or len(item) != 3:
        return False
    return _is_log(item[0]) and all(one is None or isinstance(one, Real) for one in item[1:])


def _runs(
    model: Model, source: Any, inputs: ArrayLike | None, times: ArrayLike | None
) -> Iterator[tuple[str, Measurements]]:
    start, end = -math.inf, math.inf
    if isinstance(source, str):
        source, start, end = split_stretch(source)
    elif _is_stretch(source):
        source, start, end = source
        start, end = -math.inf if start is None else start, math.inf if end is None else end
    if isinstance(source, str | os.PathLike):
        progress(f"Reading {Path(source).name}")
        source = read_log(source)
    name, notes = (source.name, source.warnings) if isinstance(source, Log) else ("readings", ())
    segments = measurements(model, source, inputs=inputs, times=times)
    kept = [one for one in (_between(one, start, end) for one in segments) if len(one.time)]
    if not kept:
        first, last = min(one.time[0] for one in segments), max(one.time[-1] for one in segments)
        raise TrimtabError(
            f"{name}: no samples lie in the stretch; this log runs from {first:g} to {last:g} s"
        )
    yield name, replace(kept[0], warnings=(*notes, *kept[0].warnings))
    yield from ((name, one) for one in kept[1:])


def _between(data: Measurements, start: float, end: float) -> Measurements:
    rows = slice(*np.searchsorted(data.time, [start, np.nextafter(end, math.inf)]))
    inputs = data.inputs[rows].copy()
    for before, values in zip(data.inputs[: rows.start].T, inputs.T, strict=True):
        # An input's last sample before the stretch still holds at its start.
        if len(values) and np.isnan(values[0]) and np.isfinite(before).any():
            values[0] = before[np.isfinite(before)][-1]
    return replace(data, time=data.time[rows], readings=data.readings[rows], inputs=inputs)
