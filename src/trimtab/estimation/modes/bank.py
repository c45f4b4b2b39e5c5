"""Several models laid over the same data, for the IMM and the robust filter."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats, Ints, covariance_root
from trimtab.errors import Diverged, TrimtabError
from trimtab.estimation.assemble import lay_out
from trimtab.estimation.data import Measurements, measurements, warnings_of
from trimtab.estimation.extended_filter import HeldInputs, NonlinearSystem
from trimtab.estimation.held import hold
from trimtab.estimation.modes import arrays
from trimtab.estimation.modes.arrays import MixtureTrace, ModeDynamics, ModelBank, ModeSensors
from trimtab.estimation.modes.nonlinear import bind
from trimtab.estimation.nonlinear import nonlinear_system, prior_of, turns_of
from trimtab.logs import Log
from trimtab.model import Model
from trimtab.model.definition import Linear
from trimtab.model.sampling import stretch, wrapped
from trimtab.model.system import System

_Texts = tuple[str, ...]


def run_bank(
    models: Sequence[Model],
    y: ArrayLike | Log,
    inputs: ArrayLike | None,
    times: ArrayLike | None,
    columns: int,
    fill: Callable[[ModelBank, MixtureTrace], None],
) -> tuple[tuple[Floats, Floats, Floats, float, _Texts, _Texts, _Texts], Floats]:
    """The fields of an `Estimate`, and probabilities (N, columns). `fill` runs each segment."""
    for parts in (model.definition for model in models):
        if parts.attitudes or parts.attitude_sensors:
            raise TrimtabError(
                f"{parts.origin}: this filter cannot mix attitudes; use kalman_filter, or "
                "KalmanFilter with a gate against outliers"
            )
    lead = max(models, key=lambda model: len(model.inputs))
    segments, traces = measurements(lead, y, inputs=inputs, times=times), []
    for data in segments:
        bank, _kept_alive = _bank(models, data)
        samples, size = len(data.time), len(bank.turns)
        shapes = (size,), (size, size), (columns,), ()
        trace = MixtureTrace(*(np.zeros((samples, *shape)) for shape in shapes))
        fill(bank, trace)
        _check(lead, data, bank, trace)
        traces.append(trace)
    mean, P, probabilities, log_likelihood = (
        traces[0] if len(traces) == 1 else map(np.concatenate, zip(*traces, strict=True))
    )
    n, time = len(lead.states), np.concatenate([data.time for data in segments])
    mean = wrapped(np.ascontiguousarray(mean[:, :n]), lead.definition.state_wraps)
    P = np.ascontiguousarray(P[:, :n, :n])
    texts = lead.states, lead.sensors, warnings_of(y, segments)
    return (time, mean, P, float(log_likelihood.sum()), *texts), probabilities


def shares_noise(model: Model) -> bool:
    """Whether its layout has states for the measurement noise, straight after its own."""
    return isinstance(model.definition.form, Linear) and model.definition.form.cross is not None


def _bank(models: Sequence[Model], data: Measurements) -> tuple[ModelBank, object]:
    """The bank, and the nonlinear modes, whose arrays its bindings borrow."""
    shared, systems, readings, nonlinear = any(map(shares_noise, models)), [], [], {}
    helds = [
        hold(model, data.time, data.inputs[:, : len(model.inputs)], doubt_exact=False)
        for model in models
    ]
    tracked = np.unique(np.concatenate([held.tracked for held in helds]))
    for mode, (model, held) in enumerate(zip(models, helds, strict=True)):
        form = model.definition.form
        if tracked.size and not model.inputs:
            raise TrimtabError(
                f"models[{mode}]: it has no inputs, but other modes estimate the error of one; "
                "give it the same inputs, even if its equations do not use them"
            )
        held = _tracking(held, tracked)
        if isinstance(form, Linear):
            layout = lay_out(_for_layout(model, form, shared), data, held, even=data.even)
            system, y = layout.system, layout.y
        elif shared:
            raise TrimtabError(
                f"models[{mode}]: a nonlinear mode cannot mix with one whose states and sensors "
                "share a noise; give those separate noises"
            )
        else:
            nonlinear[mode] = nonlinear_system(model, form, data, held)
            system, y = _blank_system(model, held), data.readings
        systems.append(system)
        readings.append(y)
    return _stacked(models[0], systems, readings, nonlinear), nonlinear


def _tracking(held: HeldInputs, tracked: Ints) -> HeldInputs:
    """The same errors, with a state for each of the `tracked` inputs, so that the modes can mix."""
    if len(held.tracked) == len(tracked):
        return held
    carried, added, paused = np.zeros((3, len(held.values), len(tracked)))
    own, variance = np.isin(tracked, held.tracked), held.variance.copy()
    added[:], variance[tracked] = held.variance[tracked], 0.0
    carried[:, own], added[:, own] = held.carried, held.added_variance
    paused[:, own] = held.pause_variance
    return HeldInputs(held.values, variance, tracked, carried, added, paused)


def _for_layout(model: Model, form: Linear, shared: bool) -> Model:
    """The model with states for its measurement noise if any mode has them, and with no angles.

    A layout would unwrap each angle by an ordinary Kalman filter, which outliers mislead.
    """
    if shared and form.cross is None:
        form = replace(form, cross=np.zeros((1, len(model.states), len(model.sensors))))
    sensors = tuple(replace(sensor, wrap=0.0) for sensor in model.definition.sensors)
    return replace(model, definition=replace(model.definition, form=form, sensors=sensors))


def _blank_system(model: Model, held: HeldInputs) -> System:
    """The prior of a nonlinear mode, and room for the kernel to linearise it."""
    x0, P0 = prior_of(model, held)
    size, m = len(x0), len(model.sensors)
    shapes = (size, size), (size, size), (size,), (m, size), (m, m)
    F, Q, drive, H, R = (np.zeros((1, *shape)) for shape in shapes)
    return System(np.zeros(len(held.values), np.int64), F, Q, drive, H, R, x0, P0)


def _padded(rows: Floats) -> Floats:
    out = arrays.blank_rows(*rows.shape)
    out[..., : rows.shape[-1]] = rows
    return out


def _stacked(
    model: Model, systems: list[System], ys: list[Floats], nonlinear: dict[int, NonlinearSystem]
) -> ModelBank:
    def by_sample(stacks: Sequence[Floats]) -> Floats:
        length = max(map(len, stacks))
        return np.ascontiguousarray(np.stack([stretch(one, length) for one in stacks], axis=1))

    interval, F, Q, drive, H, R, x0, P0 = zip(*systems, strict=True)
    index = np.stack(interval, axis=1) + np.cumsum([0, *map(len, F[:-1])])
    G = covariance_root(np.concatenate(Q))
    steps = ModeDynamics(index, _padded(np.concatenate(F)), _padded(G), by_sample(drive))
    sensors = ModeSensors(_padded(by_sample(H)), by_sample(R), by_sample(ys), turns_of(model))
    prior = _padded(np.array(x0)), _padded(covariance_root(np.array(P0)))
    turns = np.zeros(len(x0[0]))
    turns[: len(model.states)] = model.definition.state_wraps
    return ModelBank(steps, sensors, *prior, turns, bind(nonlinear, steps, sensors))


def _check(model: Model, data: Measurements, bank: ModelBank, trace: MixtureTrace) -> None:
    if np.isfinite(trace.log_likelihood).all():
        # An overflow spreads forwards, so the last sample shows whether there was one.
        if np.isfinite(trace.covariance[-1]).all():
            return
        sample = np.argmin(np.isfinite(trace.covariance).all(axis=(1, 2)))
    else:
        sample = np.argmin(np.isfinite(trace.log_likelihood))
        R = bank.sensors.R[min(int(sample), len(bank.sensors.R) - 1)]
        exact = ~np.diagonal(R, axis1=1, axis2=2).any(axis=0) & ~np.isnan(data.readings[sample])
        if exact.any() and not shares_noise(model):
            names = " and ".join(f'"{model.sensors[i]}"' for i in np.flatnonzero(exact))
            raise TrimtabError(
                f"sample {sample}: with no noise, {names} cannot give these readings; "
                "state a noise above zero"
            )
    raise Diverged(
        f"{model.definition.origin}: the filter diverged at sample {sample} "
        f"({data.time[sample]:g} s); look for an equation with no finite value, an absurd reading, "
        "or a state that grows without limit and that no sensor sees"
    )
