"""The fault injector: what each kind of fault does to a signal.

`corrupt` defines the kinds, for numbers or arrays. `inject` runs it in NumPy over whole series, for
an open loop, and so has nothing to compile. `corrupt_readings` and `update_drivers` run it
compiled, a sample at a time, for a closed loop. None of them sees a controller.

Faults on one channel act in `ORDER`, however they are listed. It is that of a real signal path: the
transducer, then its limits, then the link.

A *driver* is a row of the plant's step matrix that a fault can act on: an input, or a term in a
state's equation.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError, quoted
from trimtab.jit.compile import helper, routine
from trimtab.jit.random import draw, normal, standard_normal, uniform
from trimtab.jit.records import Record, Records
from trimtab.jit.vectors import short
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


def corrupt(kind: int, value: Any, size: Any, elapsed: Any, first: Any, noise: Any) -> Any:
    """A signal's `value` under a fault of this `kind` and `size`.

    `elapsed` is the time since the onset, `first` the value at the onset, and `noise` a standard
    normal draw for each value.
    """
    if kind == kinds.SCALE:
        return value * (1 + size)
    if kind == kinds.CLIPPING:
        return np.copysign(np.minimum(abs(value), size), value)
    if kind == kinds.STUCK:
        return first + size
    if kind == kinds.DROPOUT:
        return math.nan
    if kind == kinds.NOISE:
        return value + size * noise
    return value + (size * elapsed if kind == kinds.DRIFT else size)


_corrupt = helper(corrupt)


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


class ScheduledFault(Record):
    """One fault in one closed-loop flight. It acts from sample `first` until before `stop`."""

    place: int
    index: int  # of the sensor, the driver, or the row of the cell; -1 for any row
    kind: int
    size: float  # of a drift or a delay in steps; of a noise scale, a step's chance of a new draw
    period: float  # in steps: of a sine, or the time constant of coloured noise
    phase: float  # of a sine at the onset, in radians
    first: int
    stop: int
    revealed: bool  # to an ideal controller, which a disturbance is not
    stream: int  # of its own random numbers, so that no other draw can shift them
    key: np.uint64  # of that stream in this flight
    draws: int  # taken from it
    level: int  # of a noise scale's Markov chain
    held: float  # the value at the onset, a noise scale, coloured noise, or the wait for an upset


class Injector(NamedTuple):
    """The F faults of one flight, in `ORDER`, and their effects at the present sample.

    Driver d delivers gains[d] × command + offsets[d], within ±reach[d]. The last five arrays are
    the truth about the revealed faults, which only an ideal controller is handed.
    """

    faults: Records[ScheduledFault]  # (F,)
    levels: Floats  # (F, K, 2): the range of each level of a noise scale
    chains: Floats  # (F, K + 1, K): cumulative chances of the next level; last, of the first one
    readings: Floats  # (m,)
    gains: Floats  # (drivers,)
    offsets: Floats
    reach: Floats
    corrected: Floats  # (m,): the readings with each fault undone, or NaN where it cannot be
    noise_gains: Floats  # (m,): a reading's variance has grown by this times the sensor's own,
    noise_variances: Floats  # (m,): and by this
    known_gains: Floats  # (drivers,)
    known_offsets: Floats  # (drivers,), without the noise


def new_injector(m: int, drivers: int, levels: Floats, chains: Floats) -> Injector:
    arrays = map(np.zeros, [m, drivers, drivers, drivers, m, m, m, drivers, drivers])
    return Injector(ScheduledFault.zeros(len(levels)), levels, chains, *arrays)


@helper
def load(injector: Injector, faults: Records[ScheduledFault], key: np.uint64) -> None:
    """Begin a flight with these faults, whose random numbers are decided by `key`."""
    for row in range(len(faults)):
        injector.faults[row] = faults[row]
        injector.faults[row].key = draw(key, faults[row].stream)
    for d in range(len(injector.gains)):
        short()
        _reset_driver(injector, d)


@helper
def _reset_driver(injector: Injector, d: int) -> None:
    injector.gains[d] = injector.known_gains[d] = 1.0
    injector.offsets[d] = injector.known_offsets[d] = 0.0
    injector.reach[d] = math.inf


@routine
def _uniform(fault: ScheduledFault) -> float:
    """The fault's next draw, in (0, 1]."""
    fault.draws += 1
    return uniform(draw(fault.key, fault.draws))


@routine
def _normal(fault: ScheduledFault) -> float:
    """The fault's next standard normal draw."""
    fault.draws += 2
    return normal(fault.key, fault.draws - 1)


@helper
def pick(fault: ScheduledFault, count: int) -> int:
    """A uniform draw from 0 to `count` − 1."""
    return min(int(_uniform(fault) * count), count - 1)


@helper
def _noise_scale(fault: ScheduledFault, levels: Floats, chain: Floats, k: int) -> float:
    """Step a noise scale's Markov chain to sample k, and return the factor on the noise."""
    if k == fault.first or _uniform(fault) <= fault.size:
        chances, drawn = chain[-1 if k == fault.first else fault.level], _uniform(fault)
        fault.level = 0
        while chances[fault.level] < drawn:
            fault.level += 1
        low, high = levels[fault.level, 0], levels[fault.level, 1]
        fault.held = low + (high - low) * _uniform(fault)
    return fault.held


@routine
def _present_size(fault: ScheduledFault, k: int) -> float:
    """The size of a sine or of coloured noise at sample k, at which it acts as a bias.

    Coloured noise is the Gauss–Markov process c ← a c + √(1 − a²) w, with a = exp(−1 / period),
    and is stationary from its onset.
    """
    if fault.kind == kinds.SINE:
        return fault.size * math.sin(2 * math.pi * (k - fault.first) / fault.period + fault.phase)
    kept = math.exp(-1 / fault.period) if k > fault.first else 0.0
    fault.held = (kept * fault.held if kept else 0.0) + math.sqrt(1 - kept**2) * _normal(fault)
    return fault.size * fault.held


@helper
def added_delay(injector: Injector, place: int, index: int, k: int) -> float:
    """The steps by which faults delay a READING or a DRIVER at sample k."""
    total = 0.0
    for row in range(len(injector.faults)):
        fault = injector.faults[row]
        if (fault.kind, fault.place, fault.index) == (kinds.DELAY, place, index):
            total += fault.size * (fault.first <= k < fault.stop)
    return total


@helper
def corrupt_readings(injector: Injector, k: int, readings: Floats, errors: Floats) -> None:
    """Set sample k's readings from the sound `readings` (m,), which include `errors` (m,)."""
    for i in range(len(injector.readings)):
        short()
        injector.readings[i] = injector.corrected[i] = readings[i]
        injector.noise_gains[i] = injector.noise_variances[i] = 0.0
    for row in range(len(injector.faults)):
        fault = injector.faults[row]
        if fault.place != READING or fault.kind == kinds.DELAY or not fault.first <= k < fault.stop:
            continue
        i, kind = fault.index, fault.kind
        size = _present_size(fault, k) if kind in (kinds.SINE, kinds.COLOURED) else fault.size
        before, corrected = injector.readings[i], injector.corrected[i]
        if kind == kinds.NOISE_SCALE:
            scale = _noise_scale(fault, injector.levels[row], injector.chains[row], k)
            added = (scale - 1) * errors[i]
            after, corrected = before + added, corrected + added
            injector.noise_gains[i] += (scale**2 - 1) * fault.revealed
        else:
            noise = _normal(fault) if kind == kinds.NOISE else 0.0
            fault.held = before if math.isnan(fault.held) else fault.held
            after = _corrupt(kind, before, size, k - fault.first, fault.held, noise)
            if kind == kinds.NOISE:
                corrected += size * noise
                injector.noise_variances[i] += size**2 * fault.revealed
            elif (
                kind in (kinds.STUCK, kinds.DROPOUT)
                or (kind == kinds.SCALE and size == -1)
                or (kind == kinds.CLIPPING and abs(before) > size)
            ):
                corrected = math.nan
        if not math.isnan(before):
            injector.readings[i] = after
            injector.corrected[i] = corrected if fault.revealed else after


@helper
def update_drivers(injector: Injector, k: int, positions: Floats, travel: Floats) -> bool:
    """Set each driver's response in the step that leaves sample k.

    `positions` (p,) are where the actuators are, and `travel` (2, p) their ends. Returns whether
    any fault at all is active, or has just ended.
    """
    faults, active = injector.faults, False
    for row in range(len(faults)):
        active |= faults[row].first <= k <= faults[row].stop
        if faults[row].place == DRIVER:
            _reset_driver(injector, faults[row].index)
    for row in range(len(faults)):
        fault = faults[row]
        if fault.place != DRIVER or fault.kind == kinds.DELAY or not fault.first <= k < fault.stop:
            continue
        d, kind = fault.index, fault.kind
        size = _present_size(fault, k) if kind in (kinds.SINE, kinds.COLOURED) else fault.size
        if kind == kinds.CLIPPING:  # It shortens the travel, and so acts last.
            injector.reach[d] = min(injector.reach[d], size)
            continue
        if kind in (kinds.STUCK, kinds.HARDOVER, kinds.DROPOUT):
            if k == fault.first:
                end = positions[d] + size if kind == kinds.STUCK else size * math.inf
                end = min(max(end, travel[0, d]), travel[1, d])
                fault.held = 0.0 if kind == kinds.DROPOUT else end
            kind, size = kinds.STUCK, 0.0
        # The remaining kinds are affine in the command, so they act on its gain and offset.
        gain = 1 + size if kind == kinds.SCALE else 0.0 if kind == kinds.STUCK else 1.0
        rest = size, k - fault.first, fault.held, _normal(fault) if kind == kinds.NOISE else 0.0
        injector.gains[d] *= gain
        injector.offsets[d] = _corrupt(kind, injector.offsets[d], *rest)
        if fault.revealed and kind != kinds.NOISE:
            injector.known_gains[d] *= gain
            injector.known_offsets[d] = _corrupt(kind, injector.known_offsets[d], *rest)
    return active


@helper
def delivered(injector: Injector, d: int, command: float) -> float:
    """What driver d makes of a command. A term's command is zero."""
    value: float = injector.gains[d] * command + injector.offsets[d]
    return float(min(max(value, -injector.reach[d]), injector.reach[d]))


@helper
def expose(fault: ScheduledFault, k: int, bits: int) -> None:
    """Expose so many bits to an upset fault during sample k. One is then due while `held` ≤ 0.

    UPSETS is a Poisson process, and `held` is the wait for its next event, in events expected.
    """
    if k == fault.first:
        fault.held = -math.log(_uniform(fault)) if fault.kind == kinds.UPSETS else 0.0
    if fault.kind == kinds.UPSETS:
        fault.held -= fault.size * bits


@helper
def next_upset(fault: ScheduledFault, bits: int) -> int:
    """Draw the wait for the following upset, and return the bit that this one flips in its word."""
    fault.held += -math.log(_uniform(fault)) if fault.kind == kinds.UPSETS else math.inf
    if fault.kind == kinds.UPSET and not math.isnan(fault.size):
        return min(max(int(fault.size), 0), bits - 1)
    return pick(fault, bits)
