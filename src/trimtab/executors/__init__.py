"""Where work is done: on this machine's cores, or on a Dask cluster. Both are an `Executor`."""

import numbers
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent import futures
from concurrent.futures import Future, ThreadPoolExecutor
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
class Executor:
    """A pool and its number of `workers`, which on a cluster follows those that join and leave."""

    pool: futures.Executor
    workers: int


_SHARED: ContextVar[Executor | None] = ContextVar("executor", default=None)


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_workers(workers: int | None, scheduler: str | None) -> None:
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
def open_executor(workers: int | None = None, scheduler: str | None = None) -> Iterator[Executor]:
    """The workers of the Dask scheduler at an address, or else threads: by default one a core."""
    check_workers(workers, scheduler)
    if (shared := _SHARED.get()) is not None:
        yield shared
    elif scheduler is not None:
        from trimtab.executors.cluster import connect  # It brings in asyncio.

        with connect(scheduler.strip()) as executor:
            yield executor
    else:
        pool = ThreadPoolExecutor(workers or cores())
        try:
            yield Executor(pool, workers or cores())
        finally:
            pool.shutdown(cancel_futures=True)


@contextmanager
def shared_executor(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Make `open_executor` give one executor throughout, so that a cluster is joined only once."""
    with open_executor(workers, scheduler) as executor:
        token = _SHARED.set(executor)
        try:
            yield
        finally:
            _SHARED.reset(token)


def in_order(
    submit: Callable[[Item], Future[Result]], items: Iterable[Item], executor: Executor
) -> Generator[Result, None, None]:
    """Each item's result, in the order of the items. Only a few are handed out at a time."""
    waiting: deque[Future[Result]] = deque()
    for item in items:
        waiting.append(submit(item))
        if len(waiting) >= _AHEAD * executor.workers:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()
