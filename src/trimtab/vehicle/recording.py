"""A stretch of an autopilot's records, as the signals that the models use."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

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
FLAGS = ("armed", "landed")  # They are recorded when they change, so they do not keep time.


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
    "speed_accuracy": Signal("gps", ("speed_accuracy",)),
    "clipped": Signal("imu", ("clipped",)),
    **{name: Signal(name, (name,)) for name in FLAGS},
}


@dataclass(frozen=True, eq=False)
class Recording:
    """Each signal by its instance, the first being the one that the filter is built on.

    Positions are metres north and east of the first one, and heights and climbs are positive up.
    `clock` holds the time of every sensor's every record. `logged` names the streams that exist,
    whether or not they hold anything of use. `outputs` are the commands that may be motors', by
    the number that each would have as one.
    """

    segment: int
    vehicle: str
    signals: Mapping[str, Mapping[int, Series]]
    clock: Floats
    logged: frozenset[str]
    outputs: Mapping[int, Series]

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

    def label(self, name: str) -> int | None:
        """The first instance as a finding gives it: only where there are several."""
        return self.first(name) if len(self.instances(name)) > 1 else None


def recordings(log: Log) -> Iterator[Recording]:
    """One for each run of the log's clock."""
    for segment in sorted({stream.segment for stream in log.streams}):
        streams = [one for one in log.streams if one.segment == segment]
        recording = recording_of(streams, segment, log.info)
        if len(recording.clock) >= const.FEWEST:
            yield recording


def recording_of(streams: Sequence[Stream], segment: int, info: Mapping[str, str]) -> Recording:
    """`info` is as in `Log`."""
    signals: dict[str, dict[int, Series]] = {name: {} for name in SIGNALS}
    for name, found in signals.items():
        for stream in (one for one in streams if one.name == SIGNALS[name].stream):
            series = signal_of(name, stream)
            if len(series) >= (const.FEWEST if name in GROUPS else 1):
                found[stream.instance] = series
    for name in GROUPS:
        signals[name] = {j: one for j, one in signals[name].items() if one.values.any()}
    for instance, fixes in signals["position"].items():
        signals["position"][instance] = Series(fixes.time, travelled(fixes.values))
    stamps = [one.time for one in streams if one.name not in FLAGS and one.time is not None]
    clock = np.unique(np.concatenate([np.empty(0), *stamps]))
    logged = frozenset(stream.name for stream in streams)
    outputs = dict(_outputs(streams, info.get("motor_outputs", "")))
    return Recording(segment, info.get("vehicle", ""), signals, clock, logged, outputs)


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
