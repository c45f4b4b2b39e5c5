"""An autopilot's log, thinned to what a picture of the flight needs."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.overview import Curve, Overview, Run, Spectrum, Track
from trimtab.detection.results import Diagnosis, FlightResult
from trimtab.logs import Log, Stream
from trimtab.logs.autopilot.modes import mode_name
from trimtab.logs.decimation import Window, decimated
from trimtab.vehicle.frames import drive_of, frame_of
from trimtab.vehicle.navigation.rotations import euler_angles, matrices_of
from trimtab.vehicle.privacy import shareable
from trimtab.vehicle.recording import FLAGS, signal_of, travelled

_BUCKETS, _BUCKETS_A_SECOND = 4000, 10  # at most, over all the runs
_FEWEST_BUCKETS = 300
_MOST_RUNS, _MOST_CLOSE_UPS, _MOST_OUTPUTS = 8, 6, 16
_TRACK_POINTS = 1500
_FASTEST_ATTITUDE = 50.0  # Hz: the angles are not worked out for more samples than this
_SLOWEST_SPECTRUM = 45.0  # Hz: below this, a spectrum shows manoeuvres and no vibration
_SPECTRUM_WINDOWS = 48
_DAMAGED = 1e9  # No signal that is drawn is so large.
_DEGREES = 180 / math.pi

# Each panel's curves that are just a column of a stream: name, stream, column and factor.
_COLUMNS = {
    "speed": [("Climb", "estimate", "climb", 1.0), ("Airspeed", "airspeed", "airspeed", 1.0)],
    "sticks": [
        (name.title(), "sticks", name, 100.0) for name in ("roll", "pitch", "yaw", "throttle")
    ],
    "vibration": [
        *((axis, "vibration", f"level_{axis}", 1.0) for axis in "xyz"),
        ("Level", "vibration", "metric", 1.0),
    ],
    "accel": [(axis, "imu", f"accel_{axis}", 1.0) for axis in "xyz"],
    "compass": [(axis, "mag", f"field_{axis}", 1.0) for axis in "xyz"],
    "satellites": [("Satellites", "gps", "satellites", 1.0)],
    "supply": [("Board", "board", "voltage", 1.0), ("Servos", "board", "servo_voltage", 1.0)],
    "range": [("Distance", "range", "distance", 1.0)],
    "link": [("Lost", "link", "lost", 1.0)],
}
# The panels that have a curve for each instance: its name, the first one's number, stream, column.
_EACH = {
    "voltage": ("Battery ", 1, "battery", "voltage"),
    "current": ("Battery ", 1, "battery", "current"),
    "clips": ("IMU #", 0, "vibration", "clips"),
    "rpm": ("Motor ", 1, "esc", "rpm"),
}
_ROUGH = ("accel", "compass", "roll_rate", "pitch_rate", "yaw_rate", "rpm")  # kept in less detail

Samples = tuple[Floats, Floats]  # times and values
_Named = tuple[str, str, Samples]  # panel, curve
_NONE: Samples = np.empty(0), np.empty(0)


def overview(log: Log, diagnosis: Diagnosis) -> Overview:
    """Of many runs of the clock, those with a crash are kept first, then those with a flight."""
    streams: dict[int, list[Stream]] = {}
    for stream in log.streams:
        if stream.time is not None and len(stream.time) and stream.name != "armed":
            streams.setdefault(stream.segment, []).append(stream)
    flown = {one.segment for one in diagnosis.flights}
    crashed = {one.segment for one in diagnosis.flights if one.ending == "crash"}
    ranked = sorted(streams, key=lambda k: (k not in crashed, k not in flown, -len(streams[k])))
    chosen = sorted(ranked[: min(max(len(flown), 1), _MOST_RUNS)])
    parameters = {name: values[-1][2] for name, values in log.parameters.items()}
    frame = frame_of(log.info, parameters)
    arms = [] if frame is None else list(zip(*frame.positions.T, frame.spins < 0, strict=True))
    drive = drive_of(log.info, parameters)
    limits = {"motors": [float(one) for one in (drive.low, drive.high) if math.isfinite(one)]}
    runs = []
    for segment in chosen:
        flights = [one for one in diagnosis.flights if one.segment == segment]
        signals = _Signals(log, streams[segment], flights, len(arms))
        runs.append(_run(signals, diagnosis, limits, _BUCKETS // len(chosen)))
    return Overview(runs, shareable(log), [(float(x), float(y), bool(z)) for x, y, z in arms])


@dataclass(frozen=True)
class _Signals:
    """The `streams` of one run, none of them empty. `motors` is the frame's number, or zero."""

    log: Log
    streams: Sequence[Stream]
    flights: Sequence[FlightResult]
    motors: int

    def instances(self, name: str) -> list[Stream]:
        return sorted((one for one in self.streams if one.name == name), key=lambda s: s.instance)

    def column(self, name: str, column: str, factor: float = 1.0) -> Samples:
        """From the first instance that has it."""
        found = (_valid(one, column, factor) for one in self.instances(name))
        return next((one for one in found if len(one[0])), _NONE)

    def signal(self, name: str, stream: str) -> Samples:
        """As the checks read it, with values (N, channels)."""
        found = (signal_of(name, one) for one in self.instances(stream))
        return next(((one.time, one.values) for one in found if len(one)), _NONE)

    def at_take_off(self, samples: Samples) -> float:
        time, values = samples
        if not len(time):
            return 0.0
        return float(np.interp(self.flights[0].start if self.flights else time[0], time, values))

    def curves(self) -> Iterator[_Named]:
        yield from self.heights()
        time, velocity = self.signal("velocity", "gps")
        if len(time):
            yield "speed", "Over the ground", (time, np.hypot(*velocity.T))
        for panel, curves in _COLUMNS.items():
            for name, stream, column, factor in curves:
                yield panel, name, self.column(stream, column, factor)
        yield from self._attitude()
        yield from self._outputs()
        for panel, (name, first, stream, column) in _EACH.items():
            for one in self.instances(stream)[:_MOST_OUTPUTS]:
                yield panel, f"{name}{first + one.instance}", _valid(one, column)

    def heights(self) -> Iterator[_Named]:
        estimate, (time, gps) = self.column("estimate", "height"), self.signal("height", "gps")
        heights = {"Estimate": estimate, "Barometer": self.column("baro", "height")}
        for name, samples in (heights | {"GPS": (time, gps.ravel())}).items():
            yield "height", name, (samples[0], samples[1] - self.at_take_off(samples))
        if len(estimate[0]):
            time, demand = self.column("path_demand", "height")
            yield "height", "Demand", (time, demand - self.at_take_off(estimate))

    def _attitude(self) -> Iterator[_Named]:
        time, angles = np.empty(0), np.empty((3, 0))
        for stream in self.instances("attitude")[:1]:
            stride = int(1 / (_FASTEST_ATTITUDE * _period(_times(stream))))
            every = slice(None, None, max(stride, 1))
            columns = {name: values[every] for name, values in stream.columns.items()}
            attitude = signal_of("attitude", Stream("attitude", _times(stream)[every], columns))
            time, angles = attitude.time, np.degrees(euler_angles(matrices_of(attitude.values)))
        for name, axis, angle in zip(("roll", "pitch", "yaw"), "xyz", angles, strict=True):
            asked, demand = self.column("attitude_demand", name, _DEGREES)
            # A heading wraps at south, not north, where the vehicle mostly faces north.
            lowest = 0 if name == "yaw" and np.median(np.abs(np.append(angle, 0))) > 90 else -180
            yield name, "Actual", (time, (angle - lowest) % 360 + lowest)
            yield name, "Demand", (asked, (demand - lowest) % 360 + lowest)
            rate = self.column("rates", f"rate_{axis}", _DEGREES)
            rate = rate if len(rate[0]) else self.column("imu", f"gyro_{axis}", _DEGREES)
            yield f"{name}_rate", "Actual", rate
            yield f"{name}_rate", "Demand", self.column("rate_demand", f"rate_{axis}", _DEGREES)

    def _outputs(self) -> Iterator[_Named]:
        """The motors by their numbers, and any other output that moves."""
        order = self.log.info.get("motor_outputs", "").split()
        if not order and self.log.info.get("vehicle") == "multirotor":
            count = self.motors or max((len(one.motors) for one in self.flights), default=0)
            order = [str(number + 1) for number in range(count)]
        for stream in self.instances("motors")[:2]:
            first = stream.instance == 0
            motors = {f"output_{name}": k for k, name in enumerate(order if first else (), 1)}
            for column, number in motors.items():
                yield "motors", f"Motor {number}", _valid(stream, column)
            for column in [name for name in stream.columns if name not in motors][:_MOST_OUTPUTS]:
                time, values = _valid(stream, column)
                if len(time) and np.ptp(values[values != 0] if values.any() else values):
                    name = column.replace("output_", "Output " if first else "Auxiliary ")
                    yield "outputs", name, (time, values)


def _run(signals: _Signals, diagnosis: Diagnosis, limits: dict[str, list[float]], most: int) -> Run:
    segment = signals.streams[0].segment
    clocked = [one for one in signals.streams if one.name not in FLAGS] or signals.streams
    start = min(float(_times(one)[0]) for one in clocked)
    end = max(float(_times(one)[-1]) for one in clocked)
    # One topic may carry a stamp from long before the logging began.
    busiest = _times(max(clocked, key=lambda one: len(_times(one))))
    phases = [one for one in diagnosis.phases if one.segment == segment]
    start = max(
        start, min([float(busiest[0]), *(one.start for one in phases if one.name != "ground")])
    )
    buckets = min(max(round(_BUCKETS_A_SECOND * (end - start)), _FEWEST_BUCKETS), most)
    windows = close_ups(diagnosis, segment)
    panels: dict[str, dict[str, Curve]] = {}
    for panel, name, (time, values) in signals.curves():
        if len(time):
            fewer = 4 if panel in _ROUGH else 1
            curve = _curve(time, values, start, buckets // fewer, windows, panel == "link")
            panels.setdefault(panel, {})[name] = curve
    utc = signals.log.info.get("utc", "").split()[segment : segment + 1]
    return Run(
        segment,
        start,
        end,
        next((float(one) for one in utc if one != "nan"), None),
        panels,
        limits,
        _modes(signals),
        _track(signals, start),
        _spectrum(signals),
    )


def close_ups(diagnosis: Diagnosis, segment: int) -> list[Window]:
    """The stretches that a reader will zoom into: before each crash, and about each onset."""
    crashes = [one.crash for one in diagnosis.flights if one.segment == segment and one.crash]
    onsets = [
        one.start
        for one in diagnosis.findings
        if one.segment == segment and one.severity == "fault" and one.follows is None
    ]
    windows = [(time - 10, time + 2, 300) for time in crashes]
    return [*windows, *((time - 5, time + 5, 150) for time in onsets)][:_MOST_CLOSE_UPS]


def _times(stream: Stream) -> Floats:
    assert stream.time is not None
    return stream.time


def _valid(stream: Stream, column: str, factor: float = 1.0) -> Samples:
    if (values := stream.columns.get(column)) is None:
        return _NONE
    time = _times(stream)
    if not -_DAMAGED < values.min() <= values.max() < _DAMAGED:
        valid = np.abs(values) < _DAMAGED
        time, values = time[valid], values[valid]
    return time, values if factor == 1 else values * factor


def _period(time: Floats) -> float:
    """The usual interval, from a few of them."""
    stride = len(time) // 50 + 1
    steps = np.sort(time[1::stride] - time[:-1:stride])
    steps = steps[steps > 0]
    return float(steps[len(steps) // 2]) if len(steps) else 1.0


def _curve(
    time: Floats, values: Floats, start: float, buckets: int, windows: list[Window], held: bool
) -> Curve:
    """A silence breaks the line, unless the value is `held` from one record to the next."""
    silence = max(4 * _period(time) * max(len(time) / buckets, 2), 1.0)
    kept = decimated(time, values, buckets, windows)
    time, values = time[kept], values[kept]
    if not held and len(gaps := np.flatnonzero(np.diff(time) > silence)):
        time, values = np.insert(time, gaps + 1, time[gaps]), np.insert(values, gaps + 1, np.nan)
    return Curve((time - start).astype(np.float32), values.astype(np.float32))


def _modes(signals: _Signals) -> list[tuple[float, str]]:
    time, codes = signals.column("mode", "mode")
    changes = np.flatnonzero(np.diff(codes, prepend=np.nan) != 0)
    return [(float(time[k]), mode_name(signals.log.info, int(codes[k]))) for k in changes]


def _track(signals: _Signals, start: float) -> Track | None:
    """From the receiver, or else from the sum of the autopilot's own velocity."""
    time, degrees = signals.signal("position", "gps")
    if len(time) > 1:
        plane = travelled(degrees)
    else:
        time, north = signals.column("estimate", "velocity_north")
        if len(time) < 2 or not len((east := signals.column("estimate", "velocity_east"))[0]):
            return None
        velocity = np.column_stack([north, np.interp(time, *east)])
        plane = np.cumsum(velocity * np.minimum(np.diff(time, prepend=time[0]), 1)[:, None], axis=0)
    plane = plane - [signals.at_take_off((time, one)) for one in plane.T]
    first, last = (
        (signals.flights[0].start - 1, signals.flights[-1].end + 0.2)
        if signals.flights
        else time[[0, -1]]
    )
    rows = np.flatnonzero((time >= first) & (time <= last))
    height = next((samples for _, _, samples in signals.heights() if len(samples[0])), None)
    if len(rows) < 2 or height is None or not np.ptp(plane[rows], axis=0).any():
        return None
    rows = rows[:: -math.ceil(len(rows) / _TRACK_POINTS)][::-1]
    places = np.column_stack([plane[rows], np.interp(time[rows], *height)])
    return Track((time[rows] - start).astype(np.float32), places.astype(np.float32))


def _spectrum(signals: _Signals) -> Spectrum | None:
    """Welch's method with the median of Hann windows of about a second, spread over the flights.

    The median leaves out a window with an impact or a gap in it.
    """
    imus = [one for one in signals.instances("imu") if len(_times(one)) > 1]
    if not imus or not all(f"accel_{axis}" in imus[0].columns for axis in "xyz"):
        return None
    time = _times(imus[0])
    if (rate := 1 / _period(time)) < _SLOWEST_SPECTRUM:
        return None
    width = min(2 ** math.ceil(math.log2(rate)), 1024)
    flown = [(one.start, one.end) for one in signals.flights]
    spans = time.searchsorted(flown or [(time[0], time[-1])])
    starts = np.concatenate([np.arange(first, stop - width, width // 2) for first, stop in spans])
    rows = starts[:: len(starts) // _SPECTRUM_WINDOWS + 1, None] + np.arange(width)
    windows = np.stack([imus[0].columns[f"accel_{axis}"][rows] for axis in "xyz"], axis=2)
    sound = (np.abs(windows) < _DAMAGED).all(axis=(1, 2))
    if sound.sum() < 3:
        return None
    windows, hann = windows[sound], np.hanning(width)[:, None]
    rate = (width - 1) / max(float(np.median(np.ptp(time[rows[sound]], axis=1))), 1e-6)
    power = np.abs(np.fft.rfft((windows - windows.mean(axis=1, keepdims=True)) * hann, axis=1)) ** 2
    # The median of a periodogram is ln 2 of its mean.
    density = 2 * np.median(power, axis=0) / (math.log(2) * rate * (hann**2).sum())
    frequency = np.fft.rfftfreq(width, 1 / rate)
    return Spectrum(frequency[1:-1].astype(np.float32), density[1:-1].astype(np.float32))
