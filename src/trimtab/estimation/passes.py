"""The filter's and the smoother's passes over a system, each in the fastest form that is precise.

A pass starts in the conventional form, unrolled if the run is long. If that loses precision, the
whole pass is repeated in the UD form.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from trimtab.arrays import Floats, covariance_root
from trimtab.errors import Diverged, TrimtabError
from trimtab.estimation.conventional_filter import conventional_filter
from trimtab.estimation.smoother import bryson_frazier_smoother
from trimtab.estimation.ud_filter import SmootherLinks, ud_filter, ud_smoother
from trimtab.estimation.unrolled_filter import MOST_SENSORS, MOST_STATES, unrolled_filter
from trimtab.jit.vectors import size_of
from trimtab.model.system import System, Trace

# "unrolled" is "auto" with a faster kernel, which is compiled for each number of sensors too.
Form = Literal["auto", "unrolled", "ud"]

# On fewer samples, the unrolled filter saves too little to be worth compiling.
LONG_RUN = 5_000

_HUGE_PAGE = 2**18  # In numbers: 2 MiB


def run_filter(
    system: System,
    y: Floats,
    *,
    covariances: bool = True,
    form: Form = "auto",
    sensors: Sequence[str] = (),
) -> tuple[Trace, float]:
    """The trace and log-likelihood for y (N, m). `sensors` are names for messages."""
    trace = blank_trace(system, y, covariances=covariances)
    return trace, fill_trace(system, y, trace, False, form, sensors)


def run_smoother(
    system: System, y: Floats, *, form: Form = "auto", sensors: Sequence[str] = ()
) -> tuple[Trace, float]:
    """As `run_filter`, but the trace's means and covariances rest on all of the data."""
    trace = blank_trace(system, y)
    return trace, fill_trace(system, y, trace, True, form, sensors)


def fill_trace(
    system: System, y: Floats, trace: Trace, smooth: bool, form: Form, sensors: Sequence[str]
) -> float:
    """Returns the log-likelihood. To `smooth`, the trace must keep everything."""
    n, size = len(system.x0), size_of(len(system.x0))
    found = math.nan if form == "ud" else conventional_pass(system, y, trace, form)
    if is_finite(trace, found) and (not smooth or bryson_frazier_smoother(size, system, trace)):
        return found
    U, carry, rest = np.empty((3, len(y) if smooth else 0, n, n))
    links = SmootherLinks(U, np.empty((len(U), n)), carry, rest, np.empty(n))
    roots = covariance_root(system.P0), covariance_root(system.Q)
    found, sample, sensor = ud_filter(system, *roots, y, trace, links)
    if sample >= 0:
        whitener = trace.whitener[min(sample, len(trace.whitener) - 1)]
        raise contradiction(sample, whitener[sensor], sensors)
    if not is_finite(trace, found):
        raise overflow()
    if smooth:
        ud_smoother(trace, links)
    return found


def conventional_pass(system: System, y: Floats, trace: Trace, form: Form) -> float:
    """The filter's log-likelihood, or NaN if the conventional form loses precision."""
    n, m = len(system.x0), y.shape[1]
    if unrolls(form, n, m):
        return unrolled_filter((size_of(n), size_of(m)), system, y, trace)
    return conventional_filter(size_of(n), system, y, trace)


def form_for(samples: int) -> Form:
    """The fastest form for this many samples in all, compilation considered."""
    return "unrolled" if samples >= LONG_RUN else "auto"


def unrolls(form: Form, n: int, m: int) -> bool:
    return form == "unrolled" and n <= MOST_STATES and m <= MOST_SENSORS


def is_finite(trace: Trace, log_likelihood: float) -> bool:
    """Whether a pass reached its end. Overflow spreads forwards, so the last sample shows it."""
    last = *trace.mean[-1:].flat, *trace.covariance[-1:].diagonal(0, 1, 2).flat
    return not math.isnan(log_likelihood) and all(map(math.isfinite, last))


def blank_trace(
    system: System, y: Floats, *, covariances: bool = True, gains: bool = True
) -> Trace:
    (samples, m), n = y.shape, len(system.x0)
    kept, updates = samples if covariances else 1, samples if gains else 1
    covariance, S, whitener, gain = _one_block(
        (kept, n, n), (kept, m, m), (updates, m, m), (updates, m, n)
    )
    return Trace(
        mean=np.empty((samples, n)),
        covariance=covariance,
        innovation=np.empty((samples, m)),
        S=S,
        freedom=np.empty(samples, dtype=np.int64),
        whitener=whitener,
        white=np.empty((updates, m)),
        gain=gain,
    )


def _one_block(*shapes: tuple[int, ...]) -> list[Floats]:
    """Empty arrays from one allocation, which is reused whole or else given huge pages.

    Taken one by one, the page faults of a small model's matrices cost more than its filter.
    """
    total, arrays = sum(map(math.prod, shapes)), []
    if total < _HUGE_PAGE // 2:
        block, start = np.empty(total), 0
    else:  # NumPy asks for huge pages from two of them up, and only whole, aligned ones are given.
        block = np.empty(total + -total % _HUGE_PAGE + _HUGE_PAGE)
        start = -block.__array_interface__["data"][0] % (8 * _HUGE_PAGE)
    for shape in shapes:
        arrays.append(np.ndarray(shape, np.float64, block, start))
        start += arrays[-1].nbytes
    return arrays


def overflow() -> Diverged:
    return Diverged(
        "the estimate overflows; look for a state that grows without limit and that no sensor "
        "sees, or for a time step in the wrong unit"
    )


def contradiction(sample: int, mixture: Floats, sensors: Sequence[str]) -> TrimtabError:
    involved = np.flatnonzero(mixture).tolist()
    names = " and ".join(f'"{sensors[i]}"' if sensors else f"sensor {i}" for i in involved)
    what = "contradict each other" if len(involved) > 1 else "contradicts what is already certain"
    return TrimtabError(f"sample {sample}: with no noise, {names} {what}; state a noise above zero")
