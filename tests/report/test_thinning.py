import numpy as np

from trimtab.report.thinning import Thinning

TIME = np.arange(100_000) / 50


def test_single_peaks_of_either_sign_survive():
    values = np.random.default_rng(0).normal(size=len(TIME))
    values[[12_345, 77_777]] = 50.0, -60.0
    line = Thinning(200).line(TIME, values)
    points = dict(zip(line["x"], line["y"], strict=True))
    assert len(points) <= 402
    assert (points[TIME[12_345]], points[TIME[77_777]]) == (50.0, -60.0)


def test_every_sample_near_a_moment_of_interest_is_kept():
    line = Thinning(50, moments=[1000.0]).line(TIME, np.sin(TIME))
    assert set(TIME[49_950:50_050]) <= set(line["x"])


def test_a_dropout_breaks_the_line_and_a_slow_sensor_does_not():
    values = np.full(len(TIME), np.nan)
    values[::20] = 1.0
    assert None not in Thinning(100).line(TIME, values)["y"]
    values[(TIME > 500) & (TIME < 510)] = np.nan
    line = Thinning(100).line(TIME, values)
    gap = line["y"].index(None)
    assert (line["x"][gap - 1], line["x"][gap + 1]) == (500.0, 510.0)


def test_small_changes_on_a_large_offset_survive_rounding():
    values = 101_325 + 1e-3 * np.sin(TIME[:100])
    line = Thinning(100).line(1.7e9 + TIME[:100], values)
    np.testing.assert_allclose(line["y"], values, rtol=0, atol=1e-6)
    np.testing.assert_allclose(np.diff(line["x"]), 0.02, atol=1e-5)


def test_a_series_with_no_finite_sample_is_empty():
    assert Thinning(10).line(TIME[:2], np.array([np.nan, np.inf])) == {"x": [], "y": []}


def test_a_limit_is_drawn_by_its_corners():
    steps = Thinning(10).steps(TIME[:1000], np.where(TIME[:1000] < 10, 8.0, 5.0))
    assert steps == {"x": [0, 9.98, 10, 19.98], "y": [8, 8, 5, 5]}
