"""The linear-quadratic regulator (LQR), and the doubling solver of its Riccati equation.

For x′ = F x + B u + d, with a constant drift d and the cost Σ xᵀ Q x + uᵀ R u, the cost to go is
xᵀ S x + 2 xᵀ V d plus a constant. With G = B R⁻¹ Bᵀ and W = (I + S G)⁻¹, one step back in time is

    u = −R⁻¹ Bᵀ (Y x + Z d),    Y = W S F,    Z = W (S + V),
    S ← Q + Fᵀ Y,    V ← Fᵀ Z.

A finite horizon runs this from S = Q and V = 0. An infinite one takes its fixed point, where S
solves the discrete algebraic Riccati equation and Z = (I + S G − Fᵀ)⁻¹ S. The plant is
stabilisable if that S exists, and observable (strictly, detectable) if the filter's dual does.

Anderson and Moore (1990), Optimal Control: Linear Quadratic Methods.
Anderson (1978), Second-order convergent algorithms for the steady-state Riccati equation.
"""

import math

from trimtab.arrays import Floats
from trimtab.control.workspace import HypothesisBank, Regulator
from trimtab.jit.compile import helper, routine
from trimtab.jit.vectors import add_row, add_rows, copy_rows, multiply_transposed, scale_row, short
from trimtab.model.faults import SOUND

# The matrices in `Regulator.work`. F and G are kept, and the doubling works on A and C.
_F, _G, _S, _A, _C, _W, _AT, _X, _Y, _Z, _V = range(11)
_DOUBLINGS = 40
_SETTLED = 1e-13
_UNBOUNDED = 1e12  # times its healthy value: an S so large converged only through rounding
_DISCOUNT = 1 - 1e-10  # keeps a constant that no input can move from making a matrix singular


@routine
def _times(w: Floats, n: int, out: int, a: int, b: int) -> None:
    """w[out] = w[a]ᵀ w[b]."""
    multiply_transposed(n, w[out], 0.0, 1.0, w[a], w[b], n, n)


@routine
def _invert(w: Floats, n: int, out: int, a: int) -> None:
    """w[out] = (I + w[a])⁻¹, by Gauss–Jordan elimination. This overwrites w[a]."""
    A, X = w[a], w[out]
    for i in range(n):
        for j in range(n):
            short()
            X[i, j] = i == j
        A[i, i] += 1.0
    for j in range(n):
        pivot = j
        for i in range(j + 1, n):
            short()
            pivot = i if abs(A[i, j]) > abs(A[pivot, j]) else pivot
        for c in range(n if pivot != j else 0):
            short()
            A[j, c], A[pivot, c], X[j, c], X[pivot, c] = A[pivot, c], A[j, c], X[pivot, c], X[j, c]
        inverse = 1 / A[j, j]
        scale_row(n, A[j], inverse, A[j])
        scale_row(n, X[j], inverse, X[j])
        for i in range(n):
            factor = -A[i, j]
            if i != j and factor:
                add_row(n, A[i], factor, A[j])
                add_row(n, X[i], factor, X[j])


@routine
def _solve_riccati(w: Floats, n: int, healthy: Floats) -> bool:
    """Solve S = Q + Fᵀ S (I + G S)⁻¹ F by the doubling algorithm, given F, G and S = Q in `w`.

    Returns whether S converges in each state whose `healthy` (n,) value is finite. A NaN there is
    first replaced by that state's diagonal entry of S, or by infinity if it does not converge.
    """
    copy_rows(n, w[_A], w[_F])
    copy_rows(n, w[_C], w[_G])
    settled = False
    for _ in range(_DOUBLINGS):
        _times(w, n, _X, _S, _C)
        _invert(w, n, _W, _X)
        for i in range(n):
            for j in range(n):
                short()
                w[_AT, i, j] = w[_A, j, i]
        _times(w, n, _X, _W, _C)
        _times(w, n, _Y, _X, _AT)
        _times(w, n, _X, _AT, _Y)
        add_rows(n, w[_C], w[_X])
        _times(w, n, _Z, _W, _A)
        _times(w, n, _Y, _S, _Z)
        _times(w, n, _X, _A, _Y)
        add_rows(n, w[_S], w[_X])
        _times(w, n, _A, _AT, _Z)
        settled = True
        for i in range(n):
            short()
            settled &= healthy[i] == math.inf or _has_settled(w, i)
        if settled:
            break
    for i in range(n):
        if math.isnan(healthy[i]):
            healthy[i] = w[_S, i, i] if _has_settled(w, i) else math.inf
        settled &= not w[_S, i, i] > _UNBOUNDED * healthy[i] > 0
    return settled


@helper
def _has_settled(w: Floats, i: int) -> bool:
    return bool(abs(w[_X, i, i]) <= _SETTLED * w[_S, i, i] < math.inf)


@routine
def _store_gains(f: HypothesisBank, regulator: Regulator, M: Floats, entry: int) -> bool:
    """Write R⁻¹ Bᵀ Y, for the state, and R⁻¹ Bᵀ Z, for the drift, at `entry` of the schedule.

    Returns whether they equal the last entry's, so that they serve every longer horizon too.
    """
    n, w, gains, steady = f.status[0].n, regulator.work, regulator.gains, entry > f.status[0].n
    for j in range(f.status[0].p):
        for c in range(2 * n):
            gain, factor = 0.0, w[_Y if c < n else _Z]
            for i in range(n):
                short()
                reach = regulator.inverse_R[j] * M[j, f.status[0].left + i]
                gain += reach * factor[i, c % n] if reach else 0.0
            gains[entry, c, j] = gain
            steady &= abs(gain - gains[entry - 1, c, j]) <= 1e-10 * abs(gain)
    return steady


@helper
def _add_Q(w: Floats, n: int, weights: Floats) -> None:
    for i in range(n):
        short()
        w[_S, i, i] += weights[i]


@routine
def design(f: HypothesisBank, regulator: Regulator, M: Floats) -> None:
    """Design the LQR for the step matrix M. If that plant is not stabilisable, keep the gains."""
    status, w = f.status[0], regulator.work
    n, p, left = status.n, status.p, status.left
    if len(regulator.given):
        copy_rows(p, regulator.gains[0], regulator.given, n)
        status.stabilisable, status.entries, status.designs = True, 1, status.designs + 1
        return
    for i in range(n):
        for c in range(n):
            # S is exactly zero in a state that does not count, where rounding would never settle.
            counts = regulator.counts[i] and regulator.counts[c]
            w[_F, i, c], w[_G, i, c] = M[p + 1 + c, left + i] if counts else 0.0, 0.0
            w[_S, i, c] = w[_V, i, c] = 0.0
            for j in range(p if counts else 0):
                short()
                w[_G, i, c] += M[j, left + i] * regulator.inverse_R[j] * M[j, left + c]
    _add_Q(w, n, regulator.weights)
    status.stabilisable = _solve_riccati(w, n, regulator.healthy[0])
    if not status.stabilisable and status.entries:
        return
    status.designs += 1
    if status.horizon:
        copy_rows(n, w[_S], w[_V])
        _add_Q(w, n, regulator.weights)
    for entry in range(max(status.horizon - status.k, 1)):
        _times(w, n, _X, _G, _S)
        _invert(w, n, _W, _X)
        _times(w, n, _A, _W, _S)
        _times(w, n, _Y, _A, _F)
        if status.horizon:
            add_rows(n, w[_V], w[_S])
            _times(w, n, _Z, _W, _V)
        else:
            _times(w, n, _X, _G, _S)
            scale_row(w[_Z].size, w[_Z], -_DISCOUNT, w[_F])
            add_rows(n, w[_X], w[_Z])
            _invert(w, n, _W, _X)
            _times(w, n, _Z, _W, _S)
        status.entries = entry + 1
        if _store_gains(f, regulator, M, entry):
            break
        _times(w, n, _V, _F, _Z)
        _times(w, n, _S, _F, _Y)
        _add_Q(w, n, regulator.weights)


@helper
def schedule_entry(f: HypothesisBank) -> int:
    """The place of this sample's gains in the gain schedule."""
    status = f.status[0]
    return int(min(max(status.horizon - status.k, 1), status.entries) - 1)


@routine
def check_observable(f: HypothesisBank, regulator: Regulator) -> None:
    """Solve the filter's Riccati equation for the sound sensors, and note if it converges."""
    status, w, M = f.status[0], regulator.work, f.stages[1]
    n, ahead, left = status.n, status.p + 1, status.left
    for i in range(n):
        for c in range(n):
            w[_F, i, c], w[_G, i, c] = M[ahead + i, left + c], 0.0
            # Adding the prior to Q makes an unobserved constant state diverge too.
            w[_S, i, c] = f.noises[1, left + i, left + c] + f.P[-1, i, c]
            for j in range(status.m):
                short()
                if f.signals[j].condition == SOUND and f.suspects[j].noise:
                    w[_G, i, c] += M[ahead + i, j] * M[ahead + c, j] / f.suspects[j].noise
    status.observable = _solve_riccati(w, n, regulator.healthy[1])
