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
from trimtab.onboard.machine import RunResults, fly
from trimtab.onboard.upsets import Upset

_PILOTS = (1000, 4000, 16_000, 32_000)  # steps
_FEWEST_WINDOWS = 2
_LIKE_ERROR, _LIKE_SIZE = 1.25, 4.0  # factors, in the root mean square


def surveyed(simulator: Simulator, seconds: float) -> Simulator:
    """With its design's figures filled in. A mission of `seconds` may be cut into windows.

    That is so past `MOST_STEPS`, and sooner if it is slow to fly whole and stays like its start.
    """
    design, seed = simulator.design, simulator.seed
    assert isinstance(design, FlightDesign), "a linear design needs no survey"
    steps = round(seconds / design.model.step) or design.steps
    design = replace(design, settling=_settling(design, steps, seed))
    long = steps > _FEWEST_WINDOWS * windows.window(design, None)
    if steps > MOST_STEPS:
        design = windows.in_windows(design, seconds, None)
    elif long and not windows.lacking(design, seconds, None) and simulator.slow:
        cut = windows.in_windows(design, seconds, None)
        design = cut if _alike(design, cut, seed) else design
    ideal = _ideal_variance(replace(simulator, design=design))
    return replace(simulator, design=replace(design, ideal_variance=ideal))


def _alike(whole: FlightDesign, cut: FlightDesign, seed: int) -> bool:
    """Whether some whole flights end with the error and the sizes of states that windows do."""
    ends = []
    for design in (whole, cut):
        flown = _pilot(design, seed, cut.steps // 2)
        estimates = flown.outputs[:, : len(design.model.states)]
        with np.errstate(all="ignore"):
            squares = np.append(np.mean(flown.errors**2), np.mean(estimates**2, axis=0))
            ends.append(np.log(squares + np.finfo(float).tiny) / 2)
    apart = np.abs(np.subtract(*ends))
    return bool(apart[0] < math.log(_LIKE_ERROR) and (apart[1:] < math.log(_LIKE_SIZE)).all())


def _pilot(design: FlightDesign, seed: int, watched: int) -> RunResults:
    """One block of runs without upsets."""
    pilot = Simulator(design, seed)
    quiet = pilot.exposure(design.uniform("none")), Upset.zeros(0)
    return fly(pilot.program, pilot.mission, *quiet, seed=seed, runs=range(LANES), watched=watched)


def _settling(design: FlightDesign, mission: int, seed: int) -> int:
    """The steps to forget an upset, from the later half of some flights; `MOST_STEPS` if never."""
    for steps in sorted({min(one, mission) for one in _PILOTS}):
        part = replace(design, steps=steps, windows=mission / steps)
        errors = _pilot(part, seed, steps // 2 + 1).errors[:, :, 1]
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
