"""A filter's or a smoother's estimate as plots, and its HTML report."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.estimation.kalman import Estimate, FilterEstimate
from trimtab.estimation.multiple_model import ModeEstimate
from trimtab.estimation.robust import RobustEstimate
from trimtab.files import PathLike
from trimtab.logs.wording import counted
from trimtab.report import plots, quantities
from trimtab.report.document import write_page
from trimtab.report.grids import TextGrid
from trimtab.report.plots import Figure, Json
from trimtab.report.thinning import Thinning

_BUCKETS, _TOTAL_BUCKETS, _FEWEST_BUCKETS = 1000, 20_000, 50


@dataclass(frozen=True)
class Shown:
    """An estimate as it is shown: of many series, the first."""

    estimate: Estimate

    def first(self, values: Floats) -> Floats:
        return np.asarray(values[0] if self.estimate.time.ndim == 2 else values)

    @property
    def summary(self) -> str:
        one, time = self.estimate, self.first(self.estimate.time)
        sizes = f"{counted(len(one.states), 'state')} from {counted(len(one.sensors), 'sensor')}"
        many = f" The first of {len(one.time):,} series is shown." if one.time.ndim == 2 else ""
        likelihood = float(self.first(np.asarray(one.log_likelihood)))
        samples = counted(len(time), "sample")
        return f"{sizes}, at {samples}. The log-likelihood is {likelihood:.6g}.{many}"

    @property
    def ends(self) -> TextGrid:
        """Each state at the first and the last sample."""
        mean, sigma = self.first(self.estimate.mean), self._sigma(self.estimate.covariance)
        rows = [
            (name, *(_with_sigma(mean[k, j], sigma[k, j]) for k in (0, -1)))
            for j, name in enumerate(self.estimate.states if len(mean) else ())
        ]
        return TextGrid(("State", "At the first sample", "At the last"), rows)

    def states(self) -> Iterator[Json]:
        one = self.estimate
        for name, mean, sigma in zip(
            one.states, self.first(one.mean).T, self._sigma(one.covariance).T, strict=True
        ):
            yield self._panel(name, "Estimate", mean, (mean, sigma))

    def further(self) -> Iterator[Json]:
        """What each kind of filter tells of its readings."""
        one = self.estimate
        if isinstance(one, FilterEstimate):
            sigmas = self._sigma(one.innovation_covariance).T
            for name, z, sigma in zip(
                one.sensors, self.first(one.innovations).T, sigmas, strict=True
            ):
                yield self._panel(
                    f"Innovation of {name}", "Innovation", z, (np.zeros(len(z)), sigma)
                )
        elif isinstance(one, RobustEstimate):
            for name, bad in zip(one.sensors, self.first(one.bad).T, strict=True):
                yield self._panel(f"Chance that {name} is bad", "Probability", bad)
        elif isinstance(one, ModeEstimate):
            for k, chance in enumerate(self.first(one.probabilities).T):
                yield self._panel(f"Probability of mode {k}", "Probability", chance)

    def _sigma(self, covariance: Floats) -> Floats:
        return np.sqrt(np.maximum(np.diagonal(self.first(covariance), axis1=1, axis2=2), 0))

    def _panel(
        self, title: str, name: str, values: Floats, band: tuple[Floats, Floats] | None = None
    ) -> Json:
        share = _TOTAL_BUCKETS // (len(self.estimate.states) + len(self.estimate.sensors))
        thinning = Thinning(min(max(share, _FEWEST_BUCKETS), _BUCKETS))
        time = self.first(self.estimate.time)
        bands = [plots.band(f"±{plots.BAND_SIGMAS}σ", thinning, time, *band)] if band else []
        return plots.panel(title, "", *bands, plots.line("reading", name, thinning, time, values))


def _with_sigma(value: float, sigma: float) -> str:
    return quantities.with_sigma(value, sigma) if quantities.known(value) else "unknown"


def write_estimate(estimate: Estimate, path: PathLike) -> None:
    shown = Shown(estimate)
    states, further = (
        [Figure(one["title"], plots.stack([one], ())) for one in panels]
        for panels in (shown.states(), shown.further())
    )
    write_page("estimate.html", path, has_plots=True, shown=shown, states=states, further=further)
