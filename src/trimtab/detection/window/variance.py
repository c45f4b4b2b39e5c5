"""Page's CUSUM test for a rise in a sensor's noise, and for its return.

For whitened innovations ε, the log-likelihood ratio of a variance r against 1 is accumulated as

    C ← max(C + (ε² (1 - 1/r) - ln r) / 2, 0),

with r = 4 for a rise. A second CUSUM, with the opposite sign and the estimated r, finds the return.

Page (1954), Continuous inspection schemes. Basseville and Nikiforov (1993), Detection of Abrupt
Changes: Theory and Application.
"""

import math

from trimtab.detection.signals.online import MEMORY, SignalState
from trimtab.detection.window.workspace import Scalars, SuspectState
from trimtab.jit.compile import helper

_AVERAGED = 30  # samples over which extra noise is measured
_RETURNED = 12.0  # the threshold of the second CUSUM


@helper
def track_sensor_noise(
    suspect: SuspectState, now: Scalars, innovation: float, variance: float
) -> bool:
    """Run the CUSUMs, given a healthy innovation's `variance`. Returns whether `noisy` changed."""
    white = innovation / math.sqrt(variance)
    # The difference hides a bias, and the cap below a spike: the GLR test is there for those.
    square = min(white**2, (white - suspect.previous) ** 2)
    suspect.previous = white
    if not suspect.noisy:
        suspect.noisy_since = suspect.noisy_since if suspect.rise > 0 else now.time
        suspect.rise = max(suspect.rise + 0.375 * min(square, 16.0) - math.log(2.0), 0.0)
        suspect.extra_variance *= 0.7 if suspect.rise > 0 else 0.0
        # In an autopilot's data steps are common, so there the cap applies to the size too.
        square = square if now.screening else min(square, 16.0)
        suspect.extra_variance += 0.3 * square * variance if suspect.rise > 0 else 0.0
        if not (now.testing and suspect.rise > suspect.caution * (now.log_odds - math.log(10.0))):
            return False
        suspect.noisy, suspect.fall = 3, 0.0
        return True
    suspect.noisy += 1
    total = variance + suspect.extra_variance
    change = (min(innovation**2, 25 * total) - total) / min(suspect.noisy, _AVERAGED)
    suspect.extra_variance = max(suspect.extra_variance + change, 0.0)
    r = min(max(total / variance, 4.0), 100.0)
    suspect.fall = max(suspect.fall + (math.log(r) - white**2 * (1 - 1 / r)) / 2, 0.0)
    if suspect.fall < _RETURNED:
        return False
    suspect.noisy, suspect.rise, suspect.extra_variance = 0, 0.0, 0.0
    return True


@helper
def track_input_noise(
    suspect: SuspectState, signal: SignalState, value: float, time: float
) -> bool:
    """Estimate a measured input's noise from its second differences, before `signal` has `value`.

    The true motion may be what has turned rough, so only a review can declare the input noisy.
    Returns whether a noisy one is quiet again.
    """
    change, extra = value - signal.value, suspect.extra_variance
    square, suspect.previous = (change - suspect.previous) ** 2 / 6, change
    if signal.count <= _AVERAGED:
        if signal.count > 1:
            suspect.usual_variance += (square - suspect.usual_variance) / (signal.count - 1)
        return False
    usual = max(suspect.usual_variance, signal.noise**2)
    square = min(square, 9 * (usual + extra))
    suspect.extra_variance = max(extra + (square - usual - extra) / _AVERAGED, 0.0)
    if suspect.extra_variance > usual:
        suspect.noisy += suspect.noisy > 0
        return False
    suspect.usual_variance += (square - suspect.usual_variance) / min(signal.count, MEMORY)
    was, suspect.noisy, suspect.noisy_since = suspect.noisy, 0, time
    return bool(was)
