"""What a `Detector` is built from, and the workspace that it needs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.signals.online import SignalState
from trimtab.detection.window import workspace as at
from trimtab.model.faults import BIAS
from trimtab.model.problem import Suspect

MOST_EACH = 4  # fault states of one suspect, before they are merged

_MOST_FAULT_STATES = 60
_HISTORY = 2**20  # numbers


class DetectorSpec(NamedTuple):
    """The prior `x0` (n,) and `P0` (n, n); the suspects: m sensors, the inputs and any others.

    `noises` (standard deviations) and `wraps` have an entry for each sensor and input. `depths`
    ranks the suspects by the integrations between them and a sensor, from 0. `step` is the usual
    interval in seconds, and the onsets reach back about 3 · 2^(`levels` - 1) samples.

    Samples that are `raw` get the signal test, and each input drives the filter until its next
    sample. Otherwise the caller has screened them, and put the inputs' effect into the matrices.
    Matrices that are a `tangent` have the effect of each parameter in its column already.
    Suspects with one number in `twins` act alike, so that no step or ramp can tell them apart.
    """

    x0: Floats
    P0: Floats
    suspects: Sequence[Suspect]
    noises: Sequence[float]
    wraps: Sequence[float]
    depths: Sequence[int]
    step: float
    levels: int
    raw: bool = True
    tangent: bool = False
    twins: Sequence[int] = ()


def allocate(spec: DetectorSpec) -> at.Workspace:
    roles = np.array([one.role for one in spec.suspects])
    n, count, channels = len(spec.x0), len(roles), len(spec.noises)
    m = int((roles == "sensor").sum())
    suspects, signals = at.SuspectState.zeros(count), SignalState.zeros(count)
    suspects["sign"] = np.where(roles == "input", -1.0, 1.0)
    signals["noise"][:channels], suspects["wrap"][:channels] = spec.noises, spec.wraps
    suspects["scales"][:channels] = [
        one.scalable * (at.BIASES if one.is_command else at.SCALES)
        for one in spec.suspects[:channels]
    ]
    suspects["parameter"], suspects["hold_state"] = (roles == "parameter") & (not spec.tangent), -1
    suspects["trusted"] = [one.is_trusted for one in spec.suspects]
    suspects["caution"] = [1.0 if one.is_trusted else one.caution for one in spec.suspects]
    each = (at.BIASES + at.DRIFTS + suspects["scales"]) * ~suspects["trusted"]
    suspects["stop"] = np.cumsum(each * spec.levels + at.SPARE)
    suspects["first"][1:] = suspects["stop"][:-1]
    held = np.arange(m, channels if spec.raw else m)
    suspects["hold_state"][held] = n + np.arange(len(held))
    places = n + len(held) + min((MOST_EACH + 1) * count, _MOST_FAULT_STATES)
    faults = at.FaultState.zeros(places)
    faults["suspect"][n : n + len(held)], faults["shape"] = held, BIAS

    columns, width = int(suspects["stop"][-1]), n + count - m + 1
    window = m * at.BIASES * 2 ** (spec.levels - 1)
    return at.Workspace(
        scalars=at.Scalars.zeros(1),
        suspects=suspects,
        signals=signals,
        faults=faults,
        sample=np.full(channels, np.nan),
        point=np.append(np.zeros(width - 1), 1.0),
        F=np.zeros((n, width)),
        Q=np.zeros((n, n)),
        H=np.zeros((m, width)),
        R=np.zeros((m, m)),
        slopes=np.zeros(((count - m) * bool(suspects["parameter"].any()), n + m, width)),
        x=np.zeros(places),
        P=np.zeros((places, places)),
        error=np.zeros((places, columns)),
        bank=np.zeros((at.ROWS, columns)),
        history=np.zeros((max(min(window, _HISTORY // columns), 16 * m), columns)),
        wide=np.zeros((n, columns)),
        work=np.zeros((2 * n + m + 3, places + count + m + 1)),
    )
