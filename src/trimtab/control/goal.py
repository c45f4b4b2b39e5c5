"""What the regulator is asked for: its weights and limits, and the target for each reference."""

import math
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.model.checks import choice
from trimtab.model.linear_step import LinearStep

Travel = float | Sequence[float]

_WEIGHTS = (1e-100, 1e100)


@dataclass(frozen=True, eq=False)
class Goal:
    """The cost of a step is Σ weight × (value − target)², over `weights` for (u, 1, x).

    The inputs that have a weight are the actuators. `limits` (2, p) bound the commands.
    """

    weights: Floats
    limits: Floats

    @property
    def actuators(self) -> Flags:
        return self.weights[: self.limits.shape[1]] > 0

    @property
    def states(self) -> Floats:
        return self.weights[self.limits.shape[1] + 1 :]

    def movable(self, plant: LinearStep) -> Flags:
        """The states that an actuator reaches, through any chain of equations."""
        return reached(plant.F, np.asarray(plant.B[: plant.inputs][self.actuators].any(axis=0)))


def place_of(model: Model, name: str, key: str) -> int:
    """A state's or an input's place in (u, 1, x). `key` starts the message if there is none."""
    if choice(key, name, model.states + model.inputs, "state or input") in model.inputs:
        return model.inputs.index(name)
    return len(model.inputs) + 1 + model.states.index(name)


def goal_of(model: Model, weights: Mapping[str, float], limits: Mapping[str, Travel]) -> Goal:
    p, given = len(model.inputs), np.zeros(len(model.inputs) + 1 + len(model.states))
    for key, table in ("weights", weights), ("limits", limits):
        if not isinstance(table, Mapping):
            raise TrimtabError(f"{key}: expected a dictionary, with a number for each name")
    for name, weight in weights.items():
        place = place_of(model, name, "weights")
        usable = isinstance(weight, numbers.Real) and _WEIGHTS[0] < float(weight) < _WEIGHTS[1]
        if not (usable or (place > p and weight == 0)):
            raise TrimtabError(f"weights.{name}: expected a number above zero, not {weight}")
        given[place] = weight
    for part, noun, names in (given[:p], "input", model.inputs), (given[p:], "state", model.states):
        if not part.any():
            raise TrimtabError(
                f"weights: no {noun} has a weight; give one to each {noun} that matters, as in "
                f"{names[0]} = 1"
            )
    ends = np.outer([-1.0, 1.0], [one.limit for one in model.definition.inputs])
    for name, limit in limits.items():
        choice("limits", name, model.inputs, "input")
        ends[:, model.inputs.index(name)] = _ends(name, limit)
    return Goal(given, ends)


def _ends(name: str, limit: Travel) -> tuple[float, float]:
    try:
        low, high = map(float, limit if np.ndim(limit) else (-limit, limit))  # type: ignore[arg-type, operator]
    except (TypeError, ValueError):
        low = high = math.nan
    if not low < high:
        raise TrimtabError(
            f"limits.{name}: expected a number above zero, or the lowest and the highest position"
        )
    return low, high


def reference_places(model: Model, goal: Goal, names: Sequence[str], key: str) -> list[int]:
    """The place in (u, 1, x) of each name that is given a reference. An actuator is refused."""
    places = [place_of(model, name, key) for name in names]
    for name, place in zip(names, places, strict=True):
        if name in model.inputs and goal.actuators[place]:
            raise TrimtabError(
                f"{key}.{name}: this input has a weight, so it is the regulator's to set; "
                "name a state, or take the weight away"
            )
    return places


def reached(links: Floats, sources: Flags) -> Flags:
    """The `sources`, and all that follow from them by `links[from, to]` that are not zero."""
    for _ in links:
        sources = sources | links[sources].any(axis=0)
    return sources


def target_map(plant: LinearStep, goal: Goal, places: Sequence[int]) -> Floats:
    """The matrix that takes (references, 1) to the target (u*, 1, x*), for references at `places`.

    The target is the healthy plant at rest, x = F x + B u, in the least-squares sense. A state that
    affects no weighted one, such as a position under speed control, need not rest. The equations
    are equilibrated first, so that neither the units nor the step decide their rank. Where they
    leave a null space, the target is the cheapest point of it.
    """
    p, n = plant.inputs, len(plant.F)
    fixed = np.zeros((len(places) + 1, p + 1 + n))
    fixed[np.arange(len(fixed)), [*places, p]] = 1.0
    counts = goal.states > 0
    counts[[place - p - 1 for place in places if place > p]] = True
    counts = reached(plant.F.T, counts)
    settles = np.abs(np.diag(plant.F)) < 1
    free = np.concatenate([goal.actuators, [False], counts & (goal.movable(plant) | settles)])
    free[list(places)] = False
    motion = np.vstack([plant.B[: p + 1], plant.F - np.eye(n)])[:, counts]
    rows, columns = np.ones(free.sum()), np.ones(counts.sum())
    for _ in range(20):
        scaled = np.abs(rows[:, None] * motion[free] * columns)
        for scale, axis in (rows, 1), (columns, 0):
            largest = scaled.max(axis=axis, initial=0.0)
            scale /= np.sqrt(np.where(largest > 0, largest, 1.0))
    U, singular, Vt = np.linalg.svd(rows[:, None] * motion[free] * columns)
    rank = int((singular > 1e-10 * singular.max(initial=0.0)).sum())
    rest = (-(fixed @ motion) * columns @ Vt[:rank].T / singular[:rank]) @ U[:, :rank].T * rows
    null, root = np.where(np.abs(U) > 1e-12, U, 0.0)[:, rank:].T * rows, np.sqrt(goal.weights[free])
    fixed[:, free] = rest - (rest * root) @ np.linalg.pinv(null * root, rcond=1e-10) @ null
    return fixed
