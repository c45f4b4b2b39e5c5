"""The variants of a study's plant, as the arrays that `simulation.plant` steps."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, cast

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.jit.records import Records
from trimtab.model import Model
from trimtab.model.build import build
from trimtab.model.definition import Linear
from trimtab.model.equations import programs_of, sensor_equations, state_equations
from trimtab.model.linear_step import LinearStep, linear_step
from trimtab.model.reader import parameters_of
from trimtab.model.schema import DeclaredFaultTable, ModelFile
from trimtab.model.scope import Scope
from trimtab.simulation.nonlinear_plant import PlantProgram, address_of_step, program_of
from trimtab.simulation.plant import PlantSegment, Variants
from trimtab.studies.study import Study

Settings = tuple[tuple[str, float], ...]
Steps = tuple[tuple[str, float, int, int], ...]  # each a parameter, its change, first and stop


def _edited(file: ModelFile, values: Settings) -> ModelFile:
    return file.model_copy(update={"parameters": file.parameters | dict(values)})


@functools.lru_cache(maxsize=1024)  # Every scenario meets the same draws.
def varied(model: Model, values: Settings, changes: Settings) -> Model:
    """The model with some parameters given new `values`, and then `changes` added."""
    definition = model.definition
    if definition.file is None or not (values or changes):
        return model
    try:
        file = _edited(definition.file, values)
        changed = build(file, definition.origin, dict(changes), point=definition.point)
        if changed.step != model.step:
            raise TrimtabError("the step would change, which the controller's clock cannot")
        if isinstance(changed.definition.form, Linear):
            step_of(changed)
        return changed
    except TrimtabError as error:
        settings = [*(f"{k} = {v:g}" for k, v in values), *(f"{k} {v:+g}" for k, v in changes)]
        raise TrimtabError(f"with {' and '.join(settings)}, {error}") from None


@functools.lru_cache(maxsize=1024)
def step_of(model: Model) -> LinearStep:
    return linear_step(model)


@functools.lru_cache(maxsize=1024)
def _compiled(model: Model, values: Settings, changes: Settings) -> Model:
    """`varied` with programs for its equations, and a term that a fault can add to each state's."""
    changed = varied(model, values, changes)
    file = changed.definition.file
    assert file is not None, "matrices are linear"
    terms = {f"({state})": DeclaredFaultTable(enters=state) for state in changed.states}
    file = file.model_copy(update={"faults": file.faults | terms})
    scope = Scope(file, dict(changes))
    form = programs_of(file, scope, state_equations(file, scope), sensor_equations(file, scope))
    return replace(changed, definition=replace(changed.definition, form=form))


@functools.lru_cache(maxsize=2048)
def segments(
    model: Model, values: Settings, steps: Steps, nonlinear: bool
) -> tuple[Records[PlantSegment], list[Any]]:
    """One run's segments, and for each its step matrix and H, or else its `PlantProgram`.

    A change at sample k is in that sample's readings, and in the motion that leaves it. One in a
    parameter that the model lacks changes nothing.
    """

    def changes(k: int) -> Settings:
        total: Counter[str] = Counter()
        for name, change, first, stop in steps:
            total.update(
                {name: change} if first <= k < stop and name in parameters_of(model) else {}
            )
        return tuple(total.items())

    def stage(k: int) -> Any:
        both = changes(max(k - 1, 0)), changes(k)
        if nonlinear:
            return program_of(*(_compiled(model, values, one) for one in both))
        mover, reader = (step_of(varied(model, values, one)) for one in both)
        return mover.stage(reader) if k else mover.first_stage(), reader.H

    edges = sorted({1, *(max(k + late, 1) for one in steps for k in one[2:] for late in (0, 1))})
    switches = PlantSegment.zeros(4 * len(steps) + 3)
    switches["first"][1:] = -1
    for place, k in enumerate(edges, start=1):
        switches[place] = k, bool(changes(k - 1) or changes(k))
    stages = [stage(k) for k in (0, *edges)]
    return switches, stages + stages[-1:] * (len(switches) - 1 - len(stages))


def variants(
    study: Study, flights: Sequence[tuple[Settings, Steps]], terms: Ints
) -> tuple[Variants, Floats]:
    """Of each flight, or of one if all are the same; and those as an ideal design is told of them.

    Only these `terms`, among the plant's declared faults and then its states, keep their rows.
    """
    each = flights if len(set(flights)) > 1 else flights[:1]
    try:
        made = [segments(study.plant, *one, study.nonlinear) for one in each]
    except TrimtabError as error:
        raise TrimtabError(f"{study.origin}: {error}; narrow the parameter's range") from None
    switches = cast(Records[PlantSegment], np.array([one for one, _ in made], PlantSegment.DTYPE))
    stages, none = [one for _, one in made], np.zeros((0, 0, 0, 0))
    if study.nonlinear:
        fields = (_stacked(stages, field) for field in range(len(PlantProgram._fields)))
        plant = Variants(switches, none, none, address_of_step(), *fields)
    else:
        matrices, empty = _kept(study.plant, _stacked(stages, 0), terms), np.zeros((0, 0, 0))
        programs = empty.astype(np.int64), empty, empty, none, empty
        plant = Variants(switches, matrices, _stacked(stages, 1), 0, *programs)
    if study.plant is study.model and not study.nonlinear:
        return plant, plant.matrices
    told = _stacked([segments(study.model, (), steps, False)[1] for _, steps in each], 0)
    same = np.array([same_term(study, term) for term in terms.tolist()], np.int64)
    return plant, _kept(study.model, told, same)


def same_term(study: Study, term: int) -> int:
    """The place among the model's terms of one of the plant's, or -1 if the model has no such."""
    ours, theirs = (
        [one.name for one in model.definition.faults] for model in (study.model, study.plant)
    )
    if term >= len(theirs):
        state = study.plant.states[term - len(theirs)]
    elif theirs[term] in ours:
        return ours.index(theirs[term])
    else:
        state = study.plant.definition.faults[term].enters
    return len(ours) + study.model.states.index(state) if state in study.model.states else -1


def _kept(model: Model, matrices: Floats, terms: Ints) -> Floats:
    """Step matrices with the rows of only these terms. A term of -1 gets a row of zeros."""
    n, m, known = len(model.states), len(model.sensors), len(model.inputs) + 1 + len(model.states)
    kept = np.ascontiguousarray(
        matrices[:, :, [*range(known), *(known + terms), *range(-n - m, 0)]]
    )
    kept[:, :, known + np.flatnonzero(terms < 0)] = 0.0
    return kept


def _stacked(stages: Sequence[Sequence[Any]], field: int) -> Any:
    """One field of each variant's segments as an array. Shorter lists of constants are padded."""
    longest = max(len(one[field]) for variant in stages for one in variant)
    first = stages[0][0][field]
    stack = np.zeros((len(stages), len(stages[0]), longest, *first.shape[1:]), first.dtype)
    for v, variant in enumerate(stages):
        for s, one in enumerate(variant):
            stack[v, s, : len(one[field])] = one[field]
    return stack
