"""A compass that is wrong from the first sample: turned, offset, scaled or pulled by the motors.

The navigation filter estimates the local field, and so cannot see these. The residuals are those
of `navigation.magnetic`. An error counts by the static one, and the turning one says what it is.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from trimtab.arrays import Flags, Floats, quantile
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding, Margin, Sensitivity
from trimtab.model.faults import Kind
from trimtab.vehicle import constants as const
from trimtab.vehicle import remedies
from trimtab.vehicle.navigation.earth import earth_field
from trimtab.vehicle.navigation.magnetic import (
    Pull,
    Sightings,
    Turns,
    pull_of,
    spread_out,
    turns_of,
)
from trimtab.vehicle.navigation.rotations import exponential, turn
from trimtab.vehicle.navigation.track import Reckoning, planar
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.severity import excused, is_decisive, paired_score
from trimtab.vehicle.sources import sensor_finding, spoken
from trimtab.vehicle.usage import in_use

_AXES, _SAME = "x, y, z", np.eye(3)
_STEEL = "Steel or a magnet near the vehicle would do the same"
# The standard orientations, and then each axis reversed.
_MOUNTINGS = np.concatenate([remedies.ORIENTATIONS, [_SAME * (1 - 2 * axis) for axis in _SAME]])


def check_compasses(
    reckoning: Reckoning, around: tuple[float, float], *, aloft: bool
) -> tuple[dict[int, Outcome], Margin | None]:
    """For each instance; and the margin of the one in use, as a share of the error allowed.

    `around` is the stretch with the ground on each side of it, where the motors start and stop.
    """
    recording, (start, end) = reckoning.recording, reckoning.time[[0, -1]]
    mags = recording.signals["mag"]
    if not mags:
        return {}, None
    level, heading = reckoning.level(), reckoning.heading_error()
    earth, compasses = earth_field(recording), []
    for instance, mag in mags.items():
        samples = spread_out(mag, start, end)
        samples = samples.rows(level[reckoning.nearest(samples.time)])
        if len(samples) >= const.FEWEST:
            others = [one for j, one in mags.items() if j != instance]
            seen = _sightings(reckoning, samples, heading, others, earth)
            compasses.append(_Compass(recording, instance, seen, start, around, aloft, earth))
    if not compasses:
        return {}, None
    main = min(
        compasses, key=lambda one: in_use(recording, "mag", one.instance, start, end) is False
    )
    clean_site = earth is not None and min(one.excess for one in compasses) < 1 / 2
    outcomes = {
        one.instance: one.outcome(main=one is main, clean_site=clean_site) for one in compasses
    }
    used = max(main.excess, main.interference / const.INTERFERENCE)
    for one in outcomes[main.instance].findings:  # With no heading, the field hides a turn.
        if one.kind in ("rotation", "reversed") and not main.seen.has_heading:
            chord = 2 * np.sin(np.radians(one.size) / 2) if one.size else 2.0
            used = max(used, float(chord) / const.LEVEL_ERROR)
    return outcomes, Margin("compass", used, 1.0, ceiling=True)


def _sightings(
    reckoning: Reckoning, mag: Series, heading: Floats, others: list[Series], earth: Floats | None
) -> Sightings:
    attitude, error = reckoning.attitude(mag.time), heading[reckoning.nearest(mag.time)]
    field = turn(attitude, mag.values)
    strength = float(quantile(np.linalg.norm(field, axis=1)))
    least = const.LEAST_COUNT if _logs_counts(reckoning.recording) else 1.0
    if earth is None:  # Any dip will do, and any strength that the Earth has somewhere.
        earth = np.array([quantile(np.abs(planar(field))), 0.0, quantile(field[:, 2])])
        error = np.full(len(mag), np.nan)
        if not least * const.WEAKEST_FIELD < strength < const.STRONGEST_FIELD:
            earth *= const.USUAL_FIELD / np.linalg.norm(earth)
    else:
        earth = earth * np.clip(strength / np.linalg.norm(earth), least, 1.0)
    if len(others) > 1:  # Two that agree, and read the Earth's dip, stand in for the track.
        a, b = (turn(attitude, one.at(mag.time)) for one in others[:2])
        both = (a + b) / 2
        off = np.hypot(np.abs(planar(both)) - np.hypot(*earth[:2]), both[:, 2] - earth[2])
        agree = np.abs(planar(a - b)) < const.LEVEL_ERROR / 2 * np.abs(planar(both))
        agree &= off < const.FIELD_ERROR / 2 * np.linalg.norm(earth)
        agreed = np.angle(complex(*earth[:2]) * planar(both).conj())
        error = np.where(np.isnan(error) & agree, agreed, error)
    attitude = exponential(np.nan_to_num(error)[:, None] * _SAME[2]) @ attitude
    return Sightings(mag.time, mag.values, attitude, np.isfinite(error), earth)


def _logs_counts(recording: Recording) -> bool:
    """Before 3.4, ArduPilot logged the chip's own counts. It may be so unless the log shows not."""
    later = "COMPASS_DIA_X" in recording.history or "COMPASS_SCALE" in recording.history
    return not later and recording.info.get("autopilot") != "px4"


def _load(recording: Recording, start: float, end: float) -> tuple[Series, bool]:
    """What the motors draw, and whether that is a measured current or only the throttle."""
    current = recording["current"].between(start, end)
    if len(current) and np.ptp(current.values) > const.LIVE_CURRENT:
        return current, True
    return recording["thrust_demand"].between(start, end), False


@dataclass(frozen=True, eq=False)
class _Compass:
    recording: Recording
    instance: int
    seen: Sightings
    start: float
    around: tuple[float, float]
    aloft: bool
    earth: Floats | None

    @cached_property
    def excess(self) -> float:
        return self.seen.usual_excess()

    @cached_property
    def turns(self) -> Turns:
        mag = self.recording.signals["mag"][self.instance]
        return turns_of(self.recording, mag, self.start, self.seen.time[-1], const.MANOEUVRE_TIME)

    @cached_property
    def load(self) -> tuple[Series, bool]:
        return _load(self.recording, *self.around)

    @cached_property
    def pull(self) -> Pull:
        """Over pairs long enough for a battery monitor's filter to settle."""
        mag = self.recording.signals["mag"][self.instance]
        turns = turns_of(self.recording, mag, *self.around, 2 * const.MANOEUVRE_TIME)
        return pull_of(turns, self.load[0])

    @cached_property
    def usual_load(self) -> float:
        """That of the flight; or on the ground, the most that was held."""
        load = self.load[0]
        held = load.at(self.seen.time) if self.aloft else load.median(const.SETTLING).values
        return float(quantile(held[:, 0], 1 / 2 if self.aloft else 1.0))

    @cached_property
    def interference(self) -> float:
        """As a share of the Earth's field, or zero where the load explains too little."""
        if len(self.load[0]) < const.FEWEST:
            return 0.0
        gain = float(np.linalg.norm(self.pull.gain))
        if gain < const.DECISIVE * self.pull.sigma or self.pull.explained < const.EXPLAINED:
            return 0.0
        share = gain * abs(self.usual_load) / self.seen.strength
        # Leaving steel in the ground goes with the load too, but then the field aloft is right.
        if self.aloft and self.earth is not None:
            return min(share, 2 * self.excess * const.INTERFERENCE)
        return share * (2 / 3 if self.aloft else 1.0)

    def outcome(self, *, main: bool, clean_site: bool) -> Outcome:
        finding = self._turned() or self._pulled() or self._miscalibrated(clean_site=clean_site)
        if finding and not main and finding.kind not in ("rotation", "reversed"):
            finding = excused(finding, "It is a spare, as often sits among the wires")
        least = const.FIELD_ERROR * self.seen.strength
        sensitivity = Sensitivity("mag", _AXES, "bias", least, "gauss", least, (), self._label)
        return Outcome(
            findings=(finding,) if finding else (),
            evidence=tuple(self._evidence()) if finding else (),
            sensitivity=(sensitivity,) if finding or self.earth is not None else (),
        )

    @property
    def _label(self) -> int | None:
        return self.instance if len(self.recording.signals["mag"]) > 1 else None

    @property
    def _where(self) -> tuple[Recording, int, float]:
        return self.recording, self.instance, self.start

    def _finding(self, kind: Kind, did: str, channel: str = _AXES, **fields: Any) -> Finding:
        name = spoken("mag", self._label)
        return sensor_finding(
            "mag", channel, self._label, kind, self.start, description=f"{name} {did}", **fields
        )

    def _early(self, time: Floats) -> Flags:
        return np.asarray(time <= time[0] + max((time[-1] - time[0]) / 4, const.SETTLING))

    @cached_property
    def _onset(self) -> float:
        """Of an error that is past the limit in most of the stretch."""
        excess, time, headed = self.seen.excess(), self.seen.time, self.seen.headed
        early = quantile(excess[self._early(time)])
        if headed.any():
            early = max(early, quantile(excess[headed][self._early(time[headed])]))
        if early > min(const.MOSTLY * self.excess, 1.0):
            return self.start
        return float(time[np.argmin(np.cumsum(np.sign(excess - (early + self.excess) / 2)))])

    @property
    def _wrong_from_the_start(self) -> bool:
        return self.excess > 1 and self._onset == self.start

    @cached_property
    def _offset_suits(self) -> float:
        """The turning residual with the usual error taken out as an offset, over that with it."""
        offset = quantile(self.seen.body_errors())
        return float(self.turns.costs(_SAME, offset) / self.turns.costs(_SAME))

    def _gyro_prefers(self, mounting: Floats) -> bool:
        if len(time := self.turns.first) < const.FEWEST:
            return False
        before, after = (np.linalg.norm(self.turns.residual(m), axis=1) for m in (_SAME, mounting))
        early, step = self._early(time), float(np.ptp(time)) / len(time)
        # Slow telemetry leaves much of the residual whatever is done, but has many pairs.
        steadily = after.sum() < const.MOSTLY * before.sum() and not self._pulled()
        steadily = steadily and paired_score(before, after, step) > 3 / 2 * const.DECISIVE
        clear = is_decisive(before, after, step) or steadily
        return bool(clear and after[early].sum() < before[early].sum())

    def _turned(self) -> Finding | None:
        seen, costs = self.seen, self.turns.costs(_MOUNTINGS) / self.turns.costs(_SAME)
        if costs.min() > const.MOSTLY and not self._wrong_from_the_start:
            return None
        read = seen.read
        if self.interference:
            read = read - self.pull.gain * self.load[0].at(seen.time)
        excess = np.array([seen.mended(read @ one.T).usual_excess() for one in _MOUNTINGS])
        # A compass is seldom on its side, so such a turn must mend the field as well.
        costs[(np.abs(_MOUNTINGS[:, 2, 2]) < 1 / 2) & (excess > 3 / 4)] = np.inf
        # Right angles are the likelier, and of two that are the same the first is the plainer.
        odds = np.where((_MOUNTINGS.round(3) % 1).any(axis=(1, 2)), const.ODD_ANGLE, 1.0)
        best = int(np.argmin((odds * costs * np.sqrt(excess + 1 / 2)).astype(np.float32)))
        if not best or excess[best] > max(self.excess + 1 / 4, 1.0):
            return None
        by_gyro = self._gyro_prefers(_MOUNTINGS[best])
        # With little motion the gyro cannot decide, but the turn must suit it as an offset would.
        by_field = (
            self._wrong_from_the_start
            and excess[best] < self.excess / 2
            and costs[best] < const.TURNING_TIE * min(self._offset_suits, 1.0)
            and self._sure
            and (costs[best] ** 2 < 1 / const.BETTER or not self._pulled())
        )
        if not (by_gyro or by_field):
            return None
        fault = self.excess > 1 or not seen.has_heading
        if best >= len(remedies.ORIENTATIONS):
            axis = "xyz"[best - len(remedies.ORIENTATIONS)]
            did, advice = f"read its {axis} axis with the wrong sign", remedies.MIRRORED_COMPASS
            return self._finding("reversed", did, axis, fault=fault, advice=advice)
        angle = remedies.angle_of(_MOUNTINGS[best])
        return self._finding(
            "rotation",
            f"was turned by about {angle:.0f}° from its set orientation",
            size=(angle, const.ORIENTATION_ERROR, "deg"),
            fault=fault,
            advice=remedies.turn_compass(*self._where, best),
        )

    @property
    def _sure(self) -> bool:
        """On the ground, steel can bend the field any way; but it would bend it for all alike."""
        return self.aloft or self.seen.has_heading

    def _pulled(self) -> Finding | None:
        if self.interference < const.INTERFERENCE:
            return None
        gain, measured = float(np.linalg.norm(self.pull.gain)), self.load[1]
        share = gain * self.usual_load / self.seen.strength
        load = f"{self.usual_load:.0f} A" if measured else f"{self.usual_load:.0%} throttle"
        per = "an ampere" if measured else "at full throttle"
        finding = self._finding(
            "interference",
            f"was pulled by {share:.0%} of the Earth's field at {load}",
            size=(gain, self.pull.sigma, "gauss/A" if measured else "gauss"),
            advice=remedies.shield_compass(*self._where, self.pull.gain, per),
        )
        drawn = self.load[0].values[:, 0] * gain > const.INTERFERENCE * self.seen.strength / 2
        return finding if self.aloft else replace(finding, start=float(self.load[0].time[drawn][0]))

    def _miscalibrated(self, *, clean_site: bool) -> Finding | None:
        if self.excess <= 1:
            return None
        seen, errors = self.seen, self.seen.body_errors()
        strength = float(quantile(np.linalg.norm(seen.read, axis=1)))
        scale = strength / seen.strength
        offset, wrong = quantile(errors), float(quantile(np.linalg.norm(errors, axis=1)))
        if abs(scale - 1) < const.FIELD_ERROR / 2:
            did = f"was off by {wrong / seen.strength:.0%} of the Earth's field"
        elif self.earth is None:
            did = f"read a field of {strength:.2f} gauss, which the Earth has nowhere"
        else:
            did = f"read a field of {strength:.2f} gauss, where the Earth's is {seen.strength:.2f}"
        # A compass that turns truly with the gyro has no offset: it is its scale, or the site.
        no_offset = self._offset_suits > (1 if self.earth is not None else const.TURNING_TIE)
        if no_offset and seen.mended(seen.read / scale).usual_excess() < min(self.excess / 2, 1):
            size, advice = (scale - 1, const.SCALE_ERROR, ""), remedies.scale_compass
            finding = self._finding("scale", did, size=size, advice=advice(*self._where, scale))
        elif np.linalg.norm(offset) < wrong / 3:
            did = f"swung by {wrong / seen.strength:.0%} of the Earth's field"
            finding = self._finding("noise", did, size=(wrong, const.MAG_SPREAD, "gauss"))
        else:
            spread = np.linalg.norm(errors.std(axis=0))
            size = float(np.linalg.norm(offset)), float(spread), "gauss"
            remedy = remedies.offset_compass(*self._where, offset)
            finding = self._finding("bias", did, size=size, advice=remedy)
        finding = replace(finding, start=self._onset)
        site = finding.kind == "bias" and self._offset_suits**2 > 1 / const.MOSTLY
        site &= not self.aloft or strength < const.STRONGEST_FIELD  # No site has more, in the air.
        return excused(finding, _STEEL if site or not (self._sure or clean_site) else "")

    def _evidence(self) -> Iterator[Evidence]:
        seen = self.seen
        implied, spread = seen.read - seen.body_errors(), np.full(len(seen.time), const.MAG_SPREAD)
        for j, axis in enumerate("xyz"):
            arrays = seen.time, seen.read[:, j], implied[:, j], spread
            yield Evidence("mag", axis, "gauss", *arrays, (0,), self._label)
