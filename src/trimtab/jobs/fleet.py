"""Many logs, diagnosed side by side."""

import os
from collections import Counter
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from trimtab.detection.results import Diagnosis
from trimtab.errors import TrimtabError
from trimtab.executors import Executor, check_workers, cores, in_order, open_executor
from trimtab.files import PathLike
from trimtab.jobs.local import LocalWorkers
from trimtab.jobs.single import check_false_alarm, chosen_model
from trimtab.jobs.task import Task
from trimtab.logs import find_logs
from trimtab.logs.read import log_name
from trimtab.model import Model
from trimtab.notify import progress


def diagnose_many(
    paths: PathLike | Iterable[PathLike],
    model: Model | PathLike | None = None,
    *,
    false_alarm: float = 0.01,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Generator[Diagnosis, None, None]:
    """Diagnose each file, and each log in each folder or archive, and yield the results in order.

    A folder gives its autopilot logs, and with a `model` its tables too. A log that cannot be read
    gives an `inconclusive` result with an `error`. Results have no `estimate` or `criteria`, and
    are made only a little ahead of being taken, so any number of logs fits in memory. `workers`
    is one a core by default. With the address of a Dask `scheduler`, its workers read the logs, and
    must find them at the same paths.
    """
    check_workers(workers, scheduler)
    check_false_alarm(false_alarm)
    chosen = chosen_model(model)
    given = list(paths) if isinstance(paths, Iterable) and not isinstance(paths, str) else [paths]
    if others := [one for one in given if not isinstance(one, str | os.PathLike)]:
        raise TrimtabError(
            f"paths: expected files or folders, not a {type(others[0]).__name__}; "
            "give a log that is already read to diagnose"
        )
    files = find_logs(given, tables=chosen is not None)
    return _results(files, Task(chosen, false_alarm), workers, scheduler)


def _results(
    files: list[Path], task: Task, workers: int | None, scheduler: str | None
) -> Generator[Diagnosis, None, None]:
    names = list(map(log_name, files))
    namesakes = Counter(names)
    logs = [
        (file, str(file) if namesakes[name] > 1 else name)
        for file, name in zip(files, names, strict=True)
    ]
    work: Callable[[Path, str], Diagnosis]
    with ExitStack() as stack:
        if scheduler is None:
            count = workers or cores()
            local = LocalWorkers(task, len(files) if count > 1 else 0)
            threads = ThreadPoolExecutor(count)
            stack.callback(local.stop)
            stack.callback(threads.shutdown, wait=False, cancel_futures=True)
            executor, work = Executor(threads, count), local.diagnose
        else:
            executor = stack.enter_context(open_executor(scheduler=scheduler))
            work = partial(task.diagnose_from, Path.cwd())
        results = in_order(lambda log: executor.pool.submit(work, *log), logs, executor)
        for done, file in enumerate(files):
            progress(f"Log {done + 1:,} of {len(files):,}: {file.name}")
            yield next(results)
