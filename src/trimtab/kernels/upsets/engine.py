"""Monte Carlo on all cores: batches of runs go out, and only their running statistics are kept.

A batch's result depends on nothing but the numbers of its runs, and batches are merged in order.
So the outcome is the same to the last bit, whoever ran them.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats


@dataclass(frozen=True, eq=False)
class Tally:
    """Statistics over `count` runs of each of an array of figures."""

    count: int
    mean: Floats
    squares: Floats  # The sum of squared distances from the mean
    largest: Floats

    @classmethod
    def of(cls, figures: Floats) -> "Tally":
        """`figures` has runs on its first axis."""
        mean = figures.mean(axis=0)
        return cls(len(figures), mean, np.square(figures - mean).sum(axis=0), figures.max(axis=0))

    def __add__(self, other: "Tally") -> "Tally":
        count, shift = self.count + other.count, other.mean - self.mean
        return Tally(
            count,
            self.mean + shift * (other.count / count),
            self.squares + other.squares + shift**2 * (self.count * other.count / count),
            np.maximum(self.largest, other.largest),
        )

    @property
    def error(self) -> Floats:
        """The standard error of `mean`."""
        return np.sqrt(self.squares / (self.count * (self.count - 1)))


class Crew(NamedTuple):
    executor: Executor
    workers: int


@contextmanager
def threads(workers: int | None = None) -> Iterator[Crew]:
    """A crew of threads, by default one a core."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    count = workers or cores or 1
    executor = ThreadPoolExecutor(count)
    try:
        yield Crew(executor, count)
    finally:
        executor.shutdown(cancel_futures=True)


def tallies(task: Callable[[range], Tally], runs: int, batch: int, crew: Crew) -> Iterator[Tally]:
    """`task` over each `batch` of the runs, in order. Only a few batches are held at a time."""
    waiting: deque[Future[Tally]] = deque()
    for first in range(0, runs, batch):
        waiting.append(crew.executor.submit(task, range(first, min(first + batch, runs))))
        if len(waiting) > 2 * crew.workers:
            yield waiting.popleft().result()
    while waiting:
        yield waiting.popleft().result()


def accumulate(task: Callable[[range], Tally], runs: int, batch: int, crew: Crew) -> Tally:
    parts = tallies(task, runs, batch, crew)
    return sum(parts, next(parts))
