"""An IMU whose axes are wrong from the first sample: it is turned, or a gyro's scale or sign is.

The navigation filter would put these down to the accelerometer or the compass. The gyro's mean
rate ω over a short time T is compared with the turn of the autopilot's attitude C:

    M ω ≈ log(C(t)ᵀ C(t + T)) / T,

where M is a standard orientation, or diagonal. That attitude is an opinion, and only proposes M.
It stands if the other sensors bear it out, by the likelihood of the filter on the mended IMU.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, quantile
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.batch.corrections import log_likelihood
from trimtab.detection.results import Evidence, Finding
from trimtab.vehicle import constants as const
from trimtab.vehicle import remedies
from trimtab.vehicle.navigation.magnetic import spread_out
from trimtab.vehicle.navigation.problem import flight_problem
from trimtab.vehicle.navigation.rotations import logarithm, matrices_of
from trimtab.vehicle.navigation.track import Reckoning, reckon, unbroken
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording
from trimtab.vehicle.series import Series
from trimtab.vehicle.severity import is_decisive
from trimtab.vehicle.sources import INERTIAL, sensor_finding, spoken

_APART = const.MANOEUVRE_TIME / 2


class _Rates(NamedTuple):
    """What the gyro `read` and how the attitude `turned` (n, 3), about each `time`."""

    time: Floats
    read: Floats
    turned: Floats

    def misfits(self, matrix: Floats) -> Floats:
        """Less the gyro's bias, (..., n, 3) for a `matrix` (..., 3, 3)."""
        apart = self.read @ matrix.mT - self.turned
        return np.asarray(apart - np.median(apart, axis=-2, keepdims=True))

    def prefers(self, matrix: Floats, axes: slice = slice(None)) -> bool:
        """Clearly so, and from the start."""
        before, after = (
            np.linalg.norm(self.misfits(one)[:, axes], axis=1) for one in (np.eye(3), matrix)
        )
        early = slice(int(np.searchsorted(np.cumsum(before + after), (before + after).sum() / 4)))
        step = float(np.ptp(self.time)) / len(self.time)
        return is_decisive(before, after, step) and after[early].sum() < before[early].sum()


def check_mounting(reckoning: Reckoning, flight: Flight) -> tuple[Reckoning, Outcome]:
    """The same with the first IMU put right, and what was wrong with it."""
    recording = reckoning.recording
    rates = _rates(reckoning)
    if rates is None or (matrix := _proposed(rates)) is None:
        return reckoning, Outcome()
    number, names = remedies.orientation_of(matrix), tuple[str, ...]()
    best = _fit(recording, flight)
    for tried in [("gyro",), INERTIAL][: 1 + bool(number)]:
        if (fit := _fit(_turned(recording, tried, matrix), flight)) > best + const.DECISIVE**2 / 2:
            names, best = tried, fit
    if not names:  # The attitude is then no guide for the filter either.
        return reckoning.of(_unguided(recording)), Outcome()
    start = float(reckoning.time[0])
    if number:
        findings = [_rotation(recording, name, start, number) for name in reversed(names)]
    else:
        findings = [_scale(recording, start, 1 / np.diag(matrix))]
    evidence = _evidence(rates, findings[0])
    mended = reckon(_turned(recording, names, matrix), flight.start, flight.end)
    return mended, Outcome(findings=tuple(findings), evidence=tuple(evidence))


def _rates(reckoning: Reckoning) -> _Rates | None:
    """None unless both are logged quickly enough."""
    start, end = reckoning.time[[0, -1]]
    gyro, attitude = (
        reckoning.recording[name].between(start, end) for name in ("gyro", "attitude")
    )
    if not reckoning.inertial.covered.any() or attitude.period > _APART / 2:
        return None
    time = spread_out(attitude, start + _APART, end - _APART).time
    time = time[unbroken(attitude, time, _APART) & unbroken(gyro, time, _APART)]
    first, last = (matrices_of(attitude.at(time + way * _APART / 2)) for way in (-1, 1))
    turned, read = logarithm(first.mT @ last) / _APART, gyro.mean(time, _APART)
    followed = np.linalg.norm(turned, axis=1) * _APART < const.FOLLOWED_TURN
    if followed.sum() < 4 * const.FEWEST:
        return None
    return _Rates(time[followed], read[followed], turned[followed])


def _proposed(rates: _Rates) -> Floats | None:
    """M, if there is one that the attitude prefers."""
    read, turned = (one - quantile(one) for one in (rates.read, rates.turned))
    gains, scales = np.ones(3), list(map(_slope, turned.T, read.T))
    if all(abs(scale - 1) < const.GYRO_SCALE_ERROR for scale in scales):
        return None  # Any standard turn would change some axis's scale by more.
    for j, scale in enumerate(scales):
        # A frozen gyro, whose scale is zero, is the signal test's.
        if min(abs(scale - 1), abs(scale)) > const.GYRO_SCALE_ERROR:
            tried = np.diag(np.where(np.arange(3) == j, 1 / scale, 1.0))
            gains[j] = 1 / scale if rates.prefers(tried, slice(j, j + 1)) else 1.0
    costs = np.linalg.norm(rates.misfits(remedies.ORIENTATIONS), axis=2).sum(axis=1)
    turn = remedies.ORIENTATIONS[np.argmin(costs)]
    # Half a turn reverses two axes, and is the simpler account of that.
    simpler = (
        const.MOSTLY * costs.min() < np.linalg.norm(rates.misfits(np.diag(gains)), axis=1).sum()
    )
    if simpler and rates.prefers(turn):
        return np.asarray(turn)
    return np.diag(gains) if (gains != 1).any() else None


def _slope(x: Floats, y: Floats) -> float:
    """By least absolute deviations, through the origin: a weighted median of the ratios."""
    x, y = x[x != 0], y[x != 0]
    if not len(x):
        return 1.0
    return float(np.quantile(y / x, 1 / 2, weights=np.abs(x), method="inverted_cdf"))


def _turned(recording: Recording, names: tuple[str, ...], matrix: Floats) -> Recording:
    return recording.with_firsts(
        {name: Series(recording[name].time, recording[name].values @ matrix.T) for name in names}
    )


def _unguided(recording: Recording) -> Recording:
    return recording.with_signals({"attitude": {}})


def _fit(recording: Recording, flight: Flight) -> float:
    """The filter's log-likelihood, with no help from the autopilot's attitude."""
    own = reckon(_unguided(recording), flight.start, flight.end)
    return log_likelihood(flight_problem(own.recording, flight, own.inertial, own.alignment))


def _rotation(recording: Recording, name: str, start: float, number: int) -> Finding:
    label, angle = recording.label(name), remedies.angle_of(remedies.ORIENTATIONS[number])
    return sensor_finding(
        name,
        "x, y, z",
        label,
        "rotation",
        start,
        size=(angle, const.ORIENTATION_ERROR, "deg"),
        description=f"{spoken(name, label)} was turned by about {angle:.0f}° from the airframe",
        advice=remedies.turn_imu(recording, number),
    )


def _scale(recording: Recording, start: float, scales: Floats) -> Finding:
    label, flipped = recording.label("gyro"), scales < 0
    wrong = flipped if flipped.any() else scales != 1
    axes = [axis for axis, named in zip("xyz", wrong, strict=True) if named]
    finding = sensor_finding(
        "gyro", ", ".join(axes), label, "reversed", start, advice=remedies.MISREAD_GYRO
    )
    subject = f"{spoken('gyro', label)} read its {' and '.join(axes)} rate"
    if flipped.any():
        return replace(finding, description=f"{subject} with the wrong sign")
    scale = float(quantile(scales[wrong]))
    return replace(
        finding,
        kind="scale",
        size=scale - 1,
        size_sigma=const.SCALE_ERROR,
        description=f"{subject} {scale:.2g} times as large as it was",
    )


def _evidence(rates: _Rates, finding: Finding) -> Iterator[Evidence]:
    spread = np.full(len(rates.time), const.GYRO_TOLERANCE)
    for j, axis in enumerate("xyz"):
        if axis in finding.channel:
            arrays = rates.time, rates.read[:, j], rates.turned[:, j], spread
            yield Evidence("gyro", axis, "rad/s", *arrays, (0,), finding.instance)
