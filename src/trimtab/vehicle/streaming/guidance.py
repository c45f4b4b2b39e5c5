"""What an event tells the operator. Only the pilot can act on it: the monitor sends nothing."""

from dataclasses import replace

from trimtab.detection.events import Event
from trimtab.detection.results import Finding
from trimtab.vehicle.sources import SOURCES

OVER, AFRESH = "It is over.", "Each flight is checked afresh."
_ALLOWED_FOR = "Trimtab allows for it in its own estimate, which the aircraft does not use."
_REPORTED = "Trimtab only reports it."
_FILTERED = ("bias", "drift", "spike", "noise", "stuck", "dropout", "clipping")

_LAND = "Land as soon as it is safe."
_BY_HAND = "Fly by hand, in a mode that does not hold {}, and land."
_IN_FLIGHT = {
    "motor": "Land at once, clear of people.",
    "control": "Warn the people below, and land at once if it answers.",
    "thrust": "Land now, without climbing or turning hard.",
    "battery": "Land now, with as little throttle as it takes.",
    "oscillation": "Slow down, ease off the sticks and land.",
    "radio": "Move closer, and expect the autopilot's failsafe.",
    "airspeed": "Keep the throttle up, fly by hand and land.",
    "vibration": _BY_HAND.format("height"),
    "baro": _BY_HAND.format("height"),
    "gps": _BY_HAND.format("position"),
    "mag": _BY_HAND.format("position"),
}


def action_for(finding: Finding, *, filtered: bool) -> str:
    """`filtered` says that the monitor's own filter reads the finding's source."""
    return _ALLOWED_FOR if filtered and finding.kind in _FILTERED else _REPORTED


def urged(event: Event) -> Event:
    """A fault that is raised in the air, with what to do now ahead of what to do on the ground."""
    finding = event.finding
    lasting = (event.event, finding.severity, finding.end) == ("raised", "fault", None)
    if not lasting or finding.follows is not None:
        return event
    is_spare = finding.source in SOURCES and finding.instance and not finding.in_use
    now = _LAND if is_spare else _IN_FLIGHT.get(finding.source, _LAND)
    return replace(event, finding=replace(finding, advice=f"{now} {finding.advice}".rstrip()))
