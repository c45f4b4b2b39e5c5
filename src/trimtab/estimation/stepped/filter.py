"""`KalmanFilter`: its arguments and attributes. `kernels` does the arithmetic."""

import copy
import math
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from trimtab.arrays import Flags, Floats, covariance_root
from trimtab.errors import TrimtabError
from trimtab.estimation import diffuse, passes
from trimtab.estimation.kalman import Estimate
from trimtab.estimation.stepped import kernels
from trimtab.estimation.stepped.kernels import INNOVATE, INPUTS, PREDICT, READINGS, UPDATE, step
from trimtab.estimation.stepped.matrices import ExtendedMatrices, matrices_of
from trimtab.files import PathLike
from trimtab.model import Model, checks
from trimtab.model.attitudes import is_attitude, normalised
from trimtab.model.checks import as_floats, fill_sample
from trimtab.model.reader import as_model
from trimtab.model.sampling import intervals_of, wrapped

_MOST_FORECAST = 10**8  # of steps × states²
_WHOLE_UPDATE, _WHOLE_PREDICTION = READINGS | INPUTS | INNOVATE | UPDATE, INPUTS | PREDICT


class KalmanFilter:
    """A Kalman filter to step in one's own loop: extended if the model is nonlinear.

    It starts from the prior, at `time` in seconds. With a `gate`, a reading is left out if its
    innovation is past so many of its own standard deviations.
    """

    def __init__(
        self, model: Model | PathLike, *, gate: float | None = None, time: float = 0.0
    ) -> None:
        self._model = model = as_model(model)
        self._matrices = matrices_of(model)
        self._a = a = self._matrices.arrays
        a.totals["gate"] = math.inf if gate is None else checks.positive("gate", gate)
        self._origin, self._steps, self._sample = _seconds("time", time), 0, 0
        self._loaded: float | None = math.nan  # the `dt` that the matrices are for
        self._x = a.x[: len(model.states)]
        self._turns = bool(model.definition.attitudes) or any(model.definition.state_wraps)
        self._words, self._kept = kernels.bind(a)
        self._set(a.P, np.eye(len(a.x))[:, model.definition.diffuse])

    def update(self, readings: ArrayLike, inputs: ArrayLike | None = None) -> None:
        """Take `readings` (sensors,), NaN where missing, at the present time.

        `inputs` (inputs,) matter only if a sensor's equation uses one. The default is the last.
        """
        a = self._a
        fill_sample(a.readings, readings, "readings", self._model.sensors)
        if inputs is not None:
            fill_sample(a.given, inputs, "inputs", self._model.inputs)
        if self._plain:
            if result := step(self._words, _WHOLE_UPDATE):
                raise self._error(result)
            return
        self._do(READINGS | INPUTS)
        self._matrices.sense(self._sample, self.time)
        if self._A.size:
            self._diffuse_update()
        else:
            self._do(INNOVATE | UPDATE)

    def predict(self, inputs: ArrayLike | None = None, dt: float | None = None) -> None:
        """Move on by `dt` seconds, or by the model's step, under `inputs` (inputs,).

        An input that is NaN, or not given, is held.
        """
        if inputs is not None:
            fill_sample(self._a.given, inputs, "inputs", self._model.inputs)
        if self._plain and (dt is None or isinstance(dt, float)) and dt == self._loaded:
            if result := step(self._words, _WHOLE_PREDICTION):
                raise self._error(result)
        else:
            dt = self._move(dt)
        self._sample += 1
        if dt is None:
            self._steps += 1  # A sum of steps would gather rounding, where a multiple does not.
        else:
            self._origin += dt

    def forecast(
        self, steps: int = 1, inputs: ArrayLike | None = None, dt: float | None = None
    ) -> Estimate:
        """The estimate after each of so many calls of `predict`. This filter is left as it is.

        `inputs` are (inputs,) for all the steps, or (steps, inputs).
        """
        model, n = self._model, len(self._model.states)
        steps = checks.count("steps", steps, 1, _MOST_FORECAST // n**2)
        given = (
            np.full(len(model.inputs), np.nan) if inputs is None else as_floats("inputs", inputs)
        )
        if given.ndim == 2 and len(given) != steps:
            raise TrimtabError(f"inputs: expected {steps} rows, one a step, not {len(given)}")
        twin, time = copy.copy(self), np.empty(steps)
        mean, covariance = np.empty((steps, n)), np.empty((steps, n, n))
        for k in range(steps):
            twin.predict(given[k] if given.ndim == 2 else given, dt)
            time[k], mean[k], covariance[k] = twin.time, twin.mean, twin.covariance
        return Estimate(time, mean, covariance, 0.0, model.states, model.sensors, ())

    @property
    def time(self) -> float:
        """In seconds."""
        return self._origin + self._steps * self._model.step

    @property
    def mean(self) -> Floats:
        """The estimate (states,), as a copy that cannot be written to. Assign a whole one."""
        x, definition = self._x.copy(), self._model.definition
        if self._turns:
            x = wrapped(self._matrices.references.mean(x[None]), definition.state_wraps)[0]
        x.setflags(write=False)
        return x

    @mean.setter
    def mean(self, value: ArrayLike) -> None:
        x, firsts = np.empty(len(self._model.states)), self._model.definition.attitudes
        fill_sample(x, value, "mean", self._model.states)
        if not (np.isfinite(x).all() and all(is_attitude(x[j : j + 4]) for j in firsts)):
            raise TrimtabError("mean: expected finite numbers, and no quaternion of zeros")
        if firsts:
            self._matrices.references.values[:] = normalised(x[None], firsts)
            x[np.add.outer(firsts, range(4))] = 0.0
        self._x[:] = x

    @property
    def covariance(self) -> Floats:
        """Of the estimate's error (states, states), likewise. It is infinite where diffuse."""
        a, n = self._a, len(self._model.states)
        P = a.P[:n, :n].copy()
        if self._A.size:
            P = diffuse.with_infinities(P, self._A[:n])
        elif self._model.definition.attitudes:
            P = self._matrices.references.covariance(a.x[None], P[None])[0]
        P.setflags(write=False)
        return P

    @covariance.setter
    def covariance(self, value: ArrayLike) -> None:
        P, n = np.atleast_2d(as_floats("covariance", value)).copy(), len(self._model.states)
        if P.shape != (n, n) or not np.isfinite(P).all():
            raise TrimtabError(f"covariance: expected finite numbers of shape ({n}, {n})")
        firsts, a = list(self._model.definition.attitudes), self._a
        P[firsts], P[:, firsts] = 0.0, 0.0
        P = checks.covariance("covariance", P[None])[0]
        if firsts:
            self.mean = self.mean  # The errors are now about the estimate's own axes.
        self._set(block_diag(P, a.P[n:, n:]), self._A[:, :0])

    @property
    def innovation(self) -> Floats:
        """Reading minus prediction (sensors,) in the last update, NaN where one was missing."""
        return self._a.z.copy()

    @property
    def innovation_covariance(self) -> Floats:
        """(sensors, sensors) in the last update, for the missing and the gated too."""
        return self._a.S.copy()

    @property
    def gated(self) -> Flags:
        """Which readings (sensors,) the gate left out of the last update."""
        return np.array(self._a.sensors["gated"])

    @property
    def log_likelihood(self) -> float:
        """The log density of all the readings that have been used."""
        return float(self._a.totals["log_likelihood"][0])

    def __getstate__(self) -> dict[str, Any]:
        """A copy has arrays of its own, and a pickle no addresses."""
        extended = isinstance(self._matrices, ExtendedMatrices)
        return {
            "model": self._model,
            "arrays": [one.copy() for one in self._a],
            "tangent": copy.deepcopy(self._matrices.tangent.memory) if extended else None,  # type: ignore[attr-defined]
            "rest": (self._origin, self._steps, self._sample, self._loaded, self._A, self._plain),
        }

    def __setstate__(self, state: dict[str, Any]) -> None:
        KalmanFilter.__init__(self, state["model"])
        for mine, theirs in zip(self._a, state["arrays"], strict=True):
            np.copyto(cast(Any, mine), theirs)
        if isinstance(self._matrices, ExtendedMatrices):
            self._matrices.tangent.memory = state["tangent"]
        self._origin, self._steps, self._sample, self._loaded, self._A, self._plain = state["rest"]

    def _do(self, parts: int) -> None:
        if result := step(self._words, parts):
            raise self._error(result)

    def _move(self, dt: float | None) -> float | None:
        """`predict`, with new matrices. Returns `dt` as a number, if it is given."""
        model = self._model
        try:
            dt = None if dt is None else _seconds("dt", dt, least=0.0)
            length = model.step if dt is None else dt
            if not model.definition.continuous:
                span = None if dt is None else self.time + np.array([0.0, dt])
                length = float(intervals_of(model, span, 2).lengths[0])
        except TrimtabError:
            self._a.given[:] = np.nan
            raise
        self._do(INPUTS)
        self._loaded = math.nan
        self._matrices.move(self._sample, self.time, length)
        self._do(PREDICT)
        self._loaded = dt
        if self._A.size:
            self._A = diffuse.product(self._a.F, self._A)
        return dt

    def _set(self, P: Floats, A: Floats) -> None:
        """Make the covariance P + ∞ A Aᵀ."""
        self._a.P[:], self._a.peaks[:], self._a.totals["factored"] = P, 0.0, False
        self._A, self._plain = A, self._matrices.constant and not A.size

    def _diffuse_update(self) -> None:
        a = self._a
        self._do(INNOVATE)
        a.S[:] = diffuse.with_infinities(a.S, diffuse.product(a.H, self._A))
        a.sensors["gated"] &= np.isfinite(a.S.diagonal())
        prior = diffuse.Belief(a.x, covariance_root(a.P), self._A)
        z = np.where(self.gated, np.nan, a.z)
        found = diffuse.update(prior, a.H, covariance_root(a.R), z)
        a.x[:] = found.belief.x
        a.totals["log_likelihood"] += found.log_likelihood
        self._set(found.belief.G @ found.belief.G.T, found.belief.A)
        if found.contradiction is not None:
            raise passes.contradiction(self._sample, found.contradiction, self._model.sensors)

    def _error(self, result: int) -> TrimtabError:
        a, model = self._a, self._model
        given, a.given[:] = a.given.copy(), np.nan
        if result == kernels.OVERFLOW:
            return passes.overflow()
        if result == kernels.CONTRADICTION:
            culprit = a.totals["culprit"][0]
            exact = (a.noise == 0) & ~np.isnan(a.used) & (np.arange(len(a.z)) <= culprit)
            return passes.contradiction(self._sample, exact + np.abs(a.mix[culprit]), model.sensors)
        if result == kernels.INFINITE:
            place = int(np.isinf(np.concatenate([given, a.readings])).argmax())
            name = (model.inputs + model.sensors)[place]
            return TrimtabError(f'the sample of "{name}" is infinite; mark a missing one with NaN')
        lacking = np.isnan(given) & np.isnan(a.inputs["default"]) & ~a.inputs["sampled"]
        read = lacking & a.inputs["read"]
        name = model.inputs[int((read if read.any() else lacking).argmax())]
        fix = "a sensor reads it, so give the inputs to update too" if read.any() else "give it one"
        return TrimtabError(f'inputs: "{name}" has had no value; {fix}')


def _seconds(name: str, value: object, least: float = -math.inf) -> float:
    number = value if isinstance(value, float) else as_floats(name, value)
    if np.ndim(number) or not (math.isfinite(number) and number >= least):
        wanted = "a finite number of seconds" + ", zero or more" * (least == 0)
        raise TrimtabError(f"{name}: expected {wanted}, not {value}")
    return float(number)
