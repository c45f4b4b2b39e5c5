"""Errors that the filter has taken into the states which it keeps for healthy ones."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from trimtab.detection.batch.episodes import blank_finding
from trimtab.detection.events import Health
from trimtab.detection.window.claims import Claim
from trimtab.detection.window.ledger import key_of
from trimtab.detection.window.tracker import Tracker
from trimtab.vehicle.check import CREPT
from trimtab.vehicle.live.sensing import HARD_IRON
from trimtab.vehicle.system import STATE, SUSPECT, UP

_SURE, _HELD = 4.0, 3.0  # standard deviations


def standing(
    tracker: Tracker, health: Mapping[str, Health], began: float
) -> Iterator[tuple[int, Claim]]:
    """A compass that has been off since the flight `began`, and a GPS that has crept far.

    A receiver that has failed is not taken back while it is still beyond tolerance.
    """
    x, variances = tracker.w.x, tracker.w.P.diagonal()
    offsets, b = x[HARD_IRON], SUSPECT["mag"].start
    size, sigma = math.hypot(*offsets), math.sqrt(variances[HARD_IRON].max())
    b += int(np.argmax(np.abs(offsets)))
    if size > (_SURE if health.get(key_of(tracker.suspects[b])) == "healthy" else _HELD) * sigma:
        yield from _claim(tracker, b, math.copysign(size, max(offsets, key=abs)), sigma, began, 1.0)
    for axis, state in enumerate(range(STATE["gps_error"].start, STATE["gps_error"].stop)):
        b = SUSPECT["position"].start + axis
        size = UP[axis] * x[state] + tracker.w.suspects["level"][b]
        failed = health.get(key_of(tracker.suspects[b])) == "failed"
        if abs(x[state]) > tracker.suspects[b].tolerance / 2:
            sigma, now = math.sqrt(variances[state]), float(tracker.clock["time"])
            yield from _claim(tracker, b, float(size), sigma, now, 0.5 if failed else CREPT)


def _claim(
    tracker: Tracker, b: int, size: float, sigma: float, start: float, least: float
) -> Iterator[tuple[int, Claim]]:
    """If the error is surely `least` tolerances. It is held until it is surely half as much."""
    suspect = tracker.suspects[b]
    weight = (abs(size) - suspect.margin * sigma) / suspect.tolerance
    if weight > least / 2:
        finding = replace(blank_finding(suspect, "bias", start, None), size=size, size_sigma=sigma)
        finding = replace(finding, severity="fault" if weight > max(least, 1) else "notice")
        yield b, Claim(finding, weight, standing=True)
