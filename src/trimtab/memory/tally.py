"""Monte Carlo on all cores: batches of runs go out, and only their running moments are kept.

A batch's result depends on nothing but the numbers of its runs, and batches are merged in order.
So the outcome is the same to the last bit, whoever ran them.

Chan, Golub and LeVeque (1983), "Algorithms for computing the sample variance".
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.executors import Executor, in_order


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


def accumulate(task: Callable[[range], Tally], runs: int, batch: int, executor: Executor) -> Tally:
    """The sum of `task` over each `batch` of the runs. Only a few batches are held at a time."""
    batches = (range(first, min(first + batch, runs)) for first in range(0, runs, batch))
    parts = in_order(lambda one: executor.pool.submit(task, one), batches, executor)
    return sum(parts, next(parts))
