from dataclasses import replace

import numpy as np
import pytest

from tests.vehicle.systems import (
    ALOFT,
    FLIGHT,
    TAKE_OFF,
    TIME,
    checked,
    gist,
    log_of,
    noise,
    ramp,
    sources,
    stream,
)

FAST = np.arange(0, 130, 0.02)
FAULT, NOTICE = [("vibration", "noise", "fault")], [("vibration", "noise", "notice")]


def vibe(level, clips=0.0, instance=0):
    level = level * ALOFT * (1 + noise(0.05))
    levels = {"level_x": level / 3, "level_y": level / 2, "level_z": level}
    return stream("vibration", instance=instance, clips=clips, **levels)


def hover(shake, bias=0.0, limit=np.inf, step=0.0):
    """An accelerometer that is clipped at `limit` before it is filtered, as a real one is."""
    raw = np.random.default_rng(0).normal(size=(16, len(FAST))) * 4 * shake * (FAST > TAKE_OFF)
    force = np.clip(raw - 9.81, -limit, limit).mean(axis=0) + bias
    imu = stream("imu", FAST, accel_x=noise(0.1, 1, FAST), accel_y=0, accel_z=force)
    return log_of(imu, stream("baro", height=noise(0.2) + step * (TIME > 60)))


@pytest.mark.parametrize(("level", "found"), [(5, []), (26, []), (40, FAULT)])
def test_a_steady_level_is_judged_by_the_published_limit(level, found):
    results = checked(log_of(vibe(level)))
    margin = results.margins["vibration"]
    assert (margin.value, margin.limit) == (pytest.approx(level, rel=0.06), 30)
    assert [one for one in gist(results) if one not in NOTICE] == found
    assert all(one.start == TAKE_OFF for one in results.known())


def test_growing_vibration_is_a_notice_in_time_and_is_dated_from_its_beginning():
    log = log_of(vibe(8 + 60 * ramp(60, 20)))
    assert gist(checked(log, replace(FLIGHT, end=67, landed=False))) == NOTICE
    (found,) = checked(log).known()
    assert (found.severity, found.start) == ("fault", pytest.approx(60, abs=1.5))
    assert found.size == pytest.approx(68, rel=0.06)
    assert "grew in flight" in found.advice


@pytest.mark.parametrize(("metric", "found"), [(6, []), (13, NOTICE), (25, FAULT)])
def test_the_metric_of_px4_has_its_own_scale(metric, found):
    log = log_of(stream("vibration", TIME[::10], metric=metric), autopilot="px4")
    assert gist(results := checked(log)) == found
    assert results.margins["vibration"].limit == 9.81


def test_clipping_counts_only_if_it_recurs_in_the_first_imu():
    again, blow = np.floor(300 * ramp(50, 30)), 300.0 * (TIME > 50)
    (found,) = checked(log_of(vibe(15, again))).known()
    assert (found.kind, found.severity) == ("clipping", "fault")
    assert found.start == pytest.approx(50, abs=0.5)
    assert gist(checked(log_of(vibe(15, blow)))) == []
    assert gist(checked(log_of(vibe(15), vibe(15, again, 1)))) == [
        ("vibration", "clipping", "notice")
    ]


def test_a_landing_is_no_vibration():
    assert gist(checked(log_of(vibe(10 + 90 * (TIME > 118.5))))) == []


def test_the_raw_accelerometer_gives_its_standard_deviation():
    assert checked(hover(1.0)).margins["vibration"].value == pytest.approx(1.2, abs=0.2)


@pytest.mark.parametrize("onset", [0, 60])
def test_shaking_that_is_rectified_into_a_bias_is_a_fault(onset):
    (found,) = checked(hover(0.5 + 4 * (onset < FAST), limit=20)).known()
    assert (found.severity, found.start) == ("fault", pytest.approx(max(onset, TAKE_OFF), abs=1.5))
    assert "biased" in found.description


@pytest.mark.parametrize(
    "log",
    [
        hover(0.5 + 4 * (FAST > 60)),
        hover(3, 2.0 * (FAST > 60)),
        hover(0.5 + 3 * (FAST > 60), step=20),
    ],
    ids=["no bias", "a bias that comes alone", "a step in the barometer"],
)
def test_shaking_is_not_blamed_for_what_it_did_not_do(log):
    assert gist(checked(log)) == NOTICE


def test_a_level_that_is_always_zero_is_no_measure():
    assert sources(checked(log_of(vibe(0)))) == set()
