"""The controller that a user steps. It is the one that `stress` flies."""

import math
import numbers
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats
from trimtab.control.assembly import MOST_STEPS, Options, assemble
from trimtab.control.findings import FindingTracker
from trimtab.control.goal import Travel, goal_of, reference_places, target_map
from trimtab.control.step import step
from trimtab.detection.events import Event
from trimtab.detection.results import Finding
from trimtab.errors import TrimtabError
from trimtab.files import PathLike
from trimtab.model import Model
from trimtab.model.checks import as_floats, positive
from trimtab.model.definition import Uncertainty
from trimtab.model.linear_step import linear_step
from trimtab.model.reader import as_model

_LARGEST = 1e100  # of a reading or a reference, whose square must not overflow


@dataclass(frozen=True, eq=False)
class Command:
    """After the sample at `time`: the `inputs` (p,) to hold until the next one.

    `mean` (n,) and `covariance` (n, n) are the estimate, with the faults taken out. `stabilisable`
    and `observable` are false while too few actuators or sensors are thought to be left. `fits`
    is false while neither the model nor any fault explains the readings.
    """

    time: float
    inputs: Floats
    mean: Floats
    covariance: Floats
    events: tuple[Event, ...]
    stabilisable: bool
    observable: bool
    fits: bool


class Controller:
    """A Kalman filter and an LQR, which reconfigure around the faults that they find.

    `weights` gives the cost of a squared deviation for states and inputs by name. The inputs that
    it names are the actuators. `limits` overrides the model's travel for an input, with one number
    or the lowest and highest position. `horizon` is in seconds from the first sample, or None for
    an infinite one. `false_alarm` bounds the findings in a healthy hour, under the model; with
    None, no fault is looked for, and this is plain LQG.

    `uncertainty` is how far the plant may be from the model: the relative error of its
    coefficients, or a dictionary of that `gain` and of a `delay` and a `lag` in seconds. The
    default is the model's own, or else 10%, a step of delay and a short lag; 0 is an exact model.
    Unless it may `act`, the controller reports faults and commands as plain LQG.
    """

    def __init__(
        self,
        model: Model | PathLike,
        weights: Mapping[str, float],
        *,
        limits: Mapping[str, Travel] | None = None,
        horizon: float | None = None,
        false_alarm: float | None = 0.01,
        uncertainty: float | Mapping[str, float] | None = None,
        act: bool = True,
    ) -> None:
        self._model = model = as_model(model)
        self._plant = linear_step(model)
        self._goal = goal_of(model, weights, {} if limits is None else limits)
        steps = 0.0 if horizon is None else max(positive("horizon", horizon) / model.step, 1.0)
        if steps > MOST_STEPS:
            raise TrimtabError(f"horizon: more than {MOST_STEPS:,} steps; use None for infinite")
        if not isinstance(act, bool | np.bool_):
            raise TrimtabError(f"act: expected True or False, not {act!r}")
        options = Options(round(steps), false_alarm, _uncertainty(model, uncertainty), bool(act))
        self._control = assemble(model, self._goal, options)
        self._tracker = FindingTracker(model, self._control)
        self._target_maps: dict[tuple[str, ...], Floats] = {}
        self._holds = np.array([one.hold for one in model.definition.sensors])
        self._last = np.full(len(model.sensors), np.nan)
        # The dispatcher would take several times as long to look up the types as the step takes.
        self._step = step.get_overload(step.signatures[0]) if hasattr(step, "signatures") else step  # type: ignore[attr-defined]

    def step(self, readings: ArrayLike, references: Mapping[str, float] | None = None) -> Command:
        """Take one sample, a model's `step` after the last: `readings` (sensors,), NaN if missing.

        `references` give the wanted value of some states, and the known value of any input that is
        not an actuator. A sample that is refused changes nothing.
        """
        y, target = self._checked(readings), self._target({} if references is None else references)
        f, monitor, _, regulator = self._control
        fresh = np.where(self._holds & (y == self._last), np.nan, y)
        np.copyto(self._last, y, where=~np.isnan(y))
        self._step(self._control, fresh, target, False)
        status, n = f.status[0], len(self._model.states)
        return Command(
            (int(status.k) - 1) * self._model.step,
            regulator.command[: len(self._model.inputs)].copy(),
            f.x[0, :n].copy(),
            f.P[0, :n, :n].copy(),
            self._tracker.update(),
            bool(status.stabilisable),
            bool(status.observable),
            not monitor.status[0].misfit,
        )

    @property
    def gain(self) -> Floats:
        """The L (inputs, states) of u = −L x that the next sample will use, if nothing fails."""
        status = self._control.bank.status[0]
        entry = min(max(status.horizon - status.k, 1), status.entries) - 1
        gain: Floats = self._control.regulator.gains[entry, : status.n, : status.p].T.copy()
        return gain

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The latest state of each of the last 1,000 findings. An open one has no `end`."""
        return self._tracker.findings()

    def _checked(self, readings: ArrayLike) -> Floats:
        y, sensors = np.atleast_1d(as_floats("readings", readings)), self._model.sensors
        if y.shape != (len(sensors),):
            raise TrimtabError(
                f"readings: expected one for each of {', '.join(sensors)}, not shape {y.shape}"
            )
        if np.isinf(y).any():
            name = sensors[int(np.isinf(y).argmax())]
            raise TrimtabError(f'readings: "{name}" is infinite; mark a missing sample with NaN')
        return np.minimum(np.maximum(y, -_LARGEST), _LARGEST)

    def _target(self, references: Mapping[str, float]) -> Floats:
        if not isinstance(references, Mapping):
            raise TrimtabError("references: expected a dictionary, with a number for each name")
        for name, value in references.items():
            if not (isinstance(value, numbers.Real) and math.fabs(value) < _LARGEST):
                raise TrimtabError(f"references.{name}: expected a finite number, not {value}")
        names = tuple(references)
        if names not in self._target_maps:
            places = reference_places(self._model, self._goal, names, "references")
            self._target_maps[names] = target_map(self._plant, self._goal, places)
        target: Floats = np.array([*references.values(), 1.0]) @ self._target_maps[names]
        return target


def _uncertainty(model: Model, stated: float | Mapping[str, float] | None) -> Uncertainty | None:
    if stated is None:
        return None
    # These bring in pydantic, which a program that has only matrices need not wait for.
    from trimtab.model.build import read_uncertainty, scope_of
    from trimtab.model.schema import Stated, plain, tables

    table = tables(Stated, {"uncertainty": plain(stated)}, {}).uncertainty
    return read_uncertainty(scope_of(model), table, model.step)
