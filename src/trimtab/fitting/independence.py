"""Which unknowns can be differenced in one run of the filter, since they affect separate sensors.

Many models are several side by side, such as one for each axis. Sensors are coupled if their
equations lead back to the same random term, and an unknown affects all of those or none. Grouping
the unknowns is then a greedy colouring of the Jacobian's columns.

Curtis, Powell and Reid (1974), On the estimation of sparse Jacobian matrices.
"""

from collections.abc import Sequence

import numpy as np
from scipy.sparse.csgraph import connected_components

from trimtab.arrays import Flags
from trimtab.fitting.unknowns import Keys, Unknown, names_in
from trimtab.model.equations import sensor_entries
from trimtab.model.schema import ModelFile
from trimtab.model.scope import Scope

_PLAIN = ("parameters", "expressions")  # whose entries are formulas, and not tables
_FORMULAS = ("rate", "next", "reads", "mean", "sigma", "noise", "wrap")


def affected_sensors(file: ModelFile, unknowns: Sequence[Unknown]) -> Flags:
    """Whether each of P unknowns can change the innovations of each of m sensors, as (P, m)."""
    scope = Scope(file, {})
    places: dict[str, Keys] = {
        name: (section, name) for section in _PLAIN for name in getattr(file, section)
    }
    for one in scope.states + scope.inputs + scope.named_noises:
        places |= dict.fromkeys((one.name, *one.names), one[:2])
    needed = [_dependencies(file, places, ("sensors", name)) for name in file.sensors]
    randoms = [{keys for keys in one if _is_random(file, keys)} for one in needed]
    _, group = connected_components(np.array([[bool(a & b) for a in randoms] for b in randoms]))
    used = np.array([[one.keys[:2] in tables for tables in needed] for one in unknowns], dtype=bool)
    counts = [len(one.names) for one, _ in sensor_entries(file, scope)]
    return np.repeat(used.reshape(-1, len(group)) @ (group[:, None] == group), counts, axis=1)


def batches(affects: Flags) -> list[list[int]]:
    """The places of the unknowns, in few lists, in none of which two share a sensor."""
    found: list[list[int]] = []
    for j in np.argsort(-affects.sum(axis=1), kind="stable").tolist():
        batch = next((one for one in found if not (affects[one] & affects[j]).any()), None)
        if batch is None:
            found.append([j])
        else:
            batch.append(j)
    return found


def _dependencies(file: ModelFile, places: dict[str, Keys], first: Keys) -> set[Keys]:
    """An entry of the file, with all those that its formulas rest on."""
    found, waiting = {first}, [first]
    while waiting:
        section, name = waiting.pop()
        entry = getattr(file, section)[name]
        own = [entry] if section in _PLAIN else [getattr(entry, k, None) for k in _FORMULAS]
        new = {places[one] for formula in own for one in names_in(formula) if one in places} - found
        found |= new
        waiting += new
    return found


def _is_random(file: ModelFile, keys: Keys) -> bool:
    entry = getattr(file, keys[0])[keys[1]]
    return bool(getattr(entry, "sigma", None) or getattr(entry, "noise", None))
