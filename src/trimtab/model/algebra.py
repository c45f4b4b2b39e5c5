"""Vectors, matrices and attitudes in equations, written out as scalar nodes of a `Graph`.

A vector is a column, so a matrix of one column is a vector, and a product with one entry a number.
An attitude is a unit quaternion (w, x, y, z) with Hamilton's product: see `quaternions`.
"""

import functools
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError, quoted, suggest
from trimtab.model.graph import CONSTANT, MOST_OPERATIONS, RULES, Graph
from trimtab.model.parser import Operation, Postfix, parse

# Of operations written out. Zeros and repeats add no nodes, but take time. No file of scalars that
# is within the limit on its size has so many.
MOST_WORK = 600_000
_SINGULAR = 1e14  # as a condition number that ignores the units of the rows and columns


class Value(NamedTuple):
    """A number, vector or matrix, as an array of nodes with 0, 1 or 2 axes."""

    nodes: Ints
    attitude: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return self.nodes.shape

    def __str__(self) -> str:
        if self.attitude or not self.shape:
            return "an attitude" if self.attitude else "a number"
        if len(self.shape) == 1:
            return f"a vector of {self.shape[0]}"
        return f"a {self.shape[0]}×{self.shape[1]} matrix"


def value_of(nodes: Any, attitude: bool = False) -> Value:
    return Value(np.asarray(nodes, np.int64), attitude)


class Undefined(TrimtabError):
    """An operation on constants has no value, which is harmless in a branch that is not taken."""


class _Formula(NamedTuple):
    """A function that is written in the language itself. Its arguments are plain vectors there."""

    takes: Mapping[str, str]  # each argument's name, and what it must be
    text: str
    attitude: bool = False


_Q, _V = "an attitude", "a vector of 3"
# Near the identity the closed forms are 0/0, and these series are exact to rounding.
_FORMULAS = {
    "cross": _Formula(
        {"a": _V, "b": _V}, "[a[1]*b[2] - a[2]*b[1], a[2]*b[0] - a[0]*b[2], a[0]*b[1] - a[1]*b[0]]"
    ),
    "compose": _Formula(
        {"p": _Q, "q": _Q},
        "[p[0]*q[0] - dot(p[1:], q[1:]), p[0]*q[1:] + q[0]*p[1:] + cross(p[1:], q[1:])]",
        attitude=True,
    ),
    "conjugate": _Formula({"q": _Q}, "[q[0], -q[1:]]", attitude=True),
    "quaternion": _Formula({"q": "a vector of 4"}, "q * (1 / norm(q))", attitude=True),
    "rotate": _Formula({"q": _Q, "v": _V}, "v + 2 * cross(q[1:], cross(q[1:], v) + q[0] * v)"),
    "rotation_matrix": _Formula(
        {"q": _Q},
        "(q[0]^2 - dot(q[1:], q[1:])) * eye(3) + 2 * q[1:] * q[1:]'"
        " + 2 * q[0] * [[0, -q[3], q[2]], [q[3], 0, -q[1]], [-q[2], q[1], 0]]",
    ),
    "rotation": _Formula(
        {"v": _V},
        "[if(dot(v, v) < 1e-8, 1 - dot(v, v) / 8, cos(norm(v) / 2)),"
        " v * if(dot(v, v) < 1e-8, 1/2 - dot(v, v) / 48, sin(norm(v) / 2) / norm(v))]",
        attitude=True,
    ),
    "rotation_vector": _Formula(
        {"q": _Q},
        "q[1:] * (if(q[0] < 0, -2, 2) * if(dot(q[1:], q[1:]) < 1e-8, 1 + dot(q[1:], q[1:]) / 6,"
        " atan2(norm(q[1:]), abs(q[0])) / norm(q[1:])))",
    ),
}
_parsed = functools.cache(parse)


class Algebra:
    """Evaluates equations into `graph`, and checks their shapes."""

    def __init__(self, graph: Graph) -> None:
        self.graph, self._work = graph, 0
        self._special: dict[str, Callable[..., Value]] = {
            "list": self._list,
            "transpose": self._transpose,
            "inv": self._inverse,
            "dot": self._dot,
            "diag": self._diagonal,
            "eye": self._identity,
            "interp": self._interpolate,
            "sum": lambda v: self._total(_vectors("sum", v)[0].nodes),
            "norm": lambda v: self._each("sqrt", self._dot(*_vectors("norm", v) * 2)),
            "clip": lambda x, low, high: self.formula("min(max(x, a), b)", x=x, a=low, b=high),
            "and": lambda a, b: self.formula("(a != 0) * (b != 0)", a=a, b=b),
            "or": lambda a, b: self.formula("max(a != 0, b != 0)", a=a, b=b),
            **{sign: functools.partial(self._product, sign) for sign in "*@×·"},
        }

    def evaluate(self, postfix: Postfix, names: Mapping[str, Value]) -> Value:
        stack: list[Value | Undefined] = []
        for item in postfix:
            if isinstance(item, Operation):
                stack[-item.arity :] = [self._attempt(item, stack[-item.arity :])]
            elif not isinstance(item, str):
                stack.append(value_of(self.graph.constant(item)))
            elif item in names:
                stack.append(names[item])
            else:
                timed = item == "t" and "time" in names
                hint = 'did you mean "time"?' if timed else suggest(item, names)
                raise TrimtabError(f"unknown name {quoted(item)}; {hint}")
        if isinstance(stack[0], Undefined):
            raise stack[0]
        return stack[0]

    def formula(self, text: str, **names: Value) -> Value:
        """An expression of Trimtab's own."""
        return self.evaluate(_parsed(text), names)

    def constant(self, numbers: Any, attitude: bool = False) -> Value:
        nodes = [self.graph.constant(float(one)) for one in np.ravel(numbers)]
        return value_of(np.reshape(nodes, np.shape(numbers)), attitude)

    def numbers(self, value: Value) -> Floats:
        """With every variable at zero."""
        self._spend(value.nodes.size - 1)
        return np.array([self.graph.nodes[one].value for one in value.nodes.flat]).reshape(
            value.shape
        )

    def _attempt(self, operation: Operation, given: list[Any]) -> Value | Undefined:
        if operation.name == "if" and isinstance(condition := given[0], Value):
            skipped = 1 if np.all(condition.nodes == self.graph.zero) else 2
            settled = not condition.shape and self.graph.is_constant(int(condition.nodes))
            if settled and isinstance(given[skipped], Undefined):
                given[skipped] = given[3 - skipped]
        try:
            undefined = next((one for one in given if isinstance(one, Undefined)), None)
            return undefined or self._apply(operation, given)
        except Undefined as error:
            return error

    def _apply(self, operation: Operation, given: list[Value]) -> Value:
        name = operation.name
        self._spend(1)
        if name in RULES and not any(one.nodes.ndim for one in given):
            return value_of(self._node(name, *(int(one.nodes) for one in given)))
        if name == "index":
            return _part(given[0], operation)
        if name in _FORMULAS:
            return self._call(name, *given)
        if name == "if" and given[1].attitude and given[2].attitude and not given[0].shape:
            return Value(self._each(name, *(Value(one.nodes) for one in given)).nodes, True)
        if name == "negate" and given[0].attitude:
            return given[0]  # It is the same attitude.
        if name in ("^", "/") and len(given[name == "/"].shape) == 2:
            hint = "write inv(M), M' or M * M" if name == "^" else "multiply by inv(M)"
            raise TrimtabError(f'"{name}" cannot take {given[0]} and {given[1]}; {hint}')
        return self._special[name](*given) if name in self._special else self._each(name, *given)

    def _call(self, name: str, *given: Value) -> Value:
        takes, text, attitude = _FORMULAS[name]
        if [*map(str, given)] != [*takes.values()]:
            raise TrimtabError(f"{name} takes {_listed(takes.values())}, not {_listed(given)}")
        plain = {key: Value(one.nodes) for key, one in zip(takes, given, strict=True)}
        return Value(self.formula(text, **plain).nodes, attitude)

    def _spend(self, operations: int) -> None:
        """Work is counted before it is done."""
        self._work += operations
        if self._work > MOST_WORK:
            raise TrimtabError(
                f"written out, the equations pass the limit of {MOST_WORK:,} operations"
            )

    def _node(self, name: str, *operands: int) -> int:
        try:
            return self.graph.apply(name, *operands)
        except TrimtabError as error:
            full = len(self.graph.nodes) >= MOST_OPERATIONS
            raise (error if full else Undefined(str(error))) from None

    def _each(self, name: str, *given: Value) -> Value:
        """Entry by entry. A single number goes with every entry of the others."""
        if all(one.nodes.size == 1 for one in given):
            node = self._node(name, *(one.nodes.item() for one in given))
            return Value(np.full(max(one.shape for one in given), node))
        if any(one.attitude for one in given):
            raise TrimtabError(
                f'"{name}" cannot take {_listed(given)}; compose attitudes with *, turn a vector '
                "with rotate(q, v), and take the four numbers with q[:]"
            )
        if len({one.shape for one in given if one.nodes.size > 1}) > 1:
            raise TrimtabError(f'"{name}" cannot take {_listed(given)}; their shapes must agree')
        entries = np.broadcast(*(one.nodes for one in given))
        self._spend(entries.size)
        nodes = [self._node(name, *map(int, np.atleast_1d(operands))) for operands in entries]
        return value_of(np.reshape(nodes, entries.shape))

    def _total(self, nodes: Ints) -> Value:
        self._spend(len(nodes))
        return value_of(functools.reduce(functools.partial(self._node, "+"), nodes.tolist()))

    def _dot(self, a: Value, b: Value) -> Value:
        if _vectors("dot", a, b) and a.shape != b.shape:
            raise TrimtabError(f"dot takes two vectors of one length, not {a} and {b}")
        return self._total(self._each("*", a, b).nodes)

    def _product(self, sign: str, a: Value, b: Value) -> Value:
        axes = len(a.shape), len(b.shape)
        if a.attitude and b.attitude:
            return self._call("compose", a, b)
        if a.attitude or b.attitude or 0 in axes or (axes == (1, 1) and sign == "*"):
            return self._each("*", a, b)
        if axes == (1, 1):
            return self._call("cross", a, b) if sign == "×" else self._dot(a, b)
        left, right = a.nodes, b.nodes.reshape(len(b.nodes), -1)
        row = axes == (1, 2) and sign == "@" and len(right) > 1
        if axes[0] == 1:
            left = left[None] if row else left[:, None]
        if left.shape[1] != len(right):
            hint = "; transpose the vector with '" if a.shape == b.shape[:1] else ""
            raise TrimtabError(f"cannot multiply {a} by {b}: their inner sizes differ{hint}")
        self._spend(2 * int(np.sum((left != self.graph.zero).sum(0) @ (right != self.graph.zero))))
        self._spend(len(left) * right.shape[1])
        out = np.full((len(left), right.shape[1]), self.graph.zero)
        for i, k in np.argwhere(left != self.graph.zero).tolist():
            for j in np.flatnonzero(right[k] != self.graph.zero).tolist():
                term = self._node("*", int(left[i, k]), int(right[k, j]))
                out[i, j] = self._node("+", int(out[i, j]), term)
        return _tidy(out.T if row else out)

    def _list(self, *entries: Value) -> Value:
        """Vectors are a matrix's rows. Beside a number, they are joined end to end."""
        shapes = {one.shape for one in entries}
        self._spend(sum(one.nodes.size - 1 for one in entries))
        if any(one.attitude or len(one.shape) == 2 for one in entries):
            found = next(one for one in entries if one.attitude or len(one.shape) == 2)
            raise TrimtabError(f"a list holds numbers or vectors, not {found}")
        if () in shapes:
            return Value(np.hstack([one.nodes for one in entries]))
        if len(shapes) > 1:
            lengths = _listed(length for (length,) in sorted(shapes)[:3])
            raise TrimtabError(f"a matrix's rows must be of one length, not {lengths}")
        return _tidy(np.stack([one.nodes for one in entries]))

    def _transpose(self, a: Value) -> Value:
        return self._call("conjugate", a) if a.attitude else _tidy(_matrix(a).T)

    def _diagonal(self, v: Value) -> Value:
        self._spend(len(_vectors("diag", v)[0].nodes) ** 2)
        return _tidy(np.where(np.eye(len(v.nodes), dtype=bool), v.nodes, self.graph.zero))

    def _identity(self, size: Value) -> Value:
        fixed = not size.shape and self.graph.is_constant(int(size.nodes))
        n = float(self.numbers(size)) if fixed else 0.0
        if not (n.is_integer() and 1 <= n <= MOST_WORK):
            raise TrimtabError("eye takes the number of rows, as in eye(3)")
        return self._diagonal(value_of([self.graph.one] * int(n)))

    def _inverse(self, a: Value) -> Value:
        """By Gauss–Jordan elimination in the graph, if a fault may change one of its parameters."""
        if a.attitude:
            return self._call("conjugate", a)
        nodes, n = _matrix(a), len(_matrix(a))
        if nodes.shape != (n, n):
            raise TrimtabError(f"inv takes a square matrix or an attitude, not {a}")
        if any(self.graph.nodes[one].degree != CONSTANT for one in nodes.flat):
            raise TrimtabError("inv takes a constant: a matrix of numbers and parameters")
        self._spend(n * n)
        inverse = _regular_inverse(self.numbers(Value(nodes)))
        if all(map(self.graph.is_constant, nodes.flatten().tolist())):
            return _tidy(self.constant(inverse).nodes)
        rows = [Value(row) for row in np.hstack([nodes, self.constant(np.eye(n)).nodes])]
        for j in range(n):
            best = max(range(j, n), key=lambda i: abs(self.graph.nodes[rows[i].nodes[j]].value))
            rows[best], rows[j] = rows[j], rows[best]
            pivot = self.formula(f"row / row[{j}]", row=rows[j])
            rows = [self.formula(f"row - row[{j}] * pivot", row=row, pivot=pivot) for row in rows]
            rows[j] = pivot
        return _tidy(np.stack([row.nodes[n:] for row in rows]))

    def _interpolate(self, x: Value, knots: Value, table: Value) -> Value:
        """Linearly between the knots, and level beyond the ends. A matrix has a row for each."""
        rows = len(table.shape) == 2
        if len(knots.shape) != 1 or table.shape[:1] != knots.shape or (rows and x.shape):
            raise TrimtabError(
                "interp takes a point, a vector of knots, and a value or a row for each knot, "
                f"not {_listed([x, knots, table])}"
            )
        fixed = all(self.graph.nodes[one].degree == CONSTANT for one in knots.nodes)
        if not (fixed and np.all(np.diff(self.numbers(knots)) > 0)):
            raise TrimtabError("interp takes knots that are constant, each above the one before")
        self._spend(4 * table.nodes.size)
        xs, ys = [*map(value_of, knots.nodes)], [*map(value_of, table.nodes)]
        level = value_of(self.graph.zero)
        line = [xs[0], ys[0], level]  # The knot at or below x, its value, and the slope from there
        for i, (knot, y) in enumerate(zip(xs, ys, strict=True)):
            slope = level
            if i + 1 < len(xs):
                slope = self.formula("(b - a) / (v - u)", a=y, b=ys[i + 1], u=knot, v=xs[i + 1])
            past = self._each(">=", x, knot)
            pairs = zip((knot, y, slope), line, strict=True)
            line = [self._each("if", past, *pair) for pair in pairs]
        return self.formula("y + slope * (x - knot)", x=x, knot=line[0], y=line[1], slope=line[2])


def _listed(things: Any) -> str:
    *rest, last = map(str, things)
    return f"{', '.join(rest)} and {last}" if rest else last


def _vectors(name: str, *given: Value) -> tuple[Value, ...]:
    if any(len(one.shape) != 1 or one.attitude for one in given):
        raise TrimtabError(
            f"{name} takes {'vectors' if given[1:] else 'a vector'}, not {_listed(given)}"
        )
    return given


def _matrix(a: Value) -> Ints:
    return a.nodes.reshape(len(a.nodes) if a.shape else 1, -1)


def _tidy(matrix: Ints) -> Value:
    if matrix.shape[1] > 1:
        return Value(matrix)
    return value_of(matrix[:, 0] if len(matrix) > 1 else matrix[0, 0])


def _part(a: Value, index: Operation) -> Value:
    if len(index.places) > len(a.shape):
        raise TrimtabError(f"too many indices for {a}")
    for place, length in zip(index.places, a.shape, strict=False):
        first, stop = (place, place + 1) if isinstance(place, int) else place
        if not (first or 0) < (length if stop is None else stop) <= length:
            raise TrimtabError(
                f"an index of {a} runs from 0 to {length - 1}; 0:2 takes two entries"
            )
    part = a.nodes[tuple(one if isinstance(one, int) else slice(*one) for one in index.places)]
    return _tidy(part) if np.ndim(part) == 2 else value_of(part)


def _regular_inverse(matrix: Floats) -> Floats:
    """The least condition number under any scaling is the spectral radius of |A⁻¹| |A| (Bauer)."""
    try:
        with np.errstate(all="ignore"):
            inverse = np.linalg.inv(matrix)
            if np.abs(np.linalg.eigvals(np.abs(inverse) @ np.abs(matrix))).max() < _SINGULAR:
                return np.asarray(inverse, np.float64)
    except np.linalg.LinAlgError:
        pass
    raise Undefined("inv: this matrix is singular; check the parameters")
