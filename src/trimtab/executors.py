"""Where work is done: on this machine's cores, or on a Dask cluster. Both are an `Executor`."""

import logging
import os
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import CancelledError, Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any, NamedTuple, TypeVar

from trimtab.errors import TrimtabError
from trimtab.notify import announce

Item = TypeVar("Item")
Result = TypeVar("Result")

_AHEAD = 3  # tasks that are handed out for each worker, so that none waits behind a slow one
_PATIENCE = 3  # seconds, for a scheduler to answer
_STARTING = 20  # seconds, for its first worker to join


class Crew(NamedTuple):
    executor: Executor
    workers: int


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def check_crew(workers: int | None, scheduler: str | None) -> None:
    if workers is not None and (type(workers) is not int or not 1 <= workers <= 4096):
        raise TrimtabError(f"workers: expected a whole number, 1 or more; got {workers!r}")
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
    if scheduler is not None:
        with _cluster(scheduler.strip()) as crew:
            yield crew
        return
    executor = ThreadPoolExecutor(workers or cores())
    try:
        yield Crew(executor, workers or cores())
    finally:
        executor.shutdown(cancel_futures=True)


def in_order(
    submit: Callable[[Item], Future[Result]], items: Iterable[Item], workers: int
) -> Generator[Result, None, None]:
    """Each item's result, in the order of the items. Only a few are handed out at a time."""
    waiting: deque[Future[Result]] = deque()
    for item in items:
        waiting.append(submit(item))
        if len(waiting) >= _AHEAD * workers:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


@contextmanager
def _cluster(address: str) -> Iterator[Crew]:
    try:
        from distributed import KilledWorker
        from distributed.client import ClosedClientError
    except ImportError:
        raise TrimtabError(
            'scheduler: Dask is not installed; run: pip install "trimtab[cluster]"'
        ) from None
    with _quiet():
        client = _connect(address)
        try:
            # Tasks that look alike must all be run: a log may have changed under the same name.
            yield Crew(client.get_executor(pure=False), _muster(client, address))
        except KilledWorker:
            raise TrimtabError(
                f"scheduler {address}: one task ended several workers; give them more memory"
            ) from None
        except (CancelledError, ClosedClientError):
            raise TrimtabError(f"scheduler {address}: the connection was lost") from None
        finally:
            with suppress(OSError):
                client.close(timeout=_PATIENCE)


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each failure that it also raises."""
    loggers = [logging.getLogger(name) for name in ("distributed", "distributed.client")]
    levels = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL + 1)
    try:
        yield
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=_PATIENCE, set_as_default=False)  # type: ignore[no-untyped-call]
    except (ValueError, TypeError) as error:
        raise TrimtabError(f"scheduler {address}: {error}; write tcp://HOST:PORT") from None
    except OSError:
        raise TrimtabError(
            f"scheduler {address}: no answer in {_PATIENCE} s; "
            'start one with "dask scheduler", and give the address that it prints'
        ) from None


def _muster(client: Any, address: str) -> int:
    """The threads of the cluster, once it has some and each can do the work."""
    if not client.nthreads():
        announce(f"Waiting for a worker to join {address}.")
        try:
            client.wait_for_workers(1, timeout=_STARTING)
        except TimeoutError:
            raise TrimtabError(
                f'scheduler {address}: it has no workers; start some with "dask worker {address}"'
            ) from None
    for worker, found in client.run(version, "trimtab", on_error="return").items():
        if found != version("trimtab") and not isinstance(found, OSError):  # Or it has just died.
            has = f"has Trimtab {found}" if isinstance(found, str) else "lacks Trimtab"
            raise TrimtabError(
                f"scheduler {address}: the worker at {worker} {has}; "
                f"install {version('trimtab')} on every worker"
            )
    return max(sum(client.nthreads().values()), 1)
