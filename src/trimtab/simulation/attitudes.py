"""Simulated faults in a whole sensor, and in one that reads an attitude."""

from collections.abc import Iterator
from dataclasses import replace

from trimtab.errors import TrimtabError, quoted
from trimtab.model import Model
from trimtab.simulation.faults import ADDITIVE, Fault, PlacedFault

_OF_A_WHOLE = ("stuck", "dropout", "delay")


def by_channel(model: Model, fault: Fault) -> Iterator[Fault]:
    """A whole sensor may stick, drop out or be late, and an attitude's components only together."""
    sensors = model.definition.sensors
    for j in model.definition.attitude_sensors:
        w, *axes = names = model.sensors[j : j + 4]
        whole = fault.kind in _OF_A_WHOLE and (fault.kind != "stuck" or not fault.size)
        if fault.source not in (*names, w.removesuffix("_w")) or fault.kind == "parameter":
            continue
        if not (whole or (fault.kind in ADDITIVE and fault.source in axes)):
            raise TrimtabError(
                f"fault {quoted(str(fault))}: an attitude takes {', '.join(ADDITIVE)} in rad about "
                f"one of {', '.join(axes)}; or as a whole a dropout, a delay, or stuck with no size"
            )
        yield from (replace(fault, source=name) for name in (names if whole else [fault.source]))
        return
    parts = model.definition.inputs + sensors
    own = [one.name for one in parts if one.device == fault.source != ""]
    named = any(one.name == fault.source for one in parts + model.definition.faults)
    several = len(own) > 1 and fault.kind in _OF_A_WHOLE and not named
    yield from (replace(fault, source=name) for name in (own if several else [fault.source]))


def is_rotation(model: Model, placed: PlacedFault) -> bool:
    """Whether a fault turns the attitude that a sensor reads."""
    own = any(j < placed.column < j + 4 for j in model.definition.attitude_sensors)
    return own and placed.role == "sensor" and placed.fault.kind in ADDITIVE
