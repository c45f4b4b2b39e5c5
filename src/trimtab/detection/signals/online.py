"""The test of `signals.rules` one sample at a time, in fixed memory, for a kernel to call.

`log_odds` is ln(1/α) for one sample.
"""

import math

from trimtab.detection.signals import rules
from trimtab.detection.signals.rules import FEWEST_TIMES, FEWEST_VALUES, GAP, STUCK_RUN
from trimtab.jit.compile import helper
from trimtab.jit.records import Record
from trimtab.model.faults import CLIPPING, DOUBTED, DROPOUT, SOUND, STUCK

MEMORY = 500  # samples, or runs, in a running mean
_UNUSUAL = math.exp(-4.0)  # the probability of a run whose samples are left out for the moment

_longest_gap = helper(rules.longest_gap)
_run_probability = helper(rules.run_probability)
_resolves_noise = helper(rules.resolves_noise)


class SignalState(Record):
    """Running statistics of one signal. All but `noise` start at zero."""

    noise: float  # the standard deviation of a healthy sample
    condition: int  # SOUND, DOUBTED, STUCK, CLIPPING or DROPOUT
    count: int  # of samples
    uptime: float  # s, at the latest sample
    interval: float  # s: the mean
    least_interval: float  # s: a low quantile
    value: float  # the latest
    since: float  # s: the time of the first sample with that value
    run: int  # samples with that value
    runs: int  # healthy runs so far
    mean_run: float
    longest_run: float
    mean: float
    variance: float
    mean_step: float  # of the magnitudes of the changes in value
    square_step: float  # their mean square
    least_step: float
    low: float
    high: float
    lows: int  # returns to `low`
    highs: int
    limit: float  # a magnitude at which it has stuck, and which it has not passed since


@helper
def is_regular(signal: SignalState) -> bool:
    """A command that is sent only when it changes has no usual interval, and cannot be late."""
    return signal.count > FEWEST_VALUES and signal.interval < 2 * signal.least_interval


@helper
def observe(signal: SignalState, value: float, time: float, uptime: float, log_odds: float) -> None:
    """Take in a value, or NaN where others have a sample and this has none; set the condition."""
    gap = uptime - signal.uptime
    if math.isnan(value):
        if signal.count >= FEWEST_TIMES and signal.interval > 0:
            tail = (signal.interval - signal.least_interval) * (1 + 2 / math.sqrt(signal.count))
            if gap > _longest_gap(signal.interval, tail, log_odds):
                signal.condition = DROPOUT
        return
    signal.count, signal.uptime = signal.count + 1, uptime
    if signal.count > 1 and gap > 0:
        # A dropout counts for little, yet a sensor that slows down is soon expected at that rate.
        gap = min(gap, GAP * signal.interval) if signal.interval > 0 else gap
        signal.interval += (gap - signal.interval) / min(signal.count - 1, 50)
        least = signal.least_interval if signal.least_interval > 0 else gap
        signal.least_interval = least + (gap - least) * (0.3 if gap < least else 0.003)
    share = 1 / min(signal.count, MEMORY)
    signal.mean += (value - signal.mean) * share
    signal.variance += ((value - signal.mean) ** 2 - signal.variance) * share
    if signal.count == 1:
        signal.low = signal.high = value
        signal.value, signal.since, signal.run = value, time, 1
    elif value != signal.value:
        _end_run(signal, value)
        signal.value, signal.since, signal.run = value, time, 1
        signal.condition = CLIPPING if _is_fine(signal) and _at_limit(signal, log_odds) else SOUND
    else:
        signal.run += 1
        if signal.condition == DROPOUT or signal.condition < STUCK:
            signal.condition = _run_condition(signal, log_odds)


@helper
def _end_run(signal: SignalState, value: float) -> None:
    if signal.condition == STUCK:
        signal.limit = abs(signal.value)
    signal.limit = 0.0 if abs(value) > signal.limit else signal.limit
    if signal.condition <= DOUBTED:
        signal.runs += 1
        share, step = 1 / min(signal.runs, MEMORY), abs(value - signal.value)
        signal.mean_run += (signal.run - signal.mean_run) * share
        signal.longest_run = max(signal.longest_run * (1 - 0.1 / MEMORY), signal.run)
        signal.mean_step += (step - signal.mean_step) * share
        signal.square_step += (step**2 - signal.square_step) * share
        signal.least_step = min(signal.least_step, step) if signal.runs > 1 else step
    signal.lows = 0 if value < signal.low else signal.lows + (value == signal.low)
    signal.highs = 0 if value > signal.high else signal.highs + (value == signal.high)
    signal.low, signal.high = min(signal.low, value), max(signal.high, value)


@helper
def _is_fine(signal: SignalState) -> bool:
    known = signal.runs >= FEWEST_VALUES
    return known and _resolves_noise(signal.least_step, signal.mean_step, signal.noise)


@helper
def _at_limit(signal: SignalState, log_odds: float) -> bool:
    """Whether it is back at an extreme where it stuck, or to which it has returned too often.

    The chance of hitting any one value is about the least step over the mean step.
    """
    value = signal.value
    returns = signal.highs if value == signal.high else signal.lows * (value == signal.low)
    if abs(value) == signal.limit > 0:
        return True
    return returns > 0 and returns * math.log(signal.mean_step / signal.least_step) > log_odds / 2


@helper
def _run_condition(signal: SignalState, log_odds: float) -> int:
    if signal.runs == 0:
        frozen = signal.run >= rules.NEVER_MOVED and signal.noise > 0 and signal.value != 0
        return STUCK if frozen else SOUND
    if not _is_fine(signal):
        return SOUND
    hold = signal.mean_run if signal.longest_run < 1.5 * signal.mean_run else 1.0  # rows a sample
    runs, length = min(signal.runs, MEMORY), signal.mean_run / hold
    probability = _run_probability(runs * (length - 1), runs * length, signal.run / hold)
    if probability < math.exp(-log_odds) and signal.run >= STUCK_RUN * signal.longest_run:
        return STUCK
    return DOUBTED if probability < _UNUSUAL and signal.run > signal.longest_run else SOUND
