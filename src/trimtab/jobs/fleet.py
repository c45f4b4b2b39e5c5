"""Many logs, diagnosed side by side."""

import os
from collections import Counter, deque
from collections.abc import Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from trimtab.diagnosis.results import Diagnosis
from trimtab.errors import TrimtabError
from trimtab.files import PathLike
from trimtab.jobs.single import FLIGHT, check_false_alarm, chosen_model, diagnose
from trimtab.logs import looks_like_log, read_log
from trimtab.model import Model
from trimtab.notify import progress

# A file named like a log is taken even if it does not begin like one, so that it is reported as
# damaged instead of passed over.
_LOG_SUFFIXES = (".ulg", ".bin", ".tlog")
_TABLE_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet")
_AHEAD = 3  # results a worker may have waiting behind a slow log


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
) -> Generator[Diagnosis, None, None]:
    """Diagnose each file, and each log under each folder, and yield the results in that order."""
    if workers is not None and (not isinstance(workers, int) or workers < 1):
        raise TrimtabError(f"workers: expected a whole number, 1 or more; got {workers!r}")
    check_false_alarm(false_alarm)
    chosen = chosen_model(model)
    given = [paths] if isinstance(paths, str | os.PathLike) else paths
    files = find_logs(given, tables=chosen is not None)
    return _results(files, chosen, false_alarm, workers or os.cpu_count() or 1)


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
    files: list[Path], model: Model | None, false_alarm: float, workers: int
) -> Generator[Diagnosis, None, None]:
    namesakes = Counter(file.name for file in files)
    waiting: deque[Future[Diagnosis]] = deque()
    pool = ThreadPoolExecutor(workers)
    try:
        for done, file in enumerate(files):
            for ahead in files[done + len(waiting) : done + _AHEAD * workers]:
                name = str(ahead) if namesakes[ahead.name] > 1 else ahead.name
                waiting.append(pool.submit(_diagnose, ahead, name, model, false_alarm))
            progress(f"Log {done + 1:,} of {len(files):,}: {file.name}")
            yield waiting.popleft().result()
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _diagnose(file: Path, name: str, model: Model | None, false_alarm: float) -> Diagnosis:
    try:
        log = replace(read_log(file), name=name)
        return diagnose(log, model, false_alarm=false_alarm).trimmed()
    except TrimtabError as error:
        reason = str(error)
    except Exception as error:  # Not even a fault of ours may cost the other logs their turn.
        reason = f"{file}: Trimtab failed on this log ({type(error).__name__}: {error})"
    return Unreadable(
        log=name,
        model=model.name if model else FLIGHT,
        verdict="inconclusive",
        false_alarm=false_alarm,
        findings=(),
        checked=(),
        not_checked=(),
        warnings=(),
        summary=reason.removeprefix(f"{file}: "),
        error=reason,
    )
