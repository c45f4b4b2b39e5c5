"""Unit quaternions (w, x, y, z), with Hamilton's product.

An attitude q turns a vector from the body's axes to the reference's, as q ⊗ (0, v) ⊗ q*. An error
is a rotation vector δ about the body's axes, in rad: the truth is q ⊗ exp(δ). q and −q are one
attitude.

A quaternion here is any sequence of four numbers, or of four arrays. These functions therefore run
on whole series in NumPy, and are also compiled for one sample.

Markley (2003), "Attitude error representations for Kalman filtering".
"""

from typing import Any

import numpy as np

from trimtab.arrays import Floats

Quaternion = tuple[Any, Any, Any, Any]

_TINY = 1e-300  # added to a length, so that the identity needs no branch
_SKEWS = np.array([np.cross(np.eye(3), axis) for axis in np.eye(3)])  # [e×] for each axis e


def product(p: Any, q: Any) -> Quaternion:
    return (
        p[0] * q[0] - p[1] * q[1] - p[2] * q[2] - p[3] * q[3],
        p[0] * q[1] + p[1] * q[0] + p[2] * q[3] - p[3] * q[2],
        p[0] * q[2] + p[2] * q[0] + p[3] * q[1] - p[1] * q[3],
        p[0] * q[3] + p[3] * q[0] + p[1] * q[2] - p[2] * q[1],
    )


def conjugate(q: Any) -> Quaternion:
    return q[0], -q[1], -q[2], -q[3]


def unit(q: Any) -> Quaternion:
    length = np.sqrt(q[0] * q[0] + q[1] * q[1] + q[2] * q[2] + q[3] * q[3])
    return q[0] / length, q[1] / length, q[2] / length, q[3] / length


def exp(v: Any, share: float = 1.0) -> Quaternion:
    """The turn by a `share` of the rotation vector v."""
    angle = np.sqrt(v[0] * v[0] + v[1] * v[1] + v[2] * v[2]) + _TINY
    factor = np.sin(share * angle / 2) / angle
    return np.cos(share * angle / 2), factor * v[0], factor * v[1], factor * v[2]


def log(q: Any) -> tuple[Any, Any, Any]:
    """The shortest rotation vector of q, whose length and sign do not matter."""
    length = np.sqrt(q[1] * q[1] + q[2] * q[2] + q[3] * q[3]) + _TINY
    factor = np.copysign(2.0, q[0]) * np.arctan2(length, np.abs(q[0])) / length
    return factor * q[1], factor * q[2], factor * q[3]


def turned(q: Floats, v: Floats) -> Floats:
    """q ⊗ exp(v) at unit length, for rows q (..., 4) and v (..., 3)."""
    return np.array(unit(product(q.T, exp(v.T)))).T


def between(p: Floats, q: Floats) -> Floats:
    """The rotation vectors (..., 3) from rows p to rows q (..., 4), about p's axes."""
    return np.array(log(product(conjugate(p.T), q.T))).T


def right_jacobian(v: Floats) -> Floats:
    """The J (N, 3, 3) for which exp(v + dv) = exp(v) ⊗ exp(J dv), for rows v (N, 3)."""
    angle = np.sqrt(np.square(v).sum(axis=1))[:, None, None] + _TINY
    K = np.tensordot(v, _SKEWS, 1) / angle
    first, second = 2 * np.sin(angle / 2) ** 2 / angle, 1 - np.sin(angle) / angle
    return np.asarray(np.eye(3) - first * K + second * (K @ K))
