"""Following an aircraft through its autopilot's records."""

from collections.abc import Mapping

import numpy as np

from trimtab.diagnosis.results import Finding, NotChecked
from trimtab.flight.sources import SOURCES
from trimtab.live.results import Status


class FlightFollower:
    """Accepts records, and says that it checks nothing yet."""

    states: tuple[str, ...] = ()
    units: tuple[str, ...] = ()

    def __init__(self, false_alarm: float) -> None:
        self._false_alarm = false_alarm

    def restart(self) -> None:
        pass

    def findings(self) -> tuple[Finding, ...]:
        return ()

    def checked(self) -> tuple[str, ...]:
        return ()

    def not_checked(self) -> tuple[NotChecked, ...]:
        return tuple(NotChecked(one, "the live flight model is not built yet") for one in SOURCES)

    def record(
        self, stream: str, instance: int, time: float, values: Mapping[str, float]
    ) -> Status:
        return Status(time, np.empty(0), np.empty((0, 0)), {})
