"""The instruction set of the simulated computer.

The computer makes `LANES` runs side by side. Each scalar in a program is a *row* of its memory,
with one lane a run, and instructions name rows by number.

A run's scores are kept in rows after the program's own, and the first three are sums over the
scored steps. `GROWTH` sums how much further, in squares, the filter is from the ideal one than its
twin is. The ideal error is orthogonal to all that the data can tell, so this has the same mean as
the growth of the squared error, and far less variance.
"""

from dataclasses import dataclass
from typing import NamedTuple

from trimtab.arrays import Floats, Ints
from trimtab.jit.records import Record, Records
from trimtab.jit.straight_line import StraightLine

ADD = 0  # t = c + a·b
SUBTRACT = 1  # t = c − a·b
DIVIDE = 2  # t = a / b
NORMAL = 3  # t and a = normal draws, whose standard deviations are the constant rows b and c
LOOK_UP = 4  # t = column a of the table, at this step
ROUND = 5  # t = t rounded to grid a; row b keeps the largest magnitude that has been rounded there
READ = 6  # t = t as exposed word a reads; if its code rejects that, row b, or for -1 the true value
SCORE = 7  # Score the error t, that of a twin a that is never upset, and that of an ideal filter b.
CALL = 8  # Run the machine code at address t. Only `native` writes these.
# These five serve a target's own arithmetic: see `lowering`.
MULTIPLY = 9  # t = a·b, which keeps the sign of a zero
LESS = 10  # t = 1 if a < b, else 0
SELECT = 11  # t = a if c > 0, else b
SINGLE = 12  # t = a rounded to float32
SHIFTED_PRODUCT = 13  # t = a·b / 2^c rounded to a whole number, for whole a and b and a constant c
ROUTINE = 14  # Run the program's routine t on the rows from a on, with scratch from b on.

GROWTH = 0  # the first of a run's scores
BASELINE = 1  # the twin's squared error
DEPARTURE = 2  # the squared distance from the twin
PEAK, TWIN_PEAK = 3, 4  # the largest errors in any step, up to the mission's limit
EARLY_PEAK, EARLY_TWIN_PEAK = 5, 6  # the same, before the scored steps
SCORES = 7


class Instruction(Record):
    """The operands are rows, except where the operation says otherwise."""

    operation: int
    t: int
    a: int
    b: int
    c: int


class Grid(NamedTuple):
    """The values that a word can hold."""

    relative: float  # the last place over the leading one, in floating point; 0 in fixed point
    smallest: float  # the least last place
    low: float
    high: float
    under: float  # what is stored for a value below `low`
    over: float  # and for one above `high`


@dataclass(frozen=True, eq=False)
class FilterProgram:
    """Instructions before `loop` run once, and the rest at every step."""

    instructions: Records[Instruction]
    loop: int
    initial: Floats  # (rows,)
    table: Floats  # (T, columns); the last entry serves all later steps
    grids: tuple[Grid, ...]
    outputs: Ints  # the rows to return after the last step
    errors: tuple[int, int]  # the rows of the error and the twin's error, at the end of a step
    routines: tuple[StraightLine, ...] = ()
