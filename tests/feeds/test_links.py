"""Real telemetry, played on loopback and through a pseudo-terminal. Nothing ever comes back."""

import errno
import os
import re
import select
import socket
import time
from itertools import islice
from types import SimpleNamespace

import pytest
from pymavlink.dialects.v20 import common as mavlink

import trimtab
from tests.feeds.rigs import notes, packed, packets_of, records
from tests.logs.builders import telemetry_records
from trimtab import TrimtabError
from trimtab.feeds.mavlink.address import parse_address
from trimtab.feeds.mavlink.listen import listen
from trimtab.feeds.mavlink.ports import open_port, reason
from trimtab.feeds.mavlink.receiver import Receiver

PATIENCE = 60  # s


@pytest.fixture
def telemetry(flights):
    return [one for _, one in packets_of(flights / "telemetry" / "plane.tlog")[3000:4500]]


def free_port(kind):
    with socket.socket(type=kind) as one:
        one.bind(("127.0.0.1", 0))
        return one.getsockname()[1]


class Listener:
    """A link that is read only when asked, so that no test depends on timing."""

    def __init__(self, text):
        address = parse_address(text)
        self.port, self.items = open_port(address), []
        self.feed = listen(address, self.port)

    def until(self, condition):
        deadline = time.monotonic() + PATIENCE
        while not condition():
            assert time.monotonic() < deadline
            self.items.append(next(self.feed))

    def play(self, packets, send):
        """Send a few at a time, which any system's buffers hold, and expect all their records."""
        twin, expected = Receiver(0.0), []
        for at in range(0, len(packets), 40):
            for one in packets[at : at + 40]:
                send(one)
                expected.extend(records(twin.take(one, 0.0)))
            self.items.append(next(self.feed))
            self.until(lambda: len(records(self.items)) >= len(expected))
        assert len(expected) > 300
        assert records(self.items) == expected


@pytest.fixture
def listener():
    made = []
    yield lambda text: made.append(Listener(text)) or made[-1]
    for one in made:
        one.port.close()


def is_silent(channel):
    return not select.select([channel], [], [], 0)[0]


def test_udp(listener, telemetry):
    port = free_port(socket.SOCK_DGRAM)
    link = listener(str(port))
    with socket.socket(type=socket.SOCK_DGRAM) as vehicle:
        vehicle.connect(("127.0.0.1", port))
        vehicle.send(b"")
        link.play(telemetry, vehicle.send)
        link.port.close()
        assert is_silent(vehicle)


def test_tcp_waits_for_its_server_and_reconnects(listener, telemetry):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        link = listener(f"tcp:{server.getsockname()[1]}")
        link.until(lambda: re.search("refused( it)?; still trying", str(notes(link.items))))
        server.listen()
        link.until(lambda: not is_silent(server))
        with server.accept()[0] as vehicle:
            link.play(telemetry, vehicle.sendall)
            vehicle.shutdown(socket.SHUT_WR)
            link.until(lambda: not is_silent(server))
            assert vehicle.recv(1) == b""
        assert any("closed the connection" in one for one in notes(link.items))
        with server.accept()[0] as vehicle:
            count = len(records(link.items))
            vehicle.sendall(b"".join(telemetry))
            link.until(lambda: len(records(link.items)) > count + 300)
            assert is_silent(vehicle)


def test_a_tcp_listener_takes_one_caller_after_another(listener, telemetry):
    port = free_port(socket.SOCK_STREAM)
    link = listener(f"tcpin:{port}")
    with socket.create_connection(("127.0.0.1", port)) as first:
        with socket.create_connection(("127.0.0.1", port)) as second:
            link.play(telemetry, second.sendall)
            assert is_silent(second)
        assert first.recv(1) == b""


@pytest.mark.posix
def test_a_serial_port_echoes_nothing_and_may_be_plugged_in_again(listener, telemetry, tmp_path):
    def plug():
        vehicle, device = os.openpty()
        (tmp_path / "radio").unlink(missing_ok=True)
        (tmp_path / "radio").symlink_to(os.ttyname(device))
        return vehicle, device

    import termios

    vehicle, device = plug()
    link = listener(f"{tmp_path / 'radio'},115200")
    assert termios.tcgetattr(device)[4] == termios.B115200
    link.play(telemetry, lambda packet: os.write(vehicle, packet))
    assert is_silent(vehicle)
    old, (vehicle, device) = (vehicle, device), plug()
    for end in old:
        os.close(end)
    link.until(lambda: termios.tcgetattr(device)[4] == termios.B115200)
    assert any("still trying" in one for one in notes(link.items))
    count = len(records(link.items))
    os.write(vehicle, b"".join(telemetry[:80]))
    link.until(lambda: len(records(link.items)) > count)
    assert is_silent(vehicle)
    for end in (vehicle, device):
        os.close(end)


def test_a_busy_monitor_says_so_and_does_not_blame_the_link(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(
        "trimtab.feeds.mavlink.listen.time", SimpleNamespace(monotonic=lambda: clock[0])
    )
    sent = (one for _, one in packed(telemetry_records()))
    other = packed([(0, mavlink.MAVLink_mission_current_message(1))])[0][1]
    # One piece at each wait, with every other one of no interest.
    pieces = (piece for one in sent for piece in (one, other))
    feed = listen(
        parse_address("14550"), SimpleNamespace(read=lambda wait: next(pieces) if wait else b"")
    )
    items = list(islice(feed, 40))
    clock[0] += 20
    items += islice(feed, 40)
    assert notes(items) == ["the monitor is 20 s behind the link, and its events late"]


@pytest.mark.parametrize(
    ("text", "meaning"),
    [
        *((one, "udp:127.0.0.1:14550") for one in ("14550", ":14550", "udp:14550", "udp://:14550")),
        ("udpin:0.0.0.0:14550", "udp:0.0.0.0:14550"),
        ("localhost:14550", "udp:localhost:14550"),
        ("UDP:[::1]:14550", "udp:[::1]:14550"),
        ("tcp:5760", "tcp:127.0.0.1:5760"),
        ("tcpin:5760", "tcpin:127.0.0.1:5760"),
        ("/dev/ttyUSB9", "/dev/ttyUSB9,57600"),
        ("COM3:921600", "COM3,921600"),
        ("serial:///dev/radio:9600", "/dev/radio,9600"),
        *(
            (one, "None")
            for one in ("flight.ulg", r"C:\logs\14550", "logs/12:30", "/dev/shm/a.bin")
        ),
    ],
)
def test_addresses(text, meaning):
    assert str(parse_address(text)) == meaning


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("udp:99999", "with a port from 1 to 65535"),
        ("tcp:localhost", "expected tcp:PORT or tcp:HOST:PORT"),
        ("udpout:127.0.0.1:14550", "the monitor only listens"),
        ("tpc:127.0.0.1:5760", 'unknown kind of link "tpc"'),
        pytest.param(
            "serial:no-such-port",
            "no such file or directory; check the cable",
            marks=pytest.mark.posix,
        ),
        ([1.0, 2.0], "give arrays to Monitor.step"),
    ],
)
def test_a_bad_source_is_explained(source, message):
    with pytest.raises(TrimtabError, match=re.escape(message)):
        trimtab.monitor(source)


def test_a_socket_error_of_windows_keeps_its_own_words(monkeypatch):
    monkeypatch.setitem(errno.errorcode, 10061, "WSAECONNREFUSED")
    assert reason(OSError(10061, "The target refused it")) == "the target refused it"


def test_a_bare_port_is_held_on_loopback_until_the_watch_is_closed():
    port = free_port(socket.SOCK_DGRAM)
    with trimtab.monitor(port) as watch:
        assert (watch.source, watch.kind) == (f"udp:127.0.0.1:{port}", "link")
        with pytest.raises(TrimtabError, match=r"(already in use|permitted); have the program"):
            trimtab.monitor(port)
    with pytest.raises(TrimtabError, match="false_alarm"):
        trimtab.monitor(port, false_alarm=0)
    with pytest.raises(TrimtabError, match='MAVLink goes with the model "flight"'):
        trimtab.monitor(port, "ins")
    trimtab.monitor(port).close()
