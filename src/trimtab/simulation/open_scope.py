"""A model's names with some parameters left open, and their values for many settings at once."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.model.algebra import Value, value_of
from trimtab.model.graph import RULES
from trimtab.model.linear_step import noise_root
from trimtab.model.names import Axes, Entry
from trimtab.model.schema import Entries, ModelFile
from trimtab.model.scope import Scope

_ON_ARRAYS: dict[str, Any] = {name: rule.value for name, rule in RULES.items()} | {
    "ratio": lambda a, b: np.where(b != 0, np.divide(a, b), 0.0),
    "if": lambda a, b, c: np.where(a != 0, b, c),
    "gate": lambda a, b: np.where(a != 0, a * b, 0.0),
}


class OpenScope(Scope):
    """A scope whose noises follow the parameters too.

    It notes the `standard_deviations`, and the `roots`: each a matrix of variables that stand for
    the root of a covariance, with that covariance.
    """

    def __init__(self, file: ModelFile) -> None:
        self.standard_deviations: list[int] = []
        self.roots: list[tuple[Ints, Ints]] = []
        super().__init__(file, {})

    def open_root(self, formula: Entries, axes: Axes) -> Ints:
        """`root`, as nodes."""
        given = self.fixed(formula)
        if len(given.shape) == 2:
            unknown = [self.graph.variable(signal=False) for _ in given.nodes.flat]
            self.roots.append((np.reshape(unknown, given.shape), given.nodes))
            return self.roots[-1][0]
        sigmas = self.fitted(given, axes).nodes
        self.standard_deviations += sigmas.tolist()
        return np.where(np.eye(len(sigmas), dtype=bool), sigmas, self.graph.zero)

    def noise(self, entry: Entry, key: str, name: str = "") -> Value:
        formula = getattr(entry.table, key) or 0.0
        if all(map(self.graph.is_constant, self.fixed(formula).nodes.ravel().tolist())):
            return super().noise(entry, key, name)
        root, unit = self.open_root(formula, entry.axes), self._variables(entry)
        self.noises |= dict.fromkeys(unit.nodes.flatten().tolist(), name)
        return self.algebra.formula(
            "G * w", G=value_of(root if unit.shape else root.item()), w=unit
        )


class Evaluation:
    """A scope's nodes in each variant, with some `given`, and the other variables at zero."""

    def __init__(self, scope: OpenScope, given: Mapping[int, Any]) -> None:
        self._graph, self._known = scope.graph, dict(given)
        self._count = max(map(np.size, given.values()), default=1)
        self.doubtful = np.zeros(self._count, bool)  # where a covariance may not be one
        for unknown, nodes in scope.roots:
            root = noise_root(finite(covariance := self(nodes)))
            self._known |= dict(
                zip(unknown.ravel().tolist(), root.reshape(self._count, -1).T, strict=True)
            )
            self.doubtful |= ~np.isclose(root @ root.mT, covariance, 1e-9, 0.0).all(axis=(1, 2))

    def __call__(self, nodes: Iterable[Any] | int) -> Floats:
        """The values of an array of nodes, with the variants first."""
        wanted, known = np.array(nodes, np.int64), self._known
        with np.errstate(all="ignore"):
            for node in self._graph.needed_by(set(wanted.ravel().tolist()) - known.keys()):
                operation, operands, value, _ = self._graph.nodes[node]
                if node not in known:
                    given = [known[one] for one in operands]
                    known[node] = 1.0 * _ON_ARRAYS[operation](*given) if given else value
        values = np.empty((self._count, wanted.size))
        for column, node in enumerate(wanted.ravel().tolist()):
            values[:, column] = known[node]
        return values.reshape(self._count, *wanted.shape)


def finite(values: Floats) -> Floats:
    """With zeros in place of what LAPACK would refuse. Such a variant is marked as wrong."""
    return np.where(np.isfinite(values), values, 0.0)
