"""Nonlinear modes, each linearised at its own estimate as the filter goes.

A pass made beforehand would not do: it would follow the outliers, and know nothing of the mixing.
Where an equation has no finite value, the mode is given NaN and so loses all of its weight.
"""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.kernels.extended import Held, _finite, _in_estimate, _inner, _locate
from trimtab.kernels.flow import add_square, advance, evaluate
from trimtab.kernels.modes.compile import kernel
from trimtab.kernels.modes.layout import Bank, Curve
from trimtab.kernels.products import at


@kernel
def _point(curve: Curve, x: Floats, k: int) -> Floats:
    point = np.zeros(curve.width)
    _locate(point, x, curve.held, k)
    return point


@kernel
def _add_input_errors(held: Held, k: int, slopes: Floats, Ft: Floats, Q: Floats) -> None:
    """As `estimation.layout.with_input_noise`, for one step."""
    n = len(slopes)
    for a in range(len(held.tracked)):
        Ft[n + a, n + a], Q[n + a, n + a] = held.kept[k + 1, a], held.added[k + 1, a]
        for i in range(n):
            Q[i, i] += Ft[n + a, i] ** 2 * held.loose[k, a]
    for u in range(len(held.variance)):
        for i in range(n):
            for j in range(n):
                Q[i, j] += slopes[i, n + u] * held.variance[u] * slopes[j, n + u]


@kernel
def linearise_motion(curve: Curve, bank: Bank, x: Floats, k: int) -> None:
    """Write the mode's step from sample k to k + 1, about the estimate x."""
    n, step = curve.motion.equations.rows, bank.interval[k, curve.mode]
    Ft, Q, drive = bank.Ft[step], bank.Q[step], at(bank.drive, k)[curve.mode]
    point, slopes, noise = _point(curve, x, k), np.empty((n, curve.width)), np.empty((n, n))
    row = np.empty(len(x))
    followed = advance(curve.motion, point, curve.lengths[k], slopes, noise)
    for i in range(n):
        _in_estimate(row, slopes[i], curve.held)
        drive[i] = point[i] - _inner(row, x) if followed else math.nan
        for j in range(len(x)):
            Ft[j, i] = row[j]
        for j in range(n):
            Q[i, j] = noise[i, j]
    _add_input_errors(curve.held, k, slopes, Ft, Q)


@kernel
def linearise_sensing(curve: Curve, bank: Bank, x: Floats, k: int) -> None:
    """Write the mode's H, R and y at sample k, about the prediction x."""
    H, R, y = at(bank.H, k)[curve.mode], at(bank.R, k)[curve.mode], bank.y[k, curve.mode]
    table = np.zeros((len(y), curve.width + curve.sensing.noises + 1))
    evaluate(curve.sensing, _point(curve, x, k), table)
    R.fill(0.0)
    for i in range(len(y)):
        if not _finite(table[i]):  # This harms nothing unless the sensor has a reading.
            table[i].fill(0.0)
            R[i, i] = math.nan
        _in_estimate(H[i], table[i], curve.held)
        y[i] = curve.readings[k, i] - table[i, -1] + _inner(H[i], x)
    add_square(R, table, curve.width)
