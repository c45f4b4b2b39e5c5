"""The arrays of a live filter, which keep their sizes however long it runs.

There are n states, m sensors, p inputs and S suspects: the sensors, then the q - 1 drivers. The
last driver is the constant 1. A *part* is an error that the filter has taken on, as one more state
after the model's own. A *guess* is an error that it has not: one suspect, shape and onset, in one
of the J columns of the bank.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Floats

Records = NDArray[Any]

BIAS, DRIFT, SCALE = range(3)
SOUND, DOUBTED, STUCK, CLIPPED, SILENT = range(5)
# What to do in a call, as a sum; and what came of it.
PREDICT, UPDATE = 1, 2
QUIET, REVIEW, INFINITE, DIVERGED = range(4)

# The rows of the bank. A guess's size is SCORE / INFORMATION, and its χ² is SCORE times that. Its
# COURSE, what one unit of it adds to its suspect now, is STEP + RAMP t + GAIN times the signal.
# TICK and BORN are the onset in its suspect's samples and in rows of the history. BAR is what it
# must pass beyond the threshold. The rest are scratch for setting that threshold.
SCORE, INFORMATION, STEP, RAMP, GAIN, ONSET, TICK, BORN, BAR, COURSE = range(10)
BEFORE, DRAWN, SHARED, COVERED, ROWS = range(10, 15)

# Onsets thin out as they age: one that is an odd multiple of 2^k samples has a place on level k.
# A suspect's columns are these many on each level, for each shape, and then some spare ones.
# The last is for the latest jump in an input: a pulse in raw samples, or else a step that the
# caller has pinned.
BIASES, DRIFTS, SCALES, SPARE = 3, 2, 1, 5


def _record(floats: str, ints: str) -> np.dtype[Any]:
    kinds = {"f8": floats, "i8": ints}
    return np.dtype([(name, kind) for kind, names in kinds.items() for name in names.split()])


CLOCK = _record(
    "time"
    " alive"  # the time, without the pauses of the whole stream
    " tick"  # the usual interval between samples
    " threshold"  # the χ² that a guess must pass
    " rate"  # of false alarms a second
    " trials",  # independent chances of one, in a sample
    "samples size levels"
    " rows"  # written to the history so far
    " testing"  # 0 while no fault is to be looked for
    " screening"  # 0 if the caller finds the silent, stuck and clipped signals
    " due"  # the count of samples at which a review is wanted anyway
    " weighed seed",  # for the samples at which `trials` is measured
)
SUSPECT = _record(
    "sign"  # of its driver
    " noise wrap"
    " caution"  # a factor on its thresholds
    " fault"  # the sum of its parts
    " signal"  # what a scale error multiplies
    " value since heard"  # the latest reading, when it was first read, and its `alive` time
    " gap least_gap mean spread"  # habits: of the intervals and the values,
    " change square least_change"  # of the steps from value to value,
    " hold longest"  # of the runs of equal values,
    " low high limit"  # the extremes, and a magnitude that it has stopped at and not passed since
    " white growth calm"  # the last innovation, and two CUSUMs of its variance
    " extra began"  # the excess of that variance, and since when
    " wild",  # the error of the latest sample if that was too large to work with, else 0
    "first stop"  # its columns
    " scalable parameter"
    " trusted"  # It is never tested, and has only the spare columns.
    " own"  # the state that holds the error of an input's sample, or -1
    " ticks count run runs lows highs condition noisy",
)
PART = _record("onset course", "suspect shape")


class Workspace(NamedTuple):
    """x′ = `F` (x, d) + w and y = `H` (x, d) + v, for the drivers d.

    Only the first `clock.size` of the c places for states are in use.
    """

    clock: Records  # (1,)
    suspects: Records  # (S,)
    parts: Records  # (c,), from place n on
    sample: Floats  # (m + p,): readings and inputs, NaN where missing
    point: Floats  # (n + q,): the estimate of (x, d)
    F: Floats  # (n, n + q)
    Q: Floats  # (n, n)
    H: Floats  # (m, n + q)
    R: Floats  # (m, m)
    slopes: Floats  # (q - 1 or 0, n + m, n + q): of both matrices, in each parameter
    x: Floats  # (c,)
    P: Floats  # (c, c)
    error: Floats  # (c, J): the truth less the estimate, for one unit of each guess
    bank: Floats  # (ROWS, J)
    history: Floats  # (any, J): each guess's share in the latest whitened innovations, in a ring
    wide: Floats  # (n, J), scratch
    work: Floats  # (2 n + m + 3, c + S + m + 1), scratch
