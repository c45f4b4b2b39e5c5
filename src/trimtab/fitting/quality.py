"""Standard errors of the fitted values, and tests of the fitted model's innovations.

The covariance is the inverse Fisher information I⁻¹, or the sandwich I⁻¹ J I⁻¹ where that is
larger, with J the scatter of the samples' gradients. The innovations get a two-sided χ² test of
their size, and a portmanteau test of whiteness.

White (1982), Maximum likelihood estimation of misspecified models. Ljung and Box (1978), On a
measure of lack of fit in time series models.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.special import chdtr, chdtrc

from trimtab.arrays import Floats
from trimtab.estimation import Measurements
from trimtab.fitting.likelihood import Residuals
from trimtab.fitting.results import Parameter, SensorCheck
from trimtab.fitting.scoring import Optimum
from trimtab.fitting.unknowns import Unknown

_SINGULAR = 1e-9  # of an unknown's own information; less is rounding in the derivatives
_TIED = 0.95  # correlation
_LAGS = 20
_LEVEL = 0.01  # of each test


def parameters(unknowns: Sequence[Unknown], optimum: Optimum) -> Iterator[Parameter]:
    """A level of noise is determined if its standard error is below a factor of e. Any other number
    is if its standard error is below its value, or below the one that it started from."""
    _, information, scatter = optimum.derivatives
    own = np.sqrt(np.maximum(np.diag(information), 1e-12))
    values, vectors = np.linalg.eigh(information / np.outer(own, own))
    inverse = (vectors / np.maximum(values, _SINGULAR)) @ vectors.T / np.outer(own, own)
    blind = (vectors[:, values < _SINGULAR] ** 2).sum(axis=1) > 1e-4
    # With heavy tails Fisher's errors are too small, and the sandwich's are right.
    variance = np.maximum(np.diag(inverse), np.diag(inverse @ scatter @ inverse))
    ties = np.abs(inverse) > _TIED * np.sqrt(np.outer(np.diag(inverse), np.diag(inverse)))
    for j, (unknown, move) in enumerate(zip(unknowns, optimum.point.moves.tolist(), strict=True)):
        value, sigma = unknown.value(move), unknown.slope(move) * float(variance[j]) ** 0.5
        determined = not blind[j] and sigma < max(abs(value), unknown.slope(move))
        tied = tuple(one.name for k, one in enumerate(unknowns) if ties[j, k] and k != j)
        yield Parameter(
            name=unknown.name,
            value=value,
            sigma=sigma if determined else None,
            start=unknown.start,
            determined=bool(determined),
            tied_to=() if determined else tied,
        )


def checks(
    sensors: Sequence[str],
    given: Sequence[Measurements],
    kept: Sequence[Measurements],
    found: Sequence[Residuals],
) -> Iterator[SensorCheck]:
    for i, sensor in enumerate(sensors):
        series = [
            one.white[np.isfinite(data.readings[:, i]), i]
            for data, one in zip(kept, found, strict=True)
        ]
        count, squares = sum(map(len, series)), sum(float(one @ one) for one in series)
        if not squares > 0:
            continue
        of_size = 2 * float(min(chdtr(count, squares), chdtrc(count, squares)))
        of_white = _whiteness(series, squares / count)
        yield SensorCheck(
            sensor=sensor,
            samples=count,
            outliers=sum(int(np.isfinite(one.readings[:, i]).sum()) for one in given) - count,
            size=(squares / count) ** 0.5,
            size_p_value=of_size,
            white_p_value=of_white,
            right_size=of_size > _LEVEL,
            white=of_white > _LEVEL,
        )


def _whiteness(series: Sequence[Floats], variance: float) -> float:
    """The p-value of the Ljung-Box test, pooled over the runs."""
    lags, statistic = min(_LAGS, max(map(len, series)) // 5), 0.0
    for lag in range(1, lags + 1):
        long = [one for one in series if len(one) > lag]
        product = sum(float(one[lag:] @ one[:-lag]) for one in long) / variance
        statistic += product**2 / sum(len(one) - lag for one in long)
    return float(chdtrc(lags, statistic)) if lags else 1.0
