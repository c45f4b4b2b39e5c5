"""`simulate`: one open-loop flight, with true states, noisy readings and injected faults."""

import functools
import itertools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Flags, Floats
from trimtab.errors import TrimtabError
from trimtab.files import PathLike
from trimtab.frames import Library
from trimtab.jit.random import spawn, standard_normal
from trimtab.logs import Log, make_table
from trimtab.logs.log import Column, ParsedTable
from trimtab.logs.tables.names import TICKS, fold, stated_unit
from trimtab.model import Model
from trimtab.model.attitudes import normalised, perturbed
from trimtab.model.checks import as_floats, as_series, choice, positive, seed_of
from trimtab.model.definition import Channel
from trimtab.model.linear_step import noise_root
from trimtab.model.reader import as_model, parameters_of, vary
from trimtab.model.sampling import wrapped
from trimtab.simulation.attitudes import by_channel, is_rotation
from trimtab.simulation.faults import Fault, PlacedFault, first_sample, parse_fault, place
from trimtab.simulation.injector import delay, inject
from trimtab.simulation.truth import Excitation, run

MOST_VALUES = 10**8  # Of samples × (states + sensors + inputs).


@dataclass(frozen=True, eq=False)
class Simulation:
    """A flight of N samples at `time` (N,), in seconds from zero.

    `states` (N, n) are the truth. `readings` (N, m) and `inputs` (N, p) are what was logged, with
    noise and faults, in the model's units and NaN where there is no sample.
    """

    time: Floats
    states: Floats
    readings: Floats
    inputs: Floats
    model: Model = field(repr=False)

    @functools.cached_property
    def log(self) -> Log:
        """The flight as a table, named and scaled as the model reads it, with `true_` states."""
        return _table(self.model, self.time, np.hstack([self.readings, self.inputs]), self.states)

    def to_frame(self, library: Library = "polars") -> Any:
        """The columns of `log`."""
        return self.log.to_frame(library)


def simulate(
    model: Model | PathLike,
    duration: float,
    *,
    seed: int,
    faults: Iterable[Fault | str] = (),
    inputs: ArrayLike | Mapping[str, ArrayLike] | None = None,
) -> Simulation:
    """Fly a model from a draw of its prior, with a sample each step until just before `duration`.

    `inputs` are the true ones, or the commands, as (samples, inputs) or as a number or a series for
    each name, which may be a vector's; they are zero unless given. A seed gives the same noise
    whatever the faults.
    """
    model = as_model(model)
    definition, time = model.definition, _clock(model, duration)
    placed = [
        place(model, one, time) for fault in _listed(faults) for one in by_channel(model, fault)
    ]
    commands = [j for j, one in enumerate(definition.inputs) if one.noise == 0]
    actuated = [
        one
        for one in placed
        if one.role == "input" and one.column in commands and one.fault.kind != "dropout"
    ]
    placed = [one for one in placed if one not in actuated]
    # Each source of noise has a stream of its own, so that no other can shift it.
    *streams, fault_seed = spawn(seed_of(seed), 4)
    process = standard_normal(streams[0], len(time) + 1, len(model.states))
    sensors = standard_normal(streams[1], len(time), len(model.sensors))
    errors = standard_normal(streams[2], len(time), len(model.inputs))

    def log(
        signals: Floats, role: str, channels: tuple[Channel, ...] = (), rotations: bool = False
    ) -> Floats:
        own = [one for one in placed if one.role == role and is_rotation(model, one) == rotations]
        delay(signals, time, own, tuple(channel.wrap for channel in channels))
        for column, channel in enumerate(channels):
            signals[~sampled(channel, model.step, len(time)), column] = np.nan
        inject(signals, time, own, fault_seed)
        return signals

    with np.errstate(all="ignore"):
        true_inputs = given_inputs(model, inputs, len(time))
        terms = log(np.zeros((len(time), len(definition.faults))), "term")
        delivered = true_inputs.copy()
        delay(delivered, time, actuated)
        inject(delivered, time, actuated, fault_seed, actuators=True)
        drivers = np.hstack([delivered, terms, np.ones((len(time), 1))])
        excitation = Excitation(time, drivers, process[1:], sensors)
        start = perturbed(
            definition.x0, noise_root(definition.P0) @ process[0], definition.attitudes
        )
        states, readings = _fly(model, start, excitation, placed)
        _check_finite(model, time, np.hstack([states, readings]))
        if firsts := definition.attitude_sensors:
            rotations = log(np.zeros(readings.shape), "sensor", definition.sensors, rotations=True)
            readings = perturbed(readings, np.nan_to_num(rotations), firsts)
        turns = tuple(sensor.wrap for sensor in definition.sensors)
        readings = wrapped(log(wrapped(readings, turns), "sensor", definition.sensors), turns)
        noisy = true_inputs + errors * [one.noise for one in definition.inputs]
        logged = log(noisy, "input", definition.inputs)
    states = normalised(wrapped(states, definition.state_wraps), definition.attitudes)
    return Simulation(time, states, normalised(readings, firsts), logged, model)


def _listed(faults: Iterable[Fault | str]) -> list[Fault]:
    several = isinstance(faults, Iterable) and not isinstance(faults, str)
    given: list[object] = list(faults) if several else [faults]
    listed = [parse_fault(one) if isinstance(one, str) else one for one in given]
    sound = [one for one in listed if isinstance(one, Fault)]
    if len(sound) < len(listed):
        raise TrimtabError('faults: expected Fault records, or text such as "baro:bias=-5@60"')
    return sound


def _clock(model: Model, duration: float) -> Floats:
    most = MOST_VALUES // (len(model.states) + len(model.sensors) + len(model.inputs))
    samples = max(first_sample(positive("duration", duration), model.step, most + 1), 1)
    if samples > most:
        raise TrimtabError(
            f"duration: {duration:g} s is past the limit of {most:,} samples for this model; "
            f"simulate at most {most * model.step:g} s"
        )
    fixed = model.definition.samples
    if fixed not in (None, samples):
        raise TrimtabError(
            f"duration: the 3-D matrices have {fixed} entries, so give {fixed * model.step:g} s"
        )
    # Sample 3 of a step of 0.1 is at 0.3, as a person would write it, and not 0.30000000000000004.
    ticks, per = Decimal(repr(model.step)).as_integer_ratio()
    if max(ticks * samples, per) < 2**53:
        return np.arange(samples) * float(ticks) / per
    return np.arange(samples, dtype=np.float64) * model.step


def sampled(channel: Channel, step: float, samples: int) -> Flags:
    """When a channel has a reading, as (samples,): at the sample nearest to each of its periods."""
    if channel.period <= step:
        return np.ones(samples, np.bool_)
    periods = np.floor((np.arange(-1, samples) + 0.5) * (step / channel.period))
    return np.diff(periods) > 0


def given_inputs(
    model: Model, inputs: ArrayLike | Mapping[str, ArrayLike] | None, samples: int
) -> Floats:
    values = np.zeros((samples, len(model.inputs)))
    if isinstance(inputs, Mapping):
        for name, given in inputs.items():
            columns = _columns_of(model, name)
            series, count = as_floats(f"inputs: {name}", given), len(columns)
            vector = name not in model.inputs
            if series.shape not in (
                (),
                *([(count,), (samples, count)] if vector else [(samples,)]),
            ):
                wanted = (
                    f"{count} numbers, or {samples} rows" if vector else f"a number or {samples}"
                )
                raise TrimtabError(f"inputs: {name}: expected {wanted} of them")
            values[:, columns if vector else columns[0]] = series
    elif inputs is not None:
        if not model.inputs:
            raise TrimtabError("inputs: the model has none; leave them out")
        values = as_series("inputs", inputs, model.inputs).copy()
    if len(values) != samples or not np.isfinite(values).all():
        raise TrimtabError(f"inputs: expected {samples} rows of finite numbers, one a sample")
    for column, channel in enumerate(model.definition.inputs):
        fresh = sampled(channel, model.step, samples)
        values[:, column] = values[fresh, column][np.cumsum(fresh) - 1]
    return values


def _columns_of(model: Model, name: str) -> list[int]:
    """Of an input, or of each component of a vector."""
    if name not in model.inputs and model.definition.file:
        from trimtab.model.build import scope_of

        for vector in (one for one in scope_of(model).inputs if one.name == name):
            return [model.inputs.index(one) for one in vector.names]
    return [model.inputs.index(choice("inputs", name, model.inputs))]


def _fly(
    model: Model, start: Floats, excitation: Excitation, placed: list[PlacedFault]
) -> tuple[Floats, Floats]:
    """The states and readings, in stretches over which no parameter changes."""
    changed = [one for one in placed if one.role == "parameter"]
    edges = {k for one in changed for k in (one.rows.start, one.rows.stop)}
    states, readings = [], []
    for first, stop in itertools.pairwise(sorted(edges | {0, len(excitation.drivers)})):
        changes: defaultdict[str, float] = defaultdict(float)
        for one in changed:
            if one.rows.start <= first < one.rows.stop:
                changes[parameters_of(model)[one.column]] += one.fault.size
        varied = replace(vary(model, changes), step=model.step) if changes else model
        path, read = run(varied, start, Excitation(*(part[first:stop] for part in excitation)))
        start = path[-1]
        states.append(path[:-1])
        readings.append(read)
    return np.concatenate(states), np.concatenate(readings)


def _check_finite(model: Model, time: Floats, values: Floats) -> None:
    if not np.isfinite(values).all():
        sample, column = np.argwhere(~np.isfinite(values))[0]
        name = (model.states + model.sensors)[column]
        raise TrimtabError(
            f'{model.definition.origin}: "{name}" has no finite value at {time[sample]:g} s; '
            "the system is unstable or has left the range of its equations, so simulate less time"
        )


def _table(model: Model, time: Floats, signals: Floats, states: Floats) -> Log:
    """The table that the model would read: of `signals` (N, m + p), and the `states` (N, n)."""
    definition = model.definition
    clock = definition.time_column or "time"
    ticks = time * TICKS[definition.time_unit or stated_unit(clock) or "s"]
    columns = {clock: ticks}
    for channel, values in zip(definition.sensors + definition.inputs, signals.T, strict=True):
        if channel.column in columns:
            raise TrimtabError(
                f'{definition.origin}: the column "{channel.column}" is used twice, so a simulated '
                f'table cannot hold it; give "{channel.name}" a column of its own'
            )
        columns[channel.column] = (values - channel.offset) / channel.scale
    for name, values in zip(model.states, states.T, strict=True):
        columns.setdefault(f"true_{name}", values)
    if fold(clock) != "time":
        return make_table(model.name, time, columns)
    log = make_table(model.name, ticks, {k: v for k, v in columns.items() if k != clock})
    if np.array_equal(ticks, time):
        return log
    # As with a file, it is the model that says what unit this column is in.
    table = ParsedTable(model.name, tuple(Column(name, values) for name, values in columns.items()))
    return replace(log, _tables=(table,))
