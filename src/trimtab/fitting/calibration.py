"""Thresholds from healthy logs, whose errors have heavier tails than any model's.

The monitor's GLR test is run with no threshold. For its highest peaks x₁ ≥ … ≥ xₖ₊₁, Hill's
estimator of the tail and Weissman's of the level that c peaks would pass are

    γ = mean of ln(xᵢ / xₖ₊₁) over i ≤ k,    xₖ₊₁ (k / c)^γ.

Each peak is a fault with an onset and an end, for which the diagnosis has about the monitor's
threshold, so the same factor serves both.

Hill (1975), A simple general approach to inference about the tail of a distribution. Weissman
(1978), Estimation of parameters and large quantiles based on the k largest observations.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy.ndimage import maximum_filter1d

from trimtab.arrays import Floats
from trimtab.detection.significance import HOUR
from trimtab.detection.window import workspace as at
from trimtab.detection.window.stepper import stepper_of
from trimtab.errors import TrimtabError
from trimtab.estimation import Measurements
from trimtab.estimation.assemble import suspects_of
from trimtab.estimation.held import hold
from trimtab.model import Model
from trimtab.model.build import LEAST_CAUTION
from trimtab.notify import progress

_USUAL = 0.01  # the monitor's default rate of false alarms, an hour
_PEAKS = 8  # that the power law is fitted to
_BLOCKS = 100  # into which all the data are cut, each with one peak at the most
_FEWEST = 300  # samples
_PLAUSIBLE = 0.1  # chance of a peak under the model, above which the model's threshold stands


def cautions(model: Model, runs: Sequence[Measurements], false_alarm: float) -> dict[str, float]:
    """For each suspect, the factor on its usual thresholds at which a healthy log like these has
    the chance `false_alarm` of any finding."""
    samples = sum(len(one.time) for one in runs)
    if samples < _FEWEST:
        raise TrimtabError(
            f"{model.definition.origin}: too little data to calibrate: {samples} samples, where "
            f"{_FEWEST} are the fewest; give more or longer logs"
        )
    suspects, blocks, levels = suspects_of(model), [], []
    for number, data in enumerate(runs, 1):
        progress(f"Calibrating on log {number} of {len(runs)}")
        statistics, threshold = _statistics(model, data)
        edges = np.arange(0, len(statistics), samples // _BLOCKS)
        highest = np.maximum.reduceat(statistics, edges)
        blocks.append(highest * (highest == maximum_filter1d(highest, 3, axis=0)))
        levels.append(threshold)
    live = float(np.median(levels))
    hours = sum(float(np.ptp(one.time)) for one in runs) / HOUR
    plausible = live + 2 * math.log(_USUAL * max(hours, 1e-12) / _PLAUSIBLE)
    given = {one.name: one.alarm_share for one in model.definition.faults}
    shares = {
        b: given.get(one.channel, 1.0) for b, one in enumerate(suspects) if not one.is_trusted
    }
    peaks, found = -np.sort(-np.vstack(blocks), axis=0), {}
    # With fewer logs than would hold one false alarm, a lower threshold is an extrapolation.
    lowered = given.keys() if false_alarm * len(runs) >= 1 else ()
    for b, share in shares.items():
        level = _level(peaks[:, b], false_alarm * len(runs) * share / sum(shares.values()))
        least = LEAST_CAUTION if suspects[b].channel in lowered else 1.0
        most = math.inf if peaks[0, b] > plausible else 1.0
        found[suspects[b].channel] = float(f"{min(max(level / live, least), most):.3g}")
    return found


def _level(peaks: Floats, count: float) -> float:
    """The level that `count` peaks would pass, from `peaks` in falling order."""
    top = peaks[peaks > 0][: _PEAKS + 1]
    if len(top) < 2:
        return float(peaks[0])
    power = float(np.log(top[:-1] / top[-1]).mean())
    return float(top[-1] * ((len(top) - 1) / count) ** power)


def _statistics(model: Model, data: Measurements) -> tuple[Floats, float]:
    """Each suspect's largest χ² (N, suspects) at each sample, and the monitor's own threshold."""
    stepper = stepper_of(model, _USUAL)
    detector, inputs = stepper.detector, data.inputs.copy()
    w, bank = detector.w, detector.w.bank
    inputs[0] = hold(model, data.time, inputs, doubt_exact=False).values[0]
    found = np.zeros((len(data.time), len(detector.suspects)))
    for k, sample in enumerate(np.hstack([data.readings, inputs])):
        w.sample[:] = sample
        stepper.read(w.sample[: len(model.sensors)])
        w.suspects["rise"] = 0.0  # Keep the variance test from giving a sensor less weight.
        if stepper.advance(float(data.time[k])) == at.DIVERGED:
            raise TrimtabError(
                f"{model.definition.origin}: the live filter diverged at {data.time[k]:g} s; "
                "check the equations, and the states' mean and sigma"
            )
        size = bank[at.SCORE] / np.where(bank[at.INFORMATION] > 0, bank[at.INFORMATION], np.inf)
        statistics = np.maximum(size * bank[at.SCORE] - detector.margins, 0.0)
        statistics *= detector.allowed(size * bank[at.PROFILE])
        found[k] = np.maximum.reduceat(statistics, w.suspects["first"])
    return found, float(detector.now.threshold)
