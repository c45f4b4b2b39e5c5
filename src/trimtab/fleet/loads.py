"""Whether a change in a multirotor's motor loads is one motor's, a side's, or a matter of yaw.

A mixer can ask only for thrust, roll, pitch and yaw, so the loads are u = 1 + B c, where B has a
row for each motor: its place forward, its place right and its spin. A load off centre moves the
first two of c, and a twisted arm the third. A weak motor j moves all three, along column j of B's
pseudo-inverse. It is named only if that fits the change, and neither simpler account does.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.results import Motor

_CLEARLY = 9.0  # χ²: three standard deviations
_FITS = 14.0  # χ² with two degrees of freedom, passed once in 1,000 times
_MODEL_ERROR = 0.15  # of a motor's pattern: frames are not regular, nor thrust curves exact
_SIDES = ("front", "front right", "right", "rear right", "rear", "rear left", "left", "front left")


def has_loads(motors: Sequence[Motor]) -> bool:
    """A flight with no steady part has none."""
    return bool(motors) and all(math.isfinite(one.load) for one in motors)


@dataclass(frozen=True)
class Mixing:
    """`B` is (motors, 3), and `inverse` (3, motors)."""

    motors: Sequence[Motor]
    B: Floats
    inverse: Floats

    @classmethod
    def of(cls, motors: Sequence[Motor]) -> "Mixing":
        B = np.array([(one.forward, one.right, 1.0 if one.clockwise else -1.0) for one in motors])
        B -= B.mean(axis=0)
        return cls(motors, B, np.linalg.pinv(B))

    def components(self, motors: Sequence[Motor]) -> Floats:
        return np.asarray(self.inverse @ [one.load for one in motors])

    def loads(self, components: Floats) -> Floats:
        return np.asarray(1 + self.B @ components)

    def culprit(self, before: Floats, change: Floats, sigma: Floats) -> int | None:
        """The place of the one motor whose need for thrust explains a change in the components."""
        sigma = np.maximum(sigma, 1e-6)
        patterns = self.inverse.T / sigma
        sizes = patterns @ (change / sigma) / (patterns**2).sum(axis=1)
        expected = sizes[:, None] * self.inverse.T
        allowed = np.hypot(sigma, _MODEL_ERROR * np.linalg.norm(expected, axis=1, keepdims=True))
        misfits = (((change - expected) / allowed) ** 2).sum(axis=1)
        # On a hexa, one motor that needs more is the same as its opposite needing less. The loads
        # become more even when a motor is mended, and less even when one weakens.
        evens = np.ptp(self.loads(before + change)) < np.ptp(self.loads(before))
        j = int(np.argmin(misfits + _CLEARLY * ((sizes > 0) == evens)))
        squares = (change / sigma) ** 2
        simpler = min(squares[2], squares[:2].sum())
        return j if misfits[j] < min(_FITS, simpler - _CLEARLY) else None

    def hardest_worked(self, components: Floats) -> tuple[str, Flags]:
        """`clockwise propellers (motors 3, 4)` or `rear side (motors 2, 4)`, and which."""
        tilt, yaw = self.B[:, :2] @ components[:2], self.B[:, 2] * components[2]
        if yaw.max() > tilt.max():
            name, which = f"{'' if components[2] > 0 else 'anti'}clockwise propellers", yaw > 0
        else:
            eighths = round(math.atan2(components[1], components[0]) / (math.pi / 4))
            name, which = f"{_SIDES[eighths]} side", tilt >= tilt.max() / 2
        numbers = ", ".join(str(one.number) for one in compress(self.motors, which))
        return f"{name} ({'motors' if which.sum() > 1 else 'motor'} {numbers})", which
