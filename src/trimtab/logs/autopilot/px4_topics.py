"""A ULog's topics by name, with what is needed to read them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot.parameters import Parameters
from trimtab.logs.autopilot.topic import NOTHING, Topic


class Topics:
    def __init__(
        self, logged: Sequence[Topic], parameters: Parameters, info: Mapping[str, str]
    ) -> None:
        self.parameters, self.info = parameters, info
        self._named: defaultdict[str, list[Topic]] = defaultdict(list)
        for topic in sorted(logged, key=lambda one: one.instance):
            self._named[topic.name].append(topic)

    def __getitem__(self, name: str) -> list[Topic]:
        """Every instance."""
        return self._named[name]

    def first(self, *names: str) -> Topic:
        """The lowest instance of the first of these that is logged, as instance 0, or no rows."""
        return next((replace(self[name][0], instance=0) for name in names if self[name]), NOTHING)

    def instance(self, name: str, instance: int) -> Topic:
        return next((one for one in self[name] if one.instance == instance), NOTHING)


def vector(topic: Topic, *names: str) -> list[Floats]:
    """The three components of the first of these arrays that is logged."""
    return [topic.get(*(f"{name}[{axis}]" for name in names)) for axis in range(3)]


def when_sampled(topic: Topic) -> Topic:
    """On the time of sampling, where that is logged and sane, instead of that of publication."""
    sampled = topic.get("timestamp_sample") / 1e6
    sane = (sampled > 0) & (np.abs(topic.time - sampled) < 0.5)
    return replace(topic, time=np.where(sane, sampled, topic.time))
