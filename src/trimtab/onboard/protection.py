"""The codes that protect a word: parity, SEC-DED, and triple modular redundancy (TMR).

A word is stored in three parts, of which a code may leave some empty. Part 0 is the word itself,
part 1 its check bits or its second copy, and part 2 its third copy.

Hsiao (1970), "A class of optimal minimum odd-weight-column SEC-DED codes".
"""

from dataclasses import dataclass

import numpy as np

from trimtab.jit.compile import helper

PROTECTIONS = ("none", "parity", "secded", "tmr")
NONE, PARITY, SECDED, TMR = range(4)

# Hsiao's code: each bit of the word enters its own odd set of at least three check bits.
# Two flips then leave an even syndrome, which no single flip does.
COLUMNS = np.array([n for n in range(256) if n.bit_count() % 2 and n.bit_count() > 1][:64])


@dataclass(frozen=True)
class Plan:
    """A protection for each exposed word, and the steps between scrubs, if there are any."""

    protections: tuple[str, ...]
    scrub: int | None = None


def extra_bits(protection: str, bits: int) -> int:
    """What a protection adds to a word of `bits` bits."""
    return 2 * bits if protection == "tmr" else max(check_columns(protection, bits)).bit_length()


def check_columns(protection: str, bits: int) -> list[int]:
    """For each bit of the word, the check bits that it enters."""
    if protection == "secded":
        return [int(column) for column in COLUMNS[:bits]]
    return [int(protection == "parity")] * bits


@helper
def protect(pattern: int, code: int, bits: int) -> tuple[int, int, int]:
    if code == TMR:
        return pattern, pattern, pattern
    return pattern, _checks(pattern, code, bits), 0


@helper
def recover(parts: tuple[int, int, int], code: int, bits: int) -> tuple[int, bool]:
    """The pattern as the decoder gives it, and whether the decoder trusts it."""
    first, second, third = parts
    if code == TMR:
        return (first & second) | (third & (first | second)), True
    syndrome = _checks(first, code, bits) ^ second
    if code != SECDED:
        return first, syndrome == 0
    for bit in range(bits):
        if COLUMNS[bit] == syndrome:
            return first ^ (1 << bit), True
    return first, syndrome & (syndrome - 1) == 0


@helper
def _checks(pattern: int, code: int, bits: int) -> int:
    checks = 0
    if code != NONE:
        for bit in range(bits):
            checks ^= (pattern >> bit & 1) * (COLUMNS[bit] if code == SECDED else 1)
    return checks
