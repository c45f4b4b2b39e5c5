"""The commands on a real Dask cluster. The tests share it, and take it apart in turn."""

import logging
import os
import signal
import socket
import sys
import time
import zipfile
from contextlib import contextmanager

import pytest

from benchmarks.loopback import cluster
from trimtab import TrimtabError, executors, stress
from trimtab.cli import main
from trimtab.executors import cluster as remote
from trimtab.notify import LOGGER

PLAIN = '[designs.plain]\nkind = "lqg"\n'
TABLES = """
[parameters]
drag = { uniform = [0.19, 0.21] }
[faults]
jam = { source = "front", kind = "hardover", start = { uniform = [1, 5] } }
upsets = "estimate:upsets=1e-4@0"
"""


@pytest.fixture(scope="module")
def dask(tmp_path_factory):
    with cluster(tmp_path_factory.mktemp("cluster"), workers=0) as running:
        yield running


@pytest.fixture(autouse=True)
def _patience(monkeypatch, small_batches):
    """The machine may be busy, but no test may wait on a cluster for ever."""
    monkeypatch.setattr(remote, "_REPLY_TIMEOUT", 10)
    monkeypatch.setattr(remote, "_START_TIMEOUT", 60)
    monkeypatch.setattr(remote, "_POLL_PERIOD", 0.1)
    if not hasattr(signal, "SIGALRM"):
        yield
        return
    usual = signal.signal(signal.SIGALRM, lambda *_: pytest.fail("the test hangs"))
    signal.setitimer(signal.ITIMER_REAL, 180, 10)
    yield
    signal.setitimer(signal.ITIMER_REAL, 0)
    signal.signal(signal.SIGALRM, usual)


@pytest.fixture
def run(capsys):
    def command(line, *more):
        status = main([*line.split(), *map(str, more)])
        return status, *capsys.readouterr()

    return command


def staff(dask, count):
    """The workers that are alive, once there are at least so many. Each takes seconds to start."""
    alive = [one for one in dask.workers if one.poll() is None]
    for _ in range(count - len(alive)):
        dask.add_worker()
        alive.append(dask.workers[-1])
    with executors.open_executor(scheduler=dask.address) as executor:
        while executor.workers != len(alive):
            time.sleep(0.05)
    return alive


@contextmanager
def killing(process):
    """End a process once the study has some of its results, and is still waiting for most."""

    class Killer(logging.Handler):
        seen = 0

        def emit(self, record):
            self.seen += record.getMessage().startswith("Flown")
            if self.seen == 3:
                process.kill()

    killer, level = Killer(), LOGGER.level
    LOGGER.addHandler(killer)
    LOGGER.setLevel(logging.DEBUG)
    try:
        yield
    finally:
        LOGGER.removeHandler(killer)
        LOGGER.setLevel(level)
    assert process.wait(60) != 0


def test_a_cluster_that_has_no_worker_or_loses_its_last_ends_the_wait(dask, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(remote, "_START_TIMEOUT", 0)
        with (
            pytest.raises(TrimtabError, match="no workers"),
            executors.open_executor(None, dask.address),
        ):
            pass
    (worker,) = staff(dask, 1)
    with executors.open_executor(scheduler=dask.address) as executor:
        worker.kill()
        worker.wait()
        monkeypatch.setattr(remote, "_SILENCE_TIMEOUT", 1)
        with pytest.raises(TrimtabError, match="it has no workers"):
            executor.pool.submit(abs, -1).result()


def test_a_python_design_is_sent_with_its_code(dask, study):
    class Damper:
        def step(self, readings, references):
            return [-readings[0] - readings[2]] * 2

    staff(dask, 1)
    path, designs = study(PLAIN + TABLES, duration=6, runs=4), {"mine": lambda model: Damper()}
    there = stress(path, designs=designs, scheduler=dask.address).designs["mine"]
    assert there == stress(path, designs=designs).designs["mine"]
    assert there.scenarios["none"].completion.value == 1


def test_budget_gives_the_same_figures(dask, run):
    staff(dask, 1)
    line = "budget landing --word twos:8:7 --state angle --loss 0.1 --runs 128 --mission 1 --json"
    here = run(line)
    assert run(line, "--scheduler", dask.address)[:2] == (0, here[1])


def test_a_fleet_gives_the_same_results_and_errors(dask, run, tmp_path, monkeypatch):
    staff(dask, 1)
    monkeypatch.chdir(tmp_path)
    run("simulate ins --duration 1000 --seed 1 --fault accelerometer:bias=0.003@500 -o a.csv")
    (tmp_path / "b.csv").write_text("time,wind\n0,1\n1,2\n")
    with zipfile.ZipFile("both.zip", "w") as archive:
        archive.write("a.csv")
        archive.write("b.csv")
    line = "diagnose . --model ins --json"
    here = run(line)
    assert '"accelerometer"' in here[1]
    assert run(line, "--scheduler", dask.address)[:2] == (2, here[1])


def test_a_late_worker_is_counted(dask):
    before = len(staff(dask, 1))
    with executors.open_executor(scheduler=dask.address) as executor:
        dask.add_worker()
        while executor.workers == before:
            time.sleep(0.05)
        assert executor.workers == before + 1


def test_a_study_is_the_same_on_one_thread_two_and_a_cluster_that_loses_a_worker(dask, study):
    path = study(TABLES, runs=12)
    *_, last = staff(dask, 2)
    one, two = (stress(path, workers=count).to_dict() for count in (1, 2))
    assert one == two == stress(path, scheduler=dask.address).to_dict()
    with killing(last):
        assert stress(path, scheduler=dask.address).to_dict() == one


def test_a_task_s_own_error_is_not_taken_for_the_cluster_s(dask):
    staff(dask, 1)
    with (
        executors.open_executor(scheduler=dask.address) as executor,
        pytest.raises(FileNotFoundError),
    ):
        executor.pool.submit(open, "absent").result()


@pytest.mark.parametrize("member", ["the worker at .*", "it"])
def test_a_member_with_another_version_is_named(dask, monkeypatch, member):
    odd = dask.scheduler.pid if member == "it" else staff(dask, 1)[0].pid
    monkeypatch.setattr(remote, "version", lambda _: "0.0" if os.getpid() == odd else "1.0")
    message = f": {member} has Trimtab 0.0; install 1.0"
    with pytest.raises(TrimtabError, match=message), executors.open_executor(None, dask.address):
        pass


@pytest.mark.posix
def test_a_scheduler_that_falls_silent_is_given_up(dask, monkeypatch):
    staff(dask, 1)
    with executors.open_executor(scheduler=dask.address) as executor:
        monkeypatch.setattr(remote, "_SILENCE_TIMEOUT", 1)
        dask.scheduler.send_signal(signal.SIGSTOP)
        try:
            with pytest.raises(TrimtabError, match="connection was lost"):
                executor.pool.submit(abs, -1).result()
        finally:
            dask.scheduler.send_signal(signal.SIGCONT)


def test_a_lost_scheduler_gets_one_message_and_the_work_is_not_lost(dask, study):
    staff(dask, 1)
    path = study(TABLES, runs=12)
    file = path.with_name("progress")
    with killing(dask.scheduler), pytest.raises(TrimtabError, match="connection was lost"):
        stress(path, scheduler=dask.address, resume=file)
    kept = file.read_bytes()
    assert stress(path, resume=file).to_dict() == stress(path).to_dict()
    assert file.read_bytes().startswith(kept)
    assert 1000 < len(kept) < file.stat().st_size


@pytest.mark.parametrize("listens", [False, True])
def test_an_unreachable_scheduler_gets_one_line(study, run, monkeypatch, listens):
    monkeypatch.setattr(remote, "_REPLY_TIMEOUT", 0.3)
    with socket.socket() as mine:
        mine.bind(("127.0.0.1", 0))
        if listens:
            mine.listen()
        address = f"127.0.0.1:{mine.getsockname()[1]}"
        status, out, err = run("stress", study(), "--scheduler", f"tcp://{address}")
        assert (status, out, err.count("\n")) == (2, "", 1)
        assert f"{address}: no answer" in err
        assert (
            "write tcp://HOST:PORT" in run("stress", study(), "--scheduler", f"to://{address}")[2]
        )
        monkeypatch.setitem(sys.modules, "distributed", None)
        assert "trimtab[cluster]" in run("stress", study(), "--scheduler", address)[2]
