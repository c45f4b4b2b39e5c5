"""From one vehicle's messages to the records of the common streams."""

import math
from collections import Counter, deque
from collections.abc import Iterator, Sequence

import numpy as np

from trimtab.feeds.items import Cue, Item, Note, Record, info_records
from trimtab.feeds.mavlink.clock import LinkClock, dropped, leads
from trimtab.feeds.mavlink.packets import Message
from trimtab.logs.autopilot import mavlink
from trimtab.logs.autopilot.ardupilot_info import is_telling
from trimtab.logs.autopilot.mavlink_vehicle import Vehicle, by_port, parameter_values
from trimtab.logs.autopilot.topic import Topic

_FASTER = 1.5  # Another message takes over as a source once it has come this much more often.
_ON_CHANGE = ("mode", "hovering", "link")
# A late record of these streams is left out, with a note.
_STRICT = ("imu", "baro", "gps", "mag", "attitude", "motors")
_MOST_PARAMETERS, _MOST_TEXTS = 5000, 8
_ROW = np.zeros(1, np.int64)


class VehicleDecoder:
    """`first` are its earliest messages, which show what it sends; they are still to be taken."""

    def __init__(self, first: Sequence[Message]) -> None:
        self.sender = first[0].sender
        beats = (one.fields["autopilot"] for one in first if one.name == "HEARTBEAT")
        self._vehicle = Vehicle(next(beats, math.nan))
        with np.errstate(all="ignore"):
            for topic in (topic for one in first for topic in by_port(_topic(one))):
                self._vehicle.note(topic)
        self._vehicle.choose()
        self._vehicle.sent.clear()
        counts = Counter(one.name for one in first)
        leader = max(mavlink.CLOCKED_IMUS, key=counts.__getitem__)
        self._clock = LinkClock("" if any(map(leads, first)) else leader)
        self._fitted: set[tuple[str, int]] = set()
        self._texts: deque[str] = deque(maxlen=_MOST_TEXTS)
        self._rewiring: dict[str, float] = {}
        self._reset()

    def _reset(self) -> None:
        self._times: dict[tuple[str, int], float] = {}
        self._values: dict[tuple[str, int], dict[str, float]] = {}
        self._fixes: dict[str, list[float]] = {}
        self._clips: list[float] = []
        self._clipped: set[int] = set()

    def take(self, message: Message) -> Iterator[Item]:
        if message.name == "HEARTBEAT":
            yield from self._beat(message)
        elif message.name == "STATUSTEXT" and is_telling(message.text):
            self._texts.appendleft(message.text)
        elif message.name in mavlink.RECEIVERS:
            fix = [message.fields[name] for name in ("time_usec", *mavlink.FIX)]
            if fix[0] and fix == self._fixes.get(message.name):
                return
            self._fixes[message.name] = fix
        for item in self._clock.take(message):
            if item is Cue.RESTART:
                self._reset()
            if isinstance(item, Note | Cue):
                yield item
            elif item[1].name == "PARAM_VALUE":
                yield from self._setting(*item)
            else:
                yield from self._records(*item)

    def _beat(self, message: Message) -> Iterator[Record]:
        """Say what the vehicle is, if that has changed."""
        vehicle, before = self._vehicle, self._vehicle.info
        if not self._values.get(("armed", 0), {}).get("armed"):
            while self._rewiring:
                vehicle.parameters.overwrite(*self._rewiring.popitem())
        vehicle.autopilot = message.fields["autopilot"]
        vehicle.describe(message.fields["type"], self._texts)
        vehicle.choose(_FASTER)
        if vehicle.info != before:
            known = info_records(before)
            yield from (one for one in info_records(vehicle.info) if one not in known)

    def _setting(self, time: float, message: Message) -> Iterator[Record]:
        name, known = message.text, self._vehicle.parameters
        with np.errstate(all="ignore"):
            value = parameter_values(_topic(message), self._vehicle.autopilot).item()
        latest = self._rewiring.get(name, known.get(name))
        if not math.isfinite(value) or value == latest or len(known) >= _MOST_PARAMETERS:
            return
        if "_FUNC" in name and name in known:  # No wire moves while the vehicle is armed.
            self._rewiring[name] = value
        else:
            known.overwrite(name, value)
        yield Record("parameters", 0, time, {name: value})

    def _records(self, time: float, message: Message) -> Iterator[Item]:
        with np.errstate(all="ignore"):
            topics = [one for one in self._converted(message) if len(one)]
        for topic in topics:
            key = topic.name, topic.instance
            before = self._times.get(key, -math.inf)
            if topic.name in _STRICT and time < before:
                yield dropped(message, time, "late")
                return
            if topic.name in _STRICT and time == before and topic.name != "gps":
                return  # A duplicate, as from two routes to the vehicle.
            pairs = ((name, one.item()) for name, one in topic.fields.items())
            values = {name: value for name, value in pairs if math.isfinite(value)}
            if topic.name == "imu" and self._clips:
                values["clipped"] = float(topic.instance in self._clipped)
                self._clipped.discard(topic.instance)
            if self._is_news(key, values, time > before):
                self._times[key], self._values[key] = max(time, before), values
                yield Record(*key, max(time, before), values)

    def _is_news(self, key: tuple[str, int], values: dict[str, float], later: bool) -> bool:
        """A record with no values is, once: it says that a demand or a reading has ended."""
        last, (name, _) = self._values.get(key), key
        if not values:
            return bool(last) and name not in _STRICT
        if name == "link" and last is None:
            return not values["lost"]  # A link that was never up is not lost.
        repeats = (
            name in _STRICT or name in ("armed", "landed") or (later and name not in _ON_CHANGE)
        )
        return repeats or values != last

    def _converted(self, message: Message) -> Iterator[Topic]:
        if message.name == "VIBRATION":
            clips = [message.fields[f"clipping_{index}"] for index in range(3)]
            self._clipped |= {at for at, old in enumerate(self._clips) if clips[at] > old}
            self._clips = clips
        for topic in by_port(_topic(message)):
            self._vehicle.note(topic)
            if self._vehicle.is_passed_over(topic.name):
                self._vehicle.choose(_FASTER)
            for sensor in mavlink.convert(topic, self._vehicle):
                key = sensor.name, sensor.instance
                if key in self._fitted or mavlink.is_fitted(sensor):
                    self._fitted.add(key)
                    yield sensor


def _topic(message: Message) -> Topic:
    columns = np.array(list(message.fields.values()), np.float64)[:, None]
    return Topic(message.name, _ROW, np.zeros(1), dict(zip(message.fields, columns, strict=True)))
