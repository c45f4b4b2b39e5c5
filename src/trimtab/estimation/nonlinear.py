"""A nonlinear model over its data, as the linear system that `extended_filter` finds for it."""

from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import Diverged
from trimtab.estimation import extended_filter as ekf
from trimtab.estimation import multiplicative
from trimtab.estimation.augmentation import AugmentedSystem, with_input_noise
from trimtab.estimation.data import Measurements
from trimtab.estimation.extended_filter import HeldInputs, Linearisation
from trimtab.model import Model
from trimtab.model.attitudes import References, angles_of, error_slopes, perturbed
from trimtab.model.definition import Nonlinear
from trimtab.model.flow import slopes_along, tabulate
from trimtab.model.programs import check_gaps, motion_of, sensing_of
from trimtab.model.sampling import intervals_of
from trimtab.model.system import System

_PRIOR = "check the equations, and the states' mean and sigma"
_REASONS = {
    ekf.STATE_NOT_FINITE: f'the equation of the state "{{}}" has no finite value; {_PRIOR}',
    ekf.SENSOR_NOT_FINITE: f'the equation of the sensor "{{}}" has no finite value; {_PRIOR}',
    ekf.TOO_FAST: 'the states move too fast to follow; check the equations, or shorten "step"',
    ekf.TOO_NONLINEAR: f'the sensor "{{}}" is far from where it can be linearised; {_PRIOR}',
}


def unwrapped(model: Model, layout: AugmentedSystem) -> AugmentedSystem:
    """A linear model's system, with each angle unwrapped to be nearest to its prediction."""
    if not any(sensor.wrap for sensor in model.definition.sensors):
        return layout
    y = layout.y.copy()
    ekf.unwrap(layout.system, y, turns_of(model))
    return replace(layout, y=y)


def nonlinear_system(
    model: Model, form: Nonlinear, data: Measurements, held: HeldInputs
) -> ekf.NonlinearSystem:
    width = len(model.states) + len(model.inputs) + len(model.definition.faults)
    y, time = np.array(data.readings, order="C"), np.array(data.time, np.float64)
    equations = motion_of(model, form), sensing_of(model, form)
    return ekf.NonlinearSystem(*equations, width, lengths_of(model, time), held, y, time)


def _attitude_series(model: Model, data: Measurements) -> ekf.AttitudeSeries:
    definition = model.definition
    now, firsts = multiplicative.attitudes_of(definition)[0], definition.attitude_sensors
    if not (firsts or definition.attitudes):
        return ekf.AttitudeSeries(0, 0, now, np.zeros((0, 0, 0)), np.zeros((0, 0)))
    readings, angles = data.readings, angles_of(data.readings, firsts)
    if data.angles is not None:
        # A fault is turned back, since subtracting a large one would leave the noise turned.
        errors = np.nan_to_num(data.angles - angles)
        with np.errstate(invalid="ignore"):
            readings, angles = perturbed(readings, errors, firsts), angles + errors
    samples = np.stack([readings, angles, angles if data.angles is None else data.angles], 1)
    references = np.zeros((len(angles), len(model.states)))
    return ekf.AttitudeSeries(
        *multiplicative.addresses(), now, np.ascontiguousarray(samples), references
    )


def lay_out_nonlinear(
    model: Model, form: Nonlinear, data: Measurements, held: HeldInputs
) -> AugmentedSystem:
    """The model linearised at the extended filter's prediction, and again at its update."""
    (samples, m), n, definition = data.readings.shape, len(model.states), model.definition
    attitudes = _attitude_series(model, data)
    if attitudes.evaluate:
        data = replace(data, readings=attitudes.samples[:, 2])
    given, (x0, P0) = nonlinear_system(model, form, data, held), prior_of(model, held)
    if data.prior is not None:
        x0[:n], P0[:n, :n] = data.prior[0][:n], data.prior[1][:n, :n]
        attitudes.now.reference[:] = x0[:n]
        for j in definition.attitudes:
            x0[j : j + 4] = 0.0
    if data.slack is not None:
        variance = data.slack + np.pad(held.variance, (0, len(definition.faults)))
        given = given._replace(held=held._replace(variance=variance))
    doubted = np.zeros((samples, m), np.bool_) if data.doubted is None else data.doubted
    prior = x0[:n].copy(), P0[:n, :n].copy()
    if data.guess is not None:
        x0[:n] = data.guess[:n]
    shapes = (n, given.width), (n, n), (n,), (m, given.width), (m, m), (m,)
    linear = Linearisation(*(np.zeros((samples, *shape)) for shape in shapes))
    reason, sample, which = ekf.linearise(
        given, attitudes, turns_of(model), doubted, x0, P0, linear
    )
    if reason != ekf.FINISHED:
        raise stopped(model, data.time[sample], reason, which)
    F, H = linear.motion[:, :, :n].copy(), linear.sensing[:, :, :n].copy()
    system = System(np.arange(samples), F, linear.Q, linear.drive, H, linear.R, *prior)
    references = References(definition.attitudes, attitudes.references, definition.attitude_sensors)
    B, D = linear.motion[:, :, n:], linear.sensing[:, :, n:]
    return with_input_noise(AugmentedSystem(system, linear.y, B, D, references), held)


def parameter_slopes(
    model: Model, form: Nonlinear, time: Floats, states: Floats, inputs: Floats
) -> tuple[Floats, Floats]:
    """As `augmentation.parameter_slopes`."""
    faults, first = model.definition.faults, states.shape[1] + inputs.shape[1]
    columns = [first + i for i, fault in enumerate(faults) if fault.parameter]
    points = np.ascontiguousarray(np.hstack([states, inputs, np.zeros((len(time), len(faults)))]))
    time, definition = np.array(time, np.float64), model.definition
    table = tabulate(sensing_of(model, form), points, time)
    read = error_slopes(table[:, :, -1], table[:, :, columns], definition.attitude_sensors)
    moved = slopes_along(motion_of(model, form), points, time, lengths_of(model, time))
    moved = error_slopes(points, moved[:, :, columns], definition.attitudes)
    for sample in np.flatnonzero(~np.isfinite(moved).all(axis=(1, 2))):
        raise _diverged(model, time[sample], f"the smoothed states have no finite step; {_PRIOR}")
    # A sensor's equation need not have a value where the sensor has no sample.
    return moved.transpose(0, 2, 1), np.where(np.isfinite(read), read, 0.0).transpose(0, 2, 1)


def prior_of(model: Model, held: HeldInputs) -> tuple[Floats, Floats]:
    """The mean and covariance of the states, and then of the tracked errors."""
    n = len(model.states)
    P = np.diag(np.concatenate([np.zeros(n), held.added_variance[0]]))
    P[:n, :n] = model.definition.P0
    x0 = multiplicative.attitudes_of(model.definition)[1]
    return np.concatenate([x0, np.zeros(len(held.tracked))]), P


def lengths_of(model: Model, time: Floats) -> Floats:
    index, distinct = intervals_of(model, time, len(time))
    lengths = distinct[index]
    lengths[-1] = 0.0
    check_gaps(model, lengths)
    return lengths


def turns_of(model: Model) -> Floats:
    return np.array([sensor.wrap for sensor in model.definition.sensors])


def stopped(model: Model, time: float, reason: int, which: int) -> Diverged:
    """For one of `extended_filter`'s reasons, in this state or sensor."""
    names = model.states if reason == ekf.STATE_NOT_FINITE else model.sensors
    return _diverged(model, time, _REASONS[reason].format(names[which]))


def _diverged(model: Model, time: float, reason: str) -> Diverged:
    return Diverged(f"{model.definition.origin}: the filter diverged at {time:g} s: {reason}")
