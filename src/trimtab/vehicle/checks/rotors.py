"""How a multirotor's motor commands move it, as far as its own log shows.

Thrust is counted in what one motor gives in a hover, and torque in what that thrust makes at the
mean length of an arm.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from trimtab.arrays import Flags, Floats, quantile
from trimtab.vehicle import constants as const
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GRAVITY


@dataclass(frozen=True, eq=False)
class Rotors:
    """At each `time` (N,): the `thrust` (N, k) that the k motors were asked for, and what is
    `missing` (N, 3) of their joint thrust, rolling torque and pitching torque.

    `numbers` are the autopilot's, and `arms` (k, 2) the torque that each one's thrust gives.
    """

    time: Floats
    numbers: tuple[int, ...]
    thrust: Floats
    missing: Floats
    arms: Floats


def rotors_of(recording: Recording, time: Floats, sound: Flags) -> Rotors | str:
    """Learned from the `sound` (N,) times. A text says why that cannot be done."""
    if not recording.outputs:
        return "their commands are not in the log"
    if sound.sum() * const.FINE_STEP < const.SHORTEST:
        return "the flight is too short to learn how they move the vehicle"
    first, last = time[sound][[0, -1]]
    motors = {
        number: one
        for number, one in recording.outputs.items()
        if np.count_nonzero(np.diff(one.between(first, last).values[:, 0]))
        > const.BUSY * max(len(one.between(first, last)), 1)
    }
    if len(motors) not in range(4, const.MOST_MOTORS + 1, 2):
        return "the log does not show which outputs drive them"
    if max(one.between(first, last).period for one in motors.values()) > const.SLOWEST_COMMANDS:
        return "their commands are logged too slowly"
    commands = np.hstack([one.mean(time, const.FINE_STEP) for one in motors.values()])
    hover = float(np.median(commands[sound]))
    idle = const.IDLE_PULSE  # Commands are pulse widths, or else shares of the full command.
    zero = idle if idle < hover < 2 * idle and commands[sound].min() > const.MOSTLY * idle else 0.0
    if hover <= zero:
        return "their commands are in a form that is not known"
    lagged = Series(time, np.maximum(commands - zero, 0.0) / (hover - zero)).at(
        time - const.MOTOR_LAG
    )

    gyro, lift = recording["gyro"], -recording["accel"].mean(time, const.FINE_STEP)[:, 2:] / GRAVITY
    turned = (
        gyro.mean(time + const.FINE_STEP / 2, const.FINE_STEP)
        - gyro.mean(time - const.FINE_STEP / 2, const.FINE_STEP)
    )[:, :2] / const.FINE_STEP

    def quick(values: Floats) -> Floats:
        return np.asarray(values - Series(time, values).mean(time, 1.0))[sound]

    together = quick(lagged.mean(axis=1, keepdims=True))
    power = (unit(together) * quick(lift)).sum() / max((unit(together) * together).sum(), 1e-12)
    thrust = lagged ** np.clip(power, 1.0, const.STEEPEST_CURVE)
    thrust /= np.median(thrust[sound].mean(axis=1))
    stamps = next(iter(motors.values())).between(first, last).time
    stamps = stamps[np.interp(stamps, time, sound) > 1 / 2]
    arms = _arms(Series(stamps, np.hstack([one.at(stamps) for one in motors.values()])), gyro)
    if arms is None:
        return "the log does not show how they turn the vehicle"
    torque = thrust @ arms
    inertia = quick(torque).std(axis=0) / np.maximum(quick(turned).std(axis=0), 1e-9)
    missing = np.hstack([(thrust - lift).sum(axis=1, keepdims=True), torque - inertia * turned])
    return Rotors(time, tuple(motors), thrust, missing, arms)


def _arms(commands: Series, gyro: Series) -> Floats | None:
    """The balanced frame whose commands agree best with the motion.

    The turning that follows a command is a fair guide over a second, but not from one sample to the
    next: there the command answers a gust, and so it is the rate that it opposes.
    """
    time, apart = commands.time, commands.values - commands.values.mean(axis=1, keepdims=True)

    def slow(values: Floats) -> Floats:
        return Series(time, values).trend_free(time, 1 / 2, const.SETTLING)

    def fine(values: Floats) -> Floats:
        return values - Series(time, values).mean(time, const.STEP)

    def agreement(asked: Floats, patterns: Floats, motion: Floats) -> Floats:
        """The correlation (axes, patterns) of the commands in each pattern with each axis."""
        spread = np.sqrt(np.einsum("ia,ij,ja->a", patterns, asked.T @ asked, patterns))
        return np.asarray(unit(motion).T @ asked @ patterns / np.maximum(spread, 1e-12))

    turned = slow(
        gyro.mean(time + 2 * const.MOTOR_LAG, const.MOTOR_LAG) - gyro.mean(time, const.MOTOR_LAG)
    )
    # Half of the motors spin each way. What is left of the commands then rolls and pitches.
    count = apart.shape[1]
    halves = np.eye(count)[list(combinations(range(count), count // 2))].sum(axis=1)
    spins = (2 * halves.T - 1) / np.sqrt(count)
    asked = slow(apart)
    used = ((np.linalg.eigh(asked.T @ asked)[1][:, -3:].T @ spins) ** 2).sum(axis=0)
    spin = spins[:, np.argmax(agreement(asked, spins, turned)[2] * used)]
    apart -= np.outer(apart @ spin, spin)
    angles, asked = 2 * np.pi * np.arange(const.BEARINGS) / const.BEARINGS, slow(apart)
    plane = np.linalg.eigh(asked.T @ asked)[1][:, -2:]
    patterns = plane @ np.array([np.cos(angles), np.sin(angles)])
    followed = agreement(asked, patterns, turned)
    roll, pitch, _ = (followed - agreement(fine(apart), patterns, fine(gyro.at(time)))) / 2
    quarter = const.BEARINGS // 4
    fits = np.array([roll + np.roll(pitch, -way * quarter) for way in (1, -1)]) / 2
    way, best = np.unravel_index(np.argmax(fits), fits.shape)
    chosen = [best, (best + (1 - 2 * way) * quarter) % len(angles)]
    return (
        patterns[:, chosen] * np.sqrt(count / 2) if fits.max() > const.LEAST_CORRELATION else None
    )


def unit(columns: Floats) -> Floats:
    """At unit length, and with no violent moment counting for more than a brisk one."""
    reach = quantile(np.abs(columns), const.BULK)
    columns = np.clip(columns, -reach, reach)
    return np.asarray(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-12))
