"""The minimum detectable fault of each kind, and the sources that it could be taken for.

A fault with the information I passes the threshold h with probability p if its size is
(√h + Φ⁻¹(p)) / √I.

Baarda (1968), A testing procedure for use in geodetic networks.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.innovations import Hypothesis, Innovations, Shape
from trimtab.detection.batch.thresholds import Family, Thresholds
from trimtab.detection.results import Sensitivity
from trimtab.model.faults import Kind

_POWER = 1.2816  # deviations above the threshold, for a fault that is found nine times in ten
_SAME = 0.99  # correlation between signatures


def sensitivities(innovations: Innovations, thresholds: Thresholds) -> Iterator[Sensitivity]:
    """For each suspect and kind, at the median onset, with no `alternatives` yet."""
    for b, suspect in enumerate(innovations.problem.suspects):
        if suspect.is_trusted:
            continue
        families: list[Family] = ["bias", "drift"]
        if suspect.role == "sensor":
            families.append("spike")
        for family in families:
            _, information = _typical(innovations, b, family)
            reach = math.sqrt(thresholds.levels[family] * suspect.caution) + _POWER
            kind: Kind = "parameter" if (suspect.role, family) == ("parameter", "bias") else family
            yield Sensitivity(
                source=suspect.source,
                channel=suspect.channel,
                kind=kind,
                size=reach / math.sqrt(information) if information > 0 else None,
                unit=suspect.unit,
                tolerance=suspect.tolerance,
                instance=suspect.instance,
            )


def with_alternatives(innovations: Innovations, one: Sensitivity) -> Sensitivity:
    """This takes two passes over the log, so it is done only for those that are reported."""
    suspects = innovations.problem.suspects
    if one.size is None or all(other.source == one.source for other in suspects):
        return one
    b = [(other.source, other.channel) for other in suspects].index((one.source, one.channel))
    h, _ = _typical(innovations, b, "bias" if one.kind == "parameter" else one.kind)
    return replace(one, alternatives=_lookalikes(innovations, h))


def _typical(innovations: Innovations, b: int, family: Kind) -> tuple[Hypothesis, float]:
    shape: Shape = "drift" if family == "drift" else "bias"
    information = innovations.plain.pulse[b] if family == "spike" else innovations.lasting(shape)[b]
    onsets = np.flatnonzero(innovations.plain.pulse[b] > 0)
    if not len(onsets):
        return Hypothesis(b, shape, 0, 0), 0.0
    first = int(onsets[np.argsort(information[onsets], kind="stable")[len(onsets) // 2]])
    stop = first + 1 if family == "spike" else innovations.samples
    return Hypothesis(b, shape, first, stop), float(information[first])


def _lookalikes(innovations: Innovations, h: Hypothesis) -> tuple[str, ...]:
    scores, suspects = innovations.signature_scores(h), innovations.problem.suspects
    enough = _SAME**2 * innovations.product(h, h)

    def matches(products: Floats, information: Floats) -> Flags:
        return np.asarray(((products**2 > enough * information) & (information > 0)).any(axis=1))

    pulses = matches(scores, innovations.plain.pulse)
    shapes: tuple[Shape, ...] = ("bias", "drift")
    steps, ramps = (
        matches(innovations.tails(scores, h.suspect, shape), innovations.lasting(shape))
        for shape in shapes
    )
    # A spike in a measured input would show in its own reading.
    found = [
        other.source
        for b, other in enumerate(suspects)
        if other.source != suspects[h.suspect].source and not other.is_trusted
        if steps[b] or ramps[b] or (pulses[b] and not other.is_measured_input)
    ]
    return tuple(dict.fromkeys(found))
