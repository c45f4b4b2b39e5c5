"""The likelihood of some data, sample by sample, and its slopes in the unknowns."""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.estimation import Measurements
from trimtab.estimation.assemble import lay_out
from trimtab.estimation.held import hold
from trimtab.estimation.passes import run_filter
from trimtab.fitting.unknowns import Unknown, varied
from trimtab.model import Model

# Past this many deviations an innovation's cost grows only with its logarithm, so that a jump which
# the model cannot follow has little pull. Gaussian data get there once in 16,000 samples.
BEND = 4.0


class Residuals(NamedTuple):
    """The innovations (N, m) in their own deviations, and the logarithms of those deviations.

    Both are zero where there is no sample.
    """

    white: Floats
    spread: Floats
    log_likelihood: float

    @property
    def cost(self) -> float:
        """Minus the log-likelihood, without its constant and with the bend."""
        squares = self.white**2
        far = squares > BEND**2
        squares[far] = BEND**2 * (1 + np.log(squares[far] / BEND**2))
        return float(self.spread.sum() + squares.sum() / 2)


class Slopes(NamedTuple):
    """For P unknowns: the cost's `gradient` (P,), Fisher's `information` (P, P), and the `scatter`
    (P, P) of the samples' shares in the gradient, which equals it for Gaussian data."""

    gradient: Floats
    information: Floats
    scatter: Floats


def residuals(model: Model, data: Measurements) -> Residuals:
    layout = lay_out(model, data, hold(model, data.time, data.inputs, doubt_exact=False))
    trace, total = run_filter(layout.system, layout.y, covariances=False, sensors=model.sensors)
    weights = np.diagonal(trace.whitener, axis1=1, axis2=2)
    return Residuals(trace.white, -np.log(np.where(weights > 0, weights, 1.0)), total)


@dataclass(frozen=True, eq=False)
class Likelihood:
    """A function of the moves (P,) of the unknowns from their starts."""

    model: Model
    unknowns: Sequence[Unknown]
    runs: Sequence[Measurements]
    pool: Executor

    @property
    def samples(self) -> int:
        return sum(int(np.isfinite(one.readings).sum()) for one in self.runs)

    def at(self, moves: Floats) -> Model:
        return varied(self.model, self.unknowns, moves)

    def residuals(self, moves: Floats) -> list[Residuals]:
        return list(self.pool.map(partial(residuals, self.at(moves)), self.runs))

    def cost(self, moves: Floats) -> float:
        """Infinite where the values make no model, or one that the filter cannot follow."""
        try:
            with np.errstate(all="ignore"):
                total = sum(one.cost for one in self.residuals(moves))
        except (TrimtabError, OverflowError):
            return np.inf
        return total if np.isfinite(total) else np.inf

    def slopes(self, moves: Floats, nudges: Floats) -> Slopes:
        """By differences over `nudges` (P,)."""
        here = self.at(moves)
        nudged = [self.at(moves + one) for one in np.diag(nudges)]
        parts = self.pool.map(partial(_slopes, here, nudged, nudges), self.runs)
        return Slopes(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


def _slopes(here: Model, nudged: Sequence[Model], nudges: Floats, data: Measurements) -> Slopes:
    present, base = np.isfinite(data.readings), residuals(here, data)
    white, spread = base.white[present], base.spread[present]
    of_white, of_spread = np.empty((2, len(nudged), len(white)))
    for j, model in enumerate(nudged):
        other = residuals(model, data)
        of_white[j] = (other.white[present] - white) / nudges[j]
        of_spread[j] = (other.spread[present] - spread) / nudges[j]
    weight = BEND**2 / np.maximum(white**2, BEND**2)
    shares = of_spread + weight * white * of_white
    # The part of an innovation's slope that comes from the prediction, and not from its deviation.
    of_mean = (of_white + white * of_spread) * np.sqrt(weight)
    information = of_mean @ of_mean.T + 2 * of_spread @ of_spread.T
    return Slopes(shares.sum(axis=1), information, shares @ shares.T)
