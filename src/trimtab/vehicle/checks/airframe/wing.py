"""How a fixed wing, or a VTOL on its wing, moves through the air: what its checks share.

A wing flies nose first, so its ground velocity across the nose is the wind's. That gives the wind
by least squares, and a speed through the air that owes nothing to the airspeed sensor.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import uniform_filter1d

from trimtab.arrays import Flags, Floats, quantile
from trimtab.detection.results import Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import departures
from trimtab.vehicle.checks.walks import near
from trimtab.vehicle.navigation.rotations import matrices_of
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.sources import INERTIAL

# A PX4 tailsitter's IMU is level in a hover. These columns are the wing's axes in the IMU's frame.
_STOOD_UP = np.array([[0, 0, 1], [0, 1, 0], [-1, 0, 0]], float)


@dataclass(frozen=True, eq=False)
class Airflow:
    """At N times. What is not known, or comes from a sensor with a finding, is NaN.

    `axes` (N, 3, 3) turn the wing's frame into north-east-down, and `mounting` (3, 3) turns it into
    the IMU's. `ground` and `air` (N, 3) are velocities, north-east-down. `doubt` is the σ of the
    wind along the nose. `sensed` is the airspeed sensor's reading.
    `borne` marks flight on the wing alone, with an attitude that can be trusted.
    """

    time: Floats
    borne: Flags
    axes: Floats
    mounting: Floats
    ground: Floats
    air: Floats
    doubt: Floats
    sensed: Floats

    @property
    def speeds(self) -> Floats:
        """By the sensor and by GPS, (2, N)."""
        return np.array([self.sensed, np.linalg.norm(self.air, axis=1)])

    def cruise(self, speed: Floats) -> float:
        """A speed at which this wing is known to fly well; NaN if none is."""
        flown = speed[self.borne & (speed > const.UNDER_WAY)]
        return float(quantile(flown, const.MOSTLY)) if len(flown) else np.nan


def flies(recording: Recording, flight: Flight) -> bool:
    """Whether a wing alone carried the aircraft at any time."""
    return recording.winged and bool(_on_wing(recording, departures.grid(flight)).any())


def _on_wing(recording: Recording, time: Floats) -> Flags:
    hovering = recording["hovering"].held(time, float(recording.vehicle == "vtol"))
    return np.asarray(hovering + recording["transition"].held(time, 0.0) == 0)


def airflow(recording: Recording, flight: Flight, known: Iterable[Finding]) -> Airflow | str:
    """A text says why the wing cannot be checked."""
    time, attitude, known = departures.grid(flight), recording["attitude"], list(known)
    if not len(attitude):
        return "the log has no attitude"
    faults = [one for one in known if one.severity == "fault" and one.kind != "clipping"]

    def upset(*sources: str) -> Flags:
        """A spare's fault does not matter."""
        first = (one for one in faults if one.source in sources and one.in_use is not False)
        return near(time, (one for one in first if one.start < flight.end - const.TUMBLE))

    borne = _on_wing(recording, time) & attitude.covers(time) & ~upset(*INERTIAL)
    stands = (recording.info.get("autopilot"), recording.info.get("subtype"))
    mounting = _STOOD_UP if stands == ("px4", "tailsitter") else np.eye(3)
    axes = matrices_of(attitude.at(time)) @ mounting
    velocity = recording["velocity"].between(time[0] - 2, time[-1] + 2)
    ground = np.hstack([velocity.at(time), -_climb(recording, time)])
    ground[~velocity.covers(time) | upset("gps")] = np.nan
    sensed = departures.sampled(recording["airspeed"], time, 1.0)
    sensed[near(time, (one for one in known if one.source == "airspeed"))] = np.nan
    wind, doubt = _wind(axes, ground, borne)
    return Airflow(time, borne, axes, mounting, ground, ground - wind, doubt, sensed)


def _climb(recording: Recording, time: Floats) -> Floats:
    """(N, 1), from the barometer where GPS does not give it."""
    if len(recording["climb"]):
        return recording["climb"].at(time)
    height = recording["baro"].between(time[0] - 2, time[-1] + 2)
    return (height.mean(time + 1 / 2, 1.0) - height.mean(time - 1 / 2, 1.0)).astype(float)


def _wind(axes: Floats, ground: Floats, borne: Flags) -> tuple[Floats, Floats]:
    """(N, 3) from the two minutes about each time, and its σ along the nose. Along a straight leg
    that part is not known, and tends to zero."""
    nose = axes[:, :2, 0]
    side = nose[:, ::-1] * [-1, 1] * (borne & np.isfinite(ground[:, 0]))[:, None]
    drift = np.nan_to_num(np.vecdot(side, ground[:, :2]))
    sums = side[:, :, None] * np.column_stack([side, drift])[:, None, :]
    sums = uniform_filter1d(sums, round(2 * const.HORIZON / const.STEP), axis=0, mode="constant")
    sums *= 2 * const.HORIZON / const.SETTLING / const.SIDESLIP**2
    P = np.linalg.inv(sums[:, :, :2] + np.eye(2) / const.WIND_PRIOR**2)
    wind = np.pad((P @ sums[:, :, 2:])[:, :, 0], ((0, 0), (0, 1)))
    return wind, np.sqrt(np.einsum("ki,kij,kj->k", nose, P, nose))
