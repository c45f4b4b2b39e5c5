"""The keys of a study file."""

# Pydantic copies a default for each instance, which Ruff cannot see through `Table`.
# ruff: noqa: RUF012

from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, PlainValidator

from trimtab.errors import quoted, suggest
from trimtab.model.schema import FORMAT, Formula, Table, Uncertain, UncertaintyTable, formula
from trimtab.simulation.faults import split_fault

LAWS = {
    "sweep": "the values to try, as in sweep = [1, 2, 5]",
    "uniform": "the lowest and highest value, as in uniform = [5, 10]",
    "normal": "the mean and the standard deviation, as in normal = [60, 2]",
}


def _whole(value: Any) -> Any:
    """TOML reads 1e4 as a float."""
    return int(value) if isinstance(value, float) and value.is_integer() else value


Count = Annotated[int, BeforeValidator(_whole)]


class Law(NamedTuple):
    """How a number is chosen: `fixed`, or one of `LAWS`."""

    name: str
    numbers: tuple[float | str, ...]


def _law(value: Any) -> Law:
    if not isinstance(value, dict | list):
        return Law("fixed", (formula(value),))
    if isinstance(value, list) or len(value) != 1:
        raise ValueError(
            "expected a number, or one of { sweep = … }, { uniform = … }, { normal = … }"
        )
    ((name, numbers),) = value.items()
    if name not in LAWS:
        raise ValueError(f"unknown key {quoted(name)}; {suggest(name, LAWS)}")
    if not isinstance(numbers, list) or len(numbers) < 2 or (name != "sweep" and len(numbers) > 2):
        raise ValueError(f"{name} takes {LAWS[name]}")
    return Law(name, tuple(map(formula, numbers)))


def _ends(value: Any) -> tuple[float | str, ...]:
    if isinstance(value, list) and len(value) != 2:
        raise ValueError("expected a number, or the lowest and the highest, as in [-10, 25]")
    return tuple(map(formula, value if isinstance(value, list) else [value]))


def _range(value: Any) -> tuple[Law, ...]:
    if isinstance(value, list) and len(value) != 2:
        raise ValueError("expected a number, or the lowest and the highest, as in [0, 25]")
    return tuple(map(_law, value if isinstance(value, list) else [value]))


def _reference(value: Any) -> tuple[tuple[float | str, float | str], ...]:
    points = value if isinstance(value, list) else [[0, value]]
    if not points or not all(isinstance(one, list) and len(one) == 2 for one in points):
        raise ValueError("expected a number, or pairs of a time and a value: [[0, 0], [10, 50]]")
    return tuple((formula(time), formula(level)) for time, level in points)


def _spelt_out(value: Any) -> Any:
    if not isinstance(value, str | dict):
        raise ValueError('expected text such as "baro:bias=-5@60", or a table of its own')
    if isinstance(value, dict):
        return value
    fields = zip(("source", "kind", "size", "start", "end"), split_fault(value), strict=True)
    return {key: field for key, field in fields if field is not None}


Chosen = Annotated[Law, PlainValidator(_law)]
Ends = Annotated[tuple[float | str, ...], PlainValidator(_ends)]
Reference = Annotated[tuple[tuple[float | str, float | str], ...], PlainValidator(_reference)]


class InjectionTable(Table):
    source: str
    kind: str
    size: Chosen | None = None
    start: Chosen = Law("fixed", (0.0,))
    end: Chosen | None = None
    lasts: Chosen | None = None
    levels: list[Formula] | None = None
    between: Ends | None = None
    chances: list[Formula] | None = None
    switching: list[list[Formula]] | None = None
    change: Chosen | None = None
    period: Chosen | None = None
    phase: Chosen | None = None
    time_constant: Chosen | None = None


class ActuatorTable(Table):
    delay: Chosen | None = None
    dead_band: Chosen | None = None
    gain: Chosen | None = None
    lag: Chosen | None = None
    rate_limit: Chosen | None = None


class SignalPathTable(Table):
    delay: Chosen | None = None
    resolution: Chosen | None = None


class DesignTable(Table):
    kind: str
    horizon: str = "infinite"
    false_alarm: Formula | None = None
    uncertainty: Uncertain = UncertaintyTable()
    act: bool = True
    gate: Formula | None = None
    gain: list[list[Formula]] | None = None
    weights: dict[str, Formula] = {}
    limits: dict[str, Ends] = {}


class IndexTable(Table):
    of: str | None = None
    measure: str | None = None
    limit: Formula | None = None
    mean: Formula | None = None
    variance: Formula | None = None
    spread: Formula | None = None


class ComputerTable(Table):
    word: str = "float32"
    upsets: str = "transient"


class SearchTable(Table):
    faults: list[str] | None = None
    most: int = 2
    runs: Count | None = None


class MarginsTable(Table):
    scenarios: list[str] | None = None
    runs: Count | None = None


class RequireTable(Table):
    designs: list[str] | None = None
    completion: Formula = 0.95
    false_alarms: Formula | None = None
    survives: int | None = None


Faults = dict[str, Annotated[InjectionTable, BeforeValidator(_spelt_out)]]


class StudyFile(Table):
    format: int
    name: str = ""
    model: str
    plant: str | None = None
    duration: Formula
    settle: Formula = 0.0
    runs: Count = 200
    weights: dict[str, Formula]
    limits: dict[str, Ends] = {}
    references: dict[str, Reference] = {}
    bounds: dict[str, Formula] = {}
    operating_point: dict[str, Formula] = {}
    parameters: dict[str, Chosen] = {}
    actuators: dict[str, ActuatorTable] = {}
    sensors: dict[str, SignalPathTable] = {}
    saturation: dict[str, Annotated[tuple[Law, ...], PlainValidator(_range)]] = {}
    designs: dict[str, DesignTable] = {}
    faults: Faults = {}
    disturbances: Faults = {}
    scenarios: dict[str, list[str]] = {}
    indices: dict[str, IndexTable] = {}
    computer: ComputerTable = ComputerTable()
    search: SearchTable = SearchTable()
    margins: MarginsTable = MarginsTable()
    require: RequireTable = RequireTable()


NEEDED = {
    "format": f"put format = {FORMAT} on the first line",
    "model": 'name a file or a built-in model above the first table, as in model = "aircraft"',
    "duration": "give the length of a flight in seconds, above the first table",
    "weights": "add a table [weights], with the cost of each state and actuator",
    "source": "name the sensor, input, parameter or cell of memory that it strikes",
    "kind": 'say which it is, as in kind = "bias" for a fault or kind = "tolerant" for a design',
}
