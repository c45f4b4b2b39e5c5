"""A diagnosis in plain words, for the terminal and the HTML report alike."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import get_args

from trimtab.detection.results import (
    Diagnosis,
    Evidence,
    Finding,
    NotChecked,
    Sensitivity,
    Severity,
)
from trimtab.logs.wording import counted
from trimtab.model.faults import VehicleKind
from trimtab.report import quantities
from trimtab.report.quantities import known, rounded, seconds, with_unit
from trimtab.vehicle.sources import NAMES

# The `flight` model's names are spelt out. A user's own names are shown as written.
_FLIGHT_NOUNS = dict.fromkeys("xyz", " axis") | dict.fromkeys(("north", "east"), " position")
_VECTOR_VERBS = {"bias": "is off by", "drift": "drifts at", "spike": "spikes by"}
_MOST_LISTED = 12  # findings: a longer list would push the verdict or the advice off the screen
_FEWEST_REPEATS = 3
_FIGURE = re.compile(r"[-+]?(?:\d+\.\d+|\d\d+)|\d(?=%)")  # A lone digit may number a motor.


@dataclass(frozen=True)
class Statement:
    """One finding, worded. `place` is its index in `Diagnosis.findings`.

    `what` is the `sentence` without its time. `depth` counts the links back to its first cause.
    """

    place: int
    finding: Finding
    subject: str
    what: str
    sentence: str
    size: str
    when: str
    alternatives: str
    depth: int = 0

    @property
    def nested(self) -> str:
        """The sentence, set in so as to stand under its cause."""
        return ("  " * (self.depth - 1) + "↳ " if self.depth else "") + self.sentence

    @property
    def advice(self) -> str:
        """A consequence has none: the remedy is its cause's."""
        return "" if self.depth else self.finding.advice

    @property
    def severity(self) -> Severity:
        return self.finding.severity


@dataclass(frozen=True)
class SensitivityRow:
    """One `Sensitivity`, worded."""

    subject: str
    kind: str
    size: str
    tolerance: str
    alternatives: str


def capital(text: str) -> str:
    return text[:1].upper() + text[1:]


def source_name(model: str, source: str) -> str:
    """The `flight` model's sources may be one of several, as in `mag[0]` and `motor[3]`."""
    kind, _, instance = source.removesuffix("]").partition("[")
    if model != "flight" or kind not in NAMES:
        return source
    if not instance:
        return NAMES[kind]
    return f"motor {instance}" if kind == "motor" else f"{NAMES[kind]} #{instance}"


def subject(model: str, part: Finding | Evidence | Sensitivity) -> str:
    """`GPS height`, `Accelerometer #1 z axis`, or a user's own names."""
    if (model, part.source) == ("flight", "motor"):
        return "Any motor" if part.instance is None else f"Motor {part.instance}"
    source = source_name(model, part.source)
    channel = "" if part.channel == part.source else part.channel
    if model == "flight":
        source = capital(source)
        channel = channel.removeprefix(f"{part.source}_").replace("_", " ")
        channel += _FLIGHT_NOUNS.get(channel, "")
    if _is_vector(part):
        # More than three of a receiver's channels are the whole of it, and too many to read.
        channel = "" if model == "flight" and channel.count(",") > 2 else f"({channel})"
    elif channel.startswith(f"{source}_"):  # A vector's component says whose it is.
        source = ""
    instance = "" if part.instance is None else f"#{part.instance}"
    return " ".join(word for word in (source, instance, channel) if word)


def _is_vector(part: Finding | Evidence | Sensitivity) -> bool:
    """One event in several channels lists them all, and its size is a length, with no sign."""
    return ", " in part.channel


def statements(diagnosis: Diagnosis) -> list[Statement]:
    """Every finding, each followed by its consequences.

    The cause of a crash is first, then faults and then notices, each in order of time.
    """
    findings, causes = diagnosis.findings, {one.finding for one in diagnosis.flights}
    unread = {place for one in diagnosis.evidence if one.is_error for place in one.findings}
    ordered = sorted(
        range(len(findings)),
        key=lambda j: (
            j not in causes,
            findings[j].severity != "fault" and findings[j].follows is None,
            findings[j].segment,
            findings[j].start,
        ),
    )

    def following(cause: int | None, depth: int) -> Iterator[Statement]:
        for j in (j for j in ordered if findings[j].follows == cause):
            yield replace(_statement(diagnosis, j, findings[j], j not in unread), depth=depth)
            yield from following(j, depth + 1)

    return list(following(None, 0))


def condensed(diagnosis: Diagnosis, every: Sequence[Statement]) -> list[Statement]:
    """In a long list, a finding that recurs is told once, by its largest occurrence.

    One that caused a crash, or is part of a chain of cause and effect, is always told by itself.
    """
    if len(every) <= _MOST_LISTED:
        return list(every)
    causes = {one.finding for one in diagnosis.flights} | {one.finding.follows for one in every}
    alike: dict[object, list[Statement]] = {}
    for one in every:
        key = one.subject, one.finding.kind, one.severity, one.finding.segment, one.alternatives
        alike.setdefault(one.place if one.depth or one.place in causes else key, []).append(one)
    told = {one.place: one for one in every}
    for group in (group for group in alike.values() if len(group) >= _FEWEST_REPEATS):
        first, last = group[0], group[-1]
        largest = max(group, key=lambda one: abs(one.finding.size or 0.0) if one.size else 0.0)
        span = f"between {seconds(first.finding.start)} and {seconds(last.finding.start)}"
        count = f"{'the largest' if largest.size else 'one'} of {len(group):,} that begin {span}"
        told[first.place] = replace(largest, sentence=f"{largest.sentence}; {count}")
        for one in group[1:]:
            del told[one.place]
    return list(told.values())


def _statement(diagnosis: Diagnosis, place: int, finding: Finding, reads: bool) -> Statement:
    name = subject(diagnosis.model, finding)
    when = when_of(finding, _time_decimals(diagnosis, finding)) + part_of(
        diagnosis, finding.segment
    )
    described = capital(quantities.unit_text(finding.description))
    what = described or f"{name} {predicate_of(finding, reads)}"
    sentence = f"{what}{',' if described else ''} {when}"
    if finding.wanders:
        sentence += (
            ", and keeps wandering" if finding.end is None and not described else ", on and off"
        )
    alternatives = alternatives_of(diagnosis.model, finding)
    return Statement(place, finding, name, what, sentence, size_of(finding), when, alternatives)


def alternatives_of(model: str, finding: Finding) -> str:
    """What follows "it could also be". A motor that runs out of thrust may be sound, or not."""
    names = sources_of(model, finding.alternatives, "or")
    if model != "flight" or not names:
        return names
    article = "the " * (finding.alternatives[0] in NAMES)
    return "a fault in " * (finding.source == "thrust") + article + names


def summary(diagnosis: Diagnosis) -> str:
    """With its units spelt as in the findings. A user's own names are left as written."""
    is_flight = diagnosis.model == "flight"
    return quantities.unit_text(diagnosis.summary) if is_flight else diagnosis.summary


def predicate_of(finding: Finding, reads: bool) -> str:
    """The verb phrase. `reads` is false for a source with no reading, such as a force."""
    size = finding.size if known(finding.size) else None
    amount = "" if size is None else _amount(finding, abs(size))
    falls = size is not None and size < 0
    signed = f"{'-' if falls else '+'}{amount}"
    if amount and _is_vector(finding) and finding.kind in _VECTOR_VERBS:
        return f"{_VECTOR_VERBS[finding.kind]} {amount}"
    match finding.kind:
        case "bias" | "scale" if finding.actuator and amount:
            return f"delivers {amount} {'more' if falls else 'less'} than it is told to"
        case "stuck" if finding.actuator and amount:
            return f"is stuck at {'-' if falls else ''}{amount}"
        case "bias" if reads and amount:
            return f"reads {amount} {'low' if falls else 'high'}"
        case "bias":
            return f"is off by {signed}" if amount else "is off"
        case "drift":
            return f"drifts {'down' if falls else 'up'} at {amount}" if amount else "drifts"
        case "spike":
            return f"spikes {'down' if falls else 'up'} by {amount}" if amount else "spikes"
        case "noise":
            return f"has {amount} of extra noise" if amount else "is noisier than it should be"
        case "stuck":
            return "is stuck at one value"
        case "dropout":
            return "gives no data"
        case "clipping":
            return f"clips at {'-' if falls else ''}{amount}" if amount else "clips"
        case "scale" if amount:
            return f"{'reads' if reads else 'is'} {amount} too {'small' if falls else 'large'}"
        case "scale":
            return "has the wrong scale"
        case "delay":
            return f"is {amount} late" if amount else "is late"
        case "parameter":
            return f"changes by {signed}" if amount else "changes"
        case _:
            return f"shows {finding.kind}"


def _scaled(part: Finding | Sensitivity) -> tuple[float, str]:
    """The factor and unit in which a size is shown: a scale error reads best as a percentage."""
    if part.unit == "rad" and part.kind in get_args(VehicleKind):
        return 180 / math.pi, "°"
    if part.kind == "drift":
        return 1.0, f"{part.unit} per second".lstrip()
    share = part.kind == "scale" or (part.kind in ("saturation", "imbalance") and not part.unit)
    return (100.0, "%") if share else (1.0, part.unit)


def _amount(finding: Finding, size: float) -> str:
    factor, unit = _scaled(finding)
    return with_unit(rounded(factor * size, factor * (finding.size_sigma or 0.0)), unit)


def size_of(finding: Finding) -> str:
    if not known(finding.size):
        return ""
    factor, unit = _scaled(finding)
    frozen = finding.kind == "stuck" and not finding.actuator
    signed = frozen or finding.kind not in ("noise", "clipping", "stuck")
    # A description gives the direction in words.
    signed = signed and not (_is_vector(finding) or finding.description)
    sigma = factor * (finding.size_sigma or 0.0)
    size = with_unit(quantities.with_sigma(factor * finding.size, sigma, signed), unit)
    return f"{size} at its peak" if finding.wanders or frozen else size


def when_of(finding: Finding, decimals: int) -> str:
    start = seconds(finding.start, decimals)
    if finding.end is None:
        return f"{'at' if finding.kind == 'spike' else 'from'} {start}"
    end = seconds(finding.end, decimals)
    return f"at {start}" if end == start else f"from {start} to {end}"


def _time_decimals(diagnosis: Diagnosis, finding: Finding) -> int:
    """Tenths of a second, unless the log or the finding is too short for them."""
    lengths = [sum(phase.end - phase.start for phase in diagnosis.phases) / 30]
    if finding.end is not None:
        lengths.append(finding.end - finding.start)
    shortest = min((length for length in lengths if length > 0), default=1.0)
    return next((decimals for decimals in range(1, 6) if shortest >= 5 / 10**decimals), 6)


def part_of(diagnosis: Diagnosis, segment: int) -> str:
    """Which run of the clock a time belongs to, where the log has several."""
    restarts = segment > 0 or any(phase.segment for phase in diagnosis.phases)
    return f" in part {segment + 1} of the log" if restarts else ""


def limits(model: str, sensitivity: Iterable[Sensitivity]) -> list[SensitivityRow]:
    return [_limit(model, one) for one in sensitivity]


def limits_by_subject(diagnosis: Diagnosis) -> dict[str, dict[str, SensitivityRow]]:
    """The rows of a table that has a column for each kind."""
    rows: dict[str, dict[str, SensitivityRow]] = {}
    for one in limits(diagnosis.model, diagnosis.sensitivity):
        rows.setdefault(one.subject, {})[one.kind] = one
    return rows


def _limit(model: str, one: Sensitivity) -> SensitivityRow:
    factor, unit = _scaled(one)
    return SensitivityRow(
        subject(model, one),
        one.kind,
        with_unit(rounded(factor * one.size, digits=2), unit) if known(one.size) else "none",
        with_unit(f"{one.tolerance:.3g}", one.unit) if one.tolerance else "",
        sources_of(model, one.alternatives, "or"),
    )


def coverage(
    model: str, sources: Sequence[str], unchecked: Iterable[NotChecked]
) -> dict[str, list[str]]:
    """What was checked and what was not, as lines under their labels."""
    others = [f"{names}: {why}" for names, why in not_checked(model, unchecked)]
    return {"Checked": [checked(model, sources)], "Not checked": others}


def checked(model: str, sources: Sequence[str]) -> str:
    return sources_of(model, sources, "and") or "nothing"


def not_checked(model: str, unchecked: Iterable[NotChecked]) -> list[tuple[str, str]]:
    """(sources, reason), with the sources that share a reason together."""
    groups: dict[str, list[str]] = {}
    for one in unchecked:
        groups.setdefault(one.reason, []).append(one.source)
    return [
        (sources_of(model, names, "and"), _plural(why) if names[1:] else why)
        for why, names in groups.items()
    ]


def _plural(reason: str) -> str:
    return re.sub("^it has ", "they have ", re.sub("^it is ", "they are ", reason))


def advised(every: Iterable[Statement]) -> list[Statement]:
    """Those that give advice. Of one part's remedies that differ only in figures, the first."""
    first: dict[object, Statement] = {}
    for one in (one for one in every if one.advice):
        first.setdefault((one.subject, _FIGURE.sub("", one.advice)), one)
    return list(first.values())


def unchecked_names(diagnosis: Diagnosis) -> list[str]:
    return [source_name(diagnosis.model, one.source) for one in diagnosis.not_checked]


def seldom_checked(unchecked: Sequence[Sequence[str]]) -> Iterator[str]:
    """Of some logs' unchecked sources, a sentence on those that most of the logs share."""
    counts = Counter(name for names in unchecked for name in names)
    most = [
        f"{name} (in {count:,} of {len(unchecked):,} logs)" if count < len(unchecked) else name
        for name, count in counts.most_common()
        if 2 * count > len(unchecked)
    ]
    if most:
        yield f"Not checked: {listed(most, 'and')}."


def further_warnings(diagnosis: Diagnosis) -> list[str]:
    """Those that the summary does not already give."""
    return [one for one in diagnosis.warnings if one.lower() not in diagnosis.summary.lower()]


def outcome(diagnosis: Diagnosis) -> str:
    """The verdict, or `unreadable` for a log of a fleet that never got one."""
    return "unreadable" if "error" in diagnosis.to_dict() else diagnosis.verdict


def has_crash(diagnosis: Diagnosis) -> bool:
    return any(one.ending == "crash" for one in diagnosis.flights)


def gist(diagnosis: Diagnosis) -> str:
    """One line for a list of logs: the first fault, or else the story of the verdict."""
    faults = [one.sentence for one in statements(diagnosis) if one.severity == "fault"]
    if not faults or has_crash(diagnosis):
        return summary(diagnosis)
    return faults[0] + (f" (and {len(faults) - 1} more)" if faults[1:] else "")


def tally(outcomes: Sequence[str]) -> str:
    """`12 logs: 2 with a fault, 9 healthy, 1 unreadable`."""
    counts = Counter(outcomes)
    parts = [
        f"{counts[name]} {'with a fault' if name == 'fault' else name}"
        for name in ("fault", "healthy", "inconclusive", "unreadable")
        if counts[name]
    ]
    return f"{counted(len(outcomes), 'log')}: {', '.join(parts)}"


def sources_of(model: str, sources: Sequence[str], conjunction: str) -> str:
    return listed([source_name(model, source) for source in sources], conjunction)


def listed(names: Sequence[str], conjunction: str) -> str:
    return f"{', '.join(names[:-1])} {conjunction} {names[-1]}" if names[1:] else "".join(names)
