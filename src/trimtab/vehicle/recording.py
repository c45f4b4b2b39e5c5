"""One segment of an autopilot's log, as the signals that the flight model uses."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.signals import Uptime
from trimtab.logs import Log, Stream
from trimtab.vehicle.navigation.rotations import continuous
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GROUPS

FIX = 3  # a fix in three dimensions
_EQUATOR, _ECCENTRICITY_SQUARED = 6378137.0, 6.69438e-3  # WGS 84
_FEWEST = 5  # samples

# Each signal's stream and columns, and a magnitude that only a damaged record reaches.
SIGNALS = {
    "accel": ("imu", ("accel_x", "accel_y", "accel_z"), 5e3),
    "gyro": ("imu", ("gyro_x", "gyro_y", "gyro_z"), 200.0),
    "baro": ("baro", ("height",), 1e5),
    "position": ("gps", ("latitude", "longitude"), 360.0),
    "height": ("gps", ("height",), 1e5),
    "velocity": ("gps", ("velocity_north", "velocity_east"), 2e3),
    "climb": ("gps", ("velocity_down",), 2e3),
    "mag": ("mag", ("field_x", "field_y", "field_z"), 100.0),
    "attitude": ("attitude", ("q_w", "q_x", "q_y", "q_z"), 2.0),
    "speed_accuracy": ("gps", ("speed_accuracy",), 1e3),
    "clipped": ("imu", ("clipped",), np.inf),
    "armed": ("armed", ("armed",), np.inf),
    "landed": ("landed", ("landed",), np.inf),
}


@dataclass(frozen=True, eq=False)
class Recording:
    """Each signal by its instance, the first being the one that the model is built on.

    Positions are metres north and east of a point in the flight, and heights and climbs are
    positive up. `clock` holds the time of every sensor's every record. `logged` names the streams
    that exist, whether or not they hold anything of use. `outputs` are the commands that may be
    motors', by the number that each would have as one.
    """

    segment: int
    vehicle: str
    signals: Mapping[str, Mapping[int, Series]]
    clock: Floats
    logged: frozenset[str]
    outputs: Mapping[int, Series] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Series:
        """The first instance of a signal, with no samples if there is none."""
        found = self.signals[name].get(self.first(name))
        return Series(np.empty(0), np.empty((0, len(SIGNALS[name][1])))) if found is None else found

    @property
    def winged(self) -> bool:
        return self.vehicle in ("fixed_wing", "vtol")

    @cached_property
    def uptime(self) -> Uptime:
        return Uptime(self.clock)

    def first(self, name: str) -> int:
        return min(self.instances(name), default=0)

    def instances(self, name: str) -> set[int]:
        """Those of the signal's whole source."""
        source = GROUPS[name].source if name in GROUPS else None
        names = [other for other in GROUPS if GROUPS[other].source == source] or [name]
        return {instance for other in names for instance in self.signals[other]}

    def label(self, name: str, instance: int) -> int | None:
        """An instance as a finding gives it: only where there are several."""
        return instance if len(self.instances(name)) > 1 else None


def recordings(log: Log) -> Iterator[Recording]:
    for segment in sorted({stream.segment for stream in log.streams}):
        streams = [one for one in log.streams if one.segment == segment and one.time is not None]
        signals = {name: dict(_instances(name, streams)) for name in SIGNALS}
        signals["position"] = _in_metres(signals["position"])
        signals["climb"] = {j: Series(one.time, -one.values) for j, one in signals["climb"].items()}
        signals["attitude"] = {
            j: Series(one.time, continuous(one.values)) for j, one in signals["attitude"].items()
        }
        stamps = [one.time for one in streams if one.name not in ("armed", "landed")]
        clock = np.unique(
            np.concatenate([np.empty(0), *(one for one in stamps if one is not None)])
        )
        if len(clock) >= _FEWEST:
            logged = frozenset(stream.name for stream in streams)
            outputs = dict(_outputs(streams, log.info.get("motor_outputs", "")))
            yield Recording(segment, log.info.get("vehicle", ""), signals, clock, logged, outputs)


def _outputs(streams: list[Stream], order: str) -> Iterator[tuple[int, Series]]:
    """`order` lists the output of each motor, where the log says."""
    for stream in streams:
        if (stream.name, stream.instance) != ("motors", 0) or stream.time is None:
            continue
        outputs = order.split() or [str(number) for number in range(1, len(stream.columns) + 1)]
        for number, output in enumerate(outputs, 1):
            values = stream.columns.get(f"output_{output}", np.full(len(stream.time), np.nan))
            good = (np.abs(values) < 1e6) & (np.diff(stream.time, append=np.inf) > 0)
            if good.any():
                yield number, Series(stream.time, values[:, None]).rows(good)


def _instances(name: str, streams: list[Stream]) -> Iterator[tuple[int, Series]]:
    topic, columns, limit = SIGNALS[name]
    for stream in streams:
        if stream.name != topic or stream.time is None or not set(columns) <= set(stream.columns):
            continue
        values = np.column_stack([stream.columns[column] for column in columns])
        good = np.asarray((np.abs(values) <= limit).all(axis=1))
        if "fix" in stream.columns:
            good &= ~(stream.columns["fix"] < FIX)
        if name in ("accel", "position", "mag", "attitude"):
            # A driver with nothing to say writes zeros.
            good &= values.any(axis=1)
        series = Series(stream.time, values).rows(good)
        series = series.rows(np.diff(series.time, append=np.inf) > 0)
        if name not in GROUPS or (len(series) >= _FEWEST and series.values.any()):
            yield stream.instance, series


def _in_metres(receivers: Mapping[int, Series]) -> dict[int, Series]:
    """Latitudes and longitudes as distances travelled to the north and east.

    Measured along the track, they agree with the integral of the velocity however far it goes.
    """
    if not receivers:
        return {}
    first = receivers[min(receivers)]
    angles = np.unwrap(np.radians(first.values), axis=0)
    track = Series(first.time, angles).rolling(50, 30.0)
    middle = (track.values[1:] + track.values[:-1]) / 2
    travelled = np.cumsum(np.diff(track.values, axis=0) * radii(middle), axis=0)
    along = Series(first.time, np.vstack([np.zeros(2), travelled]))
    found = {}
    for instance, one in receivers.items():
        near = track.at(one.time)
        apart = (np.radians(one.values) - near + np.pi) % (2 * np.pi) - np.pi
        # A repeated position must stay exactly the same, or a frozen receiver would not show.
        moved = np.diff(one.values, axis=0, prepend=np.nan).any(axis=1)
        latest = np.maximum.accumulate(np.where(moved, np.arange(len(one)), 0))
        found[instance] = Series(one.time, (along.at(one.time) + apart * radii(near))[latest])
    return found


def radii(angles: Floats) -> Floats:
    """Metres for each radian of latitude and of longitude."""
    squeeze = 1 - _ECCENTRICITY_SQUARED * np.sin(angles[:, 0]) ** 2
    north = (1 - _ECCENTRICITY_SQUARED) / squeeze**1.5
    east = np.cos(angles[:, 0]) / np.sqrt(squeeze)
    return np.column_stack([_EQUATOR * north, _EQUATOR * east])
