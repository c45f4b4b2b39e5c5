"""The exact effect of transient upsets in a steady fixed-point gain, by the moment equation.

When the gain K is random and independent from step to step, the steady covariance solves

    P = E[(I − K H)(F P Fᵀ + Q)(I − K H)ᵀ + K R Kᵀ]

which needs only the mean and variance of each read of K: see `read_error`. It is linear in P, and
has a positive solution only while the filter is stable in mean square. One upset that changes the
gain by ΔK adds ΔK S ΔKᵀ to P, and that then decays through (I − K H) F.

De Koning (1984), "Optimal estimation of linear discrete-time systems with stochastic parameters".
"""

import functools
import math

import numpy as np

from trimtab.arrays import Floats
from trimtab.onboard.bits import SIGN_MAGNITUDE
from trimtab.onboard.design import FilterDesign
from trimtab.onboard.protection import Plan, check_columns, extra_bits
from trimtab.onboard.riccati import solve_lyapunov
from trimtab.onboard.words import Word


def decay(design: FilterDesign, change: Floats, steps: int) -> Floats:
    """(steps, n, n): the growth of the covariance from one read of the gain with this `change`."""
    A = design.plant.closed_loop(design.steady[0]) @ design.plant.F
    growth = [_forcing(design, change)]
    for _ in range(steps - 1):
        growth.append(A @ growth[-1] @ A.T)
    return np.array(growth)


def mean_growth(design: FilterDesign, change: Floats, variance: Floats) -> Floats | None:
    """(n, n): the growth of the steady covariance when the gain is random, from read to read.

    Its elements are independent, with the given mean `change` and `variance` (n, m). This is the
    moment equation, less that of the sound filter, so that a tiny growth keeps its digits. None
    means that it has no positive solution: the filter is unstable in mean square.
    """
    plant, (K, P) = design.plant, design.steady
    # Each sensor's innovation drives the states through the variance of its column of the gain.
    drives = variance.T[:, :, None] * np.eye(len(K))
    parts = solve_lyapunov(
        plant.closed_loop(K + change) @ plant.F, np.array([_forcing(design, change), *drives])
    )
    if parts is None:
        return None
    HF = plant.H @ plant.F
    observed = np.einsum("ia,kab,ib->ik", HF, parts, HF)
    feedback = observed[:, 1:]
    if np.abs(np.linalg.eigvals(feedback)).max() >= 1:
        return None
    sound = np.diag(plant.innovation_covariance(plant.predicted(P)))
    innovations = np.linalg.solve(np.eye(len(feedback)) - feedback, sound + observed[:, 0])
    growth: Floats = parts[0] + np.tensordot(innovations, parts[1:], 1)
    return growth


def loss(design: FilterDesign, plan: Plan, q: float) -> float:
    """The mean loss over time at `q` upsets a bit and step. It is infinite beyond stability."""
    K, P = design.steady
    change, square = np.zeros_like(K), np.zeros_like(K)
    for cell, protection in zip(design.exposed, plan.protections, strict=True):
        change[cell.index], square[cell.index] = read_error(cell.word, K[cell.index], protection, q)
    growth = mean_growth(design, change, square - change**2)
    place = design.state, design.state
    return math.inf if growth is None else float(growth[place] / P[place])


def bit_losses(design: FilterDesign) -> list[Floats]:
    """For each exposed word (bits,): the mean loss between lone upsets, times their mean interval.

    That is the sum of one upset's `decay`, less the small part that only undoes rounding.
    """
    plant, (K, P) = design.plant, design.steady
    unit = np.zeros_like(P)
    unit[design.state, design.state] = 1 / P[design.state, design.state]
    observability = solve_lyapunov((plant.closed_loop(K) @ plant.F).T, unit)
    assert observability is not None, "the filter has a steady covariance, so it is stable"
    weights = np.outer(
        np.diag(observability), np.diag(plant.innovation_covariance(plant.predicted(P)))
    )
    return [
        weights[cell.index] * flip_errors(cell.word, K[cell.index]) ** 2 for cell in design.exposed
    ]


def _forcing(design: FilterDesign, change: Floats) -> Floats:
    """ΔK S ΔKᵀ, with the cross terms that a gain has once it is rounded."""
    plant, (K, P) = design.plant, design.steady
    predicted = plant.predicted(P)
    S = plant.innovation_covariance(predicted)
    cross = change @ (K @ S - predicted @ plant.H.T).T
    kick: Floats = change @ S @ change.T + cross + cross.T
    return kick


@functools.lru_cache(maxsize=4096)
def read_error(word: Word, value: float, protection: str, q: float) -> tuple[float, float]:
    """The mean and the mean square of the error in one read of a fixed-point gain.

    Each stored bit is flipped with probability `q`. A read that the code rejects gives zero.
    """
    if protection == "tmr":
        protection, q = "none", q * q * (3 - 2 * q)
    sums = _error_sums(word, value, protection)
    flips = np.arange(sums.shape[1])
    size = flips[-1]
    chance = q**flips * (1 - q) ** (size - flips)  # of one pattern with so many flips
    passed, accepted = chance.copy(), [0]
    if protection == "secded":
        # Every pattern that is one flip away from a codeword is decoded as that codeword.
        passed[1:] += flips[1:] * chance[:-1]
        passed[:-1] += (size - flips[:-1]) * chance[1:]
        accepted += check_columns(protection, word.bits) + [1 << n for n in range(size - word.bits)]
    rejected = np.delete(sums[:, :, 0] @ chance, accepted).sum()
    _, mean, square = passed @ sums[0]
    return float(mean - rejected * value), float(square + rejected * value**2)


def flip_errors(word: Word, value: float) -> Floats:
    """(bits,): the error from flipping each bit of a fixed-point word that holds `value`."""
    level = round(value / word.smallest)
    if word.kind == SIGN_MAGNITUDE:
        sign = -1 if level < 0 else 1
        changes = [sign * (abs(level) ^ 1 << bit) - level for bit in range(word.bits - 1)]
        changes.append(-2 * level)
    else:
        changes = [(level ^ 1 << bit) - level for bit in range(word.bits - 1)]
        changes.append((1 if level < 0 else -1) << (word.bits - 1))
    return np.array(changes, np.float64) * word.smallest


@functools.lru_cache(maxsize=1024)
def _error_sums(word: Word, value: float, protection: str) -> Floats:
    """(syndromes, size + 1, 3): the sums of 1, the error and its square over all patterns of flips.

    They are sorted by syndrome and number of flips, and built up a bit at a time. Nothing nearly
    equal is subtracted later, so the result keeps its digits at any `q`.
    """
    checks = extra_bits(protection, word.bits)
    columns = check_columns(protection, word.bits) + [1 << n for n in range(checks)]
    errors = np.append(flip_errors(word, value), np.zeros(checks))
    sums = np.zeros((1 << checks, len(columns) + 1, 3))
    sums[0, 0, 0] = 1.0
    for bit, (column, b) in enumerate(zip(columns, errors, strict=True)):
        # A flip takes the error so far, e, to a·e + b. The sign comes after the magnitude.
        a = -1.0 if word.kind == SIGN_MAGNITUDE and bit == word.bits - 1 else 1.0
        moved = sums[np.arange(len(sums)) ^ column, :-1]
        sums[:, 1:] += moved @ np.array([[1, b, b * b], [0, a, 2 * a * b], [0, 0, 1]])
    return sums
