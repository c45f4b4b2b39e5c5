"""What the Riccati equation tells of a linear filter, measured for an extended one by flying it.

A filter forgets an upset as it forgets its own error, since both decay by the same (I − K H) F. So
its time constant is the lag at which the error's autocorrelation falls to 1/e.
"""

import math
from dataclasses import replace

import numpy as np

from trimtab.errors import TrimtabError
from trimtab.jit.random import LANES
from trimtab.memory import windows
from trimtab.memory.baseline import sound_flights
from trimtab.memory.request import MOST_STEPS
from trimtab.memory.simulator import Simulator
from trimtab.onboard.design import SETTLED, FlightDesign
from trimtab.onboard.machine import fly
from trimtab.onboard.upsets import Upset

_PILOTS = (1000, 4000, 16_000, 32_000)  # steps
_FEWEST_WINDOWS = 2


def surveyed(simulator: Simulator, seconds: float) -> Simulator:
    """With its design's figures filled in. A mission of `seconds` may be cut into windows.

    That is so past `MOST_STEPS`, and sooner where it is sound and flying it whole would be slow.
    """
    design = simulator.design
    assert isinstance(design, FlightDesign), "a linear design needs no survey"
    steps = round(seconds / design.model.step) or design.steps
    design = replace(design, settling=_settling(design, steps, simulator.seed))
    long = steps > _FEWEST_WINDOWS * windows.window(design, None) and simulator.slow
    if steps > MOST_STEPS or (long and not windows.lacking(design, seconds, None)):
        design = windows.in_windows(design, seconds, None)
    ideal = _ideal_variance(replace(simulator, design=design))
    return replace(simulator, design=replace(design, ideal_variance=ideal))


def _settling(design: FlightDesign, mission: int, seed: int) -> int:
    """The steps to forget an upset, from the later half of some flights; `MOST_STEPS` if never."""
    for steps in sorted({min(one, mission) for one in _PILOTS}):
        pilot = Simulator(replace(design, steps=steps, windows=mission / steps), seed)
        given = pilot.program, pilot.mission, pilot.exposure(design.uniform("none")), Upset.zeros(0)
        errors = fly(*given, seed=seed, runs=range(LANES), watched=steps // 2 + 1).errors[:, :, 1]
        with np.errstate(all="ignore"):
            errors = np.nan_to_num((errors - errors.mean(axis=0)) / errors.std(axis=0))
        count = errors.shape[1]
        power = np.square(np.abs(np.fft.rfft(errors, 2 * count))).mean(axis=0)
        correlation = np.fft.irfft(power)[: count // 2] / (count - np.arange(count // 2))
        if (lags := np.flatnonzero(correlation < 1 / math.e)).size:
            return math.ceil(-math.log(SETTLED) / 2 * int(lags[0])) + len(design.model.states)
    return MOST_STEPS


def _ideal_variance(simulator: Simulator) -> float:
    """The mean squared error in float64, on the very flights of the baseline."""
    design = simulator.design
    assert design.target is not None, "an extended filter is always a target's"
    target = design.target.in_float64()
    unrounded = replace(design, cells=target.cells, target=target)
    runs = round(simulator.usual_runs())
    error, _, failed = sound_flights(replace(simulator, design=unrounded, runs=runs)).mean[:3]
    if failed:
        raise TrimtabError(
            f"{design.model.definition.origin}: even in float64 and without upsets, the flight or "
            f"its filter ceases to be a number in {100 * failed:.3g}% of missions; check the "
            'equations, the "inputs" and the states\' mean and sigma, or shorten the mission'
        )
    return float(error)
