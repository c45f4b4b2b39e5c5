"""A fleet on this machine's cores."""

import statistics
import threading
import time
from pathlib import Path

from trimtab.detection.results import Diagnosis
from trimtab.executors.process import Ended, Process
from trimtab.jobs.task import Task

_WORTH_PROCESSES = 10.0  # seconds of work left
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}
_TASKS: list[Task] = []  # In a worker's process, its one task.


class LocalWorkers:
    """Runs each thread's logs: here at first, and in a process apiece once that is worth it.

    Only the kernels release the GIL, so threads alone cannot fill the cores. But a process takes
    seconds to start. The first logs also compile the kernels, which processes then find on disk.
    """

    def __init__(self, task: Task, logs: int) -> None:
        self._task, self._logs_left = task, logs
        self._seconds: list[float] = []
        self._workers: dict[int, Process] = {}
        self._lock = threading.Lock()

    def diagnose(self, file: Path, name: str) -> Diagnosis:
        thread = threading.get_ident()
        with self._lock:
            if is_new := thread not in self._workers and self._much_is_left():
                self._workers[thread] = Process(_ONE_THREAD)
            worker = self._workers.get(thread)
            self._logs_left -= 1
        if worker is None:
            started = time.thread_time()
            result = self._task.diagnose(file, name)
            if result.checked:
                self._seconds.append(time.thread_time() - started)
            return result
        try:
            if is_new:
                worker.call(_keep, self._task)
            return worker.call(_diagnose, file, name)
        except Ended:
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


def _keep(task: Task) -> None:
    """It is sent once, since a model's caches are keyed by the identity of the object."""
    _TASKS.append(task)


def _diagnose(file: Path, name: str) -> Diagnosis:
    return _TASKS[0].diagnose(file, name)
