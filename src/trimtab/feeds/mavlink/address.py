"""The ways to name a MAVLink link."""

import re
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from trimtab.errors import TrimtabError, suggest

LOOPBACK, USUAL_BAUD = "127.0.0.1", 57600

LinkKind = Literal["udp", "tcp", "tcpin", "serial"]
_KINDS: dict[str, LinkKind] = {"udp": "udp", "udpin": "udp", "tcp": "tcp", "tcpin": "tcpin"}
_SCHEME = re.compile(r"([a-z]{3,}):(?://)?(.*)", re.IGNORECASE | re.DOTALL)
_ENDPOINT = re.compile(r"(?:(?:\[([^\]]+)\]|([\w.-]*)):)?([0-9]+)")
_DEVICE = re.compile(r"(.+?)(?:[,:]([0-9]{1,9}))?", re.DOTALL)
_PORT_NAME = re.compile(r"/dev/(?:tty.|cu\.|serial|rfcomm|pts/)|(?:\\\\\.\\)?com\d+$", re.I)


@dataclass(frozen=True)
class Address:
    """`place` is a host or a device, and `number` a port or a baud rate."""

    kind: LinkKind
    place: str
    number: int

    def __str__(self) -> str:
        if self.kind == "serial":
            return f"{self.place},{self.number}"
        host = f"[{self.place}]" if ":" in self.place else self.place
        return f"{self.kind}:{host}:{self.number}"


def parse_address(text: str) -> Address | None:
    """None if this is not meant as an address."""
    found = _SCHEME.fullmatch(text)
    scheme, rest = (found[1].lower(), found[2]) if found else ("", text)
    device = _DEVICE.fullmatch(rest if scheme == "serial" else text)
    if device and (scheme == "serial" or _PORT_NAME.match(device[1]) or _is_device(device[1])):
        return Address("serial", device[1], int(device[2] or USUAL_BAUD))
    if scheme in _KINDS:
        return _network(text, _KINDS[scheme], rest)
    if scheme in ("udpout", "udpbcast"):
        raise TrimtabError(
            f"{text}: that kind of link has to send, and the monitor only listens; "
            "have the data sent to a port, and give udp:PORT"
        )
    if _ENDPOINT.fullmatch(text):
        return _network(text, "udp", text)
    if scheme and _ENDPOINT.fullmatch(rest):
        hint = suggest(scheme, [*_KINDS, "serial"])
        raise TrimtabError(f'{text}: unknown kind of link "{scheme}"; {hint}')
    return None


def _is_device(path: str) -> bool:
    try:
        return Path(path).is_char_device()
    except OSError:
        return False


def _network(text: str, kind: LinkKind, endpoint: str) -> Address:
    found = _ENDPOINT.fullmatch(endpoint)
    if not found or len(found[3]) > 5 or not 0 < int(found[3]) < 2**16:
        raise TrimtabError(
            f"{text}: expected {kind}:PORT or {kind}:HOST:PORT, with a port from 1 to 65535"
        )
    return Address(kind, found[1] or found[2] or LOOPBACK, int(found[3]))
