"""Leaving out outliers, by each reading's deletion residual.

That is its distance from what all the other readings imply, in standard deviations: the root of the
GLR statistic for a pulse in it.

De Jong (1989), Smoothing and interpolation with the state-space model.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.ndimage import maximum_filter1d

from trimtab.arrays import MEDIAN_MAGNITUDE, Floats
from trimtab.detection.batch.innovations import Innovations
from trimtab.estimation import Measurements, build_problem
from trimtab.fitting.likelihood import OUTLIER_LIMIT, Map
from trimtab.model import Model

_ROUNDS = 30
_NEAR = 3  # samples on each side, which one outlier makes look wrong too
_FAR, _ECHO = 30, 0.2  # and those that it disturbs by at most this share of its size
_MOST = 0.3  # of a sensor's samples
_TOO_WIDE = 0.2  # the data's scale, over the model's


def without_outliers(
    model: Model, runs: Sequence[Measurements], each: Map, *, rough: bool = False
) -> list[Measurements]:
    """The worst go first, and the rest are then judged again without them.

    The scale is the data's own median, and never less than the model's unless that is `rough` and
    far too wide.
    """
    readings = [one.readings.copy() for one in runs]
    runs = [replace(one, readings=values) for one, values in zip(runs, readings, strict=True)]
    fewest = (1 - _MOST) * np.isfinite(np.vstack(readings)).sum(axis=0)
    errors, stale = [np.empty(0)] * len(runs), set(range(len(runs)))
    for _ in range(_ROUNDS):
        judged = each(partial(_errors, model), [runs[j] for j in stale])
        for j, one in zip(stale, judged, strict=True):
            errors[j] = one
        stale = set()
        for i, all_errors in enumerate(np.vstack(errors).T):
            known = all_errors[np.isfinite(all_errors)]
            if len(known) <= fewest[i]:
                continue
            scale = float(np.median(known)) / MEDIAN_MAGNITUDE
            limit = OUTLIER_LIMIT * (scale if rough and scale < _TOO_WIDE else max(scale, 1.0))
            for j, one in enumerate(errors):
                rows = np.flatnonzero(np.isfinite(one[:, i]))
                sizes = one[rows, i]
                if limit > 0 and (sizes > limit).any():
                    worst = (sizes > limit) & (sizes == maximum_filter1d(sizes, 2 * _NEAR + 1))
                    worst &= sizes > _ECHO * maximum_filter1d(sizes, 2 * _FAR + 1)
                    readings[j][rows[worst], i] = np.nan
                    stale.add(j)
        if not stale:
            break
    return runs


def _errors(model: Model, data: Measurements) -> Floats:
    """How many deviations (N, m) each reading lies from what all the others imply, or NaN."""
    innovations, m = Innovations(build_problem(model, data)), len(model.sensors)
    information = innovations.information(np.arange(m), np.ones((m, len(data.time)))).pulse
    known = np.isfinite(data.readings.T) & (information > 0)
    return np.asarray(
        np.abs(innovations.scores[:m]) / np.sqrt(np.where(known, information, np.nan))
    ).T
