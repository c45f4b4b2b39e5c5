"""The filter without upsets: whether its values fit their words, and how accurate it is."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from trimtab.arrays import Floats
from trimtab.errors import TrimtabError
from trimtab.memory.intervals import Interval, exactly, of_mean, of_share
from trimtab.memory.simulator import Simulator, Tally
from trimtab.memory.windows import either, repeated
from trimtab.onboard import cells as names
from trimtab.onboard import instructions as op
from trimtab.onboard.cells import Cell
from trimtab.onboard.design import Design, FilterDesign
from trimtab.onboard.upsets import Upset
from trimtab.onboard.words import parse_word

_MAX_OVERFLOW_SHARE = 0.01  # A word that overflows in more of the missions than this is refused.
_MAX_ROUNDING_LOSS = 10.0  # So are words that alone multiply the mean squared error by more.
_HEADROOM = 1.25
_HUGE = 1e100  # Stands in for infinity, so that its square can still be summed.


@dataclass(frozen=True)
class Baseline:
    """The judged state's mean squared `error` in these words, and the `ideal` without rounding.

    `leaving` is the chance that it leaves the bound in a mission, if there is a bound.
    """

    error: Interval
    ideal: float
    leaving: Interval | None


def baseline(simulator: Simulator, loss: float) -> tuple[Baseline, list[str]]:
    """With warnings. A design that does not work even without upsets is refused."""
    design = simulator.design
    if not design.ideal_variance > 0:
        name = design.model.states[design.state]
        raise TrimtabError(
            f'state: the filter knows "{name}" exactly; judge a state that has error'
        )
    warnings = check_constants(design) if isinstance(design, FilterDesign) else []
    if design.stationary:
        error = exactly(float(design.linear.steady[1][design.state, design.state]))
        found = Baseline(error, design.ideal_variance, None)
    else:
        found, overflows = _simulated(simulator)
        warnings += overflows
    rounding = _check_rounding(design, found, 1.0 if design.bound else loss, warnings)
    if found.leaving and found.leaving.low > loss:
        start = "" if design.gains == "stored" else ", and more while the filter settles"
        raise TrimtabError(
            f"bound: even without upsets the error passes {design.bound:g} in "
            f"{found.leaving.value:.1%} of missions: its standard deviation is "
            f"{found.error.value**0.5:.2g}{start}; widen the bound"
            + "".join(f". Note that {one}" for one in rounding)
        )
    return found, warnings + rounding


def _check_rounding(design: Design, found: Baseline, loss: float, causes: list[str]) -> list[str]:
    ratio = found.error.value / found.ideal
    times = f"{ratio:,.0f}" if 100 <= ratio < 1e6 else f"{ratio:.3g}"
    excess = f"{times} times" if ratio > 1.9 else f"{100 * (ratio - 1):.2g}% more than"
    message = (
        f"the words are too short: without any upset they make the mean squared error {excess} "
        "the ideal"
    )
    remedy = "give them more bits"
    if design.gains == "stored" and design.linear.periodic:
        message = message.replace(
            "short:", "short, or one gain does not suit the sensors' periods:"
        )
        remedy += ', or use gains "schedule"'
    if design.windows > 1 and _reads_short_time(design):
        message = message.replace("short:", 'short, or late in the mission "time" is in float32:')
        remedy += ", as float64 has"
    if found.error.low > _MAX_ROUNDING_LOSS * found.ideal:
        raise TrimtabError("; ".join([f"word: {message}", *causes[:1], remedy]))
    return (
        [f"{message}; the loss comes on top"] if found.error.low > (1 + loss) * found.ideal else []
    )


def _reads_short_time(design: Design) -> bool:
    if not design.target or design.target.arithmetic != "float32":
        return False
    routines = design.target.routines.update, design.target.routines.predict
    return any(line.detail == ("time", 0) for one in routines for _, line in one.needed())


def check_constants(design: FilterDesign) -> list[str]:
    values = design.constants | {names.GAIN: design.onboard_gains}
    warnings, lost = [], []
    for cell in filter(design.lasting, design.cells):
        wanted = values[cell.quantity][cell.element]
        held, (low, high) = cell.word.round(wanted), cell.word.range
        if (held < low).any() or (held > high).any():
            message = overflow(cell, float(np.abs(wanted).max()))
            if not design.scheduled(cell):
                raise TrimtabError(f"word: {message}")
            warnings.append(message)
        elif wanted.any() and not held.any():
            lost.append(cell.name)
    if lost:
        more = f" and {len(lost) - 3} more" if lost[3:] else ""
        warnings.append(f"rounding leaves nothing of {', '.join(lost[:3])}{more}")
    return warnings


def _simulated(simulator: Simulator) -> tuple[Baseline, list[str]]:
    design = simulator.design
    tally = sound_flights(simulator)
    (error, left, failed, early), shares = tally.mean[:4], tally.mean[4 : 4 + len(design.cells)]
    warnings = []
    if shares.any():
        sizes = _unsaturated_sizes(simulator)
        for cell, share, size in zip(design.cells, shares, sizes, strict=True):
            if share > _MAX_OVERFLOW_SHARE and (failed or cell.quantity != names.GAIN):
                raise TrimtabError(f"word: {overflow(cell, size)}")
            if share:
                warnings.append(f"in {100 * share:.3g}% of missions, {overflow(cell, size)}")
    if failed:
        raise TrimtabError(
            f"the filter diverges even without upsets, in {100 * failed:.3g}% of missions; "
            "lengthen its words or, if the states themselves grow, shorten the mission"
        )
    leaving = of_share(left, tally.count) if design.bound else None
    if leaving and design.windows > 1:
        later = repeated(of_share(max(left - early, 0.0), tally.count), design.repeats)
        leaving = either(of_share(early, tally.count), later)
    squared = of_mean(error, tally.error[0], tally.count, floor=0.0)
    return Baseline(squared, design.ideal_variance, leaving), warnings


def _unsaturated_sizes(simulator: Simulator) -> Floats:
    """The largest size in each cell when none saturates, which would hide how far it goes."""
    design = simulator.design
    cells = tuple(replace(cell, word=parse_word("float32")) for cell in design.cells)
    target = design.target and replace(design.target, arithmetic="float64", cells=cells)
    unsaturated = replace(simulator, design=replace(design, cells=cells, target=target))
    return sound_flights(unsaturated).largest[-len(cells) :]


def sound_flights(simulator: Simulator) -> Tally:
    """The mean squared error, leaving the bound, failing, and leaving it in a window's lead; then
    each cell's overflow and size.
    """
    return simulator.campaign(partial(_batch, simulator), effort=0.5)


def _batch(simulator: Simulator, runs: range) -> Tally:
    design = simulator.design
    results = simulator.fly(simulator.exposure(design.uniform("none")), Upset.zeros(0), runs)
    sizes: Floats = results.outputs[:, -len(design.cells) :]
    columns = [
        results.scores[:, op.BASELINE] / simulator.mission.scored,
        results.scores[:, op.TWIN_PEAK] > (design.bound or np.inf),
        simulator.failed(results),
        results.scores[:, op.EARLY_TWIN_PEAK] > (design.bound or np.inf),
        sizes > [cell.word.range[1] for cell in design.cells],
        np.fmin(sizes, _HUGE),
    ]
    return Tally.of(np.column_stack(columns))


def overflow(cell: Cell, size: float) -> str:
    end = cell.word.range[1]
    wider = cell.word.widened(_HEADROOM * max(size, end))
    return (
        f"{cell.name} reaches {size:.3g} and does not fit {cell.word}, which ends at {end:.3g}; "
        f"give it a word such as {cell.quantity}={wider}"
    )
