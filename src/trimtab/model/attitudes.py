"""Attitudes among a model's states and readings, as whole series in NumPy.

The filters and the fault tests are linear, so they see neither quaternion. In a state's four places
they have 0 and its rotation error δ from a reference, which `estimation.multiplicative` keeps. In a
sensor's they have NaN and its *angles*: the turns from each reading to the next, added up about the
sensor's own axes. An error in those is a rotation in rad, they repeat when the sensor is stuck, and
the sign of a quaternion leaves no trace in them.
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.model import quaternions


@dataclass(frozen=True, eq=False)
class References:
    """The attitudes that begin at `firsts` among the states are measured from `values` (N, n).

    Those among the readings begin at `sensors`.
    """

    firsts: tuple[int, ...]
    values: Floats
    sensors: tuple[int, ...] = ()

    def mates(self, sensor: int) -> range:
        """The columns of the three angles that a reading is one of, or else its own."""
        own = [range(j + 1, j + 4) for j in self.sensors if j < sensor < j + 4]
        return own[0] if own else range(sensor, sensor + 1)

    def mean(self, errors: Floats) -> Floats:
        """The states (N, n or more), from a filter's own."""
        mean = errors.copy() if self.firsts else errors
        for j in self.firsts:
            mean[:, j : j + 4] = quaternions.turned(
                self.values[:, j : j + 4], errors[:, j + 1 : j + 4]
            )
        return mean

    def difference(self, later: Floats, earlier: Floats) -> Floats:
        """Of two series of states, with an attitude's as a rotation."""
        change = later - earlier
        for j in self.firsts:
            turn = quaternions.between(earlier[:, j : j + 4], later[:, j : j + 4])
            change[:, j], change[:, j + 1 : j + 4] = 0.0, turn
        return change

    def errors(self, mean: Floats) -> Floats:
        """The inverse of `mean`."""
        errors = mean.copy() if self.firsts else mean
        for j in self.firsts:
            turn = quaternions.between(self.values[:, j : j + 4], mean[:, j : j + 4])
            errors[:, j], errors[:, j + 1 : j + 4] = 0.0, turn
        return errors

    def covariance(self, errors: Floats, P: Floats) -> Floats:
        """A filter's P (N, n, n), about the axes of its estimate."""
        P = P.copy() if self.firsts else P
        for j in self.firsts:
            own = slice(j + 1, j + 4)
            J = quaternions.right_jacobian(errors[:, own])
            P[:, own] = J @ P[:, own]
            P[:, :, own] = P[:, :, own] @ J.mT
        return (P + P.mT) / 2 if self.firsts else P


NO_ATTITUDES = References((), np.zeros((0, 0)))


def is_attitude(q: Floats) -> Flags:
    """Of rows (..., 4). A sensor that has no solution logs NaN or zeros."""
    return np.asarray(np.square(q).sum(axis=-1) > 0)


def angles_of(readings: Floats, firsts: tuple[int, ...]) -> Floats:
    """`readings` (N, m), with angles for each quaternion that begins at one of `firsts`."""
    angles = readings.copy() if firsts else readings
    for j in firsts:
        rows = is_attitude(readings[:, j : j + 4])
        path = np.vstack([np.eye(4)[0], readings[rows, j : j + 4]])
        angles[:, j : j + 4] = np.nan
        angles[rows, j + 1 : j + 4] = quaternions.between(path[:-1], path[1:]).cumsum(axis=0)
    return angles


def perturbed(values: Floats, errors: Floats, firsts: tuple[int, ...]) -> Floats:
    """`values` plus `errors`, both (..., c). A quaternion is turned by its last three of those."""
    result = values + errors
    for j in firsts:
        result[..., j : j + 4] = quaternions.turned(
            values[..., j : j + 4], errors[..., j + 1 : j + 4]
        )
    return result


def normalised(values: Floats, firsts: tuple[int, ...]) -> Floats:
    """`values` (N, c), with each quaternion that begins at one of `firsts` at unit length."""
    values = values.copy() if firsts else values
    for j in firsts:
        values[:, j : j + 4] = np.transpose(quaternions.unit(values[:, j : j + 4].T))
    return values


def error_slopes(values: Floats, slopes: Floats, firsts: tuple[int, ...]) -> Floats:
    """The slopes (N, c, any) of `values` (N, c), with δ = 2 vec(q* ⊗ dq) for each quaternion's."""
    slopes = slopes.copy()
    for j in firsts:
        q, dq = values[:, j : j + 4].T, slopes[:, j : j + 4].transpose(1, 2, 0)
        change = quaternions.product(quaternions.conjugate(q) / np.square(q).sum(axis=0), dq)
        slopes[:, j], slopes[:, j + 1 : j + 4] = 0.0, 2 * np.array(change[1:]).transpose(2, 0, 1)
    return slopes
