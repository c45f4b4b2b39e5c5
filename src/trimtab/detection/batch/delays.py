"""A channel that is late: a reading y(t) = s(t - d), or an actuator that delivers u(t - d).

To first order its error is ∓d ṡ, whose GLR statistic picks the channels to try. A delay of any size
is then fitted by moving the channel's samples back by whole steps, over the span where that lowers
the sum of squared whitened innovations most. The fraction of a step that is left is a regression on
ṡ, which also gives the standard error.

A delay is tried only once another test has failed, so it takes no share of the false-alarm rate.
"""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.batch.corrections import Inflation, during, inflated
from trimtab.detection.batch.episodes import Explanation
from trimtab.detection.batch.innovations import Innovations, reverse_cumsum
from trimtab.detection.batch.misfit import misfit
from trimtab.detection.findings import sized_finding
from trimtab.detection.results import Finding
from trimtab.detection.significance import AMBIGUITY_MARGIN, END_SHARE, SHAPE_PENALTY
from trimtab.errors import Diverged
from trimtab.estimation import Measurements
from trimtab.estimation.passes import run_filter, run_smoother
from trimtab.model.attitudes import perturbed
from trimtab.model.problem import Problem

_LONGEST = 300  # steps
_LAGS = 30  # that are tried on a log of up to _MANY samples, and half as many on a longer one
_MANY = 50_000
_MOST_TRIED, _MOST_HIDDEN = 3, 2  # channels
_SHARE = 0.3  # of what other faults explain: the first-order statistic that makes a delay a rival
_NEARLY = 0.98  # of the best fit: another source that may be the late one
_EXACT = 300.0  # times its threshold: a statistic that fixes the size of a fault to about 1%
_SPANS = 3  # times its lag: the least that a delay lasts


class Delay(NamedTuple):
    """Some suspects are `lag` steps late, from sample `first` to just before `stop`."""

    suspects: tuple[int, ...]
    lag: float
    first: int
    stop: int


@dataclass(frozen=True, eq=False)
class Undelayed:
    """The `data` without a delay, its `findings`, and the samples of an input that it lost."""

    data: Measurements
    findings: list[tuple[int, Finding]]
    lost: list[Inflation]
    penalty: float  # χ²


class DelaySearch:
    """Fits a delay to `data`, from which `build` makes a problem, with `given` samples left out.

    The `hidden` ones are left out of the fit, but stay in the data that it returns.
    """

    def __init__(
        self,
        data: Measurements,
        build: Callable[[Measurements], Problem],
        given: list[Inflation],
        hidden: list[Inflation],
    ) -> None:
        self._time, self._samples = data.time, len(data.time)
        self._step = float(np.median(np.diff(data.time))) or 1.0
        logged = reduce(inflated, given, build(data))
        self._raw = Innovations(reduce(inflated, hidden, logged))
        self._quaternions, absent = logged.references.sensors, np.isnan(logged.y)
        absent[:, self._quaternions] = False  # A w is never among the filter's readings.
        readings = np.where(absent, np.nan, data.readings)
        self._data, self._build = replace(data, readings=readings), build
        self._given = given + hidden
        self._suspects, self._excess = self._raw.problem.suspects, _excess(self._raw.problem)
        self._needed = 0.0  # χ²

    def best(self, rival: Explanation) -> Undelayed | None:
        """The likeliest delay, if any could stand in for some of the faults of a `rival`."""
        thresholds = rival.search.fit.thresholds
        # Where the model misses throughout, only a delay that explains much of that can mend it.
        self._needed = _SHARE * self._excess.sum() if misfit(rival.search) else 0.0
        fits = [
            self._fitted(group, onset, thresholds.levels["bias"])
            for group, onset in self._groups(rival).items()
        ]
        if not fits:
            return None
        gain, delay = max(fits, key=lambda fit: fit[0])
        own = self._suspects[delay.suspects[0]]
        ends = delay.stop < self._samples
        penalty = (thresholds.levels["bias"] * (1 + END_SHARE * ends) + SHAPE_PENALTY) * own.caution
        # The χ² of the samples that it drops varies by chance, and the search has picked its best.
        penalty += 3 * math.sqrt(2 * delay.lag * len(delay.suspects)) * (not own.is_command)
        data, lag, sigma, error = self._refined(delay)
        gain = gain if delay.lag else (lag / sigma) ** 2
        if gain < penalty or lag < 3 * sigma or not (delay.lag or self._accounts_for(delay, gain)):
            return None
        others = (self._suspects[one.suspects[0]].source for g, one in fits if g > _NEARLY * gain)
        alternatives = tuple(dict.fromkeys(one for one in others if one != own.source))
        # A delay that is there from the start shows only once the first late sample has come.
        start = float(self._time[0 if delay.first <= delay.lag else delay.first])
        span = start, float(self._time[delay.stop]) if ends else None
        findings = []
        for b in delay.suspects:
            finding = replace(
                sized_finding(self._suspects[b], "delay", *span, lag, sigma),
                severity="fault" if 2 * error[b] > self._suspects[b].tolerance else "notice",
                p_value=thresholds.p_value("scale", gain / own.caution),
                alternatives=alternatives,
                unit="s",
            )
            findings.append((b, finding))
        return Undelayed(data, findings, self._lost(delay), penalty)

    def is_better(self, delay: Undelayed, after: Explanation, before: Explanation) -> bool:
        """Whether the delay, and what is left `after` it, are both the simpler and the likelier."""
        if misfit(after.search) or _complexity(after) >= _complexity(before):
            return False
        return self._deviance(after) + delay.penalty < self._deviance(before)

    def _deviance(self, explanation: Explanation) -> float:
        """-2 ln(likelihood) beyond a healthy log's, with the penalties of the faults."""
        search, fit = explanation.search, explanation.search.fit
        if not search.settled:
            return math.inf
        present, level = fit.innovations.present, fit.thresholds.levels["bias"]
        usual = _log_variances(self._raw).sum(axis=0) / self._raw.present.sum(axis=0).clip(1)
        growth = (_log_variances(fit.innovations) - usual * present).sum()
        excluded = search.start.present.sum() - present.sum()
        further = 2 * (len(explanation.isolated) + len(search.noises)) + 5 * len(search.wanders)
        penalties = sum(map(fit.penalty, fit.hypotheses)) + level * further + excluded
        return float((fit.residual**2).sum() - present.sum() + growth + penalties)

    def _groups(self, rival: Explanation) -> dict[tuple[int, ...], int]:
        """The channels to try, alone and with the rest of their device, and a likely onset."""
        raw, search = self._raw, rival.search
        able = [
            b
            for b, one in enumerate(self._suspects)
            if one.column is not None and not one.is_trusted
        ]
        if not able:
            return {}
        before = raw.trace.mean - np.einsum("ki,kij->kj", raw.trace.white, raw.trace.gain)
        frame = raw.problem.references
        before, after = frame.mean(before), frame.mean(raw.trace.mean)
        change = frame.difference(before, np.vstack([before[:1], after[:-1]]))
        rates = np.array([self._rate(raw.problem, self._data, b, change) for b in able])
        information = raw.information(np.array(able), rates).step
        products = reverse_cumsum(raw.scores[able] * rates)
        statistics = products**2 / np.where(information > 0, information, np.inf)
        statistics[:, 0] += SHAPE_PENALTY
        explained = (raw.trace.white**2).sum() - (search.fit.residual**2).sum()
        named = [b for b, _ in rival.findings]
        least = max(_SHARE * explained / len(named), search.fit.thresholds.levels["scale"])
        # A long delay is not of first order, but leaves errors that have no simple shape.
        shapeless = _complexity(rival) > len(named)
        ranked = sorted(zip(statistics.max(axis=1), able, strict=True), reverse=True)
        tried = [b for statistic, b in ranked if shapeless or statistic > least][:_MOST_TRIED]
        tried += [b for b in named if shapeless and b in able][:1]
        # No one axis of a late attitude need stand out.
        tried += [b for b in named if len(frame.mates(b)) > 1 and b in able][:1]
        groups: dict[tuple[int, ...], int] = {}
        for b in tried:
            device = self._suspects[b].source, self._suspects[b].role
            mates = (
                a for a in able if (self._suspects[a].source, self._suspects[a].role) == device
            )
            groups |= dict.fromkeys(
                [tuple(mates), tuple(frame.mates(b))], int(statistics[able.index(b)].argmax())
            )
        return groups

    def _rate(self, problem: Problem, data: Measurements, b: int, change: Floats) -> Floats:
        """A suspect's error (N,) for each step of delay, where the states `change` (N, n)."""
        suspect = self._suspects[b]
        if suspect.role == "sensor":
            return np.asarray(-np.vecdot(problem.system.H[:, suspect.column], change))
        held = _held(data.inputs[:, suspect.column])
        return np.diff(held, prepend=held[0]) if suspect.is_command else -np.gradient(held)

    def _fitted(self, suspects: tuple[int, ...], onset: int, least: float) -> tuple[float, Delay]:
        """How far the best delay of whole steps lowers the χ², and that delay. If it is by less
        than the `least`, one of no whole steps from the `onset`."""
        longest = min(_LONGEST, self._samples // (_SPANS + 1))
        count = _LAGS if self._samples <= _MANY else _LAGS // 2
        best = least, Delay(suspects, 0, onset, self._samples)
        for lag in np.unique(np.geomspace(1, max(longest, 1), count).round()).astype(int).tolist():
            lowered = self._excess - self._excess_without(Delay(suspects, lag, 0, self._samples))
            sums = np.append(0.0, lowered.cumsum())
            stop = int(np.argmax(sums - np.minimum.accumulate(sums)))
            first = int(np.argmin(sums[: stop + 1]))
            if stop - first >= _SPANS * lag:
                best = max(best, (sums[stop] - sums[first], Delay(suspects, lag, first, stop)))
        gain, delay = best
        if not delay.lag or not self._accounts_for(delay, gain):
            return least, Delay(suspects, 0, onset, self._samples)
        return self._climbed(delay)

    def _accounts_for(self, delay: Delay, gain: float) -> bool:
        """Whether it explains much of its channels' excess, and not by dropping samples."""
        in_sensors = self._suspects[delay.suspects[0]].role == "sensor"
        # The sensors are the first suspects.
        columns = np.array(delay.suspects) if in_sensors else slice(None)
        place = slice(delay.first, delay.stop), columns
        own = (self._raw.trace.white[place] ** 2 - self._raw.present[place]).sum()
        if gain < max(_SHARE * own, self._needed):
            return False
        if not in_sensors:
            return True
        where = during(self._raw.problem, delay.first, delay.first + int(delay.lag))
        dropped = reduce(inflated, (Inflation(b, where) for b in delay.suspects), self._raw.problem)
        return bool((self._excess - _excess(dropped)).sum() < gain / 2)

    def _climbed(self, delay: Delay) -> tuple[float, Delay]:
        """A pattern search on the lag and the edges."""
        gains: dict[Delay, float] = {}

        def gain(one: Delay) -> float:
            inside = one.lag >= 1 and one.first >= 0 and one.stop <= self._samples
            if not inside or one.stop - one.first < _SPANS * one.lag:
                return -math.inf
            if one not in gains:
                edges = SHAPE_PENALTY * ((one.first > 0) + 2 * (one.stop < self._samples))
                gains[one] = float((self._excess - self._excess_without(one)).sum()) - edges
            return gains[one]

        reach = max(int(delay.lag), (delay.stop - delay.first) // 16)
        while reach:
            _, lag, first, stop = delay
            near = [delay._replace(first=k) for k in (0, first - reach, first + reach)]
            near += [delay._replace(stop=k) for k in (self._samples, stop - reach, stop + reach)]
            near += [delay._replace(lag=lag + move) for move in (-1, 1)]
            best = max((delay, *near), key=gain)
            delay, reach = best, reach // 2 if best == delay else reach
        # The first late readings are dropped, so a start up to a lag too early fits as well.
        starts = np.linspace(delay.first + delay.lag, delay.first, 8).astype(int).tolist()
        later = (delay._replace(first=k) for k in starts if delay.first)
        return gain(delay), next(
            (one for one in later if gain(one) > gain(delay) - AMBIGUITY_MARGIN), delay
        )

    def _refined(self, delay: Delay) -> tuple[Measurements, float, float, dict[int, float]]:
        """The data without the delay, its seconds and their deviation, and each root mean square
        error that it makes."""
        data = self._without(delay)
        problem = reduce(inflated, [*self._given, *self._lost(delay)], self._build(data))
        mean = problem.references.mean(run_smoother(problem.system, problem.y)[0].mean)
        steps = problem.references.difference(mean[1:], mean[:-1])
        change = (np.vstack([steps[:1], steps]) + np.vstack([steps, steps[-1:]])) / 2
        where, innovations = during(problem, delay.first, delay.stop), Innovations(problem)
        rates = {b: where * self._rate(problem, data, b, change) for b in delay.suspects}
        g = np.sum([innovations.response(b, rate) for b, rate in rates.items()], axis=0).ravel()
        information = max(float(g @ g), np.finfo(float).tiny)
        part = float(np.clip(g @ innovations.trace.white.ravel() / information, -1, 1))
        if self._suspects[delay.suspects[0]].is_command:
            data = self._without(delay._replace(lag=delay.lag + part))
        else:
            turns = np.zeros(data.readings.shape)
            for b, rate in rates.items():
                turning = len(problem.references.mates(b)) > 1
                (turns[:, b] if turning else self._column(data, b))[:] -= part * rate
            with np.errstate(invalid="ignore"):
                data = replace(data, readings=perturbed(data.readings, turns, self._quaternions))
        lag = delay.lag + part
        errors = {b: lag * float(np.sqrt(np.mean(rate[where] ** 2))) for b, rate in rates.items()}
        return data, lag * self._step, self._step / math.sqrt(information), errors

    def _excess_without(self, delay: Delay) -> Floats:
        try:
            problem = self._build(self._without(delay))
            return _excess(reduce(inflated, [*self._given, *self._lost(delay)], problem))
        except Diverged:
            return self._excess + 1

    def _column(self, data: Measurements, b: int) -> Floats:
        suspect = self._suspects[b]
        return (data.readings if suspect.role == "sensor" else data.inputs)[:, suspect.column]

    def _without(self, delay: Delay) -> Measurements:
        """A reading is moved to the sample nearest to its true time, and a command made as late."""
        data, time, rows = self._data, self._time, slice(delay.first, delay.stop)
        data = replace(data, readings=data.readings.copy(), inputs=data.inputs.copy())
        earlier = time[rows] - delay.lag * self._step
        moved = [*delay.suspects, *(j for j in self._quaternions if j + 1 in delay.suspects)]
        for b in moved if delay.lag else ():
            column = self._column(data, b)
            if self._suspects[b].is_command:
                column[rows] = np.interp(earlier, time, _held(column))
                continue
            places, late = time.searchsorted(earlier - self._step / 2), column[rows].copy()
            kept = np.isfinite(late) & (earlier > time[delay.first] - self._step / 2)
            if kept.any():
                column[rows] = np.nan
                column[places[kept]] = late[kept]
        return data

    def _lost(self, delay: Delay) -> list[Inflation]:
        """A late input never shows its last values, which may then be anywhere in its range."""
        where = during(self._raw.problem, delay.stop - math.ceil(delay.lag), delay.stop)
        return [
            Inflation(b, where, float(np.nanvar(self._column(self._data, b))) * 4 * delay.lag)
            for b in delay.suspects
            if self._suspects[b].is_measured_input and delay.lag
        ]


def trials(rival: Explanation) -> Iterator[list[Inflation]]:
    """The samples to hide from each search for a delay: none, and then those of a second fault,
    which may be so large that it leads the search astray.

    That is in each sensor with one plain fault, or where nothing fits, in one of the worst.
    """
    if not _may_be_delay(rival):
        return
    yield []
    start = rival.search.start
    if misfit(rival.search) and start.present.any(axis=0).sum() > 1:
        worst = np.argsort(-(start.trace.white**2 - start.present).sum(axis=0))[:_MOST_HIDDEN]
        everywhere, frame = np.ones(start.samples, np.bool_), start.problem.references
        yield from ([Inflation(b, everywhere) for b in frame.mates(a)] for a in worst.tolist())
        return
    problem, counts = rival.search.fit.problem, Counter(b for b, _ in rival.findings)
    plain = [
        Inflation(b, (problem.time >= one.start) & (problem.time < (one.end or math.inf)))
        for b, one in rival.findings
        if counts[b] == 1 and problem.suspects[b].role == "sensor"
        if one.kind in ("bias", "drift") and not one.wanders
    ]
    if 0 < len(plain) < len(rival.findings):
        yield plain


def _may_be_delay(rival: Explanation) -> bool:
    """Whether a delay is worth its search, which filters the log some hundred times."""
    fit, findings = rival.search.fit, [one for _, one in rival.findings]
    if fit.problem.uncertain:
        # Lateness is allowed for already, so more of it does not pass for a loss of effect.
        weak = [one.actuator and one.kind in ("scale", "stuck") for one in findings]
        if all(weak) or (any(weak) and len({one.source for one in findings}) == 1):
            return False
    # Only a steady ramp makes a delay so like a lasting bias, and then it is reported as one.
    exact = {
        h.suspect
        for h, statistic in zip(fit.hypotheses, fit.partial_statistics, strict=True)
        if (h.shape, h.stop) == ("bias", fit.innovations.samples)
        if statistic > _EXACT * fit.level(h)
    }
    return len(exact) < max(len(findings), len(fit.hypotheses))


def is_wait(signal: tuple[int, Finding], late: tuple[int, Finding]) -> bool:
    """Whether a channel is stuck or silent only while its first late sample is on its way."""
    (a, one), (b, delay) = signal, late
    if a != b or one.kind not in ("stuck", "dropout") or one.end is None:
        return False
    return abs(one.end - delay.start) <= 2 * (delay.size or 0)


def _complexity(explanation: Explanation) -> int:
    """Its findings, with extra for each that has no simple shape, and for a model that misfits."""
    odd = sum(one.wanders or one.kind in ("noise", "scale") for _, one in explanation.findings)
    return len(explanation.findings) + 2 * (odd + bool(misfit(explanation.search)))


def _excess(problem: Problem) -> Floats:
    """Each sample's χ² (N,), less what a healthy one is expected to have."""
    trace, _ = run_filter(problem.system, problem.y, covariances=False)
    return np.asarray((trace.white**2).sum(axis=1) - trace.freedom)


def _log_variances(innovations: Innovations) -> Floats:
    """Of the innovations (N, m), and zero where there is none."""
    weights = np.diagonal(innovations.trace.whitener, axis1=1, axis2=2)
    return np.asarray(-2 * np.log(np.where(innovations.present, weights, 1.0)))


def _held(values: Floats) -> Floats:
    """With the latest value in each gap, and the first before that."""
    rows = np.flatnonzero(np.isfinite(values))
    return np.asarray(values[rows[np.maximum(np.isfinite(values).cumsum() - 1, 0)]])
