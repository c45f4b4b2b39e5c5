"""The names in a model file, and the numbers and equations that are written with them."""

import graphlib
import math
from collections.abc import Mapping

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.model.algebra import Algebra, Value, value_of
from trimtab.model.checks import covariance
from trimtab.model.graph import Graph
from trimtab.model.linear_step import noise_root
from trimtab.model.names import (
    QUATERNION_AXES,
    ROTATION_AXES,
    Axes,
    Entry,
    axes_of,
    check_names,
    check_target,
    refuse_layout,
)
from trimtab.model.parser import Postfix, postfix_of
from trimtab.model.schema import ChartedFile, Entries, ModelFile, place
from trimtab.model.schema import at as at

# The square of a standard deviation must not overflow.
_LARGEST_SPREAD = 1e150


class Scope:
    """Gives each name its value in `graph`.

    `columns` are the variables of the states, inputs and faults, in that order. A parameter that a
    fault names is its value plus that fault's variable. `noises` have unit variance.

    An attitude has four variables, and its name stands for them at unit length. Where a file has
    `centres` it has the three of a rotation vector instead.
    """

    def __init__(self, file: ModelFile, changes: Mapping[str, float]) -> None:
        self.file, self.centres = file, file.centres if isinstance(file, ChartedFile) else {}
        self.graph = graph = Graph()
        self.algebra = Algebra(graph)
        self.states, self.inputs = self._entries("states"), self._entries("inputs")
        self.named_noises = self._entries("noises")
        signals = {"inputs": self.inputs, "noises": self.named_noises, "states": self.states}
        check_names(
            {"parameters": file.parameters, **signals, "expressions": file.expressions},
            in_equations=True,
        )
        self.faults = self._faults()
        self.variables = {one[:2]: self._variables(one) for one in self.states + self.inputs}
        for one in self.faults:
            self.variables[one[:2]] = self._variables(one, file.faults[one.name].parameter is None)
        self.columns = [int(node) for one in self.variables.values() for node in one.nodes.flat]
        self.noises: dict[int, str] = {}
        self._signals = {name for own in signals.values() for one in own for name in one.names}
        self._signals |= {*file.states, *file.inputs, *file.noises, *file.expressions}
        self._signals |= {"time"} - file.parameters.keys()
        self.parameters = {} if "pi" in self._signals else {"pi": self.algebra.constant(math.pi)}
        self._define_parameters(changes)
        self._names = {"time": value_of(graph.time)} | self.parameters
        for one in self.states + self.inputs:
            self._name(one, self.variables[one[:2]])
        for one in self.named_noises:
            self._name(one, self.noise(one, "sigma", one.name))
        for name, postfix in _in_order("expressions", file.expressions).items():
            with at("expressions", name):
                self._names[name] = self.algebra.evaluate(postfix, self._names)

    def equation(self, formula: Entries, *keys: str) -> Value:
        with at(*keys):
            return self.algebra.evaluate(postfix_of(formula), self._names)

    def fixed(self, formula: Entries, *keys: str) -> Value:
        """An expression of the parameters alone."""
        with at(*keys):
            return self._fixed(postfix_of(formula))

    def number(self, formula: Entries, *keys: str) -> float:
        return float(self.numbers(formula, (), *keys)[0])

    def spread(self, formula: Entries, *keys: str) -> float:
        return float(self.spreads(formula, (), *keys)[0])

    def extent(self, formula: Entries | None, *keys: str) -> float:
        return float(self.extents(formula, (), *keys)[0])

    def numbers(self, formula: Entries, axes: Axes, *keys: str) -> Floats:
        """One for each component. A single number serves for all."""
        if isinstance(formula, float) and math.isfinite(formula):  # Most keys, so it is made quick.
            return np.array([formula] * (len(axes) or 1))
        return self.algebra.numbers(self.fitted(self.fixed(formula, *keys), axes, *keys))

    def spreads(self, formula: Entries, axes: Axes, *keys: str) -> Floats:
        """Numbers that cannot be negative."""
        values = self.numbers(formula, axes, *keys)
        for value in (one for one in values.tolist() if not 0 <= one <= _LARGEST_SPREAD):
            wanted = "zero or more" if value < 0 else f"at most {_LARGEST_SPREAD:g}"
            raise TrimtabError(f"{place(*keys)}: expected {wanted}, not {value:g}")
        return values

    def extents(self, formula: Entries | None, axes: Axes, *keys: str) -> Floats:
        """Numbers above zero, or zeros if none is given. In a list, a zero stands for none."""
        values = self.numbers(0.0 if formula is None else formula, axes, *keys)
        if formula is not None and (values.min() < 0 or values.max() == 0):
            least = values.min()
            raise TrimtabError(f"{place(*keys)}: expected a number above zero, not {least:g}")
        return values

    def fitted(self, value: Value, axes: Axes, *keys: str) -> Value:
        """As a vector with an entry for each component. A constant number serves for all."""
        count = len(axes) or 1
        fills = not value.shape and (count == 1 or not self.graph.nodes[value.nodes].degree)
        if fills or (axes and value.shape == (count,) and not value.attitude):
            return Value(np.full(count, value.nodes))
        wanted = f"a vector of {count}" if axes else "a number"
        lacks_size = len(keys) == 3 and keys[0] in ("states", "inputs", "noises") and not axes
        hint = ""
        if lacks_size and value.shape:
            key = 'kind = "attitude"' if value.attitude else f"size = {value.shape[0]}"
            hint = f"; if {keys[1]} is one too, give it {key}"
        raise TrimtabError(f"{place(*keys)}: expected {wanted}, not {value}{hint}")

    def root(self, formula: Entries, axes: Axes, *keys: str) -> Floats:
        """A square root of the covariance that is given, or that of these standard deviations."""
        count = len(axes)
        if isinstance(formula, float) or len((value := self.fixed(formula, *keys)).shape) < 2:
            return np.diag(self.spreads(formula, axes, *keys))
        if value.shape != (count, count):
            wanted = f"a {count}×{count} covariance" if axes else "a number"
            raise TrimtabError(f"{place(*keys)}: expected {wanted}, not {value}")
        return noise_root(covariance(place(*keys), self.algebra.numbers(value)[None])[0])

    def noise(self, entry: Entry, key: str, name: str = "") -> Value:
        """A new noise with a table's components, independent of all others."""
        root = self.root(getattr(entry.table, key) or 0.0, entry.axes, *entry.keys(key))
        unit = self._variables(entry)
        self.noises |= dict.fromkeys(unit.nodes.flatten().tolist(), name)
        if np.count_nonzero(root) > np.count_nonzero(root.diagonal()):
            return self.algebra.formula("G * w", G=self.algebra.constant(root), w=unit)
        sigma = self.algebra.constant(root.diagonal().reshape(unit.shape))
        return self.algebra.formula("sigma * w", sigma=sigma, w=unit)

    def attitude(self, name: str) -> Floats:
        """The prior mean of an attitude, as a unit quaternion (4,)."""
        table, keys = self.file.states[name], ("states", name, "mean")
        if "mean" not in table.model_fields_set:
            return np.array([1.0, 0.0, 0.0, 0.0])
        value = self.fixed(table.mean, *keys)
        if value.shape != (4,) or not (q := self.algebra.numbers(value)).any():
            found = "zeros" if value.shape == (4,) else value
            raise TrimtabError(
                f"{place(*keys)}: expected a quaternion [w, x, y, z], or an attitude such as "
                f'"rotation([0, 0, pi / 2])", not {found}'
            )
        return np.asarray(q / math.hypot(*q))

    def centre(self, entry: Entry) -> Value:
        return self.algebra.constant(self.centres[entry[:2]], attitude=True)

    def in_chart(self, entry: Entry, attitude: Value) -> Value:
        """The rotation vector to an attitude, from the centre of a state or a sensor."""
        return self.algebra.formula("rotation_vector(c' * q)", c=self.centre(entry), q=attitude)

    def _entries(self, section: str) -> list[Entry]:
        entries = []
        for name, table in getattr(self.file, section).items():
            axes = axes_of(table, (section, name))
            if attitude := getattr(table, "kind", None) is not None:
                refuse_layout(table, (section, name))
                axes = ROTATION_AXES if self.centres else QUATERNION_AXES
            entries.append(Entry(section, name, table, axes, attitude))
        return entries

    def _faults(self) -> list[Entry]:
        """One that enters a vector has a component for each of its own."""
        targets: dict[str, Axes] = {}
        for one in (state.error for state in self.states):
            targets |= dict.fromkeys(one.names, ()) | {one.name: one.axes}
        entries = []
        for name, fault in self.file.faults.items():
            check_target(self.file, name, targets)
            axes = axes_of(fault, ("faults", name), targets.get(fault.enters or "", ()))
            entries.append(Entry("faults", name, fault, axes))
        return entries

    def _variables(self, entry: Entry, signal: bool = True) -> Value:
        nodes = [self.graph.variable(signal=signal) for _ in entry.names]
        return value_of(nodes if entry.axes else nodes[0])

    def _name(self, entry: Entry, value: Value) -> None:
        if entry.attitude:
            entry = entry._replace(axes=QUATERNION_AXES)
            if self.centres:
                value = self.algebra.formula("c * rotation(v)", c=self.centre(entry), v=value)
            else:
                value = self.algebra.formula("quaternion(q)", q=value)
        self._names |= dict(zip(entry.names, map(value_of, value.nodes.flat), strict=True))
        self._names[entry.name] = value

    def _fixed(self, postfix: Postfix) -> Value:
        for name in postfix:
            if name in self._signals:
                raise TrimtabError(f'"{name}" is not a parameter; only parameters may be used here')
        value = self.algebra.evaluate(postfix, self.parameters)
        for number in self.algebra.numbers(value).flat:
            self.graph.constant(float(number))  # Refuses what is not finite.
        return value

    def _define_parameters(self, changes: Mapping[str, float]) -> None:
        shifts = {name: [self.algebra.constant(by)] for name, by in changes.items()}
        for name, fault in self.file.faults.items():
            if fault.parameter is not None:
                shifts.setdefault(fault.parameter, []).append(self.variables["faults", name])
        for name, postfix in _in_order("parameters", self.file.parameters).items():
            with at("parameters", name):
                value = self._fixed(postfix)
                for shift in shifts.get(name, ()):
                    if value.shape:
                        raise TrimtabError(
                            f"only a number can be changed by a fault, and this is {value}; "
                            "write the entry that changes as a parameter of its own"
                        )
                    value = self.algebra.formula("a + b", a=value, b=shift)
            self.parameters[name] = value


def _in_order(section: str, given: Mapping[str, Entries]) -> dict[str, Postfix]:
    """A section's formulas, in topological order of dependence, and the plain numbers first."""
    formulas = {}
    for name, formula in given.items():
        with at(section, name):
            formulas[name] = postfix_of(formula)
    needs = {
        name: [item for item in formulas[name] if isinstance(item, str) and item in formulas]
        for name in sorted(formulas, key=lambda name: any(type(i) is str for i in formulas[name]))
    }
    try:
        return {name: formulas[name] for name in graphlib.TopologicalSorter(needs).static_order()}
    except graphlib.CycleError as error:
        circle = error.args[1]
        raise TrimtabError(
            f"{place(section, circle[0])}: defined in a circle "
            f"({' → '.join(circle[:8])}); give one of these a number"
        ) from None
