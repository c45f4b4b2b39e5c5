"""The HTML report on a study, or on one flight of it."""

import itertools
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.files import PathLike
from trimtab.memory.intervals import Interval
from trimtab.report import stress_wording as wording
from trimtab.report.document import write_page
from trimtab.report.plots import Figure, Json, axis, line, panel
from trimtab.report.text import printable
from trimtab.report.thinning import Thinning
from trimtab.studies.figures import SHARES
from trimtab.studies.rerun import Replay, replay_flight
from trimtab.studies.results import Outcome, Standing, Stress
from trimtab.studies.study import Index, Study

_Each = TypeVar("_Each")

_ROLES = ("implied", "reading", "tmr", "unreadable", "notice", "difference")  # These are colours.
_MOST_PANELS, _MOST_COLUMNS, _BUCKETS = 6, 14, 300
_ROOM = 3  # times the bound, beyond which a diverged run is not drawn


@dataclass(frozen=True)
class _Flight:
    replay: Replay
    states: Figure
    actuators: list[Figure]


@dataclass(frozen=True)
class _Confusion:
    """A row for each scenario: its unnoticed share, then (share, right) or None for each column."""

    columns: list[tuple[str, str]]
    rows: dict[str, tuple[Interval, list[tuple[Interval, bool] | None]]]
    more: int


def write_stress(result: Stress | Replay, path: PathLike) -> None:
    if isinstance(result, Replay):
        write_page("replay.html", path, has_plots=True, said=wording, flight=_flight(result))
        return
    if not isinstance(result, Stress):
        kind = type(result).__name__
        raise TrimtabError(
            f"a report needs what `diagnose`, `budget` or `stress` returns; got {kind}"
        )
    outcomes, worst = wording.by_scenario(result), {}
    for name, one in result.designs.items():
        if one.judged:
            flight = one.scenarios[one.worst_scenario].worst_flight
            worst[name] = _flight(
                replay_flight(result._plan, one.worst_scenario, flight, result.seed)
            )
    write_page(
        "stress.html",
        path,
        has_plots=True,
        said=wording,
        result=result,
        outcomes=outcomes,
        confusions={
            name: _confusion(one)
            for name, one in result.designs.items()
            if wording.monitorings(one)
        },
        distributions={name: list(_distributions(result, one)) for name, one in outcomes.items()},
        sweeps={name: list(_sweeps(result, one)) for name, one in outcomes.items()},
        worst=worst,
    )


def _layers(study: Study, each: Iterable[_Each]) -> list[tuple[str, str, _Each]]:
    """Each design's colour and name, and its one of `each`. Those that are judged lie on top."""
    layers = zip(itertools.cycle(_ROLES), (one.name for one in study.designs), each)
    ordered = sorted(layers, key=lambda layer: layer[1] in study.require.designs)
    return [(role, printable(name), one) for role, name, one in ordered]


def _is_wide(values: Sequence[float]) -> bool:
    return 0 < 20 * min(values) < max(values)


def _distributions(result: Stress, outcomes: Sequence[Outcome]) -> Iterator[Figure]:
    for index in result._plan.indices:
        quantiles = [one.indices[index.name].quantiles for one in outcomes]
        ends = [end for one in quantiles for end in (one[0], one[-1])]
        if min(ends) == max(ends):
            continue
        series = [
            {"role": role, "name": name, "x": one, "y": (100 * SHARES).tolist()}
            for role, name, one in _layers(result._plan, quantiles)
        ]
        if min(ends) <= index.limit <= max(ends):
            series.append({"role": "limit", "name": "Limit", "x": [index.limit] * 2, "y": [0, 100]})
        shown, title = panel("Flights at or below", "%", *series), wording.index_name(index)
        yield Figure(title, {"panels": [shown], "spans": [], "axis": axis(title, _is_wide(ends))})


def _sweeps(result: Stress, outcomes: Sequence[Outcome]) -> Iterator[Figure]:
    """Against each swept quantity, at the worst point of any other."""
    for quantity in outcomes[0].sweep[0].values if outcomes[0].sweep else ():
        for index in (None, *result._plan.indices):
            series = [
                part
                for role, name, one in _layers(result._plan, outcomes)
                for part in _swept({"role": role, "name": name}, one, quantity, index)
            ]
            values = [y for one in series for y in one["y"]]
            if index is None or min(values) < max(values):
                title = wording.index_name(index) if index else "Flights completed"
                shown = panel("Mean" if index else "Share", "", *series, log=_is_wide(values))
                yield Figure(title, {"panels": [shown], "spans": [], "axis": axis(quantity)})


def _swept(look: Json, outcome: Outcome, quantity: str, index: Index | None) -> list[Json]:
    worst: dict[float, Interval] = {}
    for point in outcome.sweep:
        x, y = point.values[quantity], point.means[index.name] if index else point.completion
        worst[x] = (max if index else min)(worst.get(x, y), y, key=lambda one: one.value)
    xs = sorted(worst)
    curve = look | {"x": xs, "y": [worst[x].value for x in xs]}
    return [curve, curve | {"low": [worst[x].low for x in xs], "high": [worst[x].high for x in xs]}]


def _confusion(standing: Standing) -> _Confusion:
    monitorings = wording.monitorings(standing)
    largest: dict[tuple[str, str], float] = {}
    for one in (naming for monitoring in monitorings.values() for naming in monitoring.namings):
        key = one.source, one.kind
        largest[key] = max(largest.get(key, 0.0), one.share.value)
    shown = set(sorted(largest, key=lambda key: -largest[key])[:_MOST_COLUMNS])
    sources = list(dict.fromkeys(source for source, _ in largest))
    columns = sorted(shown, key=lambda key: (sources.index(key[0]), -largest[key], key[1]))
    rows = {}
    for name, monitoring in monitorings.items():
        cells = {(one.source, one.kind): (one.share, one.right) for one in monitoring.namings}
        rows[name] = monitoring.unnoticed, [cells.get(key) for key in columns]
    return _Confusion(columns, rows, len(largest) - len(columns))


def _flight(replay: Replay) -> _Flight:
    study, time, tracks = replay._plan, replay.time, replay.designs
    model, p = study.model, len(study.model.inputs)
    thinning = Thinning(_BUCKETS, list(replay.onsets.values()))
    spans = [{"start": one, "end": one, "severity": "fault"} for one in replay.onsets.values()]
    bounds, weights = study.bounds[p + 1 :], study.weights[p + 1 :]
    targets = next(iter(tracks.values())).targets
    watched = np.flatnonzero(np.isfinite(bounds) if np.isfinite(bounds).any() else weights)

    def drawn(role: str, name: str, values: Floats, reach: float = math.inf) -> Json:
        return line(role, name, thinning, time, np.where(np.abs(values) <= reach, values, np.nan))

    panels = []
    for i in watched[:_MOST_PANELS].tolist():
        reach = np.abs(targets[:, i]).max() + _ROOM * bounds[i]
        series = [drawn("limit", "Wanted", targets[:, i])]
        if math.isfinite(bounds[i]):
            edges = thinning.band(time, targets[:, i] - bounds[i], targets[:, i] + bounds[i])
            series.insert(0, {"role": "band", "name": "Within bounds", **edges})
        for role, name, one in _layers(study, tracks.values()):
            series.append(drawn(role, name, one.states[:, i], reach))
        panels.append(panel(model.states[i], model.definition.state_units[i], *series))
    actuators = []
    used = np.any([one.goal.actuators for one in study.designs], axis=0)
    for j in np.flatnonzero(used)[: 2 * _MOST_PANELS].tolist():
        series = [
            drawn(role, name, one.positions[:, j])
            for role, name, one in _layers(study, tracks.values())
        ]
        shown = panel("Delivered", model.definition.inputs[j].unit, *series)
        actuators.append(Figure(model.inputs[j], {"panels": [shown], "spans": spans}))
    return _Flight(replay, Figure("States", {"panels": panels, "spans": spans}), actuators)
