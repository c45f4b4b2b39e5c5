"""What lies between a controller and a real plant: servos, and the sensors' signal paths.

An actuator's command passes in turn through a delay, a dead band b, a gain g, a first-order lag of
time constant τ and a rate limit r. With v the delayed command and T the step, its position is

    w = g (v − clip(v, ±b)),    position += clip((1 − exp(−T / τ)) (w − position), ±r T),

which stops at the ends of its travel, and is held over the step. A sensor's signal is delayed, gets
its noise, and is rounded to its resolution. A delay of part of a step interpolates between samples.
"""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.jit.compile import helper
from trimtab.jit.records import Record, Records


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


class Hardware(NamedTuple):
    """Of R flights. `commands` and `signals` are rings, with sample k at k % L."""

    perfect: bool  # There is no delay or other imperfection, so that all of this can be skipped.
    servos: Records[Servo]  # (R, p)
    paths: Records[SignalPath]  # (R, m)
    positions: Floats  # (p,): of the servos, before any fault
    commands: Floats  # (p, L)
    signals: Floats  # (m, L), without noise


def new_hardware(
    servos: Records[Servo], paths: Records[SignalPath], longest: float, perfect: bool
) -> Hardware:
    """`longest` is the longest delay in steps, with those that faults add."""
    p, m, length = servos.shape[1], paths.shape[1], math.floor(longest) + 2
    rings = np.zeros((p, length)), np.zeros((m, length))
    return Hardware(perfect, servos, paths, np.zeros(p), *rings)


@helper
def _delayed(ring: Floats, k: int, value: float, delay: float, before: float) -> float:
    """Store sample k's value, and return that of `delay` samples ago. `before` precedes all."""
    if k == 0:
        ring[:] = before
    ring[k % len(ring)] = value
    whole = int(delay)
    later, earlier = ring[(k - whole) % len(ring)], ring[(k - whole - 1) % len(ring)]
    return float(later + (delay - whole) * (earlier - later) if delay > whole else later)


@helper
def move(
    hardware: Hardware, servo: Servo, j: int, k: int, command: float, delay: float, travel: Floats
) -> float:
    """Actuator j's position in the step that leaves sample k, with a further `delay` in steps."""
    wanted = _delayed(hardware.commands[j], k, command, servo.delay + delay, servo.start)
    wanted = servo.gain * (wanted - min(max(wanted, -servo.dead_band), servo.dead_band))
    position = hardware.positions[j] if k else servo.start
    position += min(max(servo.share * (wanted - position), -servo.rate_limit), servo.rate_limit)
    hardware.positions[j] = min(max(position, travel[0, j]), travel[1, j])
    return float(hardware.positions[j])


@helper
def read(
    hardware: Hardware, path: SignalPath, i: int, k: int, signal: float, noise: float, delay: float
) -> float:
    """Sensor i's reading at sample k, with a further `delay` in steps."""
    reading = _delayed(hardware.signals[i], k, signal, path.delay + delay, signal) + noise
    return path.resolution * np.rint(reading / path.resolution) if path.resolution else reading
