"""The error-state inertial filter of `flight`, linearised along its own estimate."""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.window.detector import Detector
from trimtab.detection.window.spec import DetectorSpec
from trimtab.detection.window.workspace import DIVERGED, PREDICT, UPDATE
from trimtab.model.problem import Suspect
from trimtab.vehicle.live.alignment import FELT, TOLD, felt, told
from trimtab.vehicle.live.intake import Intake
from trimtab.vehicle.live.level import Roughness
from trimtab.vehicle.live.phase import Phase
from trimtab.vehicle.live.sensing import (
    BIASES,
    GPS_DELAY,
    HARD_IRON,
    MAG_DELAY,
    A,
    M,
    N,
    P,
    Sensing,
    V,
    aids_of,
)
from trimtab.vehicle.live.signal import Row
from trimtab.vehicle.live.sweep import coasting
from trimtab.vehicle.navigation.inertial import DOWN, Inertial
from trimtab.vehicle.navigation.model import STATE, STATES, SUSPECT, process_noise, transition
from trimtab.vehicle.navigation.noise import POOR, Conditions, errors_of
from trimtab.vehicle.navigation.rotations import euler_angles, exponential
from trimtab.vehicle.sources import AIDING, GRAVITY, INERTIAL, suspects_of

STEP = 0.2  # s
SHOWN = (*STATES[: V.stop], "roll", "pitch", "yaw")
UNITS = ("m",) * 3 + ("m/s",) * 3 + ("rad",) * 3

_LEVELS = 7  # The onsets reach back 40 to 80 s.
_LARGEST = {"accel": 2 * GRAVITY, "gyro": 2.0}  # errors that are looked for
_PATIENCE = {"accel": 2.5, "gyro": 16.0}  # s
_FASTEST = 30.0  # m/s: all that is known of the speed without GPS, which keeps the tilt in bounds
_CONVERGING = 10.0  # s after an alignment by gravity
# Rotors that are thrown about blow puffs of air at the barometer, which only hindsight tells from
# the start of a fault. They come from this acceleration on, in m/s², at so many m for each more.
_HARD, _PUFFS = 0.3 * GRAVITY, 0.8
_SHARED, _BARO = len(STATES), SUSPECT["baro"].start


def _suspects(intake: Intake) -> list[Suspect]:
    return [
        replace(one, limit=_LARGEST[name], patience=_PATIENCE[name], scalable=False)
        if name in INERTIAL
        else one
        for name, place in SUSPECT.items()
        for one in suspects_of(name, place.start % M, intake.label(name))
    ]


def _spec() -> DetectorSpec:
    mean, sigma, zero = np.zeros(N), np.empty(N), np.zeros((1, 1))
    sigma[P], sigma[V], sigma[A] = 30.0, (_FASTEST, _FASTEST, 5.0), TOLD
    mean[GPS_DELAY], sigma[GPS_DELAY], sigma[MAG_DELAY] = 0.15, 0.15, 0.08
    sigma[HARD_IRON] = 0.1
    at_rest = Conditions(zero, zero, zero, zero, zero, zero, zero, winged=False)
    aids = aids_of({name: Roughness(name) for name in AIDING})
    for name, drift in errors_of(coasting(0.0, STEP), aids, at_rest).drifts.items():
        sigma[STATE[name]] = drift.prior
    found = _suspects(Intake())
    depths = [INERTIAL.index(one.source) + 1 if one.role == "input" else 0 for one in found]
    noises, wraps = [one.noise for one in found], [0.0] * len(found)
    return DetectorSpec(
        mean, np.diag(sigma**2), found, noises, wraps, depths, STEP, _LEVELS, raw=False
    )


class Navigator:
    """Carries a `detector` along. The `attitude` is `aligned` while the IMU carries it."""

    def __init__(self, false_alarm: float) -> None:
        self.detector = Detector(_spec(), false_alarm)
        self._w, self._sensing = self.detector.w, Sensing(self.detector.w)
        self.attitude, self.aligned, self._settled = np.eye(3), False, -math.inf
        self._path = np.zeros(V.stop)
        self._lately: deque[tuple[float, float]] = deque(maxlen=5)
        self._guided = -math.inf  # the time of the latest velocity

    def restart(self, intake: Intake, time: float, *, keep: bool) -> None:
        """Go on from a tracker at its prior, and `keep` the attitude if none is being told."""
        self._sensing.restart()
        self.aligned &= keep and intake.get("attitude") is None
        self._guided = -math.inf
        self._w.sample[:] = np.nan
        self.detector.step(self._w, time, PREDICT)

    def label(self, intake: Intake) -> None:
        """Bring the suspects' instances up to date with those that have been heard."""
        now = self.detector.suspects
        if any(now[place.start].instance != intake.label(name) for name, place in SUSPECT.items()):
            self.detector.suspects = tuple(_suspects(intake))

    def is_settled(self, time: float) -> bool:
        return time >= self._settled

    def advance(
        self, imu: Inertial, rows: Mapping[str, Row], intake: Intake, phase: Phase, doubt: float
    ) -> int:
        """One step, with the aids' latest samples. `doubt` is a further error of the mean force."""
        w, start, dt = self._w, float(imu.time[0]), imu.step
        time, spread = start + dt, None
        if self.aligned:
            self.attitude = exponential(w.x[None, A])[0] @ self.attitude
        w.x[A] = w.point[A] = 0.0
        if not (imu.sound[0] and self.aligned):
            spread = self._align(imu, intake, time)
            imu, rows = coasting(start, dt), {k: row for k, row in rows.items() if k != "mag"}
        first, middle, last = imu.body(start + dt * np.array([0.0, 0.5, 1.0]))
        frame, sound = self.attitude @ first.T, float(imu.sound[0])
        body, self.attitude = frame @ middle, frame @ last
        gained = frame @ imu.gained(imu.time, imu.time + dt)[0]
        error = w.x[STATE["accel_bias"]] - w.point[N : N + 3]
        true = gained - sound * dt * body @ error
        moved = true + sound * dt * DOWN

        now = self._conditions(intake, phase, float(np.linalg.norm(moved)) / dt, imu)
        # The tilt and heading enter to first order only, so their squares count as noise.
        squares = w.P.diagonal()[A] @ [GRAVITY / 2, GRAVITY / 2, math.hypot(*moved[:2]) / dt]
        noise = np.sqrt(imu.force_noise**2 + doubt**2 + squares**2 / dt)
        errors = errors_of(replace(imu, force_noise=noise), aids_of(self._sensing.roughness), now)
        F = w.F
        F[:] = np.eye(*F.shape)
        F[:_SHARED, :_SHARED] = transition(dt, sound * body[None], true[None], errors)[0]
        w.Q[:_SHARED, :_SHARED] = process_noise(dt, body[None], np.zeros((1, 3)), errors)[0]
        F[: A.stop, N:-1] = -F[: A.stop, BIASES]
        F[V, -1] = gained + sound * dt * DOWN
        F[P, -1] = F[V, -1] * dt / 2
        if spread is not None:
            F[A], w.Q[A, A] = 0.0, np.diag(spread**2)
        w.R[:] = np.diag(np.hstack([errors.white[name][0] for name in AIDING]) ** 2)
        if not phase.winged:
            # Vibration adds to the length of each step's acceleration, but throws nothing about.
            thrown = math.sqrt(max(now.acceleration.item() ** 2 - (imu.force_noise**2).sum(), 0.0))
            w.R[_BARO, _BARO] += (_PUFFS * max(thrown - _HARD, 0.0)) ** 2

        ahead = F @ w.point
        self._path += ahead[: V.stop] - w.x[: V.stop]
        self._sensing.lay(rows, ahead, now, imu, frame)
        w.sample[M:] = np.hstack([imu.force[0], imu.rate[0]]) if sound else np.nan
        result: int = self.detector.step(w, time, PREDICT + UPDATE)
        self._sensing.learn(rows, time, self._path)
        self._guided = time if "velocity" in rows else self._guided
        if time - self._guided > _CONVERGING:
            for axis in range(V.start, V.start + 2):
                self.detector.constrain(axis, _FASTEST**2 / min(dt, 1.0))
        # A wrong correction can turn the estimate over, and no test runs in what seems a tumble.
        astray = phase.upset and abs(w.x[V.stop - 1]) > _FASTEST + abs(phase.sink)
        return DIVERGED if astray else result

    def estimate(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the states that are `SHOWN`."""
        w = self._w
        attitude = exponential(w.x[None, A]) @ self.attitude
        roll, pitch, yaw = (float(one[0]) for one in euler_angles(attitude))
        c, s, level = math.cos(yaw), math.sin(yaw), max(math.cos(pitch), 1e-6)
        lean, slopes = math.sin(pitch) / level, np.eye(A.stop)
        slopes[A, A] = [[c / level, s / level, 0], [-s, c, 0], [c * lean, s * lean, 1]]
        mean = np.append(w.x[: V.stop], [roll, pitch, yaw])
        return mean, slopes @ w.P[: A.stop, : A.stop] @ slopes.T

    def _align(self, imu: Inertial, intake: Intake, time: float) -> Floats:
        """Take the attitude at this time from elsewhere, and return its deviations."""
        given, self.aligned = told(intake, imu, time), bool(imu.sound[0])
        if given is not None:
            self.attitude = given
            return TOLD
        mag = intake.get("mag")
        if not self.aligned or mag is None:
            self.aligned = False
            return np.ones(3)
        self.attitude, self._settled = felt(mag.steady(), imu, time), time + _CONVERGING
        return FELT

    def _conditions(
        self, intake: Intake, phase: Phase, acceleration: float, imu: Inertial
    ) -> Conditions:
        self._lately.append((acceleration, float(np.linalg.norm(imu.rate))))
        pushed, turning = np.maximum(np.mean(self._lately, axis=0), self._lately[-1]).tolist()
        climb, accuracy = intake.get("climb"), intake.get("speed_accuracy")
        values = (
            phase.speed,
            abs(climb.steady()[0]) if climb else 0.0,
            -self._w.x[P.stop - 1],
            pushed,
            turning,
            phase.low,
            min(accuracy.rows[-1][1], POOR) if accuracy else 0.0,
        )
        return Conditions(*np.array(values)[:, None, None], winged=phase.winged)  # type: ignore[misc]
