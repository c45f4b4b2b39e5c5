"""A real Dask scheduler and workers, as processes that only this machine can reach."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

# Dask serves HTTP even with no dashboard, and on every interface unless it is given an address.
_PRIVATE = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
_PATIENCE = 60  # seconds, for a busy machine
_ABANDONED = "300s"  # after which the processes end by themselves, if their owner was killed


class Cluster(NamedTuple):
    address: str
    scheduler: subprocess.Popen[bytes]
    workers: list[subprocess.Popen[bytes]]
    add_worker: Callable[[], None]


@contextmanager
def cluster(folder: Path, workers: int) -> Iterator[Cluster]:
    """Each worker has one thread. All of them work in `folder`, and leave their files there."""
    from distributed import Client

    note, started = folder / "scheduler.json", []

    def start(*arguments: str) -> subprocess.Popen[bytes]:
        command = [sys.executable, "-m", "dask", *arguments, *_PRIVATE]
        settings = os.environ | {"DASK_TEMPORARY_DIRECTORY": str(folder)}
        with (folder / f"process-{len(started)}.log").open("wb") as log:
            started.append(subprocess.Popen(command, cwd=folder, env=settings, stderr=log))
        return started[-1]

    def add_worker() -> None:
        options = "--nthreads", "1", "--no-nanny", "--death-timeout", _ABANDONED
        crew.append(start("worker", address, *options))

    try:
        options = "--port", "0", "--scheduler-file", str(note), "--idle-timeout", _ABANDONED
        scheduler, crew = start("scheduler", *options), []
        address = _address(note)
        for _ in range(workers):
            add_worker()
        if workers:
            with Client(address, timeout=_PATIENCE, set_as_default=False) as client:
                client.wait_for_workers(workers, timeout=_PATIENCE)
        yield Cluster(address, scheduler, crew, add_worker)
    finally:
        for process in started:
            process.kill()
            process.wait()


def _address(note: Path) -> str:
    deadline = time.monotonic() + _PATIENCE
    while True:
        try:
            return str(json.loads(note.read_text())["address"])
        except (OSError, ValueError):
            if time.monotonic() > deadline:
                raise
            time.sleep(0.05)
