"""`trimtab fit` as a user runs it."""

import json
from pathlib import Path

import pytest

import trimtab
from tests.fitting.springs import GUESS, fly, text
from trimtab.cli import main


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("spring.toml").write_text(text(GUESS), encoding="utf-8")
    trimtab.write_table(fly(0).log, "a.csv")
    trimtab.write_table(fly(1).log, "b@1-2.csv")
    rows = "".join(f"{k / 10},0,1\n" for k in range(300))
    Path("constant.csv").write_text(f"time,push,gauge\n{rows}", encoding="utf-8")


def test_the_fitted_file_finds_its_own_logs_healthy(capsys):
    assert main(["diagnose", "a.csv", "--model", "spring.toml"]) == 0
    assert "lower its noise levels" in capsys.readouterr().err
    free = ["--free", "stiffness,damping,noise"]
    assert main(["fit", "spring.toml", "a.csv", "b@1-2.csv", *free, "-o", "new.toml"]) == 0
    shown = capsys.readouterr().out
    assert "fitted to 1,200 readings" in shown
    assert "as expected" in shown
    assert "# The gauge is the weak part." in Path("new.toml").read_text(encoding="utf-8")
    assert main(["diagnose", "a.csv", "--model", "new.toml", "--check"]) == 0
    assert "lower its noise levels" not in capsys.readouterr().err


def test_json_and_stretches(capsys):
    assert (
        main(["fit", "spring.toml", "a.csv@10-19.95", "a.csv@50-", "-o", "n.toml", "--json"]) == 0
    )
    result = json.loads(capsys.readouterr().out)
    assert result["format"] == 1
    assert result["checks"][0]["samples"] + result["checks"][0]["outliers"] == 200
    assert [one["name"] for one in result["parameters"]] == [
        "states.speed.noise",
        "sensors.gauge.noise",
    ]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("spring.toml a.csv@0-1 -o new.toml", "too little data"),
        ("spring.toml a.csv@100-200 -o new.toml", "runs from 0 to 59.9 s"),
        ("spring.toml constant.csv --free stiffness,noise -o new.toml", "does not converge"),
        ("spring.toml a.csv --free stifness -o new.toml", 'did you mean "stiffness"?'),
        ("spring.toml a.csv --free place.noise -o new.toml", "rough value to start from"),
        ("spring.toml missing.csv -o new.toml", "no such file"),
        ("flight a.csv -o new.toml", "has no model file"),
        ("spring.toml a.csv -o spring.toml", "one of the inputs"),
        ("spring.toml a.csv@0-50 -o a.csv", "one of the inputs"),
        ("spring.toml a.csv -o constant.csv", "is not .toml"),
    ],
)
def test_a_fit_that_cannot_be_done_says_why_and_touches_nothing(arguments, cause, capsys):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(["fit", *arguments.split()]) == 2
    shown = capsys.readouterr()
    (line,) = (line for line in shown.err.splitlines() if line.startswith("error"))
    assert (cause in line, shown.out) == (True, "")
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
