"""A study's designs: those in its tables, and those that a user adds from Python."""

from collections.abc import Mapping

import numpy as np

from trimtab.arrays import Floats
from trimtab.control.assembly import Options, check_false_alarm
from trimtab.control.goal import Goal, goal_of
from trimtab.errors import TrimtabError, quoted
from trimtab.model import Model
from trimtab.model.build import read_uncertainty
from trimtab.model.checks import choice
from trimtab.model.schema import place
from trimtab.model.scope import Scope, at
from trimtab.studies.factories import Factory
from trimtab.studies.schema import DesignTable, StudyFile
from trimtab.studies.study import DesignKind, DesignSpec

_KINDS: dict[str, DesignKind] = {"lqg": "lqg", "tolerant": "tolerant", "ideal": "ideal"}
_OWN_KEYS = {"tolerant": ("false_alarm", "uncertainty", "act"), "lqg": ("gate", "gain")}


def designs_of(
    model: Model, scope: Scope, file: StudyFile, steps: int, factories: Mapping[str, Factory]
) -> tuple[DesignSpec, ...]:
    tables = file.designs or {kind: DesignTable(kind=kind) for kind in _KINDS}
    for name in factories.keys() & tables.keys():
        raise TrimtabError(f"designs: the study has a design {quoted(name)} already; rename yours")
    goal = goal_from(model, scope, file)
    return (
        *(_design(model, scope, file, steps, name, one) for name, one in tables.items()),
        *(DesignSpec(name, "python", goal, Options(), one) for name, one in factories.items()),
    )


def goal_from(model: Model, scope: Scope, *layers: StudyFile | DesignTable) -> Goal:
    """A later layer overrides an earlier one. A weight of zero takes an actuator away."""
    weights = {
        name: scope.spread(weight, "weights", name)
        for layer in layers
        for name, weight in layer.weights.items()
    }
    limits: dict[str, list[float]] = {
        name: [scope.number(one, "limits", name) for one in ends]
        for layer in layers
        for name, ends in layer.limits.items()
    }
    removed = [name for name in model.inputs if weights.get(name) == 0 and len(layers) > 1]
    return goal_of(
        model,
        {name: weight for name, weight in weights.items() if name not in removed},
        {name: ends if ends[1:] else ends[0] for name, ends in limits.items()},
    )


def _design(
    model: Model, scope: Scope, file: StudyFile, steps: int, name: str, table: DesignTable
) -> DesignSpec:
    kind = _KINDS[choice(place("designs", name, "kind"), table.kind, _KINDS, "kind")]
    choice(place("designs", name, "horizon"), table.horizon, ("infinite", "finite"), "horizon")
    with at("designs", name):
        for owner, keys in _OWN_KEYS.items():
            for key in (key for key in keys if key in table.model_fields_set and owner != kind):
                article = "an" if key[0] in "au" else "a"
                raise TrimtabError(f'only a design of the kind "{owner}" has {article} {key}')
        rate = scope.number(0.01 if table.false_alarm is None else table.false_alarm, "false_alarm")
        check_false_alarm(rate)
        goal, stated = goal_from(model, scope, file, table), "uncertainty" in table.model_fields_set
        options = Options(
            horizon=steps * (table.horizon == "finite"),
            false_alarm=rate if kind == "tolerant" else None,
            uncertainty=read_uncertainty(scope, table.uncertainty, model.step) if stated else None,
            act=table.act,
            gate=scope.extent(table.gate, "gate"),
            gain=_gain(model, scope, goal, table),
        )
    return DesignSpec(name, kind, goal, options)


def _gain(model: Model, scope: Scope, goal: Goal, table: DesignTable) -> Floats | None:
    """The given L (p, n), from a row for each actuator or for each input."""
    if table.gain is None:
        return None
    if table.horizon == "finite":
        raise TrimtabError("gain: a given gain has no horizon; leave out one of the two")
    gain = np.zeros((len(model.inputs), len(model.states)))
    rows = np.arange(len(gain)) if len(table.gain) == len(gain) else np.flatnonzero(goal.actuators)
    if len(table.gain) != len(rows) or any(len(row) != len(model.states) for row in table.gain):
        names = ", ".join(np.array(model.inputs)[goal.actuators])
        raise TrimtabError(
            f"gain: expected the L of u = −L x, with a row for each of {names}, and in each row a "
            f"number for each of {', '.join(model.states)}"
        )
    gain[rows] = [[scope.number(one, "gain") for one in row] for row in table.gain]
    for j in np.flatnonzero(gain.any(axis=1) & ~goal.actuators):
        raise TrimtabError(f'gain: "{model.inputs[j]}" has no weight, so its row must be zero')
    return gain
