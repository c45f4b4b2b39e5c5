"""Losses of thrust that come at once, or that take control away. `losses` gives the witnesses.

The failed motor's side drops while its command rises, and the frame yaws with its propeller. So
the attitude and the commands at 10 Hz are enough, and the motion alone can stand in for commands
that are absent or were cut after the mixer.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Flags, Floats, runs
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks.airframe.losses import Loss, curve_error, lost_thrust, sized, witnesses
from trimtab.vehicle.checks.airframe.rotors import Rotors
from trimtab.vehicle.checks.airframe.tracking import Tracking
from trimtab.vehicle.checks.departures import episodes
from trimtab.vehicle.endings import SECOND
from trimtab.vehicle.series import Series, moving_mean, scatter

_JOLT = round(const.JOLT_TIME * SECOND)  # in steps
_SOON = round(const.SETTLING / 2 * SECOND)  # in which a jolt's outcome shows


@dataclass(frozen=True, eq=False)
class _Onset:
    """The flight about step k, which is tried as an onset. At a take-off it is `grounded`: there is
    no trim to go by, and the ground hides the lift."""

    rotors: Rotors
    k: int

    @property
    def grounded(self) -> bool:
        return self.k < SECOND / 2

    @property
    def raised(self) -> Floats:
        """By how much (k,) each motor's thrust is asked to change."""
        thrust = self.rotors.thrust
        return np.asarray(thrust[self.k : self.k + 2 * _JOLT].mean(axis=0) - self.before(thrust))

    def before(self, values: Floats) -> Floats:
        return np.asarray(np.median(values[max(self.k - 2 * SECOND, 0) : max(self.k - 1, 1)], 0))

    def change(self, wrench: Floats, steps: int) -> Floats:
        """Over the next steps, from the trim, whose torques grow with the lift."""
        span, lift = slice(self.k, self.k + steps), self.rotors.given[:, 0]
        if self.grounded:
            return wrench[span]
        ratio = np.clip(lift[span, None] / max(float(self.before(lift)), 1e-9), 0, 2)
        return np.asarray(wrench[span] - self.before(wrench) * ratio ** np.array([0, 1, 1, 1]))

    def dips(self, steps: int) -> bool:
        """Whether the lift itself falls, as it does not with swapped outputs or on a contact."""
        lift = self.rotors.given[:, 0]
        dip = self.before(lift) - lift[self.k : self.k + steps].min()
        return not self.rotors.felt or self.grounded or bool(dip > const.LEAST_LOST / 2)

    def noise(self, wrench: Floats, j: int) -> float:
        return scatter(
            lost_thrust(self.rotors, wrench[max(self.k - 4 * SECOND, 0) : self.k + 1], j)
        )


def sudden_losses(rotors: Rotors, tracking: Tracking, usable: Flags) -> list[Loss]:
    found = list(_jolted(rotors, tracking, usable))
    return found or list(_pinned(rotors, tracking, usable))[:1]


def _jolted(rotors: Rotors, tracking: Tracking, usable: Flags) -> Iterator[Loss]:
    """Each step of a jolt is tried as the onset, and the motor that most of them name is taken."""
    if rotors.period > const.SLOWEST_COMMANDS:
        return
    time, rates, cuts = rotors.motion.time, rotors.rates[:, :2], _cuts(rotors)
    jolts = np.linalg.norm(rates[_JOLT:] - rates[:-_JOLT], axis=1) > const.JOLT
    # In a manoeuvre or a tumble the inertia is too uncertain.
    turning = np.linalg.norm(rates, axis=1)
    calm = (moving_mean(time, turning, 2.0, -1.0) < 2 * const.JOLT) & (
        turning < const.SPINNING * 2 / 3
    )
    calm[: SECOND // 2] = True  # It stood on the ground.
    torque = Series(time, rotors.missing[:, 1:3])
    moved = np.linalg.norm(torque.mean(time + 1, 1.0) - torque.mean(time - 1, 2.0), axis=1)
    lost = moving_mean(time, tracking.departed, _SOON / SECOND, _SOON / SECOND / 2) > 1e-9
    follows = lost | (moved > const.LEAST_LOST) | np.roll(cuts.any(axis=1), -SECOND)
    onsets = np.flatnonzero(jolts & (calm & usable & follows)[: len(jolts)] & usable[_JOLT:])
    tried = (_jolt(_Onset(rotors, k), tracking, cuts, lost=bool(lost[k])) for k in onsets.tolist())
    found = list(filter(None, tried))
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


def _jolt(onset: _Onset, tracking: Tracking, cuts: Flags, *, lost: bool) -> Loss | None:
    """`lost` says that control is lost soon after. If not, the loss must last."""
    rotors, k = onset.rotors, onset.k
    if not onset.dips(_JOLT + 1) or (onset.grounded and lost and rotors.G.shape[1] > 4):
        return None  # More than four motors are not turned over by one.
    if not (
        rotors.felt
        or onset.grounded
        or rotors.motion.height[k] > rotors.motion.height[-1] + const.CLEAR / 2
        or k < len(cuts) - 3 * SECOND
    ):
        return None  # Only the lift would tell it from a leg that catches the ground.
    for blind in (False, True) if rotors.commands else (True,):
        change = onset.change(-rotors.given if blind else rotors.missing, _SOON)
        if not (isolated := _isolated(onset, change, lost=lost)):
            continue
        j, arm = isolated
        if not blind:
            proved = _is_answered(onset, change, j, arm, lost=lost)
        elif rotors.commands:
            held = cuts[k + _JOLT + 1 : k + _JOLT + SECOND, j]
            cut = len(held) > _JOLT and held.mean() > const.MOSTLY
            # The mixer too can hold a motor low, but never below its idle.
            shares = rotors.commands.shares.at(rotors.motion.time[k + SECOND : k + 2 * SECOND])
            lasts = len(shares) and shares[:, j].max() < min(rotors.commands.stopped / 4, -1e-9)
            proved = bool(cut and onset.raised[j] < -const.LEAST_ANSWER and (lost or lasts))
        else:
            spun = np.abs(tracking.spin[k : k + _SOON]).max() > const.SPINNING / 2
            upset = spun or tracking.angle[k : k + _SOON].max() > const.LOST
            proved = bool(arm > const.LEAST_LOST / 2 and upset)
        if proved:
            loss = _measured(onset, j, blind=blind)
            return loss if loss.share + lost * loss.sigma > const.MOTOR_TOLERANCE else None
    return None


def _isolated(onset: _Onset, change: Floats, *, lost: bool) -> tuple[int, float] | None:
    """The motor on which the witnesses of a change in the wrench agree, and its loss."""
    rotors, k, G = onset.rotors, onset.k, onset.rotors.G
    seen = witnesses(G, change[: _JOLT + 1].mean(axis=0, keepdims=True))
    j, arm = int(seen.j[0]), float(seen.arm[0])
    yaw = max(seen.yaw[0], change[: 2 * _JOLT, 3].mean() * G[3, j])
    first, then = rotors.rates[[k, k + _JOLT], :2] @ G[1:3, j]
    # One that stalls at idle starts late, by when its side is already going down.
    asked = rotors.thrust[max(k - SECOND // 2, 0) : k + 1]
    idled = ((asked[:, j] < const.LEAST_ANSWER) & (asked.mean(axis=1) > 1 / 2)).any()
    dropped = then < first or (idled and lost and first < -const.TOPPLING)
    # The airflow changes the lift, so a strong torque and reaction can do without it.
    lift = max(seen.lift[0], min(arm, yaw) - const.LEAST_LOST)
    weak = lift > const.LEAST_LOST / 2 or not rotors.felt or onset.grounded
    return (j, arm) if seen.aligned[0] and dropped and weak and yaw > min(arm, 1.0) / 4 else None


def _is_answered(onset: _Onset, change: Floats, j: int, arm: float, *, lost: bool) -> bool:
    """Whether the controller raises that motor, against a loss that lasts or takes control away."""
    rotors = onset.rotors
    noise, later = onset.noise(rotors.missing, j), lost_thrust(rotors, change, j)
    lasts = (
        len(later) == _SOON
        and np.quantile(later, 1 / 4) > max(const.LEAST_LOST, 3 * noise)
        and (not rotors.felt or change[:, 0].mean() > later.mean() / 4)
    )
    answered = onset.raised[j] - onset.raised.mean() > const.LEAST_ANSWER
    if onset.grounded and lost:  # Outputs in the wrong order are the likelier, and raise two.
        raised = rotors.thrust[onset.k : onset.k + 2 * _JOLT].max(axis=0)
        answered &= np.delete(raised, j).max() < const.MOSTLY**2 * raised[j]
    return bool(answered and arm > max(const.LEAST_LOST, 2 * noise) and (lost or lasts))


def _pinned(rotors: Rotors, tracking: Tracking, usable: Flags) -> Iterator[Loss]:
    """Where no jolt shows, as in a slow log: the controller holds one motor at its limit against a
    side that stays down, and the frame spins with that motor's propeller."""
    if not rotors.commands:
        return
    asked = rotors.thrust @ rotors.G.T
    for first, stop in episodes(tracking.departed & usable, const.SETTLING):
        onset, span = (
            _Onset(rotors, max(first - 2 * _JOLT, 0)),
            slice(first, min(stop, first + 2 * _SOON)),
        )
        if span.stop - first < SECOND or onset.grounded or not onset.dips(SECOND):
            continue
        rates, torque = np.median(rotors.rates[span], axis=0), np.median(asked[span], axis=0)
        seen = witnesses(rotors.G, np.array([[*torque[:3], -rates[2]]]))
        j = int(seen.j[0])
        at_limit = np.median(rotors.thrust[span, j]) * rotors.hover > const.MOSTLY
        down = min(rates[:2] @ rotors.G[1:3, j], -tracking.error[first] @ rotors.G[1:3, j]) < 0
        # With outputs swapped it turns over and over, and hardly spins.
        spins = seen.yaw[0] > max(const.UNASKED_SPIN, np.hypot(*rates[:2]) * const.YAW_AGILITY)
        if seen.aligned[0] and seen.arm[0] > 2 * const.LEAST_LOST and at_limit and down and spins:
            yield _measured(replace(onset, k=max(first - _JOLT, 0)), j, blind=False)


def _measured(onset: _Onset, j: int, *, blind: bool) -> Loss:
    """With its size, which is surest once the jolt has passed, since that rests on the inertia."""
    rotors, k = onset.rotors, onset.k
    wrench = -rotors.given if blind else rotors.missing
    change = onset.change(wrench, len(wrench))
    lost, thrust = lost_thrust(rotors, change, j), rotors.thrust[k:, j]
    upright = rotors.motion.rate[k:] < const.SPINNING / 2
    settles = not blind and len(lost) >= _SOON and upright[:_SOON].all()
    span = slice(_SOON // 3, 2 * _SOON) if settles else slice(1, 2 * _JOLT)
    inertial = abs(float(lost_thrust(rotors, rotors.given[k:][span], j).mean()))
    asked = float(onset.before(rotors.thrust)[j] if blind else thrust[span].mean())
    error = np.hypot(onset.noise(wrench, j), inertial / 2)
    curve = curve_error(
        rotors, j, onset.before(rotors.thrust), rotors.thrust[k:][span].mean(axis=0)
    )
    size = float(lost[span].mean() if settles else lost[span].max())
    share, sigma = sized(size, error, asked, curve)
    cut = blind and rotors.commands is not None
    if cut:  # The command itself says how much.
        share, sigma = sized(
            asked - float(thrust[: 2 * SECOND].min()), const.MOTOR_NOISE, asked, 0.0
        )
    elif rotors.felt and not (blind or settles or onset.grounded):
        lift = change[span, 0]
        other, doubt = sized(
            float(lift.max()), float(lift.std()) + const.LEAST_LOST / 2, asked, curve
        )
        weight = sigma**2 / (sigma**2 + doubt**2) if other > 0 else 0.0
        share, sigma = share + weight * (other - share), sigma * (1 - weight) ** (1 / 2)
    # It has come back once the vehicle flies calmly with no torque missing.
    sound = (
        rotors.steady[k:] & upright & (thrust > const.MOSTLY if cut else lost < const.LEAST_LOST)
    )
    spells = (a for a, b in runs(sound) if b - a >= const.SETTLING * SECOND)
    stop = k + max(next(spells, len(lost)), 1)
    # With no lift to go by, one that comes back may have been a gust.
    doubtful = not (rotors.felt or cut) and stop < len(wrench)
    return Loss(j, k, stop, share, sigma, True, onset.grounded, cut, suspected=doubtful)
