"""Filters and smoothers, and a model laid over its data for the fault tests."""

from trimtab.estimation.assemble import build_problem
from trimtab.estimation.data import Measurements, measurements
from trimtab.estimation.kalman import Estimate, FilterEstimate, kalman_filter, kalman_smoother
from trimtab.estimation.multiple_model import multiple_model_filter
from trimtab.estimation.robust import robust_filter

__all__ = [
    "Estimate",
    "FilterEstimate",
    "Measurements",
    "build_problem",
    "kalman_filter",
    "kalman_smoother",
    "measurements",
    "multiple_model_filter",
    "robust_filter",
]
