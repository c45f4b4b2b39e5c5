"""`trimtab budget` and `trimtab cost` on the command line."""

import json
from pathlib import Path

import pytest

from trimtab.cli import main

USUAL = "budget landing --state angle --loss 0.1 --runs 128 --mission 1"
BYTE = f"{USUAL} --word signmag:8:7"
CURVED = """
format = 1
step = 1
[states.angle]
sigma = 1
next = "sin(angle)"
noise = 0.1
[sensors.tilt]
reads = "angle"
noise = 0.1
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """The exit status, standard output and standard error of a command line."""
    monkeypatch.chdir(tmp_path)
    Path("curved.toml").write_text(CURVED)
    return lambda line: (main(line.split()), *capsys.readouterr())


def parsed(run, line):
    status, out, _ = run(f"{line} --json")
    assert status == 0
    return json.loads(out, parse_constant=pytest.fail)


def test_the_reference_budget_as_json(run):
    found = parsed(run, f"{BYTE} --rate 1e-3")
    assert list(found["allowed"]) == ["none", "parity", "secded", "tmr"]
    assert found["allowed"]["none"] == pytest.approx(3.164e-3, rel=0.01)
    assert found["allowed"]["tmr"] == pytest.approx(3.284e-2, rel=0.01)
    assert found["unprotected"]["loss"]["value"] == pytest.approx(0.0318, rel=0.01)
    assert found["recommendation"]["margin"]["value"] == pytest.approx(3.164, rel=0.01)
    assert found["response"]["peak"]["low"] == pytest.approx(4.144, rel=1e-3)
    manual = (Path(__file__).parents[2] / "docs" / "memory.md").read_text(encoding="utf-8")
    assert [name for name in found if f"`{name}`" not in manual] == []


def test_an_unbounded_loss_is_null_in_json_and_said_in_words(run):
    found = parsed(run, f"{BYTE} --rate 0.4")
    assert found["unprotected"]["loss"]["value"] is found["recommendation"] is None
    status, out, _ = run(f"{BYTE} --rate 0.4")
    assert (status, out.splitlines()[0]) == (0, "landing: No protection is enough")
    assert "the loss is unbounded" in " ".join(out.split())


def test_each_quantity_has_its_own_word_and_workers_change_nothing(run):
    line = (
        f"{USUAL} --word float32 --word estimate=twos:24:16 --cells estimate,covariance.current "
        "--gains computed --upsets persistent --multi-bit 0.1 --bound 0.4 --protect estimate=tmr "
        "--flip estimate.angle:23@5 --flip estimate.angle:47@5"
    )
    found = parsed(run, f"{line} --workers 1")
    assert found == parsed(run, f"{line} --workers 3")
    words = {word["name"]: (word["word"], len(word["bits"])) for word in found["cells"]}
    assert words["estimate.angle"] == ("twos:24:16", 24)
    assert words["covariance.current.angle.angle_rate"] == ("float32", 32)
    assert found["chosen"]["extra_bits"] == 2 * 48
    assert found["response"]["peak"]["low"] > 1e6
    for name, (low, high) in found["allowed_interval"].items():
        assert 0 < low <= found["allowed"][name] <= high


def test_cost(run):
    found = parsed(run, "cost ins")
    assert found == parsed(run, "cost --states 4 --sensors 1 --noises 2")
    names = ("multiplications", "additions", "words")
    counts = [found[gains][name] for gains in ("computed", "stored") for name in names]
    assert counts == [305, 237, 78, 24, 20, 33]
    assert parsed(run, "cost curved.toml")["noises"] == 1
    assert "Multiplications 305 24" in " ".join(run("cost ins")[1].split())


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (USUAL, "--word"),
        (f"{USUAL} --word int8", '"int8" is not a word'),
        (f"{USUAL} --word twos:65:7", "from 2 to 64"),
        (f"{USUAL} --word gain=float32 --cells estimate", "has no word"),
        (f"{BYTE} --word float32", "given twice"),
        (f"{BYTE} --state angel", 'did you mean "angle"'),
        (f"{BYTE} --cells gian", 'did you mean "gain"'),
        (f"{BYTE} --cells covariance", 'only "computed" gains'),
        (f"{BYTE} --gains compute", 'did you mean "computed"'),
        (f"{BYTE} --upsets soft", "upsets: unknown"),
        (f"{BYTE} --loss nan", "loss:"),
        (f"{BYTE} --loss 1e300", "for 10%, write 0.1"),
        (f"{BYTE} --loss 2 --bound 1", "must be below 1"),
        (f"{BYTE} --bound -1", "bound:"),
        (f"{BYTE} --rate 1e-6/week", "is not a rate"),
        (f"{BYTE} --rate 0", "at least"),
        (f"{BYTE} --mission 1e9 --gains schedule", "1,000,000 steps"),
        (f"{BYTE} --scrub 1", "nothing to scrub"),
        (f"{BYTE} --multi-bit 5", "for 5%, write 0.05"),
        (f"{BYTE} --protect ecc", "protect: unknown"),
        (f"{BYTE} --flip gain:1@2", "several cells"),
        (f"{BYTE} --flip gain.angle:8@2", "from 0 to 7"),
        (f"{BYTE} --flip gain.angle:1@40", "from 0 to 39"),
        (f"{BYTE} --runs 1", "runs:"),
        (f"{BYTE} --workers 0", "workers:"),
        (f"{BYTE} --seed -1", "seed:"),
        (f"{BYTE} --report absent/report.html", "absent"),
        (BYTE.replace("landing", "curved.toml") + " --gains stored", 'use "computed"'),
        (BYTE.replace("landing", "curved.toml") + " --input push=1", "inputs:"),
        (BYTE.replace("landing", "curved.toml") + " --input push", "NAME=VALUE"),
        (f"{BYTE} --input push=1", "inputs at zero"),
        (BYTE.replace("landing", "absent.toml"), "absent.toml"),
        ("cost", "give a model"),
        ("cost ins --states 3", "not both"),
        ("cost --states 0 --sensors 1 --noises 1", "states:"),
    ],
)
def test_bad_input_gets_one_message(run, line, message):
    status, out, err = run(f"{line} --json")
    assert (status, out) == (2, "")
    assert len(err.splitlines()) == 1
    assert message in err
