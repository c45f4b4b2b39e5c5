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

    Harm is skewed: a campaign that missed the worst runs finds both a low mean and a small error.
    So Student's interval is stretched upwards, by its own width beside the mean.
    """
    value, reach = float(mean), float(stdtrit(runs - 1, _QUANTILE) * error)
    stretch = 1 + reach / max(abs(value), reach) if reach else 0.0
    return Interval(value, max(value - reach, floor), value + reach * stretch)


def of_share(share: float, runs: int) -> Interval:
    """Of unweighted runs, by Wilson's interval, which holds also when none or all count."""
    pull = float(ndtri(_QUANTILE)) ** 2 / runs
    centre = (float(share) + pull / 2) / (1 + pull)
    reach = math.sqrt(pull * (share * (1 - share) + pull / 4)) / (1 + pull)
    return Interval(float(share), max(centre - reach, 0.0), min(centre + reach, 1.0))


def columns(name: str, one: Interval) -> dict[str, float]:
    """As three columns of a frame."""
    return {name: one.value, f"{name}_low": one.low, f"{name}_high": one.high}
