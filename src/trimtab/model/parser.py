"""Equations as text, read into postfix order. Nothing here is ever evaluated as Python."""

import math
import re
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from trimtab.errors import TrimtabError, quoted, suggest

LONGEST_EQUATION = 20_000
DEEPEST_EQUATION = 100

# The functions that an equation may call, with the number of arguments that each takes.
FUNCTIONS = {
    **dict.fromkeys(["sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh"], 1),
    **dict.fromkeys(["exp", "log", "log10", "sqrt", "abs", "sign"], 1),
    **dict.fromkeys(["atan2", "hypot", "min", "max"], 2),
}

_SIGNS = {"**": "^", "−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*"}
_TOKEN = re.compile(
    r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"|(?P<sign>\*\*|[-+*/^(),−–×·⋅])"
    r"|(?P<name>[^-+*/^(),−–×·⋅\s]+)"
)


class Operation(NamedTuple):
    """An operator or function, which takes the last `arity` values."""

    name: str
    arity: int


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


def _tokens(text: str) -> Iterator[_Token]:
    for match in _TOKEN.finditer(text):
        yield _Token(match.lastgroup or "", _SIGNS.get(match[0], match[0]), match.start() + 1)
    yield _Token("end", "", len(text) + 1)


class _Parser:
    """Recursive descent, one method for each level of precedence."""

    def __init__(self, text: str, functions: Mapping[str, int]) -> None:
        self._tokens = _tokens(text)
        self._next = next(self._tokens)
        self._functions = functions
        self._output: list[float | str | Operation] = []

    def whole(self) -> Postfix:
        self._sum(0)
        if self._next.kind != "end":
            raise self._unexpected("an operator such as *")
        return tuple(self._output)

    def _advance(self) -> _Token:
        token, self._next = self._next, next(self._tokens)
        return token

    def _take(self, *signs: str) -> str:
        return self._advance().text if self._next.text in signs else ""

    def _sum(self, depth: int) -> None:
        self._product(depth)
        while sign := self._take("+", "-"):
            self._product(depth)
            self._output.append(Operation(sign, 2))

    def _product(self, depth: int) -> None:
        self._factor(depth)
        while sign := self._take("*", "/"):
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
        if self._take("^"):
            self._factor(depth + 1)
            self._output.append(Operation("^", 2))

    def _atom(self, depth: int) -> None:
        if self._take("("):
            self._sum(depth + 1)
            self._close()
        elif self._next.kind == "number":
            text = self._advance().text
            if math.isinf(float(text)):
                raise TrimtabError(f"the number {quoted(text)} is too large")
            self._output.append(float(text))
        elif self._next.text.isidentifier():
            name = self._advance().text
            if self._take("("):
                self._call(name, depth + 1)
            else:
                self._output.append(name)
        else:
            raise self._unexpected("a number or a name")

    def _call(self, name: str, depth: int) -> None:
        if name not in self._functions:
            raise TrimtabError(f"unknown function {quoted(name)}; {suggest(name, self._functions)}")
        self._sum(depth)
        given, wanted = 1, self._functions[name]
        while self._take(","):
            self._sum(depth)
            given += 1
        self._close()
        if given != wanted:
            noun = "argument" if wanted == 1 else "arguments"
            raise TrimtabError(f"{name} takes {wanted} {noun}, not {given}")
        self._output.append(Operation(name, wanted))

    def _close(self) -> None:
        if not self._take(")"):
            raise self._unexpected('an operator or ")"')

    def _unexpected(self, wanted: str) -> TrimtabError:
        token = self._next
        found = "the end" if token.kind == "end" else quoted(token.text)
        hint = "; write decimals with a point" if token.text == "," else ""
        return TrimtabError(f"expected {wanted} at character {token.position}, not {found}{hint}")
