"""A design's figures against the study's limits."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from trimtab.detection.results import Verdict
from trimtab.memory.intervals import Interval, exactly
from trimtab.studies.results import Check, Outcome
from trimtab.studies.study import NO_FAULT, Study

AT_LEAST = ("completion", "survives")


def checks(study: Study, outcomes: Mapping[str, Outcome], survives: int | None) -> Iterator[Check]:
    require = study.require
    for name, outcome in outcomes.items():
        yield _check(name, None, "completion", outcome.completion, require.completion)
        for index in study.indices:
            for figure in ("mean", "variance", "spread"):
                value, limit = getattr(outcome.indices[index.name], figure), getattr(index, figure)
                if value is not None and limit < math.inf:
                    yield _check(name, index.name, figure, value, limit)
    monitoring = outcomes[NO_FAULT].monitoring if NO_FAULT in outcomes else None
    if monitoring and require.false_alarms is not None:
        yield _check(NO_FAULT, None, "false_alarms", monitoring.false_alarms, require.false_alarms)
    if require.survives is not None:
        count = exactly(-1 if survives is None else survives)
        yield _check(None, None, "survives", count, require.survives)


def verdict(made: Iterable[Check]) -> Verdict:
    states = {one.state for one in made}
    return "fault" if "missed" in states else "inconclusive" if "unsure" in states else "healthy"


def _check(
    scenario: str | None, index: str | None, figure: Any, value: Interval, limit: float
) -> Check:
    sign, edge = (-1, value.low) if figure in AT_LEAST else (1, value.high)
    if sign * (value.value - limit) > 0:
        return Check(scenario, index, figure, value, limit, "missed")
    # No number of runs could prove a chance to be exactly 0 or 1, so the count alone decides.
    absolute = index is None and limit in (0, 1)
    sure = absolute or sign * (edge - limit) <= 0
    return Check(scenario, index, figure, value, limit, "met" if sure else "unsure")
