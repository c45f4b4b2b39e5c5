"""A routine as the body of a C function.

Every operation keeps its operands and its order, so C rounds as the simulated computer does. A
value that is used once goes into the expression that uses it. The work that only a `merge` needs
goes inside its `if`, so a missing reading costs next to nothing.
"""

import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from trimtab.exporting.banks import Bank
from trimtab.exporting.spelling import comment, literal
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
_LONGEST_EXPRESSION, _WIDTH = 240, 100  # characters
_TOP = -1  # the block of a statement that always runs


class _Text(NamedTuple):
    """An expression, and how tightly its last operation binds."""

    code: str
    binding: int = _ATOM

    def within(self, binding: int) -> str:
        return self.code if self.binding >= binding else f"({self.code})"


class Printer:
    """Of one routine. Its outputs go to the array `out`."""

    def __init__(
        self, target: Target, banks: Sequence[Bank], prefix: str, routine: Routine
    ) -> None:
        self.target, self.prefix, self.routine = target, prefix, routine
        self.homes = {cell.place: (one, i) for one in banks for i, cell in enumerate(one.cells)}
        self.lines = dict(routine.needed())
        self.uses = Counter(
            [*routine.effects, *(n for one in self.lines.values() for n in one.operands)]
        )
        self.texts: dict[int, _Text] = {}
        self.versions = Counter[str]()
        self.heading = ""

    def body(self, out: str = "") -> str:
        lines = [*self._block(self._blocks(), _TOP), *self._effects(out)]
        return "\n".join(map(_wrapped, lines)).strip("\n")

    def _blocks(self) -> dict[int, list[int]]:
        """The statements of each. A merge is in the top one, and its `detail` numbers its own."""
        block_of = dict.fromkeys(self.routine.effects, _TOP)
        for number, (operation, operands, detail) in reversed(self.lines.items()):
            if operation == "merge":
                block_of[number] = _TOP
            for place, operand in enumerate(operands):
                block = detail if operation == "merge" and place == 1 else block_of[number]
                block_of[operand] = block if block_of.get(operand, block) == block else _TOP
        blocks = defaultdict(list)
        for number, line in self.lines.items():
            if line.operation == "constant":
                text = literal(line.detail, self.target.arithmetic)
                self.texts[number] = _Text(text, _UNARY if text.startswith("-") else _ATOM)
            else:
                blocks[block_of[number]].append(number)
        return blocks

    def _block(self, blocks: dict[int, list[int]], block: int) -> Iterator[str]:
        for number in blocks[block]:
            line = self.lines[number]
            if line.operation == "merge":
                if number not in self.texts:
                    yield from self._branch(blocks, number)
                continue
            text = self._expression(line)
            short = self.uses[number] == 1 and len(text.code) < _LONGEST_EXPRESSION
            # A load stays a statement, since it must come before the stores.
            kept = line.operation == "load" or number in self.routine.names
            if line.operation == "argument" or (short and not kept):
                self.texts[number] = text
                continue
            yield from self._heading(number) if block == _TOP else ()
            kind = "int" if line.operation in _FLAGS else f"{self.prefix}_real"
            yield f"const {kind} {self._name(number)} = {text.code};"

    def _branch(self, blocks: dict[int, list[int]], first: int) -> Iterator[str]:
        _, (flag, *_), block = self.lines[first]
        merges = {
            number: line.operands
            for number in blocks[_TOP]
            if (line := self.lines[number]).operation == "merge" and line.detail == block
        }
        yield from self._heading(first)
        declared = (
            f"{self._name(n)} = {self.texts[old].code}" for n, (_, _, old) in merges.items()
        )
        yield f"{self.prefix}_real {', '.join(declared)};"
        yield f"if ({self.texts[flag].code}) {{"
        yield from (f"    {line}" for line in self._block(blocks, block))
        for number, (_, new, _) in merges.items():
            yield f"    {self.texts[number].code} = {self.texts[new].code};"
        yield "}"

    def _effects(self, out: str) -> Iterator[str]:
        yield ""
        for place, number in self.routine.stores.items():
            (bank, i), value = self.homes[place], self.texts[number].code
            yield (
                f"f->{bank.name}[{i}] = {value};"
                if bank.plain
                else f"put_{bank.name}(f, {i}, {value});"
            )
        for i, number in enumerate(self.routine.outputs):
            yield f"{out}[{i}] = {self.texts[number].code};"
        for number in self.routine.gated:
            yield f"if ({self.texts[number].code}) tally(f, GATED);"

    def _heading(self, number: int) -> Iterator[str]:
        heading = self.routine.headings[number]
        if heading != self.heading:
            self.heading = heading
            yield from ("", f"/* {comment(heading)} */")

    def _name(self, number: int) -> str:
        operation, _, detail = self.lines[number]
        name = self.routine.names.get(number, f"t{number}")
        if operation == "load":
            name = _LETTERS[detail[0]] + "_".join(map(str, detail[1]))
        self.versions[name] += 1
        name += f"v{self.versions[name]}" * (self.versions[name] > 1)
        self.texts[number] = _Text(name)
        return name

    def _expression(self, line: Statement) -> _Text:
        operation, operands, detail = line
        texts, arithmetic = [self.texts[one] for one in operands], self.target.arithmetic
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


def _wrapped(line: str) -> str:
    if len(line) <= _WIDTH - 4:
        return f"    {line}".rstrip()
    indent = " " * (8 + len(line) - len(line.lstrip()))
    wrapper = textwrap.TextWrapper(_WIDTH, "    ", indent, break_on_hyphens=False)
    wrapper.break_long_words = False
    return wrapper.fill(line)
