"""Isolating the motor whose loss of thrust explains a missing wrench.

A loss d of motor j adds d G_j to the wrench that is missing (see `rotors`), and so has three
witnesses: the torque on its arm, its reaction in yaw, and the lift. A load off centre and the
airflow give only the first, twisted arms only the second, and weight or a weak battery only the
third. A motor is named only if all that the log shows agree.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Flags, Floats, Ints, quantile
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.airframe.rotors import Rotors
from trimtab.vehicle.endings import SECOND
from trimtab.vehicle.series import Series, scatter


@dataclass(frozen=True)
class Loss:
    """The motor at place `j` lacks `share` ± `sigma` of its thrust from step `first` to `stop`.

    It is `sudden`, or was there `from_start`, or else grew. It is `cut` if its own command fell,
    and only `suspected` if it is within the tolerance so far, or short of a witness.
    """

    j: int
    first: int
    stop: int
    share: float
    sigma: float
    sudden: bool = False
    from_start: bool = False
    cut: bool = False
    suspected: bool = False


@dataclass(frozen=True, eq=False)
class Witnesses:
    """For the motor `j` that best fits each change in the wrench, each (N,): its loss by `arm`,
    `yaw` and `lift`, and the torque `across` its arm."""

    j: Ints
    arm: Floats
    across: Floats
    yaw: Floats
    lift: Floats

    @property
    def aligned(self) -> Flags:
        return np.abs(self.across) < const.OFF_ARM * self.arm


def witnesses(G: Floats, change: Floats) -> Witnesses:
    lengths = np.maximum((G[1:3] ** 2).sum(axis=0), 1e-9)
    arm, across = change[:, 1:3] @ G[1:3] / lengths, change[:, [2, 1]] * [1, -1] @ G[1:3] / lengths
    yaw = np.where(G[3] == 0, arm, change[:, 3:] * G[3])
    # Neighbours and coaxial twins spin opposite ways, so the sign of the yaw settles between them.
    j = np.argmax((arm - np.abs(across)) * np.where(yaw > 0, 1, 1 / 4), axis=1)
    rows = np.arange(len(j))
    return Witnesses(j, arm[rows, j], across[rows, j], yaw[rows, j], change[:, 0])


def lost_thrust(rotors: Rotors, missing: Floats, j: int) -> Floats:
    """By the torque on its arm."""
    arm = rotors.G[1:3, j]
    return np.asarray(missing[..., 1:3] @ arm / max(float(arm @ arm), 1e-9))


def sized(lost: float, error: float, asked: float, curve: float) -> tuple[float, float]:
    """The share that is `lost` of the thrust that was `asked`, and its deviation. `error` is that
    of the thrust that is lost, and `curve` that of the share, as `curve_error` gives it."""
    asked, lost = max(asked, 1e-9), max(lost, 0.0)
    return min(lost / asked, 1.0), math.hypot(min(error, lost / 2) / max(asked, lost), curve)


def curve_error(rotors: Rotors, j: int, before: Floats, after: Floats) -> float:
    """The deviation of motor j's loss that comes from the curve of thrust against command.

    The thrusts (k,) that were asked `before` and `after` go as the commands to an uncertain power.
    """

    def share(power: float) -> float:
        torque = rotors.G @ (after**power - before**power)
        return float(lost_thrust(rotors, torque, j) / max(after[j] ** power, 1e-9))

    return abs(share(1 + const.CURVE_ERROR) - share(1 - const.CURVE_ERROR)) / 2


def _first_trim(
    rotors: Rotors,
    missing: Floats,
    thrust: Floats,
    lean: Floats,
    learned: dict[str, float],
    *,
    whole: bool,
) -> tuple[Floats, Floats]:
    """The missing wrench (4,) and the lean (2,) at the flight's beginning, from these early steps.

    Once that has left the record, they come from what was `learned` of it. That is in shares of
    full thrust, since the thrust of a hover is measured anew each time.
    """
    count = thrust.shape[1]
    names = [*(f"motor {rotors.number(j)}" for j in range(count)), "roll", "pitch"]
    if whole or not all(name in learned for name in names):
        usual = np.append(np.median(thrust, axis=0) * rotors.hover, np.median(lean, axis=0))
        learned.update(zip(names, usual.tolist(), strict=True))
        return np.median(missing, axis=0), usual[count:]
    usual = np.array([learned[name] for name in names])
    return rotors.G @ usual[:count] / rotors.hover - [count, 0, 0, 0], usual[count:]


def lasting_losses(
    rotors: Rotors, usable: Flags, learned: dict[str, float], *, whole: bool
) -> Iterator[Loss]:
    """Those that the controller makes up for, against the trim of the flight's beginning.

    One that is there from the take-off has only a trim of zero to be held against. It must be
    larger, and its torque and its reaction alike, as those of a load off centre and of twisted
    arms are only by chance. `whole` says that the flight's beginning is on record.
    """
    chosen = np.flatnonzero(usable & rotors.steady)
    if len(chosen) < 2 * SECOND:
        return
    time, G, count = rotors.motion.time[chosen], rotors.G, len(rotors.frame.spins)
    missing, thrust, lean = (
        Series(time, one[chosen]).median(2.0).values
        for one in (rotors.missing, rotors.thrust, rotors.airflow)
    )
    early = slice(0, min(len(chosen) // 3, round(const.TREND * SECOND)))
    at_first = _first_trim(rotors, missing[early], thrust[early], lean[early], learned, whole=whole)
    for from_start in (False, True) if whole else (False,):
        trim, level_lean = (np.zeros(4), np.zeros(2)) if from_start else at_first
        leaned = lean - level_lean
        seen = witnesses(G, missing - trim)
        asked = thrust[np.arange(len(time)), seen.j]
        # The airflow loads the motors on the side that is raised.
        raised = np.maximum(np.einsum("ki,ik->k", leaned, G[1:3, seen.j]), 0)
        arm = seen.arm - const.AIRFLOW_TORQUE * count * raised
        agreed = seen.aligned & (seen.yaw > seen.arm / 3) & (asked > thrust.mean(axis=1))
        if from_start:
            agreed &= (seen.yaw > seen.arm / 2) & (seen.yaw < 2 * seen.arm)
            level = arm / (const.OFF_CENTRE * count + const.LEAST_LOST)
        else:
            # A climb takes lift away too, and a descent gives it.
            sink = rotors.motion.sink[chosen]
            given = const.INFLOW * count * np.maximum(sink - np.median(sink[early]), 0)
            agreed &= (seen.lift + given > seen.arm / 4) | (not rotors.felt)
            level = arm / _least_lasting(time, missing, trim)
        level = (
            np.minimum(level, seen.arm / np.maximum(asked, 1e-9) / const.MOTOR_TOLERANCE) * agreed
        )
        for j in np.unique(seen.j[level > const.FADING]).tolist():
            own = np.where(seen.j == j, level, 0.0)
            held = Series(time, own[:, None]).rolling(1 / 4, const.SHORTEST).values[:, 0]
            if np.median(own) < 1 if from_start else held.max() < const.FADING:
                continue
            lost = lost_thrust(rotors, missing - trim, j)
            worst = held >= const.MOSTLY * held.max()
            size, peak = float(np.median(lost[worst])), int(np.argmax(held))
            begun = np.flatnonzero(lost[:peak] < size / 4)
            over = peak + np.flatnonzero(lost[peak:] < size / 4)
            if from_start and np.median(lost[early]) < size / 2:
                continue
            error = np.hypot(
                scatter(lost[worst]),
                const.OFF_CENTRE * count / 2 if from_start else scatter(lost[early]),
            )
            after = np.median(thrust[worst], axis=0)
            before = np.ones(count) if from_start else np.median(thrust[early], axis=0)
            share, sigma = sized(size, error, after[j], curve_error(rotors, j, before, after))
            first = int(chosen[begun[-1]]) if len(begun) and not from_start else 0
            stop = int(chosen[over[0]]) if len(over) > const.SHORTEST * SECOND else len(usable)
            yield Loss(
                j, first, stop, share, sigma, from_start=from_start, suspected=held.max() < 1
            )


def _least_lasting(time: Floats, missing: Floats, trim: Floats) -> float:
    """The least loss that stands out from the wander of this flight's own torque. A trim's size
    rests on the curve of thrust, and so changes with the throttle."""
    torque = Series(time, missing[:, 1:3])
    wander = np.linalg.norm(torque.values - torque.median(const.LONG).values, axis=1)
    least = np.clip(3 * quantile(wander, const.MOSTLY), const.LEAST_LOST * 2 / 3, const.LEAST_LOST)
    return math.hypot(least, const.CURVE_ERROR * np.linalg.norm(trim[1:3]))
