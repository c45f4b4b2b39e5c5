"""Errors as sensors really have them, written into healthy logs: mostly from the first sample."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

import trimtab
from benchmarks.inject import TARGETS
from trimtab.detection.results import FlightResult

FIELD, FORCE, RATE = (TARGETS[name][2] for name in ("mag", "accel", "gyro"))
TURNS = ((0, 0, 90), (0, 0, 180), (0, 0, 270), (0, 0, 135), (180, 0, 0), (180, 0, 90), (0, 180, 0))


def rewritten(log, name, change, instance=0):
    """With the columns that `change` gives for each stream of a sensor."""
    streams = (
        replace(one, columns={**one.columns, **change(one)})
        if (one.name, one.instance) == (name, instance)
        else one
        for one in log.streams
    )
    return replace(log, streams=tuple(streams))


def transformed(log, name, columns, change, instance=0):
    """`change` takes a stream and some columns' values (N, c), and gives the new values."""

    def mapped(stream):
        values = np.column_stack([stream.columns[column] for column in columns])
        return dict(zip(columns, change(stream, values).T, strict=True))

    return rewritten(log, name, mapped, instance)


def late(log, name, lag, instance=0, start=-np.inf):
    """Each record holds the values of the one nearest to `lag` seconds before."""

    def change(stream):
        rows = np.arange(len(stream.time))
        earlier = np.rint(np.interp(stream.time - lag, stream.time, rows)).astype(int)
        earlier = np.where(stream.time < start, rows, earlier)
        return {key: values[earlier] for key, values in stream.columns.items()}

    return rewritten(log, name, change, instance)


def turned_compass(log, angles, instance=0):
    """By a roll, pitch and yaw in degrees."""
    turn = Rotation.from_euler("xyz", angles, degrees=True).as_matrix()
    return transformed(log, "mag", FIELD, lambda _, field: field @ turn.T, instance)


def turned_imu(log, angles, instance=0):
    turn = np.kron(np.eye(2), Rotation.from_euler("xyz", angles, degrees=True).as_matrix())
    return transformed(log, "imu", FORCE + RATE, lambda _, felt: felt @ turn.T, instance)


def load_of(log, segment, time):
    """The current where a sensor measures one, or else the throttle; None with neither."""
    for name, column in (("battery", "current"), ("thrust_demand", "thrust")):
        for one in log.streams:
            if (one.name, one.segment) == (name, segment) and column in one.columns:
                known = np.isfinite(values := one.columns[column])
                if known.any() and np.ptp(values[known]) > 2 * (column == "current"):
                    return np.interp(time, one.time[known], values[known])
    return None


def pulled_compass(log, gain, instance=0):
    """`gain` (3,) is in gauss for each unit of the load."""

    def change(stream, field):
        load = load_of(log, stream.segment, stream.time)
        return field if load is None else field + load[:, None] * gain

    return transformed(log, "mag", FIELD, change, instance)


def scaled_accel(log, scale, instance=0):
    return transformed(log, "imu", FORCE, lambda _, force: force * scale, instance)


def wandering_baro(log, size, span, random, instance=0):
    """A smooth random error over a `span`, which turns in some 10 s and is `size` metres rms."""
    time = np.arange(*span, 0.1)
    error = random.normal(size=len(time))
    for _ in range(2):
        error = lfilter([1], [1, -np.exp(-0.1 / 5)], error)
    error *= size / error.std()

    def change(stream, height):
        return height + np.interp(stream.time, time, error)[:, None]

    return transformed(log, "baro", ("height",), change, instance)


@dataclass(frozen=True)
class Host:
    """A log, its longest flight, and the sources that its diagnosis has checked or blamed."""

    log: trimtab.Log
    flight: FlightResult
    checked: frozenset
    blamed: frozenset

    def used(self, name):
        """The first instance of a stream that is not known to be out of use."""
        streams = (one for one in self.log.streams if one.name == name)
        return min(one.instance for one in streams if np.any(one.columns.get("in_use", 1) != 0))


def blamed(diagnosis):
    return frozenset(one.source for one in diagnosis.findings if one.severity == "fault")


def host_of(path):
    """None if it has no flight."""
    diagnosis = trimtab.diagnose(log := trimtab.read_log(path))
    flight = max(diagnosis.flights, key=lambda one: one.end - one.start, default=None)
    return flight and Host(log, flight, frozenset(diagnosis.checked), blamed(diagnosis))


def _late(host, random):
    lag = random.uniform(1.5, 6)
    return f"{lag:.1f} s", late(host.log, "gps", lag, host.used("gps"))


def _turned(host, random):
    angles = TURNS[random.integers(len(TURNS))]
    return str(angles), turned_compass(host.log, angles, host.used("mag"))


def _pulled(host, random):
    flight, instance = host.flight, host.used("mag")
    load = load_of(host.log, flight.segment, np.linspace(flight.start, flight.end))
    if load is None:
        return None
    way = random.normal(size=3)
    pull = way / np.linalg.norm(way) * random.uniform(0.2, 0.35)
    return f"{pull.round(2)} gauss", pulled_compass(host.log, pull / np.median(load), instance)


def _scaled(host, random):
    scale = 1 + random.choice([-1, 1]) * random.uniform(0.15, 0.3)
    return f"{scale:.2f}", scaled_accel(host.log, scale, host.used("imu"))


def _wandering(host, random):
    size, span = random.uniform(8, 15), (host.flight.start, host.flight.end)
    return f"{size:.0f} m", wandering_baro(host.log, size, span, random, host.used("baro"))


# Each row's source, and what gives the size in words and the spoilt log, if the host can take it.
ROWS = {
    "GPS late by 1.5 to 6 s": ("gps", _late),
    "compass turned": ("mag", _turned),
    "compass pulled by 0.2 to 0.35 gauss": ("mag", _pulled),
    "accelerometer's scale off by 15 to 30%": ("accel", _scaled),
    "barometer wandering by 8 to 15 m rms": ("baro", _wandering),
}


def run(row, host, random):
    """Whether the row's source is blamed and no other newly, the size, and the faults found."""
    source, write = ROWS[row]
    if source not in host.checked - host.blamed or not (written := write(host, random)):
        return None
    diagnosis = trimtab.diagnose(written[1])
    faults = [one for one in diagnosis.findings if one.severity == "fault"]
    return blamed(diagnosis) - host.blamed == {source}, written[0], faults
