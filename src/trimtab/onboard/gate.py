"""The gate of a filter whose gains are stored or scheduled, and which so has no covariance.

Its limits are worked out beforehand, from the variance H P⁻ Hᵀ + R that those gains give. They
narrow in a few stairs with a sensor's *age*, its number of readings, as the filter settles.

Such a gate cannot widen when the estimate is wrong, as after an upset or an outage, and would shut
the sensor out for good. So each sensor has *strikes*, one more for a reading outside the limit and
one fewer for a reading inside. Readings are left out only while those are under `PATIENCE`.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.onboard import multirate
from trimtab.onboard.cells import GATE, Cell
from trimtab.onboard.riccati import LinearPlant
from trimtab.onboard.trace import Routine, Scalar
from trimtab.onboard.words import parse_word

PATIENCE = 5  # readings
COUNTS = ("strikes", "age")
_WORD = "twos:24:0"  # Float32 holds all its values.
_RUN_IN, _MOST_STAIRS = 1000, 8  # The first is in steps.
_SLACK = 1.1  # A standard deviation may be this much over its stair's.


class Stair(NamedTuple):
    """The `limit` on an innovation, from the sensor's reading number `age` on."""

    age: int
    limit: float


def count_cells(sensors: tuple[str, ...]) -> tuple[Cell, ...]:
    return tuple(
        Cell(f"{GATE}.{sensor}.{count}", GATE, (j, k), parse_word(_WORD), False)
        for j, sensor in enumerate(sensors)
        for k, count in enumerate(COUNTS)
    )


def stairs(plant: LinearPlant, gains: Floats, gate: float) -> list[list[Stair]]:
    """Each sensor's. Of the `gains` (T, n, m), the last serves all later steps."""
    model = plant.model
    longest = max(one.period for one in model.definition.sensors) / model.step
    present = multirate.due(model, max(len(gains), _RUN_IN, round(8 * longest)))
    predicted, variances = model.definition.P0, np.zeros(present.shape)
    for k, row in enumerate(present):
        variances[k] = np.diag(plant.innovation_covariance(predicted))
        predicted = plant.predicted(plant.updated(predicted, gains[min(k, len(gains) - 1)] * row))
    pairs = zip(variances.T, present.T, strict=True)
    return [_over(gate * np.sqrt(variance[read])) for variance, read in pairs]


def _over(limits: Floats) -> list[Stair]:
    """Stairs that lie over these limits, one for each reading."""
    highest = np.maximum.accumulate(limits[::-1])[::-1]  # from each reading on
    settled = float(highest[-math.ceil(len(limits) / 8)])
    ratio = max((highest[0] / settled) ** (1 / _MOST_STAIRS), 2.0)
    powers = np.ceil(np.log(np.maximum(highest / (_SLACK * settled), 1.0)) / math.log(ratio))
    _, ages = np.unique(-powers, return_index=True)
    return [Stair(int(age), float(highest[age]) if powers[age] else settled) for age in ages]


def admit(code: Routine, j: int, present: Scalar, z: Scalar, limits: list[Stair]) -> Scalar:
    """Whether to use the innovation `z` of sensor j."""

    def named(name: str, value: Scalar) -> Scalar:
        code.names[code.number(value)] = f"{name}{j}"
        return value

    def both(name: str, flag: Scalar, low: Scalar, high: Scalar) -> Scalar:
        return named(name, code.apply("and", flag, code.apply("<", low, high)))

    strikes, age = (named(name, code.load(GATE, j, k)) for k, name in enumerate(COUNTS))
    limit: Scalar = limits[0].limit
    for stair in limits[1:]:
        limit = named("limit", code.select(code.apply("<", age, stair.age), limit, stair.limit))
    inside = both("inside", code.apply("<", -limit, z), z, limit)
    wild = named("wild", code.apply("and", present, code.apply("not", inside)))
    gated = both("gated", wild, strikes, PATIENCE)
    code.gated.append(gated.number)
    fewer = code.select(both("falls", present, 0, strikes), strikes - 1, strikes)
    rises = both("rises", wild, strikes, 2 * PATIENCE)
    code.store(GATE, (j, 0), code.select(rises, strikes + 1, fewer))
    young = both("young", present, age, limits[-1].age)  # A store also mends the three copies.
    code.store(GATE, (j, 1), code.select(young, age + 1, age))
    return code.apply("and", present, code.apply("not", gated))
