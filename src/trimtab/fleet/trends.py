"""What is changing from flight to flight in one aircraft."""

import math
from collections.abc import Iterator, Sequence
from datetime import datetime

import numpy as np

from trimtab.detection.results import Margin
from trimtab.fleet.loads import Mixing, has_loads
from trimtab.fleet.results import Flown, Trend
from trimtab.fleet.shifts import FEWEST, Shift, shifts

MOTORS = "motors"  # the series of their loads, among those that are checked
_LEAST_LOAD = 0.02  # of the mean load: a battery strapped on a little further back does as much
_UNEVEN = 0.2  # of the mean load, between the busiest motor and the idlest
_LEAST_SHARE = 0.05  # of its limit, by which a margin must move to be worth a word
_NOUNS = {
    "thrust": "the thrust in reserve",
    "balance": "the imbalance",
    "tracking": "the attitude error",
    "airspeed": "the lowest airspeed",
    "battery": "the battery's lowest voltage",
    "supply": "the supply's lowest voltage",
    "compass": "the compass's error",
}


def find_trends(flights: Sequence[Flown], false_alarm: float) -> tuple[list[str], list[Trend]]:
    """The series that are long enough to test, and their trends, which share `false_alarm`.

    A flight that crashed is left out: its margins tell of the crash.
    """
    margins: dict[str, dict[int, Margin]] = {}
    loaded: list[int] = []
    for place, flight in enumerate(flights):
        if flight.ending == "crash":
            continue
        for one in (one for one in flight.margins if math.isfinite(one.value)):
            margins.setdefault(one.name, {})[place] = one
        if has_loads(flight.motors):
            loaded.append(place)
    alike = {name: _comparable(series) for name, series in margins.items()}
    margins = {name: series for name, series in alike.items() if len(series) >= FEWEST}
    loaded = [k for k in loaded if len(flights[k].motors) == len(flights[loaded[-1]].motors)]
    checked = [*margins, *([MOTORS] if len(loaded) >= FEWEST else [])]
    # The loads have half of the chance, and the margins share the rest.
    halves = bool(margins) + (len(loaded) >= FEWEST)
    trends = [
        one
        for series in margins.values()
        for one in _of_margin(flights, series, false_alarm, halves * len(margins))
    ]
    if len(loaded) >= FEWEST:
        trends += _of_loads(flights, loaded, false_alarm, halves)
    return checked, sorted(trends, key=lambda one: (one.first, one.instance is None))


def _comparable(series: dict[int, Margin]) -> dict[int, Margin]:
    """A far different limit means another measure, as when a log lacks the usual fields."""
    limit = series[max(series)].limit
    return {k: one for k, one in series.items() if math.isclose(one.limit, limit, rel_tol=0.25)}


def _of_margin(
    flights: Sequence[Flown], series: dict[int, Margin], false_alarm: float, tests: int
) -> Iterator[Trend]:
    places, latest = list(series), series[max(series)]
    values = np.array([[one.value] for one in series.values()])
    for shift in shifts(values, false_alarm / tests):
        before, change = float(shift.before[0]), float(shift.change[0])
        if abs(change) < _LEAST_SHARE * abs(latest.limit):
            continue
        if shift.kind == "step":
            verb = f"stepped {'up' if change > 0 else 'down'}"
        else:
            verb = f"{'rose' if change > 0 else 'fell'} steadily"
        yield Trend(
            latest.name,
            None,
            shift.kind,
            places[shift.first],
            places[shift.last],
            before,
            before + change,
            latest.unit,
            (change > 0) == latest.ceiling,
            shift.p_value * tests,
            f"{_NOUNS.get(latest.name, latest.name)} {verb} {_when(flights, places, shift)}",
        )


def _of_loads(
    flights: Sequence[Flown], places: list[int], false_alarm: float, tests: int
) -> Iterator[Trend]:
    mixing = Mixing.of(flights[places[-1]].motors)
    components = np.array([mixing.components(flights[k].motors) for k in places])
    # A weak motor shows best in its own load, and a load off centre in one of the components.
    values = np.hstack([components, components @ mixing.B.T]).round(9)
    for shift in shifts(values, false_alarm / tests):
        start, change, sigma = shift.before[:3], shift.change[:3], shift.sigma[:3]
        old, new = mixing.loads(start), mixing.loads(start + change)
        reversal = (old - 1) @ (new - 1) < 0 and min(np.ptp(old), np.ptp(new)) > _UNEVEN
        worse = bool(reversal or np.ptp(new) > np.ptp(old))
        if (j := mixing.culprit(start, change, sigma)) is not None:
            number, which = mixing.motors[j].number, np.arange(len(old)) == j
            subject = f"motor {number}"
        else:
            # Where the loads have evened out, it is those that were overworked that have changed.
            name, which = mixing.hardest_worked(change if worse else -change)
            number, subject = None, f"the {name}"
        before, after = float(old[which].mean()), float(new[which].mean())
        if abs(after - before) < _LEAST_LOAD:
            continue
        amount = "more" if after > before else "less"
        amount += f" and {amount}" * (shift.kind == "drift")
        yield Trend(
            "load" if number is None else "motor",
            number,
            shift.kind,
            places[shift.first],
            places[shift.last],
            before,
            after,
            "",
            worse,
            shift.p_value * tests,
            f"{'the imbalance reversed: ' if reversal else ''}{subject} needed {amount} thrust "
            + _when(flights, places, shift),
        )


def _when(flights: Sequence[Flown], places: Sequence[int], shift: Shift) -> str:
    first, last = places[shift.first], places[shift.last]
    if shift.kind == "drift":
        if shift.last == len(places) - 1:
            return f"over the last {len(flights) - first} flights"
        return f"from flight {first + 1} to flight {last + 1}"
    date = day(flights[first - 1].date)
    return f"after flight {first}" + (f" ({date})" if date else "")


def day(date: str | None) -> str:
    """`21 June 2023`, from a date as the results give it."""
    if date is None:
        return ""
    when = datetime.fromisoformat(date)
    return f"{when.day} {when:%B %Y}"
