"""From the bytes of a link, and its silences, to one vehicle's records and to warnings."""

from collections import Counter
from collections.abc import Iterator

from trimtab.feeds.items import Item, Note, Record
from trimtab.feeds.mavlink.packets import Message, PacketParser
from trimtab.feeds.mavlink.vehicle import VehicleDecoder
from trimtab.logs.autopilot.mavlink import SENSORS, WANTED
from trimtab.logs.autopilot.mavlink_vehicle import NO_AUTOPILOT
from trimtab.logs.wording import counted

_MEASURED = ("imu", "baro", "gps", "mag")
# The first messages are held until an autopilot's second heartbeat, or for this long or this many.
_LONGEST_LOOK, _MOST_HELD = 2.5, 2000
_LOST, _NOT_YET, _NO_SENSORS = 3.0, 5.0, 10.0  # s of each kind of silence before a warning


class Receiver:
    """Every `now` is a reading of one clock, in seconds."""

    def __init__(self, now: float) -> None:
        self._packets = PacketParser(WANTED)
        self._vehicle: VehicleDecoder | None = None
        self._held: list[Message] = []
        self._heard = self._measured = now
        self._beats = 0
        self._lost = False
        self._said: set[str] = set()

    def take(self, data: bytes, now: float) -> Iterator[Item]:
        """`data` is empty if nothing has come up to `now`."""
        for message in self._packets.take(data, now):
            if self._vehicle:
                yield from self._follow(self._vehicle, message)
            elif message.name != "HEARTBEAT" or _is_autopilot(message):
                self._held.append(message)
                self._beats += message.name == "HEARTBEAT"
                if self._beats > 1 or len(self._held) >= _MOST_HELD:
                    yield from self._choose(now)
        if self._held and now - self._held[0].received > _LONGEST_LOOK:
            yield from self._choose(now)
        if self._vehicle and (skipped := self._packets.skipped):
            self._packets.skipped = 0
            yield Note(f"skipped {counted(skipped, 'damaged byte')}", "damage")
        yield from self._silences(now)

    def _choose(self, now: float) -> Iterator[Item]:
        """Follow the autopilot that has sent the most. A gimbal or a companion sends some too."""
        held, self._held, self._beats = self._held, [], 0
        autopilots = {one.sender for one in held if _is_autopilot(one)}
        counts = Counter(one.sender for one in held if one.name in SENSORS)
        if not (senders := autopilots or set(counts)):
            return
        sender = max(sorted(senders), key=counts.__getitem__)
        self._vehicle = VehicleDecoder([one for one in held if one.sender == sender])
        # A link is usually joined in the middle of a packet.
        self._packets.skipped, self._measured = 0, now
        for message in held:
            yield from self._follow(self._vehicle, message)

    def _follow(self, vehicle: VehicleDecoder, message: Message) -> Iterator[Item]:
        if message.sender != vehicle.sender:
            if _is_autopilot(message) and message.sender[0] != vehicle.sender[0]:
                system = vehicle.sender[0]
                yield from self._once(f"the link has several vehicles; system {system} is followed")
            return
        if self._lost:
            yield Note(f"the link is back after {message.received - self._heard:.0f} s", "link")
            self._measured = message.received
        self._heard, self._lost = message.received, False
        for item in vehicle.take(message):
            if isinstance(item, Record) and item.stream in _MEASURED:
                self._measured = message.received
            yield item

    def _silences(self, now: float) -> Iterator[Note]:
        if self._vehicle is None:
            if now - self._heard > _NOT_YET and not self._held:
                yield from self._once(
                    "data come, but no autopilot's MAVLink; check the source, and any baud rate"
                    if self._packets.skipped
                    else "no vehicle is heard yet; have it or its ground station send here"
                )
        elif now - self._heard > _LOST:
            if not self._lost:
                yield Note(f"the link is lost: nothing from the vehicle for {_LOST:g} s", "link")
            self._lost = True
        elif self._heard - self._measured > _NO_SENSORS:
            yield from self._once(
                "the vehicle sends no sensor readings, and the monitor never asks for any; "
                "set the vehicle's stream rates, or connect a ground station"
            )

    def _once(self, text: str) -> Iterator[Note]:
        if text not in self._said:
            self._said.add(text)
            yield Note(text)


def _is_autopilot(message: Message) -> bool:
    return message.name == "HEARTBEAT" and message.fields["autopilot"] != NO_AUTOPILOT
