"""Motors that are moved to other outputs while a log is being written."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from trimtab.logs.autopilot.topic import RawLog, Topic


def as_flown(raw: RawLog, order_of: Callable[[Mapping[str, float]], str]) -> RawLog:
    """With `motor_outputs` as it stood at the first arming, which `order_of` parameters gives.

    After a later change on the ground, each motor keeps its column. A change while armed moves no
    wire, so it is not followed.
    """
    history = raw.parameters.history
    if not any(len(settings) > 1 and "_FUNC" in name for name, settings in history.items()):
        return raw
    orders = [(at, order_of(raw.parameters.at(at)).split()) for at in _armings(raw.topics)]
    orders = [(at, order) for at, order in orders if order]
    if not orders:
        return raw
    topics = [_followed(one, orders) if one.name == "motors" else one for one in raw.topics]
    return replace(raw, topics=topics, info={**raw.info, "motor_outputs": " ".join(orders[0][1])})


def _armings(topics: Sequence[Topic]) -> list[int]:
    return sorted(
        int(position)
        for one in topics
        if one.name == "armed"
        for position in one.position[np.diff(one.get("armed"), prepend=0) > 0]
    )


def _followed(motors: Topic, orders: Sequence[tuple[int, list[str]]]) -> Topic:
    fields, first = dict(motors.fields), orders[0][1]
    for position, order in orders[1:]:
        for column, output in zip(first, order, strict=False):
            own, moved = fields.get(f"output_{column}", np.nan), motors.get(f"output_{output}")
            fields[f"output_{column}"] = np.where(motors.position < position, own, moved)
    return motors.converted("motors", fields)
