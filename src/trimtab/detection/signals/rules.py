"""The rules for dropouts, stuck values and clipping, at a false-alarm probability α.

Dropout. Samples that are lost at random leave gaps with an exponential tail, of mean τ beyond the
usual interval T. A gap is a dropout if it exceeds max(10 T, T + τ ln(1/α)). Gaps are measured in
uptime, which stops while nothing at all is logged, so that a pause blames no sensor.

Stuck. A healthy signal repeats its value with a probability q, so a run of L equal samples has the
probability q^(L - 1). The run is stuck if that is below α, and it is also five times as long as any
healthy run. A value that is always held for several rows counts as one sample.

Clipping. The signal returns to one value more often than chance allows, and never passes it.

A signal that moves by only its least step is too coarse for its noise to keep it moving. Its runs
are no evidence by themselves, and count only if a model's test contradicts them.

The entries differ in how they estimate T, τ, q and the chance of a return. `batch` takes
quantiles of the whole log, so it finds a fault that is there from the first sample. `online` may
use no later sample and only fixed memory, so it takes running means.
tests/detection/test_signals.py holds them to the same faults. `clocked` is given T, and estimates
nothing. The functions here are plain arithmetic, which `online` compiles.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trimtab.arrays import Floats
from trimtab.model.faults import Kind

SIGNAL_KINDS: tuple[Kind, ...] = ("dropout", "stuck", "clipping")

PAUSE = 5  # usual intervals between any two records, past which all logging has paused
GAP = 10  # usual intervals of one signal: the shortest dropout
STUCK_RUN = 5  # times the longest healthy run: the shortest stuck one
NEVER_MOVED = 50  # equal samples that are stuck, where no healthy runs are known
FEWEST_TIMES = 5  # samples from which the usual interval is estimated
FEWEST_VALUES = 12  # samples from which the statistics of the values are estimated


@dataclass(frozen=True, eq=False)
class SignalFault:
    """A fault in one signal. `spans` (count, 2) are the first and last times of bad samples, in s.

    `chance` is the p-value. `size` is the limit, for clipping. One that is not `certain` could be a
    coarse sensor at rest. One that is `minor` is a notice.
    """

    kind: Kind
    start: float
    end: float | None
    chance: float | None = None
    size: float | None = None
    spans: Floats = field(default_factory=lambda: np.empty((0, 2)))
    certain: bool = True
    minor: bool = False


def longest_gap(interval: float, tail: float, log_odds: float) -> float:
    """The longest gap that is no dropout, given T, τ and ln(1/α)."""
    return max(GAP * interval, interval + tail * log_odds)


def run_probability(repeats: float, samples: float, length: Any) -> Any:
    """Of a run of each `length`, where so many healthy samples were repeats.

    One further repeat is counted, so that a short record cannot give q = 0.
    """
    return ((repeats + 1) / (samples + 1)) ** (length - 1)


def resolves_noise(least_step: float, usual_step: float, noise: float) -> bool:
    """Whether a signal is quantised finely enough for noise of this deviation to keep it moving."""
    return least_step <= noise and usual_step > 2.5 * least_step
