"""The true plant of a run, whose parameters may differ from the model's and change in flight."""

import functools
from collections import Counter
from typing import cast

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.jit.records import Records
from trimtab.model import Model
from trimtab.model.build import build
from trimtab.model.linear_step import LinearStep, linear_step
from trimtab.simulation.injector import MATRICES, ScheduledFault
from trimtab.simulation.plant import PlantSegment
from trimtab.studies.draws import value_of
from trimtab.studies.study import FaultSpec, Study

Settings = tuple[tuple[str, float], ...]


@functools.lru_cache(maxsize=1024)  # Every scenario meets the same draws.
def varied(model: Model, values: Settings, changes: Settings) -> LinearStep:
    """The model's step with some parameters given new `values`, and then `changes` added."""
    file = model.definition.file
    if file is None or not (values or changes):
        return linear_step(model)
    try:
        edited = file.model_copy(update={"parameters": file.parameters | dict(values)})
        changed = build(edited, model.definition.origin, dict(changes))
        if changed.step != model.step:
            raise TrimtabError("the step would change, which the controller's clock cannot")
        return linear_step(changed)
    except TrimtabError as error:
        settings = [*(f"{k} = {v:g}" for k, v in values), *(f"{k} {v:+g}" for k, v in changes)]
        raise TrimtabError(f"with {' and '.join(settings)}, {error}") from None


@functools.lru_cache(maxsize=1024)
def segments(
    model: Model, values: Settings, steps: tuple[tuple[str, float, int, int], ...]
) -> tuple[Floats, Records[PlantSegment]]:
    """One run's step matrices and their segments, for `steps` of (parameter, change, first, stop).

    A change at sample k is in that sample's readings, and in the motion that leaves it.
    """

    def changes(k: int) -> Settings:
        total: Counter[str] = Counter()
        for name, change, first, stop in steps:
            total.update({name: change} if first <= k < stop else {})
        return tuple(total.items())

    edges = sorted({1, *(max(k + late, 1) for one in steps for k in one[2:] for late in (0, 1))})
    stages = [varied(model, values, changes(0)).first_stage()]
    switches = PlantSegment.zeros(4 * len(steps) + 3)
    switches["first"][1:] = -1
    for place, k in enumerate(edges, start=1):
        before, now = changes(k - 1), changes(k)
        stages.append(varied(model, values, before).stage(varied(model, values, now)))
        switches[place] = k, bool(before or now)
    return np.array(stages + stages[-1:] * (len(switches) - 1 - len(stages))), switches


def variants(
    study: Study,
    specs: tuple[FaultSpec, ...],
    table: Records[ScheduledFault],
    chosen: dict[str, Floats],
) -> tuple[Floats, Records[PlantSegment]]:
    """The `segments` of each flight of `table` (flights, specs), or of one if all are the same."""
    names = [one.name for one in study.parameters]
    settings = [value_of(one, chosen, len(table)).tolist() for one in study.parameters]
    changes = [
        [(one.source, float(f.size), int(f.first), int(f.stop)) for f in table.T[c, :]]
        for c, one in enumerate(specs)
        if one.place == MATRICES
    ]
    each = list(zip(*settings, *changes, strict=True)) or [()]
    try:
        made = {
            one: segments(study.model, tuple(zip(names, one, strict=False)), one[len(names) :])
            for one in dict.fromkeys(each)
        }
    except TrimtabError as error:
        raise TrimtabError(f"{study.files[0]}: {error}; narrow the parameter's range") from None
    matrices, lists = zip(*(made[one] for one in (each if len(made) > 1 else made)), strict=True)
    switches = np.array([*lists], PlantSegment.DTYPE)
    return np.array(matrices), cast(Records[PlantSegment], switches)
