"""Whether the vehicle is flying, how near the ground it is, and what kind it seems to be."""

import math
from collections import deque

from trimtab.arrays import Floats
from trimtab.vehicle.live.intake import Intake
from trimtab.vehicle.live.signal import Signal
from trimtab.vehicle.navigation.noise import CLOSE, LONGEST_CLOSE
from trimtab.vehicle.phases import ALOFT, SHOCK, STILL, UNDER_WAY, UPSET, UPSET_WINGED

_LANDING = 0.6  # of the allowance for the ground, since most descents are not landings
_SINKING = 0.25  # m/s
_AWAY, _LIVELY, _RESTING = 1.0, 10.0, 5.0  # s of each that count
_SETTLING = 3.0  # s after a shock, an upset or a descent
_CRUISE, _CRUISING = 10.0, 5.0  # m/s, and s
_NOSE_DOWN, _NOSE_UP, _CRAB = -0.07, 0.3, 0.6  # sines of the angles between nose and track


class Phase:
    """The vehicle is `flying`, and last took off at `began`. It is `upset` during and just after a
    shock or a tumble, and `low`, up to 1, where the ground may disturb its sensors. Its `speed`
    over the ground and its rate of `sink` are as the sensors read them, with no filter."""

    def __init__(self) -> None:
        self.flying = self.upset = self.winged = False
        self.low, self.began, self.speed, self.sink = 1.0, -math.inf, 0.0, 0.0
        self._altimeter: Signal | None = None
        self._ground = 0.0
        self._heights: deque[tuple[float, float]] = deque(maxlen=8)
        self._rates: deque[list[float]] = deque(maxlen=10)
        self._truthful = False
        self._since: dict[str, float] = {}
        self._time, self._shaken, self._clear = 0.0, -math.inf, False

    def follow(self, time: float, intake: Intake, error: float) -> None:
        """By the autopilot's own account where it gives one, and otherwise by the motion.

        `error` is what the barometer is known to be wrong by.
        """
        self._time = time
        armed, landed = (_flag(intake, name) for name in ("armed", "landed"))
        velocity = intake.get("velocity")
        if velocity and time - velocity.time < _RESTING:
            self.speed = math.hypot(*velocity.steady())
        risen, self.sink = self._rise(intake, armed, error)
        lively = self._is_lively(intake)
        away = self._lasts("away", abs(risen) > ALOFT or self.speed > UNDER_WAY, _AWAY)
        hovers = self._lasts("lively", lively and armed == 1 and landed is None, _LIVELY)
        rests = self._lasts(
            "rest", not lively and self.speed < 1 and abs(self.sink) < 0.5, _RESTING
        )
        # Some autopilots leave the flag set throughout a flight.
        self._truthful = landed == 0 or (self._truthful and armed != 0)
        touched = landed == 1 and self._truthful
        was = self.flying
        if armed == 0 or touched or (rests and landed != 0):
            self.flying = False
        elif landed == 0 or (away and (lively or self.speed > UNDER_WAY)) or hovers:
            self.flying = True
        if was and not self.flying:
            self._altimeter, self._since = None, {}
        if self.flying and not was:
            self.began, self._clear = time, False
        self._clear |= risen > ALOFT
        rising = time - self.began < (CLOSE if self._clear else LONGEST_CLOSE)
        # A landing cannot be foreseen, so every descent near the ground is taken for one.
        near = -2 * ALOFT < risen < ALOFT
        landing = not self._lasts("aloft", not near or self.sink < _SINKING, _SETTLING)
        self.low = 1.0 if not self.flying or rising else _LANDING * landing

    def feel(self, attitude: Floats, velocity: Floats, peak: float) -> None:
        """Only a wing keeps up speed with its nose along its track, and not below it."""
        ahead, aside, below = (attitude.T @ velocity).tolist()
        along = _NOSE_DOWN * ahead < below < _NOSE_UP * ahead and abs(aside) < _CRAB * ahead
        cruises = self._lasts("cruise", along and self.speed > _CRUISE, _CRUISING)
        self.winged = cruises or (self.winged and self.speed > _CRUISE / 2)
        if peak > SHOCK or attitude[2, 2] < math.cos(UPSET_WINGED if self.winged else UPSET):
            self._shaken = self._time
        self.upset = self._time - self._shaken < _SETTLING

    def _rise(self, intake: Intake, armed: float | None, error: float) -> tuple[float, float]:
        """The height above where the vehicle last stood, and how fast it is falling."""
        signal = intake.get("baro") or intake.get("height")
        if signal is None:
            return 0.0, 0.0
        height = signal.steady()[0] - error
        if signal is not self._altimeter or armed == 0:
            self._altimeter, self._ground = signal, height
        self._heights.append((self._time, height))
        then, before = self._heights[0]
        climb = intake.get("climb")
        sink = -climb.steady()[0] if climb else (before - height) / max(self._time - then, 1.0)
        return height - self._ground, sink

    def _is_lively(self, intake: Intake) -> bool:
        """A vehicle that is held up by air is never still. With no gyro, it may be either."""
        gyro = intake.get("gyro")
        if gyro is None:
            return True
        self._rates.append(gyro.steady())
        return any(max(axis) - min(axis) > 2 * STILL for axis in zip(*self._rates, strict=True))

    def _lasts(self, name: str, holds: bool, seconds: float) -> bool:
        if not holds:
            self._since.pop(name, None)
            return False
        return self._time - self._since.setdefault(name, self._time) >= seconds


def _flag(intake: Intake, name: str) -> float | None:
    signal = intake.get(name)
    return float(signal.rows[-1][1] != 0) if signal else None
