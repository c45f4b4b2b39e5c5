"""Fault isolation in the monitor: stepwise regression over the bank of hypotheses.

The objective is the sum of the accepted faults' GLR statistics, less their penalties. Each review
makes the move that raises it most, until none does: accept a hypothesis, reject a fault state,
exchange one for a hypothesis, or end a suspect's fault. `batch.search` does the same for a log.

Efroymson (1960), Multiple regression analysis.
"""

from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Flags, Floats, Ints
from trimtab.detection.findings import SPIKE_SAMPLES, stuck_value
from trimtab.detection.significance import AMBIGUITY_MARGIN, END_SHARE, MODEL_ERROR, ambiguity_level
from trimtab.detection.window import workspace as at
from trimtab.detection.window.detector import Detector
from trimtab.detection.window.ranking import Ranking
from trimtab.detection.window.spec import MOST_EACH
from trimtab.model.faults import BIAS, DRIFT, SCALE

# A source is named once it leads by so much χ², or once its fault has aged by a factor. The first
# of each pair is for a sensor, since every error that is still growing begins like a step in one.
_CLEAR_LEAD, _AGEING = (2 * AMBIGUITY_MARGIN, 4.0), (2.0, 1.25)
_YOUNGEST = 15  # samples: the least age to which that factor is applied
_HYSTERESIS = 2.0  # χ² by which another source or shape must explain a fault better, to take over
_SETTLED = 200  # samples after which a suspect's fault states are merged
_MOST_MOVES = 12  # in one review
# The spare columns: one for each shape, the accepted hypothesis, and a stuck actuator's two
_ACCEPTED, _STUCK = 3, 4


@dataclass
class TrackedFault:
    """An error in one suspect, from `start` until `end`, in seconds.

    `first`, `latest` and `last` count the suspect's samples: at the start, at the latest of its
    `changes`, and at the end. `alternatives` are the suspects that would explain it nearly as well.
    """

    start: float
    first: int
    latest: int
    opened: float  # when it was detected
    age: float | None = None  # s that it had then, by the earliest likely onset
    lead: float = 0.0  # in χ², over the best other source
    statistic: float = 0.0
    changes: int = 1
    alternatives: tuple[int, ...] = ()
    end: float | None = None
    last: int = 0
    final_size: tuple[float, float] = (0.0, 0.0)  # with its standard deviation, once it has ended

    @property
    def is_spike(self) -> bool:
        return self.end is not None and self.last - self.first <= SPIKE_SAMPLES


class Changes(NamedTuple):
    """By suspect: the faults that have `ended`, and for a wrong one the suspect now blamed."""

    ended: dict[int, TrackedFault]
    reassigned: dict[int, int]


class _Move(NamedTuple):
    improvement: float
    make: Callable[[], None]


class Isolator:
    """Decides a detector's `faults`, which are by suspect."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._w, self._bank = detector, detector.w, detector.w.bank
        self.faults: dict[int, TrackedFault] = {}
        self._changes, self._newest = Changes({}, {}), -1
        self._ranking, self._cautions = Ranking(detector), self._w.suspects["caution"].copy()

    def review(self, flagged: Collection[int]) -> Changes:
        """Make the moves that the data call for, and set when the next review is due.

        The `flagged` suspects have failed the signal test or the variance test.
        """
        self._ranking.flagged = list(flagged)
        for _ in range(_MOST_MOVES if self._detector.testing else 0):
            move = max(self._moves(), key=lambda one: one.improvement, default=None)
            if move is None or move.improvement <= 0:
                break
            move.make()
            self._detector.refresh()
        self._merge_settled()
        for b, fault in self.faults.items():
            self._note_rivals(b, fault)
        self._schedule()
        changes, self._changes = self._changes, Changes({}, {})
        return changes

    def withdraw(self, b: int, cause: int) -> None:
        """Give up suspect b's fault, which came from the bad samples of the suspect `cause`."""
        self._detector.discard(self._detector.states_of(b))
        self._detector.refresh()
        del self.faults[b]
        self._changes.reassigned[b] = cause

    def is_confirmed(self, b: int) -> bool:
        """One sample cannot tell a step from a spike, nor two a step from noise."""
        fault, count = self.faults[b], self._w.suspects[b].onsets
        deep = self._detector.spec.depths[b] > 0
        waited = self._detector.time - fault.opened >= (_AGEING[deep] - 1) * (fault.age or 0.0)
        lasted = count - fault.latest >= 2 or count - fault.first > SPIKE_SAMPLES + 1
        return bool(lasted and (fault.lead > _CLEAR_LEAD[deep] or waited))

    def _moves(self) -> Iterator[_Move]:
        detector, ranking, owner = self._detector, self._ranking, self._detector.owner
        statistics, penalties = ranking.instead_of()[0], ranking.penalties()
        penalised, threshold = statistics - penalties, float(detector.now.threshold)
        passed = statistics > threshold * self._cautions[owner] + detector.margins
        if passed.any() and detector.size < len(self._w.x) - 1:
            j = int(np.argmax(penalised + ranking.credits()[owner]))
            best = (penalised + ranking.depth_penalties[owner]).max()
            yield _Move(best - threshold, partial(self._accept, j))
        for c in range(detector.first_fault, detector.size):
            state, place = self._w.faults[c], np.array([c])
            b, credits = int(state.suspect), ranking.credits(place)
            rivals, own = ranking.instead_of(place)
            yield _Move(AMBIGUITY_MARGIN * self._cautions[b] - own, partial(self._reject, c))
            held = own - ranking.penalty_of(c) + credits[b]
            only_onset = (owner == b) & (self._bank[at.STEP + state.shape - BIAS] > 0)
            margins = np.where(only_onset, 0.1 + 1e-6 * own, _HYSTERESIS + MODEL_ERROR * own)
            improvements = rivals - penalties + credits[owner] - margins - held
            j = int(np.argmax(improvements))
            yield _Move(improvements[j], partial(self._exchange, place, j))
        for b in self.faults:
            # An autopilot's sensors have errors of no simple shape, which are followed in steps.
            if detector.spec.raw:
                yield from self._simplifications(b, penalties)
            scaled = self._w.faults["shape"][detector.states_of(b)] == SCALE
            for by_scale in np.unique(scaled).tolist():
                yield from self._endings(b, threshold * self._cautions[b], by_scale)

    def _simplifications(self, b: int, penalties: Floats) -> Iterator[_Move]:
        """One hypothesis, or a stuck actuator, in the place of all suspect b's fault states.

        An error that follows a command can be traced for a while by steps and ramps, and no
        exchange of just one of those is then an improvement.
        """
        detector, ranking, owner = self._detector, self._ranking, self._detector.owner
        places, suspects = detector.states_of(b), detector.suspects
        actuators = [a for a in {b, *self.faults[b].alternatives} if suspects[a].is_command]
        if len(places) == 1 and not actuators:
            return
        (rivals, own), credits = ranking.instead_of(places), ranking.credits(places)
        price = sum(map(ranking.penalty_of, places)) + AMBIGUITY_MARGIN * (len(places) - 1)
        # Steps and ramps leave no more than a threshold unexplained, however large the fault is.
        # So the margin for the model's error is asked only of a suspect that is sound so far.
        sound = ~np.isin(range(len(suspects)), list(self.faults))
        held = own - price + credits[b] + _HYSTERESIS + MODEL_ERROR * own * sound - credits
        improvements = rivals - penalties - held[owner]
        j = int(np.argmax(improvements))
        yield _Move(improvements[j], partial(self._exchange, places, j))
        for a in actuators:
            if stuck := ranking.stuck_instead_of(places, a):
                statistic, pair = stuck
                price = penalties[list(pair)].sum() + AMBIGUITY_MARGIN
                yield _Move(statistic - price - held[a], partial(self._exchange, places, *pair))

    def _endings(self, b: int, threshold: float, by_scale: bool) -> Iterator[_Move]:
        """The best onset from which suspect b has no error at all.

        The error is undone by a change of scale, or else by a step. Over the few samples that this
        takes to show, a step undoes an error of scale as well.
        """
        w, bank, places = self._w, self._bank, self._detector.states_of(b)
        states, columns = w.faults[places], np.arange(w.suspects[b].first, w.suspects[b].stop)
        columns = columns[bank[at.GAIN if by_scale else at.STEP, columns] > 0]
        columns = columns[bank[at.ONSET, columns] > states["onset"].max()]
        if self._detector.spec.raw and DRIFT in states["shape"] and not by_scale:
            # A step leaves the ramp running, so it ends only a fault that is mostly over by then.
            middle = (self.faults[b].start + self._detector.time) / 2
            columns = columns[bank[at.ONSET, columns] > middle]
        if not len(columns):
            return
        ages = bank[at.ONSET, columns, None] - states["onset"]
        weights = np.where(states["shape"] == DRIFT, ages, states["profile"])
        if by_scale:
            weights[:] = states["shape"] == SCALE
        variance = ((weights @ w.P[places[:, None], places]) * weights).sum(axis=1)
        sigma = np.sqrt(np.maximum(variance, np.finfo(float).tiny))
        white = -(weights @ w.x[places]) / sigma
        g = ((weights * w.error[places[:, None], columns].T).sum(axis=1) + 1) / sigma
        score, information = (
            bank[at.SCORE, columns] + g * white,
            bank[at.INFORMATION, columns] + g**2,
        )
        statistics = score**2 / np.where(information > 0, information, np.inf) - white**2
        # A spike is as likely as a step, until a further sample has confirmed the step.
        early = bank[at.ONSET_COUNT, columns] - self.faults[b].first < 2
        improvements = statistics - np.where(early, AMBIGUITY_MARGIN / 2, END_SHARE * threshold)
        improvements[bank[at.INFORMATION, columns] <= 0] = -np.inf
        k = int(np.argmax(improvements))
        yield _Move(improvements[k], partial(self._end, int(columns[k]), weights[k]))

    def _hypothesis(self, j: int) -> tuple[int, float, int]:
        """Its suspect, and its onset in seconds and in that suspect's samples."""
        onset, count = self._bank[at.ONSET, j], self._bank[at.ONSET_COUNT, j]
        return int(self._detector.owner[j]), float(onset), int(count)

    def _accept(self, j: int) -> None:
        detector, (b, onset, count) = self._detector, self._hypothesis(j)
        self._newest = b
        if detector.spec.raw and j == self._w.suspects[b].stop - 1:
            # A pulse: correct the estimate for the input's one wrong sample, and keep no state.
            place, end = np.array([detector.accept(j)]), onset + float(self._w.signals[b].interval)
            fault = self._changes.ended[b] = TrackedFault(onset, count, count, onset, end=end)
            fault.last, fault.final_size = count, detector.total(place, np.ones(1))
            detector.remove(place)
            return
        if len(detector.states_of(b)) >= MOST_EACH:
            detector.merge(detector.states_of(b))
        detector.keep(j, _ACCEPTED)
        detector.accept(j)
        new = TrackedFault(onset, count, count, detector.time, changes=0)
        fault = self.faults.setdefault(b, new)
        fault.start, fault.first = min(fault.start, onset), min(fault.first, count)
        fault.latest, fault.changes = max(fault.latest, count), fault.changes + 1

    def _reject(self, c: int) -> None:
        detector, b = self._detector, int(self._w.faults[c].suspect)
        detector.measure_zero(np.array([c]), np.ones(1))
        detector.remove(np.array([c]))
        self.faults[b].changes = max(self.faults[b].changes - 1, 1)
        if not len(detector.states_of(b)):
            del self.faults[b]
            self._changes.reassigned[b] = self._newest

    def _exchange(self, places: Ints, *hypotheses: int) -> None:
        """The old states go first, since they may be too like the new to be estimated with them."""
        b, reassigned = int(self._w.faults[places[0]].suspect), self._changes.reassigned
        self._newest = int(self._detector.owner[hypotheses[0]])
        opened, age = self.faults[b].opened, self.faults[b].age
        for c in places[::-1]:
            self._reject(c)
        for j in hypotheses:
            self._accept(j)
        if fault := self.faults.get(self._newest):
            fault.opened, fault.age = min(fault.opened, opened), age
        reassigned.pop(self._newest, None)
        for earlier, later in reassigned.items():
            reassigned[earlier] = self._newest if later == b else later

    def _end(self, j: int, weights: Floats) -> None:
        detector, (b, onset, count) = self._detector, self._hypothesis(j)
        fault, places = self.faults.pop(b), detector.states_of(b)
        both = np.append(places, detector.accept(j))
        detector.measure_zero(both, np.append(weights, 1.0))
        fault.end, fault.last, fault.final_size = onset, count, detector.total(places, weights)
        detector.remove(both)
        self._changes.ended[b] = fault

    def _merge_settled(self) -> None:
        for b, fault in self.faults.items():
            places = self._detector.states_of(b)
            old = self._w.suspects[b].onsets - fault.latest > _SETTLED
            if old and len(set(self._w.faults["shape"][places])) < len(places):
                self._detector.merge(places)
        self._detector.refresh()

    def _note_rivals(self, b: int, fault: TrackedFault) -> None:
        """Compare a fault with its rivals, and keep the newest one's best rivals in the bank."""
        detector, ranking, w = self._detector, self._ranking, self._w
        places = detector.states_of(b)
        c = int(places[np.argmax(w.x[places] ** 2 / (w.P[places, places] + 1e-300))])
        rivals, own = ranking.instead_of(np.array([c]))
        best = np.maximum.reduceat(rivals, w.suspects["first"])
        close = best > max(ambiguity_level(own), own / 2)
        close |= self._twins(b)
        fault.statistic = max(own, fault.statistic if len(places) > 1 else 0.0)
        fault.alternatives = tuple(a for a in np.argsort(-best).tolist() if close[a])
        others = (rivals - ranking.penalties()) * ~ranking.same_source(b)[detector.owner]
        fault.lead = own - ranking.penalty_of(c) - others.max()
        if fault.age is None:
            earliest = min(fault.start, self._bank[at.ONSET, np.argmax(others)])
            fault.age = max(fault.opened - earliest, _YOUNGEST * detector.now.interval)
        for a in np.flatnonzero(best > own / 2).tolist() if b == self._newest else ():
            columns = slice(w.suspects[a].first, w.suspects[a].stop)
            by_shape = self._bank[at.STEP : at.GAIN + 1, columns] * rivals[columns]
            for k in np.flatnonzero(by_shape.max(axis=1) > own / 2).tolist():
                detector.keep(columns.start + int(np.argmax(by_shape[k])), k)
        for a in {b, *fault.alternatives}:
            if detector.suspects[a].is_command:
                self._keep_stuck(a, places)

    def _twins(self, b: int) -> Flags:
        """The other suspects (S,) that act as b does, and so could have its fault.

        Only a pure error of scale, or being stuck, can tell them apart: by their commands.
        """
        detector, w, places = self._detector, self._w, self._detector.states_of(b)
        twins = np.array(detector.spec.twins or range(len(w.suspects)))
        alike: Flags = (twins == twins[b]) & ~w.suspects["trusted"]
        alike[b] = False
        scaled = places[w.faults["shape"][places] == SCALE]
        if not (alike.any() and len(scaled)):
            return alike
        if len(places) == 1 or stuck_value(*detector.scale_and_offset(b)):
            rivals, own = self._ranking.instead_of(scaled)
            best = np.maximum.reduceat(rivals, w.suspects["first"])
            alike &= own - best < max(own / 2, detector.now.threshold)
        return alike

    def _keep_stuck(self, b: int, places: Ints) -> None:
        if stuck := self._ranking.stuck_instead_of(places, b):
            for place, j in enumerate(stuck[1], _STUCK):
                self._detector.keep(j, place)

    def _schedule(self) -> None:
        """Set the margins that call the next review, and a count at which it comes regardless."""
        owner, now, suspects = self._detector.owner, self._detector.now, self._w.suspects
        thresholds = now.threshold * self._cautions[owner]
        ending = (1 - END_SHARE) * thresholds * np.isin(owner, list(self.faults))
        noisy = now.threshold * (suspects["noisy"][owner] > 0)
        self._bank[at.MARGIN] = self._detector.margins - ending + noisy
        ages = [suspects[b].onsets - fault.latest for b, fault in self.faults.items()]
        now.review_due = now.samples + (min(1 + min(ages) // 16, _SETTLED) if ages else 2**60)
