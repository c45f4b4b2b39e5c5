"""What the simulated computer is given.

It flies `LANES` runs side by side. Each number in it is a *row*, with one lane a run.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints
from trimtab.jit.random import LANES as LANES

Records = NDArray[np.void]
Record = Any  # One element of `Records`, whose fields a type checker cannot follow.

# An instruction is (operation, t, a, b, c), where t is a row.
ADD = 0  # t = c + a·b, all rows
SUBTRACT = 1  # t = c − a·b
DIVIDE = 2  # t = a / b
NORMAL = 3  # t and a = normals, whose standard deviations are the constant rows b and c
LOOK_UP = 4  # t = column a of the table, at this step
ROUND = 5  # t = t in the word that grid a describes; row b keeps the largest size offered to it
READ = 6  # t = t as exposed word a gives it; if its code objects, row b, or for -1 the true value
SCORE = 7  # Enter the error t, that of a twin a that is never upset, and that of an ideal filter b.
CALL = 8  # Run the machine code at address t. Only fusing a program makes these.

# What is kept of each run, in rows after the program's own: sums over the scored steps, then the
# largest errors in any step, up to the mission's limit.
# `BASELINE` sums the twin's squared error, and `DEPARTURE` the squared distance from the twin.
# `GROWTH` sums how much further, in squares, the filter is from the ideal one than its twin is.
# The ideal error is orthogonal to all that the data can tell, so this has the same mean as the
# growth of the squared error, and far less scatter.
GROWTH, BASELINE, DEPARTURE, PEAK, TWIN_PEAK = range(5)
SCORES = 5

# An exposed word has `size` stored bits, of which `bits` are its own. Upsets gather in it for
# `hold` steps, until it is refreshed. If `constant`, nothing else writes it. A word of a schedule
# is read once, and has by then gathered upsets for up to `age` steps.
_FIELDS = ("kind", "bits", "fraction", "code", "size", "hold", "age", "constant")
WORD = np.dtype([(name, np.int64) for name in _FIELDS])
UPSET = np.dtype([(name, np.int64) for name in ("run", "step", "word", "bit", "double")])

# For each code, the shares of runs in which one, two, three, ... upsets are planted in such a word.
# It takes two to pass parity, three to mislead SEC-DED, and two for each bit that is outvoted.
PLANTED = np.array(
    [
        (0.80, 0.08, 0.06, 0.02, 0.02, 0.02),
        (0.40, 0.45, 0.05, 0.06, 0.02, 0.02),
        (0.10, 0.30, 0.50, 0.05, 0.03, 0.02),
        (0.02, 0.70, 0.10, 0.12, 0.02, 0.04),
    ]
)


@dataclass(frozen=True, eq=False)
class Program:
    """Instructions before `loop` run once, and the rest at every step."""

    instructions: Ints  # (I, 5)
    loop: int
    initial: Floats  # (rows,)
    table: Floats  # (T, columns); the last entry serves all later steps
    grids: Floats  # (G, 6): `relative`, `smallest`, the range's ends, what is stored beyond each
    outputs: Ints  # The rows to return after the last step
    errors: tuple[int, int]  # The rows of the error and the twin's error, at the end of a step


class Mission(NamedTuple):
    """Scoring starts at step `settle`. A run whose error reaches `limit` is held at that error."""

    steps: int
    settle: int
    limit: float


class Exposure(NamedTuple):
    """A Poisson stream of `rate` upsets a bit and step, a share of which flip a neighbour too.

    `word_odds` and `bit_odds` say how upsets were planted, so that each run can be weighted.
    """

    words: Records  # (W,) of WORD
    rate: float
    doubles: float
    word_odds: Floats  # (W,)
    bit_odds: Floats  # (W, largest size, 2): within the word; single, then double


class Results(NamedTuple):
    """Filled in for R runs.

    `likelihood` is how much more likely planting made the run's upsets than the stream alone does.
    `errors` holds the error and the twin's error in the last K steps.
    """

    scores: Floats  # (R, SCORES)
    outputs: Floats  # (R, outputs)
    likelihood: Floats  # (R,)
    errors: Floats  # (R, K, 2)
