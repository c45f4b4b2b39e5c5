"""A program's arithmetic compiled to machine code, so that a run's numbers stay in registers.

Each *block* of instructions between two draws or reads becomes one loop over the runs, a vector at
a time. No product is fused with a sum, so the arithmetic is that of plain float64 on any processor.
"""

import functools
import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.jit.addresses import NativeModule
from trimtab.jit.narrow import shifted_product, single
from trimtab.jit.random import LANES
from trimtab.jit.records import Records
from trimtab.jit.staging import Array, Number, Row, Strip, loop
from trimtab.jit.straight_line import compile_lines
from trimtab.onboard import instructions as op
from trimtab.onboard.instructions import FilterProgram, Grid, Instruction

_LONGEST = 64  # The time to compile a block grows faster than its length.
_EXPONENT = 0x7FF << 52
_INTERPRETED = (op.NORMAL, op.READ, op.ROUTINE)
_Line = tuple[int, ...]  # an `Instruction`'s fields, which Python reads sooner from a tuple
_COMPILING = threading.Lock()


class NativeProgram(NamedTuple):
    """A `FilterProgram` with a `CALL` for each block, and the address of each `ROUTINE`.

    `initial` has rows for the scores too.
    """

    instructions: Records[Instruction]
    loop: int
    initial: Floats
    table: Floats
    outputs: Ints
    errors: tuple[int, int]


def compile_program(program: FilterProgram) -> tuple[NativeProgram, list[NativeModule]]:
    """The code lasts as long as the modules are kept."""
    with _COMPILING:
        return _compile(program)


@functools.lru_cache(maxsize=8)
def _compile(program: FilterProgram) -> tuple[NativeProgram, list[NativeModule]]:
    lines, initial = program.instructions.tolist(), np.append(program.initial, np.zeros(op.SCORES))
    start = list(_pieces(lines[: program.loop]))
    pieces = [*start, *_pieces(lines[program.loop :])]
    blocks = {n: one for n, one in enumerate(pieces) if one[0][0] not in _INTERPRETED}
    frames = {
        row
        for t, a in {(t, a) for operation, t, a, _, _ in lines if operation == op.ROUTINE}
        for row in range(a, a + program.routines[t].rows)
    }
    changing = frames | {row for line in lines for row in _targets(line)}
    constants = {row: one for row, one in enumerate(program.initial) if row not in changing}
    # A row is stored only if something outside its own block reads it.
    live = {*program.outputs, *program.errors, *range(len(program.initial), len(initial))}
    live |= {row for operation, t, _, b, _ in lines if operation == op.READ for row in (t, b)}
    live = live.union(frames, *map(_inputs, blocks.values()))
    module = NativeModule()
    for n, piece in blocks.items():
        with module.function(f"block{n}", LANES) as arguments:
            for lane in loop(0, LANES, module.lanes):
                runs = Strip(lane, [(0, module.lanes)])
                block = _Block(program, constants, runs, runs.zeros().pieces[0], *arguments)
                for line in piece:
                    block.add(line)
                block.store(live)
    address, calls = module.compile(), Instruction.zeros(len(pieces))
    routines = [compile_lines(one) for one in program.routines]
    for n, ((operation, t, *operands), *_) in enumerate(pieces):
        if n in blocks:
            calls[n] = op.CALL, address(f"block{n}"), 0, 0, 0
        else:
            calls[n] = operation, routines[t][0] if operation == op.ROUTINE else t, *operands
    rest = program.table, program.outputs, program.errors
    return NativeProgram(calls, len(start), initial, *rest), [module, *(one for _, one in routines)]


def _inputs(block: Sequence[_Line]) -> set[int]:
    """The rows that a block reads before it writes them."""
    read: set[int] = set()
    for line in reversed(block):
        operation, t, a, b, c = line
        sources = {op.LOOK_UP: (), op.ROUND: (t, b), op.SCORE: (t, a, b)}.get(operation, (a, b, c))
        read = read.difference(_targets(line)).union(sources)
    return read


def _targets(line: _Line) -> tuple[int, ...]:
    operation, t, a, b, _ = line
    return {op.NORMAL: (t, a), op.ROUND: (t, b), op.SCORE: (), op.ROUTINE: ()}.get(operation, (t,))


def _pieces(lines: Sequence[_Line]) -> Iterator[Sequence[_Line]]:
    """Blocks of arithmetic, and each other instruction by itself."""
    for alone, group in itertools.groupby(lines, lambda line: line[0] in _INTERPRETED):
        rest, size = list(group), 1 if alone else _LONGEST
        yield from (rest[first : first + size] for first in range(0, len(rest), size))


@dataclass(eq=False)
class _Block:
    """Emits the arithmetic for one vector of runs."""

    program: FilterProgram
    constants: dict[int, float]
    runs: Strip
    zero: Number  # a vector, for broadcasting
    rows: Array
    table: Array  # this step's entry
    limit: Number  # the mission's
    loaded: dict[int, Number] = field(default_factory=dict)
    written: dict[int, Number] = field(default_factory=dict)

    def add(self, line: _Line) -> None:
        (operation, t, a, b, c), get = line, self._get
        if operation == op.LOOK_UP:
            self.written[t] = self.zero.like(self.table[0, a])
        elif operation == op.ROUND:
            self._round(t, self.program.grids[a], b)
        elif operation == op.SCORE:
            self._score(get(t), get(a), get(b))
        elif operation == op.DIVIDE:
            self.written[t] = get(a) / get(b)
        elif operation == op.MULTIPLY:
            self.written[t] = get(a) * get(b)
        elif operation == op.LESS:
            self.written[t] = self.zero.like(1.0).where(get(a) < get(b))
        elif operation == op.SELECT:
            self.written[t] = get(a).where(self.zero < get(c), get(b))
        elif operation == op.SINGLE:
            self.written[t] = single(get(a))
        elif operation == op.SHIFTED_PRODUCT:
            self.written[t] = shifted_product(get(a), get(b), int(self.constants[c]))
        else:
            term = get(a) * get(b)
            self.written[t] = get(c) + term if operation == op.ADD else get(c) - term

    def store(self, live: set[int]) -> None:
        for row, value in self.written.items():
            if row in live:
                self.rows[row, self.runs] = Row([value])

    def _round(self, row: int, grid: Grid, largest: int) -> None:
        """To the nearest, ties to even. In floating point the last place follows the exponent."""
        value, (relative, place, low, high, under, over) = self._get(row), map(self.zero.like, grid)
        if grid.relative:
            scaled = relative * value.masked(_EXPONENT)
            place = _larger(scaled, place).where(scaled < math.inf, place)
        value = (value / place).apply("rint") * place
        self.written[largest] = _larger(value.apply("fabs"), self._get(largest))
        self.written[row] = under.where(value < low, over.where(high < value, value))

    def _score(self, error: Number, twin: Number, ideal: Number) -> None:
        first, limit, held = len(self.program.initial), self.zero.like(self.limit), []
        for row, value in ((first + op.PEAK, error), (first + op.TWIN_PEAK, twin)):
            size = value.apply("fabs")
            size = size.where(size < limit, limit)  # NaN counts as the limit.
            self.written[row] = _larger(size, self._get(row))
            held.append(value.where(self.written[row] < limit, limit))
        departure, sound = held[0] - held[1], held[1] - ideal
        terms = {
            op.GROWTH: departure * (departure + (sound + sound)),
            op.BASELINE: held[1] * held[1],
            op.DEPARTURE: departure * departure,
        }
        for score, term in terms.items():
            self.written[first + score] = self._get(first + score) + term

    def _get(self, row: int) -> Number:
        if row in self.written:
            return self.written[row]
        if row in self.constants:
            return self.zero.like(self.constants[row])
        if row not in self.loaded:
            self.loaded[row] = self.rows[row, self.runs].pieces[0]
        return self.loaded[row]


def _larger(new: Number, old: Number) -> Number:
    # Without the sum this becomes a masked store, which some processors are very slow at.
    return new.where(old < new, old) + 0.0
