"""What the machine has room for: memory, lest a library abort for want of it, and processors."""

import math
import re
from contextlib import suppress
from pathlib import Path

from trimtab.errors import TrimtabError

_TRIFLE = 2**26  # bytes that are not worth asking about


def room() -> float:
    """The bytes that this process may still take, by the system, its container and `ulimit -v`.

    It is infinite where the system does not tell.
    """
    free = _number("/proc/meminfo", r"MemAvailable:\s*(\d+)") * 1024
    free += _number("/proc/meminfo", r"SwapFree:\s*(\d+)", 0) * 1024
    mapped = _number("/proc/self/status", r"VmSize:\s*(\d+)", 0) * 1024
    address_space = _number("/proc/self/limits", r"Max address space\s+(\d+)") - mapped
    container = _number("/sys/fs/cgroup/memory.max", r"(\d+)")
    container -= _number("/sys/fs/cgroup/memory.stat", r"\banon (\d+)", 0)
    return max(min(free, address_space, container), 0)


def processor_quota() -> float:
    """How many cores' worth of time its container allows, or infinity."""
    limit = "/sys/fs/cgroup/cpu.max"
    return _number(limit, r"^(\d+) ") / _number(limit, r" (\d+)", 1)


def check_room(need: float, what: str, fix: str) -> None:
    if need > _TRIFLE and need > (left := room()):
        sizes = f"about {in_bytes(need)} of memory, and {in_bytes(left)} is free"
        raise TrimtabError(f"{what} would take {sizes}; {fix}")


def out_of_memory(error: MemoryError) -> str:
    """The message for it, with the size that NumPy names."""
    asked = re.search(r"allocate ([\d.]+ \w+)", str(error))
    size = f" on asking for {asked[1]}" if asked else ""
    return f"out of memory{size}; use a shorter log or duration, or fewer --workers"


def in_bytes(size: float) -> str:
    unit, scale = ("GB", 1e9) if size >= 1e9 else ("MB", 1e6) if size >= 1e5 else ("kB", 1e3)
    return f"{size / scale:,.1f} {unit}"


def _number(path: str, pattern: str, default: float = math.inf) -> float:
    with suppress(OSError):
        if found := re.search(pattern, Path(path).read_text()):
            return int(found[1])
    return default
