"""A study file's faults and disturbances, checked against the model and placed in it."""

import itertools
import math
import typing
from collections.abc import Sequence

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError, quoted, suggest
from trimtab.estimation.assemble import suspects_of
from trimtab.model.faults import Kind
from trimtab.model.linear_step import linear_step
from trimtab.model.reader import parameters_of
from trimtab.model.schema import place
from trimtab.model.scope import Scope, at
from trimtab.simulation import injector
from trimtab.simulation.faults import ADDITIVE, SIZELESS, Fault, first_sample, locate
from trimtab.studies.plants import same_term, varied
from trimtab.studies.schema import InjectionTable, Law
from trimtab.studies.study import FaultSpec, Quantity, Study

_CELLS = {
    "estimate": injector.ESTIMATE,
    "covariance": injector.COVARIANCE,
    "gain": injector.GAIN,
    "regulator": injector.REGULATOR,
}
# The keys that only one kind has. A sine needs its first, and so does coloured noise.
_OWN_KEYS = {
    "noise_scale": ("levels", "between", "chances", "switching", "change"),
    "sine": ("period", "phase"),
    "coloured": ("time_constant",),
}
_TERM_KINDS = (*ADDITIVE, "sine", "coloured")
_HIGHEST_RATE = 0.01  # upsets a bit and step


def quantity(scope: Scope, name: str, law: Law, *keys: str) -> Quantity:
    numbers = tuple(scope.number(one, *keys) for one in law.numbers)
    if law.name == "uniform" and not numbers[0] < numbers[1]:
        raise TrimtabError(f"{place(*keys)}: uniform takes the lowest value and then the highest")
    if law.name == "normal" and numbers[1] <= 0:
        raise TrimtabError(f"{place(*keys)}: a standard deviation must be above zero")
    if max(map(abs, numbers)) > 1e30:
        raise TrimtabError(f"{place(*keys)}: expected a size of at most 1e30")
    return Quantity(name, law.name, numbers)


def extremes(one: Quantity) -> tuple[float, float]:
    """The lowest and highest value to check. Of a normal law, only the mean is checked."""
    numbers = one.numbers[:1] if one.law == "normal" else one.numbers
    return min(numbers), max(numbers)


class FaultReader:
    """Reads the faults of a study whose other parts are complete."""

    def __init__(self, study: Study, scope: Scope) -> None:
        self._study, self._model, self._scope = study, study.model, scope

    def read(self, section: str, name: str, table: InjectionTable) -> FaultSpec:
        kind = table.kind.lower()
        if kind not in injector.ORDER:
            hint = suggest(kind, injector.ORDER)
            hint = "for half the effect, write scale=0.5" if kind.startswith("effect") else hint
            raise TrimtabError(f"{place(section, name)}: unknown kind {quoted(kind)}; {hint}")
        given = {
            key: quantity(self._scope, f"{name}.{key}", law, section, name, key)
            for key in (
                "size",
                "start",
                "end",
                "lasts",
                "change",
                *_OWN_KEYS["sine"],
                "time_constant",
            )
            if (law := getattr(table, key)) is not None
        }
        levels, chain = np.ones((1, 2)), np.ones((2, 1))
        with at(section, name):
            if kind == "noise_scale":
                levels, chain = self._process(table)
            for owner, keys in _OWN_KEYS.items():
                for key in (
                    key for key in keys if owner != kind and getattr(table, key) is not None
                ):
                    raise TrimtabError(f'"{key}" is only for the kind "{owner}"')
            period = given.get("period") or given.get("time_constant")
            if kind in ("sine", "coloured") and (period is None or extremes(period)[0] <= 0):
                raise TrimtabError(
                    f'give it a table with a "{_OWN_KEYS[kind][0]}" in seconds, above zero'
                )
            size = self._size(kind, given)
            self._check_times(given)
            where, index, suspects = self._source(table.source, kind)
            if kind == "hardover":
                self._check_travel(index, size)
        start, end, lasts = given["start"], given.get("end"), given.get("lasts")
        source = (
            parameters_of(self._study.plant)[index] if where == injector.MATRICES else table.source
        )
        struck = name, source, kind, where, index
        shape = levels, chain, period, given.get("phase")
        return FaultSpec(*struck, size, start, end, lasts, suspects, *shape)

    def _size(self, kind: str, given: dict[str, Quantity]) -> Quantity:
        if kind == "noise_scale" and "size" in given:
            raise TrimtabError('a noise scale has no size; give it "levels" or "between"')
        usual = {"noise_scale": 1, "hardover": 1, "upset": math.nan} | dict.fromkeys(SIZELESS, 0)
        size = given.get("change") or given.get("size")
        if size is None and kind not in usual:
            raise TrimtabError(f"give a size, as in {kind}=0.5 or size = 0.5")
        if size is None:
            return Quantity("", "fixed", (float(usual[kind]),))
        most, meaning = {
            "noise_scale": (1.0, '"change" is a chance in each step'),
            "upset": (self._study.word.bits - 1, f"the size is a bit of {self._study.word}"),
            "upsets": (_HIGHEST_RATE, "the size is the rate for each bit and step"),
            "noise": (math.inf, "the size is a standard deviation"),
            "coloured": (math.inf, "the size is a standard deviation"),
            "delay": (math.inf, "the size is in seconds"),
            "clipping": (math.inf, "the size is the limit either way"),
        }.get(kind, (None, ""))
        low, high = extremes(size)
        if most is not None and not 0 <= low <= high <= most:
            span = f"from 0 to {most:g}" if most < math.inf else "zero or more"
            raise TrimtabError(f"{meaning}, so it must be {span}")
        return size

    def _check_times(self, given: dict[str, Quantity]) -> None:
        step, steps, starts = self._model.step, self._study.steps, extremes(given["start"])
        if "end" in given and "lasts" in given:
            raise TrimtabError('give "end" or "lasts", not both')
        ends = extremes(given["end"]) if "end" in given else (None,)
        for start, end in itertools.product(starts, ends):
            Fault("", "bias", 0.0, start, end)  # It refuses times that make no sense.
        if "lasts" in given and extremes(given["lasts"])[0] <= 0:
            raise TrimtabError('"lasts" must be above zero')
        if first_sample(starts[1], step, steps) == steps:
            raise TrimtabError(f"it starts after the last sample, at {(steps - 1) * step:g} s")

    def _source(self, source: str, kind: str) -> tuple[int, int, tuple[int, ...]]:
        """A fault's place and index in the plant, and the suspects that are right to name."""
        model, plant, declared = self._model, self._study.plant, self._model.definition.faults
        n, m, p = len(model.states), len(model.sensors), len(model.inputs)
        terms = range(m + p + len(declared), m + p + len(declared) + n)
        if kind in ("upset", "upsets"):
            cell, index = self._cell(source)
            return cell, index, () if cell == injector.REGULATOR else tuple(b + n for b in terms)
        if source in plant.states and not any(
            source in (one.source, one.channel) for one in suspects_of(plant)
        ):
            if kind not in _TERM_KINDS:
                raise TrimtabError(
                    f"a term in a state's equation takes only {', '.join(_TERM_KINDS)}"
                )
            return self._term(len(plant.definition.faults) + plant.states.index(source))
        shared = "bias" if kind in (*_OWN_KEYS, "hardover") else kind
        role, column = locate(plant, Fault(source, typing.cast(Kind, shared)))
        wanted = {"noise_scale": "sensor", "hardover": "input"}.get(kind, role)
        if role != wanted:
            raise TrimtabError(f"the source of a {kind} must be one of the {wanted}s")
        if role == "parameter":
            name = parameters_of(plant)[column]
            named = (m + p + b for b, one in enumerate(declared) if one.parameter == name)
            return injector.MATRICES, column, (*named, *self._touched(name, terms))
        if role == "sensor":
            return injector.READING, column, (column,)
        if role == "input":
            return injector.DRIVER, column, (m + column,)
        return self._term(column)

    def _term(self, term: int) -> tuple[int, int, tuple[int, ...]]:
        """`_source` for a term of the plant: a declared fault, or after those a state's own."""
        model, ours = self._model, same_term(self._study, term)
        first, declared = len(model.sensors) + len(model.inputs), len(model.definition.faults)
        right = [ours] if ours >= 0 else []
        if ours >= declared:
            state = model.states[ours - declared]
            right += [b for b, one in enumerate(model.definition.faults) if one.enters == state]
        return injector.DRIVER, len(model.inputs) + term, tuple(first + b for b in right)

    def _touched(self, parameter: str, terms: range) -> list[int]:
        """The sensors whose readings depend on a parameter, and the `terms` if any motion does."""
        if parameter not in parameters_of(self._model):
            return list(terms)
        nudge = 1e-6 * (abs(self._scope.number(parameter)) or 1.0)
        old, new = (linear_step(varied(self._model, {}, {parameter: one})) for one in (0.0, nudge))
        read, moved = (
            np.vstack([getattr(old, key) != getattr(new, key) for key in keys]).any(axis=0)
            for keys in (("H", "D", "sensing"), ("F", "B", "process"))
        )
        return [*np.flatnonzero(read).tolist(), *(terms if moved.any() else ())]

    def _cell(self, source: str) -> tuple[int, int]:
        cell, _, part = source.partition(".")
        if cell not in _CELLS:
            raise TrimtabError(f"unknown cell of memory {quoted(cell)}; {suggest(cell, _CELLS)}")
        names = self._model.inputs if cell == "regulator" else self._model.states
        actuators = np.all([one.goal.actuators for one in self._study.designs], axis=0)
        known = list(itertools.compress(names, actuators) if cell == "regulator" else names)
        if part and part not in known:
            raise TrimtabError(f"the {cell} has no part {quoted(part)}; {suggest(part, known)}")
        return _CELLS[cell], names.index(part) if part else -1

    def _check_travel(self, j: int, size: Quantity) -> None:
        if 0 in size.numbers and size.law in ("fixed", "sweep"):
            raise TrimtabError("the size of a hardover is its direction: 1 or -1")
        if not np.isfinite(self._study.travel[:, j]).all():
            hint = f"give {self._model.inputs[j]} one under [limits]"
            raise TrimtabError(f"a hardover needs the end of travel; {hint}")

    def _process(self, table: InjectionTable) -> tuple[Floats, Floats]:
        """The range (K, 2) of each level of a noise scale, and its chain (K + 1, K)."""
        if (table.levels is None) == (table.between is None):
            raise TrimtabError("give either levels = [1, 30] or between = [1, 30]")
        values = self._numbers(table.levels or table.between or ())
        if len(values) == 0 or not 0 <= values.min() <= values.max() <= 1e30:
            raise TrimtabError("expected factors on the sensor's noise, each zero or more")
        levels = np.array([values, values]).T if table.levels else values[None, [0, -1]]
        count = len(levels)
        first = None if table.chances is None else [table.chances]
        rows = {"switching": table.switching, "chances": first}
        chains = {"chances": np.full((1, count), 1 / count)}
        for key, given in rows.items():
            if given is None:
                continue
            wanted = count if key == "switching" else 1
            if len(given) != wanted or any(len(row) != count for row in given):
                shape = f"{count} rows of {count}" if key == "switching" else f"{count}"
                raise TrimtabError(f'"{key}" needs {shape} chances, one for each level')
            chains[key] = np.array([self._numbers(row) for row in given])
            if chains[key].min() < 0 or np.abs(chains[key].sum(axis=1) - 1).max() > 1e-6:
                raise TrimtabError(f'the chances in a row of "{key}" must add up to 1')
        later = chains.get("switching", chains["chances"].repeat(count, axis=0))
        chain = np.vstack([later, chains["chances"]]).cumsum(axis=1)
        chain[:, -1] = 1.0
        return levels, chain

    def _numbers(self, formulas: Sequence[float | str]) -> Floats:
        return np.array([self._scope.number(one, "levels") for one in formulas])
