"""The time, from stamps that come a little out of order and are now and then quite wrong."""

import math
from typing import Literal

_PAUSE = 1.2  # s without a record from any sensor
_LEAP = 3.0  # s
_STRAYS = 20  # records in a row from the past, which mean that the clock has started again


class Clock:
    """`now` is the latest stamp that is believed, and `alive` the time without the pauses."""

    def __init__(self) -> None:
        self.began = self.now = self._ahead = -math.inf
        self.alive, self._behind = 0.0, 0

    def take(self, time: float) -> Literal["timely", "stray", "restarted"]:
        """For a sensor's record. A leap ahead is believed once a second stamp bears it out."""
        gap = time - self.now
        if gap < -_LEAP:
            self._behind += 1
            return "restarted" if self._behind >= _STRAYS else "stray"
        self._behind = 0
        if _LEAP < gap < math.inf and not 0 < abs(time - self._ahead) <= _LEAP:
            self._ahead = time
            return "stray"
        if gap > 0:
            self.began = self.began if gap < math.inf else time
            self.now, self.alive = time, self.alive + (gap if gap < _PAUSE else 0.0)
        return "timely"
