"""Several models laid over the same data, for the filters that weigh hypotheses."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats
from trimtab.errors import Diverged, TrimtabError
from trimtab.estimation.assemble import lay_out
from trimtab.estimation.data import Measurements, measurements
from trimtab.estimation.extended import _lengths, _turns
from trimtab.estimation.held import hold
from trimtab.kernels.extended import Held
from trimtab.kernels.layout import System
from trimtab.kernels.modes.layout import Bank, Curve, Curves, Track
from trimtab.logs import Log
from trimtab.model import Model
from trimtab.model.definition import Linear, Nonlinear
from trimtab.model.programs import motion_of, sensing_of
from trimtab.model.sampling import stretch, wrapped


def run_bank(
    models: Sequence[Model],
    y: ArrayLike | Log,
    inputs: ArrayLike | None,
    times: ArrayLike | None,
    columns: int,
    fill: Callable[[Bank, Curves, Track], None],
) -> tuple[tuple[Floats, Floats, Floats, float], Floats]:
    """The fields of an `Estimate`, and chances (N, columns), from a `fill` of each segment."""
    lead = max(models, key=lambda model: len(model.inputs))
    segments, tracks = measurements(lead, y, inputs=inputs, times=times), []
    for data in segments:
        bank, curves = _bank(models, data, even=times is None and not isinstance(y, Log))
        samples, size = len(data.time), bank.x0.shape[1]
        track = Track(*(np.zeros((samples, *row)) for row in [[size], [size] * 2, [columns], []]))
        fill(bank, curves, track)
        _check(lead, data.time, track)
        tracks.append(track)
    mean, P, chances, log_likelihood = (
        tracks[0] if len(tracks) == 1 else map(np.concatenate, zip(*tracks, strict=True))
    )
    n, time = len(lead.states), np.concatenate([data.time for data in segments])
    mean = wrapped(np.ascontiguousarray(mean[:, :n]), lead.definition.state_wraps)
    return (time, mean, np.ascontiguousarray(P[:, :n, :n]), float(log_likelihood.sum())), chances


def shares_noise(model: Model) -> bool:
    """Whether its layout has states for the measurement noise, straight after its own."""
    return isinstance(model.definition.form, Linear) and model.definition.form.cross is not None


def _bank(models: Sequence[Model], data: Measurements, even: bool) -> tuple[Bank, Curves]:
    shared, systems, readings, curves = any(map(shares_noise, models)), [], [], []
    for mode, model in enumerate(models):
        own, form = replace(data, inputs=data.inputs[:, : len(model.inputs)]), model.definition.form
        held = hold(model, own.time, own.inputs, doubt_exact=False)
        if isinstance(form, Nonlinear):
            curves.append(_curve(mode, model, form, own, held))
            system, y = _blank_system(model, held), own.readings
        else:
            layout = lay_out(_sharing(model, form) if shared else model, own, held, even=even)
            system, y = layout.system, layout.y
        systems.append(system)
        readings.append(y)
        if len(system.x0) != len(systems[0].x0):
            raise TrimtabError(
                f"models[{mode}]: its noises need other hidden states than those of models[0]; "
                'give a "noise" to the same inputs in every mode, and share noise between states '
                "and sensors only among linear modes"
            )
    return _stacked(models[0], systems, readings), tuple(curves) or None


def _sharing(model: Model, form: Linear) -> Model:
    """The same model, laid out with states for its measurement noise as the other modes are."""
    if form.cross is not None:
        return model
    form = replace(form, cross=np.zeros((1, len(model.states), len(model.sensors))))
    return replace(model, definition=replace(model.definition, form=form))


def _curve(mode: int, model: Model, form: Nonlinear, data: Measurements, held: Held) -> Curve:
    width = len(model.states) + len(model.inputs) + len(model.definition.faults)
    equations = motion_of(model, form), sensing_of(model, form)
    return Curve(mode, width, *equations, _lengths(model, data.time), held, data.readings)


def _blank_system(model: Model, held: Held) -> System:
    """The prior of a nonlinear mode, and room for the kernel to linearise it."""
    n, m = len(model.states), len(model.sensors)
    x0 = np.concatenate([model.definition.x0, np.zeros(len(held.tracked))])
    P0, size = np.diag(np.concatenate([np.zeros(n), held.added[0]])), len(x0)
    P0[:n, :n] = model.definition.P0
    shapes = (size, size), (size, size), (size,), (m, size), (m, m)
    F, Q, drive, H, R = (np.zeros((1, *shape)) for shape in shapes)
    return System(np.zeros(len(held.values), np.int64), F, Q, drive, H, R, x0, P0)


def _stacked(model: Model, systems: list[System], readings: list[Floats]) -> Bank:
    def by_sample(stacks: Sequence[Floats]) -> Floats:
        length = max(map(len, stacks))
        return np.ascontiguousarray(np.stack([stretch(one, length) for one in stacks], axis=1))

    interval, F, Q, drive, H, R, x0, P0 = zip(*systems, strict=True)
    turns = model.definition.state_wraps
    return Bank(
        np.stack(interval, axis=1) + np.cumsum([0, *map(len, F[:-1])]),
        np.ascontiguousarray(np.concatenate(F).transpose(0, 2, 1)),
        np.ascontiguousarray(np.concatenate(Q)),
        by_sample(drive),
        by_sample(H),
        by_sample(R),
        by_sample(readings),
        np.array(x0),
        np.array(P0, order="C"),
        np.array(turns + (0.0,) * (len(x0[0]) - len(turns)), np.float64),
        _turns(model),
    )


def _check(model: Model, time: Floats, track: Track) -> None:
    # An overflow spreads forwards, so the last sample shows whether there was one.
    lost = ~np.isfinite(track.log_likelihood)
    lost[-1] |= not (np.isfinite(track.mean[-1]).all() and np.isfinite(track.covariance[-1]).all())
    for sample in np.flatnonzero(lost):
        raise Diverged(
            f"{model.definition.origin}: the filter diverged by sample {sample}, at "
            f"{time[sample]:g} s; look for noise-free sensors that disagree, an equation with no "
            "finite value, or a state that grows without limit and that no sensor sees"
        )
