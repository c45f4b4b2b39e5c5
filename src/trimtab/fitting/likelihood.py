"""The Gaussian likelihood by the prediction-error decomposition, and its derivatives.

Each reading has an innovation z with a standard deviation σ, given all before it. With ε = z / σ,
the cost, which is minus the log-likelihood less a constant, and the Fisher information are

    Σ (ln σ + ε² / 2),    Σ (∂z ∂zᵀ / σ² + 2 ∂ln σ ∂ln σᵀ).

The derivatives in the unknowns are forward differences, between runs of the filter.

Schweppe (1965), Evaluation of likelihood functions for Gaussian signals. Harvey (1989),
Forecasting, Structural Time Series Models and the Kalman Filter.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.errors import TrimtabError
from trimtab.estimation import Measurements
from trimtab.estimation.assemble import lay_out
from trimtab.estimation.held import hold
from trimtab.estimation.passes import run_filter
from trimtab.fitting.independence import batches
from trimtab.fitting.unknowns import Unknown, varied
from trimtab.model import Model

# Past this many deviations an innovation's cost grows only with its logarithm, so that a jump which
# the model cannot follow has little influence. Gaussian data get there once in 16,000 samples.
OUTLIER_LIMIT = 4.0

Map = Callable[..., Iterable[Any]]  # The built-in one, or an executor's


class Residuals(NamedTuple):
    """ε and ln σ, each (N, m).

    Both are zero where there is no sample.
    """

    white: Floats
    log_sigma: Floats
    log_likelihood: float

    @property
    def cost(self) -> float:
        """Minus the log-likelihood, without its constant, and robust past `OUTLIER_LIMIT`."""
        squares = self.white**2
        far = squares > OUTLIER_LIMIT**2
        squares[far] = OUTLIER_LIMIT**2 * (1 + np.log(squares[far] / OUTLIER_LIMIT**2))
        return float(self.log_sigma.sum() + squares.sum() / 2)


class Derivatives(NamedTuple):
    """For P unknowns: the cost's `gradient` (P,), Fisher's `information` (P, P), and the `scatter`
    (P, P) of the samples' shares in the gradient, which equals it for Gaussian data."""

    gradient: Floats
    information: Floats
    scatter: Floats


class Evaluation(NamedTuple):
    """The `moves` (P,) of the unknowns from their starts, and the residuals of each run there."""

    moves: Floats
    residuals: list[Residuals]
    cost: float


def residuals(model: Model, data: Measurements) -> Residuals:
    layout = lay_out(model, data, hold(model, data.time, data.inputs, doubt_exact=False))
    trace, whole = run_filter(layout.system, layout.y, covariances=False, sensors=model.sensors)
    weights = np.diagonal(trace.whitener, axis1=1, axis2=2)
    return Residuals(trace.white, -np.log(np.where(weights > 0, weights, 1.0)), whole)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A function of the unknowns' moves. `affects` (P, m) is as `affected_sensors` gives it."""

    model: Model
    unknowns: Sequence[Unknown]
    affects: Flags
    runs: Sequence[Measurements]
    each: Map

    @property
    def samples(self) -> int:
        return sum(int(np.isfinite(one.readings).sum()) for one in self.runs)

    def model_at(self, moves: Floats) -> Model:
        return varied(self.model, self.unknowns, moves)

    def at(self, moves: Floats) -> Evaluation:
        found = list(self.each(partial(residuals, self.model_at(moves)), self.runs))
        with np.errstate(all="ignore"):
            cost = sum(one.cost for one in found)
        return Evaluation(moves, found, cost if np.isfinite(cost) else np.inf)

    def try_at(self, moves: Floats) -> Evaluation:
        """The cost is infinite where the values make no model, or one that cannot be filtered."""
        try:
            with np.errstate(all="ignore"):
                return self.at(moves)
        except (TrimtabError, OverflowError):
            return Evaluation(moves, [], np.inf)

    def derivatives(self, point: Evaluation, differences: Floats) -> list[Derivatives]:
        """Those of each run, by forward steps of `differences` (P,)."""
        together, places = batches(self.affects), np.arange(len(differences))
        models = [
            self.model_at(point.moves + differences * np.isin(places, one)) for one in together
        ]
        found = []
        for data, base in zip(self.runs, point.residuals, strict=True):
            present = np.isfinite(data.readings)
            white, log_sigma = base.white[present], base.log_sigma[present]
            scales = self.affects[:, np.nonzero(present)[1]] / differences[:, None]
            of_white, of_log_sigma = np.empty((2, len(differences), len(white)))
            others = self.each(partial(residuals, data=data), models)
            for batch, other in zip(together, others, strict=True):
                of_white[batch] = (other.white[present] - white) * scales[batch]
                of_log_sigma[batch] = (other.log_sigma[present] - log_sigma) * scales[batch]
            found.append(_derivatives(white, of_white, of_log_sigma))
        return found


def total(parts: Sequence[Derivatives]) -> Derivatives:
    return Derivatives(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


def _derivatives(white: Floats, of_white: Floats, of_log_sigma: Floats) -> Derivatives:
    weight = OUTLIER_LIMIT**2 / np.maximum(white**2, OUTLIER_LIMIT**2)
    shares = of_log_sigma + weight * white * of_white
    # ∂z / σ = ∂ε + ε ∂ln σ
    of_mean = (of_white + white * of_log_sigma) * np.sqrt(weight)
    information = of_mean @ of_mean.T + 2 * of_log_sigma @ of_log_sigma.T
    return Derivatives(shares.sum(axis=1), information, shares @ shares.T)
