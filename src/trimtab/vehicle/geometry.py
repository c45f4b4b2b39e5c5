"""A multirotor's frame from its own motion, for logs whose parameters do not give it.

Each known layout is tried. The right one's mixer spans the commands, and its torques go with the
turning that follows them. That is a fair guide over a second, but not from one sample to the next:
there a command answers a gust, and so it is the rate that it opposes.
"""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats, quantile
from trimtab.vehicle import constants as const
from trimtab.vehicle.frames import Frame, layouts
from trimtab.vehicle.series import Series


def learned_frame(commands: Series, gyro: Series) -> Frame | None:
    """It has no name. None if no layout agrees with the motion."""
    time, apart = commands.time, commands.values - commands.values.mean(axis=1, keepdims=True)

    def slow(values: Floats) -> Floats:
        return Series(time, values).trend_free(time, 1 / 2, const.SETTLING)

    def fine(values: Floats) -> Floats:
        return values - Series(time, values).mean(time, const.STEP)

    lag = const.MOTOR_LAG
    turned = _unit(slow(gyro.mean(time + 2 * lag, lag) - gyro.mean(time, lag)))
    rates, asked, answers = _unit(fine(gyro.at(time))), slow(apart), fine(apart)

    def agreement(frame: Frame) -> float:
        torques = frame.effects[1:].T
        followed = (_unit(asked @ torques) * turned).sum(axis=0)
        opposed = -(_unit(answers @ torques) * rates).sum(axis=0)
        spanned = np.linalg.norm(asked @ np.linalg.qr(torques)[0]) / (np.linalg.norm(asked) + 1e-12)
        return float(((followed + opposed)[:2].sum() / 2 + followed[2]) / 3 * spanned**4)

    best = max(layouts(apart.shape[1]), key=agreement, default=None)
    return replace(best, name="") if best and agreement(best) > const.LEAST_CORRELATION else None


def _unit(columns: Floats) -> Floats:
    """At unit length, and with no violent moment counting for more than a brisk one."""
    reach = quantile(np.abs(columns), const.BULK)
    columns = np.clip(columns, -reach, reach)
    return np.asarray(columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-12))
