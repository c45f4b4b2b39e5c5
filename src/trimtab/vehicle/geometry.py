"""A multirotor's frame from its own motion, for logs whose parameters do not give it."""

from itertools import combinations

import numpy as np

from trimtab.arrays import Floats, quantile
from trimtab.vehicle import constants as const
from trimtab.vehicle.frames import Frame
from trimtab.vehicle.series import Series


def learned_frame(commands: Series, gyro: Series) -> Frame | None:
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
        return np.asarray(_unit(motion).T @ asked @ patterns / np.maximum(spread, 1e-12))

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
    if fits.max() <= const.LEAST_CORRELATION:
        return None
    left, forward = patterns[:, chosen].T * np.sqrt(count / 2)
    return Frame("", np.column_stack([forward, -left]), np.sign(spin))


def _unit(columns: Floats) -> Floats:
    """At unit length, and with no violent moment counting for more than a brisk one."""
    reach = quantile(np.abs(columns), const.BULK)
    columns = np.clip(columns, -reach, reach)
    return np.asarray(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-12))
