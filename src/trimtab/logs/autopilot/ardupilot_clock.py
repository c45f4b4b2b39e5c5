"""Times for the records of old firmware, which stamps few of them or none."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.logs.autopilot.topic import Topic
from trimtab.logs.clock import typical_step

EVENTS = ("ARM", "EV", "STAT", "ERR", "MSG", "PARM", "VER", "MODE")
_TUNING_PERIOD = 0.1  # s between CTUN records, in all firmware that does not stamp them
_SAME_RATE = 0.3  # share by which the records in a gap may fall short of filling it


def with_times(topics: Mapping[str, Topic]) -> tuple[dict[str, Topic], list[str]]:
    """The topics with a time for every sample, and the warning if some had to be estimated."""
    topics = dict(topics)
    samples = [name for name in topics if name not in EVENTS]
    untimed = [name for name in samples if np.isnan(topics[name].time).all()]
    if not untimed:
        return topics, []
    stamped = [name for name in samples if name not in untimed]
    gps = topics.get("GPS")
    if stamped:
        leader = max(stamped, key=lambda name: len(topics[name]))
        warning = "this firmware leaves some records unstamped: their times"
    elif gps and len(gps := gps.rows(gps.get("Status") >= 3)) > 1:
        leader, topics["GPS"] = "GPS", replace(gps, time=gps.get("Time") / 1e3)
        warning = (
            "this firmware stamps only its GPS records: times are GPS time of week, "
            "and those of the other sensors"
        )
    elif "CTUN" in topics:
        leader, tuning = "CTUN", topics["CTUN"]
        topics["CTUN"] = replace(tuning, time=np.arange(len(tuning), dtype=float) * _TUNING_PERIOD)
        warning = "no record has a time stamp: times start at 0, leave out any pause, and"
    else:
        return topics, []
    for name in set(untimed) - {leader}:
        time = _between(topics[name], topics[leader])
        topics[name] = replace(topics[name], time=time).rows(np.isfinite(time))
    timed = {name: topic for name, topic in topics.items() if len(topic)}
    return timed, [f"{warning} are estimated from the order of the records"]


def _between(topic: Topic, leader: Topic) -> Floats:
    """Times (N,) that spread a topic's records evenly between the leader's around them.

    Before the first, after the last and in a pause, they go on at the topic's usual rate.
    """
    interval = np.searchsorted(leader.position, topic.position)
    rank = np.arange(len(interval)) - np.searchsorted(interval, interval) + 0.5
    counts = np.bincount(interval, minlength=len(leader) + 1)
    steps = np.diff(leader.time, prepend=np.nan, append=np.nan)
    regular = (steps > 0) & (steps < 3 * typical_step(leader.time))
    period = steps[regular].sum() / counts[regular].sum() if counts[regular].any() else np.nan
    filled = regular | ((steps > 0) & (counts * period > (1 - _SAME_RATE) * steps))
    spacing = np.where(filled, steps / np.maximum(counts, 1), period)
    starts = np.append(leader.time[0] - counts[0] * period, leader.time)
    return np.asarray(starts[interval] + rank * spacing[interval])
