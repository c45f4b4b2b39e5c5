"""The fault injector: what each kind of fault does to a signal.

`corrupt` defines the kinds, for arrays or staged values. `inject` runs it in NumPy over
whole series, for an open loop, and so has nothing to compile. `scheduled` runs it compiled, a
sample at a time, for a closed loop. Neither sees a controller.

Faults on one channel act in `ORDER`, however they are listed. It is that of a real signal path: the
transducer, then its limits, then the link.

A *driver* is what a fault can act on in the plant's motion: an input, or a term in a state's
equation.
"""

import math
from typing import Any

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError, quoted
from trimtab.jit.random import standard_normal
from trimtab.model import faults as kinds
from trimtab.simulation.faults import PlacedFault

ORDER = (
    *("delay", "noise_scale", "scale", "bias", "drift", "spike", "sine", "coloured", "noise"),
    *("clipping", "stuck", "hardover", "dropout", "upset", "upsets", "parameter"),
)
# An actuator's error is command minus delivery, so these sizes are negated to act on the command.
NEGATED = ("scale", "bias", "drift", "spike", "sine")
# Where a fault acts: the plant's matrices, a reading, a driver, or a cell of the computer's memory.
MATRICES, READING, DRIVER, ESTIMATE, COVARIANCE, GAIN, REGULATOR = range(7)
CELLS = range(ESTIMATE, REGULATOR + 1)


def corrupt(kind: int, value: Any, size: Any, elapsed: Any, first: Any, noise: Any) -> Any:
    """A signal's `value` under a fault of this `kind` and `size`.

    `elapsed` is the time since the onset, `first` the value at the onset, and `noise` a standard
    normal draw for each value.
    """
    if kind == kinds.SCALE:
        return value * (1 + size)
    if kind == kinds.CLIPPING:
        return value.clip(-size, size)
    if kind == kinds.STUCK:
        return first + size
    if kind == kinds.DROPOUT:
        return math.nan
    if kind == kinds.NOISE:
        return value + size * noise
    return value + (size * elapsed if kind == kinds.DRIFT else size)


def delay(
    signals: Floats, time: Floats, faults: list[PlacedFault], turns: tuple[float, ...] = ()
) -> None:
    """Apply the delays among some faults to `signals` (N, columns), which have no gaps, in place.

    Values between samples are interpolated, the short way round in a column that has a turn. The
    first value stands for all earlier ones. Delays that overlap add up.
    """
    lags = np.zeros(signals.shape if faults else 0)
    for fault, _, column, span in faults:
        lags[span, column] += fault.size * (fault.kind == "delay")
    for column in np.flatnonzero(lags.any(axis=0)).tolist():
        rows, values = lags[:, column] > 0, signals[:, column]
        if turns and turns[column]:
            values = np.unwrap(values, period=turns[column])
        # In whole steps, to within rounding, a delay repeats the earlier values exactly.
        steps = np.round(lags[rows, column] / (time[1] if len(time) > 1 else 1.0), 9)
        signals[rows, column] = np.interp(
            np.flatnonzero(rows) - steps, np.arange(len(time)), values
        )


def inject(
    signals: Floats,
    time: Floats,
    faults: list[PlacedFault],
    seed: np.random.SeedSequence,
    actuators: bool = False,
) -> None:
    """Apply faults to `signals` (N, columns) at `time` (N,), in place. NaN marks no sample.

    With `actuators`, the signals are commands, and they become what is delivered. Delays are left
    to `delay`, which comes first.
    """
    faults = [one for one in faults if one.fault.kind != "delay"]
    sampled = ~np.isnan(signals) if faults else signals
    ordered = sorted(faults, key=lambda one: (ORDER.index(one.fault.kind), one.rows.start))
    for fault, _, column, span in ordered:
        rows = span.start + np.flatnonzero(sampled[span, column])
        if not rows.size:
            raise TrimtabError(f"fault {quoted(str(fault))}: the source has no sample in that time")
        kind, noise = kinds.CODE_OF[fault.kind], None
        if kind == kinds.SPIKE and fault.end is None:
            rows = rows[:1]
        elif kind == kinds.NOISE:
            noise = standard_normal(seed.spawn(1)[0], len(rows))
        size = -fault.size if actuators and fault.kind in NEGATED else fault.size
        values, elapsed = signals[rows, column], time[rows] - fault.start
        signals[rows, column] = corrupt(kind, values, size, elapsed, values[0], noise)
