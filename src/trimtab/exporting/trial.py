"""A short simulated flight of the filter, in its own words and in float64."""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.memory.baseline import overflow
from trimtab.model import Model, quaternions
from trimtab.model.sampling import wrapped
from trimtab.onboard.cells import INPUTS, READINGS, Cell
from trimtab.onboard.interpreter import interpret, on_board
from trimtab.onboard.target import Target
from trimtab.simulation import simulate

STEPS = 48
_GAPS = slice(11, None, 13)  # the steps at which the first sensor's reading is left out
_EXACT = 1e-12  # A state whose error is less than this share of it is known exactly.
_NOTICED, _REFUSED = 0.1, 3.0  # of `Trial.rounding`


class Trial(NamedTuple):
    """The first three are as on board, over N steps. `sigma` (n,) is each state's least error.

    `rounding` is the largest over the states of the RMS distance from the same filter in float64,
    in standard deviations.
    """

    readings: Floats
    inputs: Floats
    mean: Floats
    sigma: Floats
    rounding: float
    warnings: list[str]


def try_out(target: Target) -> Trial:
    """Words that overflow, or that spoil the estimate, are refused."""
    model = target.model
    flight = simulate(
        model, STEPS * model.step, seed=0, inputs=_commands(model) if model.inputs else None
    )
    readings, inputs = flight.readings.copy(), _held(flight.inputs)
    readings[_GAPS, 0] = np.nan
    ideal = interpret(target.in_float64(), readings, inputs)
    if not np.isfinite(ideal.mean).all():
        raise TrimtabError(
            f"{model.definition.origin}: on a simulated flight the filter ceases to be a number; "
            "check the equations, and the states' mean and sigma"
        )
    sizes = {**ideal.largest}
    for port, values in ((READINGS, readings), (INPUTS, inputs)):
        sizes |= {
            (port, (j,)): np.nanmax(np.abs(one), initial=0.0) for j, one in enumerate(values.T)
        }
    channels = {READINGS: model.sensors, INPUTS: model.inputs}
    ports = [
        Cell(f"{port}.{channels[port][index[0]]}", port, index, word, False)
        for (port, index), word in target.ports.items()
    ]
    for cell in (*target.cells, *ports):
        if sizes.get(cell.place, 0.0) > cell.word.range[1]:
            raise TrimtabError(f"word: {overflow(cell, sizes[cell.place])}")
    given = on_board(target, READINGS, readings), on_board(target, INPUTS, inputs)
    mean = interpret(target, *given).mean
    if ideal.variances is None:  # A stored gain is judged by the error that it really has.
        squares = np.square(_distance(model, ideal.mean, flight.states)).mean(axis=0)
        sigma = np.sqrt(squares)[None]
    else:
        sigma = np.sqrt(ideal.variances)
    with np.errstate(all="ignore"):
        distance = _distance(model, np.ldexp(mean, -target.mean_fractions), ideal.mean)
        uncertain = sigma > _EXACT * np.abs(ideal.mean).max(axis=0)
        ratios = np.sqrt(np.square(np.where(uncertain, distance / sigma, 0.0)).mean(axis=0))
    worst = int(np.argmax(np.nan_to_num(ratios, nan=np.inf)))
    size = f"{ratios[worst]:.2g} standard deviations" if ratios[worst] < np.inf else "any amount"
    message = (
        f'on a simulated flight, rounding moves the estimate of "{model.states[worst]}" by {size}'
    )
    if not ratios[worst] < _REFUSED:
        raise TrimtabError(f"word: {message}; give the words more bits")
    warnings = [message] if ratios[worst] > _NOTICED else []
    for channel in model.definition.inputs:
        if channel.noise and channel.period > model.step:
            warnings.append(
                f'the input "{channel.name}" is held between its samples, but the filter takes its '
                "noise to be fresh at every step, and so trusts it too much"
            )
    return Trial(*given, mean, sigma.min(axis=0), float(ratios[worst]), warnings)


def _commands(model: Model) -> Floats:
    """Gentle swings about each input's default, so that the self-test tries the inputs too."""
    inputs = model.definition.inputs
    swing = np.array([0.05 * min(one.limit, 1.0) for one in inputs])
    waves = np.sin(np.outer(np.arange(STEPS), np.arange(3, 3 + len(inputs)) / 10))
    return np.asarray(np.nan_to_num([one.default for one in inputs]) + swing * waves)


def _held(inputs: Floats) -> Floats:
    latest = np.maximum.accumulate(np.isfinite(inputs) * np.arange(len(inputs))[:, None])
    return np.take_along_axis(inputs, latest, axis=0)


def _distance(model: Model, states: Floats, other: Floats) -> Floats:
    distance = wrapped(states - other, model.definition.state_wraps)
    for j in model.definition.attitudes:
        distance[:, j + 1 : j + 4] = quaternions.between(other[:, j : j + 4], states[:, j : j + 4])
    return distance
