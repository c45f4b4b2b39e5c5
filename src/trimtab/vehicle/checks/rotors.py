"""How a multirotor's motor commands move it, as far as its own log shows.

Thrust is counted in what one motor gives in a hover, and torque in what that thrust makes at the
mean length of an arm.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from trimtab.arrays import Flags, Floats, quantile
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GRAVITY

STEP = 0.1  # s
_SLOWEST = 0.21  # s between commands
_SHORTEST = 5.0  # s to learn from
_COUNTS = (4, 6, 8, 10, 12)
_BUSY = 0.3  # of the samples at which a motor's command changes; a servo's seldom does
_PULSES = (1050, 2000)  # µs: commands in this range are pulse widths, with no thrust at 1000
_CURVE = (1.0, 2.2)  # the power of its command that thrust can go with
_LAG = 0.08  # s that a propeller takes to follow
_SLOW = 1.0  # s, beyond which a change is one of trim
_TURN = 3  # degrees between the frames that are tried
_AGREEMENT = 0.15  # the least correlation of the commands with roll and pitch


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
    if sound.sum() * STEP < _SHORTEST:
        return "the flight is too short to learn how they move the vehicle"
    first, last = time[sound][[0, -1]]
    motors = {
        number: one
        for number, one in recording.outputs.items()
        if np.count_nonzero(np.diff(one.between(first, last).values[:, 0]))
        > _BUSY * max(len(one.between(first, last)), 1)
    }
    if len(motors) not in _COUNTS:
        return "the log does not show which outputs drive them"
    if max(one.between(first, last).period for one in motors.values()) > _SLOWEST:
        return "their commands are logged too slowly"
    commands = np.hstack([one.mean(time, STEP) for one in motors.values()])
    hover = float(np.median(commands[sound]))
    zero = 1000.0 if _PULSES[0] < hover < _PULSES[1] and commands[sound].min() > 850 else 0.0
    if hover <= zero:
        return "their commands are in a form that is not known"
    lagged = Series(time, np.maximum(commands - zero, 0.0) / (hover - zero)).at(time - _LAG)

    gyro, lift = recording["gyro"], -recording["accel"].mean(time, STEP)[:, 2:] / GRAVITY
    turned = (gyro.mean(time + STEP / 2, STEP) - gyro.mean(time - STEP / 2, STEP))[:, :2] / STEP

    def quick(values: Floats) -> Floats:
        return np.asarray(values - Series(time, values).mean(time, _SLOW))[sound]

    together = quick(lagged.mean(axis=1, keepdims=True))
    power = (_unit(together) * quick(lift)).sum() / max((_unit(together) * together).sum(), 1e-12)
    thrust = lagged ** np.clip(power, *_CURVE)
    thrust /= np.median(thrust[sound].mean(axis=1))
    stamps = next(iter(motors.values())).between(first, last).time
    stamps = stamps[np.interp(stamps, time, sound) > 0.5]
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
        series = Series(time, values)
        return series.mean(time, 0.5) - series.mean(time, 3.0)

    def fine(values: Floats) -> Floats:
        return values - Series(time, values).mean(time, 0.25)

    def agreement(asked: Floats, patterns: Floats, motion: Floats) -> Floats:
        """The correlation (axes, patterns) of the commands in each pattern with each axis."""
        spread = np.sqrt(np.einsum("ia,ij,ja->a", patterns, asked.T @ asked, patterns))
        return np.asarray(_unit(motion).T @ asked @ patterns / np.maximum(spread, 1e-12))

    turned = slow(gyro.mean(time + 2 * _LAG, _LAG) - gyro.mean(time, _LAG))
    # Half of the motors spin each way. What is left of the commands then rolls and pitches.
    count = apart.shape[1]
    halves = np.eye(count)[list(combinations(range(count), count // 2))].sum(axis=1)
    spins = (halves.T - 0.5) * 2 / count**0.5
    asked = slow(apart)
    used = ((np.linalg.eigh(asked.T @ asked)[1][:, -3:].T @ spins) ** 2).sum(axis=0)
    spin = spins[:, np.argmax(agreement(asked, spins, turned)[2] * used)]
    apart -= np.outer(apart @ spin, spin)
    angles, asked = np.radians(np.arange(0, 360, _TURN)), slow(apart)
    plane = np.linalg.eigh(asked.T @ asked)[1][:, -2:]
    patterns = plane @ np.array([np.cos(angles), np.sin(angles)])
    followed = agreement(asked, patterns, turned)
    roll, pitch, _ = (followed - agreement(fine(apart), patterns, fine(gyro.at(time)))) / 2
    quarter = 90 // _TURN
    fits = np.array([roll + np.roll(pitch, -way * quarter) for way in (1, -1)]) / 2
    way, best = np.unravel_index(np.argmax(fits), fits.shape)
    chosen = [best, (best + (1 - 2 * way) * quarter) % len(angles)]
    return patterns[:, chosen] * (count / 2) ** 0.5 if fits.max() > _AGREEMENT else None


def _unit(columns: Floats) -> Floats:
    """At unit length, and with no violent moment counting for more than a brisk one."""
    reach = quantile(np.abs(columns), 0.95)
    columns = np.clip(columns, -reach, reach)
    return np.asarray(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-12))
