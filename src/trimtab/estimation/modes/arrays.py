"""The arrays that the multiple-hypothesis kernels take and fill.

N is the number of samples, n of states, m of sensors, M of modes and L of levels of noise. A row of
n values is padded to w, by `blank_rows`. A *root* of P is any A with A Aᵀ = P.
"""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.jit.vectors import padded_zeros


class ModeDynamics(NamedTuple):
    """How each mode moves. A first axis T has length N, or 1 where nothing varies."""

    interval: Ints  # (N, M): which F and G carry sample k to k + 1
    F: Floats  # (K, n, w)
    G: Floats  # (K, n, w): a root of Q
    drive: Floats  # (T, M, n)


class ModeSensors(NamedTuple):
    """What each mode reads."""

    H: Floats  # (T, M, m, w)
    R: Floats  # (T, M, m, m)
    y: Floats  # (N, M, m): the readings, less every term that does not multiply the state
    turns: Floats  # (m,): an angle's full turn, or 0


class ModelBank(NamedTuple):
    """Several models laid over the same data."""

    steps: ModeDynamics
    sensors: ModeSensors
    x0: Floats  # (M, w)
    root0: Floats  # (M, n, w)
    turns: Floats  # (n,), of the states
    bindings: Ints  # (M, any): see `nonlinear`


class Mixture(NamedTuple):
    """Weighted Gaussian components. One whose weight is zero may hold anything."""

    log_weight: Floats  # (count,)
    x: Floats  # (count, w)
    root: Floats  # (count, n, w)
    counts: Floats  # (count, rows, padded columns) of transitions: see `weights`


class MixtureTrace(NamedTuple):
    """What a filter found at each sample."""

    mean: Floats  # (N, n)
    covariance: Floats  # (N, n, n)
    probabilities: Floats  # (N, M) of each mode, or (N, m) that each reading is bad
    log_likelihood: Floats  # (N,): filled up to the first that is not finite


def blank_rows(*shape: int) -> Floats:
    """Zeros whose last axis is padded to whole vectors, with at least one spare column."""
    return padded_zeros(*shape[:-1], shape[-1] + 1)


def blank_mixture(count: int, n: int, counts: Floats) -> Mixture:
    """Components with no weight, which all have the `counts` (rows, columns)."""
    own = blank_rows(count, *counts.shape)
    own[..., : counts.shape[1]], own[..., -1] = counts, counts.sum(axis=1)
    return Mixture(np.full(count, -np.inf), blank_rows(count, n), blank_rows(count, n, n), own)


def blank_work(count: int, n: int) -> Floats:
    """Scratch for a mixture: roots side by side, which together are a root of their sum."""
    return blank_rows(n, max(count, 3), n)
