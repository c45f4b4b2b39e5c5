"""The interacting multiple-model filter. With no switching it is a static bank of filters."""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.kernels.compile import helper
from trimtab.kernels.factored import _decorrelate
from trimtab.kernels.modes.compile import kernel
from trimtab.kernels.modes.curves import linearise_motion, linearise_sensing
from trimtab.kernels.modes.gaussian import (
    blank_mixture,
    independent_part,
    merge,
    nearest_readings,
    normalise,
    observe,
    predict,
    share_out,
)
from trimtab.kernels.modes.layout import Bank, Curves, Mixture, Track
from trimtab.kernels.products import Size, at, copy_row, copy_rows, dot, short, symmetrise


@helper
def switching_chance(counts: Floats, old: int, new: int) -> float:
    """A chain is kept as its counts of switches, so that learning only has to add to them."""
    total = 0.0
    for count in counts[old]:
        short()
        total += count
    return float(counts[old, new] / total)


@helper
def _interact(
    size: Size,
    modes: Mixture,
    counts: Floats,
    turns: Floats,
    origins: Floats,
    mixed: Mixture,
    work: Floats,
) -> None:
    """Start each mode from those that may switch to it, with the shares `origins[new, old]`."""
    for new in range(len(counts)):
        for old in range(len(counts)):
            short()
            origins[new, old] = switching_chance(counts, old, new)
        mixed.log_weight[new] = share_out(modes.log_weight, origins[new])
        merge(size, modes, origins[new], turns, mixed.x[new], mixed.P[new], work)


@kernel
def interacting_filter(
    size: Size, bank: Bank, curves: Curves, initial: Floats, counts: Floats, learn: bool, out: Track
) -> None:
    """Fill `out`. The modes have the chances `initial` (M,) at the first sample.

    They switch in proportion to `counts` (M, M), from row to column. To `learn` is to add each
    sample's expected switches to these.
    """
    (samples, count, m), n = bank.y.shape, bank.x0.shape[1]
    modes, mixed = blank_mixture(count, n), blank_mixture(count, n)
    origins, work, h = np.zeros((count, count)), np.empty((n + 3, n)), np.empty(n)
    y, mix, noise = np.empty(m), np.empty((m, m)), np.empty(m)
    for j in range(count):
        mixed.log_weight[j] = math.log(initial[j])
        copy_row(size, mixed.x[j], bank.x0[j])
        copy_rows(size, mixed.P[j], bank.P0[j])
    for k in range(samples):
        if curves is not None:
            for curve in curves:
                linearise_sensing(curve, bank, mixed.x[curve.mode], k)
        for j in range(count):
            x, P, H = at(modes.x, j), at(modes.P, j), at(at(bank.H, k), j)
            copy_row(size, x, mixed.x[j])
            copy_rows(size, P, mixed.P[j])
            nearest_readings(size, bank, j, k, x, y)
            _decorrelate(at(bank.R, k)[j], y, mix, noise)
            log_weight = mixed.log_weight[j]
            for i in range(m):
                if not math.isnan(y[i]):
                    reading = independent_part(size, mix[i], H, y, h)
                    log_weight += observe(size, x, P, h, reading, noise[i], work)
            modes.log_weight[j] = log_weight if math.isfinite(dot(size, x, x)) else -math.inf

        chances = at(out.chances, k)
        out.log_likelihood[k] = normalise(modes.log_weight, chances)
        if not math.isfinite(out.log_likelihood[k]):
            return
        merge(size, modes, chances, bank.state_turns, out.mean[k], out.covariance[k], work)
        symmetrise(size, out.covariance[k])
        if learn:
            for new in range(count):
                for old in range(count):
                    short()
                    counts[old, new] += chances[new] * origins[new, old]
        if k == samples - 1:
            return

        _interact(size, modes, counts, bank.state_turns, origins, mixed, work)
        if curves is not None:
            for curve in curves:
                linearise_motion(curve, bank, mixed.x[curve.mode], k)
        for j in range(count):
            predict(size, bank, j, k, mixed.x[j], mixed.P[j], 1.0, work)
