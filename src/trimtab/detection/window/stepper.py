"""A user's model as the matrices of the monitor's filter, one sample at a time."""

import math
from functools import lru_cache

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.window.detector import Detector
from trimtab.detection.window.spec import DetectorSpec
from trimtab.detection.window.workspace import DIVERGED, INFINITE, PREDICT, UPDATE
from trimtab.errors import TrimtabError
from trimtab.estimation.assemble import suspects_of
from trimtab.estimation.augmentation import at_sample
from trimtab.estimation.tangent import Tangent
from trimtab.model import Model
from trimtab.model.attitudes import NO_ATTITUDES, References
from trimtab.model.definition import Linear, Nonlinear
from trimtab.model.sampling import intervals_of, steps_over, varies

_WINDOW = 100.0  # s that the onsets reach back, within the bounds on their levels
_FEWEST_LEVELS, _MOST_LEVELS = 9, 13
_LONGEST_GAP = 10**6  # steps that a nonlinear model is carried across
_INTERVALS = 64  # whose matrices are kept
_VAGUE = 10  # samples in which the prior still matters
_JITTER = 0.3  # How far from a whole number of steps a discrete model's interval may be.


def stepper_of(model: Model, false_alarm: float) -> "Stepper":
    form = model.definition.form
    model.definition.refuse_diffuse("the monitor")
    if isinstance(form, Nonlinear):
        return ExtendedStepper(model, form, false_alarm)
    return LinearStepper(model, form, false_alarm)


class Stepper:
    """Fills a `detector`'s F, Q, H and R for each sample, and steps it."""

    def __init__(
        self, model: Model, false_alarm: float, prior: tuple[Floats, Floats], form: Linear
    ) -> None:
        """Of `form`, only the sensors' noise and the places of the zeros count."""
        definition = self._definition = model.definition
        channels = (*definition.sensors, *definition.inputs)
        noises = [*np.sqrt(np.diag(form.R[0])), *(one.noise for one in definition.inputs)]
        levels = math.ceil(math.log2(_WINDOW / 3 / model.step)) + 1
        levels = min(max(levels, _FEWEST_LEVELS), _MOST_LEVELS)
        wraps = [one.wrap for one in channels]
        suspects, depths = suspects_of(model), _depths(form)
        tangent = isinstance(definition.form, Nonlinear)
        spec = DetectorSpec(
            *prior, suspects, noises, wraps, depths, model.step, levels, True, tangent, _twins(form)
        )
        self.detector, self._model = Detector(spec, false_alarm), model
        self._w, self._step = self.detector.w, self.detector.step
        self._time: float | None = None  # from which the next interval counts

    def restart(self) -> None:
        self._time = None

    @property
    def references(self) -> References:
        """From which the filter measures the attitudes among its states."""
        return NO_ATTITUDES

    def read(self, readings: Floats) -> None:
        """Turn a sample's quaternions into the angles that the detector takes."""

    def advance(self, time: float) -> int:
        """Take the detector's sample, at this time. Returns what the kernel does."""
        raise NotImplementedError

    def _length(self, time: float) -> float:
        """The interval up to `time`: in seconds, or in steps for a discrete model."""
        if self._time is None or self._definition.continuous:
            return 0.0 if self._time is None else time - self._time
        steps = (time - self._time) / self._model.step
        if abs(steps - round(steps)) > _JITTER:
            intervals_of(self._model, np.array([self._time, time]), 2)  # Raises the error.
        return float(round(steps))


def _depths(form: Linear) -> list[int]:
    """For the sensors 0, for the drivers nearest to them 1, and for all other drivers 2."""
    A, B, H, D = (np.asarray(one.any(axis=0)) for one in (form.A, form.B, form.H, form.D))
    steps, reached = np.where(D.any(axis=0), 0.0, np.inf), H.any(axis=0)
    for count in range(len(A)):
        steps = np.where(B[reached].any(axis=0), np.minimum(steps, count), steps)
        reached = reached | A[reached].any(axis=0)
    # A parameter has no column of its own, and counts as near.
    further = (steps[:-1] > steps[:-1].min(initial=np.inf)) & np.isfinite(steps[:-1])
    return [0] * len(H) + [1 + int(one) for one in further]


def _twins(form: Linear) -> list[int]:
    """For each suspect, the first whose column of B and D is parallel to its own."""
    effects = np.vstack([*form.B, *form.D])[:, :-1]
    effects = effects / np.maximum(np.abs(effects).max(axis=1, keepdims=True, initial=0), 1e-300)
    units = effects / np.maximum(np.linalg.norm(effects, axis=0), 1e-300)
    alike, m = np.abs(units.T @ units) > 1 - 1e-9, len(form.H[0])
    np.fill_diagonal(alike, True)
    return [*range(m), *(m + row.tolist().index(True) for row in alike)]


class LinearStepper(Stepper):
    def __init__(self, model: Model, form: Linear, false_alarm: float) -> None:
        self._given, self._form, prior = form, *at_sample(model, form, 0)
        super().__init__(model, false_alarm, prior, form)
        self._samples, self._count = model.definition.samples, 0
        self._matrices = lru_cache(_INTERVALS)(self._discretised)
        self._dt = math.nan  # the interval that the matrices are for
        faults, first = model.definition.faults, len(model.inputs)
        self._parameters = [first + i for i, fault in enumerate(faults) if fault.parameter]
        self._sense()

    def restart(self) -> None:
        super().restart()
        self._dt = math.nan

    def advance(self, time: float) -> int:
        last = self._time
        # Evenly spaced times differ by their own rounding, which says nothing about the intervals.
        if last is not None and abs(time - last - self._dt) <= 1e-15 * abs(time):
            result: int = self._step(self._w, time, PREDICT + UPDATE)
            self._time = time if result != INFINITE else last
            return result
        length = self._length(time)
        if self._samples is not None:
            self._vary(length)
        elif last is not None:
            self._load(*self._matrices(float(f"{length:.11g}")))
            self._dt = time - last if length else math.nan
        result = self._step(self._w, time, PREDICT + UPDATE)
        if result != INFINITE:
            # Samples may share a step, but time must not slip by in intervals that count as none.
            self._time, self._count = time if length or last is None else last, self._count + 1
        return result

    def _vary(self, length: float) -> None:
        """Load the entries of 3-D matrices that lead to this sample, and that apply at it."""
        if self._count == self._samples:
            raise TrimtabError(f"the model's 3-D matrices end after {self._count} samples")
        if self._time is not None:
            self._load(*self._discretised(1.0 if varies(self._given) else length))
        self._form = at_sample(self._model, self._given, self._count)[0]
        self._sense()

    def _sense(self) -> None:
        w, form = self._w, self._form
        n, given = len(w.Q), len(self._model.states)
        w.H[:], w.R[:] = np.hstack([form.H[0], form.D[0]]), form.R[0]
        for d, slope in zip(self._parameters, form.slopes, strict=True):
            w.slopes[d, n:, :given], w.slopes[d, n:, n:] = slope.H, slope.D

    def _discretised(self, length: float) -> tuple[Floats, Floats, Floats]:
        """The motion, its noise, and its slopes in the parameters, over one interval."""
        form, lengths = self._form, np.array([length])
        A, B, n = form.A[0], form.B[0], len(self._w.Q)
        steps = steps_over(self._model, A, B, form.W[0], lengths)
        slopes = np.zeros((len(form.slopes), n, n + B.shape[1]))
        for out, slope in zip(slopes, form.slopes, strict=True):
            # The sensitivity equations: the state's derivative is a linear system driven by it.
            both, driven = np.kron(np.eye(2), A), np.vstack([B, np.zeros_like(B)])
            given = len(slope.A)
            both[n : n + given, :given], driven[n : n + given] = slope.A, slope.B
            joint = steps_over(self._model, both, driven, np.zeros_like(both), lengths)
            out[:] = np.hstack([joint.F[0, n:, :n], joint.B[0, n:]])
        return np.hstack([steps.F[0], steps.B[0]]), steps.Q[0], slopes

    def _load(self, motion: Floats, Q: Floats, slopes: Floats) -> None:
        self._w.F[:], self._w.Q[:] = motion, Q
        if self._parameters:
            self._w.slopes[self._parameters, : len(Q)] = slopes


class ExtendedStepper(Stepper):
    """The extended Kalman filter, linearised along the estimate with the faults taken out."""

    def __init__(self, model: Model, form: Nonlinear, false_alarm: float) -> None:
        definition = model.definition
        self._tangent = equations = Tangent(model, form)
        drivers = np.zeros(len(model.inputs) + len(definition.faults))
        point, n = np.concatenate([equations.x0, drivers]), len(model.states)
        near = point + np.append(np.sqrt(np.diag(definition.P0)) / 7, drivers + 0.01)
        moved, read = map(np.nan_to_num, (equations.motion(near), equations.sense(near[None], 0.0)))
        G, drives = read[:, :, len(point) : -1], [*range(n, len(point)), -1]
        tangent = Linear(
            moved[..., :n], moved[..., drives], G, read[..., :n], read[..., drives], G @ G.mT
        )
        super().__init__(model, false_alarm, (equations.x0, definition.P0), tangent)
        self._slopes = np.zeros((len(model.states), len(point)))

    @property
    def references(self) -> References:
        return self._tangent.references

    def restart(self) -> None:
        super().restart()
        self._tangent.restart()

    def read(self, readings: Floats) -> None:
        self._tangent.read(readings)

    def advance(self, time: float) -> int:
        w, length, continuous = self._w, self._length(time), self._definition.continuous
        if self._definition.attitudes and np.isinf(w.sample).any():
            return INFINITE  # before their references have moved
        if self._time is not None:
            before, point = w.point[:-1], w.point[:-1].copy()
            far = length > _LONGEST_GAP * (self._model.step if continuous else 1)
            if far or not self._tangent.advance(point, self._time, length, self._slopes, w.Q):
                return DIVERGED
            w.F[:, :-1] = self._slopes
            w.F[:, -1] = point[: len(w.Q)] - self._slopes @ before
        first: int = self._step(w, time, PREDICT)
        if first in (INFINITE, DIVERGED):
            return first
        self._time = time if length or self._time is None else self._time
        point = w.point[:-1]
        table = self._tangent.sense(point[None], time, w.suspects["fault"][: len(w.R)], w.P)[0]
        if not math.isfinite(table.sum()):
            # A sensor's equation need not have a value where the sensor has no sample.
            broken = ~np.isfinite(table).all(axis=1)
            if not np.isnan(w.sample[: len(table)][broken]).all():
                return DIVERGED
            table[broken] = 0.0
        slopes, G = table[:, : len(point)], table[:, len(point) : -1]
        w.H[:, :-1], w.H[:, -1], w.R[:] = slopes, table[:, -1] - slopes @ point, G @ G.T
        if self.detector.now.samples <= _VAGUE:
            self._add_curvature_noise(table[:, -1], time)
        return max(first, int(self._step(w, time, UPDATE)))

    def _add_curvature_noise(self, expected: Floats, time: float) -> None:
        """Add to R the second-order term of each reading, which a wide prior makes large."""
        w, n = self._w, len(self._w.Q)
        reach = np.eye(n, len(w.point) - 1) * 3 * np.sqrt(w.P.diagonal()[:n, None])
        above, below = (self._tangent.sense(w.point[:-1] + way * reach, time) for way in (1, -1))
        with np.errstate(all="ignore"):
            curvature = (((above + below)[..., -1] / 2 - expected) ** 2).sum(axis=0)
        for j in self._definition.attitude_sensors:  # Its innovation is right at any angle.
            curvature[j : j + 4] = 0.0
        w.R[:] += np.diag(
            np.where(np.isfinite(curvature) & (curvature > w.R.diagonal()), curvature, 0.0)
        )
