"""A file of each format that Trimtab reads must always open. The samples are never edited."""

import inspect
import math
import shutil
import tomllib
import typing
from pathlib import Path

import numpy as np
import pytest

import trimtab
from trimtab.model.definition import Uncertainty
from trimtab.model.schema import ModelFile
from trimtab.studies.journal import Journal
from trimtab.studies.reader import load_study
from trimtab.studies.schema import StudyFile

SAMPLES = Path(__file__).parent


def test_a_model_of_format_1_opens_whole():
    model = trimtab.load_model(SAMPLES / "model-1.toml")
    parts = model.definition
    (encoder, _), (drive, shake), (brake, motor) = parts.sensors, parts.inputs, parts.faults
    assert (model.name, model.step, model.states) == ("Turntable", 0.05, ("angle", "speed"))
    assert (parts.time_column, parts.time_unit, parts.state_wraps) == ("Clock", "ms", (360, 0))
    assert parts.form.A[0].tolist() == [[0, 1], [0, -0.5]]
    assert parts.form.B[0, 1, :3].tolist() == [4, 1, 1]
    assert parts.form.R[0].diagonal() == pytest.approx([0.1**2, 0.02**2])
    assert (encoder.column, encoder.scale, encoder.offset) == ("Angle (turns)", 360, -90)
    assert (encoder.period, encoder.hold, encoder.tolerance, encoder.caution) == (0.1, True, 2, 1.5)
    assert (encoder.device, encoder.advice) == ("head", "Clean the disc.")
    assert (drive.default, drive.limit, drive.caution, shake.noise) == (1, 12, math.inf, 0.1)
    assert (brake.sizes, brake.lasts, brake.alarm_share) == ((-50, 0), 0.5, 0.2)
    assert motor.parameter == "power"


def test_a_model_of_format_1_with_vectors_and_an_attitude_opens_whole():
    model = trimtab.load_model(SAMPLES / "model-1-vectors.toml")
    parts = model.definition
    assert model.states == ("q_w", "q_x", "q_y", "q_z", "speed_north", "speed_east")
    assert model.inputs == ("gyro_x", "gyro_y", "gyro_z", "push_0", "push_1")
    assert (parts.x0.tolist(), parts.state_units[4:]) == ([0, 0, 0, 1, 1, 2], ("m/s", "kn"))
    assert parts.P0[4:, 4:].ravel() == pytest.approx([4, 1, 1, 9])
    assert (parts.attitudes, parts.attitude_sensors) == ((0,), (0,))
    assert parts.uncertainty == Uncertainty(gain=0.2, delay=0.05, lag=0.3)
    assert [one.column for one in parts.sensors] == ["q4", "q1", "q2", "q3", "log_0", "log_1"]
    assert [(one.scale, one.device) for one in parts.sensors[4:]] == [(1, "left"), (0.5, "right")]
    assert [one.noise for one in parts.inputs[:3]] == [1e-3, 1e-3, 2e-3]
    assert [(one.default, one.limit) for one in parts.inputs[3:]] == [(0, 5), (1, math.inf)]
    assert [(one.name, one.sizes) for one in parts.faults] == [
        ("current_north", (-1, 3)),
        ("current_east", (-2, 3)),
    ]
    assert model.linearise().definition.form.A[0, 3:, 3:].tolist() == [[-0.5, -0.1], [0, -0.4]]


def test_a_model_of_format_1_with_a_diffuse_prior_fits_a_line():
    model, readings = trimtab.load_model(SAMPLES / "model-1-diffuse.toml"), [101, 104, 103, 108]
    estimate = trimtab.kalman_smoother(model, np.c_[readings])
    assert estimate.mean[0] == pytest.approx(np.polyfit(range(4), readings, 1)[::-1])


def test_a_study_of_format_1_opens_whole():
    study = load_study(SAMPLES / "study-1.toml")
    assert [one.name for one in study.designs] == ["plain", "tolerant", "ideal"]
    assert [one.name for one in study.indices][-2:] == ["height_error", "bank_error"]
    assert study.references["height"].tolist() == [[4, 14, 20, 28], [0, 20, 20, 4]]
    assert (len(study.faults), study.scenarios[-1].name) == (7, "everything")
    assert (study.search.most, study.require.completion) == (2, 0.95)


def test_a_study_of_format_1_with_a_plant_of_its_own_opens():
    study = load_study(SAMPLES / "study-1-plant.toml")
    assert [one.name for one in study.designs] == ["placed", "gated"]


def test_a_study_of_format_1_with_margins_and_disturbances_opens_whole():
    study = load_study(SAMPLES / "study-1-margins.toml")
    (mine,), (gust,), hum = study.designs, study.disturbances, study.faults["hum"]
    assert (mine.options.false_alarm, mine.options.act) == (0.001, False)
    assert mine.options.uncertainty == Uncertainty(gain=0.2, delay=0.05, lag=0.3)
    assert [(one.name, one.runs) for one in study.margins] == [("none", 2)]
    assert (study.travel[:, 0].tolist(), study.persistent) == ([-10, 15], True)
    assert [one.numbers for one in (hum.period, hum.phase, gust.period)] == [(0.2,), (90,), (2,)]
    parts = {(one.part, one.key): one.quantity.numbers for one in study.imperfections}
    assert (parts["actuators", "gain"], parts["sensors", "delay"]) == ((1, 0.02), (0.04,))
    assert parts["actuators", "dead_band"] == (0.01,)


def keys(layout, tables):
    """Each key of a layout, by the class that declares it, and whether one of `tables` has it."""
    tables = [one for one in tables if isinstance(one, dict)]
    if typing.get_origin(layout) is typing.Annotated:
        yield from keys(typing.get_args(layout)[0], tables)
    elif typing.get_origin(layout) is dict:
        yield from keys(typing.get_args(layout)[1], [v for one in tables for v in one.values()])
    elif hasattr(layout, "model_fields"):
        for key, field in layout.model_fields.items():
            owner = next(one for one in layout.__mro__ if key in inspect.get_annotations(one))
            values = [one[key] for one in tables if key in one]
            yield f"{owner.__name__}.{key}", bool(values)
            yield from keys(field.annotation, values)


@pytest.mark.parametrize(("kind", "layout"), [("model", ModelFile), ("study", StudyFile)])
def test_each_key_of_a_file_is_in_some_sample(kind, layout):
    samples = [tomllib.loads(one.read_text("utf-8")) for one in SAMPLES.glob(f"{kind}-*.toml")]
    found = list(keys(layout, samples))
    lacking = {key for key, _ in found} - {key for key, sampled in found if sampled}
    assert lacking == set(), "add a sample that has these"


def test_a_resume_file_of_format_1_is_read_and_if_of_another_version_left_alone(tmp_path):
    copy = Path(shutil.copy(SAMPLES / "resume-1.resume", tmp_path))
    with pytest.raises(trimtab.TrimtabError, match="made with another version of Trimtab"):
        trimtab.stress(SAMPLES / "short.toml", resume=copy)
    with copy.open("r+b") as stream:
        stream.readline()
        assert len(Journal(stream)) == 2
    assert copy.read_bytes() == (SAMPLES / "resume-1.resume").read_bytes()
