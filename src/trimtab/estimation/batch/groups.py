"""Many series through one system. Those with the same gaps share one covariance recursion."""

import math
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.estimation.batch.means import SeriesArrays, follow
from trimtab.estimation.passes import (
    Form,
    blank_trace,
    conventional_pass,
    fill_trace,
    form_for,
    is_finite,
    unrolls,
)
from trimtab.estimation.smoother import bryson_frazier_smoother
from trimtab.estimation.unrolled_filter import unrolled_filters
from trimtab.executors import cores
from trimtab.jit.tiles import LANES
from trimtab.jit.vectors import aligned_zeros, size_of
from trimtab.model.checks import as_series
from trimtab.model.system import System, Trace

# Fewer series than this are filtered sooner one by one.
_FEWEST = 4
_SPOT_CHECKS = 8  # series that are searched for gaps before all are assumed to share them
_WORTH_A_THREAD = 2**17  # samples
_How = tuple[bool, Form, tuple[str, ...]]  # the last arguments of `fill_trace`


class BatchTrace(NamedTuple):
    """As a `Trace`, for B series. An axis marked * has length 1 if all of them share the rest."""

    mean: Floats  # (B, N, n)
    log_likelihood: Floats  # (B,)
    innovation: Floats  # (B, N, m), from the filter alone, as are the last two
    covariance: Floats  # (B*, N, n, n)
    S: Floats  # (B*, N, m, m)
    freedom: Ints  # (B*, N)


@contextmanager
def naming(series: int) -> Iterator[None]:
    """Say in any error which series caused it."""
    try:
        yield
    except TrimtabError as error:
        error.args = (f"series {series}: {error}",)
        raise


def gaps(name: str, values: Floats, columns: tuple[str, ...]) -> Flags | None:
    """Where values (B, N, columns) are missing, or None if nowhere. An infinite one is refused."""
    finite = np.isfinite(values)
    if finite.all():
        return None
    if (infinite := np.isinf(values)).any():
        series = int(np.argwhere(infinite)[0, 0])
        with naming(series):
            as_series(name, values[series], columns)
    return np.logical_not(finite, out=finite)


def run_together(
    system: System, y: Floats, drive: Floats, smooth: bool, sensors: tuple[str, ...]
) -> BatchTrace:
    """Filter or smooth y (B, N, m). `drive` (B or 1, N or 1, n) stands in for the system's."""
    (count, samples, m), n = y.shape, len(system.x0)
    kept = 0 if smooth else samples
    # Non-temporal stores need these to be aligned.
    mean = aligned_zeros(count, samples, n, allocate=np.empty)
    innovation = aligned_zeros(count, kept, m, allocate=np.empty)
    moving = drive if drive.any() else drive[:0]
    moving = np.repeat(moving, samples, axis=1) if moving.shape[1] == 1 else moving
    series = SeriesArrays(smooth, y, moving, mean, innovation, np.empty(count))

    def share(members: Ints) -> BatchTrace | None:
        return _share(system, series, members) if len(members) >= _FEWEST else None

    # To look through all of the readings takes as long as the filter. So if a few series have the
    # same gaps, all are run as if they had. One that differs would then spoil its own result.
    spots = np.isnan(y[:: count // _SPOT_CHECKS + 1])
    if (spots == spots[0]).all() and (shared := share(np.arange(count))):
        return shared
    groups = _groups(gaps("y", y, sensors), count)

    square = np.empty((count, samples, n, n)), np.empty((count, kept, m, m))
    own = BatchTrace(mean, np.empty(count), innovation, *square, np.empty((count, kept), np.int64))
    alone = np.ones(count, np.bool_)
    for members in groups if len(groups) > 1 else ():
        if shared := share(members):
            alone[members] = False
            own.log_likelihood[members] = shared.log_likelihood
            own.covariance[members] = shared.covariance
            own.S[members], own.freedom[members] = shared.S[:, :kept], shared.freedom[:, :kept]
    form = form_for(int(alone.sum()) * samples)
    work = partial(_each_alone, system, drive, y, own, (smooth, form, sensors))
    if alone.any():
        _on_all_cores(work, np.flatnonzero(alone), samples, 1)
    return own


def _each_alone(
    system: System, drive: Floats, y: Floats, own: BatchTrace, how: _How, members: Ints
) -> None:
    """Fill the members' places in `own`, which has no room for innovations if they are smoothed."""
    (smooth, form, _), blank = how, blank_trace(system, y[0], gains=how[0])
    kept: dict[str, Any] = {"mean": own.mean, "covariance": own.covariance}
    kept |= {} if smooth else {"innovation": own.innovation, "S": own.S, "freedom": own.freedom}
    if not smooth and unrolls(form, len(system.x0), y.shape[2]):
        # A call for each series would outlast its filter. Only those that fail need one.
        traces = Trace._make(one[None] for one in blank)._replace(**kept)
        sizes = size_of(len(system.x0)), size_of(y.shape[2])
        unrolled_filters(sizes, system, (drive, y, members, own.log_likelihood), traces)
        finite = np.isfinite(own.mean[members, -1]).all(axis=1) & ~np.isnan(
            own.log_likelihood[members]
        )
        finite &= np.isfinite(own.covariance[members, -1]).all(axis=(1, 2))
        members = members[~finite]
    for i in members.tolist():
        trace = blank._replace(**{name: stack[i] for name, stack in kept.items()})
        driven = system._replace(drive=drive[min(i, len(drive) - 1)])
        with naming(i):
            own.log_likelihood[i] = fill_trace(driven, y[i], trace, *how)


def _on_all_cores(work: Callable[[Ints], None], members: Ints, samples: int, unit: int) -> None:
    """Share out the series in multiples of `unit`. An error is that of the first to have any."""
    threads = min(cores(), len(members) * samples // _WORTH_A_THREAD)
    if threads < 2:
        work(members)
        return
    each = math.ceil(len(members) / threads / unit) * unit
    first, *rest = (members[i : i + each] for i in range(0, len(members), each))
    with ThreadPoolExecutor(threads) as pool:  # It starts a thread only for a task.
        others = [pool.submit(work, part) for part in rest]
        work(first)
    for other in others:
        other.result()


def _groups(missing: Flags | None, count: int) -> list[Ints]:
    """The series that have each pattern of gaps."""
    if missing is None:
        return [np.arange(count)]
    groups: dict[bytes, list[int]] = {}
    for i, pattern in enumerate(np.packbits(missing.reshape(count, -1), axis=1)):
        groups.setdefault(pattern.tobytes(), []).append(i)
    return list(map(np.array, groups.values()))


def _share(system: System, series: SeriesArrays, members: Ints) -> BatchTrace | None:
    """Fill the members' means. The log-likelihoods are theirs alone, and the rest is stored once.

    It is None if their gaps differ, if a result is not finite, or if the conventional form loses
    precision: the UD form keeps digits that its gains would lose.
    """
    # With innovations of zero, the log-likelihood is the part that all of the members share.
    n, y = len(system.x0), np.where(np.isnan(series.y[members[0]]), np.nan, 0.0)
    still, trace = system._replace(x0=np.zeros(n), drive=np.zeros((1, n))), blank_trace(system, y)
    common = conventional_pass(still, y, trace, form_for(len(members) * len(y)))
    if not is_finite(trace, common):
        return None
    _on_all_cores(partial(follow, system, trace, series), members, len(y), LANES)
    squares = series.squares[members]
    if not np.isfinite(squares).all():
        return None
    if series.smooth and not bryson_frazier_smoother(size_of(n), system, trace):
        return None
    shared = trace.covariance[None], trace.S[None], trace.freedom[None]
    return BatchTrace(series.mean, common - 0.5 * squares, series.innovation, *shared)
