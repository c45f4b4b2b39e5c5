"""A flight's ending, margins and spare motors in plain words."""

import math
import re
from collections.abc import Iterable, Sequence
from datetime import datetime
from itertools import groupby

from trimtab.detection.findings import source_key
from trimtab.detection.results import Diagnosis, Finding, FlightResult, Margin
from trimtab.fleet.loads import has_loads
from trimtab.fleet.trends import day
from trimtab.report import wording
from trimtab.report.quantities import duration, known, rounded, seconds, with_unit

_DEGREES = 180 / math.pi
_SHOWN_AS = {"": (100.0, "%"), "rad": (_DEGREES, "°"), "rad/s": (_DEGREES, "°/s")}
# In the order in which margins are shown.
_MEANINGS = {
    "thrust": "in reserve",
    "balance": "extra on one motor",
    "tracking": "attitude error",
    "airspeed": "at its lowest",
    "vibration": "at its worst",
    "battery": "a cell at its lowest",
    "supply": "at its lowest",
    "compass": "of the error allowed",
}


def spelt(name: str) -> str:
    """A kind of vehicle or a frame, with its letters in capitals: `VTOL`, `quad X`."""
    return re.sub(r"\b([a-z]\d?|vtol)\b", lambda found: found[0].upper(), name)


def title(diagnosis: Diagnosis, flight: FlightResult) -> str:
    return f"Flight {diagnosis.flights.index(flight) + 1}" if diagnosis.flights[1:] else "Flight"


def span(diagnosis: Diagnosis, flight: FlightResult) -> str:
    start = seconds(flight.start) + wording.part_of(diagnosis, flight.segment)
    return f"{duration(flight.end - flight.start)} in the air from {start}"


def ending(diagnosis: Diagnosis, flight: FlightResult) -> str:
    """`Crashed`, with its cause, or how else it ended."""
    if flight.ending != "crash":
        return "Landed" if flight.ending == "landed" else "The log stops in the air"
    if flight.finding is not None:
        return f"Crashed. Cause: {part(diagnosis, diagnosis.findings[flight.finding])}"
    if flight.cause == "commanded":
        return "Crashed while following its demands"
    return "Crashed. The log does not show why"


def shown_unit(unit: str) -> tuple[float, str]:
    """The factor and the unit in which a margin is shown."""
    return _SHOWN_AS.get(unit, (1.0, unit))


def amount(value: float, unit: str, digits: int = 3) -> str:
    if not known(value):
        return "unknown"
    factor, shown = shown_unit(unit)
    if shown in ("%", "°", "°/s"):
        decimals = digits - 2 - (abs(factor * value) >= 10)
        return f"{round(factor * value, decimals) + 0.0:g}{shown}"
    return with_unit(f"{float(rounded(factor * value, digits=digits)):g}", shown)


def margins(every: Iterable[Margin]) -> list[Margin]:
    """Those with a value, always in one order."""
    order = {name: place for place, name in enumerate(_MEANINGS)}
    shown = (one for one in every if known(one.value))
    return sorted(shown, key=lambda one: order.get(one.name, len(order)))


def worst(every: Iterable[Margin]) -> Margin:
    return min(every, key=_in_hand)


def _in_hand(margin: Margin) -> float:
    return margin.limit - margin.value if margin.ceiling else margin.value - margin.limit


def meaning(margin: Margin) -> str:
    return _MEANINGS.get(margin.name, "")


def is_past(margin: Margin) -> bool:
    return _in_hand(margin) < 0


def against_limit(margin: Margin) -> tuple[str, str]:
    """`18%` and `at least 10%`, to enough digits that a value past its limit does not equal it."""
    for digits in range(3, 7):
        value, limit = (amount(one, margin.unit, digits) for one in (margin.value, margin.limit))
        if value != limit or not is_past(margin):
            break
    return value, f"at {'most' if margin.ceiling else 'least'} {limit}"


def spare_motors(flight: FlightResult) -> str:
    """Which motors a multirotor could lose at this weight. Empty where that is not known."""
    motors = flight.motors
    if not has_loads(motors):
        return ""
    steered = [one.number for one in motors if one.hover_with_yaw]
    spinning = [one.number for one in motors if one.hover and not one.hover_with_yaw]
    needed = [one.number for one in motors if not (one.hover or one.hover_with_yaw)]
    if len(needed) == len(motors):
        return "It could not hover with any one motor lost."
    clauses = [
        f"{outcome} with {'any one motor' if len(some) == len(motors) else _motors(some)} lost"
        for some, outcome in (
            (steered, "hover and hold its heading"),
            (spinning, "hover, but not hold its heading,"),
            (needed, "not hover"),
        )
        if some
    ]
    return f"At this weight it could {'; it could '.join(clauses)}."


def _motors(numbers: Sequence[int]) -> str:
    return f"motor {wording.listed([str(one) for one in numbers], 'or')}"


def part(diagnosis: Diagnosis, finding: Finding) -> str:
    """`motor 2`, `battery`: a finding's source with no channel."""
    whole = finding.source != "motor" or finding.instance is None
    return wording.source_name(diagnosis.model, finding.source if whole else source_key(finding))


def setting(value: float) -> str:
    """A parameter's value, which the autopilot holds as a whole number or in single precision."""
    return f"{value:.0f}" if abs(value) < 2**32 and value == round(value) else f"{value:.6g}"


def settings(values: Sequence[float]) -> str:
    """The values that a parameter took in turn. Of many, the first and the last."""
    shown = [name for name, _ in groupby(map(setting, values))]
    return " → ".join([shown[0], "…", shown[-1]] if shown[3:] else shown) or "[hidden]"


def date(stamp: str | None) -> str:
    """`21 June 2023, 09:13 UTC`."""
    if stamp is None:
        return ""
    return f"{day(stamp)}, {datetime.fromisoformat(stamp):%H:%M} UTC"
