"""The test of `signals.rules` for a controller's sensor, whose interval and noise the model gives.

It is the twin of `online` with nothing to estimate, so that only the rules' fixed bounds are left:
a dropout is `GAP` intervals long, and a stuck run `STUCK_RUN` times the longest healthy one. It can
therefore judge a sensor from the first sample, where `online` needs healthy ones to learn from, and
it makes a healthy step of the controller about 13% shorter. tests/control/test_signals.py holds
the two together.
"""

import math

from trimtab.detection.signals.rules import FEWEST_VALUES, GAP, NEVER_MOVED, STUCK_RUN
from trimtab.jit.compile import helper
from trimtab.jit.records import Record
from trimtab.model.faults import CLIPPING, DROPOUT, SOUND, STUCK


class ClockedSignal(Record):
    """Times are numbers of samples. Set `interval` and `noisy`, and then call `reset`."""

    interval: float  # from one reading to the next
    noisy: bool  # whether a healthy sensor's readings differ from each other
    condition: int  # SOUND, STUCK, CLIPPING or DROPOUT
    since: int  # when that condition began
    value: float  # the latest reading
    heard: int  # its time
    run: int  # readings with that value
    runs: int  # healthy runs so far
    longest_run: int
    limit: float  # the magnitude at which it last stuck


@helper
def reset(signal: ClockedSignal) -> None:
    signal.heard = signal.run = signal.runs = 0
    signal.condition, signal.longest_run = SOUND, 1
    signal.value = signal.limit = math.nan


@helper
def observe(signal: ClockedSignal, value: float, k: int) -> None:
    """Take in sample k's value, which is NaN if it has none, and set the condition."""
    if math.isnan(value):
        if k - signal.heard > GAP * signal.interval:
            signal.condition, signal.since = DROPOUT, signal.heard + int(signal.interval)
    elif value != signal.value:
        if signal.condition == SOUND:
            signal.longest_run, signal.runs = max(signal.longest_run, signal.run), signal.runs + 1
        elif signal.condition != DROPOUT:
            signal.limit = abs(signal.value)
        signal.condition, signal.value, signal.run = SOUND, value, 1
        signal.heard = signal.since = k
    else:
        signal.run, signal.heard = signal.run + 1, k
        too_long = STUCK_RUN * signal.longest_run if signal.runs > FEWEST_VALUES else NEVER_MOVED
        again = abs(value) == signal.limit
        frozen = signal.noisy and (again or signal.run >= too_long)
        signal.condition = SOUND if not frozen else CLIPPING if again else STUCK
