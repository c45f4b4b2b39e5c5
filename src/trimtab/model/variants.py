"""Models made from a model: with other parameters, with its attitudes in a chart, or linearised."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError, located, quoted, suggest
from trimtab.model.build import build, scope_of
from trimtab.model.checks import as_floats, choice
from trimtab.model.equations import sensor_entries
from trimtab.model.model import Model
from trimtab.model.names import QUATERNION_AXES
from trimtab.model.reader import parameters_of
from trimtab.model.schema import FORMAT, ChartedFile, ModelFile, plain, tables
from trimtab.model.scope import Scope

Centres = Mapping[tuple[str, str], tuple[float, ...]]


def parameter_values(model: Model) -> dict[str, Any]:
    scope = scope_of(model)
    values = {name: scope.algebra.numbers(scope.parameters[name]) for name in parameters_of(model)}
    return {name: one if one.ndim else float(one) for name, one in values.items()}


def with_parameters(model: Model, values: Mapping[str, Any]) -> Model:
    definition = model.definition
    _check_mapping("values", values)
    for name in values:
        choice("values", name, parameters_of(model), "parameter")
    if definition.file is None:
        return model
    with located(f"{definition.origin}: with the parameters changed"):
        given = plain({name: "" if one is None else one for name, one in values.items()})
        empty = {"format": FORMAT, "step": 1, "states": {}, "sensors": {}}
        new, old = tables(ModelFile, empty | {"parameters": given}, {}).parameters, scope_of(model)
        for name, one in new.items():
            if old.parameters[name].attitude and isinstance(one, list):
                new[name] = f"quaternion([{', '.join(map(str, one))}])"
        file = definition.file.model_copy(update={"parameters": definition.file.parameters | new})
        return build(file, definition.origin, point=definition.point)


def charted(model: Model, centres: Centres | None = None) -> Model:
    """The same equations, with each attitude as its rotation vector from a centre, in rad.

    That is an ordinary state or sensor of three components, which a regulator can weigh. A state's
    centre is its prior mean, and a sensor's what it reads there, unless `centres` has them.
    """
    definition, file = model.definition, model.definition.file
    if file is None or not (definition.attitudes or definition.attitude_sensors):
        return model
    scope, given = Scope(file, {}), dict(centres or {})
    point = dict(zip(scope.columns, _usual_point(model).tolist(), strict=False))
    for state in (one for one in scope.states if one.attitude):
        centre = given.setdefault(state[:2], tuple(scope.attitude(state.name).tolist()))
        point |= dict(zip(scope.variables[state[:2]].nodes.tolist(), centre, strict=True))
    reads = {one[:2]: value for one, value in sensor_entries(file, scope) if one.attitude}
    known = scope.graph.values_at(point)
    for key, value in reads.items():
        given.setdefault(key, tuple(known[node] for node in value.nodes))
    chart = ChartedFile.model_construct(file.model_fields_set, **dict(file), centres=given)
    with located(definition.origin):
        return build(chart, definition.origin)


def centres_of(model: Model) -> Centres:
    file = model.definition.file
    return file.centres if isinstance(file, ChartedFile) else {}


def linearise(model: Model, point: Mapping[str, Any]) -> Model:
    """See `Model.linearise`. An attitude's x, y and z may be a rotation from its centre."""
    _check_mapping("point", point)
    given = {name: _finite(name, value) for name, value in point.items()}
    centres = {}
    for state in (one for one in scope_of(model).states if one.axes == QUATERNION_AXES):
        if state.attitude and (q := given.pop(state.name, None)) is not None:
            if q.shape != (4,) or not q.any():
                raise TrimtabError(f"{state.name}: expected a quaternion (w, x, y, z)")
            centres[state[:2]] = tuple((q / np.hypot.reduce(q)).tolist())
    model = charted(model, centres)
    definition, scope, names = model.definition, scope_of(model), model.states + model.inputs
    values = np.append(_usual_point(model), 0.0)
    places = {"time": [len(names)]} | {name: [i] for i, name in enumerate(names)}
    for entry in scope.states + scope.inputs:
        places[entry.name] = [names.index(one) for one in entry.names]
        if entry[:2] in centres:
            values[places[entry.name]] = 0.0
    for name, value in given.items():
        if name not in places:
            raise TrimtabError(
                f"unknown state or input {quoted(str(name))}; {suggest(str(name), places)}"
            )
        if value.shape not in ((), (count := len(places[name]),)):
            wanted = f"{count} numbers" if count > 1 else "a number"
            raise TrimtabError(f"{name}: expected {wanted}, not shape {value.shape}")
        values[places[name]] = value
    if definition.file is None:
        return model
    return build(definition.file, definition.origin, point=tuple(values.tolist()))


def _usual_point(model: Model) -> Floats:
    """The states at their prior mean, and the inputs at their default, or zero."""
    definition = model.definition
    return np.nan_to_num([*definition.x0, *(one.default for one in definition.inputs)])


def _finite(name: str, value: Any) -> Floats:
    if not np.isfinite(numbers := as_floats(name, value)).all():
        raise TrimtabError(f"{name}: expected finite numbers")
    return numbers


def _check_mapping(name: str, value: object) -> None:
    if not isinstance(value, Mapping):
        raise TrimtabError(f"{name}: expected a dictionary, with a value for each name")
