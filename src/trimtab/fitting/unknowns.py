"""The numbers in a model file that are to be fitted, and the model for other values of them."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import tomlkit

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError, quoted, suggest
from trimtab.model import Model
from trimtab.model.build import build
from trimtab.model.parser import postfix_of
from trimtab.model.schema import Entries, ModelFile, place
from trimtab.model.scope import Scope
from trimtab.model.toml_text import tidied

Keys = tuple[str, ...]

_SPREADS = {
    "states": ("noise", "sigma"),
    "sensors": ("noise",),
    "inputs": ("noise",),
    "noises": ("sigma",),
}


@dataclass(frozen=True)
class Unknown:
    """The number at `keys`. The search moves its logarithm if it is `positive`, and otherwise the
    number itself, in units of its `start`. `formula` is what it rests on, if on other parameters.

    A vector or a matrix is fitted by one factor, and its number is that of its largest entry.
    """

    keys: Keys
    start: float
    positive: bool
    formula: Entries = ""

    @property
    def name(self) -> str:
        return ".".join(self.keys).removeprefix("parameters.")

    def value(self, move: float) -> float:
        return self.start * math.exp(move) if self.positive else self.start + move * self.slope(0)

    def slope(self, move: float) -> float:
        """The change in the value for one unit of the move."""
        return self.value(move) if self.positive else abs(self.start) or 1.0

    def written(self, move: float, digits: int = 17) -> Entries:
        """What stands in the file. A formula is kept, with a factor before it."""
        if not self.formula:
            return float(f"{self.value(move):.{digits}g}")
        return _scaled(self.formula, self.value(move) / self.start, digits)


def _scaled(formula: Entries, factor: float, digits: int) -> Entries:
    if isinstance(formula, list):
        return [_scaled(one, factor, digits) for one in formula]
    if isinstance(formula, str):
        return f"{factor:.{digits}g} * ({formula})"
    return float(f"{factor * formula:.{digits}g}")


def choose(file: ModelFile, free: Iterable[str] | None) -> list[Unknown]:
    """Those that are named, where `noise` stands for all the noise levels, as None does."""
    known: dict[str, list[Keys]] = {}
    for keys in _places(file):
        for name in (".".join(keys), ".".join(keys[1:])):
            known.setdefault(name, []).append(keys)
    known["noise"] = list(_noise_levels(file))
    chosen: dict[Keys, None] = {}
    for name in ["noise"] if free is None else free:
        if name not in known:
            raise TrimtabError(f"free: nothing is called {quoted(name)}; {suggest(name, known)}")
        if not known[name]:
            raise TrimtabError("free: the model has no noise above zero; name what is to be fitted")
        if name != "noise" and len(known[name]) > 1:
            either = " or ".join(quoted(".".join(keys)) for keys in known[name])
            raise TrimtabError(f"free: {quoted(name)} has two meanings; write {either}")
        chosen |= dict.fromkeys(known[name])
    for name, where in _reading(file).items():
        if ("parameters", name) in chosen:
            raise TrimtabError(
                f"free: {quoted(name)} is used in {where}, which is applied before the fit; "
                "use it in the equations alone, or leave it out"
            )
    scope, moving = Scope(file, {}), _moving(file)
    return [_unknown(file, scope, keys, moving) for keys in chosen]


def varied(model: Model, unknowns: Sequence[Unknown], moves: Floats) -> Model:
    """The healthy model alone: its declared faults would only slow the filter."""
    assert model.definition.file is not None
    content = model.definition.file.model_dump(exclude={"faults"}, exclude_unset=True)
    for unknown, move in zip(unknowns, np.asarray(moves).tolist(), strict=True):
        _table_at(content, unknown.keys)[unknown.keys[-1]] = unknown.written(move)
    return build(ModelFile.model_validate(content), model.definition.origin)


def rewritten(text: str, values: Mapping[Keys, Entries]) -> str:
    """A model file with new `values`, by their keys, and all else as its author wrote it."""
    document = tomlkit.parse(tidied(text))
    for keys, value in values.items():
        _table_at(document, keys)[keys[-1]] = value
    result = tomlkit.dumps(document)
    return result.replace("\n", "\r\n") if "\r\n" in text else result


def _table_at(content: Any, keys: Keys) -> Any:
    """The table that holds the last key."""
    for key in keys[:-1]:
        content = content[key]
    return content


def names_in(formula: Entries | None) -> list[str]:
    return [item for item in postfix_of(formula or 0.0) if isinstance(item, str)]


def _largest(scope: Scope, formula: Entries, *keys: str) -> float:
    return float(max(scope.algebra.numbers(scope.fixed(formula, *keys)).flat, key=abs))


def _places(file: ModelFile) -> Iterator[Keys]:
    for section, keys in _SPREADS.items():
        for name in getattr(file, section):
            yield from ((section, name, key) for key in keys)
    yield from (("states", name, "mean") for name in file.states)
    yield from (("parameters", name) for name in file.parameters)


def _formula(file: ModelFile, keys: Keys) -> Entries:
    entry = getattr(file, keys[0])[keys[1]]
    formula: Entries | None = getattr(entry, keys[2]) if keys[2:] else entry
    return formula or 0.0


def _rests_on(file: ModelFile, formulas: Iterable[Entries | None]) -> dict[str, None]:
    """The parameters in some formulas, and those in their own formulas."""
    found: dict[str, None] = {}
    waiting = list(formulas)
    while waiting:
        for name in names_in(waiting.pop(0)):
            if name in file.parameters and name not in found:
                found[name] = None
                waiting.append(file.parameters[name])
    return found


def _moving(file: ModelFile) -> dict[str, None]:
    """The parameters that shape the motion or the readings, and are not just levels of noise."""
    formulas = [part for one in file.states.values() for part in (one.rate, one.next, one.mean)]
    formulas += [*(one.reads for one in file.sensors.values()), *file.expressions.values()]
    return _rests_on(file, formulas) | dict.fromkeys(_reading(file))


def _reading(file: ModelFile) -> dict[str, str]:
    """The parameters with which the logs are read, once and for all, and a place that uses each."""
    formulas: dict[str, Entries | None] = {"step": file.step}
    for section in ("sensors", "inputs"):
        for name, table in getattr(file, section).items():
            for key in ("scale", "offset", "default"):
                formulas[place(section, name, key)] = getattr(table, key, None)
    return {name: where for where, one in formulas.items() for name in _rests_on(file, [one])}


def _noise_levels(file: ModelFile) -> Iterator[Keys]:
    """For each noise, the parameters that do nothing but set it, or else its own key."""
    scope, moving = Scope(file, {}), _moving(file)
    for section, (key, *_) in _SPREADS.items():
        for name in getattr(file, section):
            formula = _formula(file, (section, name, key))
            if _largest(scope, formula) > 0:
                own: list[Keys] = [
                    ("parameters", one)
                    for one in _rests_on(file, [formula])
                    if one not in moving and not _rests_on(file, [file.parameters[one]])
                    if _largest(scope, one) > 0
                ]
                yield from own or [(section, name, key)]


def _unknown(file: ModelFile, scope: Scope, keys: Keys, moving: dict[str, None]) -> Unknown:
    formula = _formula(file, keys)
    start, spread = _largest(scope, formula, *keys), keys[-1] in _SPREADS.get(keys[0], ())
    several = bool(scope.fixed(formula).shape)
    if (spread or several) and start == 0:
        raise TrimtabError(
            f"{place(*keys)}: this is zero; give the fit a rough value to start from"
        )
    positive = spread or (keys[0] == "parameters" and keys[1] not in moving and start > 0)
    rests = start != 0 and (several or bool(_rests_on(file, [formula])))
    return Unknown(keys, start, positive, formula if rests else "")
