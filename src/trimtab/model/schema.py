"""The keys of a model file, and plain messages for a file that does not follow them."""

import math
import os
import typing
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager
from typing import Annotated, Any, TypeVar

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError

from trimtab.errors import TrimtabError, located, quoted, suggest
from trimtab.model.checks import MOST_STATES, choice

FORMAT = 1
MOST_PARAMETERS = 10_000
ATTITUDE = "attitude"
_TIME_UNITS = ("s", "ms", "us", "ns")


def formula(value: Any) -> float | str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise ValueError("expected a number, or an expression in quotes")
    if abs(value) > 1e308 or math.isnan(value):
        raise ValueError("expected a finite number")
    return float(value)


def _wrap_period(value: Any) -> float | str:
    if isinstance(value, bool):
        raise ValueError('expected the size of a full turn, such as 360 or "2 * pi"')
    return formula(value)


def _nested(entry: Callable[[Any], Any], most: int) -> PlainValidator:
    """Allow a list of entries too, up to `most` lists deep."""

    def check(value: Any, depth: int = 0) -> Any:
        if not isinstance(value, list):
            return entry(value)
        if not value or depth == most:
            raise ValueError("a list cannot be empty" if not value else "too many brackets")
        return [check(one, depth + 1) for one in value]

    return PlainValidator(lambda value: check(value))


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError("expected text in quotes")
    return value


Formula = Annotated[float | str, PlainValidator(formula)]
# These may be lists too: of one entry for each component, or of a matrix's rows.
Entries = float | str | list[Any]
Formulas = Annotated[Entries, _nested(formula, 2)]
Sigmas = Annotated[Entries, _nested(lambda one: one if one == math.inf else formula(one), 2)]
WrapPeriod = Annotated[Entries, _nested(_wrap_period, 1)]
Texts = Annotated[str | list[str], _nested(_text, 1)]


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, strict=True)


File = TypeVar("File", bound=Table)


class TimeTable(Table):
    column: str | None = None
    unit: str | None = None


class NamedTable(Table):
    """With `size` or `axes` it is a vector."""

    size: int | None = None
    axes: list[str] | None = None
    unit: Texts = ""


class StateTable(NamedTable):
    kind: str | None = None
    mean: Formulas = 0.0
    sigma: Sigmas
    rate: Formulas | None = None
    next: Formulas | None = None
    noise: Formulas = 0.0
    wrap: WrapPeriod | None = None


class NoiseTable(NamedTable):
    sigma: Formulas


class SuspectTable(NamedTable):
    tolerance: Formulas = 0.0
    device: Texts = ""
    advice: Texts = ""
    caution: Formulas = 1.0


class ChannelTable(SuspectTable):
    suspect: bool = True
    noise: Formulas | None = None
    column: Texts | None = None
    scale: Formulas = 1.0
    offset: Formulas = 0.0
    period: Formulas | None = None


class InputTable(ChannelTable):
    default: Formulas | None = None
    limit: Formulas | None = None


class SensorTable(ChannelTable):
    reads: Formulas
    hold: bool = False
    wrap: WrapPeriod | None = None


class DeclaredFaultTable(SuspectTable):
    enters: str | None = None
    parameter: str | None = None
    least: Formulas | None = None
    most: Formulas | None = None
    lasts: Formulas = 0.0
    alarm_share: Formulas = 1.0


class UncertaintyTable(Table):
    gain: Formula = 0.1
    delay: Formula | None = None
    lag: Formula | None = None


def _uncertainty(value: Any) -> Any:
    """A number stands for the gain, and zero for an exact model."""
    if isinstance(value, dict):
        return value
    if isinstance(value, bool | list):
        raise ValueError("expected a relative error such as 0.1, or a table of gain, delay and lag")
    return dict.fromkeys(("gain", "delay", "lag"), 0.0) if value == 0 else {"gain": value}


Uncertain = Annotated[UncertaintyTable, BeforeValidator(_uncertainty)]


class Stated(Table):
    """An uncertainty by itself, as an argument gives it."""

    uncertainty: Uncertain


class ModelFile(Table):
    format: int
    name: str = ""
    step: Formula
    uncertainty: Uncertain = UncertaintyTable()
    time: TimeTable = TimeTable()
    parameters: dict[str, Formulas] = {}
    expressions: dict[str, Formulas] = {}
    inputs: dict[str, InputTable] = {}
    noises: dict[str, NoiseTable] = {}
    states: dict[str, StateTable]
    sensors: dict[str, SensorTable]
    faults: dict[str, DeclaredFaultTable] = {}


class ChartedFile(ModelFile):
    """A file in which each attitude stands for three numbers: its rotation vector from a centre.

    `centres` has a quaternion for each, by its section and name. No file on disk has these.
    """

    centres: dict[tuple[str, str], tuple[float, ...]]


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
    "bool_type": "expected true or false, without quotes",
    "list_type": "expected a list in square brackets",
    "int_type": "expected a whole number, without quotes",
    "dict_type": "expected a table, under a heading in single brackets",
    "model_type": "expected a table, under a heading in single brackets",
}


def validate(content: dict[str, Any]) -> ModelFile:
    """The tables of a model file, from its parsed TOML."""
    file = tables(ModelFile, content, _NEEDED)
    if file.time.unit not in (None, *_TIME_UNITS):
        unit = file.time.unit or ""
        raise TrimtabError(f"time.unit: unknown unit {quoted(unit)}; {suggest(unit, _TIME_UNITS)}")
    for name, state in file.states.items():
        if state.kind is not None:
            choice(place("states", name, "kind"), state.kind, [ATTITUDE], "kind")
    for section in ("states", "sensors"):
        if not getattr(file, section):
            raise TrimtabError(f"{section}: empty; {_NEEDED[section]}")
    return file


def tables(layout: type[File], content: dict[str, Any], needed: Mapping[str, str]) -> File:
    """Parsed TOML in a file's layout. `needed` says what to do about each key that is missing."""
    _check_extent(content)
    try:
        return layout.model_validate(content)
    except ValidationError as error:
        # A misspelt key also leaves one missing, and it is the spelling that needs the fix.
        first = min(error.errors(), key=lambda one: one["type"] != "extra_forbidden")
        keys = [str(key) for key in first["loc"]]
        if first["type"] == "missing":
            raise TrimtabError(f"{place(*keys)}: missing; {needed[keys[-1]]}") from None
        raise TrimtabError(_explain(layout, first["type"], keys, first["msg"])) from None


def place(*keys: str) -> str:
    """A dotted key, as in the file."""
    return ".".join(key if key.isidentifier() and len(key) < 60 else quoted(key) for key in keys)


def at(*keys: str) -> AbstractContextManager[None]:
    """Start any message from within by the place in the file."""
    return located(place(*keys))


def plain(value: Any, depth: int = 8) -> Any:
    """With tuples, arrays, NumPy's numbers and paths as TOML would give them. None is left out."""
    value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
    if isinstance(value, Mapping) and depth:
        return {str(k): plain(one, depth - 1) for k, one in value.items() if one is not None}
    if isinstance(value, list | tuple | range) and depth:
        return [plain(one, depth - 1) for one in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _check_extent(content: dict[str, Any]) -> None:
    stated = content.get("format", FORMAT)
    if type(stated) is int and stated != FORMAT:
        fix = "upgrade Trimtab" if stated > FORMAT else f"write format = {FORMAT}"
        raise TrimtabError(f"format: this version reads only format {FORMAT}; {fix}")
    for section, entries in content.items():
        limit = MOST_PARAMETERS if section in ("parameters", "expressions") else MOST_STATES
        if isinstance(entries, dict) and len(entries) > limit:
            raise TrimtabError(
                f"{place(section)}: {len(entries):,} entries are more than the limit of {limit:,}"
            )


def _explain(layout: type[Table], kind: str, keys: list[str], message: str) -> str:
    if kind == "extra_forbidden":
        hint = suggest(keys[-1], _keys_of(layout, keys[:-1]))
        if len(keys) > 1 and keys[-1] in _plain_keys(layout):
            hint = "it belongs above the first table"
        where = f"{place(*keys[:-1])}: " if len(keys) > 1 else ""
        return f"{where}unknown key {quoted(keys[-1])}; {hint}"
    if kind == "model_type" and len(keys) == 2:
        return f"{place(*keys)}: expected a table of its own, headed [{keys[0]}.NAME]"
    return f"{place(*keys)}: {_EXPECTED.get(kind, message.removeprefix('Value error, '))}"


def _keys_of(layout: Any, table: list[str]) -> list[str]:
    for key in table:
        named = typing.get_origin(layout) is dict
        layout = typing.get_args(layout)[1] if named else layout.model_fields[key].annotation
    return list(layout.model_fields)


def _plain_keys(layout: type[Table]) -> list[str]:
    """Those that hold a value, and not a table."""
    fields = layout.model_fields.items()
    return [
        key
        for key, field in fields
        if typing.get_origin(field.annotation) is not dict
        and (not isinstance(field.default, Table) or field.annotation is UncertaintyTable)
    ]
