"""The workers of a Dask cluster, as an `Executor` that never waits for ever."""

import asyncio
import logging
import time
from collections.abc import Callable, Iterator
from concurrent import futures
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from importlib.metadata import version
from typing import Any

from trimtab.errors import TrimtabError
from trimtab.executors import Executor, Result
from trimtab.notify import announce

_REPLY_TIMEOUT = 3  # seconds, for a scheduler to answer
_START_TIMEOUT = 20  # seconds, for its first worker to join
_SILENCE_TIMEOUT = 60  # seconds that it may later be silent, or without workers
_POLL_PERIOD = 0.5  # seconds between counts of its workers


@contextmanager
def connect(address: str) -> Iterator[Executor]:
    try:
        import distributed  # noqa: F401
    except ImportError:
        raise TrimtabError(
            'scheduler: Dask is not installed; run: pip install "trimtab[cluster]"'
        ) from None
    with _quiet():
        client, pool = _client(address), None
        try:
            pool = _DaskPool(client, address, _await_workers(client, address))
            yield pool.executor
        finally:
            if pool is not None:
                pool.shutdown()
            with suppress(OSError):
                client.close(timeout=_REPLY_TIMEOUT)


def _lost(address: str) -> TrimtabError:
    return TrimtabError(f"scheduler {address}: the connection was lost; check that it is running")


def _no_workers(address: str) -> TrimtabError:
    return TrimtabError(
        f'scheduler {address}: it has no workers; start some with "dask worker {address}"'
    )


class _DaskPool(futures.Executor):
    """Runs tasks on a cluster, and fails them once it can no longer finish them.

    Dask's own executor waits for ever if the scheduler ends while a result is being fetched, falls
    silent, or loses its last worker. The coroutines here run on the client's event loop.
    """

    def __init__(self, client: Any, address: str, workers: int) -> None:
        self._client, self._address, self._loop = client, address, client.loop.asyncio_loop
        self.executor = Executor(self, workers)
        self._fetches: set[asyncio.Future[Any]] = set()
        self._failure: TrimtabError | None = None
        self._watch = asyncio.run_coroutine_threadsafe(self._poll_workers(), self._loop)

    def submit(self, fn: Callable[..., Result], /, *args: Any, **kwargs: Any) -> Future[Result]:
        from distributed.client import ClosedClientError

        try:
            # Tasks that look alike must all be run: a log may have changed under the same name.
            task = self._client.submit(fn, *args, pure=False, **kwargs)
        except ClosedClientError:
            raise _lost(self._address) from None
        return asyncio.run_coroutine_threadsafe(self._fetch(task), self._loop)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        self._watch.cancel()

    async def _fetch(self, task: Any) -> Any:
        from distributed import KilledWorker

        if self._failure:
            raise self._failure
        self._fetches.add(fetch := asyncio.ensure_future(task))
        try:
            return await fetch
        except KilledWorker:
            raise TrimtabError(
                f"scheduler {self._address}: one task ended several workers; give them more memory"
            ) from None
        except (Exception, asyncio.CancelledError):
            if task.status == "error":  # The task itself raised this.
                raise
            raise self._failure or _lost(self._address) from None
        finally:
            self._fetches.discard(fetch)

    async def _poll_workers(self) -> None:
        failure, last_worker = _lost(self._address), time.monotonic()
        try:
            with suppress(OSError):
                while time.monotonic() - last_worker < _SILENCE_TIMEOUT:
                    await asyncio.sleep(_POLL_PERIOD)
                    if self._client.status != "running":
                        return
                    threads = await asyncio.wait_for(self._client.nthreads(), _SILENCE_TIMEOUT)
                    if threads:
                        self.executor.workers, last_worker = sum(threads.values()), time.monotonic()
                failure = _no_workers(self._address)
        finally:
            self._failure = failure
            for fetch in self._fetches:
                fetch.cancel()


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


def _client(address: str) -> Any:
    from distributed import Client

    class TimedClient(Client):
        def start(self, **options: Any) -> None:
            """Dask's own timeout does not cover a port that accepts and then says nothing."""
            try:
                super().start(callback_timeout=_REPLY_TIMEOUT, **options)  # type: ignore[no-untyped-call]
            except Exception:
                self.status = "connecting"  # Or it would think that there is nothing to close.
                with suppress(OSError):
                    self.close(timeout=_REPLY_TIMEOUT)  # type: ignore[no-untyped-call]
                raise

    try:
        return TimedClient(address, timeout=_REPLY_TIMEOUT, set_as_default=False)  # type: ignore[no-untyped-call]
    except (ValueError, TypeError):
        raise TrimtabError(
            f"scheduler {address}: cannot use this address; write tcp://HOST:PORT, "
            "or tls://HOST:PORT with certificates in Dask's configuration"
        ) from None
    except Exception as error:  # Another service's reply can break Dask's reader in any way.
        silent = isinstance(error, OSError)
        why = f"no answer in {_REPLY_TIMEOUT} s" if silent else "this is not a Dask scheduler"
        raise TrimtabError(
            f'scheduler {address}: {why}; start one with "dask scheduler", '
            'and give the address that it prints after "Scheduler at"'
        ) from None


def _await_workers(client: Any, address: str) -> int:
    """The threads of the cluster, once there are some, with Trimtab's version checked on each."""
    limit, deadline = {"callback_timeout": _SILENCE_TIMEOUT}, time.monotonic() + _START_TIMEOUT
    try:
        if not (threads := client.nthreads(**limit)):
            announce(f"Waiting for a worker to join {address}.")
        while not threads:
            if time.monotonic() > deadline:
                raise _no_workers(address)
            time.sleep(_POLL_PERIOD)
            threads = client.nthreads(**limit)
        found = client.run(version, "trimtab", on_error="return", **limit)
        members = {f"the worker at {worker}": one for worker, one in found.items()}
        try:  # It unpacks each task, and so must know their classes too.
            members["it"] = client.run_on_scheduler(version, "trimtab", **limit)
        except ImportError as error:
            members["it"] = error
    except OSError:
        raise _lost(address) from None
    for member, one in members.items():
        if one != version("trimtab") and not isinstance(one, OSError):  # OSError: it just died.
            has = f"has Trimtab {one}" if isinstance(one, str) else "lacks Trimtab"
            raise TrimtabError(
                f"scheduler {address}: {member} {has}; "
                f"install {version('trimtab')} for the scheduler and every worker"
            )
    return int(sum(threads.values()))
