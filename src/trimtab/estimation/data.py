"""Arrays and logs, turned into the readings and inputs that a model asks for."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Flags, Floats, Ints
from trimtab.errors import TrimtabError, suggest
from trimtab.frames import is_frame
from trimtab.logs import Log, Samples, column_names, read_log, select
from trimtab.logs.clock import spread_evenly
from trimtab.logs.tables.names import best_matches
from trimtab.logs.wording import counted
from trimtab.model import Model
from trimtab.model.attitudes import angles_of
from trimtab.model.checks import as_floats, as_series
from trimtab.model.definition import Channel
from trimtab.model.model import check_model


@dataclass(frozen=True, eq=False)
class Measurements:
    """N samples on one segment of a clock, in the model's units and order, NaN where missing.

    `time` is (N,) in seconds and never decreases; `readings` is (N, m) and `inputs` (N, p).
    `missing` names the sensors that have no column. `warnings` leave out those of the `Log` itself.
    `even` promises that the samples are one step apart, which saves looking at their times.
    `angles` (N, m), if given, are the readings with faults taken out: see `model.attitudes`.
    A nonlinear model is linearised without the help of any readings (N, m) that are `doubted`,
    and with a further variance, the `slack` (p + f,), in its inputs and declared faults.
    Its `prior`, a filter's mean and covariance, is given where the data start in mid-log.
    It is first linearised at the prior's mean, or at a better `guess` (n,) if it has no attitudes.
    """

    time: Floats
    readings: Floats
    inputs: Floats
    warnings: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()
    segment: int = 0
    even: bool = False
    angles: Floats | None = None
    doubted: Flags | None = None
    guess: Floats | None = None
    slack: Floats | None = None
    prior: tuple[Floats, Floats] | None = None


def measurements(
    model: Model,
    data: ArrayLike | Log,
    *,
    inputs: ArrayLike | None = None,
    times: ArrayLike | None = None,
) -> tuple[Measurements, ...]:
    """The data for a model, one record for each segment of the clock.

    `data` is a `Log`, or readings (samples, sensors) that are NaN or masked where missing. Only
    readings go with `inputs` (samples, inputs) and `times` (samples,), which are a step apart
    unless given. A frame that comes without those, and names a sensor's column, is a `Log`.
    """
    check_model(model)
    if inputs is None and times is None and is_frame(data):
        log = read_log(data)
        names = [[name] for name in column_names(log)]
        if any(best_matches(one.column, names) for one in model.definition.sensors):
            data = log
    if not isinstance(data, Log):
        return (_from_arrays(model, data, inputs, times),)
    if inputs is not None or times is not None:
        raise TrimtabError(f"{data.name}: a log holds its own inputs and times; leave those out")
    return _from_log(model, data)


def warnings_of(data: ArrayLike | Log, segments: tuple[Measurements, ...]) -> tuple[str, ...]:
    """All that was guessed or left out, from reading the file to picking the model's columns."""
    read = data.warnings if isinstance(data, Log) else ()
    return tuple(dict.fromkeys([*read, *(one for part in segments for one in part.warnings)]))


def _from_arrays(
    model: Model, y: ArrayLike, inputs: ArrayLike | None, times: ArrayLike | None
) -> Measurements:
    readings = as_series("y", y, model.sensors)
    samples = len(readings)
    if not samples:
        raise TrimtabError("y: there are no samples")
    if inputs is None and model.inputs:
        raise TrimtabError(f"inputs: missing; the model needs {', '.join(model.inputs)}")
    if not model.inputs and inputs is not None and as_floats("inputs", inputs).size:
        raise TrimtabError("inputs: the model has none; leave them out, or add them to the model")
    u = as_series("inputs", inputs, model.inputs) if model.inputs else np.empty((samples, 0))
    if len(u) != samples:
        raise TrimtabError(
            f"inputs: expected {samples} rows, one a sample, not {len(u)}; "
            "row k carries sample k to k + 1"
        )
    time = (
        np.arange(samples, dtype=np.float64) * model.step
        if times is None
        else _times(times, samples)
    )
    return Measurements(time, *_as_declared(model, readings, u), even=times is None)


def _as_declared(model: Model, readings: Floats, inputs: Floats) -> tuple[Floats, Floats]:
    """Without the repeats of a sensor that holds its value, and with the inputs' defaults."""
    holding = [i for i, sensor in enumerate(model.definition.sensors) if sensor.hold]
    defaults = [one.default for one in model.definition.inputs]
    if holding:
        values, readings = angles_of(readings, model.definition.attitude_sensors), readings.copy()
    for i in holding:
        rows = np.flatnonzero(~np.isnan(values[:, i]))
        readings[rows[1:][np.diff(values[rows, i]) == 0], i] = np.nan
    if defaults and not np.isnan(defaults).all():
        inputs = np.where(np.logical_or.accumulate(~np.isnan(inputs)), inputs, defaults)
    return readings, inputs


def _times(times: ArrayLike, samples: int) -> Floats:
    time = as_floats("times", times).copy()
    if time.shape != (samples,):
        raise TrimtabError(f"times: expected shape ({samples},), one a sample, not {time.shape}")
    for sample in np.flatnonzero(~(np.abs(time) < 1e300)):
        raise TrimtabError(f"times: sample {sample} is not a finite number of seconds")
    for sample in np.flatnonzero(time[1:] < time[:-1]):
        raise TrimtabError(f"times: sample {sample + 1} is earlier than the one before; sort them")
    return time


def _from_log(model: Model, log: Log) -> tuple[Measurements, ...]:
    definition = model.definition
    segments = select(
        log,
        [channel.column for channel in definition.sensors + definition.inputs],
        time_column=definition.time_column,
        time_unit=definition.time_unit,
        step=model.step,
    )
    m, found = len(model.sensors), segments[0].found
    for channel, present in zip(definition.inputs, found[m:], strict=True):
        if not present and np.isnan(channel.default):
            raise no_column(log, "the input", channel)
    if not any(found[:m]):
        raise no_column(
            log, "the sensor" if m == 1 else "any sensor, such as", definition.sensors[0]
        )
    filled = [_converted(model, log, one) for one in segments if len(one.values)]
    if not filled:
        raise TrimtabError(f"{log.name}: the model's columns have no rows")
    return _driven(model, log, filled)


def no_column(log: Log, role: str, channel: Channel) -> TrimtabError:
    return TrimtabError(
        f'{log.name}: no column "{channel.column}" for {role} "{channel.name}" '
        f'(set by its "column" in the model); {suggest(channel.column, column_names(log))}'
    )


def absent_sensor(sensor: Channel, channels: Sequence[Channel], columns: Sequence[str]) -> str:
    """The warning for it. A column that another channel reads is not what was meant."""
    taken = {one.column for one in channels}
    hint = suggest(sensor.column, [name for name in columns if name not in taken])
    close = f"; {hint}" if hint.endswith("?") else ""
    return f'no column "{sensor.column}" for the sensor "{sensor.name}"{close}'


def _converted(model: Model, log: Log, samples: Samples) -> Measurements:
    channels, m = model.definition.sensors + model.definition.inputs, len(model.sensors)
    with np.errstate(over="ignore"):
        values = samples.values * [one.scale for one in channels] + [one.offset for one in channels]
    warnings, time = list(samples.warnings), samples.time
    if time is None:
        time = np.arange(len(values), dtype=np.float64) * model.step
        warnings.append(f"there is no time column; rows are taken to be {model.step:g} s apart")
    elif (finer := _finer(time, values[:, :m], model.step)) is not None:
        time = finer
        warnings.append("several rows share each time; they are spread evenly until the next")
    elif (repeats := _repeats(time, values)).size:
        time, values = np.delete(time, repeats), np.delete(values, repeats, axis=0)
        warnings.append(f"left out {counted(repeats.size, 'row')} written twice")
    for channel, present, column in zip(channels, samples.found, values.T, strict=True):
        if not present and np.isnan(channel.default):
            warnings.append(absent_sensor(channel, channels, column_names(log)))
        if np.isinf(column).any():
            warnings.append(f'infinite values in column "{channel.column}" are taken as missing')
            column[np.isinf(column)] = np.nan
    missing = tuple(
        name for name, has in zip(model.sensors, samples.found, strict=False) if not has
    )
    readings, inputs = _as_declared(model, values[:, :m].copy(), values[:, m:].copy())
    return Measurements(time, readings, inputs, tuple(warnings), missing, samples.segment)


def _finer(time: Floats, readings: Floats, step: float) -> Floats | None:
    """Rows that share a time are successive samples only if one sensor is in most of them."""
    coarse = 3 * np.count_nonzero(time[1:] == time[:-1]) > len(time)
    if coarse and np.isfinite(readings).mean(axis=0).max() > 0.9:
        return spread_evenly(time, step)
    return None


def _repeats(time: Floats, values: Floats) -> Ints:
    """The rows that were written twice, which would pass for further evidence or a stuck sensor."""
    rows = np.flatnonzero(time[1:] == time[:-1]) + 1
    now, before = values[rows], values[rows - 1]
    return rows[np.all((now == before) | (np.isnan(now) & np.isnan(before)), axis=1)]


def _driven(model: Model, log: Log, segments: list[Measurements]) -> tuple[Measurements, ...]:
    """The segments in which every input has a sample: the model cannot run on the others."""
    kept, notes = [], []
    for one in segments:
        empty = np.flatnonzero(np.isnan(one.inputs).all(axis=0))
        if empty.size:
            lack = f'the input "{model.inputs[empty[0]]}" has no samples'
            notes.append(f"segment {one.segment + 1} of the clock is left out: {lack}")
        else:
            kept.append(one)
    if not kept:
        raise TrimtabError(f"{log.name}: {lack}; check its column")
    return (replace(kept[0], warnings=(*kept[0].warnings, *notes)), *kept[1:])
