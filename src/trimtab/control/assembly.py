"""A controller's arrays for a model and a goal, with the LQR of the healthy plant designed."""

import math

import numpy as np

from trimtab.control import workspace as at
from trimtab.control.goal import Goal
from trimtab.control.step import step
from trimtab.control.workspace import ControlArrays, GlrArrays, HypothesisBank, Regulator
from trimtab.detection.signals.clocked import ClockedSignal
from trimtab.detection.significance import HOUR, check_alarm_rate
from trimtab.errors import TrimtabError
from trimtab.estimation.assemble import suspects_of
from trimtab.jit.vectors import aligned_zeros, padded_length, padded_zeros
from trimtab.model import Model
from trimtab.model.linear_step import LinearStep, linear_step
from trimtab.model.problem import Suspect
from trimtab.model.reader import vary

MOST_STEPS = 10**6

_ROLES = {"sensor": at.SENSOR, "input": at.INPUT, "term": at.TERM, "parameter": at.PARAMETER}
_FAULT_STATES = 10  # that a filter has room for, at least
_MOST_ALARMS = 1000.0  # an hour
_CACHE = 2**20  # numbers, at most, in the cache of covariances
_NUDGE = 1e-6  # of a parameter, for its slopes


def suspects(model: Model) -> tuple[Suspect, ...]:
    """The sensors, the inputs, the declared faults, a term in each equation, and each estimate."""
    units = list(zip(model.states, model.definition.state_units, strict=True))
    per = "/s" if model.definition.continuous else ""
    terms = (Suspect("plant", name, "term", unit and unit + per) for name, unit in units)
    estimates = (Suspect("estimate", name, "term", unit) for name, unit in units)
    return (*suspects_of(model), *terms, *estimates)


def check_false_alarm(rate: float) -> None:
    check_alarm_rate(rate, 1e-100, _MOST_ALARMS)


def assemble(
    model: Model, goal: Goal, horizon: int, false_alarm: float | None, cached: int = 0
) -> ControlArrays:
    """`horizon` is in steps, or 0 if infinite. With no `false_alarm`, no fault is looked for.

    The threshold is a union bound over the GLR's columns, each with P(χ² > t) ≤ exp(−t / 2).
    The covariances of the first `cached` samples are kept from one flight for the next.
    """
    plant = linear_step(model)
    f = _bank(model, plant, cached)
    f.status["horizon"] = horizon
    if false_alarm is not None:
        check_false_alarm(false_alarm)
        tests = 2 * len(f.effects) + len(model.states)
        f.status["threshold"] = max(2 * math.log(tests * HOUR / (false_alarm * model.step)), 12.0)
    control = ControlArrays(f, _glr_arrays(f), _regulator(plant, goal, horizon))
    step(control, np.zeros(0), np.zeros(0), True)
    _check_stable(model, plant, goal, control)
    # The first design filled in `healthy`; only the second can judge stabilisability by it.
    step(control, np.zeros(0), np.zeros(0), True)
    return control


def _cache(steps: int, n: int, m: int, width: int) -> at.CovarianceCache:
    count = min(steps, _CACHE // (2 * n * padded_length(n) + (m + 1) * width))
    before, after = padded_zeros(2, count, n, n)
    before[:], joint = np.nan, aligned_zeros(count, m + 1, width)
    missing, steady = np.zeros((count, m), bool), np.zeros(count, bool)
    return at.CovarianceCache(missing, before, after, joint, steady)


def _bank(model: Model, plant: LinearStep, cached: int) -> HypothesisBank:
    (n, m), p, left = plant.H.shape, plant.inputs, plant.left
    capacity = padded_length(n + min(2 * (m + p), _FAULT_STATES))
    known, width, count = p + 1 + n, left + capacity, m + p + len(model.definition.faults) + n
    f = HypothesisBank(
        status=at.ControlStatus.zeros(1),
        suspects=at.ControlSuspect.zeros(count + n),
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
        half=aligned_zeros(capacity, width),
        point=np.zeros(p + 1 + capacity),
        residual=aligned_zeros(width),
        inverse_sigma=aligned_zeros(width),
        whitened=aligned_zeros(width),
        cache=_cache(cached, n, m, width),
    )
    for name, value in {"n": n, "m": m, "p": p, "left": left, "suspects": count}.items():
        f.status[name] = value
    stage = plant.stage(capacity=capacity)
    for entry, one in enumerate((plant.first_stage(capacity), stage)):
        f.model_stages[entry], f.model_noises[entry] = one[:known], one[-n - m :].T @ one[-n - m :]
    f.x[-1, :n], f.P[-1, :n, :n] = plant.x0, model.definition.P0
    f.effects[:m, :m], f.effects[m : m + p] = np.eye(m), stage[:p]
    f.effects[m + p :] = stage[known : known + count - m - p]
    f.slopes[np.arange(m), :, np.arange(m)] = stage[:known, :m].T
    f.slopes[m + np.arange(p), np.arange(p)] = stage[:p]
    _describe(model, plant, f)
    return f


def _describe(model: Model, plant: LinearStep, f: HypothesisBank) -> None:
    """Fill in each suspect's constants, and the step matrix's slope in each declared parameter."""
    definition, table, m = model.definition, f.suspects, len(model.sensors)
    known, others = f.slopes.shape[1], np.repeat([at.PLANT, at.ESTIMATE], len(plant.F))
    table["role"] = [*(_ROLES[one.role] for one in suspects_of(model)), *others]
    table["caution"], table["unit"] = [one.caution for one in suspects(model)], 1.0
    table["noise"][:m] = np.square(plant.sensing).sum(axis=0)
    table["wrap"][:m] = [one.wrap for one in definition.sensors]
    f.signals["noisy"] = table["noise"][:m] > 0
    f.signals["interval"] = [max(one.period / model.step, 1.0) for one in definition.sensors]
    for b, fault in enumerate(definition.faults, m + plant.inputs):
        if fault.parameter:
            table["unit"][b] = unit = abs(_value_of(model, fault.parameter)) or 1.0
            nudged = linear_step(vary(model, {fault.parameter: _NUDGE * unit}))
            change = nudged.stage(capacity=f.x.shape[1])[:known] - f.model_stages[1]
            f.slopes[b] = change / (_NUDGE * unit)


def _value_of(model: Model, parameter: str) -> float:
    from trimtab.model.scope import Scope  # It brings in pydantic, as a model's file already has.

    assert model.definition.file is not None, "only a file declares faults"
    return Scope(model.definition.file, {}).number(parameter)


def _glr_arrays(f: HypothesisBank) -> GlrArrays:
    (count, width), capacity = f.effects.shape, f.x.shape[1]
    columns = padded_length(capacity + 2 * count)
    glr = GlrArrays(
        means=np.zeros((len(at.SPANS), f.status[0].m + 1)),
        named=np.zeros((len(f.suspects), at.KINDS), np.int64),
        costs=np.zeros(at.HISTORY),
        signatures=aligned_zeros(3, width, columns),
        information=aligned_zeros(capacity, columns),
        sums=aligned_zeros(4, max(columns, width)),
    )
    glr.signatures[0, :, capacity : capacity + count] = f.effects.T
    return glr


def _regulator(plant: LinearStep, goal: Goal, horizon: int) -> Regulator:
    n, p = len(plant.F), plant.inputs
    inverse_R = np.divide(1.0, goal.weights[:p], out=np.zeros(p), where=goal.actuators)
    # NaN asks the first design to fill it in.
    healthy = np.array([np.where(goal.movable(plant), np.nan, np.inf), np.full(n, np.nan)])
    return Regulator(
        weights=goal.states.copy(),
        inverse_R=inverse_R,
        limits=goal.limits.copy(),
        healthy=healthy,
        gains=padded_zeros(max(horizon, 1), 2 * n, p),
        command=padded_zeros(p),
        work=padded_zeros(11, n, n),
        vectors=padded_zeros(2, plant.left + 2 * n),
    )


def _check_stable(model: Model, plant: LinearStep, goal: Goal, control: ControlArrays) -> None:
    """Refuse a healthy plant that the LQR does not stabilise, and name the state at fault."""
    regulator, n, p = control.regulator, len(plant.F), plant.inputs
    weighted, movable = goal.states > 0, goal.movable(plant)
    lost = movable & np.isinf(regulator.healthy[0]) if (movable & weighted).any() else weighted
    if not (lost.any() or control.bank.status[0].horizon):
        roots, vectors = np.linalg.eig((plant.F - regulator.gains[0, :n, :p] @ plant.B[:p]).T)
        if np.abs(roots).max() > 1 + 1e-7:
            lost = np.abs(vectors[:, np.abs(roots).argmax()]) > 1e-6
    if not lost.any():
        return
    if (lost & movable & ~weighted).any() and not (lost & weighted).any():
        name = model.states[int(np.argmax(lost & movable))]
        raise TrimtabError(f'weights: "{name}" is unstable, and nothing holds it; give it a weight')
    name = model.states[int(np.argmax(lost * (1 + weighted)))]
    raise TrimtabError(
        f'weights: the plant cannot be stabilised, since the actuators cannot hold "{name}"; '
        "give a weight to an input that moves it"
    )
