"""The navigation model as an extended Kalman filter, one step at a time.

It is linearised about its own attitude, into which the estimated error is reset at each step. A
windowed GLR test takes the sensors' errors out of the estimate. That test names no fault: it only
tells the driver when the checks are worth running.
"""

import math
from collections import deque
from collections.abc import Collection
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.window.detector import Detector
from trimtab.detection.window.isolation import Isolator
from trimtab.detection.window.spec import DetectorSpec
from trimtab.detection.window.workspace import DIVERGED, INFINITE, PREDICT, UPDATE
from trimtab.model.problem import Suspect
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation import model
from trimtab.vehicle.navigation.inertial import Inertial, first_alignment, integrate
from trimtab.vehicle.navigation.levels import Levels, measure
from trimtab.vehicle.navigation.model import BIASES, ROWS, STATE, SUSPECT, A, P, V
from trimtab.vehicle.navigation.noise import Conditions, sensor_errors
from trimtab.vehicle.navigation.rotations import euler_angles, exponential, matrices_of
from trimtab.vehicle.recording import SIGNALS, Recording, no_samples, signal_of, travelled
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import AIDING, GRAVITY, GROUPS, INERTIAL
from trimtab.vehicle.streaming.history import History

SHOWN = (*model.STATES[: V.stop], "roll", "pitch", "yaw")
UNITS = model.UNITS[: A.stop]

_N = len(model.STATES)
_READ = (*GROUPS, "speed_accuracy", "clipped")
_LARGEST = {"accel": 2 * GRAVITY, "gyro": 2.0}  # errors that are looked for


def _unmeasured() -> Levels:
    """Half of each ceiling, and for the IMU its tolerance."""
    shares = dict.fromkeys(AIDING, const.NOISE_CEILING / 2) | dict.fromkeys(INERTIAL, 1.0)
    levels = {
        name: np.full((1, len(group.channels)), shares[name] * group.tolerance)
        for name, group in GROUPS.items()
    }
    return Levels(levels, levels, dict.fromkeys(AIDING, 0.0))


def _spec() -> DetectorSpec:
    at_rest = Conditions._make([*np.zeros((len(Conditions._fields) - 1, 1, 1)), False])
    errors = sensor_errors(_unmeasured(), at_rest, np.ones(1, dtype=bool), const.STEP)
    suspects = [
        replace(one, limit=_LARGEST[one.source], scalable=False) if one.role == "input" else one
        for one in model.suspects(lambda _: None)
    ]
    depths = [INERTIAL.index(one.source) + 1 if one.role == "input" else 0 for one in suspects]
    prior = np.zeros(_N), np.diag(model.prior_deviations(errors) ** 2)
    noises, wraps = [one.noise for one in suspects], [0.0] * len(suspects)
    return DetectorSpec(
        *prior, suspects, noises, wraps, depths, const.STEP, const.ONSET_LEVELS, raw=False
    )


class NavigationFilter:
    """`firsts` is the instance of each stream that it reads. `recent` holds each signal's last
    second of samples, and `imu` the latest step if the IMU carried the attitude through it."""

    def __init__(self, false_alarm: float) -> None:
        self.detector = Detector(_spec(), false_alarm)
        self.firsts: dict[str, int] = {}
        self.recent: dict[str, Series] = {}
        self.imu: Inertial | None = None
        self._attitude, self._winged = np.eye(3), False
        self.restart(0.0)

    def restart(self, time: float) -> None:
        """Go back to the prior, with the origin here."""
        detector = self.detector
        detector.restart()
        self._isolator, self._levels, self.imu = Isolator(detector), _unmeasured(), None
        self._used, self._began = dict.fromkeys(AIDING, -math.inf), time
        self._zeros: dict[str, Floats] = {}
        self._fix = self._field = None
        self._place, self._velocity = np.zeros(2), np.zeros(3)
        self._lately: deque[tuple[float, float]] = deque(maxlen=round(1 / const.STEP))
        detector.w.sample[:], detector.w.H[:] = np.nan, 0.0
        detector.step(detector.w, time, PREDICT)

    def calibrate(self, recording: Recording) -> None:
        """Take up the instances, delays and latest levels of noise that the recording shows."""
        self.firsts = {SIGNALS[name].stream: recording.first(name) for name in GROUPS}
        self._winged = recording.winged
        labelled = zip(self.detector.suspects, model.suspects(recording.label), strict=True)
        self.detector.suspects = tuple(replace(one, instance=new.instance) for one, new in labelled)
        time = np.arange(max(recording.clock[0], self._began), recording.clock[-1], const.STEP)
        if len(time) > const.FEWEST:
            inertial = integrate(recording["accel"], recording["gyro"], time, const.STEP)
            levels, _ = measure(recording, inertial, first_alignment(recording, inertial))
            white, walk = (
                {
                    name: np.median(one[-3 * const.FEWEST :], 0, keepdims=True)
                    for name, one in part.items()
                }
                for part in levels[:2]
            )
            self._levels = Levels(white, walk, levels.delay)

    def advance(self, history: History, start: float, end: float, unfit: Collection[str]) -> bool:
        """One step, without the `unfit` sources. Returns False if the state has been lost."""
        w, dt = self.detector.w, end - start
        self._read(history, start - 1.0)
        usable = {
            name: no_samples(name) if group.source in unfit else self.recent[name]
            for name, group in GROUPS.items()
        }
        inertial = integrate(usable["accel"], usable["gyro"], np.array([start]), dt)
        carried = self.imu is not None and bool(inertial.covered[0])
        self._attitude = exponential(w.x[None, A])[0] @ self._attitude
        w.x[A] = w.point[A] = 0.0
        first, last = inertial.body(np.array([start, end]))
        alignment = (self._attitude @ first.T)[None]
        if carried:
            self._attitude, self.imu = alignment[0] @ last, inertial
        else:
            self._align(history, inertial)
            inertial = replace(inertial, covered=np.zeros(1, dtype=bool))

        now = self._conditions(inertial, alignment, usable)
        errors = sensor_errors(self._with_shocks(usable, start), now, inertial.covered, dt)
        force_error = w.x[STATE["accel_bias"]] - w.point[_N : _N + 3]
        (w.F[:, :_N],), (w.Q[:],), (w.F[:, -1],) = model.dynamics(
            inertial, alignment, errors, force_error
        )
        w.F[: A.stop, _N:-1] = -w.F[: A.stop, BIASES]
        # The attitude error enters to first order only, so its square counts as noise.
        squares = w.P.diagonal()[A] @ [GRAVITY / 2, GRAVITY / 2, now.acceleration.item()]
        w.Q[V, V] += squares**2 * dt * np.eye(3) * carried
        if not carried:
            w.F[A], w.Q[A, A] = 0.0, self.detector.spec.P0[A, A]
        w.R[:] = np.diag(np.hstack([errors.white[name][0] for name in AIDING]) ** 2)
        self._observe(usable, inertial, alignment, now)
        w.sample[ROWS:] = np.append(inertial.force, inertial.rate) if carried else np.nan
        result = self.detector.step(w, end, PREDICT + UPDATE)
        if result in (DIVERGED, INFINITE):
            return False
        if end - self._used["velocity"] > const.TREND:
            # With no GPS, a bound on the speed is what keeps the tilt in bounds.
            for axis in range(V.start, V.start + 2):
                self.detector.constrain(axis, const.SPEED_PRIOR**2 / min(dt, 1.0))
        if result:
            with np.errstate(all="ignore"):  # Some hypotheses have no information yet.
                self._isolator.review(())
        # A wrong correction can turn the estimate over, and it then falls at twice gravity.
        return bool(
            abs(w.x[V.stop - 1]) < const.SPEED_PRIOR + abs(self._velocity[2]) or not carried
        )

    def corrected(self) -> list[Suspect]:
        """The suspects out of which it is taking an error beyond tolerance."""
        pairs = zip(self.detector.suspects, self.detector.w.suspects["fault"], strict=True)
        return [suspect for suspect, error in pairs if abs(error) > suspect.tolerance]

    def estimate(self) -> tuple[Floats, Floats]:
        """The mean and covariance of the states that are `SHOWN`."""
        w = self.detector.w
        attitude = exponential(w.x[None, A]) @ self._attitude
        roll, pitch, yaw = (float(one[0]) for one in euler_angles(attitude))
        c, s, level = math.cos(yaw), math.sin(yaw), math.cos(pitch)
        lean, slopes = math.tan(pitch), np.eye(A.stop)
        slopes[A, A] = [[c / level, s / level, 0], [-s, c, 0], [c * lean, s * lean, 1]]
        mean = np.append(w.x[: V.stop], [roll, pitch, yaw])
        return mean, slopes @ w.P[: A.stop, : A.stop] @ slopes.T

    def _read(self, history: History, start: float) -> None:
        streams = {}
        for name in _READ:
            stream = SIGNALS[name].stream
            if stream not in streams:
                instance = self.firsts.get(stream, min(history.instances(stream), default=0))
                streams[stream] = history.stream(stream, instance, start)
            self.recent[name] = signal_of(name, streams[stream])

    def _align(self, history: History, inertial: Inertial) -> None:
        """Take the attitude from the autopilot, or else from gravity and the compass."""
        end, self.imu = inertial.time + inertial.step, None
        if inertial.covered[0]:
            recording = history.recording(end[0] - 2, 0, {})
            if len(recording["attitude"]) or len(recording["mag"]):
                alignment = first_alignment(recording, inertial)
                self._attitude, self.imu = (alignment @ inertial.body(end))[0], inertial
        elif (logged := np.array([history.latest("attitude")[1:]])).any():
            self._attitude = matrices_of(logged)[0] if np.isfinite(logged).all() else self._attitude

    def _with_shocks(self, usable: dict[str, Series], start: float) -> Levels:
        """The IMU's noise is at least half of what this step's own roughness would give.

        A clipped step tells little more than no IMU does.
        """
        white = dict(self._levels.white)
        for name in INERTIAL:
            bent = usable[name].between(start - const.STEP, np.inf).curvature().values
            own = np.sqrt((bent * bent).sum(axis=0)) / max(len(bent), 1)
            white[name] = np.maximum(white[name], own / 2)
        if self.recent["clipped"].between(start, np.inf).values.any():
            white["accel"] = np.hypot(white["accel"], const.MANOEUVRE)
        return self._levels._replace(white=white)

    def _conditions(
        self, inertial: Inertial, alignment: Floats, usable: dict[str, Series]
    ) -> Conditions:
        change = inertial.velocity_change(alignment) / inertial.step
        self._lately.append((math.hypot(*change[0]), math.hypot(*inertial.rate[0])))
        acceleration, turning = np.maximum(np.mean(self._lately, axis=0), self._lately[-1])
        for name, axes in (("velocity", slice(2)), ("climb", slice(2, 3))):
            if len(usable[name]):
                self._velocity[axes] = usable[name].values[-1]
        accuracy, height = self.recent["speed_accuracy"].values, -self.detector.w.x[P.stop - 1]
        values = (
            math.hypot(*self._velocity[:2]),
            abs(self._velocity[2]),
            height,
            acceleration,
            turning,
            inertial.time[0] < self._began + const.SHORTEST,
            accuracy[-1, 0] if len(accuracy) else 0.0,
        )
        return Conditions._make([*np.array(values)[:, None, None], self._winged])

    def _observe(
        self, usable: dict[str, Series], inertial: Inertial, alignment: Floats, now: Conditions
    ) -> None:
        """Lay out each aid's latest sample, if it is new."""
        w, end = self.detector.w, inertial.time + inertial.step
        readings, offsets = {}, {}
        # The compass cannot be predicted without the attitude.
        for name in (one for one in AIDING if one != "mag" or inertial.covered[0]):
            series = usable[name].between(np.nextafter(self._used[name], np.inf), end[0])
            if len(series):
                self._used[name], readings[name] = series.time[-1], series.values[-1]
                offsets[name] = series.time[-1] - self._levels.delay[name] - end
        if "position" in readings:
            fixes = [readings["position"] if self._fix is None else self._fix, readings["position"]]
            self._fix, self._place = fixes[1], self._place + travelled(np.array(fixes))[1]
            readings["position"] = self._place
        if "mag" in readings and self._field is None:
            # The Jacobian keeps to the first field, or its changes would seem to show the heading.
            self._field = (alignment @ inertial.body(end + offsets["mag"]))[0] @ readings["mag"]
        field = np.zeros(3) if self._field is None else self._field
        nominal = model.Nominal(end, inertial, alignment, inertial.covered, now, field)
        (H,), (known,) = model.observation(nominal, offsets)
        w.sample[:ROWS] = np.nan
        for name, reading in readings.items():
            rows = SUSPECT[name]
            w.H[rows] = np.column_stack([H[rows], -H[rows, BIASES], known[rows]])
            if GROUPS[name].unit == "m" and name not in self._zeros:
                # Each counts from where the filter was when it was first read.
                self._zeros[name] = reading - H[rows] @ w.F @ w.point
            w.sample[rows] = reading - self._zeros.get(name, 0.0)
