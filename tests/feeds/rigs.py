"""Streams that arrive in pieces, and telemetry as the packets that a vehicle sent."""

import io
from functools import cache

import numpy as np
from pymavlink.dialects.v20 import ardupilotmega

from trimtab.feeds.items import Note, Record, Sample
from trimtab.feeds.mavlink.receiver import Receiver
from trimtab.feeds.table.samples import stream_table
from trimtab.model import parse_model


class Pieces(io.RawIOBase):
    """Gives one piece a read, and counts those that it has given."""

    def __init__(self, pieces):
        self.pieces, self.given = iter(pieces), 0

    def read1(self, _):
        self.given += 1
        return next(self.pieces, b"")


def gauges(first="baro", second="pressure", top="", more=""):
    return parse_model(
        f"""
        format = 1
        step = 0.25
        {top}
        states.x = {{sigma = 1, rate = "0", noise = 1}}
        sensors.a = {{reads = "x", noise = 1, column = "{first}"}}
        sensors.b = {{reads = "x", noise = 1, column = "{second}"{more}}}
        """,
        "gauges.toml",
    )


GAUGES = gauges()


def streamed(content, model=GAUGES, size=None):
    """The items of a table that arrives line by line, or in pieces of this size."""
    content = content.encode() if isinstance(content, str) else content
    pieces = content.splitlines(keepends=True)
    if size:
        pieces = [content[at : at + size] for at in range(0, len(content), size)]
    return list(stream_table("pipe", Pieces(pieces), model))


def rows(items):
    return np.array([[one.time, *one.readings] for one in items if isinstance(one, Sample)])


def notes(items):
    return [one.text for one in items if isinstance(one, Note)]


def records(items, stream=None, instance=0):
    found = [one for one in items if isinstance(one, Record)]
    return [one for one in found if stream is None or one[:2] == (stream, instance)]


def packed(timed, system=1, version=2):
    """(seconds, message) as (seconds, bytes)."""
    link = ardupilotmega.MAVLink(None, srcSystem=system, srcComponent=1)
    return [(time, one.pack(link, force_mavlink1=version == 1)) for time, one in timed]


@cache
def packets_of(path):
    """A telemetry log as (seconds since its first record, packet). Bytes of no packet are kept."""
    content, at, found = path.read_bytes(), 0, []
    first = int.from_bytes(content[:8])
    while at + 11 < len(content):
        seconds, (mark, size, flags) = (
            (int.from_bytes(content[at : at + 8]) - first) / 1e6,
            content[at + 8 : at + 11],
        )
        if mark not in (0xFD, 0xFE) or not 0 <= seconds < 86400:
            at += 1
            continue
        end = at + 8 + size + (8 if mark == 0xFE else 12 + 13 * (flags & 1))
        found.append((seconds, content[at + 8 : end]))
        at = end
    return found


def received(packets):
    receiver = Receiver(0.0)
    return [item for time, data in packets for item in receiver.take(data, time)]
