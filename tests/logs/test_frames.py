"""pandas and Polars frames, in and out."""

import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import trimtab
from tests.detection.rigs import altimeter, fly
from tests.estimation.test_cases import unit_model
from trimtab import TrimtabError

MODEL = altimeter()
FLIGHT = fly(MODEL, trimtab.Fault("baro", "bias", 3.0, 10), duration=20)
TIME, (BARO, RADAR, GPS), ACCEL = FLIGHT.time, FLIGHT.readings.T, FLIGHT.inputs[:, 0]
SHUFFLED = {"gps": GPS, "note": ["level"] * 200, "accel": ACCEL, "Radar": RADAR, "baro": BARO}
SPANS = pd.to_timedelta(np.arange(200) * 100, unit="ms")
FRAMES = {
    "polars": pl.DataFrame(SHUFFLED | {"time": TIME}).fill_nan(None),
    "pandas": pd.DataFrame(SHUFFLED | {"time": TIME}),
    "nullable": pd.DataFrame(SHUFFLED | {"time_ms": np.arange(200) * 100}).convert_dtypes(),
    "objects": pd.DataFrame(SHUFFLED | {"time": TIME}, dtype=object),
    "seconds as index": pd.DataFrame(SHUFFLED, TIME),
    "spans as index": pd.DataFrame(SHUFFLED, SPANS),
    "dates as index": pd.DataFrame(SHUFFLED, pd.Timestamp("2026-01-01", tz="UTC") + SPANS),
}


def from_arrays(job=trimtab.kalman_filter):
    return job(MODEL, FLIGHT.readings, FLIGHT.inputs)


@pytest.mark.parametrize("kind", FRAMES)
def test_a_frame_is_read_by_the_names_of_its_columns(kind):
    estimate = trimtab.kalman_filter(MODEL, FRAMES[kind])
    assert_allclose(estimate.time, TIME, atol=1e-9)
    assert_allclose(estimate.mean, from_arrays().mean, atol=1e-7)


@pytest.mark.parametrize("library", [pd, pl])
def test_readings_beside_inputs_go_by_name_or_else_by_order(library):
    named = library.DataFrame({"gps": GPS, "baro": BARO, "radar": RADAR})
    for readings in (named, library.DataFrame(FLIGHT.readings)):
        estimate = trimtab.kalman_filter(MODEL, readings, library.DataFrame({"accel": ACCEL}))
        assert_array_equal(estimate.mean, from_arrays().mean)
    with pytest.raises(TrimtabError, match='y: no column "radar"'):
        trimtab.kalman_filter(MODEL, library.DataFrame({"gps": GPS, "baro": BARO}), ACCEL)
    with pytest.raises(TrimtabError, match="it is empty"):
        trimtab.kalman_filter(MODEL, named[:0])


ESTIMATORS = {
    "smoother": trimtab.kalman_smoother,
    "robust": trimtab.robust_filter,
    "modes": lambda model, *data: trimtab.multiple_model_filter([model] * 2, *data),
}


@pytest.mark.parametrize("job", ESTIMATORS)
@pytest.mark.parametrize("kind", ["polars", "nullable", "objects"])
def test_every_estimator_takes_a_frame_whole_or_in_parts(job, kind):
    frame, run = FRAMES[kind], ESTIMATORS[job]
    parts = frame[["baro", "Radar", "gps"]], frame["accel"]
    parts[0].columns = MODEL.sensors
    for estimate in (run(MODEL, frame), run(MODEL, *parts)):
        assert_allclose(estimate.to_frame()["speed"], from_arrays(run).mean[:, 1], atol=1e-7)


def test_what_is_not_yet_a_frame_is_told_how_to_become_one():
    for y, fix in ((FRAMES["polars"].lazy(), "collect"), ("flight.csv", "read_log")):
        with pytest.raises(TrimtabError, match=fix):
            trimtab.kalman_filter(MODEL, y)


def test_frames_and_files_are_merged_and_only_a_log_is_written(tmp_path):
    frame = FRAMES["polars"]
    frame["time", "gps"].write_csv(tmp_path / "gps.csv")
    parts = [tmp_path / "gps.csv", frame["time", "accel"], frame["time", "baro", "Radar"]]
    merged = trimtab.kalman_filter(MODEL, trimtab.merge_logs(parts))
    assert_allclose(merged.mean, from_arrays().mean, atol=1e-7)
    with pytest.raises(TrimtabError, match="expected a list of logs"):
        trimtab.merge_logs(frame)
    for log, message in ((frame, "its own library"), (trimtab.merge_logs(parts[1:]), "a single")):
        with pytest.raises(TrimtabError, match=message):
            trimtab.write_table(log, tmp_path / "out.csv")


def test_a_state_does_not_take_the_place_of_another_column():
    model = unit_model(3, states=["time", "x", "sigma_x"])
    frame = trimtab.kalman_smoother(model, [[2, 4, 6]]).to_frame()
    assert frame.columns[:4] == ["time", "time#2", "x", "sigma_x"]
    assert_allclose(frame.row(0), [0, 1, 2, 3, *[0.5**0.5] * 3])


@pytest.mark.parametrize(("name", "kind"), [("polars", pl.DataFrame), ("pandas", pd.DataFrame)])
def test_results_come_out_as_frames(name, kind):
    smoothed = from_arrays(trimtab.kalman_smoother)
    frame = smoothed.to_frame(name)
    assert isinstance(frame, kind)
    assert_array_equal(frame["speed"], smoothed.mean[:, 1])
    assert_allclose(frame["sigma_speed"] ** 2, smoothed.covariance[:, 1, 1])
    diagnosis = trimtab.diagnose(FLIGHT.log.to_frame(name), MODEL)
    findings = diagnosis.to_frame(name)
    assert (list(findings["source"]), list(findings["start"])) == (["baro"], [10.0])
    assert_array_equal(diagnosis.estimate().to_frame(name)["time"], TIME)


def test_a_stream_of_an_autopilot_s_log_is_chosen_by_name(flights):
    log = trimtab.read_log(flights / "px4" / "slow_imu.ulg")
    gps = next(one for one in log.streams if one.name == "gps")
    assert_array_equal(log.to_frame(stream="gps")["height"], gps.columns["height"])
    with pytest.raises(TrimtabError, match=r"name a stream.*gps\[0\]"):
        log.to_frame()


def test_a_missing_library_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(TrimtabError, match="pip install pandas"):
        from_arrays().to_frame("pandas")
