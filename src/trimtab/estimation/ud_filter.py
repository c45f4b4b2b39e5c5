"""The filter and smoother on UD factors, for singular and ill-conditioned problems.

The state is x̂ + U e, where e has independent entries of variances D. Variances are only ever
multiplied and added, never subtracted. For smoothing, the previous sample's e rides along as n
further states above the true ones; the backward pass then only applies contractions, and so is
stable where the Rauch-Tung-Striebel form is not.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.estimation.conventional_filter import LOG_TWO_PI
from trimtab.jit.compile import helper, kernel, routine
from trimtab.jit.vectors import at, multiply, short, weighted_dot
from trimtab.model.system import System, Trace

# A sum this much smaller than its terms is rounding error, and stands for an exact zero.
_ROUNDING = 1e-13
# NoiseLevels-free readings that agree to this share of their size do not contradict each other.
_AGREEMENT = 1e-7


class SmootherLinks(NamedTuple):
    """For the smoother: e[k-1] = shift[k] + carry[k] e[k] + rest[k] ξ, with ξ ~ N(0, I)."""

    U: Floats  # (N, n, n)
    shift: Floats  # (N, n)
    carry: Floats  # (N, n, n)
    rest: Floats  # (N, n, n)
    last_D: Floats  # (n,)


@helper
def _minus(a: float, b: float) -> float:
    return 0.0 if abs(a - b) <= _ROUNDING * abs(a) else a - b


@routine
def _project(h: Floats, U: Floats, first: int, out: Floats) -> None:
    """out[:n] = h @ U[first:, first:]."""
    for j in range(len(h)):
        total, bulk = 0.0, 0.0
        for i in range(j + 1):
            term = h[i] * U[first + i, first + j]
            total += term
            bulk += abs(term)
        out[j] = 0.0 if abs(total) <= _ROUNDING * bulk else total


@helper
def _orthogonalise(W: Floats, weights: Floats, U: Floats, D: Floats) -> None:
    """Factor W diag(weights) Wᵀ as U diag(D) Uᵀ by weighted Gram-Schmidt. W is used up."""
    for j in range(len(W) - 1, -1, -1):
        row, later = W[j], U[j, j + 1 :]
        variance = weighted_dot((), weights, row, row)
        if variance <= _ROUNDING**2 * weighted_dot((), D[j + 1 :], later, later):
            variance = 0.0
        D[j], U[j, j] = variance, 1.0
        for i in range(j):
            other = W[i]
            share = weighted_dot((), weights, other, row) / variance if variance > 0.0 else 0.0
            U[i, j], U[j, i] = share, 0.0
            if share != 0.0:
                for q in range(len(row)):
                    other[q] = _minus(other[q], share * row[q])


@routine
def _expand(U: Floats, D: Floats, out: Floats) -> None:
    """out = U diag(D) Uᵀ."""
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = weighted_dot((), D, U[i], U[j])


@helper
def decorrelate(R: Floats, y: Floats, mix: Floats, noise: Floats) -> None:
    """Fill the unit lower triangle `mix`, so that mix R mixᵀ = diag(noise) on the sensors in y."""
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
                shared = 0.0
                for q in range(j + 1):
                    short()
                    shared += mix[j, q] * R[i, q]
                for q in range(j + 1):
                    short()
                    mix[i, q] -= shared / noise[j] * mix[j, q]
                noise[i] -= shared * shared / noise[j]
        bulk = 0.0
        for q in range(i + 1):
            short()
            bulk += mix[i, q] * mix[i, q] * R[q, q]
        if noise[i] <= _ROUNDING * bulk:
            noise[i] = 0.0


@helper
def _observe(U: Floats, D: Floats, f: Floats, noise: float, cross: Floats) -> float:
    """Bierman's update for a reading f·e + noise of the last n entries of e.

    Fills `cross`, the covariance of the state with the reading, and returns the reading's variance.
    """
    first = len(D) - len(f)
    for i in range(len(D)):
        cross[i] = 0.0
    variance = noise
    for j in range(first, len(D)):
        v, before = D[j] * f[j - first], variance
        variance += v * f[j - first]
        if variance > 0.0:
            D[j] *= before / variance
        pull = f[j - first] / before if before > 0.0 else 0.0
        for i in range(j + 1):
            old = U[i, j]
            U[i, j] = _minus(old, pull * cross[i])
            cross[i] += old * v
    return variance


@kernel
def ud_filter(
    system: System, root_P0: Floats, root_Q: Floats, y: Floats, trace: Trace, links: SmootherLinks
) -> tuple[float, int, int]:
    """Fill `trace`, and `links` unless they are empty. The roots are any G with G Gᵀ = P₀ or Q.

    Returns the log-likelihood, then the sample and sensor at which noise-free readings contradict
    each other, or (-1, -1). The sensor's row of the whitener then marks those involved.
    """
    n, m = len(system.x0), y.shape[1]
    lag = n if len(links.U) else 0
    x, cross = np.zeros(lag + n), np.zeros(lag + n)
    U, D = np.zeros((lag + n, lag + n)), np.zeros(lag + n)
    W, weights = np.zeros((lag + n, 2 * n)), np.ones(2 * n)
    HU, h, f = np.empty((m, n)), np.empty(n), np.empty(n)
    mix, noise = np.empty((m, m)), np.empty(m)
    for i in range(n):
        x[lag + i] = system.x0[i]
        for j in range(n):
            short()
            W[lag + i, j] = root_P0[i, j]
    log_likelihood = 0.0
    for k in range(len(y)):
        _orthogonalise(W, weights, U, D)
        H, R, z, S = at(system.H, k), at(system.R, k), at(trace.innovation, k), at(trace.S, k)
        T, white, gain = at(trace.whitener, k), at(trace.white, k), at(trace.gain, k)
        for i in range(m):
            _project(H[i], U, lag, HU[i])
            z[i] = y[k, i]
            for j in range(n):
                z[i] -= H[i, j] * x[lag + j]
        _expand(HU, D[lag:], S)
        decorrelate(R, y[k], mix, noise)
        trace.freedom[k] = 0
        for i in range(m):
            for q in range(m):
                short()
                S[i, q] += R[i, q]
                T[i, q] = mix[i, q]
            rest, bulk = 0.0, 0.0
            for j in range(n):
                h[j] = 0.0
            for q in range(i + 1):
                if mix[i, q] != 0.0:
                    rest += mix[i, q] * y[k, q]
                    bulk += abs(mix[i, q] * y[k, q])
                    for j in range(n):
                        h[j] = _minus(h[j], -mix[i, q] * H[q, j])
            for j in range(n):
                rest -= h[j] * x[lag + j]
                bulk += abs(h[j] * x[lag + j])
            for p in range(i):
                shared = 0.0
                for j in range(n):
                    shared += h[j] * gain[p, j]
                bulk += abs(shared * white[p])
                for q in range(p + 1):
                    short()
                    T[i, q] -= shared * T[p, q]
            _project(h, U, lag, f)
            variance, scale = _observe(U, D, f, noise[i], cross), 0.0
            if variance > 0.0:
                scale = 1.0 / math.sqrt(variance)
                log_likelihood -= 0.5 * (LOG_TWO_PI + math.log(variance) + (rest * scale) ** 2)
                trace.freedom[k] += 1
            elif variance == 0.0 and abs(rest) > _AGREEMENT * bulk:
                return log_likelihood, k, i
            white[i] = rest * scale
            for q in range(i + 1):
                short()
                T[i, q] *= scale
            for j in range(lag + n):
                x[j] += cross[j] * scale * white[i]
            for j in range(n):
                gain[i, j] = cross[lag + j] * scale

        mean = at(trace.mean, k)
        for i in range(n):
            mean[i] = x[lag + i]
        _expand(U[lag:, lag:], D[lag:], at(trace.covariance, k))
        for i in range(lag):
            links.shift[k, i], links.last_D[i] = x[i], D[n + i]
            for j in range(n):
                short()
                links.U[k, i, j], links.carry[k, i, j] = U[n + i, n + j], U[i, n + j]
                links.rest[k, i, j] = U[i, j] * math.sqrt(D[j])
                W[i, j], W[i, n + j] = 1.0 if i == j else 0.0, 0.0
            x[i] = 0.0
        F, G, drive = system.F[system.interval[k]], root_Q[system.interval[k]], at(system.drive, k)
        for i in range(n):
            _project(F[i], U, lag, W[lag + i])
            x[lag + i], weights[i] = drive[i], D[lag + i]
            for j in range(n):
                short()
                x[lag + i] += F[i, j] * mean[j]
                W[lag + i, n + j] = G[i, j]
    return log_likelihood, -1, -1


@kernel
def ud_smoother(trace: Trace, links: SmootherLinks) -> None:
    """Turn the trace's filtered moments into smoothed ones."""
    n = len(links.last_D)
    e, earlier, U, D = np.zeros(n), np.empty(n), np.zeros((n, n)), links.last_D.copy()
    W, weights, product = np.empty((n, 2 * n)), np.ones(2 * n), np.empty((n, n))
    for i in range(n):
        U[i, i] = 1.0
    for k in range(len(links.U) - 1, -1, -1):
        multiply((), product, 0.0, 1.0, links.U[k], U)
        _expand(product, D, trace.covariance[k])
        for i in range(n):
            _project(links.carry[k, i], U, 0, W[i])
            earlier[i], weights[i] = links.shift[k, i], D[i]
            for j in range(n):
                short()
                trace.mean[k, i] += links.U[k, i, j] * e[j]
                earlier[i] += links.carry[k, i, j] * e[j]
                W[i, n + j] = links.rest[k, i, j]
        e, earlier = earlier, e
        _orthogonalise(W, weights, U, D)
