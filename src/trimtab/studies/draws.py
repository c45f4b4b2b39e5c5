"""What each flight draws, from the seed and its run's number alone: quantities, faults, plant."""

import functools
import hashlib
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from trimtab.arrays import Floats, Ints
from trimtab.jit.random import bits_by_run, keys_of
from trimtab.jit.records import Records
from trimtab.model.faults import CODE_OF
from trimtab.simulation import injector
from trimtab.simulation.faults import first_samples
from trimtab.simulation.hardware import ring_length
from trimtab.simulation.open_loop import sampled
from trimtab.simulation.plant import Plant
from trimtab.simulation.scheduled import Injector, Schedule, ScheduledFault
from trimtab.studies import plants
from trimtab.studies.flight import Flights, Layout
from trimtab.studies.study import FaultSpec, Quantity, Scenario, Study


class Drawn(NamedTuple):
    """R flights, which every design meets."""

    scenario: Scenario
    layout: Layout
    flights: Flights
    upsets: Records[ScheduledFault]  # (R, those of the faults that strike the computer)
    onsets: Ints  # (R, the scenario's faults): their first samples
    settings: plants.Settings


def draw_flights(study: Study, scenario: Scenario, seed: int, flights: range) -> Drawn:
    specs, count = study.fault_specs(scenario), len(flights)
    chosen = values(study, scenario, seed, flights)
    keys = bits_by_run(seed, 0, np.arange(flights.start, flights.stop) % scenario.runs)
    table = ScheduledFault.zeros(count, len(specs))
    for column, one in enumerate(specs):
        table[:, column] = _schedule(study, one, chosen, keys)
    order = sorted(range(len(specs)), key=lambda c: injector.ORDER.index(specs[c].kind))
    faults, upsets, changes = (
        table.T[np.array([c for c in order if specs[c].place in places], int)].T.copy()
        for places in (range(injector.DRIVER + 1), injector.CELLS, [injector.MATRICES])
    )
    drawn = np.array([_value_of(one, chosen, count) for one in study.parameters])
    settings = plants.Settings(drawn.reshape(-1, count).T, changes)
    plant, constants, variants = plants.variants(study, settings)
    layout = _layout(study, scenario, plant, constants.shape[1])
    given = np.zeros(count, layout.given(faults.shape[1]))
    given["key"], given["faults"], given["ends"] = keys, faults, _saturation(study, chosen, count)
    longest = _fit_hardware(study, scenario, chosen, given)
    read = [sampled(one, study.plant.step, study.steps) for one in study.plant.definition.sensors]
    shared = Flights(
        runs=count,
        given=given,
        words=given.itemsize // 8,
        schedule=_shared_schedule(
            [specs[c] for c in order if specs[c].place not in injector.CELLS]
        ),
        constants=constants,
        variants=variants,
        segments=variants.shape[1],
        travel=study.travel.T.copy(),
        unread=np.where(np.column_stack(read), 0.0, np.nan),
        ring=ring_length(longest),
    )
    onsets = table["first"][:, : len(scenario.faults)].astype(np.int64)
    return Drawn(scenario, layout, shared, upsets, onsets, settings)


def _layout(study: Study, scenario: Scenario, plant: Plant, constants: int) -> Layout:
    """As far as it can, it serves all of a study's scenarios, so that they share one program."""
    kinds = {(one.place, CODE_OF[one.kind]) for one in study.all_faults}
    tells = any(one.kind == "ideal" for one in study.designs)
    scored = (study.weights > 0) | np.isfinite(study.bounds)
    scored[[one.place for one in study.indices if one.place >= 0]] = True
    p, places = len(study.model.inputs), tuple(study.places.tolist())
    parts = {one.part for one in study.imperfections}
    late = scenario.delay or any(one.kind == "delay" for one in study.fault_specs(scenario))
    varied = study.parameters or any(place == injector.MATRICES for place, _ in kinds)
    return Layout(
        plant,
        Injector(plant.sensors, plant.drivers, tuple(sorted(kinds)), tells),
        p,
        places,
        tuple(np.flatnonzero(scored).tolist()),
        saturates="saturation" in parts,
        perfect=not (parts - {"saturation"} or late or scenario.gain != 1),
        varied=constants if varied else 0,
    )


def _shared_schedule(specs: Sequence[FaultSpec]) -> Schedule:
    most = max((len(one.levels) for one in specs), default=0)
    levels, chains = np.ones((len(specs), most, 2)), np.ones((len(specs), most + 1, most))
    for row, one in enumerate(specs):
        size = len(one.levels)
        levels[row, :size], chains[row, [*range(size), -1], :size] = one.levels, one.chain
    return Schedule(len(specs), most, levels, chains)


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
    study: Study, spec: FaultSpec, chosen: dict[str, Floats], keys: NDArray[np.uint64]
) -> Records[ScheduledFault]:
    """One fault in each of the flights that have these keys, as the injector takes it."""
    step, count, table = study.model.step, len(keys), ScheduledFault.zeros(len(keys))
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
    size = _in_steps(study, size) if spec.kind == "delay" else size
    if spec.period:
        table["period"] = (_value_of(spec.period, chosen, count) / step).clip(1e-9)
    if spec.phase:
        table["phase"] = np.radians(_value_of(spec.phase, chosen, count))
    signed = spec.kind not in ("noise", "coloured", "clipping", "upsets")
    table["size"] = size * step if spec.kind == "drift" else size if signed else size.clip(0)
    table["first"], table["stop"] = first, np.maximum(stop, first + 1)
    table["place"], table["index"], table["held"] = spec.place, spec.index, np.nan
    table["kind"], table["key"] = CODE_OF[spec.kind], keys_of(keys, _stream_of(spec.name))
    if spec.place == injector.DRIVER and not commanded:
        p = len(study.model.inputs)
        table["index"] = p + study.terms.index(spec.index - p)
    table["revealed"] = spec.name in study.faults
    return table


def _in_steps(study: Study, delay: Floats) -> Floats:
    """A delay of whole steps, to within rounding, is whole. None outlasts the flight."""
    return np.round(delay / study.model.step, 9).clip(0, study.steps)


def _fit_hardware(
    study: Study, scenario: Scenario, chosen: dict[str, Floats], given: NDArray[np.void]
) -> float:
    """Fill in the flights' servos and signal paths. Returns the longest delay, in steps."""
    model, count, point = study.model, len(given), study.model.definition.point
    servos, paths, faults = given["servos"], given["paths"], given["faults"]
    servos["gain"], servos["share"], servos["rate_limit"] = 1.0, 1.0, np.inf
    usual = np.nan_to_num([one.default for one in model.definition.inputs])
    servos["start"] = np.clip(point[len(model.states) : -1] if point else usual, *study.travel)
    for one in (one for one in study.imperfections if one.part != "saturation"):
        key, value = one.key, _value_of(one.quantity, chosen, count)[:, None]
        value = value if key == "gain" else value.clip(0)
        if key == "lag":
            key, value = "share", -np.expm1(-model.step / value.clip(1e-100))
        value = _in_steps(study, value) if key == "delay" else value
        value = value * model.step if key == "rate_limit" else value
        (servos if one.part == "actuators" else paths)[key][:, one.columns] = value
    servos["delay"] += scenario.delay
    servos["gain"] *= scenario.gain
    added = np.where(faults["kind"] == CODE_OF["delay"], faults["size"], 0.0).sum(axis=1).max()
    return float(added + max(servos["delay"].max(), paths["delay"].max()))


def _saturation(study: Study, chosen: dict[str, Floats], count: int) -> Floats:
    """Each state's lowest and highest value in each flight, as (flights, 2 n)."""
    ends = np.full((count, 2, len(study.plant.states)), np.inf)
    ends[:, 0] = -np.inf
    for one in (one for one in study.imperfections if one.part == "saturation"):
        value, (i,) = _value_of(one.quantity, chosen, count), one.columns
        if one.key == "either":
            ends[:, 0, i], ends[:, 1, i] = -value.clip(0), value.clip(0)
        else:
            ends[:, int(one.key == "highest"), i] = value
    return ends.mT.reshape(count, -1)
