"""What each flight draws, from the seed and its run's number alone: quantities, faults, plant."""

import functools
import hashlib
import math
from collections import Counter
from typing import cast

import numpy as np
from scipy.special import ndtri

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.jit.random import bits_by_run
from trimtab.jit.records import Records
from trimtab.model import Model
from trimtab.model.build import build
from trimtab.model.faults import CODE_OF
from trimtab.model.linear_step import LinearStep, linear_step
from trimtab.simulation import injector
from trimtab.simulation.faults import first_samples
from trimtab.simulation.injector import ScheduledFault
from trimtab.simulation.open_loop import sampled
from trimtab.simulation.plant import PlantSegment, new_plant
from trimtab.studies.closed_loop import Flights
from trimtab.studies.study import FaultSpec, Quantity, Scenario, Study

Settings = tuple[tuple[str, float], ...]


def draw_flights(study: Study, scenario: Scenario, seed: int, flights: range) -> Flights:
    model, specs = study.model, study.fault_specs(scenario)
    count, chosen = len(flights), values(study, scenario, seed, flights)
    table = injector.ScheduledFault.zeros(count, len(specs))
    for column, one in enumerate(specs):
        table[:, column] = _schedule(study, one, chosen, count)
    matrices, switches = _variants(study, specs, table, chosen)

    order = [c for c, one in enumerate(specs) if one.place != injector.MATRICES]
    order.sort(key=lambda c: injector.ORDER.index(specs[c].kind))
    faults = table.T[np.array(order, int)].T.copy()
    # Only the terms that a fault acts on keep their rows in the step matrix.
    n, m, p = len(model.states), len(model.sensors), len(model.inputs)
    driven = faults["place"] == injector.DRIVER
    rows = np.union1d(np.arange(p + 1 + n), faults["index"][driven])
    faults["index"][driven] = np.searchsorted(rows, faults["index"][driven])
    matrices = np.ascontiguousarray(matrices[:, :, [*rows, *range(-n - m, 0)]])
    when = np.column_stack(
        [sampled(one, model.step, study.steps) for one in model.definition.sensors]
    )

    most = max((len(specs[c].levels) for c in order), default=0)
    levels, chains = np.ones((len(order), most, 2)), np.ones((len(order), most + 1, most))
    for row, one in enumerate(specs[c] for c in order):
        size = len(one.levels)
        levels[row, :size], chains[row, [*range(size), -1], :size] = one.levels, one.chain
    return Flights(
        new_plant(matrices, switches, study.travel.copy(), when, n),
        injector.new_injector(m, len(rows), levels, chains),
        bits_by_run(seed, 0, np.arange(flights.start, flights.stop) % scenario.runs),
        faults,
        table["first"][:, : len(scenario.faults)].copy(),
    )


def _stream_of(name: str) -> int:
    """A random stream's number, from a name, so that the rest of the study cannot shift it."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6], "little") + 1


def values(study: Study, scenario: Scenario, seed: int, flights: range) -> dict[str, Floats]:
    """Each quantity in each of these flights. The last sweep changes fastest."""
    point, runs = np.divmod(np.arange(flights.start, flights.stop), scenario.runs)
    chosen = {}
    for one in reversed(study.quantities(scenario)):
        if one.law == "sweep":
            point, place = np.divmod(point, len(one.numbers))
            chosen[one.name] = np.array(one.numbers)[place]
        elif one.law != "fixed":
            bits = bits_by_run(seed, _stream_of(one.name), runs)
            share = ((bits >> np.uint64(12)) + 0.5) * 2.0**-52  # strictly between 0 and 1
            a, b = one.numbers
            chosen[one.name] = a + (b * ndtri(share) if one.law == "normal" else (b - a) * share)
    return dict(reversed(chosen.items()))


def _value_of(one: Quantity, chosen: dict[str, Floats], count: int) -> Floats:
    return np.full(count, one.numbers[0]) if one.law == "fixed" else chosen[one.name]


def _schedule(
    study: Study, spec: FaultSpec, chosen: dict[str, Floats], count: int
) -> Records[ScheduledFault]:
    """One fault in each of `count` flights, as the injector takes it."""
    step, table = study.model.step, ScheduledFault.zeros(count)
    sample = functools.partial(first_samples, step=step, most=study.steps)
    start, size = _value_of(spec.start, chosen, count), _value_of(spec.size, chosen, count)
    first = np.minimum(sample(start), study.steps - 1)
    stop = np.full(count, study.steps)
    if spec.end:
        stop = sample(_value_of(spec.end, chosen, count))
    elif spec.lasts:
        stop = sample(start + _value_of(spec.lasts, chosen, count))
    elif spec.kind == "spike":
        sensor = spec.place == injector.READING
        period = study.model.definition.sensors[spec.index].period if sensor else 0.0
        stop = first + max(math.ceil(period / step - 1e-9), 1)
    elif spec.kind == "upset" and not (study.persistent and spec.place == injector.REGULATOR):
        stop = first + 1
    commanded = spec.place == injector.DRIVER and spec.index < len(study.model.inputs)
    size = -size if commanded and spec.kind in injector.NEGATED else size
    signed = spec.kind not in ("noise", "clipping", "upsets")
    table["size"] = size * step if spec.kind == "drift" else size if signed else size.clip(0)
    table["first"], table["stop"] = first, np.maximum(stop, first + 1)
    table["place"], table["index"], table["held"] = spec.place, spec.index, np.nan
    table["kind"], table["stream"] = CODE_OF[spec.kind], _stream_of(spec.name)
    table["revealed"] = spec.name in study.faults
    return table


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


def _variants(
    study: Study,
    specs: tuple[FaultSpec, ...],
    table: Records[ScheduledFault],
    chosen: dict[str, Floats],
) -> tuple[Floats, Records[PlantSegment]]:
    """The `segments` of each flight of `table` (flights, specs), or of one if all are the same."""
    names = [one.name for one in study.parameters]
    settings = [_value_of(one, chosen, len(table)).tolist() for one in study.parameters]
    changes = [
        [(one.source, float(f.size), int(f.first), int(f.stop)) for f in table.T[c, :]]
        for c, one in enumerate(specs)
        if one.place == injector.MATRICES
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
