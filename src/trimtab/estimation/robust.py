"""`robust_filter`: its arguments and its result. The algorithm is in `modes.mixture_filter`.

At most `_ROOM` hypotheses are kept. A chain that rules some switches out may never regain one that
is dropped, so it gets more. A lone sensor takes a few readings to tell a modest outlier from a
move, so its hypotheses stay unmerged for `_DEPTH` readings. Several sensors need the room for their
combinations, and a given chain gets the textbook's IMM: those merge after one.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from trimtab.arrays import Flags, Floats, Ints
from trimtab.errors import TrimtabError
from trimtab.estimation.kalman import Estimate
from trimtab.estimation.modes.arrays import MixtureTrace, ModelBank
from trimtab.estimation.modes.bank import run_bank, shares_noise
from trimtab.estimation.modes.mixture_filter import MixtureSettings, mixture_filter
from trimtab.estimation.modes.reset import NoiseLevels
from trimtab.estimation.modes.weights import checked_probabilities, normalised
from trimtab.frames import labelled
from trimtab.logs import Log
from trimtab.model import Model
from trimtab.model.checks import as_floats, positive
from trimtab.model.model import check_model

_SCALES = (1.0, 5.0, 25.0, 125.0)
_MOST_SCALE = 1e30
# Learning starts as if a healthy sensor had gone bad once in this many readings.
_HEALTHY_READINGS = 20.0
_ROOM, _ROOM_WITHOUT_RETURN = 16, 256
_DEPTH = 3


@dataclass(frozen=True, eq=False)
class RobustEstimate(Estimate):
    """`bad` (N, m) is the chance that each reading is bad, NaN where it is missing.

    `switching` (m, L, L) is each sensor's chain, as given or as last learned. `resets` lists the
    samples at which the filter found that it had lost the state, and took it up again.
    """

    bad: Floats
    switching: Floats
    resets: Ints

    def _further_columns(self) -> dict[str, Any]:
        return labelled("bad", self.sensors, self.bad)


def robust_filter(
    model: Model,
    y: ArrayLike | Log,
    inputs: ArrayLike | None = None,
    *,
    times: ArrayLike | None = None,
    scales: ArrayLike = _SCALES,
    switching: ArrayLike | None = None,
    initial: ArrayLike | None = None,
    fading: float = 1.0,
    reset: bool = True,
) -> RobustEstimate:
    """As `kalman_filter`, where each sensor's noise may be any of L `scales` times the model's.

    The scales rise from 1, which is healthy. `switching[i, j]` is the chance that a sensor's
    reading at level i is followed by one at level j; it is learned if left out. Equal rows give
    independent outliers, and the identity a failure that never changes. `initial` (L,) holds at
    the first reading. Each of these three may have a first axis more, to differ by sensor.

    Against divergence, `fading` above 1 multiplies P before each prediction, and `reset` widens P
    when the readings agree with each other but not with the estimate.
    """
    check_model(model)
    n, m = len(model.states), len(model.sensors)
    levels = _scales(scales, m)
    counts = _counts(switching, initial, *levels.shape)
    if positive("fading", fading) < 1:
        raise TrimtabError(
            f"fading: expected 1 or more, not {fading}; try 1.02, which multiplies P"
        )
    if not isinstance(reset, bool | np.bool_):
        raise TrimtabError(f"reset: expected True or False, not {reset!r}")
    most = _ROOM if counts.all() else _ROOM_WITHOUT_RETURN
    depth = _DEPTH if switching is None and m == 1 else 1
    room = min(levels.shape[1] ** (depth * m), max(most, 2 * levels.shape[1]))
    resets: list[Flags] = []

    def fill(bank: ModelBank, trace: MixtureTrace) -> None:
        noise = NoiseLevels(levels, np.zeros(len(bank.turns)))
        noise.states[n : n + m] = shares_noise(model)
        settings = MixtureSettings(
            noise, room, depth, switching is None, float(fading), bool(reset)
        )
        resets.append(mixture_filter(bank, counts, settings, trace))
        trace.probabilities[np.isnan(bank.sensors.y[:, 0])] = np.nan

    moments, bad = run_bank([model], y, inputs, times, m, fill)
    chain = normalised(counts[:, :-1])
    return RobustEstimate(*moments, bad, chain, np.flatnonzero(np.concatenate(resets)))


def _scales(scales: ArrayLike, m: int) -> Floats:
    array = as_floats("scales", scales)
    if array.shape[:-1] not in ((), (m,)) or not (array.ndim and array.size):
        raise TrimtabError(
            f"scales: expected shape (levels,) or ({m}, levels), not {array.shape}; "
            "list the healthy level too, as in [1, 30]"
        )
    rising = (array[..., 0] == 1).all() and (array[..., 1:] > array[..., :-1]).all()
    if not (rising and (array < _MOST_SCALE).all()):
        raise TrimtabError(
            f"scales: expected multiples of the noise that rise from 1 and stay below "
            f"{_MOST_SCALE:g}, as in [1, 30]"
        )
    return np.array(np.broadcast_to(array, (m, array.shape[-1])), order="C")


def _counts(switching: ArrayLike | None, initial: ArrayLike | None, m: int, L: int) -> Floats:
    """Each sensor's switches (m, L + 1, L), with a last row for the level of its first reading."""
    # A wider level starts out rarer: until it is ruled out, it inflates P by its scale squared.
    wider = normalised(0.5 ** np.arange(1.0, L))
    healthy = np.concatenate([[_HEALTHY_READINGS - 1], wider])
    counts, first = np.empty((m, L + 1, L)), normalised(healthy)
    if switching is None:
        counts[:, 0] = healthy
        counts[:, 1:L] = np.concatenate([[2.0], wider]) + np.eye(L)[1:]
    else:
        counts[:, :L] = checked_probabilities(
            "switching", switching, [(L, L), (m, L, L)], 'pair of "scales"'
        )
        first = first @ counts[:, :L]
    if initial is not None:
        first = checked_probabilities("initial", initial, [(L,), (m, L)], 'of "scales"')
    counts[:, L] = first
    return counts
