"""`kalman_filter` and `kalman_smoother`: their arguments and results. `passes` picks the form."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats, Ints
from trimtab.display import Displayed
from trimtab.estimation.batch.series import many_series, one_series, plain_series
from trimtab.estimation.data import measurements, warnings_of
from trimtab.frames import Library, distinct, is_frame, labelled, make_frame
from trimtab.logs import Log
from trimtab.model import Model
from trimtab.model.checks import as_floats
from trimtab.model.model import check_model


@dataclass(frozen=True, eq=False)
class Estimate(Displayed):
    """The n states at each of N samples: `time` (N,), `mean` (N, n) and `covariance` (N, n, n).

    `warnings` say what was guessed or left out in reading a log, such as a sensor with no column.
    For many series, each array gains a first axis, and what they share is a read-only view.
    """

    time: Floats
    mean: Floats
    covariance: Floats
    log_likelihood: float | Floats
    states: tuple[str, ...]
    sensors: tuple[str, ...]
    warnings: tuple[str, ...]

    def to_frame(self, library: Library = "polars") -> Any:
        """`time`, each state, and then `sigma_` and each state: its standard deviation.

        Many series follow one another, numbered in a first column, `series`. A name that is taken
        already, as by a state called `time`, gets `#2`.
        """
        sigma = np.sqrt(np.diagonal(self.covariance, axis1=-2, axis2=-1))
        series = {"series": np.indices(self.time.shape)[0].ravel()} if self.time.ndim == 2 else {}
        parts = (
            series | {"time": self.time.ravel()},
            dict(zip(self.states, self.mean.reshape(-1, len(self.states)).T, strict=True)),
            labelled("sigma", self.states, sigma) | self._further_columns(),
        )
        names, columns = zip(*(pair for part in parts for pair in part.items()), strict=True)
        return make_frame(dict(zip(distinct(names), columns, strict=True)), library)

    def _further_columns(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True, eq=False)
class FilterEstimate(Estimate):
    """`innovations` (N, m) are reading minus prediction, NaN where the sensor is missing.

    `innovation_covariance` is (N, m, m). `degrees_of_freedom` (N,) counts each sample's independent
    readings.
    """

    innovations: Floats
    innovation_covariance: Floats
    degrees_of_freedom: Ints

    def _further_columns(self) -> dict[str, Any]:
        return labelled("innovation", self.sensors, self.innovations)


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

    `y` may also be (series, samples, sensors), with `inputs` that all share or that have the same
    first axis. Each series then gets the result that it would get alone.
    """
    return FilterEstimate(*_fields(model, y, inputs, times, smooth=False))


def kalman_smoother(
    model: Model,
    y: ArrayLike | Log,
    inputs: ArrayLike | None = None,
    *,
    times: ArrayLike | None = None,
) -> Estimate:
    """The states at each sample, given all of the readings. The arguments are the filter's."""
    return Estimate(*_fields(model, y, inputs, times, smooth=True))


def _fields(
    model: Model, y: ArrayLike | Log, inputs: Any, times: Any, smooth: bool
) -> tuple[Any, ...]:
    """Those of an `Estimate`, and then the filter's own."""
    check_model(model)
    found = None
    warnings: tuple[str, ...] = ()
    if not (is_frame(y) or isinstance(y, Log)):
        y = as_floats("y", y)
        if inputs is None and times is None:
            found = plain_series(model, y, smooth)
        if found is None and y.ndim == 3:
            found = many_series(model, y, inputs, times, smooth)
    if found is None:
        segments = measurements(model, y, inputs=inputs, times=times)
        found, warnings = one_series(model, segments, smooth), warnings_of(y, segments)
    return *found[:4], model.states, model.sensors, warnings, *found[4:]
