"""The exact diffuse Kalman filter and smoother, for states of which nothing is known at first.

The covariance is G Gᵀ + κ A Aᵀ, in the limit κ → ∞. For a reading h with f = h A ≠ 0, the gain is

    K = A fᵀ / (f fᵀ),    and then    G ← G − K h G,    A ← A N,

where the columns of N are orthogonal to f. So each such reading takes one column from A, and adds
−½ log(2π f fᵀ) to the diffuse log-likelihood. Other readings have the ordinary update. The noise of
the readings is taken as further states, so it may be correlated or singular.

Once A is empty, the ordinary passes take over. Before that sample, the smoother is the
Rauch–Tung–Striebel step, which is the same update with x[k+1] = F x[k] + w as the reading.

Koopman (1997), "Exact initial Kalman filtering and smoothing for nonstationary time series
models". Koopman and Durbin (2000), "Fast filtering and smoothing for multivariate state space
models".
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag

from trimtab.arrays import Floats, covariance_root
from trimtab.estimation import passes
from trimtab.estimation.update.sequential import AGREEMENT, LOG_TWO_PI
from trimtab.model.system import ROUNDING, System, Trace

# A has been through many products by the time that it is tested, so it has more rounding than G.
_ROUNDING = 1e3 * ROUNDING
_WIDE = 1e3  # times the deviation that the first readings leave, as a stand-in for infinity


class Belief(NamedTuple):
    """The mean (n,), and the roots (n, any) of the finite and the infinite covariance."""

    x: Floats
    G: Floats
    A: Floats

    @property
    def covariance(self) -> Floats:
        return with_infinities(self.G @ self.G.T, self.A)


class Update(NamedTuple):
    """`contradiction` marks the readings that have no noise and disagree, if any do."""

    belief: Belief
    gain: Floats  # (n, m)
    log_likelihood: float
    freedom: int
    contradiction: Floats | None


def product(a: Floats, b: Floats, rounding: float = _ROUNDING) -> Floats:
    """a @ b, with zeros where a sum is only rounding error."""
    result: Floats = a @ b
    return np.where(np.abs(result) <= rounding * (np.abs(a) @ np.abs(b)), 0.0, result)


def with_infinities(P: Floats, A: Floats) -> Floats:
    """P + ∞ A Aᵀ."""
    infinite = product(A, A.T)
    return np.where(infinite != 0, np.copysign(np.inf, infinite), (P + P.T) / 2)


def update(prior: Belief, H: Floats, noise: Floats, z: Floats) -> Update:
    """For innovations z (m,), NaN where missing, whose noise has the root `noise` (m, any)."""
    m, n = H.shape
    G, A = block_diag(prior.G, noise), np.pad(prior.A, ((0, m), (0, 0)))
    present, K = np.flatnonzero(~np.isnan(z)), np.zeros((n + m, m))
    z = np.nan_to_num(z)
    size = np.abs(H) @ np.abs(prior.x) + np.abs(z)
    log_likelihood, freedom, contradiction = 0.0, 0, None
    for i in present:
        h = np.append(H[i], unit := np.eye(m)[i])
        f, g, mixture = product(h, A), product(h, G, ROUNDING), _less(unit, product(h, K))
        if f.any():
            gain, deviance = product(A, f) / (f @ f), math.log(f @ f)
            A = product(A, _complement(f))
        elif g.any():
            gain, deviance = G @ g / (g @ g), math.log(g @ g) + float((mixture @ z) ** 2 / (g @ g))
        else:
            if abs(mixture @ z) > AGREEMENT * (np.abs(mixture) @ size):
                contradiction = mixture
            continue
        G, K = _less(G, np.outer(gain, g)), _less(K, -np.outer(gain, mixture))
        log_likelihood, freedom = log_likelihood - (LOG_TWO_PI + deviance) / 2, freedom + 1
    belief = Belief(prior.x + K[:n] @ z, _compact(G[:n]), A[:n, A[:n].any(axis=0)])
    return Update(belief, K[:n], log_likelihood, freedom, contradiction)


def fill_trace(
    system: System,
    y: Floats,
    trace: Trace,
    smooth: bool,
    form: passes.Form,
    sensors: Sequence[str],
    diffuse: Sequence[int],
) -> float:
    """As `passes.fill_trace`, with an infinite prior variance for the `diffuse` states."""
    steps = list(_start(system, y, diffuse, sensors))
    last, total = steps[-1][0].belief, sum(step.log_likelihood for step, _, _ in steps)
    if len(steps) < len(y):
        rest = np.where(np.arange(len(y))[:, None] < len(steps), np.nan, y)
        later = _waiting(system, len(steps) - 1, last)
        total += passes.fill_trace(later, rest, trace, smooth, form, sensors)
        if smooth:
            k = len(steps) - 1
            last = Belief(trace.mean[k].copy(), covariance_root(trace.covariance[k]), last.A)
    beliefs = [step.belief for step, _, _ in steps[:-1]] + [last]
    for k, belief in enumerate(_smoothed(system, beliefs) if smooth else beliefs):
        step, trace.innovation[k], trace.S[k] = steps[k]
        trace.mean[k], trace.covariance[k] = belief.x, belief.covariance
        trace.freedom[k] = step.freedom
    return total


def widened(system: System, y: Floats, diffuse: Sequence[int], sensors: Sequence[str]) -> System:
    """With a finite prior that is as good as none, for the fault tests and the other filters.

    It is centred on what the first readings say, and is far wider than what they leave.
    """
    filtered = [step.belief for step, _, _ in _start(system, y, diffuse, sensors)]
    first = _smoothed(system, filtered)[0]
    x0, P0, own = system.x0.copy(), system.P0.copy(), list(diffuse)
    variances = np.square(first.G[own]).sum(axis=1)
    x0[own], P0[own, own] = first.x[own], _WIDE**2 * np.where(variances > 0, variances, 1.0)
    return system._replace(x0=x0, P0=P0)


def _start(
    system: System, y: Floats, diffuse: Sequence[int], sensors: Sequence[str]
) -> Iterator[tuple[Update, Floats, Floats]]:
    """Each sample's update, innovations and their covariance, until no state is diffuse."""
    belief = Belief(system.x0, covariance_root(system.P0), np.eye(len(system.x0))[:, diffuse])
    for k in range(len(y)):
        H, noise = _at(system.H, k), covariance_root(_at(system.R, k))
        z = y[k] - H @ belief.x
        S = Belief(z, np.hstack([H @ belief.G, noise]), product(H, belief.A)).covariance
        step = update(belief, H, noise, z)
        if step.contradiction is not None:
            raise passes.contradiction(k, step.contradiction, sensors)
        yield step, z, S
        x, G, A = step.belief
        if not A.size:
            return
        F, noise, drive = _step(system, k)
        with np.errstate(all="ignore"):
            belief = Belief(F @ x + drive, np.hstack([F @ G, noise]), product(F, A))
            if not all(np.isfinite(np.square(part)).all() for part in belief):
                raise passes.overflow()


def _smoothed(system: System, beliefs: list[Belief]) -> list[Belief]:
    """From filtered beliefs, of which the last is smoothed already."""
    beliefs = beliefs.copy()
    for k in reversed(range(len(beliefs) - 1)):
        (F, noise, drive), later = _step(system, k), beliefs[k + 1]
        (x, G, A), J, *_ = update(beliefs[k], F, noise, later.x - F @ beliefs[k].x - drive)
        G, A = np.hstack([G, J @ later.G]), np.hstack([A, product(J, later.A)])
        beliefs[k] = Belief(x, _compact(G), A)
    return beliefs


def _waiting(system: System, first: int, belief: Belief) -> System:
    """The system that holds a belief unchanged up to the sample `first`, and goes on from there."""
    n, early = len(belief.x), np.arange(len(system.interval)) < first
    return system._replace(
        interval=np.where(early, len(system.F), system.interval),
        F=np.concatenate([system.F, np.eye(n)[None]]),
        Q=np.concatenate([system.Q, np.zeros((1, n, n))]),
        drive=np.where(early[:, None], 0.0, system.drive),
        x0=belief.x,
        P0=belief.covariance,
    )


def _at(stack: Floats, k: int) -> Floats:
    return np.asarray(stack[min(k, len(stack) - 1)])


def _step(system: System, k: int) -> tuple[Floats, Floats, Floats]:
    which = system.interval[k]
    return system.F[which], covariance_root(system.Q[which]), _at(system.drive, k)


def _less(a: Floats, b: Floats) -> Floats:
    return np.where(np.abs(a - b) <= ROUNDING * np.abs(a), 0.0, a - b)


def _complement(f: Floats) -> Floats:
    """Orthonormal columns, orthogonal to f, by a Householder reflection that keeps zeros."""
    largest, v = int(np.abs(f).argmax()), f / np.hypot.reduce(np.abs(f))
    v[largest] += np.sign(v[largest])
    reflection: Floats = np.eye(len(f)) - 2 * np.outer(v, v) / (v @ v)
    return np.delete(reflection, largest, axis=1)


def _compact(G: Floats) -> Floats:
    """A root of G Gᵀ with no more columns than rows."""
    return np.asarray(np.linalg.qr(G.T, mode="r")).T
