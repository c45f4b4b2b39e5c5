"""Deciding which guesses to take on, to exchange for better ones, and to let go."""

import math
from collections.abc import Callable, Collection, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.significance import AMBIGUITY_MARGIN
from trimtab.detection.window import workspace as at
from trimtab.detection.window.detector import Detector
from trimtab.detection.window.merits import Merits
from trimtab.detection.window.spec import MOST_EACH

_END = 0.75  # of the threshold: an end is looked for at every sample, much as an onset is
# A source is named by its lead in χ², or else when its fault has aged by a factor. A sensor waits
# longer, since every error that is still growing begins like a step in it.
_CLEAR, _PATIENCE = (2 * AMBIGUITY_MARGIN, 4.0), (2.0, 1.25)
_YOUNGEST = 15  # samples: the least age that patience is reckoned from
_LOYALTY = 2.0  # χ² by which another source or shape must explain a fault better, to take over
_ALIKE_SHARE = 0.004  # of the statistic, for what no model gets right about a large fault
_SPIKE = 3  # samples
_SETTLED = 200  # samples after which a suspect's parts are merged
_MOVES = 12  # in one sample
_INCUMBENT = 3  # the spare column for the guess that was taken on; the others go by shape


@dataclass
class Trouble:
    """An error in one suspect, from `start` until `end`.

    `first`, `latest` and `last` count the suspect's samples: at the start, at the latest of its
    `changes`, and at the end. `statistic` is the χ² that it explains.
    """

    start: float
    first: int
    latest: int
    opened: float  # when it was found
    age: float | None = None  # that it had then, by the earliest account
    lead: float = 0.0  # in χ², over the best other source
    statistic: float = 0.0
    changes: int = 1
    alternatives: tuple[int, ...] = ()
    end: float | None = None
    last: int = 0
    was: tuple[float, float] = (0.0, 0.0)  # its size and deviation, where it has ended

    @property
    def is_spike(self) -> bool:
        return self.end is not None and self.last - self.first <= _SPIKE


@dataclass
class Outcome:
    """The troubles that have ended, and for those that were a mistake the suspect that is heir."""

    ended: dict[int, Trouble] = field(default_factory=dict)
    heirs: dict[int, int] = field(default_factory=dict)


class _Move(NamedTuple):
    worth: float
    make: Callable[[], None]


class Search:
    """Holds the `troubles` of a tracker's suspects."""

    def __init__(self, detector: Detector) -> None:
        self._detector, self._w, self._bank = detector, detector.w, detector.w.bank
        self.troubles: dict[int, Trouble] = {}
        self._outcome, self._newest = Outcome(), -1
        self._merits, self._cautions = Merits(detector), self._w.suspects["caution"].copy()

    def review(self, doubted: Collection[int]) -> Outcome:
        """Make the moves that the data call for, and say when to be asked again.

        The `doubted` suspects show symptoms of their own.
        """
        detector, self._merits.doubted = self._detector, list(doubted)
        for _ in range(_MOVES if detector.testing else 0):
            move = max(self._moves(), key=lambda one: one.worth, default=None)
            if move is None or move.worth <= 0:
                break
            move.make()
            detector.refresh()
        self._tidy()
        self._study()
        outcome, self._outcome = self._outcome, Outcome()
        return outcome

    def withdraw(self, b: int, heir: int) -> None:
        """Give up a trouble that was a sign of something else."""
        self._detector.disown(self._detector.parts_of(b))
        self._detector.refresh()
        del self.troubles[b]
        self._outcome.heirs[b] = heir

    def is_confirmed(self, b: int) -> bool:
        """One sample cannot tell a step from a spike, nor two a step from noise."""
        trouble, ticks = self.troubles[b], self._w.suspects[b]["ticks"]
        deep = self._detector.spec.depths[b] > 0
        since = self._detector.time - trouble.opened
        waited = since >= (_PATIENCE[deep] - 1) * (trouble.age or 0.0)
        borne_out = ticks - trouble.latest >= 2 or ticks - trouble.first > _SPIKE + 1
        return bool(borne_out and (trouble.lead > _CLEAR[deep] or waited))

    def _moves(self) -> Iterator[_Move]:
        detector, threshold = self._detector, float(self._detector.clock["threshold"])
        gains, costs = self._merits.gains(), self._merits.costs()
        merits = gains - costs
        passed = gains > threshold * self._cautions[detector.owner] + detector.bars
        if passed.any() and detector.size < len(self._w.x) - 1:
            j = int(np.argmax(merits + self._merits.known()[detector.owner]))
            yield _Move(
                (merits + self._merits.remote[detector.owner]).max() - threshold,
                partial(self._open, j),
            )
        for c in range(detector.own, detector.size):
            part, (rivals, own) = self._w.parts[c], self._merits.instead_of(c)
            b = int(part["suspect"])
            yield _Move(AMBIGUITY_MARGIN * self._cautions[b] - own, partial(self._dismiss, c))
            known = self._merits.known(c)
            held = own - self._merits.cost_of(c) + known[b]
            kin = (detector.owner == b) & (self._bank[at.STEP + part["shape"]] > 0)
            margins = np.where(kin, 0.1 + 1e-6 * own, _LOYALTY + _ALIKE_SHARE * own)
            worths = rivals - costs + known[detector.owner] - margins - held
            j = int(np.argmax(worths))
            yield _Move(worths[j], partial(self._exchange, c, j))
        for b in self.troubles:
            scaled = self._w.parts["shape"][detector.parts_of(b)] == at.SCALE
            for by_scale in np.unique(scaled).tolist():
                yield from self._endings(b, threshold * self._cautions[b], by_scale)

    def _endings(self, b: int, threshold: float, by_scale: bool) -> Iterator[_Move]:
        """The best onset from which suspect b has no error at all.

        The error is undone by a change of scale, or else by a step. Over the few samples that this
        takes to show, a step undoes an error of scale as well.
        """
        w, bank, places = self._w, self._bank, self._detector.parts_of(b)
        parts, suspect = w.parts[places], w.suspects[b]
        scaled = parts["shape"] == at.SCALE
        columns = np.arange(suspect["first"], suspect["stop"])
        columns = columns[bank[at.GAIN if by_scale else at.STEP, columns] > 0]
        columns = columns[bank[at.ONSET, columns] > parts["onset"].max()]
        if not len(columns):
            return
        ages = bank[at.ONSET, columns, None] - parts["onset"]
        weights = np.where(parts["shape"] == at.DRIFT, ages, parts["course"])
        if by_scale:
            weights[:] = scaled
        variance = ((weights @ w.P[places[:, None], places]) * weights).sum(axis=1)
        sigma = np.sqrt(np.maximum(variance, np.finfo(float).tiny))
        white = -(weights @ w.x[places]) / sigma
        mark = ((weights * w.error[places[:, None], columns].T).sum(axis=1) + 1) / sigma
        information = bank[at.INFORMATION, columns] + mark**2
        score = bank[at.SCORE, columns] + mark * white
        gains = score**2 / np.where(information > 0, information, np.inf) - white**2
        # A spike is as likely as a step, until a further sample has borne the step out.
        early = bank[at.TICK, columns] - self.troubles[b].first < 2
        worths = gains - np.where(early, AMBIGUITY_MARGIN / 2, _END * threshold)
        worths[bank[at.INFORMATION, columns] <= 0] = -np.inf
        k = int(np.argmax(worths))
        yield _Move(worths[k], partial(self._end, int(columns[k]), weights[k]))

    def _open(self, j: int) -> None:
        detector, b = self._detector, int(self._detector.owner[j])
        onset, tick = float(self._bank[at.ONSET, j]), int(self._bank[at.TICK, j])
        if detector.spec.raw and j == self._w.suspects[b]["stop"] - 1:
            self._spike(j)
            return
        if len(detector.parts_of(b)) >= MOST_EACH:
            detector.merge(detector.parts_of(b))
        detector.keep(j, _INCUMBENT)
        detector.adopt(j)
        self._newest = b
        now = detector.time
        trouble = self.troubles.setdefault(b, Trouble(onset, tick, tick, now, changes=0))
        trouble.start, trouble.first = min(trouble.start, onset), min(trouble.first, tick)
        trouble.latest, trouble.changes = max(trouble.latest, tick), trouble.changes + 1

    def _spike(self, j: int) -> None:
        """Take out what one wrong sample of an input has done."""
        detector, b = self._detector, int(self._detector.owner[j])
        onset, tick = float(self._bank[at.ONSET, j]), int(self._bank[at.TICK, j])
        place = np.array([detector.adopt(j)])
        end, was = onset + float(self._w.suspects[b]["gap"]), detector.total(place, np.ones(1))
        detector.remove(place)
        self._newest = b
        self._outcome.ended[b] = Trouble(onset, tick, tick, onset, end=end, last=tick, was=was)

    def _dismiss(self, c: int) -> None:
        detector, b = self._detector, int(self._w.parts[c]["suspect"])
        detector.annul(np.array([c]), np.ones(1))
        detector.remove(np.array([c]))
        trouble, left = self.troubles[b], detector.parts_of(b)
        trouble.changes = max(trouble.changes - 1, 1)
        if not len(left):
            del self.troubles[b]
            self._outcome.heirs[b] = self._newest

    def _exchange(self, c: int, j: int) -> None:
        """The part goes first, since the two may be too alike to stand side by side."""
        b = int(self._w.parts[c]["suspect"])
        self._newest = int(self._detector.owner[j])
        opened, age = self.troubles[b].opened, self.troubles[b].age
        self._dismiss(c)
        self._open(j)
        if heir := self.troubles.get(self._newest):
            heir.opened, heir.age = min(heir.opened, opened), age
        self._outcome.heirs.pop(self._newest, None)
        for earlier, later in self._outcome.heirs.items():
            self._outcome.heirs[earlier] = self._newest if later == b else later

    def _end(self, j: int, weights: Floats) -> None:
        detector, b = self._detector, int(self._detector.owner[j])
        trouble, places = self.troubles.pop(b), detector.parts_of(b)
        trouble.end, trouble.last = float(self._bank[at.ONSET, j]), int(self._bank[at.TICK, j])
        both = np.append(places, detector.adopt(j))
        detector.annul(both, np.append(weights, 1.0))
        trouble.was = detector.total(places, weights)
        detector.remove(both)
        self._outcome.ended[b] = trouble

    def _tidy(self) -> None:
        for b, trouble in self.troubles.items():
            parts = self._w.parts[places := self._detector.parts_of(b)]
            old = self._w.suspects[b]["ticks"] - trouble.latest > _SETTLED
            if old and len(set(parts["shape"])) < len(places):
                self._detector.merge(places)
        self._detector.refresh()

    def _study(self) -> None:
        """Note each trouble's rivals, keep the best of them, and set what wakes the next review."""
        detector, w, clock = self._detector, self._w, self._detector.clock
        youngest = math.inf
        for b, trouble in self.troubles.items():
            places = detector.parts_of(b)
            c = int(places[np.argmax(w.x[places] ** 2 / (w.P[places, places] + 1e-300))])
            rivals, own = self._merits.instead_of(c)
            best = np.maximum.reduceat(rivals, w.suspects["first"])
            close = best > max(own * (1 - _ALIKE_SHARE) - AMBIGUITY_MARGIN, own / 2)
            trouble.statistic = max(own, trouble.statistic if len(places) > 1 else 0.0)
            trouble.alternatives = tuple(a for a in np.argsort(-best).tolist() if close[a])
            others = (rivals - self._merits.costs()) * ~self._merits.kin(b)[detector.owner]
            trouble.lead = own - self._merits.cost_of(c) - others.max()
            if trouble.age is None:
                earliest = min(trouble.start, self._bank[at.ONSET, np.argmax(others)])
                trouble.age = max(trouble.opened - earliest, _YOUNGEST * clock["tick"])
            youngest = min(youngest, w.suspects[b]["ticks"] - trouble.latest)
            for a in np.flatnonzero(best > own / 2).tolist() if b == self._newest else ():
                columns = slice(w.suspects[a]["first"], w.suspects[a]["stop"])
                by_shape = self._bank[at.STEP : at.GAIN + 1, columns] * rivals[columns]
                for shape in np.flatnonzero(by_shape.max(axis=1) > own / 2).tolist():
                    detector.keep(columns.start + int(np.argmax(by_shape[shape])), shape)
        thresholds = clock["threshold"] * self._cautions[detector.owner]
        ending = (1 - _END) * thresholds * np.isin(detector.owner, list(self.troubles))
        noisy = clock["threshold"] * (w.suspects["noisy"][detector.owner] > 0)
        self._bank[at.BAR] = detector.bars - ending + noisy
        wait = min(1 + youngest // 16, _SETTLED) if self.troubles else 2**60
        clock["due"] = clock["samples"] + int(wait)
