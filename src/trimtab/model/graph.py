"""An expression graph with shared subexpressions, and its reverse-mode automatic differentiation.

A node is an index, and comes after its operands, so that every walk is a loop and not a recursion.
The adjoint of the output is 1, and that of any other node a is ā = Σ r̄ ∂r/∂a over the nodes r that
use it. Adjoints are nodes too, so a derivative can be evaluated, printed or differentiated again.

Every node is one number. `algebra` writes vectors, matrices and attitudes out in such nodes.

A. Griewank and A. Walther (2008), "Evaluating Derivatives", second edition.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.model.parser import COMPARISONS, FUNCTIONS, Operation, Postfix, parse

MOST_OPERATIONS = 300_000
# Of operations differentiated. One that several equations share counts once for each.
MOST_DIFFERENTIATED = 1_000_000

CONSTANT, AFFINE, NONLINEAR = range(3)


class Rule(NamedTuple):
    """An operation's value, its code, and its partials in operands `a` and `b` at result `r`."""

    value: Callable[..., Any]
    code: str
    partials: tuple[str, ...]


RULES = {
    "+": Rule(np.add, "{0} + {1}", ("1", "1")),
    "-": Rule(np.subtract, "{0} - {1}", ("1", "-1")),
    "*": Rule(np.multiply, "{0} * {1}", ("b", "a")),
    "/": Rule(np.divide, "{0} / {1}", ("1 / b", "-r / b")),
    "^": Rule(np.power, "math.pow({0}, {1})", ("b * a^(b - 1)", "r * log(a + 1 - abs(sign(a)))")),
    "negate": Rule(np.negative, "-{0}", ("-1",)),
    "sin": Rule(np.sin, "math.sin({0})", ("cos(a)",)),
    "cos": Rule(np.cos, "math.cos({0})", ("-sin(a)",)),
    "tan": Rule(np.tan, "math.tan({0})", ("1 + r^2",)),
    "asin": Rule(np.arcsin, "math.asin({0})", ("1 / sqrt(1 - a^2)",)),
    "acos": Rule(np.arccos, "math.acos({0})", ("-1 / sqrt(1 - a^2)",)),
    "atan": Rule(np.arctan, "math.atan({0})", ("1 / (1 + a^2)",)),
    "sinh": Rule(np.sinh, "math.sinh({0})", ("cosh(a)",)),
    "cosh": Rule(np.cosh, "math.cosh({0})", ("sinh(a)",)),
    "tanh": Rule(np.tanh, "math.tanh({0})", ("1 - r^2",)),
    "exp": Rule(np.exp, "math.exp({0})", ("r",)),
    "log": Rule(np.log, "math.log({0})", ("1 / a",)),
    "log10": Rule(np.log10, "math.log10({0})", ("1 / (a * log(10))",)),
    "abs": Rule(np.abs, "math.fabs({0})", ("sign(a)",)),
    "sign": Rule(np.sign, "np.sign({0})", ("0",)),
    "min": Rule(
        np.minimum, "np.minimum({0}, {1})", ("(1 + sign(b - a)) / 2", "(1 + sign(a - b)) / 2")
    ),
    "max": Rule(
        np.maximum, "np.maximum({0}, {1})", ("(1 + sign(a - b)) / 2", "(1 + sign(b - a)) / 2")
    ),
    # These three have no derivative at the origin, where a vehicle at rest starts. `ratio` is a
    # division that gives zero there, which is right for a drag such as v * hypot(v, w).
    "sqrt": Rule(np.sqrt, "math.sqrt({0})", ("ratio(0.5, r)",)),
    "hypot": Rule(np.hypot, "math.hypot({0}, {1})", ("ratio(a, r)", "ratio(b, r)")),
    "atan2": Rule(
        np.arctan2, "math.atan2({0}, {1})", ("ratio(b, a^2 + b^2)", "ratio(-a, a^2 + b^2)")
    ),
    "ratio": Rule(
        lambda a, b: np.divide(a, b) if b else 0.0,
        "{0} / {1} if {1} != 0.0 else 0.0",
        ("ratio(1, b)", "ratio(-r, b)"),
    ),
    # A comparison is 1 or 0.
    **{
        sign: Rule(value, f"1.0 * ({{0}} {sign} {{1}})", ("0", "0"))
        for sign, value in zip(
            COMPARISONS,
            (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal),
            strict=True,
        )
    },
    # The branch that is not taken may have no value, so its adjoint of zero must not meet it in a
    # product. `gate` is a product that is zero wherever its first factor is. Numba compiles a
    # choice from a pair in half the time of a branch.
    "if": Rule(
        lambda a, b, c: b if a else c, "({2}, {1})[int({0} != 0.0)]", ("0", "a != 0", "a == 0")
    ),
    "gate": Rule(
        lambda a, b: np.multiply(a, b) if a else 0.0,
        "(0.0, {0} * {1})[int({0} != 0.0)]",
        ("b", "a"),
    ),
}


class Node(NamedTuple):
    """`value` holds with every variable at zero. `degree` says how the signals enter it."""

    operation: str  # A key of RULES, "constant", "variable" or "time"
    operands: tuple[int, ...]
    value: float
    degree: int


@functools.cache
def _partial(operation: str, operand: int) -> Postfix:
    return parse(RULES[operation].partials[operand], {**FUNCTIONS, "ratio": 2})


class Graph:
    """A growing set of expressions. Equal ones are one node, and constants are folded."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self._known: dict[float | tuple[str, tuple[int, ...]], int] = {}
        self.zero, self.one = self.constant(0.0), self.constant(1.0)
        # Whatever depends on the time is no constant linear system.
        self.time = self._append(Node("time", (), 0.0, NONLINEAR))
        self._differentiated = 0

    def constant(self, value: float) -> int:
        if not math.isfinite(value):
            raise TrimtabError(
                "this has no finite value; look for a division by zero, an overflow, "
                "or the root or logarithm of a negative number"
            )
        if value not in self._known:
            self._known[value] = self._append(Node("constant", (), value, CONSTANT))
        return self._known[value]

    def variable(self, *, signal: bool = True) -> int:
        """A state, input or noise, or else a parameter's change, which counts as of degree 0."""
        return self._append(Node("variable", (), 0.0, AFFINE if signal else CONSTANT))

    def is_constant(self, node: int) -> bool:
        return self.nodes[node].operation == "constant"

    def apply(self, operation: str, *operands: int) -> int:
        key = (operation, operands)
        if key not in self._known:
            simpler = self._simplify(operation, operands)
            self._known[key] = self._combine(operation, operands) if simpler is None else simpler
        return self._known[key]

    def gradient(self, node: int) -> dict[int, int]:
        """The derivative of a node in each variable where it is not zero, by the reverse mode."""
        order = self.needed_by([node])
        self._differentiated += len(order)
        if self._differentiated > MOST_DIFFERENTIATED:
            raise TrimtabError(
                f"the derivatives pass the limit of {MOST_DIFFERENTIATED:,} operations"
            )
        adjoints, in_branches = {node: self.one}, set[int]()
        for at in reversed(order):
            operation, operands, _, _ = self.nodes[at]
            if not operands or (adjoint := adjoints.pop(at, self.zero)) == self.zero:
                continue
            if operation == "if" or at in in_branches:
                in_branches.update(operands)
            for place, operand in enumerate(operands):
                if self.is_constant(operand):
                    continue
                slope = self._partial(at, place)
                if operation == "if":
                    term = self.apply("gate", slope, adjoint)
                else:
                    term = self.apply("gate" if at in in_branches else "*", adjoint, slope)
                adjoints[operand] = self.apply("+", adjoints.get(operand, self.zero), term)
        found = {at: adjoint for at, adjoint in adjoints.items() if adjoint != self.zero}
        return {} if self.is_constant(node) else found

    def values_at(self, variables: Mapping[int, float]) -> list[float]:
        """Every node's value, with these variables so and the others at zero."""
        values: list[float] = []
        with np.errstate(all="ignore"):
            for at, (operation, operands, value, _) in enumerate(self.nodes):
                if operands and variables:
                    value = float(RULES[operation].value(*(values[one] for one in operands)))
                values.append(variables.get(at, value))
        return values

    def needed_by(self, outputs: Iterable[int]) -> list[int]:
        """The outputs and all that they depend on, operands first."""
        waiting = list(outputs)
        seen = set(waiting)
        while waiting:
            new = set(self.nodes[waiting.pop()].operands) - seen
            seen |= new
            waiting += new
        return sorted(seen)

    def _partial(self, at: int, place: int) -> int:
        """The derivative of a node in one of its operands."""
        operation, operands, _, _ = self.nodes[at]
        names = {"a": operands[0], "b": operands[-1], "r": at}
        stack: list[int] = []
        for item in _partial(operation, place):
            if isinstance(item, Operation):
                stack[-item.arity :] = [self.apply(item.name, *stack[-item.arity :])]
            else:
                stack.append(names[item] if isinstance(item, str) else self.constant(item))
        return stack[0]

    def _simplify(self, operation: str, operands: tuple[int, ...]) -> int | None:
        a, b = operands[0], operands[-1]
        if operation == "if":
            settled = self.is_constant(a) or operands[1] == b
            return (b if a == self.zero else operands[1]) if settled else None
        if operation == "gate" and (self.is_constant(a) or self.is_constant(b)):
            return self.apply("*", a, b)
        if operation == "/" and b == self.zero:
            raise TrimtabError("this divides by zero; check the parameters")
        if operation in ("+", "*") and a == (self.zero if operation == "+" else self.one):
            return b
        if (operation in ("+", "-") and b == self.zero) or (
            operation in ("*", "/", "^") and b == self.one
        ):
            return a
        if operation in ("*", "/") and self.zero in (a, b):
            return self.zero
        if operation == "^" and b == self.zero:
            return self.one
        if operation == "^" and b == self.constant(2.0):
            return self.apply("*", a, a)
        return None

    def _combine(self, operation: str, operands: tuple[int, ...]) -> int:
        parts = [self.nodes[operand] for operand in operands]
        with np.errstate(all="ignore"):
            value = float(RULES[operation].value(*(part.value for part in parts)))
        if all(part.operation == "constant" for part in parts):
            return self.constant(value)
        degree = _degree(operation, [part.degree for part in parts])
        return self._append(Node(operation, operands, value, degree))

    def _append(self, node: Node) -> int:
        if len(self.nodes) >= MOST_OPERATIONS:
            raise TrimtabError(f"the equations pass the limit of {MOST_OPERATIONS:,} operations")
        self.nodes.append(node)
        return len(self.nodes) - 1


def _degree(operation: str, degrees: list[int]) -> int:
    if operation == "if" and degrees[0] == CONSTANT:
        return max(degrees)
    if operation in ("*", "gate"):
        return min(sum(degrees), NONLINEAR)
    if operation in ("+", "-", "negate") or (operation == "/" and degrees[1] == CONSTANT):
        return max(degrees)
    return NONLINEAR if any(degrees) else CONSTANT
