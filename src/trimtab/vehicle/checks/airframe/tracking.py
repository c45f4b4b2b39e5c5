"""How closely the attitude follows its demand.

The demanded thrust axis z_d is passed through a lag of time constant τ, which is fitted to the
flight. The error is the angle from the body's axis z to the nearer of z_d and its lagged self, so
that neither a slow loop nor a quick one is blamed for a step in its demand.
"""

from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.vehicle import constants as const
from trimtab.vehicle.motion import Motion, body_rates
from trimtab.vehicle.navigation.rotations import matrices_of
from trimtab.vehicle.phases import Flight, motion_in
from trimtab.vehicle.recording import Recording, once
from trimtab.vehicle.series import Series

RATES, ATTITUDE, HEIGHT, POSITION = 1, 2, 3, 4  # what a mode holds, in the signal `assist`


@dataclass(frozen=True, eq=False)
class Tracking:
    """At each time (N,) of `motion`, and zero where it is not `known`: the `error` (N, 2) in roll
    and pitch, in radians, as the turn that the body should make. `spin` (N,) is the rate of yaw
    less its demand, and `slip` (N,) the size of that in roll and pitch where only rates are
    demanded. `assist` is NaN where the mode is unknown. With no demand on record, it is
    `overturned` past any tilt that its mode and sticks would ask for.
    """

    motion: Motion
    error: Floats
    known: Flags
    rates_known: Flags
    spin: Floats
    slip: Floats
    assist: Floats
    overturned: Flags

    @property
    def angle(self) -> Floats:
        return np.asarray(np.linalg.norm(self.error, axis=1))

    @property
    def departed(self) -> Flags:
        """Where control is lost."""
        spinning = np.abs(self.spin) > const.SPINNING
        return (
            (self.angle > const.DEPARTURE)
            | self.overturned
            | spinning
            | (self.slip > const.SPINNING)
        )


@once
def tracking_of(recording: Recording, flight: Flight) -> Tracking:
    motion = motion_in(recording, flight)
    time, demand, attitude = motion.time, recording["tilt_demand"], recording["attitude"]
    assist = recording["assist"].held(time, np.nan)
    known = demand.covers(time) & attitude.covers(time) & ~(assist < ATTITUDE)
    error = np.zeros((len(time), 2))
    if known.any():
        error[known] = _tilt_error(recording, time, known)[known]
    rates, asked = body_rates(recording).mean(time, const.STEP), recording["rate_demand"]
    steered = asked.covers(time) & ~(assist < RATES)
    wanted = asked.mean(time, const.STEP) * steered[:, None]
    lagged = asked.mean(time - const.SLOWEST_LOOP / 2, const.SLOWEST_LOOP) * steered[:, None]
    if len(sticks := recording["sticks"].around(time)):
        piloted = ~steered & sticks.covers(time) & (assist >= ATTITUDE) & (not recording.winged)
        # With no demand on record, the stick is allowed the most that it could ask for.
        pedal = Series(sticks.time, sticks.values[:, 2:3] * const.SPINNING / 2)
        wanted[piloted, 2] = pedal.at(time[piloted])[:, 0] + np.sign(rates[piloted, 2]) / 2
        lagged[piloted, 2] = pedal.at(time[piloted] - const.SLOWEST_LOOP)[:, 0]
    else:
        piloted = steered
    low, high = (np.sort([wanted, lagged, 0 * wanted], axis=0)[i] for i in (0, -1))
    excess = rates - np.clip(rates, low, high)
    spin = np.where(
        steered | piloted | (assist >= ATTITUDE) & (np.abs(rates[:, 2]) > const.SPINNING),
        excess[:, 2],
        0.0,
    )
    slip = np.linalg.norm(excess[:, :2], axis=1) * (steered & ~known)
    pushed = np.linalg.norm(sticks.mean(time - 1 / 2, 1.0)[:, :2], axis=1) if len(sticks) else 1 / 2
    most = np.degrees(const.LOST + const.FULL_STICK * pushed * const.MOSTLY)
    overturned = ~known & ~(assist < ATTITUDE) & (motion.tilt > most)
    return Tracking(motion, error, known, steered, spin, slip, assist, overturned)


def _tilt_error(recording: Recording, time: Floats, known: Flags) -> Floats:
    C, demand = matrices_of(recording["attitude"].at(time)), recording["tilt_demand"].around(time)
    roll, pitch = demand.values.T
    level = np.column_stack(
        [np.sin(pitch) * np.cos(roll), -np.sin(roll), np.cos(pitch) * np.cos(roll)]
    )
    axis = Series(demand.time, level)
    # Some controllers tilt about the heading that they ask for, and some about the one they have.
    headings, asked = [C[:, :2, 0]], recording["yaw_demand"].around(time)
    if len(asked):
        headings += [
            Series(asked.time, np.hstack([np.cos(asked.values), np.sin(asked.values)])).at(time)
        ]

    def error(lag: float, heading: Floats) -> Floats:
        x, y, z = axis.mean(time - lag, 2 * lag + const.FINE_STEP).T
        cos, sin = heading.T / np.maximum(np.hypot(*heading.T), 1e-9)
        body = np.einsum("kij,ik->kj", C, np.array([cos * x - sin * y, sin * x + cos * y, z]))
        across = np.hypot(body[:, 0], body[:, 1])
        scale = np.arctan2(across, body[:, 2]) / np.maximum(across, 1e-9)
        return np.column_stack([-body[:, 1] * scale, body[:, 0] * scale])

    lags = const.SLOWEST_LOOP / 2.0 ** np.arange(4)
    lag = min(lags, key=lambda one: np.abs(error(one, headings[0])[known]).mean())
    errors = np.array([error(one, heading) for one in (0.0, lag) for heading in headings])
    return np.asarray(errors[np.argmin((errors**2).sum(axis=2), axis=0), np.arange(len(time))])
