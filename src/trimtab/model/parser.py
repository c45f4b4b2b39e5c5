"""Equations as text, read into postfix order. Nothing here is ever evaluated as Python."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from trimtab.errors import TrimtabError, quoted, suggest

LONGEST_EQUATION = 20_000
DEEPEST_EQUATION = 100

# The functions that an equation may call, with the number of arguments that each takes. These act
# on each entry of a vector or matrix alone.
ELEMENTWISE = {
    **dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"], 1),
    **dict.fromkeys(["exp", "log", "log10", "sqrt", "abs", "sign"], 1),
    **dict.fromkeys(["atan2", "hypot", "min", "max"], 2),
}
FUNCTIONS = {
    **ELEMENTWISE,
    **dict.fromkeys(["norm", "sum", "transpose", "inv", "diag", "eye"], 1),
    **dict.fromkeys(["quaternion", "rotation", "rotation_vector", "rotation_matrix"], 1),
    **dict.fromkeys(["dot", "cross", "rotate"], 2),
    **dict.fromkeys(["if", "clip", "interp"], 3),
}
COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")

_SIGNS = {"**": "^", "−": "-", "–": "-", "⋅": "·", "≤": "<=", "≥": ">=", "′": "'", "’": "'"}
_MARKS = r"-+*/^(),−–×·⋅\[\]:@'′’<>≤≥=!"
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    rf"|(?P<sign>\*\*|[<>=!]=|[{_MARKS}])"
    rf"|(?P<name>[^{_MARKS}\s]+)"
)
_HINTS = {
    ",": "write decimals with a point",
    "=": "compare with ==",
    "if": "write if(condition, then, otherwise)",
    "?": "write if(condition, then, otherwise)",
    ";": "write a matrix as a list of rows: [[1, 0], [0, 1]]",
}


class Operation(NamedTuple):
    """An operator or function, which takes the last `arity` values.

    "list" makes a vector or matrix of them. "index" takes the `places` of one: for each axis a
    number, or the ends of a range.
    """

    name: str
    arity: int
    places: tuple[int | tuple[int | None, int | None], ...] = ()


# Numbers, names and operations, each operation after its operands.
Postfix = tuple[float | str | Operation, ...]


class _Token(NamedTuple):
    kind: str
    text: str
    position: int


def parse(text: str, functions: Mapping[str, int] = FUNCTIONS) -> Postfix:
    """An equation's right side. `^` and `**` both mean a power, and bind tighter than a minus."""
    if len(text) > LONGEST_EQUATION:
        raise TrimtabError(f"longer than the limit of {LONGEST_EQUATION:,} characters")
    if not text.strip():
        raise TrimtabError("this is empty; write a number or an expression")
    return _Parser(text, functions).whole()


def postfix_of(formula: float | str | list[Any]) -> Postfix:
    """What a key of a file holds: a number, an expression, or a list of such things."""
    if isinstance(formula, list):
        entries = (item for entry in formula for item in postfix_of(entry))
        return (*entries, Operation("list", len(formula)))
    return parse(formula) if isinstance(formula, str) else (formula,)


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        yield _Token(match.lastgroup or "", _SIGNS.get(match[0], match[0]), match.start() + 1)
    yield _Token("end", "", len(text) + 1)


class _Parser:
    """Recursive descent, by levels of precedence.

    No word is reserved. "and" and "or" are operators only where no name could stand, and a
    function is known by the bracket after it.
    """

    def __init__(self, text: str, functions: Mapping[str, int]) -> None:
        self._tokens = _tokens(text)
        self._next = next(self._tokens)
        self._functions = functions
        self._output: list[float | str | Operation] = []

    def whole(self) -> Postfix:
        self._either(0)
        if self._next.kind != "end":
            raise self._unexpected("an operator such as *")
        return tuple(self._output)

    def _advance(self) -> _Token:
        token, self._next = self._next, next(self._tokens)
        return token

    def _take(self, *signs: str) -> str:
        return self._advance().text if self._next.text in signs else ""

    def _either(self, depth: int) -> None:
        alternatives = 0
        while not alternatives or self._take("or"):
            self._comparison(depth)
            while self._take("and"):
                self._comparison(depth)
                self._output.append(Operation("and", 2))
            alternatives += 1
        self._output += [Operation("or", 2)] * (alternatives - 1)

    def _comparison(self, depth: int) -> None:
        self._sum(depth)
        if sign := self._take(*COMPARISONS):
            self._sum(depth)
            self._output.append(Operation(sign, 2))
            if self._next.text in COMPARISONS:
                raise TrimtabError("compare two things at a time, as in a < x and x < b")

    def _sum(self, depth: int) -> None:
        self._product(depth)
        while sign := self._take("+", "-"):
            self._product(depth)
            self._output.append(Operation(sign, 2))

    def _product(self, depth: int) -> None:
        self._factor(depth)
        while sign := self._take("*", "/", "@", "×", "·"):
            self._factor(depth)
            self._output.append(Operation(sign, 2))

    def _factor(self, depth: int) -> None:
        if depth > DEEPEST_EQUATION:
            raise TrimtabError(f"nested deeper than the limit of {DEEPEST_EQUATION} levels")
        if sign := self._take("+", "-"):
            self._factor(depth + 1)
            if sign == "-":
                self._output.append(Operation("negate", 1))
            return
        self._atom(depth)
        while sign := self._take("[", "'"):
            self._output.append(self._index() if sign == "[" else Operation("transpose", 1))
        if self._take("^"):
            self._factor(depth + 1)
            self._output.append(Operation("^", 2))

    def _atom(self, depth: int) -> None:
        if self._take("("):
            self._either(depth + 1)
            self._close(")")
        elif self._take("["):
            self._output.append(Operation("list", self._entries(depth + 1, "]")))
        elif self._next.kind == "number":
            text = self._advance().text
            if math.isinf(float(text)):
                raise TrimtabError(f"the number {quoted(text)} is too large")
            self._output.append(float(text))
        elif self._next.text.isidentifier():
            name = self._advance().text
            if not self._take("("):
                self._output.append(name)
                return
            if (wanted := self._functions.get(name)) is None:
                hint = suggest(name, self._functions)
                raise TrimtabError(f"unknown function {quoted(name)}; {hint}")
            if (given := self._entries(depth + 1, ")")) != wanted:
                noun = "argument" if wanted == 1 else "arguments"
                raise TrimtabError(f"{name} takes {wanted} {noun}, not {given}")
            self._output.append(Operation(name, wanted))
        else:
            raise self._unexpected("a number or a name")

    def _entries(self, depth: int, bracket: str) -> int:
        count = 0
        while not count or self._take(","):
            self._either(depth)
            count += 1
        self._close(bracket)
        return count

    def _index(self) -> Operation:
        places: list[int | tuple[int | None, int | None]] = []
        while not places or self._take(","):
            first = self._whole_number()
            if self._take(":"):
                places.append((first, self._whole_number()))
            elif first is None:
                raise self._unexpected("a whole number from 0, or a range such as 0:3,")
            else:
                places.append(first)
        self._close("]")
        return Operation("index", 1, tuple(places))

    def _whole_number(self) -> int | None:
        return int(self._advance().text) if re.fullmatch("[0-9]{1,9}", self._next.text) else None

    def _close(self, bracket: str) -> None:
        if not self._take(bracket):
            commas = "a comma" if bracket == "]" else "an operator"
            raise self._unexpected(f'{commas} or "{bracket}"')

    def _unexpected(self, wanted: str) -> TrimtabError:
        token = self._next
        found = "the end" if token.kind == "end" else quoted(token.text)
        hint = _HINTS.get(token.text, "transpose with '" if token.text.endswith(".T") else "")
        hint = f"; {hint}" if hint else ""
        return TrimtabError(f"expected {wanted} at character {token.position}, not {found}{hint}")
