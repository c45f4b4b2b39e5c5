"""The Bierman–Thornton UD filter, and a smoother on it, for singular and ill-conditioned problems.

The state is x̂ + U e, where e has independent entries of variances D, so that P = U D Uᵀ. The
measurement update is in `update.ud`. The time update factors

    [F U  G] diag(D, I) [F U  G]ᵀ,    where G Gᵀ = Q,

by modified weighted Gram–Schmidt. For smoothing, the previous sample's e is carried as n further
states above the true ones. The backward pass then only applies contractions, and so is stable where
the Rauch–Tung–Striebel (RTS) form is not.

Thornton and Bierman (1977), "Gram-Schmidt algorithms for covariance propagation".
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.estimation.update.sequential import AGREEMENT, LOG_TWO_PI, decorrelate
from trimtab.estimation.update.ud import difference, times_u, ud_update
from trimtab.jit import vectors
from trimtab.jit.compile import helper, kernel, routine
from trimtab.jit.vectors import add_row, at, copy_row, dot_of_first, short, weighted_dot
from trimtab.model.system import ROUNDING, System, Trace


class SmootherLinks(NamedTuple):
    """For the smoother: e[k-1] = shift[k] + carry[k] e[k] + rest[k] ξ, with ξ ~ N(0, I)."""

    U: Floats  # (N, n, n)
    shift: Floats  # (N, n)
    carry: Floats  # (N, n, n)
    rest: Floats  # (N, n, n)
    last_D: Floats  # (n,)


@helper
def orthogonalise(W: Floats, weights: Floats, U: Floats, D: Floats) -> None:
    """Factor W diag(weights) Wᵀ as U diag(D) Uᵀ by weighted Gram-Schmidt. W is overwritten."""
    for j in range(len(W) - 1, -1, -1):
        row, later = W[j], U[j, j + 1 :]
        variance = weighted_dot((), weights, row, row)
        if variance <= ROUNDING**2 * weighted_dot((), D[j + 1 :], later, later):
            variance = 0.0
        D[j], U[j, j] = variance, 1.0
        for i in range(j):
            other = W[i]
            multiplier = weighted_dot((), weights, other, row) / variance if variance > 0.0 else 0.0
            U[i, j], U[j, i] = multiplier, 0.0
            if multiplier != 0.0:
                for q in range(len(row)):
                    other[q] = difference(other[q], multiplier * row[q])


@helper
def cholesky(Q: Floats, G: Floats) -> None:
    """Fill the lower triangle of G with Cholesky's factor of Q, which may be singular."""
    for j in range(len(Q)):
        for i in range(j, len(Q)):
            rest = Q[i, j]
            for c in range(j):
                short()
                rest -= G[i, c] * G[j, c]
            if i == j:
                G[j, j] = 0.0 if rest <= ROUNDING * Q[j, j] else math.sqrt(rest)
            else:
                G[i, j] = rest / G[j, j] if G[j, j] else 0.0


@routine
def ud_covariance(U: Floats, D: Floats, out: Floats) -> None:
    """out = U diag(D) Uᵀ."""
    for i in range(len(out)):
        for j in range(i + 1):
            out[i, j] = out[j, i] = weighted_dot((), D, U[i], U[j])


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
    state = x[lag:]
    copy_row((), state, system.x0)
    vectors.copy_rows((), W[lag:], root_P0)
    log_likelihood = 0.0
    for k in range(len(y)):
        orthogonalise(W, weights, U, D)
        H, R, z, S = at(system.H, k), at(system.R, k), at(trace.innovation, k), at(trace.S, k)
        T, white, gain = at(trace.whitener, k), at(trace.white, k), at(trace.gain, k)
        for i in range(m):
            times_u(H[i], U, lag, HU[i])
            z[i] = y[k, i] - dot_of_first(H[i], state, n)
        ud_covariance(HU, D[lag:], S)
        decorrelate(R, y[k], mix, noise)
        trace.freedom[k] = 0
        for i in range(m):
            for q in range(m):
                short()
                S[i, q] += R[i, q]
                T[i, q] = mix[i, q]
            residual, magnitude = 0.0, 0.0
            for j in range(n):
                h[j] = 0.0
            for q in range(i + 1):
                if mix[i, q] != 0.0:
                    residual += mix[i, q] * y[k, q]
                    magnitude += abs(mix[i, q] * y[k, q])
                    for j in range(n):
                        h[j] = difference(h[j], -mix[i, q] * H[q, j])
            for j in range(n):
                residual -= h[j] * state[j]
                magnitude += abs(h[j] * state[j])
            for p in range(i):
                covariance = dot_of_first(h, gain[p], n)
                magnitude += abs(covariance * white[p])
                for q in range(p + 1):
                    short()
                    T[i, q] -= covariance * T[p, q]
            times_u(h, U, lag, f)
            variance, scale = ud_update(U, D, f, noise[i], cross), 0.0
            if variance > 0.0:
                scale = 1.0 / math.sqrt(variance)
                log_likelihood -= 0.5 * (LOG_TWO_PI + math.log(variance) + (residual * scale) ** 2)
                trace.freedom[k] += 1
            elif variance == 0.0 and abs(residual) > AGREEMENT * magnitude:
                return log_likelihood, k, i
            white[i] = residual * scale
            for q in range(i + 1):
                short()
                T[i, q] *= scale
            add_row((), x, scale * white[i], cross)
            vectors.scale_row((), gain[i], scale, cross[lag:])

        mean = at(trace.mean, k)
        copy_row((), mean, state)
        ud_covariance(U[lag:, lag:], D[lag:], at(trace.covariance, k))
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
            times_u(F[i], U, lag, W[lag + i])
            state[i], weights[i] = drive[i] + dot_of_first(F[i], mean, n), D[lag + i]
            copy_row((), W[lag + i, n:], G[i])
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
        vectors.multiply((), product, 0.0, 1.0, links.U[k], U)
        ud_covariance(product, D, trace.covariance[k])
        for i in range(n):
            times_u(links.carry[k, i], U, 0, W[i])
            trace.mean[k, i] += dot_of_first(links.U[k, i], e, n)
            earlier[i], weights[i] = links.shift[k, i] + dot_of_first(links.carry[k, i], e, n), D[i]
            copy_row((), W[i, n:], links.rest[k, i])
        e, earlier = earlier, e
        orthogonalise(W, weights, U, D)
