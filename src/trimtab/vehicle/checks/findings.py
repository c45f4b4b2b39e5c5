"""What the checks of the airframe have in common when they report."""

from trimtab.arrays import Flags, Floats, runs
from trimtab.detection.results import Finding
from trimtab.model.faults import Kind
from trimtab.vehicle import constants as const


def episodes(flags: Flags, pause: float) -> list[tuple[int, int]]:
    """The runs of some flags, joined across pauses of up to so many seconds."""
    joined: list[tuple[int, int]] = []
    for first, stop in runs(flags):
        if joined and (first - joined[-1][1]) * const.FINE_STEP <= pause:
            first = joined.pop()[0]
        joined.append((first, stop))
    return joined


def spanning(source: str, channel: str, kind: Kind, time: Floats, first: int, stop: int) -> Finding:
    """A fault over some steps, of no stated size. It has no end if it lasts to the last second."""
    end = float(time[stop - 1])
    end_or_none = end if end < time[-1] - 1 else None
    return Finding(
        source, channel, kind, "fault", float(time[first]), end_or_none, None, None, "", None
    )
