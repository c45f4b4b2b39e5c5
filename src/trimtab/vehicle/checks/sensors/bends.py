"""What the tests of height share. A height's *bend* is its second difference over a time T,

    h(t - T) - 2 h(t) + h(t + T),

which the IMU can be asked about too, and which is blind to a steady drift.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding, Sensitivity
from trimtab.vehicle import constants as const
from trimtab.vehicle.navigation.track import Reckoning, unbroken
from trimtab.vehicle.series import Series


class Ruling(NamedTuple):
    """The true fault, and the `signals` with which the filter is to be run again."""

    outcome: Outcome
    signals: Mapping[str, Series]


def bend(series: Series, time: Floats, reach: float) -> Floats:
    """Of the last channel, and NaN where samples are lacking."""
    early, now, late = np.split(
        series.mean(np.concatenate([time - reach, time, time + reach]), 2), 3
    )
    return np.where(unbroken(series, time, reach), (early - 2 * now + late)[:, -1], np.nan)


def unfelt(reckoning: Reckoning, height: Series, time: Floats) -> Floats:
    """A height's second difference less the IMU's, without the constant that a bias gives."""
    fallen = bend(reckoning.acceleration.integral.integral, time, const.SHORTEST)
    apart = bend(height, time, const.SHORTEST) + fallen
    if reckoning.inertial.covered.mean() < const.BULK or np.isnan(apart).all():
        return np.full(len(time), np.nan)
    return np.asarray(apart - np.nanmedian(apart))


def shown(finding: Finding, time: Floats, read: Floats, implied: Floats) -> Outcome:
    source, label = finding.source, finding.instance
    spread = np.full(len(time), const.BARO_TOLERANCE / 2)
    least = Sensitivity(source, "height", "bias", 2 * const.BARO_TOLERANCE, "m", instance=label)
    evidence = Evidence(source, "height", "m", time, read, implied, spread, (0,), label)
    return Outcome(findings=(finding,), evidence=(evidence,), sensitivity=(least,))
