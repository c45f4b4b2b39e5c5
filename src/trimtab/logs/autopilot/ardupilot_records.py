"""A DataFlash log's records by name, with what is needed to read them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from trimtab.logs.autopilot.parameters import Parameters
from trimtab.logs.autopilot.topic import NOTHING, Topic, interleave

_MOST_INSTANCES = 9


@dataclass(frozen=True, eq=False)
class Records:
    topics: Mapping[str, Topic]
    parameters: Parameters
    info: Mapping[str, str]

    def __getitem__(self, name: str) -> Topic:
        """With no rows if the log has none."""
        return self.topics.get(name, NOTHING)

    @property
    def winged(self) -> bool:
        return self.info.get("vehicle") in ("fixed_wing", "vtol")

    @property
    def tailsitter(self) -> bool:
        return self.info.get("subtype") == "tailsitter"

    def instances(self, name: str, *fields: str, stem: str = "") -> dict[int, Topic]:
        """By instance: new logs number a sensor in a field, old ones in the name (BARO, BAR2)."""
        found = {}
        numbers = np.nan_to_num(self[name].get(*fields or "I"))
        for index in range(_MOST_INSTANCES):
            parts = [self[name].rows(chosen)] if (chosen := numbers == index).any() else []
            if index and (old := self[f"{stem or name[:3]}{index + 1}"]):
                parts.append(old)
            if parts:
                found[index] = replace(interleave(parts), instance=index)
        return found

    @cached_property
    def filter(self) -> str:
        """How the names of the records of the Kalman filter in use begin."""
        chosen = {2: "NKF", 3: "XKF"}.get(int(self.parameters.get("AHRS_EKF_TYPE", 3)), "EKF")
        return next((one for one in (chosen, "XKF", "NKF") if self[f"{one}1"]), "EKF")

    def of_primary_core(self, topic: Topic) -> Topic:
        """A filter logs each of its cores: the records of the one that was flown on."""
        if "C" not in topic.fields:
            return topic
        status = self[f"{self.filter}4"]
        primary = np.nan_to_num(status.get("PI"))[status.following(topic)] if status else 0
        return topic.rows(topic.get("C") == np.maximum(primary, 0))

    @cached_property
    def navigation(self) -> Topic:
        return self.of_primary_core(self[f"{self.filter}1"])

    @cached_property
    def selection(self) -> Topic:
        """The records in which the filter says which compass and barometer it reads."""
        return self.of_primary_core(self[f"{self.filter}S"] or self[f"{self.filter}2"])
