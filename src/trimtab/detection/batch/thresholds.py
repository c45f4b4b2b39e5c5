"""Thresholds for the largest GLR statistic in a whole log.

Each family of tests gets a share of the false-alarm rate. For a chain of onsets whose neighbouring
signatures have the correlations cos θ, the Hunter-Worsley bound on passing u² is about

    P(χ² > u²) (1 + Σ (2Φ(u tan(θ/2)) - 1)).

Where the statistic is rough, like a random walk, it crosses several times in one clump, and each
term is reduced by Siegmund's correction. `window.threshold` does the same for the monitor.

Hunter (1976), An upper bound for the probability of a union. Worsley (1982), An improved Bonferroni
inequality and applications. Siegmund (1985), Sequential Analysis: Tests and Confidence Intervals.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy.special import chdtri, ndtr

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.information import Information
from trimtab.detection.batch.innovations import Innovations
from trimtab.detection.significance import (
    FALSE_ALARM_SHARES,
    first_crossing_share,
)

Family = Literal["bias", "drift", "spike", "scale"]

_BINS_AN_OCTAVE = 4


@dataclass(frozen=True, eq=False)
class NullMaximum:
    """The null distribution of the largest statistic over `chains` of neighbouring onsets.

    The pairs of neighbours are binned by `angle`, 2 tan(θ/2). `rough` and `smooth` count them.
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


def _maximum(information: Floats, change: Floats, smoothness: Floats) -> NullMaximum:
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
    return NullMaximum(
        chains, mean, (count - smooth)[used].astype(float), smooth[used].astype(float)
    )


def _correlation(with_next: Floats, squared: Floats) -> Floats:
    product = np.maximum(squared * np.roll(squared, -1, axis=1), 0.0)
    return np.asarray(with_next / np.sqrt(np.where(product > 0, product, np.inf)))


def interval_level(samples: int, chance: float) -> float:
    """The threshold for the largest statistic of a bias over any interval of white samples.

    At the level u², the intervals are worth about 0.86 u² independent tests for each sample.
    """
    level = 30.0
    for _ in range(2):
        level = float(chdtri(1, chance / (0.86 * level * max(samples, 1))))
    return level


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
        self._maxima: dict[Family, NullMaximum] = {
            "bias": _maximum(plain.step, plain.pulse, smoothness),
            "drift": _maximum(plain.ramp, later * dt**2, step_smoothness),
            "scale": _maximum(scaled.step[exact], scaled.pulse[exact], smoothness[exact]),
            "spike": NullMaximum(int((plain.pulse[sensors] > 0).sum()), *np.empty((3, 0))),
        }
        self.levels = {
            family: maximum.level(false_alarm * FALSE_ALARM_SHARES[family])
            for family, maximum in self._maxima.items()
        }

    def p_value(self, family: Family, statistic: float) -> float:
        """The smallest false-alarm rate at which this statistic would pass."""
        return min(self._maxima[family].chance(statistic) / FALSE_ALARM_SHARES[family], 1.0)
