"""A model of either kind and its data, as a system to filter or a problem to diagnose."""

import math
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.estimation import diffuse, nonlinear
from trimtab.estimation.augmentation import AugmentedSystem, lay_out_linear, parameter_slopes
from trimtab.estimation.data import Measurements
from trimtab.estimation.extended_filter import HeldInputs
from trimtab.estimation.held import hold
from trimtab.estimation.passes import run_filter
from trimtab.model import Model
from trimtab.model.attitudes import angles_of
from trimtab.model.checks import as_floats
from trimtab.model.definition import Channel, DeclaredFault, Linear
from trimtab.model.problem import Problem, Suspect
from trimtab.model.system import Effects, System

# Of samples × states²: the smoother keeps several arrays of this many numbers.
MOST_NUMBERS = 2**30


def lay_out(
    model: Model, data: Measurements, held: HeldInputs, *, even: bool = False, exact: bool = False
) -> AugmentedSystem:
    """`even` promises that the samples are one step apart, which saves looking at their times.

    A diffuse state gets a very wide prior, unless the caller will treat it by the `exact` filter.
    """
    definition, samples = model.definition, len(data.time)
    if definition.samples not in (None, samples):
        raise TrimtabError(
            f"the 3-D matrices have {definition.samples} entries, but there are {samples} samples; "
            "give one entry a sample, though the last of the transition's is unused"
        )
    if samples * len(model.states) ** 2 > MOST_NUMBERS:
        raise TrimtabError(
            f"{samples:,} samples of {len(model.states)} states are past the limit of "
            f"{MOST_NUMBERS:,} for samples × states²; split the data"
        )
    if not isinstance(definition.form, Linear):
        return nonlinear.lay_out_nonlinear(model, definition.form, data, held)
    layout = lay_out_linear(
        model, definition.form, None if even else data.time, data.readings, held
    )
    if not definition.diffuse or (exact and not any(one.wrap for one in definition.sensors)):
        return nonlinear.unwrapped(model, layout)

    def widened(y: Floats) -> System:
        return diffuse.widened(layout.system, y, definition.diffuse, model.sensors)

    wide = widened(layout.y)
    y = nonlinear.unwrapped(model, replace(layout, system=wide._replace(x0=layout.system.x0))).y
    return replace(layout, y=y, system=layout.system if exact else widened(y))


def build_problem(
    model: Model, measurements: Measurements, along: Problem | None = None
) -> Problem:
    """The model over one segment of data, with its suspects: sensors, inputs, declared faults.

    A nonlinear model is linearised along its extended filter's estimates, and may raise `Diverged`.
    A parameter acts on the filter's estimate, or on that of `along`: the same problem, corrected.
    A stated uncertainty adds states after the model's own.
    """
    # It imports pydantic, which an autopilot's log does without.
    from trimtab.model.uncertain import with_errors

    given, model = model, with_errors(model)
    data = replace(
        measurements,
        readings=as_floats("readings", measurements.readings),
        inputs=as_floats("inputs", measurements.inputs),
    )
    held = hold(model, data.time, data.inputs, doubt_exact=True)
    layout = lay_out(model, data, held)
    effects, firsts = _effects(model, layout), model.definition.attitude_sensors
    if any(fault.parameter for fault in model.definition.faults):
        effects = _with_parameters(model, data.time, held, along or layout, effects)

    def rebuild(readings: Floats, inputs: Floats, slack: Floats | None) -> Problem:
        other = replace(data, angles=readings) if firsts else replace(data, readings=readings)
        return build_problem(given, replace(other, inputs=inputs, slack=slack))

    return Problem(
        time=data.time,
        system=layout.system,
        y=layout.y,
        readings=angles_of(data.readings, firsts) if data.angles is None else data.angles,
        inputs=data.inputs,
        effects=effects,
        suspects=tuple(_bounded(one, data.inputs) for one in suspects_of(model)),
        states=given.states,
        state_units=given.definition.state_units,
        rebuild=None if isinstance(model.definition.form, Linear) else rebuild,
        references=layout.references,
        uncertain=model is not given,
    )


def suspects_of(model: Model) -> tuple[Suspect, ...]:
    """The sensors, then the inputs, then the declared faults."""

    def suspect(part: Channel | DeclaredFault) -> Suspect:
        source = part.device or part.name
        base = Suspect(source, part.name, "term", part.unit, None, part.tolerance, part.advice)
        return replace(base, caution=part.caution)

    parts = model.definition
    sensors = [
        replace(suspect(one), role="sensor", column=i) for i, one in enumerate(parts.sensors)
    ]
    for j in parts.attitude_sensors:  # It has three angles, from an origin that means nothing.
        sensors[j] = replace(sensors[j], caution=math.inf)
        sensors[j : j + 4] = [replace(one, scalable=False) for one in sensors[j : j + 4]]
    return (
        *sensors,
        *(
            replace(suspect(one), role="input", column=i, noise=one.noise)
            for i, one in enumerate(parts.inputs)
        ),
        *(
            replace(
                suspect(one),
                role="parameter" if one.parameter else "term",
                sizes=one.sizes,
                lasts=one.lasts,
            )
            for one in parts.faults
        ),
    )


def _bounded(suspect: Suspect, inputs: Floats) -> Suspect:
    """A measured input's error is its reading less the truth, and both lie near its readings."""
    if suspect.noise == 0:
        return suspect
    widest = float(np.nanmax(np.abs(inputs[:, suspect.column])))
    return replace(suspect, limit=3 * widest + 30 * suspect.noise)


def _effects(model: Model, layout: AugmentedSystem) -> Effects:
    m, p, f = len(model.sensors), len(model.inputs), len(model.definition.faults)
    # An input that reads too high means that the truth, which drives the system, is lower.
    signs = np.array([-1.0] * p + [1.0] * f)[:, None]
    state = np.zeros((len(layout.B), m + p + f, layout.B.shape[1]))
    sensor = np.zeros((len(layout.D), m + p + f, m))
    state[:, m:] = signs * layout.B[:, :, : p + f].transpose(0, 2, 1)
    sensor[:, m:] = signs * layout.D[:, :, : p + f].transpose(0, 2, 1)
    sensor[:, :m] = np.eye(m)
    return Effects(layout.system.interval, state, sensor)


def _with_parameters(
    model: Model, time: Floats, held: HeldInputs, along: AugmentedSystem | Problem, effects: Effects
) -> Effects:
    form, n, samples = model.definition.form, len(model.states), len(time)
    trace, _ = run_filter(along.system, along.y, covariances=False, sensors=model.sensors)

    def slopes(states: Floats) -> tuple[Floats, Floats]:
        inputs = held.values.copy()
        inputs[:, held.tracked] -= states[:, states.shape[1] - len(held.tracked) :]
        if isinstance(form, Linear):
            return parameter_slopes(model, form, time, states[:, :n], inputs)
        absolute = along.references.mean(states[:, :n])
        return nonlinear.parameter_slopes(model, form, time, absolute, inputs)

    # An estimate that had seen the innovations it is tested against would raise false alarms.
    moved = slopes(trace.mean)[0]
    read = slopes(trace.mean - np.einsum("ki,kij->kj", trace.white, trace.gain))[1]
    first = len(model.sensors) + len(model.inputs)
    changed = [first + i for i, fault in enumerate(model.definition.faults) if fault.parameter]
    state, sensor = effects.state[effects.interval], effects.sensor
    state[:, changed, :n] = moved
    if read.any():
        sensor = np.repeat(sensor, samples // len(sensor), axis=0)
        sensor[:, changed] = read
    return Effects(np.arange(samples, dtype=np.int64), state, sensor)
