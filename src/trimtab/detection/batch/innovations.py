"""One run of the filter: its whitened innovations, and the signature of each fault hypothesis."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal

import numpy as np

from trimtab.arrays import MEDIAN_MAGNITUDE, Flags, Floats, Ints
from trimtab.detection.batch.edges import sum_tails
from trimtab.detection.batch.information import Information, onset_information
from trimtab.detection.batch.signatures import pulse_scores, signature
from trimtab.estimation.passes import run_filter
from trimtab.jit.vectors import size_of
from trimtab.model.problem import Problem

Shape = Literal["bias", "drift", "scale"]
SHAPES: tuple[Shape, ...] = ("bias", "drift", "scale")

# Information is a sum whose terms cancel where a fault cannot be seen. Below this share of the
# terms, what is left is rounding error.
_ROUNDING = 1e-10
_REMEMBERED_BYTES = 2**26
_ABRUPT = 6.0  # times the median second difference, which is four deviations


@dataclass(frozen=True)
class Hypothesis:
    """A fault of unknown size in one suspect, from sample `first` to just before `stop`."""

    suspect: int
    shape: Shape
    first: int
    stop: int

    @property
    def is_pulse(self) -> bool:
        return self.stop == self.first + 1


def reverse_cumsum(values: Floats) -> Floats:
    """The sum from each place to the end, along the last axis."""
    return np.cumsum(values[..., ::-1], axis=-1)[..., ::-1]


class Innovations:
    """One run of the filter. N is the number of samples, m of sensors and s of suspects.

    `signal` (s, N) is what an error of scale multiplies. For a sensor it is the filter's
    prediction, which shares no noise with the innovation; `predicted` (N, m) may give a better one.
    """

    def __init__(self, problem: Problem, predicted: Floats | None = None) -> None:
        self.problem = problem
        self.samples, self._time = len(problem.time), np.array(problem.time, float)
        self.ones = np.ones(self.samples)
        sensors = [one.channel for one in problem.suspects if one.role == "sensor"]
        self.trace, _ = run_filter(problem.system, problem.y, covariances=False, sensors=sensors)
        self.predicted = problem.readings - self.trace.innovation
        self._signal_from = self.predicted if predicted is None else predicted
        self._run = size_of(len(problem.system.x0)), problem.system, self.trace, problem.effects
        self._signatures: dict[Hypothesis, Floats] = {}
        self._signature_scores: dict[Hypothesis, Floats] = {}
        self._products: dict[tuple[Hypothesis, Hypothesis | None], float] = {}

    @cached_property
    def present(self) -> Flags:
        """Which entries of the innovations (N, m) hold a measurement."""
        return np.asarray(np.diagonal(self.trace.whitener, axis1=1, axis2=2) > 0)

    @cached_property
    def signal(self) -> Floats:
        signal = np.zeros((len(self.problem.suspects), self.samples))
        for row, suspect in zip(signal, self.problem.suspects, strict=True):
            if not suspect.scalable:
                continue
            if suspect.role == "sensor":
                row[:] = self._signal_from[:, suspect.column]
            elif suspect.role == "input":
                values = self.problem.inputs[:, suspect.column]
                held = np.where(np.isnan(values), 0, np.arange(self.samples))
                row[:] = values[np.maximum.accumulate(held)]
        return np.nan_to_num(signal, copy=False)

    @cached_property
    def scalable(self) -> Flags:
        """Which suspects (s,) have a signal for an error of scale to multiply."""
        return np.asarray(self.signal.any(axis=1))

    @property
    def plain(self) -> Information:
        return self._plain_and_scaled[0]

    @property
    def scaled(self) -> Information:
        return self._plain_and_scaled[1]

    @cached_property
    def _plain_and_scaled(self) -> tuple[Information, Information]:
        """One pass gives both for little more than the price of one."""
        s, scalable = len(self.signal), np.flatnonzero(self.scalable)
        weights = np.vstack([np.ones_like(self.signal), self.signal[scalable]])
        both = self.information(np.append(np.arange(s), scalable), weights)
        scaled = np.zeros((len(both), s, self.samples))
        for part, whole in zip(scaled, both, strict=True):
            part[scalable] = whole[s:]
        return Information(*(whole[:s] for whole in both)), Information(*scaled)

    @cached_property
    def mixed(self) -> Floats:
        """The inner products (s, N) of a lasting error of scale with a bias of the same onset."""
        unit = np.abs(self.signal).max(axis=1, keepdims=True) + np.finfo(float).tiny
        both = self.information(np.arange(len(unit)), self.signal + unit).step
        return np.asarray((both - self.scaled.step - unit**2 * self.plain.step) / (2 * unit))

    @cached_property
    def spurious_scale(self) -> Floats:
        """The χ² (s,) that each input's own noise gives an error of scale that is not there."""
        spurious = np.zeros(len(self.signal))
        for b, suspect in enumerate(self.problem.suspects):
            if suspect.is_measured_input and self.scaled.step[b].any():
                values = self.problem.inputs[:, suspect.column]
                bent = np.abs(np.diff(values[np.isfinite(values)], 2))
                variance = (np.median(bent) / MEDIAN_MAGNITUDE) ** 2 / 6 if len(bent) else 0.0
                score = variance * self.plain.pulse[b].sum()
                spurious[b] = score**2 / self.scaled.step[b].max()
        return spurious

    @cached_property
    def _smooth(self) -> Flags:
        smooth = np.zeros((len(self.problem.suspects), self.samples), dtype=bool)
        for row, suspect in zip(smooth, self.problem.suspects, strict=True):
            if suspect.is_measured_input:
                values = self.problem.inputs[:, suspect.column]
                logged = np.flatnonzero(np.isfinite(values))
                bent = np.abs(np.diff(values[logged], 2))
                if len(bent):
                    row[logged[1:-1]] = bent < _ABRUPT * max(np.median(bent), suspect.noise)
        return smooth

    def is_unseen_spike(self, h: Hypothesis) -> bool:
        """Whether it is a spike in a measured input whose own readings are smooth there."""
        return h.is_pulse and bool(self._smooth[h.suspect, h.first])

    def information(self, suspects: Ints, weights: Floats) -> Information:
        """A row for each of some suspects, whose errors are multiplied by a row of `weights`."""
        out = Information(*np.empty((5, *weights.shape)))
        onset_information(*self._run, self._time, suspects, weights, out)
        floor = _ROUNDING * reverse_cumsum(out.pulse)
        out.step[out.step <= floor] = 0.0
        out.ramp[out.ramp <= floor * (self.problem.time[-1] - self.problem.time) ** 2] = 0.0
        return out

    def lasting(self, shape: Shape) -> Floats:
        """The information (s, N) on a fault that starts at each sample and does not end."""
        if shape == "drift":
            return self.plain.ramp
        return self.scaled.step if shape == "scale" else self.plain.step

    @cached_property
    def scores(self) -> Floats:
        """The inner product (s, N) of the innovations with a pulse at each sample."""
        return self.pulse_scores(self.trace.white)

    def pulse_scores(self, white: Floats) -> Floats:
        """The inner products (s, N) of `white` (N, m) with a pulse at each sample."""
        return pulse_scores(*self._run, white)

    def tails(self, scores: Floats, suspect: int, shape: Shape) -> Floats:
        """From inner products with one suspect's pulses (rows, N), those with its lasting faults.

        Only an error of scale depends on which suspect that is.
        """
        weights = self.signal[suspect] if shape == "scale" else self.ones
        out = np.empty(scores.shape)
        sum_tails(scores, weights, self._time, shape == "drift", out)
        return out

    def profile(self, h: Hypothesis) -> Floats:
        """The error (N,) at each sample, for a fault of size one."""
        profile, span = np.zeros(self.samples), slice(h.first, h.stop)
        if h.shape == "drift":
            profile[span] = self.problem.time[span] - self.problem.time[h.first]
        else:
            profile[span] = self.signal[h.suspect, span] if h.shape == "scale" else 1.0
        return profile

    def response(self, suspect: int, profile: Floats) -> Floats:
        """The signature (N, m) of any error (N,) in a suspect."""
        return signature(*self._run, suspect, profile)

    def signature(self, h: Hypothesis) -> Floats:
        """A hypothesis's signature (N, m)."""
        return _recall(self._signatures, h, lambda: self.response(h.suspect, self.profile(h)))

    def signature_scores(self, h: Hypothesis) -> Floats:
        """The inner products (s, N) of a hypothesis's signature with every pulse."""
        return _recall(self._signature_scores, h, lambda: self.pulse_scores(self.signature(h)))

    def product(self, h: Hypothesis, other: Hypothesis | None = None) -> float:
        """The inner product of two signatures, or of one with the innovations."""
        found = self._products.get((h, other))
        if found is None:
            white = self.signature(other) if other else self.trace.white
            found = self._products[h, other] = float(self.signature(h).ravel() @ white.ravel())
        return found


def _recall(kept: dict[Hypothesis, Floats], h: Hypothesis, make: Callable[[], Floats]) -> Floats:
    """A least-recently-used cache with a limit in bytes."""
    found = kept[h] = kept.pop(h) if h in kept else make()
    if len(kept) * found.nbytes > _REMEMBERED_BYTES:
        del kept[next(iter(kept))]
    return found
