"""Faults of known start and size, injected into real logs."""

from dataclasses import dataclass, replace

import numpy as np

from trimtab.model.faults import CODE_OF
from trimtab.simulation.injector import corrupt

METRES_A_DEGREE = 111_200.0

# Each target's source, stream and columns, one for each axis.
TARGETS = {
    "baro": ("baro", "baro", ("height",)),
    "gps height": ("gps", "gps", ("height",)),
    "gps position": ("gps", "gps", ("latitude", "longitude")),
    "accel": ("accel", "imu", ("accel_x", "accel_y", "accel_z")),
    "gyro": ("gyro", "imu", ("gyro_x", "gyro_y", "gyro_z")),
    "mag": ("mag", "mag", ("field_x", "field_y", "field_z")),
}

# The least size of a glitch in each.
GLITCHES = {"baro": 20, "gps height": 25, "gps position": 30, "mag": 0.25, "accel": 3}


@dataclass(frozen=True)
class Injection:
    """A `bias`, `drift`, `stuck` or `dropout` in one axis of one instance of a target."""

    target: str
    kind: str
    size: float
    start: float
    end: float | None = None
    axis: int = 0
    instance: int = 0
    segment: int = 0

    @property
    def source(self):
        return TARGETS[self.target][0]

    def __str__(self):
        column = TARGETS[self.target][2][self.axis]
        return f"{self.source} {column} {self.kind} {self.size:+g} at {self.start:.1f} s"


def glitches(start, end, count, random, targets=tuple(GLITCHES)):
    """Steps of 3 to 6 s, spread over a span with sound flight between them."""
    faults = []
    for j in range(count):
        target = targets[random.integers(len(targets))]
        size = GLITCHES[target] * random.uniform(1, 2) * random.choice([-1, 1])
        onset = start + (end - start) * (j + random.uniform(0.3, 0.5)) / count
        axis = int(random.integers(len(TARGETS[target][2])))
        faults.append(Injection(target, "bias", size, onset, onset + random.uniform(3, 6), axis))
    return faults


def inject(log, *faults):
    """The log with the faults in it."""
    for fault in faults:
        log = replace(log, streams=tuple(_injected(stream, fault) for stream in log.streams))
    return log


def _injected(stream, fault):
    _, name, columns = TARGETS[fault.target]
    if (stream.name, stream.instance, stream.segment) != (name, fault.instance, fault.segment):
        return stream
    during = (stream.time >= fault.start) & (stream.time < (fault.end or np.inf))
    if fault.kind == "dropout":
        kept = {key: values[~during] for key, values in stream.columns.items()}
        return replace(stream, time=stream.time[~during], columns=kept)
    column = columns[fault.axis]
    values, size = stream.columns[column].copy(), 0.0 if fault.kind == "stuck" else fault.size
    if column in ("latitude", "longitude"):
        size /= METRES_A_DEGREE
    if column == "longitude" and size:
        size /= np.cos(np.radians(stream.columns["latitude"][during]))
    sound, elapsed = values[during], stream.time[during] - fault.start
    values[during] = corrupt(CODE_OF[fault.kind], sound, size, elapsed, sound[:1], None)
    return replace(stream, columns={**stream.columns, column: values})
