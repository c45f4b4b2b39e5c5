"""From a study file, or a dictionary of the same keys, to a study."""

import hashlib
import math
import os
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from trimtab.arrays import Floats
from trimtab.control.assembly import MOST_STEPS
from trimtab.control.goal import Goal, place_of, reference_places
from trimtab.errors import TrimtabError, located, quoted
from trimtab.files import PathLike, read_bytes
from trimtab.model import Model
from trimtab.model.build import scope_of
from trimtab.model.checks import choice
from trimtab.model.reader import parameters_of
from trimtab.model.schema import FORMAT, place, plain, tables
from trimtab.model.scope import Scope, at
from trimtab.model.toml_text import LARGEST_FILE, decode, parse_toml
from trimtab.onboard.design import UPSETS
from trimtab.onboard.words import parse_word
from trimtab.simulation import injector
from trimtab.simulation.faults import first_sample
from trimtab.studies import factories, plant_specs
from trimtab.studies import study as spec
from trimtab.studies.design_specs import designs_of, goal_from
from trimtab.studies.factories import Factory, FileFactory
from trimtab.studies.fault_specs import FaultReader, extremes, quantity
from trimtab.studies.plants import varied
from trimtab.studies.schema import NEEDED, IndexTable, StudyFile
from trimtab.studies.study import NO_FAULT, DesignSpec, Index, Scenario, Study

StudyLike = PathLike | Mapping[str, Any]

_BUILT_IN = ("cost", "effort", "failed")
_MEASURES = ("peak", "rms", "mean", "final")
_MOST_FLIGHTS, _MOST_POINTS, _MOST_SETS = 10**7, 1000, 10_000


def load_study(study: StudyLike, designs: Mapping[str, Factory] | None = None) -> Study:
    """The study in a TOML file or a dictionary, with the user's `designs` added.

    Its models are found from the file's own folder. A dictionary may hold them.
    """
    added = factories.checked(designs)
    if isinstance(study, Mapping):
        given = {key: one for key in ("model", "plant") if isinstance(one := study.get(key), Model)}
        with located("study"):
            keys = {"format": FORMAT} | plain({**study, **dict.fromkeys(given, "")})
            return _build(tables(StudyFile, keys, NEEDED), None, given, added)
    if not isinstance(study, str | os.PathLike):
        kind = type(study).__name__
        raise TrimtabError(f"a study is a path or a dictionary, not a value of type {kind}")
    content = read_bytes(study, LARGEST_FILE)
    with located(study):
        keys = parse_toml(decode(content))
        if "states" in keys and "model" not in keys:
            raise TrimtabError('this is a model; write a study that names it, with model = "…"')
        return _build(tables(StudyFile, keys, NEEDED), Path(study), {}, added)


def _build(
    file: StudyFile, path: Path | None, given: Mapping[str, Model], added: Mapping[str, Factory]
) -> Study:
    model, plant, files = plant_specs.models_of(file, path.parent if path else Path(), given)
    files += [one.path for one in added.values() if isinstance(one, FileFactory)]
    scope = scope_of(model)
    _check_names(file)
    steps, settle = _clock(file, scope, model.step)
    goal, designs = goal_from(model, scope, file), designs_of(model, scope, file, steps, added)
    with at("computer"):
        word = parse_word(file.computer.word)
    for name in file.parameters:
        _choice("parameter", name, parameters_of(plant), "parameters")
    # The requirements are left out, so that a resume file serves under other requirements.
    flown = file.model_copy(update=dict.fromkeys(("name", "model", "plant", "require", "margins")))
    stated = [sorted(one.model_fields_set) for one in file.designs.values()]
    code = [(name, factories.identity(one)) for name, one in added.items()]
    whole = flown, stated, code, plant_specs.digest_of(model), plant_specs.digest_of(plant)
    scenarios = _scenarios(file)
    study = Study(
        name=file.name or (path.stem if path else "study"),
        origin=str(path or "study"),
        files=(str(path), *files) if path else (),
        fingerprint=hashlib.sha256(repr((whole, model.definition.point)).encode()).hexdigest(),
        model=model,
        plant=plant,
        places=plant_specs.places_of(model, plant, file),
        imperfections=tuple(plant_specs.imperfections(file, scope, plant)),
        steps=steps,
        settle=settle,
        weights=goal.weights,
        bounds=_bounds(model, scope, file),
        references=_references(model, scope, file, designs),
        parameters=tuple(
            quantity(scope, name, law, "parameters", name) for name, law in file.parameters.items()
        ),
        designs=designs,
        faults={},
        disturbances=(),
        scenarios=scenarios,
        indices=_indices(model, scope, file),
        travel=_travel(file, plant, goal, designs),
        word=word,
        persistent=choice("computer.upsets", file.computer.upsets, UPSETS, "kind") == "persistent",
        search=_search(file),
        margins=_margins(file, scenarios),
        require=_requirements(scope, file, designs),
    )
    read = FaultReader(study, scope).read
    faults = {name: read("faults", name, one) for name, one in file.faults.items()}
    others = tuple(read("disturbances", name, one) for name, one in file.disturbances.items())
    study = replace(study, faults=faults, disturbances=others)
    _check_extent(study)
    _check_extreme_plants(study)
    return study


def _choice(noun: str, name: str, known: Collection[str], *keys: str) -> str:
    return choice(place(*keys), name, known, noun)


def _listed(noun: str, names: Iterable[str], known: Collection[str], *keys: str) -> tuple[str, ...]:
    listed = tuple(_choice(noun, name, known, *keys) for name in names)
    if not listed or len(set(listed)) < len(listed):
        raise TrimtabError(f"{place(*keys)}: name at least one {noun}, and each only once")
    return listed


def _check_names(file: StudyFile) -> None:
    taken: dict[str, str] = {}
    for section in ("faults", "disturbances", "scenarios", "designs", "indices"):
        for name in getattr(file, section):
            with at(section, name):
                if not (name.strip() and name.isprintable()):
                    raise TrimtabError("a name must be visible text on one line")
                if section in ("designs", "indices"):
                    continue
                if name == NO_FAULT or "+" in name:
                    raise TrimtabError(f'"{NO_FAULT}" and "+" are kept for scenarios; rename it')
                if taken.setdefault(name, section) != section:
                    raise TrimtabError(f"this name is taken in [{taken[name]}]; rename one")


def _clock(file: StudyFile, scope: Scope, step: float) -> tuple[int, int]:
    steps = first_sample(scope.extent(file.duration, "duration"), step, MOST_STEPS + 1)
    if not 2 <= steps <= MOST_STEPS:
        raise TrimtabError(
            f"duration: expected from 2 to {MOST_STEPS:,} steps of the model, each of {step:g} s"
        )
    settle = first_sample(scope.spread(file.settle, "settle"), step, steps)
    if settle == steps:
        raise TrimtabError("settle: nothing is left to score; make it shorter than the duration")
    return steps, settle


def _travel(file: StudyFile, plant: Model, goal: Goal, designs: Iterable[DesignSpec]) -> Floats:
    """The ends (2, p): the study's, or the plant's own, or the model's, or the designs' widest."""
    low, high = np.stack([one.goal.limits for one in designs], axis=1)
    ends = np.where(np.isfinite(goal.limits), goal.limits, [low.min(axis=0), high.max(axis=0)])
    for j, one in enumerate(plant.definition.inputs):
        if one.name not in file.limits and one.limit < math.inf:
            ends[:, j] = -one.limit, one.limit
    return ends


def _bounds(model: Model, scope: Scope, file: StudyFile) -> Floats:
    if not file.bounds and all(one.limit is None for one in file.indices.values()):
        raise TrimtabError(
            "bounds: missing; add a table [bounds] with the largest error of each state that "
            f"matters, as in {model.states[0]} = 10"
        )
    bounds = np.full(len(model.inputs) + 1 + len(model.states), np.inf)
    for name, bound in file.bounds.items():
        bounds[place_of(model, name, "bounds")] = scope.extent(bound, "bounds", name)
    return bounds


def _references(
    model: Model, scope: Scope, file: StudyFile, designs: Iterable[DesignSpec]
) -> dict[str, Floats]:
    for design in designs:
        reference_places(model, design.goal, list(file.references), "references")
    references = {}
    for name, points in file.references.items():
        references[name] = np.array(
            [[scope.number(one, "references", name) for one in point] for point in points]
        ).T
        if (np.diff(references[name][0]) < 0).any() or np.abs(references[name]).max() > 1e30:
            raise TrimtabError(
                f"{place('references', name)}: each pair is a time and a value, in order of time"
            )
    return references


def _runs(runs: int, *keys: str) -> int:
    if not 2 <= runs <= _MOST_FLIGHTS:
        raise TrimtabError(f"{place(*keys)}: expected from 2 to {_MOST_FLIGHTS:,}, not {runs}")
    return runs


def _scenarios(file: StudyFile) -> tuple[Scenario, ...]:
    together = {
        name: _listed("fault", names, file.faults, "scenarios", name)
        for name, names in file.scenarios.items()
    }
    sets: Mapping[str, tuple[str, ...]] = {NO_FAULT: (), **{one: (one,) for one in file.faults}}
    runs = _runs(file.runs, "runs")
    return tuple(Scenario(name, faults, runs) for name, faults in {**sets, **together}.items())


def _indices(model: Model, scope: Scope, file: StudyFile) -> tuple[Index, ...]:
    definition, indices = model.definition, []
    units = (*(one.unit for one in definition.inputs), "", *definition.state_units)
    for name, table in (dict.fromkeys(_BUILT_IN, IndexTable()) | file.indices).items():
        limits = {
            key: scope.number(formula, "indices", name, key)
            for key in ("limit", "mean", "variance", "spread")
            if (formula := getattr(table, key)) is not None
        }
        for key in (key for key, limit in limits.items() if limit < 0):
            raise TrimtabError(f"{place('indices', name, key)}: expected zero or more")
        if name in _BUILT_IN:
            if table.of or table.measure:
                raise TrimtabError(f"{place('indices', name)}: this one is built in; rename yours")
            usual = {"limit": 0.0} if name == "failed" else {}
            indices.append(Index(name, name, -1, "", **(usual | limits)))
            continue
        if table.of is None:
            raise TrimtabError(f"{place('indices', name, 'of')}: missing; name a state or an input")
        where = place_of(model, table.of, place("indices", name, "of"))
        measure = _choice("measure", table.measure or "rms", _MEASURES, "indices", name, "measure")
        indices.append(Index(name, measure, where, units[where], **limits))
    return tuple(indices)


def _search(file: StudyFile) -> spec.SearchSpec:
    table, faults = file.search, tuple(file.faults)
    if table.faults is not None:
        chosen = _listed("fault", table.faults, faults, "search", "faults")
        faults = tuple(name for name in faults if name in chosen)
    if table.most < 1:
        raise TrimtabError("search.most: expected 1 or more faults at a time")
    most = min(table.most, len(faults))
    if sum(math.comb(len(faults), count) for count in range(most + 1)) > _MOST_SETS:
        raise TrimtabError(f'search: over {_MOST_SETS:,} sets; lower "most", or list fewer faults')
    return spec.SearchSpec(
        faults, most, _runs(file.runs if table.runs is None else table.runs, "search", "runs")
    )


def _margins(file: StudyFile, scenarios: Iterable[Scenario]) -> tuple[Scenario, ...]:
    table, known = file.margins, {one.name: one for one in scenarios}
    if "margins" not in file.model_fields_set:
        return ()
    given = known if table.scenarios is None else table.scenarios
    names = _listed("scenario", given, known, "margins", "scenarios")
    runs = _runs(file.runs if table.runs is None else table.runs, "margins", "runs")
    return tuple(replace(known[name], runs=runs) for name in names)


def _requirements(
    scope: Scope, file: StudyFile, designs: Collection[DesignSpec]
) -> spec.Requirements:
    table, names = file.require, [one.name for one in designs]
    real = [one.name for one in designs if one.kind != "ideal"] or names
    judged = _listed(
        "design", real if table.designs is None else table.designs, names, "require", "designs"
    )

    def chance(key: str) -> float:
        value = scope.number(getattr(table, key), "require", key)
        if not 0 <= value <= 1:
            raise TrimtabError(f"require.{key}: expected a chance from 0 to 1; for 95%, write 0.95")
        return value

    most = _search(file).most
    if table.survives is not None and not 0 <= table.survives <= most:
        raise TrimtabError(
            f"require.survives: expected from 0 to {most}, the most faults that [search] combines"
        )
    alarms = None if table.false_alarms is None else chance("false_alarms")
    return spec.Requirements(judged, chance("completion"), alarms, table.survives)


def _check_extent(study: Study) -> None:
    search = study.search
    by_points = sorted(search.faults, key=lambda one: -study.flights(Scenario("", (one,), 1)))
    widest = Scenario(
        "+".join(by_points[: search.most]), tuple(by_points[: search.most]), search.runs
    )
    for scenario in (*study.scenarios, widest, *study.margins):
        flights = study.flights(scenario)
        if flights > min(_MOST_FLIGHTS, _MOST_POINTS * scenario.runs):
            raise TrimtabError(
                f"the sweeps of {quoted(scenario.name)} have {flights // scenario.runs:,} points "
                f"of {scenario.runs:,} runs; the limits are {_MOST_POINTS:,} points and "
                f"{_MOST_FLIGHTS:,} runs in all"
            )
    if not any(study.sweeps(one) for one in study.scenarios):
        for index in (one for one in study.indices if one.spread < math.inf):
            raise TrimtabError(
                f"{place('indices', index.name, 'spread')}: nothing is swept; "
                "make a size or a parameter { sweep = […] }"
            )


def _check_extreme_plants(study: Study) -> None:
    """Build the plant at the ends of each range, to refuse a bad range before any flight."""
    for one in study.parameters:
        with at("parameters", one.name):
            for value in dict.fromkeys(extremes(one)):
                varied(study.plant, {one.name: value}, {})
    sections = {"faults": study.faults.values(), "disturbances": study.disturbances}
    for section, specs in sections.items():
        for fault in (one for one in specs if one.place == injector.MATRICES):
            with at(section, fault.name):
                for size in dict.fromkeys(extremes(fault.size)):
                    varied(study.plant, {}, {fault.source: size})
