"""From a bag's messages to a table for each topic, timed by the stamps in their headers."""

import math
import re
from array import array
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import MISSING, fields, is_dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from rosbags.typesys import Stores, get_types_from_idl, get_types_from_msg, get_typestore
from rosbags.typesys.msg import normalize_msgtype

from trimtab.errors import TrimtabError
from trimtab.logs.log import Column, ParsedTable
from trimtab.logs.ros.stamps import Times, on_one_clock
from trimtab.logs.ros.storage import Channel, Message, messages
from trimtab.logs.wording import counted, listed
from trimtab.room import check_room

_LONGEST_ARRAY = 64  # A longer one is a scan, an image or a map, and is left out.
_LARGEST_MESSAGE = 2**16  # bytes, likewise, of a standard type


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
    times = {k: Times(np.array(one.stamps), np.array(one.received)) for k, one in filled.items()}
    seconds, epoch, moved = on_one_clock(times)
    clocks = {name: Column("time", one, "s", epoch=epoch) for name, one in sorted(seconds.items())}
    return [filled[name].table(name, time) for name, time in clocks.items()], warnings + moved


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
        self._labels = defaultdict[str, set[str]](set)  # that each place in an array has had

    def add(self, message: Message, decoded: Any) -> None:
        stamped = next(iter(getattr(decoded, "transforms", ())), None)
        stamped = decoded if hasattr(decoded, "header") else stamped or decoded
        stamp, row = getattr(getattr(stamped, "header", stamped), "stamp", None), len(self.received)
        self.received.append(min(message.received, 2**62))
        self.stamps.append(getattr(stamp, "sec", 0) * 10**9 + getattr(stamp, "nanosec", 0))
        for name, value in self._numbers("", decoded):
            column = self.columns[name]
            if len(column) <= row:  # A label may come twice.
                column.extend([math.nan] * (row - len(column)) + [value])
        if row % 2**14 == 2**14 - 1:
            check_room(32 * row * len(self.columns), "the bag", "split it, or keep fewer topics")

    def _numbers(self, name: str, value: Any, labels: Any = None) -> Iterator[tuple[str, float]]:
        """Each number in a message, under a name such as `.pose.covariance[0]`. A joint or a
        transform is also under its own label, as in `.position[knee]`."""
        if isinstance(value, int | float):
            yield name, value
        elif isinstance(value, list | np.ndarray):
            items = value if len(value) <= _LONGEST_ARRAY else []
            named = isinstance(labels, list) and len(labels) == len(items)
            for k, item in enumerate(items.tolist() if isinstance(items, np.ndarray) else items):
                yield from self._numbers(f"{name}[{k}]", item)
                label = labels[k] if named else getattr(item, "child_frame_id", None)
                if label and isinstance(label, str) and not isinstance(item, str):
                    self._labels[f"{name}[{k}]"].add(label)
                    yield from self._numbers(f"{name}[{label}]", item)
        elif is_dataclass(value):
            labels = getattr(value, "name", None) or getattr(value, "joint_names", None)
            for field in fields(value):
                if field.name != "header" and field.default is MISSING:  # A constant has a value.
                    own = getattr(value, field.name)
                    yield from self._numbers(f"{name}.{field.name}", own, labels)

    def table(self, name: str, time: Column) -> ParsedTable:
        mixed = {place: sorted(own) for place, own in self._labels.items() if len(own) > 1}
        columns = [time]
        for field, values in self.columns.items():
            filled = np.append(values, np.full(len(time.values) - len(values), np.nan))
            filled[np.isinf(filled)] = np.nan  # A range finder's way to say "out of range".
            column = Column(name + field, filled, aliases=_spellings(name, field))
            if labels := mixed.get(field[: field.find("]") + 1]):
                problem = f"it holds {listed(labels)} in turn; name one, as in [{labels[0]}]"
                column = replace(column, problem=problem)
            columns.append(column)
        return ParsedTable(name, tuple(columns))


def _spellings(topic: str, field: str) -> tuple[str, ...]:
    """As other ROS tools write it: with slashes or a colon, and with or without the first slash."""
    forms = field, field.replace(".", "/"), f"/{field[1:]}", f":{field[1:]}"
    return tuple(start + topic.lstrip("/") + one for start in ("/", "") for one in forms)
