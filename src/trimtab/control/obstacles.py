"""Refusing a plant that the LQR does not stabilise, with the reason.

A mode λ, with left eigenvector w, is beyond the actuators if w B = 0: the Popov–Belevitch–Hautus
test. One that they can move is left alone only if the cost does not see it. That is allowed for an
integrator, as for a position under speed control, but not for a mode that grows.

Hautus (1969), Controllability and observability conditions of linear autonomous systems.
"""

import numpy as np
from scipy import linalg

from trimtab.arrays import Flags, Floats
from trimtab.control.goal import Goal
from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.model.linear_step import LinearStep

_GROWS = 1 + 1e-7
_REPEATED = 1e-4  # Rounding spreads a repeated root this far, but leaves the mean of its copies.


def check_stable(
    model: Model, plant: LinearStep, goal: Goal, costs: Floats, gain: Floats | None
) -> None:
    """`costs` (n,) are infinite where the Riccati equation did not settle. A finite horizon has no
    one `gain` (p, n), and may leave an unweighted state to grow."""
    weighted, movable, B = goal.states > 0, goal.movable(plant), plant.B[: plant.inputs]
    lost = movable & np.isinf(costs) if (movable & weighted).any() else weighted
    growing = np.zeros(len(costs), bool)
    if gain is not None and not lost.any():
        roots, vectors = np.linalg.eig((plant.F - gain.T @ B).T)
        sizes = [abs(roots[np.abs(roots - root) < _REPEATED].mean()) for root in roots]
        growing = _involved(vectors[:, np.argmax(sizes)]) & (max(sizes) > _GROWS)
    if not (lost | growing).any():
        return
    stuck = _unmoved(plant.F, B[goal.actuators], _GROWS if growing.any() else 2 - _GROWS)
    if not stuck.any() and growing.any():
        name = model.states[int(np.argmax(growing * (1 + ~weighted)))]
        raise TrimtabError(f'weights: "{name}" is unstable, and nothing holds it; give it a weight')
    if not stuck.any() and (movable & weighted).any():
        raise TrimtabError(
            f'weights: no regulator was found, since the cost of "{model.states[lost.argmax()]}" '
            "does not settle; the weights may be too far apart, or an actuator too weak"
        )
    stuck = stuck if stuck.any() else lost
    names = [f'"{name}"' for name, one in zip(model.states, stuck, strict=True) if one]
    what = f"hold {names[0]}" if len(names) == 1 else f"hold {' and '.join(names[:4])} at once"
    spare = [
        name
        for j, name in enumerate(model.inputs)
        if not goal.actuators[j]
        and not (
            _unmoved(plant.F, B[[*np.flatnonzero(goal.actuators), j]], 2 - _GROWS) & stuck
        ).any()
    ]
    fix = (
        f'give a weight to the input "{spare[0]}"'
        if spare
        else "no input of the model does; check its equations"
    )
    raise TrimtabError(
        f"weights: the plant cannot be stabilised, since the actuators cannot {what}; {fix}"
    )


def _involved(vector: Floats) -> Flags:
    return np.asarray(np.abs(vector) > 1e-6 * np.abs(vector).max())


def _unmoved(F: Floats, B: Floats, least: float) -> Flags:
    """The states in the modes of at least this size which no input moves. F and B are for rows."""
    balanced, (units, _) = linalg.matrix_balance(F, permute=False, separate=True)
    F, B = np.asarray(balanced, np.float64), B * units
    B = B / np.abs(B).max(axis=1, keepdims=True).clip(1e-300)
    stuck, roots = np.zeros(len(F), bool), np.linalg.eigvals(F)
    for root in roots[np.abs(roots) >= least]:
        for vector in linalg.null_space(np.vstack([F - root * np.eye(len(F)), B]), 1e-9).T:
            stuck |= _involved(vector)
    return stuck
