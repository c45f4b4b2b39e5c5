"""`trimtab stress`: its output, its exit status and resuming."""

import json
import re
import shlex

import pytest

from tests.control.rigs import CART
from trimtab import TrimtabError, stress
from trimtab.cli import main
from trimtab.studies import campaign

MARKUP = "<img src=x> [b]"
TABLES = f"""
[designs]
"{MARKUP}" = {{ kind = "tolerant" }}
plain = {{ kind = "lqg" }}
[faults]
jam = {{ source = "front", kind = "hardover", start = {{ uniform = [1, 5] }} }}
"{MARKUP}" = {{ source = "laser", kind = "bias", size = {{ sweep = [1, 3] }}, start = 4 }}
upset = "estimate:upset@6"
[scenarios]
all = ["jam", "{MARKUP}", "upset"]
[require]
completion = 0.5
"""


@pytest.fixture
def run(capsys):
    def command(*arguments):
        status = main(["stress", *map(str, arguments)])
        return status, *capsys.readouterr()

    return command


@pytest.mark.usefixtures("small_batches")
def test_results_rest_on_the_seed_alone_and_no_file_is_written(study, run):
    path = study(TABLES, runs=8)
    before = set(path.parent.iterdir())
    one, three, other = (
        json.loads(run(path, "--json", *more)[1], parse_constant=pytest.fail)
        for more in (("--workers", 1), ("--workers", 3), ("--seed", 1))
    )
    assert one == three == stress(path).to_dict()
    assert one["results"] != other["results"]
    assert (one["format"], one["verdict"]) == (1, "fault")
    assert set(path.parent.iterdir()) == before


def test_check_turns_the_verdict_on_the_judged_designs_into_the_status(study, run):
    assert [run(study(TABLES), *more)[0] for more in ((), ("--check",))] == [0, 1]
    status, out, _ = run(study(f'{TABLES}designs = ["{MARKUP}"]'), "--check")
    assert status == 0
    assert f'Functionally stable. The design "{MARKUP}" meets all' in out
    assert re.search(rf"Flights completed +{re.escape(MARKUP)} +plain", out)


def test_the_printed_command_replays_the_worst_flight(study, run):
    path = study(TABLES)
    standing = stress(path, seed=4).designs["plain"]
    line = next(one for one in run(path, "--seed", 4)[1].splitlines() if "flight of plain" in one)
    words = shlex.split(line.partition("trimtab stress ")[2])
    flight = json.loads(run(*words, "--json")[1], parse_constant=pytest.fail)["results"]
    worst = standing.scenarios[standing.worst_scenario].indices["failed"].quantiles[-1]
    assert flight["designs"]["plain"]["indices"]["failed"] == worst > 0
    assert len(flight["designs"]["plain"]["states"]) == len(flight["time"]) == 200
    report = path.with_name("flight.html")
    assert "Source named" in run(*words, "--report", report)[1]
    html = report.read_text(encoding="utf-8")
    assert f"flight {flight['flight']}</h1>" in html
    assert "Not completed by &#34;plain&#34;." in html


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--seed -1", "seed: expected a whole number"),
        ("--workers 0", "workers: expected"),
        ("--workers 2 --scheduler x", "not both"),
        ("--replay jam", "as in none:0"),
        ("--replay jan:0", 'did you mean "jam"?'),
        ("--replay jam:20", "are 0 to 19"),
        ("--replay jam:0 --check", "leave out"),
        ("--report cart.toml", "one of the inputs"),
        ("--resume study.toml", "one of the inputs"),
        ("--resume notes.txt", "not a resume file"),
        ("--resume a.html --report a.html", "two outputs"),
    ],
)
def test_a_bad_option_gets_one_line_and_harms_no_file(study, run, monkeypatch, options, message):
    monkeypatch.chdir(folder := study(TABLES).parent)
    (folder / "notes.txt").write_text("Mine.")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    status, out, err = run("study.toml", *options.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.usefixtures("small_batches")
def test_an_interrupted_study_resumes_without_repeating_a_batch(study, monkeypatch):
    path, flown, fly = study(TABLES, runs=8), [], campaign.fly_batch
    file, whole = path.with_name("progress"), stress(path).to_dict()

    def counted(*arguments):
        if len(flown) == stop:
            raise KeyboardInterrupt
        flown.append(arguments[2])
        return fly(*arguments)

    monkeypatch.setattr(campaign, "fly_batch", counted)
    stop = 4
    with pytest.raises(KeyboardInterrupt):
        stress(path, workers=1, resume=file)
    stop = None
    assert stress(path, workers=2, resume=file).to_dict() == whole
    assert 4 < len(flown) == len(set(flown))

    # As when the power fails in the middle of the last batch's record.
    flown.clear()
    file.write_bytes(file.read_bytes()[:-9])
    for _ in range(2):
        assert stress(path, resume=file).to_dict() == whole
    assert len(flown) == 1

    with pytest.raises(TrimtabError, match="the seed 0; delete it"):
        stress(path, seed=1, resume=file)
    for edit in {"runs": 21}, {"model": CART.replace("0.03", "0.04")}:
        with pytest.raises(TrimtabError, match="another study"):
            stress(study(TABLES, **{"runs": 8} | edit), resume=file)
