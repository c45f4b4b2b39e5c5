"""What each flight draws, from the seed and its run's number alone: quantities, faults, plant."""

import functools
import hashlib
import math

import numpy as np
from scipy.special import ndtri

from trimtab.arrays import Floats
from trimtab.jit.random import bits_by_run
from trimtab.jit.records import Records
from trimtab.model.faults import CODE_OF, DELAY
from trimtab.simulation import injector
from trimtab.simulation.faults import first_samples
from trimtab.simulation.hardware import Hardware, Servo, SignalPath, new_hardware
from trimtab.simulation.injector import ScheduledFault
from trimtab.simulation.open_loop import sampled
from trimtab.simulation.plant import new_plant
from trimtab.studies import plants
from trimtab.studies.flight import Flights
from trimtab.studies.study import FaultSpec, Quantity, Scenario, Study


def draw_flights(study: Study, scenario: Scenario, seed: int, flights: range) -> Flights:
    plant, specs = study.plant, study.fault_specs(scenario)
    count, chosen = len(flights), values(study, scenario, seed, flights)
    table = injector.ScheduledFault.zeros(count, len(specs))
    for column, one in enumerate(specs):
        table[:, column] = _schedule(study, one, chosen, count)

    order = [c for c, one in enumerate(specs) if one.place != injector.MATRICES]
    order.sort(key=lambda c: injector.ORDER.index(specs[c].kind))
    faults = table.T[np.array(order, int)].T.copy()
    # Only the terms that a fault acts on keep their rows in a step matrix.
    n, m, p = len(plant.states), len(plant.sensors), len(plant.inputs)
    driven, every = faults["place"] == injector.DRIVER, len(plant.definition.faults) + n
    rows = np.union1d(np.arange(p + 1 + n + every * study.nonlinear), faults["index"][driven])
    faults["index"][driven] = np.searchsorted(rows, faults["index"][driven])
    terms = rows[p + 1 + n :] - (p + 1 + n)
    variants, told = plants.variants(study, _settings(study, specs, table, chosen), terms)
    when = np.column_stack(
        [sampled(one, plant.step, study.steps) for one in plant.definition.sensors]
    )

    most = max((len(specs[c].levels) for c in order), default=0)
    levels, chains = np.ones((len(order), most, 2)), np.ones((len(order), most + 1, most))
    for row, one in enumerate(specs[c] for c in order):
        size = len(one.levels)
        levels[row, :size], chains[row, [*range(size), -1], :size] = one.levels, one.chain
    ends = _saturation(study, chosen, count)
    return Flights(
        new_plant(variants, plant.step, study.travel.copy(), ends, when, len(terms)),
        _hardware(study, scenario, chosen, faults),
        injector.new_injector(m, len(rows), levels, chains),
        bits_by_run(seed, 0, np.arange(flights.start, flights.stop) % scenario.runs),
        faults,
        table["first"][:, : len(scenario.faults)].copy(),
        told,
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
    size = _in_steps(study, size) if spec.kind == "delay" else size
    if spec.period:
        table["period"] = (_value_of(spec.period, chosen, count) / step).clip(1e-9)
    if spec.phase:
        table["phase"] = np.radians(_value_of(spec.phase, chosen, count))
    signed = spec.kind not in ("noise", "coloured", "clipping", "upsets")
    table["size"] = size * step if spec.kind == "drift" else size if signed else size.clip(0)
    table["first"], table["stop"] = first, np.maximum(stop, first + 1)
    table["place"], table["index"], table["held"] = spec.place, spec.index, np.nan
    table["kind"], table["stream"] = CODE_OF[spec.kind], _stream_of(spec.name)
    table["revealed"] = spec.name in study.faults
    return table


def _in_steps(study: Study, delay: Floats) -> Floats:
    """A delay of whole steps, to within rounding, is whole. None outlasts the flight."""
    return np.round(delay / study.model.step, 9).clip(0, study.steps)


def _hardware(
    study: Study, scenario: Scenario, chosen: dict[str, Floats], faults: Records[ScheduledFault]
) -> Hardware:
    """Of each flight of `faults` (flights, F)."""
    model, count, point = study.model, len(faults), study.model.definition.point
    servos = Servo.zeros(count, len(model.inputs))
    paths = SignalPath.zeros(count, len(model.sensors))
    servos["gain"], servos["share"], servos["rate_limit"] = 1.0, 1.0, np.inf
    usual = np.nan_to_num([one.default for one in model.definition.inputs])
    servos["start"] = np.clip(point[len(model.states) : -1] if point else usual, *study.travel)
    given = [one for one in study.imperfections if one.part != "saturation"]
    for one in given:
        key, value = one.key, _value_of(one.quantity, chosen, count)[:, None]
        value = value if key == "gain" else value.clip(0)
        if key == "lag":
            key, value = "share", -np.expm1(-model.step / value.clip(1e-100))
        value = _in_steps(study, value) if key == "delay" else value
        value = value * model.step if key == "rate_limit" else value
        (servos if one.part == "actuators" else paths)[key][:, one.columns] = value
    servos["delay"] += scenario.delay
    servos["gain"] *= scenario.gain
    added = np.where(faults["kind"] == DELAY, faults["size"], 0.0).sum(axis=1).max()
    longest = added + max(servos["delay"].max(), paths["delay"].max())
    return new_hardware(servos, paths, longest, not (given or longest or scenario.gain != 1))


def _saturation(study: Study, chosen: dict[str, Floats], count: int) -> Floats:
    """Each state's lowest and highest value in each flight, as (flights, 2, n)."""
    ends = np.full((count, 2, len(study.plant.states)), np.inf)
    ends[:, 0] = -np.inf
    for one in (one for one in study.imperfections if one.part == "saturation"):
        value, (i,) = _value_of(one.quantity, chosen, count), one.columns
        if one.key == "either":
            ends[:, 0, i], ends[:, 1, i] = -value.clip(0), value.clip(0)
        else:
            ends[:, int(one.key == "highest"), i] = value
    return ends


def _settings(
    study: Study,
    specs: tuple[FaultSpec, ...],
    table: Records[ScheduledFault],
    chosen: dict[str, Floats],
) -> list[tuple[plants.Settings, plants.Steps]]:
    """The parameters of each flight of `table` (flights, specs), and the steps in them."""
    drawn = {one.name: _value_of(one, chosen, len(table)).tolist() for one in study.parameters}
    changed = [c for c, one in enumerate(specs) if one.place == injector.MATRICES]
    steps = table[["size", "first", "stop"]][:, changed].tolist()  # type: ignore[call-overload]
    return [
        (
            tuple((name, each[flight]) for name, each in drawn.items()),
            tuple(
                (specs[c].source, by, first, stop)
                for c, (by, first, stop) in zip(changed, steps[flight], strict=True)
            ),
        )
        for flight in range(len(table))
    ]
