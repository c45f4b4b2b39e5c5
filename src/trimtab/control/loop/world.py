"""What a simulated flight is given: the true plant, its faults, and room for the results.

The true plant's matrix is laid out as the controller's is, with further rows after (u, 1, x): one
for each *term* that a fault or a disturbance can add to an equation, then one for each of n + m
standard normal draws. The last m of those are the sensors' noise.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Flags, Floats, Ints

Records = NDArray[Any]


def record(floats: str, ints: str) -> np.dtype[Any]:
    kinds = {"f8": floats, "i8": ints}
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()])


# Where a fault acts: on a reading, on a row of the plant's matrix, or on a cell of the computer.
READING, DRIVER, ESTIMATE, COVARIANCE, GAIN, REGULATOR = range(6)
# Faults on one channel act in this order.
KINDS = (
    *("noise_scale", "scale", "bias", "drift", "spike", "noise", "clipping", "stuck", "hardover"),
    *("dropout", "upset", "upsets"),
)
NOISE_SCALE, SCALE, BIAS, DRIFT, SPIKE, NOISE, CLIPPING, STUCK, HARDOVER = range(9)
DROPOUT, UPSET, UPSETS = range(9, 12)

FAULT = record(
    "size"  # per step for a drift; for a noise scale, the chance in a step that it is drawn again
    " held",  # what it remembers: a frozen value, a noise scale, or the wait for the next upset
    "place index kind"
    " first stop"  # samples
    " told"  # whether the ideal loop hears of it, as it does not of a disturbance
    " stream"  # of its random numbers
    " draws level",
)
WORD = record("low high", "kind bits fraction persistent")

# The rows of `Results.sums`, each of a deviation from the target, over the scored steps.
TOTAL, SQUARES, PEAK, FINAL = range(4)
# The columns of `Results.counts`: steps in the failed state, and then flags. The last two are set
# if the controller ever said so.
FAILED, DIVERGED, UNSTABILISABLE, UNOBSERVABLE = range(4)


class World(NamedTuple):
    """What all runs share. `stages` and `noises` are the healthy controller's own."""

    settle: int  # the first sample that is scored
    told: bool  # whether the controller is the ideal one
    targets: Floats  # (steps, p + 1 + n)
    sampled: Flags  # (steps, m)
    bounds: Floats  # (p + 1 + n,)
    word: Records  # (1,)
    levels: Floats  # (F, K, 2): the range of each level of a noise scale
    chains: Floats  # (F, K + 1, K): cumulative chances of the next level; last, of the first one
    stages: Floats
    noises: Floats


class Runs(NamedTuple):
    """R runs. Where they all have the same plant, `plants` and `switches` have one entry."""

    keys: NDArray[np.uint64]  # (R,)
    faults: Records  # (R, F), in the order of their kinds
    plants: Floats  # (R, segments, rows, width). The first segment is the first sample.
    switches: Ints  # (R, segments + 1, 2): each one's first sample, and whether a fault changed it


class Results(NamedTuple):
    sums: Floats  # (R, 4, p + 1 + n)
    counts: Ints  # (R, 4)
    named: Ints  # (R, S + n, MODES)
    trace: Floats  # (steps or 0, 2 (p + n) + m): commands, positions, states, estimates, readings


class Scratch(NamedTuple):
    generators: NDArray[np.uint32]
    normals: Floats  # (2 LANES,)
    point: Floats  # (rows,)
    vectors: Floats  # (4, width): the truth; the sensors' noise; readings; those the ideal is given
    drivers: Floats  # (5, rows): see `faults`
    gains: Floats  # (2 n, padded p): as they were before a transient upset
