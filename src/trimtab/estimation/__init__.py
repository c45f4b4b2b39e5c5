"""Filters and smoothers, and a model laid over its data for the fault tests."""

from trimtab.estimation.assemble import build_problem
from trimtab.estimation.data import Measurements, measurements
from trimtab.estimation.extended import Diverged
from trimtab.estimation.kalman import Estimate, FilterEstimate, kalman_filter, kalman_smoother

__all__ = [
    "Diverged",
    "Estimate",
    "FilterEstimate",
    "Measurements",
    "build_problem",
    "kalman_filter",
    "kalman_smoother",
    "measurements",
]
