import io
import re
import shutil
import sys
import zipfile
from importlib.metadata import version
from pathlib import Path
from types import SimpleNamespace

import pytest

from trimtab.cli import parser, streams
from trimtab.cli.app import COMMANDS
from trimtab.logs import read_log


def test_with_no_arguments_the_commands_are_listed(trimtab):
    run = trimtab("")
    assert run.status == 0
    assert all(name in run.out for name in ("diagnose", "simulate", "sensitivity", "model"))


@pytest.mark.parametrize("name", COMMANDS)
def test_each_command_explains_all_its_flags(trimtab, name):
    run = trimtab(f"{name} -h")
    assert (run.status, run.err) == (0, "")
    assert run.out.startswith(f"usage: trimtab {name} ")
    flags = [flag for one in COMMANDS[name].arguments for flag in one.names if flag[0] == "-"]
    assert [flag for flag in flags if flag not in run.out] == []


def test_flags_stand_anywhere_and_a_file_may_look_like_one(trimtab):
    shutil.copy("calm.csv", "--json.csv")
    run = trimtab("diagnose calm.csv --model=ins failed.csv --json -- --json.csv")
    assert [one["log"] for one in run.objects] == ["calm.csv", "failed.csv", "--json.csv"]


def test_wildcards_are_filled_in_where_the_shell_does_not(folder, monkeypatch):
    monkeypatch.setattr(parser, "os", SimpleNamespace(name="nt"))
    assert parser.expanded(["-", "*.csv", "*.ulg"]) == ["-", "calm.csv", "failed.csv", "*.ulg"]


@pytest.mark.parametrize("line", ["--version", "version"])
def test_version(trimtab, line):
    assert trimtab(line).out == f"trimtab {version('trimtab')}\n"


def test_a_printed_model_simulates_as_the_built_in_one_does(trimtab, tables):
    Path("mine.toml").write_text(trimtab("model ins").out, "utf-8")
    for seed in (1, 2):
        run = trimtab(f"simulate mine.toml --duration 1000 --seed {seed} -o mine.csv")
        assert (run.status, run.out) == (0, "")
        assert (Path("mine.csv").read_bytes() == tables["calm.csv"]) == (seed == 1)


def test_a_fault_is_told_in_words_with_a_report_and_an_estimate(trimtab):
    run = trimtab("diagnose failed.csv --model ins --report r.html --estimate e.csv")
    assert run.status == 0
    assert run.out.startswith("failed.csv: FAULT\n")
    assert "accelerometer is off by +0.00" in run.out
    assert "Recalibrate or replace the accelerometer." in run.out
    assert "<h1>Fault found</h1>" in Path("r.html").read_text("utf-8")
    assert "tilt" in read_log("e.csv").streams[0].columns


def test_json_is_alone_on_standard_output(trimtab):
    run = trimtab("diagnose failed.csv --model ins --json --false-alarm 0.02 --report r.html")
    (result,) = run.objects
    (finding,) = result["findings"]
    assert (result["format"], result["log"], result["false_alarm"]) == (1, "failed.csv", 0.02)
    assert (finding["source"], finding["kind"]) == ("accelerometer", "bias")
    assert finding["start"] == pytest.approx(500, abs=20)


@pytest.mark.parametrize(
    ("logs", "status"), [("calm.csv", 0), ("failed.csv", 1), ("calm.csv failed.csv", 1)]
)
def test_check_fails_unless_every_log_is_healthy(trimtab, logs, status):
    assert trimtab(f"diagnose {logs} --model ins --check").status == status


def test_merged_files_are_one_log(trimtab):
    Path("other.csv").write_text("time,heat\n0,20.5\n500,21.5\n")
    (result,) = trimtab("diagnose other.csv failed.csv --merge --model ins --json").objects
    assert result["verdict"] == "fault"


def test_a_warning_goes_to_standard_error(trimtab, tables):
    Path("cut.csv").write_bytes(tables["calm.csv"].rpartition(b",")[0][:-1])
    run = trimtab("diagnose cut.csv --model ins --json")
    assert f"warning: cut.csv: {run.objects[0]['warnings'][0]}\n" in run.err


def test_each_log_in_an_archive_has_its_own_result(trimtab):
    with zipfile.ZipFile("logs.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README", "Flown on 3 May.")
        for name in ("failed.csv", "calm.csv"):
            archive.write(name, f"may/{name}")
    plain = trimtab("diagnose calm.csv failed.csv --model ins --json").objects
    expected = [one | {"log": f"logs.zip/may/{one['log']}"} for one in plain]
    run = trimtab("diagnose logs.zip --model ins --json --workers 2")
    assert (run.objects, run.err) == (expected, "logs.zip: passed over 1 file: README\n")
    assert trimtab("diagnose logs.zip/may/failed.csv --model ins --json").objects == expected[1:]
    assert "one of the inputs" in trimtab("diagnose logs.zip --model ins --report logs.zip").err


def test_an_unreadable_log_does_not_stop_a_folder(trimtab):
    Path("empty.csv").touch()
    run = trimtab("diagnose . --model ins --json --check --report fleet.html")
    assert run.status == 2
    assert [(one["log"], one["verdict"], "error" in one) for one in run.objects] == [
        ("calm.csv", "healthy", False),
        ("empty.csv", "inconclusive", True),
        ("failed.csv", "fault", False),
    ]
    assert "error: empty.csv: the file is empty" in run.err
    total = "3 logs: 1 with a fault, 1 healthy, 1 unreadable"
    assert f"<h1>{total}</h1>" in Path("fleet.html").read_text("utf-8")
    assert trimtab("diagnose . --model ins --workers 1").out.endswith(f"\n{total}\n")


def test_a_reader_that_silences_standard_output_loses_no_result(trimtab, monkeypatch):
    def read_in_silence(path):
        patch.setattr(sys, "stdout", io.StringIO())
        return read_log(path)

    with monkeypatch.context() as patch:
        patch.setattr("trimtab.jobs.task.read_log", read_in_silence)
        assert len(trimtab("diagnose . --model ins --json").objects) == 2


def test_sensitivity_is_a_table_or_json(trimtab):
    (result,) = trimtab("sensitivity ins --duration 600 --json").objects
    assert list(result) == ["format", "model", "duration", "false_alarm", "sensitivity"]
    assert (result["model"], result["duration"]) == ("ins", 600)
    sources = {one["source"] for one in result["sensitivity"] if one["size"]}
    assert sources == {"velocity", "accelerometer", "gyro"}
    table = trimtab("sensitivity ins --duration 600").out
    assert all(word in table for word in (*sources, "10 min", "Smallest found"))


@pytest.mark.posix
def test_a_file_name_with_markup_stays_text(trimtab):
    name = "=[red]<b>\x1b[2J.csv"
    shutil.copy("calm.csv", name)
    shown = name.replace("\x1b", "\ufffd")
    assert trimtab("diagnose --model ins", name).out.startswith(f"{shown}: HEALTHY")
    assert trimtab("diagnose --model ins --json", name).objects[0]["log"] == name
    assert trimtab("diagnose --model ins", f"x{name}").err.startswith(f"error: x{shown}: ")


def test_a_column_name_that_starts_like_a_formula_stays_text(trimtab):
    model = trimtab("model ins").out.replace("noise = 0.05", 'noise = 0.05\ncolumn = "=1+1"')
    Path("m.toml").write_text(model, "utf-8")
    trimtab("simulate m.toml --duration 1000 --seed 1 -o m.csv")
    header = Path("m.csv").read_text("utf-8").splitlines()[0]
    assert "=1+1" in header
    assert not any(cell.lstrip('"').startswith("=") for cell in header.split(","))
    assert trimtab("diagnose m.csv --model m.toml --check").status == 0


@pytest.mark.parametrize(
    ("name", "hint"), [("m.toml", "--model"), ("r.html", "--report"), ("o.json", "--json >")]
)
def test_an_options_file_among_the_logs_gets_a_hint(trimtab, name, hint):
    run = trimtab(f"diagnose calm.csv {name} --model ins")
    assert run.status == 2
    assert run.err.endswith(f"write {hint} {name}\n")


def test_a_terminal_is_told_of_an_unreadable_log_once(trimtab, monkeypatch):
    monkeypatch.setattr(streams, "share_terminal", lambda: True)
    Path("empty.csv").touch()
    for flag in "", "--json":
        run = trimtab(f"diagnose calm.csv empty.csv --model ins {flag}")
        assert "the file is empty" in run.out
        assert ("the file is empty" in run.err) == bool(flag)


def test_a_report_named_as_another_format_gets_a_warning(trimtab):
    run = trimtab("diagnose calm.csv --model ins --report r.pdf")
    assert run.status == 0
    assert "warning: r.pdf: a report is HTML" in run.err


@pytest.mark.parametrize(
    "fault", ["scale=1", "stuck", "delay=0.1", "clipping=1", "stuck=1", "bias=1", "dropout"]
)
def test_a_fault_that_needs_a_command_to_show_gets_a_warning(trimtab, fault):
    line = "simulate aircraft --duration 1 --seed 1 -o"
    trimtab(f"{line} sound.csv")
    run = trimtab(f"{line} faulty.csv --fault left_outer:{fault}@0.5")
    unchanged = Path("faulty.csv").read_bytes() == Path("sound.csv").read_bytes()
    assert (run.status, "changes nothing" in run.err) == (0, unchanged)


def test_a_users_model_called_flight_is_not_worded_as_an_aircraft(trimtab):
    text = trimtab("model ins").out.replace("faults.accelerometer", "faults.motor")
    Path("flight.toml").write_text(re.sub(r"(?m)^name = .*", "", text), "utf-8")
    for line in "diagnose calm.csv failed.csv", "monitor failed.csv":
        out = trimtab(f"{line} --model flight.toml").out
        assert "motor is off by" in out
        assert "Any motor" not in out
        assert "Aircraft" not in out
