"""Which sources the records allow to be checked, and why the others are not."""

import math
from collections.abc import Iterable

from trimtab.detection.results import NotChecked
from trimtab.vehicle.live.intake import Intake
from trimtab.vehicle.navigation.inertial import SLOWEST
from trimtab.vehicle.sources import GROUPS, INERTIAL, NAMES, SOURCES


class Coverage:
    """`streams` are those that have had a record, and `checked` the keys of `Status.health`."""

    def __init__(self) -> None:
        self.streams: set[str] = set()
        self.checked: dict[str, None] = {}
        self.reasons = dict.fromkeys(NAMES, "no flight has been seen")

    def not_checked(self) -> tuple[NotChecked, ...]:
        checked = {key.partition("[")[0] for key in self.checked}
        return tuple(NotChecked(*pair) for pair in self.reasons.items() if pair[0] not in checked)

    def add(self, keys: Iterable[str]) -> None:
        self.checked |= dict.fromkeys(keys)

    def possible(self, intake: Intake, since: float, *, carried: bool) -> list[str]:
        """The sources that can be checked in a step, which the IMU may have `carried`."""
        has = {
            group.source
            for name, group in GROUPS.items()
            if (signal := intake.get(name)) and signal.time > since
        }
        witnessed = {
            "accel": carried and bool(has & {"gps", "baro"}),
            "gyro": carried and bool(has & {"gps", "mag"}),
            "baro": carried or "gps" in has,
            "gps": True,  # Its position and its velocity bear witness to each other.
            "mag": carried,
        }
        found = [source for source in SOURCES if source in has and witnessed[source]]
        for source in set(SOURCES) - set(found):
            self.reasons[source] = self._obstacle(intake, source, has=source in has)
        return found

    def _obstacle(self, intake: Intake, source: str, *, has: bool) -> str:
        if ("imu" if source in INERTIAL else source) not in self.streams:
            return "it has sent no records"
        if not has:
            return "it has no fix in flight" if source == "gps" else "it has no readings in flight"
        accel, gyro = (intake.get(name) for name in INERTIAL)
        if source != "baro" and not (accel and gyro):
            return "there is no whole IMU to compare it with"
        if source != "baro" and accel and SLOWEST < accel.period < math.inf:
            return f"the IMU comes at {1 / accel.period:.1f} Hz, too slowly to integrate"
        if source != "baro" and not (intake.get("attitude") or intake.get("mag")):
            return "neither an attitude nor a compass gives its heading"
        return "there is nothing to compare it with"
