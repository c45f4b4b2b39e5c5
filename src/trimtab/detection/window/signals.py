"""Faults that show in one signal by itself, judged by the habits that it has shown so far."""

import math
from typing import Any

from trimtab.detection.window.workspace import CLIPPED, DOUBTED, SILENT, SOUND, STUCK
from trimtab.jit.compile import helper

LONG = 10  # usual intervals that make a gap
_FEWEST = 12  # samples from which a signal's habits can be judged
_MEMORY = 500  # samples
_SHORTEST_RUN = 5  # times the longest of a sound signal
_NEVER_MOVED = 50  # samples
_SHARE = 0.01  # of the false-alarm rate
_NOISY, _CALM = 30, 12.0  # samples over which extra noise is measured, and the evidence of its end


@helper
def is_regular(suspect: Any) -> bool:
    """A command that is sent only when it changes has no usual interval, and cannot be late."""
    return bool(suspect.count > _FEWEST and suspect.gap < 2 * suspect.least_gap)


@helper
def _surprise(clock: Any) -> float:
    """The logarithm of the odds against a false alarm of this family in one sample."""
    return max(-math.log(_SHARE * clock.rate * clock.tick), 10.0)


@helper
def miss(suspect: Any, clock: Any) -> None:
    """A sample has passed with no value for this signal."""
    silence = clock.alive - suspect.heard
    if suspect.count >= _SHORTEST_RUN and silence > LONG * suspect.gap > 0:
        # Samples may go missing at random. Their gaps then have an exponential tail.
        tail = (suspect.gap - suspect.least_gap) * (1 + 2 / math.sqrt(suspect.count))
        if silence > suspect.gap + tail * _surprise(clock):
            suspect.condition = SILENT


@helper
def hear(suspect: Any, clock: Any, value: float) -> None:
    """Take a value into the signal's habits, and set its condition."""
    gap, back = clock.alive - suspect.heard, suspect.condition == SILENT
    suspect.count += 1
    share = 1 / min(suspect.count, _MEMORY)
    if suspect.count > 1 and gap > 0:
        # A sensor that slows down is soon expected at its new rate.
        gap = min(gap, LONG * suspect.gap) if suspect.gap > 0 else gap
        suspect.gap += (gap - suspect.gap) / min(suspect.count - 1, 50)
        least = suspect.least_gap if suspect.least_gap > 0 else gap
        suspect.least_gap = least + (gap - least) * (0.3 if gap < least else 0.003)
    suspect.heard = clock.alive
    suspect.mean += (value - suspect.mean) * share
    suspect.spread += ((value - suspect.mean) ** 2 - suspect.spread) * share
    if suspect.count == 1:
        suspect.low = suspect.high = value
        suspect.value, suspect.since, suspect.run = value, clock.time, 1
    elif value != suspect.value:
        _move(suspect, clock, value)
    else:
        suspect.run += 1
        if back or suspect.condition < STUCK:
            suspect.condition = _repeated(suspect, clock)


@helper
def _move(suspect: Any, clock: Any, value: float) -> None:
    if suspect.condition == STUCK:
        suspect.limit = abs(suspect.value)
    suspect.limit = 0.0 if abs(value) > suspect.limit else suspect.limit
    if suspect.condition <= DOUBTED:
        suspect.runs += 1
        share, change = 1 / min(suspect.runs, _MEMORY), abs(value - suspect.value)
        suspect.hold += (suspect.run - suspect.hold) * share
        suspect.longest = max(suspect.longest * (1 - 0.1 / _MEMORY), suspect.run)
        suspect.change += (change - suspect.change) * share
        suspect.square += (change**2 - suspect.square) * share
        suspect.least_change = min(suspect.least_change, change) if suspect.runs > 1 else change
    suspect.lows = 0 if value < suspect.low else suspect.lows + (value == suspect.low)
    suspect.highs = 0 if value > suspect.high else suspect.highs + (value == suspect.high)
    suspect.low, suspect.high = min(suspect.low, value), max(suspect.high, value)
    suspect.value, suspect.since, suspect.run = value, clock.time, 1
    suspect.condition = CLIPPED if _at_limit(suspect, clock) else SOUND


@helper
def _is_fine(suspect: Any) -> bool:
    """A signal that moves by its least step has too little noise to keep it moving."""
    least = suspect.least_change
    return bool(suspect.runs >= _FEWEST and least <= suspect.noise and suspect.change > 2.5 * least)


@helper
def _at_limit(suspect: Any, clock: Any) -> bool:
    """Whether the signal is back at an extreme where it stopped, or has been too often."""
    value = suspect.value
    returns = suspect.highs if value == suspect.high else suspect.lows * (value == suspect.low)
    if abs(value) == suspect.limit > 0:
        return _is_fine(suspect)
    if returns == 0 or not _is_fine(suspect):
        return False
    odds = math.log(suspect.change / suspect.least_change)
    return bool(returns * odds > _surprise(clock) / 2)


@helper
def _repeated(suspect: Any, clock: Any) -> int:
    if suspect.runs == 0:
        frozen = suspect.run >= _NEVER_MOVED and suspect.noise > 0 and suspect.value != 0
        return STUCK if frozen else SOUND
    if not _is_fine(suspect):
        return SOUND
    # A value that is always held for several samples is one sample.
    hold = suspect.hold if suspect.longest < 1.5 * suspect.hold else 1.0
    seen = min(suspect.runs, _MEMORY)
    again = (seen * (suspect.hold / hold - 1) + 1) / (seen * suspect.hold / hold + 1)
    odds = -math.log(again) * (suspect.run / hold - 1)
    if odds > _surprise(clock) and suspect.run >= _SHORTEST_RUN * suspect.longest:
        return STUCK
    return DOUBTED if odds > 4.0 and suspect.run > suspect.longest else SOUND


@helper
def follow_roughness(suspect: Any, clock: Any, value: float) -> bool:
    """Before a measured input's value is heard: keep its `extra` noise, over the `calm` that is
    usual. The truth may be what has turned rough, so it is for a review to call the input noisy.

    Returns whether a noisy one is quiet again.
    """
    change = value - suspect.value
    square, suspect.white = (change - suspect.white) ** 2 / 6, change
    usual = max(suspect.calm, suspect.noise**2)
    if suspect.count <= _NOISY:
        suspect.calm += (square - suspect.calm) / (suspect.count - 1) if suspect.count > 1 else 0.0
        return False
    square = min(square, 9 * (usual + suspect.extra))
    suspect.extra = max(suspect.extra + (square - usual - suspect.extra) / _NOISY, 0.0)
    suspect.growth = suspect.extra / usual
    if suspect.growth > 1:
        suspect.noisy += suspect.noisy > 0
        return False
    suspect.calm += (square - suspect.calm) / min(suspect.count, _MEMORY)
    was, suspect.noisy, suspect.began = suspect.noisy, 0, clock.time
    return bool(was)


@helper
def test_noise(suspect: Any, clock: Any, innovation: float, variance: float) -> bool:
    """Follow a sensor's noise, given the `variance` of a sound one's innovation.

    Returns whether it has turned noisy, or quiet again. Each CUSUM sets the stated variance against
    a larger one. No single sample weighs much, and an offset that persists weighs nothing.
    """
    white = innovation / math.sqrt(variance)
    square = min(white**2, (white - suspect.white) ** 2)
    suspect.white = white
    if not suspect.noisy:
        suspect.began = suspect.began if suspect.growth > 0 else clock.time
        suspect.growth = max(suspect.growth + 0.375 * min(square, 16.0) - math.log(2.0), 0.0)
        suspect.extra = 0.0 if suspect.growth == 0 else 0.7 * suspect.extra
        # Among real samples a step is common, and must not pass for the size of the noise.
        square = square if clock.screening else min(square, 16.0)
        suspect.extra += 0.3 * square * variance if suspect.growth > 0 else 0.0
        enough = suspect.caution * (_surprise(clock) - math.log(10.0))
        turned = suspect.growth > enough and clock.testing
        if not turned:
            return False
        suspect.noisy, suspect.calm = 3, 0.0
        return True
    suspect.noisy += 1
    total = variance + suspect.extra
    excess = min(innovation**2, 25 * total) - total
    suspect.extra = max(suspect.extra + excess / min(suspect.noisy, _NOISY), 0.0)
    ratio = min(max(total / variance, 4.0), 100.0)
    suspect.calm = max(suspect.calm + (math.log(ratio) - white**2 * (1 - 1 / ratio)) / 2, 0.0)
    if suspect.calm < _CALM:
        return False
    suspect.noisy, suspect.growth, suspect.extra = 0, 0.0, 0.0
    return True
