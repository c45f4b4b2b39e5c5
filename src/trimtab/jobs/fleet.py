"""Many logs, diagnosed side by side."""

import os
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from trimtab.detection.results import Diagnosis
from trimtab.errors import TrimtabError
from trimtab.executors import Crew, check_crew, cores, hire, in_order
from trimtab.files import PathLike
from trimtab.jobs.local import LocalCrew
from trimtab.jobs.single import check_false_alarm, chosen_model
from trimtab.jobs.task import Task
from trimtab.logs import looks_like_log
from trimtab.model import Model
from trimtab.notify import progress

# A file named like a log is taken even if it does not begin like one, so that it is reported as
# damaged instead of passed over.
_LOG_SUFFIXES = (".ulg", ".bin", ".tlog")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")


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
    return _results(files, Task(chosen, false_alarm), workers, scheduler)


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
    files: list[Path], task: Task, workers: int | None, scheduler: str | None
) -> Generator[Diagnosis, None, None]:
    namesakes = Counter(file.name for file in files)
    logs = [(file, str(file) if namesakes[file.name] > 1 else file.name) for file in files]
    work: Callable[[Path, str], Diagnosis]
    with ExitStack() as stack:
        if scheduler is None:
            count = workers or cores()
            crew = LocalCrew(task, len(files) if count > 1 else 0)
            threads = ThreadPoolExecutor(count)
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
