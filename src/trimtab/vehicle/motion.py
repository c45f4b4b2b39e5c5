"""A vehicle's motion by several witnesses, from running medians and means, with no filter.

Whether it flew and how it came down must be told from logs whose sensors have failed, so nothing
here rests on one of them.
"""

from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.vehicle import constants as const
from trimtab.vehicle.commands import commands_of
from trimtab.vehicle.navigation.rotations import matrices_of
from trimtab.vehicle.recording import Recording, once
from trimtab.vehicle.series import Series, moving_mean
from trimtab.vehicle.sources import GRAVITY


@dataclass(frozen=True, eq=False)
class Motion:
    """Each (N,), at `time`. What the log does not show is zero, or None where it may be."""

    time: Floats
    height: Floats  # m, on the altimeter
    sink: Floats  # m/s
    gps_sink: Floats  # m/s, by the receiver alone
    braking: Floats  # m/s², upward
    speed: Floats  # m/s, over the ground
    rocking: Floats  # rad/s, the root mean square of the changes in the body's rates
    rate: Floats  # rad/s
    tilt: Floats  # degrees from upright
    lean: Floats  # (N, 2), the sines of roll and pitch
    blow: Floats  # m/s², the largest specific force in each step that vibration does not explain
    power: Floats | None  # the lifting motors' mean command, from 0 to 1
    armed: Flags
    flagged: Flags | None  # in the air, in the autopilot's opinion

    @property
    def idle(self) -> Flags:
        """Where the motors give too little to steer by, beside their usual power."""
        if self.power is None:
            return np.zeros(len(self.time), bool)
        return np.asarray(self.power < np.median(self.power) / 3)

    def between(self, start: float, end: float) -> "Motion":
        span = slice(self.time.searchsorted(start - 1e-6), self.time.searchsorted(end + 1e-6))
        parts = {name: one[span] for name, one in vars(self).items() if one is not None}
        return replace(self, **parts)


@once
def body_rates(recording: Recording) -> Series:
    """From the gyro, the autopilot's own rates or the attitude, whichever is logged fast enough."""
    attitude = recording["attitude"]
    for name in ("gyro", "rates"):
        if recording[name].period < max(const.SLOWEST_IMU, attitude.period / const.MOSTLY):
            return recording[name]
    # ω Δt = 2 vec(q*ₖ qₖ₊₁), to first order.
    (w, v), (w1, v1) = ((q[:, :1], q[:, 1:]) for q in (attitude.values[:-1], attitude.values[1:]))
    step = np.diff(attitude.time)
    turned = 2 * (w * v1 - w1 * v - np.cross(v, v1))
    return Series(
        attitude.time[1:] - step / 2, turned / np.maximum(step, attitude.period / 2)[:, None]
    )


def on_rotors(recording: Recording, motion: Motion) -> Flags:
    """Where no wing shares the load."""
    if not recording.winged:
        return np.ones(len(motion.time), bool)
    time, airspeed = motion.time, recording["airspeed"]
    speed = airspeed.median().at(time)[:, 0] if len(airspeed) else motion.speed
    hovering = recording["hovering"].held(time, 1.0) > recording["transition"].held(time, 0.0)
    return np.asarray(
        hovering & (speed < const.CRUISE + const.UNDER_WAY) & (recording.vehicle == "vtol")
    )


@once
def motions_of(recording: Recording) -> list[Motion]:
    """One for each stretch between the long pauses in its records."""
    clock = recording.clock
    pieces = np.split(clock, np.flatnonzero(np.diff(clock) > const.LONGEST_PAUSE) + 1)
    return [
        _motion(recording, np.arange(piece[0], piece[-1], const.FINE_STEP))
        for piece in pieces
        if len(piece) and piece[-1] - piece[0] > const.SETTLING
    ]


def _motion(recording: Recording, time: Floats) -> Motion:
    rates = body_rates(recording)
    quick = rates.trend_free(time, 2 * const.STEP, const.SETTLING)
    rate = np.linalg.norm(rates.mean(time, const.FINE_STEP), axis=1)
    # The trend is free of a gyro's bias, and the rate itself of the trend's smearing.
    squares = np.minimum((quick**2).sum(axis=1), rate**2)[:, None]
    rocking = np.sqrt(np.abs(Series(time, squares).mean(time, 1 / 2)))
    power, armed = _power(recording, time), _armed(recording, time)
    landed = recording["landed"]
    flagged = landed.held(time, 1.0) == 0 if len(landed) else None
    if power is not None:
        off = ~armed | (power < max(const.LEAST_POWER, power.max() / 4))
    else:
        off = ~armed if flagged is None else ~(armed & flagged)
    height, sink = _vertical(recording, time, off & (rocking[:, 0] < const.STILL) & (rate > 0))
    velocity, accel = recording["velocity"], recording["accel"]
    # A lost receiver's last speed stands until a blow or the disarming.
    blow, steps = _blows(accel, time), np.arange(len(time))
    fix, stop = (
        np.maximum.accumulate(np.where(one, steps, -1))
        for one in (velocity.covers(time), (blow > 2 * const.BLOW) | ~armed)
    )
    fixed = (fix >= stop) | (steps - fix < 2 / const.FINE_STEP)
    tilt, lean = _tilt(recording, time)
    upward = -accel.mean(time, const.FINE_STEP)[:, 2] * np.cos(np.radians(tilt))
    return Motion(
        time=time,
        height=height,
        sink=sink,
        gps_sink=-recording["climb"].at(time)[:, 0] * fixed,
        braking=upward - np.median(upward),
        speed=np.linalg.norm(velocity.median().at(time), axis=1) * fixed,
        rocking=rocking[:, 0],
        rate=rate,
        tilt=tilt,
        lean=lean,
        blow=blow,
        power=power,
        armed=armed,
        flagged=flagged,
    )


def _armed(recording: Recording, time: Floats) -> Flags:
    armed = recording["armed"]
    # A log that begins in flight may record only the disarming.
    began_armed = not len(armed) or (
        armed.time[0] > time[0] + const.SHORTEST and armed.values[0, 0] == 0
    )
    return armed.held(time, float(began_armed)) > 0


def _power(recording: Recording, time: Floats) -> Floats | None:
    if commands := commands_of(recording):
        shares = commands.shares
        collective = Series(shares.time, np.maximum(shares.values, 0).mean(axis=1, keepdims=True))
    elif recording.vehicle == "multirotor" and recording["thrust_demand"].values.any():
        collective = recording["thrust_demand"]
    else:
        return None
    return collective.mean(time, 1 / 2)[:, 0]


def _vertical(recording: Recording, time: Floats, resting: Flags) -> tuple[Floats, Floats]:
    """The height, and the median of the witnesses' rates of descent.

    One that moves while the vehicle is `resting` is passed over. The autopilot's estimate follows
    the barometer, and so is passed over with it.
    """

    def slope(height: Series) -> Floats:
        return np.asarray((height.at(time - 1 / 2) - height.at(time + 1 / 2))[:, 0])

    def is_sound(sink: Floats) -> bool:
        return resting.sum() * const.FINE_STEP < const.SETTLING or bool(
            np.median(np.abs(moving_mean(time, sink, const.SETTLING)[resting])) < const.GENTLE / 2
        )

    heights = [recording[name].median() for name in ("baro", "height") if len(recording[name])]
    sound = [one for one in heights if is_sound(slope(one))]
    sinks = [slope(one) for one in sound[:1]]
    if len(recording["climb"]):
        later = time + const.STEP  # Receivers lag.
        sinks.append(
            -recording["climb"].at(later)[:, 0] * (later < recording["climb"].time[-1] + 2)
        )
    if len(recording["climb_estimate"]) and sound[:1] == heights[:1]:
        sinks.append(-recording["climb_estimate"].at(time)[:, 0])
    if not heights:
        sound = [recording["height_estimate"]]
    nothing = np.zeros(len(time))
    height = sound[0].at(time)[:, 0] if sound else nothing
    # With a zero for each witness that is missing, the median of two is the more modest.
    return height, sinks[0] if len(sinks) == 1 else np.median([*sinks, *[nothing] * 3][:3], axis=0)


def _tilt(recording: Recording, time: Floats) -> tuple[Floats, Floats]:
    """By the attitude, but by the accelerometer where that reads a steady g on its side or back:
    an estimate is often lost in a crash."""
    tailsitter = recording.info.get("subtype") == "tailsitter"
    up = np.array(
        [1, 0, 0] if tailsitter and recording.info.get("autopilot") != "px4" else [0, 0, -1]
    )
    force = recording["accel"].mean(time, 1.0)
    size = np.linalg.norm(force, axis=1)
    level = felt = np.where(size > 0, force @ up / np.where(size > 0, size, 1), 1.0)
    lean = np.zeros((len(time), 2))
    if len(recording["attitude"]):
        down = matrices_of(recording["attitude"].at(time))[:, 2]
        level, lean = -down @ up, down[:, [1, 0]] * [1, -1]
        later = recording["accel"].mean(time + 1 / 2, 1.0)
        steady = np.abs(size - GRAVITY) + np.linalg.norm(later - force, axis=1) < GRAVITY / 4
        level = np.where(
            steady & (felt < np.minimum(level, 1 / 2)) & (not recording.winged), felt, level
        )
    return np.degrees(np.arccos(np.clip(level, -1, 1))), lean


def _blows(accel: Series, time: Floats) -> Floats:
    peaks, inside = np.zeros(len(time)), accel.between(time[0], time[-1])
    steps = np.searchsorted(time, inside.time)
    firsts = np.flatnonzero(np.diff(steps, prepend=-1))
    if len(firsts):
        squares = np.einsum("ij,ij->i", inside.values, inside.values)
        peaks[steps[firsts]] = np.sqrt(np.maximum.reduceat(squares, firsts))
    series = Series(time, peaks[:, None])
    usual = [
        series.median(back).at(time - back / 2 - const.STEP) for back in (1 / 2, const.SETTLING)
    ]
    return np.where(peaks > 2 * np.max(usual, axis=0)[:, 0], peaks, 0.0)
