"""From the tables of a model file to a model."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from itertools import accumulate
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError, quoted
from trimtab.model.definition import Channel, DeclaredFault, Definition, Linear, Uncertainty
from trimtab.model.equations import (
    Equation,
    form_of,
    is_continuous,
    sensor_entries,
    sensor_equations,
    state_equations,
)
from trimtab.model.model import Model
from trimtab.model.names import QUATERNION_AXES, Entry, check_names
from trimtab.model.prior import prior_of
from trimtab.model.schema import FORMAT, ChannelTable, ModelFile, UncertaintyTable, place
from trimtab.model.scope import Scope

_Record = TypeVar("_Record")

# For a declared fault. A channel's caution also scales its signal tests, which need at least 1.
LEAST_CAUTION = 0.5
_LONGEST_LAG = 1000  # steps


def build(
    file: ModelFile,
    origin: str,
    changes: Mapping[str, float] | None = None,
    text: str = "",
    point: tuple[float, ...] | None = None,
) -> Model:
    """`changes` are amounts to add to parameters. Messages leave `origin` for the caller to add.

    The equations are linearised at a `point` of the states, inputs and time, if one is given.
    """
    continuous, scope = is_continuous(file), Scope(file, changes or {})
    sensors = [entry for entry, _ in sensor_entries(file, scope)]
    suspects = {"inputs": scope.inputs, "sensors": sensors, "faults": scope.faults}
    check_names(suspects, in_equations=False)
    motion, sensing = state_equations(file, scope), sensor_equations(file, scope)
    states = [part for one in scope.states for part in _states(scope, one)]
    channels = [part for one in sensors for part in _sensors(scope, one)]
    wraps = tuple(one.wrap for one in states)
    step, stated = scope.extent(file.step, "step"), "uncertainty" in file.model_fields_set
    x0, P0, diffuse = prior_of(scope)
    definition = Definition(
        origin=origin,
        form=form_of(file, scope, motion, sensing, point),
        continuous=continuous,
        x0=x0,
        P0=P0,
        state_units=tuple(one.unit for one in states),
        state_wraps=wraps,
        sensors=tuple(
            replace(one, wrap=one.wrap or _wrap_period(scope, reads, wraps))
            for one, reads in zip(channels, sensing, strict=True)
        ),
        inputs=tuple(part for one in scope.inputs for part in _inputs(scope, one)),
        faults=tuple(part for one in scope.faults for part in _faults(scope, one)),
        time_column=file.time.column,
        time_unit=file.time.unit,
        file=file,
        text=text,
        uncertainty=read_uncertainty(scope, file.uncertainty, step) if stated else None,
        point=point,
        attitudes=_quaternions(scope.states),
        attitude_sensors=_quaternions(sensors),
        diffuse=diffuse,
    )
    if diffuse and not isinstance(definition.form, Linear):
        raise TrimtabError(
            f"the sigma of {quoted(states[diffuse[0]].name)} is infinite, which only linear "
            "equations allow; give a number, since nonlinear ones are linearised about the estimate"
        )
    parts = states, definition.sensors, definition.inputs
    x, y, u = (tuple(one.name for one in part) for part in parts)
    return Model(file.name or Path(origin).stem, step, x, y, u, definition)


def scope_of(model: Model) -> Scope:
    """In which to work out a user's numbers. A model that is made from matrices has no names."""
    return Scope(
        model.definition.file or ModelFile(format=FORMAT, step=1, states={}, sensors={}), {}
    )


def read_uncertainty(scope: Scope, table: UncertaintyTable, step: float) -> Uncertainty:
    """The delay is one step unless it is stated."""
    gain, delay, lag = (
        None if formula is None else scope.spread(formula, "uncertainty", key)
        for key, formula in table
    )
    if gain is None or gain > 1:
        raise TrimtabError("uncertainty.gain: expected a share from 0 to 1; for 10%, write 0.1")
    for key, seconds in ("delay", delay), ("lag", lag):
        if (seconds or 0.0) > _LONGEST_LAG * step:
            raise TrimtabError(
                f"uncertainty.{key}: expected seconds, and at most {_LONGEST_LAG} steps of "
                f"{step:g} s; write a longer one into the equations"
            )
    return Uncertainty(gain, step if delay is None else delay, lag)


def _quaternions(entries: list[Entry]) -> tuple[int, ...]:
    firsts = accumulate((len(one.names) for one in entries), initial=0)
    pairs = zip(firsts, entries, strict=False)
    return tuple(first for first, one in pairs if one.attitude and one.axes == QUATERNION_AXES)


def _each(
    read: Callable[..., Floats], entry: Entry, key: str, usual: float | None = None
) -> list[float]:
    """A key's number for each component, or the `usual` one. An attitude's all have the same."""
    formula, axes = getattr(entry.table, key), () if entry.attitude else entry.axes
    if formula is None and usual is not None:
        return [usual] * len(entry.names)
    values: list[float] = read(formula, axes, *entry.keys(key)).tolist()
    return values * len(entry.axes) if entry.attitude else values


def _records(kind: Callable[..., _Record], **columns: Sequence[Any]) -> list[_Record]:
    rows = zip(*columns.values(), strict=True)
    return [kind(**dict(zip(columns, row, strict=True))) for row in rows]


def _units(entry: Entry, quaternion: str) -> list[str]:
    """`quaternion` is the unit for the components of one."""
    if entry.attitude and entry.table.unit not in ("", "rad"):
        raise TrimtabError(f"{place(*entry.keys('unit'))}: an attitude's errors are in rad")
    if entry.attitude:
        return [quaternion if entry.axes == QUATERNION_AXES else "rad"] * len(entry.axes)
    return entry.texts("unit")


def _states(scope: Scope, entry: Entry) -> list[Channel]:
    """Only the name, unit and wrap count."""
    names, wrap = entry.names, _each(scope.extents, entry, "wrap")
    return _records(Channel, name=names, column=names, unit=_units(entry, ""), wrap=wrap)


def _suspects(scope: Scope, entry: Entry, grouped: bool) -> dict[str, Sequence[Any]]:
    """A vector's components are one device if they are `grouped`, unless the table names theirs."""
    grouped = grouped and bool(entry.axes) and "device" not in entry.table.model_fields_set
    trusted = not getattr(entry.table, "suspect", True)
    cautions = [math.inf] * len(entry.names) if trusted else _each(scope.spreads, entry, "caution")
    if min(cautions) < (least := LEAST_CAUTION if entry.section == "faults" else 1.0):
        raise TrimtabError(
            f"{place(*entry.keys('caution'))}: expected {least:g} or more, not {min(cautions):g}; "
            "to find smaller faults, allow more false alarms"
        )
    return {
        "name": entry.names,
        "unit": _units(entry, "rad"),
        "tolerance": _each(scope.spreads, entry, "tolerance"),
        "device": [entry.name] * len(entry.names) if grouped else entry.texts("device"),
        "advice": entry.texts("advice"),
        "caution": cautions,
    }


def _channels(scope: Scope, entry: Entry, grouped: bool, **further: Sequence[Any]) -> list[Channel]:
    scales, column = _each(scope.numbers, entry, "scale"), cast(ChannelTable, entry.table).column
    if min(map(abs, scales)) < 1e-100:
        raise TrimtabError(f"{place(*entry.keys('scale'))}: cannot be zero, or nearly so")
    if isinstance(column, str) and len(entry.names) > 1:
        raise TrimtabError(
            f"{place(*entry.keys('column'))}: expected a list, with a column for each of "
            + ", ".join(entry.names)
        )
    # A chart's rotation vector is in no log.
    columns = entry.names if entry.attitude and scope.centres else entry.texts("column")
    return _records(
        Channel,
        column=[own or name for own, name in zip(columns, entry.names, strict=True)],
        scale=scales,
        offset=_each(scope.numbers, entry, "offset"),
        period=_each(scope.extents, entry, "period"),
        **_suspects(scope, entry, grouped),
        **further,
    )


def _sensors(scope: Scope, entry: Entry) -> list[Channel]:
    table, count = scope.file.sensors[entry.name], len(entry.names)
    root = scope.root(table.noise or 0.0, entry.error.axes, *entry.keys("noise"))
    noises = [0.0, *np.hypot.reduce(root, axis=1).tolist()][-count:]
    wraps = _each(scope.extents, entry, "wrap")
    return _channels(scope, entry, True, noise=noises, wrap=wraps, hold=[table.hold] * count)


def _inputs(scope: Scope, entry: Entry) -> list[Channel]:
    """Actuators fail one by one, so only a measured vector is one device."""
    noises = _each(scope.spreads, entry, "noise", 0.0)
    limits = [limit or math.inf for limit in _each(scope.extents, entry, "limit")]
    defaults = _each(scope.numbers, entry, "default", math.nan)
    return _channels(scope, entry, any(noises), noise=noises, limit=limits, default=defaults)


def _faults(scope: Scope, entry: Entry) -> list[DeclaredFault]:
    table = scope.file.faults[entry.name]
    least = _each(scope.numbers, entry, "least", -math.inf)
    sizes = list(zip(least, _each(scope.numbers, entry, "most", math.inf), strict=True))
    if any(low >= high for low, high in sizes):
        raise TrimtabError(f'{place(*entry[:2])}: "least" must be below "most", signs included')
    entered = [one.error.names for one in scope.states if one.name == table.enters]
    return _records(
        DeclaredFault,
        parameter=[table.parameter or ""] * len(sizes),
        enters=entered[0] if entered else [table.enters or ""],
        sizes=sizes,
        lasts=_each(scope.spreads, entry, "lasts"),
        alarm_share=_each(scope.extents, entry, "alarm_share"),
        **_suspects(scope, entry, True),
    )


def _wrap_period(scope: Scope, reads: Equation, wraps: tuple[float, ...]) -> float:
    """A sensor that reads a wrapped state, times a constant, wraps with it."""
    for variable, wrap in zip(scope.columns, wraps, strict=False):
        slope = scope.graph.nodes[reads.gradient.get(variable, scope.graph.zero)]
        if wrap and slope.value and slope.operation == "constant":
            return wrap * abs(slope.value)
    return 0.0
