"""The T-28 example on ALFA flights, piped to the command. `benchmarks.alfa` scores all of them."""

import json
import sys

import pytest

from benchmarks.alfa import EXAMPLE, LABEL_ERROR, labels
from trimtab.cli import main


@pytest.fixture
def events(monkeypatch, capsys):
    def watch(path):
        with path.open(encoding="utf-8") as table:
            monkeypatch.setattr(sys, "stdin", table)
            assert main(["monitor", "-", "--model", str(EXAMPLE / "t28.toml"), "--json"]) == 0
        return [*map(json.loads, capsys.readouterr().out.splitlines())]

    return watch


@pytest.mark.parametrize(
    ("name", "within"),
    [
        ("2018-07-18-15-53-31_2.csv", 1),  # the engine, with airspeed
        ("2018-10-05-15-52-12_3.csv", 1),  # the engine, with none
        ("2018-09-11-14-41-51.csv", 2.5),
        ("2018-09-11-15-06-34_1.csv", 1),
        ("2018-10-05-14-37-22_2.csv", 2.5),
    ],
)
def test_the_first_event_names_the_labelled_actuator(flights, events, name, within):
    path, actuator, onset = next(one for one in labels(flights / "alfa") if one[0].name == name)
    first, *_ = events(path)
    assert (first["source"], first["severity"]) == (actuator, "fault")
    assert -LABEL_ERROR < first["time"] - onset < within


def test_a_healthy_flight_is_quiet_even_with_no_column_for_airspeed(flights, events, tmp_path):
    text = (flights / "alfa" / "2018-10-05-15-52-12_1.csv").read_text(encoding="utf-8")
    (tmp_path / "flight.csv").write_text(text.replace("airspeed", "unused"), encoding="utf-8")
    assert events(tmp_path / "flight.csv") == []
