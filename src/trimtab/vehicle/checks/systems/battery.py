"""Each battery's voltage under load, against its cells' limit and against its own model.

A cell's voltage is V = E - R I. The resistance R comes from the quick changes of the current I, or
of the throttle where no current is logged. The open-circuit voltage E then falls slowly with the
charge used, as a random walk. A fall in E that no discharge is quick enough for is a failing cell
or connector.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from trimtab.arrays import Flags, Floats
from trimtab.detection.batch.analysis import Outcome
from trimtab.detection.results import Evidence, Finding, Margin
from trimtab.vehicle import constants as const
from trimtab.vehicle.checks import departures
from trimtab.vehicle.checks.departures import finding_of, sampled, setting, spells, sustained
from trimtab.vehicle.checks.results import CheckResults
from trimtab.vehicle.phases import Flight
from trimtab.vehicle.recording import Recording, no_samples
from trimtab.vehicle.remedies import parameter
from trimtab.vehicle.series import scatter

_USUAL_PACKS = np.array(const.USUAL_PACKS)
_LAG = round(1 / const.STEP)  # steps, over which a change of load counts as quick
_RECENT = round(const.COLLAPSE_TIME / const.STEP)


class _Pack(NamedTuple):
    """One battery at N times, in volts a cell: V, R I and E. Each is NaN where it is not known,
    as when the reading is `cut`. `resistance` is zero if the log does not show it."""

    instance: int
    cells: int
    resistance: float
    time: Floats
    voltage: Floats
    drop: Floats
    rested: Floats
    cut: Flags


def check_battery(
    recording: Recording, flight: Flight, results: CheckResults, false_alarm: float
) -> Iterator[Outcome]:
    results.reasons["battery"] = "it is not in the log"
    margins = []
    for instance in recording.signals["voltage"]:
        pack = _pack(recording, flight, instance, results.learned)
        if isinstance(pack, str):
            results.reasons["battery"] = pack
            continue
        flown = (pack.time >= flight.start) & (pack.time <= flight.end)
        steady = sustained(pack.time, np.where(flown, pack.voltage, np.nan), const.SAG_TIME)
        floor = _floor(recording, flight, instance, pack.cells)
        if np.isfinite(steady).any():
            margins.append(Margin("battery", float(np.nanmin(steady)), floor, "V"))
        yield _checked(recording, flight, pack, steady, floor)
    if margins:
        results.margins["battery"] = min(margins, key=lambda one: one.value - one.limit)


def _pack(
    recording: Recording, flight: Flight, instance: int, learned: dict[str, float]
) -> _Pack | str:
    """A text says why this battery cannot be checked."""
    logged, key = recording.signals["voltage"][instance], f"battery {instance}"
    time = departures.grid(departures.to_last(flight), const.TREND)
    voltage = sampled(logged, time)
    if not np.isfinite(voltage[time >= flight.start]).any():
        return "it has no readings in flight"
    earlier = logged.between(-np.inf, flight.end).median(const.SETTLING)
    highest = learned[key] = earlier.values.max(initial=learned.get(key, 0.0))
    if not (cells := _cells(recording, flight, instance, highest)):
        return f"its monitor reads {highest:.3g} V, which does not tell the number of cells"
    cut = voltage < const.CELL_CUT * cells
    voltage = np.where(cut, np.nan, voltage / cells)
    if np.isnan(voltage).all() or np.nanmax(voltage) - np.nanmin(voltage) < const.CELL_STILL:
        return "its monitor's reading does not change"
    current = sampled(recording.signals["current"].get(instance, no_samples("current")), time)
    draws = bool((current > const.WIRED_CURRENT).any())
    load = current if draws else _throttle(recording, time)
    resistance = _resistance(voltage, load)
    noise = scatter(np.diff(voltage[::_LAG])) / np.sqrt(2)
    wired = learned[f"{key} wired"] = max(resistance, learned.get(f"{key} wired", 0.0))
    if not wired and noise > const.CELL_NOISY * (1 + draws):
        return "its monitor's reading wanders, and does not follow the load"
    drop = resistance * load if resistance else np.zeros(len(time))
    rested = sustained(time, voltage + drop, const.SAG_TIME)
    return _Pack(instance, cells, resistance, time, voltage, drop, rested, cut)


def _checked(
    recording: Recording, flight: Flight, pack: _Pack, steady: Floats, floor: float
) -> Outcome:
    """`steady` is the voltage that was held, while the aircraft was under control."""
    time, rested, flying = pack.time, pack.rested, pack.time >= flight.start
    spread = max(scatter(pack.voltage + pack.drop - rested), const.CELL_NOISE)
    arrays = time, pack.voltage, rested - pack.drop, np.full(len(time), spread)
    label = pack.instance if len(recording.signals["voltage"]) > 1 else None
    model = Evidence("battery", "cell voltage", "V", *arrays, instance=label)
    recent = maximum_filter1d(np.nan_to_num(rested), _RECENT | 1, origin=_RECENT // 2)
    # With no measure of the load, the whole sag of a burst of power looks like a collapse.
    quick = const.COLLAPSE * (1 if pack.resistance else 2)
    falls = list(_collapses(model, rested, np.where(flying, recent - rested, np.nan), quick))
    found = [*_low(model, steady, rested, floor), *falls, *_cuts(model, pack.cut & flying, flight)]
    finding = departures.gravest(departures.before_upset(found, flight))
    if finding is None:
        return departures.outcome(model, None, "sag", quick)
    for fall in falls:
        if fall.start - const.SETTLING <= finding.start < (fall.end or np.inf):
            held = np.minimum(time.searchsorted(fall.start), np.arange(len(time)))
            model = replace(model, implied=recent[held] - pack.drop)
            finding = replace(finding, start=min(fall.start, finding.start))
            finding = departures.dated(finding, model, const.CELL_WALK)
            break
    finding = replace(finding, advice=_advice(recording, finding, pack, floor))
    return departures.outcome(model, finding, "sag", quick)


def _names(instance: int) -> tuple[str, str]:
    """How ArduPilot's and PX4's parameters for a battery begin."""
    return f"BATT{instance + 1 if instance else ''}_", f"BAT{instance + 1}_"


def _alarm(recording: Recording, flight: Flight, instance: int) -> float:
    """The voltage at which ArduPilot was told that the pack is low."""
    old = () if instance else ("FS_BATT_VOLTAGE", "LOW_VOLT")
    return setting(recording, flight.start, f"{_names(instance)[0]}LOW_VOLT", *old)


def _cells(recording: Recording, flight: Flight, instance: int, highest: float) -> int:
    """The number in series, from the highest voltage and the owner's settings; zero if unknown.

    Where several numbers are possible the smallest is taken, which blames the battery least.
    """
    counted = recording.signals["cells"].get(instance, no_samples("cells")).values[-1:, 0]
    full = setting(recording, flight.start, "MOT_BAT_VOLT_MAX", "Q_M_BAT_VOLT_MAX")
    hints = full / const.CELL_FULL, _alarm(recording, flight, instance) / const.CELL_ALARM
    told = [_USUAL_PACKS[np.abs(_USUAL_PACKS - one).argmin()] for one in hints if one > 1 / 2]
    for cells in (*counted, *told):
        if cells >= 1 and const.CELL_FLAT < highest / cells <= const.CELL_MOST:
            return round(float(cells))
    cells = int(np.ceil(highest / const.CELL_MOST))
    if cells not in _USUAL_PACKS and highest / (cells + 1) > const.CELL_NOMINAL:
        cells += 1
    return cells if 0 < cells <= _USUAL_PACKS[-1] and highest / cells > const.CELL_ALARM else 0


def _floor(recording: Recording, flight: Flight, instance: int, cells: int) -> float:
    """A LiPo's, unless the owner has set the lower limit of a Li-ion cell."""
    empty = setting(recording, flight.start, f"{_names(instance)[1]}V_EMPTY", "BAT_V_EMPTY")
    owners = (_alarm(recording, flight, instance) / cells, empty)
    return min([const.CELL_FLOOR, *(one for one in owners if one >= const.LI_ION_FLOOR)])


def _throttle(recording: Recording, time: Floats) -> Floats:
    """Something in proportion to the current: a rotor's power goes as its thrust^1.5."""
    thrusts = [sampled(one, time) for one in recording.signals["thrust_demand"].values()]
    if not thrusts:
        return np.full(len(time), np.nan)
    return np.asarray(np.sum(np.nan_to_num(thrusts).clip(0) ** (3 / 2), axis=0))


def _resistance(voltage: Floats, load: Floats) -> float:
    """The weighted median of -ΔV/ΔI, or zero unless the voltage mostly moves against the load."""
    fallen, risen = voltage[:-_LAG] - voltage[_LAG:], load[_LAG:] - load[:-_LAG]
    known = np.isfinite(fallen * risen) & (np.abs(risen) > 1e-9)
    ratios, weights = fallen[known] / risen[known], risen[known] ** 2
    if known.sum() < const.FEWEST or weights[ratios > 0].sum() < const.AGAINST * weights.sum():
        return 0.0
    order = np.argsort(ratios)
    return float(ratios[order][np.cumsum(weights[order]).searchsorted(weights.sum() / 2)])


def _low(model: Evidence, steady: Floats, rested: Floats, floor: float) -> Iterator[Finding]:
    """Spells under the floor, and as notices those near it."""
    for limit in (floor, floor + const.CELL_RESERVE):
        for spell in spells(model.time, steady < limit, const.SAG_TIME, const.TREND):
            lowest = spell.places[np.argmin(steady[spell.places])]
            empty = rested[lowest] < floor + const.CELL_EMPTY
            text = f"{'ran down' if empty else 'sagged'} to {steady[lowest]:.2f} V a cell"
            yield finding_of(
                model,
                spell,
                "depleted" if empty else "sag",
                steady[lowest],
                f"the battery {text} under load",
                "",
                fault=limit == floor,
            )


def _collapses(model: Evidence, rested: Floats, fall: Floats, quick: float) -> Iterator[Finding]:
    """Each lasts until half of the fall has been made good."""
    for spell in spells(model.time, fall > quick * 2 / 3, 1.0):
        deepest = spell.places[np.argmax(fall[spell.places])]
        size = fall[deepest]
        back = model.time[deepest:][rested[deepest:] > rested[deepest] + size / 2]
        spell = spell._replace(end=float(back[0]) if len(back) else None)
        text = f"the battery fell by {size:.2f} V a cell more than its load explains"
        yield finding_of(model, spell, "sag", size, text, "", fault=size > quick)


def _cuts(model: Evidence, cut: Flags, flight: Flight) -> Iterator[Finding]:
    """An aircraft that flies on with no voltage has lost only the reading."""
    for spell in spells(model.time, cut, 1 / 2):
        fatal = bool(flight.crash) and spell.end is None and spell.seconds < const.TREND
        text = "the battery was cut off" if fatal else "the battery's monitor lost its reading"
        finding = finding_of(model, spell, "dropout", 0.0, text, "", fault=fatal)
        yield replace(finding, size=None, size_sigma=None)


def _advice(recording: Recording, finding: Finding, pack: _Pack, floor: float) -> str:
    (ardupilot, _), cells = _names(pack.instance), pack.cells
    alarm = f"{ardupilot}LOW_VOLT to {cells * (floor + const.CELL_ALARM - const.CELL_FLOOR):.1f}"
    name = parameter(recording, alarm, "BAT_LOW_THR higher")
    if finding.kind == "dropout":
        return "Check the battery's connector, and the power module and its cable to the autopilot."
    if finding.kind == "depleted":
        return (
            f"Land sooner: set {name}, with a failsafe that returns. Check each of the {cells} "
            "cells, and retire the pack if one is swollen or stays low."
        )
    return (
        f"Measure the voltage and resistance of each of the {cells} cells, and look for a burnt "
        "connector. Replace the pack if one is weak; if none is, it is too small for this load. "
        f"For an earlier warning set {name}."
    )
