"""A mission that is too long to simulate, as many independent windows.

A filter forgets an upset, and a scrub clears its constants. So over a window that is long beside
both, upsets take the error past a bound with a chance p that owes nothing to the earlier windows,
and over W of them with the chance 1 − (1 − p)^W. The mean squared error is that of a window.

Each window starts the filter afresh, which a mission does only once. So its first steps, the
*lead*, are left out of the mean squared error, and a bound that is passed in them counts once.
"""

import math
from dataclasses import astuple, replace
from typing import TypeVar

from trimtab.errors import TrimtabError
from trimtab.memory.intervals import Interval
from trimtab.memory.request import DEFAULT_STEPS, MOST_STEPS
from trimtab.onboard.design import SETTLINGS, Design, Flight

_Design = TypeVar("_Design", bound=Design)

_LONGEST = 1e12  # s


def in_windows(design: _Design, seconds: float, scrub: int | None) -> _Design:
    """The design for a mission of this length, which is refused if windows cannot stand for it."""
    if need := lacking(design, seconds, scrub):
        raise TrimtabError(f"mission: one of over {MOST_STEPS:,} steps needs {need}")
    steps = window(design, scrub)
    return replace(design, steps=steps, windows=seconds / design.model.step / steps)


def window(design: Design, scrub: int | None) -> int:
    """Its steps: whole scrub intervals, or a round number if those are yet to be chosen."""
    unit = scrub or (DEFAULT_STEPS if design.scrubbable else 1)
    return math.ceil(max(DEFAULT_STEPS, SETTLINGS * design.settling) / unit) * unit


def scrub_seconds(design: Design, scrub: int | None) -> float | None:
    """Each window starts with sound constants, so it must be scrubbed at least that often."""
    steps = scrub or (design.steps if design.windows > 1 and design.scrubbable else None)
    return steps and steps * design.model.step


def lacking(design: Design, seconds: float, scrub: int | None) -> str | None:
    """What a mission needs, and has not, to be judged in windows."""
    steered = isinstance(design.plant, Flight) and len(design.plant.inputs) > 1
    needs = {
        'gains "stored" or "computed"': design.gains == "schedule",
        'no "gate", which can shut the sensors out for longer than a window': bool(
            design.target and design.target.gate
        ),
        '"inputs" that stay the same': steered,
        "a filter that forgets an upset sooner than this one does": window(design, scrub)
        > MOST_STEPS,
        f"to be at most {_LONGEST:g} s": seconds > _LONGEST,
    }
    return next((text for text, missing in needs.items() if missing), None)


def repeated(chance: Interval, times: float) -> Interval:
    """The chance of at least one event in so many independent tries."""
    ends = astuple(chance)
    return Interval(*(-math.expm1(times * math.log1p(-one)) if one < 1 else 1.0 for one in ends))


def either(one: Interval, other: Interval) -> Interval:
    """The chance of at least one of two independent events."""
    return Interval(*(a + b - a * b for a, b in zip(astuple(one), astuple(other), strict=True)))
