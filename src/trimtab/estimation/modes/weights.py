"""The weights of hypotheses, and the Markov chains by which they switch.

A chain is kept as its counts of switches, a row for each old state, with the row's total in the
last column of its padding. To learn, each hypothesis counts the switches in its own past. What the
later readings say against a hypothesis then takes back its counts too, as a smoother would.
"""

import math

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.estimation.modes.arrays import Mixture
from trimtab.jit.compile import helper
from trimtab.jit.vectors import add_row, at, scale_row, short


@helper
def share_out(log_weight: Floats, shares: Floats) -> float:
    """Multiply `shares` by the weights and scale them to add up to 1. Returns the log of the sum.

    The largest weight that counts is taken out first, so that no sum underflows.
    """
    top, total = -math.inf, 0.0
    for i in range(len(shares)):
        short()
        if shares[i] > 0.0 and log_weight[i] > top:
            top = log_weight[i]
    for i in range(len(shares)):
        short()
        counts = shares[i] > 0.0 and log_weight[i] > -math.inf
        shares[i] = shares[i] * math.exp(log_weight[i] - top) if counts else 0.0
        total += shares[i]
    for i in range(len(shares) if total else 0):
        short()
        shares[i] /= total
    return top + math.log(total)


@helper
def normalise(log_weight: Floats, chances: Floats) -> float:
    """Scale the weights to add up to 1 and fill `chances` with them. Returns the log of the sum."""
    for i in range(len(chances)):
        short()
        chances[i] = 1.0
    log_total = share_out(log_weight, chances)
    for i in range(len(chances)):
        short()
        log_weight[i] -= log_total
    return log_total


@helper
def switching_chance(counts: Floats, old: int, new: int) -> float:
    return float(counts[old, new] / counts[old, -1])


@helper
def inherit_counts(parts: Mixture, members: Ints, shares: Floats, out: Floats) -> None:
    scale_row(out.size, out, 0.0, parts.counts)
    for j in range(len(shares)):
        if shares[j] > 0.0:
            add_row(out.size, out, shares[j], at(parts.counts, members[j]))


@helper
def count_switch(counts: Floats, old: int, new: int, share: float) -> None:
    counts[old, new] += share
    counts[old, -1] += share


def expected_counts(parts: Mixture, states: int) -> Floats:
    """The mean of the parts' counts, without the padding."""
    weights = np.exp(parts.log_weight)
    return np.tensordot(weights / weights.sum(), parts.counts[..., :states], axes=1)
