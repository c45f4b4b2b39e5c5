"""Reading a port without end, through its failures."""

import time
from collections import deque
from collections.abc import Iterator

from trimtab.feeds.items import Cue, Item, Note
from trimtab.feeds.mavlink.address import Address
from trimtab.feeds.mavlink.ports import Port, reason
from trimtab.feeds.mavlink.receiver import Receiver

_WAIT, _RETRY = 0.2, 0.5  # s for data, and between attempts to open the port again
_STALE = 10.0  # s of silence after which a TCP peer may have gone without closing
_STALL, _BEHIND = 1.0, 5.0  # s
_MOST_BYTES, _OVERHEAD = 2**24, 128  # read ahead of the monitor in all, and counted for each read


def listen(address: Address, port: Port) -> Iterator[Item]:
    reader = _PortReader(address, port)
    receiver, behind = Receiver(reader.now()), False
    while True:
        item = reader.next()
        if isinstance(item, Note):
            yield item
            continue
        data, received = item
        left = time.monotonic()
        yield from receiver.take(data, received)
        if not data:
            yield Cue.LULL
        delay = reader.now() - received
        if delay > _BEHIND and not behind:
            yield Note(f"the monitor is {delay:.0f} s behind the link, and its events late", "slow")
        behind = delay > (_WAIT if behind else _BEHIND)
        if (busy := time.monotonic() - left) > _STALL:
            reader.stalled += busy


class _PortReader:
    """Reads ahead, so that a burst is not lost and each piece has its time of arrival.

    Its clock leaves out the seconds for which the consumer `stalled`, as while a kernel compiles,
    so that those are not taken for a silent link.
    """

    def __init__(self, address: Address, port: Port) -> None:
        self._address, self._port = address, port
        self._queue: deque[tuple[bytes, float] | Note] = deque()
        self._size, self._down = 0, False
        self.stalled = 0.0
        self._retry = self._heard = self.now()

    def now(self) -> float:
        return time.monotonic() - self.stalled

    def next(self) -> tuple[bytes, float] | Note:
        """The next bytes and their time of arrival. They are empty if none come in `_WAIT`."""
        if self.now() >= self._retry and not (self._down and self._queue):
            self._fill()
        elif not self._queue:
            time.sleep(_WAIT)
        if not self._queue:
            return b"", self.now()
        item = self._queue.popleft()
        self._size -= 0 if isinstance(item, Note) else len(item[0]) + _OVERHEAD
        return item

    def _fill(self) -> None:
        try:
            while self._size < _MOST_BYTES and (
                data := self._port.read(0 if self._queue else _WAIT)
            ):
                self._heard, self._down = self.now(), False
                self._queue.append((data, self._heard))
                self._size += len(data) + _OVERHEAD
        except OSError as error:
            if not self._down:
                self._queue.append(Note(f"{self._address}: {reason(error)}; still trying", "port"))
            self._retry, self._down = self.now() + _RETRY, True
        if self._address.kind == "tcp" and self.now() - self._heard > _STALE:
            self._port.close()
            self._heard = self.now()
