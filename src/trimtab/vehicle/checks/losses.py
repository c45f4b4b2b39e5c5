"""Isolating the motor whose loss of thrust explains a missing wrench.

A loss d of motor j adds d G_j to the wrench that is missing (see `rotors`), and so has three
witnesses: the torque on its arm, its reaction in yaw, and the lift. A load off centre and the
airflow give only the first, twisted arms only the second, and weight or a weak battery only the
third. A motor is named only if all that the log shows agree.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import MEDIAN_MAGNITUDE, Flags, Floats, Ints, quantile, runs
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.rotors import Rotors
from trimtab.vehicle.checks.tracking import Tracking
from trimtab.vehicle.endings import SECOND
from trimtab.vehicle.series import Series, moving_mean

_JOLT = round(const.JOLT_TIME * SECOND)  # in steps
_SOON = const.SETTLING / 2  # s after a jolt, in which its outcome shows


@dataclass(frozen=True)
class Loss:
    """The motor at place `j` lacks `share` ± `sigma` of its thrust from step `first` to `stop`.

    It is `sudden`, or was there `from_start`, or else grew. It is `cut` if its own command fell,
    and only `suspected` if it is within the tolerance so far.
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
class _Witnesses:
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


def _witnesses(G: Floats, change: Floats) -> _Witnesses:
    lengths = np.maximum((G[1:3] ** 2).sum(axis=0), 1e-9)
    arm, across = change[:, 1:3] @ G[1:3] / lengths, change[:, [2, 1]] * [1, -1] @ G[1:3] / lengths
    yaw = np.where(G[3] == 0, arm, change[:, 3:] * G[3])
    # Neighbours and coaxial twins spin opposite ways, so the sign of the yaw settles between them.
    j = np.argmax((arm - np.abs(across)) * np.where(yaw > 0, 1, 1 / 4), axis=1)
    rows = np.arange(len(j))
    return _Witnesses(j, arm[rows, j], across[rows, j], yaw[rows, j], change[:, 0])


def lost_thrust(rotors: Rotors, missing: Floats, j: int) -> Floats:
    """By the torque on its arm."""
    arm = rotors.G[1:3, j]
    return np.asarray(missing[..., 1:3] @ arm / max(arm @ arm, 1e-9))


def scatter(values: Floats) -> float:
    return float(quantile(np.abs(values - quantile(values)))) / MEDIAN_MAGNITUDE


def _sized(lost: float, error: float, asked: float) -> tuple[float, float]:
    """The share s that is lost, and its deviation. With thrust going as the command to a power p,
    1 - s is a ratio of commands to that power, so δs = (1 - s) |ln(1 - s)| δp / p."""
    asked = max(asked, 1e-9)
    share = min(lost / asked, 1.0)
    curve = -(1 - share) * np.log(max(1 - share, 1e-9)) * const.CURVE_ERROR
    measured = min(error, lost / 2) / max(asked, lost)
    return share, float(np.hypot(measured, curve))


def sudden_losses(rotors: Rotors, tracking: Tracking, usable: Flags) -> Iterator[Loss]:
    """Those that drop an arm at once, after which control is lost or the torque stays missing.

    Each step of a jolt is tried as the onset, and the motor that most of them name is taken.
    """
    rates, departed = rotors.rates, tracking.departed
    jolts = np.linalg.norm(rates[_JOLT:, :2] - rates[:-_JOLT, :2], axis=1) > const.JOLT
    # In a manoeuvre or a tumble the inertia is too uncertain.
    time = rotors.motion.time
    calm = moving_mean(time, np.linalg.norm(rates[:, :2], axis=1), 2.0, -1.0) < 2 * const.JOLT
    torque = Series(time, rotors.missing[:, 1:3])
    moved = np.linalg.norm(torque.mean(time + 1, 1.0) - torque.mean(time - 1, 2.0), axis=1)
    lost = moving_mean(time, departed, _SOON, _SOON / 2) > 1e-9
    cuts = _cuts(rotors)
    worth = calm & usable & (lost | (moved > const.LEAST_LOST) | np.roll(cuts.any(axis=1), -SECOND))
    onsets = np.flatnonzero(jolts & worth[: len(jolts)] & usable[_JOLT:]).tolist()
    found = [one for k in onsets if (one := _jolt(rotors, tracking, cuts, k, lost=bool(lost[k])))]
    while found:
        event = [one for one in found if one.first < found[0].first + SECOND]
        named = [one.j for one in event]
        event = [one for one in event if one.j == max(named, key=named.count)]
        yield (loss := event[min(len(event) // 2, _JOLT - 1)])
        found = [one for one in found if one.first > loss.stop + 2 * SECOND]


def _cuts(rotors: Rotors) -> Flags:
    """Where (N, k) a command stands still, well below the hover's, while the others carry on."""
    thrust = rotors.thrust
    others = (thrust.sum(axis=1, keepdims=True) - thrust) / (thrust.shape[1] - 1)
    still = np.abs(np.diff(thrust, axis=0, append=thrust[-1:])) < const.MOTOR_NOISE / 2
    return np.asarray(still & (thrust < const.MOSTLY) & (others > 1 / 2))


def _jolt(rotors: Rotors, tracking: Tracking, cuts: Flags, k: int, *, lost: bool) -> Loss | None:
    """The loss that begins at step k, if any. `lost` says that control is lost soon after.

    Where the commands are absent, or were cut after the mixer, the motion alone must show it. At a
    take-off there is no trim to go by, and the ground hides the lift.
    """
    G, thrust, count = rotors.G, rotors.thrust, len(cuts)
    during, before = slice(k, k + _JOLT + 1), slice(max(k - 2 * SECOND, 0), max(k - 1, 1))
    soon, grounded = slice(k, k + round(_SOON * SECOND)), k < SECOND / 2
    for blind in (False, True) if rotors.commands else (True,):
        wrench = -rotors.given if blind else rotors.missing
        trim = np.zeros(4) if grounded else np.median(wrench[before], axis=0)
        seen = _witnesses(G, wrench[during].mean(axis=0, keepdims=True) - trim)
        j, arm = int(seen.j[0]), float(seen.arm[0])
        yaw = max(seen.yaw[0], (wrench[k : k + 2 * _JOLT, 3].mean() - trim[3]) * G[3, j])
        dropped = (rotors.rates[k + _JOLT, :2] - rotors.rates[k, :2]) @ G[1:3, j] < 0
        if not (seen.aligned[0] and dropped and yaw > min(arm, 1.0) / 4):
            continue
        dip = np.median(rotors.given[before, 0]) - rotors.given[during, 0].min()
        missed = max(seen.lift[0], min(arm, yaw) - const.LEAST_LOST)
        if rotors.felt and not grounded and min(dip, missed) < const.LEAST_LOST / 2:
            continue
        noise = scatter(lost_thrust(rotors, wrench[max(k - 4 * SECOND, 0) : k + 1], j))
        asked = thrust[k : k + 2 * _JOLT].mean(axis=0) - np.median(thrust[before], axis=0)
        if not blind:
            later = lost_thrust(rotors, wrench[soon] - trim, j)
            lasts = soon.stop <= count and np.quantile(later, 1 / 4) > max(
                const.LEAST_LOST, 3 * noise
            )
            answered = asked[j] - asked.mean() > const.LEAST_ANSWER
            proved = answered and arm > max(const.LEAST_LOST, 2 * noise) and (lost or lasts)
        elif rotors.commands:
            held = cuts[k + _JOLT + 1 : k + _JOLT + SECOND, j]
            proved = (
                len(held) > _JOLT and held.mean() > const.MOSTLY and asked[j] < -const.LEAST_ANSWER
            )
            proved = proved and (lost or cuts[k + SECOND : k + 3 * SECOND, j].all())
        else:
            spun = np.abs(tracking.spin[soon]).max() > const.SPINNING / 2
            proved = arm > const.LEAST_LOST / 2 and (
                spun or tracking.angle[soon].max() > const.LOST
            )
        if proved:
            return _sudden(rotors, wrench - trim, j, k, noise, blind=blind)
    return None


def _sudden(rotors: Rotors, change: Floats, j: int, k: int, noise: float, *, blind: bool) -> Loss:
    """Its size is taken once the jolt has passed, since that rests on the inertia."""
    lost, count = lost_thrust(rotors, change, j), len(change)
    upright = rotors.motion.rate[k : k + 2 * SECOND] < const.SPINNING / 2
    stop = k + max(0 if blind else int(np.argmin(np.append(upright, False))), _JOLT + 1)
    span = slice(k + 1, min(stop + 2, count))
    inertial = abs(float(lost_thrust(rotors, rotors.given[span], j).mean()))
    asked = rotors.thrust[k - 1 if blind and k else span, j].mean()
    worst = lost[span].max() if stop < k + SECOND else lost[span].mean()
    share, sigma = _sized(float(worst), np.hypot(noise, inertial / 2), float(asked))
    cut = blind and rotors.commands is not None
    if cut:  # The command itself says how much.
        left = float(rotors.thrust[k : k + 2 * SECOND, j].min())
        share, sigma = _sized(asked - left, const.MOTOR_NOISE, float(asked))
    elif rotors.felt and not blind and inertial > const.LEAST_LOST:  # The lift is then surer.
        lift = change[span, 0]
        other, doubt = _sized(
            float(np.quantile(lift, const.MOSTLY)), float(lift.std()) + const.LEAST_LOST / 2, asked
        )
        weight = sigma**2 / (sigma**2 + doubt**2) if other > 0 else 0.0
        share, sigma = share + weight * (other - share), sigma * (1 - weight) ** (1 / 2)
    # It has come back once the vehicle flies calmly with no torque missing.
    calm = rotors.steady & (rotors.motion.rate < const.SPINNING / 2) & (lost < const.LEAST_LOST / 2)
    calm &= (rotors.thrust[:, j] > const.MOSTLY) | (not cut)
    spells = (a for a, b in runs(calm[k:]) if b - a >= const.SETTLING * SECOND)
    return Loss(j, k, k + next(spells, count - k), share, sigma, sudden=True, cut=cut)


def lasting_losses(rotors: Rotors, usable: Flags, *, whole: bool) -> Iterator[Loss]:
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
        for one in (rotors.missing, rotors.thrust, rotors.motion.lean)
    )
    early = slice(0, min(len(chosen) // 3, round(const.TREND * SECOND)))
    for from_start in (False, True):
        trim = np.zeros(4) if from_start else np.median(missing[early], axis=0)
        leaned = lean - (0 if from_start else np.median(lean[early], axis=0))
        seen = _witnesses(G, missing - trim)
        asked = thrust[np.arange(len(time)), seen.j]
        # The airflow loads the motors on the side that is raised.
        raised = np.maximum(np.einsum("ki,ik->k", leaned, G[1:3, seen.j]), 0)
        arm = seen.arm - const.AIRFLOW_TORQUE * count * raised
        agreed = seen.aligned & (seen.yaw > seen.arm / 3) & (asked > thrust.mean(axis=1))
        if from_start:
            agreed &= (seen.yaw > seen.arm / 2) & (seen.yaw < 2 * seen.arm)
            level = arm / (const.OFF_CENTRE * count + const.LEAST_LOST)
        else:
            agreed &= (seen.lift > seen.arm / 4) | (not rotors.felt)
            level = arm / const.LEAST_LOST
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
            if from_start and whole and np.median(lost[early]) < size / 2:
                continue
            error = np.hypot(
                scatter(lost[worst]),
                const.OFF_CENTRE * count / 2 if from_start else scatter(lost[early]),
            )
            share, sigma = _sized(size, error, float(np.median(thrust[worst, j])))
            first = int(chosen[begun[-1]]) if len(begun) and not from_start else 0
            stop = int(chosen[over[0]]) if len(over) > const.SHORTEST * SECOND else len(usable)
            yield Loss(
                j, first, stop, share, sigma, from_start=from_start, suspected=held.max() < 1
            )
