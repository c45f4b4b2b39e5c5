"""Where work is done: on this machine's cores, or on a Dask cluster. Both are an `Executor`."""

import numbers
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from typing import TypeVar

from trimtab.errors import TrimtabError

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 3  # tasks that are handed out for each worker, so that none waits behind a slow one
_MOST_WORKERS = 4096


@dataclass
class Crew:
    """A cluster's count of `workers` follows those that join and leave."""

    executor: Executor
    workers: int


_KEPT: ContextVar[Crew | None] = ContextVar("crew", default=None)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_crew(workers: int | None, scheduler: str | None) -> None:
    whole = isinstance(workers, numbers.Integral) and not isinstance(workers, bool)
    if workers is not None and not (whole and 1 <= workers <= _MOST_WORKERS):
        raise TrimtabError(
            f"workers: expected a whole number from 1 to {_MOST_WORKERS}, not {workers!r}"
        )
    if scheduler is None:
        return
    if not isinstance(scheduler, str) or not scheduler.strip():
        raise TrimtabError("scheduler: expected an address, such as tcp://HOST:8786")
    if workers is not None:
        raise TrimtabError("workers: a cluster brings its own; give workers or scheduler, not both")


@contextmanager
def hire(workers: int | None = None, scheduler: str | None = None) -> Iterator[Crew]:
    """The workers of the Dask scheduler at an address, or else threads: by default one a core."""
    check_crew(workers, scheduler)
    if (kept := _KEPT.get()) is not None:
        yield kept
    elif scheduler is not None:
        from trimtab.executors.cluster import join  # It brings in asyncio.

        with join(scheduler.strip()) as crew:
            yield crew
    else:
        executor = ThreadPoolExecutor(workers or cores())
        try:
            yield Crew(executor, workers or cores())
        finally:
            executor.shutdown(cancel_futures=True)


@contextmanager
def retain(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Let every `hire` in this block have the same crew, so that a cluster is joined only once."""
    with hire(workers, scheduler) as crew:
        token = _KEPT.set(crew)
        try:
            yield
        finally:
            _KEPT.reset(token)


def in_order(
    submit: Callable[[Item], Future[Result]], items: Iterable[Item], crew: Crew
) -> Generator[Result, None, None]:
    """Each item's result, in the order of the items. Only a few are handed out at a time."""
    waiting: deque[Future[Result]] = deque()
    for item in items:
        waiting.append(submit(item))
        if len(waiting) >= _AHEAD * crew.workers:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
