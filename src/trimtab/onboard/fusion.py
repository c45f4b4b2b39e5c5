"""A program's arithmetic as machine code, so that a run's numbers stay in registers.

Each stretch between two draws or reads becomes one loop over the runs, a vector at a time. LLVM is
given it directly, which takes milliseconds where Numba would take seconds for every design. No
product is fused with a sum, so the arithmetic is that of plain float64 on any processor.
"""

import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.extending import intrinsic

from trimtab.arrays import Ints
from trimtab.jit.products import spread_over
from trimtab.onboard import layout as op
from trimtab.onboard.layout import LANES, Program

Value = Any  # A vector in LLVM's code
Instruction = Sequence[int]

_DOUBLE, _INTEGER = ir.DoubleType(), ir.IntType(64)
_ADDRESS = ir.PointerType(_DOUBLE)
# A stretch is given the rows, this step's entry in the table, and the mission's limit.
_STRETCH = ir.FunctionType(ir.VoidType(), [_ADDRESS, _ADDRESS, _DOUBLE])
_LONGEST = 64  # The time to compile a stretch grows faster than its length.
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


@intrinsic  # type: ignore[untyped-decorator]
def call(_: Any, address: Any, rows: Any, table: Any, limit: Any) -> Any:
    """In a kernel, run the stretch at `address`. Both arrays are given by their addresses."""

    def emit(_context: Any, builder: Any, _signature: Any, given: Sequence[Any]) -> None:
        stretch = builder.inttoptr(given[0], ir.PointerType(_STRETCH))
        builder.call(stretch, [*(builder.inttoptr(one, _ADDRESS) for one in given[1:3]), given[3]])

    return types.void(types.int64, types.uintp, types.uintp, types.float64), emit


@functools.lru_cache(maxsize=8)
def _fuse(program: Program) -> Fused:
    lines = program.instructions.tolist()
    start = list(_pieces(lines[: program.loop]))
    pieces = [*start, *_pieces(lines[program.loop :])]
    machine, width = _host()
    module = ir.Module()
    module.triple = machine.triple
    changing = {row for line in lines for row in _targets(line)}
    # Only what is looked at from outside its own stretch has to be stored.
    needed = {*program.outputs.tolist(), *program.errors}
    needed |= {row for line in lines if line[0] == op.READ for row in (line[1], line[3])}
    stretches = {}
    for n, piece in enumerate(pieces):
        if piece[0][0] not in _UNFUSED:
            stretches[n] = _Stretch(
                ir.Function(module, _STRETCH, f"s{n}"), width, program, changing
            )
            for line in piece:
                stretches[n].add(line)
            needed.update(stretches[n].loaded)
    for stretch in stretches.values():
        stretch.finish(needed)
    engine = binding.create_mcjit_compiler(binding.parse_assembly(str(module)), machine)
    engine.finalize_object()
    instructions = [
        (op.CALL, engine.get_function_address(f"s{n}"), 0, 0, 0) if n in stretches else piece[0]
        for n, piece in enumerate(pieces)
    ]
    return Fused(np.array(instructions, np.int64), len(start), engine)


def _targets(line: Instruction) -> tuple[int, ...]:
    operation, t, a, b, _ = line
    return {op.NORMAL: (t, a), op.ROUND: (t, b), op.SCORE: ()}.get(operation, (t,))


def _pieces(lines: Sequence[Instruction]) -> Iterator[Sequence[Instruction]]:
    """Stretches of arithmetic, and each other instruction by itself."""
    for alone, group in itertools.groupby(lines, lambda line: line[0] in _UNFUSED):
        rest, size = list(group), 1 if alone else _LONGEST
        yield from (rest[first : first + size] for first in range(0, len(rest), size))


def _host() -> tuple[Any, int]:
    """This processor as a target, and the runs in one of its vectors."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    try:
        features = binding.get_host_cpu_features().flatten()
    except RuntimeError:  # Some systems do not say.
        features = ""
    target = binding.Target.from_triple(binding.get_process_triple())
    machine = target.create_target_machine(binding.get_host_cpu_name(), features, opt=2, jit=True)
    return machine, 8 if "+avx512f" in features else 4


class _Stretch:
    """One loop over the runs, as it is written. Rows that are not `changing` become literals."""

    def __init__(self, function: Any, width: int, program: Program, changing: set[int]) -> None:
        self.program, self.changing, self.vector = program, changing, ir.VectorType(_DOUBLE, width)
        self.rows, self.table, self.limit = function.args
        entry, body = function.append_basic_block(), function.append_basic_block()
        ir.IRBuilder(entry).branch(body)
        self.code = ir.IRBuilder(body)
        self.lane = self.code.phi(_INTEGER)
        self.lane.add_incoming(_INTEGER(0), entry)
        self.loaded: dict[int, Value] = {}
        self.written: dict[int, Value] = {}

    def add(self, line: Instruction) -> None:
        (operation, t, a, b, c), code, get = line, self.code, self._get
        if operation == op.LOOK_UP:
            self.written[t] = self._spread(code.load(code.gep(self.table, [_INTEGER(a)])))
        elif operation == op.ROUND:
            self._round(t, self.program.grids[a].tolist(), b)
        elif operation == op.SCORE:
            self._score(get(t), get(a), get(b))
        elif operation == op.DIVIDE:
            self.written[t] = code.fdiv(get(a), get(b))
        else:
            combine = code.fadd if operation == op.ADD else code.fsub
            self.written[t] = combine(get(c), code.fmul(get(a), get(b)))

    def finish(self, needed: set[int]) -> None:
        code = self.code
        for row, value in self.written.items():
            if row in needed:
                code.store(value, self._place(row), align=8)
        following = code.add(self.lane, _INTEGER(self.vector.count))
        self.lane.add_incoming(following, code.block)
        end = code.append_basic_block()
        code.cbranch(code.icmp_signed("<", following, _INTEGER(LANES)), code.block, end)
        ir.IRBuilder(end).ret_void()

    def _round(self, row: int, grid: Sequence[float], largest: int) -> None:
        """To the nearest, ties to even. In floating point the last place follows the exponent."""
        code, value = self.code, self._get(row)
        relative, place, low, high, under, over = map(self.vector, grid)
        if grid[0]:
            bits = ir.VectorType(_INTEGER, self.vector.count)
            leading = code.and_(code.bitcast(value, bits), bits(_EXPONENT))
            scaled = code.fmul(relative, code.bitcast(leading, self.vector))
            place = self._if_less(scaled, self.vector(math.inf), self._larger(scaled, place), place)
        value = code.fmul(self._function("rint")(code.fdiv(value, place)), place)
        self.written[largest] = self._larger(self._function("fabs")(value), self._get(largest))
        self.written[row] = self._if_less(
            value, low, under, self._if_less(high, value, over, value)
        )

    def _score(self, error: Value, twin: Value, ideal: Value) -> None:
        code, first, limit = self.code, len(self.program.initial), self._spread(self.limit)
        held = []
        for row, value in ((first + op.PEAK, error), (first + op.TWIN_PEAK, twin)):
            size = self._function("fabs")(value)
            size = self._if_less(size, limit, size, limit)  # NaN counts as the limit.
            self.written[row] = self._larger(size, self._get(row))
            held.append(self._if_less(self.written[row], limit, value, limit))
        departure, sound = code.fsub(*held), code.fsub(held[1], ideal)
        terms = {
            op.GROWTH: (departure, code.fadd(departure, code.fadd(sound, sound))),
            op.BASELINE: (held[1], held[1]),
            op.DEPARTURE: (departure, departure),
        }
        for score, factors in terms.items():
            self.written[first + score] = code.fadd(self._get(first + score), code.fmul(*factors))

    def _get(self, row: int) -> Value:
        if row in self.written:
            return self.written[row]
        if row < len(self.program.initial) and row not in self.changing:
            return self.vector(float(self.program.initial[row]))
        if row not in self.loaded:
            self.loaded[row] = self.code.load(self._place(row), align=8)
        return self.loaded[row]

    def _place(self, row: int) -> Value:
        first = self.code.gep(self.code.gep(self.rows, [self.lane]), [_INTEGER(row * LANES)])
        return self.code.bitcast(first, ir.PointerType(self.vector))

    def _spread(self, number: Value) -> Value:
        return spread_over(self.code, self.vector, number)

    def _if_less(self, a: Value, b: Value, then: Value, otherwise: Value) -> Value:
        return self.code.select(self.code.fcmp_ordered("<", a, b), then, otherwise)

    def _larger(self, new: Value, old: Value) -> Value:
        # Without the sum this becomes a masked store, which some processors are very slow at.
        return self.code.fadd(self._if_less(old, new, new, old), self.vector(0.0))

    def _function(self, name: str) -> Callable[[Value], Value]:
        module, full = self.code.module, f"llvm.{name}.v{self.vector.count}f64"
        if full not in module.globals:
            ir.Function(module, ir.FunctionType(self.vector, [self.vector]), full)
        return lambda value: self.code.call(module.globals[full], [value])
