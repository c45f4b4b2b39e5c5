"""Errors that the filter has taken into the states which it keeps for healthy ones."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from trimtab.detection.events import Health
from trimtab.detection.findings import new_finding, source_key
from trimtab.detection.window.assessment import Assessment
from trimtab.detection.window.detector import Detector
from trimtab.vehicle.batch import CREPT
from trimtab.vehicle.live.sensing import HARD_IRON
from trimtab.vehicle.navigation.model import STATE, SUSPECT, UP

_SURE, _HELD = 4.0, 3.0  # standard deviations


def standing(
    detector: Detector, health: Mapping[str, Health], began: float
) -> Iterator[tuple[int, Assessment]]:
    """A compass that has been off since the flight `began`, and a GPS that has crept far.

    A receiver that has failed is not taken back while it is still beyond tolerance.
    """
    x, variances = detector.w.x, detector.w.P.diagonal()
    offsets, b = x[HARD_IRON], SUSPECT["mag"].start
    size, sigma = math.hypot(*offsets), math.sqrt(variances[HARD_IRON].max())
    b += int(np.argmax(np.abs(offsets)))
    if (
        size
        > (_SURE if health.get(source_key(detector.suspects[b])) == "healthy" else _HELD) * sigma
    ):
        yield from _claim(
            detector, b, math.copysign(size, max(offsets, key=abs)), sigma, began, 1.0
        )
    for axis, state in enumerate(range(STATE["gps_error"].start, STATE["gps_error"].stop)):
        b = SUSPECT["position"].start + axis
        size = UP[axis] * x[state] + detector.w.suspects["fault"][b]
        failed = health.get(source_key(detector.suspects[b])) == "failed"
        if abs(x[state]) > detector.suspects[b].tolerance / 2:
            sigma, now = math.sqrt(variances[state]), detector.time
            yield from _claim(detector, b, float(size), sigma, now, 0.5 if failed else CREPT)


def _claim(
    detector: Detector, b: int, size: float, sigma: float, start: float, least: float
) -> Iterator[tuple[int, Assessment]]:
    """If the error is surely `least` tolerances. It is held until it is surely half as much."""
    suspect = detector.suspects[b]
    weight = (abs(size) - suspect.margin * sigma) / suspect.tolerance
    if weight > least / 2:
        finding = replace(new_finding(suspect, "bias", start, None), size=size, size_sigma=sigma)
        finding = replace(finding, severity="fault" if weight > max(least, 1) else "notice")
        yield b, Assessment(finding, weight, in_model_states=True)
