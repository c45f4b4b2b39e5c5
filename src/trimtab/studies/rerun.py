"""One flight of a study, flown again from its seed and recorded step by step."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from trimtab.arrays import Floats
from trimtab.control.assembly import suspects
from trimtab.control.findings import describe
from trimtab.errors import TrimtabError, quoted, suggest
from trimtab.frames import Library, labelled, make_frame, plain
from trimtab.model.checks import seed_of
from trimtab.model.faults import SOUND
from trimtab.studies import batches, draws
from trimtab.studies.factories import Factory
from trimtab.studies.flight import Scores
from trimtab.studies.reader import StudyLike, load_study
from trimtab.studies.results import FORMAT
from trimtab.studies.study import Scenario, Study

# Each series of a track: the start of its columns' names in a frame, and what they are of.
_SERIES = {
    "commands": ("command", "inputs"),
    "positions": ("position", "inputs"),
    "states": ("true", "states"),
    "estimates": ("estimate", "states"),
    "readings": ("reading", "sensors"),
    "targets": ("target", "states"),
}


@dataclass(frozen=True, order=True)
class Named:
    """A finding that the controller accepted, and when it first named the source."""

    time: float
    source: str
    kind: str


@dataclass(frozen=True, eq=False)
class Track:
    """One design's flight. Each series has a row a sample, and the model's order of columns.

    `commands` are the controller's, and `positions` what the actuators made of them. `targets` are
    the wanted states. `readings` are NaN where there was none. `error` says why a user's controller
    broke the flight off, if it did.
    """

    completed: bool
    indices: dict[str, float]
    findings: tuple[Named, ...]
    commands: Floats
    positions: Floats
    states: Floats
    estimates: Floats
    readings: Floats
    targets: Floats
    error: str | None


@dataclass(frozen=True, eq=False)
class Replay:
    """`values` are what was drawn or swept, and `onsets` each fault's start in seconds.

    `columns` holds the names of the model's `states`, `sensors` and `inputs`.
    """

    study: str
    model: str
    seed: int
    scenario: str
    flight: int
    values: dict[str, float]
    onsets: dict[str, float]
    columns: dict[str, tuple[str, ...]]
    time: Floats
    designs: dict[str, Track]
    _plan: Study = field(repr=False)

    def to_dict(self) -> dict[str, Any]:
        """As `trimtab stress --replay --json` prints it."""
        results = plain(self)
        heading = {key: results.pop(key) for key in ("study", "model", "seed")}
        return {"format": FORMAT, **heading, "results": results}

    def to_frame(self, library: Library = "polars") -> Any:
        """A row for each `design` and `time`, with columns such as `true_height`."""
        tracks = self.designs.values()
        columns: dict[str, Any] = {
            "design": [name for name in self.designs for _ in self.time],
            "time": np.tile(self.time, len(tracks)),
        }
        for series, (prefix, part) in _SERIES.items():
            values = np.array([getattr(one, series) for one in tracks])
            columns |= labelled(prefix, self.columns[part], values)
        return make_frame(columns, library)


def replay(
    study: StudyLike,
    scenario: str,
    flight: int,
    *,
    seed: int = 0,
    designs: Mapping[str, Factory] | None = None,
) -> Replay:
    """Fly every design through one flight of a scenario, or of a set of faults such as "a+b".

    `study` and `designs` are as for `stress`.
    """
    return replay_flight(load_study(study, designs), scenario, flight, seed)


def replay_flight(study: Study, name: str, flight: int, seed: int) -> Replay:
    scenario, seed = _scenario(study, str(name)), seed_of(seed)
    last = study.flights(scenario) - 1
    if not (isinstance(flight, int | np.integer) and 0 <= flight <= last):
        raise TrimtabError(f"replay: the flights of {quoted(name)} are 0 to {last}, not {flight}")
    specs, (kept, designs) = study.designs, batches.prepared(study)
    flights, step = range(flight, flight + 1), study.model.step
    drawn = draws.draw_flights(kept, scenario, seed, flights)
    chosen = draws.values(study, scenario, seed, flights)
    values = {key: float(one[0]) for key, one in chosen.items()}
    onsets = dict(zip(scenario.faults, (drawn.onsets[0] * step).tolist(), strict=True))
    tracks = {
        design.name: _track(study, ready, *batches.fly_design(kept, design, ready, drawn, True))
        for design, ready in zip(specs, designs, strict=True)
    }
    columns = {key: getattr(study.model, key) for key in ("states", "sensors", "inputs")}
    heading = study.name, study.model.name, seed, name, int(flight)
    return Replay(*heading, values, onsets, columns, study.time, tracks, study)


def _scenario(study: Study, name: str) -> Scenario:
    scenarios = {one.name: one for one in study.scenarios}
    if name in scenarios:
        return scenarios[name]
    for part in name.split("+"):
        if part not in study.faults:
            raise TrimtabError(
                f"replay: unknown scenario {quoted(part)}; {suggest(part, scenarios)}"
            )
    faults = tuple(one for one in study.faults if one in name.split("+"))
    return Scenario(name, faults, study.search.runs)


def _track(study: Study, ready: batches.Prepared, scores: Scores, error: str) -> Track:
    model, everyone, named = study.model, suspects(study.model), scores.named[0]
    n, p, figures = len(model.states), len(model.inputs), batches.indices(study, scores)[0]
    findings = sorted(
        Named(int(named[b, kind]) * model.step, *describe(everyone[b], kind))
        for b, kind in np.argwhere(named >= 0).tolist()
        if kind != SOUND
    )
    completed = batches.completed(
        study, np.append(figures, [scores.sums["diverged"][0], bool(error)])
    )
    series = np.hsplit(scores.trace, np.cumsum([p, p, n, n]))
    return Track(
        bool(completed),
        dict(zip((one.name for one in study.indices), figures.tolist(), strict=True)),
        tuple(findings),
        **dict(zip(_SERIES, [*series, ready.course.targets[:, p + 1 :].copy()], strict=True)),
        error=error or None,
    )
