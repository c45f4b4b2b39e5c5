"""Upsets striking the exposed words, and what is then read from them."""

import math
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.jit.compile import helper
from trimtab.jit.random import draw, uniform
from trimtab.onboard.bits import FLOATING, decode, encode
from trimtab.onboard.codes import TMR, protect, recover
from trimtab.onboard.layout import LANES, PLANTED, Exposure, Record, Records

_MOST = PLANTED.shape[1]
# Each share of the runs, times the orders in which its upsets can be drawn.
_ORDERS = PLANTED * np.cumprod(np.arange(1, _MOST + 1))

# A word in one run, since it was last refreshed. `sets[k]` sums, over all sets of k of its upsets,
# the product of their odds of being planted.
DAMAGE = np.dtype(
    [
        *[("struck", np.int64), ("flips", np.int64, 3)],
        *[("written", np.float64), ("sets", np.float64, _MOST)],
    ]
)
# A word in all the runs: how many are struck, and its stream. The next upset comes after `wait`
# more were expected.
STREAM = np.dtype(
    [("struck", np.int64), ("key", np.uint64), ("draws", np.int64), ("wait", np.float64)]
)


class Memory(NamedTuple):
    rows: Floats  # (rows, LANES)
    damage: Records  # (W, LANES) of DAMAGE
    streams: Records  # (W,) of STREAM
    lanes: Ints  # (W, LANES): first those in which the word is struck
    likelihood: Floats  # (LANES,)


@helper
def reset(memory: Memory, key: np.uint64) -> None:
    for w in range(len(memory.streams)):
        stream = memory.streams[w]
        _refresh(memory, w, -1)
        stream["key"], stream["draws"] = draw(key, w), 0
        stream["wait"] = -math.log(_next(stream))
    for lane in range(LANES):
        memory.likelihood[lane] = 0.0


@helper
def read(
    memory: Memory, exposure: Exposure, planted: Records, place: tuple[int, int, int, int, int]
) -> None:
    """Upset a word by its stream and by what is `planted` in this step. Its row shows the result.

    `place` is the word, its row, the row to fall back on, the step and the number of steps.
    """
    w, row, fallback, step, steps = place
    word, stream = exposure.words[w], memory.streams[w]
    if stream["struck"] and step % word["hold"] == 0:
        _refresh(memory, w, row if word["constant"] else -1)
    rate = exposure.rate * (step % word["age"] + 1 if word["age"] > 1 else 1)
    sites, waiting = LANES * word["size"], 0
    while True:
        if stream["wait"] < rate * sites:
            bit, lane = divmod(min(int(stream["wait"] / rate), sites - 1), LANES)
            double = int(exposure.doubles > 0 and _next(stream) <= exposure.doubles)
            stream["wait"] -= math.log(_next(stream))
        elif waiting < len(planted):
            upset = planted[waiting]
            waiting += 1
            if upset["word"] != w:
                continue
            lane, bit, double = upset["run"] % LANES, upset["bit"], upset["double"]
        else:
            break
        damage = memory.damage[w, lane]
        if not damage["struck"]:
            damage["struck"], damage["written"] = 1, memory.rows[row, lane]
            damage["sets"][0] = 1.0
            memory.lanes[w, stream["struck"]] = lane
            stream["struck"] += 1
        _flip(damage, word, bit, double)
        stand_in = damage["written"] if fallback < 0 else memory.rows[fallback, lane]
        memory.rows[row, lane] = _value(damage, word, stand_in)
        held = min(word["hold"], steps - step + step % word["hold"]) if word["hold"] > 1 else 1
        natural = rate * held * (exposure.doubles if double else 1.0 - exposure.doubles)
        odds = _weigh(damage, word["code"], exposure.bit_odds[w, bit, double] / natural)
        memory.likelihood[lane] += exposure.word_odds[w] * held / steps * odds
    stream["wait"] -= rate * sites


@helper
def _next(stream: Record) -> float:
    stream["draws"] += 1
    return uniform(draw(stream["key"], stream["draws"]))


@helper
def _refresh(memory: Memory, w: int, row: int) -> None:
    """Forget a word's upsets, and unless `row` is -1 put its true value back."""
    for entry in range(memory.streams[w]["struck"]):
        lane = memory.lanes[w, entry]
        damage = memory.damage[w, lane]
        if row >= 0:
            memory.rows[row, lane] = damage["written"]
        damage["struck"] = 0
        for k in range(_MOST):
            damage["sets"][k] = 0.0
        for part in range(3):
            damage["flips"][part] = 0
    memory.streams[w]["struck"] = 0


@helper
def _flip(damage: Record, word: Record, bit: int, double: int) -> None:
    """Check bits lie beside the word. Copies lie apart, so a double upset stays within one."""
    bits = word["bits"]
    width = bits if word["code"] == TMR else word["size"]
    for count in range(1 + double):
        if count:
            bit += 1 if (bit + 1) % width else 1 - width
        part = 0 if bit < bits else 2 if word["code"] == TMR and bit >= 2 * bits else 1
        damage["flips"][part] ^= 1 << (bit - part * bits)


@helper
def _value(damage: Record, word: Record, fallback: float) -> float:
    kind, bits, fraction, code = word["kind"], word["bits"], word["fraction"], word["code"]
    if kind != FLOATING and math.isnan(damage["written"]):
        return math.nan  # The run has failed, and no pattern says so.
    a, b, c = protect(encode(damage["written"], kind, bits, fraction), code, bits)
    flips = damage["flips"]
    pattern, trusted = recover((a ^ flips[0], b ^ flips[1], c ^ flips[2]), code, bits)
    return decode(pattern, kind, bits, fraction) if trusted else fallback


@helper
def _weigh(damage: Record, code: int, odds: float) -> float:
    """The odds of every ordered set of the word's upsets that this one completes."""
    sets, total = damage["sets"], _ORDERS[code, 0]
    for k in range(_MOST - 1, 0, -1):
        total += _ORDERS[code, k] * sets[k]
        sets[k] += odds * sets[k - 1]
    return float(odds * total)
