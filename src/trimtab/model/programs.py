"""A nonlinear model's generated source, compiled for the kernels to call."""

import functools

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.jit.addresses import compile_source
from trimtab.model.definition import Nonlinear, Program
from trimtab.model.flow import Equations, StateEquations, address_of_advance
from trimtab.model.model import Model
from trimtab.notify import progress

MOST_EXTRA_STEPS = 10**7  # Taken across gaps in the data.


def motion_of(model: Model, form: Nonlinear) -> StateEquations:
    equations = _equations(form.motion, len(model.states))
    return StateEquations(equations, model.definition.continuous, model.step, address_of_advance())


def sensing_of(model: Model, form: Nonlinear) -> Equations:
    return _equations(form.sensing, len(model.sensors))


def check_gaps(model: Model, lengths: Floats) -> None:
    """Refuse intervals that would take too long to integrate, one step at a time."""
    steps = float(lengths.sum()) / (model.step if model.definition.continuous else 1.0)
    if steps - len(lengths) > MOST_EXTRA_STEPS:
        raise TrimtabError(
            f"{model.definition.origin}: the data span {steps:.3g} steps of {model.step:g} s, too "
            'many for a nonlinear model; check "step" and the unit of time, or split the log'
        )


def _equations(program: Program, rows: int) -> Equations:
    """With constants of its own, since the time is written into them."""
    return Equations(_address(program.source), program.constants.copy(), rows, program.noises)


@functools.cache
def _address(source: str) -> int:
    """The source is Trimtab's own: `generate` puts nothing from a model file into it."""
    progress("Preparing the model's equations")
    return int(compile_source(source, "evaluate").address)
