"""A barometer that follows the height badly from the first sample: blocked, slow or reversed.

Its reading is fitted by least squares to the GPS's height h, as

    s h(t - τ) + a + b t,

and the fit must clearly beat any with a sound scale s and lag τ. A GPS that wanders gives such a
fit too, with s near zero. So either the IMU sides with the GPS, or the two heights plainly share
one motion: a receiver has no error of scale, and cannot lead.
"""

from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.model.faults import Kind
from trimtab.vehicle import constants as const
from trimtab.vehicle import remedies
from trimtab.vehicle.checks.sensors.bends import Ruling, bend, shown, unfelt
from trimtab.vehicle.navigation.track import Reckoning, unbroken
from trimtab.vehicle.recording import no_samples
from trimtab.vehicle.series import Series
from trimtab.vehicle.sources import sensor_finding, spoken


class _Fit(NamedTuple):
    """`left` is the share of the barometer's own deviation that it does not explain."""

    scale: float
    lag: float
    left: float


def sluggish_baro(reckoning: Reckoning) -> Ruling | None:
    recording, reach = reckoning.recording, const.SHORTEST
    baro, gps = (recording[name].between(*reckoning.time[[0, -1]]) for name in ("baro", "height"))
    time = np.arange(reckoning.time[0] + reach + 1, reckoning.time[-1] - reach - 1)
    time = time[unbroken(baro, time, reach) & unbroken(gps, time, reach)]
    if len(time) < 2 * const.TREND or (fit := _fitted(baro, gps, time)) is None:
        return None
    own = bend(baro, time, reach)
    left = _size(own - fit.scale * bend(gps, time - fit.lag, reach))
    if not 2 * left < _size(own - bend(gps, time, reach)):
        return None
    gps_off, baro_off = (_size(unfelt(reckoning, one, time)) for one in (gps, baro))
    shared = fit.scale > 0 and fit.left < 1 / 4 and left < const.MOSTLY * _size(own)
    if gps_off < const.MOSTLY * baro_off or (shared and not baro_off < const.MOSTLY * gps_off):
        return _ruling(reckoning, fit)
    return None


def _fitted(baro: Series, gps: Series, time: Floats) -> _Fit | None:
    """None if a sound barometer is within tolerance, or fits nearly as well."""
    trend = np.linalg.qr(np.vander(time - time[0], 2)).Q
    lags = np.arange(0, const.LONGEST_LAG, const.STEP)
    late = gps.mean((time - lags[:, None]).ravel(), 2).reshape(len(lags), -1)
    read, late = (one - one @ trend @ trend.T for one in (baro.mean(time, 2)[:, 0], late))
    scales = late @ read / np.maximum(np.vecdot(late, late), 1e-12)
    sound = 1 + np.clip(scales - 1, -const.BARO_SCALE_ERROR, const.BARO_SCALE_ERROR)
    left = (read - scales[:, None] * late).std(axis=1)
    error = min((read - sound[:, None] * late)[lags <= const.LATE], key=np.std)
    if np.ptp(error) < const.BARO_TOLERANCE or const.BETTER * left.min() ** 2 > error.var():
        return None
    best = np.argmin(left)
    return _Fit(float(scales[best]), float(lags[best]), float(left[best] / (read.std() + 1e-12)))


def _size(values: Floats) -> float:
    """The root mean square, or NaN if most are lacking."""
    known = values[np.isfinite(values)]
    return float(np.sqrt(np.mean(known**2))) if 2 * len(known) > len(values) else np.nan


def _ruling(reckoning: Reckoning, fit: _Fit) -> Ruling:
    recording, time, (scale, lag, _) = reckoning.recording, reckoning.time, fit
    kind: Kind
    if scale < -1 / 2:
        kind, size, did = "reversed", None, "read a climb as a descent"
    elif lag > const.LATE and 1 / 2 < scale < 1 + const.BARO_SCALE_ERROR:  # A lag shrinks it too.
        kind, size, did = "delay", (lag, const.STEP, "s"), f"lagged {lag:.1f} s behind the height"
    else:
        kind, size = "scale", (scale - 1, const.BARO_SCALE_PRIOR, "")
        did = f"read {max(scale, 0):.0%} of each change of height"
    label = recording.label("baro")
    words = {"description": f"{spoken('baro', label)} {did}", "advice": remedies.BLOCKED_BARO}
    finding = sensor_finding("baro", "height", label, kind, time[0], size=size, fault=True, **words)
    read, implied = (recording[name].median().at(time)[:, 0] for name in ("baro", "height"))
    outcome = shown(finding, time, read - read[0], implied - implied[0])
    return Ruling(outcome, {"baro": no_samples("baro")})
