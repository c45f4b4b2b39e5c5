"""Fault isolation over a whole log: forward stepwise regression of the innovations on faults.

The objective is the joint GLR statistic less a penalty for each fault. The best further fault is
added and the earlier ones are revised, until no test is failed. An excess that no fault explains is
put down to noise. A suspect that needs fault after fault is wandering, and is excluded for that
stretch instead.

Efroymson (1960), Multiple regression analysis. Chen and Liu (1993), Joint estimation of model
parameters and outlier effects in time series.
"""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from trimtab.detection.batch import variance
from trimtab.detection.batch.actuators import stuck_alarm
from trimtab.detection.batch.corrections import Inflation, inflated, scaled_noise, without_faults
from trimtab.detection.batch.glr import Candidate, GlrScan
from trimtab.detection.batch.innovations import Hypothesis, Innovations
from trimtab.detection.batch.nonlinear import bounded, merit, refuted, relinearised, slack_of
from trimtab.detection.batch.regression import Regression
from trimtab.detection.batch.revise import centred, revised, simplified, sought_again
from trimtab.detection.batch.thresholds import Thresholds, interval_level
from trimtab.detection.batch.wander import NEAR, Wandering, exclude
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.errors import Diverged
from trimtab.model.problem import Problem

_ROUNDS = 80
_WANDERING = 5  # faults in one suspect
_ITERATIONS = 3
_FIRST_FEW = 3  # faults, each of which is checked by a nonlinear model's own likelihood
_BRIEF_SHARE = 0.25  # of the noise's share of the false-alarm rate, where brief faults are sought
_SUGGESTIVE = 0.3  # the p-value of a window's mean below which a brief fault is sought there
_PLAIN = 3.0  # times a threshold: a statistic that is beyond doubt. That far below, it is a hint.
_MOST_MINOR = 10  # faults within tolerance that are fitted; then only larger ones are sought


@dataclass(frozen=True)
class Plan:
    """How a search goes.

    With `separate`, faults that come again are each a finding, and weak, brief ones are
    sought too. One that `gives_up` stops where it would exclude a suspect, or past a `crowd` of
    faults. `thresholds` are a longer log's. The `known` faults are fitted from the start.
    """

    separate: bool = False
    gives_up: bool = False
    crowd: int = 8
    thresholds: Thresholds | None = None
    known: tuple[Hypothesis, ...] = ()


_TOGETHER = Plan()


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
    """Runs on construction. It is `settled` if nothing significant was left unexplained, and
    `crowded` if it gave up."""

    def __init__(
        self,
        problem: Problem,
        false_alarm: float,
        given: Sequence[Inflation],
        plan: Plan = _TOGETHER,
    ) -> None:
        self.plan, self.crowded = plan, False
        # Small gains of a linear fit say little about a nonlinear model.
        self._polishes = plan.separate and problem.rebuild is None
        self._problem, self._false_alarm, self._given = problem, false_alarm, given
        self.start = Innovations(reduce(inflated, given, problem))
        thresholds = plan.thresholds or Thresholds(self.start, false_alarm)
        self.fit = revised(Regression(self.start, thresholds, plan.known))
        self.noises: list[variance.AddedNoise] = []
        self.wanders: dict[int, Wandering] = {}
        self._allowed = np.ones(len(problem.time), dtype=bool)
        self._tried: set[frozenset[Hypothesis]] = set()
        self._passed_over, self._majors_only = 0, False
        self._rounds = iter(range(_ROUNDS))
        self._run()

    def _run(self) -> None:
        self.settled = any(not self._advance() or self.crowded for _ in self._rounds)

    def finish(self) -> None:
        """Go on from where it gave up, if it did."""
        self.plan = replace(self.plan, gives_up=False)
        if self.crowded:
            self.crowded = False
            if shapeless := self._without_shape():
                self._exclude(shapeless)
            self._run()

    @property
    def is_exhausted(self) -> bool:
        """Whether it stopped because the faults that it tried led nowhere."""
        return self._passed_over >= _MOST_MINOR and not self._majors_only

    @property
    def inflations(self) -> list[Inflation]:
        wandering = [one.inflation for one in self.wanders.values()]
        return [one.inflation for one in self.noises] + wandering

    def _advance(self) -> bool:
        scan = GlrScan(self.fit, self._allowed, major=self._majors_only)
        seeds = scan.seeds()
        excess = None if self._majors_only else self._excess(self.fit)
        brief = self._brief(scan, excess) if self.plan.separate and not self._majors_only else []
        quiet = not excess and not brief and not any(map(scan.is_alarm, seeds))
        if quiet and not (brief := self._hidden(scan, seeds)):
            return self.plan.separate and self._add_stuck()
        best = scan.best(seeds, brief)
        if best is None:
            return self._add_noise(last_resort=True)
        h = centred(self.fit, best.hypothesis) if self._polishes else best.hypothesis
        trial = self.fit.changed(added=[h])
        minor = [one for one in trial.hypotheses if not is_major(trial, [one])]
        surplus = h in minor and len(minor) + len(self.noises) > _MOST_MINOR
        if surplus or frozenset(trial.hypotheses) in self._tried:
            largest = max(seeds, key=scan.penalised).hypothesis
            for edge in (h.first, h.stop, largest.first):
                self._allowed[max(edge - NEAR, 0) : edge + NEAR] = False
            self._passed_over += 1
            self._majors_only |= surplus
            return self._passed_over < _MOST_MINOR
        self._add(h, trial)
        count = len(self.fit.hypotheses) - len(minor) + 2 * len(self.noises)
        self.crowded |= self.plan.gives_up and count > self.plan.crowd
        return True

    def _add(self, h: Hypothesis, trial: Regression) -> None:
        self._tried.add(frozenset(trial.hypotheses))
        fit = revised(trial, h)
        if rival := self._rival(h, fit):
            fit = rival
        elif refuted(self.fit, fit):
            self._problem = bounded(self._problem, self.fit, fit)
            self._refilter()
            return
        before, self.fit = self.fit.hypotheses, fit
        scaled = any(one.shape == "scale" for one in fit.hypotheses)
        for _ in range(3 if scaled else self._problem.rebuild is not None):
            self._refilter()
        if self._polishes:
            self.fit = simplified(self.fit)
        elif self.plan.separate:
            self._iterate(before)
        shapeless = self._without_shape()
        if (shapeless or len(self.fit.hypotheses) % _WANDERING == 0) and self._add_noise():
            return
        if shapeless and self.plan.gives_up:
            self.crowded = True
        elif shapeless:
            self._exclude(shapeless)

    def _add_stuck(self) -> bool:
        trial = stuck_alarm(self.fit)
        if trial is None or frozenset(trial.hypotheses) in self._tried:
            return False
        self._add(trial.hypotheses[-1], trial)
        return True

    def _iterate(self, before: Sequence[Hypothesis]) -> None:
        """Seek the newest fault again about the better linearisation that it has given."""
        for _ in range(_ITERATIONS if len(self._tried) <= _FIRST_FEW else 0):
            new = tuple(h for h in self.fit.hypotheses if h not in before)
            again = sought_again(self.fit, new) if len(new) == 1 else self.fit
            if again is self.fit or merit(again) <= merit(self.fit):
                return
            self.fit = again
            self._refilter()

    def _rival(self, h: Hypothesis, fit: Regression) -> Regression | None:
        """For a nonlinear model, a likelier fit than this one, with another fault in place of h."""
        if self._problem.rebuild is None or not self.plan.separate:
            return None
        if len(self._tried) > _FIRST_FEW or not self._excess(fit):
            return None
        sensors, slack = self.fit.problem.y.shape[1], slack_of(self.fit)
        tries = [(self.fit, [b for b in range(sensors) if b != h.suspect])]
        # A fault in an input or a term carries the true state away from the extended filter's,
        # where it has the wrong signature. It is sought about one that keeps to its sensors.
        with suppress(Diverged):
            if slack.any():
                loose = self._filtered(relinearised(self._problem, self.fit, slack))
                tries.append((self.fit.over(loose), (sensors + np.flatnonzero(slack)).tolist()))
        rivals = []
        for start, suspects in tries:
            scan = GlrScan(start, self._allowed)
            seeds = [one for one in scan.seeds(suspects) if one.hypothesis.shape != "scale"]
            if best := scan.best(seeds):
                rivals.append(revised(start.changed(added=[best.hypothesis]), best.hypothesis))
        sound = [one for one in rivals if not refuted(self.fit, one) and self._stands(one)]
        likeliest = max([fit, self.fit, *sound], key=merit) if sound else fit
        return likeliest if likeliest in sound else None

    def _stands(self, fit: Regression) -> bool:
        """Whether a further fault is still significant about the linearisation that it gives."""
        try:
            again = revised(fit.over(self._filtered(relinearised(self._problem, fit))))
        except Diverged:
            return False
        return any(h not in self.fit.hypotheses for h in again.hypotheses)

    def _without_shape(self) -> list[Hypothesis]:
        """The faults of a suspect that has too many, with the minor ones that lie among them."""
        for b, hypotheses in self.fit.by_suspect.items():
            major = [h for h in hypotheses if is_major(self.fit, [h])]
            if major:
                first, stop = min(h.first for h in major), max(h.stop for h in major)
                among = [h for h in hypotheses if first - 2 * NEAR <= h.first < stop]
                new = [h for h in among if h not in self.plan.known]
                if len(new) >= _WANDERING and len(major) > 1:
                    return among
                if b in self.wanders and (further := self.wanders[b].continued_by(major)):
                    return further
        return []

    def _refilter(self) -> None:
        """Run the filter again, with the present inflations and with better predictions."""
        self._problem = relinearised(self._problem, self.fit)
        self.fit = revised(self.fit.over(self._filtered(self._problem)))

    def _filtered(self, problem: Problem) -> Innovations:
        inflations = [*self._given, *self.inflations, *scaled_noise(problem, self.fit)]
        predicted = Innovations(without_faults(self.fit)).predicted
        return Innovations(reduce(inflated, inflations, problem), predicted)

    def _excess(self, fit: Regression) -> variance.Excess | None:
        share = FALSE_ALARM_SHARES["noise"] * (1 - _BRIEF_SHARE * self.plan.separate)
        return variance.worst_excess(fit, self._false_alarm * share)

    def _brief(self, scan: GlrScan, excess: variance.Excess | None) -> list[Candidate]:
        """Sensors' faults that are too small for a spike, and that a lasting step would dilute."""
        found = [
            one
            for hint in (excess, variance.worst_shift(self.fit, _SUGGESTIVE))
            if hint and self._allowed[hint.first]
            for one in scan.with_ends(
                Hypothesis(hint.sensor, "bias", hint.first, self.start.samples)
            )
        ]
        chance = self._false_alarm * FALSE_ALARM_SHARES["noise"] * _BRIEF_SHARE
        level = interval_level(int(self.start.present.sum()), chance)
        suspects = self.fit.suspects
        return [one for one in found if one.glr > level * suspects[one.hypothesis.suspect].caution]

    def _hidden(self, scan: GlrScan, seeds: list[Candidate]) -> list[Candidate]:
        """A gross, brief bias in a measured input whose model is generous on purpose. It leaves
        no excess, and is only a hint of a lasting fault."""
        fit = self.fit
        generous = {
            b for b, one in enumerate(fit.suspects) if one.is_measured_input and one.patience
        }
        own = (one for one in seeds if one.hypothesis.suspect in generous)
        hint = max(own, key=scan.penalised, default=None)
        if hint is None or _PLAIN * hint.glr < (level := fit.thresholds.levels["bias"]):
            return []
        time, patience = fit.problem.time, fit.suspects[hint.hypothesis.suspect].patience
        return [
            one
            for one in scan.with_ends(hint.hypothesis)
            if one.glr > _PLAIN * level
            and one.hypothesis.shape == "bias"
            and time[one.hypothesis.stop - 1] - time[one.hypothesis.first] >= patience
        ]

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
