"""Single-event upsets in the exposed words, and what is then read from them.

Each word has a Poisson process of upsets over its stored bits and all the runs of a block. Further
upsets may be *forced*, for importance sampling: see `memory.campaign`, which draws them. Each run's
likelihood ratio is summed here, over every subset of its upsets that could have been the forced
one.
"""

import math
from typing import Annotated, NamedTuple

import numpy as np

from trimtab.arrays import Floats, Ints
from trimtab.jit.compile import helper
from trimtab.jit.random import LANES, draw, uniform
from trimtab.jit.records import Record, Records
from trimtab.onboard.bits import FLOATING, decode, encode
from trimtab.onboard.protection import TMR, protect, recover

# For each code, the shares of runs in which one, two, three, ... upsets are forced in such a word.
# It takes two to pass parity, three to mislead SEC-DED, and two for each bit that is outvoted.
FORCED_COUNTS = np.array(
    [
        (0.80, 0.08, 0.06, 0.02, 0.02, 0.02),
        (0.40, 0.45, 0.05, 0.06, 0.02, 0.02),
        (0.10, 0.30, 0.50, 0.05, 0.03, 0.02),
        (0.02, 0.70, 0.10, 0.12, 0.02, 0.04),
    ]
)
_MOST = FORCED_COUNTS.shape[1]
# Each share of the runs, times the number of orders in which its upsets can be drawn.
_ORDERS = FORCED_COUNTS * np.cumprod(np.arange(1, _MOST + 1))


class ExposedWord(Record):
    kind: int  # these three as in `Word`
    bits: int
    fraction: int
    code: int  # its protection
    size: int  # stored bits, with the check bits or copies
    hold: int  # steps for which upsets accumulate in it, until it is rewritten or scrubbed
    age: int  # in a schedule, whose words are read once, the most steps of exposure before that
    constant: bool  # whether only a scrub writes it


class Upset(Record):
    run: int
    step: int
    word: int
    bit: int
    double: int  # 1 if the next bit flips too


class WordDamage(Record):
    """A word in one run, since it was last refreshed."""

    upset: bool
    flips: Annotated[Ints, 3]  # a mask for each of the three stored parts
    written: float  # its true value
    # For each k, the sum over all sets of k of its upsets of the product of their proposal odds
    sets: Annotated[Floats, _MOST]


class WordProcess(Record):
    """A word's Poisson process, over all the runs of a block."""

    upset: int  # the number of runs in which it is damaged
    key: np.uint64
    draws: int
    wait: float  # the expected number of upsets until the next


class UpsetProcess(NamedTuple):
    """`rate` upsets a bit and step, of which the share `doubles` flip a neighbouring bit too.

    `word_odds` and `bit_odds` are the proposal distribution from which upsets were forced.
    """

    words: Records[ExposedWord]  # (W,)
    rate: float
    doubles: float
    word_odds: Floats  # (W,)
    bit_odds: Floats  # (W, largest size, 2): within the word; single, then double


class MachineState(NamedTuple):
    rows: Floats  # (rows, LANES)
    damage: Records[WordDamage]  # (W, LANES)
    processes: Records[WordProcess]  # (W,)
    lanes: Ints  # (W, LANES): first those in which the word is damaged
    likelihood: Floats  # (LANES,): the likelihood ratio of the proposal to the Poisson process


@helper
def reset(memory: MachineState, key: np.uint64) -> None:
    for w in range(len(memory.processes)):
        process = memory.processes[w]
        _refresh(memory, w, -1)
        process.key, process.draws = draw(key, w), 0
        process.wait = -math.log(_next(process))
    memory.likelihood.fill(0.0)


@helper
def read(
    memory: MachineState, exposure: UpsetProcess, forced: Records[Upset], place: tuple[int, ...]
) -> None:
    """Apply a word's random upsets and those `forced` in this step. Its row shows the result.

    `place` is the word, its row, the row to fall back on, the step and the number of steps.
    """
    w, row, fallback, step, steps = place
    word, process = exposure.words[w], memory.processes[w]
    if process.upset and step % word.hold == 0:
        _refresh(memory, w, row if word.constant else -1)
    rate = exposure.rate * (step % word.age + 1 if word.age > 1 else 1)
    sites, waiting = LANES * word.size, 0
    while True:
        if process.wait < rate * sites:
            bit, lane = divmod(min(int(process.wait / rate), sites - 1), LANES)
            double = int(exposure.doubles > 0 and _next(process) <= exposure.doubles)
            process.wait -= math.log(_next(process))
        elif waiting < len(forced):
            upset = forced[waiting]
            waiting += 1
            if upset.word != w:
                continue
            lane, bit, double = upset.run % LANES, upset.bit, upset.double
        else:
            break
        damage = memory.damage[w, lane]
        if not damage.upset:
            damage.upset, damage.written, damage.sets[0] = True, memory.rows[row, lane], 1.0
            memory.lanes[w, process.upset] = lane
            process.upset += 1
        _flip(damage, word, bit, double)
        stand_in = damage.written if fallback < 0 else memory.rows[fallback, lane]
        memory.rows[row, lane] = _value(damage, word, stand_in)
        held = min(word.hold, steps - step + step % word.hold) if word.hold > 1 else 1
        natural = rate * held * (exposure.doubles if double else 1.0 - exposure.doubles)
        odds = _proposal_odds(damage, word.code, exposure.bit_odds[w, bit, double] / natural)
        memory.likelihood[lane] += exposure.word_odds[w] * held / steps * odds
    process.wait -= rate * sites


@helper
def _next(process: WordProcess) -> float:
    process.draws += 1
    return uniform(draw(process.key, process.draws))


@helper
def _refresh(memory: MachineState, w: int, row: int) -> None:
    """Forget a word's upsets, and unless `row` is -1 put its true value back."""
    for entry in range(memory.processes[w].upset):
        lane = memory.lanes[w, entry]
        damage = memory.damage[w, lane]
        if row >= 0:
            memory.rows[row, lane] = damage.written
        damage.upset = False
        damage.sets.fill(0.0)
        damage.flips.fill(0)
    memory.processes[w].upset = 0


@helper
def _flip(damage: WordDamage, word: ExposedWord, bit: int, double: int) -> None:
    """Check bits lie beside the word. Copies lie apart, so a double upset stays within one."""
    width = word.bits if word.code == TMR else word.size
    for count in range(1 + double):
        if count:
            bit += 1 if (bit + 1) % width else 1 - width
        part = 0 if bit < word.bits else 2 if word.code == TMR and bit >= 2 * word.bits else 1
        damage.flips[part] ^= 1 << (bit - part * word.bits)


@helper
def _value(damage: WordDamage, word: ExposedWord, fallback: float) -> float:
    """What the decoder reads from the damaged word, or the `fallback` if it rejects it."""
    kind, bits, fraction, flips = word.kind, word.bits, word.fraction, damage.flips
    if kind != FLOATING and math.isnan(damage.written):
        return math.nan  # The run has failed, and fixed point has no pattern for that.
    a, b, c = protect(encode(damage.written, kind, bits, fraction), word.code, bits)
    pattern, trusted = recover((a ^ flips[0], b ^ flips[1], c ^ flips[2]), word.code, bits)
    return decode(pattern, kind, bits, fraction) if trusted else fallback


@helper
def _proposal_odds(damage: WordDamage, code: int, odds: float) -> float:
    """Add an upset with these odds. Returns the odds of all the ordered sets that it completes."""
    sets, total = damage.sets, _ORDERS[code, 0]
    for k in range(_MOST - 1, 0, -1):
        total += _ORDERS[code, k] * sets[k]
        sets[k] += odds * sets[k - 1]
    return float(odds * total)
