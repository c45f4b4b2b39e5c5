"""The likelihood of some data, sample by sample, and its slopes in the unknowns."""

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
# the model cannot follow has little pull. Gaussian data get there once in 16,000 samples.
BEND = 4.0

Map = Callable[..., Iterable[Any]]  # The built-in one, or an executor's


class Residuals(NamedTuple):
    """The innovations (N, m) in their own deviations, and the logarithms of those as `width`.

    Both are zero where there is no sample.
    """

    white: Floats
    width: Floats
    log_likelihood: float

    @property
    def cost(self) -> float:
        """Minus the log-likelihood, without its constant and with the bend."""
        squares = self.white**2
        far = squares > BEND**2
        squares[far] = BEND**2 * (1 + np.log(squares[far] / BEND**2))
        return float(self.width.sum() + squares.sum() / 2)


class Slopes(NamedTuple):
    """For P unknowns: the cost's `gradient` (P,), Fisher's `information` (P, P), and the `scatter`
    (P, P) of the samples' shares in the gradient, which equals it for Gaussian data."""

    gradient: Floats
    information: Floats
    scatter: Floats


class Point(NamedTuple):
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
    """A function of the unknowns' moves. `felt` (P, m) is as `independence.felt_by` gives it."""

    model: Model
    unknowns: Sequence[Unknown]
    felt: Flags
    runs: Sequence[Measurements]
    each: Map

    @property
    def samples(self) -> int:
        return sum(int(np.isfinite(one.readings).sum()) for one in self.runs)

    def model_at(self, moves: Floats) -> Model:
        return varied(self.model, self.unknowns, moves)

    def at(self, moves: Floats) -> Point:
        found = list(self.each(partial(residuals, self.model_at(moves)), self.runs))
        with np.errstate(all="ignore"):
            cost = sum(one.cost for one in found)
        return Point(moves, found, cost if np.isfinite(cost) else np.inf)

    def tried(self, moves: Floats) -> Point:
        """The cost is infinite where the values make no model, or one that cannot be filtered."""
        try:
            with np.errstate(all="ignore"):
                return self.at(moves)
        except (TrimtabError, OverflowError):
            return Point(moves, [], np.inf)

    def slopes(self, point: Point, nudges: Floats) -> list[Slopes]:
        """Those of each run, by differences over `nudges` (P,)."""
        together, places = batches(self.felt), np.arange(len(nudges))
        models = [self.model_at(point.moves + nudges * np.isin(places, one)) for one in together]
        found = []
        for data, base in zip(self.runs, point.residuals, strict=True):
            present = np.isfinite(data.readings)
            white, width = base.white[present], base.width[present]
            scales = self.felt[:, np.nonzero(present)[1]] / nudges[:, None]
            of_white, of_width = np.empty((2, len(nudges), len(white)))
            others = self.each(partial(residuals, data=data), models)
            for batch, other in zip(together, others, strict=True):
                of_white[batch] = (other.white[present] - white) * scales[batch]
                of_width[batch] = (other.width[present] - width) * scales[batch]
            found.append(_slopes(white, of_white, of_width))
        return found


def total(parts: Sequence[Slopes]) -> Slopes:
    return Slopes(*(np.sum(each, axis=0) for each in zip(*parts, strict=True)))


def _slopes(white: Floats, of_white: Floats, of_width: Floats) -> Slopes:
    weight = BEND**2 / np.maximum(white**2, BEND**2)
    shares = of_width + weight * white * of_white
    # The part of an innovation's slope that comes from the prediction, and not from its deviation.
    of_mean = (of_white + white * of_width) * np.sqrt(weight)
    information = of_mean @ of_mean.T + 2 * of_width @ of_width.T
    return Slopes(shares.sum(axis=1), information, shares @ shares.T)
