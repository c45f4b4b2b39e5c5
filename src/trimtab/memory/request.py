"""The arguments of `budget`, checked and put into the units of the simulation."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.model.checks import as_floats, choice, positive
from trimtab.model.definition import Linear
from trimtab.onboard.cells import ALL, Cell, assign
from trimtab.onboard.design import Design, Flight
from trimtab.onboard.protection import PROTECTIONS, Plan
from trimtab.onboard.riccati import LinearPlant, plant_of
from trimtab.simulation.open_loop import given_inputs

Inputs = ArrayLike | Mapping[str, ArrayLike] | None

DEFAULT_STEPS, MOST_STEPS = 1000, 1_000_000
_LOSSES = (1e-20, 1e6)


def share(name: str, value: object) -> float:
    number = as_floats(name, value)
    if number.ndim or not 0 <= float(number) <= 1:
        raise TrimtabError(f"{name}: expected a share from 0 to 1, not {value}; for 5%, write 0.05")
    return float(number)


def loss_of(design: Design, value: float) -> float:
    loss = positive("loss", value)
    if design.bound and loss >= 1:
        raise TrimtabError("loss: with a bound this is a chance, so it must be below 1")
    if not _LOSSES[0] <= loss <= _LOSSES[1]:
        raise TrimtabError(
            f"loss: expected a fraction from {_LOSSES[0]:g} to {_LOSSES[1]:g}, not {value}; "
            "for 10%, write 0.1"
        )
    return loss


def steps_in(name: str, seconds: float, step: float) -> int:
    steps = positive(name, seconds) / step
    if not 0.5 < steps <= MOST_STEPS:
        raise TrimtabError(
            f"{name}: {seconds:g} s is {steps:.3g} steps of {step:g} s; "
            f"give from 1 to {MOST_STEPS:,} steps, in seconds"
        )
    return round(steps)


def mission_steps(seconds: float | None, step: float) -> int:
    return DEFAULT_STEPS if seconds is None else steps_in("mission", seconds, step)


def state_names(model: Model) -> list[str]:
    """The states that can be judged. In place of an attitude's w stands the whole attitude."""
    attitudes = model.definition.attitudes
    return [one.removesuffix("_w") if j in attitudes else one for j, one in enumerate(model.states)]


def judged(model: Model, state: str) -> int:
    names = list(model.states) if state in model.states else state_names(model)
    return names.index(choice("state", state, names))


def plant(model: Model, inputs: Inputs, steps: int) -> LinearPlant | Flight:
    """In a flight, an input that is not given has its default, or else is zero."""
    if isinstance(model.definition.form, Linear):
        if inputs is not None:
            raise TrimtabError(
                "inputs: a linear filter is budgeted with its inputs at zero; leave them out"
            )
        return plant_of(model)
    channels = model.definition.inputs
    usual = {one.name: one.default for one in channels if not np.isnan(one.default)}
    if inputs is None or isinstance(inputs, Mapping):
        inputs = {**usual, **(inputs or {})}
    values = given_inputs(model, inputs, steps)
    return Flight(model, values[:1] if (values == values[0]).all() else values)


def cell_names(cells: object) -> list[str]:
    return [name.strip() for text in texts("cells", cells) for name in text.split(",")]


def texts(name: str, value: object) -> list[str]:
    """One text, or several."""
    items = list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]
    if not all(isinstance(item, str) for item in items):
        raise TrimtabError(f"{name}: expected text, or a list of texts, not {value!r}")
    return [str(item).strip() for item in items]


def by_cell(name: str, value: str | Mapping[str, str]) -> dict[str, str]:
    """One text for all cells, or a text for each of some."""
    given = dict(value) if isinstance(value, Mapping) else {ALL: value}
    if not all(isinstance(item, str) for pair in given.items() for item in pair):
        raise TrimtabError(f"{name}: expected text, or a dictionary of texts, not {value!r}")
    return given


def scrub_steps(design: Design, seconds: float | None) -> int | None:
    if seconds is None:
        return None
    if not design.scrubbable:
        raise TrimtabError(
            'scrub: there is nothing to scrub; it helps only against "persistent" upsets in '
            "constants or in a gain that is not computed"
        )
    return steps_in("scrub", seconds, design.model.step)


def plan_of(
    exposed: Sequence[Cell], protect: str | Mapping[str, str] | None, scrub: int | None
) -> Plan:
    given = by_cell("protect", protect or {})
    checked = {cells: choice("protect", one, PROTECTIONS) for cells, one in given.items()}
    names = [cell.name for cell in exposed]
    chosen = assign("protect", checked, names)
    return Plan(tuple(chosen.get(name, "none") for name in names), scrub)
