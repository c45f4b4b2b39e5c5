"""The order of a routine's lines of C, their variables, and the functions that hold them.

A value that is used once goes into the expression that uses it. The work that only a `merge` needs
goes inside its `if`, so a missing reading costs next to nothing, and changes the old variable in
place where it can. A cell is loaded as late and stored as early as may be, which spares registers.
A long routine is cut into parts, since compilers and analysers slow down on long functions.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from itertools import groupby, pairwise
from typing import Any, NamedTuple

from trimtab.onboard.cells import STAND_INS
from trimtab.onboard.trace import Place, Routine

DEFINE, START, ASSIGN, STORE, OUTPUT, COUNT = range(6)
_LONGEST_EXPRESSION, _LONGEST_PART = 12, 800  # operations
_TOP = -1  # the block of a statement that always runs


class Line(NamedTuple):
    """It gives the `value` of a statement to its `subject`.

    That is a variable that it will `DEFINE`; a merge, at its `START` or in its `if`; a cell; or the
    place of an output. It runs only if the flag `guard` is set.
    """

    order: tuple[float, float]
    kind: int
    subject: Any
    value: int
    heading: str
    guard: int | None = None


class Layout:
    """A variable is known by the number of a statement, and `homes` gives each one's first.

    A `plain` cell needs no decoding, so each part that uses one loads it for itself.
    """

    def __init__(self, routine: Routine, plain: Collection[Place]) -> None:
        self.routine, self.statements = routine, dict(routine.needed())
        operands = (number for one in self.statements.values() for number in one.operands)
        self._uses = Counter([*routine.effects, *operands])
        self.homes: dict[int, int] = {}
        self._leaves: dict[int, set[int]] = {}
        self._sizes: dict[int, int] = {}
        self._choose_variables()
        lines = self._without_copies(self._in_place(self._ordered()))
        self.changing = {self.homes[line.subject] for line in lines if line.kind == ASSIGN}
        self._reloaded = {
            number
            for number, (operation, _, place) in self.statements.items()
            if operation == "load" and place in plain and place not in routine.stores
        } & self.homes.keys() - self.changing
        self.parts = self._cut(lines)

    def reads(self, line: Line) -> set[int]:
        """The variables in its expression."""
        roots = self.statements[line.value].operands if line.kind == DEFINE else [line.value]
        return set().union(*(self._leaves[one] for one in roots))

    def shared(self) -> dict[int, tuple[int, int]]:
        """For each variable that outlives its part, the first and the last line that has it."""
        spans: dict[int, tuple[int, int]] = {}
        parts = defaultdict[int, set[int]](set)
        numbered = ((k, line) for k, part in enumerate(self.parts) for line in part)
        for at, (k, line) in enumerate(numbered):
            written = {line.subject} if line.kind <= ASSIGN else set()
            for home in (self.homes[one] for one in self.reads(line) | written):
                spans[home] = spans.get(home, (at,))[0], at
                parts[home].add(k)
            if line.guard in self.homes and len(self.parts) > 1:
                parts[line.guard].add(-1)  # The caller tests it.
        return {
            home: span
            for home, span in spans.items()
            if len(parts[home]) > 1 and home not in self._reloaded
        }

    def _choose_variables(self) -> None:
        lines, uses = self.statements.values(), self._uses
        guards = {one.operands[0] for one in lines if one.operation == "merge"}
        for number, (operation, operands, _) in self.statements.items():
            size = 1 + sum(self._sizes[one] for one in operands if one not in self.homes)
            # One choice within another may test what is known there, which analysers warn of.
            own = operation in ("load", "merge", "select")
            kept = own or number in guards or uses[number] > 1
            if operation in ("constant", "argument"):
                size = 0
            elif kept or number in self.routine.names or size >= _LONGEST_EXPRESSION:
                self.homes[number] = number
            inner = (self._leaves[one] for one in operands)
            self._leaves[number] = {number} if number in self.homes else set().union(*inner)
            self._sizes[number] = size

    def _blocks(self) -> dict[int, int]:
        """Each statement's. A merge is in the top one, and its `detail` numbers its own."""
        blocks = dict.fromkeys(self.routine.effects, _TOP)
        for number, (operation, operands, detail) in reversed(self.statements.items()):
            if operation == "merge":
                blocks[number] = _TOP
            for place, operand in enumerate(operands):
                block = detail if operation == "merge" and place == 1 else blocks[number]
                blocks[operand] = block if blocks.get(operand, block) == block else _TOP
        return blocks

    def _ordered(self) -> list[Line]:
        """A block stands where its first merge does, and its lines share the first of `order`."""
        blocks, firsts = self._blocks(), dict[int, tuple[int, int]]()
        merges = {n: one for n, one in self.statements.items() if one.operation == "merge"}
        for number, (_, operands, block) in merges.items():
            firsts.setdefault(block, (number, operands[0]))
        lines, headings = [], self.routine.headings
        for number in (one for one in self.homes if one not in merges):
            first, guard = firsts.get(blocks[number], (number, None))
            lines.append(Line((first, number), DEFINE, number, number, headings[first], guard))
        changes = [
            Line((firsts[block][0], new + 0.25), ASSIGN, number, new, headings[number], guard)
            for number, (_, (guard, new, _), block) in merges.items()
        ]
        readers = sorted([*lines, *changes], key=lambda line: line.order)
        last = {(one, line.order[0]): line.order for line in readers for one in self.reads(line)}
        for line in changes:  # Each waits for the last use of its old value, to take its place.
            at, old = line.order[0], merges[line.subject].operands[2]
            _, ready = max(line.order, last.get((old, at), line.order))
            lines.append(Line((at, -1), START, line.subject, old, line.heading))
            lines.append(line._replace(order=(at, ready + 0.25 * (ready > line.order[1]))))
        for i, value in enumerate(self.routine.outputs):
            lines.append(Line((math.inf, 0), OUTPUT, i, value, ""))
        lines += [Line((math.inf, 0), COUNT, None, flag, "") for flag in self.routine.gated]
        for place, value in self.routine.stores.items():
            lines.append(Line((value, math.inf), STORE, place, value, headings[value]))
        return list(self._near_their_uses(sorted(lines, key=lambda line: line.order)))

    def _near_their_uses(self, lines: list[Line]) -> Iterator[Line]:
        """Loads wait until they are needed, but come before a store to them or their stand-ins."""
        loads: dict[Place, Line] = {
            one.detail: line
            for line in lines
            if line.kind == DEFINE and (one := self.statements[line.value]).operation == "load"
        }

        def endangered(line: Line) -> list[Line]:
            quantity, index = line.subject if line.kind == STORE else ("", ())
            places = (quantity, index), (STAND_INS.get(quantity, ""), index)
            return [loads[one] for one in places if one in loads]

        def earliest(line: Line) -> tuple[float, float]:
            return max([line.order, *((one.order[0], math.inf) for one in endangered(line))])

        waiting = {line.value: line for line in loads.values()}
        rest = sorted((one for one in lines if one.kind or one.value not in waiting), key=earliest)
        for guard, group in groupby(rest, key=lambda line: line.guard):
            run = list(group)
            needs = [sorted(self.reads(one) | {a.value for a in endangered(one)}) for one in run]
            if guard is not None:
                for number in (one for numbers in needs for one in numbers):
                    if number in waiting and waiting[number].guard is None:
                        yield waiting.pop(number)._replace(heading=run[0].heading)
            for line, numbers in zip(run, needs, strict=True):
                for number in filter(waiting.__contains__, numbers):
                    yield waiting.pop(number)._replace(heading=line.heading)
                yield line

    def _in_place(self, lines: list[Line]) -> list[Line]:
        """Without the start of each merge whose old value is not read again."""
        last_reads = {one: at for at, line in enumerate(lines) for one in self.reads(line)}
        for at, line in enumerate(lines):
            if line.kind == ASSIGN:
                old = self.statements[line.subject].operands[2]
                if last_reads.get(old, math.inf) <= at:
                    self.homes[line.subject] = self.homes[old]
                    del last_reads[old]
        return [one for one in lines if one.kind != START or self.homes[one.subject] == one.subject]

    def _without_copies(self, lines: list[Line]) -> list[Line]:
        """A load that the next line only passes on needs no variable."""
        for line, after in pairwise(lines):
            alone = self._uses[line.value] == 1 and line.guard == after.guard
            loads = line.kind == DEFINE and self.statements[line.value].operation == "load"
            if loads and alone and after.value == line.value:
                del self.homes[line.value]
                self._leaves[line.value] = set()
        return [line for line in lines if line.kind != DEFINE or line.value in self.homes]

    def _cut(self, lines: list[Line]) -> list[list[Line]]:
        """Of several parts, each has one guard."""

        def size(line: Line) -> int:
            return (
                self._sizes[line.value]
                if line.kind == DEFINE or line.value not in self.homes
                else 1
            )

        if sum(map(size, lines)) <= 2 * _LONGEST_PART:
            return [lines]
        loads = {
            one.value: one for one in lines if one.kind == DEFINE and one.value in self._reloaded
        }
        rest = (one for one in lines if loads.get(one.value) is not one)
        parts: list[list[Line]] = []
        for _, group in groupby(rest, key=lambda line: line.guard):
            run, done = list(group), 0
            total = sum(map(size, run)) + 1
            pieces: list[list[Line]] = [[] for _ in range(math.ceil(total / _LONGEST_PART))]
            for line in run:
                pieces[done * len(pieces) // total].append(line)
                done += size(line)
            parts += (list(self._loading(piece, dict(loads))) for piece in pieces if piece)
        return parts

    def _loading(self, lines: list[Line], waiting: dict[int, Line]) -> Iterator[Line]:
        """Each line after the `waiting` loads that it is the first to need."""
        for line in lines:
            for number in sorted(self.reads(line) & waiting.keys()):
                yield waiting.pop(number)._replace(heading=line.heading, guard=line.guard)
            yield line


def slots(spans: dict[int, tuple[int, int]]) -> dict[int, int]:
    """Places in one array, shared among variables whose first and last lines do not overlap."""
    found: dict[int, int] = {}
    free, taken = list[int](), list[tuple[int, int]]()
    for variable, (first, last) in sorted(spans.items(), key=lambda item: item[1]):
        while taken and taken[0][0] <= first:
            heapq.heappush(free, heapq.heappop(taken)[1])
        found[variable] = heapq.heappop(free) if free else len(taken)
        heapq.heappush(taken, (last, found[variable]))
    return found
