"""A first attitude for the filter to refine."""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.flight.inertial import Inertial
from trimtab.flight.rotations import matrices_of
from trimtab.live.flight.intake import Intake
from trimtab.live.flight.signal import WINDOW

TOLD = np.array([0.08, 0.08, 0.3])  # rad: the errors of an autopilot's attitude
_FELT, _POINTED, _UNKNOWN = 0.3, 0.6, 1.5  # rad: of a tilt, a compass's heading, and a guess


def told(intake: Intake, inertial: Inertial, time: float) -> Floats | None:
    """The autopilot's attitude, brought up to this time."""
    signal = intake.get("attitude")
    row = signal.latest(time - WINDOW, time + WINDOW) if signal else None
    if row is None:
        return None
    then, now = inertial.body(np.array([row[0], time]))
    return np.asarray(matrices_of(np.array([row[1:]]))[0] @ then.T @ now)


def felt(intake: Intake, inertial: Inertial, time: float) -> tuple[Floats, Floats]:
    """The attitude and its deviations, by gravity and by the compass or else the track."""
    body = inertial.body(np.array([time]))[0]
    down = -body.T @ inertial.velocity.values[-1] + [0.0, 0.0, 1e-9]
    down /= np.linalg.norm(down)
    mag, velocity = intake.get("mag"), intake.get("velocity")
    east = np.cross(down, np.add(mag.steady() if mag else [1.0, 0.0, 0.0], [1e-9, 1e-10, 0.0]))
    east /= np.linalg.norm(east)
    north = np.cross(east, down)
    if velocity and not mag:
        track = math.atan2(*velocity.steady()[::-1])
        c, s = math.cos(track), math.sin(track)
        north, east = c * north - s * east, s * north + c * east
    return np.array([north, east, down]), np.array([_FELT, _FELT, _POINTED if mag else _UNKNOWN])
