"""A whole study: its scenarios, the search for sets of faults, and the verdict."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.executors import Executor, check_workers, in_order, open_executor
from trimtab.files import PathLike
from trimtab.model.checks import seed_of
from trimtab.notify import announce, progress
from trimtab.simulation.injector import CELLS
from trimtab.studies import draws, figures, margins, verdict
from trimtab.studies.batches import (
    FLAGS,
    Batch,
    BatchResult,
    BuiltInDesign,
    fly_batch,
    prepared,
    takes_lanes,
)
from trimtab.studies.factories import Factory, packed
from trimtab.studies.fault_specs import extremes
from trimtab.studies.journal import Journal, open_journal
from trimtab.studies.reader import StudyLike, load_study
from trimtab.studies.results import Defeat, Margins, Outcome, Standing, Stress
from trimtab.studies.study import Scenario, Study

# In steps of one design. The larger takes a second or two, far more than it costs to send.
_SMALLEST_BATCH, _LARGEST_BATCH = 100_000, 4_000_000
_BATCHES, _MOST_FLIGHTS = 400, 2000
_IN_LANES = 1 / 16  # what a step counts for there

Task = tuple[Scenario, tuple[int, ...]]


def stress(
    study: StudyLike,
    *,
    seed: int = 0,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: PathLike | None = None,
    designs: Mapping[str, Factory] | None = None,
) -> Stress:
    """Fly the study in a TOML file or a dictionary, and judge each of its designs.

    The results depend on the study and the seed alone. The work is done by `workers` threads, one a
    core by default, or by the Dask cluster whose `scheduler` is at this address. Finished batches
    are kept in the file `resume`, and those that it already holds are not flown again.

    `designs` adds the user's own controllers. Each factory is called once a flight, with the design
    model, and its object's `step(readings, references)` returns the inputs. An object that has
    `step_all` instead is given the readings of many runs at once, as rows, and returns rows.
    """
    check_workers(workers, scheduler)
    return run_study(load_study(study, designs), seed, workers, scheduler, resume)


def run_study(
    study: Study, seed: int, workers: int | None, scheduler: str | None, resume: PathLike | None
) -> Stress:
    seed, journal = seed_of(seed), None
    with ExitStack() as stack:
        # The executor closes first, so that the batches it has in hand still reach the journal.
        keeping = stack.enter_context(ExitStack())
        executor = stack.enter_context(open_executor(workers, scheduler))
        warnings = list(_warnings(study))
        if resume is not None:
            journal = keeping.enter_context(open_journal(resume, study, seed))
            if len(journal):
                announce(f"Resuming from {resume}, which holds {len(journal):,} finished batches.")
        campaign = _Campaign(_portable(study) if scheduler else study, seed, executor, journal)
        outcomes, worst = campaign.scenarios()
        defeats = campaign.search(outcomes)
        warnings += campaign.errors
        room = margins.search(study, campaign.meet)
    if journal is not None and journal.failure:
        warnings.append(f"{resume}: not every batch was written: {journal.failure.strerror}")
    standings = {
        design.name: _standing(study, d, outcomes[d], defeats[d], worst[d], room[d])
        for d, design in enumerate(study.designs)
    }
    judged = [check for one in standings.values() if one.judged for check in one.checks]
    names = study.name, study.model.name
    return Stress(*names, seed, verdict.verdict(judged), standings, tuple(warnings), study)


def _portable(study: Study) -> Study:
    designs = (
        replace(one, factory=one.factory and packed(one.name, one.factory)) for one in study.designs
    )
    return replace(study, designs=tuple(designs))


def _warnings(study: Study) -> Iterator[str]:
    """This also designs each regulator, so that a hopeless one is refused before any flight."""
    regulator = next(
        one for one in prepared(study)[1] if isinstance(one, BuiltInDesign)
    ).control.regulator
    upsets = any(one.place in CELLS for one in study.all_faults)
    for i in np.flatnonzero(np.isinf(regulator.healthy[1]) & (regulator.weights > 0)):
        yield f'even with no fault, the sensors cannot observe "{study.model.states[i]}"'
    for one in (one.quantity for one in study.imperfections if one.key == "delay"):
        if (longest := extremes(one)[1]) >= study.steps * study.model.step:
            yield f"{one.name} reaches {longest:g} s, which outlasts the flight; it is in seconds"
    for design in study.designs:
        if design.factory:
            yield from [f'memory upsets do not reach the Python design "{design.name}"'] * upsets
            continue
        low, high = design.goal.limits
        for j in np.flatnonzero((low < study.travel[0]) | (high > study.travel[1])):
            yield (
                f'the design "{design.name}" may command "{study.model.inputs[j]}" past the end of '
                "its travel; to fly a larger actuator, raise it under [limits]"
            )


def _standing(
    study: Study,
    d: int,
    outcomes: dict[str, Outcome],
    defeats: list[Defeat],
    worst: str,
    room: Margins | None,
) -> Standing:
    design = study.designs[d]
    fewest = min((len(one.faults) for one in defeats), default=study.search.most + 1)
    survives = fewest - 1 if fewest else None
    checks = tuple(verdict.checks(study, outcomes, survives))
    judged, found = design.name in study.require.designs, verdict.verdict(checks)
    flown = survives, tuple(defeats), worst, outcomes, room
    return Standing(design.kind, judged, found, checks, *flown)


@dataclass(frozen=True)
class _Campaign:
    study: Study
    seed: int
    executor: Executor
    journal: Journal | None
    errors: list[str] = field(default_factory=list)  # of the user's controllers, as warnings

    def scenarios(self) -> tuple[list[dict[str, Outcome]], list[str]]:
        """For each design, its outcome in each scenario, and the scenario of its worst flight."""
        study, everyone = self.study, tuple(range(len(self.study.designs)))
        outcomes: list[dict[str, Outcome]] = [{} for _ in everyone]
        ranks: list[list[tuple[tuple[float, ...], str]]] = [[] for _ in everyone]
        for (scenario, _), flown in self._fly([(one, everyone) for one in study.scenarios], ""):
            self._note_errors(scenario, everyone, flown)
            for d, flat in enumerate(flown.figures):
                outcomes[d][scenario.name] = self._outcome(scenario, d, flat, flown.named[d])
                ranks[d].append((figures.worst(study, flat)[1], scenario.name))
        return outcomes, [max(one)[1] for one in ranks]

    def search(self, outcomes: Sequence[dict[str, Outcome]]) -> list[list[Defeat]]:
        """For each design, the sets that defeat it. None is flown that contains a known one."""
        study, search = self.study, self.study.search
        defeats: list[list[Defeat]] = [[] for _ in outcomes]

        def is_open(d: int, faults: tuple[str, ...]) -> bool:
            return not any(set(one.faults) <= set(faults) for one in defeats[d])

        def note(d: int, found: Defeat) -> None:
            if found.completion.value < study.require.completion and is_open(d, found.faults):
                defeats[d].append(found)

        for d, each in enumerate(outcomes):
            for one in (each[name] for name in (study.scenarios[0].name, *search.faults)):
                note(d, Defeat(one.faults, one.completion, one.worst_flight))
        for count in range(2, search.most + 1):
            tasks = [
                (Scenario("+".join(faults), faults, search.runs), designs)
                for faults in itertools.combinations(search.faults, count)
                if (designs := tuple(d for d in range(len(defeats)) if is_open(d, faults)))
            ]
            for (scenario, designs), flown in self._fly(tasks, f" with {count} faults at once"):
                self._note_errors(scenario, designs, flown)
                for d, flat in zip(designs, flown.figures, strict=True):
                    completion = figures.completion(study, scenario, flat)
                    note(d, Defeat(scenario.faults, completion, figures.worst(study, flat)[0]))
        return defeats

    def meet(self, trials: Sequence[margins.Trial]) -> list[bool]:
        """Whether each trial's design misses no limit in its scenarios, going by the estimates."""
        study = replace(self.study, require=replace(self.study.require, survives=None))
        tasks = [(one, (d,)) for d, scenarios in trials for one in scenarios]
        met = [
            verdict.verdict(verdict.checks(study, {one.name: outcome}, None)) != "fault"
            for (one, (d,)), flown in self._fly(tasks, " for the margins")
            for outcome in [self._outcome(one, d, flown.figures[0], flown.named[0])]
        ]
        return [bool(each.all()) for each in np.reshape(met, (len(trials), -1))]

    def _outcome(self, scenario: Scenario, d: int, flat: Floats, named: Ints) -> Outcome:
        study, monitored = self.study, self.study.designs[d].options.false_alarm
        chosen = draws.values(study, scenario, self.seed, range(study.flights(scenario)))
        return figures.outcome(study, scenario, chosen, flat, named if monitored else None)

    def _note_errors(self, scenario: Scenario, designs: Sequence[int], flown: BatchResult) -> None:
        column = len(self.study.indices) + FLAGS.index("errors")
        for d, flat, error in zip(designs, flown.figures, flown.errors.tolist(), strict=True):
            if len(flights := np.flatnonzero(flat[:, column])):
                self.errors.append(
                    f'the design "{self.study.designs[d].name}" broke off {len(flights):,} of '
                    f'{len(flat):,} flights of the scenario "{scenario.name}"; in flight '
                    f"{flights[0]}, {error}; replay {scenario.name}:{flights[0]} to see it"
                )

    def _fly(self, tasks: Sequence[Task], stage: str) -> Iterator[tuple[Task, BatchResult]]:
        study, done = self.study, 0
        total = sum(study.flights(scenario) * len(designs) for scenario, designs in tasks)
        steps = sum(study.flights(task[0]) * self._steps(task) for task in tasks)
        work = min(max(steps / _BATCHES, _SMALLEST_BATCH), _LARGEST_BATCH)
        batches = [list(self._batches(task, work)) for task in tasks]
        results = in_order(self._submit, itertools.chain(*batches), self.executor)
        for task, own in zip(tasks, batches, strict=True):
            parts = []
            for batch in own:
                progress(f"Flown {done:,} of {total:,} flights{stage}")
                parts.append(next(results))
                done += len(batch.flights) * len(batch.designs)
            joined = np.concatenate([one.figures for one in parts], axis=1)
            errors = [
                next(filter(None, one), "")
                for one in zip(*(one.errors for one in parts), strict=True)
            ]
            named = np.sum([one.named for one in parts], axis=0)
            yield task, BatchResult(joined, named, np.array(errors))

    def _steps(self, task: Task) -> float:
        """The work of one flight by all of a task's designs."""
        study, (scenario, designs) = self.study, task
        quick = [takes_lanes(study, scenario, study.designs[d]) for d in designs]
        return study.steps * sum(_IN_LANES if one else 1.0 for one in quick)

    def _batches(self, task: Task, work: float) -> Iterator[Batch]:
        flights = self.study.flights(task[0])
        most = min(math.ceil(work / self._steps(task)), _MOST_FLIGHTS)
        size = math.ceil(flights / math.ceil(flights / most))
        for first in range(0, flights, size):
            yield Batch(*task, range(first, min(first + size, flights)))

    def _submit(self, batch: Batch) -> Future[BatchResult]:
        kept = None if self.journal is None else self.journal.get(batch)
        if kept is not None:
            future: Future[BatchResult] = Future()
            future.set_result(kept)
            return future
        future = self.executor.pool.submit(fly_batch, self.study, self.seed, batch)
        if self.journal is not None:
            future.add_done_callback(partial(_keep, self.journal, batch))
        return future


def _keep(journal: Journal, batch: Batch, future: Future[BatchResult]) -> None:
    if not future.cancelled() and future.exception() is None:
        journal.add(batch, future.result())
