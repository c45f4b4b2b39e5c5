"""A file of each format that Trimtab reads must always open. The samples are never edited."""

import math
import shutil
from pathlib import Path

import pytest

import trimtab
from trimtab.studies.journal import Journal
from trimtab.studies.reader import load_study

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


def test_a_resume_file_of_format_1_is_read_and_if_of_another_version_left_alone(tmp_path):
    copy = Path(shutil.copy(SAMPLES / "resume-1.resume", tmp_path))
    with pytest.raises(trimtab.TrimtabError, match="made with another version of Trimtab"):
        trimtab.stress(SAMPLES / "short.toml", resume=copy)
    with copy.open("r+b") as stream:
        stream.readline()
        assert len(Journal(stream)) == 2
    assert copy.read_bytes() == (SAMPLES / "resume-1.resume").read_bytes()
