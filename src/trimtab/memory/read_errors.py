"""The exact error in one read of a protected fixed-point word, when each stored bit may flip."""

import functools

import numpy as np

from trimtab.arrays import Floats
from trimtab.onboard.bits import SIGN_MAGNITUDE
from trimtab.onboard.protection import check_columns, extra_bits
from trimtab.onboard.words import Word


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
