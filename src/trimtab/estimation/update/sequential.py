"""Sequential processing: a vector of readings as scalar readings with independent noises.

With R = L D Lᵀ and L unit lower triangular, the readings L⁻¹ y have the rows L⁻¹ H and the noise
covariance D. Updating with each in turn gives the vector update, and their log-densities add up to
its log-likelihood.

Bierman (1977), "Factorization Methods for Discrete Sequential Estimation".
"""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.jit.compile import helper
from trimtab.jit.vectors import add_row, at, copy_row, dot_of_first, short
from trimtab.model.system import ROUNDING

LOG_TWO_PI = math.log(2 * math.pi)
# A noise-free reading of what is known exactly may miss it by this share of its size.
AGREEMENT = 1e-7


@helper
def wrap_angle(angle: float, turn: float) -> float:
    """To within half a `turn` of zero. A turn of 0 means that it is no angle."""
    return angle - turn * np.floor(angle / turn + 0.5) if turn else angle


@helper
def decorrelate(R: Floats, y: Floats, mix: Floats, noise: Floats) -> None:
    """Fill `mix` (m, m) = L⁻¹ and `noise` (m,) = D, for the readings in y that are not NaN."""
    for i in range(len(y)):
        for j in range(len(y)):
            short()
            mix[i, j] = 0.0
        noise[i] = 0.0
        if math.isnan(y[i]):
            continue
        mix[i, i], noise[i] = 1.0, R[i, i]
        for j in range(i):
            if noise[j] > 0.0:
                covariance = dot_of_first(at(mix, j), at(R, i), j + 1)
                for q in range(j + 1):
                    short()
                    mix[i, q] -= covariance / noise[j] * mix[j, q]
                noise[i] -= covariance * covariance / noise[j]
        magnitude = 0.0
        for q in range(i + 1):
            short()
            magnitude += mix[i, q] * mix[i, q] * R[q, q]
        if noise[i] <= ROUNDING * magnitude:
            noise[i] = 0.0


@helper
def decorrelated_reading(mix: Floats, sensor: int, H: Floats, y: Floats, h: Floats) -> float:
    """Return (L⁻¹ y)[sensor], and fill h with (L⁻¹ H)[sensor]. The rows of H and h are padded."""
    reading: float = y[sensor]
    copy_row(len(h), h, at(H, sensor))
    for i in range(sensor):
        if mix[sensor, i] != 0.0:  # It is zero where a reading is missing.
            reading += mix[sensor, i] * y[i]
            add_row(len(h), h, mix[sensor, i], at(H, i))
    return reading


@helper
def log_density(reading: float, predicted: float, variance: float) -> float:
    """Of a normal reading. With no variance it is 0 if the two agree, and otherwise −∞."""
    z = reading - predicted
    if variance == 0.0:
        return 0.0 if abs(z) <= AGREEMENT * abs(reading) else -math.inf
    value = -0.5 * (LOG_TWO_PI + math.log(variance) + z * z / variance)
    return value if value > -math.inf else -math.inf  # NaN counts as impossible.
