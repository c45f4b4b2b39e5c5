"""Faults that show in a signal by itself: samples that stop, freeze or hit a limit."""

import math
from dataclasses import dataclass, field

import numpy as np
from scipy.special import pdtrc

from trimtab.arrays import Flags, Floats, Ints, quantile
from trimtab.model.problem import Kind

SIGNAL_KINDS: tuple[Kind, ...] = ("dropout", "stuck", "clipping")

_FEWEST = 12  # samples from which a signal's habits can be judged
_LONG = 10  # usual intervals that make a gap
_AROUND = 9  # intervals on each side that show the usual one
_SHORTEST_RUN = 5  # equal samples
_PAUSE = 5  # usual intervals of the log's clock that make a pause in all logging


@dataclass(frozen=True, eq=False)
class SignalFault:
    """A fault seen in one signal. `spans` (count, 2) are the first and last times of bad samples.

    `chance` is that of a healthy signal showing as much. One that is not `certain` could be a
    coarse sensor at rest, and stands only if the other data contradict it.
    """

    kind: Kind
    start: float
    end: float | None
    chance: float | None = None
    size: float | None = None
    spans: Floats = field(default_factory=lambda: np.empty((0, 2)))
    certain: bool = True
    minor: bool = False


class Uptime:
    """For how long anything had been logged by each time of a sorted `clock` of all records."""

    def __init__(self, clock: Floats) -> None:
        self._clock = _distinct(clock)
        ticks = np.diff(self._clock)
        usual = quantile(ticks, 0.9) if len(ticks) else 0.0
        self._alive = np.append(0.0, np.cumsum(np.where(ticks > _PAUSE * usual, usual, ticks)))

    def gaps(self, time: Floats, until: float) -> Floats:
        """The time logged from each of some samples to the next, and from the last `until` then."""
        last = self._clock[self._clock.searchsorted(until, "right") - 1]
        alive: Floats = np.interp(np.append(time, last), self._clock, self._alive)
        return alive[1:] - alive[:-1]


def find_dropouts(
    time: Floats, uptime: Uptime, chance: float, until: float = math.inf
) -> list[SignalFault]:
    """Gaps in the sorted sample times `time`, while other records went on."""
    time = _distinct(time)
    if len(time) < _SHORTEST_RUN:
        return []
    gaps = uptime.gaps(time, until)
    median = float(quantile(gaps[:-1]))
    if gaps.max() <= _LONG * median:
        return []
    # Samples may go missing at random. Their gaps then have an exponential tail of this mean.
    tail = max(np.minimum(gaps[:-1], 2 * _LONG * median).mean() - np.quantile(gaps[:-1], 0.05), 0)
    limit = max(_LONG * median, median + 1.5 * tail * math.log(len(gaps) / chance))
    found = []
    for k in np.flatnonzero(gaps > limit):
        sides = [gaps[max(k - _AROUND, 0) : k], gaps[k + 1 : -1][:_AROUND]]
        # A sensor that changes its rate has not dropped out.
        if all(gaps[k] > _LONG * np.median(side) for side in sides if len(side) > 2):
            step = np.median(np.diff(time[max(k - _AROUND, 0) : k + 1])) if k else median
            end = float(time[k + 1]) if k + 1 < len(time) else None
            found.append(SignalFault("dropout", float(time[k] + step), end))
    return found


def _distinct(time: Floats) -> Floats:
    return time[np.append(True, time[1:] > time[:-1])] if len(time) else time


def find_repeats(time: Floats, values: Floats, noise: float, chance: float) -> list[SignalFault]:
    """Clipped and stuck stretches of a signal with no NaN, whose noise has deviation `noise`."""
    if len(values) < _FEWEST or noise == 0:
        return []
    firsts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
    levels, lengths = values[firsts], np.append(firsts[1:], len(values)) - firsts
    limited = _clipped_runs(levels, lengths, chance)
    if lengths.max() < _SHORTEST_RUN and not limited.any():
        return []
    steps = np.abs(np.diff(levels))
    stuck, chances = _long_runs(lengths, chance)
    if stuck.any():
        limited |= stuck & _peaks(levels)
    lasts = firsts + lengths - 1

    def is_certain(k: int) -> bool:
        """A signal that moves by its least step has too little noise to keep it moving."""
        around = steps[max(k - _AROUND, 0) : k + _AROUND]
        return len(steps) < 2 or (steps.min() <= noise and np.median(around) > 2.5 * steps.min())

    found = []
    for k in np.flatnonzero(stuck & ~limited).tolist():
        end = float(time[lasts[k] + 1]) if lasts[k] + 1 < len(time) else None
        spans = time[np.array([[firsts[k], lasts[k]]])]
        start = float(time[firsts[k]])
        found.append(
            SignalFault("stuck", start, end, float(chances[k]), None, spans, is_certain(k))
        )
    if limited.any():
        spans = time[np.stack([firsts[limited], lasts[limited]], axis=1)]
        end = None if limited[-1] else float(spans[-1, 1])
        limit = float(np.abs(levels[limited]).max())
        certain = is_certain(int(np.argmax(limited)))
        found.append(SignalFault("clipping", float(spans[0, 0]), end, None, limit, spans, certain))
    return found


def _peaks(levels: Floats) -> Flags:
    """Runs that the signal glides into and out of, and that it never passes afterwards."""
    steps = np.diff(levels, append=np.inf)
    gentle = np.abs(steps) <= 4 * np.median(np.abs(steps))
    highest = levels >= np.maximum.accumulate(levels[::-1])[::-1]
    lowest = levels <= np.minimum.accumulate(levels[::-1])[::-1]
    followed = np.arange(len(levels)) < len(levels) - 4 * _FEWEST
    return np.asarray(
        gentle & np.roll(gentle, 1) & followed & np.where(levels > 0, highest, lowest)
    )


def _long_runs(lengths: Ints, chance: float) -> tuple[Flags, Floats]:
    """Runs far longer than the signal's own habit of repeating allows, and their chances."""
    usual = np.sort(lengths)[: max(int(0.95 * len(lengths)), 1)] if len(lengths) > 4 else np.ones(1)
    # A value that is held for several rows is one sample. The added one stands for what a short
    # signal cannot show.
    hold = np.median(usual)
    again = ((np.ceil(usual / hold) - 1).sum() + 1) / (np.ceil(usual / hold).sum() + 1)
    chances = np.minimum(len(lengths) * again ** (lengths / hold - 1), 1.0)
    return (lengths >= _SHORTEST_RUN * usual.max()) & (chances < chance), chances


def _clipped_runs(levels: Floats, lengths: Ints, chance: float) -> Flags:
    """Runs at a value that the signal returns to far more than to others, and never passes."""
    ordered, held = np.sort(levels), np.flatnonzero(lengths > 1)
    edges = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
    distinct, visits = ordered[edges[:-1]], edges[1:] - edges[:-1]
    repeated = np.bincount(distinct.searchsorted(levels[held]), lengths[held] - 1, len(visits))
    counts = visits + repeated
    hold = float(np.median(lengths)) if 2 * len(held) >= len(lengths) else 1.0
    clipped, often_met = np.zeros(len(levels), dtype=bool), np.flatnonzero(counts > 4 * hold)
    for j in often_met[np.argsort(-counts[often_met])[:2]]:
        runs = np.flatnonzero(levels == distinct[j])
        between = np.sign(levels[runs[0] : runs[-1]] - distinct[j])
        if visits[j] < 2 or (between.min() < 0 < between.max()):
            continue
        inside = counts[j + 1 : j + 6] if between.max() > 0 else counts[max(j - 5, 0) : j]
        samples, usual = counts[j] / hold, max(inside.max() / hold, 1.0)
        # One long run at a value that was also met in passing is a stuck sensor.
        often = pdtrc(samples - lengths[runs].max() / hold - 1, usual) < 0.01
        if often and samples > 4 * usual and len(distinct) * pdtrc(samples - 1, usual) < chance:
            clipped[runs] = True
    # The other limit needs no proof of its own.
    return clipped | np.isin(levels, -levels[clipped]) if clipped.any() else clipped
