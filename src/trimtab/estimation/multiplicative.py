"""The multiplicative extended Kalman filter (MEKF): a model's equations in the errors of attitudes.

A model's equations hold quaternions. The filter holds instead the rotation vector δ from a
reference r, so that q = r ⊗ exp(δ), with a zero in the place of w. The two kinds of slope are
related by

    dq = ½ q ⊗ (0, J(δ) dδ)        and, where δ = 0,        dδ = 2 vec(q* ⊗ dq).

J is the right Jacobian of exp. It turns a vector back by δ / 2, and scales the part across δ by
sinc(|δ| / 2). Each step ends with the attitude reset: r becomes the new q and δ zero, so that J
acts on the covariance. A sensor that reads an attitude y has the innovation z = log(h* ⊗ y), whose
noise is J(z)⁻¹ times the sensor's. One reading can thus correct an attitude that was not known.

Any other sensor is linearised about an attitude that may still be far off. As in the second-order
filter, it gets the further variance E[(½ δᵀ ∇²h δ)²], which vanishes once the attitude is known.

Markley (2003), "Attitude error representations for Kalman filtering". Solà (2017), "Quaternion
kinematics for the error-state Kalman filter".
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.jit.addresses import address_of
from trimtab.jit.compile import addressed_kernel, routine
from trimtab.model import flow, quaternions
from trimtab.model.definition import Definition
from trimtab.model.quaternions import Quaternion

_product, _conjugate, _unit, _exp, _log = (
    routine(getattr(quaternions, name)) for name in ("product", "conjugate", "unit", "exp", "log")
)


# rad. J is singular at a whole turn, which is near only if a fault is wrongly taken out.
_WIDEST = 1.5 * math.pi
# rad². Below this variance, a direction's second-order error is under a microradian.
_KNOWN = 1e-6


class Attitudes(NamedTuple):
    """Where each quaternion begins among the states and the sensors, and one sample's data."""

    states: Ints
    sensors: Ints
    reference: Floats  # (n,), of which only the attitudes count
    sample: Floats  # (3, m): the readings as logged, their angles, and those with faults taken out
    variances: Floats  # (n,) of the states, or zeros
    curvature: Floats  # (m,): the further variance that those give each reading


def attitudes_of(definition: Definition) -> tuple[Attitudes, Floats]:
    """With the prior's mean as the reference; and the filter's own prior mean (n,)."""
    firsts = (
        np.array(one, np.int64) for one in (definition.attitudes, definition.attitude_sensors)
    )
    sample, x0 = np.full((3, len(definition.sensors)), np.nan), definition.x0.copy()
    for j in definition.attitudes:
        x0[j : j + 4] = 0.0
    vague = np.zeros(len(x0)), np.zeros(len(definition.sensors))
    return Attitudes(next(firsts), next(firsts), definition.x0.copy(), sample, *vague), x0


@routine
def _at(row: Floats, j: int) -> Quaternion:
    return row[j], row[j + 1], row[j + 2], row[j + 3]


@routine
def _put(row: Floats, j: int, q: Quaternion) -> None:
    row[j], row[j + 1], row[j + 2], row[j + 3] = q


@routine
def _half(point: Floats, j: int) -> Quaternion:
    return _exp((point[j + 1], point[j + 2], point[j + 3]), 0.5)  # type: ignore[no-any-return]


@routine
def _sandwich(rows: Floats, j: int, left: Quaternion, right: Quaternion, factor: float) -> None:
    """In each row, replace the four entries v from j on by (0, `factor` vec(left ⊗ v ⊗ right))."""
    for i in range(len(rows)):
        v = rows[i, j], rows[i, j + 1], rows[i, j + 2], rows[i, j + 3]
        _, x, y, z = _product(_product(left, v), right)
        rows[i, j], rows[i, j + 1], rows[i, j + 2], rows[i, j + 3] = (
            0.0,
            factor * x,
            factor * y,
            factor * z,
        )


@routine
def _scale_across(rows: Floats, j: int, turn: Floats, power: int) -> None:
    """Scale the part of each row's vector that is across `turn` (3,) by a power of the sinc."""
    square = turn[0] * turn[0] + turn[1] * turn[1] + turn[2] * turn[2]
    if square == 0.0:
        return
    factor = (math.sin(math.sqrt(square) / 2) / (math.sqrt(square) / 2)) ** power
    for i in range(len(rows)):
        along = rows[i, j + 1] * turn[0] + rows[i, j + 2] * turn[1] + rows[i, j + 3] * turn[2]
        for c in range(3):
            rows[i, j + 1 + c] = (
                factor * rows[i, j + 1 + c] + (1 - factor) * along * turn[c] / square
            )


@routine
def _with_quaternions(attitudes: Attitudes, point: Floats, out: Floats) -> None:
    for j in range(len(point)):
        out[j] = point[j]
    for j in attitudes.states:
        half = _half(point, j)
        _put(out, j, _product(_product(_at(attitudes.reference, j), half), half))


@routine
def _slopes_in_errors(attitudes: Attitudes, point: Floats, table: Floats) -> None:
    """Multiply each row by ∂q/∂δ. With a = exp(δ / 2), q ⊗ (v turned back) is r ⊗ a ⊗ v ⊗ a."""
    for j in attitudes.states:
        half = _half(point, j)
        left = _conjugate(_product(_at(attitudes.reference, j), half))
        _sandwich(table, j, left, _conjugate(half), 0.5)
        _scale_across(table, j, point[j + 1 : j + 4], 1)


@routine
def _errors_of(rows: Floats, j: int, q: Quaternion) -> None:
    """Turn changes in q, whose length may be other than 1, into rotations about its axes."""
    square = q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3]
    _sandwich(rows, j, _conjugate(q), (1.0, 0.0, 0.0, 0.0), 2 / square)


@addressed_kernel
def advance(
    motion: flow.StateEquations,
    attitudes: Attitudes,
    point: Floats,
    length: float,
    slopes: Floats,
    Q: Floats,
) -> bool:
    """`flow.advance` for a point with errors. It moves the reference, and leaves them zero."""
    whole = np.empty(len(point))
    _with_quaternions(attitudes, point, whole)
    if not flow.carry(motion, whole, length, slopes, Q):
        return False
    _slopes_in_errors(attitudes, point, slopes)
    for j in attitudes.states:
        q = _at(whole, j)
        _errors_of(slopes.T, j, q)
        _errors_of(Q.T, j, q)
        _errors_of(Q, j, q)
        _put(attitudes.reference, j, _unit(q))
        _put(whole, j, (0.0, 0.0, 0.0, 0.0))
    for j in range(len(point)):
        point[j] = whole[j]
    return True


@routine
def _table(
    sensing: flow.Equations, attitudes: Attitudes, point: Floats, whole: Floats, table: Floats
) -> None:
    _with_quaternions(attitudes, point, whole)
    table.fill(0.0)
    flow.evaluate(sensing, whole, table)
    _slopes_in_errors(attitudes, point, table)


@routine
def _add_curvature(
    sensing: flow.Equations,
    attitudes: Attitudes,
    point: Floats,
    whole: Floats,
    table: Floats,
    j: int,
    scratch: tuple[Floats, Floats, Floats],
) -> None:
    """Add ½ Σ (h_ab σ_a σ_b)² + (½ Σ h_aa σ_a²)², with h_ab from the slopes up to a σ away."""
    other, moved, mean = scratch
    for a in range(j + 1, j + 4):
        sigma = math.sqrt(max(attitudes.variances[a], 0.0))
        for c in range(len(point)):
            moved[c] = point[c] + (min(sigma, 1.0) if c == a else 0.0)
        _table(sensing, attitudes, moved, whole, other)
        for i in range(len(table)):
            for b in range(j + 1, j + 4):
                term = (other[i, b] - table[i, b]) * max(sigma, 1.0)
                if math.isfinite(term):
                    attitudes.curvature[i] += term * term * attitudes.variances[b] / 2
                    mean[i] += term * sigma / 2 if a == b else 0.0
    for i in range(len(table)):
        attitudes.curvature[i] += mean[i] * mean[i]


@addressed_kernel
def evaluate(sensing: flow.Equations, attitudes: Attitudes, point: Floats, table: Floats) -> bool:
    """`flow.evaluate` for a point that holds errors. An attitude's rows predict its angles."""
    whole, sample, last = np.empty(len(point)), attitudes.sample, table.shape[1] - 1
    _table(sensing, attitudes, point, whole, table)
    for i in range(len(table)):
        attitudes.curvature[i] = 0.0
    for j in attitudes.states:
        if (
            attitudes.variances[j + 1] + attitudes.variances[j + 2] + attitudes.variances[j + 3]
            > _KNOWN
        ):
            probe = np.empty(table.shape), np.empty(len(point)), np.zeros(len(table))
            _add_curvature(sensing, attitudes, point, whole, table, j, probe)
    for j in attitudes.sensors:
        _put(attitudes.curvature, j, (0.0, 0.0, 0.0, 0.0))
        h = table[j, last], table[j + 1, last], table[j + 2, last], table[j + 3, last]
        _errors_of(table.T, j, h)
        if math.isnan(sample[1, j + 1]):
            continue
        z, left = _log(_product(_conjugate(h), _at(sample[0], j))), np.zeros(4)
        for i in range(1, 4):
            table[j + i, last] = sample[1, j + i] - z[i - 1]
            if not math.isnan(sample[2, j + i]):
                left[i] = sample[2, j + i] - table[j + i, last]
        half, noises = _half(left, 0), table.T[len(point) : last]
        _sandwich(noises, j, half, _conjugate(half), 1.0)
        if left[1] ** 2 + left[2] ** 2 + left[3] ** 2 < _WIDEST**2:
            _scale_across(noises, j, left[1:], -1)
    return True


@cache
def addresses() -> tuple[int, int]:
    """Of `advance` and `evaluate`, so that only a model with an attitude has to compile them."""
    row, rows, places = np.zeros(1), np.zeros((1, 1)), np.zeros(1, np.int64)
    attitudes = Attitudes(places, places, row, rows, row, row)
    return (
        address_of(advance, flow.EXAMPLE, attitudes, row, 0.0, rows, rows),
        address_of(evaluate, flow.EXAMPLE.equations, attitudes, row, rows),
    )
