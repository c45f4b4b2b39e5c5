"""The sequence of events in a log: flights, modes, alarms and findings in one list."""

import math
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal, get_args

from trimtab.detection.results import Diagnosis
from trimtab.fleet.changes import is_setting
from trimtab.report import wording
from trimtab.report.flight import words
from trimtab.report.quantities import seconds
from trimtab.report.text import without_coordinates

# In order of importance. A finding is `unrelated` if its flight crashed of something else.
Role = Literal[
    "cause", "crash", "consequence", "fault", "flight", "unrelated", "failsafe", "mode", "alarm",
    "notice", "parameter",
]  # fmt: skip

_SHOWN, _MOST = 14, 300  # rows: at first, and when the list is unfolded
_NEAR = 5.0  # s: what happens this near to a flight is part of it, unless it follows a crash
_BURST = 12.0  # s: a message that comes again within this is a repeat
_MODULES = re.compile(r"^(\[\w+\] *)+")  # by which PX4 says where a message comes from
_READING = re.compile(r"[\d.]{2,}|changed \d|-> \d")  # in which repeats of a message differ
_FAILSAFE = re.compile(r"fail-?safe|kill|terminat|parachute|emergency", re.IGNORECASE)
_ALARM = re.compile(
    r"""fail|error|\berr\b|lost|loss|crash|critical|warn|glitch|variance|clipping|unhealthy|invalid
    | \b(low|bad|late|high|no|not)\b | timeout|time[d ]+out|breach|interference|jamming|spoof|stall
    | imbalance|inconsisten|denied|reject|abort|reset|switch|anomaly|vibration|compensation|fault
    | stopped|regained|resolved|cleared|recovered|exceed|assist|blind|landing\ detected
    | danger|needs|prearm|took\ over""",
    re.IGNORECASE | re.VERBOSE,
)
_CHATTER = re.compile(r"RTT too high|RC(Out|Input)|Mission: |Param|Armed by|Beginning INS|orb_")


@dataclass(frozen=True)
class Event:
    """`place` is that of a finding, and `label` marks the event on a chart."""

    segment: int
    time: float
    role: Role
    text: str
    label: str = ""
    place: int | None = None
    repeats: int = 1
    is_minor: bool = False


def events(diagnosis: Diagnosis, statements: Sequence[wording.Statement]) -> list[Event]:
    """In order of time. All but the most telling are minor, and of very many the least go."""
    every = [
        *_flights(diagnosis),
        *_findings(diagnosis, statements),
        *_modes(diagnosis),
        *_alarms(diagnosis),
        *_changes(diagnosis),
    ]
    roles = get_args(Role)

    def importance(one: Event) -> tuple[bool, int, float]:
        aside = roles.index(one.role) > roles.index("unrelated") and not _in_flight(diagnosis, one)
        crashes = (each.crash for each in diagnosis.flights if each.segment == one.segment)
        distance = min((abs(one.time - time) for time in crashes if time is not None), default=0)
        return aside, min(roles.index(one.role), roles.index("mode")), distance

    ranked = sorted(every, key=importance)[:_MOST]
    shown = max(_SHOWN, sum(one.role in roles[:4] for one in ranked))
    marked = [
        replace(one, is_minor=k >= shown or (importance(one)[0] and bool(diagnosis.flights)))
        for k, one in enumerate(ranked)
    ]
    # Onsets are not known so finely that a consequence could be seen to come before its cause.
    turns: dict[int | None, float] = {}
    for said in statements:
        turns[said.place] = max(said.finding.start, turns.get(said.finding.follows, -math.inf))
    return sorted(
        marked, key=lambda one: (one.segment, turns.get(one.place, one.time), one.role == "crash")
    )


def since_take_off(diagnosis: Diagnosis, event: Event) -> str:
    """`1:05.2` from the take-off before it, or `−0:03.0` before the first."""
    starts = [one.start for one in diagnosis.flights if one.segment == event.segment]
    if not starts:
        return ""
    tenths = round(
        10 * (event.time - max((t for t in starts if t <= event.time), default=starts[0]))
    )
    minutes, rest = divmod(abs(tenths), 600)
    return f"{'−' * (tenths < 0)}{minutes}:{rest / 10:04.1f}"


def time_of_day(diagnosis: Diagnosis, event: Event) -> str:
    zero = next((run.utc for run in diagnosis._overview.runs if run.segment == event.segment), None)
    if zero is None:
        return ""
    minutes, second = divmod(math.floor(zero + event.time) % 86400, 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}"


def _in_flight(diagnosis: Diagnosis, event: Event) -> bool:
    return any(
        one.start - _NEAR <= event.time < (one.crash or one.end + _NEAR)
        for one in diagnosis.flights
        if one.segment == event.segment
    )


def _flights(diagnosis: Diagnosis) -> Iterator[Event]:
    modes = {run.segment: run.modes for run in diagnosis._overview.runs}
    grounded = {(one.segment, one.end) for one in diagnosis.phases if one.name == "ground"}
    for one in diagnosis.flights:
        seen = (one.segment, one.start) in grounded
        text = "Take-off" if seen else "The log begins in the air"
        if diagnosis.flights[1:]:
            text += f" ({words.title(diagnosis, one).lower()})"
        mode = [name for time, name in modes.get(one.segment, ()) if time <= one.start][-1:]
        yield Event(
            one.segment, one.start, "flight", ", in ".join([text, *mode]), "Take-off" * seen
        )
        ending = words.ending(diagnosis, one)
        if one.crash is not None:
            yield Event(one.segment, one.crash, "crash", ending, "Crash")
        else:
            yield Event(one.segment, one.end, "flight", ending, "Landed" * (one.ending == "landed"))


def _findings(diagnosis: Diagnosis, statements: Sequence[wording.Statement]) -> Iterator[Event]:
    for one in statements:
        finding = one.finding
        lasted = "" if finding.end is None else seconds(finding.end - finding.start)
        text = one.what + (f", for {lasted}" if lasted not in ("", "0 s") else "")
        label = words.part(diagnosis, finding)
        role = role_of(diagnosis, one)
        yield Event(finding.segment, finding.start, role, text, wording.capital(label), one.place)


def role_of(diagnosis: Diagnosis, statement: wording.Statement) -> Role:
    if any(one.finding == statement.place for one in diagnosis.flights):
        return "cause"
    if statement.depth:
        return "consequence"
    if statement.severity == "notice":
        return "notice"
    finding = statement.finding
    later = (f for f in diagnosis.flights if (f.segment, f.end) >= (finding.segment, finding.start))
    flight = next(later, None)
    return "unrelated" if flight and flight.cause in ("fault", "commanded") else "fault"


def _modes(diagnosis: Diagnosis) -> Iterator[Event]:
    for run in diagnosis._overview.runs:
        starts = (one.start for one in diagnosis.flights if one.segment == run.segment)
        first = min(starts, default=-math.inf)
        entered: dict[str, float] = {}
        for time, name in run.modes:
            # An autopilot may flap between two modes many times a second.
            if time > max(first, entered.get(name, -math.inf) + 1):
                yield Event(run.segment, time, "mode", name)
            entered[name] = time


def _alarms(diagnosis: Diagnosis) -> list[Event]:
    """The autopilot's messages that tell of trouble. A burst of one is given once."""
    found: list[Event] = []
    latest: dict[tuple[int, str], tuple[float, int]] = {}  # each one's time, and its place
    landings = [one.end for one in diagnosis.flights if one.ending == "landed"]
    for segment, time, whole in diagnosis.messages:
        text = _MODULES.sub("", whole[:400]).strip()
        role: Role = "failsafe" if _FAILSAFE.search(text) else "alarm"
        landed = text == "Landing detected" and any(abs(time - end) < _NEAR for end in landings)
        if role == "alarm" and (landed or _CHATTER.match(text) or not _ALARM.search(text)):
            continue
        key = segment, _READING.sub("", text)
        last, place = latest.get(key, (-math.inf, 0))
        if time - last < _BURST:
            found[place] = replace(found[place], repeats=found[place].repeats + 1)
        else:
            place = len(found)
            found.append(Event(segment, time, role, without_coordinates(text)))
        latest[key] = time, place
    return found


def _changes(diagnosis: Diagnosis) -> Iterator[Event]:
    for name, values in diagnosis._overview.parameters.items():
        if values[1:] and is_setting(name):
            for (_, _, old), (segment, time, new) in pairwise(values):
                if new != old:
                    yield Event(segment, time, "parameter", f"{name} {words.settings([old, new])}")
