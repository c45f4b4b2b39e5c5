"""A stretch of an autopilot's records, as the signals that the models use."""

from collections import ChainMap
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, wraps
from typing import Concatenate, NamedTuple, ParamSpec, TypeVar, cast

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.signals import Uptime
from trimtab.logs import Log, Stream
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation.rotations import continuous, matrices_of, turn
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GROUPS, SOURCES

_FIX = 3  # a fix in three dimensions
_EQUATOR, _ECCENTRICITY_SQUARED = 6378137.0, 6.69438e-3  # WGS 84
# These are recorded when they change, so they do not keep time.
FLAGS = ("armed", "landed", "mode", "hovering", "link")
_CLOCKED = ("imu", "baro", "gps", "mag", "attitude", "motors")


class Signal(NamedTuple):
    """Some columns of a stream, and a magnitude that only a damaged record reaches."""

    stream: str
    columns: tuple[str, ...]
    limit: float = np.finfo(float).max


SIGNALS = {
    "accel": Signal("imu", ("accel_x", "accel_y", "accel_z")),
    "gyro": Signal("imu", ("gyro_x", "gyro_y", "gyro_z")),
    "baro": Signal("baro", ("height",)),
    "position": Signal("gps", ("latitude", "longitude"), 360.0),
    "height": Signal("gps", ("height",)),
    "velocity": Signal("gps", ("velocity_north", "velocity_east")),
    "climb": Signal("gps", ("velocity_down",)),
    "mag": Signal("mag", ("field_x", "field_y", "field_z")),
    "attitude": Signal("attitude", ("q_w", "q_x", "q_y", "q_z"), 2.0),
    "place": Signal("gps", ("latitude", "longitude"), 360.0),
    "position_accuracy": Signal("gps", ("horizontal_accuracy",)),
    "height_accuracy": Signal("gps", ("vertical_accuracy",)),
    "mag_device": Signal("mag", ("device",)),
    "gps_time": Signal("gps", ("gps_time",)),
    **{f"{name}_in_use": Signal(name, ("in_use",)) for name in ("imu", "baro", "gps", "mag")},
    "speed_accuracy": Signal("gps", ("speed_accuracy",)),
    "clipped": Signal("imu", ("clipped",)),
    **{name: Signal(name, (name,)) for name in ("armed", "landed", "mode", "hovering")},
    "transition": Signal("hovering", ("transition",)),
    "assist": Signal("mode", ("assist",)),
    "tilt_demand": Signal("attitude_demand", ("roll", "pitch"), 2 * np.pi),
    "yaw_demand": Signal("attitude_demand", ("yaw",), 4 * np.pi),
    "rates": Signal("rates", ("rate_x", "rate_y", "rate_z"), 100.0),
    "rate_demand": Signal("rate_demand", ("rate_x", "rate_y", "rate_z"), 100.0),
    "torque_demand": Signal("torque_demand", ("torque_x", "torque_y", "torque_z"), 100.0),
    "thrust_demand": Signal("thrust_demand", ("thrust",), 2.0),
    "height_estimate": Signal("estimate", ("height",), 1e6),
    "climb_estimate": Signal("estimate", ("climb",), 1e3),
    "height_demand": Signal("path_demand", ("height",), 1e6),
    "climb_demand": Signal("path_demand", ("climb",), 1e3),
    "sticks": Signal("sticks", ("roll", "pitch", "yaw", "throttle"), 2.0),
    "link_lost": Signal("link", ("lost",)),
    "voltage": Signal("battery", ("voltage",), 1e3),
    "current": Signal("battery", ("current",), 1e4),
    "supply": Signal("board", ("voltage",), 1e2),
    "cells": Signal("battery", ("cells",), 1e2),
    "servo_supply": Signal("board", ("servo_voltage",), 1e2),
    "vibration_level": Signal("vibration", ("level_x", "level_y", "level_z"), 1e3),
    "vibration_metric": Signal("vibration", ("metric",), 1e3),
    "clips": Signal("vibration", ("clips",), 1e11),
    "airspeed_in_use": Signal("airspeed", ("in_use",)),
    "rpm": Signal("esc", ("rpm",), 1e6),
    "airspeed": Signal("airspeed", ("airspeed",), 1e3),
    "range": Signal("range", ("distance",), 1e4),
}


class _Signals(dict[str, Mapping[int, Series]]):
    """Each signal by its instance, made from the streams when it is first asked for."""

    def __init__(self, streams: Sequence[Stream]) -> None:
        self._streams = streams

    def __missing__(self, name: str) -> Mapping[int, Series]:
        found = {}
        for stream in (one for one in self._streams if one.name == SIGNALS[name].stream):
            series = signal_of(name, stream)
            if len(series) >= const.FEWEST and series.values.any() if name in GROUPS else series:
                placed = name == "position"
                found[stream.instance] = (
                    Series(series.time, travelled(series.values)) if placed else series
                )
        return self.setdefault(name, found)


@dataclass(frozen=True, eq=False)
class Recording:
    """Each signal by its instance, the first being the one that the filter is built on.

    Positions are metres north and east of the first one, and heights and climbs are positive up.
    `clock` holds the time of every sensor's every record. `logged` names the streams that exist,
    whether or not they hold anything of use. `outputs` are the commands that may be motors', by
    the number that each would have as one. `info` is the log's. `history` has each parameter's
    values on this clock, as (time, value).
    """

    segment: int
    vehicle: str
    signals: Mapping[str, Mapping[int, Series]]
    clock: Floats
    logged: frozenset[str]
    outputs: Mapping[int, Series]
    info: Mapping[str, str]
    history: Mapping[str, Sequence[tuple[float, float]]]
    _memo: dict[object, object] = field(default_factory=dict, init=False, repr=False)

    def parameters(self, time: float) -> dict[str, float]:
        """The autopilot's, as they stood at a time."""
        return {name: self.parameter(name, time) for name in self.history}

    def parameter(self, name: str, time: float) -> float:
        """Its latest value by that time, or else its first."""
        values = self.history[name]
        return next((value for at, value in reversed(values) if at <= time), values[0][1])

    def __getitem__(self, name: str) -> Series:
        """The first instance of a signal, with no samples if there is none."""
        found = self.signals[name].get(self.first(name))
        return no_samples(name) if found is None else found

    @cached_property
    def winged(self) -> bool:
        """Where no record says: only a wing keeps up speed with its nose on or above its track."""
        velocity, attitude = self["velocity"], self["attitude"]
        if self.vehicle or not (len(velocity) and len(attitude)):
            return self.vehicle in ("fixed_wing", "vtol")
        ned = np.hstack([velocity.values, -self["climb"].at(velocity.time)])
        ahead, _, below = turn(matrices_of(attitude.at(velocity.time)).mT, ned).T
        cruising = (ahead > const.CRUISE) & (below > -const.NOSE_DOWN * ahead)
        return bool(cruising.mean() > 1 / 2)

    @cached_property
    def uptime(self) -> Uptime:
        return Uptime(self.clock)

    def first(self, name: str) -> int:
        return min(self.instances(name), default=0)

    def instances(self, name: str) -> set[int]:
        """Those of the signal's whole source."""
        names = SOURCES[GROUPS[name].source] if name in GROUPS else [name]
        return {instance for other in names for instance in self.signals[other]}

    def with_signals(self, signals: Mapping[str, Mapping[int, Series]]) -> "Recording":
        """With these in the place of some groups' instances."""
        return replace(self, signals=ChainMap(signals, self.signals))  # type: ignore[arg-type]

    def with_firsts(self, firsts: Mapping[str, Series]) -> "Recording":
        """With these in the place of some groups' first instances."""
        return self.with_signals(
            {name: {**self.signals[name], self.first(name): one} for name, one in firsts.items()}
        )

    def label(self, name: str) -> int | None:
        """The first instance as a finding gives it: only where there are several."""
        return self.first(name) if len(self.instances(name)) > 1 else None


_P = ParamSpec("_P")
_T = TypeVar("_T")


def once(
    make: Callable[Concatenate[Recording, _P], _T],
) -> Callable[Concatenate[Recording, _P], _T]:
    """Keep a function's result with the recording, for the next check that asks for it."""

    @wraps(make)
    def kept(recording: Recording, /, *args: _P.args, **named: _P.kwargs) -> _T:
        if (key := (make, args, *named.items())) not in recording._memo:
            recording._memo[key] = make(recording, *args, **named)
        return cast(_T, recording._memo[key])

    return kept


def recordings(log: Log) -> Iterator[Recording]:
    """One for each run of the log's clock."""
    for segment in sorted({stream.segment for stream in log.streams}):
        streams = [one for one in log.streams if one.segment == segment]
        recording = recording_of(streams, segment, log.info, _history(log, segment))
        if len(recording.clock) >= const.FEWEST:
            yield recording


def _history(log: Log, segment: int) -> dict[str, list[tuple[float, float]]]:
    """A value from another run of the clock stands until this run gives one."""
    return {
        name: [
            (at if run == segment else -np.inf, value)
            for run, at, value in values
            if run <= segment
        ]
        or [(-np.inf, values[0][2])]
        for name, values in log.parameters.items()
    }


def recording_of(
    streams: Sequence[Stream],
    segment: int,
    info: Mapping[str, str],
    history: Mapping[str, Sequence[tuple[float, float]]] | None = None,
) -> Recording:
    """`info` is as in `Log`."""
    timed = [
        one
        for one in streams
        if one.name in _CLOCKED and len(one.time if one.time is not None else ())
    ]
    timed = timed or [one for one in streams if one.name not in FLAGS]
    stamps = [one.time for one in timed if one.time is not None]
    clock = np.unique(np.concatenate([np.empty(0), *stamps]))
    logged = frozenset(stream.name for stream in streams)
    outputs = dict(_outputs(streams, info.get("motor_outputs", "")))
    return Recording(
        segment,
        info.get("vehicle", ""),
        _Signals(streams),
        clock,
        logged,
        outputs,
        info,
        history or {},
    )


def no_samples(name: str) -> Series:
    return Series(np.empty(0), np.empty((0, len(SIGNALS[name].columns))))


def signal_of(name: str, stream: Stream) -> Series:
    """A signal's valid samples. Positions are still in degrees."""
    _, columns, limit = SIGNALS[name]
    if stream.time is None or not all(column in stream.columns for column in columns):
        return no_samples(name)
    values = np.column_stack([stream.columns[column] for column in columns])
    limit = min(limit, const.DAMAGED * GROUPS[name].tolerance) if name in GROUPS else limit
    valid = np.asarray((np.abs(values) <= limit).all(axis=1))
    if "fix" in stream.columns:
        valid &= ~(stream.columns["fix"] < _FIX)
    if name in ("accel", "position", "mag", "attitude"):
        valid &= values.any(axis=1)  # A driver with no reading writes zeros.
    time, values = _distinct(stream.time[valid], values[valid])
    if name == "attitude":
        values = continuous(values)
    return Series(time, -values if name == "climb" else values)


def _distinct(time: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The last of the samples at each time."""
    later = time[1:] > time[:-1]
    return (time, values) if later.all() else (time[kept := np.append(later, True)], values[kept])


def _outputs(streams: Sequence[Stream], order: str) -> Iterator[tuple[int, Series]]:
    """`order` lists the output of each motor, where the log says."""
    for stream in streams:
        if (stream.name, stream.instance) != ("motors", 0) or stream.time is None:
            continue
        outputs = order.split() or [str(number) for number in range(1, len(stream.columns) + 1)]
        for number, output in enumerate(outputs, 1):
            values = stream.columns.get(f"output_{output}", np.full(len(stream.time), np.nan))
            if (valid := np.abs(values) < const.DAMAGED * const.IDLE_PULSE).any():
                yield number, Series(*_distinct(stream.time[valid], values[valid, None]))


def travelled(degrees: Floats) -> Floats:
    """Metres (N, 2) to the north and east of the first of some latitudes and longitudes (N, 2).

    Summed along the track with the ellipsoid's local radii, they agree with the integral of the
    velocity however far the vehicle goes.
    """
    angles = np.radians(degrees)
    steps = (np.diff(angles, axis=0, prepend=angles[:1]) + np.pi) % (2 * np.pi) - np.pi
    latitude = angles[:, 0] - steps[:, 0] / 2
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(latitude) ** 2
    radii = np.column_stack([(1 - _ECCENTRICITY_SQUARED) / squeeze, np.cos(latitude)])
    return np.cumsum(steps * radii * (_EQUATOR / np.sqrt(squeeze))[:, None], axis=0)
