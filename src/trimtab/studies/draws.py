"""What chance and the sweeps decide for each run, from the seed and the run's number alone."""

import hashlib
import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from trimtab.arrays import Floats, Ints
from trimtab.control.loop import world
from trimtab.control.loop.world import Records
from trimtab.studies.study import PARAMETER, Mishap, Quantity, Scenario, Study


def stream_of(name: str) -> int:
    """By name, so that a fault has the same draws whatever else is in the study."""
    return int.from_bytes(hashlib.sha256(name.encode()).digest()[:6], "little") + 1


def bits(seed: int, stream: int, runs: Ints) -> NDArray[np.uint64]:
    """64 random bits for each of the `runs`."""
    first = int(runs.min())
    generator = np.random.Philox(counter=first, key=np.array([seed, stream], np.uint64))
    raw: NDArray[np.uint64] = generator.random_raw(4 * (int(runs.max()) - first + 1))
    return raw[4 * (runs - first)]


def values(study: Study, scenario: Scenario, seed: int, flights: range) -> dict[str, Floats]:
    """Each quantity in each of these flights. The last sweep changes fastest."""
    point, runs = np.divmod(np.arange(flights.start, flights.stop), scenario.runs)
    chosen = {}
    for one in reversed(study.quantities(scenario)):
        if one.law == "sweep":
            point, place = np.divmod(point, len(one.numbers))
            chosen[one.name] = np.array(one.numbers)[place]
        elif one.law != "fixed":
            share = ((bits(seed, stream_of(one.name), runs) >> np.uint64(12)) + 0.5) * 2.0**-52
            a, b = one.numbers
            chosen[one.name] = a + (b * ndtri(share) if one.law == "normal" else (b - a) * share)
    return dict(reversed(chosen.items()))


def value_of(one: Quantity, chosen: dict[str, Floats], count: int) -> Floats:
    return np.full(count, one.numbers[0]) if one.law == "fixed" else chosen[one.name]


def records(study: Study, mishap: Mishap, chosen: dict[str, Floats], count: int) -> Records:
    """A mishap in each of `count` flights, as the kernel takes it."""
    step, table = study.model.step, np.zeros(count, world.FAULT)

    def sample(seconds: Floats) -> Ints:
        ratio = seconds / step * (1 - 4 * np.finfo(float).eps)
        return np.ceil(np.clip(ratio, 0, study.steps)).astype(np.int64)

    start, size = value_of(mishap.start, chosen, count), value_of(mishap.size, chosen, count)
    first = np.minimum(sample(start), study.steps - 1)
    stop = np.full(count, study.steps)
    if mishap.end:
        stop = sample(value_of(mishap.end, chosen, count))
    elif mishap.lasts:
        stop = sample(start + value_of(mishap.lasts, chosen, count))
    elif mishap.kind == "spike":
        sensor = mishap.place == world.READING
        period = study.model.definition.sensors[mishap.index].period if sensor else 0.0
        stop = first + max(math.ceil(period / step - 1e-9), 1)
    elif mishap.kind == "upset" and not (study.persistent and mishap.place == world.REGULATOR):
        stop = first + 1
    commanded = mishap.place == world.DRIVER and mishap.index < len(study.model.inputs)
    if commanded and mishap.kind in ("scale", "bias", "drift", "spike"):
        size = -size  # The file gives command minus delivery, and the kernel adds to the command.
    signed = mishap.kind not in ("noise", "clipping", "upsets")
    table["size"] = size * step if mishap.kind == "drift" else size if signed else size.clip(0)
    table["first"], table["stop"] = first, np.maximum(stop, first + 1)
    table["place"], table["index"], table["held"] = mishap.place, mishap.index, np.nan
    table["kind"] = -1 if mishap.place == PARAMETER else world.KINDS.index(mishap.kind)
    table["told"], table["stream"] = mishap.name in study.faults, stream_of(mishap.name)
    return table
