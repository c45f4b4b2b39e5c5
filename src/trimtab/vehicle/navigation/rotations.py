"""Stacks of rotations. Quaternions have the scalar first, and turn the body frame into another."""

import numpy as np

from trimtab.arrays import Floats
from trimtab.vehicle.navigation.strapdown import fill_rotations

_SKEWS = np.cross(np.eye(3), np.eye(3)[:, None, :])  # of each axis


def skew(vectors: Floats) -> Floats:
    """The matrices (N, 3, 3) that take the cross product with each vector (N, 3)."""
    return np.asarray(vectors @ _SKEWS.reshape(3, 9)).reshape(-1, 3, 3)


def turn(matrices: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("kij,kj->ki", matrices, vectors))


def matrices_of(quaternions: Floats) -> Floats:
    out = np.empty((len(quaternions), 3, 3))
    fill_rotations(np.ascontiguousarray(quaternions, float), out)
    return out


def exponential(vectors: Floats) -> Floats:
    """The rotations (N, 3, 3) about each vector (N, 3), by its length in radians."""
    half = np.linalg.norm(vectors, axis=1, keepdims=True) / 2
    return matrices_of(np.hstack([np.cos(half), vectors / 2 * np.sinc(half / np.pi)]))


def logarithm(matrices: Floats) -> Floats:
    """The inverse of `exponential`, short of half a turn."""
    sine = (matrices[:, [2, 0, 1], [1, 2, 0]] - matrices[:, [1, 2, 0], [2, 0, 1]]) / 2
    length = np.linalg.norm(sine, axis=1)
    angle = np.arctan2(length, (np.trace(matrices, axis1=1, axis2=2) - 1) / 2)
    return np.asarray(sine * (angle / np.maximum(length, 1e-300))[:, None])


def continuous(quaternions: Floats) -> Floats:
    """The same rotations, signed so that neighbours can be interpolated."""
    agree = np.einsum("ki,ki->k", quaternions[1:], quaternions[:-1]) >= 0
    return np.asarray(quaternions * np.cumprod(np.append(1, np.where(agree, 1, -1)))[:, None])


def from_euler(angles: Floats) -> Floats:
    """The inverse of `euler_angles`, for roll, pitch and yaw (N, 3)."""
    sine, cosine = (one(angles.T)[:, :, None, None] for one in (np.sin, np.cos))
    x, y, z = np.eye(3) + sine * _SKEWS[:, None] + (1 - cosine) * (_SKEWS @ _SKEWS)[:, None]
    return np.asarray(z @ y @ x)


def euler_angles(matrices: Floats) -> tuple[Floats, Floats, Floats]:
    """Roll, pitch and yaw, in radians, of rotations from the body to north-east-down."""
    C = matrices
    pitch = -np.arcsin(np.clip(C[:, 2, 0], -1, 1))
    return np.arctan2(C[:, 2, 1], C[:, 2, 2]), pitch, np.arctan2(C[:, 1, 0], C[:, 0, 0])
