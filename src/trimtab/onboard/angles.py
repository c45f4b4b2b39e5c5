"""Angles that have a `wrap`, and which of them the filter may keep wrapped in its memory.

    x ← x − T round(x / T)

An angle that turns without end would outgrow a fixed-point word, and lose a float's last digits.
Its whole turns T can be dropped if they are a symmetry of the model: with e its unit vector,

    f(x + T e) = f(x) + T e        h(x + T e) = h(x), up to whole turns of a sensor

That is not so of a shaft which winds up a spring, so such an angle is wrapped only in the output.
"""

from functools import partial

import numpy as np

from trimtab.arrays import Floats
from trimtab.model import Model
from trimtab.model.definition import Linear
from trimtab.model.sampling import wrapped
from trimtab.onboard.equations import Equations
from trimtab.onboard.riccati import plant_of
from trimtab.onboard.trace import Scalar

# A nonlinear model is tried after these turns, each from its own draw of the prior.
_TURNS = (1, -1, 2, -3, 10, -10, 1000, -1000)


def within_half_turn(angle: Scalar, turn: float, arithmetic: str) -> Scalar:
    """In floating point: less its whole turns, if `turn` is not 0."""
    if not turn:
        return angle
    # Beside a number this large, whose last place is 1, any other is rounded to a whole one.
    large = 1.5 / float(np.finfo(arithmetic).eps)
    return angle - ((angle / turn + large) - large) * turn


def dropped_turns(model: Model) -> tuple[float, ...]:
    """For each state, its full turn if that is a symmetry, and otherwise 0."""
    definition = model.definition
    if not any(definition.state_wraps):
        return definition.state_wraps
    linear = isinstance(definition.form, Linear)
    holds = (
        partial(_shifts_matrices, model) if linear else partial(_shifts_equations, Equations(model))
    )
    pairs = zip(definition.state_wraps, np.diag(definition.state_wraps), strict=True)
    return tuple(turn if turn and holds(shift) else 0.0 for turn, shift in pairs)


def _shifts_matrices(model: Model, shift: Floats) -> bool:
    plant = plant_of(model)
    kept = np.allclose(plant.F @ shift, shift, rtol=1e-14, atol=0)
    return kept and _same_readings(model, plant.H @ shift, np.zeros(len(plant.H)))


def _shifts_equations(form: Equations, shift: Floats) -> bool:
    """The slopes must stay the same too, since they hold the sizes of the noises."""
    definition, scope, random = form.model.definition, form.scope, np.random.default_rng(0)
    states, sensors = ([one.node for one in part] for part in (form.motion, form.sensing))
    slopes = [node for one in (*form.motion, *form.sensing) for node in one.gradient.values()]
    for turns in _TURNS:
        x = definition.x0 + np.sqrt(np.diag(definition.P0)) * random.normal(size=len(shift))
        u = np.nan_to_num([one.default for one in definition.inputs])
        u, time = u + random.uniform(size=len(u)), {scope.graph.time: float(abs(turns))}
        before, after = (
            np.array(scope.graph.values_at(dict(zip(scope.columns, point, strict=False)) | time))
            for point in ([*x, *u], [*(x + turns * shift), *u])
        )
        moved = after[states] - (0.0 if definition.continuous else turns * shift)
        if not (
            _same(np.append(moved, after[slopes]), before[states + slopes])
            and _same_readings(form.model, after[sensors], before[sensors])
        ):
            return False
    return True


def _same_readings(model: Model, after: Floats, before: Floats) -> bool:
    turns = tuple(one.wrap for one in model.definition.sensors)
    with np.errstate(invalid="ignore"):
        return _same(before + wrapped((after - before)[None], turns)[0], before)


def _same(after: Floats, before: Floats) -> bool:
    return np.allclose(after, before, rtol=1e-6, atol=1e-9, equal_nan=True)
