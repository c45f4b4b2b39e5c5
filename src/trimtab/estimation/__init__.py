"""Filters and smoothers, and a model laid over its data for the fault tests.

| Algorithm | Module |
|---|---|
| The Kalman measurement update: conventional, Joseph, UD, Potter | `update` |
| The Kalman filter | `conventional_filter`, `unrolled_filter`, `ud_filter`; `passes` chooses |
| The smoother (Bryson–Frazier, which gives the RTS result) | `smoother`, `ud_filter` |
| The extended Kalman filter (EKF) | `extended_filter` |
| The interacting multiple-model filter (IMM) | `modes.imm` |
| The robust (Gaussian-sum) filter | `modes.mixture_filter` |
| The multiplicative EKF (MEKF), for attitudes | `multiplicative` |
| The exact diffuse filter and smoother | `diffuse` |
| A filter stepped by hand | `stepped` |
| Many series at once | `batch` |

`data`, `held`, `nonlinear`, `augmentation` and `assemble` turn a model and its data into
the `System` that these take.
"""

from typing import TYPE_CHECKING

from trimtab.lazy import on_first_use

__all__ = [
    "Estimate",
    "FilterEstimate",
    "KalmanFilter",
    "Measurements",
    "build_problem",
    "kalman_filter",
    "kalman_smoother",
    "measurements",
    "multiple_model_filter",
    "robust_filter",
]

# An autopilot's log needs only `passes`, and need not wait for the rest.
_HOMES = {
    "assemble": ("build_problem",),
    "data": ("Measurements", "measurements"),
    "kalman": ("Estimate", "FilterEstimate", "kalman_filter", "kalman_smoother"),
    "multiple_model": ("multiple_model_filter",),
    "robust": ("robust_filter",),
    "stepped.filter": ("KalmanFilter",),
}

if TYPE_CHECKING:
    from trimtab.estimation.assemble import build_problem
    from trimtab.estimation.data import Measurements, measurements
    from trimtab.estimation.kalman import Estimate, FilterEstimate, kalman_filter, kalman_smoother
    from trimtab.estimation.multiple_model import multiple_model_filter
    from trimtab.estimation.robust import robust_filter
    from trimtab.estimation.stepped.filter import KalmanFilter
else:
    __getattr__ = on_first_use(__name__, _HOMES)
