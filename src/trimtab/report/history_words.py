"""An aircraft's history in plain words, for the terminal and the HTML report alike."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import Literal

from trimtab.detection.results import Margin
from trimtab.fleet.loads import Mixing
from trimtab.fleet.results import Aircraft, Change, Flown, History, Trend
from trimtab.fleet.trends import day
from trimtab.jobs.single import FLIGHT
from trimtab.logs.wording import counted, listed
from trimtab.report import quantities, wording
from trimtab.report.flight import words


@dataclass(frozen=True)
class Entry:
    """One line of the story, which begins at the flight at `place`."""

    place: int
    label: Literal["changed", "past limit", "crash", "worse", "better"]
    text: str
    change: Change | None = None


def title(aircraft: Aircraft) -> str:
    what = aircraft.frame or aircraft.kind or "aircraft"
    return f"{wording.capital(what)} {aircraft.id or 'with no serial number'}"


def totals(aircraft: Aircraft) -> str:
    """`16 flights in 17 logs, 7 min in the air, 7 June 2023 to 26 June 2023`."""
    parts = [f"{counted(len(aircraft.flights), 'flight')} in {counted(len(aircraft.logs), 'log')}"]
    if aircraft.flights:
        parts.append(f"{quantities.duration(3600 * aircraft.hours)} in the air")
    if days := [day(one.date) for one in aircraft.flights if one.date]:
        parts.append(" to ".join(dict.fromkeys((days[0], days[-1]))))
    return ", ".join(parts)


def coverage(aircraft: Aircraft, history: History) -> list[str]:
    """What was tested for trends and how strictly, and then the warnings, as sentences."""
    said = list(aircraft.warnings)
    if aircraft.checked:
        names = wording.listed(aircraft.checked, "or" if not aircraft.trends else "and")
        opening = "trends were looked for in" if aircraft.trends else "no trend was found in"
        chance = quantities.percent(history.false_alarm)
        said.insert(0, f"{opening} {names}; a steady aircraft has a {chance} chance of one")
    return [f"{wording.capital(one)}." for one in said]


def story(aircraft: Aircraft) -> list[Entry]:
    """In order of the flights."""
    entries = [Entry(one.flight, "changed", _change(one), one) for one in aircraft.changes]
    entries += (
        Entry(one.first, "worse" if one.worse else "better", _trend(one)) for one in aircraft.trends
    )
    entries += _spells(aircraft)
    entries += (
        Entry(place, "crash", f"Flight {place + 1}, in {one.log}. {_cause(one)}")
        for place, one in enumerate(aircraft.flights)
        if one.ending == "crash"
    )
    return sorted(entries, key=lambda one: one.place)


def ongoing(aircraft: Aircraft) -> list[str]:
    """The changes for the worse that no later one in the same series has overtaken."""
    latest = {"load" if one.name == "motor" else one.name: one for one in aircraft.trends}
    return [_trend(one) for one in latest.values() if one.worse]


def _cause(flight: Flown) -> str:
    named = {"commanded": "It followed its demands", "unknown": "The log does not show why"}
    source = flight.cause or "unknown"
    return named.get(source) or f"Cause: {wording.source_name(FLIGHT, source)}"


def _change(change: Change) -> str:
    parts = ["the firmware, from {} to {}".format(*change.firmware)] if change.firmware else []
    if change.parameters:
        parts.append(
            f"{counted(len(change.parameters), 'parameter')} ({listed([*change.parameters])})"
        )
    return f"Before flight {change.flight + 1}: {'; '.join(parts)}"


def _trend(trend: Trend) -> str:
    before, after = (words.amount(one, trend.unit) for one in (trend.before, trend.after))
    share = " of the mean load" if trend.name in ("motor", "load") else ""
    return f"{wording.capital(trend.description)}, from {before} to {after}{share}"


def _spells(aircraft: Aircraft) -> Iterator[Entry]:
    """Each run of flights in which a margin was past its limit. Those of one span go together."""
    series: dict[str, list[tuple[int, Margin]]] = {}
    for place, flight in enumerate(aircraft.flights):
        for one in (one for one in flight.margins if math.isfinite(one.value)):
            series.setdefault(one.name, []).append((place, one))

    def state(pair: tuple[int, Margin]) -> str | None:
        place, margin = pair
        if not words.is_past(margin):
            return None
        return _overworked(aircraft.flights[place]) if margin.name == "balance" else ""

    spells: dict[tuple[int, int], list[str]] = {}
    for name, margins in series.items():
        for detail, group in groupby(margins, state):
            if detail is not None:
                places, past = zip(*group, strict=True)
                value, limit = words.against_limit(min(past, key=lambda one: one._in_hand))
                worst = " at worst" if past[1:] else ""
                text = f"{name} {value}{worst} ({limit}){detail}"
                spells.setdefault((places[0], places[-1]), []).append(text)
    for (first, last), texts in spells.items():
        which = f"Flight {first + 1}" if first == last else f"Flights {first + 1} to {last + 1}"
        yield Entry(first, "past limit", f"{which}: {'; '.join(texts)}")


def _overworked(flight: Flown) -> str:
    if not flight.motors or not all(math.isfinite(one.load) for one in flight.motors):
        return ""
    mixing = Mixing.of(flight.motors)
    return f", with the {mixing.hardest_worked(mixing.components(flight.motors))[0]} working harder"
