"""Rules for making findings, which the batch and the window drivers share."""

from trimtab.detection.results import Finding
from trimtab.model.problem import Kind, Suspect


def new_finding(suspect: Suspect, kind: Kind, start: float, end: float | None) -> Finding:
    """A fault in a suspect, of no stated size."""
    return Finding(
        source=suspect.source,
        channel=suspect.channel,
        kind=kind,
        severity="fault",
        start=start,
        end=end,
        size=None,
        size_sigma=None,
        unit=suspect.unit,
        p_value=None,
        advice=suspect.advice,
        instance=suspect.instance,
        actuator=suspect.is_command,
    )


def source_key(one: Suspect | Finding) -> str:
    """A source's name in `health`. A further instance is named as in a log, as in `baro[1]`."""
    return f"{one.source}[{one.instance}]" if one.instance else one.source
