"""Inputs held from one sample to the next, and how wrong the held values may be."""

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.kernels.extended import Held
from trimtab.model import Model
from trimtab.model.definition import Linear

# An input has dropped out when it is silent for this many of its usual intervals, provided that
# it has a usual interval: a command that is logged only when it changes has none.
_SILENCE = 10
_FEWEST_SAMPLES = 20
_REGULAR_SHARE = 0.9


def hold(model: Model, time: Floats, inputs: Floats, *, doubt_exact: bool) -> Held:
    """`doubt_exact` treats a long silence as a dropout even in an input that has no noise."""
    samples = len(inputs)
    values, variance = inputs.copy(), np.zeros(len(model.inputs))
    tracked, kept, added = [], [], []
    for j, channel in enumerate(model.definition.inputs):
        fresh = ~np.isnan(inputs[:, j])
        rows = np.flatnonzero(fresh)
        if not rows.size:
            raise TrimtabError(f'inputs: "{channel.name}" has no samples')
        # The first sample also stands in for the rows before it.
        latest = np.maximum(np.cumsum(fresh) - 1, 0)
        values[:, j], fresh[rows[0]], fresh[0] = inputs[rows[latest], j], False, True
        doubted = doubt_exact or channel.noise > 0
        doubt = _dropout_variance(time, rows, inputs[rows, j]) if doubted else None
        lasting = rows.size < samples or _feeds_through(model, j)
        if doubt is None and not (channel.noise and lasting):
            variance[j] = channel.noise**2
            continue
        if doubt is not None:
            fresh[rows[0]] = True
        tracked.append(j)
        kept.append(~fresh)
        added.append(fresh * channel.noise**2 + (0.0 if doubt is None else doubt))
    columns = (np.array(one, np.float64).reshape(-1, samples).T.copy() for one in (kept, added))
    return Held(values, variance, np.array(tracked, np.int64), *columns)


def _feeds_through(model: Model, column: int) -> bool:
    form = model.definition.form
    return (
        bool(form.D[:, :, column].any()) if isinstance(form, Linear) else form.feedthrough[column]
    )


def _dropout_variance(time: Floats, rows: Ints, values: Floats) -> Floats | None:
    """What to add to the error's variance at each sample (N,), or None if the input never stops.

    In a dropout the truth may at once be anywhere that the input has been, and then wanders.
    """
    edges = np.concatenate([[0], rows, [len(time) - 1]])
    gaps = np.diff(time[edges])
    usual = _usual_interval(gaps[1:-1])
    silent: Flags = gaps > _SILENCE * usual
    if not silent.any():
        return None
    wander, spread = _wander(values) / usual, values.var()
    jumps = np.diff(values, prepend=values[0], append=values[-1])
    added, intervals = np.zeros(len(time)), np.diff(time)
    for gap in np.flatnonzero(silent):
        first, stop = edges[gap], edges[gap + 1]
        if gap:  # The last sample holds good for about as long as any other.
            first += np.searchsorted(time[first + 1 : stop + 1], time[first] + 1.5 * usual)
        added[first:stop] = wander * intervals[first:stop]
        added[first] += spread + jumps[gap] ** 2
    return added


def _usual_interval(gaps: Floats) -> float:
    """The median of regular gaps, or infinity if they are few or irregular."""
    gaps = gaps[gaps > 0]
    if len(gaps) < _FEWEST_SAMPLES:
        return np.inf
    median = float(np.median(gaps))
    return median if np.mean(gaps < 2.5 * median) >= _REGULAR_SHARE else np.inf


def _wander(values: Floats) -> float:
    """The variance per sample of a random walk that outruns the signal over every span."""
    lags = 2 ** np.arange(int(np.log2(len(values) - 1)))
    return max(float(np.mean((values[lag:] - values[:-lag]) ** 2) / lag) for lag in lags)
