"""Delay and gain margins by Monte Carlo: how wrong the model may be before a limit is missed.

Each is found on a grid, by doubling the error until a limit is missed and then by bisection. That
takes a design which fails at one error to fail at all larger ones.
"""

from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import replace

from trimtab.studies.results import Margins
from trimtab.studies.study import Scenario, Study

Trial = tuple[int, tuple[Scenario, ...]]  # a design, and the scenarios that it is to fly

_GAIN_STEPS = 20  # in a factor of 1
_HIGHEST_GAIN, _LONGEST_DELAY = 5, 128  # a factor, and steps
_FIRST = {"delay": 1, "lowest_gain": 4, "highest_gain": 4}  # points of the grid


def search(study: Study, meet: Callable[[Sequence[Trial]], Iterable[bool]]) -> list[Margins | None]:
    """Of each design. `meet` flies some trials, and says whether each meets the study's limits."""
    designs = range(len(study.designs))
    if not study.margins:
        return [None for _ in designs]
    sound = list(meet([(d, study.margins) for d in designs]))
    ends = {
        "delay": min(_LONGEST_DELAY, study.steps // 2),
        "lowest_gain": _GAIN_STEPS,
        "highest_gain": (_HIGHEST_GAIN - 1) * _GAIN_STEPS,
    }
    searches = {
        (d, key): _largest(_FIRST[key], ends[key]) for d in designs if sound[d] for key in ends
    }
    waiting, found = {which: next(one) for which, one in searches.items()}, {}
    while waiting:  # All go in step, so that the workers have enough to share.
        trials = [(d, _with_error(study, key, point)) for (d, key), point in waiting.items()]
        for which, met in zip(list(waiting), meet(trials), strict=True):
            try:
                waiting[which] = searches[which].send(met)
            except StopIteration as stop:
                found[which] = stop.value
                del waiting[which]
    return [
        Margins(
            found[d, "delay"] * study.model.step,
            _gain("lowest_gain", found[d, "lowest_gain"]),
            _gain("highest_gain", found[d, "highest_gain"]),
            at_least=tuple(key for key in ends if found[d, key] == ends[key]),
        )
        if sound[d]
        else None
        for d in designs
    ]


def _gain(key: str, point: int) -> float:
    return (_GAIN_STEPS + (point if key == "highest_gain" else -point)) / _GAIN_STEPS


def _with_error(study: Study, key: str, point: int) -> tuple[Scenario, ...]:
    if key == "delay":
        return tuple(replace(one, delay=point) for one in study.margins)
    return tuple(replace(one, gain=_gain(key, point)) for one in study.margins)


def _largest(first: int, end: int) -> Generator[int, bool, int]:
    """Yield points to try, and return the largest up to `end` that passes. Point 0 does."""
    passed, failed = 0, end + 1
    while failed - passed > 1:
        point = min(max(2 * passed, first), end) if failed > end else (passed + failed) // 2
        passed, failed = (point, failed) if (yield point) else (passed, point)
    return passed
