"""An aircraft's history in plain words, for the terminal and the HTML report alike."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.results import Margin
from trimtab.fleet.loads import Mixing, has_loads
from trimtab.fleet.results import Aircraft, Change, Flown, History, Trend
from trimtab.fleet.trends import day
from trimtab.jobs.single import FLIGHT
from trimtab.logs.wording import counted
from trimtab.report import quantities, wording
from trimtab.report.flight import words

_FEW = 3


@dataclass(frozen=True)
class Entry:
    """One line of the story, which begins at the flight at `place`."""

    place: int
    label: Literal["changed", "past limit", "crash", "worse", "better"]
    text: str
    change: Change | None = None


def title(aircraft: Aircraft) -> str:
    """One with no serial number goes by its first log, since a fleet may have several."""
    what = words.spelt(aircraft.frame or aircraft.kind or "aircraft")
    return f"{wording.capital(what)} {aircraft.id or f'of {aircraft.logs[0]}'}"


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


def _ongoing(aircraft: Aircraft) -> list[str]:
    """How its last flight stood, if badly, and the changes for the worse that still stand."""
    latest = {"load" if one.name == "motor" else one.name: one for one in aircraft.trends}
    worse = sorted(
        (one for one in latest.values() if one.worse), key=lambda one: one.name != "motor"
    )
    said = list(map(_trend, worse))
    for last in aircraft.flights[-1:]:
        if last.ending == "crash":
            said.insert(0, f"Its last flight crashed. {_cause(last)}")
        elif past := [one.name for one in words.margins(last.margins) if words.is_past(one)]:
            said.insert(0, f"Past the limit in its last flight: {wording.listed(past, 'and')}")
    return said


def headlines(history: History) -> list[tuple[int, str, str]]:
    """Of each aircraft that needs attention: its place, its title, and the gist of why."""
    return [
        (
            place,
            title(one),
            ". ".join(said[:2]) + (f" (and {len(said) - 2} more)" if said[2:] else ""),
        )
        for place, one in enumerate(history.aircraft)
        if one.flights[1:] and (said := _ongoing(one))
    ]


def _cause(flight: Flown) -> str:
    named = {"commanded": "It followed its demands", "unknown": "The log does not show why"}
    source = flight.cause or "unknown"
    return named.get(source) or f"Cause: {wording.source_name(FLIGHT, source)}"


def _change(change: Change) -> str:
    parts = ["the firmware, from {} to {}".format(*change.firmware)] if change.firmware else []
    if names := list(change.parameters):
        parts.append(f"{counted(len(names), 'parameter')} ({_families(names)})")
    return f"Before flight {change.flight + 1}: {'; '.join(parts)}"


def _families(names: Sequence[str]) -> str:
    """`13 PWM_*, 12 MC_*, RC_MAP_AUX2`: of more than a few, those with one prefix go together."""
    families: dict[str, list[str]] = {}
    for name in names:
        families.setdefault(name.partition("_")[0] if names[_FEW:] else name, []).append(name)
    largest = sorted(families.items(), key=lambda family: -len(family[1]))
    said = [f"{len(each)} {prefix}_*" if each[1:] else each[0] for prefix, each in largest[:_FEW]]
    rest = sum(len(each) for _, each in largest[_FEW:])
    return ", ".join(said) + (f" and {rest} more" if rest else "")


def _trend(trend: Trend) -> str:
    before, after = (words.amount(one, trend.unit) for one in (trend.before, trend.after))
    share = " of the mean load" if trend.name in ("motor", "load") else ""
    return f"{wording.capital(trend.description)}, from {before} to {after}{share}"


def _spells(aircraft: Aircraft) -> Iterator[Entry]:
    """Each run of flights in which a margin was past its limit. Those of one span go together."""
    flights = aircraft.flights
    past: dict[str, dict[int, Margin]] = {}
    for place, flight in enumerate(flights):
        for one in filter(words.is_past, words.margins(flight.margins)):
            past.setdefault(one.name, {})[place] = one
    spells: dict[tuple[int, int], list[str]] = {}
    for name, margins in past.items():
        loads = _loads(flights, margins) if name == "balance" else {}
        for run in _runs(margins, loads):
            value, limit = words.against_limit(words.worst(margins[k] for k in run))
            text = f"{name} {value}{' at worst' if run[1:] else ''} ({limit})"
            if len(run) <= run[-1] - run[0]:
                text += f" in {len(run)} of them"
            if loaded := [place for place in run if place in loads]:
                mixing = Mixing.of(flights[loaded[0]].motors)
                which, _ = mixing.hardest_worked(np.mean([loads[k] for k in loaded], axis=0))
                text += f", with the {which} working harder"
            spells.setdefault((run[0], run[-1]), []).append(text)
    for (first, last), texts in spells.items():
        which = f"Flight {first + 1}" if first == last else f"Flights {first + 1} to {last + 1}"
        yield Entry(first, "past limit", f"{which}: {'; '.join(texts)}")


def _loads(flights: Sequence[Flown], places: Iterable[int]) -> dict[int, Floats]:
    """The roll, pitch and yaw in the motors' loads, where those are known."""
    motors = {k: flights[k].motors for k in places if has_loads(flights[k].motors)}
    return {place: Mixing.of(one).components(one) for place, one in motors.items()}


def _runs(places: Iterable[int], loads: Mapping[int, Floats]) -> list[list[int]]:
    """One flight within the limit does not end a run. An imbalance that turns round does."""
    runs: list[list[int]] = []
    for place in places:
        now = loads.get(place, np.zeros(3))
        usual = sum((loads[k] for k in runs[-1] if k in loads), np.zeros(3)) if runs else now
        turned = usual @ now < -np.linalg.norm(usual) * np.linalg.norm(now) / 2
        if not runs or place > runs[-1][-1] + 2 or turned:
            runs.append([])
        runs[-1].append(place)
    return runs
