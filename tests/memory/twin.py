"""The simulated computer the slow way: Python integers for memory, and the textbook's matrices.

It shares no code with the kernel. Words are given as text, and cells by name.
"""

import itertools
import math
import struct
from fractions import Fraction
from functools import cache

import numpy as np

FLOATS = {"float16": "e", "float32": "f", "float64": "d"}


@cache
def form(word):
    """Its kind, its bits and its last place."""
    if word in FLOATS:
        return "float", 8 * struct.calcsize(FLOATS[word]), None
    kind, bits, fraction = word.split(":")
    return kind, int(bits), Fraction(2) ** -int(fraction)


def encode(word, value):
    kind, bits, place = form(word)
    if kind == "float":
        try:
            return int.from_bytes(struct.pack(">" + FLOATS[word], value))
        except OverflowError:
            return encode(word, math.copysign(math.inf, value))
    top = 2 ** (bits - 1)
    level = round(min(max(float(value) / float(place), -top), top))
    if kind == "twos":
        return min(level, top - 1) % 2**bits
    return min(abs(level), top - 1) + top * (level < 0)


def decode(word, pattern):
    kind, bits, place = form(word)
    if kind == "float":
        return struct.unpack(">" + FLOATS[word], pattern.to_bytes(bits // 8))[0]
    negative, rest = divmod(pattern, 2 ** (bits - 1))
    level = rest - negative * 2 ** (bits - 1) if kind == "twos" else -rest if negative else rest
    return level * float(place)


def rounded(word, value):
    return decode(word, encode(word, value))


@cache
def check_masks(protection, bits):
    """For each check bit, the bits of the word that it covers."""
    if protection != "secded":
        return [2**bits - 1] * (protection == "parity")
    odd = (n for n in itertools.count() if n.bit_count() in (3, 5, 7))
    columns = list(itertools.islice(odd, bits))
    rows = range(columns[-1].bit_length())
    return [sum((column >> row & 1) << bit for bit, column in enumerate(columns)) for row in rows]


def size(protection, bits):
    return 3 * bits if protection == "tmr" else bits + len(check_masks(protection, bits))


def protect(protection, bits, pattern):
    if protection == "tmr":
        return pattern | pattern << bits | pattern << 2 * bits
    masks = enumerate(check_masks(protection, bits), bits)
    return pattern + sum((pattern & mask).bit_count() % 2 << place for place, mask in masks)


def recover(protection, bits, stored):
    """The pattern, or None if the code rejects it. SEC-DED looks for a codeword one flip away."""
    if protection == "tmr":
        votes = (sum(stored >> (bit + copy * bits) & 1 for copy in range(3)) for bit in range(bits))
        return sum((count > 1) << bit for bit, count in enumerate(votes))
    reach = size(protection, bits) if protection == "secded" else 0
    for near in (stored, *(stored ^ 1 << bit for bit in range(reach))):
        if protect(protection, bits, near % 2**bits) == near:
            return near % 2**bits
    return None


def flips(protection, bits, bit, double):
    """The bits that one upset flips. A neighbour is the next round the word or its copy."""
    width = bits if protection == "tmr" else size(protection, bits)
    return 1 << bit | double << (bit // width * width + (bit + 1) % width)


def read(word, protection, value, flipped, fallback):
    bits = form(word)[1]
    pattern = recover(protection, bits, protect(protection, bits, encode(word, value)) ^ flipped)
    return fallback if pattern is None else decode(word, pattern)


class Memory:
    """`words` and `protections` go by (quantity, index), and `upsets` by that and the step."""

    def __init__(self, words, protections, upsets):
        self.words, self.protections, self.upsets = words, protections, upsets

    def held(self, quantity, values, steps, fallback=None):
        """`values` after they are stored and then struck in `steps`."""
        result = np.array(values)
        for index in np.ndindex(result.shape):
            symmetric = "covariance" in quantity or "noise" in quantity
            if symmetric and index[0] > index[1]:
                result[index] = result[index[::-1]]
            elif word := self.words.get((quantity, index)):
                flipped = 0
                for step in steps:
                    flipped ^= self.upsets.get((quantity, index, step), 0)
                value = result[index] = rounded(word, result[index])
                if flipped:
                    stand_in = value if fallback is None else fallback[index]
                    protection = self.protections[quantity, index]
                    result[index] = read(word, protection, value, flipped, stand_in)
        return result


def errors(system, memory, gains, w, v, life):
    """(steps, n): the estimate less the truth, which starts at the prior's mean.

    `gains` is one for all steps (n, m), one for each (steps, n, m), or None to compute them.
    Upsets in a constant last until the next multiple of `life` steps.
    """
    F0, H0, Q0, R0, x, P = system
    truth, prediction, estimate, predicted, found = x, x, x, P, []
    skip = np.zeros(H0.T.shape)
    for k in range(len(v)):
        now, since = [k], range(k - k % life, k + 1)
        F = memory.held("constants.transition", F0, since)
        H = memory.held("constants.observation", H0, since)
        prediction = memory.held("prediction", prediction, now, estimate)
        if gains is None:
            Q = memory.held("constants.process_noise", Q0, since)
            R = memory.held("constants.measurement_noise", R0, since)
            predicted = memory.held("covariance.predicted", predicted, now, P)
            S = H @ predicted @ H.T + R
            if not np.abs(S).max() < 1e6:  # It has blown up, and no order of arithmetic is right.
                return np.vstack([np.reshape(found, (k, len(x))), np.full(w[k:].shape, np.nan)])
            best = predicted @ H.T @ np.linalg.inv(S)
            K = memory.held("gain", best, now, skip)
            kept = np.eye(len(F)) - K @ H
            P = kept @ predicted @ kept.T + K @ R @ K.T
            P = memory.held("covariance.current", P, now, predicted)
            predicted = F @ P @ F.T + Q
        elif gains.ndim == 3:
            K = memory.held("gain", gains[k], now, skip)
        else:
            K = memory.held("gain", gains, since, skip)
        estimate = prediction + K @ (H0 @ truth + v[k] - H @ prediction)
        estimate = memory.held("estimate", estimate, now, prediction)
        found.append(estimate - truth)
        truth, prediction = F0 @ truth + w[k], F @ estimate
    return np.array(found)
