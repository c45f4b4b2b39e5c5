"""A figure with its confidence interval."""

import math
from dataclasses import dataclass

from scipy.special import ndtri, stdtrit

_QUANTILE = 0.975


@dataclass(frozen=True)
class Interval:
    """`low` and `high` bound a 95% confidence interval. They equal `value` where that is exact."""

    value: float
    low: float
    high: float

    def __mul__(self, factor: float) -> "Interval":
        low, high = sorted((float(self.low * factor), float(self.high * factor)))
        return Interval(float(self.value * factor), low, high)


def exactly(value: float) -> Interval:
    return Interval(value, value, value)


def of_mean(mean: float, error: float, runs: int, floor: float = -math.inf) -> Interval:
    """From a mean over `runs` and its standard error.

    A loss is skewed: a campaign that missed the worst runs finds both a low mean and a small error.
    So Student's interval is stretched upwards, by the ratio of its half-width to the mean.
    """
    value, half_width = float(mean), float(stdtrit(runs - 1, _QUANTILE) * error)
    stretch = 1 + half_width / max(abs(value), half_width) if half_width else 0.0
    return Interval(value, max(value - half_width, floor), value + half_width * stretch)


def of_share(share: float, runs: int) -> Interval:
    """Wilson's score interval for unweighted runs, which holds also for a share of 0 or 1."""
    z2_over_n = float(ndtri(_QUANTILE)) ** 2 / runs
    centre = (float(share) + z2_over_n / 2) / (1 + z2_over_n)
    half_width = math.sqrt(z2_over_n * (share * (1 - share) + z2_over_n / 4)) / (1 + z2_over_n)
    return Interval(float(share), max(centre - half_width, 0.0), min(centre + half_width, 1.0))


def columns(name: str, one: Interval) -> dict[str, float]:
    """As three columns of a frame."""
    return {name: one.value, f"{name}_low": one.low, f"{name}_high": one.high}
