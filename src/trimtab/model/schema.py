"""The keys of a model file, and plain messages for a file that strays from them."""

import math
import typing
from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, PlainValidator, ValidationError

from trimtab.errors import TrimtabError, suggest
from trimtab.model.checks import MOST_STATES
from trimtab.model.parser import quoted

FORMAT = 1
MOST_PARAMETERS = 10_000
_TIME_UNITS = ("s", "ms", "us", "ns")


def _formula(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("expected a number, or an expression in quotes")
    if abs(value) > 1e308 or math.isnan(value):
        raise ValueError("expected a finite number")
    return float(value)


def _turn(value: Any) -> float | str:
    if isinstance(value, bool):
        raise ValueError('expected the size of a full turn, such as 360 or "2 * pi"')
    return _formula(value)


Formula = Annotated[float | str, PlainValidator(_formula)]
Turn = Annotated[float | str, PlainValidator(_turn)]


class _Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


class TimeTable(_Table):
    column: str | None = None
    unit: str | None = None


class StateTable(_Table):
    unit: str = ""
    mean: Formula = 0.0
    sigma: Formula
    rate: Formula | None = None
    next: Formula | None = None
    noise: Formula = 0.0
    wrap: Turn | None = None


class NoiseTable(_Table):
    unit: str = ""
    sigma: Formula


class SuspectTable(_Table):
    unit: str = ""
    tolerance: Formula = 0.0
    device: str = ""
    advice: str = ""


class InputTable(SuspectTable):
    noise: Formula | None = None
    column: str | None = None
    scale: Formula = 1.0
    offset: Formula = 0.0
    period: Formula | None = None


class SensorTable(InputTable):
    reads: Formula
    wrap: Turn | None = None


class FaultTable(SuspectTable):
    enters: str | None = None
    parameter: str | None = None


class ModelFile(_Table):
    format: int
    name: str = ""
    step: Formula
    time: TimeTable = TimeTable()
    parameters: dict[str, Formula] = {}
    inputs: dict[str, InputTable] = {}
    noises: dict[str, NoiseTable] = {}
    states: dict[str, StateTable]
    sensors: dict[str, SensorTable]
    faults: dict[str, FaultTable] = {}


_NEEDED = {
    "format": f"put format = {FORMAT} on the first line",
    "step": "give the sample period in seconds, above the first table",
    "states": "add a table such as [states.height]",
    "sensors": "add a table such as [sensors.baro]",
    "sigma": "give a standard deviation",
    "reads": "say what the sensor reads, as an expression of the states",
}
_EXPECTED = {
    "string_type": "expected text in quotes",
    "int_type": "expected a whole number, without quotes",
    "dict_type": "expected a table, under a heading in single brackets",
    "model_type": "expected a table, under a heading in single brackets",
}


def validate(content: dict[str, Any]) -> ModelFile:
    """The tables of a model file, from its parsed TOML."""
    _check_extent(content)
    try:
        file = ModelFile.model_validate(content)
    except ValidationError as error:
        # A misspelt key also leaves one missing, and it is the spelling that needs the fix.
        first = min(error.errors(), key=lambda one: one["type"] != "extra_forbidden")
        keys = [str(key) for key in first["loc"]]
        raise TrimtabError(_explain(first["type"], keys, first["msg"])) from None
    if file.time.unit not in (None, *_TIME_UNITS):
        unit = file.time.unit or ""
        raise TrimtabError(f"time.unit: unknown unit {quoted(unit)}; {suggest(unit, _TIME_UNITS)}")
    for section in ("states", "sensors"):
        if not getattr(file, section):
            raise TrimtabError(f"{section}: empty; {_NEEDED[section]}")
    return file


def place(*keys: str) -> str:
    """A dotted key, as in the file."""
    return ".".join(key if key.isidentifier() and len(key) < 60 else quoted(key) for key in keys)


def _check_extent(content: dict[str, Any]) -> None:
    stated = content.get("format", FORMAT)
    if type(stated) is int and stated != FORMAT:
        fix = "upgrade Trimtab" if stated > FORMAT else f"write format = {FORMAT}"
        raise TrimtabError(f"format: this version reads only format {FORMAT}; {fix}")
    for section, entries in content.items():
        limit = MOST_PARAMETERS if section == "parameters" else MOST_STATES
        if isinstance(entries, dict) and len(entries) > limit:
            raise TrimtabError(
                f"{place(section)}: {len(entries):,} entries are more than the limit of {limit:,}"
            )


def _explain(kind: str, keys: list[str], message: str) -> str:
    if kind == "extra_forbidden":
        hint = suggest(keys[-1], _keys_of(keys[:-1]))
        if len(keys) > 1 and keys[-1] in ("format", "name", "step"):
            hint = "it belongs above the first table"
        where = f"{place(*keys[:-1])}: " if len(keys) > 1 else ""
        return f"{where}unknown key {quoted(keys[-1])}; {hint}"
    if kind == "missing":
        return f"{place(*keys)}: missing; {_NEEDED[keys[-1]]}"
    if kind == "model_type" and len(keys) == 2:
        return f"{place(*keys)}: expected a table of its own, headed [{keys[0]}.NAME]"
    return f"{place(*keys)}: {_EXPECTED.get(kind, message.removeprefix('Value error, '))}"


def _keys_of(table: list[str]) -> list[str]:
    if not table:
        return list(ModelFile.model_fields)
    kind: Any = ModelFile.model_fields[table[0]].annotation
    return list((typing.get_args(kind)[1] if len(table) > 1 else kind).model_fields)
