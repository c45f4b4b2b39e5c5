"""A program's arithmetic as machine code, so that a run's numbers stay in registers.

Each stretch between two draws or reads becomes one loop over the runs, a vector at a time. LLVM is
given it directly, which takes milliseconds where Numba would take seconds for every design. No
product is fused with a sum, so the arithmetic is that of plain float64 on any processor.
"""

import functools
import itertools
import math
import threading
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Ints
from trimtab.jit.addresses import NativeModule
from trimtab.jit.staging import Array, Number, Row, Strip, loop
from trimtab.onboard import layout as op
from trimtab.onboard.layout import LANES, Program

Instruction = Sequence[int]

_LONGEST = 64  # The time to compile a block grows faster than its length.
_EXPONENT = 0x7FF << 52
_UNFUSED = (op.NORMAL, op.READ)
_COMPILING = threading.Lock()


class Fused(NamedTuple):
    """As in `Program`, with a `CALL` for each stretch. The code lasts as long as its `owner`."""

    instructions: Ints
    loop: int
    owner: object


def fuse(program: Program) -> Fused:
    with _COMPILING:
        return _fuse(program)


@functools.lru_cache(maxsize=8)
def _fuse(program: Program) -> Fused:
    lines, rows = program.instructions.tolist(), len(program.initial) + op.SCORES
    start = list(_pieces(lines[: program.loop]))
    pieces = [*start, *_pieces(lines[program.loop :])]
    changing = {row for line in lines for row in _targets(line)}
    constants = {
        row: one for row, one in enumerate(program.initial.tolist()) if row not in changing
    }
    # A row is stored only if something outside its own block reads it.
    live = {*program.outputs.tolist(), *program.errors, *range(len(program.initial), rows)}
    live |= {row for line in lines if line[0] == op.READ for row in (line[1], line[3])}
    blocks = {n: piece for n, piece in enumerate(pieces) if piece[0][0] not in _UNFUSED}
    live = live.union(*map(_inputs, blocks.values()))
    module = NativeModule()
    for n, piece in blocks.items():
        with module.function(f"block{n}", LANES) as arguments:
            for lane in loop(0, LANES, module.lanes):
                block = _Block(program, constants, Strip(lane, [(0, module.lanes)]), arguments)
                for line in piece:
                    block.add(line)
                block.store(live)
    address = module.compile()
    instructions = [
        (op.CALL, address(f"block{n}"), 0, 0, 0) if n in blocks else piece[0]
        for n, piece in enumerate(pieces)
    ]
    return Fused(np.array(instructions, np.int64), len(start), module)


def _inputs(block: Sequence[Instruction]) -> set[int]:
    """The rows that a block reads before it writes them."""
    read: set[int] = set()
    for line in reversed(block):
        operation, t, a, b, c = line
        sources = {op.LOOK_UP: (), op.ROUND: (t, b), op.SCORE: (t, a, b)}.get(operation, (a, b, c))
        read = read.difference(_targets(line)).union(sources)
    return read


def _targets(line: Instruction) -> tuple[int, ...]:
    operation, t, a, b, _ = line
    return {op.NORMAL: (t, a), op.ROUND: (t, b), op.SCORE: ()}.get(operation, (t,))


def _pieces(lines: Sequence[Instruction]) -> Iterator[Sequence[Instruction]]:
    """Stretches of arithmetic, and each other instruction by itself."""
    for alone, group in itertools.groupby(lines, lambda line: line[0] in _UNFUSED):
        rest, size = list(group), 1 if alone else _LONGEST
        yield from (rest[first : first + size] for first in range(0, len(rest), size))


class _Block:
    """Emits the arithmetic for one vector of runs.

    The arguments are the rows, this step's entry in the table, and the mission's limit.
    """

    def __init__(
        self,
        program: Program,
        constants: dict[int, float],
        runs: Strip,
        arguments: tuple[Array, Array, Number],
    ) -> None:
        self.program, self.constants, self.runs = program, constants, runs
        self.rows, self.table, self.limit = arguments
        self.zero = runs.zeros().pieces[0]
        self.loaded: dict[int, Number] = {}
        self.written: dict[int, Number] = {}

    def add(self, line: Instruction) -> None:
        (operation, t, a, b, c), get = line, self._get
        if operation == op.LOOK_UP:
            self.written[t] = self.zero.like(self.table[0, a])
        elif operation == op.ROUND:
            self._round(t, self.program.grids[a].tolist(), b)
        elif operation == op.SCORE:
            self._score(get(t), get(a), get(b))
        elif operation == op.DIVIDE:
            self.written[t] = get(a) / get(b)
        else:
            term = get(a) * get(b)
            self.written[t] = get(c) + term if operation == op.ADD else get(c) - term

    def store(self, live: set[int]) -> None:
        for row, value in self.written.items():
            if row in live:
                self.rows[row, self.runs] = Row([value])

    def _round(self, row: int, grid: Sequence[float], largest: int) -> None:
        """To the nearest, ties to even. In floating point the last place follows the exponent."""
        value, (relative, place, low, high, under, over) = self._get(row), map(self.zero.like, grid)
        if grid[0]:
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
