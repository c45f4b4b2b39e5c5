"""From one vehicle's messages to the records of the common streams."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from trimtab.feeds.items import Cue, Item, Note, Record
from trimtab.feeds.mavlink.clock import LinkClock, dropped
from trimtab.feeds.mavlink.packets import Message
from trimtab.logs.autopilot import mavlink
from trimtab.logs.autopilot.signals import vehicle_kind
from trimtab.logs.autopilot.topic import Topic

_FASTER = 1.5  # Another message takes over the first IMU once it has come this much more often.
_ROW = np.zeros(1, np.int64)


class VehicleDecoder:
    """`first` are its earliest messages, which show what it sends; they are still to be taken."""

    def __init__(self, first: Sequence[Message]) -> None:
        self.sender = first[0].sender
        self._counts = Counter(one.name for one in first)
        beats = (one.fields["autopilot"] for one in first if one.name == "HEARTBEAT")
        self._autopilot, self._kind = next(beats, math.nan), ""
        self._imu = max(mavlink.first_imus(self._autopilot), key=self._counts.__getitem__)
        stamped = any("time_boot_ms" in one.fields for one in first)
        leader = max(mavlink.CLOCKED_IMUS, key=self._counts.__getitem__)
        self._clock = LinkClock("" if stamped else leader)
        self._fitted: set[tuple[str, int]] = set()
        self._reset()

    def _reset(self) -> None:
        self._times: dict[tuple[str, int], float] = {}
        self._fixes: dict[str, list[float]] = {}
        self._clips: list[float] = []
        self._clipped: set[int] = set()

    def take(self, message: Message) -> Iterator[Item]:
        self._counts[message.name] += 1
        if message.name == "HEARTBEAT":
            self._autopilot = message.fields["autopilot"]
            if (kind := vehicle_kind(message.fields["type"])) != self._kind:
                self._kind = kind
                rotor, winged = float(kind == "multirotor"), float(kind in ("fixed_wing", "vtol"))
                yield Record("airframe", 0, 0.0, {"multirotor": rotor, "winged": winged})
        if message.name in mavlink.RECEIVERS:
            fix = [message.fields[name] for name in ("time_usec", *mavlink.FIX)]
            if fix[0] and fix == self._fixes.get(message.name):
                return
            self._fixes[message.name] = fix
        for item in self._clock.take(message):
            if item is Cue.RESTART:
                self._reset()
            if isinstance(item, Note | Cue):
                yield item
            else:
                yield from self._records(*item)

    def _records(self, time: float, message: Message) -> Iterator[Item]:
        with np.errstate(all="ignore"):
            topics = [one for one in self._converted(message) if len(one)]
        for topic in topics:
            key = topic.name, topic.instance
            before = self._times.get(key, -math.inf)
            if message.name in mavlink.STATES:
                time = max(time, before)
            elif time < before:
                yield dropped(message, time, "late")
                return
            elif time == before and topic.name != "gps":
                return  # A duplicate, as from two routes to the vehicle.
            self._times[key] = time
            pairs = ((name, one.item()) for name, one in topic.fields.items())
            values = {name: value for name, value in pairs if math.isfinite(value)}
            if topic.name == "imu" and self._clips:
                values["clipped"] = float(topic.instance in self._clipped)
                self._clipped.discard(topic.instance)
            if values:
                yield Record(*key, time, values)

    def _converted(self, message: Message) -> Iterator[Topic]:
        name, counts = message.name, self._counts
        if name == "VIBRATION":
            clips = [message.fields[f"clipping_{index}"] for index in range(3)]
            self._clipped |= {at for at, old in enumerate(self._clips) if clips[at] > old}
            self._clips = clips
            return
        columns = np.array(list(message.fields.values()), np.float64)[:, None]
        topic = Topic(name, _ROW, np.zeros(1), dict(zip(message.fields, columns, strict=True)))
        if (
            name in mavlink.first_imus(self._autopilot)
            and counts[name] > _FASTER * counts[self._imu]
        ):
            self._imu = name
        for sensor in mavlink.convert(topic, counts, self._imu, self._autopilot):
            key = sensor.name, sensor.instance
            if key in self._fitted or mavlink.is_fitted(sensor):
                self._fitted.add(key)
                yield sensor
