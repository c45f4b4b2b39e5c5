"""From the tables of a model file to a model."""

import math
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.model.definition import Channel, DeclaredFault, Definition, Uncertainty
from trimtab.model.equations import (
    Equation,
    form_of,
    is_continuous,
    sensor_equations,
    state_equations,
)
from trimtab.model.model import Model
from trimtab.model.schema import (
    FORMAT,
    ChannelTable,
    DeclaredFaultTable,
    InputTable,
    ModelFile,
    SuspectTable,
    UncertaintyTable,
    place,
)
from trimtab.model.scope import Scope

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

    The equations are linearised at a `point` of the states and inputs, if one is given.
    """
    continuous, scope = is_continuous(file), Scope(file, changes or {})
    motion, sensing = state_equations(file, scope), sensor_equations(file, scope)
    states = file.states.items()
    wraps = tuple(scope.extent(one.wrap, "states", name, "wrap") for name, one in states)
    sensors = tuple(
        replace(
            _channel(scope, "sensors", name, sensor),
            wrap=scope.extent(sensor.wrap, "sensors", name, "wrap")
            or _wrap_period(scope, reads, wraps),
            hold=sensor.hold,
        )
        for (name, sensor), reads in zip(file.sensors.items(), sensing, strict=True)
    )
    step, stated = scope.extent(file.step, "step"), "uncertainty" in file.model_fields_set
    definition = Definition(
        origin=origin,
        form=form_of(file, scope, motion, sensing, point),
        continuous=continuous,
        x0=np.array([scope.number(one.mean, "states", name, "mean") for name, one in states]),
        P0=np.diag([scope.spread(one.sigma, "states", name, "sigma") ** 2 for name, one in states]),
        state_units=tuple(one.unit for one in file.states.values()),
        state_wraps=wraps,
        sensors=sensors,
        inputs=tuple(_input(scope, name, one) for name, one in file.inputs.items()),
        faults=tuple(_fault(scope, name, one) for name, one in file.faults.items()),
        time_column=file.time.column,
        time_unit=file.time.unit,
        file=file,
        text=text,
        uncertainty=read_uncertainty(scope, file.uncertainty, step) if stated else None,
        point=point,
    )
    names = tuple(file.states), tuple(file.sensors), tuple(file.inputs)
    return Model(file.name or Path(origin).stem, step, *names, definition)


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


def _channel(scope: Scope, section: str, name: str, table: ChannelTable) -> Channel:
    scale = scope.number(table.scale, section, name, "scale")
    if abs(scale) < 1e-100:
        raise TrimtabError(f"{place(section, name, 'scale')}: cannot be zero, or nearly so")
    return Channel(
        name=name,
        column=table.column or name,
        unit=table.unit,
        scale=scale,
        offset=scope.number(table.offset, section, name, "offset"),
        noise=scope.spread(table.noise or 0.0, section, name, "noise"),
        tolerance=scope.spread(table.tolerance, section, name, "tolerance"),
        device=table.device,
        advice=table.advice,
        period=scope.extent(table.period, section, name, "period"),
        caution=_caution(scope, section, name, table) if table.suspect else math.inf,
    )


def _input(scope: Scope, name: str, table: InputTable) -> Channel:
    limit = scope.extent(table.limit, "inputs", name, "limit") or math.inf
    channel = replace(_channel(scope, "inputs", name, table), limit=limit)
    if table.default is None:
        return channel
    return replace(channel, default=scope.number(table.default, "inputs", name, "default"))


def _caution(scope: Scope, section: str, name: str, table: SuspectTable) -> float:
    caution = scope.spread(table.caution, section, name, "caution")
    least = LEAST_CAUTION if section == "faults" else 1.0
    if caution < least:
        raise TrimtabError(
            f"{place(section, name, 'caution')}: expected {least:g} or more, not {caution:g}; "
            "to find smaller faults, allow more false alarms"
        )
    return caution


def _fault(scope: Scope, name: str, table: DeclaredFaultTable) -> DeclaredFault:
    tolerance = scope.spread(table.tolerance, "faults", name, "tolerance")
    least, most = (
        edge if formula is None else scope.number(formula, "faults", name, key)
        for key, formula, edge in (
            ("least", table.least, -math.inf),
            ("most", table.most, math.inf),
        )
    )
    if least >= most:
        raise TrimtabError(f'{place("faults", name)}: "least" must be below "most", signs included')
    names = name, table.parameter or "", table.unit, tolerance, table.device, table.advice
    lasts = scope.spread(table.lasts, "faults", name, "lasts")
    share = scope.extent(table.alarm_share, "faults", name, "alarm_share")
    caution = _caution(scope, "faults", name, table)
    return DeclaredFault(*names, caution, (least, most), lasts, share)


def _wrap_period(scope: Scope, reads: Equation, wraps: tuple[float, ...]) -> float:
    """A sensor that reads a wrapped state, times a constant, wraps with it."""
    for variable, wrap in zip(scope.columns, wraps, strict=False):
        slope = scope.graph.nodes[reads.gradient.get(variable, scope.graph.zero)]
        if wrap and slope.value and slope.operation == "constant":
            return wrap * abs(slope.value)
    return 0.0
