"""A controller's arrays for a model and a goal, with the LQR of the healthy plant designed."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.control import workspace as at
from trimtab.control.allocation import null_moves
from trimtab.control.goal import Goal, reached
from trimtab.control.obstacles import check_stable
from trimtab.control.step import step
from trimtab.control.uncertainty import LEAST_SCALE, ModelErrors, model_errors, no_allowance
from trimtab.control.workspace import ControlArrays, GlrArrays, HypothesisBank, Regulator
from trimtab.detection.signals.clocked import ClockedSignal
from trimtab.detection.significance import HOUR, check_alarm_rate
from trimtab.estimation.assemble import suspects_of
from trimtab.jit.vectors import aligned_zeros, padded_length, padded_zeros
from trimtab.model import Model
from trimtab.model.definition import Uncertainty
from trimtab.model.linear_step import LinearStep, linear_step
from trimtab.model.problem import Suspect
from trimtab.model.reader import vary

MOST_STEPS = 10**6

_ROLES = {"sensor": at.SENSOR, "input": at.INPUT, "term": at.TERM, "parameter": at.PARAMETER}
_FAULT_STATES = 10  # that a filter has room for, at least
_MOST_ALARMS = 1000.0  # an hour
_CACHE = 2**20  # numbers, at most, in the cache of covariances
_NUDGE = 1e-6  # of a parameter, for its slopes
# Of the threshold: the χ² of a mean innovation that wakes the monitor, and that starts a GLR test
_WAKES, _TRIGGERS = 0.52, 0.45
_GROWS = 1.002  # in a step: a slower growth leaves time to confirm a fault
_USUAL_GAIN = 0.1  # of the uncertainty, where none is stated


@dataclass(frozen=True, eq=False)
class Options:
    """`horizon` is in steps, or 0 if infinite. With no `false_alarm`, no fault is looked for.

    An `uncertainty` of None is the model's, or else the usual one. `gate` is in standard
    deviations, or 0 for none. A `gain` (p, n) stands in for the LQR's.
    """

    horizon: int = 0
    false_alarm: float | None = None
    uncertainty: Uncertainty | None = None
    act: bool = True
    gate: float = 0.0
    gain: Floats | None = None


def suspects(model: Model) -> tuple[Suspect, ...]:
    """The sensors, the inputs, the declared faults, a term in each equation, and each estimate."""
    units = list(zip(model.states, model.definition.state_units, strict=True))
    per = "/s" if model.definition.continuous else ""
    terms = (Suspect("plant", name, "term", unit and unit + per) for name, unit in units)
    estimates = (Suspect("estimate", name, "term", unit) for name, unit in units)
    return (*suspects_of(model), *terms, *estimates)


def check_false_alarm(rate: float) -> None:
    check_alarm_rate(rate, 1e-100, _MOST_ALARMS)


def _restart(control: ControlArrays) -> None:
    step(control, np.zeros(0), np.zeros(0), True)


def assemble(
    model: Model,
    goal: Goal,
    options: Options,
    cached: int = 0,
    restart: Callable[[ControlArrays], None] = _restart,
) -> ControlArrays:
    """The covariances of the first `cached` samples are kept from one flight for the next.

    A caller that steps it in a kernel of its own gives that to `restart` it, to compile only one.

    The threshold is a union bound over the GLR's columns, each with P(χ² > t) ≤ exp(−t / 2).
    """
    plant, rate = linear_step(model), options.false_alarm
    n, m, p = len(model.states), len(model.sensors), len(model.inputs)
    f = _bank(model, None, n + min(2 * (m + p), _FAULT_STATES), cached)
    f.status["horizon"], f.status["gate"] = options.horizon, options.gate**2
    control = ControlArrays(f, f, _glr_arrays(f), _regulator(f, plant, goal, options))
    restart(control)
    gain = control.regulator.gains[f.status[0].entries - 1, :n, :p].T
    if options.gain is None:
        check_stable(
            model, plant, goal, control.regulator.healthy[0], None if options.horizon else gain
        )
    if rate is not None:
        check_false_alarm(rate)
        tests = 2 * len(f.effects) + n
        f.status["threshold"] = max(2 * math.log(tests * HOUR / (rate * model.step)), 12.0)
        usual = model.definition.uncertainty or Uncertainty(_USUAL_GAIN, model.step, None)
        errors = model_errors(model, plant, options.uncertainty or usual, gain, goal.actuators)
        size = n + len(errors.F) + min(2 * (m + p), _FAULT_STATES)
        monitor = _bank(model, errors, size, 0)._replace(signals=f.signals)
        monitor.status["acts"], monitor.status["room"] = (
            options.act,
            min(monitor.x.shape[1], f.x.shape[1] + len(errors.F)),
        )
        inputs = monitor.suspects[m : m + p]
        inputs["lowest"], inputs["highest"] = goal.limits
        inputs["rest"] = np.clip(_resting_inputs(model), *goal.limits)
        monitor.status["unstable"] = np.abs(np.linalg.eigvals(plant.F)).max() > _GROWS
        f.status["trigger"], monitor.status["trigger"] = _WAKES, _TRIGGERS
        control = control._replace(monitor=monitor, glr=_glr_arrays(monitor))
    # The first design filled in `healthy`; only the second can judge stabilisability by it.
    restart(control)
    return control


def _resting_inputs(model: Model) -> Floats:
    """Where the actuators start: at the operating point, or else at their defaults or zero."""
    point, defaults = model.definition.point, [one.default for one in model.definition.inputs]
    return np.asarray(np.nan_to_num(point[len(model.states) : -1] if point else defaults), float)


def _cache(steps: int, n: int, m: int, width: int) -> at.CovarianceCache:
    count = min(steps, _CACHE // (2 * n * padded_length(n) + (m + 1) * width))
    before, after = padded_zeros(2, count, n, n)
    before[:], joint = np.nan, aligned_zeros(count, m + 1, width)
    missing, steady = np.zeros((count, m), bool), np.zeros(count, bool)
    return at.CovarianceCache(missing, before, after, joint, steady)


def _step_of(model: Model, errors: ModelErrors | None) -> LinearStep:
    return errors.appended(linear_step(model)) if errors else linear_step(model)


def _bank(model: Model, errors: ModelErrors | None, size: int, cached: int) -> HypothesisBank:
    """With room for `size` states in a filter. The monitor's has the model's `errors`."""
    plant, physical, capacity = _step_of(model, errors), len(model.states), padded_length(size)
    (n, m), p, left = plant.H.shape, plant.inputs, plant.left
    known, width, count = (
        p + 1 + n,
        left + capacity,
        m + p + len(model.definition.faults) + physical,
    )
    f = HypothesisBank(
        status=at.ControlStatus.zeros(1),
        suspects=at.ControlSuspect.zeros(count + physical),
        signals=ClockedSignal.zeros(m),
        model_stages=aligned_zeros(2, known, width),
        model_noises=aligned_zeros(2, width, width),
        stages=aligned_zeros(2, known, width),
        noises=aligned_zeros(2, width, width),
        effects=aligned_zeros(count, width),
        slopes=aligned_zeros(count, known, width),
        hypotheses=at.HypothesisFilter.zeros(at.FILTERS),
        modes=at.FaultMode.zeros(at.FILTERS, count),
        x=aligned_zeros(at.FILTERS + at.HISTORY + 1, capacity),
        P=aligned_zeros(at.FILTERS + at.HISTORY + 1, capacity, capacity),
        samples=np.zeros((at.HISTORY, m + p)),
        matrix=aligned_zeros(p + 1 + capacity, width),
        joint=aligned_zeros(width, width),
        half=aligned_zeros(capacity + count, width),
        point=np.zeros(p + 1 + capacity),
        residual=aligned_zeros(width),
        inverse_sigma=aligned_zeros(width),
        whitened=aligned_zeros(width),
        updates=aligned_zeros(at.HISTORY if errors else 0, m + 2, width),
        means=np.zeros((len(at.SPANS), m + 1)),
        cache=_cache(cached, n, m, width),
        allowance=errors.allowance if errors else no_allowance(),
    )
    sizes = {"n": n, "physical": physical, "m": m, "p": p, "left": left, "suspects": count}
    for name, value in sizes.items():
        f.status[name] = value
    stage = plant.stage(capacity=capacity)
    for entry, one in enumerate((plant.first_stage(capacity), stage)):
        f.model_stages[entry], f.model_noises[entry] = one[:known], one[-n - m :].T @ one[-n - m :]
    f.x[-1, :n], f.P[-1, :n, :n] = plant.x0, plant.start.T @ plant.start
    f.effects[:m, :m], f.effects[m : m + p] = np.eye(m), stage[:p]
    f.effects[m + p :] = stage[known : known + count - m - p]
    f.slopes[np.arange(m), :, np.arange(m)] = stage[:known, :m].T
    f.slopes[m + np.arange(p), np.arange(p)] = stage[:p]
    _describe(model, plant, errors, f)
    return f


def _describe(
    model: Model, plant: LinearStep, errors: ModelErrors | None, f: HypothesisBank
) -> None:
    """Fill in each suspect's constants, and the step matrix's slope in each declared parameter."""
    definition, table, m = model.definition, f.suspects, len(model.sensors)
    known, others = f.slopes.shape[1], np.repeat([at.PLANT, at.ESTIMATE], len(model.states))
    table["role"] = [*(_ROLES[one.role] for one in suspects_of(model)), *others]
    table["caution"], table["unit"] = [one.caution for one in suspects(model)], 1.0
    table["tolerance"] = [one.tolerance for one in suspects(model)]
    table["noise"][:m] = np.square(plant.sensing).sum(axis=0)
    table["wrap"][:m] = [one.wrap for one in definition.sensors]
    f.signals["interval"] = [max(one.period / model.step, 1.0) for one in definition.sensors]
    for b, fault in enumerate(definition.faults, m + plant.inputs):
        if fault.parameter:
            table["unit"][b] = unit = abs(_value_of(model, fault.parameter)) or 1.0
            nudged = _step_of(vary(model, {fault.parameter: _NUDGE * unit}), errors)
            change = nudged.stage(capacity=f.x.shape[1])[:known] - f.model_stages[1]
            f.slopes[b] = change / (_NUDGE * unit)
    if errors:
        table["least_scale"] = LEAST_SCALE * errors.gain * table["unit"]
        table["least_scale"][:m] *= ~errors.exact


def _value_of(model: Model, parameter: str) -> float:
    from trimtab.model.scope import Scope  # It brings in pydantic, as a model's file already has.

    assert model.definition.file is not None, "only a file declares faults"
    return Scope(model.definition.file, {}).number(parameter)


def _glr_arrays(f: HypothesisBank) -> GlrArrays:
    (count, width), capacity = f.effects.shape, f.x.shape[1]
    columns = max(padded_length(2 * count - f.status[0].physical) + capacity, at.RIVALS)
    glr = GlrArrays(
        named=np.zeros((len(f.suspects), at.KINDS), np.int64),
        costs=np.zeros(at.HISTORY),
        excess=np.zeros(1),
        signatures=aligned_zeros(3, width, columns),
        information=aligned_zeros(capacity, columns),
        sums=aligned_zeros(5, max(columns, width)),
        errors=aligned_zeros(len(f.point), at.RIVALS),
    )
    glr.signatures[0, :, :count] = f.effects.T
    return glr


def _regulator(f: HypothesisBank, plant: LinearStep, goal: Goal, options: Options) -> Regulator:
    n, p = len(plant.F), plant.inputs
    inverse_R = np.divide(1.0, goal.weights[:p], out=np.zeros(p), where=goal.actuators)
    # NaN asks the first design to fill it in.
    healthy = np.array([np.where(goal.movable(plant), np.nan, np.inf), np.full(n, np.nan)])
    # A declared parameter may come to link two states that it does not link now.
    links = (plant.F != 0) | f.slopes[:, p + 1 :, plant.left :][:, :, :n].any(axis=0)
    counts = reached(links.T, goal.states > 0)
    given = padded_zeros(0 if options.gain is None else n, p)
    given[:, :p] = 0.0 if options.gain is None else options.gain.T
    return Regulator(
        weights=goal.states.copy(),
        inverse_R=inverse_R,
        limits=goal.limits.copy(),
        counts=counts,
        given=given,
        healthy=healthy,
        gains=padded_zeros(max(options.horizon, 1), 2 * n, p),
        sound_gains=padded_zeros(2 * n, p),
        null_moves=null_moves(plant.B[:p, counts], inverse_R),
        command=padded_zeros(p),
        work=padded_zeros(11, n, n),
        vectors=padded_zeros(3, max(plant.left + 2 * n, p)),
    )
