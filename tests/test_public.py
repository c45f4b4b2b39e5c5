"""What users rely on: the public names, and the files that they have stored."""

import inspect
import math
from pathlib import Path

import pytest

import trimtab
from trimtab.studies.reader import load_study

SAMPLES = Path(__file__).parent / "formats"
# Names and arguments may be added here, but none taken away or moved.
RECORDS = {"Diagnosis", "Finding", "Log", "Model", "TrimtabError"}
CALLS = {
    "Controller": "model weights * limits horizon false_alarm",
    "Fault": "source kind size start end",
    "Monitor": "model * false_alarm",
    "budget": "model * word state loss cells gains upsets rate bound mission scrub multi_bit "
    "protect flips runs seed workers scheduler",
    "builtin_text": "name",
    "cost": "model * states sensors noises word",
    "diagnose": "data model * false_alarm inputs times",
    "diagnose_many": "paths model * false_alarm workers scheduler",
    "fit": "model data * free calibrate false_alarm inputs times",
    "kalman_filter": "model y inputs * times",
    "kalman_smoother": "model y inputs * times",
    "load_model": "name_or_path",
    "merge_logs": "logs",
    "monitor": "source model * false_alarm",
    "multiple_model_filter": "models y inputs * times switching initial",
    "read_log": "path",
    "replay": "study scenario flight * seed",
    "robust_filter": "model y inputs * times scales switching initial fading reset",
    "sensitivity": "model duration * false_alarm",
    "simulate": "model duration * seed faults inputs",
    "stress": "study * seed workers scheduler resume",
    "write_report": "result path",
    "write_table": "log path",
}


def test_these_are_all_the_public_names():
    assert set(trimtab.__all__) == RECORDS | set(CALLS)
    assert all(inspect.isclass(getattr(trimtab, name)) for name in RECORDS)


@pytest.mark.parametrize("name", CALLS)
def test_each_call_keeps_its_arguments(name):
    arguments = inspect.signature(getattr(trimtab, name)).parameters.values()
    placed = [one.name for one in arguments if one.kind != one.KEYWORD_ONLY]
    named = [one.name for one in arguments if one.kind == one.KEYWORD_ONLY]
    assert placed + ["*"] * bool(named) + named == CALLS[name].split()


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
