"""Sockets and serial ports, opened for reading alone.

pymavlink's own connections are not used, since they print, retry and sleep as they please.
"""

import errno
import os
import select
import socket
from contextlib import suppress
from typing import Any, Protocol

from trimtab.errors import TrimtabError
from trimtab.feeds.mavlink.address import Address

_CHUNK = 2**16
_ROOM = 2**22  # bytes of datagrams that the system is asked to keep while the monitor is busy
_CONNECTING = 2.0  # s
_WINSOCK = 10_000  # Windows numbers its sockets' errors from here, and `strerror` knows none.


class Port(Protocol):
    def read(self, wait: float) -> bytes:
        """What comes within `wait` seconds, or nothing. Raises `OSError` if the link is down, and
        opens it again at the next call."""

    def close(self) -> None:
        """End the present connection, or the listening."""


def open_port(address: Address) -> Port:
    """Raises on errors that a retry cannot fix. A TCP server need not be up yet."""
    try:
        return _PORTS[address.kind](address)
    except (OSError, ValueError) as error:
        raise TrimtabError(f"{address}: {reason(error)}; {_fix(address, error)}") from None


def reason(error: Exception) -> str:
    number = getattr(error, "errno", None) or 0
    known = number in errno.errorcode and number < _WINSOCK
    known = known and not isinstance(error, socket.gaierror)
    text = os.strerror(number) if known else getattr(error, "strerror", None) or str(error)
    return text[:1].lower() + text[1:]


def _fix(address: Address, error: Exception) -> str:
    number = getattr(error, "errno", None)
    if number == errno.EADDRINUSE:
        return "have the program that holds this port forward the data to another"
    if address.kind != "serial":
        ours = number == errno.EADDRNOTAVAIL
        return "give an address of this computer, or 0.0.0.0" if ours else "check the host and port"
    if number == errno.EACCES:
        return "get the right to use it, on Linux by joining the group dialout"
    return "check the cable, the name of the serial port and the baud rate"


def _resolve(address: Address, kind: socket.SocketKind) -> list[tuple[socket.AddressFamily, Any]]:
    """IPv4 first, which is what a ground station means by localhost."""
    found = socket.getaddrinfo(address.place, address.number, type=kind)
    return sorted(((one[0], one[4]) for one in found), key=lambda one: one[0] != socket.AF_INET)


def _ready(sockets: list[socket.socket], wait: float) -> list[socket.socket]:
    return select.select(sockets, [], [], wait)[0]


def _receive(connection: socket.socket) -> bytes:
    if not (data := connection.recv(_CHUNK)):
        raise ConnectionError("the other end has closed the connection")
    return data


class _Udp:
    def __init__(self, address: Address) -> None:
        family, place = _resolve(address, socket.SOCK_DGRAM)[0]
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        with suppress(OSError):
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _ROOM)
        try:
            self._socket.bind(place)
        except OSError:
            self.close()
            raise

    def read(self, wait: float) -> bytes:
        return self._socket.recv(_CHUNK) if _ready([self._socket], wait) else b""

    def close(self) -> None:
        self._socket.close()


class _TcpClient:
    def __init__(self, address: Address) -> None:
        _resolve(address, socket.SOCK_STREAM)
        self._place = address.place, address.number
        self._socket: socket.socket | None = None

    def read(self, wait: float) -> bytes:
        self._socket = self._socket or socket.create_connection(self._place, _CONNECTING)
        try:
            return _receive(self._socket) if _ready([self._socket], wait) else b""
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        if self._socket:
            self._socket.close()
        self._socket = None


class _TcpServer:
    """A new connection replaces the last, which may have died without closing."""

    def __init__(self, address: Address) -> None:
        family, place = _resolve(address, socket.SOCK_STREAM)[0]
        self._sockets = [socket.create_server(place, family=family)]

    def read(self, wait: float) -> bytes:
        server, *callers = self._sockets
        ready = _ready(self._sockets, wait)
        try:
            if callers and callers[0] in ready:
                return _receive(callers[0])
        except OSError:
            self._sockets.pop().close()
            raise
        if ready:
            self._sockets[1:] = [server.accept()[0]]
            for old in callers:
                old.close()
        return b""

    def close(self) -> None:
        for one in self._sockets:
            one.close()


class _Serial:
    def __init__(self, address: Address) -> None:
        import serial

        if not address.number:
            raise ValueError("a baud rate of 0 would hang up")
        self._port = serial.Serial(address.place, address.number, timeout=0.1)

    def read(self, wait: float) -> bytes:
        try:
            if not self._port.is_open:
                self._port.open()
            # A new timeout would set the port up anew, so a wait is always of the same length.
            return bytes(self._port.read(max(self._port.in_waiting, wait > 0)))
        except OSError:
            self.close()
            raise

    def close(self) -> None:
        self._port.close()


_PORTS: dict[str, type[_Udp | _TcpClient | _TcpServer | _Serial]] = {
    "udp": _Udp,
    "tcp": _TcpClient,
    "tcpin": _TcpServer,
    "serial": _Serial,
}
