"""A stretch of a log as it was checked, and its estimate with the faults taken out."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.estimation.passes import run_smoother
from trimtab.logs import Log, Stream
from trimtab.model.problem import Problem
from trimtab.model.system import Effects


@dataclass(frozen=True, eq=False)
class Stretch:
    """`corrected` is `problem` without its faults.

    `derive` turns smoothed states (N, n) into further columns for the table.
    """

    problem: Problem
    corrected: Problem
    derive: Callable[[Floats], dict[str, Floats]] | None = None


class _Packed:
    """A stack of matrices as its first, and the series of each entry that ever differs from it."""

    def __init__(self, stack: Floats) -> None:
        self._first = stack[:1].copy()
        self._varies = (stack != self._first).any(axis=0)
        self._series = stack[:, self._varies]

    def unpack(self) -> Floats:
        stack = np.repeat(self._first, len(self._series), axis=0)
        stack[:, self._varies] = self._series
        return stack


class PackedStretch:
    """A stretch with only what filters need, packed: the flight model's comes to an eighth.

    `segment` counts the clock's earlier restarts.
    """

    def __init__(self, stretch: Stretch, segment: int) -> None:
        self.segment, self.time, self.derive = segment, stretch.problem.time, stretch.derive
        both, nothing = (stretch.problem, stretch.corrected), np.empty((0, 0, 0))
        stacks = {id(stack): stack for one in both for stack in _stacks(one)}
        packed = {key: _Packed(stack) for key, stack in stacks.items()}
        self._packed = [[packed[id(stack)] for stack in _stacks(one)] for one in both]
        self._rest = [
            replace(
                one,
                system=one.system._replace(F=nothing, Q=nothing, H=nothing, R=nothing),
                effects=Effects(one.effects.interval, nothing, nothing),
                rebuild=None,
            )
            for one in both
        ]

    def problem(self, *, corrected: bool = False) -> Problem:
        """It has no `effects`."""
        rest, packed = self._rest[corrected], self._packed[corrected]
        F, Q, H, R = (one.unpack() for one in packed)
        return replace(rest, system=rest.system._replace(F=F, Q=Q, H=H, R=R))


def _stacks(problem: Problem) -> tuple[Floats, ...]:
    return problem.system.F, problem.system.Q, problem.system.H, problem.system.R


def tabulate(name: str, stretches: Sequence[PackedStretch]) -> Log:
    """Each state, then `sigma_` and each state, over all stretches."""
    if not stretches:
        raise TrimtabError(f"{name}: nothing in this log was checked, so there is no estimate")
    streams = []
    for segment in sorted({one.segment for one in stretches}):
        parts = [_columns(one) for one in stretches if one.segment == segment]
        time = np.concatenate([one.time for one in stretches if one.segment == segment])
        new = time >= np.maximum.accumulate(time)  # Stretches may overlap.
        columns = {key: np.concatenate([part[key] for part in parts])[new] for key in parts[0]}
        streams.append(Stream(name, time[new], columns, segment=segment))
    return Log(name, "table", tuple(streams))


def _columns(stretch: PackedStretch) -> dict[str, Floats]:
    problem = stretch.problem(corrected=True)
    trace, _ = run_smoother(problem.system, problem.y)
    mean = problem.references.mean(trace.mean)
    P = problem.references.covariance(trace.mean, trace.covariance)
    sigma = np.sqrt(np.diagonal(P, axis1=1, axis2=2))
    return {
        **(stretch.derive(trace.mean) if stretch.derive else {}),
        **{state: mean[:, j] for j, state in enumerate(problem.states)},
        **{f"sigma_{state}": sigma[:, j] for j, state in enumerate(problem.states)},
    }
