"""Splitting a log's time stamps into segments at restarts of its clock, and rejecting outliers.

A step back of more than the slack, or forward of more than ten median steps, is a jump. A run of
stamps between jumps is trusted if it is long. A stamp in a short run is an outlier ("wild") unless
it lies between the trusted stamps around it. `feeds.stamps` does the same job causally.
"""

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.errors import TrimtabError

MOST_SEGMENTS = 1000
_LONGEST_WILD_RUN = 8
_REACH = 100  # A few rows at either end may lie this many times the log's length from the rest.


def typical_step(time: Floats) -> float:
    """The median forward step of (N,) time stamps, or 0 if there is none."""
    steps = np.diff(time)
    forward = steps[steps > 0]
    return float(np.median(forward)) if forward.size else 0.0


def spread_evenly(time: Floats, step: float) -> Floats | None:
    """Finer times (N,), if the clock ticks only once in several rows that are a `step` apart.

    The rows of one tick share it evenly. The first tick, and any after a pause, may be entered
    late; the last, and any before one, left early.
    """
    stamps, firsts, counts = np.unique(time, return_index=True, return_counts=True)
    tick, usual = typical_step(stamps), float(np.median(counts))
    if usual < 2 or not 0.75 < tick / usual / step < 1.33:
        return None
    pauses = np.diff(stamps, prepend=-np.inf, append=np.inf) > 1.5 * tick
    after, before = pauses[:-1], pauses[1:]
    steps = tick / np.where(after | before, np.maximum(counts, usual), counts)
    starts = stamps + np.where(after & ~before, tick - counts * steps, 0)
    places = np.arange(len(time)) - np.repeat(firsts, counts)
    return np.round(np.repeat(starts, counts) + places * np.repeat(steps, counts), 9)


def label_segments(time: Floats, slack: float | None = None) -> Ints:
    """The segment of each of (N,) stamps in the order written, or -1 where a stamp is wild.

    A lasting step back of more than `slack` seconds starts a segment. A smaller one is disorder,
    which the caller sorts out. By default the slack suits the rate and the length of the data.
    """
    labels = np.full(len(time), -1, dtype=np.int64)
    rows = np.flatnonzero(np.isfinite(time))
    if rows.size == 0:
        return labels
    low, high = np.percentile(time[rows], [10, 90], method="nearest")
    span, stride = float(high - low), 10 * typical_step(time[rows])
    if slack is None:
        slack = min(max(1.0, stride), span / 4)
    rows = rows[_inliers(time[rows], slack, max(slack, stride), span)]
    labels[rows] = np.cumsum(np.diff(time[rows], prepend=time[rows[0]]) < -slack)
    if labels.max() >= MOST_SEGMENTS:
        raise TrimtabError(f"the clock restarts {labels.max():,} times, so it cannot be followed")
    return labels


def _inliers(time: Floats, slack: float, stride: float, span: float) -> Flags:
    """True in long runs without a jump, and where a stamp lies between the runs around it."""
    steps = np.diff(time, prepend=time[0])
    stretch = np.cumsum((steps < -slack) | (steps > stride))
    shortest = int(np.clip(len(time) // 10, 1, _LONGEST_WILD_RUN)) + 1
    sound = np.bincount(stretch)[stretch] >= shortest
    if not sound.any():
        return ~sound
    anchors = time[sound]
    reach = _REACH * max(span, stride)
    bounds = np.concatenate([[anchors[0] - reach], anchors, [anchors[-1] + reach]])
    before = np.cumsum(sound)
    fits: Flags = (time >= bounds[before] - slack) & (time <= bounds[before + 1] + slack)
    return sound | fits
