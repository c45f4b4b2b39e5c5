"""One series or log, or many series of one model. Each gets the result that it would get alone."""

from collections.abc import Iterable
from dataclasses import replace
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.estimation import diffuse
from trimtab.estimation.assemble import MOST_NUMBERS, lay_out
from trimtab.estimation.augmentation import AugmentedSystem
from trimtab.estimation.batch.groups import BatchTrace, gaps, naming, run_together
from trimtab.estimation.data import Measurements, measurements
from trimtab.estimation.held import hold
from trimtab.estimation.passes import blank_trace, fill_trace, form_for
from trimtab.frames import is_frame
from trimtab.model import Model
from trimtab.model.checks import as_floats, as_series
from trimtab.model.definition import Linear
from trimtab.model.sampling import wrapped
from trimtab.model.system import System

# Those of a `FilterEstimate` or an `Estimate`, less the names and warnings
Fields = tuple[Any, ...]


def one_series(model: Model, measured: Iterable[Measurements], smooth: bool) -> Fields:
    """Filter or smooth one segment of its clock after another."""
    n, segments, total = len(model.states), [], 0.0
    for data in measured:
        held = hold(model, data.time, data.inputs, doubt_exact=False)
        layout = lay_out(model, data, held, even=data.even, exact=True)
        trace = blank_trace(layout.system, layout.y, gains=smooth)
        run = layout.system, layout.y, trace, smooth, form_for(len(data.time)), model.sensors
        unknown = model.definition.diffuse
        total += diffuse.fill_trace(*run, unknown) if unknown else fill_trace(*run)
        extras = () if smooth else (trace.innovation, trace.S, trace.freedom)
        x, P, references = trace.mean[:, :n], trace.covariance[:, :n, :n], layout.references
        segments.append((data.time, references.mean(x), references.covariance(x, P), *extras))
    time, mean, covariance, *rest = (
        np.ascontiguousarray(parts[0]) if len(parts) == 1 else np.concatenate(parts)
        for parts in zip(*segments, strict=True)
    )
    return time, wrapped(mean, model.definition.state_wraps), covariance, total, *rest


def plain_series(model: Model, y: Floats, smooth: bool) -> Fields | None:
    """For one series or many, with no inputs or times. It is None unless the model is plain.

    The result is that of `one_series` or `many_series`. To lay out a small model as those do takes
    as long as filtering thousands of samples, so a plain one is laid out only once.
    """
    if (system := _plain_system(model)) is None:
        return None
    if y.ndim == 3:
        _check_shape(model, y)
    else:
        y = as_series("y", y, model.sensors)
    if not 0 < (samples := y.shape[-2]) * system.P0.size <= MOST_NUMBERS:
        return None
    system, time = System(np.zeros(samples, np.int64), *system[1:]), np.arange(float(samples))
    time *= model.step
    if y.ndim == 3:
        found = run_together(system, y, system.drive[None], smooth, model.sensors)
        return _for_each(model, time, found, smooth)
    trace = blank_trace(system, y, gains=smooth)
    total = fill_trace(system, y, trace, smooth, form_for(samples), model.sensors)
    extras = () if smooth else (trace.innovation, trace.S, trace.freedom)
    return time, wrapped(trace.mean, model.definition.state_wraps), trace.covariance, total, *extras


@lru_cache(maxsize=16)
def _plain_system(model: Model) -> System | None:
    """That of a constant model which takes readings as they are, and needs no further states."""
    if model.inputs or model.definition.samples is not None:
        return None
    (data,) = measurements(model, np.zeros((1, len(model.sensors))))
    layout = _common_layout(model, data, own_inputs=False)
    if layout is None or layout.y.any() or len(layout.system.x0) > len(model.states):
        return None
    return layout.system


def many_series(
    model: Model, y: Floats, inputs: ArrayLike | None, times: ArrayLike | None, smooth: bool
) -> Fields:
    """`y` is (B, N, m), and `inputs` are (N, p) or (B, N, p). Every field gains a first axis."""
    _check_shape(model, y)
    own = _own_inputs(model, inputs, y)
    gaps("y", y[:1], model.sensors)  # For its message, which names the series.
    patchy = own is not None and gaps("inputs", own, model.inputs) is not None
    (first,) = measurements(model, y[0], inputs=inputs if own is None else own[0], times=times)
    layout = None if patchy else _common_layout(model, first, own is not None)
    if layout is None:
        return _one_by_one(model, y, [inputs] * len(y) if own is None else own, times, smooth)

    system, drive = layout.system, layout.system.drive[None]
    if layout.y.any():
        y = y + layout.y
    if own is not None:
        drive = drive + _each(layout.B if len(layout.B) == 1 else layout.B[system.interval], own)
        if layout.D[:, :, : own.shape[2]].any():
            y = y - _each(layout.D, own)
    found = run_together(system, y, np.ascontiguousarray(drive), smooth, model.sensors)
    return _for_each(model, first.time, found, smooth)


def _for_each(model: Model, time: Floats, found: BatchTrace, smooth: bool) -> Fields:
    """The model's own states, with what all of the series share as a view for each."""
    n, count = len(model.states), len(found.mean)
    mean = wrapped(found.mean[:, :, :n].reshape(-1, n), model.definition.state_wraps)

    def for_all(array: Floats) -> Floats:
        array = np.ascontiguousarray(array)
        if len(array) == count:
            return array
        array.setflags(write=False)  # This is `np.broadcast_to`, in a tenth of the time.
        shape, strides = (count, *array.shape[1:]), (0, *array.strides[1:])
        return np.ndarray(shape, array.dtype, array, 0, strides)

    moments = time[None], mean.reshape(count, -1, n), found.covariance[:, :, :n, :n]
    extras = () if smooth else (found.innovation, found.S, found.freedom)
    return tuple(map(for_all, (*moments, found.log_likelihood, *extras)))


def _check_shape(model: Model, y: Floats) -> None:
    m, n = len(model.sensors), len(model.states)
    if y.shape[2] != m:
        raise TrimtabError(
            f"y: expected shape (series, samples, {m}), not {y.shape}; "
            f"give a last axis with a column for each of: {', '.join(model.sensors)}"
        )
    if not len(y):
        raise TrimtabError("y: there are no series")
    if len(y) * y.shape[1] * n**2 > MOST_NUMBERS:
        raise TrimtabError(
            f"y: {len(y):,} series of {y.shape[1]:,} samples and {n} states are past the limit of "
            f"{MOST_NUMBERS:,} for series × samples × states²; give fewer series at a time"
        )


def _own_inputs(model: Model, inputs: ArrayLike | None, y: Floats) -> Floats | None:
    """The inputs if each series has its own."""
    if inputs is None or is_frame(inputs) or not model.inputs:
        return None
    u, shape = as_floats("inputs", inputs), (*y.shape[:2], len(model.inputs))
    if u.shape == shape:
        return u
    if u.ndim > 2 or (u.shape == shape[:2] and u.shape != shape[1:]):
        raise TrimtabError(
            f"inputs: expected shape {shape[1:]} for all series, or {shape} for each its own, "
            f"not {u.shape}"
        )
    return None


def _common_layout(model: Model, first: Measurements, own_inputs: bool) -> AugmentedSystem | None:
    """The layout for readings of zero, and for inputs of zero if each series has its own.

    It is None if the system, or which readings count, depends on the values in a series.
    """
    definition = model.definition
    if not isinstance(definition.form, Linear) or definition.diffuse:
        return None
    if any(sensor.wrap or sensor.hold for sensor in definition.sensors):
        return None
    held = hold(model, first.time, first.inputs, doubt_exact=False)
    if own_inputs:
        if held.tracked.size:
            return None
        held = held._replace(values=np.zeros_like(held.values))
    blank = replace(first, readings=np.zeros_like(first.readings))
    return lay_out(model, blank, held, even=first.even)


def _each(matrices: Floats, inputs: Floats) -> Floats:
    """Inputs (B, N, p) times the first p columns of their sample's matrix, or of the only one."""
    turned = matrices[:, :, : inputs.shape[2]].transpose(0, 2, 1)
    if len(turned) == 1:
        return np.tensordot(inputs, turned[0], axes=1)
    return (inputs.transpose(1, 0, 2) @ turned).transpose(1, 0, 2)


def _one_by_one(model: Model, y: Floats, inputs: Iterable[Any], times: Any, smooth: bool) -> Fields:
    stacks: Fields = ()
    for i, (readings, u) in enumerate(zip(y, inputs, strict=True)):
        with naming(i):
            fields = one_series(model, measurements(model, readings, inputs=u, times=times), smooth)
        stacks = stacks or tuple(
            np.empty((len(y), *one.shape), one.dtype) for one in map(np.asarray, fields)
        )
        for stack, field in zip(stacks, fields, strict=True):
            stack[i] = field
    return stacks
