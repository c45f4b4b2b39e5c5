"""From a bag's messages to a table for each topic, timed by the stamps in their headers."""

import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.msg import normalize_msgtype

from trimtab.errors import TrimtabError
from trimtab.logs.log import Column, ParsedTable
from trimtab.logs.ros.storage import Channel, Message, messages
from trimtab.logs.wording import counted, listed
from trimtab.room import check_room

_LONGEST_ARRAY = 64  # A longer one is a scan, an image or a map, and is left out.
_LARGEST_MESSAGE = 2**16  # bytes, likewise, of a standard type
_UNIX = 9e17  # ns: a later stamp is a date, and an earlier one is simulated time
_APART = 1e10  # ns by which the recorder's clock must differ from the stamps to be another clock


def read_topics(files: Sequence[Path]) -> tuple[list[ParsedTable], list[str]]:
    topics, unread, warnings = defaultdict[str, _Topic](_Topic), Counter[str](), []
    decoder = cache(_decoder)
    large, lost = Counter[str](), 0
    for file in files:
        try:
            for message in messages(file):
                if message is None:
                    lost += 1
                    continue
                if len(message.data) > _LARGEST_MESSAGE and _is_standard(message.channel.type):
                    large[message.channel.topic] += 1
                    continue
                try:
                    decoded = decoder(message.channel)(message.data)
                except Exception:  # The library raises many kinds.
                    unread[message.channel.topic] += 1
                else:
                    topics[message.channel.topic].add(message, decoded)
        except (TrimtabError, MemoryError):
            raise
        except Exception:
            if not topics and file == files[-1]:
                raise
            which = file.name if files[1:] else "the bag"
            warnings.append(f"{which} is cut short or damaged; what comes before that is read")
    if lost:
        warnings.append(f"left out the messages of {counted(lost, 'damaged chunk')}")
    reason = "damaged, or of a type that is not ROS's or that the bag does not define"
    warnings += _left_out(unread, reason)
    warnings += _left_out({k: v for k, v in large.items() if k in topics}, "larger than 64 KiB")
    filled = {name: topic for name, topic in topics.items() if topic.columns}
    if not filled:
        raise TrimtabError("; ".join(["no topic in the bag holds numbers", *warnings]))
    return _tables(filled), warnings


def _left_out(counts: Mapping[str, int], reason: str) -> list[str]:
    each = [f"{count:,} on {topic}" for topic, count in counts.items()]
    total = counted(sum(counts.values()), "message")
    return [f"left out {total} ({reason}): {listed(each)}"] if counts else []


@cache
def _is_standard(name: str) -> bool:
    return normalize_msgtype(name) in get_typestore(Stores.LATEST).fielddefs


def _decoder(channel: Channel) -> Callable[[bytes], Any]:
    """By the bag's own definition of the type. ROS 2 before Iron stores none in SQLite."""
    name, store = normalize_msgtype(channel.type), get_typestore(Stores.EMPTY)
    try:
        if not channel.definition:
            store = get_typestore(Stores.LATEST)
        elif re.search(r"^\s*module\s+\w+\s*\{", channel.definition, re.MULTILINE):
            parts = re.split(r"={80}\nIDL: .*\n", channel.definition)
            store.register(
                {k: v for one in parts if one for k, v in get_types_from_idl(one).items()}
            )
        else:
            store.register(get_types_from_msg(channel.definition, name))
    except Exception:  # Each of its messages then fails, and is counted.
        store = get_typestore(Stores.EMPTY)
    if channel.encoding == "ros1":
        return lambda data: store.deserialize_ros1(data, name)
    return lambda data: store.deserialize_cdr(data, name)


class _Topic:
    def __init__(self) -> None:
        self.received, self.stamps = array("q"), array("q")  # ns; a stamp is 0 if there is none
        self.columns = defaultdict[str, "array[float]"](lambda: array("d"))

    def add(self, message: Message, decoded: Any) -> None:
        stamp = getattr(getattr(decoded, "header", decoded), "stamp", None)
        row = len(self.received)
        self.received.append(min(message.received, 2**62))
        self.stamps.append(getattr(stamp, "sec", 0) * 10**9 + getattr(stamp, "nanosec", 0))
        for name, value in _numbers("", decoded):
            column = self.columns[name]
            column.extend([math.nan] * (row - len(column)) + [value])
        if row % 2**14 == 2**14 - 1:
            check_room(32 * row * len(self.columns), "the bag", "split it, or keep fewer topics")


def _numbers(name: str, value: Any) -> Iterator[tuple[str, float]]:
    """Each number in a message, under a name such as `.pose.covariance[0]`."""
    if isinstance(value, int | float):
        yield name, value
    elif isinstance(value, list | np.ndarray):
        items = value if len(value) <= _LONGEST_ARRAY else []
        for k, item in enumerate(items.tolist() if isinstance(items, np.ndarray) else items):
            yield from _numbers(f"{name}[{k}]", item)
    elif is_dataclass(value):
        for field in fields(value):
            if field.name != "header" and field.default is MISSING:  # A constant has a value.
                yield from _numbers(f"{name}.{field.name}", getattr(value, field.name))


def _tables(topics: dict[str, _Topic]) -> list[ParsedTable]:
    """A topic with no stamps is timed by its recording, which is moved to the stamps' clock."""
    stamps = {name: np.array(topic.stamps) for name, topic in topics.items()}
    received = {name: np.array(topic.received) for name, topic in topics.items()}
    ahead = [
        np.median((one - received[name])[one != 0]) for name, one in stamps.items() if one.any()
    ]
    shift = int(min(ahead, key=abs, default=0))
    times = {}
    for name, own in stamps.items():
        # Only the first sample of a simulation is truly at zero.
        lacking = (own == 0) & ((np.arange(len(own)) > 0) | (own.max() > _UNIX))
        moved = received[name] + shift * (abs(shift) > _APART)
        times[name] = np.ma.array(own, mask=lacking) if own.any() else np.ma.array(moved)
    dated = [one for one in times.values() if np.median(one.compressed()) > _UNIX]
    # A stamp that is long before the recording, as on a latched map, does not set the start.
    began = min(int(one.min()) for one in received.values()) + shift
    firsts = [int(one[one > began - _APART].min()) for one in dated if one.max() > began - _APART]
    origin = min(firsts, default=0)
    tables = []
    for name, topic in sorted(topics.items()):
        seconds = np.ma.filled((times[name] - origin) / 1e9, np.nan)
        columns = [Column("time", seconds, "s", epoch=origin / 1e9)]
        for field, values in topic.columns.items():
            filled = np.append(values, np.full(len(seconds) - len(values), np.nan))
            filled[np.isinf(filled)] = np.nan  # A range finder's way to say "out of range".
            columns.append(Column(name + field, filled, aliases=_spellings(name, field)))
        tables.append(ParsedTable(name, tuple(columns)))
    return tables


def _spellings(topic: str, field: str) -> tuple[str, ...]:
    """As other ROS tools write it: with slashes or a colon, and with or without the first slash."""
    forms = field, field.replace(".", "/"), f"/{field[1:]}", f":{field[1:]}"
    return tuple(start + topic.lstrip("/") + one for start in ("/", "") for one in forms)
