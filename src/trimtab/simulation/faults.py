"""Faults to inject: their record, their text form, and where each acts in a model."""

import numbers
import re
import typing
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError, located, quoted, suggest
from trimtab.model import Model
from trimtab.model.definition import Channel, DeclaredFault
from trimtab.model.faults import Kind, ModelKind
from trimtab.model.problem import Role
from trimtab.model.reader import parameters_of

KINDS: tuple[str, ...] = typing.get_args(ModelKind)
ADDITIVE = ("bias", "drift", "spike", "noise")
SIZELESS = ("stuck", "dropout")
_LARGEST = 1e150

_NUMBER = r"[-+]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_TEXT = re.compile(
    rf"(?P<kind>\w+)\s*(?:=\s*(?P<size>{_NUMBER})\s*)?"
    rf"@\s*(?P<start>{_NUMBER})\s*(?:-\s*(?P<end>{_NUMBER}))?"
)


@dataclass(frozen=True)
class Fault:
    """A fault that acts from the first sample at or after `start` until just before `end`.

    Times are in seconds; with no `end` it lasts, except that a spike is one sample. `size` is in
    the source's unit: per second for a drift, a standard deviation for noise, the limit for
    clipping, an offset from the frozen value for stuck, and the change for a parameter. For scale
    it is the relative error, for a delay it is in seconds, and a dropout ignores it.
    """

    source: str
    kind: Kind
    size: float = 0.0
    start: float = 0.0
    end: float | None = None

    def __post_init__(self) -> None:
        if self.kind not in KINDS:
            kind = str(self.kind)
            raise TrimtabError(f"unknown kind of fault {quoted(kind)}; {suggest(kind, KINDS)}")
        if not isinstance(self.source, str):
            raise TrimtabError("a fault's source must be a name")
        ends = {} if self.end is None else {"end": self.end}
        for name, value in {"size": self.size, "start": self.start, **ends}.items():
            if not (isinstance(value, numbers.Real) and abs(float(value)) <= _LARGEST):
                raise TrimtabError(f"a fault's {name} must be a finite number, not {value}")
        if self.start < 0:
            raise TrimtabError(f"a fault cannot start at {self.start:g} s; time runs from 0")
        if self.end is not None and self.end <= self.start:
            raise TrimtabError(
                f"a fault that starts at {self.start:g} s cannot end at {self.end:g} s; "
                "the end is a time, not a duration"
            )
        if self.kind in ("noise", "clipping", "delay") and self.size < 0:
            raise TrimtabError(f"the size of a {self.kind} fault cannot be negative")

    def __str__(self) -> str:
        end = "" if self.end is None else f"-{self.end:g}"
        return f"{self.source}:{self.kind}={self.size:g}@{self.start:g}{end}"


def split_fault(text: str) -> tuple[str, str, float | None, float, float | None]:
    """The source, kind, size, start and end in SOURCE:KIND[=SIZE]@START[-END], unchecked."""
    source, _, rest = text.rpartition(":")
    found = _TEXT.fullmatch(rest.strip().replace("−", "-").replace("–", "-"))
    if not (found and source.strip()):
        raise TrimtabError("expected SOURCE:KIND=SIZE@START[-END], such as baro:bias=-5@60-90")
    size, end = (float(found[key]) if found[key] else None for key in ("size", "end"))
    return source.strip(), found["kind"].lower(), size, float(found["start"]), end


def parse_fault(text: str) -> Fault:
    """A fault written SOURCE:KIND=SIZE@START[-END]. `stuck` and `dropout` need no size."""
    with located(f"fault {quoted(text)}"):
        source, kind, size, start, end = split_fault(text)
        fault = Fault(source, typing.cast(Kind, kind), size or 0.0, start, end)
        if size is None and kind not in SIZELESS:
            raise TrimtabError(f"give a size, as in {kind}=0.5")
    return fault


class PlacedFault(NamedTuple):
    """A fault with its `column` among the sources of its `role`, and its samples."""

    fault: Fault
    role: Role
    column: int
    rows: slice


def place(model: Model, fault: Fault, time: Floats) -> PlacedFault:
    """Find a fault's source in the model and its samples in `time` (N,), which is a step apart."""
    with located(f"fault {quoted(str(fault))}"):
        role, column = locate(model, fault)
        first = first_sample(fault.start, model.step, len(time))
        stop = len(time) if fault.end is None else first_sample(fault.end, model.step, len(time))
        if first == len(time):
            raise TrimtabError(f"it starts after the last sample, at {time[-1]:g} s")
        if first == stop:
            raise TrimtabError(f"it falls between two samples, which are {model.step:g} s apart")
    return PlacedFault(fault, role, column, slice(first, stop))


def first_samples(seconds: Floats | float, step: float, most: int) -> Ints:
    """The first sample at or after each time, allowing for rounding, and at most `most`."""
    ratio = seconds / step * (1 - 4 * np.finfo(float).eps)
    return np.ceil(np.clip(ratio, 0, most)).astype(np.int64)


def first_sample(seconds: float, step: float, most: int) -> int:
    return int(first_samples(seconds, step, most))


def _parameter(model: Model, fault: Fault) -> tuple[Role, int]:
    parameters = parameters_of(model)
    declared = [one for one in model.definition.faults if one.parameter]
    devices = [one.device for one in declared]
    known = {one.device: one.parameter for one in declared if devices.count(one.device) == 1}
    known |= {name: name for name in parameters} | {one.name: one.parameter for one in declared}
    known.pop("", None)
    if fault.source not in known:
        raise TrimtabError(
            f"unknown parameter {quoted(fault.source)}; {suggest(fault.source, known)}"
        )
    return "parameter", parameters.index(known[fault.source])


def locate(model: Model, fault: Fault) -> tuple[Role, int]:
    """A fault's source, among the sensors, inputs, declared faults or parameters."""
    if fault.kind == "parameter":
        return _parameter(model, fault)
    definition = model.definition
    groups: dict[Role, tuple[Channel | DeclaredFault, ...]] = {
        "sensor": definition.sensors,
        "input": definition.inputs,
        "term": definition.faults,
    }
    parts = [(role, i, one) for role, group in groups.items() for i, one in enumerate(group)]
    found = [part for part in parts if part[2].name == fault.source]
    found = found or [part for part in parts if part[2].device == fault.source != ""]
    if len(found) > 1:
        names = ", ".join(f'"{one.name}"' for _, _, one in found)
        raise TrimtabError(f"this device has several channels; name one of {names}")
    if not found and fault.source not in parameters_of(model):
        known = [name for _, _, one in parts for name in (one.name, one.device) if name]
        hint = suggest(fault.source, known)
        if fault.source in model.states:
            hint = f'to disturb this state, declare a fault with enters = "{fault.source}"; {hint}'
        raise TrimtabError(f"unknown source {quoted(fault.source)}; {hint}")
    if not found or (found[0][0] == "term" and definition.faults[found[0][1]].parameter):
        raise TrimtabError('this source is a parameter, so the kind must be "parameter"')
    role, column, _ = found[0]
    if role == "term" and fault.kind not in ADDITIVE:
        raise TrimtabError(f"a term in an equation takes only the kinds {', '.join(ADDITIVE)}")
    return role, column
