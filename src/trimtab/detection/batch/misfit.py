"""Telling a model that does not fit its log from a log with faults in it."""

from collections.abc import Iterator

import numpy as np

from trimtab.arrays import Flags
from trimtab.detection.batch.innovations import reverse_cumsum
from trimtab.detection.batch.regression import Regression
from trimtab.detection.batch.search import StepwiseSearch

_THROUGHOUT = 0.8  # of the samples
_ADVICE = "check the model's equations, units and noise levels against a healthy log"
_QUIET = 0.3  # innovations this far below their expected size hide faults
_FEWEST = 30  # samples
_RESTING = 2.0  # the most mean χ² of a sensor that rests


def misfit(search: StepwiseSearch) -> str:
    """Why the model does not fit, or nothing if it does.

    A suspect that is noisy or wandering throughout is itself at fault only if it is a sensor, and
    most of the sensors agree without it.
    """
    # A search may also run out of faults to try, with most of the errors left.
    if not search.settled or (search.is_exhausted and rests(search.fit).mean() < 0.5):
        return f"the model does not fit this log: no few faults explain its errors; {_ADVICE}"
    suspects, present = search.start.problem.suspects, search.start.present
    covered = np.zeros((len(suspects), search.start.samples), dtype=bool)
    for inflation in search.inflations:
        covered[inflation.suspect] |= inflation.where
    if covered.any(axis=0).mean() < _THROUGHOUT:
        return ""
    shapeless = [one for one, row in zip(suspects, covered, strict=True) if row.any()]
    sensors = sum(one.role == "sensor" for one in shapeless)
    outvoted = sensors == len(shapeless) and 2 * sensors <= present.any(axis=0).sum()
    if outvoted or all(one.tolerance > 0 for one in shapeless):
        return ""
    names = ", ".join(dict.fromkeys(f'"{one.source}"' for one in shapeless))
    return f"the model does not fit this log: it misses throughout, as if in {names}; {_ADVICE}"


def rests(fit: Regression) -> Flags:
    """The samples (N,) that begin a short stretch in which the fit leaves no sensor an excess.

    One with a tolerance may keep any errors that are within it.
    """
    sensors = (one for one in fit.suspects if one.role == "sensor" and not one.is_trusted)
    tested = [one.column for one in sensors if one.tolerance == 0 and one.column is not None]
    excess = (fit.residual**2 - _RESTING * fit.innovations.present)[:, tested]
    ahead = reverse_cumsum(excess.T).T
    ahead[:-_FEWEST] -= ahead[_FEWEST:].copy()
    return np.asarray((ahead <= 0).all(axis=1))


def quiet_sensor_warnings(search: StepwiseSearch) -> Iterator[str]:
    """Sensors that are far quieter than the model says, so that a small fault would go unseen."""
    present, residual = search.fit.innovations.present, search.fit.residual
    for suspect in search.start.problem.suspects:
        if suspect.role == "sensor" and present[:, suspect.column].sum() >= _FEWEST:
            ratio = np.sqrt(np.mean(residual[present[:, suspect.column], suspect.column] ** 2))
            if ratio < _QUIET:
                yield (
                    f'the innovations of "{suspect.channel}" are only {ratio:.2g} of the size that '
                    "the model expects; lower its noise levels to find smaller faults"
                )
