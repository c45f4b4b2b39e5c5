"""The monitor for a user's model: checking each sample, starting up, and restarting."""

import math
from dataclasses import replace
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Floats
from trimtab.detection.events import Event, Status
from trimtab.detection.findings import source_key
from trimtab.detection.results import TRUSTED, Finding, NotChecked
from trimtab.detection.window.announcer import RESTARTED, Announcer, FindingHistory
from trimtab.detection.window.misfit import FITS_AGAIN, NOTHING_FITS, MisfitTest, misfit_finding
from trimtab.detection.window.stepper import stepper_of
from trimtab.detection.window.workspace import DIVERGED, INFINITE
from trimtab.errors import TrimtabError
from trimtab.model import Model
from trimtab.model.checks import as_floats, fill_sample
from trimtab.model.sampling import wrapped
from trimtab.model.uncertain import with_errors

_PATIENCE = 200  # samples that may pass before every input has had one, without a warning
_SETTLING = 50  # samples that are not tested after the filter has lost the state
_LATEST = 1e15  # s
_new = tuple.__new__  # A named tuple's own constructor takes several times as long.


class ModelMonitor:
    def __init__(self, model: Model, false_alarm: float) -> None:
        self._model, self._stepper = model, stepper_of(with_errors(model), false_alarm)
        self._detector = detector = self._stepper.detector
        self.states, self.units = model.states, model.definition.state_units
        self._history = FindingHistory()
        self._announcer = Announcer(detector, self._history, model.states)
        self._misfit = MisfitTest(detector, len(model.states))
        self._doubt: tuple[int, Finding] | None = None  # that the model fits, with its number
        w, n, m = detector.w, len(model.states), len(model.sensors)
        self._readings, self._inputs = w.sample[:m], w.sample[m:]
        self._mean, self._covariance = w.x[:n], w.P[:n, :n]
        self._wraps = model.definition.state_wraps if any(model.definition.state_wraps) else ()
        self._turning = bool(model.definition.attitudes or model.definition.attitude_sensors)
        self._time: float | None = None
        self._defaults = np.array([one.default for one in model.definition.inputs])
        self._first_inputs = self._defaults.copy()
        self._holding = [i for i, one in enumerate(model.definition.sensors) if one.hold]
        self._held = np.full(m, np.nan)  # the latest readings of those sensors
        self._starting, self._waited, self._settling = True, 0, 0
        self._checked: tuple[str, ...] = ()  # before the latest restart

    def restart(self) -> None:
        """The source's clock has started again, and so does the filter."""
        self._start_over(0.0)
        self._time, self._history.segment = None, self._history.segment + 1

    def _start_over(self, time: float) -> tuple[Event, ...]:
        self._checked = self.checked()
        self._stepper.restart()
        self._first_inputs[:], self._starting, self._waited = self._defaults, True, 0
        self._held[:] = np.nan
        self._detector.restart()
        old, self._announcer = (
            self._announcer,
            Announcer(self._detector, self._history, self.states),
        )
        self._misfit = MisfitTest(self._detector, len(self.states))
        doubt, self._doubt = self._doubt, None
        return (
            *old.close(time),
            *([Event("cleared", time, *doubt, RESTARTED, "")] if doubt else []),
        )

    def findings(self) -> tuple[Finding, ...]:
        return tuple(self._history.findings.values())

    def errors(self) -> Floats:
        """Each sensor's and input's estimated fault now (m + p,)."""
        return np.array(self._detector.w.suspects["fault"][: len(self._detector.w.sample)])

    def checked(self) -> tuple[str, ...]:
        detector = self._detector
        heard = [*(detector.w.signals["count"][: detector.m] > 0)]
        heard += [any(heard)] * (len(detector.suspects) - detector.m)
        now = {source_key(one) for one, has in zip(detector.suspects, heard, strict=True) if has}
        return tuple(key for key in self._announcer.health if key in now or key in self._checked)

    def not_checked(self) -> tuple[NotChecked, ...]:
        reason = self._lack() if self._starting and self._waited else "it has had no samples"
        checked, health = self.checked(), self._announcer.health
        return tuple(
            NotChecked(key, reason if key in health else TRUSTED)
            for key in dict.fromkeys(map(source_key, self._detector.suspects))
            if key not in checked
        )

    def step(self, readings: ArrayLike, inputs: ArrayLike | None, time: float | None) -> Status:
        last = self._time
        if time is None:
            # A sum of steps would gather rounding, where a multiple does not.
            step = self._model.step
            steps = 0 if last is None else round(last / step) + 1
            time = steps * step if last is None or last == (steps - 1) * step else last + step
        elif type(time) is not float or not (-_LATEST if last is None else last) <= time < _LATEST:
            time = self._checked_time(time)
        fill_sample(self._readings, readings, "readings", self._model.sensors)
        if inputs is not None:
            fill_sample(self._inputs, inputs, "inputs", self._model.inputs)
        elif self._model.inputs:
            self._inputs[:] = np.nan
        if self._starting and not self._start():
            self._time = time
            late = self._waited == _PATIENCE
            return self._status((), (f"nothing is checked yet: {self._lack()}",) * late)
        if self._turning:
            self._stepper.read(self._readings)
        for i in self._holding:
            if self._readings[i] == self._held[i]:
                self._readings[i] = np.nan
        result = self._stepper.advance(time)
        if result == INFINITE:
            raise self._infinite()
        if self._holding:
            np.copyto(self._held, self._readings, where=~np.isnan(self._readings))
        self._time = time
        if self._settling:
            self._settling -= 1
            self._detector.testing = not self._settling
            if self._doubt and not self._settling:
                self._misfit.forget()
        if result == DIVERGED:
            return self._diverged(time)
        if not (result or self._doubt):
            return self._status()
        events = self._announcer.review() if result else ()
        if result and self._misfit.is_failed(self._announcer.assessor.faults, bool(self._doubt)):
            return self._give_up(time, events)
        if self._doubt and self._misfit.has_passed():
            (number, finding), self._doubt = self._doubt, None
            self._history.write(number, finding := replace(finding, end=time))
            events = (*events, Event("cleared", time, number, finding, FITS_AGAIN, ""))
        return self._status(events)

    def _give_up(self, time: float, events: tuple[Event, ...]) -> Status:
        """The model does not fit: withdraw the faults, and follow the readings as they are."""
        self._settling, self._detector.testing = self._misfit.give_up(), False
        events = (*events, *self._announcer.withdraw(time))
        self._announcer = Announcer(self._detector, self._history, self.states)
        self._detector.now.review_due = 0  # for what the signal test has found, which stands
        if self._doubt:
            return self._status(events)
        finding = replace(misfit_finding(time), segment=self._history.segment)
        self._doubt = self._history.add(finding), finding
        action = f"{NOTHING_FITS} The estimate follows the readings, with no correction."
        warning = f"the model does not fit from {time:g} s, so that a fault may go unseen"
        return self._status((*events, Event("raised", time, *self._doubt, action, "")), (warning,))

    def _status(self, events: tuple[Event, ...] = (), warnings: tuple[str, ...] = ()) -> Status:
        mean = wrapped(self._mean[None], self._wraps)[0] if self._wraps else self._mean.copy()
        time, health, P = self._time or 0.0, self._announcer.health, self._covariance.copy()
        if self._doubt:
            health = MappingProxyType(
                {key: one if one == "failed" else "suspect" for key, one in health.items()}
            )
        if self._turning:
            frame = self._stepper.references
            mean, P = frame.mean(mean[None])[0], frame.covariance(mean[None], P[None])[0]
        return _new(Status, (time, mean, P, health, events, warnings))

    def _start(self) -> bool:
        """The filter starts once it has a value for every input."""
        if np.isinf(self._detector.w.sample).any():
            raise self._infinite()
        np.copyto(self._first_inputs, self._inputs, where=~np.isnan(self._inputs))
        self._inputs[:], self._waited = self._first_inputs, self._waited + 1
        self._starting = bool(np.isnan(self._inputs).any())
        return not self._starting

    def _lack(self) -> str:
        name = self._model.inputs[int(np.argmax(np.isnan(self._first_inputs)))]
        return f'the input "{name}" has had no sample'

    def _diverged(self, time: float) -> Status:
        events = self._start_over(time)
        again = self._settling > 0
        self._settling, self._detector.testing = _SETTLING, False
        warning = (
            f"the filter lost the state at {time:g} s, and starts again from its prior; "
            "check the equations, and the states' mean and sigma"
        )
        return self._status(events, () if again else (warning,))

    def _checked_time(self, given: object) -> float:
        time = as_floats("time", given)
        if time.ndim or not abs(float(time)) < _LATEST:
            raise TrimtabError(f"time: expected a finite number of seconds, not {given}")
        if self._time is not None and time < self._time:
            raise TrimtabError(
                f"time: {float(time):g} s is earlier than the last sample, at {self._time:g} s; "
                "give the samples in order"
            )
        return float(time)

    def _infinite(self) -> TrimtabError:
        names = self._model.sensors + self._model.inputs
        name = names[next(i for i, one in enumerate(self._detector.w.sample) if math.isinf(one))]
        return TrimtabError(f'the sample of "{name}" is infinite; mark a missing one with NaN')
