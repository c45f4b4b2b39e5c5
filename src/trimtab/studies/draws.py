"""Each run's random and swept quantities, from the seed and the run's number alone."""

import hashlib
import math
from functools import partial

import numpy as np
from scipy.special import ndtri

from trimtab.arrays import Floats
from trimtab.jit.random import bits_by_run
from trimtab.jit.records import Records
from trimtab.model.faults import CODE_OF
from trimtab.simulation import injector
from trimtab.simulation.faults import first_samples
from trimtab.simulation.injector import ScheduledFault
from trimtab.studies.study import FaultSpec, Quantity, Scenario, Study


def stream_of(name: str) -> int:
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
            bits = bits_by_run(seed, stream_of(one.name), runs)
            share = ((bits >> np.uint64(12)) + 0.5) * 2.0**-52  # strictly between 0 and 1
            a, b = one.numbers
            chosen[one.name] = a + (b * ndtri(share) if one.law == "normal" else (b - a) * share)
    return dict(reversed(chosen.items()))


def value_of(one: Quantity, chosen: dict[str, Floats], count: int) -> Floats:
    return np.full(count, one.numbers[0]) if one.law == "fixed" else chosen[one.name]


def schedule(
    study: Study, spec: FaultSpec, chosen: dict[str, Floats], count: int
) -> Records[ScheduledFault]:
    """One fault in each of `count` flights, as the injector takes it."""
    step, table = study.model.step, ScheduledFault.zeros(count)
    sample = partial(first_samples, step=step, most=study.steps)
    start, size = value_of(spec.start, chosen, count), value_of(spec.size, chosen, count)
    first = np.minimum(sample(start), study.steps - 1)
    stop = np.full(count, study.steps)
    if spec.end:
        stop = sample(value_of(spec.end, chosen, count))
    elif spec.lasts:
        stop = sample(start + value_of(spec.lasts, chosen, count))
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
    table["kind"], table["stream"] = CODE_OF[spec.kind], stream_of(spec.name)
    table["revealed"] = spec.name in study.faults
    return table
