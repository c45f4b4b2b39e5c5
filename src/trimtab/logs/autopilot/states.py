"""Streams that are recorded when they change, and demands that hold only in some modes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot.signals import flag, only
from trimtab.logs.autopilot.topic import Topic, changes, interleave

STATES = ("armed", "landed", "mode", "hovering", "link")


def on_change(state: Topic) -> Topic:
    """Without the records that repeat the one before, unless the clock has restarted."""
    values = (np.nan_to_num(one, nan=-1.0) for one in state.fields.values())
    return state.rows(changes(*values) | (np.diff(state.time, prepend=np.nan) < 0))


def state_at(state: Topic | None, column: str, topic: Topic) -> Floats:
    """A state's value (N,) at each of a topic's records, or NaN if it is not logged."""
    return state.get(column)[state.preceding(topic)] if state else np.full(len(topic), np.nan)


def link(witnesses: Sequence[Topic]) -> list[Topic]:
    """Lost while any witness's field `lost` says so. A link that was never up is not lost."""
    witnesses = [on_change(one) for one in witnesses if len(one)]
    if not witnesses:
        return []
    moments = interleave(witnesses)
    lost = np.any(
        [
            (state_at(one, "lost", moments) > 0) & (moments.position >= one.position[0])
            for one in witnesses
        ],
        axis=0,
    )
    joined = replace(moments, instance=0).converted("link", {"lost": flag(lost)})
    return [on_change(joined.rows(np.cumsum(~lost) > 0))]


def while_running(demand: Topic, mode: Topic | None, least: Mapping[str, int]) -> Topic:
    """NaN in each column while the mode's `assist` is under the `least` that runs its loop.

    A loop that stops is often not logged at all, so a row of NaN marks that moment.
    """
    if not mode or not len(demand):
        return demand
    assist = state_at(mode, "assist", demand)
    fields = {name: only(one, ~(assist < least[name])) for name, one in demand.fields.items()}
    stops = mode.rows(
        (mode.get("assist") < min(least.values())) & (mode.position > demand.position[0])
    )
    running = demand.converted(demand.name, fields)
    return interleave([running, stops.converted("", {})]) if len(stops) else running
