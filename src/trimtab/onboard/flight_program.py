"""An extended filter, its upset-free twin and their true flight, as one program.

No filter is known to be the best for a nonlinear model. So the errors are scored against the truth
itself, and the growth is the plain difference of their squares.
"""

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.onboard import instructions as op
from trimtab.onboard.assembler import ONE, ZERO, Assembler
from trimtab.onboard.cells import ESTIMATE
from trimtab.onboard.design import FlightDesign
from trimtab.onboard.equations import Equations
from trimtab.onboard.lowering import call
from trimtab.onboard.program import TargetWriter, finish, looked_up
from trimtab.onboard.trace import Routine
from trimtab.onboard.truth import ARITHMETIC, Truth, first_step
from trimtab.simulation.open_loop import sampled


def assemble_flight(design: FlightDesign) -> op.FilterProgram:
    """As `assemble`. Each window starts from the prior, at a random step of the mission."""
    code, model, target = Assembler(), design.model, design.target
    assert target is not None, "an extended filter is always a target's"
    truth, m, p = Truth(model, Equations(model)), len(model.sensors), len(model.inputs)
    filters = TargetWriter(code, design, True), TargetWriter(code, design, False)
    for one in filters:
        one.start(code.constant(target.values[ESTIMATE][:, None]))
    rows = {"states": _run(code, truth.start(), {}), "held": code.variable(np.zeros((p, 1)))}
    first = _run(code, first_step((design.windows - 1) * design.steps), {})
    loop, table = len(code.instructions), _table(design)

    step, rows["inputs"], rows["gaps"] = np.split(looked_up(code, (len(table.T), 1), 0), [1, 1 + p])
    step, seconds = code.add(first, step), code.constant(np.array([[model.step]]))
    rows["time"] = code.product(step, seconds)
    readings, inputs = np.split(_run(code, truth.sense(), rows), [m])
    code.copy(inputs, rows["held"])
    given = {"inputs": inputs, "time": filters[0].lowering.time(step.item())}
    errors, error = [], truth.error(design.state)
    for one in filters:
        one.update(readings, given)
        errors.append(_run(code, error, rows | {"mean": one.mean()}).item())
        one.predict(given=given)
    code.emit(op.SCORE, errors[0], errors[1], ZERO)
    code.copy(_run(code, truth.move(), rows), rows["states"])
    return finish(code, loop, table, filters, errors)


def _run(code: Assembler, routine: Routine, rows: dict[str, Ints]) -> Ints:
    """One of the truth's, on fresh draws. Returns its outputs as a column."""
    given = (line.detail for _, line in routine.needed() if line.operation == "argument")
    count = max((index + 1 for name, index in given if name == "draws"), default=0)
    draws = code.variable(np.zeros((count + count % 2, 1)))
    for one, other in draws.reshape(-1, 2):
        code.emit(op.NORMAL, one, other, ONE, ONE)
    return call(code, routine, ARITHMETIC, rows | {"draws": draws})


def _table(design: FlightDesign) -> Floats:
    """For each step: its number, the true inputs, and the gaps of the sensors and the inputs."""
    definition, steps = design.model.definition, np.arange(design.steps)
    channels = (*definition.sensors, *definition.inputs)
    due = np.transpose([sampled(one, design.model.step, design.steps) for one in channels])
    inputs = design.plant.inputs[np.minimum(steps, len(design.plant.inputs) - 1)]
    return np.ascontiguousarray(np.column_stack([steps, inputs, np.where(due, 0.0, np.nan)]))
