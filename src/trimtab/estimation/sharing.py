"""Many series through one system. Those with the same gaps share one covariance recursion."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.estimation.passes import blank_trace, fill_filtered, fill_smoothed, form_for, is_finite
from trimtab.kernels.layout import System, Trace
from trimtab.kernels.plain import LOG_TWO_PI, plain_filter, plain_smoother
from trimtab.kernels.products import size_of
from trimtab.kernels.series import Series, follow

# Fewer series than this are filtered sooner one by one.
_FEWEST = 4


class Traces(NamedTuple):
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


def run_together(
    system: System,
    y: Floats,
    drive: Floats,
    missing: Flags | None,
    smooth: bool,
    sensors: Sequence[str],
) -> Traces:
    """Filter or smooth y (B, N, m). `drive` (B or 1, N or 1, n) stands in for the system's."""
    (count, samples, m), n = y.shape, len(system.x0)
    kept = 0 if smooth else samples
    mean, innovation = np.empty((count, samples, n)), np.empty((count, kept, m))
    moving = np.repeat(drive, samples, axis=1) if drive.shape[1] == 1 else drive
    series = Series(y, moving if drive.any() else drive[:0], mean, innovation, np.empty(count))
    log_likelihood = np.empty(count)
    # Memory that is never written to costs nothing, so these are free if all series share theirs.
    own = Traces(
        mean,
        log_likelihood,
        innovation,
        np.empty((count, samples, n, n)),
        np.empty((count, kept, m, m)),
        np.empty((count, kept), np.int64),
    )
    alone: list[int] = []
    for members in _groups(missing, count):
        shared = None
        if len(members) >= _FEWEST:
            shared = _share(_driven(system, drive, members[0]), series, members, smooth)
        if shared is None:
            alone += members
            continue
        trace, log_likelihood[members] = shared
        if len(members) == count:
            return own._replace(
                covariance=trace.covariance[None], S=trace.S[None], freedom=trace.freedom[None]
            )
        own.covariance[members] = trace.covariance
        if not smooth:
            own.S[members], own.freedom[members] = trace.S, trace.freedom

    blank, form = blank_trace(system, y[0], gains=smooth), form_for(len(alone) * samples)
    for i in sorted(alone):
        one, trace = (
            _driven(system, drive, i),
            blank._replace(mean=mean[i], covariance=own.covariance[i]),
        )
        with naming(i):
            if smooth:
                log_likelihood[i] = fill_smoothed(one, y[i], trace, form, sensors)
            else:
                trace = trace._replace(innovation=innovation[i], S=own.S[i], freedom=own.freedom[i])
                log_likelihood[i] = fill_filtered(one, y[i], trace, form, sensors)
    return own


def _groups(missing: Flags | None, count: int) -> list[list[int]]:
    """The series that have each pattern of gaps."""
    if missing is None:
        return [list(range(count))]
    groups: dict[bytes, list[int]] = {}
    for i, pattern in enumerate(np.packbits(missing.reshape(count, -1), axis=1)):
        groups.setdefault(pattern.tobytes(), []).append(i)
    return list(groups.values())


def _driven(system: System, drive: Floats, series: int) -> System:
    return system._replace(drive=drive[min(series, len(drive) - 1)])


def _share(
    system: System, series: Series, members: list[int], smooth: bool
) -> tuple[Trace, Floats] | None:
    """Fill the members' means. Returns the first one's trace, and the log-likelihood of each.

    It is None if the plain form will not do: the UD form keeps digits that its gains would lose.
    """
    y = series.y[members[0]]
    trace, n = blank_trace(system, y), len(system.x0)
    if not is_finite(trace, plain_filter(size_of(n), system, y, trace)):
        return None
    follow(system, trace, series, members, smooth)
    squares = series.squares[members]
    if np.isnan(squares).any() or not np.isfinite(series.mean[members, -1]).all():
        return None
    if smooth and not plain_smoother(size_of(n), system, trace):
        return None
    scales = np.diagonal(trace.whitener, axis1=1, axis2=2)[~np.isnan(y)]
    return trace, np.log(scales).sum() - 0.5 * (len(scales) * LOG_TWO_PI + squares)
