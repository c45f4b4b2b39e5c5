"""Dropouts, frozen values, clipping and shaking, from each sensor's samples at its full rate."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from trimtab.arrays import Floats
from trimtab.detection.findings import new_finding
from trimtab.detection.window.assessment import Assessment
from trimtab.model.problem import Kind, Suspect
from trimtab.vehicle.checks.signals import LONG, LOUD, LOUDER, OFTEN_CLIPPED, SHAKEN, SHORTEST
from trimtab.vehicle.live.signal import Signal
from trimtab.vehicle.sources import INERTIAL

_MISSED = 10  # samples
_FROZEN = 6  # times the longest run that the channel has shown
_KNOWN = 12  # changes, from which a channel's habits can be judged
_NEVER_MOVED = 30.0  # s
_SELDOM_CLIPPED = 3  # steps, as a touchdown can give
_UNCLIPPED = 30.0  # s


def _claim(
    suspect: Suspect, kind: Kind, start: float, grave: bool, size: float = 0.0
) -> Assessment:
    finding = new_finding(suspect, kind, start, None)
    finding = replace(finding, severity="fault" if grave else "notice", size=size or None)
    return Assessment(finding, math.inf if grave else 1.0)


def lapses(
    signals: Sequence[Signal], suspects: Sequence[Suspect], alive: float
) -> Iterator[tuple[int, Assessment]]:
    """The channels of one device that are silent or frozen, by their places among `suspects`."""
    lead = signals[0]
    silence, patience = alive - lead.heard, max(SHORTEST, _MISSED * lead.period)
    if silence > patience:
        grave, start = silence > max(LONG, 1.5 * patience), lead.time + lead.period
        yield from ((c, _claim(one, "dropout", start, grave)) for c, one in enumerate(suspects))
        return
    still = [
        signal.since[c] if _is_frozen(signal, c) else None
        for signal in signals
        for c in range(len(signal.run))
    ]
    if suspects[0].source == "gps":
        # A receiver may hold one channel, or all of them for a moment in a hover.
        since = max(math.inf if one is None else one for one in still)
        still = [since] * len(suspects) if lead.time - since >= LONG else []
    for c, start in enumerate(still):  # type: ignore[assignment]
        if start is not None:
            yield c, _claim(suspects[c], "stuck", start, lead.time - start >= LONG)


def _is_frozen(signal: Signal, c: int) -> bool:
    lasted = signal.time - signal.since[c]
    if signal.run[c] < _MISSED or lasted < SHORTEST:
        return False
    if signal.changes[c] >= _KNOWN:
        return signal.run[c] >= _FROZEN * signal.longest[c]
    return signal.changes[c] == 1 and lasted > _NEVER_MOVED and signal.rows[-1][1 + c] != 0


class Vibration:
    """Clipping that the IMU's driver reports, and noise that grows in flight."""

    def __init__(self) -> None:
        self._clipped, self._first, self._last, self._axis = 0, 0.0, -math.inf, 0
        self._level, self._quiet = np.zeros(6), np.full(6, np.inf)
        self._loud, self._steps = np.full(6, np.inf), 0

    def follow(self, time: float, shaking: Floats, clipped: bool, low: bool) -> None:
        """`shaking` (6,) is the noise of one sample in this step."""
        if time - self._last > _UNCLIPPED:
            self._clipped, self._first, self._axis = 0, time, int(np.argmax(shaking[:3]))
        if clipped:
            self._clipped, self._last = self._clipped + 1, time
        if low and not self._steps:
            return  # The quiet level is not that of motors that idle on the ground.
        self._steps += 1
        # The mean of the logarithm is moved little by a shock.
        self._level += (np.log(shaking + 1e-6) - self._level) / min(self._steps, 10)
        if self._steps > 25 and not low and shaking.all():
            self._quiet = np.minimum(self._quiet * 1.001, np.exp(self._level))
        least = np.repeat([LOUD[name] for name in INERTIAL], 3)
        loud = np.exp(self._level) > np.maximum(LOUDER * self._quiet, least)
        self._loud = np.where(loud, np.minimum(self._loud, time), np.inf)

    def claims(
        self, time: float, suspects: Sequence[Suspect], winged: bool
    ) -> Iterator[tuple[int, Assessment]]:
        """A multirotor's thrust, and with it the vibration, changes little; a wing's may well."""
        for c in np.flatnonzero(time - self._loud >= SHAKEN).tolist():
            level, quiet = math.exp(self._level[c]), float(self._quiet[c])
            grave, size = not winged and level > 2 * LOUDER * quiet, (level**2 - quiet**2) ** 0.5
            yield c, _claim(suspects[c], "noise", float(self._loud[c]), grave, size)
        if self._clipped >= _SELDOM_CLIPPED:
            grave = self._clipped >= OFTEN_CLIPPED
            yield self._axis, _claim(suspects[self._axis], "clipping", self._first, grave)
