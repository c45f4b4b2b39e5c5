"""The zero-order hold of the inputs between their samples, and the variance of its error."""

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.estimation.extended_filter import HeldInputs
from trimtab.model import Model
from trimtab.model.definition import Linear

# An input has dropped out when it is silent for this many of its usual intervals, provided that
# it has a usual interval: a command that is logged only when it changes has none.
_SILENCE = 10
_FEWEST_SAMPLES = 20
_REGULAR_SHARE = 0.9


def hold(model: Model, time: Floats, inputs: Floats, *, doubt_exact: bool) -> HeldInputs:
    """`doubt_exact` treats a long silence as a dropout even in an input that has no noise."""
    values, variance = inputs.copy(), np.zeros(len(model.inputs))
    if not model.inputs:
        return HeldInputs(values, variance, np.zeros(0, np.int64), values, values, values)
    errors = {}
    for j, channel in enumerate(model.definition.inputs):
        present = ~np.isnan(inputs[:, j])
        rows = np.flatnonzero(present)
        if not rows.size:
            raise TrimtabError(f'inputs: "{channel.name}" has no samples')
        # The first sample also stands in for the rows before it.
        latest = np.maximum(np.cumsum(present) - 1, 0)
        values[:, j] = inputs[rows[latest], j]
        uncertain = doubt_exact or channel.noise > 0
        dropout = _dropouts(time, rows, inputs[rows, j]) if uncertain else None
        if dropout or (channel.noise and (not present.all() or _feeds_through(model, j))):
            fresh = np.diff(latest, prepend=-1) > 0
            fresh[rows[0]] |= bool(dropout)
            added, paused = dropout or (0.0, np.zeros(len(time)))
            errors[j] = ~fresh, fresh * channel.noise**2 + added, paused
        else:
            variance[j] = channel.noise**2
    stacked = np.array(list(errors.values()), np.float64).reshape(-1, 3, len(time))
    return HeldInputs(
        values, variance, np.array(list(errors), np.int64), *stacked.transpose(1, 2, 0).copy()
    )


def _feeds_through(model: Model, column: int) -> bool:
    form = model.definition.form
    return (
        bool(form.D[:, :, column].any()) if isinstance(form, Linear) else form.feedthrough[column]
    )


def _dropouts(time: Floats, rows: Ints, values: Floats) -> tuple[Floats, Floats] | None:
    """The dropouts' part of `added_variance`, and `pause_variance`; or None if there are none.

    In a dropout the truth may at once be anywhere that the input has been, and is then a random
    walk.
    """
    edges = np.concatenate([[0], rows, [len(time) - 1]])
    gaps = np.diff(time[edges])
    usual = _usual_interval(gaps[1:-1])
    silent: Flags = gaps > _SILENCE * usual
    if not silent.any():
        return None
    density, variance = _random_walk_variance(values) / usual, values.var()
    jumps = np.diff(values, prepend=values[0], append=values[-1])
    added, intervals = np.zeros(len(time)), np.diff(time, append=time[-1])
    for gap in np.flatnonzero(silent):
        first, stop = edges[gap], edges[gap + 1]
        if gap:  # The last sample holds good for about as long as any other.
            first += np.searchsorted(time[first + 1 : stop + 1], time[first] + 1.5 * usual)
        added[first:stop] = density * intervals[first:stop]
        added[first] += variance + jumps[gap] ** 2
    return added, np.where(intervals > _SILENCE * usual, added, 0.0)


def _usual_interval(gaps: Floats) -> float:
    """The median of regular gaps, or infinity if they are few or irregular."""
    gaps = gaps[gaps > 0]
    if len(gaps) < _FEWEST_SAMPLES:
        return np.inf
    median = float(np.median(gaps))
    return median if np.mean(gaps < 2.5 * median) >= _REGULAR_SHARE else np.inf


def _random_walk_variance(values: Floats) -> float:
    """Per sample, for a random walk whose changes are at least the signal's at any lag."""
    lags = 2 ** np.arange(int(np.log2(len(values) - 1)))
    return max(float(np.mean((values[lag:] - values[:-lag]) ** 2) / lag) for lag in lags)
