"""A model of either kind, as the matrices that the stepped filter's kernels work with."""

import math
from functools import lru_cache

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.estimation import extended_filter as ekf
from trimtab.estimation.augmentation import at_sample
from trimtab.estimation.nonlinear import stopped
from trimtab.estimation.stepped.kernels import allocate
from trimtab.estimation.tangent import Tangent
from trimtab.model import Model
from trimtab.model.attitudes import NO_ATTITUDES, References
from trimtab.model.definition import Linear, Nonlinear
from trimtab.model.discretisation import ShortSteps
from trimtab.model.programs import check_gaps
from trimtab.model.sampling import finite_steps, varies

_INTERVALS = 64  # whose matrices are kept
_SHORT = 1000  # steps, up to which an interval may be summed from one series


class Matrices:
    """Fills `arrays`, and starts them from the prior of the model's own states.

    Those that are `constant` need no call of `sense`, nor of `move` for an interval like the last.
    """

    constant = False

    def __init__(self, model: Model, x0: Floats, P0: Floats, read: tuple[bool, ...]) -> None:
        self._model, self._n, definition = model, len(x0), model.definition
        self._noisy = [j for j, one in enumerate(definition.inputs) if one.noise]
        self.arrays = a = allocate(
            len(x0) + len(self._noisy), len(model.sensors), len(model.inputs)
        )
        a.P[: len(x0), : len(x0)] = P0
        a.x[: len(x0)], a.u[-1], a.F[:] = x0, 1.0, np.eye(len(a.x))
        a.given[:] = a.z[:] = a.S[:] = a.sensors["last"] = np.nan
        a.sensors["turn"] = [one.wrap for one in definition.sensors]
        a.sensors["hold"] = [one.hold for one in definition.sensors]
        a.inputs["noise"] = [one.noise for one in definition.inputs]
        a.inputs["default"] = [one.default for one in definition.inputs]
        a.inputs["read"], a.inputs["error"] = read, -1
        a.inputs["error"][self._noisy] = range(len(x0), len(a.x))

    @property
    def references(self) -> References:
        return NO_ATTITUDES

    def sense(self, sample: int, time: float) -> None:
        """Fill H, E and R."""
        raise NotImplementedError

    def move(self, sample: int, time: float, length: float) -> None:
        """Fill F, B and Q, for so many seconds, or steps of a discrete model."""
        raise NotImplementedError

    def _fill(self, slopes: Floats, drives: Floats, own: Floats, inputs: Floats) -> None:
        """An input's error is its held value less the truth."""
        rows = len(own)
        slopes[:rows, : self._n], drives[:rows, : inputs.shape[1]] = own, inputs
        if self._noisy:
            slopes[:rows, self._n :] = -inputs[:, self._noisy]


class LinearMatrices(Matrices):
    def __init__(self, model: Model, form: Linear) -> None:
        self._given, (self._form, prior) = form, at_sample(model, form, 0)
        super().__init__(
            model, *prior, tuple(bool(one.any()) for one in form.D.T[: len(model.inputs)])
        )
        self.constant = model.definition.samples is None
        self._columns = [*range(len(model.inputs)), -1]
        self._short: ShortSteps | None = None
        self._steps = lru_cache(_INTERVALS)(self._discretised)
        self.sense(0, 0.0)

    def sense(self, sample: int, time: float) -> None:
        form, a = self._at(sample), self.arrays
        self._fill(a.H, a.E, form.H[0], form.D[0][:, self._columns])
        a.R[:] = form.R[0]

    def move(self, sample: int, time: float, length: float) -> None:
        form, a, n = self._at(sample), self.arrays, self._n
        if self._model.definition.continuous and length != self._model.step:
            if self._short is None:
                B, longest = form.B[0][:, self._columns], _SHORT * self._model.step
                self._short = ShortSteps(form.A[0], B, form.W[0], longest)
            if length <= self._short.longest:
                F, B, a.Q[:n, :n] = self._short.over(length)
                self._fill(a.F, a.B, F, B)
                return
        F, B, a.Q[:n, :n] = self._steps(form, 1.0 if varies(self._given) else length)
        self._fill(a.F, a.B, F, B)

    def _at(self, sample: int) -> Linear:
        if (samples := self._model.definition.samples) is None:
            return self._form
        if sample >= samples:
            raise TrimtabError(f"the model's 3-D matrices end after {samples} samples")
        return at_sample(self._model, self._given, sample)[0]

    def _discretised(self, form: Linear, length: float) -> tuple[Floats, Floats, Floats]:
        steps = finite_steps(self._model, form, np.array([length]))
        return steps.F[0], steps.B[0][:, self._columns], steps.Q[0]


class ExtendedMatrices(Matrices):
    """Linearised at the estimate, as in `extended_filter`."""

    def __init__(self, model: Model, form: Nonlinear) -> None:
        self.tangent = Tangent(model, form)
        super().__init__(model, self.tangent.x0, model.definition.P0, form.feedthrough)

    @property
    def references(self) -> References:
        return self.tangent.references

    def sense(self, sample: int, time: float) -> None:
        a, point = self.arrays, self._point()
        self.tangent.read(a.readings)
        table = self.tangent.sense(point[None], time, P=a.P)[0]
        if not math.isfinite(table.sum()):
            # A sensor's equation need not have a value where the sensor has no sample.
            broken = ~np.isfinite(table).all(axis=1)
            for i in np.flatnonzero(broken & ~np.isnan(a.readings)).tolist():
                raise stopped(self._model, time, ekf.SENSOR_NOT_FINITE, i)
            table[broken] = 0.0
        G = table[:, len(point) : -1]
        a.R[:] = G @ G.T
        self._touch(a.H, a.E, table, table[:, -1])

    def move(self, sample: int, time: float, length: float) -> None:
        a, n, point, model = self.arrays, self._n, self._point(), self._model
        if length > _SHORT * model.step:
            check_gaps(model, np.array([length]))
        slopes, Q = np.empty((n, len(point))), np.empty((n, n))
        if not self.tangent.advance(point, time, length, slopes, Q):
            raise stopped(model, time, ekf.TOO_FAST, 0)
        if not math.isfinite(point.sum() + slopes.sum() + Q.sum()):
            finite = np.isfinite(np.column_stack([point[:n], slopes, Q])).all(axis=1)
            raise stopped(model, time, ekf.STATE_NOT_FINITE, int(finite.argmin()))
        a.Q[:n, :n] = Q
        self._touch(a.F, a.B, slopes, point[:n])

    def _point(self) -> Floats:
        a, n, point = self.arrays, self._n, np.zeros(self.tangent.width)
        point[:n], point[n : n + len(a.given)] = a.x[:n], a.u[:-1]
        if self._noisy:
            point[n:][self._noisy] -= a.x[n:]
        return point

    def _touch(self, slopes: Floats, drives: Floats, table: Floats, values: Floats) -> None:
        """Fill in the tangent that has these `values` at the estimate."""
        a, n, rows = self.arrays, self._n, len(table)
        self._fill(slopes, drives, table[:, :n], table[:, n : n + len(a.given)])
        drives[:rows, :-1] = 0.0
        drives[:rows, -1] = values - slopes[:rows] @ a.x


def matrices_of(model: Model) -> Matrices:
    form = model.definition.form
    return (
        LinearMatrices(model, form) if isinstance(form, Linear) else ExtendedMatrices(model, form)
    )
