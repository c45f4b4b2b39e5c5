from pathlib import Path

import pytest

from tests.fleet.fleets import fleet
from tests.formats.test_results import assert_keeps
from trimtab.cli import main


@pytest.fixture
def logs(tmp_path, monkeypatch):
    """A folder of one aircraft's logs, which stand for made-up flights with a worn motor."""
    monkeypatch.chdir(tmp_path)
    flights = {one.log: one for one in fleet(0, count=16, loss=lambda day: day / 100)}
    for name in flights:
        Path(name).touch()
    monkeypatch.setattr("trimtab.jobs.task.Task.diagnose", lambda _, file, name: flights[name])


@pytest.mark.usefixtures("logs")
def test_the_terminal_gives_the_history_and_what_was_seldom_checked(capsys):
    assert main(["diagnose", ".", "--workers", "1"]) == 0
    end = capsys.readouterr().out.partition("Quad X a1: 16 flights in 16 logs")[2]
    assert "Motor 3 needed more and more thrust over the last" in end
    assert "a steady aircraft has a 1% chance" in end
    assert end.endswith("Not checked: compass.\n16 logs: 16 healthy\n")


@pytest.mark.usefixtures("logs")
def test_the_file_keeps_its_keys_and_the_printed_json_is_as_without_it(capsys):
    printed = []
    for more in [], ["--history", "history.json"]:
        assert main(["diagnose", ".", "--workers", "1", "--json", *more]) == 0
        printed.append(capsys.readouterr().out)
    assert printed[0] == printed[1]
    assert len(printed[0].splitlines()) == 16
    assert_keeps("history", Path("history.json").read_text("utf-8"))


@pytest.mark.usefixtures("logs")
@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("--history a1-0.ulg", "one of the inputs"),
        ("--history notes.txt", "is not .json"),
        ("--history h.json --report h.json", "two outputs"),
        ("--history h.json --model ins", "leave out --model"),
    ],
)
def test_a_bad_file_for_the_history_is_refused_before_the_work(more, cause, capsys):
    Path("notes.txt").write_text("Mine.", "utf-8")
    assert main(["diagnose", "a1-0.ulg", "a1-1.ulg", *more.split()]) == 2
    out, err = capsys.readouterr()
    assert (out, cause in err) == ("", True)
