"""Explaining a log's innovations by as few faults as will do.

The best fault is added, those found so far are reconsidered, and so on until no test is failed.
A suspect that needs fault after fault is wandering, and is set aside for that stretch instead.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from trimtab.detection.batch.edits import Distrust, distrusted, scaled_noise, without_faults
from trimtab.detection.batch.fit import Fit
from trimtab.detection.batch.glr import Scan
from trimtab.detection.batch.innovations import Guess, Innovations
from trimtab.detection.batch.nonlinear import bounded, refuted, relinearised
from trimtab.detection.batch.revise import revised
from trimtab.detection.batch.thresholds import Thresholds
from trimtab.detection.batch.variance import (
    Excess,
    Noise,
    explain,
    imitations,
    looks_healthy,
    worst_excess,
)
from trimtab.detection.batch.wander import NEAR, Wander, set_aside
from trimtab.detection.significance import FALSE_ALARM_SHARES
from trimtab.model.problem import Problem

_ROUNDS = 80
_WANDERING = 5  # faults in one suspect
_MOST_MINOR = 10  # faults within tolerance that are fitted; then only larger ones are sought


def is_major(fit: Fit, guesses: Sequence[Guess]) -> bool:
    """Whether some guesses in one suspect are, together, clearly past its tolerance."""
    problem = fit.innovations.problem
    suspect = problem.suspects[guesses[0].suspect]
    if suspect.tolerance == 0:
        return True
    peak, sigma = fit.peak(guesses)
    area = float(np.abs(fit.course(guesses)[:-1]) @ np.diff(problem.time))
    return (
        abs(peak) - suspect.margin * sigma > suspect.tolerance
        and area >= suspect.tolerance * suspect.patience
    )


class Search:
    """Runs on construction. It is `settled` if nothing significant was left unexplained."""

    def __init__(self, problem: Problem, false_alarm: float, given: Sequence[Distrust]) -> None:
        self._problem, self._false_alarm, self._given = problem, false_alarm, given
        self.start = Innovations(reduce(distrusted, given, problem))
        self.fit = Fit(self.start)
        self.thresholds = Thresholds(self.start, false_alarm)
        self.noises: list[Noise] = []
        self.wanders: dict[int, Wander] = {}
        self._allowed = np.ones(len(problem.time), dtype=bool)
        self._tried: set[frozenset[Guess]] = set()
        self._passed_over, self._sated = 0, False
        self.settled = any(not self._advance() for _ in range(_ROUNDS))

    @property
    def distrusts(self) -> list[Distrust]:
        wandering = [one.distrust for one in self.wanders.values()]
        return [one.distrust for one in self.noises] + wandering

    def _advance(self) -> bool:
        scan = Scan(self.fit, self.thresholds, self._allowed, major=self._sated)
        seeds = scan.seeds()
        excess = not self._sated and self._excess(self.fit)
        if not excess and not any(map(scan.is_alarm, seeds)):
            return False
        best = scan.best(seeds)
        if best is None:
            return self._add_noise(last_resort=True)
        trial = self.fit.changed(added=[best.guess])
        minor = [one for one in trial.guesses if not is_major(trial, [one])]
        surplus = best.guess in minor and len(minor) + len(self.noises) > _MOST_MINOR
        if surplus or frozenset(trial.guesses) in self._tried:
            loudest = max(seeds, key=scan.worth).guess
            for edge in (best.guess.first, best.guess.stop, loudest.first):
                self._allowed[max(edge - NEAR, 0) : edge + NEAR] = False
            self._passed_over += 1
            self._sated |= surplus
            return self._passed_over < _MOST_MINOR
        self._add(best.guess, trial)
        return True

    def _add(self, guess: Guess, trial: Fit) -> None:
        self._tried.add(frozenset(trial.guesses))
        fit = revised(trial, self.thresholds, guess)
        if refuted(self.fit, fit):
            self._problem = bounded(self._problem, self.fit, fit)
            self._refilter()
            return
        self.fit = fit
        scaled = any(one.shape == "scale" for one in fit.guesses)
        for _ in range(3 if scaled else self._problem.rebuild is not None):
            self._refilter()
        unruly = self._unruly()
        if (unruly or len(self.fit.guesses) % _WANDERING == 0) and self._add_noise():
            return
        if unruly:
            self._set_aside(unruly)

    def _unruly(self) -> list[Guess]:
        """The faults of a suspect that has too many, with the minor ones that lie among them."""
        for b in sorted({guess.suspect for guess in self.fit.guesses}):
            guesses = [guess for guess in self.fit.guesses if guess.suspect == b]
            major = [guess for guess in guesses if is_major(self.fit, [guess])]
            if major:
                first, stop = min(g.first for g in major), max(g.stop for g in major)
                among = [g for g in guesses if first - 2 * NEAR <= g.first < stop]
                if len(among) >= _WANDERING and len(major) > 1:
                    return among
                if b in self.wanders and (further := self.wanders[b].continued_by(major)):
                    return further
        return []

    def _refilter(self) -> None:
        """Run the filter again, with what is now distrusted and with better predictions."""
        self._problem = relinearised(self._problem, self.fit)
        distrusts = [*self._given, *self.distrusts, *scaled_noise(self._problem, self.fit)]
        problem = reduce(distrusted, distrusts, self._problem)
        innovations = Innovations(problem, Innovations(without_faults(self.fit)).predicted)
        self.fit = revised(Fit(innovations, self.fit.guesses), self.thresholds)

    def _excess(self, fit: Fit) -> Excess | None:
        return worst_excess(fit, self._false_alarm * FALSE_ALARM_SHARES["noise"])

    def _add_noise(self, *, last_resort: bool = False) -> bool:
        """Put an excess down to noise, if that leaves the innovations as they should be."""
        rough = self._noise_in(self.fit)
        if rough is None:
            return False
        bare = self.fit.changed(imitations(self.fit, rough, self.thresholds.levels["bias"]))
        for fit, noise in (
            (bare, self._noise_in(bare) if bare.guesses != self.fit.guesses else None),
            (self.fit, rough),
        ):
            if noise is not None:
                quieter = Innovations(distrusted(fit.innovations.problem, noise.distrust))
                result = revised(Fit(quieter, fit.guesses), self.thresholds)
                if looks_healthy(result, noise) or (last_resort and noise is rough):
                    self.noises.append(noise)
                    self.fit = result
                    return True
        return False

    def _noise_in(self, fit: Fit) -> Noise | None:
        excess = self._excess(fit)
        return explain(fit, excess) if excess else None

    def _set_aside(self, guesses: list[Guess]) -> None:
        b = guesses[0].suspect
        self.wanders[b] = wander = set_aside(
            self.fit, self.thresholds, guesses, self.wanders.get(b)
        )
        self.noises = [
            one
            for one in self.noises
            if one.distrust.suspect != b or not wander.distrust.where[one.distrust.where].all()
        ]
        self.fit = self.fit.changed(guesses, wander.remainder())
        self._refilter()
