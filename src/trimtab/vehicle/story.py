"""The verdict on an autopilot's log, and its summary, whose first sentence is the story."""

import re
from collections.abc import Sequence

from trimtab.detection.results import Diagnosis, Finding, FlightResult, Verdict
from trimtab.vehicle.sources import NAMES, SOURCES

_VERBS = {
    "bias": "went wrong",
    "drift": "began to drift",
    "spike": "spiked",
    "noise": "became noisy",
    "stuck": "froze",
    "dropout": "stopped giving data",
    "clipping": "began to clip",
    "scale": "took on an error of scale",
}
_SIZED = {"bias": "went off by {}", "drift": "began to drift by {} a second"}
_GOES_ON = re.compile(r"\b(gradually|lacked|spun)\b")
_AIRFRAME = ("motor", "thrust", "control", "oscillation")


def conclusion(
    diagnosis: Diagnosis, hows: Sequence[str], doubts: Sequence[str]
) -> tuple[Verdict, str]:
    """`hows` say how each flight crashed, if it did. `doubts` are clauses against `healthy`."""
    findings, flights = diagnosis.findings, diagnosis.flights
    faults = [one for one in findings if one.severity == "fault"]
    roots = sorted(
        (one for one in faults if one.follows is None), key=lambda one: _weight(one, flights)
    )
    crashes = [j for j, one in enumerate(flights) if one.ending == "crash"]
    if crashes:
        j = next((j for j in crashes if flights[j].cause == "fault"), crashes[0])
        place = flights[j].finding
        told = None if place is None else findings[place]
        sentences = [_crash(flights[j], hows[j], told)]
        if len(flights) > 1:
            count = "" if len(crashes) == 1 else f", and one of {len(crashes)} that crashed"
            sentences.append(f"that was flight {j + 1} of {len(flights)}{count}")
        rest = [one for one in roots if one.source not in ("control", told and told.source)]
        sentences += _others(rest)
    elif roots:
        told, *rest = roots
        rest = [one for one in rest if one.source != told.source]
        sentences = [_outcome(told, flights)]
        sentences += _others(rest)
    elif doubt := next(iter(doubts or _doubts(diagnosis)), ""):
        sentences = [doubt]
    else:
        seconds = sum(one.end - one.start for one in flights)
        times = "" if len(flights) == 1 else f" in {len(flights)} flights"
        flew = f"the aircraft flew for {_duration(seconds)}{times}, followed its demands and landed"
        return "healthy", _joined([flew, "no fault was found" + _past_limits(flights)])
    return "fault" if faults else "inconclusive", _joined(sentences)


def _joined(sentences: Sequence[str]) -> str:
    return " ".join(f"{one[0].upper()}{one[1:]}." for one in sentences)


def _event(finding: Finding) -> str:
    name = NAMES.get(finding.source, finding.source)
    what = finding.description or f"the {name} {_VERBS.get(finding.kind, 'failed')}"
    if not finding.description and finding.size and finding.kind in _SIZED:
        size = float(f"{abs(finding.size):.2g}")
        what = f"the {name} {_SIZED[finding.kind].format(f'{size:g} {finding.unit}')}"
    sudden = finding.source in ("motor", "control") or not finding.description
    when = f"{'at' if sudden and not _GOES_ON.search(what) else 'from'} {finding.start:.1f} s"
    return f"{when} {what}" if ", " in what else f"{what} {when}"


def _then(finding: Finding, outcome: str) -> str:
    told = _event(finding)
    return f"{told}; {'it' if told.startswith('the aircraft') else 'the aircraft'} {outcome}"


def _weight(finding: Finding, flights: Sequence[FlightResult]) -> tuple[bool, bool, float]:
    """A sort key: the airframe's faults first, an upset among those, and then the longest."""
    ends = (
        one.end for one in flights if one.segment == finding.segment and one.end > finding.start
    )
    lasted = (finding.end or next(ends, finding.start)) - finding.start
    return finding.source not in _AIRFRAME, finding.source not in ("motor", "control"), -lasted


def _crash(flight: FlightResult, how: str, cause: Finding | None) -> str:
    if cause:
        return _then(cause, how)
    when = f"at {flight.crash:.1f} s the aircraft {how}"
    if flight.cause == "commanded":
        return f"{when}; it was following its demands, and no fault brought it down"
    return f"{when}; the log does not show why"


def _outcome(finding: Finding, flights: Sequence[FlightResult]) -> str:
    if flights and flights[-1].ending == "landed":
        return _then(finding, "landed")
    return f"{_event(finding)}; {'the log stops in flight' if flights else 'no flight was found'}"


def _doubts(diagnosis: Diagnosis) -> list[str]:
    """Why a log with no fault and no crash is still not `healthy`."""
    flights, checked = diagnosis.flights, set(diagnosis.checked)
    reasons = {one.source: one.reason for one in diagnosis.not_checked}
    doubts = [
        f"the log stops in flight, at {one.end:.1f} s" for one in flights if one.ending != "landed"
    ]
    doubts += (_event(one) for one in diagnosis.findings if one.source in ("control", "motor"))
    if not checked & SOURCES.keys():
        doubts.append("the aircraft landed, but none of its sensors could be checked")
    if "control" not in checked:
        doubts.append(
            f"the aircraft landed, but its control could not be checked: {reasons['control']}"
        )
    return doubts


def _others(findings: Sequence[Finding]) -> list[str]:
    """One is told as it happened, and several by their sources."""
    names = list(dict.fromkeys(NAMES.get(one.source, one.source) for one in findings))
    if len(names) < 2:
        return [f"apart from that, {_event(one)}" for one in findings[:1]]
    return [f"there were other faults too: {', '.join(names[:-1])} and {names[-1]}"]


def _past_limits(flights: Sequence[FlightResult]) -> str:
    margins = (margin for one in flights for margin in one.margins)
    past = (one for one in margins if (one.value > one.limit) == one.ceiling)
    names = " and ".join(dict.fromkeys(one.name for one in past))
    return f", but see to its margin of {names}" if names else ""


def _duration(seconds: float) -> str:
    return f"{seconds:.0f} s" if seconds < 120 else f"{seconds / 60:.0f} min"
