"""Many faults, or a long log: the stepwise search is run on one window after another.

A search over the whole log costs a pass over it for each step, confuses the edges of one fault with
those of another, and loses digits on a short fault far from the end. So where it meets many faults,
or a brief one in a long log, a window slides along the log. Each starts from the filter's corrected
state, uses the whole log's thresholds, and is halved until it holds only a few edges.

A fault that begins and ends clear of a window's ends is *isolated*: it is taken out of the data. A
sharp step that does not return is handed to the last search, over the whole log, to be sized. That
search also finds whatever is too slow for a window. The cost is linear in the samples plus the
faults.
"""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from itertools import compress, pairwise, permutations

import numpy as np

from trimtab.detection.batch.corrections import (
    Inflation,
    Isolated,
    inflated,
    scaled_noise,
    without_faults,
    without_isolated,
)
from trimtab.detection.batch.episodes import Explanation, episodes_of, fitted, noisy
from trimtab.detection.batch.innovations import Hypothesis
from trimtab.detection.batch.merge import MOST_SPIKES
from trimtab.detection.batch.misfit import misfit, rests
from trimtab.detection.batch.regression import Regression
from trimtab.detection.batch.search import Plan, StepwiseSearch, is_major
from trimtab.detection.batch.wander import NEAR, spikes_of
from trimtab.detection.batch.windows import Restart, Windows, predicted
from trimtab.detection.findings import SPIKE_SAMPLES
from trimtab.errors import Diverged
from trimtab.model.problem import Problem

_NARROWEST = 32  # samples
_WIDEST = (2**11, 2**15, 2**19)  # samples, in successive sweeps
_FIRST_SHARE = 8  # of the widest: the first window
_NOISY_WIDTH = 256  # samples
_MOST_EDGES = 4  # in a window
_GAP = 0.6  # of a fault's length
_ALIKE = 0.1  # correlation between signatures
_MOST_STEPS = 100
_SEVERAL = 3  # faults
_SHARP = 4.0  # times its threshold: the statistic of a step that is believed from one window
_PATIENCE = 8  # tangled windows
_CREDIT = 3  # tangled windows that one fault may take


def separate(
    problem: Problem, false_alarm: float, given: Sequence[Inflation], restart: Restart
) -> Explanation:
    """Each of any number of faults, with the `given` samples left out."""
    plan = Plan(separate=True, gives_up=True)
    whole = search = StepwiseSearch(problem, false_alarm, given, plan)
    plan = replace(plan, thresholds=search.fit.thresholds)
    isolated, steps = list[Isolated](), set[Hypothesis]()
    for widest in _WIDEST:
        if not _needs_windows(search, widest):
            break
        windows = Windows(problem, restart, given, tuple(isolated))
        sweep = _Sweep(windows, search.fit, false_alarm, widest)
        isolated += sweep.isolated
        steps |= sweep.steps
        if sweep.isolated:
            search = StepwiseSearch(without_isolated(problem, isolated), false_alarm, given, plan)
        if sweep.shapeless:
            steps.clear()
        if sweep.shapeless or widest >= len(problem.time):
            break
    if 0 < len(steps) <= _MOST_STEPS and _is_tangled(search, 1):
        plan = replace(plan, known=tuple(sorted(steps, key=lambda h: (h.first, h.suspect))))
        search = StepwiseSearch(without_isolated(problem, isolated), false_alarm, given, plan)
    return _settled(whole, search, isolated)


def recurring(problem: Problem, false_alarm: float, given: Sequence[Inflation]) -> Explanation:
    """The plain search, unless it meets several faults and windows show them to be separate.

    This is for a linear model that fits only roughly, in which weak, brief faults mean nothing.
    """
    whole = StepwiseSearch(problem, false_alarm, given, Plan(gives_up=True, crowd=_SEVERAL - 1))
    if whole.crowded:
        sweep = _Sweep(Windows(problem, None, given, ()), whole.fit, false_alarm, _WIDEST[0] // 2)
        if len(sweep.isolated) >= _SEVERAL:
            plan, rest = (
                Plan(thresholds=whole.fit.thresholds),
                without_isolated(problem, sweep.isolated),
            )
            return _settled(whole, StepwiseSearch(rest, false_alarm, given, plan), sweep.isolated)
    return _settled(whole, whole, [])


def _settled(
    whole: StepwiseSearch, search: StepwiseSearch, isolated: list[Isolated]
) -> Explanation:
    """By the `search` of what the `isolated` faults leave, or failing that by the `whole` one."""
    search.finish()
    plan = search.plan
    # A few pieces of a suspect that goes on misbehaving are no separate faults.
    left = [h for h in search.fit.hypotheses if h not in plan.known and is_major(search.fit, [h])]
    among = [one for one in isolated if _is_among(one, search)]
    if isolated and (len(left) + len(among) > max(len(isolated) / 2, 2) or misfit(search)):
        whole.finish()
        return Explanation(whole)
    return Explanation(search, tuple(one for one in isolated if one not in among))


def _is_among(fault: Isolated, search: StepwiseSearch) -> bool:
    """Whether it is a piece of a stretch in which its suspect wanders, or disturbs the states."""
    return any(
        one.suspect == fault.suspect and one.where[fault.first : fault.stop].all()
        for one in search.inflations
        if np.isinf(one.variance) or search.fit.suspects[one.suspect].role != "sensor"
    )


def _needs_windows(search: StepwiseSearch, widest: int) -> bool:
    fit, samples = search.fit, search.start.samples
    for b, hypotheses in fit.by_suspect.items() if search.crowded else ():
        brief = sum(h.stop - h.first <= SPIKE_SAMPLES for h in hypotheses)
        if fit.suspects[b].role == "sensor" and 2 * brief > len(hypotheses):
            gaps = np.diff(np.flatnonzero(spikes_of(fit, b)))
            if (gaps > _NARROWEST).sum() > MOST_SPIKES:
                return False  # They are its outliers, which the search leaves out together.
    # In a window, a nonlinear model cannot check a large error against the rest of the log.
    if fit.problem.rebuild is not None:
        return search.crowded
    ends = any(h.stop < samples for h in fit.hypotheses)
    return _is_tangled(search, 1) or (ends and samples > widest)


def _is_tangled(search: StepwiseSearch, guard: int) -> bool:
    """Whether a narrower window might explain the faults from sample `guard` on more simply."""
    fit, samples = search.fit, search.start.samples
    if search.crowded or not search.settled or _edges(search, guard) > _MOST_EDGES:
        return True
    # Many faults in a state's equation can pass for noise in it.
    if samples > _NOISY_WIDTH and _has_process_noise(search):
        return True
    inside = [h for h in fit.hypotheses if h.first >= guard and is_major(fit, [h])]
    return any(
        a.suspect == b.suspect and a.first < b.first < a.stop and b.stop < samples
        for a, b in permutations(inside, 2)
    )


def _has_process_noise(search: StepwiseSearch) -> bool:
    suspects = search.fit.suspects
    return any(suspects[one.inflation.suspect].role != "sensor" for one in search.noises)


def _edges(search: StepwiseSearch, guard: int) -> int:
    """How many distinct moments from sample `guard` on are the start or the end of a fault."""
    fit = search.fit
    major = (h for h in fit.hypotheses if is_major(fit, [h]))
    spans = [(h.first, h.stop) for h in major] + [one.inflation.span for one in search.noises]
    edges = sorted(k for span in spans for k in span if guard <= k < search.start.samples)
    return int((np.diff(edges, prepend=-np.inf) > SPIKE_SAMPLES).sum())


class _Sweep:
    """Runs on construction, and leaves the `isolated` faults and the lasting `steps`.

    A narrow enough window fits anything. So each that is tangled or busy adds to a debt, which each
    fault that is settled pays off in part. Where the debt grows, the errors are `shapeless`: what
    was found since it began is dropped, and the sweep leaps, further each time, to where the fit
    over the `whole` log rests.
    """

    def __init__(
        self, windows: Windows, whole: Regression, false_alarm: float, widest: int
    ) -> None:
        thresholds, self._rests = whole.thresholds, np.flatnonzero(rests(whole))
        self._windows, self._samples, self._false_alarm = windows, windows.samples, false_alarm
        self._plan = Plan(separate=True, gives_up=True, crowd=_MOST_EDGES, thresholds=thresholds)
        self._first, self._prior = 0, windows.prior
        self.isolated: list[Isolated] = []
        self.steps: set[Hypothesis] = set()
        self.shapeless, self._debt, self._believed, self._leap = False, 0, 0, _NARROWEST
        with suppress(Diverged):  # The last search then has the rest of the log.
            self._run(min(widest, self._samples))
        # Faults in the states' equations can be fitted to any error of the model itself.
        sensors = whole.problem.y.shape[1]
        sure = [one for one in self.isolated if one.suspect < sensors or not self.shapeless]
        self.isolated = _spaced(sure)

    def _run(self, widest: int) -> None:
        width = max(widest // _FIRST_SHARE, 2 * _NARROWEST)
        while self._first < self._samples:
            search = self._search(width)
            if tangled := _is_tangled(search, guard := self._guard(search)):
                self._debt += 1
                if width > _NARROWEST:
                    width //= 2
                    continue
            elif _edges(search, guard) > 1 or _has_process_noise(search):
                self._debt += 1
            stride = width // 2 if tangled else self._take(search)
            if self._first + search.start.samples == self._samples:
                return
            self._advance(without_faults(search.fit), stride)
            if self._debt > _PATIENCE:
                self._skip()
            if not tangled and _edges(search, guard) <= 2:
                width = min(2 * width, widest)

    def _skip(self) -> None:
        del self.isolated[self._believed :]
        self.shapeless, self._debt, self._leap = True, _PATIENCE // 2, 4 * self._leap
        later = self._rests[self._rests >= self._first + self._leap]
        # A nonlinear model has no good linearisation to start from, after errors that it followed.
        if not later.size or self._windows.problem.rebuild:
            self._first = self._samples
            return
        window, given = self._window((stride := int(later[0]) - self._first) + 1)
        self._advance(reduce(inflated, given, window), stride)

    def _search(self, width: int) -> StepwiseSearch:
        share = min(width / self._samples, 1.0)
        window, given = self._window(width)
        return StepwiseSearch(window, self._false_alarm * share, given, self._plan)

    def _window(self, width: int) -> tuple[Problem, list[Inflation]]:
        return self._windows.at(slice(self._first, self._first + width), self._prior, self.isolated)

    def _guard(self, search: StepwiseSearch) -> int:
        """The samples in which a fault that began before the window may seem to begin."""
        return min(search.start.samples // 8, NEAR) if self._first else 0

    def _take(self, search: StepwiseSearch) -> int:
        """Keep what this window has settled, and return the stride to the next."""
        fit, width, guard = search.fit, search.start.samples, self._guard(search)
        is_last = self._first + width == self._samples

        def is_over(first: int, stop: int) -> bool:
            after = 1 if is_last else max(_gap(stop - first), width // 8)
            return stop + after <= width

        found = [
            one for one in _ended(search) if guard <= one.first and is_over(one.first, one.stop)
        ]
        before = self.isolated[-_MOST_EDGES:]
        self.isolated += (found := [one.moved(self._first) for one in found])
        if found and len(_spaced(before + found)) > len(_spaced(before)):
            self._repay(len(found))
        # The next window starts before any fault that it might see through.
        spans = [(h.first, h.stop) for h in fit.hypotheses]
        spans += [one.inflation.span for one in search.noises]
        starts = [first - 2 * NEAR for first, stop in spans if not is_over(first, stop)]
        stride = min([width // 2, *(k for k in starts if k > width // 8)])
        for h, statistic in zip(fit.hypotheses, fit.partial_statistics, strict=True):
            passed = max(guard, 1) <= h.first and (is_last or h.first < stride + NEAR)
            sharp = h.shape == "bias" and h.stop == width and statistic > _SHARP * fit.level(h)
            if passed and sharp and is_major(fit, [h]):
                self.steps.add(replace(h, first=self._first + h.first, stop=self._samples))
                self._repay(fit.suspects[h.suspect].role == "sensor")
        return stride

    def _repay(self, faults: int) -> None:
        self._debt = max(self._debt - _CREDIT * faults, 0)
        if not self._debt:
            self._believed = len(self.isolated)

    def _advance(self, window: Problem, stride: int) -> None:
        """Move on by `stride` samples of a corrected window, and predict the state there."""
        self._prior = predicted(window, stride)
        self._first += stride


def _gap(length: int) -> float:
    """The sound samples that set a fault of this length apart."""
    return max(_GAP * length, NEAR)


def _spaced(faults: list[Isolated]) -> list[Isolated]:
    """Those with sound data between them. Pieces that nearly touch are fitted to a smooth error."""
    kept: list[Isolated] = []
    for b in sorted({one.suspect for one in faults}):
        own = sorted((one for one in faults if one.suspect == b), key=lambda one: one.first)
        close = [
            after.first - one.stop < _gap(min(len(one.error), len(after.error)))
            for one, after in pairwise(own)
        ]
        touching = np.array([False, *close]) | [*close, False]
        kept += compress(own, ~touching) if touching.mean() < 0.5 else ()
    return kept


def _ended(search: StepwiseSearch) -> Iterator[Isolated]:
    """The faults of a simple shape, as they would be taken out if they ended well within it."""
    fit, problem, samples = search.fit, search.start.problem, search.start.samples
    for b, hypotheses in fit.by_suspect.items():
        for episode in episodes_of(search, hypotheses)[0]:
            first, stop = min(h.first for h in episode), max(h.stop for h in episode)
            rest = fit.changed(episode)
            # Beside a lasting error, a slight one is more likely a part of its wandering.
            lasting = any(h.stop == samples for h in hypotheses)
            clear = fit.glr - rest.glr > sum(map(fit.penalty, episode)) * (_SHARP if lasting else 1)
            touched = any(
                SPIKE_SAMPLES < min(abs(k - first), abs(k - stop)) < _gap(stop - first)
                for h in rest.hypotheses
                if fit.overlap(h, episode[0]) > _ALIKE and is_major(fit, [h])
                for k in (h.first, h.stop)
                if 0 < k < samples
            )
            if clear and not touched and len(episode) <= 2 and stop < samples:
                own = fit.changed(rest.hypotheses)
                noise = sum(one.variance for one in scaled_noise(problem, own))
                finding, error = fitted(search, episode, major=True), fit.profile(episode)
                yield Isolated(b, finding, first, error[first:stop].copy(), noise)
    for added in search.noises:
        (first, stop), inflation = added.inflation.span, added.inflation
        if (finding := noisy(problem, added)).severity == "fault":
            error = np.zeros(stop - first)
            yield Isolated(inflation.suspect, finding, first, error, inflation.variance)
