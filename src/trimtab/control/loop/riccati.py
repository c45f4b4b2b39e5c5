"""The LQ regulator of the plant as it is now thought to be, and whether there is one."""

import math

from trimtab.arrays import Floats
from trimtab.control.loop.layout import SOUND, Filter, Regulator
from trimtab.jit.compile import helper, routine
from trimtab.jit.handles import apart
from trimtab.jit.padded import add, product, put
from trimtab.jit.products import short

# The matrices in `Regulator.work`. F and G are kept, and the doubling works on A and C.
_F, _G, _S, _A, _C, _W, _AT, _X, _Y, _Z, _V = range(11)
_DOUBLINGS = 40
_SETTLED = 1e-13
_HOPELESS = 1e12  # times its healthy cost or variance, a state is held only by rounding errors
_NEARLY = 1 - 1e-10  # keeps a constant that no input can move from making a matrix singular


@routine
def _times(w: Floats, n: int, out: int, a: int, b: int) -> None:
    """w[out] = w[a]ᵀ w[b]."""
    apart()
    product(w[out], w[a], w[b], n, n, n)


@routine
def _gather(w: Floats, n: int, out: int, keep: float, weight: float, a: int, turned: bool) -> None:
    """w[out] = keep * w[out] + weight * w[a], or its transpose."""
    apart()
    for i in range(n):
        for j in range(n):
            short()
            term = weight * (w[a, j, i] if turned else w[a, i, j])
            w[out, i, j] = keep * w[out, i, j] + term if keep else term


@routine
def _invert(w: Floats, n: int, out: int, a: int) -> None:
    """w[out] = (I + w[a])⁻¹, by Gauss and Jordan. This spoils w[a]."""
    apart()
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
        put(A, j, inverse, A, j, n)
        put(X, j, inverse, X, j, n)
        for i in range(n):
            factor = -A[i, j]
            if i != j and factor:
                add(A, i, factor, A, j, 0, n)
                add(X, i, factor, X, j, 0, n)


@routine
def _double(w: Floats, n: int, healthy: Floats) -> bool:
    """Solve S = Q + Fᵀ S (I + G S)⁻¹ F, from S = Q, by doubling the horizon.

    Returns whether S settles in each state that has a finite `healthy` value. An entry of NaN there
    is first set, to this S or to infinity.
    """
    apart()
    _gather(w, n, _A, 0.0, 1.0, _F, False)
    _gather(w, n, _C, 0.0, 1.0, _G, False)
    settled = False
    for _ in range(_DOUBLINGS):
        _times(w, n, _X, _S, _C)
        _invert(w, n, _W, _X)
        _gather(w, n, _AT, 0.0, 1.0, _A, True)
        _times(w, n, _X, _W, _C)
        _times(w, n, _Y, _X, _AT)
        _times(w, n, _X, _AT, _Y)
        _gather(w, n, _C, 1.0, 1.0, _X, False)
        _times(w, n, _Z, _W, _A)
        _times(w, n, _Y, _S, _Z)
        _times(w, n, _X, _A, _Y)
        _gather(w, n, _S, 1.0, 1.0, _X, False)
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
        settled &= not w[_S, i, i] > _HOPELESS * healthy[i] > 0
    return settled


@helper
def _has_settled(w: Floats, i: int) -> bool:
    return bool(abs(w[_X, i, i]) <= _SETTLED * w[_S, i, i] < math.inf)


@routine
def _store(f: Filter, regulator: Regulator, entry: int) -> None:
    """The gains are R⁻¹ Bᵀ times Y for the state, and times Z for the drift."""
    apart()
    clock, w, gains = f.clock[0], regulator.work, regulator.gains[entry]
    for j in range(clock.p):
        for c in range(clock.n):
            on_state = on_drift = 0.0
            for i in range(clock.n):
                short()
                reach = regulator.ease[j] * f.matrix[j, clock.left + i]
                on_state += reach * w[_Y, i, c] if reach else 0.0
                on_drift += reach * w[_Z, i, c] if reach else 0.0
            gains[c, j], gains[clock.n + c, j] = on_state, on_drift


@helper
def _weigh(w: Floats, n: int, weights: Floats) -> None:
    for i in range(n):
        short()
        w[_S, i, i] += weights[i]


@routine
def redesign(f: Filter, regulator: Regulator) -> None:
    """For the plant in `matrix`. If that cannot be stabilised, the gains stay as they were."""
    apart()
    clock, w, M = f.clock[0], regulator.work, f.matrix
    n, p, left = clock.n, clock.p, clock.left
    for i in range(n):
        for c in range(n):
            w[_F, i, c], w[_G, i, c] = M[p + 1 + c, left + i], 0.0
            w[_S, i, c] = w[_V, i, c] = 0.0
            for j in range(p):
                short()
                w[_G, i, c] += M[j, left + i] * regulator.ease[j] * M[j, left + c]
    _weigh(w, n, regulator.weights)
    clock.stabilisable = _double(w, n, regulator.healthy[0])
    if not clock.stabilisable and clock.entries:
        return
    if clock.horizon:
        _gather(w, n, _S, 0.0, 1.0, _V, False)
        _weigh(w, n, regulator.weights)
    # With the cost to go xᵀ S x + 2 xᵀ V d, and W = (I + S G)⁻¹: Y = W S F and Z = W (S + V).
    for entry in range(max(clock.horizon - clock.k, 1)):
        _times(w, n, _X, _G, _S)
        _invert(w, n, _W, _X)
        _times(w, n, _A, _W, _S)
        _times(w, n, _Y, _A, _F)
        if clock.horizon:
            _gather(w, n, _V, 1.0, 1.0, _S, False)
            _times(w, n, _Z, _W, _V)
        else:
            _times(w, n, _X, _G, _S)
            _gather(w, n, _X, 1.0, -_NEARLY, _F, False)
            _invert(w, n, _W, _X)
            _times(w, n, _Z, _W, _S)
        _store(f, regulator, entry)
        clock.entries = entry + 1
        _times(w, n, _V, _F, _Z)
        _times(w, n, _S, _F, _Y)
        _weigh(w, n, regulator.weights)
        if entry and _is_steady(regulator.gains, entry, n, p):
            break


@helper
def _is_steady(gains: Floats, entry: int, n: int, p: int) -> bool:
    steady = True
    for i in range(2 * n):
        for j in range(p):
            short()
            steady &= abs(gains[entry, i, j] - gains[entry - 1, i, j]) <= 1e-10 * abs(
                gains[entry, i, j]
            )
    return steady and entry > n


@routine
def reconsider(f: Filter, regulator: Regulator) -> None:
    """Find whether the sensors that are left can keep the estimate's error bounded."""
    apart()
    clock, w, M = f.clock[0], regulator.work, f.stages[1]
    n, ahead, left = clock.n, clock.p + 1, clock.left
    for i in range(n):
        for c in range(n):
            w[_F, i, c], w[_G, i, c] = M[ahead + i, left + c], 0.0
            # A constant that is known at first can be lost too, so each state is given some doubt.
            w[_S, i, c] = f.noises[1, left + i, left + c] + f.P[-1, i, c]
            for j in range(clock.m):
                short()
                suspect = f.suspects[j]
                if suspect.condition == SOUND and suspect.noise > 0:
                    w[_G, i, c] += M[ahead + i, j] * M[ahead + c, j] / suspect.noise
    clock.observable = _double(w, n, regulator.healthy[1])
