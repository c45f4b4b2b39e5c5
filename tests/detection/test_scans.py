"""The passes along one signal, each against NumPy or SciPy."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid
from scipy.ndimage import percentile_filter

from trimtab.arrays import quantile
from trimtab.detection.batch.edges import best_edge, sum_tails
from trimtab.vehicle.sampled import sum_twice
from trimtab.vehicle.series import Series


@pytest.fixture(params=[1, 2, 57])
def series(request):
    rng = np.random.default_rng(request.param)
    time = np.cumsum(rng.uniform(0.1, 2, request.param))
    return Series(time, rng.normal(size=(request.param, 3)))


def test_interpolation_takes_times_in_any_order_and_holds_the_ends(series):
    wanted = np.random.default_rng(0).uniform(-5, series.time[-1] + 5, 200)
    for time in (wanted, np.sort(wanted), series.time):
        expected = [np.interp(time, series.time, channel) for channel in series.values.T]
        assert_allclose(series.at(time).T, expected, atol=1e-12)


def test_integrals_and_sums(series):
    expected = cumulative_trapezoid(series.values, series.time, axis=0, initial=0)
    assert_allclose(series.integral.values, expected, atol=1e-12)

    wave, out = np.array([1.0, 0.5, -2.0]), np.empty_like(series.values)
    sum_twice(series.values, wave, out)
    waved = series.values * np.resize(wave, len(series))[:, None]
    assert_allclose(out, waved.cumsum(axis=0).cumsum(axis=0), atol=1e-10)


@pytest.mark.parametrize("share", [0, 0.05, 0.5, 0.9, 1])
def test_quantiles(series, share):
    assert_allclose(quantile(series.values, share), np.quantile(series.values, share, axis=0))


@pytest.mark.parametrize("percent", [25, 50, 75])
def test_a_rolling_percentile_keeps_its_channels_apart(percent):
    values = np.random.default_rng(1).normal(size=(40, 3)) + np.array([0, 100, -100])
    expected = percentile_filter(values, percent, (9, 1), mode="mirror")
    assert_allclose(Series(np.arange(40.0), values).rolling(percent / 100, 9).values, expected)


def test_tails_are_inner_products_with_steps_and_ramps(series):
    pulses, weights = series.values.T[:2].copy(), series.values[:, 2].copy()
    since, out = series.time[:, None] - series.time, np.empty(pulses.shape)
    for ramps, profiles in ((False, since >= 0), (True, np.maximum(since, 0))):
        sum_tails(pulses, weights, series.time, ramps, out)
        assert_allclose(out, pulses * weights @ profiles, atol=1e-10)


@pytest.mark.parametrize(
    ("least", "sizes"), [(0.0, (-np.inf, np.inf)), (0.3, (-np.inf, np.inf)), (0.0, (0.0, 0.2))]
)
def test_the_best_edge_is_the_best_regression_within_the_limits(least, sizes):
    rng = np.random.default_rng(2)
    faults, y = rng.normal(size=(60, 20)), rng.normal(size=20)
    basis = np.linalg.qr(rng.normal(size=(20, 2))).Q.T
    y -= y @ basis.T @ basis
    allowed, reach = rng.random(60) < 0.7, rng.uniform(0.5, 2, 60)
    fits = [np.linalg.lstsq(np.vstack([one, basis]).T, y)[:2] for one in faults]
    k = max(
        (y @ y - left[0], k)
        for k, (size, left) in enumerate(fits)
        if allowed[k] and abs(error := size[0] * reach[k]) >= least and sizes[0] < error < sizes[1]
    )[1]
    products, information = np.vstack([y, basis]) @ faults.T, np.vecdot(faults, faults)
    found = best_edge(products, information, allowed, 1e-9, reach, least, sizes)
    assert found == pytest.approx((k, y @ y - fits[k][1][0], fits[k][0][0]))
