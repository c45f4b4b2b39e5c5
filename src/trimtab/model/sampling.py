"""A model's steps between the given times, which both the filter and the simulator take."""

import functools
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.model.definition import Linear
from trimtab.model.discretisation import Steps, discretise, repeat
from trimtab.model.model import Model

_JITTER = 0.3  # How far from a whole number of steps a discrete model's interval may be.


class Intervals(NamedTuple):
    """The distinct intervals between N samples: in seconds, or in steps for a discrete model."""

    which: Ints  # (N,): which of them leaves each sample
    lengths: Floats  # (K,)


def intervals_of(model: Model, time: Floats | None, samples: int) -> Intervals:
    """The intervals in `time` (N,). None stands for samples that are one step apart."""
    continuous = model.definition.continuous
    if time is None or samples < 2:
        return Intervals(np.zeros(samples, np.int64), np.array([model.step if continuous else 1.0]))
    lengths = np.diff(time) if continuous else _count_steps(model, time)
    # Evenly spaced times differ by their own rounding, which says nothing about the intervals.
    rounding = 4 * np.spacing(max(abs(time[0]), abs(time[-1]))) if continuous else 0.0
    if np.ptp(lengths) <= rounding < lengths.min():
        length = (time[-1] - time[0]) / (samples - 1) if continuous else lengths[0]
        return Intervals(np.zeros(samples, np.int64), np.array([length]))
    distinct, index = np.unique(lengths, return_inverse=True)
    return Intervals(np.append(index, index[-1]).astype(np.int64, copy=False), distinct)


def steps_over(model: Model, A: Floats, B: Floats, W: Floats, lengths: Floats) -> Steps:
    """Constant matrices, read in the model's kind of time, over intervals of these lengths."""
    if model.definition.continuous:
        return discretise(A, B, W, lengths)
    return repeat(A, B, W, lengths.astype(np.int64))


def varies(form: Linear) -> bool:
    """Whether the caller gave the step from each sample to the next, so that times do not count."""
    return any(len(one) > 1 for one in (form.A, form.B, form.W, form.cross) if one is not None)


def sample(
    model: Model, form: Linear, time: Floats | None, samples: int
) -> tuple[Intervals, Steps, Floats | None]:
    """The intervals, the step over each, and its noise's covariance (K, n, m) with the sensors'."""
    if varies(form):
        intervals = Intervals(np.arange(samples, dtype=np.int64), np.ones(samples))
        steps = Steps(*(stretch(one, samples) for one in (form.A, form.B, form.W)))
        return intervals, steps, None if form.cross is None else stretch(form.cross, samples)
    intervals = intervals_of(model, time, samples)
    lengths = intervals.lengths
    if len(lengths) == 1:
        steps = Steps(*(one.copy() for one in _one_step(model, form, float(lengths[0]))))
    else:
        steps = finite_steps(model, form, lengths)
    if form.cross is None:
        return intervals, steps, None
    # Of several steps, only the first one's noise is correlated with the reading's.
    later = steps_over(model, form.A[0], form.B[0], form.W[0], np.maximum(lengths - 1, 0))
    return intervals, steps, later.F @ form.cross * (lengths > 0)[:, None, None]


def stretch(stack: Floats, length: int) -> Floats:
    """A stack of one entry, or of `length` already, at that length."""
    return stack if len(stack) == length else np.repeat(stack, length, axis=0)


def apply(stack: Floats, rows: Floats, index: Ints | None = None) -> Floats:
    """Each of `rows` (N, b) times its matrix (a, b): the only one, entry k, or entry `index[k]`."""
    if len(stack) == 1:
        return np.dot(rows, stack[0].T)  # type: ignore[no-any-return]
    product: Floats = np.einsum("kab,kb->ka", stack if index is None else stack[index], rows)
    return np.ascontiguousarray(product)


def wrapped(values: Floats, turns: tuple[float, ...]) -> Floats:
    """`values` (N, c), with each column that has a turn brought within half a turn of zero."""
    if not any(turns):
        return values
    values = values.copy()
    for column, turn in enumerate(turns):
        if turn:
            values[:, column] -= turn * np.floor(values[:, column] / turn + 0.5)
    return values


@functools.lru_cache(maxsize=16)
def _one_step(model: Model, form: Linear, length: float) -> Steps:
    return finite_steps(model, form, np.array([length]))


def finite_steps(model: Model, form: Linear, lengths: Floats) -> Steps:
    steps = steps_over(model, form.A[0], form.B[0], form.W[0], lengths)
    if not all(np.isfinite(one).all() for one in steps):
        seconds = lengths.max() * (1.0 if model.definition.continuous else model.step)
        raise TrimtabError(
            f"{model.definition.origin}: the states overflow in an interval of {seconds:g} s; "
            "check the signs in the equations and the unit of time"
        )
    return steps


def _count_steps(model: Model, time: Floats) -> Floats:
    with np.errstate(over="ignore"):
        exact = np.minimum(np.diff(time) / model.step, 2.0**62)
    counts: Floats = np.rint(exact)
    # Samples may share a step, but intervals that round to zero must not add up to one.
    slipped = np.cumsum(np.where(counts == 0, exact, 0.0))
    slipped -= np.maximum.accumulate(np.where(counts == 0, 0.0, slipped))
    wrong = (np.abs(exact - counts) > _JITTER) | (slipped > (_JITTER if counts.any() else 0.0))
    if wrong.any():
        k = int(wrong.argmax())
        raise TrimtabError(
            f"{model.definition.origin}: the interval of {time[k + 1] - time[k]:g} s at "
            f"{time[k]:g} s is not a whole number of steps of {model.step:g} s; "
            'set "step" to the sample period, or write the model with "rate" equations'
        )
    return counts
