"""How a multirotor's motor commands move it, and what is missing of that.

    G T(u) - (k f / g, J ω̇) = m

T (k,) are the thrusts that the commands u ask for, counted in what one motor gives in a hover. The
rows of G (4, k) add them up to the lift and to the torques in roll, pitch and yaw. f is the
specific force upward, and J the inertia, which is learned from the flight. In sound flight the
missing wrench m is a trim that changes slowly. A motor j that loses the thrust d adds d G_j to it.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.vehicle import constants as const
from trimtab.vehicle.commands import Commands, commands_of, stated_frame
from trimtab.vehicle.frames import Frame
from trimtab.vehicle.geometry import learned_frame
from trimtab.vehicle.motion import Motion, body_rates, on_rotors
from trimtab.vehicle.phases import Flight, motion_in
from trimtab.vehicle.recording import Recording, once
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GRAVITY

_PLACES = (
    *("front", "front right", "right", "rear right"),
    *("rear", "rear left", "left", "front left"),
)


@dataclass(frozen=True, eq=False)
class Rotors:
    """At each time (N,) of `motion`: the `thrust` (N, k) that was asked for, the wrench (N, 4) that
    was `given`, and the body's `rates` (N, 3). `airflow` (N, 2) is the roll and pitch that would
    balance the drag.

    With no `commands` the thrust is taken as 1, and with no IMU (not `felt`) the lift as what was
    asked for. `period` is that of the slower of the rates and the commands. `hover` is the share of
    its full thrust that a motor gives in a hover. It is `aloft` where the rotors alone carry it,
    and `steady` where it is also clear of the ground and upright.
    """

    motion: Motion
    frame: Frame
    commands: Commands | None
    thrust: Floats
    given: Floats
    rates: Floats
    airflow: Floats
    hover: float
    felt: bool
    period: float
    aloft: Flags
    steady: Flags

    @cached_property
    def G(self) -> Floats:
        return self.frame.effects

    @cached_property
    def missing(self) -> Floats:
        return self.thrust @ self.G.T - self.given

    def arm(self, j: int) -> str:
        """Where the motor at place j is, and which way its propeller turns."""
        turn = {1: ", anticlockwise", -1: ", clockwise"}.get(int(self.frame.spins[j]), "")
        return place_of(*self.frame.positions[j]) + turn

    def number(self, j: int) -> int:
        return self.commands.numbers[j] if self.commands else j + 1


def place_of(forward: float, right: float) -> str:
    """A bearing from the centre, in words."""
    return _PLACES[round(np.arctan2(right, forward) / (np.pi / 4)) % len(_PLACES)]


@once
def rotors_of(recording: Recording, flight: Flight) -> Rotors | str:
    """A text says why there is no such model."""
    if recording.vehicle not in ("multirotor", "vtol"):
        return "only a multirotor's or a VTOL's are checked"
    if recording.info.get("subtype") == "tailsitter":
        return "a tailsitter's are not checked"
    motion, commands = motion_in(recording, flight), commands_of(recording)
    time, gyro = motion.time, body_rates(recording)
    aloft = on_rotors(recording, motion) & gyro.covers(time)
    if commands:
        aloft &= commands.shares.covers(time)
    if aloft.sum() < const.FEWEST:
        return "the log does not show how they moved the vehicle"
    edge = min(const.GROUND_EFFECT, flight.length / 4)
    over = flight.end - edge * (flight.landed or bool(flight.crash))
    steady = aloft & (time >= flight.take_off + edge) & (time <= over)
    steady &= (motion.tilt < const.UPRIGHT) & (motion.rate < const.SPINNING)
    frame = stated_frame(recording) or _learned(commands, gyro, time, steady)
    if frame is None:
        if commands is None:
            return "their commands are not in the log"
        return "the log does not show how they turn the vehicle"
    count, step = len(frame.spins), const.FINE_STEP
    usual = steady if steady.any() else aloft
    felt = recording["accel"].period < const.SLOWEST_IMU
    thrust, hover = np.ones((len(time), count)), np.nan
    if commands:
        thrust = commands.thrust.mean(time - const.MOTOR_LAG, step)
        hover = max(float(np.median(thrust[usual].mean(axis=1))), const.LEAST_POWER / 2)
        thrust /= hover
    lift, airflow = thrust.sum(axis=1), motion.lean
    if felt:
        ahead, right, below = recording["accel"].mean(time, step).T
        force, airflow = -below, np.column_stack([-right, ahead]) / GRAVITY
        lift = count * (1 + (force - np.median(force[usual])) / GRAVITY)
    turning = (gyro.mean(time + step / 2, step) - gyro.mean(time - step / 2, step)) / step
    agility = _agility(time, thrust @ frame.effects[1:].T, turning, steady, count)
    given = np.column_stack([lift, turning / agility])
    rates = gyro.mean(time, step)
    period = max(gyro.period, commands.shares.period if commands else 0.0)
    return Rotors(
        motion, frame, commands, thrust, given, rates, airflow, hover, felt, period, aloft, steady
    )


def _learned(commands: Commands | None, gyro: Series, time: Floats, steady: Flags) -> Frame | None:
    if commands is None:
        return None
    shares = commands.shares
    if max(shares.period, gyro.period) > const.SLOWEST_COMMANDS:
        return None
    if steady.sum() * const.FINE_STEP < const.SHORTEST:
        return None
    return learned_frame(shares.rows(np.interp(shares.time, time, steady, 0, 0) > 1 / 2), gyro)


def _agility(time: Floats, torque: Floats, turning: Floats, steady: Flags, count: int) -> Floats:
    """1 / J (3,), as the ratio of the quick changes in each. Gusts and noise in the commands
    bias that either way, so it is kept within what such vehicles have."""
    scale = np.array([1, 1, const.YAW_AGILITY]) * 4 / count
    least, most = const.LEAST_AGILITY * scale, const.MOST_AGILITY * scale
    if steady.sum() * const.FINE_STEP < const.SETTLING:
        return np.asarray(np.sqrt(least * most))
    asked, done = (
        np.abs(Series(time, one).trend_free(time, const.STEP, const.SETTLING / 2)[steady]).mean(0)
        for one in (torque, turning)
    )
    ratio = np.clip(done / np.maximum(asked, 1e-9), least, most)
    ratio[:2] = np.sqrt(ratio[:2] * np.sqrt(ratio[0] * ratio[1]))  # Frames are nearly symmetric.
    return np.asarray(np.where(asked > 0, ratio, np.sqrt(least * most)))
