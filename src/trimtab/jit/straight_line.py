"""Long straight-line code in float32 or float64, compiled for `LANES` runs side by side.

Each line is one IEEE operation, so the result has the bits that scalar C would give. A function
such as `sin` is the C library's. A flag is 1 or 0.

The time to compile a block grows faster than its length. So the lines are cut into *pieces*, each a
loop over the runs, and a value that outlasts its piece waits in a *slot* of scratch memory.
"""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from llvmlite import ir
from numba.core import cgutils

from trimtab.jit.addresses import NativeModule
from trimtab.jit.random import LANES
from trimtab.jit.staging import DOUBLE, INT32, Array, Integer, builder, loop

_PIECE = 6400  # lines
_ARITHMETIC = {"+": "fadd", "-": "fsub", "*": "fmul", "/": "fdiv", "and": "fmul"}
_ORDERED = ("<", "<=", ">", ">=", "==")
_INTRINSICS = ("sqrt", "fabs")
_INLINE = {*_ARITHMETIC, *_ORDERED, *_INTRINSICS, "!=", "not", "present", "select", "negate"}
_MOVES = {"constant", "get", "put"}
_CALL_WORK = 150  # A library function takes as long as this many other lines.


class Line(NamedTuple):
    """`operands` are earlier lines. `detail` is a `constant`, or the row to `get` or `put`."""

    operation: str
    operands: tuple[int, ...] = ()
    detail: float = 0


@dataclass(frozen=True)
class StraightLine:
    """It is called with a pointer to its float64 `rows`, and one to `scratch` more."""

    lines: tuple[Line, ...]
    single: bool

    @functools.cached_property
    def slots(self) -> dict[int, int]:
        """By line. A slot is used again once the last piece that reads it has ended."""
        last = {
            one: n // _PIECE
            for n, line in enumerate(self.lines)
            for one in line.operands
            if one // _PIECE < n // _PIECE and self.lines[one].operation != "constant"
        }
        slots, free, count = dict[int, int](), list[int](), 0
        ending: dict[int, list[int]] = {}
        for n in range(len(self.lines)):
            if n % _PIECE == 0:
                free += ending.pop(n // _PIECE - 1, [])
            if n in last:
                slots[n] = free.pop() if free else count
                count = max(count, slots[n] + 1)
                ending.setdefault(last[n], []).append(slots[n])
        return slots

    @property
    def rows(self) -> int:
        return sum(line.operation in ("get", "put") for line in self.lines)

    @property
    def scratch(self) -> int:
        return max(self.slots.values(), default=0) // (1 + self.single) + 1

    @functools.cached_property
    def work(self) -> int:
        """In float64 instructions on one run."""
        calls = sum(line.operation not in _INLINE | _MOVES for line in self.lines)
        return len(self.lines) // (1 + self.single) + _CALL_WORK * calls


@functools.lru_cache(maxsize=32)
def compile_lines(code: StraightLine) -> tuple[int, NativeModule]:
    """The address, which holds as long as the module is kept."""
    module, pieces = NativeModule(), []
    width = module.lanes * (1 + code.single)
    for first in range(0, len(code.lines), _PIECE):
        with module.function(f"piece{first}", LANES) as (rows, scratch, _):
            pieces.append(builder().function)
            for lane in loop(0, LANES, width):
                piece = _Piece(code, width, rows, scratch, lane)
                for n in range(first, min(first + _PIECE, len(code.lines))):
                    piece.add(n)
    with module.function("whole", LANES):
        for function in pieces:
            builder().call(function, builder().function.args)
    return module.compile()("whole"), module


class _Piece:
    """Emits lines for one vector of runs."""

    def __init__(
        self, code: StraightLine, width: int, rows: Array, scratch: Array, lane: Integer
    ) -> None:
        self.code, self.emit, self.values = code, builder(), dict[int, Any]()
        self.real = ir.FloatType() if code.single else DOUBLE
        self.vector, self.wide = ir.VectorType(self.real, width), ir.VectorType(DOUBLE, width)
        self.rows = self._from(rows, DOUBLE, lane, self.wide)
        self.slots = self._from(scratch, self.real, lane, self.vector)

    def add(self, n: int) -> None:
        (operation, operands, detail), emit = self.code.lines[n], self.emit
        given = [self._get(one) for one in operands]
        if operation == "put":  # A conversion to the same type emits nothing.
            emit.store(emit.fpext(given[0], self.wide), self._at(self.rows, detail), align=8)
        elif operation == "get":
            wide = emit.load(self._at(self.rows, detail), align=8)
            self.values[n] = emit.fptrunc(wide, self.vector)
        elif operation != "constant":
            self.values[n] = self._apply(operation, given)
        if n in self.code.slots:
            emit.store(self.values[n], self._at(self.slots, self.code.slots[n]), align=4)

    def _apply(self, operation: str, given: Sequence[Any]) -> Any:
        emit, a, zero = self.emit, given[0], self.vector(None)
        if operation in _ARITHMETIC:
            return getattr(emit, _ARITHMETIC[operation])(*given)
        if operation == "negate":
            return emit.fneg(a)
        if operation == "select":
            return emit.select(emit.fcmp_ordered(">", a, zero), *given[1:])
        if operation in _INTRINSICS:
            kind = f"v{self.vector.count}f{32 if self.code.single else 64}"
            return self._call(f"llvm.{operation}.{kind}", given)
        if operation in _ORDERED:
            flag = emit.fcmp_ordered(operation, *given)
        elif operation == "!=":
            flag = emit.fcmp_unordered(operation, *given)
        elif operation == "not":
            flag = emit.fcmp_ordered("==", a, zero)
        elif operation == "present":
            flag = emit.fcmp_ordered("<", self._apply("fabs", given), self.vector(math.inf))
        else:
            return self._by_lane(operation + "f" * self.code.single, given)
        return emit.select(flag, self.vector(1.0), zero)

    def _by_lane(self, name: str, given: Sequence[Any]) -> Any:
        result = self.vector(None)
        for lane in map(INT32, range(self.vector.count)):
            value = self._call(name, [self.emit.extract_element(one, lane) for one in given])
            result = self.emit.insert_element(result, value, lane)
        return result

    def _call(self, name: str, given: Sequence[Any]) -> Any:
        kind = ir.FunctionType(given[0].type, [one.type for one in given])
        return self.emit.call(cgutils.get_or_insert_function(self.emit.module, kind, name), given)

    def _get(self, n: int) -> Any:
        if n not in self.values:
            line = self.code.lines[n]
            if line.operation == "constant":
                self.values[n] = self.vector(line.detail)
            else:
                self.values[n] = self.emit.load(self._at(self.slots, self.code.slots[n]), align=4)
        return self.values[n]

    def _from(self, memory: Array, real: Any, lane: Integer, vector: Any) -> Any:
        """A pointer to these runs' vector in the first row."""
        first = self.emit.gep(self.emit.bitcast(memory.data, real.as_pointer()), [lane.value])
        return self.emit.bitcast(first, vector.as_pointer())

    def _at(self, first: Any, row: float) -> Any:
        return self.emit.gep(first, [INT32(int(row) * LANES // self.vector.count)], inbounds=True)
