"""Thresholds for the largest statistic in a whole log.

Each family of tests gets a share of the false-alarm rate. Within one, the chance that any onset
crosses a level is taken as the expected number of clumps of crossings: the Hunter-Worsley bound
from the correlation of neighbouring onsets, with Siegmund's correction where the statistic is
rough and so crosses several times in one clump.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import ndtr

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.innovations import Innovations
from trimtab.detection.batch.onsets import Information
from trimtab.detection.significance import (
    AMBIGUITY_MARGIN,
    FALSE_ALARM_SHARES,
    first_crossing_share,
)

Family = Literal["bias", "drift", "spike", "scale"]

ALIKE = AMBIGUITY_MARGIN
_BINS_AN_OCTAVE = 4


@dataclass(frozen=True, eq=False)
class Maximum:
    """The largest of many χ² statistics: `chains` of onsets, with their neighbours in bins.

    `angle` is 2 tan(θ/2) for a correlation of cos θ. `rough` and `smooth` count the neighbours.
    """

    chains: int
    angle: Floats
    rough: Floats
    smooth: Floats

    def chance(self, statistic: float) -> float:
        """The chance that a healthy log exceeds the statistic; above 1 where that is certain."""
        return math.exp(-statistic / 2) * self._clumps(statistic)

    def level(self, chance: float) -> float:
        statistic = 20.0
        for _ in range(5):
            statistic = max(2 * math.log(self._clumps(statistic) / chance), 1.0)
        return statistic

    def _clumps(self, statistic: float) -> float:
        u = math.sqrt(max(statistic, 1.0))
        half = u * self.angle / 2
        below = ndtr(half)
        once = first_crossing_share(half, below)
        crossings = float((2 * below - 1) @ (self.smooth + self.rough * once))
        return (max(self.chains, 1) + crossings) * math.sqrt(2 / math.pi) / u


def _maximum(information: Floats, change: Floats, smoothness: Floats) -> Maximum:
    """For rows of onsets whose signatures differ from the next by a squared length `change`."""
    here, after = np.sqrt(information[:, :-1]), np.sqrt(information[:, 1:])
    linked = (here > 0) & (after > 0)
    chains = int((information > 0).sum() - linked.sum())
    here, after = here[linked], after[linked]
    apart = np.clip((change[:, :-1][linked] - (here - after) ** 2) / (2 * here * after), 1e-18, 1)
    angle = 2 * np.sqrt(apart / (2 - apart))
    bins = (-_BINS_AN_OCTAVE * np.log2(angle / 2)).astype(np.int64)
    count = np.bincount(bins)
    smooth = np.bincount(bins, np.sqrt(np.clip(smoothness[:, :-1][linked], 0, 1)))
    used = count > 0
    mean = np.bincount(bins, angle)[used] / count[used]
    return Maximum(chains, mean, (count - smooth)[used].astype(float), smooth[used].astype(float))


def _correlation(with_next: Floats, squared: Floats) -> Floats:
    product = np.maximum(squared * np.roll(squared, -1, axis=1), 0.0)
    return np.asarray(with_next / np.sqrt(np.where(product > 0, product, np.inf)))


class Thresholds:
    """The level that each family's largest statistic must pass.

    Spikes are looked for in sensors alone, and errors of scale in sensors and commands. Elsewhere
    they may explain what another test has found: a noisy input is correlated with its own error,
    and would fail a test of scale in a healthy log.
    """

    def __init__(self, innovations: Innovations, false_alarm: float) -> None:
        tested = np.array([not one.is_trusted for one in innovations.problem.suspects])
        suspects = [one for one in innovations.problem.suspects if not one.is_trusted]
        plain, scaled = (
            both if tested.all() else Information(*(part[tested] for part in both))
            for both in (innovations.plain, innovations.scaled)
        )
        sensors: Flags = np.array([one.role == "sensor" for one in suspects], bool)
        exact = sensors | np.array([one.is_command for one in suspects], bool)
        dt = np.diff(innovations.problem.time, append=innovations.problem.time[-1])
        later = np.roll(plain.step, -1, axis=1)
        smoothness = _correlation(plain.neighbour, plain.pulse)
        step_smoothness = _correlation((plain.step + later - plain.pulse) / 2, plain.step)
        self._maxima: dict[Family, Maximum] = {
            "bias": _maximum(plain.step, plain.pulse, smoothness),
            "drift": _maximum(plain.ramp, later * dt**2, step_smoothness),
            "scale": _maximum(scaled.step[exact], scaled.pulse[exact], smoothness[exact]),
            "spike": Maximum(int((plain.pulse[sensors] > 0).sum()), *np.empty((3, 0))),
        }
        self.levels = {
            family: maximum.level(false_alarm * FALSE_ALARM_SHARES[family])
            for family, maximum in self._maxima.items()
        }

    def p_value(self, family: Family, statistic: float) -> float:
        """The smallest false-alarm rate at which this statistic would pass."""
        return min(self._maxima[family].chance(statistic) / FALSE_ALARM_SHARES[family], 1.0)
