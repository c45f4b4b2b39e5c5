"""From a reader's topics to a Log: one clock for all, its segments, and the warnings."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.logs.autopilot.signals import EARLIEST_DATE, only
from trimtab.logs.autopilot.states import STATES
from trimtab.logs.autopilot.topic import RawLog, Topic, interleave
from trimtab.logs.clock import label_segments, typical_step
from trimtab.logs.log import Log, Stream
from trimtab.logs.wording import counted, listed, restart_warning

_SAMPLED = ("imu", "baro", "gps", "mag", "attitude", "motors")
# These do not set the clock, since a demand may keep the stamp of its last change.
_FOLLOWING = (
    *("attitude_demand", "rates", "rate_demand", "torque_demand", "thrust_demand", "estimate"),
    *("path_demand", "sticks", "battery", "board", "vibration", "esc", "airspeed", "range", "utc"),
)
_ORDER = (*_SAMPLED, *STATES, *_FOLLOWING)
# How each format names the records of a sensor.
_RECORDS = {
    name: re.compile(pattern, re.IGNORECASE)
    for name, pattern in (
        ("imu", r"imu\d?$|sensor_combined"),
        ("baro", r"^bar[o\d]|_baro|air_data|pressure"),
        ("gps", r"gps|gnss"),
        ("mag", r"^mag\d?$|_mag"),
    )
}
_SLACK = 2.0  # s: records of different sensors reach the file this far out of order at the most.
_SHORTEST_PAUSE = 1.0  # s
_LATEST_EVENT = 86400.0  # s after the last sample


@dataclass(frozen=True, eq=False)
class _StampIndex:
    """The inlier stamps of all sensors, in the order of the file."""

    position: Ints
    time: Floats
    segment: Ints

    def around(self, position: Ints) -> tuple[Ints, Ints]:
        """The rows just before and just after each position, or the nearest at the ends."""
        found = np.searchsorted(self.position, position)
        after = np.minimum(found, len(self.position) - 1)
        return np.maximum(found - (self.position[after] != position), 0), after


def assemble(name: str, format: str, raw: RawLog) -> Log:
    """Check every stamp against its neighbours in the file, and split the topics at restarts."""
    topics = [topic for topic in raw.topics if len(topic) and _has_values(topic)]
    sensed = _find_clock(topics, _SAMPLED, raw.restarts)
    clock = sensed or _find_clock(topics, _FOLLOWING, raw.restarts)
    warnings = [*raw.warnings, *_damage_warnings(raw, clock)]
    if sensed is None:
        warnings.append("the log holds no sensor samples")
    if clock is None:
        messages = tuple((0, time if time > 0 else 0.0, text) for _, time, text in raw.texts)
        return Log(
            name, format, (), tuple(warnings), messages, raw.info, (), _parameters(raw, None)
        )
    groups: dict[tuple[int, int], list[Topic]] = defaultdict(list)
    outliers: Counter[str] = Counter()
    for topic in topics:
        placed, dropped = _place(topic, clock)
        groups[_ORDER.index(topic.name), topic.instance].append(placed)
        outliers[topic.name] += 0 if topic.name in _FOLLOWING else dropped
    streams = tuple(one for key in sorted(groups) for one in _split(interleave(groups[key])))
    dates = [one for one in streams if one.name == "utc"]
    streams = tuple(one for one in streams if one.name != "utc")
    info = {**raw.info, **_utc(dates, int(clock.segment[-1]) + 1)}
    info |= _dropped([*raw.unreadable, *+outliers], streams)
    if outliers.total():
        where = ", ".join(+outliers)
        warnings.append(
            f"dropped {counted(outliers.total(), 'sample')} with wild time stamps ({where})"
        )
    if clock.segment[-1] > 0:
        warnings.append(restart_warning(int(clock.segment[-1]) + 1))
    warnings += _pause_warnings(streams)
    messages, parameters = _messages(raw, clock), _parameters(raw, clock)
    return Log(name, format, streams, tuple(warnings), messages, info, (), parameters)


def _dropped(kinds: Sequence[str], streams: Sequence[Stream]) -> dict[str, str]:
    """The sensors that have no stream because all their records, of these kinds, were damaged."""
    missing = _RECORDS.keys() - {one.name for one in streams}
    lost = [name for name in sorted(missing) if any(map(_RECORDS[name].search, kinds))]
    return {"dropped": " ".join(lost)} if lost else {}


def _utc(dates: Sequence[Stream], segments: int) -> dict[str, str]:
    """Unix time at time 0 of each segment, from streams of Unix time."""
    starts = [np.nan] * segments
    for one in reversed(dates):
        assert one.time is not None
        offsets = (one.columns["utc"] - one.time)[one.columns["utc"] > EARLIEST_DATE]
        if len(offsets):
            starts[one.segment] = float(np.median(offsets))
    return {} if np.isnan(starts).all() else {"utc": " ".join(f"{one:.3f}" for one in starts)}


def _parameters(
    raw: RawLog, clock: _StampIndex | None
) -> dict[str, tuple[tuple[int, float, float], ...]]:
    def placed(position: int, time: float, value: float) -> tuple[int, float, float]:
        if clock is None:
            return 0, time if time > 0 else 0.0, value
        before, after = (int(row[0]) for row in clock.around(np.array([position])))
        # Between two segments it is the list that is written at each start.
        row = before if clock.segment[before] == clock.segment[after] else after
        fits = clock.time[before] - _SLACK <= time <= clock.time[after] + _SLACK
        return int(clock.segment[row]), time if fits else float(clock.time[row]), value

    return {
        name: ((0, 0.0, first[2]), *(placed(*one) for one in later))
        for name, (first, *later) in raw.parameters.history.items()
    }


def _has_values(topic: Topic) -> bool:
    return any(np.isfinite(one).any() for name, one in topic.fields.items() if name != "in_use")


def _find_clock(
    topics: Sequence[Topic], names: Sequence[str], restarts: Sequence[int]
) -> _StampIndex | None:
    # A topic's first record can be left over from long before the log began.
    sampled = [one for one in topics if one.name in names and len(one) > 1]
    if not sampled:
        return None
    stamps = interleave([Topic("", one.position[1:], one.time[1:], {}) for one in sampled])
    segment = label_segments(stamps.time, _SLACK)
    kept = segment >= 0
    if not kept.any():
        return None
    position = stamps.position[kept]
    boots = segment[kept] + np.searchsorted(restarts, position, side="right")
    return _StampIndex(position, stamps.time[kept], np.cumsum(np.diff(boots, prepend=boots[0]) > 0))


def _place(topic: Topic, clock: _StampIndex) -> tuple[Topic, int]:
    """The rows whose stamps fit the clock, with a `segment` field, and the number of outliers."""
    before, after = clock.around(topic.position)
    earliest, latest = clock.time[before] - _SLACK, clock.time[after] + _SLACK
    time = topic.time
    if topic.name not in _SAMPLED:
        time = np.where(np.isnan(time), clock.time[before], time)
    stale = time < earliest
    restart = clock.segment[before] != clock.segment[after]
    # Between two segments, a stamp belongs to the one whose nearest sample is closer in time.
    later = np.abs(time - clock.time[after]) < np.abs(time - clock.time[before])
    segment = np.where(stale | later, clock.segment[after], clock.segment[before])
    fits = np.where(restart, (time <= latest) | (time <= earliest + 2 * _SLACK), time <= latest)
    if topic.name in _SAMPLED or topic.name in _FOLLOWING:
        kept = fits & (restart | ~stale)
        left_over = int(stale[0] and not kept[0] and time[0] > 0)
    else:
        # A state may have been set long ago, and may change after the sensors' last sample.
        last = restart | (topic.position > clock.position[-1])
        kept = fits | (last & (time < earliest + _LATEST_EVENT))
        kept[1:] &= (time[1:] > 0) | ~stale[1:]
        left_over = 0
    fields = {**topic.fields, "segment": segment.astype(np.float64)}
    return replace(topic, time=time, fields=fields).rows(kept), int((~kept).sum()) - left_over


def _split(topic: Topic) -> Iterator[Stream]:
    segments = topic.get("segment")
    logged = {
        name: values if finite.all() else only(values, finite)
        for name, values in topic.fields.items()
        if name != "segment" and (finite := np.isfinite(values)).any()
    }
    in_order = (np.diff(topic.time) >= 0).all() and (np.diff(segments) >= 0).all()
    for segment in np.unique(segments):
        rows: Ints | slice = slice(None)  # The usual case needs no copy.
        if segments[0] != segments[-1] or not in_order:
            rows = np.flatnonzero(segments == segment)
            rows = rows[np.argsort(topic.time[rows], kind="stable")]
        columns = {name: values[rows] for name, values in logged.items()}
        yield Stream(topic.name, topic.time[rows].copy(), columns, topic.instance, int(segment))


def _messages(raw: RawLog, clock: _StampIndex) -> tuple[tuple[int, float, str], ...]:
    if not raw.texts:
        return ()
    position, time, texts = zip(*sorted(raw.texts), strict=True)
    index = {"index": np.arange(len(texts), dtype=np.float64)}
    placed, _ = _place(Topic("text", np.array(position), np.array(time), index), clock)
    rows = zip(placed.get("segment"), placed.time, placed.get("index"), strict=True)
    return tuple((int(segment), float(time), texts[int(row)]) for segment, time, row in rows)


def _damage_warnings(raw: RawLog, clock: _StampIndex | None) -> Iterator[str]:
    if raw.damage:
        starts, ends = np.array(raw.damage).T
        places = [f"byte {start:,}" for start in starts]
        if clock is not None:
            times = clock.time[clock.around(starts)[0]]
            places = [f"{place} ({time:.1f} s)" for place, time in zip(places, times, strict=True)]
        size = counted(int((ends - starts).sum()), "byte")
        yield f"the file is damaged: skipped {size}, leaving a gap at {listed(places)}"
    if raw.cut:
        when = "" if clock is None else f" at {clock.time[-1]:.1f} s"
        yield f"the log is cut short{when}, as by a loss of power; everything before that is read"


def _pause_warnings(streams: Sequence[Stream]) -> Iterator[str]:
    stamps: dict[int, list[Floats]] = defaultdict(list)
    for stream in streams:
        if stream.name in _SAMPLED and stream.time is not None:
            stamps[stream.segment].append(stream.time)
    pauses = []
    for times in stamps.values():
        longest = max(_SHORTEST_PAUSE, 5 * typical_step(max(times, key=len)))
        time = np.sort(np.concatenate(times), kind="stable")
        pauses += [(time[row], time[row + 1]) for row in np.flatnonzero(np.diff(time) > longest)]
    if pauses:
        spans = [f"{start:.1f} to {end:.1f} s" for start, end in pauses]
        yield f"all logging pauses from {listed(spans)}"
