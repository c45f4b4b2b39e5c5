"""The time of each live message, in seconds since the vehicle booted.

The radio delays packets, and a simulator runs at its own speed, so times come from the vehicle.
A sensor's `time_boot_ms` is a leading stamp: it sets the clock.
A `time_usec` may have any origin; it is used where it agrees with the clock, and otherwise its
message waits for the next leading stamp.
"""

import math
from collections.abc import Iterator
from operator import itemgetter

from trimtab.feeds.items import Cue, Note
from trimtab.feeds.mavlink.packets import Message
from trimtab.feeds.stamps import StampFilter
from trimtab.logs.autopilot.mavlink import FOLLOWERS

Timed = tuple[float, Message]

_NEARBY = 1.5  # s between a message's own stamp and the clock
_JUMP = 5.0  # s that the clock can step without counting as a jump
_SILENCE = 30.0  # s by which the vehicle's clock can fall behind ours without a reboot
_WRAP = 1000.0  # s: a step back by more is that of a 32-bit count of microseconds
_LONGEST_WAIT, _MOST_WAITING = 2.0, 500  # s and messages that wait for a leading stamp


class LinkClock:
    """`leader` is the message whose `time_usec` leads, for a vehicle that sends no other stamp."""

    def __init__(self, leader: str = "") -> None:
        self._leader = leader
        self._stamp_filter = StampFilter[Message](0.0, _JUMP, _NEARBY)
        self._time = self._received = math.nan
        self._waiting: list[Message] = []
        self._stamps: dict[str, float] = {}  # the latest `time_usec` of each message, in seconds
        self._offsets: dict[str, float] = {}  # from those to the clock

    def take(self, message: Message) -> Iterator[Timed | Note | Cue]:
        if leads(message):
            self._leader = ""
            yield from self._lead(message.fields["time_boot_ms"] / 1e3, message)
        elif message.name == self._leader:
            yield from self._lead(_own(message), message)
        elif self._is_current(message) and (time := self._fitting(message, self._time)) is not None:
            yield time, message
        else:
            self._waiting.append(message)
            waited = message.received - self._waiting[0].received
            if waited > _LONGEST_WAIT or len(self._waiting) > _MOST_WAITING:
                if math.isnan(self._time):
                    self._time, self._received = 0.0, self._waiting[0].received
                yield from self._settle([], self._time, math.inf)

    def _is_current(self, message: Message) -> bool:
        """After a long silence the vehicle may have rebooted, which only a leading stamp shows."""
        return not self._waiting and message.received - self._received < _SILENCE

    def _lead(self, stamp: float, message: Message) -> Iterator[Timed | Note | Cue]:
        due: list[Timed] = []
        for label, time, one in self._stamp_filter.take(stamp, message):
            if label in ("late", "wild"):
                yield dropped(one, time, label)
                continue
            # After a long silence, time since boot can step forward across a reboot.
            step = time - self._time
            if label == "restart" or _JUMP < step < one.received - self._received - _SILENCE:
                self._time, self._stamps, self._offsets = time, {}, {}
                yield Note("the vehicle has rebooted; the filter starts again", "restart")
                yield Cue.RESTART
            if not time < self._time:
                self._time, self._received = time, one.received
            due.append((time, one))
        if due and self._waiting:
            yield from self._settle(due, due[0][0], self._time)
        else:
            yield from due

    def _settle(self, due: list[Timed], earliest: float, latest: float) -> Iterator[Timed | Note]:
        """Place the messages that waited, among the leading ones from `earliest` to `latest`."""
        waiting, self._waiting = self._waiting, []
        for one in waiting:
            own, before = _own(one), self._stamps.get(one.name, 0.0)
            time = self._fitting(one, earliest)
            if time is None and own > 0 and 0 < before - own < _WRAP:
                yield dropped(one, own + self._offsets.get(one.name, 0.0), "late")
                continue
            if time is None:
                estimate = self._time + one.received - self._received
                time = min(max(estimate, earliest - _NEARBY, 0.0), latest)
                self._stamps[one.name], self._offsets[one.name] = own, time - own
            due.append((time, one))
        yield from sorted(due, key=itemgetter(0))

    def _fitting(self, message: Message, earliest: float) -> float | None:
        """The message's time, if it has no stamp or one that agrees with the clock."""
        own, waited = _own(message), max(message.received - self._received, 0.0)
        if math.isnan(self._time):
            return None
        if "time_usec" not in message.fields:
            stamp = message.fields.get("time_boot_ms", math.nan) / 1e3
            return stamp if abs(stamp - self._time) < _NEARBY else self._time
        for time in (own, own + self._offsets.get(message.name, math.nan)):
            if own > 0 and earliest - _NEARBY < time < self._time + waited + _NEARBY:
                self._stamps[message.name] = max(own, self._stamps.get(message.name, 0.0))
                return time
        return None


def leads(message: Message) -> bool:
    return "time_boot_ms" in message.fields and message.name not in FOLLOWERS


def dropped(message: Message, time: float, why: str) -> Note:
    return Note(f"left out a {why} packet: {message.name} of {time:.2f} s", "packet")


def _own(message: Message) -> float:
    return message.fields.get("time_usec", 0) / 1e6
