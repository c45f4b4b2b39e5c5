"""What only a real process shows: its imports, its streams and its signals."""

import os
import shutil
import signal
import subprocess
import sys

import pytest

COMMAND = [sys.executable, "-m", "trimtab"]
DIAGNOSE = [*COMMAND, "diagnose", "--model", "ins"]


def profiled(*arguments, **settings):
    """The finished process, and the modules that it imported."""
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
    run = subprocess.run(command, capture_output=True, env=os.environ | settings)
    return run, {line.rpartition("|")[2].strip() for line in run.stderr.decode().splitlines()}


@pytest.mark.parametrize("arguments", [["diagnose", "--help"], ["diagnose", "--jsn"]])
def test_help_and_usage_errors_import_nothing_heavy(arguments):
    _, imported = profiled(*arguments)
    assert "trimtab.cli" in imported
    assert not imported & {"numpy", "numba", "scipy", "polars", "plotly", "jinja2", "rich"}


def test_a_flight_imports_only_what_it_needs_and_an_ascii_terminal_gets_plain_text(folder, flights):
    shutil.copy(flights / "px4" / "gps_height_jump.ulg", "vol é.ulg")
    run, imported = profiled("diagnose", "vol é.ulg", "--check", PYTHONIOENCODING="ascii")
    assert run.returncode == 1
    assert run.stdout.startswith(b"vol e.ulg: FAULT")
    assert b" +/- " in run.stdout
    others = {f"trimtab.{one}" for one in ("control", "fitting", "simulation", "memory", "studies")}
    heavy = {"asyncio", "jinja2", "plotly", "polars", "pydantic", "pymavlink", "scipy.stats"}
    assert "numba" in imported
    assert not imported & (others | heavy)


@pytest.mark.posix
def test_a_closed_pipe_ends_quietly():
    reader, writer = os.pipe()
    os.close(reader)
    run = subprocess.run([*COMMAND, "--version"], stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert (run.returncode, run.stderr) == (141, b"")


def start(*arguments, **settings):
    return subprocess.Popen(
        [*DIAGNOSE, *arguments, "--json", "--report", "r.html"],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        env=os.environ | settings,
        start_new_session=True,
        # A shell starts its background jobs with the signal ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )


def interrupt(process):
    """Press Ctrl-C, and return the exit status and the rest of standard error."""
    os.killpg(process.pid, signal.SIGINT)
    _, errors = process.communicate(timeout=60)
    return process.returncode, errors


@pytest.mark.posix
def test_ctrl_c_stops_a_fleet_with_no_traceback_and_no_report(folder):
    with start(*["calm.csv"] * 2000) as process:
        for _ in range(12):
            process.stdout.readline()
        status, errors = interrupt(process)
    assert status == 130
    assert b"Traceback" not in errors
    assert sorted(path.name for path in folder.iterdir()) == ["calm.csv", "failed.csv"]


@pytest.mark.posix
def test_compiling_is_announced_and_ctrl_c_stops_it_cleanly(folder):
    with start("calm.csv", NUMBA_CACHE_DIR=str(folder / "cache")) as process:
        assert any(line.startswith(b"Compiling kernels") for line in process.stderr)
        assert interrupt(process) == (130, b"")
