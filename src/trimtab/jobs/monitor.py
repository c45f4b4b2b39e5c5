"""The public monitor."""

import os
from collections.abc import Mapping

from numpy.typing import ArrayLike

from trimtab.detection.events import Status
from trimtab.detection.results import Finding, NotChecked
from trimtab.detection.significance import check_alarm_rate
from trimtab.detection.window.monitor import ModelMonitor
from trimtab.errors import TrimtabError
from trimtab.files import PathLike
from trimtab.jobs.single import FLIGHT
from trimtab.model import Model, load_model
from trimtab.vehicle.streaming.driver import FlightMonitor

_MOST_ALARMS = 10  # an hour


class Monitor:
    """Estimates the state, and raises faults, as the samples arrive.

    `model` is a `Model`, a model file or a built-in name. `flight` takes an autopilot's records
    through `record`, and any other model takes its samples through `step`. `false_alarm` is the
    number of findings in a healthy hour, under the model.
    """

    def __init__(self, model: Model | PathLike, *, false_alarm: float = 0.01) -> None:
        check_alarm_rate(false_alarm, 0.0, _MOST_ALARMS)
        if not isinstance(model, Model | str | os.PathLike):
            raise TrimtabError(
                f"model: expected a Model, a path or a name, not a {type(model).__name__}"
            )
        self._driver: ModelMonitor | FlightMonitor
        if isinstance(model, Model):
            self._driver = ModelMonitor(model, float(false_alarm))
        elif model == FLIGHT:
            self._driver = FlightMonitor(float(false_alarm))
        else:
            self._driver = ModelMonitor(load_model(model), float(false_alarm))

    def step(
        self, readings: ArrayLike, inputs: ArrayLike | None = None, time: float | None = None
    ) -> Status:
        """Take one sample: `readings` (sensors,) and `inputs` (inputs,), NaN where missing.

        An input holds until its next sample. `time` is in seconds and never decreases; without it,
        samples are the model's `step` apart, from 0. A sample that is refused changes nothing.
        """
        driver = self._driver
        if isinstance(driver, FlightMonitor):
            raise TrimtabError("step: the flight model takes an autopilot's data through record")
        return driver.step(readings, inputs, time)

    def record(
        self, stream: str, instance: int, time: float, values: Mapping[str, float]
    ) -> Status:
        """Take one record of an autopilot, named as the streams and columns of a `Log` are.

        Records come roughly in the order of their `time`, in seconds. Unknown streams and columns
        are ignored, and a column that is absent or NaN has no sample. The streams `airframe`,
        `info` and `parameters` describe the vehicle, and their times are ignored.
        """
        driver = self._driver
        if not isinstance(driver, FlightMonitor):
            raise TrimtabError('record: only Monitor("flight") takes records; use step')
        return driver.record(stream, instance, time, values)

    def restart(self) -> None:
        """Begin again on a new clock. Findings are kept, and later ones have a new `segment`."""
        self._driver.restart()

    @property
    def states(self) -> tuple[str, ...]:
        """The names of the entries of `Status.mean`."""
        return self._driver.states

    @property
    def units(self) -> tuple[str, ...]:
        """The units of the entries of `Status.mean`."""
        return self._driver.units

    @property
    def findings(self) -> tuple[Finding, ...]:
        """The latest word on each of the last 1,000 findings. An open one has no `end`."""
        return self._driver.findings()

    @property
    def checked(self) -> tuple[str, ...]:
        """The sources that have been checked at some time."""
        return self._driver.checked()

    @property
    def not_checked(self) -> tuple[NotChecked, ...]:
        """The other sources, each with the reason."""
        return self._driver.not_checked()
