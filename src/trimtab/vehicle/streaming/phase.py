"""Which flight the vehicle is in, carried from one horizon to the next.

The autopilot's flags tell of a take-off at once. The motion tells of it a few seconds later, and
also where there are no flags.
"""

import math
from dataclasses import replace

from trimtab.vehicle import constants as const
from trimtab.vehicle.phases import Flight, find_flights
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.streaming.history import History

# Seconds for which a flight that is over is still reviewed. Later horizons only hold less of it.
_AFTERMATH = const.SHORTEST + const.SETTLING


class Phase:
    """`flight` is the present one as the last review found it. `disarmed` is by the flags."""

    def __init__(self, history: History) -> None:
        self._history = history
        self.flight: Flight | None = None
        self.disarmed = self._flagged_down = False
        self._began = 0.0
        # By the flags: when it was last in the air, and last stood between two flights.
        self._aloft = self._stood = -math.inf

    def begin(self, time: float) -> None:
        self.flight, self._began = None, time

    def follow_flags(self, start: float, time: float) -> tuple[bool, bool]:
        """Whether the vehicle takes off in this step, and whether it lands."""
        armed, landed = (self._history.latest(name)[1:] for name in ("armed", "landed"))
        self.disarmed = armed == [0.0]
        self._flagged_down = self.disarmed or landed == [1.0]
        if self.disarmed or landed != [0.0]:
            return False, self._aloft == start
        # An autopilot can take a calm hover for a landing.
        stay = const.SHORTEST if self._was_flying(time) else const.GROUND_EFFECT
        takes_off = start - self._aloft > stay
        if takes_off and self._aloft > -math.inf:
            self._stood = start
        self._aloft = time
        return takes_off, False

    def locate(self, recording: Recording, time: float) -> tuple[Flight | None, bool]:
        """The flight that is under way or just over, and whether it is a new one."""
        known = self.flight
        *_, flight = None, *find_flights(recording, known.ground if known else math.inf)
        if flight is None or flight.last < max(self._began, time - _AFTERMATH):
            return None, False
        if flight.start < self._stood - const.SHORTEST and self._stood < flight.end - 1:
            # The motion does not show the stop that the flags do.
            flight = replace(flight, start=self._stood, take_off=self._stood, since=self._stood)
        if not known or flight.start >= known.last + const.GROUND_EFFECT:
            return flight, flight.start > self._began + const.SETTLING
        # While the take-off is in sight, each review places it better than the last.
        if known.take_off < time - const.HORIZON + const.SETTLING:
            flight = replace(flight, take_off=known.take_off, ground=known.ground)
        return flight, False

    def is_parked(self, time: float) -> bool:
        """Whether it is on the ground by the flags and by its motion."""
        return self._flagged_down and not self._was_flying(time)

    def is_wrecked(self, time: float) -> bool:
        struck = self.flight is not None and self.flight.impact is not None
        return struck and not self._was_flying(time)

    def is_aloft(self, time: float) -> bool:
        """Whether nothing says that it is down."""
        whole = self.flight is not None and self.flight.impact is None
        return whole and self._was_flying(time) and not self._flagged_down

    def has_landed(self, time: float) -> bool:
        """Beyond doubt: a horizon that ends as the throttle is closed looks like a landing too."""
        if self.flight is None or not self.flight.landed:
            return False
        return not self._was_flying(time) or self.flight.start < self._aloft < time

    def _was_flying(self, time: float) -> bool:
        return self.flight is not None and self.flight.last > time - const.SETTLING
