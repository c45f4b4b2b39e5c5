"""The arrays of the monitor's filter, which keep their sizes however long it runs.

There are n states, m sensors, p inputs and S suspects: the sensors, then the q - 1 drivers. The
last driver is the constant 1. A *hypothesis* is a fault of one suspect, shape and onset, in one of
the J columns of the bank. One that is accepted becomes a *fault state*, after the model's own.

Onsets thin out as they age: one that is an odd multiple of 2^k samples has a place on level k. A
suspect has `BIASES`, `DRIFTS` and its `scales` columns on each level, and then `SPARE` ones. The
last is for the latest jump in an input: a pulse in raw samples, or a step that the caller pins.
"""

from typing import NamedTuple

from trimtab.arrays import Floats
from trimtab.detection.signals.online import SignalState
from trimtab.jit.records import Record, Records

# The phases that a call of `step` is to run, as a sum; and its result.
PREDICT, UPDATE = 1, 2
QUIET, REVIEW, INFINITE, DIVERGED = range(4)

# The bank has a row for each field, and not a record for each hypothesis, so that loops vectorise.
SCORE, INFORMATION = 0, 1  # The size is SCORE / INFORMATION; the GLR statistic is SCORE times that.
STEP, RAMP, GAIN = 2, 3, 4  # 1 for a bias, a drift or an error of scale, and otherwise 0
ONSET, ONSET_COUNT, ONSET_ROW = 5, 6, 7  # in s, in its suspect's samples, and in rows of history
MARGIN = 8  # by which the statistic must pass the threshold
PROFILE = 9  # the error now for a size of one: STEP + RAMP t + GAIN times the regressor
OLD_INFORMATION, DRAWN_SCORE, OVERLAP, RECORDED, ROWS = range(10, 15)  # scratch for `threshold`

BIASES, DRIFTS, SCALES, SPARE = 3, 2, 1, 7  # columns


class Scalars(Record):
    time: float  # s, of the latest sample
    uptime: float  # s, without the pauses of the whole stream
    interval: float  # s: the usual one between samples
    samples: int
    size: int  # states in use
    levels: int  # of onsets
    rows: int  # written to the history so far
    testing: bool  # false while no fault is to be looked for
    screening: bool  # false if the caller runs the signal test
    review_due: int  # the count of samples at which a review is wanted even with no alarm
    rate: float  # of false alarms, per second
    log_odds: float  # against a false alarm of the signal test, in one sample
    threshold: float  # for the GLR statistic
    trials: float  # independent chances of a false alarm, in one sample
    estimates: int  # of `trials` so far
    draws: int  # of random numbers for those


class SuspectState(Record):
    sign: float  # of its driver
    wrap: float  # the period of an angle, or 0
    caution: float  # a factor on its thresholds
    scales: int  # columns on each level: 0, `SCALES`, or for a command one with each bias
    parameter: bool
    trusted: bool  # It is never tested, and has only the spare columns.
    first: int  # Its columns of the bank are first:stop.
    stop: int
    hold_state: int  # the state for the error of an input's held sample, or -1
    onsets: int  # samples at which hypotheses have been started
    fault: float  # its estimated error now
    regressor: float  # what an error of scale multiplies
    wild: float  # the latest sample's error if that was too large to filter, or 0
    # The tests of `variance`
    previous: float  # a sensor's last whitened innovation, or an input's last change
    rise: float  # the CUSUM for a rise in a sensor's variance
    fall: float  # and for its return
    usual_variance: float  # of an input's noise
    extra_variance: float
    noisy_since: float  # s
    noisy: int  # samples in the estimate of `extra_variance`; 0 unless it has been found noisy


class FaultState(Record):
    """One state after the model's own. Its suspect's error is the state times `profile`."""

    onset: float  # s
    profile: float
    suspect: int
    shape: int  # BIAS, DRIFT or SCALE


class Workspace(NamedTuple):
    """x′ = F (x, d) + w and y = H (x, d) + v, for the drivers d.

    Only the first `size` of the c places for states are in use.
    """

    scalars: Records[Scalars]  # (1,)
    suspects: Records[SuspectState]  # (S,)
    signals: Records[SignalState]  # (S,)
    faults: Records[FaultState]  # (c,), from place n on
    sample: Floats  # (m + p,): readings and inputs, NaN where missing
    point: Floats  # (n + q,): the estimate of (x, d)
    F: Floats  # (n, n + q)
    Q: Floats  # (n, n)
    H: Floats  # (m, n + q)
    R: Floats  # (m, m)
    slopes: Floats  # (q - 1 or 0, n + m, n + q): of F and H, in each parameter
    x: Floats  # (c,)
    P: Floats  # (c, c)
    error: Floats  # (c, J): the truth less the estimate, under each hypothesis with a size of one
    bank: Floats  # (ROWS, J)
    history: Floats  # (any, J): the signatures in the latest whitened innovations, as a ring
    wide: Floats  # (n, J), scratch
    work: Floats  # (2 n + m + 3, c + S + m + 1), scratch
