"""Bit flips in the simulated flight computer's memory.

A scheduled fault's own draws say when, and which bit. The word is changed in place, and the
controller is not told.
"""

import math
from typing import NamedTuple

from trimtab.arrays import Floats
from trimtab.control.lqr import schedule_entry
from trimtab.control.workspace import ControlArrays
from trimtab.jit.compile import helper, routine
from trimtab.jit.random import draw, uniform
from trimtab.jit.records import Record, Records
from trimtab.jit.vectors import copy_rows, short
from trimtab.model.faults import UPSET, UPSETS
from trimtab.onboard.bits import decode, encode
from trimtab.simulation.injector import COVARIANCE, ESTIMATE, GAIN, REGULATOR
from trimtab.simulation.scheduled import ScheduledFault


class GainBackup(Record):
    entry: int  # in the gain schedule
    design: int  # the controller's count of designs when it was taken; 0 if there is no backup


class Computer(NamedTuple):
    """The word whose bits flip, as in `onboard.words`, and a copy of the gains that were upset."""

    low: float
    high: float
    kind: int
    bits: int
    fraction: int
    persistent: bool
    backup: Records[GainBackup]  # (1,)
    gains: Floats  # (2 n, padded p)


@helper
def upset(
    control: ControlArrays, computer: Computer, faults: Records[ScheduledFault], spared: bool
) -> None:
    """Apply this sample's upsets, between `observe` and `decide`. If `spared`, only hidden ones.

    The regulator's gains get their old bits back after one sample, or if the upsets are persistent
    at the fault's end, unless the controller has rewritten them since.
    """
    status, backup = control.bank.status[0], computer.backup[0]
    if backup.design == status.designs:
        ended = not computer.persistent
        for row in range(len(faults)):
            ended |= faults[row].place == REGULATOR and faults[row].stop == status.k
        if ended:
            copy_rows(status.p, control.regulator.gains[backup.entry], computer.gains, 2 * status.n)
            backup.design = 0
    for row in range(len(faults)):
        fault = faults[row]
        if fault.first <= status.k < fault.stop and not (spared and fault.revealed):
            _upset_cell(control, computer, fault)


@helper
def _change(computer: Computer, value: float, bit: int) -> float:
    """The change in a value when one bit of its word flips."""
    if not math.isfinite(value):
        return 0.0
    word = computer.kind, computer.bits, computer.fraction
    pattern = encode(min(max(value, computer.low), computer.high), *word)
    return decode(pattern ^ (1 << bit), *word) - decode(pattern, *word)


@routine
def _upset_cell(control: ControlArrays, computer: Computer, fault: ScheduledFault) -> None:
    f, regulator, backup = control.bank, control.regulator, computer.backup[0]
    status, cell, entry = f.status[0], fault.place, schedule_entry(f)
    n, gains, actuators = status.n, regulator.gains[entry], 0
    # The schedule is read in one direction, so only the present entry needs a backup.
    if cell == REGULATOR and (backup.design != status.designs or backup.entry != entry):
        copy_rows(status.p, computer.gains, gains, 2 * n)
        backup.design, backup.entry = status.designs, entry
    for j in range(status.p):
        short()
        actuators += regulator.inverse_R[j] > 0
    rows = 1 if fault.index >= 0 else actuators if cell == REGULATOR else n
    columns = 1 if cell == ESTIMATE else status.m if cell == GAIN else n
    _expose(fault, status.k, computer.bits * rows * columns)
    while fault.held <= 0:
        bit = _next_upset(fault, computer.bits)
        i, j = fault.index, _pick(fault, columns)
        while i < 0 or (cell == REGULATOR and not regulator.inverse_R[i]):
            i = _pick(fault, status.p if cell == REGULATOR else n)
        if cell == ESTIMATE:
            f.x[0, i] += _change(computer, f.x[0, i], bit)
        elif cell == COVARIANCE:
            f.P[0, i, j] = f.P[0, j, i] = f.P[0, i, j] + _change(computer, f.P[0, i, j], bit)
            status.steady = 0
        elif cell == REGULATOR:
            gains[j, i] += _change(computer, gains[j, i], bit)
        elif f.inverse_sigma[j]:
            # The update is already made, so the gain's error times the innovation is added to it.
            inverse_sigma = f.inverse_sigma[j]
            error = _change(computer, f.joint[j, status.left + i] * inverse_sigma**2, bit)
            f.x[0, i] += error * f.whitened[j] / inverse_sigma


@routine
def _uniform(fault: ScheduledFault) -> float:
    """The fault's next draw, in (0, 1]."""
    fault.draws += 1
    return uniform(draw(fault.key, fault.draws))


@helper
def _pick(fault: ScheduledFault, count: int) -> int:
    """A uniform draw from 0 to `count` − 1."""
    return min(int(_uniform(fault) * count), count - 1)


@helper
def _expose(fault: ScheduledFault, k: int, bits: int) -> None:
    """Expose so many bits to an upset fault during sample k. One is then due while `held` ≤ 0.

    UPSETS is a Poisson process, and `held` is the wait for its next event, in events expected.
    """
    if k == fault.first:
        fault.held = -math.log(_uniform(fault)) if fault.kind == UPSETS else 0.0
    if fault.kind == UPSETS:
        fault.held -= fault.size * bits


@helper
def _next_upset(fault: ScheduledFault, bits: int) -> int:
    """Draw the wait for the following upset, and return the bit that this one flips in its word."""
    fault.held += -math.log(_uniform(fault)) if fault.kind == UPSETS else math.inf
    if fault.kind == UPSET and not math.isnan(fault.size):
        return min(max(int(fault.size), 0), bits - 1)
    return _pick(fault, bits)
