"""Integrating nonlinear equations, with their Jacobian and their process noise.

For dx/dt = f(x, d) + G w, the classical fourth-order Runge–Kutta method advances the state and the
variational equation dΦ/dt = (∂f/∂x) Φ together, so that Φ is the exact Jacobian of the step taken.
The step's noise, Q = ∫ exp(A s) G Gᵀ exp(A s)ᵀ ds with A = ∂f/∂x, is found by Gauss quadrature.

A *point* holds the n states and then the q drivers. The equations come as the address of a compiled
function, so these kernels serve every model. At a point it fills a *table* with a row an equation:
the partial derivatives (*slopes*) in the n + q entries of the point, then those in r unit noises,
and last the value. The time is not in the point: it is the first of the equations' constants.

Hairer, Nørsett and Wanner (1993), "Solving Ordinary Differential Equations I".
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.jit.addresses import address_of, call, call_for_flag, pointer
from trimtab.jit.compile import addressed_kernel, helper, kernel, routine
from trimtab.jit.vectors import short, symmetrise
from trimtab.model.system import ROUNDING

# The most that a substep's length times the fastest rate may be, which leaves an error of 1e-5.
MAX_STEP_RATE = 0.25
MAX_SUBSTEPS = 1000
# The times of the stages. The ends are just inside the step, so that an equation which switches at
# a sample's time has the same branch throughout.
STAGES = (1e-9, 0.5, 0.5, 1 - 1e-9)
# Three-point Gauss quadrature on (0, 1), which is exact for the noise of three integrators.
_NODES = (0.5 - math.sqrt(0.15), 0.5, 0.5 + math.sqrt(0.15))
_WEIGHTS = (5 / 18, 8 / 18, 5 / 18)


class Equations(NamedTuple):
    """`address` is that of a C function (point, constants, table), which skips zero entries."""

    address: int
    constants: Floats
    rows: int
    noises: int


class StateEquations(NamedTuple):
    """The equations of the states. Lengths are in seconds if `continuous`, and else in steps."""

    equations: Equations
    continuous: bool
    step: float
    address: int  # of `advance`, for `carry`


# It has the types of any other, which is enough to compile for.
EXAMPLE = StateEquations(Equations(0, np.zeros(1), 0, 0), True, 0.0, 0)


@helper
def evaluate(equations: Equations, point: Floats, table: Floats) -> None:
    """Fill the table at a point. It must have begun as zeros, which are not written."""
    call(equations.address, pointer(point), pointer(equations.constants), pointer(table))


@helper
def set_time(equations: Equations, time: float) -> None:
    """For `evaluate`, or as the start of the next `advance`, which changes it."""
    equations.constants[0] = time


@routine
def add_square(out: Floats, table: Floats, first: int) -> None:
    """out += G Gᵀ, where G is the table from column `first` up to its last."""
    for c in range(first, table.shape[1] - 1):
        for i in range(len(table)):
            if table[i, c] != 0.0:
                for j in range(len(table)):
                    out[i, j] += table[i, c] * table[j, c]


@routine
def _sparse_product(out: Floats, A: Floats, B: Floats) -> None:
    """out = A[:, :len(B)] @ B. Skipping A's zeros keeps a NaN to the rows that depend on it."""
    for i in range(len(out)):
        for j in range(out.shape[1]):
            out[i, j] = 0.0
        for k in range(len(B)):
            if A[i, k] != 0.0:
                for j in range(out.shape[1]):
                    out[i, j] += A[i, k] * B[k, j]


@routine
def transform(P: Floats, A: Floats, scratch: Floats) -> None:
    """P = A P Aᵀ, for the first n columns of A. `scratch` is (n, n)."""
    _sparse_product(scratch, A, P)
    for i in range(len(P)):
        for j in range(i):
            scratch[i, j], scratch[j, i] = scratch[j, i], scratch[i, j]
    _sparse_product(P, A, scratch)
    symmetrise((), P)


@helper
def _chain_rule(out: Floats, table: Floats, slopes: Floats) -> None:
    """The table's slopes in the starting point, given the `slopes` of the states in that point."""
    _sparse_product(out, table, slopes)
    for i in range(len(out)):
        for j in range(len(out), out.shape[1]):
            out[i, j] += table[i, j]


@helper
def _fastest_rate(table: Floats) -> float:
    """An estimate of A's spectral radius from its cycles of length 1 and 2, in any units."""
    fastest = 0.0
    for i in range(len(table)):
        total = 0.0
        for j in range(len(table)):
            total += abs(table[i, j] * table[j, i])
        fastest = max(fastest, total)
    return math.sqrt(fastest)


@helper
def _runge_kutta(
    equations: Equations,
    point: Floats,
    h: float,
    table: Floats,
    out: Floats,
    work: Floats,
    powers: Floats,
) -> None:
    """Fill `out`, the table of a step of h seconds, with three noises for each one in `table`."""
    n, width, last = equations.rows, len(point), out.shape[1] - 1
    slopes, rates, stage, start = work[0], work[1], work[2, 0], equations.constants[0]
    for j in range(width):
        stage[j] = point[j]
    for i in range(n):
        out[i, last] = point[i]
        for j in range(width):
            out[i, j] = slopes[i, j] = 1.0 if i == j else 0.0
    for s in range(4):
        short()
        weight, lead = h / 3 if 0 < s < 3 else h / 6, h / 2 if s < 2 else h
        set_time(equations, start + h * STAGES[s])
        evaluate(equations, stage, table)
        _chain_rule(rates, table, slopes)
        for i in range(n):
            out[i, last] += weight * table[i, -1]
            stage[i] = point[i] + lead * table[i, -1]
            for j in range(width):
                out[i, j] += weight * rates[i, j]
                slopes[i, j] = (1.0 if i == j else 0.0) + lead * rates[i, j]
        if s == 2:
            _noise_root(table, h, width, out, powers)
    set_time(equations, start + h)


@helper
def _noise_root(table: Floats, h: float, width: int, out: Floats, powers: Floats) -> None:
    """A square root of the step's Q, which thus stays positive, from the slopes at its middle.

    It is exp(A lag) G at each node's lag, by its series. `powers` (6, n, r) is scratch for Aᵏ G.
    """
    n, noises = powers.shape[1:]
    for i in range(n):
        for c in range(noises):
            powers[0, i, c] = table[i, width + c]
    for order in range(1, len(powers)):
        _sparse_product(powers[order], table, powers[order - 1])
    for node in range(3):
        short()
        factor, first = math.sqrt(h * _WEIGHTS[node]), width + node * noises
        for order in range(len(powers)):
            for i in range(n):
                for c in range(noises):
                    short()
                    so_far = out[i, first + c] if order else 0.0
                    out[i, first + c] = so_far + factor * powers[order, i, c]
            factor *= h * _NODES[node] / (order + 1)


@addressed_kernel
def advance(
    motion: StateEquations, point: Floats, length: float, slopes: Floats, Q: Floats
) -> bool:
    """Move the point's states on. Fill their slopes (n, n + q) in the old point, and Q (n, n).

    Returns False if the equations are too fast for the model's step.
    """
    equations, n, width = motion.equations, len(Q), len(point)
    table, work = np.zeros((n, width + equations.noises + 1)), np.empty((3, n, width))
    substep = np.empty((n, width + 3 * equations.noises + 1)) if motion.continuous else table
    scratch, powers = np.empty((n, n)), np.empty((6, n, equations.noises))
    for i in range(n):
        for j in range(width):
            slopes[i, j] = 1.0 if i == j else 0.0
        for j in range(n):
            Q[i, j] = 0.0
    steps = int(length)
    if motion.continuous and length > 0.0:
        steps = max(math.ceil(length / motion.step - 0.25), 1)  # Jitter does not double the work.
    start = equations.constants[0]
    for step in range(steps):
        set_time(equations, start + step * (length / steps if motion.continuous else motion.step))
        evaluate(equations, point, table)
        needed = length / steps * _fastest_rate(table) / MAX_STEP_RATE if motion.continuous else 0.0
        if needed > MAX_SUBSTEPS:
            return False
        substeps = math.ceil(needed) if needed > 1.0 else 1
        for _ in range(substeps):
            if motion.continuous:
                _runge_kutta(
                    equations, point, length / steps / substeps, table, substep, work, powers
                )
            _chain_rule(work[0], substep, slopes)
            transform(Q, substep, scratch)
            add_square(Q, substep, width)
            for i in range(n):
                point[i] = substep[i, -1]
                for j in range(width):
                    slopes[i, j] = work[0, i, j]
    return True


@cache
def address_of_advance() -> int:
    row, rows = np.zeros(1), np.zeros((1, 1))
    return address_of(advance, EXAMPLE, row, 0.0, rows, rows)


@helper
def carry(motion: StateEquations, point: Floats, length: float, slopes: Floats, Q: Floats) -> bool:
    """`advance`, for kernels, on contiguous arrays. By name it would be compiled into each."""
    return call_for_flag(motion.address, motion, point, float(length), slopes, Q)


@kernel
def tabulate(equations: Equations, points: Floats, times: Floats) -> Floats:
    """The table at each of `points` (N, n + q) and `times` (N,)."""
    tables = np.zeros((len(points), equations.rows, points.shape[1] + equations.noises + 1))
    for k in range(len(points)):
        set_time(equations, times[k])
        evaluate(equations, points[k], tables[k])
    return tables


@kernel
def slopes_along(motion: StateEquations, points: Floats, times: Floats, lengths: Floats) -> Floats:
    """The slopes (N, n, n + q) of the step from each of `points` (N, n + q), which it moves on."""
    n = motion.equations.rows
    slopes, Q = np.zeros((len(points), n, points.shape[1])), np.empty((n, n))
    for k in range(len(points)):
        set_time(motion.equations, times[k])
        if not carry(motion, points[k], lengths[k], slopes[k], Q):
            slopes[k].fill(math.nan)
    return slopes


@kernel
def integrate(
    motion: StateEquations, points: Floats, times: Floats, length: float, draws: Floats
) -> int:
    """Fill the states of `points` (N + 1, n + q) from the first on, with normal `draws` (N, n).

    Returns the sample at which the equations become too fast for the step, or -1.
    """
    n, width = motion.equations.rows, points.shape[1]
    point, slopes, Q, own = np.empty(width), np.empty((n, width)), np.empty((n, n)), np.empty(n)
    for k in range(len(draws)):
        for j in range(width):
            point[j] = points[k, j]
        set_time(motion.equations, times[k])
        if not carry(motion, point, length, slopes, Q):
            return k
        add_noise(point, Q, draws[k], own)
        for j in range(n):
            points[k + 1, j] = point[j]
    return -1


@helper
def add_noise(out: Floats, Q: Floats, draws: Floats, own: Floats) -> None:
    """out += G `draws`, for the Cholesky factor G of Q (n, n). It overwrites Q and `own` (n,)."""
    n = len(Q)
    for j in range(n):
        own[j] = Q[j, j]
    for j in range(n):  # A column at a time, skipping singular ones
        if Q[j, j] > ROUNDING * own[j]:
            for i in range(j, n):
                out[i] += Q[i, j] / math.sqrt(Q[j, j]) * draws[j]
                for c in range(j + 1, i + 1):
                    Q[i, c] -= Q[i, j] / Q[j, j] * Q[c, j]
