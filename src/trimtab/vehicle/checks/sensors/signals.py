"""Dropouts, frozen values, clipping and noise, from each sensor's samples at its full rate."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from scipy.ndimage import minimum_filter1d

from trimtab.arrays import MEDIAN_MAGNITUDE, Floats, quantile, runs
from trimtab.detection.results import Finding
from trimtab.detection.signals import SignalFault, StreamSpec, stream_faults
from trimtab.detection.signals.batch import EARLIER
from trimtab.vehicle import constants as const
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import GROUPS, INERTIAL, sensor_finding, spoken

_LOUD = {"accel": const.ACCEL_LOUD, "gyro": const.GYRO_LOUD}


def signal_faults(
    recording: Recording, flight: Flight, names: Sequence[str], instance: int, chance: float
) -> Iterator[tuple[int, SignalFault]]:
    """Those of some groups of one device in flight, each with its place among their channels."""
    # What froze the vehicle's control goes on through the fall, and is measured to its end.
    until = max(flight.end, flight.last - const.STEP)
    for channel, fault in lapses(recording, names, instance, chance, flight.start, until):
        if fault.start < flight.end + const.BEFORE_CRASH * (fault.kind == "stuck"):
            fatal = bool(flight.crash) and fault.end is None and names[0] in (*INERTIAL, "baro")
            frozen = fault.kind == "stuck" and names[0] in INERTIAL
            yield channel, replace(fault, minor=False) if fatal or frozen else fault
    lead = recording.signals[names[0]].get(instance)
    if lead is None or names[0] not in INERTIAL or recording[names[0]].period > const.SLOWEST_IMU:
        return
    lead = lead.between(flight.start, flight.end)
    for channel, fault in _loud(recording, flight, lead, _LOUD[names[0]]):
        if _is_own_noise(recording, flight, names[0], instance, channel, fault):
            yield channel, fault
    if names[0] == "accel" and instance in recording.signals["clipped"]:
        yield from _reported_clipping(recording.signals["clipped"][instance], lead, flight)


def lapses(
    recording: Recording, names: Sequence[str], instance: int, chance: float, *span: float
) -> Iterator[tuple[int, SignalFault]]:
    """Dropouts, frozen values and flat tops, from the start of a `span` to its end."""
    group, starts = GROUPS[names[0]], np.cumsum([0, *(len(GROUPS[n].channels) for n in names)])
    signals = [recording.signals[name].get(instance) for name in names]
    present = {j: series for j, series in enumerate(signals) if series is not None}
    if not present or (names[0] in INERTIAL and recording[names[0]].period > const.SLOWEST_IMU):
        return
    channels = [channel for j in present for channel in range(starts[j], starts[j + 1])]
    lead, *others = present.values()
    # A sensor that died before this flight still shows its rate in its last samples.
    first, stop = lead.time.searchsorted(span, "right")
    lead = lead.rows(slice(max(first - EARLIER, 0), stop))
    values = np.hstack([lead.values, *(series.at(lead.time) for series in others)])
    is_gps = group.source == "gps"
    spec = StreamSpec(group.noise, 1.0, const.LONG_LAPSE, may_hold=is_gps or group.source == "mag")
    # The filter's steps lie this far from the stamps of the samples that they take.
    margin = np.array([-const.LONGEST_DELAY * is_gps - const.STEP, const.STEP / 2])
    for c, fault in stream_faults(lead.time, values, spec, recording.uptime, chance, *span):
        # The limit of a height or a position would give away where the flight was.
        size = None if group.unit == "m" else fault.size
        # An aid that has hardly moved keeps to its extreme too, so the others must contradict it.
        certain = fault.certain and (fault.kind != "clipping" or names[0] in INERTIAL)
        yield channels[c], replace(fault, size=size, spans=fault.spans + margin, certain=certain)


def _loud(
    recording: Recording, flight: Flight, series: Series, least: float
) -> Iterator[tuple[int, SignalFault]]:
    """Noise that grows in flight. The filter allows for it, and so would not report it.

    A multirotor's thrust, and with it the vibration, changes little; a wing's may well.
    """
    bent = series.curvature()
    if not len(bent) or np.ptp(bent.time) < 2 * const.TREND:
        return
    # A median of short blocks' medians is as good as one of all their samples, and far quicker.
    count = int(const.FINE_STEP / bent.period) | 1
    blocks = np.abs(bent.values[: len(bent) // count * count]).reshape(-1, count, 3)
    bent = Series(bent.time[count // 2 :: count][: len(blocks)], quantile(blocks.swapaxes(0, 1)))
    if len(bent) < 3 or bent.values.max() <= MEDIAN_MAGNITUDE * least:
        return
    width = round(const.TREND / 2 / bent.period)
    # The quiet level is not that of motors that idle on the ground, nor of a frozen channel.
    baro = recording["baro"].between(bent.time[0] - const.TREND, bent.time[-1] + const.TREND)
    height = baro.median(const.TREND / 2).at(bent.time)[:, 0]
    aloft = height > min(height[0], height[-1], flight.ground) + const.CLEAR / 2
    for channel, levels in enumerate(bent.median(const.TREND / 2).values.T / MEDIAN_MAGNITUDE):
        usual = levels[aloft & (minimum_filter1d(levels, width) > 0)]
        if len(usual) * bent.period < const.TREND:
            continue
        quiet = float(np.quantile(usual, const.QUIET))
        for first, stop in runs(levels > max(const.LOUDER * quiet, least)):
            start, end = bent.time[[first, stop - 1]].tolist()
            if end - start >= const.TREND:
                loud = float(np.median(levels[first:stop]))
                minor = recording.winged or loud < 2 * const.LOUDER * quiet
                size = float(np.sqrt(loud**2 - quiet**2))
                ends = end if end < bent.time[-1] - const.TREND / 2 else None
                yield channel, SignalFault("noise", start, ends, size=size, minor=minor)


def _is_own_noise(
    recording: Recording, flight: Flight, name: str, instance: int, channel: int, fault: SignalFault
) -> bool:
    """A sensor's own noise is white, and no other feels it. Otherwise the airframe is shaking."""
    span = fault.start, fault.end or flight.end

    def level(series: Series, start: float, end: float, lag: int = 1) -> Floats:
        bent = series.between(start, end).curvature(lag).values
        return quantile(np.abs(bent)) if len(bent) else np.zeros(3)

    own = np.array([level(recording.signals[name][instance], *span, lag) for lag in (1, 2, 3)])
    if own[:, channel].min() < const.MOSTLY * own[:, channel].max():
        return False
    for other in INERTIAL:
        for j, series in recording.signals[other].items():
            before = level(series, max(flight.start, span[0] - const.LONG), span[0] - 1).max()
            if (other, j) != (name, instance) and 0 < 2 * before < level(series, *span).max():
                return False
    return True


def lone_clipping(recording: Recording, flight: Flight) -> Iterator[Finding]:
    """With no IMU in the log, its counts still show an accelerometer that clips while another
    does not. Where all do, it is the vibration."""
    counts = {
        j: one.between(flight.start, flight.end) for j, one in recording.signals["clips"].items()
    }
    rises = {
        j: one.time[1:][np.diff(one.values[:, 0]) > 0] for j, one in counts.items() if len(one)
    }
    if len(recording["accel"]) or all(map(len, rises.values())):
        return
    for j, when in rises.items():
        if len(when := _aloft(when, flight)) >= const.OFTEN_CLIPPED:
            total = float(np.ptp(counts[j].values))
            did = f"{spoken('accel', j)} clipped {total:,.0f} times while another never did"
            finding = sensor_finding("accel", "x, y, z", j, "clipping", when[0], description=did)
            yield replace(finding, end=float(when[-1]))


def _aloft(time: Floats, flight: Flight) -> Floats:
    """Those of some times that are clear of the launch and the touchdown."""
    last = flight.end - const.SETTLING * flight.landed
    return time[(time > flight.take_off + const.SETTLING) & (time < last)]


def _reported_clipping(
    clipped: Series, accel: Series, flight: Flight
) -> Iterator[tuple[int, SignalFault]]:
    """The driver sees each raw sample that hits its limit, where the log holds only their means."""
    clipped = clipped.between(flight.start, flight.end)
    when = clipped.time[clipped.values[:, 0] > 0]
    if len(aloft := _aloft(when, flight)):
        minor = len(np.unique(np.floor(aloft / const.STEP))) < const.OFTEN_CLIPPED
        shaken = np.abs(accel.curvature().at(aloft)).mean(axis=0)
        spans = when[:, None] + [-const.STEP, 0.0]
        fault = SignalFault("clipping", float(aloft[0]), float(aloft[-1]), spans=spans, minor=minor)
        yield int(np.argmax(shaken)), fault
