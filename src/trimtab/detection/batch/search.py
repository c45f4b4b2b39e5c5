"""Fault isolation over a whole log: forward stepwise regression of the innovations on faults.

The objective is the joint GLR statistic less a penalty for each fault. The best further fault is
added and the earlier ones are revised, until no test is failed. An excess that no fault explains is
put down to noise. A suspect that needs fault after fault is wandering, and is excluded for that
stretch instead.

Efroymson (1960), Multiple regression analysis. Chen and Liu (1993), Joint estimation of model
parameters and outlier effects in time series.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from trimtab.detection.batch import variance
from trimtab.detection.batch.corrections import Inflation, inflated, scaled_noise, without_faults
from trimtab.detection.batch.glr import GlrScan
from trimtab.detection.batch.innovations import Hypothesis, Innovations
from trimtab.detection.batch.nonlinear import bounded, refuted, relinearised
from trimtab.detection.batch.regression import Regression
from trimtab.detection.batch.revise import revised
from trimtab.detection.batch.thresholds import Thresholds
from trimtab.detection.batch.wander import NEAR, Wandering, exclude
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.model.problem import Problem

_ROUNDS = 80
_WANDERING = 5  # faults in one suspect
_MOST_MINOR = 10  # faults within tolerance that are fitted; then only larger ones are sought


def is_major(fit: Regression, hypotheses: Sequence[Hypothesis]) -> bool:
    """Whether some hypotheses in one suspect are, together, clearly past its tolerance."""
    suspect = fit.suspects[hypotheses[0].suspect]
    if suspect.tolerance == 0:
        return True
    peak, sigma = fit.peak(hypotheses)
    area = float(np.abs(fit.profile(hypotheses)[:-1]) @ np.diff(fit.problem.time))
    return (
        abs(peak) - suspect.margin * sigma > suspect.tolerance
        and area >= suspect.tolerance * suspect.patience
    )


class StepwiseSearch:
    """Runs on construction. It is `settled` if nothing significant was left unexplained."""

    def __init__(self, problem: Problem, false_alarm: float, given: Sequence[Inflation]) -> None:
        self._problem, self._false_alarm, self._given = problem, false_alarm, given
        self.start = Innovations(reduce(inflated, given, problem))
        self.fit = Regression(self.start, Thresholds(self.start, false_alarm))
        self.noises: list[variance.AddedNoise] = []
        self.wanders: dict[int, Wandering] = {}
        self._allowed = np.ones(len(problem.time), dtype=bool)
        self._tried: set[frozenset[Hypothesis]] = set()
        self._passed_over, self._majors_only = 0, False
        self.settled = any(not self._advance() for _ in range(_ROUNDS))

    @property
    def inflations(self) -> list[Inflation]:
        wandering = [one.inflation for one in self.wanders.values()]
        return [one.inflation for one in self.noises] + wandering

    def _advance(self) -> bool:
        scan = GlrScan(self.fit, self._allowed, major=self._majors_only)
        seeds = scan.seeds()
        excess = not self._majors_only and self._excess(self.fit)
        if not excess and not any(map(scan.is_alarm, seeds)):
            return False
        best = scan.best(seeds)
        if best is None:
            return self._add_noise(last_resort=True)
        trial = self.fit.changed(added=[best.hypothesis])
        minor = [one for one in trial.hypotheses if not is_major(trial, [one])]
        surplus = best.hypothesis in minor and len(minor) + len(self.noises) > _MOST_MINOR
        if surplus or frozenset(trial.hypotheses) in self._tried:
            largest = max(seeds, key=scan.penalised).hypothesis
            for edge in (best.hypothesis.first, best.hypothesis.stop, largest.first):
                self._allowed[max(edge - NEAR, 0) : edge + NEAR] = False
            self._passed_over += 1
            self._majors_only |= surplus
            return self._passed_over < _MOST_MINOR
        self._add(best.hypothesis, trial)
        return True

    def _add(self, h: Hypothesis, trial: Regression) -> None:
        self._tried.add(frozenset(trial.hypotheses))
        fit = revised(trial, h)
        if refuted(self.fit, fit):
            self._problem = bounded(self._problem, self.fit, fit)
            self._refilter()
            return
        self.fit = fit
        scaled = any(one.shape == "scale" for one in fit.hypotheses)
        for _ in range(3 if scaled else self._problem.rebuild is not None):
            self._refilter()
        shapeless = self._without_shape()
        if (shapeless or len(self.fit.hypotheses) % _WANDERING == 0) and self._add_noise():
            return
        if shapeless:
            self._exclude(shapeless)

    def _without_shape(self) -> list[Hypothesis]:
        """The faults of a suspect that has too many, with the minor ones that lie among them."""
        for b, hypotheses in self.fit.by_suspect.items():
            major = [h for h in hypotheses if is_major(self.fit, [h])]
            if major:
                first, stop = min(h.first for h in major), max(h.stop for h in major)
                among = [h for h in hypotheses if first - 2 * NEAR <= h.first < stop]
                if len(among) >= _WANDERING and len(major) > 1:
                    return among
                if b in self.wanders and (further := self.wanders[b].continued_by(major)):
                    return further
        return []

    def _refilter(self) -> None:
        """Run the filter again, with the present inflations and with better predictions."""
        self._problem = relinearised(self._problem, self.fit)
        inflations = [*self._given, *self.inflations, *scaled_noise(self._problem, self.fit)]
        problem = reduce(inflated, inflations, self._problem)
        innovations = Innovations(problem, Innovations(without_faults(self.fit)).predicted)
        self.fit = revised(self.fit.over(innovations))

    def _excess(self, fit: Regression) -> variance.Excess | None:
        return variance.worst_excess(fit, self._false_alarm * FALSE_ALARM_SHARES["noise"])

    def _add_noise(self, *, last_resort: bool = False) -> bool:
        """Put an excess down to noise, if that leaves the innovations as they should be."""
        first = self._noise_in(self.fit)
        if first is None:
            return False
        bare = self.fit.changed(variance.spurious_hypotheses(self.fit, first))
        for fit, noise in (
            (bare, self._noise_in(bare) if bare.hypotheses != self.fit.hypotheses else None),
            (self.fit, first),
        ):
            if noise is not None:
                quieter = Innovations(inflated(fit.problem, noise.inflation))
                result = revised(fit.over(quieter))
                if variance.looks_healthy(result, noise) or (last_resort and noise is first):
                    self.noises.append(noise)
                    self.fit = result
                    return True
        return False

    def _noise_in(self, fit: Regression) -> variance.AddedNoise | None:
        excess = self._excess(fit)
        return variance.explain(fit, excess) if excess else None

    def _exclude(self, hypotheses: list[Hypothesis]) -> None:
        b = hypotheses[0].suspect
        self.wanders[b] = wander = exclude(self.fit, hypotheses, self.wanders.get(b))
        self.noises = [
            one
            for one in self.noises
            if one.inflation.suspect != b or not wander.inflation.where[one.inflation.where].all()
        ]
        self.fit = self.fit.changed(hypotheses, wander.remainder())
        self._refilter()
