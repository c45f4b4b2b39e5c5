"""A batch of flights, which any worker can fly, and the few figures that are kept of each."""

import functools
import threading
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from trimtab.arrays import Floats, Ints
from trimtab.control.assembly import assemble, suspects
from trimtab.control.goal import reference_places, target_map
from trimtab.control.workspace import KINDS, ControlArrays
from trimtab.errors import located
from trimtab.model import Model
from trimtab.model.faults import SOUND
from trimtab.model.linear_step import linear_step
from trimtab.model.schema import place
from trimtab.simulation.injector import CELLS
from trimtab.studies import closed_loop, draws, lqg_lanes, plants, python_loop
from trimtab.studies.draws import Drawn
from trimtab.studies.flight import Course, FlightFlags, Scores
from trimtab.studies.lqg_lanes import Lqg
from trimtab.studies.python_loop import PythonDesign
from trimtab.studies.study import DesignSpec, Scenario, Study
from trimtab.studies.upsets import Computer, GainBackup

# A flight with either of the first two has not completed. The last two are from its findings.
FLAGS = (
    *("diverged", "errors", "unstabilisable", "unobservable", "misfit"),
    *("false_alarm", "unnoticed"),
)

_THREAD = threading.local()  # A controller's arrays are written to, so each thread has its own.


class BuiltInDesign(NamedTuple):
    """Plain LQG also has its twin `in_lanes`."""

    control: ControlArrays
    computer: Computer
    course: Course
    in_lanes: Lqg | None


Prepared = BuiltInDesign | PythonDesign


@dataclass(frozen=True)
class Batch:
    """`designs` are places in the study's."""

    scenario: Scenario
    designs: tuple[int, ...]
    flights: range


class BatchResult(NamedTuple):
    """A flight's figures are its indices, the `FLAGS`, and each fault's delay until it is named."""

    figures: Floats  # (designs, flights, indices + flags + faults)
    named: Ints  # (designs, suspects, kinds): flights in which each was named after the first fault
    errors: NDArray[np.str_]  # (designs,): that of the first flight which had one, or nothing


def fly_batch(study: Study, seed: int, batch: Batch) -> BatchResult:
    specs, (study, designs) = study.designs, prepared(study)
    drawn = draws.draw_flights(study, batch.scenario, seed, batch.flights)
    figures, named, errors = [], [], []
    for scores, error in (fly_design(study, specs[d], designs[d], drawn) for d in batch.designs):
        found, counts = _findings(study, batch.scenario, drawn.onsets, scores.named)
        flags = [scores.sums["diverged"], *(scores.flags[name] for name in FLAGS[1:-2])]
        figures.append(np.column_stack([indices(study, scores), *flags, found]))
        named.append(counts)
        errors.append(error)
    return BatchResult(np.array(figures), np.array(named), np.array(errors))


def prepared(study: Study) -> tuple[Study, list[Prepared]]:
    """This thread's copy of the study, and of each design. Its factories may be an earlier call's.

    A cluster's worker is sent a new copy with each batch, but plants are cached by the first.
    """
    kept: tuple[Study, list[Prepared]] | None = getattr(_THREAD, "kept", None)
    if kept is None or kept[0].fingerprint != study.fingerprint:
        kept = _THREAD.kept = study, [_prepare(study, design) for design in study.designs]
    return kept


def _prepare(study: Study, design: DesignSpec) -> Prepared:
    model, word, names = study.model, study.word, tuple(study.references)
    places = reference_places(model, design.goal, names, "references")
    # A time that is given twice makes a step, which must not wait a sample for a rounding error.
    time = study.time + 1e-9 * model.step
    references = [np.interp(time, *points) for points in study.references.values()]
    wanted = np.array([*references, np.ones(study.steps)]).T
    targets = wanted @ target_map(linear_step(model), design.goal, places)
    course = Course(study.steps, study.settle, np.ascontiguousarray(targets), study.bounds.copy())
    if design.factory:
        return PythonDesign(model, design.goal.actuators, course, names, wanted[:, :-1])
    everything = Scenario("", tuple(study.faults), 0)
    only_lanes = all(one.factory or takes_lanes(study, everything, one) for one in study.designs)
    restart = lqg_lanes.design_only if only_lanes else closed_loop.restart
    with located(f"{study.origin}: {place('designs', design.name)}"):
        control = assemble(model, design.goal, design.options, study.steps, restart)
    backup = GainBackup.zeros(1), np.zeros_like(control.regulator.gains[0])
    computer = Computer(*word.range, word.kind, word.bits, word.fraction, study.persistent, *backup)
    twin = lqg_lanes.lqg_of(model, design, control, course) if design.kind == "lqg" else None
    return BuiltInDesign(control, computer, course, twin)


def takes_lanes(study: Study, scenario: Scenario, design: DesignSpec) -> bool:
    """Whether a design's flights go side by side. Upsets need the controller's own memory."""
    n, m, p = len(study.plant.states), len(study.model.sensors), len(study.model.inputs)
    upsets = any(one.place in CELLS for one in study.fault_specs(scenario))
    small = max(n, len(study.model.states)) + m + p <= lqg_lanes.MOST_SIGNALS
    return design.kind == "lqg" and small and not upsets


def fly_design(
    study: Study, spec: DesignSpec, design: Prepared, drawn: Drawn, traced: bool = False
) -> tuple[Scores, str]:
    """The scores, and the first error of a user's controller. Only one flight may be `traced`."""
    layout, flights, (steps, known) = drawn.layout, drawn.flights, design.course.targets.shape
    scores = Scores(
        sums=np.zeros(flights.runs, layout.sums),
        flags=FlightFlags.zeros(flights.runs),
        named=np.full((flights.runs, _count_suspects(study.model), KINDS), -1, np.int64),
        trace=np.full((steps * traced, 2 * (known - 1) + layout.plant.sensors), np.nan),
    )
    if isinstance(design, PythonDesign):
        assert spec.factory is not None
        errors = python_loop.fly(spec.factory, design, layout, flights, scores)
        return scores, next(filter(None, errors), "")
    if design.in_lanes and takes_lanes(study, drawn.scenario, spec):
        lqg_lanes.fly(layout, flights, design.in_lanes, design.course, scores)
    else:
        told = plants.told(study, drawn.settings) if spec.kind == "ideal" else None
        closed_loop.fly(drawn, told, design.control, design.computer, design.course, scores)
    return scores, ""


@functools.lru_cache(maxsize=8)
def _count_suspects(model: Model) -> int:
    return len(suspects(model))


def indices(study: Study, scores: Scores) -> Floats:
    """The study's quality indices, as (flights, indices)."""
    scored, p, sums = study.steps - study.settle, len(study.model.inputs), scores.sums["deviations"]
    squares = sums["squares"] / scored
    whole = {
        "cost": (squares * study.weights).sum(axis=1),
        "effort": (squares * study.weights)[:, :p].sum(axis=1),
        "failed": scores.sums["failed"] / scored,
    }
    parts = {
        "peak": sums["peak"],
        "rms": np.sqrt(squares),
        "mean": np.abs(sums["total"]) / scored,
        "final": np.abs(sums["final"]),
    }
    columns = [
        whole[one.measure] if one.place < 0 else parts[one.measure][:, one.place]
        for one in study.indices
    ]
    return np.array(columns, float).T.clip(max=1e70)  # So that a fourth moment is finite.


def completed(study: Study, figures: Floats) -> Floats:
    """1 for each flight that kept within every limit, with no divergence or error, and else 0."""
    limits = [*(one.limit for one in study.indices), 0.0, 0.0]
    return np.asarray((figures[..., : len(limits)] <= limits).all(axis=-1), float)


def _findings(study: Study, scenario: Scenario, onsets: Ints, named: Ints) -> tuple[Floats, Ints]:
    """The last two flags and the delays of each flight, and the count of what was named."""
    raised = np.where(named < 0, np.inf, named)
    raised[:, :, SOUND] = np.inf
    injected = {b for name in scenario.faults for b in study.faults[name].suspects}
    for one in study.disturbances:  # Naming a disturbance is neither a false alarm nor a detection.
        if not injected & set(one.suspects):
            raised[:, list(one.suspects)] = np.inf
    first = onsets.min(axis=1, initial=study.steps)[:, None, None]
    after = np.isfinite(raised) & (raised >= (first if scenario.faults else 0))
    columns = [(raised < first).any(axis=(1, 2)), ~after.any(axis=(1, 2))]
    for name, onset in zip(scenario.faults, onsets.T, strict=True):
        waits = raised[:, list(study.faults[name].suspects)] - onset[:, None, None]
        delay = np.where(waits >= 0, waits, np.inf).min(axis=(1, 2), initial=np.inf)
        columns.append(delay * study.model.step)
    return np.array(columns, float).T, after.sum(axis=0)
