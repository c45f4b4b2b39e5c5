"""A stretch of a log as it was checked, and its estimate with the faults taken out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.estimation.passes import run_smoother
from trimtab.logs import Log, Stream
from trimtab.model.problem import Problem


@dataclass(frozen=True, eq=False)
class Stretch:
    """`corrected` is `problem` without its faults. `segment` counts the clock's earlier restarts.

    `derive` turns smoothed states (N, n) into further columns for the table.
    """

    problem: Problem
    corrected: Problem
    segment: int = 0
    derive: Callable[[Floats], dict[str, Floats]] | None = None


def tabulate(name: str, stretches: Sequence[Stretch]) -> Log:
    """Each state, then `sigma_` and each state, over all stretches."""
    if not stretches:
        raise TrimtabError(f"{name}: nothing in this log was checked, so there is no estimate")
    streams = []
    for segment in sorted({one.segment for one in stretches}):
        parts = [_columns(one) for one in stretches if one.segment == segment]
        time = np.concatenate([one.problem.time for one in stretches if one.segment == segment])
        columns = {key: np.concatenate([part[key] for part in parts]) for key in parts[0]}
        streams.append(Stream(name, time, columns, segment=segment))
    return Log(name, "table", tuple(streams))


def _columns(stretch: Stretch) -> dict[str, Floats]:
    problem = stretch.corrected
    trace, _ = run_smoother(problem.system, problem.y)
    sigma = np.sqrt(np.diagonal(trace.covariance, axis1=1, axis2=2))
    return {
        **(stretch.derive(trace.mean) if stretch.derive else {}),
        **{state: trace.mean[:, j] for j, state in enumerate(problem.states)},
        **{f"sigma_{state}": sigma[:, j] for j, state in enumerate(problem.states)},
    }
