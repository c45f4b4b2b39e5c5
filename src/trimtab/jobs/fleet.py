"""Many logs, diagnosed side by side."""

import os
import pickle
import statistics
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, cast

from trimtab.diagnosis.results import Diagnosis
from trimtab.errors import TrimtabError
from trimtab.executors import Crew, check_crew, cores, hire, in_order
from trimtab.files import PathLike
from trimtab.jobs.single import FLIGHT, check_false_alarm, chosen_model, diagnose
from trimtab.logs import looks_like_log, read_log
from trimtab.model import Model
from trimtab.notify import progress

# A file named like a log is taken even if it does not begin like one, so that it is reported as
# damaged instead of passed over.
_LOG_SUFFIXES = (".ulg", ".bin", ".tlog")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_WORTH_PROCESSES = 10.0  # seconds of work left
_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "POLARS_MAX_THREADS": "1"}


@dataclass(frozen=True, eq=False, kw_only=True)
class Unreadable(Diagnosis):
    """The `inconclusive` result for a log that could not be diagnosed. `error` says why."""

    error: str

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"error": self.error}


def diagnose_many(
    paths: PathLike | Iterable[PathLike],
    model: Model | PathLike | None = None,
    *,
    false_alarm: float = 0.01,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[Diagnosis, None, None]:
    """Diagnose each file, and each log under each folder, and yield the results in that order.

    A folder gives its autopilot logs, and with a `model` its tables too. A log that cannot be read
    gives an `inconclusive` result with an `error`. Results have no `estimate` or `criteria`, and
    are made only a little ahead of being taken, so any number of logs fits in memory. `workers`
    is one a core by default. With the address of a Dask `scheduler`, its workers read the logs, and
    must find them at the same paths.
    """
    check_crew(workers, scheduler)
    check_false_alarm(false_alarm)
    chosen = chosen_model(model)
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = find_logs(given, tables=chosen is not None)
    return _results(files, _Task(chosen, false_alarm), workers, scheduler)


def find_logs(paths: Iterable[PathLike], *, tables: bool) -> list[Path]:
    """`paths`, with each folder replaced by the logs under it, in order of name."""
    suffixes = _LOG_SUFFIXES + (_TABLE_SUFFIXES if tables else ())
    files: list[Path] = []
    for path in map(Path, paths):
        found = sorted(_logs_under(path, suffixes)) if os.path.isdir(path) else [path]  # noqa: PTH112
        if not found:
            hint = "check the path" if tables else "to read tables, give their model with --model"
            raise TrimtabError(f"{path}: no log in this folder; {hint}")
        files += found
    return files


def _logs_under(folder: Path, suffixes: tuple[str, ...]) -> Iterator[Path]:
    """A folder that cannot be listed is among the results, so that it too is reported."""
    closed: list[OSError] = []
    for parent, folders, names in os.walk(folder, onerror=closed.append):
        folders[:] = [name for name in folders if not name.startswith(".")]
        for path in (Path(parent, name) for name in names if not name.startswith(".")):
            if path.suffix.lower() in suffixes or looks_like_log(path):
                yield path
    yield from (Path(error.filename) for error in closed)


def _results(
    files: list[Path], task: "_Task", workers: int | None, scheduler: str | None
) -> Generator[Diagnosis, None, None]:
    namesakes = Counter(file.name for file in files)
    logs = [(file, str(file) if namesakes[file.name] > 1 else file.name) for file in files]
    work: Callable[[Path, str], Diagnosis]
    with ExitStack() as stack:
        if scheduler is None:
            count = workers or cores()
            crew, threads = _Crew(task, len(files) if count > 1 else 0), ThreadPoolExecutor(count)
            stack.callback(crew.dismiss)
            stack.callback(threads.shutdown, wait=False, cancel_futures=True)
            hired, work = Crew(threads, count), crew.diagnose
        else:
            hired = stack.enter_context(hire(scheduler=scheduler))
            work = partial(task.diagnose_from, Path.cwd())
        results = in_order(lambda log: hired.executor.submit(work, *log), logs, hired)
        for done, file in enumerate(files):
            progress(f"Log {done + 1:,} of {len(files):,}: {file.name}")
            yield next(results)


@dataclass(frozen=True)
class _Task:
    """What is done with every log."""

    model: Model | None
    false_alarm: float

    def diagnose(self, file: Path, name: str) -> Diagnosis:
        try:
            log = replace(read_log(file), name=name)
            found = diagnose(log, self.model, false_alarm=self.false_alarm)
            return replace(found, _stretches=())  # These are most of its size.
        except TrimtabError as error:
            return self.failure(file, name, str(error))
        except Exception as error:  # Not even a fault of ours may cost the other logs their turn.
            cause = f"{type(error).__name__}: {error}"
            return self.failure(file, name, f"{file}: Trimtab failed on this log ({cause})")

    def diagnose_from(self, folder: Path, file: Path, name: str) -> Diagnosis:
        """On a cluster's worker, which has a working folder of its own."""
        whole = folder / file
        if not whole.exists():
            hint = "each worker must find the logs at the same path as here"
            return self.failure(file, name, f"{file}: no such file on a worker; {hint}")
        result = self.diagnose(whole, name)
        if isinstance(result, Unreadable):
            return self.failure(file, name, result.error.replace(str(whole), str(file)))
        return result

    def failure(self, file: Path, name: str, error: str) -> Unreadable:
        return Unreadable(
            log=name,
            model=self.model.name if self.model else FLIGHT,
            verdict="inconclusive",
            false_alarm=self.false_alarm,
            findings=(),
            checked=(),
            not_checked=(),
            warnings=(),
            summary=error.removeprefix(f"{file}: "),
            error=error,
        )


class _Crew:
    """Runs each thread's logs: here at first, and in a process apiece once that is worth it.

    Kernels, which release the GIL, are about 40% of the time on an autopilot's log and 10% on a
    small table, so threads alone cannot fill the cores. But a process takes seconds to start. The
    first logs also compile the kernels, which the processes then find on disk.
    """

    def __init__(self, task: _Task, logs: int) -> None:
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

    def dismiss(self) -> None:
        with self._lock:
            self._logs_left = 0
            while self._workers:
                self._workers.popitem()[1].stop()

    def _much_is_left(self) -> bool:
        # The median of three is past the time that the first spent compiling.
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
        self._briefed = False

    def diagnose(self, task: _Task, file: Path, name: str) -> Diagnosis:
        requests, replies = self._process.stdin, self._process.stdout
        assert requests is not None
        assert replies is not None
        if not self._briefed:
            # Once only, since what is worked out for a model is kept with that very object.
            pickle.dump(task, requests)
            self._briefed = True
        pickle.dump((file, name), requests)
        requests.flush()
        return cast(Diagnosis, pickle.load(replies))

    def stop(self) -> None:
        # Leaving the block closes the pipes and waits for the end.
        with suppress(OSError), self._process:
            self._process.kill()


def _serve() -> None:
    """The life of a `_Worker`, which ends with its pipe."""
    requests, replies = sys.stdin.buffer, sys.stdout.buffer
    sys.stdout = sys.stderr  # A stray print must not get in among the replies.
    task = pickle.load(requests)
    while True:
        pickle.dump(task.diagnose(*pickle.load(requests)), replies)
        replies.flush()
