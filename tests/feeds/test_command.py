"""`trimtab monitor`: what it prints, and how it ends."""

import io
import json
import os
import re
import select
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

import trimtab
from tests.feeds.rigs import packets_of
from tests.feeds.test_links import free_port, is_silent
from trimtab.cli import main
from trimtab.report.monitor_panel import panel
from trimtab.report.monitor_wording import Narrator
from trimtab.report.terminal import Terminal

PATIENCE = 600  # s, for a process that may have to compile on a busy machine


@pytest.fixture
def run(capsys, monkeypatch):
    def run(*arguments, given=""):
        monkeypatch.setattr(sys, "stdin", io.StringIO(given))
        return main(["monitor", *map(str, arguments)]), *capsys.readouterr()

    return run


def test_plain_lines_give_the_event_its_advice_and_a_summary(run, table):
    status, out, _ = run(table, "--model", "ins")
    assert status == 0
    assert re.search(r"(?m)^ +2[0-3]\d s  FAULT +#1 accelerometer is off by \+0\.0\d+ m/s²", out)
    assert "Advice   Recalibrate or replace the accelerometer." in out
    assert "failed.csv: FAULT\n1 fault, 0 notices in 400 samples, up to 399 s." in out
    assert "\x1b" not in out


def test_json_holds_events_alone(run, table):
    status, out, err = run("-", "--model", "ins", "--json", given=table.read_text() + "oops\n")
    events = [json.loads(line, parse_constant=pytest.fail) for line in out.splitlines()]
    assert status == 0
    assert [events[-1][key] for key in ("event", "source", "kind")] == [
        "raised",
        "accelerometer",
        "bias",
    ]
    assert 200 < events[0]["time"] < 230
    assert "warning: line 402 is left out" in err
    assert "standard input: FAULT" in err


def test_the_rate_of_false_alarms_is_passed_on(run, table):
    eager, wary = (
        json.loads(run(table, "--model", "ins", "--json", "--false-alarm", rate)[1].split("\n")[0])
        for rate in (1, 1e-9)
    )
    assert eager["time"] < wary["time"]


def test_a_run_with_no_samples_is_not_called_sound(run):
    given = "time,velocity,other\n" + "".join(f"{k}.0,,1\n" for k in range(5))
    status, out, _ = run("-", "--model", "ins", given=given)
    assert status == 0
    assert "standard input: NOTHING CHECKED" in out


def test_a_real_fault_that_eases_is_still_in_the_summary(run, flights):
    status, out, _ = run(flights / "px4" / "gps_height_jump.ulg")
    assert status == 0
    assert re.search(r"(?m)^ +(69|7\d)[.\d]* s  FAULT +#\d+ GPS height", out)
    assert "gps_height_jump.ulg: FAULT" in out
    assert re.search(r"(?m)^fault +GPS height", out)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("-", "standard input: a table needs a model"),
        ("failed.csv", "failed.csv: a table needs a model"),
        ("- --model ins", "standard input: there is nothing to read"),
        ("faild.csv --model ins", 'no such file; did you mean "failed.csv"?'),
        ("failed.csv --model landing", 'no column "elevation"'),
        ("failed.csv --model ins --false-alarm 0", "false alarms an hour"),
        ("udp:0", "a port from 1 to 65535"),
    ],
)
def test_bad_input_gets_one_line(run, table, monkeypatch, line, message):
    monkeypatch.chdir(table.parent)
    status, out, err = run(*line.split())
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err


def test_a_users_text_stays_text(table, tmp_path):
    hostile = "[red]x[/]\\u001b[2J"
    text = trimtab.builtin_text("ins").replace("Recalibrate or", hostile)
    text = re.sub(r'(?m)^name = ".*"', lambda _: f'name = "{hostile}"', text)
    Path(tmp_path / "m.toml").write_text(text.replace('"m/s^2"', f'"{hostile}"'), "utf-8")
    model = trimtab.load_model(tmp_path / "m.toml")
    watch = trimtab.monitor(table, model)
    statuses = list(watch)
    narrator = Narrator(Terminal(Console(file=io.StringIO(), width=200)), model)
    for shown in (
        narrator.event([event for one in statuses for event in one.events][-1]),
        narrator.summary("log", watch.monitor, 1, 1.0),
        narrator.terminal.render([panel(narrator, "log", watch.monitor, statuses[-1], 0)]),
    ):
        assert "[red]x[/]" in shown
        assert "\x1b" not in shown


def test_the_panel_puts_failures_first_and_says_when_it_is_stale(table):
    watch = trimtab.monitor(table, "ins")
    *_, last = watch
    terminal = Terminal(Console(file=io.StringIO(), width=80, height=8))
    narrator = Narrator(terminal, trimtab.load_model("ins"))
    fresh, stale, blank = (
        terminal.render([panel(narrator, "log", watch.monitor, status, age)]).splitlines()
        for status, age in ((last, 0), (last, 7), (last._replace(mean=np.full(4, np.nan)), 0))
    )
    assert len(fresh) == 5
    assert re.search(r"accelerometer +failed +velocity_error +\S+ ± \S+ m/s", fresh[2])
    assert "399 s, Ctrl-C" in fresh[-1]
    assert "399 s, no data for 7 s" in stale[-1]
    assert "unknown" in blank[2]


def test_the_panel_shows_which_of_an_aircrafts_parts_are_not_checked(table):
    watch = trimtab.monitor(table, "ins")
    status = next(watch)._replace(health={"baro[1]": "healthy", "gps": "failed"})
    terminal = Terminal(Console(file=io.StringIO(), width=100, height=40))
    shown = terminal.render([panel(Narrator(terminal, None), "log", watch.monitor, status, 0)])
    unchecked = re.findall(r"│ ([\w ]+?) +not checked", shown)
    assert {"motors", "compass"} <= set(unchecked)
    assert not {"barometer", "GPS"} & set(unchecked)


@contextmanager
def started(*arguments, **streams):
    process = subprocess.Popen(
        [sys.executable, "-m", "trimtab", "monitor", *arguments],
        **dict.fromkeys(["stdin", "stdout", "stderr"], subprocess.PIPE) | streams,
        bufsize=0,
        env={name: value for name, value in os.environ.items() if name != "PYTHONUNBUFFERED"}
        | {"TERM": "xterm", "COLUMNS": "100", "LINES": "30", "PYTHONIOENCODING": "utf-8"},
        # A shell starts its background jobs with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


def read_until(descriptor, pattern):
    seen, deadline = b"", time.monotonic() + PATIENCE
    while not re.search(pattern, seen, re.DOTALL):
        assert select.select([descriptor], [], [], max(deadline - time.monotonic(), 0))[0], seen
        seen += (more := os.read(descriptor, 2**16))
        assert more, seen
    return seen


@pytest.mark.posix
def test_an_event_comes_out_while_the_pipe_is_open_and_termination_gives_a_summary(table):
    with started("-", "--model", "ins", "--json") as process:
        process.stdin.write(b"".join(table.read_bytes().splitlines(keepends=True)[:240]))
        event = json.loads(read_until(process.stdout.fileno(), b"\n").splitlines()[0])
        assert event["event"] == "raised"
        process.terminate()
        assert process.wait(PATIENCE) == 0
        assert b"standard input: FAULT" in process.stderr.read()


@pytest.mark.posix
def test_a_terminal_gets_a_panel_and_ctrl_c_puts_it_back(table):
    screen, terminal = os.openpty()
    with started("-", "--model", "ins", stdout=terminal, stderr=terminal) as process:
        os.close(terminal)
        process.stdin.write(table.read_bytes())
        before = read_until(screen, rb"FAULT.*failed.*399 s.*Ctrl-C")
        process.send_signal(signal.SIGINT)
        after = read_until(screen, b"Checked.*gyro")
        assert process.wait(PATIENCE) == 0
    os.close(screen)
    hide, show = b"\x1b[?25l", b"\x1b[?25h"
    assert before.rfind(hide) > before.rfind(show)
    assert after.rfind(show) > after.rfind(hide)
    assert b"1 fault, 0 notices in 400 samples" in after


@pytest.mark.posix
def test_real_telemetry_over_udp_until_the_link_is_lost_and_ctrl_c(flights):
    port = free_port(socket.SOCK_DGRAM)
    data = b"".join(one for _, one in packets_of(flights / "telemetry" / "plane.tlog")[9000:11000])
    with started(str(port), "--json") as process, socket.socket(type=socket.SOCK_DGRAM) as vehicle:
        read_until(process.stderr.fileno(), b"Listening to udp:127.0.0.1:%d" % port)
        for at in range(0, len(data), 8000):
            vehicle.sendto(data[at : at + 8000], ("127.0.0.1", port))
        read_until(process.stderr.fileno(), b"warning: the link is lost")
        process.send_signal(signal.SIGINT)
        out, err = process.communicate(timeout=PATIENCE)
        assert is_silent(vehicle)
    assert process.returncode == 0
    assert all(json.loads(line)["severity"] == "notice" for line in out.splitlines())
    count = re.search(rb"0 faults, \d+ notices? in ([\d,]+) samples", err)[1]
    assert 1000 < int(count.replace(b",", b"")) < 1500
