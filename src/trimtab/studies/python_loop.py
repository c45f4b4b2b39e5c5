"""The closed loop of a user's own controller, which is stepped from Python.

A kernel takes the plant's side (`flight`) from one sample's commands to the next one's readings.
For a controller that steps all its runs at once, it does so for each run in turn: all that a flight
changes lies in one block of memory, which is swapped.
"""

import math
import threading
import traceback
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.jit.compile import lean_kernel, routine
from trimtab.jit.handles import apart, borrow
from trimtab.jit.vectors import copy_row
from trimtab.model import Model
from trimtab.studies.flight import Course, Flights, Scores, actuate, begin, record, score, sense

# The arrays of `Flights` that last from one sample of a flight to the next
_STATE = {
    "plant": ("status", "point", "generators", "normals"),
    "hardware": ("positions", "commands", "signals"),
    "injector": ("faults", "readings", "gains", "offsets", "reach", "known_gains", "known_offsets"),
}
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

    flights: Ints  # (R,): their places in the batch
    block: Ints  # the memory in use
    saved: Ints  # (R, its length)
    readings: Floats  # (R, m)
    commands: Floats  # (R, p)
    stopped: Flags  # (R,): by divergence, or by an error


class _Unusable(Exception):
    """A controller has returned something that is not a command."""


def fly(
    factory: Callable[[Model], Any], design: PythonDesign, drawn: Flights, scores: Scores
) -> list[str]:
    """Fill in the scores. Returns for each flight the error that stopped it, or nothing."""
    pilot, count = _Pilot(factory, design, *_gathered(drawn), scores), len(drawn.keys)
    with _ONE_AT_A_TIME:
        first = pilot.make(0)
        if hasattr(first, "step_all"):
            # An exception does not say which run caused it, so then each is flown alone.
            if pilot.fly(first, range(count)) or count == 1:
                return pilot.errors
            pilot.errors, first = [""] * count, pilot.make(0)
        for flight in range(count):
            pilot.fly(pilot.make(flight) if flight else first, range(flight, flight + 1))
    return pilot.errors


class _Pilot:
    def __init__(
        self,
        factory: Callable[[Model], Any],
        design: PythonDesign,
        flights: Flights,
        block: Ints,
        scores: Scores,
    ) -> None:
        self._factory, self._design, self._flights = factory, design, flights
        self._block, self._scores = block, scores
        self.errors = [""] * len(flights.keys)

    def make(self, flight: int) -> Any:
        try:
            return self._factory(self._design.model)
        except (Exception, SystemExit) as error:
            self.errors[flight] = f"its factory raised {_described(error)}"
            return None

    def fly(self, controller: Any, flights: range) -> bool:
        """Returns whether the controller raised no exception."""
        design, scores, model, count = self._design, self._scores, self._design.model, len(flights)
        runs = _Runs(
            np.array(flights, np.int64),
            self._block,
            np.zeros((count, len(self._block)), np.int64),
            np.zeros((count, len(model.sensors))),
            np.zeros((count, len(model.inputs))),
            np.array([bool(self.errors[one]) for one in flights]),
        )
        for array in scores.deviations, scores.flags:
            array[runs.flights] = np.zeros((), array.dtype)
        given, raised = (self._flights, design.course, scores, runs), False
        exchange(*given, 0)
        # The dispatcher would take several times as long to look up the types as the step takes.
        kernel: Any = exchange
        kernel = kernel.get_overload(kernel.signatures[0]) if hasattr(kernel, "py_func") else kernel
        for k in range(len(design.references)):
            try:
                failures = [] if runs.stopped.all() else list(self._command(controller, runs, k))
            except (Exception, SystemExit) as error:
                why = str(error) if isinstance(error, _Unusable) else f"raised {_described(error)}"
                raised, failures = True, [(run, why) for run in range(count)]
            for run, why in failures:
                self.errors[flights[run]] = f"at {k * model.step:g} s it {why}"
                runs.stopped[run] = True
            kernel(*given, k + 1)
        for flight in (one for one in flights if self.errors[one]):
            scores.flags[flight].errors, scores.flags[flight].diverged = True, False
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


def _gathered(flights: Flights) -> tuple[Flights, Ints]:
    """The same flights with their `_STATE` in one block, and that block."""
    arrays = [getattr(getattr(flights, part), name) for part in _STATE for name in _STATE[part]]
    starts = np.cumsum([0, *(math.ceil(one.nbytes / 8) for one in arrays)])
    block = np.zeros(starts[-1], np.int64)
    views = (
        np.ndarray(one.shape, one.dtype, block, 8 * start)
        for one, start in zip(arrays, starts.tolist(), strict=False)
    )
    parts = {
        part: getattr(flights, part)._replace(**{name: next(views) for name in names})
        for part, names in _STATE.items()
    }
    return flights._replace(**parts), block


@lean_kernel
def exchange(flights: Flights, course: Course, scores: Scores, runs: _Runs, k: int) -> None:
    """Apply and score each run's command of sample k − 1, and set its readings of sample k."""
    _exchange(borrow(flights), borrow(course), borrow(scores), borrow(runs), k)


@routine
def _exchange(flights: Flights, course: Course, scores: Scores, runs: _Runs, k: int) -> None:
    apart()
    status, swapped = flights.plant.status[0], len(runs.flights) > 1
    for run in range(len(runs.flights)):
        command, saved = runs.commands[run], runs.saved[run]
        if k == 0:
            begin(flights, runs.flights[run])
        else:
            for word in range(len(saved) * swapped):
                runs.block[word] = saved[word]
            status.diverged |= runs.stopped[run]
            if not status.diverged:
                actuate(flights, command, k - 1)
            score(flights.plant, course, command, scores, k - 1)
            if len(scores.trace):
                record(flights, course, command, scores.trace[k - 1])
        if k < len(course.targets) and not status.diverged:
            sense(flights, k)
            copy_row((), runs.readings[run], flights.injector.readings)
            runs.stopped[run] |= status.diverged
        for word in range(len(saved) * swapped):
            saved[word] = runs.block[word]
