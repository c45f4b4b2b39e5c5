"""Shares of the false-alarm rate, and the margins by which fault hypotheses are compared.

A GLR statistic is twice a log-likelihood ratio, so it and the margins are in units of χ².
"""

import math
import numbers
from typing import Any

import numpy as np

from trimtab.errors import TrimtabError

HOUR = 3600.0  # s

# Most failures are steps, so they get most of the rate.
FALSE_ALARM_SHARES = {
    "bias": 0.7,
    "drift": 0.05,
    "spike": 0.12,
    "scale": 0.04,
    "noise": 0.08,
    "signal": 0.01,
}

# Two hypotheses within this margin, a likelihood ratio of 20, cannot be told apart.
AMBIGUITY_MARGIN = 6.0
# The margin grows by this share of the statistic, since no model fits a large fault exactly.
MODEL_ERROR = 0.004
# A drift in one suspect can match a bias in another, and a pulse in a state can match a sensor's
# bias. The rarer shape must explain this much more, which it does by chance once in 400 times.
SHAPE_PENALTY = 8.0
# A fault's end is sought at every sample, as its onset is, and must pass this share of a threshold.
END_SHARE = 0.75


def check_alarm_rate(rate: float, above: float, most: float) -> None:
    if not (isinstance(rate, numbers.Real) and above < rate <= most):
        raise TrimtabError(
            "false_alarm: expected a number of false alarms an hour, above 0 and at most "
            f"{most:g}; got {rate!r}"
        )


def ambiguity_level(statistic: float) -> float:
    """The statistic above which a rival hypothesis cannot be told from one that has this."""
    return statistic * (1 - MODEL_ERROR) - AMBIGUITY_MARGIN


def first_crossing_share(half: Any, below: Any) -> Any:
    """Siegmund's correction for a discretely sampled random walk, as 2h² ν(2h) / (2Φ(h) - 1).

    `half` is h and `below` is Φ(h), as numbers or arrays. The approximation to ν is that of
    Siegmund and Yakir (2007), The Statistics of Gene Mapping.
    """
    return half / (half * below + np.exp(-(half**2) / 2) / math.sqrt(2 * math.pi))
