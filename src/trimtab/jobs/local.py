"""A fleet on this machine's cores."""

import os
import pickle
import statistics
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import cast

from trimtab.detection.results import Diagnosis
from trimtab.jobs.task import Task

_WORTH_PROCESSES = 10.0  # seconds of work left
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}


class LocalWorkers:
    """Runs each thread's logs: here at first, and in a process apiece once that is worth it.

    Only the kernels release the GIL, so threads alone cannot fill the cores. But a process takes
    seconds to start. The first logs also compile the kernels, which processes then find on disk.
    """

    def __init__(self, task: Task, logs: int) -> None:
        self._task, self._logs_left = task, logs
        self._seconds: list[float] = []
        self._workers: dict[int, _Worker] = {}
        self._lock = threading.Lock()

    def diagnose(self, file: Path, name: str) -> Diagnosis:
        thread = threading.get_ident()
        with self._lock:
            if thread not in self._workers and self._much_is_left():
                self._workers[thread] = _Worker()
            worker = self._workers.get(thread)
            self._logs_left -= 1
        if worker is None:
            started = time.thread_time()
            result = self._task.diagnose(file, name)
            if result.checked:
                self._seconds.append(time.thread_time() - started)
            return result
        try:
            return worker.diagnose(self._task, file, name)
        except (OSError, EOFError, pickle.UnpicklingError):
            with self._lock:
                self._workers.pop(thread, worker).stop()
            error = f"{file}: its process ended, perhaps out of memory; try fewer workers"
            return self._task.failure(file, name, error)

    def stop(self) -> None:
        with self._lock:
            self._logs_left = 0
            while self._workers:
                self._workers.popitem()[1].stop()

    def _much_is_left(self) -> bool:
        # A median of at least three leaves out the first log's time, which includes compiling.
        timed = self._seconds[-9:]
        return len(timed) >= 3 and statistics.median(timed) * self._logs_left > _WORTH_PROCESSES


class _Worker:
    """A process that takes logs through a pipe.

    `multiprocessing` would run the caller's main script again in each one, and a pool of its kind
    is lost whole when one process dies.
    """

    def __init__(self) -> None:
        settings = {"PYTHONPATH": os.pathsep.join(sys.path), **_ONE_THREAD}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import _serve; _serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,  # Errors come back as results; this is for Ctrl-C.
            env=os.environ | settings,
        )
        self._has_task = False

    def diagnose(self, task: Task, file: Path, name: str) -> Diagnosis:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        if not self._has_task:
            # Sent once, since a model's caches are keyed by the identity of the object.
            pickle.dump(task, requests)
            self._has_task = True
        pickle.dump((file, name), requests)
        requests.flush()
        return cast(Diagnosis, pickle.load(replies))

    def stop(self) -> None:
        # Leaving the block closes the pipes and waits for the end.
        with suppress(OSError), self._process:
            self._process.kill()


def _serve() -> None:
    """The main loop of a `_Worker`'s process. It ends when its pipe closes."""
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr  # A stray print must not get in among the replies.
    task = pickle.load(requests)
    while True:
        pickle.dump(task.diagnose(*pickle.load(requests)), replies)
        replies.flush()
