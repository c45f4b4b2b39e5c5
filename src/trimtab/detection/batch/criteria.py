"""The classical post-flight criteria, with their 3σ limits. They are shown, and decide nothing.

At each sample, d is the estimate from later data alone less the filtered estimate, and ΔP is the
sum of their covariances. With ΔP = U D Uᵀ, U unit upper triangular, e = U⁻¹ d.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.detection.batch.backward import backward_residuals
from trimtab.errors import TrimtabError
from trimtab.estimation.passes import run_filter, run_smoother
from trimtab.frames import Library, labelled, make_frame
from trimtab.model.problem import Problem, Suspect
from trimtab.model.system import Trace

# The variance of Fisher's ratio, and so its limit, exists only from this window on.
_SHORTEST_WINDOW = 5


@dataclass(frozen=True, eq=False)
class Track:
    """An estimate of the model's own states, in their units."""

    mean: Floats  # (N, n)
    sigma: Floats  # (N, n)


@dataclass(frozen=True, eq=False)
class Criteria:
    """The criteria at N samples, for m sensors and the model's own n states.

    NaN marks what is not defined: a missing reading, a state that later data do not see apart from
    the states before it, a sum with no terms (as at the last sample), or a window that is not full.
    """

    time: Floats  # (N,), seconds
    states: tuple[str, ...]
    units: tuple[str, ...]
    sensors: tuple[str, ...]
    forward: Floats  # (N, m): z² / S
    forward_limit: float
    J: Floats  # (N,): dᵀ ΔP⁻¹ d
    degrees_of_freedom: Ints  # (N,): of J
    J_limit: Floats  # (N,)
    terms: Floats  # (N, n): e² / D
    term_limit: float
    partial_sums: Floats  # (N, n): the sum of the terms up to each state
    partial_limits: Floats  # (N, n)
    F: Floats  # (N, n): the variance of e over the window that ends at each sample, divided by D
    F_limit: float
    window: int
    filtered: Track
    smoothed: Track

    def to_frame(self, library: Library = "polars") -> Any:
        """A row a sample: J with its limit, then a column for each sensor or state, as `F_tilt`."""
        columns = {
            key: getattr(self, key) for key in ("time", "J", "J_limit", "degrees_of_freedom")
        }
        columns |= labelled("forward", self.sensors, self.forward)
        columns |= labelled("term", self.states, self.terms)
        columns |= labelled("partial_sum", self.states, self.partial_sums)
        columns |= labelled("F", self.states, self.F)
        return make_frame(columns, library)


def classical_criteria(problem: Problem, window: int = 20) -> Criteria:
    """The criteria for a problem. `window` is the number of samples in the variance ratio."""
    if not isinstance(window, int | np.integer) or window < _SHORTEST_WINDOW:
        raise TrimtabError(
            f"window: expected a whole number of samples, {_SHORTEST_WINDOW} or more; got {window}"
        )
    n, sensors = len(problem.states), _sensor_names(problem)
    smoothed = _track(run_smoother(problem.system, problem.y, sensors=sensors)[0], problem)
    trace, _ = run_filter(problem.system, problem.y, sensors=sensors)
    # A term depends only on the states before it, so auxiliary states are simply left off the end.
    residuals, weights = (part[:, :n] for part in backward_residuals(problem.system, trace))
    seen = weights > 0
    freedom = np.cumsum(seen, axis=1, dtype=np.int64)
    sums = np.where(freedom > 0, np.cumsum(residuals**2, axis=1), np.nan)
    limits = np.where(freedom > 0, _three_sigma(freedom), np.nan)
    one_term_limit = float(_three_sigma(1))
    return Criteria(
        time=problem.time,
        states=problem.states,
        units=problem.state_units,
        sensors=sensors,
        forward=_ratio(trace.innovation**2, np.diagonal(trace.S, axis1=1, axis2=2)),
        forward_limit=one_term_limit,
        J=sums[:, -1],
        degrees_of_freedom=freedom[:, -1],
        J_limit=limits[:, -1],
        terms=np.where(seen, residuals**2, np.nan),
        term_limit=one_term_limit,
        partial_sums=sums,
        partial_limits=limits,
        F=_variance_ratio(_ratio(residuals, weights), weights, window),
        F_limit=_ratio_limit(window),
        window=window,
        filtered=_track(trace, problem),
        smoothed=smoothed,
    )


def _sensor_names(problem: Problem) -> tuple[str, ...]:
    names = {one.column: _name(one) for one in problem.suspects if one.role == "sensor"}
    return tuple(names.get(i, f"sensor {i}") for i in range(problem.y.shape[1]))


def _name(sensor: Suspect) -> str:
    source = sensor.source if sensor.instance is None else f"{sensor.source}[{sensor.instance}]"
    return source if sensor.channel == sensor.source else f"{source} {sensor.channel}"


def _track(trace: Trace, problem: Problem) -> Track:
    n, P = len(problem.states), problem.references.covariance(trace.mean, trace.covariance)
    variances = np.diagonal(P, axis1=1, axis2=2)[:, :n]
    return Track(problem.references.mean(trace.mean)[:, :n], np.sqrt(variances))


def _ratio(above: Floats, below: Floats) -> Floats:
    return above / np.where(below > 0, below, np.nan)


def _three_sigma(freedom: Ints | int) -> Floats:
    """The mean of χ² plus three of its standard deviations."""
    return np.asarray(freedom + 3 * np.sqrt(2 * freedom))


def _ratio_limit(window: int) -> float:
    mean = window / (window - 2)
    variance = 4 * window * (window - 1) / ((window - 2) ** 2 * (window - 4))
    return mean + 3 * math.sqrt(variance)


def _variance_ratio(e: Floats, weights: Floats, window: int) -> Floats:
    ratio = np.full(e.shape, np.nan)
    full = len(e) - window + 1
    if full > 0:
        # A running sum would cancel, since e spans many decades where later data are scarce.
        shifted = [e[start : start + full] for start in range(window)]
        mean, weight = sum(shifted) / window, weights[window - 1 :]
        ratio[window - 1 :] = sum(((one - mean) * weight) ** 2 for one in shifted) / (window - 1)
    return ratio
