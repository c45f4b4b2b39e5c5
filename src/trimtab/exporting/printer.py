"""A routine as the body of a C function, in the order of its `layout`.

Every operation keeps its operands, so C rounds as the simulated computer does.
"""

import re
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from trimtab.exporting.banks import Bank
from trimtab.exporting.layout import ASSIGN, COUNT, DEFINE, OUTPUT, STORE, Layout, Line, slots
from trimtab.exporting.spelling import code_of, comment, literal
from trimtab.model.parser import COMPARISONS
from trimtab.onboard import cells as names
from trimtab.onboard.target import Target
from trimtab.onboard.trace import Place, Routine, Statement

_CHOICE, _AND, _COMPARISON, _SUM, _PRODUCT, _UNARY, _ATOM = range(7)
_INFIX = {
    **dict.fromkeys(COMPARISONS, _COMPARISON),
    "and": _AND,
    "+": _SUM,
    "-": _SUM,
    "*": _PRODUCT,
    "/": _PRODUCT,
}
_FLAGS = (*COMPARISONS, "and", "not", "present")
_LETTERS = {
    names.GAIN: "K",
    names.ESTIMATE: "xe",
    names.PREDICTION: "xp",
    names.COVARIANCE: "UDe",
    names.PREDICTED_COVARIANCE: "UDp",
    names.TRANSITION: "F",
    names.OBSERVATION: "H",
    names.PROCESS_NOISE: "Q",
    names.MEASUREMENT_NOISE: "R",
}
_WIDTH = 100  # characters


class _Text(NamedTuple):
    """An expression, and how tightly its last operation binds."""

    code: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


class Printed(NamedTuple):
    """The `body` of a function, and the `parts` that must be defined before it."""

    parts: str
    body: str


class Printer:
    """Of one routine, whose outputs go to an array of its own `name`."""

    def __init__(
        self, target: Target, banks: Sequence[Bank], prefix: str, name: str, routine: Routine
    ) -> None:
        self.target, self.prefix, self.name, self.routine = target, prefix, name, routine
        self.homes = {cell.place: (one, i) for one in banks for i, cell in enumerate(one.cells)}
        self.layout = Layout(
            routine, {place for place, (one, _) in self.homes.items() if one.plain}
        )
        self.real, self.heading = f"{prefix}_real", ""
        self.variables, self.fields = self._variables()

    def printed(self) -> Printed:
        parts = self.layout.parts
        if len(parts) == 1:
            return Printed("", _indented(self._lines(parts[0], None)))
        work = f"{self.name}_work"
        declared = _indented(
            f"{kind} {', '.join(fields)};" for kind, fields in self.fields.items() if fields
        )
        functions, lines = [], []
        if declared:
            functions.append(
                f"/* What the parts below hand on. */\nstruct {work} {{\n{declared}\n}};"
            )
            lines.append(f"struct {work} work, *const w = &work;")
        calls: list[tuple[int | None, str]] = []
        parameters = {
            "f": f"{self.prefix}_filter *f",
            "w": f"struct {work} *w",
            "readings": f"const {self.real} *readings",
            "inputs": f"const {self.real} *inputs",
            self.name: f"{self.real} *{self.name}",
        }
        for k, part in enumerate(parts, 1):
            self.heading, guard = "", part[0].guard
            body = _indented(self._lines(part, guard))
            words = re.findall(r"\w+", code_of(body))
            used = {name: one for name, one in parameters.items() if name in words}
            function = f"{self.name}_part_{k}"
            functions.append(f"static void {function}({', '.join(used.values())})\n{{\n{body}\n}}")
            remark = f" /* {comment(self.heading)} */" * bool(self.heading)
            calls.append((guard, f"{function}({', '.join(used)});{remark}"))
        for guard, group in groupby(calls, key=lambda call: call[0]):
            lines += self._guarded(guard, (text for _, text in group))
        return Printed("\n\n".join(functions), textwrap.indent("\n".join(lines), "    "))

    def _guarded(self, guard: int | None, lines: Iterable[str]) -> list[str]:
        if guard is None:
            return list(lines)
        return [f"if ({self._text(guard).code}) {{", *(f"    {one}" for one in lines), "}"]

    def _variables(self) -> tuple[dict[int, str], dict[str, list[str]]]:
        """Each one's name; and by their type, the fields of those that outlive their part."""
        layout, versions = self.layout, Counter[str]()
        labels = {
            home: self.routine.names[number]
            for number, home in reversed(layout.homes.items())
            if number in self.routine.names
        }
        shared = layout.shared()
        scratch = slots(
            {n: one for n, one in shared.items() if n not in labels and self._type(n) == self.real}
        )
        variables, fields = {}, defaultdict[str, list[str]](list)
        for home in sorted(set(layout.homes.values())):
            operation, _, detail = layout.statements[home]
            name = labels.get(home, f"t{home}")
            if operation == "load" and home not in labels:
                letter = _LETTERS[detail[0]].replace("UD", "UD" if self.target.factored else "P")
                name = letter + "_".join(map(str, detail[1]))
            versions[name] += 1
            name += f"v{versions[name]}" * (versions[name] > 1)
            if home in scratch:
                name = f"t[{scratch[home]}]"
            elif home in shared:
                # As with a cell, a vectoriser that packs what changes in place only slows it.
                fields["volatile " * (home in layout.changing) + self._type(home)].append(name)
            variables[home] = "w->" * (home in shared) + name
        fields[self.real] += [f"t[{max(scratch.values()) + 1}]"] if scratch else []
        return variables, fields

    def _type(self, number: int) -> str:
        return "int" if self.layout.statements[number].operation in _FLAGS else self.real

    def _lines(self, lines: list[Line], known: int | None) -> Iterator[str]:
        """Where the flag `known` is set already."""
        for (guard, heading), group in groupby(lines, lambda line: (line.guard, line.heading)):
            if heading and heading != self.heading:
                self.heading = heading
                yield from ("", f"/* {comment(heading)} */")
            yield from self._guarded(None if guard == known else guard, map(self._line, group))

    def _line(self, line: Line) -> str:
        if line.kind == DEFINE:
            value = self._expression(self.layout.statements[line.value]).code
        else:
            value = self._text(line.value).code
        if line.kind == COUNT:
            return f"if ({value}) tally(f, GATED);"
        if line.kind == OUTPUT:
            return f"{self.name}[{line.subject}] = {value};"
        if line.kind == STORE:
            bank, i = self.homes[line.subject]
            return f"put_{bank.name}(f, {i}, {value});"
        name = self._text(line.subject).code
        if line.kind == ASSIGN or name.startswith("w->"):
            return f"{name} = {value};"
        fixed = "const " * (line.subject not in self.layout.changing)
        return f"{fixed}{self._type(line.subject)} {name} = {value};"

    def _text(self, number: int) -> _Text:
        if number in self.layout.homes:
            return _Text(self.variables[self.layout.homes[number]])
        return self._expression(self.layout.statements[number])

    def _expression(self, line: Statement) -> _Text:
        operation, operands, detail = line
        texts, arithmetic = [self._text(one) for one in operands], self.target.arithmetic
        if operation == "constant":
            text = literal(detail, arithmetic)
            return _Text(text, _UNARY if text.startswith("-") else _ATOM)
        if operation in _INFIX:
            binding, sign = _INFIX[operation], operation.replace("and", "&&")
            return _Text(
                f"{texts[0].within(binding)} {sign} {texts[1].within(binding + 1)}", binding
            )
        if operation in ("negate", "not"):
            return _Text(f"{'!' if operation == 'not' else '-'}{texts[0].within(_ATOM)}", _UNARY)
        if operation == "select":
            flag, chosen, otherwise = (one.within(_AND) for one in texts)
            return _Text(f"{flag} ? {chosen} : {otherwise}", _CHOICE)
        if operation == "present" and arithmetic == "integer":
            return _Text(f"{texts[0].code} != {self.prefix.upper()}_MISSING", _COMPARISON)
        if operation == "present":
            return _Text(f"isfinite({texts[0].code})")
        if operation == "argument":
            return _Text(self._argument(*detail))
        if operation == "load":
            return _Text(self._load(detail))
        if operation == "sum":
            terms = (
                f"{'+' if sign > 0 else '-'} "
                + (
                    f"(int64_t){b.within(_ATOM)}"
                    if (a.code, shift) == ("1", 0)
                    else f"term({a.code}, {b.code}, {shift})"
                )
                for a, b, (sign, shift) in zip(texts[::2], texts[1::2], detail, strict=True)
            )
            return _Text(f"narrow({' '.join(terms).removeprefix('+ ')})")
        function = operation + "f" * (arithmetic == "float32")
        return _Text(f"{function}({', '.join(one.code for one in texts)})")

    def _argument(self, name: str, index: int) -> str:
        if name == "updated":
            return "recall(f, UPDATED) != 0u"
        return "elapsed(f)" if name == "time" else f"{name}[{index}]"

    def _load(self, place: Place) -> str:
        bank, i = self.homes[place]
        entries, count = bank.values.shape
        index = f"entry(f, {entries}u) * {count}u + {i}u" if entries > 1 else str(i)
        return f"f->{bank.name}[{index}]" if bank.plain else f"get_{bank.name}(f, {index})"


def _indented(lines: Iterable[str]) -> str:
    return "\n".join(map(_wrapped, lines)).strip("\n")


def _wrapped(line: str) -> str:
    if len(line) <= _WIDTH - 4:
        return f"    {line}".rstrip()
    indent = " " * (8 + len(line) - len(line.lstrip()))
    wrapper = textwrap.TextWrapper(_WIDTH, "    ", indent, break_on_hyphens=False)
    wrapper.break_long_words = False
    return wrapper.fill(line)
