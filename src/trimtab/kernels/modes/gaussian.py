"""The steps that every hypothesis takes: predict, observe, and merge with others.

`work` is scratch of n + 3 rows of n values.
"""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.kernels.compile import helper
from trimtab.kernels.extended import _wrap
from trimtab.kernels.flow import ROUNDING
from trimtab.kernels.modes.compile import kernel
from trimtab.kernels.modes.layout import Bank, Mixture
from trimtab.kernels.plain import LOG_TWO_PI, _uncorrelated_variance
from trimtab.kernels.products import (
    Size,
    at,
    combine,
    copy_row,
    copy_rows,
    dot,
    multiply,
    multiply_transposed,
    scale_row,
    short,
    symmetrise,
)


@kernel
def blank_mixture(count: int, n: int) -> Mixture:
    return Mixture(np.full(count, -math.inf), np.zeros((count, n)), np.zeros((count, n, n)))


@helper
def predict(
    size: Size, bank: Bank, mode: int, k: int, x: Floats, P: Floats, fading: float, work: Floats
) -> None:
    """Carry x and P from sample k to k + 1, with P multiplied by `fading` first."""
    step, FP = bank.interval[k, mode], work[3:]
    Ft = bank.Ft[step]
    combine(size, work[0], 0.0, 1.0, x, Ft)
    for j in range(len(size) or len(x)):
        x[j] = work[0, j] + at(bank.drive, k)[mode, j]
    multiply_transposed(size, FP, 0.0, fading, Ft, P)
    copy_rows(size, P, bank.Q[step])
    multiply(size, P, 1.0, 1.0, FP, Ft)
    symmetrise(size, P)


@helper
def nearest_readings(size: Size, bank: Bank, mode: int, k: int, x: Floats, out: Floats) -> None:
    """Fill `out` (m,) with the readings, each angle on the turn nearest to its prediction."""
    for i in range(len(out)):
        short()
        out[i] = bank.y[k, mode, i]
        if bank.sensor_turns[i]:
            predicted = dot(size, at(bank.H, k)[mode, i], x)
            out[i] = predicted + _wrap(out[i] - predicted, bank.sensor_turns[i])


@helper
def independent_part(size: Size, mix: Floats, H: Floats, y: Floats, h: Floats) -> float:
    """The reading mix·y, passing over missing ones, whose entries are 0. Fills its row h."""
    reading = 0.0
    for q in range(len(y)):
        short()
        if mix[q] != 0.0:
            reading += mix[q] * y[q]
    combine(size, h, 0.0, 1.0, mix, H)
    return reading


@helper
def observe(
    size: Size, x: Floats, P: Floats, h: Floats, reading: float, noise: float, work: Floats
) -> float:
    """Take in a reading of h·x that has the variance `noise`. Returns its log density.

    This is Joseph's form, which keeps the noise's share of P however vague the prediction was.
    """
    cross, gain, variances = work[0], work[1], work[2]
    for j in range(len(size) or len(x)):
        variances[j] = P[j, j]
    combine(size, cross, 0.0, 1.0, h, P)
    rest, spread = reading - dot(size, h, x), dot(size, cross, h)
    rounding = ROUNDING * _uncorrelated_variance(size, h, variances)
    if spread <= rounding:  # What is read is certain already.
        variance = noise + abs(rounding)
        if noise == 0.0:
            return 0.0 if rest**2 <= variance + ROUNDING * reading**2 else -math.inf
    else:
        variance = spread + noise
        scale_row(size, gain, 1.0 / variance, cross)
        for j in range(len(size) or len(x)):
            x[j] += gain[j] * rest
        multiply_transposed(size, P, 1.0, -1.0, work[0:1], work[1:2])
        scale_row(size, cross, noise, gain)
        combine(size, cross, 1.0, -1.0, h, P)
        multiply_transposed(size, P, 1.0, 1.0, work[1:2], work[0:1])
    return -0.5 * (LOG_TWO_PI + math.log(variance) + rest**2 / variance)


@helper
def share_out(log_weight: Floats, shares: Floats) -> float:
    """Multiply `shares` by the weights and scale them to add up to 1. Returns the log of the sum.

    The largest weight that counts is taken out first, so that no sum underflows.
    """
    top, total = -math.inf, 0.0
    for i in range(len(shares)):
        short()
        if shares[i] > 0.0 and log_weight[i] > top:
            top = log_weight[i]
    for i in range(len(shares)):
        short()
        counts = shares[i] > 0.0 and log_weight[i] > -math.inf
        shares[i] = shares[i] * math.exp(log_weight[i] - top) if counts else 0.0
        total += shares[i]
    for i in range(len(shares)):
        short()
        shares[i] = shares[i] / total if total else 0.0
    return top + math.log(total)


@helper
def normalise(log_weight: Floats, chances: Floats) -> float:
    """Scale the weights to add up to 1 and fill `chances` with them. Returns the log of the sum."""
    chances.fill(1.0)
    log_total = share_out(log_weight, chances)
    for i in range(len(chances)):
        short()
        log_weight[i] -= log_total
    return log_total


@helper
def merge(
    size: Size, parts: Mixture, shares: Floats, turns: Floats, x: Floats, P: Floats, work: Floats
) -> None:
    """Fill x and P with the moments of the mixture that has these shares of the first parts.

    Angles are averaged as offsets from the largest part, so that 179° and −179° give 180°.
    """
    n, largest, offset = len(size) or len(x), 0, work[0]
    for i in range(len(shares)):
        short()
        if shares[i] > shares[largest]:
            largest = i
    copy_row(size, x, parts.x[largest])
    P.fill(0.0)
    for i in range(len(shares)):
        short()
        if shares[i] > 0.0:
            for j in range(n):
                x[j] += shares[i] * _wrap(parts.x[i, j] - parts.x[largest, j], turns[j])
    for i in range(len(shares)):
        short()
        if shares[i] > 0.0:
            for j in range(n):
                offset[j] = _wrap(parts.x[i, j] - x[j], turns[j])
            multiply_transposed(size, P, 1.0, shares[i], work[0:1], work[0:1])
            for j in range(n):
                short()
                combine(size, P[j], 1.0, 1.0, shares[i : i + 1], parts.P[i, j : j + 1])
