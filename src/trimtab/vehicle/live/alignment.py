"""A first attitude for the filter to refine."""

from collections.abc import Sequence

import numpy as np

from trimtab.arrays import Floats
from trimtab.vehicle.live.intake import Intake
from trimtab.vehicle.live.signal import WINDOW
from trimtab.vehicle.navigation.inertial import Inertial
from trimtab.vehicle.navigation.rotations import matrices_of

TOLD = np.array([0.08, 0.08, 0.3])  # rad: the errors of an autopilot's attitude
FELT = np.array([0.3, 0.3, 0.6])  # and of one that is taken from the sensors


def told(intake: Intake, inertial: Inertial, time: float) -> Floats | None:
    """The autopilot's attitude, brought up to this time."""
    signal = intake.get("attitude")
    row = signal.latest(time - WINDOW, time + WINDOW) if signal else None
    if row is None:
        return None
    then, now = inertial.body(np.array([row[0], time]))
    return np.asarray(matrices_of(np.array([row[1:]]))[0] @ then.T @ now)


def felt(field: Sequence[float], inertial: Inertial, time: float) -> Floats:
    """The attitude by gravity and by the compass."""
    body = inertial.body(np.array([time]))[0]
    down = -body.T @ inertial.velocity.values[-1] + [0.0, 0.0, 1e-9]
    down /= np.linalg.norm(down)
    east = np.cross(down, np.add(field, [1e-9, 1e-10, 0.0]))
    east /= np.linalg.norm(east)
    return np.array([np.cross(east, down), east, down])
