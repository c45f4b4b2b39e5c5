"""The true plant of a run, whose parameters may differ from the model's and change in flight."""

import functools
from collections import Counter

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.control.plant import Plant, plant_of
from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.model.build import build

Settings = tuple[tuple[str, float], ...]


@functools.lru_cache(maxsize=1024)  # Every scenario meets the same draws.
def varied(model: Model, values: Settings, changes: Settings) -> Plant:
    """With some parameters given new `values`, and then some `changes` added."""
    file = model.definition.file
    if file is None or not (values or changes):
        return plant_of(model)
    try:
        edited = file.model_copy(update={"parameters": file.parameters | dict(values)})
        changed = build(edited, model.definition.origin, dict(changes))
        if changed.step != model.step:
            raise TrimtabError("the step would change, which the controller's clock cannot")
        return plant_of(changed)
    except TrimtabError as error:
        settings = [*(f"{k} = {v:g}" for k, v in values), *(f"{k} {v:+g}" for k, v in changes)]
        raise TrimtabError(f"with {' and '.join(settings)}, {error}") from None


@functools.lru_cache(maxsize=1024)
def segments(
    model: Model, values: Settings, steps: tuple[tuple[str, float, int, int], ...]
) -> tuple[Floats, Ints]:
    """One run's `plants` and `switches`, for `steps` of (parameter, change, first, stop).

    A change at sample k is in that sample's readings, and in the motion that leaves it.
    """

    def changes(k: int) -> Settings:
        total: Counter[str] = Counter()
        for name, change, first, stop in steps:
            total.update({name: change} if first <= k < stop else {})
        return tuple(total.items())

    edges = sorted({1, *(max(k + late, 1) for one in steps for k in one[2:] for late in (0, 1))})
    stages = [varied(model, values, changes(0)).first_stage()]
    switches = np.full((4 * len(steps) + 3, 2), -1)
    switches[0] = 0
    for place, k in enumerate(edges, start=1):
        before, now = changes(k - 1), changes(k)
        stages.append(varied(model, values, before).stage(varied(model, values, now)))
        switches[place] = k, bool(before or now)
    return np.array(stages + stages[-1:] * (len(switches) - 1 - len(stages))), switches
