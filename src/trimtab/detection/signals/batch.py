"""The test of `signals.rules` over a whole log, with hindsight."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.special import pdtrc

from trimtab.arrays import Flags, Floats, Ints, quantile
from trimtab.detection.signals import rules
from trimtab.detection.signals.rules import GAP, STUCK_RUN, SignalFault

_AROUND = 9  # intervals, or steps, on each side that show the usual one
EARLIER = 100  # samples before the start, which show the rate of a sensor that has since died


class StreamSpec(NamedTuple):
    """One sensor's channels, whose samples have `noise` of this standard deviation.

    A gap or run is reported from `shortest` seconds, and is minor below `lasting` seconds. A device
    that `may_hold` one channel, as a GPS receiver does, is certainly stuck only if all are.
    """

    noise: float
    shortest: float = 0.0
    lasting: float = 0.0
    may_hold: bool = False


class Uptime:
    """The time for which logging had run, by each time of the sorted `clock` of all records."""

    def __init__(self, clock: Floats) -> None:
        self._clock = _distinct(clock)
        ticks = np.diff(self._clock)
        usual = quantile(ticks, 0.9) if len(ticks) else 0.0
        self._uptime = np.append(0.0, np.where(ticks > rules.PAUSE * usual, usual, ticks).cumsum())

    def gaps(self, time: Floats, until: float) -> Floats:
        """The uptime (N,) from each sample to the next, and from the last `until` that time."""
        last = self._clock[self._clock.searchsorted(until, "right") - 1]
        uptime: Floats = np.interp(np.append(time, last), self._clock, self._uptime)
        return uptime[1:] - uptime[:-1]


def stream_faults(
    time: Floats,
    values: Floats,
    spec: StreamSpec,
    uptime: Uptime,
    false_alarm: float,
    start: float = -math.inf,
    end: float = math.inf,
) -> Iterator[tuple[int, SignalFault]]:
    """The faults from `start` to `end` in `values` (N, c), which hold no NaN, each with its column.

    `false_alarm` is the probability for each test of each column.
    """
    first, stop = int(time.searchsorted(start)), int(time.searchsorted(end, "right"))
    for gap in _dropouts(time[max(first - EARLIER, 0) : stop], uptime, false_alarm, end):
        length = (end if gap.end is None else gap.end) - max(gap.start, start)
        if length >= spec.shortest:
            gap = replace(gap, minor=length < spec.lasting)
            yield from ((c, gap) for c in range(values.shape[1]))
    time, values = time[first:stop], values[first:stop]
    frozen = [one for one in _frozen(time, values, false_alarm) if _length(one) >= spec.lasting]
    for c, column in enumerate(values.T):
        yield from ((c, replace(one, certain=True)) for one in frozen)
        for one in _repeats(time, column, spec.noise, false_alarm):
            counts = one.kind == "clipping" or _length(one) >= spec.shortest
            if counts and not any(_overlap(one, other) for other in frozen):
                certain = one.certain and not spec.may_hold
                minor = certain and one.kind == "stuck" and _length(one) < spec.lasting
                yield c, replace(one, certain=certain, minor=minor)


def _frozen(time: Floats, values: Floats, false_alarm: float) -> list[SignalFault]:
    """Runs in three or more channels at once, which even a coarse sensor shows only at rest."""
    if values.shape[1] < 3 or (moves := (values[1:] != values[:-1]).any(axis=1)).all():
        return []
    return _repeats(time, np.append(0.0, moves.cumsum()), 1.0, false_alarm)


def _length(fault: SignalFault) -> float:
    return float(np.ptp(fault.spans))


def _overlap(a: SignalFault, b: SignalFault) -> bool:
    return bool(a.spans[0, 0] <= b.spans[-1, 1] and b.spans[0, 0] <= a.spans[-1, 1])


def _dropouts(
    time: Floats, uptime: Uptime, false_alarm: float, until: float = math.inf
) -> list[SignalFault]:
    """Gaps in the sorted sample times (N,), while other records went on."""
    time = _distinct(time)
    if len(time) < rules.FEWEST_TIMES:
        return []
    gaps = uptime.gaps(time, until)
    median = float(quantile(gaps[:-1]))
    if gaps.max() <= GAP * median:
        return []
    tail = max(np.minimum(gaps[:-1], 2 * GAP * median).mean() - np.quantile(gaps[:-1], 0.05), 0)
    limit = rules.longest_gap(median, 1.5 * tail, math.log(len(gaps) / false_alarm))
    found = []
    for k in np.flatnonzero(gaps > limit):
        sides = [gaps[max(k - _AROUND, 0) : k], gaps[k + 1 : -1][:_AROUND]]
        # A sensor that changes its rate has not dropped out.
        if all(gaps[k] > GAP * np.median(side) for side in sides if len(side) > 2):
            step = np.median(np.diff(time[max(k - _AROUND, 0) : k + 1])) if k else median
            end = float(time[k + 1]) if k + 1 < len(time) else None
            found.append(SignalFault("dropout", float(time[k] + step), end))
    return found


def _distinct(time: Floats) -> Floats:
    return time[np.append(True, time[1:] > time[:-1])] if len(time) else time


def _repeats(time: Floats, values: Floats, noise: float, false_alarm: float) -> list[SignalFault]:
    """The stuck and clipped runs of a signal (N,) with no NaN, whose noise has this deviation."""
    if len(values) < rules.FEWEST_VALUES or noise == 0:
        return []
    firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    levels, lengths = values[firsts], np.append(firsts[1:], len(values)) - firsts
    clipped = _clipped_runs(levels, lengths, false_alarm)
    if lengths.max() < STUCK_RUN and not clipped.any():
        return []
    steps = np.abs(np.diff(levels))
    stuck, p_values = _stuck_runs(lengths, false_alarm)
    if stuck.any():
        peaks = stuck & _flat_peaks(levels)
        # Among many runs that are stuck, a few lie at a peak by chance.
        clipped |= peaks & (2 * peaks.sum() >= stuck.sum())
    lasts = firsts + lengths - 1

    def is_certain(k: int) -> bool:
        around = steps[max(k - _AROUND, 0) : k + _AROUND]
        return len(steps) < 2 or rules.resolves_noise(steps.min(), float(np.median(around)), noise)

    found = []
    for k in np.flatnonzero(stuck & ~clipped).tolist():
        end = float(time[lasts[k] + 1]) if lasts[k] + 1 < len(time) else None
        spans = time[np.array([[firsts[k], lasts[k]]])]
        start, p_value = float(time[firsts[k]]), float(p_values[k])
        found.append(SignalFault("stuck", start, end, p_value, None, spans, is_certain(k)))
    if clipped.any():
        spans = time[np.stack([firsts[clipped], lasts[clipped]], axis=1)]
        end = None if clipped[-1] else float(spans[-1, 1])
        limit = float(np.abs(levels[clipped]).max())
        certain = is_certain(int(np.argmax(clipped)))
        found.append(SignalFault("clipping", float(spans[0, 0]), end, None, limit, spans, certain))
    return found


def _flat_peaks(levels: Floats) -> Flags:
    """Runs that the signal enters and leaves smoothly, at a level that it never passes later."""
    steps = np.diff(levels, append=np.inf)
    smooth = np.abs(steps) <= 4 * np.median(np.abs(steps))
    highest = levels >= np.maximum.accumulate(levels[::-1])[::-1]
    lowest = levels <= np.minimum.accumulate(levels[::-1])[::-1]
    followed = np.arange(len(levels)) < len(levels) - 4 * rules.FEWEST_VALUES
    return np.asarray(
        smooth & np.roll(smooth, 1) & followed & np.where(levels > 0, highest, lowest)
    )


def _stuck_runs(lengths: Ints, false_alarm: float) -> tuple[Flags, Floats]:
    """Which runs are stuck, and each one's p-value. The shortest 95% are taken as healthy."""
    usual = np.sort(lengths)[: max(int(0.95 * len(lengths)), 1)] if len(lengths) > 4 else np.ones(1)
    hold = np.median(usual)  # rows to a sample
    samples = np.ceil(usual / hold).sum()
    each = rules.run_probability(samples - len(usual), samples, lengths / hold)
    p_values = np.minimum(len(lengths) * each, 1.0)
    return (lengths >= STUCK_RUN * usual.max()) & (p_values < false_alarm), p_values


def _clipped_runs(levels: Floats, lengths: Ints, false_alarm: float) -> Flags:
    """Runs at a limit, by a Poisson test of its count against those of the values just inside."""
    ordered, held = np.sort(levels), np.flatnonzero(lengths > 1)
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    distinct, visits = ordered[edges[:-1]], edges[1:] - edges[:-1]
    repeated = np.bincount(distinct.searchsorted(levels[held]), lengths[held] - 1, len(visits))
    counts = visits + repeated
    hold = float(np.median(lengths)) if 2 * len(held) >= len(lengths) else 1.0
    clipped, frequent = np.zeros(len(levels), dtype=bool), np.flatnonzero(counts > 4 * hold)
    for j in frequent[np.argsort(-counts[frequent])[:2]]:
        runs = np.flatnonzero(levels == distinct[j])
        between = np.sign(levels[runs[0] : runs[-1]] - distinct[j])
        if visits[j] < 2 or (between.min() < 0 < between.max()):
            continue
        inside = counts[j + 1 : j + 6] if between.max() > 0 else counts[max(j - 5, 0) : j]
        samples, usual = counts[j] / hold, max(inside.max() / hold, 1.0)
        # The excess must remain without the longest run, which alone would be a stuck sensor.
        often = pdtrc(samples - lengths[runs].max() / hold - 1, usual) < 0.01
        p_value = len(distinct) * pdtrc(samples - 1, usual)
        clipped[runs] = often and samples > 4 * usual and p_value < false_alarm
    # A range is symmetric, so the opposite limit needs no test of its own.
    return clipped | np.isin(levels, -levels[clipped]) if clipped.any() else clipped
