"""Each command's JSON keeps the keys and types of its stored sample, and has them in the manual."""

import json
import shutil
from pathlib import Path

import pytest

from examples import quadcopter
from tests.fleet.fleets import flown
from trimtab import history
from trimtab.cli import main

SAMPLES = Path(__file__).parent
BYTE = "landing --word signmag:8:7 --state angle --loss 0.1"
LINES = {
    "diagnose": "diagnose failed.csv --model ins",
    "diagnose-flight": "diagnose crash.log",
    "monitor": "monitor failed.csv --model ins",
    "monitor-flight": "monitor crash.log",
    "sensitivity": "sensitivity ins --duration 100",
    "fit": "fit landing calm.csv -o fitted.toml",
    "stress": "stress short.toml",
    "stress-margins": "stress short-margins.toml",
    "replay": "stress short.toml --replay jump:0",
    "replay-error": "stress short.toml --replay jump:0 --design broken=broken.py:make",
    "budget": f"budget {BYTE} --rate 5e-3 --protect tmr --runs 128 --mission 1",
    "cost": "cost ins",
    "export": "export landing -o code --protect parity --scrub 1",
}
# Under these keys are the names that a user chose.
NAMED = {
    *("designs", "scenarios", "indices", "means", "values", "onsets", "sensitivities"),
    *("detections", "protections", "cautions", "words", "parameters"),
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("formats"))
        for study in "short.toml", "short-margins.toml":
            shutil.copy(SAMPLES / study, study)
        Path("crash.log").write_text(quadcopter.crash(), encoding="ascii")
        Path("broken.py").write_text("def make(model):\n    return 1 / 0\n", encoding="ascii")
        for line in (
            "simulate ins --duration 300 --seed 1 --fault velocity:bias=1@100-200 -o failed.csv",
            "simulate landing --duration 10 --seed 1 -o calm.csv",
        ):
            assert main(line.split()) == 0
        yield


def shape(value, path=()):
    """Each path of keys, and the type of what is there unless that is null."""
    yield path, None
    if isinstance(value, dict | list):
        parts = value.items() if isinstance(value, dict) else (("[]", one) for one in value)
        for key, one in parts:
            yield from shape(one, (*path, "*" if path and path[-1] in NAMED else key))
    if value is not None:
        yield path, float if type(value) is int else type(value)


def assert_keeps(name, text):
    now = set(shape(json.loads(text, parse_constant=pytest.fail)))
    stored = json.loads((SAMPLES / f"{name}-1.json").read_text(encoding="utf-8"))
    assert set(shape(stored)) - now == set()
    manual = "".join(page.read_text("utf-8") for page in SAMPLES.parents[1].glob("docs/*.md"))
    keys = {key for path, _ in now for key in path} - {"[]", "*"}
    assert sorted(key for key in keys if f"`{key}`" not in manual) == []


@pytest.mark.usefixtures("folder")
@pytest.mark.parametrize("name", LINES)
def test_the_json_has_all_that_format_1_had_and_every_key_is_in_the_manual(name, capsys):
    assert main([*LINES[name].split(), "--json"]) == 0
    assert_keeps(name, capsys.readouterr().out.splitlines()[0])


def test_so_does_a_history_with_a_crash_and_a_change():
    logs = [
        flown(0, parameters={"MC_ROLL_P": 6.5}, info={"firmware": "1.13"}, ending="crash"),
        flown(1, parameters={"MC_ROLL_P": 7.0}, info={"firmware": "1.14"}),
    ]
    assert_keeps("history-changes", json.dumps(history(logs).to_dict()))


@pytest.mark.usefixtures("folder", "gcc")
def test_an_export_keeps_its_budget_and_its_verification(capsys):
    line = (
        "export landing -o verified --word twos:24:16 --state angle --bound 0.3 --loss 1e-3 "
        "--mission 1 --rate 1e-5 --upsets persistent --runs 128 --verify --json"
    )
    assert main(line.split()) == 0
    assert_keeps("export-verified", capsys.readouterr().out)
