"""The variants of a study's plant that flights meet, and what an ideal design is told of them."""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.errors import TrimtabError, located
from trimtab.jit.records import Records
from trimtab.model import Model
from trimtab.model.build import build, scope_of
from trimtab.model.definition import Linear
from trimtab.model.linear_step import linear_step
from trimtab.model.reader import parameters_of
from trimtab.simulation.family import Family
from trimtab.simulation.injector import MATRICES
from trimtab.simulation.plant import Plant
from trimtab.simulation.scheduled import ScheduledFault
from trimtab.studies.study import Study

_MOST_KEPT = 2**16  # variants times states squared, in a batch whose plants are kept


class Settings(NamedTuple):
    """The parameters of R flights. A change at sample k is in its readings and the step from it."""

    drawn: Floats  # (R, the study's parameters)
    changes: Records[ScheduledFault]  # (R, the faults in parameters)

    @property
    def edges(self) -> Floats:
        return np.hstack([self.changes["first"], self.changes["stop"]])


class Told(NamedTuple):
    """The step matrices for an ideal design, in each of a flight's S segments."""

    firsts: Ints  # (R, S + 1): the sample that a segment's first step leads to
    faulty: Flags  # (R, S): whether a fault has changed a parameter
    which: Ints  # (R, S)
    matrices: Floats  # with rows for the study's terms


def varied(model: Model, values: Mapping[str, float], changes: Mapping[str, float]) -> Model:
    """The model with some parameters given new `values`, and then `changes` added."""
    definition = model.definition
    assert definition.file is not None, "only a file has parameters"
    try:
        parameters = definition.file.parameters | dict(values)
        file = definition.file.model_copy(update={"parameters": parameters})
        changed = build(file, definition.origin, changes, point=definition.point)
        if changed.step != model.step:
            raise TrimtabError("the step would change, which the controller's clock cannot")
        if isinstance(changed.definition.form, Linear):
            linear_step(changed)
        return changed
    except TrimtabError as error:
        settings = [f"{name} = {value:g}" for name, value in values.items()]
        settings += [f"{name} {change:+g}" for name, change in changes.items()]
        raise TrimtabError(f"with {' and '.join(settings)}, {error}") from None


def variants(study: Study, settings: Settings) -> tuple[Plant, Floats, Ints]:
    """The plant's form, the constants of its variants, and each flight's in each segment."""
    family, count = _families(study)[0], len(settings.drawn)
    starts = np.hstack([np.full((count, 1), -1.0), np.sort(settings.edges)])
    rows, which, _ = _distinct(study, family, settings, starts)
    plant, constants = _made(study, family, Family.variants, rows)
    return plant, constants, which


def told(study: Study, settings: Settings) -> Told:
    family, count, edges = _families(study)[1], len(settings.drawn), settings.edges
    firsts = np.sort(np.hstack([np.ones((count, 1)), edges, edges + 1]).clip(1))
    rows, which, changed = _distinct(study, family, settings, np.hstack([firsts - 1, firsts]))
    (steps,) = _made(study, family, Family.steps, rows)
    pairs, which = _unique(np.stack(np.hsplit(which, 2), axis=-1))
    firsts = np.hstack([firsts, np.full((count, 1), study.steps + 2)]).astype(np.int64)
    matrices = steps[pairs[:, 0]].stage(steps[pairs[:, 1]])
    return Told(firsts, np.logical_or(*np.hsplit(changed, 2)), which, matrices)


@functools.lru_cache(maxsize=8)
def _families(study: Study) -> tuple[Family, Family]:
    """That of the plant, and that from which an ideal design is told of faults in the equations."""
    changed = dict.fromkeys(one.source for one in study.all_faults if one.place == MATRICES)
    scope = scope_of(study.plant) if study.parameters else None
    drawn = {
        one.name: one.numbers[0] if scope.parameters[one.name].shape else scope.number(one.name)
        for one in study.parameters
        if scope
    }
    with located(f"{study.origin}: with the parameters left free"):
        flown = Family(study.plant, drawn, [*changed], study.terms)
    if study.plant is study.model and flown.linear and (changed or study.terms):
        return flown, flown
    known = [name for name in changed if name in parameters_of(study.model)]
    return flown, Family(study.model, {}, known, [same_term(study, one) for one in study.terms])


def _distinct(
    study: Study, family: Family, settings: Settings, samples: Floats
) -> tuple[Floats, Ints, Flags]:
    """The family's settings at `samples` (R, S): those that differ, which, and if a fault acts."""
    drawn = len(family.drawn)
    rows, changed = np.zeros((*samples.shape, drawn + len(family.changed))), samples < -1
    rows[..., :drawn] = settings.drawn[:, None, :drawn]
    for fault in np.asarray(settings.changes).T[..., None]:
        name = parameters_of(study.plant)[fault["index"][0, 0]]
        if name in family.changed:
            acts = (fault["first"] <= samples) & (samples < fault["stop"])
            rows[..., drawn + family.changed.index(name)] += acts * fault["size"]
            changed |= acts
    return *_unique(rows), changed


def _unique(rows: Floats | Ints) -> tuple[Any, Ints]:
    """The distinct rows of an array (R, S, …), and the place (R, S) of each among them."""
    flat = rows.reshape(rows.shape[0] * rows.shape[1], -1)
    if (flat == flat[0]).all():
        return flat[:1], np.zeros(rows.shape[:2], np.int64)
    distinct, which = np.unique(flat, axis=0, return_inverse=True)
    return distinct, which.reshape(rows.shape[:2]).astype(np.int64)


def _made(study: Study, family: Family, make: Callable[..., Any], rows: Floats) -> list[Any]:
    """What `make` gives for these settings. It is kept, since every scenario meets the same."""
    small = len(rows) * len(family.model.states) ** 2 <= _MOST_KEPT
    try:
        return (_checked if small else _checked.__wrapped__)(
            family, make, rows.tobytes(), rows.shape
        )
    except TrimtabError as error:
        raise TrimtabError(f"{study.origin}: {error}; narrow the parameter's range") from None


@functools.lru_cache(maxsize=32)
def _checked(
    family: Family, make: Callable[..., Any], data: bytes, shape: tuple[int, ...]
) -> list[Any]:
    """The variants that look wrong are built one by one, so that the message is the model's own."""
    rows = np.frombuffer(data).reshape(shape)
    *made, wrong = make(family, rows)
    for row in rows[wrong].tolist():
        changes = zip(family.changed, row[len(family.drawn) :], strict=True)
        values = dict(zip(family.drawn, row, strict=False))
        varied(family.model, values, {name: by for name, by in changes if by})
    return list(made)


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
