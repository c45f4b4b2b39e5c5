"""Sensors at rest, where the truth is known: no rate, one g, and a height and place that stay.

Rest is told by what does not change, so that a standing error cannot hide it.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from trimtab.arrays import Flags, Floats, quantile, runs
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding, Sensitivity
from trimtab.vehicle import constants as const
from trimtab.vehicle import remedies
from trimtab.vehicle.navigation.magnetic import turns_of
from trimtab.vehicle.navigation.rotations import matrices_of, turn
from trimtab.vehicle.navigation.track import unbroken
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.severity import excused
from trimtab.vehicle.sources import GRAVITY, GROUPS, sensor_finding, spoken

_BLOCK = const.REST_STEP
_WIDTH = round(const.SHORTEST_REST / _BLOCK) | 1
_NEARBY = -const.SHORTEST, const.SHORTEST


def at_rest(recording: Recording, time: Floats) -> Flags:
    """Which of some times, `_BLOCK` apart where they follow each other, lie in a spell of rest."""
    limits = {"accel": const.RESTING_FORCE, "gyro": const.RESTING_RATE}
    if not all(len(recording[name]) for name in limits):
        limits = {"attitude": const.RESTING_RATE / 2}
    still = np.linalg.norm(recording["velocity"].mean(time, const.SETTLING), axis=1) < const.CREEP
    earlier, later = (recording["velocity"].time.searchsorted(time + way) for way in _NEARBY)
    still |= earlier == later  # There is no fix to say.
    for name, limit in limits.items():
        means = recording[name].mean(time, _BLOCK)
        spread = maximum_filter1d(means, _WIDTH, axis=0) - minimum_filter1d(means, _WIDTH, axis=0)
        still &= (spread.max(axis=1) < limit) & unbroken(
            recording[name], time, const.SHORTEST_REST / 2
        )
    return np.asarray(maximum_filter1d(still, _WIDTH - 2))


def blocks(start: float, end: float) -> Floats:
    return np.arange(start + _BLOCK / 2, end - _BLOCK / 2, _BLOCK)


@dataclass(frozen=True, eq=False)
class Rest:
    """The middles `time` (N,) of the blocks of rest, in a log that `flew` or did not."""

    recording: Recording
    time: Floats
    flew: bool

    def check(self, name: str) -> Iterator[Outcome]:
        """A group of channels, in each instance."""
        instances = self.recording.signals[name]
        for instance, series in instances.items():
            label = instance if len(self.recording.instances(name)) > 1 else None
            time = self.time[unbroken(series, self.time)]
            if series.period > _BLOCK:  # Its samples on both sides must be of the rest.
                rest = Series(self.time, self.time[:, None])
                time = time[unbroken(rest, time, min(series.period, const.SETTLING))]
            sensor = _Sensor(self.recording, name, instance, label, series, time, self.flew)
            if len(time) * _BLOCK >= sensor.shortest:
                yield _CHECKS[name](sensor)


@dataclass(frozen=True, eq=False)
class _Sensor:
    recording: Recording
    name: str
    instance: int
    label: int | None
    series: Series
    time: Floats
    flew: bool

    @property
    def shortest(self) -> float:
        return max(const.SHORTEST_REST, const.FEWEST * self.series.period)

    def spells(self) -> list[Floats]:
        return np.split(self.time, np.flatnonzero(np.diff(self.time) > _BLOCK * 3 / 2) + 1)

    def finding(
        self, error: Floats, notable: Floats | float, limit: Floats | float
    ) -> Finding | None:
        """Where an `error` (N, channels) is past a bound for as long as the shortest rest."""
        group, size = GROUPS[self.name], np.abs(error).max(axis=1)
        for bound, fault in ((limit, True), (notable, False)):
            over = size > bound
            if lasting := [run for run in runs(over) if np.ptp(run) * _BLOCK >= self.shortest]:
                worst = error[slice(*max(lasting, key=lambda run: size[slice(*run)].mean()))]
                worst = worst[worst @ worst[np.abs(worst).max(axis=1).argmax()] > 0]
                worst = worst[-(len(worst) // 2 + 1) :]
                mean, first, last = worst.mean(axis=0), lasting[0][0], lasting[-1][1] - 1
                named = np.flatnonzero(np.abs(mean) >= np.abs(mean).max() / 2)
                amount = float(mean[named[0]] if len(named) == 1 else np.linalg.norm(mean[named]))
                finding = sensor_finding(
                    group.source,
                    ", ".join(group.channels[j] for j in named),
                    self.label,
                    "bias",
                    self.time[first],
                    size=(amount, max(float(worst.std(axis=0).max()), group.noise), group.unit),
                    fault=fault,
                )
                over_now = size[-1] < np.min(notable)
                return replace(finding, end=float(self.time[last]) + _BLOCK if over_now else None)
        return None

    def outcome(
        self, finding: Finding | None, read: Floats, error: Floats, limit: float
    ) -> Outcome:
        group = GROUPS[self.name]
        spread = np.full(len(self.time), limit / 4)
        evidence = (
            Evidence(
                group.source,
                channel,
                group.unit,
                self.time,
                one,
                one - off,
                spread,
                (0,),
                self.label,
            )
            for channel, one, off in zip(group.channels, read.T, error.T, strict=True)
            if finding and channel in finding.channel.split(", ")
        )
        channels = ", ".join(group.channels)
        least = Sensitivity(
            group.source, channels, "bias", limit, group.unit, group.tolerance, (), self.label
        )
        return Outcome(
            findings=(finding,) if finding else (), evidence=tuple(evidence), sensitivity=(least,)
        )

    def said(self, finding: Finding, did: str, advice: str = "") -> Finding:
        name = spoken(finding.source, self.label)
        return replace(finding, description=f"{name} {did}", advice=advice or finding.advice)

    def moved(self) -> Floats:
        """The change (N, channels) since the start of each spell."""
        steady = self.series.between(self.time[0] - 1, self.time[-1] + 1).median()
        parts = (steady.at(spell) for spell in self.spells())
        return np.concatenate([part - quantile(part[:_WIDTH]) for part in parts])


def _gyro(sensor: _Sensor) -> Outcome:
    rate = sensor.series.mean(sensor.time, _BLOCK)
    limit = const.GYRO_TOLERANCE + const.MARGIN * const.GYRO_NOISE
    if np.abs(rate).max() > limit * const.NOTABLE:
        rate = (
            rate
            * np.concatenate([[not _turns(sensor, one)] * len(one) for one in sensor.spells()])[
                :, None
            ]
        )
    if finding := sensor.finding(rate, limit * const.NOTABLE, limit):
        did = f"read {np.degrees(abs(finding.size or 0)):.1f}°/s at rest"
        finding = sensor.said(finding, did, remedies.calibrate_gyro(sensor.recording))
        if sensor.flew and _was_learned(sensor, rate, limit):
            finding = excused(finding, "The autopilot allowed for it, and kept its attitude")
    return sensor.outcome(finding, rate, rate, limit)


def _was_learned(sensor: _Sensor, rate: Floats, limit: float) -> bool:
    """Gyros drift as they warm. An autopilot that follows this has the accelerometer's tilt."""
    size, attitude = np.abs(rate).max(axis=1), sensor.recording["attitude"]
    time = sensor.time[size > limit]
    if not (len(attitude) and len(time)) or quantile(size[size > limit]) > const.LEARNABLE:
        return False
    north, east, down = turn(
        matrices_of(attitude.at(time)), sensor.recording["accel"].mean(time, _BLOCK)
    ).T
    return bool(quantile(np.arctan2(np.hypot(north, east), -down), const.MOSTLY) < const.TRUE_TILT)


def _turns(sensor: _Sensor, spell: Floats) -> bool:
    """Whether another gyro or the compass bears out a steady turn about the vertical, which the
    accelerometer does not feel."""
    own = sensor.series.mean(spell, _BLOCK).mean(axis=0)
    force = sensor.recording["accel"].mean(spell, _BLOCK).mean(axis=0)
    if np.linalg.norm(np.cross(own, force)) > const.GYRO_TOLERANCE * np.linalg.norm(force):
        return False
    for other in sensor.recording.signals["gyro"].values():
        apart = np.linalg.norm(other.mean(spell, _BLOCK).mean(axis=0) - own)
        if other is not sensor.series and apart < const.MARGIN * const.GYRO_NOISE:
            return True
    turns = turns_of(
        sensor.recording, sensor.recording["mag"], spell[0], spell[-1], const.SHORTEST_REST
    )
    still = np.linalg.norm(turns.after - turns.before, axis=1).sum()
    return bool(np.linalg.norm(turns.residual(np.eye(3)), axis=1).sum() < const.MOSTLY * still)


def _accel(sensor: _Sensor) -> Outcome:
    force = sensor.series.mean(sensor.time, _BLOCK)
    length = np.maximum(np.linalg.norm(force, axis=1, keepdims=True), 1e-9)
    error = force * (1 - GRAVITY / length)
    limit = const.ACCEL_TOLERANCE + const.MARGIN * const.ACCEL_NOISE
    # The bounds are on the length, and `finding` applies them to the largest axis.
    slant = np.abs(force).max(axis=1) / length[:, 0]
    if finding := sensor.finding(error, limit * const.NOTABLE * slant, limit * slant):
        wrong = length[sensor.time >= finding.start, 0][:_WIDTH]
        did = f"read gravity as {quantile(wrong):.1f} m/s^2 at rest"
        finding = sensor.said(finding, did, remedies.calibrate_accel(sensor.recording))
    return sensor.outcome(finding, force, error, limit)


def _baro(sensor: _Sensor) -> Outcome:
    """Warming and the weather move it slowly, and rotor wash by a few metres."""
    moved, limit = sensor.moved(), const.RESTING_BARO
    allowed = const.BARO_WARMING * np.concatenate([spell - spell[0] for spell in sensor.spells()])
    if finding := sensor.finding(moved, const.BARO_TOLERANCE + allowed, limit + allowed):
        finding = sensor.said(finding, f"moved by {abs(finding.size or 0):.0f} m at rest")
    if finding and finding.severity == "fault":
        return sensor.outcome(finding, moved, moved, limit)
    raw = sensor.series.between(sensor.time[0], sensor.time[-1])
    off = (raw.values - raw.median(fewest=const.FEWEST).values)[:, 0]
    nearest = sensor.time.take(sensor.time.searchsorted(raw.time - _BLOCK / 2), mode="clip")
    off *= np.abs(nearest - raw.time) <= _BLOCK
    if spikes := runs(np.abs(off) > 2 * const.BARO_TOLERANCE):
        peak = float(off[np.argmax(np.abs(off))])
        # One wild value may be damage to the file.
        size, several = (peak, const.POSITION_NOISE, "m"), len(spikes) > 1
        start, end = raw.time[[spikes[0][0], spikes[-1][1] - 1]].tolist()
        finding = sensor_finding(
            "baro", "height", sensor.label, "spike", start, size=size, fault=several
        )
        did = f"spiked by up to {abs(peak):.0f} m at rest"
        finding = sensor.said(replace(finding, end=end, wanders=several), did, remedies.WILD_BARO)
        for k in (first for first, _ in spikes):
            moved[sensor.time.searchsorted(nearest[k])] += off[k]
    return sensor.outcome(finding, moved, moved, limit)


def _gps(sensor: _Sensor) -> Outcome:
    """Indoors and beside walls a sound receiver wanders, and says so. It is at fault if it leaps,
    or strays very far, while it claims to be accurate."""
    moved, limit = sensor.moved(), const.POSITION_TOLERANCE
    claimed = sensor.recording.signals[f"{sensor.name}_accuracy"].get(sensor.instance)
    sure = claimed is not None and claimed.at(sensor.time).max() < limit / 2
    leaps = any(
        np.abs(sensor.series.at(spell + 1) - sensor.series.at(spell)).max() > limit
        for spell in sensor.spells()
    )
    bound = (limit if leaps else const.STRAYED) if sure else np.inf
    if finding := sensor.finding(moved, min(2 * limit, bound), bound):
        what = "height" if sensor.name == "height" else "position"
        finding = sensor.said(
            finding, f"moved its {what} by {abs(finding.size or 0):.0f} m at rest"
        )
    return sensor.outcome(finding, moved, moved, limit)


_CHECKS = {"gyro": _gyro, "accel": _accel, "baro": _baro, "position": _gps, "height": _gps}
AT_REST = tuple(_CHECKS)
