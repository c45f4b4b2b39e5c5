"""The closed loop of a user's own controller, which is stepped from Python.

Compiled code takes the plant's side (`flight`) from one sample's commands to the next one's
readings. For a controller that steps all its runs at once, each run has a block of its own.
"""

import math
import threading
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.jit.program import words_of
from trimtab.model import Model
from trimtab.studies import flight
from trimtab.studies.flight import Course, Flights, Layout, Scores

# The user's code need not be safe for threads, which could not run it side by side anyway.
_ONE_AT_A_TIME = threading.RLock()
_LONGEST_MESSAGE = 200


@dataclass(frozen=True, eq=False)
class PythonDesign:
    """`references` has a row a sample, and a column for each of the `names`."""

    model: Model
    actuators: Flags
    course: Course
    names: tuple[str, ...]
    references: Floats


class _Runs(NamedTuple):
    """R runs that are flown side by side."""

    readings: Floats  # (R, m)
    commands: Floats  # (R, p)
    stopped: Flags  # (R,): by divergence, or by an error


class _Unusable(Exception):
    """A controller has returned something that is not a command."""


def fly(
    factory: Callable[[Model], Any],
    design: PythonDesign,
    layout: Layout,
    flights: Flights,
    scores: Scores,
) -> list[str]:
    """Fill in the scores. Returns for each flight the error that stopped it, or nothing."""
    pilot, count = _Pilot(factory, design, layout, flights, scores), flights.runs
    with _ONE_AT_A_TIME:
        first = pilot.make(0)
        if hasattr(first, "step_all"):
            # An exception does not say which run caused it, so then each is flown alone.
            if pilot.fly(first, range(count)) or count == 1:
                return pilot.errors
            pilot.errors, first = [""] * count, pilot.make(0)
        for run in range(count):
            pilot.fly(pilot.make(run) if run else first, range(run, run + 1))
    return pilot.errors


class _Pilot:
    def __init__(
        self,
        factory: Callable[[Model], Any],
        design: PythonDesign,
        layout: Layout,
        flights: Flights,
        scores: Scores,
    ) -> None:
        self._factory, self._design, self._layout = factory, design, layout
        self._tables, self._scores = flight.tables_of(flights, design.course, scores), scores
        self._program = flight.for_one_flight(layout)
        self.errors = [""] * flights.runs

    def make(self, run: int) -> Any:
        try:
            return self._factory(self._design.model)
        except (Exception, SystemExit) as error:
            self.errors[run] = f"its factory raised {_described(error)}"
            return None

    def fly(self, controller: Any, flights: range) -> bool:
        """Returns whether the controller raised no exception."""
        count, raised = len(flights), False
        blocks = flight.new_blocks(self._layout, self._tables.flights, count=count)
        words = words_of(self._tables._replace(blocks=count, stride=blocks.shape[1]))
        for block, one in zip(blocks, flights, strict=True):
            self._program.bound("begin", block, words)(one)
        exchange = self._program.bound("exchange", blocks, words)
        own, stopped = flight.fields_of(self._layout, blocks), [self.errors[one] for one in flights]
        runs = _Runs(own["injector"]["readings"], own["command"], np.array(stopped) != "")
        halted, diverged = own["halted"], own["plant"]["diverged"]
        exchange(0)
        for k in range(self._design.course.steps):
            np.logical_or(runs.stopped, diverged, out=runs.stopped)
            try:
                failures = [] if runs.stopped.all() else list(self._command(controller, runs, k))
            except (Exception, SystemExit) as error:
                why = str(error) if isinstance(error, _Unusable) else f"raised {_described(error)}"
                raised, failures = True, [(run, why) for run in range(count)]
            for run, why in failures:
                self.errors[flights[run]] = f"at {k * self._design.model.step:g} s it {why}"
                runs.stopped[run] = True
            halted[:] = diverged[:] = runs.stopped
            exchange(k + 1)
        for one in flights:
            self._scores.flags[one].errors = broken = bool(self.errors[one])
            self._scores.sums["diverged"][one] *= not broken
        return not raised

    def _command(self, controller: Any, runs: _Runs, k: int) -> Iterator[tuple[int, str]]:
        """Set sample k's commands, and yield each run whose command is not finite."""
        design, trace = self._design, self._scores.trace
        references = dict(zip(design.names, design.references[k].tolist(), strict=True))
        together = hasattr(controller, "step_all")
        if not (together or hasattr(controller, "step")):
            kind = type(controller).__name__
            raise _Unusable(f"had no method step; the factory returned a value of type {kind}")
        readings = runs.readings.copy()
        result = (
            controller.step_all(readings, references)
            if together
            else controller.step(readings[0], references)
        )
        commands = self._inputs(getattr(result, "inputs", result), len(readings), together, k)
        n, p = len(design.model.states), len(design.model.inputs)
        mean: Any = getattr(result, "mean", None)
        if len(trace) and np.shape(mean) in ((n,), (1, n)):
            trace[k, 2 * p + n : 2 * (p + n)] = mean
        if not math.isfinite(commands.sum()):
            unusable = ~np.isfinite(commands)
            for run in np.flatnonzero(unusable.any(axis=1) & ~runs.stopped).tolist():
                j = int(unusable[run].argmax())
                yield run, f'commanded {commands[run, j]} for "{design.model.inputs[j]}"'
        np.copyto(runs.commands, commands, where=np.isfinite(commands) & ~runs.stopped[:, None])

    def _inputs(self, given: Any, count: int, together: bool, k: int) -> Floats:
        """As (count, p). Known inputs that are left out take their references."""
        design, p = self._design, len(self._design.model.inputs)
        try:
            values = np.asarray([] if given is None else given, float)
        except (TypeError, ValueError):
            values = np.zeros(0)
        rows = values.ndim <= 2 and values.shape[:1] == (count,) if together else values.size > 0
        if rows and values.size == count * p:
            return values.reshape(count, p)
        if rows and values.size == count * design.actuators.sum():
            commands = np.tile(design.course.targets[k, :p], (count, 1))
            commands[:, design.actuators] = values.reshape(count, -1)
            return commands
        found = (
            f"shape {values.shape}" if values.size else f"a value of type {type(given).__name__}"
        )
        wanted = f"a row for each of the {count} runs, with " * together
        names = ", ".join(design.model.inputs)
        raise _Unusable(f"returned {found}; expected {wanted}a number for each of {names}")


def _described(error: BaseException) -> str:
    """An exception on one line, with the last place in the user's own code."""
    ours, text = str(Path(__file__).parents[1]), " ".join(str(error).split())[:_LONGEST_MESSAGE]
    frames = traceback.extract_tb(error.__traceback__)
    frames = [one for one in frames if not one.filename.startswith(ours)]  # type: ignore[assignment]
    own = [one for one in frames if one.filename == frames[0].filename]
    where = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}{': ' * bool(text)}{text}{where}"
