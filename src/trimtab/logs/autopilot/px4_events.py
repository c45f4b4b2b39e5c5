"""PX4's binary events as texts, by the definitions that the log carries."""

import json
import lzma
import re
import struct
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from trimtab.logs.autopilot.topic import Topic

_LARGEST = 2**23  # bytes of definitions; PX4's own take under 300 kB
_DEBUG = 7  # This log level and those above it are not for people.
_CODES = {"float": "f"} | {
    f"{sign}int{bits}_t": code.upper() if sign else code
    for sign in ("", "u")
    for bits, code in ((8, "b"), (16, "h"), (32, "i"), (64, "q"))
}
_PLACEHOLDER = re.compile(r"\\(.)|\{(\d+)(?::\.(\d))?:?([^}]*)\}|<[^>]*>")
_MISSHAPEN = (LookupError, TypeError, ValueError, AttributeError, RecursionError, struct.error)


def event_texts(events: Topic, packed: bytes) -> Iterator[tuple[int, float, str]]:
    """(position, time, text) of each event that `packed`, the log's metadata_events, defines.

    The reports of the arming checks are left out, since each comes with a plain message too.
    """
    try:
        unpacked = lzma.LZMADecompressor(memlimit=2**27).decompress(packed, _LARGEST)
        components = json.loads(unpacked)["components"]
    except (lzma.LZMAError, *_MISSHAPEN):
        return
    events = events.rows(events.get("log_levels") // 16 < _DEBUG)
    columns = [events.get(name) for name in events.fields if name.startswith("arguments[")]
    arguments = np.array(columns).T.astype(np.uint8)
    for row, number in enumerate(events.get("id").tolist()):
        try:
            component = components[str(int(number) >> 24)]
            event = component["event_groups"]["default"]["events"][str(int(number) & 0xFFFFFF)]
            text = _text(event, arguments[row].tobytes(), component, components)
        except _MISSHAPEN:
            continue
        yield int(events.position[row]), float(events.time[row]), text


def _text(event: Any, octets: bytes, own: Any, components: Mapping[str, Any]) -> str:
    spaces = {one.get("namespace"): one for one in components.values()}
    values: list[float | str] = []
    for argument in event.get("arguments", ()):
        space, _, kind = argument["type"].rpartition("::")
        enum = None if kind in _CODES else (spaces[space] if space else own)["enums"][kind]
        code = "<" + _CODES[enum["type"] if enum else kind]
        (value,), octets = struct.unpack_from(code, octets), octets[struct.calcsize(code) :]
        values.append(_named(enum, value) if enum else value)

    def filled(found: re.Match[str]) -> str:
        if not found[2]:
            return found[1] or ""
        value, unit = values[int(found[2]) - 1], found[4].removesuffix("_v")
        if isinstance(value, float):
            value = f"{value:.{found[3]}f}" if found[3] else f"{value:g}"
        return f"{value} {unit}".strip()

    return _PLACEHOLDER.sub(filled, event["message"]).strip()


def _named(enum: Any, value: int) -> str:
    bits = [1 << bit for bit in range(64) if value >> bit & 1]
    numbers = map(str, bits if enum.get("is_bitfield") else [value])
    return ", ".join(enum["entries"].get(one, {}).get("description", one) for one in numbers)
