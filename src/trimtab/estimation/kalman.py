"""The Kalman filter and smoother, as the user calls them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats, Ints
from trimtab.estimation.assemble import lay_out
from trimtab.estimation.data import measurements
from trimtab.estimation.held import hold
from trimtab.estimation.passes import run_filter, run_smoother
from trimtab.frames import Library, make_frame
from trimtab.kernels.layout import Trace
from trimtab.logs import Log
from trimtab.model import Model
from trimtab.model.sampling import wrapped


@dataclass(frozen=True, eq=False)
class Estimate:
    """The n states at each of N samples: `time` (N,), `mean` (N, n) and `covariance` (N, n, n)."""

    time: Floats
    mean: Floats
    covariance: Floats
    log_likelihood: float
    states: tuple[str, ...]

    def to_frame(self, library: Library = "polars") -> Any:
        """`time`, each state, and then `sigma_` and each state: its standard deviation."""
        sigma = np.sqrt(np.diagonal(self.covariance, axis1=1, axis2=2))
        names = ("time", *self.states, *(f"sigma_{state}" for state in self.states))
        return make_frame(
            dict(zip(names, (self.time, *self.mean.T, *sigma.T), strict=True)), library
        )


@dataclass(frozen=True, eq=False)
class FilterEstimate(Estimate):
    """`innovations` (N, m) are reading minus prediction, NaN where the sensor is missing.

    `innovation_covariance` is (N, m, m). `degrees_of_freedom` (N,) counts each sample's independent
    readings.
    """

    innovations: Floats
    innovation_covariance: Floats
    degrees_of_freedom: Ints


def kalman_filter(
    model: Model,
    y: ArrayLike | Log,
    inputs: ArrayLike | None = None,
    *,
    times: ArrayLike | None = None,
) -> FilterEstimate:
    """The states at each sample, given the readings up to and including it.

    `y` is (samples, sensors), NaN or masked where missing, or a `Log`. `inputs[k]` acts from sample
    k to k + 1, and NaN holds the input before it. `times` are seconds, by default a step apart.
    Where a log's clock restarts, so does the filter. A nonlinear model gets an extended filter.
    """
    runs = _run(run_filter, model, y, inputs, times)
    traces = [trace for _, trace, _ in runs]
    return FilterEstimate(
        *_moments(model, runs),
        innovations=_joined([trace.innovation for trace in traces]),
        innovation_covariance=_joined([trace.S for trace in traces]),
        degrees_of_freedom=np.concatenate([trace.freedom for trace in traces]),
    )


def kalman_smoother(
    model: Model,
    y: ArrayLike | Log,
    inputs: ArrayLike | None = None,
    *,
    times: ArrayLike | None = None,
) -> Estimate:
    """The states at each sample, given all of the readings. The arguments are the filter's."""
    return Estimate(*_moments(model, _run(run_smoother, model, y, inputs, times)))


_Run = tuple[Floats, Trace, float]


def _run(
    one_pass: Callable[..., tuple[Trace, float]],
    model: Model,
    y: ArrayLike | Log,
    inputs: ArrayLike | None,
    times: ArrayLike | None,
) -> list[_Run]:
    runs = []
    for data in measurements(model, y, inputs=inputs, times=times):
        held = hold(model, data.time, data.inputs, doubt_exact=False)
        layout = lay_out(model, data, held, even=data.even)
        trace, log_likelihood = one_pass(layout.system, layout.y, sensors=model.sensors)
        runs.append((data.time, trace, log_likelihood))
    return runs


def _moments(
    model: Model, runs: list[_Run]
) -> tuple[Floats, Floats, Floats, float, tuple[str, ...]]:
    n, (times, traces, log_likelihoods) = len(model.states), zip(*runs, strict=True)
    return (
        _joined(list(times)),
        wrapped(_joined([trace.mean[:, :n] for trace in traces]), model.definition.state_wraps),
        _joined([trace.covariance[:, :n, :n] for trace in traces]),
        float(sum(log_likelihoods)),
        model.states,
    )


def _joined(parts: list[Floats]) -> Floats:
    return np.ascontiguousarray(parts[0]) if len(parts) == 1 else np.concatenate(parts)
