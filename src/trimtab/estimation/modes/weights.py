"""The probabilities of hypotheses, kept as logarithms, and the Markov chains by which they switch.

A chain is kept as its counts of transitions, a row for each old state, with the row's total in the
last column of its padding. The transition probability is the count over that total: the mean of a
Dirichlet posterior. To learn, each hypothesis counts the transitions in its own past. What later
readings say against a hypothesis then takes back its counts too, as a smoother would.
"""

import math
from typing import Any

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.estimation.modes.arrays import Mixture
from trimtab.jit.compile import helper
from trimtab.jit.vectors import add_row, at, scale_row, short
from trimtab.model.checks import as_floats

_SUM_TOLERANCE = 1e-6  # A sum may miss 1 by this much, even in single precision.


@helper
def mixing_weights(log_weight: Floats, shares: Floats) -> float:
    """Multiply `shares` by the weights and scale them to add up to 1. Returns the log of the sum.

    This is the log-sum-exp: the largest weight is factored out, so that the sum cannot underflow.
    """
    top, total = -math.inf, 0.0
    for i in range(len(shares)):
        short()
        if shares[i] > 0.0 and log_weight[i] > top:
            top = log_weight[i]
    for i in range(len(shares)):
        short()
        possible = shares[i] > 0.0 and log_weight[i] > -math.inf
        shares[i] = shares[i] * math.exp(log_weight[i] - top) if possible else 0.0
        total += shares[i]
    for i in range(len(shares) if total else 0):
        short()
        shares[i] /= total
    return top + math.log(total)


@helper
def normalise(log_weight: Floats, out: Floats) -> float:
    """Scale the weights to add up to 1 and write them to `out`. Returns the log of the old sum."""
    for i in range(len(out)):
        short()
        out[i] = 1.0
    log_total = mixing_weights(log_weight, out)
    for i in range(len(out)):
        short()
        log_weight[i] -= log_total
    return log_total


@helper
def transition_probability(counts: Floats, old: int, new: int) -> float:
    return float(counts[old, new] / counts[old, -1])


@helper
def mix_counts(parts: Mixture, members: Ints, shares: Floats, out: Floats) -> None:
    """Fill `out` with the mean of the members' counts, weighted by `shares`."""
    scale_row(out.size, out, 0.0, parts.counts)
    for j in range(len(shares)):
        if shares[j] > 0.0:
            add_row(out.size, out, shares[j], at(parts.counts, members[j]))


@helper
def count_transition(counts: Floats, old: int, new: int, share: float) -> None:
    counts[old, new] += share
    counts[old, -1] += share


def expected_counts(parts: Mixture, states: int) -> Floats:
    """The mean of the parts' counts, without the padding."""
    weights = np.exp(parts.log_weight)
    return np.tensordot(weights / weights.sum(), parts.counts[..., :states], axes=1)


def checked_probabilities(
    name: str, value: Any, shapes: list[tuple[int, ...]], each: str
) -> Floats:
    """Rows of probabilities, in one of the `shapes`. `each` names what an entry stands for."""
    array = as_floats(name, value)
    if array.shape not in shapes:
        raise TrimtabError(
            f"{name}: expected shape {' or '.join(map(str, shapes))}, not {array.shape}; "
            f"give a probability for each {each}"
        )
    for place in np.argwhere(~((array >= 0) & (array <= 1 + _SUM_TOLERANCE))):
        raise TrimtabError(
            f"{name}{place.tolist()}: expected a probability from 0 to 1, not {array[*place]:g}"
        )
    totals = array.sum(axis=-1)
    for place in np.argwhere(np.abs(totals - 1) > _SUM_TOLERANCE):
        transposed = array.ndim > 1 and np.all(np.abs(array.sum(axis=-2) - 1) <= _SUM_TOLERANCE)
        raise TrimtabError(
            f"{name}{place.tolist() or ''}: the chances add up to {totals[*place]:.7g}, not 1; "
            + (
                "transpose it, so that a row is the old state"
                if transposed
                else "divide by the sum"
            )
        )
    return normalised(array)


def normalised(counts: Floats) -> Floats:
    """Each row divided by its sum."""
    return np.ascontiguousarray(counts / counts.sum(axis=-1, keepdims=True))
