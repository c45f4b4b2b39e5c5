"""The names in a model file, and the numbers and equations that are written with them."""

import graphlib
import math
from collections.abc import Mapping
from contextlib import AbstractContextManager

from trimtab.errors import TrimtabError, located, quoted, suggest
from trimtab.model.graph import Graph
from trimtab.model.parser import Postfix, parse
from trimtab.model.schema import ModelFile, place

# The square of a standard deviation must not overflow.
_LARGEST_SPREAD = 1e150


def at(*keys: str) -> AbstractContextManager[None]:
    """Start any message from within by the place in the file."""
    return located(place(*keys))


class Scope:
    """Gives each name its node in `graph`.

    `columns` are the variables of the states, inputs and faults, in that order. A parameter that a
    fault names is its value plus that fault's variable. `noises` have unit variance.
    """

    def __init__(self, file: ModelFile, changes: Mapping[str, float]) -> None:
        _check_names(file)
        self.graph = graph = Graph()
        self._names = {name: graph.variable() for name in (*file.states, *file.inputs)}
        self.faults = {
            name: graph.variable(signal=fault.parameter is None)
            for name, fault in file.faults.items()
        }
        self.columns = [*self._names.values(), *self.faults.values()]
        self.noises: dict[int, str] = {}
        self._signals = {*self._names, *file.noises}
        self._parameters = {} if "pi" in self._signals else {"pi": graph.constant(math.pi)}
        self._define_parameters(file, changes)
        self._names |= self._parameters
        for name, noise in file.noises.items():
            self._names[name] = self.noise(self.spread(noise.sigma, "noises", name, "sigma"), name)

    def equation(self, formula: float | str, *keys: str) -> int:
        with at(*keys):
            return self.graph.expression(_postfix(formula), self._names)

    def number(self, formula: float | str, *keys: str) -> float:
        with at(*keys):
            return self.graph.nodes[self._fixed(_postfix(formula))].value

    def spread(self, formula: float | str, *keys: str) -> float:
        """A number that cannot be negative."""
        value = self.number(formula, *keys)
        if not 0 <= value <= _LARGEST_SPREAD:
            wanted = "zero or more" if value < 0 else f"at most {_LARGEST_SPREAD:g}"
            raise TrimtabError(f"{place(*keys)}: expected {wanted}, not {value:g}")
        return value

    def extent(self, formula: float | str | None, *keys: str) -> float:
        """A number above zero, or 0 if none is given."""
        value = 0.0 if formula is None else self.number(formula, *keys)
        if formula is not None and value <= 0:
            raise TrimtabError(f"{place(*keys)}: expected a number above zero, not {value:g}")
        return value

    def noise(self, sigma: float, name: str = "") -> int:
        """A new noise, independent of all others."""
        variable = self.graph.variable()
        self.noises[variable] = name
        return self.graph.apply("*", self.graph.constant(sigma), variable)

    def _fixed(self, postfix: Postfix) -> int:
        for name in postfix:
            if name in self._signals:
                raise TrimtabError(f'"{name}" is not a parameter; only parameters may be used here')
        node = self.graph.expression(postfix, self._parameters)
        self.graph.constant(self.graph.nodes[node].value)  # Refuses what is not finite.
        return node

    def _define_parameters(self, file: ModelFile, changes: Mapping[str, float]) -> None:
        formulas, shifts = {}, {name: [self.graph.constant(by)] for name, by in changes.items()}
        for name, formula in file.parameters.items():
            with at("parameters", name):
                formulas[name] = _postfix(formula)
        for name, fault in file.faults.items():
            if fault.parameter is not None:
                shifts.setdefault(fault.parameter, []).append(self.faults[name])
        for name in _in_order(formulas):
            with at("parameters", name):
                node = self._fixed(formulas[name])
                for shift in shifts.get(name, ()):
                    node = self.graph.apply("+", node, shift)
            self._parameters[name] = node


def _postfix(formula: float | str) -> Postfix:
    return parse(formula) if isinstance(formula, str) else (formula,)


def _in_order(formulas: Mapping[str, Postfix]) -> list[str]:
    """The parameters, in topological order of dependence, and the plain numbers first."""
    needs = {
        name: [item for item in formulas[name] if isinstance(item, str) and item in formulas]
        for name in sorted(formulas, key=lambda name: any(type(i) is str for i in formulas[name]))
    }
    try:
        return list(graphlib.TopologicalSorter(needs).static_order())
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise TrimtabError(
            f"{place('parameters', circle[0])}: defined in a circle "
            f"({' → '.join(circle[:8])}); give one of these a number"
        ) from None


def _check_names(file: ModelFile) -> None:
    """Names in equations must differ from each other, and so must the names of suspects."""
    for sections in ("parameters", "inputs", "noises", "states"), ("inputs", "sensors", "faults"):
        taken: dict[str, str] = {}
        for section in sections:
            for name in getattr(file, section):
                with at(section, name):
                    _check_name(name, taken, in_equations="states" in sections)
                taken[name] = section
    for name, fault in file.faults.items():
        if (fault.enters is None) == (fault.parameter is None):
            raise TrimtabError(
                f'{place("faults", name)}: give either enters = "STATE" or parameter = "NAME"'
            )
        for key, noun, target, known in (
            ("enters", "state", fault.enters, file.states),
            ("parameter", "parameter", fault.parameter, file.parameters),
        ):
            if target is not None and target not in known:
                raise TrimtabError(
                    f"{place('faults', name, key)}: unknown {noun} {quoted(target)}; "
                    + suggest(target, known)
                )


def _check_name(name: str, taken: Mapping[str, str], *, in_equations: bool) -> None:
    if name in taken:
        raise TrimtabError(f"this name is taken in [{taken[name]}]; rename one of the two")
    if in_equations and not name.isidentifier():
        raise TrimtabError("a name is letters, digits and underscores, and starts with a letter")
    if not (name.strip() and name.isprintable()):
        raise TrimtabError("a name must be visible text on one line")
