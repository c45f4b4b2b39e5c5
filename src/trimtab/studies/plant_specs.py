"""A study's design model and true plant, and that plant's imperfections, from its tables."""

import hashlib
import pickle
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from trimtab.arrays import Ints
from trimtab.errors import TrimtabError, quoted
from trimtab.model import BUILTINS, Model, load_model
from trimtab.model.build import build, scope_of
from trimtab.model.checks import choice
from trimtab.model.definition import Linear
from trimtab.model.equations import sensor_entries
from trimtab.model.linear_step import linear_step
from trimtab.model.schema import Table, place
from trimtab.model.scope import Scope, at
from trimtab.model.variants import centres_of, charted, linearise
from trimtab.studies.fault_specs import extremes, quantity
from trimtab.studies.schema import StudyFile
from trimtab.studies.study import Imperfection

_EVERY = "all"  # names every actuator, or every sensor


def models_of(
    file: StudyFile, folder: Path, given: Mapping[str, Model]
) -> tuple[Model, Model, list[str]]:
    """The linear design model, the plant and their files. `given` holds those that have none."""
    found, files = dict(given), []
    for key, name in ("model", file.model), ("plant", file.plant):
        if name is not None and key not in found:
            beside = folder / name
            is_file = name not in BUILTINS and (beside.is_file() or not name.isidentifier())
            with at(key):
                found[key] = load_model(beside if is_file else name)
            files += [str(beside)] * is_file
    model = written = charted(found["model"])
    if "operating_point" in file.model_fields_set:
        scope = scope_of(model)
        point = {k: scope.number(v, "operating_point", k) for k, v in file.operating_point.items()}
        with at("operating_point"):
            model = linearise(written, point)
    with at("model"):
        linear_step(model)
    if "plant" not in found:
        return model, model if isinstance(written.definition.form, Linear) else written, files
    with at("plant"):
        return model, _aligned(charted(found["plant"], centres_of(model)), model), files


def _aligned(plant: Model, model: Model) -> Model:
    """The plant with the model's step, and its order of sensors and inputs."""
    definition, file = plant.definition, plant.definition.file
    for part in "sensors", "inputs":
        ours, theirs = getattr(model, part), getattr(plant, part)
        if set(ours) != set(theirs) or (file is None and ours != theirs):
            raise TrimtabError(
                f"it must have the model's {part}, which are {', '.join(ours)}; "
                f"it has {', '.join(theirs) or 'none'}"
            )
    if not (definition.continuous or np.isclose(plant.step, model.step, rtol=1e-9, atol=0)):
        raise TrimtabError(
            f"its step is {plant.step:g} s, and the model's {model.step:g} s; "
            'make them equal, or write the plant with "rate" equations'
        )
    if file is None:
        plant = replace(plant, step=model.step)
    else:
        scope, order = scope_of(plant), (model.sensors + model.inputs).index
        parts = {"sensors": [one for one, _ in sensor_entries(file, scope)], "inputs": scope.inputs}
        ordered = {
            part: {one.name: one.table for one in sorted(own, key=lambda one: order(one.names[0]))}
            for part, own in parts.items()
        }
        plant = build(file.model_copy(update={"step": model.step, **ordered}), definition.origin)
        if (plant.sensors, plant.inputs) != (model.sensors, model.inputs):
            raise TrimtabError("its vectors must have their components in the model's order")
    if isinstance(plant.definition.form, Linear):
        linear_step(plant)
    return plant


def places_of(model: Model, plant: Model, file: StudyFile) -> Ints:
    """Of the model's states among the plant's, or -1. One that is scored must be there."""
    scored = {*file.weights, *file.bounds, *(one.of for one in file.indices.values())}
    for name in (one for one in model.states if one in scored and one not in plant.states):
        raise TrimtabError(
            f"plant: it has no state {quoted(name)}, by which flights are scored; "
            "give the plant's states the model's names"
        )
    places = [plant.states.index(one) if one in plant.states else -1 for one in model.states]
    return np.array(places, np.int64)


def digest_of(model: Model) -> str:
    """It changes with anything in the model."""
    content = model.definition.file
    return repr(content) if content else hashlib.sha256(pickle.dumps(model)).hexdigest()


def imperfections(file: StudyFile, scope: Scope, plant: Model) -> Iterator[Imperfection]:
    """Those of every actuator or sensor come first, so that a named one overrides them."""
    parts: dict[str, tuple[Mapping[str, Table], tuple[str, ...], str]] = {
        "actuators": (file.actuators, plant.inputs, "input"),
        "sensors": (file.sensors, plant.sensors, "sensor"),
    }
    for part, (tables, names, noun) in parts.items():
        for name in sorted(tables, key=lambda name: name in names):
            choice(part, name, (*names, _EVERY), noun)
            columns = (names.index(name),) if name in names else tuple(range(len(names)))
            for key, law in ((key, law) for key, law in tables[name] if law is not None):
                one = quantity(scope, f"{part}.{name}.{key}", law, part, name, key)
                lowest = extremes(one)[0]
                if key != "gain" and (lowest < 0 or (key == "rate_limit" and not lowest)):
                    wanted = "a number above zero" if key == "rate_limit" else "zero or more"
                    raise TrimtabError(
                        f"{place(part, name, key)}: expected {wanted}, not {lowest:g}"
                    )
                yield Imperfection(part, key, columns, one)
    for name, laws in file.saturation.items():
        column = plant.states.index(choice("saturation", name, plant.states, "state"))
        keys = ("lowest", "highest") if laws[1:] else ("either",)
        ends = [
            quantity(
                scope, f"saturation.{name}.{key}".removesuffix(".either"), law, "saturation", name
            )
            for key, law in zip(keys, laws, strict=True)
        ]
        if not (extremes(ends[0])[1] if ends[1:] else 0) < extremes(ends[-1])[0]:
            raise TrimtabError(
                f"{place('saturation', name)}: expected a number above zero, or the lowest value "
                "and then the highest"
            )
        for key, one in zip(keys, ends, strict=True):
            yield Imperfection("saturation", key, (column,), one)
