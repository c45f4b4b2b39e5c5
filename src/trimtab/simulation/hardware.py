"""What lies between a controller and a real plant: servos, and the sensors' signal paths.

An actuator's command passes in turn through a delay, a dead band b, a gain g, a first-order lag of
time constant τ and a rate limit r. With v the delayed command and T the step, its position is

    w = g (v − clip(v, ±b)),    position += clip((1 − exp(−T / τ)) (w − position), ±r T),

which stops at the ends of its travel, and is held over the step. A sensor's signal is delayed, gets
its noise, and is rounded to its resolution. A delay of part of a step interpolates between samples.
This is staged code: see `jit.lanes`.
"""

import numpy as np

from trimtab.jit.lanes import Memory, Value, intrinsic, most, where
from trimtab.jit.records import Record


class Servo(Record):
    """One actuator's constants, in steps where they are times."""

    delay: float
    dead_band: float
    gain: float
    share: float  # of the way to its command that the lag goes in one step
    rate_limit: float
    start: float  # its command and position before the first sample


class SignalPath(Record):
    """One sensor's constants."""

    delay: float  # in steps
    resolution: float  # 0 for none


def ring_length(longest: float) -> int:
    """Of the ring that holds a channel's past, for delays up to `longest` steps: a power of two."""
    return 1 << (int(longest) + 1).bit_length()


def _delayed(
    ring: Memory, length: Value, k: Value, value: Value, delay: Value, before: Value | None = None
) -> Value:
    """Store sample k's value, and return that of `delay` samples ago.

    `before` precedes all samples. By default the first one does.
    """
    ring[k & (length - 1)] = value
    whole = delay.to(np.int32)
    later, earlier = (
        kept if before is None else where(sample < 0, before, kept)
        for sample in (k - whole, k - whole - 1)
        for kept in [ring.each(most(sample, 0) & (length - 1))]
    )
    return where(delay > whole, later + (delay - whole) * (earlier - later), later)


def move(
    servo: Memory,
    ring: Memory,
    length: Value,
    k: Value,
    command: Value,
    position: Value,
    late: Value,
) -> Value:
    """An actuator's next `position`, but for the ends of its travel. It is `late` further steps."""
    wanted = _delayed(ring, length, k, command, servo.delay + late, servo.start)
    wanted = servo.gain * (wanted - wanted.clip(-servo.dead_band, servo.dead_band))
    change: Value = (servo.share * (wanted - position)).clip(-servo.rate_limit, servo.rate_limit)
    return position + change


def read(
    path: Memory, ring: Memory, length: Value, k: Value, signal: Value, noise: Value, late: Value
) -> Value:
    """A sensor's reading at sample k, if it is `late` by further steps."""
    reading = _delayed(ring, length, k, signal, path.delay + late) + noise
    rounded = path.resolution * intrinsic("rint", reading / path.resolution)
    return where(path.resolution != 0.0, rounded, reading)
