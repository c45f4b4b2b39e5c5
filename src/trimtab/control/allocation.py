"""Control allocation: how the other actuators make up for one.

A *null move* of actuator j is a change of command n with n[j] = 1 and B n ≈ 0, the cheapest by the
regulator's R. It moves that actuator and leaves a sound plant as it was.

Johansen and Fossen (2013), Control allocation: a survey.
"""

import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.control.lqr import schedule_entry
from trimtab.control.workspace import HypothesisBank, Regulator
from trimtab.jit.compile import routine
from trimtab.jit.vectors import add_row, dot_of_first

_LEFT = 0.2  # of an actuator's effect: the most that its null move may leave
_DEAREST = 5.0  # times its own move, as weighed by R: the most that the others may have to move
_SWEEPS = 3  # over the actuators, to share out what a saturated one lacks


def null_moves(B: Floats, inverse_R: Floats) -> Floats:
    """The rows (p, p) are the null moves for the effects B (p, n), or zero where there is none."""
    p, reach = len(B), np.sqrt(inverse_R)
    effects = B * reach[:, None]
    effects /= np.abs(effects).max(axis=0, initial=1e-300)  # Units must not decide.
    moves = np.zeros((p, p))
    for j in np.flatnonzero(effects.any(axis=1)):
        others = effects * (np.arange(p) != j)[:, None]
        move = -np.linalg.lstsq(others.T, effects[j], rcond=_LEFT / _DEAREST)[0]
        left = np.linalg.norm(effects[j] + move @ others) / np.linalg.norm(effects[j])
        if left < _LEFT and np.linalg.norm(move) < _DEAREST:
            moves[j], moves[j, j] = move * reach / reach[j], 1.0
    return moves


@routine
def reallocate(f: HypothesisBank, regulator: Regulator, error: Floats) -> None:
    """Make up for the `error` (n,) that saturation leaves in the next state.

    This is coordinate descent on errorᵀ S error within the limits, since L is nearly R⁻¹ Bᵀ S.
    `error` is left at zero.
    """
    status, gains = f.status[0], regulator.gains[schedule_entry(f)]
    for _ in range(_SWEEPS if status.stabilisable else 0):
        for j in range(status.p):
            effect, command = f.matrix[j, status.left :], regulator.command[j]
            curvature = dot_of_first(gains[:, j], effect, status.n)
            change = dot_of_first(gains[:, j], error, status.n)
            if curvature > 0 and math.isfinite(change):
                wanted = command - change / curvature
                regulator.command[j] = min(
                    max(wanted, regulator.limits[0, j]), regulator.limits[1, j]
                )
                add_row(status.n, error, regulator.command[j] - command, effect)
    error[:] = 0.0
