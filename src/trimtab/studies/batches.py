"""A batch of flights, which any worker can fly, and the few figures that are kept of each."""

import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.control import workspace
from trimtab.control.assembly import assemble, with_cache
from trimtab.control.goal import reference_places, target_map
from trimtab.control.loop import world
from trimtab.control.loop.flight import fly
from trimtab.control.loop.world import Records, Results, Runs, Scratch, World
from trimtab.control.plant import plant_of
from trimtab.control.workspace import ControlArrays
from trimtab.errors import TrimtabError
from trimtab.jit.random import GENERATOR_ROWS
from trimtab.model.faults import SOUND
from trimtab.model.schema import place
from trimtab.onboard.layout import LANES
from trimtab.simulation.flight import sampled
from trimtab.studies import draws
from trimtab.studies.plants import segments
from trimtab.studies.study import PARAMETER, Design, Mishap, Scenario, Study

# A flight's figures are its indices, these flags, and for each fault the seconds until it is named.
FLAGS = ("diverged", "unstabilisable", "unobservable", "false_alarm", "unnoticed")

_MINE = threading.local()  # A controller's arrays are worked in, so each thread has its own.


@dataclass(frozen=True)
class Batch:
    """`designs` are places in the study's."""

    scenario: Scenario
    designs: tuple[int, ...]
    flights: range


class Flown(NamedTuple):
    figures: Floats  # (designs, flights, indices + flags + faults)
    named: Ints  # (designs, suspects, modes): flights in which each was named after the first fault


class Rig(NamedTuple):
    control: ControlArrays
    world: World


class Cast(NamedTuple):
    """What a batch's flights are dealt. `onsets` (flights, faults) are samples."""

    runs: Runs
    onsets: Ints
    levels: Floats
    chains: Floats


def fly_batch(study: Study, seed: int, batch: Batch) -> Flown:
    study, rigs = rigged(study)
    dealt = cast(study, batch.scenario, seed, batch.flights)
    results = [launch(rigs[design], dealt) for design in batch.designs]
    each = [_findings(study, batch.scenario, dealt.onsets, one.named) for one in results]
    figures = [
        np.hstack([indices(study, one), one.counts[:, world.DIVERGED :], found])
        for one, (found, _) in zip(results, each, strict=True)
    ]
    return Flown(np.array(figures), np.array([named for _, named in each]))


def rigged(study: Study) -> tuple[Study, list[Rig]]:
    """A rig for each design. A cluster's worker is sent a new copy of the study with each batch,
    so this also returns the first copy, by which plants are remembered."""
    kept: tuple[Study, list[Rig]] | None = getattr(_MINE, "kept", None)
    if kept is None or kept[0].fingerprint != study.fingerprint:
        kept = _MINE.kept = study, [_rig(study, design) for design in study.designs]
    return kept


def _rig(study: Study, design: Design) -> Rig:
    model, word = study.model, study.word
    try:
        control = assemble(model, design.goal, study.steps * design.finite, design.false_alarm)
    except TrimtabError as error:
        raise TrimtabError(f"{study.files[0]}: {place('designs', design.name)}: {error}") from None
    places = reference_places(model, design.goal, list(study.references), "references")
    # A time that is given twice makes a step, which must not wait a sample for a rounding error.
    time = study.time + 1e-9 * model.step
    courses = [np.interp(time, *course) for course in study.references.values()]
    wanted = np.array([*courses, np.ones(study.steps)]).T
    stored = (*word.range, word.kind, word.bits, word.fraction, study.persistent)
    shared = World(
        settle=study.settle,
        told=design.kind == "ideal",
        targets=wanted @ target_map(plant_of(model), design.goal, places),
        sampled=np.column_stack(
            [sampled(one, model.step, study.steps) for one in model.definition.sensors]
        ),
        bounds=study.bounds.copy(),
        word=np.array([stored], world.WORD),
        levels=np.zeros((0, 0, 2)),
        chains=np.zeros((0, 1, 0)),
        stages=control.bank.stages.copy(),
        noises=control.bank.noises.copy(),
    )
    return Rig(with_cache(control, study.steps), shared)


def cast(study: Study, scenario: Scenario, seed: int, flights: range) -> Cast:
    count, chosen = len(flights), draws.values(study, scenario, seed, flights)
    mishaps = study.mishaps(scenario)
    table = np.zeros((count, len(mishaps)), world.FAULT)
    for column, one in enumerate(mishaps):
        table[:, column] = draws.records(study, one, chosen, count)
    onsets = table["first"][:, : len(scenario.faults)].copy()
    plants, switches = _plants(study, mishaps, table, chosen)

    order = [
        c for c in np.argsort(table["kind"][0], kind="stable") if mishaps[c].place != PARAMETER
    ]
    faults = np.ascontiguousarray(table[:, order])
    # Only the terms that something acts on keep their rows.
    n, m, p = len(study.model.states), len(study.model.sensors), len(study.model.inputs)
    driven = faults["place"] == world.DRIVER
    rows = np.union1d(np.arange(p + 1 + n), faults["index"][driven])
    faults["index"][driven] = np.searchsorted(rows, faults["index"][driven])
    plants = np.ascontiguousarray(plants[:, :, [*rows, *range(-n - m, 0)]])

    most = max((len(mishaps[c].levels) for c in order), default=0)
    levels, chains = np.ones((len(order), most, 2)), np.ones((len(order), most + 1, most))
    for row, one in enumerate(mishaps[c] for c in order):
        size = len(one.levels)
        levels[row, :size], chains[row, [*range(size), -1], :size] = one.levels, one.chain
    keys = draws.bits(seed, 0, np.arange(flights.start, flights.stop) % scenario.runs)
    return Cast(Runs(keys, faults, plants, switches), onsets, levels, chains)


def _plants(
    study: Study, mishaps: tuple[Mishap, ...], table: Records, chosen: dict[str, Floats]
) -> tuple[Floats, Ints]:
    names = [one.name for one in study.parameters]
    settings = [draws.value_of(one, chosen, len(table)).tolist() for one in study.parameters]
    changes = [
        [(one.source, *step) for step in table[["size", "first", "stop"]][:, column].tolist()]
        for column, one in enumerate(mishaps)
        if one.place == PARAMETER
    ]
    each = list(zip(*settings, *changes, strict=True)) or [()]
    try:
        made = {
            one: segments(study.model, tuple(zip(names, one, strict=False)), one[len(names) :])
            for one in dict.fromkeys(each)
        }
    except TrimtabError as error:
        raise TrimtabError(f"{study.files[0]}: {error}; narrow the parameter's range") from None
    plants, switches = zip(*(made[one] for one in (each if len(made) > 1 else made)), strict=True)
    return np.array(plants), np.array(switches)


def launch(rig: Rig, dealt: Cast, traced: bool = False) -> Results:
    """Fly one design. If `traced`, the last flight is recorded step by step."""
    f, count, (rows, width) = rig.control.bank, len(dealt.onsets), dealt.runs.plants.shape[2:]
    (steps, known), m = rig.world.targets.shape, rig.world.sampled.shape[1]
    results = Results(
        sums=np.zeros((count, 4, known)),
        counts=np.zeros((count, 4), np.int64),
        named=np.zeros((count, len(f.suspects), workspace.KINDS), np.int64),
        trace=np.zeros((steps * traced, 2 * (known - 1) + m)),
    )
    scratch = Scratch(
        generators=np.zeros(GENERATOR_ROWS * LANES, np.uint32),
        normals=np.zeros(2 * LANES),
        point=np.zeros(rows),
        vectors=np.zeros((4, width)),
        drivers=np.zeros((5, rows)),
        gains=np.zeros_like(rig.control.regulator.gains[0]),
    )
    shared = rig.world._replace(levels=dealt.levels, chains=dealt.chains)
    fly(rig.control, shared, dealt.runs._replace(faults=dealt.runs.faults.copy()), scratch, results)
    return results


def indices(study: Study, results: Results) -> Floats:
    """(flights, indices)."""
    scored, p, sums = study.steps - study.settle, len(study.model.inputs), results.sums
    squares = sums[:, world.SQUARES] / scored
    whole = {
        "cost": (squares * study.weights).sum(axis=1),
        "effort": (squares * study.weights)[:, :p].sum(axis=1),
        "failed": results.counts[:, world.FAILED] / scored,
    }
    parts = {
        "peak": sums[:, world.PEAK],
        "rms": np.sqrt(squares),
        "mean": np.abs(sums[:, world.TOTAL]) / scored,
        "final": np.abs(sums[:, world.FINAL]),
    }
    columns = [
        whole[one.measure] if one.place < 0 else parts[one.measure][:, one.place]
        for one in study.indices
    ]
    return np.array(columns, float).T.clip(max=1e70)  # So that a fourth moment is finite.


def completed(study: Study, figures: Floats) -> Floats:
    """1 for each flight that kept within every limit and did not diverge, and else 0."""
    limits = [*(one.limit for one in study.indices), 0.0]
    return np.asarray((figures[..., : len(limits)] <= limits).all(axis=-1), float)


def _findings(study: Study, scenario: Scenario, onsets: Ints, named: Ints) -> tuple[Floats, Ints]:
    """The last two flags and the delays of each flight, and the count of what was named."""
    raised = np.where(named < 0, np.inf, named)
    raised[:, :, SOUND] = np.inf
    for one in study.disturbances:  # To find a disturbance is neither a mistake nor the point.
        if not any(
            set(one.suspects) & set(study.faults[name].suspects) for name in scenario.faults
        ):
            raised[:, list(one.suspects)] = np.inf
    first = onsets.min(axis=1, initial=study.steps)[:, None, None]
    after = np.isfinite(raised) & (raised >= (first if scenario.faults else 0))
    columns = [(raised < first).any(axis=(1, 2)), ~after.any(axis=(1, 2))]
    for name, onset in zip(scenario.faults, onsets.T, strict=True):
        waits = raised[:, list(study.faults[name].suspects)] - onset[:, None, None]
        delay = np.where(waits >= 0, waits, np.inf).min(axis=(1, 2), initial=np.inf)
        columns.append(delay * study.model.step)
    return np.array(columns, float).T, after.sum(axis=0)
